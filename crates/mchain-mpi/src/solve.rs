//! πQ = 0 with a proved bound: the times to reach a pin, and then the balance equations with that pin held fixed.

use mchain::internal::{Model, sum, text};
use mchain::{Error, Result};

use crate::classes::{self, ClosedClass};
use crate::petsc::World;
use crate::proof::{self, HittingTimes};
use crate::refine::{self, Fit, Goal, Limits, Refined, System};
use crate::slab::Slab;

/// How far −Qv may fall below 1. That loosens the bound by up to 1 / (1 − this).
const STRAY: f64 = 0.5;
/// The solves beside the main one may take this many iterations, however few it is allowed.
const LEAST_SIDE_ITERATIONS: usize = 2000;
/// The jumps over which a second pin is chosen. Much longer times are beyond proof in doubles.
const HORIZON: f64 = 1e12;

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
    let ClosedClass { mut pin, members } = classes::closed_class(slab, model)?;
    let all_but = |pin| slab.owned.clone().zip(&members).map(|(state, &is_in)| is_in && state != pin).collect();
    let side_limits = Limits { iterations: limits.iterations.max(LEAST_SIDE_ITERATIONS), ..limits.clone() };
    let mut free: Vec<bool> = all_but(pin);
    let mut times = hitting_times(slab, &free, &side_limits)?;
    if times.is_none()
        && let Some(busier) = busiest_in_the_long_run(slab, &members, &side_limits)?.filter(|&state| state != pin)
    {
        (pin, free) = (busier, all_but(busier));
        times = hitting_times(slab, &free, &side_limits)?;
    }
    let times = times.ok_or_else(|| unproved(&model.describe_state(pin)))?;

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
        transient_states: slab.world.sum(members.iter().filter(|&&is_in| !is_in).count() as f64) as usize,
    })
}

/// Solves −Qv = 1 on the free states, as loosely as the proof allows.
fn hitting_times(slab: &Slab, free: &[bool], limits: &Limits) -> Result<Option<HittingTimes>> {
    let goal = Goal {
        stage: "certifying",
        error: STRAY,
        fall: &|_, norm| STRAY / norm,
        fit: &|v| {
            let (descents, least) = proof::descents(slab, free, &v.high);
            Fit { residual: descents.into_iter().map(|descent| 1.0 - descent).collect(), error: 1.0 - least }
        },
    };
    let refined = System::new(slab, free, 0.0).refine(vec![0.0; free.len()], &goal, limits)?;
    Ok(HittingTimes::prove(slab, free, refined.x.high))
}

/// The state of largest flow long after a start anywhere, which sees past a well that held the walk.
///
/// It solves x(σI − Q) = 1 for a tiny σ. That needs no pin, so a poor one cannot make it overflow.
fn busiest_in_the_long_run(slab: &Slab, members: &[bool], limits: &Limits) -> Result<Option<usize>> {
    let leak = slab.fastest_rate() / HORIZON;
    let first_norm = (slab.states as f64).sqrt();
    let goal = Goal {
        stage: "choosing a pin",
        error: 0.01,
        fall: &|error, _| 0.001 / error,
        fit: &|x| {
            let flows = proof::balance(slab, x.entries()).0.into_iter().zip(&x.high).zip(members);
            let residual: Vec<_> = flows.map(|((net, x), &is_in)| f64::from(is_in) + net - leak * x).collect();
            Fit { error: (refine::two_norm(slab.world, &residual) / first_norm).min(f64::INFINITY), residual }
        },
    };
    let x = System::new(slab, members, leak).transposed().refine(vec![0.0; members.len()], &goal, limits)?.x.high;
    let flows = x.iter().zip(slab.exit_rates()).map(|(x, rate)| x * rate);
    Ok(slab.world.best(slab.owned.clone().zip(flows).filter(|&(_, flow)| flow > 0.0)))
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
