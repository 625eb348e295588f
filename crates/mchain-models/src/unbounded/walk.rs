//! A chain far from level 0: a finite process of phases, whose moves shift the level.

use mchain_core::memory::Budget;
use mchain_core::sum::sum;
use mchain_core::unbounded::Move;
use mchain_core::{Cause, Chain, Error, Generator, Result, text};

use super::band::Band;

/// A drift below this share of the traffic between levels is taken for rounding, and so for zero.
pub(super) const ZERO_DRIFT: f64 = 1e-12;

/// The least and the greatest rates of decay that are told apart, for steps of one level.
const LEAST_DECAY: f64 = 1e-16;
const GREATEST_DECAY: f64 = 300.0;

/// The factor within which a rate of decay is found.
const DECAY_PRECISION: f64 = 1.002;

/// The moves out of each phase, the same at every level.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Walk {
    moves: Vec<Vec<Move>>,
}

/// The long-run rates at which a closed class of phases climbs and descends, in levels per unit time.
#[derive(Clone, Copy)]
pub(crate) struct Drift {
    up: f64,
    down: f64,
}

/// How much a function of the level and the phase falls on average: the sum of these two.
#[derive(Clone, Copy)]
pub(super) struct Fall {
    pub per_time: f64,
    pub per_move: f64,
}

impl Drift {
    pub(crate) fn is_downward(self) -> bool {
        self.down - self.up > ZERO_DRIFT * self.down
    }

    /// The refusal of a model in which `what` has this drift.
    pub(crate) fn unstable(self, what: &str) -> Error {
        let drift = if self.up - self.down > ZERO_DRIFT * self.down { self.up - self.down } else { 0.0 };
        let [drift, up, down] = [drift, self.up, self.down].map(text::number);
        let error = Cause::Unstable.error(format!(
            "the model is unstable: {what} has a drift of {drift} per unit time (up {up}, down {down}), and a \
             stationary distribution needs a drift below 0"
        ));
        // This test is exact, so the fault is in the input and not in how far a solver got.
        Error::Input(error.diagnostic().clone())
    }
}

impl Walk {
    /// A walk whose moves `list` adds, phase by phase.
    pub(crate) fn new(phases: usize, list: impl Fn(usize, &mut Vec<Move>)) -> Self {
        let moves_of = |phase| {
            let mut moves = Vec::new();
            list(phase, &mut moves);
            moves.retain(|next| next.rate > 0.0);
            moves
        };
        Self { moves: (0..phases).map(moves_of).collect() }
    }

    pub(crate) fn phases(&self) -> usize {
        self.moves.len()
    }

    pub(super) fn moves(&self) -> &[Vec<Move>] {
        &self.moves
    }

    /// The multiply-adds of one elimination on the phases.
    pub(super) fn work(&self) -> f64 {
        let (below, above) = Band::widths(&self.moves);
        self.phases() as f64 * (below + 1) as f64 * (above + 1) as f64
    }

    /// h, which is 0 in the phases that are `fixed`, such that level + h(phase) has this `fall` in the others.
    pub(super) fn offsets(&self, fixed: &[bool], fall: Fall, budget: Budget) -> Result<Vec<f64>> {
        let climb = |moves: &Vec<Move>| {
            sum(moves.iter().map(|next| next.rate * (next.step as f64 + fall.per_move))) + fall.per_time
        };
        let sources = self.moves.iter().zip(fixed).map(|(moves, &is_fixed)| if is_fixed { 0.0 } else { climb(moves) });
        self.accumulated(sources.collect(), fixed, budget)
    }

    /// How much the `sources` add up to over time from each phase, until the walk is in one that `stops` it.
    pub(crate) fn accumulated(&self, sources: Vec<f64>, stops: &[bool], budget: Budget) -> Result<Vec<f64>> {
        Ok(Band::tilted(&self.moves, 0.0, budget)?.accumulated(sources, stops))
    }

    pub(crate) fn longest_rise(&self) -> usize {
        self.moves.iter().flatten().map(|next| next.step.max(0) as usize).max().unwrap_or(0)
    }

    /// The same walk, but that each phase that is not `kept` only steps down.
    pub(crate) fn confined_to(&self, kept: &[bool]) -> Self {
        Self::new(self.phases(), |phase, moves| match kept[phase] {
            true => moves.extend(&self.moves[phase]),
            false => moves.push(Move { to: phase, step: -1, rate: 1.0 }),
        })
    }

    /// Marks `starts` and every phase that they lead to, and returns those newly marked in ascending order.
    pub(crate) fn spread(&self, starts: impl IntoIterator<Item = usize>, marked: &mut [bool]) -> Vec<usize> {
        let (mut pending, mut found): (Vec<_>, _) = (starts.into_iter().collect(), Vec::new());
        while let Some(phase) = pending.pop() {
            if !std::mem::replace(&mut marked[phase], true) {
                found.push(phase);
                pending.extend(self.moves[phase].iter().map(|next| next.to));
            }
        }
        found.sort_unstable();
        found
    }

    /// The walk on the phases that `starts` lead to, numbered afresh in the same order.
    pub(crate) fn reached_from(&self, starts: impl IntoIterator<Item = usize>) -> Self {
        self.within(&self.spread(starts, &mut vec![false; self.phases()]))
    }

    /// The walk on `phases`, which are ascending and lead to no others.
    pub(crate) fn within(&self, phases: &[usize]) -> Self {
        let renumbered = |next: &Move| Move { to: phases.partition_point(|&phase| phase < next.to), ..*next };
        Self::new(phases.len(), |index, moves| moves.extend(self.moves[phases[index]].iter().map(renumbered)))
    }

    /// Each closed class of phases, with its drift.
    pub(crate) fn drifts(&self, budget: Budget) -> Result<Vec<(Vec<usize>, Drift)>> {
        let generator = Generator::from_rows_within(self.phases(), budget, &|phase, row| {
            self.moves[phase].iter().for_each(|next| row.push(next.to, next.rate));
        })?;
        let with_drift = |class: &[u32]| {
            let class: Vec<_> = class.iter().map(|&phase| phase as usize).collect();
            let drift = self.within(&class).drift(budget)?;
            Ok((class, drift))
        };
        Chain::new(generator).classes().closed().map(with_drift).collect()
    }

    /// The drift of a walk whose phases all communicate.
    fn drift(&self, budget: Budget) -> Result<Drift> {
        let shares = Band::tilted(&self.moves, 0.0, budget)?.stationary();
        let speed = |direction: i64| {
            let of_phase =
                |moves: &[Move]| sum(moves.iter().map(|next| (direction * next.step).max(0) as f64 * next.rate));
            sum(shares.iter().zip(&self.moves).map(|(share, moves)| share * of_phase(moves)))
        };
        let drift = Drift { up: speed(1), down: speed(-1) };
        if drift.up.is_finite() && drift.down.is_finite() {
            return Ok(drift);
        }
        Err(Cause::Unresolved
            .error("the rates span too wide a range for the test of stability")
            .with_help("write a number in place of \"unbounded\""))
    }

    /// Whether the chance of climbing n levels falls at least as fast as exp(−n / `length`).
    ///
    /// It does if Σₖ Aₖ exp(k / `length`), where Aₖ holds the moves of k levels, has only decaying modes. That
    /// sees a phase of overload however rare it is, which the mean drift does not.
    pub(crate) fn falls_within(&self, length: f64, budget: Budget) -> Result<bool> {
        Ok(self.longest_rise() == 0 || Band::tilted(&self.moves, length.recip(), budget)?.decays())
    }

    /// A little more than the levels over which the tail falls by a factor of e, and at least the longest rise.
    pub(crate) fn tail_length(&self, budget: Budget) -> Result<f64> {
        let shortest = self.longest_rise().max(1) as f64;
        // The upper end is past any cut that can be built.
        self.least_length(shortest, shortest * u32::MAX as f64, 1.1, budget)
    }

    /// A little less than the θ with which the tail falls like exp(−θ × level).
    pub(super) fn decay(&self, budget: Budget) -> Result<f64> {
        let shortest = self.longest_rise().max(1) as f64 / GREATEST_DECAY;
        Ok(self.least_length(shortest, LEAST_DECAY.recip(), DECAY_PRECISION, budget)?.recip())
    }

    /// The least length from `short` to `long` that the tail falls within, by bisection on the logarithm.
    fn least_length(&self, mut short: f64, mut long: f64, precision: f64, budget: Budget) -> Result<f64> {
        while long > precision * short {
            let middle = (short * long).sqrt();
            if self.falls_within(middle, budget)? { long = middle } else { short = middle }
        }
        Ok(long)
    }

    /// The greatest common divisor of the levels that a cycle of phases can gain, where all phases communicate.
    pub(crate) fn period(&self) -> u64 {
        let mut heights = vec![None; self.phases()];
        heights[0] = Some(0_i64);
        let (mut pending, mut period) = (vec![(0, 0_i64)], 0);
        while let Some((phase, height)) = pending.pop() {
            for next in &self.moves[phase] {
                let arrival = height.saturating_add(next.step);
                let first = *heights[next.to].get_or_insert_with(|| {
                    pending.push((next.to, arrival));
                    arrival
                });
                period = num_integer::gcd(period, arrival.abs_diff(first));
            }
        }
        period
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn walk(phases: usize, moves: &[(usize, usize, i64, f64)]) -> Walk {
        Walk::new(phases, |phase, list| {
            list.extend(moves.iter().filter(|next| next.0 == phase).map(|&(_, to, step, rate)| Move {
                to,
                step,
                rate,
            }));
        })
    }

    #[test]
    fn the_tail_of_a_single_server_queue_falls_by_its_load() {
        for load in [0.5, 0.9, 0.999, 0.999_999_f64] {
            let length = walk(1, &[(0, 0, 1, load), (0, 0, -1, 1.0)]).tail_length(Budget::new(None)).unwrap();
            assert!((1.0..=1.1).contains(&(length * -load.ln())), "{load}: {length}");
        }
    }

    #[test]
    fn a_rare_long_overload_sets_the_tail() {
        // Phase 1 climbs at rate 1 for a million units of time, so it gains a geometric million levels.
        let moves = [(0, 0, -1, 1.0), (0, 1, 0, 1e-20), (1, 1, 1, 1.0), (1, 0, 0, 1e-6)];
        let length = walk(2, &moves).tail_length(Budget::new(None)).unwrap();
        assert!((1e6..=1.1e6).contains(&length), "{length}");
    }

    #[test]
    fn the_drift_survives_shares_beyond_the_range_of_a_double() {
        for (rightward, heaviest) in [(1e3, 399), (1e-3, 0)] {
            let mut moves: Vec<_> = (0..399).flat_map(|k| [(k, k + 1, 0, rightward), (k + 1, k, 0, 1.0)]).collect();
            moves.push((heaviest, heaviest, 2, 1.0));
            let drift = walk(400, &moves).drift(Budget::new(None)).unwrap();
            assert!((drift.up - 2.0 * 0.999).abs() < 1e-13, "{}", drift.up);
        }
    }
}
