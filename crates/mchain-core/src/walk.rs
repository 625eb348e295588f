//! Finding a likely state cheaply, by simulating the chain from a fixed seed.

use crate::Generator;

/// The jumps of the first round. Each later round is twice as long as the one before.
const FIRST_ROUND: usize = 256;
/// The round after which [`visits`] trusts a walk that has settled.
const LONG_ROUND: usize = 1 << 16;
/// Longer rows are searched by halving.
const LONG_ROW: usize = 128;

/// Where a walk spent the last half of its run. These are guesses: a walk can linger in a metastable set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Visits {
    /// The state entered most often: one of large flow.
    pub most_visited: usize,
    /// The state held for longest: one of large probability.
    pub heaviest: usize,
}

/// Walks from `start` until the walk keeps to ground that it has covered, or for a few jumps a state.
pub fn visits(generator: &Generator, start: usize) -> Visits {
    visits_after(generator, start, LONG_ROUND)
}

/// [`visits`], trusting no round shorter than `least_round`. A longer one follows a fainter drift.
pub fn visits_after(generator: &Generator, start: usize, least_round: usize) -> Visits {
    let states = generator.states();
    let exit_rates = generator.exit_rates();
    let mut visits = vec![0_u32; states];
    let mut state = start;
    let mut hubs = Hubs::default();
    let mut random = 0x9E37_79B9_7F4A_7C15_u64;
    let mut round = FIRST_ROUND.min(8 * states);
    loop {
        let mut found = Visits { most_visited: state, heaviest: state };
        let mut revisits = 0;
        let mut seen = Vec::new();
        let earlier = |visits: &[u32], state: usize| visits[state] & 1;
        for jumps in 0..round {
            if exit_rates[state] == 0.0 {
                return Visits { most_visited: state, heaviest: state };
            }
            state = jump(generator, &mut hubs, state, uniform(&mut random));
            revisits += usize::from(2 * jumps >= round && earlier(&visits, state) == 1);
            if visits[state] < 2 {
                seen.push(state);
            }
            // The lowest bit marks a state seen in an earlier round; the rest counts this round's visits.
            visits[state] = visits[state].saturating_add(2);
        }
        let time_in = |state: usize| f64::from(visits[state] / 2) / exit_rates[state];
        for &state in seen.iter().filter(|&&state| exit_rates[state] > 0.0) {
            if visits[state] / 2 > visits[found.most_visited] / 2 {
                found.most_visited = state;
            }
            if time_in(state) > time_in(found.heaviest) {
                found.heaviest = state;
            }
        }
        if round >= least_round.clamp(8 * states, 64 * states) || (round >= least_round && revisits > round / 256) {
            return found;
        }
        seen.iter().for_each(|&state| visits[state] = 1);
        round *= 2;
    }
}

/// Advances a linear congruential generator, and returns a number in [0, 1).
#[inline]
pub fn uniform(random: &mut u64) -> f64 {
    *random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
    (*random >> 11) as f64 / (1_u64 << 53) as f64
}

/// The running sums of each long row that the walk has met, so that a jump from it is a binary search.
type Hubs = std::collections::HashMap<usize, Vec<f64>>;

fn jump(generator: &Generator, hubs: &mut Hubs, state: usize, uniform: f64) -> usize {
    let (targets, rates) = generator.row(state);
    let mut left = uniform * generator.exit_rates()[state];
    if rates.len() > LONG_ROW {
        let running_sum = |sum: &mut f64, rate: &f64| {
            *sum += rate;
            Some(*sum)
        };
        let sums =
            hubs.entry(state).or_insert_with(|| rates[..rates.len() - 1].iter().scan(0.0, running_sum).collect());
        return targets[sums.partition_point(|&sum| sum <= left)] as usize;
    }
    let mut chosen = 0;
    for rate in &rates[..rates.len() - 1] {
        left -= rate;
        chosen += usize::from(left >= 0.0);
    }
    targets[chosen] as usize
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
