//! How a model's measures change with one of its numbers.
//!
//! The model is solved again at a few values close by. That serves every kind of measure alike, and since each is
//! accurate relative to its own size, so is the difference. The same values show how far the result can be trusted.

use std::collections::BTreeMap;

use mchain_core::{Chain, Error, MeasureValue, Result, text};
use mchain_models::Spec;
use mchain_solve::{Solution, SolutionInternals, Solver};

use crate::Loader;

/// The error allowed in an elasticity, relative to 1 or to itself if that is more.
const ALLOWED: f64 = 1e-5;
/// The relative error that the measures are solved to.
const NOISE: f64 = 1e-10;
/// The first step, relative to the number: this many times the measures' error, within limits.
const STEP_PER_NOISE: f64 = 1e6;
const FIRST_STEPS: (f64, f64) = (1e-6, 1e-3);
/// The factor by which a step is changed that was too long for a measure's curvature, or too short for its error.
const STEP_CHANGE: f64 = 30.0;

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
    /// Each path, and the number there.
    numbers: Vec<(String, f64)>,
}

/// The derivatives of every measure by one number.
#[derive(Clone, Debug)]
pub struct Derivatives {
    path: String,
    each: Vec<Derivative>,
    warnings: Vec<String>,
}

/// The derivative of one measure by one number.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Derivative {
    /// The measure's name.
    pub measure: String,
    /// The derivative. It is NaN where the measure is.
    pub value: f64,
    /// An estimate of its error.
    pub error: f64,
    /// The derivative times the number over the measure: its change in percent for each percent. NaN where it is 0.
    pub elasticity: f64,
    /// An estimate of the elasticity's error.
    pub elasticity_error: f64,
}

impl Differentiator {
    /// Differentiates `spec`, as `loader` builds it, by the number at each of `paths`, which are as in [`Spec::set`].
    pub fn new(spec: &Spec, loader: &Loader, paths: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let (overridden, mut numbers) = (loader.overridden(spec)?, Vec::<(String, f64)>::new());
        for path in paths {
            if numbers.iter().all(|(earlier, _)| earlier != path.as_ref()) {
                numbers.push((path.as_ref().to_owned(), overridden.number(path.as_ref())?));
            }
        }
        Ok(Self { spec: spec.clone(), loader: loader.clone(), numbers })
    }

    /// The derivatives by each number in turn, given the model's `solution`. Each takes two to four solves, as a rule.
    ///
    /// It fails with [`Error::Input`] if a number must be whole, or changes the states.
    pub fn run(&self, solver: &Solver, solution: &Solution) -> Result<Vec<Derivatives>> {
        // An unbounded queue is cut by its rates, and other unbounded models at first always alike.
        let states = match solution.cuts() {
            [] => Some(solution.chain().states()),
            _ if solution.truncated_at().is_some() => None,
            _ => Some(self.loader.build(&self.spec)?.states()),
        };
        let solver = solver.clone().seek_relative_tolerance(NOISE).warm_start(solution);
        let (solver, known) = (&solver, solution.warnings());
        let mut curves = Vec::new();
        // A number that has no neighbours is refused before anything more is solved.
        for &(ref path, value) in &self.numbers {
            let curve = Curve { model: self, path, value, states, solver, warnings: Vec::new(), known };
            curves.push((curve.sides(FIRST_STEPS.0)?, curve));
        }
        let centre = match curves.first_mut() {
            Some((_, curve)) if noise(solution.measure_values()) > NOISE => curve.measures_at(0.0)?,
            _ => solution.measure_values().to_vec(),
        };
        curves.into_iter().map(|(sides, curve)| curve.differentiate(&centre, sides)).collect()
    }
}

/// The greatest relative error among the measures that have one.
fn noise(measures: &[MeasureValue]) -> f64 {
    let relative = measures.iter().map(|measure| measure.error / measure.magnitude);
    relative.filter(|relative| relative.is_finite()).fold(0.0, f64::max)
}

/// The measures as a function of one number, whose offsets are relative to it unless it is 0.
struct Curve<'a> {
    model: &'a Differentiator,
    path: &'a str,
    value: f64,
    states: Option<usize>,
    solver: &'a Solver,
    /// Those that the model has only when it is changed, and those that it has anyway.
    warnings: Vec<String>,
    known: &'a [String],
}

impl Curve<'_> {
    /// Takes one step, and shorter or longer ones too if some measure needs them.
    fn differentiate(mut self, centre: &[MeasureValue], sides: [i32; 3]) -> Result<Derivatives> {
        let step = (STEP_PER_NOISE * noise(centre)).clamp(FIRST_STEPS.0, FIRST_STEPS.1);
        let mut slopes = self.slopes(centre, step, sides)?;
        for change in [-1, -2, 1] {
            let (is_bent, step) = (change < 0, step * STEP_CHANGE.powi(change));
            if slopes.iter().any(|slope| !slope.is_sure() && (slope.bend > slope.noise) == is_bent) {
                let others = match self.slopes(centre, step, sides) {
                    Err(Error::Input(_)) => continue,
                    others => others?,
                };
                slopes.iter_mut().zip(others).for_each(|(slope, other)| *slope = slope.better(other));
            }
        }
        Ok(self.conclude(centre, &slopes))
    }

    fn scale(&self) -> f64 {
        if self.value == 0.0 { 1.0 } else { self.value.abs() }
    }

    fn changed(&self, offset: f64) -> Loader {
        self.model.loader.clone().set(self.path, format!("{:e}", self.value + offset * self.scale()))
    }

    fn chain_at(&self, offset: f64) -> Result<Chain> {
        self.changed(offset).build(&self.model.spec)
    }

    fn refusal(&self, reason: &str) -> Error {
        Error::input(format!("there is no derivative by {}: {reason}", self.path))
            .with_help("sweep it instead, to see the measures at each of its values")
    }

    fn check_states(&self, chain: &Chain) -> Result<()> {
        match self.states {
            Some(states) if states != chain.states() => Err(self.refusal("it changes the states")),
            _ => Ok(()),
        }
    }

    /// The multiples of a step to solve at: both ways, or one way if the number is at the end of its range.
    fn sides(&self, step: f64) -> Result<[i32; 3]> {
        let side = |offset: f64| match self.chain_at(offset) {
            Ok(chain) => self.check_states(&chain).map(|()| None),
            Err(Error::Input(fault)) => Ok(Some(fault)),
            Err(error) => Err(error),
        };
        match (side(-step)?, side(step)?) {
            (None, None) => Ok([-1, 1, 2]),
            (Some(_), None) => Ok([1, 2, 3]),
            (None, Some(_)) => Ok([-1, -2, -3]),
            (_, Some(fault)) => {
                let value = text::number(self.value);
                Err(self.refusal(&format!("it is {value}, and cannot be a little more or less ({})", fault.message())))
            }
        }
    }

    fn measures_at(&mut self, offset: f64) -> Result<Vec<MeasureValue>> {
        let chain = self.chain_at(offset)?;
        self.check_states(&chain)?;
        let novel = chain.warnings().iter().find(|own| !self.known.contains(own));
        if let Some(warning) = novel.filter(|_| self.warnings.is_empty() && !chain.is_unbounded()) {
            self.warnings.push(format!("with {} changed a little, {warning}", self.path));
        }
        let solution =
            self.solver.solve(&chain).map_err(|error| error.in_context(format!("the derivative by {}", self.path)))?;
        Ok(solution.measure_values().to_vec())
    }

    /// The slope of each measure, from as few of the multiples `sides` of `step` as make all of them sure.
    fn slopes(&mut self, centre: &[MeasureValue], step: f64, sides: [i32; 3]) -> Result<Vec<Slope>> {
        let (mut points, mut slopes) = (BTreeMap::from([(0, centre.to_vec())]), Vec::new());
        for multiple in sides {
            points.insert(multiple, self.measures_at(f64::from(multiple) * step)?);
            let first = points.keys().copied().min().unwrap_or(0);
            let of_measure = |own: &MeasureValue| {
                let found = |point: &Vec<MeasureValue>| {
                    let same = point.iter().find(|measure| measure.name == own.name);
                    same.map_or((f64::NAN, 0.0), |same| (same.value, same.error + 16.0 * f64::EPSILON * same.magnitude))
                };
                Slope::through(&points.values().map(found).collect::<Vec<_>>(), first.unsigned_abs() as usize, step)
            };
            slopes = centre.iter().map(of_measure).collect();
            if points.len() > 2 && slopes.iter().all(Slope::is_sure) {
                break;
            }
        }
        Ok(slopes)
    }

    fn conclude(self, centre: &[MeasureValue], slopes: &[Slope]) -> Derivatives {
        let (path, number, scale, mut warnings) = (self.path.to_owned(), self.value, self.scale(), self.warnings);
        for (is_bent, cause) in [(true, "there is a kink or a jump"), (false, "the solution is too coarse")] {
            let doubtful = centre
                .iter()
                .zip(slopes)
                .filter(|(_, slope)| !slope.is_sure() && (slope.bend > slope.noise) == is_bent);
            let names: Vec<_> = doubtful.map(|(measure, _)| measure.name.as_str()).collect();
            if !names.is_empty() {
                let names = names.join(", ");
                warnings.push(format!("the derivative by {path} is not right to {ALLOWED:e} for {names}: {cause}"));
            }
        }
        let entry = |(measure, slope): (&MeasureValue, &Slope)| {
            let (value, error) = (slope.value / scale, (slope.bend + slope.noise) / scale);
            let factor = if measure.value == 0.0 { f64::NAN } else { number / measure.value };
            let (elasticity, elasticity_error) = (value * factor + 0.0, error * factor.abs());
            Derivative { measure: measure.name.clone(), value, error, elasticity, elasticity_error }
        };
        Derivatives { path, each: centre.iter().zip(slopes).map(entry).collect(), warnings }
    }
}

/// A measure's change per unit of offset.
#[derive(Clone, Copy)]
struct Slope {
    value: f64,
    /// The measure's own size.
    size: f64,
    /// The error from a bend or a kink between the points, and that from their own errors.
    bend: f64,
    noise: f64,
}

impl Slope {
    /// The slope at the point at `place` among some (value, error) `points` that are a `step` apart.
    ///
    /// A rare event's measure is more like an exponential than a polynomial, so its logarithm is tried too.
    fn through(points: &[(f64, f64)], place: usize, step: f64) -> Self {
        let centre = points[place].0;
        let plain = Self::of_polynomial(points, place, step, centre.abs());
        let logarithms: Vec<_> = points.iter().map(|&(value, error)| (centre * (value / centre).ln(), error)).collect();
        plain.better(Self::of_polynomial(&logarithms, place, step, centre.abs()))
    }

    fn of_polynomial(points: &[(f64, f64)], place: usize, step: f64, size: f64) -> Self {
        // Newton's form: the differences of each order, times the slope of x(x − 1)… / k! at the place.
        let mut differences: Vec<f64> = points.iter().map(|point| point.0).collect();
        let (mut value, mut binomial, mut slope) = (0.0, 1.0, 0.0);
        for order in 1..points.len() {
            differences = differences.windows(2).map(|pair| pair[1] - pair[0]).collect();
            let factor = (place as f64 - (order - 1) as f64) / order as f64;
            (binomial, slope) = (binomial * factor, slope * factor + binomial / order as f64);
            value += differences[0] * slope;
        }
        // The highest difference is the jump in slope at a kink, and more than what the next would add on a curve.
        let noise = 2.0 * points.iter().map(|point| point.1).fold(0.0, f64::max) / step;
        Self { value: value / step, size, bend: differences[0].abs() / step, noise }
    }

    /// Whether it is right to [`ALLOWED`]. A measure that has no value has no slope to doubt.
    fn is_sure(&self) -> bool {
        self.size.is_nan() || self.bend + self.noise <= ALLOWED * self.size.max(self.value.abs()) + 1e-280
    }

    fn better(self, other: Self) -> Self {
        if other.bend + other.noise < self.bend + self.noise { other } else { self }
    }
}

impl Derivatives {
    /// The path of the number, as it was given.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The derivative of one measure.
    pub fn of(&self, measure: &str) -> Option<&Derivative> {
        self.iter().find(|each| each.measure == measure)
    }

    /// That of every measure, in the model's order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Derivative> + Clone {
        self.each.iter()
    }

    /// Names the measures whose elasticity is not right to 1e-5 of 1 or of itself, as at a kink.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
