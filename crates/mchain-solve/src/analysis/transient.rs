//! The states that a passage can go through.

use mchain_core::sum::Sum;
use mchain_core::{Generator, GeneratorInternals, sum};

/// What can become of a passage that is in a state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fate {
    /// The state is in the set.
    Arrived,
    /// The set can be reached from it.
    Underway,
    /// It cannot.
    Astray,
}

/// A start, and the states that it leads through on the way to a set.
pub(super) struct Transient<'a> {
    pub(super) generator: &'a Generator,
    /// The diagonal of P, in discrete time.
    pub(super) self_loops: Option<&'a [f64]>,
    pub(super) fates: Vec<Fate>,
    /// The states underway that the start reaches, ascending.
    pub(super) states: Vec<u32>,
    /// The probability of starting in each of them.
    pub(super) entrances: Vec<f64>,
    /// The probabilities of starting in the set, and where it cannot be reached.
    pub(super) arrived: f64,
    pub(super) astray: f64,
}

impl<'a> Transient<'a> {
    /// `start` holds a probability for each state.
    pub(super) fn new(generator: &'a Generator, self_loops: Option<&'a [f64]>, until: &[bool], start: &[f64]) -> Self {
        let fates = fates(generator, until);
        let is_underway = |state: usize| fates[state] == Fate::Underway;
        let first = (0..start.len()).filter(|&state| start[state] > 0.0 && is_underway(state));
        let reached = spread(start.len(), first, |state| {
            generator.row(state).0.iter().map(|&target| target as usize).filter(|&target| is_underway(target))
        });
        let states: Vec<u32> = (0..start.len() as u32).filter(|&state| reached[state as usize]).collect();
        let entrances = states.iter().map(|&state| start[state as usize]).collect();
        let share = |fate| sum::sum(start.iter().zip(&fates).filter(|pair| *pair.1 == fate).map(|pair| *pair.0));
        let (arrived, astray) = (share(Fate::Arrived), share(Fate::Astray));
        Self { generator, self_loops, fates, states, entrances, arrived, astray }
    }

    /// The probability of starting underway.
    pub(super) fn underway(&self) -> f64 {
        sum::sum(self.entrances.iter().copied())
    }

    /// The rate from the state at `place` to those of a `fate`.
    pub(super) fn rate_to(&self, place: usize, fate: Fate) -> f64 {
        let mut total = Sum::default();
        let entries = self.generator.entries(self.states[place] as usize);
        entries.filter(|&(target, _)| self.fates[target] == fate).for_each(|(_, rate)| total.add(rate));
        total.value()
    }

    /// Whether the set may never be reached.
    pub(super) fn may_stray(&self) -> bool {
        self.astray > 0.0 || (0..self.states.len()).any(|place| self.rate_to(place, Fate::Astray) > 0.0)
    }
}

pub(super) fn fates(generator: &Generator, until: &[bool]) -> Vec<Fate> {
    let leads_there = leading_to(generator, until, |state| until[state]);
    let fate = |state: usize| match (until[state], leads_there[state]) {
        (true, _) => Fate::Arrived,
        (_, true) => Fate::Underway,
        _ => Fate::Astray,
    };
    (0..until.len()).map(fate).collect()
}

/// The states from which a goal can be reached before the set `until` is.
pub(super) fn leading_to(generator: &Generator, until: &[bool], is_goal: impl Fn(usize) -> bool) -> Vec<bool> {
    let (starts, sources) = generator.sources();
    spread(until.len(), (0..until.len()).filter(|&state| is_goal(state)), |state| {
        sources[starts[state]..starts[state + 1]].iter().map(|&source| source as usize).filter(|&source| !until[source])
    })
}

/// Marks the `first` states and all that `next` leads to from them.
fn spread<I: Iterator<Item = usize>>(
    states: usize,
    first: impl Iterator<Item = usize>,
    next: impl Fn(usize) -> I,
) -> Vec<bool> {
    let (mut marked, mut pending) = (vec![false; states], Vec::from_iter(first));
    pending.iter().for_each(|&state| marked[state] = true);
    while let Some(state) = pending.pop() {
        pending.extend(next(state).filter(|&next| !std::mem::replace(&mut marked[next], true)));
    }
    marked
}
