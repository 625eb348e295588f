//! Elimination's rounding error: an estimate for doubles, and a bound for wide numbers.
//!
//! The bound rests on the Markov chain tree theorem. Stationary ratios, exit probabilities and sojourn times are
//! ratios of sums over forests, and a forest takes at most one rate from each row. So if the rates in m rows change by
//! factors within e^±η, each of them changes by a factor within e^±2mη. Errors below are such exponents, in roundings.

use std::collections::VecDeque;

use mchain_core::wide::Wide;
use mchain_core::{Generator, NEGLIGIBLE, memory};

use super::symbolic::{Plan, Shape};

/// A jump of a lower probability than this is no short cut.
const LIKELY_JUMP: f64 = 0.02;

/// The errors of [`reduce`](super::dense::reduce) and [`inflow_to_weights`](super::dense::inflow_to_weights) on a block
/// of `pivots` rows of `width` entries, against the exact results for the rows as given.
fn block_errors(pivots: usize, width: usize) -> (f64, f64) {
    if pivots <= 1 {
        // A sum of the row, a reciprocal and a product.
        return (width as f64 + 2.0, width as f64 + 2.0);
    }
    // The second half is the larger, and a bound for it serves for the first.
    let half = pivots.div_ceil(2);
    let (exits, weights) = block_errors(half, width);
    let product = half as f64 + 1.0;
    // The second half's rows and inflows are products with the first half's exits. Then that half is solved.
    let updated = exits + product;
    let perturbed = 2.0 * half as f64 * updated;
    // The first half's results are products with the second's.
    (exits + product + (perturbed + exits), weights + product + (updated + perturbed + weights))
}

/// What one front adds to the error of the ratio of any two weights.
///
/// The rates that it passes on are products with its exits, added once more in the parent. They perturb the rows of its
/// sources in the chain that remains. Its own weights are then a product with those sources' weights, and a block solve.
fn front_error(Shape { pivots, sources, targets }: Shape) -> f64 {
    let (exits, weights) = block_errors(pivots, pivots + targets);
    2.0 * sources as f64 * (exits + pivots as f64 + 2.0) + (sources as f64 + 1.0 + weights)
}

/// The relative error of normalised weights whose ratios to the root's have `error`: that, the total's, and the sum's own.
fn normalized_bound(error: f64, states: usize) -> f64 {
    ((2.0 * error + states as f64 + 2.0) * Wide::ROUNDING).exp_m1() * (1.0 + 1e-5)
}

/// A bound on the relative error of each probability, if `plan` is carried out in wide numbers.
pub(super) fn wide_bound(plan: &Plan) -> f64 {
    normalized_bound((0..plan.fronts()).map(|front| front_error(plan.shape(front))).sum(), plan.states.len())
}

/// [`wide_bound`] for one dense block, each of whose rates may be a sum of up to `terms`.
pub(super) fn dense_bound(states: usize, terms: usize) -> f64 {
    let summing = 2.0 * states as f64 * terms as f64;
    normalized_bound(summing + front_error(Shape { pivots: states - 1, sources: 1, targets: 1 }), states)
}

/// An estimate of the relative error of each entry of `pi` in doubles. Roundings can add up along a way through the chain.
pub(super) fn estimate(plan: &Plan, depths: &[u32], pi: &[f64]) -> f64 {
    let resolved = pi.iter().zip(depths).filter(|&(&probability, _)| probability > NEGLIGIBLE);
    let (count, deepest) =
        resolved.fold((0, 0), |(count, deepest), (_, &depth)| (count + 1, deepest.max(depth as usize)));
    f64::EPSILON * (4.0 + deepest.max(count / plan.largest_front) as f64 / 2.0)
}

/// The jumps from `root` to each state. An unlikely jump is taken only when the likely ones lead nowhere new.
pub(super) fn depths(generator: &Generator, root: usize) -> Vec<u32> {
    const UNSEEN: u32 = u32::MAX;
    const DEFERRED: u32 = u32::MAX - 1;
    let mut depths = memory::filled(UNSEEN, generator.states());
    let (mut open, mut deferred) = (VecDeque::new(), VecDeque::from([(root as u32, 0)]));
    while let Some((start, depth)) = deferred.pop_front() {
        if depths[start as usize] >= DEFERRED {
            depths[start as usize] = depth;
            open.push_back(start);
        }
        while let Some(state) = open.pop_front() {
            let (depth, likely) = (depths[state as usize] + 1, LIKELY_JUMP * generator.exit_rates()[state as usize]);
            for (target, rate) in generator.entries(state as usize) {
                if depths[target] >= DEFERRED && rate >= likely {
                    depths[target] = depth;
                    open.push_back(target as u32);
                } else if depths[target] == UNSEEN {
                    depths[target] = DEFERRED;
                    deferred.push_back((target as u32, depth));
                }
            }
        }
    }
    depths
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unlikely_jump_is_no_short_cut() {
        let line_with_leaps = |leap: f64| {
            let rows = Generator::from_rows(100, |state, row| {
                row.push((state + 1).min(99), 1.0);
                row.push(state.saturating_sub(1), 1.0);
                row.push((state + 10).min(99), leap);
            });
            depths(&rows.unwrap(), 0)[90]
        };
        assert_eq!([1.0, 1e-6].map(line_with_leaps), [9, 90]);
    }
}
