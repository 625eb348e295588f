//! The validated generator, in compressed sparse rows.

mod reach;

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::slice::ParallelSliceMut;

use crate::memory::{self, Budget};
use crate::parallel::Subnormals;
use crate::{Cause, Error, Result, parallel, text};
use reach::{Bins, ROWS_PER_WORD};

/// The most states that a chain may have.
pub const MAX_STATES: usize = u32::MAX as usize - 1;

/// The most rows that one task builds, and about the most entries.
const ROWS_PER_TASK: usize = 4096;
const ENTRIES_PER_TASK: usize = 8192;

/// The tasks of each thread in one wave of rows.
const TASKS_PER_THREAD: usize = 16;

/// The room that is reserved for each expected entry. Pages that stay untouched cost nothing.
const HEADROOM: f64 = 1.25;

/// The generator Q of a chain, or P − I in discrete time.
///
/// It holds the off-diagonal rates, each finite and above zero, sorted by target. The diagonal is
/// always minus their sum, so no row can be out of balance.
#[derive(Clone, Debug, PartialEq)]
pub struct Generator {
    rates: sprs::CsMatI<f64, u32, usize>,
    exit_rates: Vec<f64>,
    /// For each group of rows, the bins that it lies in or leads to.
    reach: Vec<u64>,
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

    fn merged(&mut self, state: usize) -> &[(usize, f64)] {
        self.entries.retain(|&(target, _)| target != state);
        self.entries.sort_by_key(|&(target, _)| target);
        self.entries.dedup_by(|next, kept| {
            let repeated = next.0 == kept.0;
            if repeated {
                kept.1 += next.1;
            }
            repeated
        });
        &self.entries
    }
}

/// Runs `list` on an emptied `row`, and returns the checked off-diagonal entries of `state`, sorted and merged.
pub fn list_row(row: &mut Row, state: usize, states: usize, list: impl FnOnce(&mut Row)) -> Result<&[(usize, f64)]> {
    row.entries.clear();
    list(row);
    for &(target, rate) in &row.entries {
        check_transition(state, target, rate, states)?;
    }
    Ok(row.merged(state))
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

#[cold]
fn bad_row(state: usize) -> Error {
    Error::input(format!("the row of state {state} is not a sorted list of positive rates to other states"))
}

/// Refuses a chain with no states or too many. The count is a float so that a product cannot overflow.
pub fn check_state_count(states: f64) -> Result<usize> {
    if states < 1.0 {
        return Err(Error::input("the chain has no states").with_help("give it at least one"));
    }
    if states > MAX_STATES as f64 {
        let count = if states < 1e15 { text::count(states as u64) } else { format!("{states:.1e}") };
        return Err(Cause::SizeLimit
            .error(format!("the chain has {count} states, and the limit is {}", text::count(MAX_STATES)))
            .with_help("lower the capacities, or leave out a variable"));
    }
    Ok(states as usize)
}

impl Generator {
    /// Builds a generator from `(source, target, rate)` triples in any order, by the rules of [`Row::push`].
    pub fn from_transitions(states: usize, transitions: impl IntoIterator<Item = (usize, usize, f64)>) -> Result<Self> {
        let _subnormals = Subnormals::keep();
        Self::from_listed(states, Vec::from_iter(transitions))
    }

    /// It is not generic, so that no caller compiles the sort again.
    fn from_listed(states: usize, mut transitions: Vec<(usize, usize, f64)>) -> Result<Self> {
        check_state_count(states as f64)?;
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
    /// The function may be called more than once for a state, and must list the same transitions each time.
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

    /// The `(target, rate)` pairs of one row.
    #[inline]
    pub fn entries(&self, state: usize) -> impl DoubleEndedIterator<Item = (usize, f64)> + Clone + '_ {
        let (targets, rates) = self.row(state);
        targets.iter().zip(rates).map(|(&target, &rate)| (target as usize, rate))
    }
}

// For the other mchain crates.
#[doc(hidden)]
impl Generator {
    /// The bytes that a generator of this size takes.
    pub fn bytes_for(states: f64, transitions: f64) -> f64 {
        16.0 * states + 12.0 * transitions
    }

    /// The bytes that this one takes.
    pub fn bytes(&self) -> u64 {
        Self::bytes_for(self.states() as f64, self.transitions() as f64) as u64
    }

    /// The pattern of the transpose: where each state's list starts, and the states that lead to it.
    pub fn sources(&self) -> (Vec<usize>, Vec<u32>) {
        let (starts, sources, _) = self.rates.structure_view().to_other_storage().into_raw_storage();
        (starts, sources)
    }

    /// Lets all threads add flows to `sums`, one for each state, in an order that does not depend on their number.
    ///
    /// `add(first, block, sources)` gets the sums of the states from `first` on. It is called with ascending ranges of
    /// sources, which cover the block's own states and all that lead into it. It must skip targets outside the block.
    pub fn scatter<S: Send>(&self, sums: &mut [S], add: impl Fn(usize, &mut [S], Range<usize>) + Sync) {
        assert_eq!(sums.len(), self.states());
        let (blocks, mut rest) = (Bins::of(self.states()).blocks(&self.reach), sums);
        let shares = blocks.iter().map(|block| (block, rest.split_off_mut(..block.states.len()).unwrap_or_default()));
        parallel::for_each(shares, |(block, sums)| {
            block.rows.iter().for_each(|sources| add(block.states.start, sums, sources.clone()));
        });
    }

    /// Takes over off-diagonal rows that are sorted, merged and free of zeros, and checks that they are.
    #[allow(unsafe_code)]
    pub fn from_sorted_csr(starts: Vec<usize>, targets: Vec<u32>, rates: Vec<f64>) -> Result<Self> {
        let states = check_state_count(starts.len().saturating_sub(1) as f64)?;
        if starts[0] != 0 || starts[states] != targets.len() || targets.len() != rates.len() {
            return Err(Error::input(
                "the rows are not in compressed sparse form: their starts do not fit their entries",
            ));
        }
        let (mut exit_rates, mut reach) = (memory::zeros(states), vec![0; states.div_ceil(ROWS_PER_WORD)]);
        let bins = Bins::of(states);
        let tasks = exit_rates.chunks_mut(ROWS_PER_TASK).zip(reach.chunks_mut(ROWS_PER_TASK / ROWS_PER_WORD));
        let check = |(task, (exit_rates, reach)): (usize, (&mut [f64], &mut [u64]))| {
            for (own, exit_rate) in exit_rates.iter_mut().enumerate() {
                let state = task * ROWS_PER_TASK + own;
                let entries = starts[state]..starts[state + 1];
                let (mut sum, mut word, mut least, mut is_valid) = (0.0, bins.bit(state as u32), 0, true);
                let Some(row) = targets.get(entries.clone()) else { return Err(bad_row(state)) };
                for (&target, &rate) in row.iter().zip(&rates[entries]) {
                    is_valid &= (target as usize >= least) & (target as usize != state) & (rate > 0.0);
                    least = target as usize + 1;
                    sum += rate;
                    word |= bins.bit(target);
                }
                if !is_valid || least > states {
                    return Err(bad_row(state));
                }
                if sum == f64::INFINITY {
                    return Err(Error::input(format!(
                        "the rates out of state {state} do not add up to a finite, positive number"
                    ))
                    .with_help("rates are finite and not negative; if they are huge, use a smaller unit of time"));
                }
                *exit_rate = sum;
                reach[own / ROWS_PER_WORD] |= word;
            }
            Ok(())
        };
        parallel::map(tasks.enumerate(), check).into_iter().collect::<Result<()>>()?;
        // SAFETY: the starts rise from 0 to the number of entries, and each row's targets ascend within the chain. That
        // is what `try_new` would check again, on one thread.
        let rates = unsafe { sprs::CsMatI::new_unchecked(sprs::CSR, (states, states), starts, targets, rates) };
        Ok(Self { rates, exit_rates, reach })
    }

    /// [`Generator::from_rows`], refused before any large allocation if it would not fit in `budget`.
    pub fn from_rows_within(states: usize, budget: Budget, list: &(dyn Fn(usize, &mut Row) + Sync)) -> Result<Self> {
        let _phase = parallel::phases::enter("listing transitions");
        check_state_count(states as f64)?;
        let require = |transitions: f64| {
            budget.require(Self::bytes_for(states as f64, transitions), || {
                format!("a chain of {} states", text::count(states))
            })
        };
        require(0.0)?;
        let row_length = sampled_row_length(states, list)?;
        require(row_length * states as f64)?;

        // Each row is listed once. One wave of rows is appended while the next is listed.
        let rows_per_task =
            (ENTRIES_PER_TASK / row_length.max(1.0) as usize).clamp(1, ROWS_PER_TASK.min(states.div_ceil(16)));
        let rows_per_wave = rows_per_task * TASKS_PER_THREAD * parallel::threads();
        let room = budget.less(Self::bytes_for(states as f64, 0.0)).bytes() as f64 / Self::bytes_for(0.0, 1.0);
        let capacity_for = |entries: f64| (entries * HEADROOM).min(room) as usize;
        let mut all = Rows::with_capacity(states + 1, capacity_for(row_length * states as f64));
        all.ends.push(0);
        // A wave may hold far longer rows than the sample did, so it is counted as it grows, beside the `held` entries.
        let list_wave = |first: usize, held: usize| -> Vec<Result<Rows>> {
            let held = AtomicUsize::new(held);
            let admit = |entries: usize| require((held.fetch_add(entries, Ordering::Relaxed) + entries) as f64);
            let tasks = parallel::ranges(first..states.min(first + rows_per_wave), rows_per_task);
            parallel::map(tasks, |rows| Rows::list(rows, states, row_length, list, &admit))
        };
        let mut wave = list_wave(0, 0);
        for first in (0..states).step_by(rows_per_wave) {
            // The earliest task's error is taken, so that a message does not depend on the threads' timing.
            let parts = wave.into_iter().collect::<Result<Vec<_>>>()?;
            let in_parts = parts.iter().map(|part| part.targets.len()).sum::<usize>();
            let entries = all.targets.len() + in_parts;
            require((entries + in_parts) as f64)?;
            if entries > all.targets.capacity() {
                let more = capacity_for(entries as f64).max(entries) - all.targets.len();
                all.targets.reserve_exact(more);
                all.rates.reserve_exact(more);
            }
            ((), wave) = parallel::join(|| all.append(parts), || list_wave(first + rows_per_wave, entries + in_parts));
        }
        all.targets.shrink_to_fit();
        all.rates.shrink_to_fit();
        Self::from_sorted_csr(all.ends, all.targets, all.rates)
    }
}

/// Consecutive rows of a generator that is being built.
struct Rows {
    ends: Vec<usize>,
    targets: Vec<u32>,
    rates: Vec<f64>,
}

impl Rows {
    fn with_capacity(rows: usize, entries: usize) -> Self {
        Self { ends: memory::reserved(rows), targets: memory::reserved(entries), rates: memory::reserved(entries) }
    }

    /// Lists `rows`, and asks `admit` to make room for their entries every so often.
    fn list(
        rows: Range<usize>,
        states: usize,
        row_length: f64,
        list: &(dyn Fn(usize, &mut Row) + Sync),
        admit: &(dyn Fn(usize) -> Result<()> + Sync),
    ) -> Result<Self> {
        let mut listed = Self::with_capacity(rows.len(), (rows.len() as f64 * row_length * HEADROOM) as usize);
        let (mut row, mut unadmitted) = (Row::default(), 0);
        for state in rows {
            let entries = list_row(&mut row, state, states, |row| list(state, row))?;
            unadmitted += entries.len();
            if unadmitted >= ENTRIES_PER_TASK {
                admit(std::mem::take(&mut unadmitted))?;
            }
            listed.targets.extend(entries.iter().map(|&(target, _)| target as u32));
            listed.rates.extend(entries.iter().map(|&(_, rate)| rate));
            listed.ends.push(listed.targets.len());
        }
        admit(unadmitted).map(|()| listed)
    }

    fn append(&mut self, parts: Vec<Self>) {
        let mut offsets = vec![self.targets.len()];
        parts.iter().for_each(|part| offsets.push(offsets[offsets.len() - 1] + part.targets.len()));
        let ends = Vec::from_iter(parts.iter().map(|part| &part.ends[..]));
        let targets = Vec::from_iter(parts.iter().map(|part| &part.targets[..]));
        let rates = Vec::from_iter(parts.iter().map(|part| &part.rates[..]));
        parallel::append(&mut self.ends, &ends, |part, end| offsets[part] + end);
        parallel::append(&mut self.targets, &targets, |_, target| target);
        parallel::append(&mut self.rates, &rates, |_, rate| rate);
    }
}

/// The mean length of some evenly spread rows.
pub fn sampled_row_length(states: usize, list: &(dyn Fn(usize, &mut Row) + Sync)) -> Result<f64> {
    const MOST_SAMPLES: usize = 257;
    let (samples, mut row, mut total) = (states.div_ceil(16).min(MOST_SAMPLES), Row::default(), 0);
    for state in (0..samples).map(|sample| (2 * sample + 1) * states / (2 * samples)) {
        total += list_row(&mut row, state, states, |row| list(state, row))?.len();
    }
    Ok(total as f64 / samples.max(1) as f64)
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
    fn rows_that_the_sample_misses_are_kept_and_counted_against_the_budget() {
        let (states, hub) = (300_000, 7);
        let star = |state, row: &mut Row| match state == hub {
            true => (0..states).for_each(|target| row.push(target, 2.0)),
            false => row.push(hub, state as f64 + 1.0),
        };
        let q = Generator::from_rows(states, star).unwrap();
        assert_eq!((q.transitions(), q.row(states - 1)), (2 * (states - 1), (&[7][..], &[states as f64][..])));
        assert!(Generator::from_rows_within(states, Budget::new(Some(q.bytes() - 1)), &star).is_err());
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
