//! The functions of the module. Each returns its report and its warnings.

use mchain::{Chain, Derivatives, Differentiator, Error, Loader, Result, Sweep};
use mchain_front::{parse_values, warnings_of_finite};
use pyo3::prelude::*;

use crate::error::raised;
use crate::input::{Borrowed, Input, States, Vector};
use crate::options::Options;
use crate::reports::{self, Array};
use crate::solved::{Solved, Swept};
use crate::workers::{Interruption, Workers};

type Warned<T> = (T, Vec<String>);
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

#[pyfunction]
pub fn solve(
    py: Python<'_>,
    input: Borrowed<'_>,
    mut options: Options,
    initial: Option<Vector>,
    guess: Option<Vector>,
    derivatives: Vec<String>,
) -> PyResult<Warned<Solved>> {
    let (solver, idle) = options.solving().map_err(raised)?;
    run(py, input, options, move |input, loader, interruption| {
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
        let warnings = warnings.cloned().chain(idle).collect();
        Ok((Solved::new(solution).with_analyses(derivatives, solver, chain), warnings))
    })
}

#[pyfunction]
pub fn solve_each_class(
    py: Python<'_>,
    input: Borrowed<'_>,
    mut options: Options,
) -> PyResult<Warned<Vec<SolvedClass>>> {
    let (solver, idle) = options.solving().map_err(raised)?;
    run(py, input, options, move |input, loader, interruption| {
        let chain = input.into_chain(&loader)?;
        let solutions = solver.observer(interruption.observer()).solve_each_class(&chain)?;
        let own = solutions.iter().flat_map(|solution| solution.warnings());
        let warnings = chain.warnings().iter().chain(own).cloned().chain(idle).collect();
        Ok((
            solutions.into_iter().map(Solved::new).zip(chain.classes().closed().map(Array::of_states)).collect(),
            warnings,
        ))
    })
}

#[pyfunction]
pub fn classes(py: Python<'_>, input: Borrowed<'_>, options: Options) -> PyResult<Warned<reports::Classes>> {
    run(py, input, options, |input, loader, _| {
        input.into_chain(&loader).map(|chain| (reports::Classes::of(&chain), warnings_of_finite(&chain)))
    })
}

#[pyfunction]
pub fn generator(py: Python<'_>, input: Borrowed<'_>, options: Options) -> PyResult<Warned<reports::Generator>> {
    run(py, input, options, |input, loader, _| {
        input.into_chain(&loader).map(|chain| (reports::Generator::of(chain.generator()), warnings_of_finite(&chain)))
    })
}

#[pyfunction]
pub fn verify(py: Python<'_>, input: Borrowed<'_>, mut options: Options, vector: Vector) -> PyResult<Warned<Bounds>> {
    let (solver, is_entrywise) = (options.stopping().map_err(raised)?, options.is_set("entrywise").map_err(raised)?);
    run(py, input, options, move |input, loader, interruption| {
        let chain = input.into_chain(&loader)?;
        let (solver, vector) = (solver.observer(interruption.observer()), vector.over(&chain)?);
        let bounds = if is_entrywise {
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
    mut options: Options,
    targets: States,
) -> PyResult<Warned<Array<f64>>> {
    let (solver, idle) = options.solving().map_err(raised)?;
    run(py, input, options, move |input, loader, interruption| {
        let chain = input.into_chain(&loader)?;
        let targets = targets.of(&chain).map_err(|error| error.in_context("targets"))?;
        let times = solver.observer(interruption.observer()).passage_times(&chain, &targets)?;
        Ok((Array(times), chain.warnings().iter().cloned().chain(idle).collect()))
    })
}

#[pyfunction]
pub fn compare(py: Python<'_>, input: Borrowed<'_>, mut options: Options) -> PyResult<Warned<reports::Comparison>> {
    let (is_m_matrix, compare) = (options.is_m_matrix(), options.comparing().map_err(raised)?);
    run(py, input, options, move |input, loader, interruption| {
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
    mut options: Options,
    axes: Vec<(String, Axis)>,
    measures: Vec<String>,
    until: Option<String>,
) -> PyResult<Warned<Swept>> {
    let (solver, idle) = options.solving().map_err(raised)?;
    run(py, input, options, move |input, loader, interruption| {
        let mut sweep = Sweep::new(input.into_spec()?).loader(loader).observer(interruption.observer());
        for (path, axis) in axes {
            let values = match axis {
                Axis::Range(range) => parse_values(&range).map_err(|error| error.in_context(&path))?,
                Axis::List(values) => values,
            };
            sweep = sweep.vary(path, values);
        }
        let sweep = until.iter().fold(sweep, Sweep::until);
        let table = measures.into_iter().fold(sweep, Sweep::measure).run(&solver.observer(interruption.observer()))?;
        let is_unmet = !table.has_met_condition() && table.undecided().is_none();
        let unmet = until.filter(|_| is_unmet).map(|condition| format!("`{condition}` holds at no point"));
        let warnings = table.warnings().into_iter().chain(idle).chain(unmet).collect();
        Ok((Swept(table), warnings))
    })
}

/// Reads the options that every function has, copies the input, and waits for `work`.
fn run<T: Send + 'static>(
    py: Python<'_>,
    input: Borrowed<'_>,
    mut options: Options,
    work: impl FnOnce(Input, Loader, Interruption) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let (loader, threads) = (options.loader().map_err(raised)?, options.threads().map_err(raised)?);
    options.refuse_unknown()?;
    let workers = Workers::new(py, threads)?;
    let input = input.into_owned(py, &workers)?;
    let blame = input.blame();
    workers.run(py, move |interruption| work(input, loader, interruption).map_err(blame))
}

fn started(chain: Chain, weights: Vector) -> Result<Chain> {
    let weights = weights.over(&chain)?;
    if weights.len() != chain.states() {
        let message = format!("there are {} weights, but the chain has {} states", weights.len(), chain.states());
        return Err(Error::input(message).with_help("give one state, or one weight for each state"));
    }
    chain.with_initial(weights.into_iter().enumerate())
}
