//! How a model's measures change with one of its numbers.
//!
//! The model is solved again at a few values close by. That serves every kind of measure alike, and since each is
//! accurate relative to its own size, so is the difference. The same values show how far the result can be trusted.

mod slope;
mod steps;

use std::collections::HashMap;

use mchain_core::{Chain, Error, MeasureValue, Names, Result, Warning, WarningKind, text};
use mchain_models::Spec;
use mchain_solve::{Solution, Solver};

use crate::Loader;
use slope::{ALLOWED, Slope};
use steps::Steps;

/// The relative error that the measures are solved to.
const NOISE: f64 = 1e-10;
/// A measure this close to 1 is differenced by its complement.
const NEAR_ONE: f64 = 0.01;
/// The relative error of a count of states that is summed over their orbits.
const COUNT_ROUNDING: f64 = 1e-11;

/// Finds the derivatives of all of a model's measures by some of its numbers.
///
/// ```
/// use mchain::{Differentiator, Loader, Solver, Spec};
///
/// let line = Spec::from_json(
///     r#"{"kind": "overflow", "queues": [
///           {"name": "line", "arrival_rate": 3, "service_rate": 1, "servers": 1, "capacity": 1}]}"#,
/// )?;
/// let solver = Solver::new();
/// let solution = solver.solve(&line.build()?)?;
/// let slopes = Differentiator::new(&line, &Loader::new(), ["queues.0.arrival_rate"])?.run(&solver, &solution)?;
/// assert!((slopes[0].of("loss_probability").unwrap().value - 1.0 / 16.0).abs() < 1e-8);
/// # Ok::<(), mchain::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Differentiator {
    spec: Spec,
    loader: Loader,
    numbers: Vec<Number>,
}

/// A number of the model.
#[derive(Clone, Debug)]
struct Number {
    path: String,
    /// The path that was given, if that is of a list with this number in it.
    list: Option<String>,
    value: f64,
}

/// The derivatives of every measure by one number.
#[derive(Clone, Debug)]
pub struct Derivatives {
    number: Number,
    each: Vec<Derivative>,
    /// Where each is, by the name of its measure.
    places: HashMap<String, usize>,
    warnings: Vec<Warning>,
}

/// The derivative of one measure by one number.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Derivative {
    /// The measure's name.
    pub measure: String,
    /// The derivative. It is NaN where the measure is.
    pub value: f64,
    /// An estimate of its error. It is infinite where no step is short enough, as at a jump.
    pub error: f64,
    /// The derivative times the number over the measure: its change in percent for each percent. NaN where it is 0.
    pub elasticity: f64,
    /// An estimate of the elasticity's error.
    pub elasticity_error: f64,
}

impl Differentiator {
    /// Differentiates `spec`, as `loader` builds it, by the number at each of `paths`, which are as in [`Spec::set`].
    ///
    /// The path of a list stands for each of its entries: `mu[0]`, `mu[1]` and so on.
    pub fn new(spec: &Spec, loader: &Loader, paths: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let (overridden, mut numbers) = (loader.overridden(spec)?, Vec::<Number>::new());
        for given in paths {
            let given = given.as_ref();
            for path in overridden.entries(given) {
                let list = (path != given).then(|| given.to_owned());
                match numbers.iter_mut().find(|earlier| earlier.path == path) {
                    Some(earlier) => earlier.list = earlier.list.take().or(list),
                    None => numbers.push(Number { value: overridden.number(&path)?, path, list }),
                }
            }
        }
        Ok(Self { spec: spec.clone(), loader: loader.clone(), numbers })
    }

    /// The derivatives by each number in turn, given the model's `solution`. Each takes two to six solves, as a rule.
    ///
    /// It fails with [`Error::Input`] if a number must be whole, or changes the states.
    pub fn run(&self, solver: &Solver, solution: &Solution) -> Result<Vec<Derivatives>> {
        // An unbounded queue is cut by its rates, and other unbounded models at first always alike.
        let states = match solution.cuts() {
            _ if solution.is_pruned() => None,
            [] => Some(solution.chain().full_states()),
            _ if solution.truncated_at().is_some() => None,
            _ => Some(self.loader.build(&self.spec)?.full_states()),
        };
        let solver = solver.clone().seek_relative_tolerance(NOISE).warm_start(solution);
        let near_one = solution.measure_values().iter().filter(|measure| !measure.is_derived);
        let near_one: Vec<_> = near_one.filter(|measure| (1.0 - measure.value).abs() < NEAR_ONE).collect();
        let complemented = near_one.iter().map(|measure| measure.name.clone()).collect();
        let (solver, complemented, known) = (&solver, &complemented, solution.warnings());
        let mut curves = Vec::new();
        // A number that has no neighbours is refused before anything more is solved.
        for number in &self.numbers {
            let curve = Curve { model: self, number, states, solver, complemented, warnings: Vec::new(), known };
            curves.push((curve.sides()?, curve));
        }
        let is_coarse =
            noise(solution.measure_values()) > NOISE || near_one.iter().any(|measure| measure.offset.is_none());
        let centre = match curves.first_mut() {
            Some((_, curve)) if is_coarse => curve.measures_at(curve.number.value)?,
            _ => solution.measure_values().to_vec(),
        };
        curves.into_iter().map(|(sides, curve)| curve.differentiate(&centre, sides)).collect()
    }
}

/// The greatest relative error among the measures that have one.
fn noise(measures: &[MeasureValue]) -> f64 {
    measures.iter().map(MeasureValue::relative_error).filter(|relative| relative.is_finite()).fold(0.0, f64::max)
}

/// The measures as a function of one number.
struct Curve<'a> {
    model: &'a Differentiator,
    number: &'a Number,
    /// The states before lumping, since a changed model may be less symmetric.
    states: Option<f64>,
    solver: &'a Solver,
    complemented: &'a Names,
    /// Those that the model has only when it is changed, and those that it has anyway.
    warnings: Vec<Warning>,
    known: &'a [Warning],
}

impl Curve<'_> {
    fn differentiate(mut self, centre: &[MeasureValue], sides: [i32; 3]) -> Result<Derivatives> {
        let number = self.number.value;
        let mut solve_at = |number: f64| {
            let mut found: HashMap<_, _> =
                self.measures_at(number)?.into_iter().map(|measure| (measure.name.clone(), measure)).collect();
            let null = || MeasureValue::signed(String::new(), f64::NAN, 0.0);
            Ok(centre.iter().map(|measure| found.remove(&measure.name).unwrap_or_else(null)).collect())
        };
        let mut steps = Steps::new(number, sides, centre, noise(centre), &mut solve_at);
        let slopes: Vec<_> = (0..centre.len()).map(|measure| steps.slope_of(measure)).collect::<Result<_>>()?;
        Ok(self.conclude(centre, &slopes))
    }

    fn chain_at(&self, number: f64) -> Result<Chain> {
        self.model.loader.clone().set(&self.number.path, format!("{number:e}")).build(&self.model.spec)
    }

    fn refusal(&self, reason: &str) -> Error {
        Error::input(format!("there is no derivative by {}: {reason}", self.number.path))
            .with_help("sweep it instead, to see the measures at each of its values")
    }

    fn check_states(&self, chain: &Chain) -> Result<()> {
        match self.states {
            Some(states) if (states / chain.full_states() - 1.0).abs() > COUNT_ROUNDING => {
                Err(self.refusal("it changes the states"))
            }
            _ => Ok(()),
        }
    }

    /// The multiples of a step to solve at: both ways, or one way if the number is at the end of its range.
    fn sides(&self) -> Result<[i32; 3]> {
        let step = steps::usual_step(self.number.value);
        let side = |change: f64| match self.chain_at(self.number.value + change) {
            Ok(chain) => self.check_states(&chain).map(|()| None),
            Err(Error::Input(fault)) => Ok(Some(fault)),
            Err(error) => Err(error),
        };
        match (side(-step)?, side(step)?) {
            (None, None) => Ok([-1, 1, 2]),
            (Some(_), None) => Ok([1, 2, 3]),
            (None, Some(_)) => Ok([-1, -2, -3]),
            (_, Some(fault)) => {
                let value = text::number(self.number.value);
                Err(self.refusal(&format!("it is {value}, and cannot be a little more or less ({})", fault.message())))
            }
        }
    }

    fn measures_at(&mut self, number: f64) -> Result<Vec<MeasureValue>> {
        let chain = self.chain_at(number)?.with_complemented(self.complemented.clone());
        self.check_states(&chain)?;
        let novel = chain.warnings().iter().find(|own| !self.known.contains(own));
        if let Some(warning) = novel.filter(|_| self.warnings.is_empty() && chain.unbounded().is_none()) {
            self.warnings.push(warning.prefixed(format!("with {} changed a little, ", self.number.path)));
        }
        let solution = self
            .solver
            .solve(&chain)
            .map_err(|error| error.in_context(format!("the derivative by {}", self.number.path)))?;
        Ok(solution.measure_values().to_vec())
    }

    fn conclude(self, centre: &[MeasureValue], slopes: &[Slope]) -> Derivatives {
        let (path, number, mut warnings) = (&self.number.path, self.number.value, self.warnings);
        for (is_bent, cause) in [(true, "there is a kink or a jump"), (false, "the solution is too coarse")] {
            let doubtful = centre.iter().zip(slopes).filter(|(measure, slope)| {
                !slope.is_sure(measure.value, number) && (slope.bend > slope.noise) == is_bent
            });
            let names: Vec<_> = doubtful.map(|(measure, _)| measure.name.as_str()).collect();
            if !names.is_empty() {
                let names = names.join(", ");
                warnings.push(
                    WarningKind::Unresolved
                        .warning(format!("the derivative by {path} is not right to {ALLOWED:e} for {names}: {cause}")),
                );
            }
        }
        let entry = |(measure, slope): (&MeasureValue, &Slope)| {
            let (value, error) = (slope.value, slope.error());
            let factor = if measure.value == 0.0 { f64::NAN } else { number / measure.value };
            let (elasticity, elasticity_error) =
                (value * factor + 0.0, if factor == 0.0 { 0.0 } else { error * factor.abs() });
            Derivative { measure: measure.name.clone(), value, error, elasticity, elasticity_error }
        };
        let places = centre.iter().map(|measure| measure.name.clone()).zip(0..).collect();
        Derivatives {
            number: self.number.clone(),
            places,
            each: centre.iter().zip(slopes).map(entry).collect(),
            warnings,
        }
    }
}

impl Derivatives {
    /// The path of the number, as it was given, or that of a list with the entry's indices after it.
    pub fn path(&self) -> &str {
        &self.number.path
    }

    /// The path of the list that was asked for, if the number is an entry of one.
    pub fn list(&self) -> Option<&str> {
        self.number.list.as_deref()
    }

    /// The derivatives of one `measure` by each of `all`, with their paths. The greatest elasticity in size comes first.
    pub fn ranked<'a>(all: impl IntoIterator<Item = &'a Self>, measure: &str) -> Vec<(&'a str, &'a Derivative)> {
        let mut ranked: Vec<_> = all.into_iter().filter_map(|by| Some((by.path(), by.of(measure)?))).collect();
        // An elasticity that has no value comes last.
        let size = |derivative: &Derivative| derivative.elasticity.abs().max(-1.0);
        ranked.sort_by(|(_, one), (_, other)| size(other).total_cmp(&size(one)));
        ranked
    }

    /// The derivative of one measure.
    pub fn of(&self, measure: &str) -> Option<&Derivative> {
        self.places.get(measure).map(|&place| &self.each[place])
    }

    /// That of every measure, in the model's order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Derivative> + Clone {
        self.each.iter()
    }

    /// Names the measures whose elasticity is not right to 1e-5 of 1 or of itself, as at a kink.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}
