//! Multilevel aggregation, for chains that mix slowly or nearly decompose.
//!
//! States are merged along their strongest transitions into ever smaller chains. A Gauss–Seidel sweep
//! each way smooths every level, elimination solves the last, and visiting each coarse level twice (a W-cycle)
//! keeps the iteration count growing only slowly with the chain.

mod aggregate;
mod cycle;

use mchain_core::{Generator, Result, Watch, memory};

pub(crate) use cycle::Cycle;

use crate::operator::triangles::Direction::{Down, Up};
use crate::operator::triangles::{Side, Triangles};
use crate::{direct, operator::vector};

/// A level this small is solved exactly.
const COARSEST_STATES: usize = 64;
const SMOOTHING_SWEEPS: usize = 4;
/// Weights are kept above this, so that a far tail is aggregated evenly and nothing underflows.
const LEAST_WEIGHT: f64 = 1e-150;

/// The chains of all levels. Both sides share it.
pub(crate) struct Hierarchy {
    levels: Vec<Level>,
    coarsest: Coarsest,
}

struct Level {
    triangles: Triangles,
    inverse_exit_rates: Vec<f64>,
    aggregates: Vec<u32>,
    /// Each state's share of its aggregate's probability.
    shares: Vec<f64>,
}

struct Coarsest {
    /// The mean time spent in each state before the busiest is reached, from each state, row by row.
    times: Vec<f64>,
    distribution: Vec<f64>,
}

impl Hierarchy {
    /// Builds the levels around `guess`, which need only be positive where it matters.
    pub(crate) fn new(generator: &Generator, guess: Vec<f64>, threads: usize, watch: &Watch) -> Result<Self> {
        let (mut levels, mut weights) = (Vec::new(), guess);
        let mut coarse: Option<Generator> = None;
        loop {
            let generator = coarse.as_ref().unwrap_or(generator);
            if generator.states() <= COARSEST_STATES {
                let (times, distribution) = direct::dense_sojourn_times(generator);
                return Ok(Self { levels, coarsest: Coarsest { times, distribution } });
            }
            watch.report(mchain_core::Progress::new("aggregating", 0, None, None))?;
            let smoothed = || {
                let triangles = Triangles::new(generator, threads);
                let inverse_exit_rates: Vec<f64> = generator.exit_rates().iter().map(|rate| rate.recip()).collect();
                smooth(&triangles, &inverse_exit_rates, &mut weights);
                (triangles, inverse_exit_rates)
            };
            let ((triangles, inverse_exit_rates), pairs) = rayon::join(smoothed, || aggregate::pair(generator));
            let merged = aggregate::merge(generator, pairs, &weights)?;
            let shares = weights
                .iter()
                .zip(&merged.aggregates)
                .map(|(weight, &aggregate)| weight / merged.weights[aggregate as usize])
                .collect();
            levels.push(Level { triangles, inverse_exit_rates, aggregates: merged.aggregates, shares });
            (coarse, weights) = (Some(merged.generator), merged.weights);
        }
    }

    /// The coarsest distribution, spread back over all states. It is positive, and right about the slow modes.
    pub(crate) fn guess(&self) -> Vec<f64> {
        let mut guess = self.levels.iter().rev().fold(self.coarsest.distribution.clone(), |coarse, level| {
            let mut fine = memory::reserved(level.shares.len());
            fine.extend(
                level
                    .aggregates
                    .iter()
                    .zip(&level.shares)
                    .map(|(&aggregate, share)| coarse[aggregate as usize] * share),
            );
            smooth(&level.triangles, &level.inverse_exit_rates, &mut fine);
            fine
        });
        let total = vector::total(&guess);
        vector::scale(&mut guess, 1.0 / total);
        guess
    }
}

/// Symmetric Gauss–Seidel on the balance equations, which keeps the weights positive.
fn smooth(triangles: &Triangles, inverse_exit_rates: &[f64], weights: &mut [f64]) {
    let (mut scratch, mut inflows) = (memory::zeros(weights.len()), memory::zeros(weights.len()));
    triangles.sweep((Side::Balance, Down), &mut scratch, &mut inflows, [weights], |sum, inflow, [weight]| {
        *inflow = sum;
        weight
    });
    let balanced =
        |sum: f64, earlier: f64, inverse: f64| ((sum + earlier) * inverse).clamp(LEAST_WEIGHT, 1.0 / LEAST_WEIGHT);
    for direction in [Up, Down].into_iter().cycle().take(SMOOTHING_SWEEPS) {
        // `weights` takes the inflow through the triangle just swept, which is the next sweep's known part.
        triangles.add_crossings(Side::Balance, &mut inflows, 1.0, weights);
        triangles.sweep(
            (Side::Balance, direction),
            &mut scratch,
            weights,
            [&inflows, inverse_exit_rates],
            |sum, inflow, [earlier, inverse]| {
                *inflow = sum;
                balanced(sum, earlier, inverse)
            },
        );
        vector::pass([weights, &mut inflows], [inverse_exit_rates], |_, [weight, inflow], [inverse]| {
            (*weight, *inflow) = (balanced(*weight, *inflow, inverse), *weight);
            []
        });
    }
    let total = vector::total(weights);
    weights.iter_mut().for_each(|weight| *weight = (*weight / total).max(LEAST_WEIGHT));
}
