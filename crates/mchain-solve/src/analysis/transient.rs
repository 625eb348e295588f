//! The states that a passage can go through.

use mchain_core::sum::Sum;
use mchain_core::{Generator, sum};

/// Whether a passage that is in a state can reach its target.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reach {
    /// The state is in the set.
    Target,
    /// The set can be reached from it.
    Maybe,
    /// It cannot.
    Never,
}

/// A start, and the states that it leads through on the way to a set.
pub(super) struct Transient<'a> {
    pub(super) generator: &'a Generator,
    /// The diagonal of P, in discrete time.
    pub(super) self_loops: Option<&'a [f64]>,
    pub(super) reaches: Vec<Reach>,
    /// The maybe states that the start reaches, ascending.
    pub(super) states: Vec<u32>,
    /// The probability of starting in each of them.
    pub(super) entrances: Vec<f64>,
    /// The probabilities of starting in the set, and where it cannot be reached.
    pub(super) in_target: f64,
    pub(super) in_never: f64,
}

impl<'a> Transient<'a> {
    /// `start` holds a probability for each state.
    pub(super) fn new(generator: &'a Generator, self_loops: Option<&'a [f64]>, until: &[bool], start: &[f64]) -> Self {
        let reaches = reaches(generator, until);
        let is_maybe = |state: usize| reaches[state] == Reach::Maybe;
        let first = (0..start.len()).filter(|&state| start[state] > 0.0 && is_maybe(state));
        let reached = spread(start.len(), first, |state| {
            generator.row(state).0.iter().map(|&target| target as usize).filter(|&target| is_maybe(target))
        });
        let states: Vec<u32> = (0..start.len() as u32).filter(|&state| reached[state as usize]).collect();
        let entrances = states.iter().map(|&state| start[state as usize]).collect();
        let share = |reach| sum::sum(start.iter().zip(&reaches).filter(|pair| *pair.1 == reach).map(|pair| *pair.0));
        let (in_target, in_never) = (share(Reach::Target), share(Reach::Never));
        Self { generator, self_loops, reaches, states, entrances, in_target, in_never }
    }

    /// The probability of starting in a maybe state.
    pub(super) fn in_maybe(&self) -> f64 {
        sum::sum(self.entrances.iter().copied())
    }

    /// The rate from the state at `place` to those of a `reach`.
    pub(super) fn rate_to(&self, place: usize, reach: Reach) -> f64 {
        let mut total = Sum::default();
        let entries = self.generator.entries(self.states[place] as usize);
        entries.filter(|&(target, _)| self.reaches[target] == reach).for_each(|(_, rate)| total.add(rate));
        total.value()
    }

    /// Whether the set may never be reached.
    pub(super) fn may_miss(&self) -> bool {
        self.in_never > 0.0 || (0..self.states.len()).any(|place| self.rate_to(place, Reach::Never) > 0.0)
    }
}

pub(super) fn reaches(generator: &Generator, until: &[bool]) -> Vec<Reach> {
    let leads_there = leading_to(generator, until, |state| until[state]);
    let reach = |state: usize| match (until[state], leads_there[state]) {
        (true, _) => Reach::Target,
        (_, true) => Reach::Maybe,
        _ => Reach::Never,
    };
    (0..until.len()).map(reach).collect()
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
