//! Elimination in doubles, with the test that underflow did it no harm.
//!
//! Each underflow loses or invents a flow below the smallest double. So beside the weights, the
//! back-substitution works out what a tiny inflow, the underflow probe, into every state would add to each. Where that is negligible
//! everywhere, so is the underflow. Behind a barrier too high for doubles it is not, and the test fails.

use mchain_core::parallel::{self, STATES_PER_TASK};
use mchain_core::wide::{exponent_of, power_of_two, shifted};
use mchain_core::{Generator, Monitor, Result, UNDERFLOW};

use super::number::{UNIT, UNIT_EXPONENT};
use super::schedule::Tree;
use super::symbolic::Plan;
use crate::operator::states;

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
    let shift = |position: usize| UNIT_EXPONENT - 1 - exponent_of(exit_rates[plan.states[position] as usize]);
    let shifts = parallel::tabulate(plan.states.len(), shift);
    let tree = Tree::new(plan);
    let weights = tree.weights(&tree.eliminate::<f64>(&shifts, monitor)?, ROOT_WEIGHT, PROBE);

    // Later positions get their weights first, so the last one that overflowed did so on its own account.
    let has_overflowed = |&position: &usize| !(weights[position][0] + weights[position][1]).is_finite();
    if let Some(position) = last_position(weights.len(), &has_overflowed) {
        return Ok(Attempt::OutOfRange { heavier: plan.states[position] as usize });
    }
    let (count, weight) = (weights.len(), |position: usize| weights[position][0]);
    let exponent = |position: usize| match weight(position) > 0.0 {
        true => f64::from(exponent_of(weight(position)) + shifts[position]),
        false => f64::NEG_INFINITY,
    };
    // Weights are brought to near 2^100, so that dividing by their sum is the only step that can underflow. The root's is not 0.
    let common = 100 - states::greatest(count, exponent) as i32;
    let scaled = |position: usize| shifted(weight(position), shifts[position] + common);
    let (total, flow) = (states::total(count, scaled), states::rough_totals(count, |position| [weight(position)])[0]);
    let underflows = 8.0 * (plan.multiply_adds + generator.transitions() as f64) * (1.0 + flow / UNIT);
    let harm_per_probe = underflows * (f64::MIN_POSITIVE / PROBE) / f64::EPSILON;
    let is_harmed = |&position: &usize| {
        let ([weight, probed], shift) = (weights[position], shifts[position]);
        let harm = probed * harm_per_probe;
        harm > weight && shifted(harm, shift + common) > UNDERFLOW * total
    };
    if let Some(position) = last_position(count, &is_harmed) {
        return Ok(Attempt::OutOfRange { heavier: plan.states[position] as usize });
    }
    Ok(Attempt::Solved(parallel::tabulate(count, |state| scaled(plan.positions[state] as usize) / total)))
}

/// The last of so many positions for which something `holds`.
fn last_position(count: usize, holds: &(dyn Fn(&usize) -> bool + Sync)) -> Option<usize> {
    parallel::map(parallel::ranges(0..count, STATES_PER_TASK), |mut part| part.rfind(holds))
        .into_iter()
        .flatten()
        .last()
}
