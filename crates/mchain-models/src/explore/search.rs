//! Breadth-first search for the states that can be reached, and the rates between them.

use std::hash::{BuildHasher, Hash};

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use mchain_core::memory::Budget;
use mchain_core::{Error, Generator, Levels, Result, check_state_count, text};

/// Transitions found between two looks at the memory taken.
const TRANSITIONS_PER_CHECK: usize = 1024;

/// States found between two looks at the memory that the system has left.
const STATES_PER_POLL: usize = 1 << 18;

/// Takes the transitions out of one state. See [`Explorer`](crate::Explorer).
pub struct Jumps<S> {
    hasher: DefaultHashBuilder,
    /// Indices into `states`, so that each state is stored once.
    seen: HashTable<u32>,
    states: Vec<S>,
    targets: Vec<u32>,
    rates: Vec<f64>,
    bad_rate: Option<f64>,
}

impl<S: Hash + Eq> Jumps<S> {
    /// Adds a transition to `next`. Repeats add up; a zero rate or a self-loop has no effect.
    ///
    /// A rate that is negative or not finite makes the exploration fail.
    #[inline]
    pub fn push(&mut self, next: S, rate: f64) {
        if rate > 0.0 && rate.is_finite() {
            let target = self.number(next);
            self.targets.push(target);
            self.rates.push(rate);
        } else if rate != 0.0 {
            self.bad_rate.get_or_insert(rate);
        }
    }

    #[inline]
    fn number(&mut self, state: S) -> u32 {
        let Self { hasher, seen, states, .. } = self;
        let is_it = |&known: &u32| states[known as usize] == state;
        match seen.entry(hasher.hash_one(&state), is_it, |&known| hasher.hash_one(&states[known as usize])) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                let number = *entry.insert(states.len() as u32).get();
                states.push(state);
                number
            }
        }
    }
}

/// What a search explores.
pub(crate) trait Space {
    type State: Hash + Eq + Clone;

    fn jumps(&mut self, state: &Self::State, jumps: &mut Jumps<Self::State>) -> Result<()>;

    /// The state as a message names it, given its place in the order of discovery.
    fn describe(&self, state: &Self::State, found: usize) -> String;

    /// The memory that one state comes to take, with whatever is derived from it.
    fn bytes_per_state(&self) -> usize;
}

/// The states in the order of discovery, and their transitions as they were listed.
pub(crate) struct Reached<S> {
    pub states: Vec<S>,
    starts: Vec<usize>,
    targets: Vec<u32>,
    rates: Vec<f64>,
}

pub(crate) fn search<X: Space>(space: &mut X, start: X::State, budget: Budget) -> Result<Reached<X::State>> {
    let mut jumps = Jumps {
        hasher: DefaultHashBuilder::default(),
        seen: HashTable::new(),
        states: Vec::new(),
        targets: Vec::new(),
        rates: Vec::new(),
        bad_rate: None,
    };
    jumps.number(start);
    let mut gauge =
        Gauge { budget, bytes_per_state: space.bytes_per_state(), next_check: 0, next_poll: STATES_PER_POLL };
    let mut starts = vec![0];
    while let Some(state) = jumps.states.get(starts.len() - 1).cloned() {
        space.jumps(&state, &mut jumps)?;
        if let Some(rate) = jumps.bad_rate {
            let state = space.describe(&state, starts.len() - 1);
            return Err(Error::input(format!("a transition out of {state} has rate {rate:?}"))
                .with_help("rates are finite and not negative"));
        }
        starts.push(jumps.targets.len());
        gauge.check(jumps.states.len(), jumps.targets.len())?;
    }
    Ok(Reached { states: jumps.states, starts, targets: jumps.targets, rates: jumps.rates })
}

/// Stops a search before it outgrows memory.
struct Gauge {
    budget: Budget,
    bytes_per_state: usize,
    next_check: usize,
    next_poll: usize,
}

impl Gauge {
    #[inline]
    fn check(&mut self, states: usize, transitions: usize) -> Result<()> {
        if transitions < self.next_check {
            return Ok(());
        }
        self.next_check = transitions + TRANSITIONS_PER_CHECK;
        check_state_count(states as f64)?;
        // The transitions are held twice while they are put in order, and a growing list may have as much again spare.
        let generator = Generator::bytes_for(states as f64, transitions as f64);
        let needed = 3.0 * generator + 2.0 * (states * self.bytes_per_state) as f64;
        let so_far = || format!("the state space, with {} states found so far,", text::count(states));
        self.budget.require(needed, so_far)?;
        if states >= self.next_poll {
            // What a state owns on the heap cannot be counted, but it shows in what is left.
            self.next_poll = states + STATES_PER_POLL;
            Budget::new(None).require(generator, so_far)?;
        }
        Ok(())
    }
}

impl<S> Reached<S> {
    /// The generator whose state k is `states[order[k]]`, and the index that the start has in it.
    pub(crate) fn generator(&self, order: &[u32], budget: Budget) -> Result<(Generator, usize)> {
        let Self { starts, targets, rates, .. } = self;
        let mut places = vec![0; order.len()];
        for (place, &found) in (0_u32..).zip(order) {
            places[found as usize] = place;
        }
        let generator = Generator::from_rows_within(order.len(), budget, &|state, row| {
            let found = order[state] as usize;
            for entry in starts[found]..starts[found + 1] {
                row.push(places[targets[entry] as usize] as usize, rates[entry]);
            }
        })?;
        Ok((generator, places[0] as usize))
    }
}

/// One level for each run of `states` that have the same `level`.
pub(crate) fn levels_by<S>(states: &[S], level: impl Fn(&S) -> i64) -> Result<Levels> {
    Levels::from_sizes(states.chunk_by(|left, right| level(left) == level(right)).map(<[S]>::len))
}
