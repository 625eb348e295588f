//! Grows a set of states along the greatest flows out of it.
//!
//! The flow into a state just outside follows from the set's distribution. That into the states after it is the share
//! of that flow which its likeliest path carries. All are kept as logarithms, since a valley can be deeper than a double.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Monitor, Result, parallel, text};

use super::{Space, starts};
use crate::engine::fire::{Machine, Step};
use crate::engine::layout::{append, are_equal};
use crate::engine::orbits::Orbits;
use crate::engine::program::Program;
use crate::engine::set::StateSet;

/// The states that one task fires, and the most that are fired between two looks at the candidates.
const STATES_PER_TASK: usize = 256;
const STATES_PER_BATCH: usize = 64 * STATES_PER_TASK;

/// States are added together if their flows are within this power of e of the greatest.
const BATCH_SPREAD: f64 = 2.0;

/// The candidates that are kept for each state that is wanted. A state is one for every way into it.
const CANDIDATES_PER_STATE: usize = 6;

/// A way into a state that is not yet in the set.
struct Candidate {
    log_flow: f64,
    /// The member that it comes from.
    parent: u32,
    /// The place of its state among those of the candidates.
    place: usize,
}

impl Ord for Candidate {
    fn cmp(&self, other: &Self) -> Ordering {
        self.log_flow.total_cmp(&other.log_flow).then(other.place.cmp(&self.place))
    }
}

impl PartialOrd for Candidate {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Candidate {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Candidate {}

/// What is known of a member whose transitions are to be followed.
#[derive(Clone, Copy)]
enum Weight {
    Probability(f64),
    LogFlow(f64),
}

struct Growth<'a> {
    old: &'a Space,
    words: usize,
    /// The old states, and then those that are added.
    members: Vec<u64>,
    parents: Vec<u32>,
    /// Whether each old state's transitions have been followed.
    is_followed: Vec<bool>,
    added: StateSet,
    candidates: BinaryHeap<Candidate>,
    candidate_states: Vec<u64>,
    most_candidates: usize,
    /// A candidate with less flow than this would not be chosen.
    least_log_flow: f64,
}

impl Space {
    /// The initial states of a bounded `program`, as the seed of a pruned set.
    pub(crate) fn of_starts(program: Arc<Program>, budget: Budget) -> Result<Arc<Self>> {
        let machine = Machine::new(program, &[]);
        let orbits = Orbits::new(&machine);
        let (starts, words) = (starts(&machine, &orbits, budget)?, machine.layout.words);
        let mut reached = StateSet::new(words);
        starts.states.chunks(words).for_each(|start| _ = reached.insert(start));
        let states = reached.number();
        let initial =
            starts.states.chunks(words).filter_map(|start| reached.place(start)).zip(starts.weights).collect();
        let returns = (0..reached.count() as u32).collect();
        let (machine, orbits, bytes) = (machine.into(), orbits.into(), reached.bytes());
        Ok(Arc::new(Self { machine, orbits, reached, states, returns, bytes, initial, warnings: Vec::new() }))
    }

    /// The space of these packed `members`, each of which was first reached from the one that `parents` gives.
    fn with_members(&self, members: &[u64], parents: &[u32]) -> Arc<Self> {
        let words = self.machine.layout.words;
        let mut reached = StateSet::new(words);
        members.chunks(words).for_each(|member| _ = reached.insert(member));
        let states = reached.number();
        let places = parallel::tabulate(parents.len(), |member| {
            reached.place(&members[member * words..][..words]).unwrap_or_default()
        });
        let mut returns = vec![0; parents.len()];
        places.iter().zip(parents).for_each(|(&place, &parent)| returns[place] = places[parent as usize] as u32);
        Arc::new(Self {
            machine: self.machine.clone(),
            orbits: self.orbits.clone(),
            bytes: reached.bytes() + size_of_val(&returns[..]),
            initial: self.initial.iter().map(|&(state, weight)| (places[state], weight)).collect(),
            warnings: Vec::new(),
            reached,
            states,
            returns,
        })
    }

    /// This space with more states, up to `states` in all. `pi` is its distribution, or is empty.
    pub(crate) fn grown(&self, pi: &[f64], states: usize, budget: Budget, monitor: &Monitor) -> Result<Arc<Self>> {
        let (words, count) = (self.machine.layout.words, self.returns.len());
        let most_candidates = CANDIDATES_PER_STATE * states.saturating_sub(count).max(count / 4).max(STATES_PER_TASK);
        // The candidates double before they are thinned, and a member is in two lists and two tables.
        let bytes = 3 * most_candidates * (size_of::<Candidate>() + 8 * words) + states * 8 * (6 * words + 9);
        budget.require(bytes as f64, || format!("choosing {} states", text::count(states)))?;
        let mut growth = Growth {
            old: self,
            words,
            members: self.states.clone(),
            parents: self.returns.clone(),
            is_followed: (0..count).map(|state| pi.get(state).is_some_and(|&probability| probability > 0.0)).collect(),
            added: StateSet::new(words),
            candidates: BinaryHeap::new(),
            candidate_states: Vec::new(),
            most_candidates,
            least_log_flow: f64::NEG_INFINITY,
        };
        let report = |done: usize| monitor.report("choosing states", 0, Some(done as f64 / states as f64));
        for first in (0..pi.len()).step_by(STATES_PER_BATCH) {
            report(first)?;
            let likely = (first..pi.len().min(first + STATES_PER_BATCH)).filter(|&state| pi[state] > 0.0);
            growth.follow(&Vec::from_iter(likely.map(|state| (state, Weight::Probability(pi[state])))))?;
        }
        // A transient start has no probability, but the way from it into the long run has to be followed too.
        let unlikely: Vec<_> =
            self.initial.iter().map(|&(state, _)| state).filter(|&state| !growth.is_followed[state]).collect();
        let greatest = growth.candidates.peek().map_or(0.0, |best| best.log_flow);
        unlikely.iter().for_each(|&state| growth.is_followed[state] = true);
        growth.follow(&Vec::from_iter(unlikely.into_iter().map(|state| (state, Weight::LogFlow(greatest)))))?;

        while growth.parents.len() < states && !growth.candidates.is_empty() {
            let batch = growth.take_best(states);
            if batch.len() > 1 || growth.parents.len().is_multiple_of(STATES_PER_BATCH) {
                report(growth.parents.len())?;
            }
            growth.follow(&batch)?;
        }
        let Growth { members, parents, .. } = growth;
        Ok(self.with_members(&members, &parents))
    }
}

impl Growth<'_> {
    /// Adds the candidates with the greatest flows, but for those that would make more than `states`.
    fn take_best(&mut self, states: usize) -> Vec<(usize, Weight)> {
        let least = self.candidates.peek().map_or(0.0, |best| best.log_flow - BATCH_SPREAD);
        let (mut batch, size) = (Vec::new(), (self.parents.len() / 16).clamp(1, STATES_PER_BATCH));
        while batch.len() < size
            && self.parents.len() < states
            && self.candidates.peek().is_some_and(|best| best.log_flow >= least)
            && let Some(Candidate { log_flow, parent, place }) = self.candidates.pop()
        {
            let state = &self.candidate_states[place * self.words..][..self.words];
            let member = match self.old.reached.place(state) {
                Some(old) => (!std::mem::replace(&mut self.is_followed[old], true)).then_some(old),
                None => self.added.insert(state).then(|| {
                    append(&mut self.members, state);
                    self.parents.push(parent);
                    self.parents.len() - 1
                }),
            };
            batch.extend(member.map(|member| (member, Weight::LogFlow(log_flow))));
        }
        batch
    }

    /// Checks some `members`, and makes a candidate of each state outside that they lead to.
    fn follow(&mut self, members: &[(usize, Weight)]) -> Result<()> {
        let of_task = |members: &[(usize, Weight)]| {
            let (mut ways, mut states) = (Vec::new(), Vec::new());
            for &(member, weight) in members {
                Step::with(|step| {
                    self.list_ways(member, weight, step, |log_flow, target| {
                        ways.push((log_flow, member as u32));
                        append(&mut states, target);
                    })
                })?;
            }
            Ok((ways, states))
        };
        let listings: Vec<Result<_>> = parallel::map(members.chunks(STATES_PER_TASK), of_task);
        for listing in listings {
            let (ways, states) = listing?;
            let first = self.candidate_states.len() / self.words;
            self.candidate_states.extend(states);
            self.candidates.extend((first..).zip(ways).map(|(place, (log_flow, parent))| Candidate {
                log_flow,
                parent,
                place,
            }));
        }
        if self.candidate_states.len() > 2 * self.most_candidates * self.words {
            self.thin();
        }
        Ok(())
    }

    fn list_ways(
        &self,
        member: usize,
        weight: Weight,
        step: &mut Step,
        mut report: impl FnMut(f64, &[u64]),
    ) -> Result<()> {
        let (old, state) = (self.old, &self.members[member * self.words..][..self.words]);
        old.orbits.fire(&old.machine, state, usize::MAX, step)?;
        old.machine.check_earnings(step)?;
        let outcomes = step.outcomes.iter().zip(step.targets.chunks(self.words));
        let moves = outcomes.filter(|(outcome, target)| outcome.obstacle.is_none() && !are_equal(target, state));
        let log_probability = match weight {
            Weight::Probability(probability) => probability.ln(),
            Weight::LogFlow(log_flow) => log_flow - moves.clone().map(|(outcome, _)| outcome.weight).sum::<f64>().ln(),
        };
        for (outcome, target) in moves {
            let log_flow = log_probability + outcome.weight.ln();
            let is_outside = || match old.reached.place(target) {
                Some(old) => !self.is_followed[old],
                None => self.added.place(target).is_none(),
            };
            if log_flow > self.least_log_flow && is_outside() {
                report(log_flow, target);
            }
        }
        Ok(())
    }

    /// Drops the candidates that have too many better ones, and the states of those that were taken.
    fn thin(&mut self) {
        let mut kept = std::mem::take(&mut self.candidates).into_vec();
        if kept.len() > self.most_candidates {
            self.least_log_flow =
                kept.select_nth_unstable_by(self.most_candidates, |left, right| right.cmp(left)).1.log_flow;
            kept.truncate(self.most_candidates);
        }
        kept.sort_unstable_by_key(|candidate| candidate.place);
        for (place, candidate) in kept.iter_mut().enumerate() {
            let from = candidate.place * self.words;
            self.candidate_states.copy_within(from..from + self.words, place * self.words);
            candidate.place = place;
        }
        self.candidate_states.truncate(kept.len() * self.words);
        self.candidates = kept.into();
    }
}
