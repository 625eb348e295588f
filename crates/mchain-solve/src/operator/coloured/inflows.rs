//! The transitions into each state.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use mchain_core::parallel::{self, STATES_PER_TASK, tabulate};
use mchain_core::{Generator, memory};
use mchain_gpu::Entry;

/// The transposed matrix of the jumps' probabilities, in compressed form. A row's order depends on the threads' timing.
pub(super) struct Inflows {
    starts: Vec<usize>,
    /// Each has its source.
    entries: Vec<Entry>,
}

impl Inflows {
    pub(super) fn of(generator: &Generator) -> Self {
        let states = generator.states();
        let for_each_state = |visit: &(dyn Fn(usize) + Sync)| {
            parallel::for_each(parallel::ranges(0..states, STATES_PER_TASK), |task| task.for_each(visit));
        };
        let cursors = tabulate(states, |_| AtomicUsize::new(0));
        for_each_state(&|state| {
            generator.row(state).0.iter().for_each(|&target| _ = cursors[target as usize].fetch_add(1, Relaxed));
        });
        let starts = running_totals(states, |state| cursors[state].load(Relaxed));
        let entries = tabulate(generator.transitions(), |_| [const { AtomicU32::new(0) }; 2]);
        for_each_state(&|state| {
            let per_rate = 1.0 / generator.exit_rates()[state];
            for (target, rate) in generator.entries(state) {
                let [source, value] = &entries[starts[target + 1] - cursors[target].fetch_sub(1, Relaxed)];
                source.store(state as u32, Relaxed);
                value.store(((rate * per_rate) as f32).to_bits(), Relaxed);
            }
        });
        Self { starts, entries: entries.into_iter().map(|entry| entry.map(AtomicU32::into_inner)).collect() }
    }

    #[inline]
    pub(super) fn row(&self, state: usize) -> &[Entry] {
        &self.entries[self.starts[state]..self.starts[state + 1]]
    }

    #[inline]
    pub(super) fn sources(&self, state: usize) -> impl Iterator<Item = u32> + Clone {
        self.row(state).iter().map(|&[source, _]| source)
    }

    pub(super) fn for_each_row(&mut self, change: impl Fn(usize, &mut [Entry]) + Sync) {
        let (starts, mut rest) = (&self.starts, &mut self.entries[..]);
        let tasks = parallel::ranges(0..starts.len() - 1, STATES_PER_TASK).map(|states| {
            let entries = rest.split_off_mut(..starts[states.end] - starts[states.start]).unwrap_or_default();
            (states, entries)
        });
        parallel::for_each(tasks, |(states, mut entries)| {
            for state in states {
                change(state, entries.split_off_mut(..starts[state + 1] - starts[state]).unwrap_or_default());
            }
        });
    }
}

/// The sum of `size(item)` over the items before each of `count`, and over all of them.
pub(super) fn running_totals(count: usize, size: impl Fn(usize) -> usize + Sync) -> Vec<usize> {
    let tasks = || parallel::ranges(0..count, STATES_PER_TASK);
    let mut before = 0;
    let firsts = parallel::map(tasks(), |items| items.map(&size).sum::<usize>()).into_iter().map(|total| {
        before += total;
        before - total
    });
    let mut totals = memory::zeros(count + 1);
    parallel::for_each(
        totals[1..].chunks_mut(STATES_PER_TASK).zip(tasks()).zip(firsts),
        |((totals, items), mut sum)| {
            for (total, item) in totals.iter_mut().zip(items) {
                sum += size(item);
                *total = sum;
            }
        },
    );
    totals
}
