//! The restarted chain: a set of transient states, with every exit led back to the start.
//!
//! In its stationary distribution the flows through the exits are in the ratio of their probabilities, and the mean time
//! to leave is the set's probability over their sum. So every method, and every bound, serves for both.

use mchain_core::memory::Budget;
use mchain_core::{Generator, Result};

/// The chain on `states`, which ascend, followed by a few that stand for the outside.
///
/// `entrances` holds the probability of starting in each of `states`. The chain is irreducible if each can be reached
/// from the start and can reach an exit. Only the first outside state has rounded rates, which moves any
/// probability by a relative 2ε at most: a state's exits lead to different outside states, so that none are summed.
pub(crate) fn restarted(generator: &Generator, states: &[u32], entrances: &[f64], budget: Budget) -> Result<Generator> {
    let mut places = vec![u32::MAX; if states.len() > generator.states() / 64 { generator.states() } else { 0 }];
    if !places.is_empty() {
        (0..).zip(states).for_each(|(place, &state)| places[state as usize] = place);
    }
    let place_of = |state: usize| match places.get(state) {
        Some(&place) => (place != u32::MAX).then_some(place as usize),
        None => states.binary_search(&(state as u32)).ok(),
    };
    let exits =
        |&state: &u32| generator.entries(state as usize).filter(|&(target, _)| place_of(target).is_none()).count();
    let (inside, outside) = (states.len(), states.iter().map(exits).max().unwrap_or(0).max(1));
    // The outside is left as quickly as any state is, so it holds little probability.
    let fastest = states.iter().map(|&state| generator.exit_rates()[state as usize]).fold(0.0, f64::max);
    Generator::from_rows_within(inside + outside, budget, &|place, row| match states.get(place) {
        Some(&state) => {
            let mut next_outside = inside..;
            for (target, rate) in generator.entries(state as usize) {
                row.push(place_of(target).or_else(|| next_outside.next()).unwrap_or(inside), rate);
            }
        }
        None if place == inside => {
            entrances.iter().enumerate().for_each(|(place, share)| row.push(place, share * fastest))
        }
        None => row.push(inside, fastest),
    })
}
