//! Choosing the state to hold fixed, and proving the times to reach it. The bound grows with those times.

use mchain::Result;

use crate::classes::ClosedClass;
use crate::proof::{self, HittingTimes};
use crate::refine::{self, Fit, Goal, Limits, System};
use crate::slab::Slab;

/// How far −Qv may fall below 1. That loosens the bound by up to 1 / (1 − this).
const STRAY: f64 = 0.5;
/// A pin that some state takes more jumps than this to reach may lie in a lesser well.
const REMOTE: f64 = 1e10;
/// The jumps over which a second pin is chosen. Much longer times are beyond proof in doubles.
const HORIZON: f64 = 1e12;

pub struct Pin {
    pub state: usize,
    /// Whether each owned state is an unknown: in the closed class, and not the pin.
    pub free: Vec<bool>,
    pub times: HittingTimes,
}

/// The walk's choice, or a second one if that proves poor. It is `None` if the times of neither can be proved.
pub fn choose_pin(slab: &Slab, class: &ClosedClass, limits: &Limits) -> Result<Option<Pin>> {
    let ClosedClass { busy_state, members } = class;
    let first = try_pin(slab, members, *busy_state, limits)?;
    if first.as_ref().is_some_and(|pin| pin.times.longest() * slab.fastest_rate() <= REMOTE) {
        return Ok(first);
    }
    let second = match busiest_in_the_long_run(slab, members, limits)? {
        Some(state) if state != *busy_state => try_pin(slab, members, state, limits)?,
        _ => None,
    };
    Ok(first.into_iter().chain(second).min_by(|a, b| a.times.longest().total_cmp(&b.times.longest())))
}

/// Solves −Qv = 1 on the free states, as loosely as the proof allows.
fn try_pin(slab: &Slab, members: &[bool], state: usize, limits: &Limits) -> Result<Option<Pin>> {
    let free: Vec<_> = slab.owned.clone().zip(members).map(|(other, &is_in)| is_in && other != state).collect();
    let goal = Goal {
        stage: "certifying",
        error: STRAY,
        fall: &|_, norm| STRAY / norm,
        fit: &|v| {
            let (descents, least) = proof::descents(slab, &free, &v.high);
            Fit { residual: descents.into_iter().map(|descent| 1.0 - descent).collect(), error: 1.0 - least }
        },
    };
    let refined = System::new(slab, &free, 0.0).refine(vec![0.0; free.len()], &goal, limits)?;
    Ok(HittingTimes::prove(slab, &free, refined.x.high).map(|times| Pin { state, free, times }))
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
