//! The states that a passage can go through.

use std::borrow::Cow;

use mchain_core::passages::Endpoints;
use mchain_core::sum::sum;
use mchain_core::{Chain, Generator, Result};

use super::start::Start;
use crate::context::Context;

/// What a state is to a passage. The first three end it, or as good as do, and index the arrays over [`ENDINGS`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reach {
    /// The state is in the target.
    Target,
    /// The passage fails there.
    Failure,
    /// It can do neither from there.
    Never,
    /// It can end from there.
    Maybe,
}

pub(super) const ENDINGS: [Reach; 3] = [Reach::Target, Reach::Failure, Reach::Never];

/// A start, and the states that it leads through until the passage ends.
pub(super) struct Transient<'a> {
    /// The transitions meanwhile. Giving up is one to a further state.
    pub(super) generator: Cow<'a, Generator>,
    /// The diagonal of P, in discrete time.
    pub(super) self_loops: Option<Cow<'a, [f64]>>,
    pub(super) reaches: Vec<Reach>,
    /// The maybe states that the start reaches, ascending.
    pub(super) states: Vec<u32>,
    /// The probability of starting in each of them.
    pub(super) entrances: Vec<f64>,
    /// The probability of starting with each of the [`ENDINGS`].
    pub(super) ended: [f64; 3],
}

impl<'a> Transient<'a> {
    /// Unless it `times_failures`, only success is of interest, and a state that cannot lead to it counts as [`Reach::Never`].
    pub(super) fn new(
        chain: &'a Chain,
        endpoints: &'a Endpoints,
        start: &Start,
        times_failures: bool,
        context: &Context,
    ) -> Result<Self> {
        let (generator, self_loops) = (transitions(chain, endpoints, context)?, self_loops(chain, endpoints));
        let failure = if times_failures { Reach::Failure } else { Reach::Never };
        let ending = |state: usize| match endpoints.until.get(state) {
            Some(true) => Some(Reach::Target),
            Some(false) => endpoints.unless.as_ref().is_some_and(|unless| unless[state]).then_some(failure),
            None => Some(failure),
        };
        let reaches = reaches(&generator, ending);
        let (shares, is_maybe) = (&start.shares.values, |state: usize| reaches[state] == Reach::Maybe);
        let first = (0..shares.len()).filter(|&state| shares[state] > 0.0 && is_maybe(state));
        let reached = spread(reaches.len(), first, |state| {
            generator.row(state).0.iter().map(|&target| target as usize).filter(|&target| is_maybe(target))
        });
        let states: Vec<u32> = (0..shares.len() as u32).filter(|&state| reached[state as usize]).collect();
        let entrances = states.iter().map(|&state| shares[state as usize]).collect();
        let mut ended =
            ENDINGS.map(|reach| sum(shares.iter().zip(&reaches).filter(|pair| *pair.1 == reach).map(|pair| *pair.0)));
        ended[failure as usize] += start.failed;
        Ok(Self { generator, self_loops, reaches, states, entrances, ended })
    }

    /// The rate from the state at `place` to those of a `reach`.
    pub(super) fn rate_to(&self, place: usize, reach: Reach) -> f64 {
        let entries = self.generator.entries(self.states[place] as usize);
        sum(entries.filter(|&(target, _)| self.reaches[target] == reach).map(|(_, rate)| rate))
    }

    /// Whether the passage can come to a state of this `reach`.
    pub(super) fn may_end(&self, reach: Reach) -> bool {
        self.ended[reach as usize] > 0.0 || (0..self.states.len()).any(|place| self.rate_to(place, reach) > 0.0)
    }

    /// The place of each maybe state in [`Transient::states`], and for any other state the number of places plus its ending.
    pub(super) fn places(&self) -> Vec<u32> {
        let mut places: Vec<_> = self.reaches.iter().map(|&reach| self.states.len() as u32 + reach as u32).collect();
        (0..).zip(&self.states).for_each(|(place, &state)| places[state as usize] = place);
        places
    }
}

fn transitions<'a>(chain: &'a Chain, endpoints: &'a Endpoints, context: &Context) -> Result<Cow<'a, Generator>> {
    let generator = endpoints.generator.as_ref().unwrap_or(chain.generator());
    let Some(giving_up) = &endpoints.unless_rates else { return Ok(Cow::Borrowed(generator)) };
    let with_exit = Generator::from_rows_within(chain.states() + 1, context.budget, &|state, row| {
        if let Some(&rate) = giving_up.get(state) {
            generator.entries(state).for_each(|(target, rate)| row.push(target, rate));
            row.push(giving_up.len(), rate);
        }
    });
    with_exit.map(Cow::Owned)
}

/// In discrete time, a transition that is switched off adds to the chance of staying.
fn self_loops<'a>(chain: &'a Chain, endpoints: &Endpoints) -> Option<Cow<'a, [f64]>> {
    let own = chain.self_loops()?;
    let Some(remaining) = &endpoints.generator else { return Some(Cow::Borrowed(own)) };
    let switched_off = |state: usize| {
        sum(chain.generator().row(state).1.iter().copied().chain(remaining.row(state).1.iter().map(|chance| -chance)))
    };
    Some(own.iter().enumerate().map(|(state, stays)| stays + switched_off(state).max(0.0)).collect())
}

/// What each state is to a passage that stops in the states which have an `ending`.
pub(super) fn reaches(generator: &Generator, ending: impl Fn(usize) -> Option<Reach>) -> Vec<Reach> {
    let stops: Vec<_> = (0..generator.states()).map(|state| ending(state).is_some()).collect();
    let can_end = leading_to(generator, &stops, |state| ending(state).is_some_and(|reach| reach != Reach::Never));
    let reach = |state: usize| ending(state).unwrap_or(if can_end[state] { Reach::Maybe } else { Reach::Never });
    (0..stops.len()).map(reach).collect()
}

/// The states from which a goal can be reached without passing through one that `stops` the chain.
pub(super) fn leading_to(generator: &Generator, stops: &[bool], is_goal: impl Fn(usize) -> bool) -> Vec<bool> {
    let (starts, sources) = generator.sources();
    spread(stops.len(), (0..stops.len()).filter(|&state| is_goal(state)), |state| {
        sources[starts[state]..starts[state + 1]].iter().map(|&source| source as usize).filter(|&source| !stops[source])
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
