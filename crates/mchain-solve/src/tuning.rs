//! Every constant that was chosen by measurement, with its reason. None of them can make an answer wrong.

use std::ops::Range;

use mchain_core::parallel;

// Sharing work

/// States that are ordered by wavefronts together. Their vectors fit in the second-level cache.
pub(crate) const STATES_PER_TILE: usize = 1 << 15;
/// The fewest states that repay a thread of their own in a sweep. Each block also weakens the factorisation.
const LEAST_BLOCK: usize = 1 << 14;
/// Rows within a block are addressed by 32-bit offsets.
const GREATEST_BLOCK: usize = 1 << 30;
/// Above this many states memory matters more than the time to fault it in again, so work space is not kept.
pub(crate) const MOST_KEPT_STATES: usize = 1 << 21;
/// Closed classes larger than this are solved one at a time, so that each has all threads and memory.
pub(crate) const LARGE_CLASS: usize = 5000;

/// Equal runs of states, one for each thread that is worth using. Each starts at a multiple of 8.
pub(crate) fn blocks_of(states: usize) -> Vec<Range<usize>> {
    let count = parallel::threads().min(states / LEAST_BLOCK).max(states.div_ceil(GREATEST_BLOCK));
    let size = states.div_ceil(count).next_multiple_of(8);
    (0..states).step_by(size).map(|first| first..states.min(first + size)).collect()
}

// Incomplete factorisation

/// A tile's rows are sorted by length if padding would take more than this. Sorting breaks up the runs of a lattice.
pub(crate) const MOST_PADDING: f64 = 1.15;
/// They are sorted in windows of so many states, which keeps what they read in the cache.
pub(crate) const SORTED_ROWS: usize = 1 << 11;
/// How far ahead of a sweep its columns are fetched. The processor's own guess ends with each page.
pub(crate) const PREFETCHED_COLUMNS: usize = 96;
/// The same for the slices of its vectors.
pub(crate) const PREFETCHED_SLICES: isize = 96;
/// How many transitions ahead of a scatter its targets are fetched.
pub(crate) const PREFETCHED_TARGETS: usize = 48;
/// How many columns are remembered, to be shared. So few stay in the cache.
pub(crate) const SHARED_COLUMNS: usize = 1 << 13;
/// The room that their table starts with. A larger one is moved without a copy.
pub(crate) const MOST_RESERVED_COLUMNS: usize = 1 << 20;
/// The share of jumps that turn, up to which a chain keeps its numbering. A random walk has about a fifth.
pub(crate) const MOST_TURNS: f64 = 0.3;
/// The share of those turns that may be left, if a new numbering is to repay its scattered reads.
pub(crate) const RENUMBERING_GAIN: f64 = 0.8;
/// Renumbered rows are copied so many at a time, which stay in the cache.
pub(crate) const STATES_PER_BATCH: usize = 1 << 9;
/// The least pivot, over its exit rate. Cancellation can eat a pivot whole, and any positive one will do.
pub(crate) const LEAST_PIVOT: f64 = 1e-8;
/// The bits of a pivot that are kept where it drops at least this share of its rate as fill.
pub(crate) const ROUGH_PIVOT: (u32, f64) = (6, 0.05);
/// The share of the dropped fill that is compensated where every jump can be undone. It halves the iterations there.
pub(crate) const COMPENSATION: f64 = 0.95;
/// It falls with this power of the share of such jumps, since it can double the iterations where flow circulates.
pub(crate) const COMPENSATION_POWER: i32 = 4;

// The initial guess

/// The jumps of the simulation that finds the first pin. Any fairly likely state will do.
pub(crate) const PIN_WALK: usize = 1 << 12;
/// A chain is first solved near its pin if that walk meets at most so many different states a jump.
pub(crate) const MOST_SPREAD: f64 = 0.01;
/// Smaller chains are solved whole at once.
pub(crate) const LEAST_TRUNCATED_STATES: usize = 100_000;
/// A truncated chain has this many times fewer states, so that little is lost if it is of no use.
pub(crate) const TRUNCATION: usize = 16;
/// The share of the flux that may leave a truncated chain. More takes longer to mend than a fresh start does.
pub(crate) const MOST_TRUNCATED_FLOW: f64 = 1e-12;
/// A caller's start is trusted as it is if its residual is at most this share of its flux.
pub(crate) const BALANCED_START: f64 = 1e-3;

// Krylov runs and their precision

/// The least cosine that BiCGStab's ω is computed from. Sleijpen and van der Vorst's 0.7 takes a twentieth more iterations.
pub(crate) const LEAST_COSINE: f64 = 0.4;
/// A run aims at this share of its target, since its own residual is not quite the true one.
pub(crate) const AIM: f64 = 0.6;
/// A run ends this far above the level of its rounding. Nearer to it, iterations gain less than a restart costs.
pub(crate) const ROUNDING_MARGIN: f64 = 10.0;
/// A residual is replaced this far above the level of its rounding. Any later, the search direction is spoiled.
pub(crate) const REPLACEMENT_MARGIN: f64 = 500.0;
/// It must first have fallen to this share, or an ill-conditioned chain would have it replaced at every step.
pub(crate) const REPLACEMENT_GAIN: f64 = 0.01;
/// A replacement costs four iterations, and a restart loses less than that after fewer than these.
pub(crate) const LEAST_BEFORE_REPLACEMENT: usize = 10;
/// Single precision is given up when rounding is this share of the first residual, in two runs in a row.
pub(crate) const MOST_ROUNDING: f64 = 1e-2;
/// The approach may miss its target by this factor, which its margin allows for.
pub(crate) const NEAR_ENOUGH_FOR_PROOF: f64 = 3.0;
/// A solve is repeated if the flux that its target was set by turns out this many times too high.
pub(crate) const MOST_OVERWEIGHT: f64 = 1e3;
/// A round on the tail may miss its target by this factor, since the vector will be refined again.
pub(crate) const NEAR_ENOUGH_FOR_TAIL: f64 = 30.0;
/// Below this many states the vectors fit in the cache, so single precision would gain nothing.
pub(crate) const LEAST_STATES_FOR_SINGLE: usize = 20_000;
/// The widest ratio of weights that leaves single precision room for corrections above and residuals below.
pub(crate) const RANGE_OF_SINGLE: f64 = 1e52;

// The proof

/// What a proof is likely to multiply the residual by: so many jumps, and so many of the pin's return times. The first
/// is for visits that come in bursts. Both are on the high side, since a polish costs far more than a margin does.
pub(crate) const JUMPS_TO_PIN: (f64, f64) = (5000.0, 40.0);
/// The iterations a digit under which the first of those is scaled down, and under which it is scaled no further.
pub(crate) const QUICK_PACE: (f64, f64) = (4.0, 0.8);
/// The least relative residual that the approach aims at, which plain doubles can still reach.
pub(crate) const LEAST_APPROACH: f64 = 1e-14;
/// The digits that the proof and the polish add to an approach, for judging its rate.
pub(crate) const DIGITS_AFTER_APPROACH: f64 = 4.0;
/// The share of the envelope by which Aw may miss it. A looser w is found sooner, and loosens the bound a little.
pub(crate) const SUPERSOLUTION_SLACK: f64 = 0.7;
/// The proof may take this many iterations, however few the solve itself is allowed.
pub(crate) const LEAST_PROOF_ITERATIONS: usize = 2000;
/// A flux under this many times the approach's residual is not known well enough to shape the envelope.
pub(crate) const NOISE: f64 = 10.0;
/// The floor is tapered if under this share of the states have a noticeable flux.
pub(crate) const CONCENTRATED: f64 = 0.1;
/// The floor's slope over the flux's. Near 1 it would sink under the iterate's noise.
pub(crate) const TAPER: f64 = 0.45;
/// The decades that a floor may span, so that single precision keeps its range.
pub(crate) const MOST_FLOOR_DECADES: f64 = 40.0;
/// The greatest share of the envelope that a polish aims at. Where the pin is left rarely the 1-norm would allow any
/// residual, but one that is not well under the flux proves nothing of the other states.
pub(crate) const MOST_RESIDUAL_SHARE: f64 = 1e-4;
/// Up to this factor, a smaller residual is a cheaper way to a small measure than a new envelope is.
pub(crate) const MOST_POLISH: f64 = 1e6;
/// What each round on the tail multiplies the floor by: a round's passes cost as much as ten iterations.
pub(crate) const TAIL_STEP: f64 = 1e-8;
/// The floor's flow may be this many times a measure's, since most of it drains without meeting that measure's states.
pub(crate) const TAIL_ALLOWANCE: f64 = 100.0;

// Multilevel

/// A chain this small is always factored exactly, and one up to the second size if its factors are small.
pub(crate) const COARSEST_STATES: (usize, usize) = (256, 8000);
/// The bytes of those factors that a cycle may read, for each transition of the finest grid.
pub(crate) const COARSEST_BYTES: f64 = 8.0;
/// Both limits on the coarsest grid grow by this factor with each of the first two hierarchies that fail.
pub(crate) const EFFORT_GROWTH: f64 = 16.0;
/// A transition is strong if it has at least this share of its row's greatest rate. At 0.3 cycles can double.
pub(crate) const STRONG: f64 = 0.7;
/// The least factor by which a grid is cheaper than the one before. It is visited twice as often.
pub(crate) const LEAST_COARSENING: f64 = 3.0;
/// The most rounds of pairing between two grids.
pub(crate) const MOST_PAIRINGS: usize = 4;
/// The sweeps that give weights their local shape. Boundary layers need them; a known flux needs only the second count.
pub(crate) const WEIGHT_SWEEPS: (usize, usize) = (18, 2);
/// A correction that is constant on aggregates falls short of a smooth error. Above 1.6, cycles on a drift diverge.
pub(crate) const OVER_CORRECTION: f64 = 1.35;
/// The grids are rebuilt when the range of the weights has grown by this factor.
pub(crate) const REBUILD_RANGE: f64 = 1e8;
/// How often the grids are rebuilt around a better guess before the method gives up.
pub(crate) const MOST_REBUILDS: usize = 4;

// Elimination

/// Chains this small are eliminated as one dense block.
pub(crate) const DENSE_STATES: usize = 24;
/// Multiply-adds that take well under a second in wide numbers.
pub(crate) const QUICK_WIDE_WORK: f64 = 1e8;
/// Multiply-adds a state up to which a chain is so thin that wide numbers cost little more than doubles.
pub(crate) const THIN_WORK: f64 = 4000.0;
/// Multiply-adds past which wide numbers would take many minutes.
pub(crate) const MOST_WIDE_WORK: f64 = 2e11;
/// The states that are tried as the last one before doubles are given up.
pub(crate) const MOST_ROOTS: usize = 4;
/// Work for each transition past which a dissection is so poor that minimum degree is worth its time.
pub(crate) const POOR_DISSECTION: f64 = 2e4;
/// Minimum degree orders fewer states than this so quickly that nothing else is tried.
pub(crate) const LANDMARK_STATES: usize = 20_000;

// Choosing a method. A price is what elimination may cost, over a Krylov solve that goes well.

/// Chains this small are always eliminated.
pub(crate) const ALWAYS_ELIMINATED: usize = 5000;
/// A cost, in nominal seconds, too small to be worth saving.
pub(crate) const NEGLIGIBLE_COST: f64 = 0.1;
/// Elimination is sure to work, which is worth a little.
pub(crate) const PRICE_PLAIN: f64 = 1.5;
/// Resolving a tail by iteration takes several solves more.
pub(crate) const PRICE_FOR_TAILS: f64 = 5.0;
/// What a multilevel solve costs on a chain that is thin enough for elimination to compete.
pub(crate) const PRICE_BEFORE_MULTILEVEL: f64 = 6.0;
/// What iterations may cost once they have proved slow.
pub(crate) const PRICE_BEFORE_SLOW_ITERATION: f64 = 500.0;
/// A chain no wider than this has a long tail or mixes slowly.
pub(crate) const THIN_WIDTH: usize = 64;
/// Levels of more states cost more to factor than a splitting can save.
pub(crate) const MOST_LEVEL_STATES: usize = 5000;

/// How much slowness is borne before another preconditioner is tried.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stagnation {
    /// The iterations before the rate is judged.
    pub(crate) trial: usize,
    /// The most iterations that may still seem to be needed. It is double at the end of the trial, and falls from there.
    pub(crate) allowance: f64,
}

impl Stagnation {
    pub(crate) const NEVER: Self = Self { trial: usize::MAX, allowance: f64::INFINITY };
    /// ILU that needs more than this costs more than building grids and cycling on them.
    pub(crate) const ILU: Self = Self { trial: 36, allowance: 330.0 };
    /// Grids that need more than this have missed the chain's slow modes.
    pub(crate) const MULTILEVEL: Self = Self { trial: 40, allowance: 250.0 };
    /// ILU that needs more than this costs more than factoring a chain's levels.
    pub(crate) const BEFORE_BLOCKS: Self = Self { trial: 100, allowance: 2000.0 };
    /// For a last attempt at something that is not the user's own choice.
    pub(crate) const LAST: Self = Self { trial: 300, allowance: 5000.0 };
}
