//! Cutting the states into subdomains, each of which one thread sweeps at a time.
//!
//! They follow from the chain alone, never from the threads, so a result is the same on any number of them.

use std::ops::Range;

use mchain_core::{Generator, parallel};
use mchain_split::{Coupling, Stages};

use super::simd::LANES;
use super::states::sample;

/// The vectors of so many states fit in the second-level cache, and a state's place among them fits in 16 bits.
pub(crate) const MOST_SUBDOMAIN_STATES: usize = 1 << 15;
/// Smaller subdomains take longer to hand to a thread than to sweep.
const LEAST_SUBDOMAIN_STATES: usize = 1 << 13;
/// The stages that a chain is given if it is large enough. Far-reaching couplings need them to keep their order.
const USUAL_DEPTH: usize = 8;
/// Below this a chain is solved in a fraction of a second, and more than two runs cost more iterations than they repay.
const LARGE_CHAIN: usize = 1 << 20;
/// The width that fills the memory's bandwidth on most machines.
const USUAL_WIDTH: usize = 16;
/// The share of near jumps above which subdomains stay large, so that their wavefronts fill the vectors.
const MOST_NEAR_JUMPS: f64 = 0.05;
/// The chain's own order loses no iterations, so it is kept if it has at least this width, and is at most this many
/// times narrower than the staircase.
const OWN_ORDER_GAIN: usize = 4;

/// Ranges of consecutive states, of one size but for the last, that are to be swept in so many stages.
///
/// On a banded chain they form *runs* of one subdomain for each stage, and the runs are swept side by side. Their
/// number is the *width*.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subdomains {
    pub(crate) states: usize,
    /// A multiple of [`LANES`].
    pub(crate) size: usize,
    pub(crate) depth: usize,
    /// 2⁶⁴ / `size`, rounded up, which spares a division for each transition.
    reciprocal: u64,
}

impl Subdomains {
    /// For a preconditioner. A sweep carries a correction across only one run, so each run adds iterations.
    pub(crate) fn of(states: usize) -> Self {
        Self::with_width(states, Self::width_for(states))
    }

    /// For a smoother, which loses little by its width since it need not carry anything far.
    pub(crate) fn for_smoother(states: usize) -> Self {
        let widest = 1 << (states / (2 * LEAST_SUBDOMAIN_STATES)).max(1).ilog2();
        Self::with_width(states, Self::width_for(states).max(widest.min(USUAL_WIDTH)))
    }

    /// A power of two, as most counts of threads are. On a large chain it grows as the square root of the states.
    fn width_for(states: usize) -> usize {
        match states {
            0..MOST_SUBDOMAIN_STATES => 1,
            MOST_SUBDOMAIN_STATES..LARGE_CHAIN => 2,
            _ => 1 << (states / LEAST_SUBDOMAIN_STATES).isqrt().ilog2(),
        }
    }

    fn with_width(states: usize, width: usize) -> Self {
        let run = states.div_ceil(width);
        let preferred = if width == 1 { 1 } else { (run / LEAST_SUBDOMAIN_STATES).clamp(2, USUAL_DEPTH) };
        let depth = preferred.max(run.div_ceil(MOST_SUBDOMAIN_STATES));
        Self::new(states, run.div_ceil(depth).next_multiple_of(LANES), depth)
    }

    fn new(states: usize, size: usize, depth: usize) -> Self {
        Self { states, size, depth, reciprocal: u64::MAX / size as u64 + 1 }
    }

    /// These in as many more stages as their least size allows, if the chain is large and few jumps would stay within one.
    ///
    /// That is so where every jump changes the level. Small subdomains then lie within a level, and share a stage. In
    /// a chain of two runs they would save fewer iterations than they cost.
    pub(super) fn fitted_to(self, generator: &Generator) -> Self {
        if self.states < LARGE_CHAIN {
            return self;
        }
        let (mut near, mut all) = (0, 0);
        for state in sample(self.states) {
            let targets = generator.row(state).0;
            near +=
                targets.iter().filter(|&&target| state.abs_diff(target as usize) < LEAST_SUBDOMAIN_STATES / 8).count();
            all += targets.len();
        }
        let parts = self.size / LEAST_SUBDOMAIN_STATES;
        if parts < 2 || near as f64 > MOST_NEAR_JUMPS * all as f64 {
            return self;
        }
        Self::new(self.states, self.size.div_ceil(parts).next_multiple_of(LANES), self.depth * parts)
    }

    /// The stages for these `couplings`: those of the chain's own order if that is wide enough, and else a staircase.
    pub(super) fn stages(self, couplings: &[Coupling]) -> Stages {
        let own = Stages::in_own_order(self.count(), couplings);
        let least_width = (self.count() / self.depth / OWN_ORDER_GAIN).max(OWN_ORDER_GAIN);
        if own.depth() * least_width <= self.count() {
            own
        } else {
            Stages::staircase(self.count(), couplings, self.depth)
        }
    }

    pub(crate) fn count(self) -> usize {
        self.states.div_ceil(self.size)
    }

    pub(crate) fn range(self, subdomain: usize) -> Range<usize> {
        subdomain * self.size..self.states.min((subdomain + 1) * self.size)
    }

    pub(crate) fn ranges(self) -> impl ExactSizeIterator<Item = Range<usize>> {
        parallel::ranges(0..self.states, self.size)
    }

    /// The subdomain of a `state`. Lemire, Kaser and Kurz, Software: Practice and Experience 49 (2019).
    #[inline(always)]
    pub(crate) fn containing(self, state: u32) -> usize {
        ((u128::from(state) * u128::from(self.reciprocal)) >> 64) as usize
    }

    /// Each run as one subdomain.
    #[cfg(feature = "gpu")]
    pub(super) fn as_runs(self) -> Self {
        Self::new(self.states, self.run_length(), 1)
    }

    /// The states of a run.
    pub(super) fn run_length(self) -> usize {
        self.size * self.depth
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn larger_chains_are_swept_by_more_threads() {
        for (states, width) in
            [(1, 1), (32_767, 1), (32_768, 2), (600_000, 2), (1_500_000, 8), (4_913_000, 16), (99_897_344, 64)]
        {
            let subdomains = Subdomains::of(states);
            assert!(
                subdomains.count() == width * subdomains.depth && subdomains.size <= MOST_SUBDOMAIN_STATES,
                "{subdomains:?}"
            );
            for (subdomain, range) in subdomains.ranges().enumerate() {
                assert_eq!(
                    [range.start, range.end - 1].map(|state| subdomains.containing(state as u32)),
                    [subdomain; 2]
                );
            }
        }
    }
}
