//! Finding a likely state cheaply, by simulating the chain from a fixed seed.

use std::collections::HashMap;

use crate::{Generator, Model, Row, list_row};

/// The jumps of the first round. Each later round is twice as long as the one before.
const FIRST_ROUND: usize = 256;
/// The round after which [`visits`] trusts a walk that has settled.
const LONG_ROUND: usize = 1 << 16;
/// A walk over a model takes no longer than one over this many states, since it has no array to count its visits in.
const MOST_MODEL_STATES: usize = 1 << 23;
/// Longer rows are searched by halving.
const LONG_ROW: usize = 128;

/// Where a walk spent the last half of its run. These are guesses: a walk can linger in a metastable set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Visits {
    /// The state entered most often: one of large flow.
    pub most_visited: usize,
    /// The state held for longest: one of large probability.
    pub heaviest: usize,
}

/// Walks from `start` until the walk keeps to states that it has visited, or for a few jumps a state.
pub fn visits(generator: &Generator, start: usize) -> Visits {
    visits_after(generator, start, LONG_ROUND)
}

/// [`visits`], trusting no round shorter than `least_round`. A longer one follows a fainter drift.
pub fn visits_after(generator: &Generator, start: usize, least_round: usize) -> Visits {
    let states = generator.states();
    walk(Stored { generator, visits: vec![0; states], hubs: HashMap::new() }, start, states, least_round)
}

/// [`visits`] over rows that are computed as they are met. `start` leads to this many `states`.
pub fn visits_in_model(model: &dyn Model, start: usize, states: usize) -> Visits {
    let rows = Computed { model, visits: HashMap::new(), row: Row::default(), listed: (usize::MAX, Vec::new()) };
    walk(rows, start, states.min(MOST_MODEL_STATES), LONG_ROUND)
}

/// The rows of a chain, and a counter for each state.
trait CountedRows {
    fn exit_rate(&mut self, state: usize) -> f64;

    /// The target that takes the exit rate of `state` past the `share` of it that is given.
    fn jump(&mut self, state: usize, share: f64) -> usize;

    /// The lowest bit marks a state seen in an earlier round; the rest counts this round's visits.
    fn visits(&mut self, state: usize) -> &mut u32;
}

fn walk(mut rows: impl CountedRows, mut state: usize, states: usize, least_round: usize) -> Visits {
    let mut random = 0x9E37_79B9_7F4A_7C15_u64;
    let mut round = FIRST_ROUND.min(8 * states);
    loop {
        let (mut revisits, mut seen) = (0, Vec::new());
        for jumps in 0..round {
            if rows.exit_rate(state) == 0.0 {
                return Visits { most_visited: state, heaviest: state };
            }
            state = rows.jump(state, uniform(&mut random));
            let visits = rows.visits(state);
            revisits += usize::from(2 * jumps >= round && *visits & 1 == 1);
            if *visits < 2 {
                seen.push(state);
            }
            *visits = visits.saturating_add(2);
        }
        if round >= least_round.clamp(8 * states, 64 * states) || (round >= least_round && revisits > round / 256) {
            let mut found = Visits { most_visited: state, heaviest: state };
            let (mut most, mut longest) = (0, 0.0);
            for state in seen {
                let (visits, exit_rate) = (*rows.visits(state) / 2, rows.exit_rate(state));
                if visits > most {
                    (found.most_visited, most) = (state, visits);
                }
                if f64::from(visits) / exit_rate > longest {
                    (found.heaviest, longest) = (state, f64::from(visits) / exit_rate);
                }
            }
            return found;
        }
        seen.into_iter().for_each(|state| *rows.visits(state) = 1);
        round *= 2;
    }
}

/// Advances a linear congruential generator, and returns a number in [0, 1).
#[inline]
fn uniform(random: &mut u64) -> f64 {
    *random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
    (*random >> 11) as f64 / (1_u64 << 53) as f64
}

/// How many of `rates` in turn fit in `left`.
#[inline]
fn passed(rates: impl Iterator<Item = f64>, mut left: f64) -> usize {
    let fits = |rate| {
        left -= rate;
        usize::from(left >= 0.0)
    };
    rates.map(fits).sum()
}

struct Stored<'a> {
    generator: &'a Generator,
    visits: Vec<u32>,
    /// The running sums of each long row that the walk has met, so that a jump from it is a binary search.
    hubs: HashMap<usize, Vec<f64>>,
}

impl CountedRows for Stored<'_> {
    fn exit_rate(&mut self, state: usize) -> f64 {
        self.generator.exit_rates()[state]
    }

    fn jump(&mut self, state: usize, share: f64) -> usize {
        let ((targets, rates), left) = (self.generator.row(state), share * self.exit_rate(state));
        let but_last = rates[..rates.len() - 1].iter().copied();
        if rates.len() <= LONG_ROW {
            return targets[passed(but_last, left)] as usize;
        }
        let running_sum = |sum: &mut f64, rate| {
            *sum += rate;
            Some(*sum)
        };
        let sums = self.hubs.entry(state).or_insert_with(|| but_last.scan(0.0, running_sum).collect());
        targets[sums.partition_point(|&sum| sum <= left)] as usize
    }

    fn visits(&mut self, state: usize) -> &mut u32 {
        &mut self.visits[state]
    }
}

struct Computed<'a> {
    model: &'a dyn Model,
    visits: HashMap<usize, u32>,
    row: Row,
    /// The state whose row was computed last, and that row.
    listed: (usize, Vec<(usize, f64)>),
}

impl CountedRows for Computed<'_> {
    fn exit_rate(&mut self, state: usize) -> f64 {
        let Self { model, row, listed, .. } = self;
        if std::mem::replace(&mut listed.0, state) != state {
            // A row with a fault ends the walk. Whoever builds the row reports it.
            let entries = list_row(row, state, model.states(), |row| model.transitions(state, row));
            entries.unwrap_or_default().clone_into(&mut listed.1);
        }
        self.listed.1.iter().map(|&(_, rate)| rate).sum()
    }

    fn jump(&mut self, state: usize, share: f64) -> usize {
        let (left, entries) = (share * self.exit_rate(state), &self.listed.1);
        entries[passed(entries[..entries.len() - 1].iter().map(|&(_, rate)| rate), left)].0
    }

    fn visits(&mut self, state: usize) -> &mut u32 {
        self.visits.entry(state).or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_walk_follows_the_drift_to_the_far_end() {
        let states = 200_000;
        let climb = Generator::from_rows(states, |state, row| {
            row.push((state + 1).min(states - 1), 3.0);
            row.push(state.saturating_sub(1), 1.0);
        });
        assert_eq!(visits(&climb.unwrap(), 0).heaviest, states - 1);
    }
}
