//! πQ = 0 with a proved bound: the times to reach a pin, and then the balance equations with that pin held fixed.

use mchain::internal::{Model, sum, text};
use mchain::{Error, Result};

use crate::classes;
use crate::petsc::World;
use crate::pin::{Pin, choose_pin};
use crate::refine::{self, Fit, Goal, Limits, Refined, System};
use crate::slab::Slab;

/// The solves beside the main one may take this many iterations, however few it is allowed.
const LEAST_SIDE_ITERATIONS: usize = 2000;

pub struct Solution {
    /// The probabilities of the owned states.
    pub pi: Vec<f64>,
    /// The proved bound on the 1-norm error of the whole distribution.
    pub error: f64,
    pub method: String,
    pub iterations: usize,
    pub transient_states: usize,
}

pub fn stationary(slab: &Slab, model: &dyn Model, limits: &Limits) -> Result<Solution> {
    let class = classes::closed_class(slab, model)?;
    let side_limits = Limits { iterations: limits.iterations.max(LEAST_SIDE_ITERATIONS), ..limits.clone() };
    let Pin { state: pin, free, times } =
        choose_pin(slab, &class, &side_limits)?.ok_or_else(|| unproved(&model.describe_state(class.busy_state)))?;

    let goal = Goal {
        stage: refine::ITERATING,
        error: limits.tolerance,
        fall: &|error, _| 0.1 * limits.tolerance / error,
        fit: &|x| {
            let (residual, error) = times.bound(slab, x);
            Fit { residual, error }
        },
    };
    let start = slab.owned.clone().map(|state| f64::from(state == pin)).collect();
    let refined = System::new(slab, &free, 0.0).transposed().refine(start, &goal, limits)?;
    if refined.fit.error > limits.tolerance {
        return Err(shortfall(&refined, limits));
    }
    Ok(Solution {
        pi: distribution(slab.world, refined.x.high),
        error: refined.fit.error,
        method: refined.method.unwrap_or_else(|| "none".into()),
        iterations: refined.iterations,
        transient_states: slab.world.sum(class.members.iter().filter(|&&is_in| !is_in).count() as f64) as usize,
    })
}

/// Scales `x` to sum 1. Dropping the entries of the wrong sign gains as much as scaling without them can lose.
fn distribution(world: &World, mut x: Vec<f64>) -> Vec<f64> {
    let total = |x: &[f64]| world.sum(sum::sum(x.iter().copied()));
    let sign = total(&x).signum();
    x.iter_mut().for_each(|entry| *entry = if *entry * sign > 0.0 { entry.abs() } else { 0.0 });
    let total = total(&x);
    x.iter_mut().for_each(|entry| *entry /= total);
    x
}

const OTHER_SOLVERS: &str = "try another -pc_type, or `mchain solve` if the chain fits on one machine";

fn unproved(pin: &str) -> Error {
    Error::not_converged(format!(
        "no error bound could be proved, since no solver found the times to reach state {pin}"
    ))
    .with_help(format!("the chain may be stiff or nearly decomposable; {OTHER_SOLVERS}"))
}

fn shortfall(refined: &Refined, limits: &Limits) -> Error {
    let (how, help) = if refined.iterations >= limits.iterations {
        ("reached the limit of", "raise --max-iterations")
    } else {
        ("stalled after", "raise --tol")
    };
    let reached = match refined.fit.error {
        error if error < 2.0 => format!("an error of at most {error:.1e}"),
        _ => "no useful bound on its error".into(),
    };
    let (method, iterations) = (refined.method.as_deref().unwrap_or("the solve"), text::count(refined.iterations));
    let tolerance = limits.tolerance;
    Error::not_converged(format!(
        "{method} {how} {iterations} iterations with {reached}; the tolerance is {tolerance:.1e}"
    ))
    .with_help(format!("{help}, {OTHER_SOLVERS}"))
}
