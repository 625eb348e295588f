//! Every constant that was chosen by measurement, with its reason. None of them can make an answer wrong.

use std::ops::Range;

pub(crate) fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|value| value.parse().ok()).unwrap_or(default)
}

// Sharing work

/// States that one task takes in a plain pass. It is fixed, so that sums do not depend on the threads.
pub(crate) const STATES_PER_TASK: usize = 1 << 14;
/// States that are ordered by wavefronts together. Their vectors fit in the second-level cache.
pub(crate) const STATES_PER_TILE: usize = 1 << 15;
/// The fewest states that repay a thread of their own in a sweep. Each block also weakens the factorisation.
const LEAST_BLOCK: usize = 1 << 14;
/// Rows within a block are addressed by 32-bit offsets.
const GREATEST_BLOCK: usize = 1 << 30;

/// Equal runs of states, one for each thread that is worth using. Each starts at a multiple of 8.
pub(crate) fn blocks_of(states: usize) -> Vec<Range<usize>> {
    let count = rayon::current_num_threads().min(states / knob("LB", LEAST_BLOCK as f64) as usize).max(states.div_ceil(GREATEST_BLOCK));
    let size = states.div_ceil(count).next_multiple_of(8);
    (0..states).step_by(size).map(|first| first..states.min(first + size)).collect()
}

/// Above this many states memory matters more than the time to fault it in again, so work space is not kept.
pub(crate) const MOST_KEPT_STATES: usize = 1 << 21;

// Incomplete factorisation

/// How many columns are remembered, to be shared. So few stay in the cache.
pub(crate) const SHARED_COLUMNS: usize = 1 << 13;
/// The least pivot, over its exit rate. Cancellation can eat a pivot whole, and any positive one will do.
pub(crate) const LEAST_PIVOT: f64 = 1e-8;
/// The jumps of the simulation that finds the first pin. Any fairly likely state will do.
pub(crate) const PIN_WALK: usize = 1 << 12;

// The initial guess

/// Smaller chains are solved whole at once.
pub(crate) const LEAST_TRUNCATED_STATES: usize = 100_000;
/// A truncated chain has this many times fewer states, so that little is lost if it is of no use.
pub(crate) const TRUNCATION: usize = 16;
/// The share of the flux that may leave a truncated chain whose distribution is still a better start than none.
pub(crate) const MOST_TRUNCATED_FLOW: f64 = 1e-4;

// BiCGStab

/// The least cosine that ω is computed from, as its authors advise.
pub(crate) const LEAST_COSINE: f64 = 0.7;

// Precision

/// Below this many states the vectors fit in the cache, so single precision would gain nothing.
pub(crate) const LEAST_STATES_FOR_SINGLE: usize = 20_000;
/// The widest ratio of weights that leaves single precision room for corrections above and residuals below.
pub(crate) const RANGE_OF_SINGLE: f64 = 1e52;

// Multilevel

/// A chain this small is factored exactly.
pub(crate) const COARSEST_STATES: usize = 256;
/// A transition is strong if it has at least this share of its row's greatest rate.
pub(crate) const STRONG: f64 = 0.3;
/// The most rounds of pairing between two grids.
pub(crate) const MOST_PAIRINGS: usize = 4;
/// How often the grids are rebuilt around a better guess before the method gives up.
pub(crate) const MOST_REBUILDS: usize = 4;

// Choosing a method. A price is what elimination may cost, over a Krylov solve that goes well.

/// Chains this small are always eliminated.
pub(crate) const ALWAYS_ELIMINATED: usize = 5000;
/// A cost, in nominal seconds, too small to be worth saving.
pub(crate) const NEGLIGIBLE_COST: f64 = 0.1;
/// Elimination is sure to work, which is worth a little.
pub(crate) const PRICE_PLAIN: f64 = 1.5;
/// Resolving a tail by iteration takes several solves more.
pub(crate) const PRICE_FOR_TAILS: f64 = 5.0;
/// Levels of more states cost more to factor than a splitting can save.
pub(crate) const MOST_LEVEL_STATES: usize = 5000;
/// A chain no wider than this has a long tail or mixes slowly.
pub(crate) const THIN_WIDTH: usize = 64;
/// What a multilevel solve costs on a chain that is thin enough for elimination to compete.
pub(crate) const PRICE_BEFORE_MULTILEVEL: f64 = 6.0;
/// What iterations may cost once they have proved slow.
pub(crate) const PRICE_BEFORE_SLOW_ITERATION: f64 = 500.0;
