//! Elimination in doubles, with the test that underflow did it no harm.
//!
//! Each underflow loses or invents a flow below the smallest double. So beside the weights, the
//! back-substitution works out what a tiny inflow, the underflow probe, into every state would add to each. Where that is negligible
//! everywhere, so is the underflow. Behind a barrier too high for doubles it is not, and the test fails.

use mchain_core::parallel::{self, STATES_PER_TASK};
use mchain_core::wide::{exponent_of, power_of_two, shifted};
use mchain_core::{Generator, Monitor, Result, UNDERFLOW, memory, sum};

use super::number::{UNIT, UNIT_EXPONENT};
use super::schedule::Tree;
use super::symbolic::Plan;

/// The root's weight. It leaves room for states 1e36 times heavier, and 1e428 times lighter.
const ROOT_WEIGHT: f64 = power_of_two(400);
const PROBE: f64 = power_of_two(-900);

pub(super) enum Attempt {
    Solved(Vec<f64>),
    /// The range ran out. A plan that ends in this state may do better.
    OutOfRange {
        heavier: usize,
    },
}

pub(super) fn eliminate_in_doubles(generator: &Generator, plan: &Plan, monitor: &Monitor) -> Result<Attempt> {
    let exit_rates = generator.exit_rates();
    let shifts: Vec<i32> =
        plan.states.iter().map(|&state| UNIT_EXPONENT - 1 - exponent_of(exit_rates[state as usize])).collect();
    let tree = Tree::new(plan);
    let weights = tree.weights(&tree.eliminate::<f64>(&shifts, monitor)?, ROOT_WEIGHT, PROBE);

    // Later positions get their weights first, so the last one that overflowed did so on its own account.
    let overflowed = weights.iter().rposition(|[weight, probed]| !(weight + probed).is_finite());
    if let Some(position) = overflowed {
        return Ok(Attempt::OutOfRange { heavier: plan.states[position] as usize });
    }
    let rows = || weights.iter().zip(&shifts);
    let greatest =
        rows().filter(|([weight, _], _)| *weight > 0.0).map(|([weight, _], shift)| exponent_of(*weight) + shift).max();
    // Weights are brought to near 2^100, so that dividing by their sum is the only step that can underflow.
    let common = 100 - greatest.unwrap_or(0);
    let total = sum::sum(rows().map(|([weight, _], shift)| shifted(*weight, shift + common)));
    let flow: f64 = weights.iter().map(|[weight, _]| weight).sum();
    let underflows = 8.0 * (plan.multiply_adds + generator.transitions() as f64) * (1.0 + flow / UNIT);
    let harm_per_probe = underflows * (f64::MIN_POSITIVE / PROBE) / f64::EPSILON;
    let is_harmed = |&position: &usize| {
        let ([weight, probed], shift) = (weights[position], shifts[position]);
        let harm = probed * harm_per_probe;
        harm > weight && shifted(harm, shift + common) > UNDERFLOW * total
    };
    let harmed = parallel::map(parallel::ranges(0..weights.len(), STATES_PER_TASK), |mut part| part.rfind(is_harmed));
    if let Some(position) = harmed.into_iter().flatten().last() {
        return Ok(Attempt::OutOfRange { heavier: plan.states[position] as usize });
    }
    let mut pi = memory::zeros(weights.len());
    for (&state, ([weight, _], shift)) in plan.states.iter().zip(rows()) {
        pi[state as usize] = shifted(*weight, shift + common) / total;
    }
    Ok(Attempt::Solved(pi))
}
