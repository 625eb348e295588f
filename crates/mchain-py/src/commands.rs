//! The functions of the module. Each returns its report and its warnings.

use mchain::internal::{parse_values, warnings_of_finite};
use mchain::{Chain, Error, Loader, Result, Sweep};
use pyo3::prelude::*;

use crate::error::raised;
use crate::input::{Borrowed, Input, Vector};
use crate::options::Options;
use crate::reports::{self, Array, Solved};
use crate::workers::{Interruption, Workers};

type Warned<T> = (T, Vec<String>);
/// A closed class's solution, and its states.
type SolvedClass = (Solved, Array<i64>);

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
) -> PyResult<Warned<Solved>> {
    let (solver, idle) = options.solving().map_err(raised)?;
    run(py, input, options, move |input, loader, interruption| {
        let mut chain = input.into_chain(&loader)?;
        if let Some(initial) = initial {
            chain = started(chain, initial).map_err(|error| error.in_context("initial"))?;
        }
        let guess = guess.map(|guess| guess.over(&chain)).transpose()?;
        let solver = guess.iter().fold(solver, |solver, guess| solver.start_from(guess));
        let solution = solver.observer(interruption.observer()).solve(&chain)?;
        let warnings = solution.warnings().iter().cloned().chain(idle).collect();
        Ok((Solved(solution), warnings))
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
        Ok((solutions.into_iter().map(Solved).zip(chain.classes().closed().map(Array::of_states)).collect(), warnings))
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
pub fn verify(py: Python<'_>, input: Borrowed<'_>, mut options: Options, vector: Vector) -> PyResult<Warned<f64>> {
    let solver = options.stopping().map_err(raised)?;
    run(py, input, options, move |input, loader, interruption| {
        let chain = input.into_chain(&loader)?;
        let bound = solver.observer(interruption.observer()).verify(&chain, &vector.over(&chain)?)?;
        Ok((bound, chain.warnings().to_vec()))
    })
}

#[pyfunction]
pub fn compare(py: Python<'_>, input: Borrowed<'_>, mut options: Options) -> PyResult<Warned<reports::Comparison>> {
    let (is_m_matrix, (compare, watch)) = (options.is_m_matrix(), options.comparing().map_err(raised)?);
    run(py, input, options, move |input, loader, interruption| {
        let compare = compare.watch(watch.observed_by(interruption.observer()));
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
) -> PyResult<Warned<reports::Table>> {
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
        let unmet =
            until.filter(|_| !table.has_met_condition()).map(|condition| format!("`{condition}` holds at no point"));
        Ok((reports::Table::of(&table), table.warnings().into_iter().chain(idle).chain(unmet).collect()))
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
