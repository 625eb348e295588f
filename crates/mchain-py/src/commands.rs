//! The functions of the module. Each returns its report and its warnings.

use mchain::{Chain, Derivatives, Differentiator, Error, Result, Sweep, WarningKind};
use mchain_front::options::{Comparing, Simulating, Solving, Stopping, Sweeping, parse_values};
use mchain_front::report::ComparisonReport;
use mchain_front::warnings_of_finite;
use pyo3::prelude::*;
use pythonize::pythonize;

use crate::call::{Call, Job, Warned};
use crate::input::{States, Vector};
use crate::reports::{self, Array};
use crate::solved::{Solved, Swept};

/// The values of one path of a sweep.
#[derive(FromPyObject)]
pub enum Axis {
    Range(String),
    List(Vec<String>),
}

/// The options of a function that only reads a chain.
#[derive(clap::Args, serde::Deserialize)]
struct NoOptions {}

#[derive(clap::Args, serde::Deserialize)]
struct SweepOptions {
    #[command(flatten)]
    #[serde(flatten)]
    sweeping: Sweeping,
    #[command(flatten)]
    #[serde(flatten)]
    solving: Solving,
}

#[pyfunction]
pub fn solve(call: Call, initial: Option<Vector>, guess: Option<Vector>, derivatives: Vec<String>) -> Warned<Solved> {
    call.solve(|input, loader, solver| {
        let (mut chain, differentiator) = if derivatives.is_empty() {
            (input.into_chain(loader)?, None)
        } else {
            let spec = input.into_spec()?;
            (loader.build(&spec)?, Some(Differentiator::new(&spec, loader, derivatives)?))
        };
        if let Some(initial) = initial {
            if differentiator.is_some() {
                return Err(Error::input("derivatives cannot be taken from a start that is given as weights")
                    .with_help("give one state, or write the weights as `initial` in the model"));
            }
            chain = started(chain, initial).map_err(|error| error.in_context("initial"))?;
        }
        let solution = match guess {
            Some(guess) => solver.clone().start_from(&guess.over(&chain)?).solve(&chain)?,
            None => solver.solve(&chain)?,
        };
        let derivatives = differentiator.map_or(Ok(Vec::new()), |each| each.run(&solver, &solution))?;
        let warnings = solution.warnings().iter().chain(derivatives.iter().flat_map(Derivatives::warnings));
        let warnings = warnings.cloned().collect();
        Ok((Solved::new(solution).with_analyses(derivatives, solver, chain), warnings))
    })
}

/// Each closed class's solution, and its states.
#[pyfunction]
pub fn solve_each_class(call: Call) -> Warned<Vec<(Solved, Array<i64>)>> {
    call.solve(|input, loader, solver| {
        let chain = input.into_chain(loader)?;
        let solutions = solver.solve_each_class(&chain)?;
        let own = solutions.iter().flat_map(|solution| solution.warnings());
        let warnings = chain.warnings().iter().chain(own).cloned().collect();
        let states: Vec<_> = chain.classes().closed().map(Array::of_states).collect();
        Ok((solutions.into_iter().map(Solved::new).zip(states).collect(), warnings))
    })
}

#[pyfunction]
pub fn classes(call: Call) -> Warned<reports::Classes> {
    call.run(|input, job: Job<NoOptions>| {
        let chain = input.into_chain(job.chain_loader()?)?;
        Ok((reports::Classes::of(&chain), warnings_of_finite(&chain)))
    })
}

#[pyfunction]
pub fn generator(call: Call) -> Warned<reports::Generator> {
    call.run(|input, job: Job<NoOptions>| {
        let chain = input.into_chain(job.chain_loader()?)?;
        Ok((reports::Generator::of(chain.generator()), warnings_of_finite(&chain)))
    })
}

/// The 1-norm error of a vector, and if it was asked for the greatest relative one, with its state.
#[pyfunction]
pub fn verify(call: Call, vector: Vector) -> Warned<(f64, Option<(f64, usize)>)> {
    call.run(|input, job: Job<Stopping>| {
        let chain = input.into_chain(job.chain_loader()?)?;
        let solver = job.options.solver(&job.reading).observer(job.interruption.observer());
        let vector = vector.over(&chain)?;
        let bounds = if job.options.entrywise {
            let bounds = solver.verify_entrywise(&chain, &vector)?;
            (bounds.error(), Some((bounds.relative_error(), bounds.state())))
        } else {
            (solver.verify(&chain, &vector)?, None)
        };
        Ok((bounds, chain.warnings().to_vec()))
    })
}

#[pyfunction]
pub fn passage_times(call: Call, targets: States) -> Warned<Array<f64>> {
    call.solve(|input, loader, solver| {
        let chain = input.into_chain(loader)?;
        let targets = targets.of(&chain).map_err(|error| error.in_context("targets"))?;
        Ok((Array(solver.passage_times(&chain, &targets)?), chain.warnings().to_vec()))
    })
}

#[pyfunction]
pub fn compare<'py>(py: Python<'py>, call: Call) -> Warned<Bound<'py, PyAny>> {
    let (report, notes) = call.run(|input, job: Job<Comparing>| {
        let compare = job.options.comparer(&job.reading).observer(job.interruption.observer());
        let (comparison, warnings) = if job.reading.is_m_matrix() {
            (compare.m_matrix(&input.into_m_matrix(&job.loader)?)?, Vec::new())
        } else {
            let chain = input.into_chain(&job.loader)?;
            (compare.chain(&chain)?, warnings_of_finite(&chain))
        };
        Ok((ComparisonReport::of(&comparison), [&warnings, comparison.warnings()].concat()))
    })?;
    Ok((pythonize(py, &report)?, notes))
}

#[pyfunction]
pub fn sweep(call: Call, axes: Vec<(String, Axis)>) -> Warned<Swept> {
    call.run(|input, job: Job<SweepOptions>| {
        let SweepOptions { sweeping, solving } = &job.options;
        let mut sweep = sweeping.apply_to(Sweep::new(input.into_spec()?)).loader(job.chain_loader()?.clone());
        for (path, axis) in axes {
            let values = match axis {
                Axis::Range(range) => parse_values(&range).map_err(|error| error.in_context(&path))?,
                Axis::List(values) => values,
            };
            sweep = sweep.vary(path, values);
        }
        let table = sweep.observer(job.interruption.observer()).run(&job.solver(solving)?)?;
        let mut warnings = table.warnings();
        warnings.extend(solving.unused());
        if let Some(condition) = &sweeping.until
            && !table.has_met_condition()
            && table.undecided().is_none()
        {
            warnings.push(WarningKind::Unmet.warning(format!("`{condition}` holds at no point")));
        }
        Ok((Swept(table), warnings))
    })
}

/// Each measure's name, estimate and half-width, and the two as a person would write them.
type Estimates = Vec<(String, f64, f64, String)>;

#[pyfunction]
pub fn simulate(call: Call) -> Warned<(Estimates, u64)> {
    call.run(|input, job: Job<Simulating>| {
        let simulator = job.options.simulator().loader(job.chain_loader()?.clone());
        let simulation = simulator.observer(job.interruption.observer()).simulate(&input.into_spec()?)?;
        let estimates = simulation.measure_values().iter();
        let estimates = estimates.map(|each| (each.name.clone(), each.value, each.error, each.shown_with_error()));
        Ok(((estimates.collect(), simulation.events()), simulation.warnings().to_vec()))
    })
}

fn started(chain: Chain, weights: Vector) -> Result<Chain> {
    let weights = weights.over(&chain)?;
    if weights.len() != chain.states() {
        let message = format!("there are {} weights, but the chain has {} states", weights.len(), chain.states());
        return Err(Error::input(message).with_help("give one state, or one weight for each state"));
    }
    chain.with_initial(weights.into_iter().enumerate())
}
