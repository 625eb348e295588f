//! Measures against one or more of a model's parameters.

mod best;
mod grid;
mod lanes;
mod point;
mod table;

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use mchain_core::{
    CONDITION, CONSTRAINT, Cause, Chain, Error, Monitor, OBJECTIVE, Progress, Result, Setting, is_of_sweep, message,
    text,
};
use mchain_models::Spec;
use mchain_solve::{Solution, Solver};

use crate::Loader;
use best::{Goal, Sense};
use grid::Grid;
use lanes::{Lanes, Points};
pub use point::SweepPoint;
pub use table::SweepTable;

/// Solves a model at each point of a grid, reusing the ordering or the last solution where it still fits.
///
/// Small points are solved side by side, with the same results on any number of threads.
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
    grid: Grid,
    measures: Vec<String>,
    until: Option<String>,
    objective: Option<(Sense, String)>,
    constraints: Vec<String>,
    loader: Loader,
    monitor: Monitor,
}

impl Sweep {
    /// The most points of a grid.
    pub const MOST_POINTS: usize = grid::MOST_POINTS;

    /// A sweep of `spec` that varies nothing yet.
    pub fn new(spec: Spec) -> Self {
        Self {
            spec,
            grid: Grid::default(),
            measures: Vec::new(),
            until: None,
            objective: None,
            constraints: Vec::new(),
            loader: Loader::new(),
            monitor: Monitor::default(),
        }
    }

    /// Adds an axis: a path and its values, as [`Spec::set`] takes them. The first axis varies slowest.
    pub fn vary(mut self, path: impl Into<String>, values: impl IntoIterator<Item = impl ToString>) -> Self {
        self.grid.axes.push((path.into(), values.into_iter().map(|value| value.to_string()).collect()));
        self
    }

    /// Leaves out the points at which `condition` is false. It is an expression of the parameters and the varied paths.
    pub fn only_where(mut self, condition: impl Into<String>) -> Self {
        self.grid.conditions.push(condition.into());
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
        Self { until: Some(condition.into()), ..self }
    }

    /// Makes [`SweepTable::best`] the point at which `objective` is least. It is written as a `derived` measure is.
    pub fn minimize(self, objective: impl Into<String>) -> Self {
        Self { objective: Some((Sense::Least, objective.into())), ..self }
    }

    /// Like [`Sweep::minimize`], for the point at which it is greatest.
    pub fn maximize(self, objective: impl Into<String>) -> Self {
        Self { objective: Some((Sense::Greatest, objective.into())), ..self }
    }

    /// Lets only those points be best at which the errors show that `constraint` holds. Several must all hold.
    pub fn subject_to(mut self, constraint: impl Into<String>) -> Self {
        self.constraints.push(constraint.into());
        self
    }

    /// Builds each point's chain with this loader's start state and memory limit.
    pub fn loader(self, loader: Loader) -> Self {
        Self { loader, ..self }
    }

    /// Calls `observer` before each point, from any thread. If it breaks, the sweep ends in [`Error::Cancelled`].
    pub fn observer(self, observer: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { monitor: self.monitor.observed_by(observer), ..self }
    }

    /// Solves every point. One that fails holds its error; the sweep fails only if no point is a valid model,
    /// or if its device is missing or lost.
    pub fn run(&self, solver: &Solver) -> Result<SweepTable> {
        solver.check()?;
        let goal = self.goal()?;
        let mut solver = solver.clone();
        if !self.measures.is_empty() {
            let kept = self.measures.iter().map(String::as_str);
            solver = solver.only_measures(kept.chain([CONDITION, CONSTRAINT, OBJECTIVE]));
        }
        let derived = [
            (CONDITION, self.until.clone()),
            (CONSTRAINT, goal.as_ref().and_then(|goal| goal.constraint.clone())),
            (OBJECTIVE, goal.as_ref().map(|goal| goal.objective.clone())),
        ];
        let sweeping = Sweeping {
            sweep: self,
            derived: derived.into_iter().filter_map(|(name, text)| Some((name, text?))).collect(),
            places: self.grid.places(&self.spec, &self.loader, &self.monitor)?,
            started: AtomicUsize::new(0),
        };
        let table = SweepTable::new(self.grid.paths(), self.measures.clone(), goal);
        sweeping.fill(table, solver)
    }

    fn goal(&self) -> Result<Option<Goal>> {
        let constraint = match &self.constraints[..] {
            [] => None,
            [only] => Some(only.clone()),
            several => Some(format!("({})", several.join(") && ("))),
        };
        match &self.objective {
            Some((sense, objective)) => Ok(Some(Goal { sense: *sense, objective: objective.clone(), constraint })),
            None if constraint.is_none() => Ok(None),
            None => Err(Error::input(message![Setting::SubjectTo, " limits which point is best, but none is sought"])
                .with_help(message!["add ", Setting::Minimize, " or ", Setting::Maximize])),
        }
    }
}

/// A sweep while it is being solved.
struct Sweeping<'a> {
    sweep: &'a Sweep,
    /// The sweep's own derived measures, by name.
    derived: Vec<(&'static str, String)>,
    /// The place in the grid of each point that is to be solved.
    places: Vec<usize>,
    /// The number of points that have been begun, for the observer.
    started: AtomicUsize,
}

impl Sweeping<'_> {
    /// Solves small points side by side, and each large one by itself on all threads.
    fn fill(&self, mut table: SweepTable, mut solver: Solver) -> Result<SweepTable> {
        let mut lanes = Lanes::new(&solver, &self.sweep.loader);
        let (mut is_checked, mut may_share) = (false, true);
        while table.points().len() < self.places.len() && !table.has_ended() {
            let next = table.points().len();
            self.started.store(next, Ordering::Relaxed);
            let chain = self.chain_at(next, &self.sweep.loader);
            if let (Ok(chain), false) = (&chain, is_checked) {
                self.check_measures(&chain.measure_names())?;
                table.title = chain.title().map(str::to_owned);
                is_checked = true;
            }
            if may_share && chain.as_ref().is_ok_and(lanes::is_small) {
                drop(chain);
                let points = lanes.solve(self, next..self.places.len(), &solver)?;
                points.into_iter().for_each(|point| table.push(point));
                // If a point is left, it has outgrown its lane.
                may_share = false;
                continue;
            }
            self.report()?;
            let outcome = chain.and_then(|chain| solver.solve(&chain));
            may_share = lanes::suits(&outcome);
            if let Ok(solution) = &outcome {
                solver = solver.warm_start(solution);
            }
            table.push(self.point(next, outcome)?);
        }
        if !is_checked && let Some(error @ Error::Input(_)) = table.points().first().and_then(SweepPoint::error) {
            return Err(error.clone());
        }
        Ok(table.finished())
    }

    fn check_measures(&self, known: &[String]) -> Result<()> {
        let known: Vec<&str> = known.iter().map(String::as_str).filter(|name| !is_of_sweep(name)).collect();
        if known.is_empty() {
            return Err(
                Error::input("the model has no measures to follow").with_help("give it `rewards` or `measures`")
            );
        }
        let set: HashSet<_> = known.iter().copied().collect();
        let mut unknown = self.sweep.measures.iter().filter(|name| !set.contains(name.as_str()));
        unknown.try_for_each(|name| text::by_name(name, "measure", &known, "").map(drop))
    }
}

impl Points for Sweeping<'_> {
    fn report(&self) -> Result<()> {
        let started = self.started.fetch_add(1, Ordering::Relaxed);
        self.sweep.monitor.report("sweeping", started, Some(started as f64 / self.places.len() as f64))
    }

    fn chain_at(&self, index: usize, loader: &Loader) -> Result<Chain> {
        let (grid, place) = (&self.sweep.grid, self.places[index]);
        let mut spec = self.sweep.spec.clone();
        for (name, text) in &self.derived {
            spec = spec.with_derived(name, text.clone());
        }
        for (path, value) in grid.numbers_at(place) {
            if self.derived.iter().any(|(_, text)| text.contains(path)) {
                spec = spec.with_field(path, value);
            }
        }
        grid.loader_at(place, loader).measures_only().build(&spec)
    }

    fn point(&self, index: usize, outcome: Result<Solution>) -> Result<SweepPoint> {
        if let Err(error) = &outcome
            && matches!(error.cause(), Cause::Cancelled | Cause::NoDevice | Cause::DeviceLost)
        {
            return Err(error.clone());
        }
        let values = self.sweep.grid.values_at(self.places[index]).into_iter().map(str::to_owned).collect();
        Ok(SweepPoint::new(values, outcome, &self.sweep.measures))
    }
}
