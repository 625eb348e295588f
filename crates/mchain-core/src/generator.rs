//! The validated generator, in compressed sparse rows.

use rayon::prelude::*;

use crate::memory::{self, Budget};
use crate::{Error, Result, text};

/// The most states that a chain may have.
pub const MAX_STATES: usize = u32::MAX as usize - 1;

/// Rows that one task builds.
const ROWS_PER_TASK: usize = 4096;

/// The generator Q of a chain, or P − I in discrete time.
///
/// It holds the off-diagonal rates, each finite and above zero, sorted by target. The diagonal is
/// always minus their sum, so no row can be out of balance.
#[derive(Clone, Debug, PartialEq)]
pub struct Generator {
    rates: sprs::CsMatI<f64, u32, usize>,
    exit_rates: Vec<f64>,
}

/// The transitions out of one state, as a model lists them.
#[derive(Debug, Default)]
pub struct Row {
    entries: Vec<(usize, f64)>,
}

impl Row {
    /// Adds a transition. Repeated targets add up; a zero rate or a self-loop has no effect.
    #[inline]
    pub fn push(&mut self, target: usize, rate: f64) {
        if rate != 0.0 {
            self.entries.push((target, rate));
        }
    }

    /// Runs `list` on an empty row, and returns its checked off-diagonal entries, sorted and merged.
    #[doc(hidden)]
    pub fn collect(&mut self, state: usize, states: usize, list: impl FnOnce(&mut Row)) -> Result<&[(usize, f64)]> {
        self.entries.clear();
        list(self);
        for &(target, rate) in &self.entries {
            check_transition(state, target, rate, states)?;
        }
        self.entries.retain(|&(target, _)| target != state);
        self.entries.sort_by_key(|&(target, _)| target);
        self.entries.dedup_by(|next, kept| {
            let repeated = next.0 == kept.0;
            if repeated {
                kept.1 += next.1;
            }
            repeated
        });
        Ok(&self.entries)
    }
}

#[inline]
fn check_transition(source: usize, target: usize, rate: f64, states: usize) -> Result<()> {
    if source < states && target < states && (0.0..f64::INFINITY).contains(&rate) {
        Ok(())
    } else {
        Err(bad_transition(source, target, rate, states))
    }
}

#[cold]
fn bad_transition(source: usize, target: usize, rate: f64, states: usize) -> Error {
    let transition = format!("the transition from state {source} to state {target}");
    if source.max(target) >= states {
        return Error::input(format!("{transition} leaves the chain, which has {states} states"))
            .with_help("states are counted from 0");
    }
    Error::input(format!("{transition} has rate {}", text::number(rate))).with_help("rates are finite and not negative")
}

/// Refuses a chain with no states or too many. The count is a float so that a product cannot overflow.
pub fn check_state_count(states: f64) -> Result<usize> {
    if states < 1.0 {
        return Err(Error::input("the chain has no states").with_help("give it at least one"));
    }
    if states > MAX_STATES as f64 {
        let count = if states < 1e15 { text::count(states as u64) } else { format!("{states:.1e}") };
        return Err(Error::too_large(format!(
            "the chain has {count} states, and the limit is {}",
            text::count(MAX_STATES)
        ))
        .with_help("lower the capacities, or leave out a variable"));
    }
    Ok(states as usize)
}

impl Generator {
    /// Builds a generator from `(source, target, rate)` triples in any order, by the rules of [`Row::push`].
    pub fn from_transitions(states: usize, transitions: impl IntoIterator<Item = (usize, usize, f64)>) -> Result<Self> {
        check_state_count(states as f64)?;
        let mut transitions: Vec<_> = transitions.into_iter().collect();
        for &(source, target, rate) in &transitions {
            check_transition(source, target, rate, states)?;
        }
        transitions.par_sort_by_key(|&(source, ..)| source);
        Self::from_rows(states, |state, row| {
            let first = transitions.partition_point(|&(source, ..)| source < state);
            for &(_, target, rate) in transitions[first..].iter().take_while(|&&(source, ..)| source == state) {
                row.push(target, rate);
            }
        })
    }

    /// Builds a generator on all threads from a function that lists the transitions out of a state.
    ///
    /// The function is called more than once for a state, and must list the same transitions each time.
    pub fn from_rows(states: usize, list: impl Fn(usize, &mut Row) + Sync) -> Result<Self> {
        Self::from_rows_within(states, Budget::new(None), &list)
    }

    /// The number of states.
    #[inline]
    pub fn states(&self) -> usize {
        self.exit_rates.len()
    }

    /// The number of off-diagonal entries above zero.
    #[inline]
    pub fn transitions(&self) -> usize {
        self.rates.data().len()
    }

    /// The targets of `state`, ascending, and the rates to them.
    ///
    /// # Panics
    /// If there is no such state.
    #[inline]
    pub fn row(&self, state: usize) -> (&[u32], &[f64]) {
        let (starts, targets, rates) = self.csr();
        let entries = starts[state]..starts[state + 1];
        (&targets[entries.clone()], &rates[entries])
    }

    /// The rate at which each state is left: minus the diagonal of Q.
    #[inline]
    pub fn exit_rates(&self) -> &[f64] {
        &self.exit_rates
    }

    /// The off-diagonal part of Q as compressed sparse rows: row starts, targets and rates.
    #[inline]
    pub fn csr(&self) -> (&[usize], &[u32], &[f64]) {
        (self.rates.indptr().into_raw_storage(), self.rates.indices(), self.rates.data())
    }
}

#[doc(hidden)]
impl Generator {
    /// The bytes that a generator of this size takes.
    pub fn bytes_for(states: f64, transitions: f64) -> f64 {
        16.0 * states + 12.0 * transitions
    }

    pub fn bytes(&self) -> u64 {
        Self::bytes_for(self.states() as f64, self.transitions() as f64) as u64
    }

    /// The `(target, rate)` pairs of one row.
    #[inline]
    pub fn entries(&self, state: usize) -> impl DoubleEndedIterator<Item = (usize, f64)> + Clone + '_ {
        let (targets, rates) = self.row(state);
        targets.iter().zip(rates).map(|(&target, &rate)| (target as usize, rate))
    }

    /// The pattern of the transpose: where each state's list starts, and the states that lead to it.
    pub fn sources(&self) -> (Vec<usize>, Vec<u32>) {
        let (starts, sources, _) = self.rates.structure_view().to_other_storage().into_raw_storage();
        (starts, sources)
    }

    /// Takes over off-diagonal rows that are sorted, merged and free of zeros, and checks that they are.
    pub fn from_sorted_csr(starts: Vec<usize>, targets: Vec<u32>, rates: Vec<f64>) -> Result<Self> {
        let states = check_state_count(starts.len().saturating_sub(1) as f64)?;
        let rates = sprs::CsMatI::try_new((states, states), starts, targets, rates)
            .map_err(|(.., fault)| Error::input(format!("the rows are not in compressed sparse form: {fault}")))?;
        let mut generator = Self { rates, exit_rates: Vec::new() };
        let exit_rate = |state| {
            let valid = generator.entries(state).all(|(target, rate)| rate > 0.0 && target != state);
            if valid { generator.row(state).1.iter().fold(0.0, |sum, rate| sum + rate) } else { f64::NAN }
        };
        let exit_rates: Vec<f64> = (0..states).into_par_iter().with_min_len(ROWS_PER_TASK).map(exit_rate).collect();
        if let Some(state) = exit_rates.iter().position(|rate| !rate.is_finite()) {
            return Err(Error::input(format!(
                "the rates out of state {state} do not add up to a finite, positive number"
            ))
            .with_help("rates are finite and not negative; if they are huge, use a smaller unit of time"));
        }
        generator.exit_rates = exit_rates;
        Ok(generator)
    }

    /// [`Generator::from_rows`], refused before any large allocation if it would not fit in `budget`.
    pub fn from_rows_within(states: usize, budget: Budget, list: &(dyn Fn(usize, &mut Row) + Sync)) -> Result<Self> {
        check_state_count(states as f64)?;
        let require = |transitions: f64| {
            budget.require(Self::bytes_for(states as f64, transitions), || {
                format!("a chain of {} states", text::count(states))
            })
        };
        require(0.0)?;
        require(sampled_row_length(states, list)? * states as f64)?;

        let mut starts = memory::zeros(states + 1);
        let counted = starts[1..].par_chunks_mut(ROWS_PER_TASK).enumerate().map(|(task, lengths)| {
            let mut row = Row::default();
            for (state, length) in (task * ROWS_PER_TASK..).zip(lengths) {
                *length = row.collect(state, states, |row| list(state, row))?.len();
            }
            Ok(())
        });
        first_error(counted)?;
        for state in 0..states {
            starts[state + 1] += starts[state];
        }
        require(starts[states] as f64)?;

        let (mut targets, mut rates) = (memory::zeros(starts[states]), memory::zeros(starts[states]));
        let (mut targets_left, mut rates_left) = (targets.as_mut_slice(), rates.as_mut_slice());
        let mut tasks = Vec::new();
        for first in (0..states).step_by(ROWS_PER_TASK) {
            let end = (first + ROWS_PER_TASK).min(states);
            let length = starts[end] - starts[first];
            tasks.push((first..end, targets_left.split_off_mut(..length), rates_left.split_off_mut(..length)));
        }
        let filled = tasks.into_par_iter().map(|(rows, targets, rates)| {
            let mut slots = targets.into_iter().flatten().zip(rates.into_iter().flatten());
            let mut row = Row::default();
            for state in rows {
                let entries = row.collect(state, states, |row| list(state, row))?;
                if entries.len() != starts[state + 1] - starts[state] {
                    return Err(Error::input(format!("the transitions of state {state} changed between two calls"))
                        .with_help("list the same transitions each time"));
                }
                for (&(target, rate), slot) in entries.iter().zip(&mut slots) {
                    (*slot.0, *slot.1) = (target as u32, rate);
                }
            }
            Ok(())
        });
        first_error(filled)?;
        Self::from_sorted_csr(starts, targets, rates)
    }
}

/// The error of the earliest task, so that a message does not depend on the threads' timing.
fn first_error(results: impl IndexedParallelIterator<Item = Result<()>>) -> Result<()> {
    results.find_map_first(Result::err).map_or(Ok(()), Err)
}

/// The mean length of some evenly spread rows, or 0 for a chain so small that counting all is as quick.
pub fn sampled_row_length(states: usize, list: &(dyn Fn(usize, &mut Row) + Sync)) -> Result<f64> {
    const SAMPLES: usize = 257;
    if states < ROWS_PER_TASK {
        return Ok(0.0);
    }
    let mut row = Row::default();
    let mut total = 0;
    for state in (0..SAMPLES).map(|sample| (2 * sample + 1) * states / (2 * SAMPLES)) {
        total += row.collect(state, states, |row| list(state, row))?.len();
    }
    Ok(total as f64 / SAMPLES as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_add_up_and_zeros_and_self_loops_vanish() {
        let q = Generator::from_transitions(
            3,
            [(2, 0, 4.0), (0, 2, 1.0), (0, 1, 0.5), (0, 2, 2.0), (1, 1, 9.0), (1, 0, 0.0)],
        );
        let q = q.unwrap();
        assert_eq!(q.csr(), (&[0, 2, 2, 3][..], &[1, 2, 0][..], &[0.5, 3.0, 4.0][..]));
        assert_eq!(q.exit_rates(), [3.5, 0.0, 4.0]);
    }

    #[test]
    fn bad_transitions_are_named() {
        for (transition, expected) in [((0, 1, -0.5), "-0.5"), ((0, 1, f64::NAN), "NaN"), ((0, 7, 1.0), "state 7")] {
            let message = Generator::from_transitions(2, [transition]).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
        assert!(Generator::from_transitions(3, [(0, 1, 1e308), (0, 2, 1e308)]).is_err());
        assert!(Generator::from_transitions(0, []).is_err());
    }

    #[test]
    fn a_chain_too_large_is_refused_before_it_is_built() {
        let refusal = Generator::from_rows_within(4_000_000_000, Budget::new(Some(1 << 20)), &|_, _| unreachable!());
        assert!(matches!(refusal, Err(Error::TooLarge(_))));
    }
}
