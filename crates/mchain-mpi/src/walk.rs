//! Finding a state of large flow by simulating the model, which needs no matrix and no messages.

use std::collections::BTreeMap;

use mchain::internal::{Model, uniform};
use mchain::{Result, Row};

/// The jumps at the end of each round whose states are counted.
const WINDOW: usize = 1 << 15;
/// The round after which the walk ends, settled or not.
const LONGEST_ROUND: usize = 1 << 26;

/// The state that a walk from `start` enters most often once it keeps to ground that it has covered.
///
/// It is a guess, since a walk can linger in a lesser well, but it is the same guess on every rank.
pub fn busiest(model: &dyn Model, start: usize) -> Result<usize> {
    let states = model.states();
    let mut walker = Walker { model, state: start, row: Row::default(), random: 1 };
    let mut earlier = BTreeMap::new();
    let mut round = WINDOW.min(64 * states);
    loop {
        let mut visits = BTreeMap::new();
        for jumps_left in (0..round).rev() {
            if !walker.jump()? {
                return Ok(walker.state);
            }
            if jumps_left < WINDOW {
                *visits.entry(walker.state).or_insert(0) += 1;
            }
        }
        let revisits = visits.iter().filter(|(state, _)| earlier.contains_key(*state)).map(|(_, count)| count);
        if revisits.sum::<usize>() >= WINDOW / 32 || round >= LONGEST_ROUND.min(8 * states) {
            return Ok(visits.into_iter().max_by_key(|&(_, count)| count).map_or(start, |(state, _)| state));
        }
        (earlier, round) = (visits, 2 * round);
    }
}

struct Walker<'a> {
    model: &'a dyn Model,
    state: usize,
    row: Row,
    random: u64,
}

impl Walker<'_> {
    /// Moves on, and says whether there was anywhere to go.
    fn jump(&mut self) -> Result<bool> {
        let Self { model, state, .. } = *self;
        let entries = self.row.collect(state, model.states(), |row| model.transitions(state, row))?;
        let mut left = uniform(&mut self.random) * entries.iter().map(|&(_, rate)| rate).sum::<f64>();
        for &(target, rate) in entries {
            (self.state, left) = (target, left - rate);
            if left < 0.0 {
                break;
            }
        }
        Ok(!entries.is_empty())
    }
}
