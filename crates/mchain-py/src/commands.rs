//! The functions of the module. Each returns its report and its warnings.

use mchain::{Chain, Derivatives, Differentiator, Error, Loader, Result, Solver, Sweep, Warning, WarningKind};
use mchain_front::options::{Comparing, Simulating, Solving, Stopping};
use mchain_front::{parse_values, warnings_of_finite};
use pyo3::prelude::*;

use crate::error::{Notes, notes, raised};
use crate::input::{Borrowed, Input, States, Vector};
use crate::options::{Common, Options};
use crate::reports::{self, Array};
use crate::solved::{Solved, Swept};
use crate::workers::{Interruption, Workers};

type Warned<T> = (T, Notes);
/// A closed class's solution, and its states.
type SolvedClass = (Solved, Array<i64>);

/// The 1-norm error of a vector, and if it was asked for the greatest relative one, with its state.
type Bounds = (f64, Option<(f64, usize)>);

/// The values of one path of a sweep.
#[derive(FromPyObject)]
pub enum Axis {
    Range(String),
    List(Vec<String>),
}

/// Which points of a sweep are solved, and which is best.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Choosing {
    conditions: Vec<String>,
    minimize: Option<String>,
    maximize: Option<String>,
    constraints: Vec<String>,
}

impl Choosing {
    fn apply_to(self, sweep: Sweep) -> Result<Sweep> {
        let sweep = self.conditions.into_iter().fold(sweep, Sweep::only_where);
        let sweep = self.constraints.into_iter().fold(sweep, Sweep::subject_to);
        match (self.minimize, self.maximize) {
            (None, None) => Ok(sweep),
            (Some(objective), None) => Ok(sweep.minimize(objective)),
            (None, Some(objective)) => Ok(sweep.maximize(objective)),
            _ => Err(Error::input("both minimize and maximize are given").with_help("leave one out")),
        }
    }
}

#[pyfunction]
pub fn solve(
    py: Python<'_>,
    input: Borrowed<'_>,
    options: Options,
    initial: Option<Vector>,
    guess: Option<Vector>,
    derivatives: Vec<String>,
) -> PyResult<Warned<Solved>> {
    let (common, solver, unused) = solving(options)?;
    run(py, input, common, move |input, loader, interruption| {
        let (mut chain, differentiator) = if derivatives.is_empty() {
            (input.into_chain(&loader)?, None)
        } else {
            let spec = input.into_spec()?;
            (loader.build(&spec)?, Some(Differentiator::new(&spec, &loader, derivatives)?))
        };
        if let Some(initial) = initial {
            if differentiator.is_some() {
                return Err(Error::input("derivatives cannot be taken from a start that is given as weights")
                    .with_help("give one state, or write the weights as `initial` in the model"));
            }
            chain = started(chain, initial).map_err(|error| error.in_context("initial"))?;
        }
        let guess = guess.map(|guess| guess.over(&chain)).transpose()?;
        let watched = solver.clone().observer(interruption.observer());
        let solution = guess.iter().fold(watched.clone(), |solver, guess| solver.start_from(guess)).solve(&chain)?;
        let derivatives = differentiator.map_or(Ok(Vec::new()), |each| each.run(&watched, &solution))?;
        let warnings = solution.warnings().iter().chain(derivatives.iter().flat_map(Derivatives::warnings));
        let warnings = warnings.cloned().chain(unused).collect();
        Ok((Solved::new(solution).with_analyses(derivatives, solver, chain), warnings))
    })
}

#[pyfunction]
pub fn solve_each_class(py: Python<'_>, input: Borrowed<'_>, options: Options) -> PyResult<Warned<Vec<SolvedClass>>> {
    let (common, solver, unused) = solving(options)?;
    run(py, input, common, move |input, loader, interruption| {
        let chain = input.into_chain(&loader)?;
        let solutions = solver.observer(interruption.observer()).solve_each_class(&chain)?;
        let own = solutions.iter().flat_map(|solution| solution.warnings());
        let warnings = chain.warnings().iter().chain(own).cloned().chain(unused).collect();
        Ok((
            solutions.into_iter().map(Solved::new).zip(chain.classes().closed().map(Array::of_states)).collect(),
            warnings,
        ))
    })
}

#[pyfunction]
pub fn classes(py: Python<'_>, input: Borrowed<'_>, options: Options) -> PyResult<Warned<reports::Classes>> {
    run(py, input, options.read_for_chain::<()>()?.0, |input, loader, _| {
        input.into_chain(&loader).map(|chain| (reports::Classes::of(&chain), warnings_of_finite(&chain)))
    })
}

#[pyfunction]
pub fn generator(py: Python<'_>, input: Borrowed<'_>, options: Options) -> PyResult<Warned<reports::Generator>> {
    run(py, input, options.read_for_chain::<()>()?.0, |input, loader, _| {
        input.into_chain(&loader).map(|chain| (reports::Generator::of(chain.generator()), warnings_of_finite(&chain)))
    })
}

#[pyfunction]
pub fn verify(py: Python<'_>, input: Borrowed<'_>, options: Options, vector: Vector) -> PyResult<Warned<Bounds>> {
    let (common, stopping) = options.read_for_chain::<Stopping>()?;
    let solver = stopping.solver(&common.reading);
    run(py, input, common, move |input, loader, interruption| {
        let chain = input.into_chain(&loader)?;
        let (solver, vector) = (solver.observer(interruption.observer()), vector.over(&chain)?);
        let bounds = if stopping.entrywise {
            let bounds = solver.verify_entrywise(&chain, &vector)?;
            (bounds.error(), Some((bounds.relative_error(), bounds.state())))
        } else {
            (solver.verify(&chain, &vector)?, None)
        };
        Ok((bounds, chain.warnings().to_vec()))
    })
}

#[pyfunction]
pub fn passage_times(
    py: Python<'_>,
    input: Borrowed<'_>,
    options: Options,
    targets: States,
) -> PyResult<Warned<Array<f64>>> {
    let (common, solver, unused) = solving(options)?;
    run(py, input, common, move |input, loader, interruption| {
        let chain = input.into_chain(&loader)?;
        let targets = targets.of(&chain).map_err(|error| error.in_context("targets"))?;
        let times = solver.observer(interruption.observer()).passage_times(&chain, &targets)?;
        Ok((Array(times), chain.warnings().iter().cloned().chain(unused).collect()))
    })
}

#[pyfunction]
pub fn compare(py: Python<'_>, input: Borrowed<'_>, options: Options) -> PyResult<Warned<reports::Comparison>> {
    let (common, comparing) = options.read::<Comparing>()?;
    let (is_m_matrix, compare) = (common.reading.is_m_matrix(), comparing.comparer(&common.reading));
    run(py, input, common, move |input, loader, interruption| {
        let compare = compare.observer(interruption.observer());
        let (comparison, warnings) = if is_m_matrix {
            (compare.m_matrix(&input.into_m_matrix(&loader)?)?, Vec::new())
        } else {
            let chain = input.into_chain(&loader)?;
            (compare.chain(&chain)?, warnings_of_finite(&chain))
        };
        Ok((reports::Comparison::of(&comparison), [&warnings, comparison.warnings()].concat()))
    })
}

#[pyfunction]
pub fn sweep(
    py: Python<'_>,
    input: Borrowed<'_>,
    options: Options,
    axes: Vec<(String, Axis)>,
    measures: Vec<String>,
    until: Option<String>,
    choosing: Choosing,
) -> PyResult<Warned<Swept>> {
    let (common, solver, unused) = solving(options)?;
    run(py, input, common, move |input, loader, interruption| {
        let mut sweep = Sweep::new(input.into_spec()?).loader(loader).observer(interruption.observer());
        for (path, axis) in axes {
            let values = match axis {
                Axis::Range(range) => parse_values(&range).map_err(|error| error.in_context(&path))?,
                Axis::List(values) => values,
            };
            sweep = sweep.vary(path, values);
        }
        let sweep = choosing.apply_to(until.iter().fold(sweep, Sweep::until))?;
        let table = measures.into_iter().fold(sweep, Sweep::measure).run(&solver.observer(interruption.observer()))?;
        let is_unmet = !table.has_met_condition() && table.undecided().is_none();
        let unmet = until
            .filter(|_| is_unmet)
            .map(|condition| WarningKind::Unmet.warning(format!("`{condition}` holds at no point")));
        let warnings = table.warnings().into_iter().chain(unused).chain(unmet).collect();
        Ok((Swept(table), warnings))
    })
}

/// Each measure's name, estimate and half-width, and the two as a person would write them.
type Estimates = Vec<(String, f64, f64, String)>;

#[pyfunction]
pub fn simulate(
    py: Python<'_>,
    input: Borrowed<'_>,
    options: Options,
    measures: Vec<String>,
) -> PyResult<Warned<(Estimates, u64)>> {
    let (common, simulating) = options.read_for_chain::<Simulating>()?;
    run(py, input, common, move |input, loader, interruption| {
        let simulator = simulating.simulator(&measures).loader(loader).observer(interruption.observer());
        let simulation = simulator.simulate(&input.into_spec()?)?;
        let estimates = simulation.measure_values().iter();
        let estimates = estimates.map(|each| (each.name.clone(), each.value, each.error, each.shown_with_error()));
        Ok(((estimates.collect(), simulation.events()), simulation.warnings().to_vec()))
    })
}

/// The common options, the solver, and a warning of the options that its method has no use for.
fn solving(options: Options) -> PyResult<(Common, Solver, Option<Warning>)> {
    let (common, solving) = options.read_for_chain::<Solving>()?;
    let solver = solving.solver(&common.reading).map_err(raised)?;
    Ok((common, solver, solving.unused()))
}

/// Copies the input, and waits for `work`.
fn run<T: Send + 'static>(
    py: Python<'_>,
    input: Borrowed<'_>,
    Common { reading, loader }: Common,
    work: impl FnOnce(Input, Loader, Interruption) -> Result<(T, Vec<Warning>)> + Send + 'static,
) -> PyResult<Warned<T>> {
    let workers = Workers::new(py, reading.threads)?;
    let input = input.into_owned(py, &workers)?;
    let blame = input.blame();
    let (report, warnings) = workers.run(py, move |interruption| work(input, loader, interruption).map_err(blame))?;
    Ok((report, notes(&warnings)))
}

fn started(chain: Chain, weights: Vector) -> Result<Chain> {
    let weights = weights.over(&chain)?;
    if weights.len() != chain.states() {
        let message = format!("there are {} weights, but the chain has {} states", weights.len(), chain.states());
        return Err(Error::input(message).with_help("give one state, or one weight for each state"));
    }
    chain.with_initial(weights.into_iter().enumerate())
}
