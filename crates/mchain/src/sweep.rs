//! Measures against one or more of a model's parameters.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use mchain_core::{
    CONDITION, Cause, Error, MeasureValue, Monitor, Progress, Result, Warning, WarningKind, message, text,
};
use mchain_models::Spec;
use mchain_solve::{Solution, Solver};

use crate::Loader;

/// Solves a model at each point of a grid, reusing the ordering or the last solution where it still fits.
///
/// ```
/// use mchain::{Solver, Spec, Sweep};
///
/// let line = Spec::from_json(
///     r#"{"kind": "overflow", "queues": [
///           {"name": "line", "arrival_rate": 1, "service_rate": 1, "servers": 1, "capacity": 1}]}"#,
/// )?;
/// let table = Sweep::new(line).vary("queues.0.arrival_rate", [1, 3]).measure("loss_probability").run(&Solver::new())?;
/// assert_eq!(table.points()[1].measure("loss_probability"), Some(0.75));
/// # Ok::<(), mchain::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Sweep {
    spec: Spec,
    axes: Vec<(String, Vec<String>)>,
    measures: Vec<String>,
    loader: Loader,
    monitor: Monitor,
}

/// The result of a [`Sweep`].
#[derive(Debug)]
pub struct SweepTable {
    title: Option<String>,
    paths: Vec<String>,
    measures: Vec<String>,
    points: Vec<SweepPoint>,
    has_met_condition: bool,
    is_undecided: bool,
}

/// One point of a [`Sweep`]: its parameters, and its measures or why it has none.
#[derive(Debug)]
pub struct SweepPoint {
    values: Vec<String>,
    outcome: Result<Vec<MeasureValue>>,
    /// Where each measure is in `outcome`, by name. Points with the same measures share it.
    places: Arc<HashMap<String, usize>>,
    warnings: Vec<Warning>,
}

impl Sweep {
    /// The most points of a grid.
    pub const MOST_POINTS: usize = 1_000_000;

    /// A sweep of `spec` that varies nothing yet.
    pub fn new(spec: Spec) -> Self {
        Self { spec, axes: Vec::new(), measures: Vec::new(), loader: Loader::new(), monitor: Monitor::default() }
    }

    /// Adds an axis: a path and its values, as [`Spec::set`] takes them. The first axis varies slowest.
    pub fn vary(mut self, path: impl Into<String>, values: impl IntoIterator<Item = impl ToString>) -> Self {
        self.axes.push((path.into(), values.into_iter().map(|value| value.to_string()).collect()));
        self
    }

    /// Adds a measure to keep. With none named, all are kept. Only those that are kept are resolved, or warned of.
    pub fn measure(mut self, name: impl Into<String>) -> Self {
        self.measures.push(name.into());
        self
    }

    /// Ends the sweep after the first point at which `condition` holds. It is written as a `derived` measure is.
    ///
    /// [`SweepTable::has_met_condition`] says whether there was such a point. The sweep also ends at a point where
    /// the errors cannot decide the condition, which [`SweepTable::undecided`] then names.
    pub fn until(self, condition: impl Into<String>) -> Self {
        Self { spec: self.spec.with_condition(condition.into()), ..self }
    }

    /// Builds each point's chain with this loader's start state and memory limit.
    pub fn loader(self, loader: Loader) -> Self {
        Self { loader, ..self }
    }

    /// Calls `observer` before each point. If it breaks, the sweep ends in [`Error::Cancelled`].
    pub fn observer(self, observer: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { monitor: self.monitor.observed_by(observer), ..self }
    }

    /// Solves every point. One that fails holds its error; the sweep fails only if no point is a valid model.
    pub fn run(&self, solver: &Solver) -> Result<SweepTable> {
        solver.check()?;
        let count = self.count_points()?;
        let paths: Vec<String> = self.axes.iter().map(|(path, _)| path.clone()).collect();
        let mut table = SweepTable {
            title: None,
            paths,
            measures: self.measures.clone(),
            points: Vec::new(),
            has_met_condition: false,
            is_undecided: false,
        };
        let (mut solver, mut is_checked) = (solver.clone(), false);
        if !self.measures.is_empty() {
            solver = solver.only_measures(self.measures.iter().map(String::as_str).chain([CONDITION]));
        }
        for index in 0..count {
            self.monitor.report("sweeping", index, Some(index as f64 / count as f64))?;
            let values = self.values_at(index);
            let chain = self.chain_at(&values);
            if let (Ok(chain), false) = (&chain, is_checked) {
                self.check_measures(&chain.measure_names())?;
                (table.title, is_checked) = (chain.title().map(str::to_owned), true);
            }
            let point = match chain.and_then(|chain| solver.solve(&chain)) {
                Err(error @ Error::Cancelled(_)) => return Err(error),
                Err(error) => SweepPoint {
                    values,
                    outcome: Err(error.without_last_iterate()),
                    places: Arc::default(),
                    warnings: Vec::new(),
                },
                Ok(solution) => {
                    solver = solver.warm_start(&solution);
                    table.is_undecided = solution.measure_error(CONDITION).is_some_and(|error| error > 0.0);
                    table.has_met_condition = !table.is_undecided && solution.measure(CONDITION) == Some(1.0);
                    self.point(values, &solution, &mut table)
                }
            };
            table.points.push(point);
            if table.has_met_condition || table.is_undecided {
                break;
            }
        }
        if !is_checked && let Some(Err(error @ Error::Input(_))) = table.points.first().map(|point| &point.outcome) {
            return Err(error.clone());
        }
        Ok(table)
    }

    fn count_points(&self) -> Result<usize> {
        for (axis, (path, values)) in self.axes.iter().enumerate() {
            if values.is_empty() {
                return Err(Error::input(format!("`{path}` is given no values")).with_help("give at least one"));
            }
            if self.axes[..axis].iter().any(|(earlier, _)| self.spec.full_path(earlier) == self.spec.full_path(path)) {
                return Err(Error::input(format!("`{path}` is varied twice")).with_help("list all its values at once"));
            }
        }
        let count = self.axes.iter().fold(1_usize, |count, (_, values)| count.saturating_mul(values.len()));
        if count > Self::MOST_POINTS {
            let most = text::count(Self::MOST_POINTS);
            return Err(Error::input(format!("the grid has more than {most} points")).with_help("take a larger step"));
        }
        Ok(count)
    }

    fn values_at(&self, mut index: usize) -> Vec<String> {
        let mut values = Vec::new();
        for (_, axis) in self.axes.iter().rev() {
            values.insert(0, axis[index % axis.len()].clone());
            index /= axis.len();
        }
        values
    }

    fn chain_at(&self, values: &[String]) -> Result<mchain_core::Chain> {
        let settings = self.axes.iter().zip(values);
        settings.fold(self.loader.clone(), |loader, ((path, _), value)| loader.set(path, value)).build(&self.spec)
    }

    fn check_measures(&self, known: &[String]) -> Result<()> {
        let known: Vec<&str> = known.iter().map(String::as_str).filter(|&name| name != CONDITION).collect();
        if known.is_empty() {
            return Err(
                Error::input("the model has no measures to follow").with_help("give it `rewards` or `measures`")
            );
        }
        let set: HashSet<_> = known.iter().copied().collect();
        let mut unknown = self.measures.iter().filter(|name| !set.contains(name.as_str()));
        unknown.try_for_each(|name| text::by_name(name, "measure", &known, "").map(drop))
    }

    fn point(&self, values: Vec<String>, solution: &Solution, table: &mut SweepTable) -> SweepPoint {
        let wanted: HashSet<_> = self.measures.iter().map(String::as_str).collect();
        let is_wanted = |name: &str| wanted.is_empty() || wanted.contains(name);
        let kept =
            solution.measure_values().iter().filter(|measure| measure.name != CONDITION && is_wanted(&measure.name));
        let measures: Vec<_> = kept.cloned().collect();
        let places: HashMap<_, _> = measures.iter().map(|measure| measure.name.clone()).zip(0..).collect();
        let places = match table.points.last().filter(|last| *last.places == places) {
            Some(last) => last.places.clone(),
            None => {
                let listed: HashSet<_> = table.measures.iter().cloned().collect();
                let names = measures.iter().map(|measure| &measure.name);
                table.measures.extend(names.filter(|&name| !listed.contains(name)).cloned());
                Arc::new(places)
            }
        };
        SweepPoint { values, outcome: Ok(measures), places, warnings: solution.warnings().to_vec() }
    }
}

impl SweepTable {
    /// The model's own name, if it has one.
    pub fn title(&self) -> Option<&str> {
        self.title.as_deref()
    }

    /// The paths that were varied.
    pub fn paths(&self) -> &[String] {
        &self.paths
    }

    /// The names of the measures.
    pub fn measures(&self) -> &[String] {
        &self.measures
    }

    /// The points, with the first path varying slowest.
    pub fn points(&self) -> &[SweepPoint] {
        &self.points
    }

    /// Whether the condition of [`Sweep::until`] holds at the last point. It holds at no other.
    pub fn has_met_condition(&self) -> bool {
        self.has_met_condition
    }

    /// Names the last point, if the errors there cannot decide the condition of [`Sweep::until`].
    ///
    /// [`SweepTable::warnings`] says so too.
    pub fn undecided(&self) -> Option<Error> {
        let point = self.points.last().filter(|_| self.is_undecided)?;
        let message = format!("at {}, the errors of the measures cannot decide the condition", self.describe(point));
        Some(
            Cause::Undecided
                .error(message)
                .with_help("the two sides are too close to tell apart; move the threshold a little"),
        )
    }

    /// A point as `path=value` pairs.
    fn describe(&self, point: &SweepPoint) -> String {
        self.paths
            .iter()
            .zip(&point.values)
            .map(|(path, value)| format!("{path}={value}"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// The points' failures and warnings, each with its point. A warning that every point has is given once.
    pub fn warnings(&self) -> Vec<Warning> {
        let solved = || self.points.iter().filter(|point| point.outcome.is_ok());
        let mut warnings = solved().next().map(|point| point.warnings.clone()).unwrap_or_default();
        for point in solved() {
            let own: HashSet<_> = point.warnings.iter().collect();
            warnings.retain(|warning| own.contains(warning));
        }
        let common: HashSet<_> = warnings.iter().cloned().collect();
        for point in &self.points {
            let own = point.warnings.iter().filter(|&warning| !common.contains(warning));
            warnings.extend(own.map(|warning| warning.prefixed(format!("at {}: ", self.describe(point)))));
            if let Some(error) = point.error() {
                let text = message!["no result at ", self.describe(point), ": ", error.diagnostic().to_message()];
                warnings.push(WarningKind::FailedPoint.warning(text));
            }
        }
        warnings.extend(self.undecided().map(|error| WarningKind::Undecided.warning(error.diagnostic().to_message())));
        warnings
    }
}

impl SweepPoint {
    /// The value of each varied path.
    pub fn values(&self) -> &[String] {
        &self.values
    }

    /// One measure, or `None` if this point failed. A derived measure that is not finite is NaN.
    pub fn measure(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.value)
    }

    /// How far that measure may be from the truth, as [`Solution::measure_error`] says.
    pub fn measure_error(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.error)
    }

    pub(crate) fn find(&self, name: &str) -> Option<&MeasureValue> {
        self.outcome.as_ref().ok()?.get(*self.places.get(name)?)
    }

    /// Why this point failed, if it did.
    pub fn error(&self) -> Option<&Error> {
        self.outcome.as_ref().err()
    }

    /// The warnings of this point's solution.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}
