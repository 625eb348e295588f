//! How a model's measures change with one of its numbers.
//!
//! The model is solved again at a few values close by. That serves every kind of measure alike, and since each is
//! accurate relative to its own size, so is the difference. The same values show how far the result can be trusted.

mod curve;
mod slope;
mod steps;

use std::collections::HashMap;

use mchain_core::{Result, Warning};
use mchain_models::Spec;
use mchain_solve::{Solution, Solver};

use crate::Loader;
use curve::{Curve, noise};

/// The relative error that the measures are solved to.
const NOISE: f64 = 1e-10;
/// A measure this close to 1 is differenced by its complement.
const NEAR_ONE: f64 = 0.01;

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
    /// It fails with [`Error::Input`](crate::Error::Input) if a number must be whole, or changes the states.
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
