//! Work on all threads of rayon's current pool. Results come back in order, so none depends on the threads' timing.
//!
//! Rayon's iterators compile to thousands of instructions for each closure that they are given. Here they are given
//! only trait objects, so they are compiled once. That costs a call for each task, so a task should be more than one state.

mod dependencies;
pub mod phases;
mod subnormals;

use std::num::NonZero;
use std::ops::Range;
use std::sync::LazyLock;

pub use rayon::ThreadPool;
use rayon::prelude::*;

use crate::{Error, Result, Setting, memory, message};
pub use dependencies::Dependencies;
pub use subnormals::Subnormals;

/// The states or entries that one task takes in a plain pass. It is fixed, so that sums do not depend on the threads.
pub const STATES_PER_TASK: usize = 1 << 14;

/// The threads of the current pool.
pub fn threads() -> usize {
    rayon::current_num_threads()
}

/// A pool of its own, with this many `threads`.
pub fn pool(threads: usize) -> Result<ThreadPool> {
    // A new thread inherits the floating-point mode of the host's.
    let builder = rayon::ThreadPoolBuilder::new().start_handler(|_| std::mem::forget(Subnormals::keep()));
    builder.num_threads(threads).build().map_err(|fault| {
        Error::system(format!("the threads could not be started: {fault}"))
            .with_help(message!["lower ", Setting::Threads])
    })
}

/// Runs `work` on a new pool of this many `threads`, or with none on the current one.
pub fn on_threads<T: Send>(threads: Option<usize>, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let work = || {
        let _subnormals = Subnormals::keep();
        work()
    };
    // Either way the work starts on a pool's own thread, from which sharing it is cheap.
    match threads {
        Some(threads) => pool(threads)?.install(work),
        None => rayon::scope(|_| work()),
    }
}

/// Those of the [`threads`] that can run at once, for work that grows when it is shared among more.
pub fn cores() -> usize {
    static AVAILABLE: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    threads().min(*AVAILABLE)
}

/// `whole` in consecutive parts of this `length`. The last may be shorter.
pub fn ranges(whole: Range<usize>, length: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
    let end = whole.end;
    whole.step_by(length).map(move |first| first..end.min(first + length))
}

/// What `work` makes of each of the `inputs`, each in a task of its own.
pub fn map<I: Send, R: Send>(inputs: impl IntoIterator<Item = I>, work: impl Fn(I) -> R + Sync) -> Vec<R> {
    map_listed(Vec::from_iter(inputs), &work, &run_all)
}

/// [`map`] in which each task starts only when its predecessors in the `order` have finished.
pub fn map_in_order<I: Send, R: Send>(
    order: &Dependencies,
    inputs: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> R + Sync,
) -> Vec<R> {
    map_listed(Vec::from_iter(inputs), &work, &|tasks| order.run(tasks))
}

/// [`map`] for work that returns nothing.
pub fn for_each<I: Send>(inputs: impl IntoIterator<Item = I>, work: impl Fn(I) + Sync) {
    map(inputs, work);
}

/// Runs both, at once if a thread is free.
pub fn join<A: Send, B: Send>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
    let (mut first, mut second) = (Call::of(first), Call::of(second));
    run_all(&mut [&mut first, &mut second]);
    (first.result(), second.result())
}

/// Calls `change(index, entry)` for every one of `entries`.
///
/// A closure that owns what it reads (`move`, with slices) stays in registers, and can become vector instructions.
pub fn update<T: Send>(entries: &mut [T], change: impl Fn(usize, &mut T) + Sync + Copy) {
    for_each(entries.chunks_mut(STATES_PER_TASK).enumerate(), move |(task, entries)| {
        let (first, change) = (task * STATES_PER_TASK, change);
        entries.iter_mut().enumerate().for_each(move |(at, entry)| change(first + at, entry));
    });
}

/// The vector of `entry(index)`.
pub fn tabulate<T: Send>(length: usize, entry: impl Fn(usize) -> T + Sync + Copy) -> Vec<T> {
    retabulate(Vec::new(), length, entry)
}

/// [`tabulate`] in the memory of a `spent` vector, if that has the room.
#[allow(unsafe_code)]
pub fn retabulate<T: Send>(spent: Vec<T>, length: usize, entry: impl Fn(usize) -> T + Sync + Copy) -> Vec<T> {
    let mut table = if spent.capacity() < length { memory::reserved(length) } else { spent };
    table.clear();
    // Filling it first would be a second pass over memory.
    update(&mut table.spare_capacity_mut()[..length], move |index, slot| _ = slot.write(entry(index)));
    // SAFETY: `update` has visited each of these slots.
    unsafe { table.set_len(length) };
    table
}

/// Extends `list` by `convert(part, item)` for the items of each of the `parts` in turn.
#[allow(unsafe_code)]
pub fn append<U: Copy + Sync, T: Send>(list: &mut Vec<T>, parts: &[&[U]], convert: impl Fn(usize, U) -> T + Sync) {
    let added = parts.iter().map(|part| part.len()).sum();
    list.reserve(added);
    let mut free = &mut list.spare_capacity_mut()[..added];
    let shares = parts.iter().map(|items| (items, free.split_off_mut(..items.len()).unwrap_or_default()));
    for_each(shares.enumerate(), |(part, (items, slots))| {
        slots.iter_mut().zip(*items).for_each(|(slot, &item)| _ = slot.write(convert(part, item)));
    });
    // SAFETY: the shares cover these slots, and each has been written whole.
    unsafe { list.set_len(list.len() + added) };
}

trait Task: Send {
    fn run(&mut self);
}

fn run_all(tasks: &mut [&mut dyn Task]) {
    tasks.par_iter_mut().for_each(|task| task.run());
}

/// A closure before it is called, and its result after.
struct Call<F, R> {
    work: Option<F>,
    result: Option<R>,
}

impl<F, R> Call<F, R> {
    fn of(work: F) -> Self {
        Self { work: Some(work), result: None }
    }

    fn result(self) -> R {
        self.result.expect("every task has run")
    }
}

impl<F: FnOnce() -> R + Send, R: Send> Task for Call<F, R> {
    fn run(&mut self) {
        if let Some(work) = self.work.take() {
            let _subnormals = Subnormals::keep();
            self.result = Some(work());
        }
    }
}

/// The part of [`map`] that closures of one signature share.
fn map_listed<I: Send, R: Send>(
    inputs: Vec<I>,
    work: &(dyn Fn(I) -> R + Sync),
    run: &dyn Fn(&mut [&mut dyn Task]),
) -> Vec<R> {
    // Plain loops, since `collect` from a vector is several times the code.
    let mut calls = Vec::with_capacity(inputs.len());
    for input in inputs {
        calls.push(Call::of(move || work(input)));
    }
    let mut tasks = Vec::<&mut dyn Task>::with_capacity(calls.len());
    for call in &mut calls {
        tasks.push(call);
    }
    run(&mut tasks);
    let mut results = Vec::with_capacity(calls.len());
    for call in calls {
        results.push(call.result());
    }
    results
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_index_is_visited_once_around_the_edges_of_tasks() {
        for length in [0, 1, STATES_PER_TASK - 1, STATES_PER_TASK, 2 * STATES_PER_TASK + 3] {
            assert_eq!(retabulate(vec![7; 9], length, |index| index), Vec::from_iter(0..length));
            assert_eq!(map(ranges(5..5 + length, 100), Vec::from_iter).concat(), Vec::from_iter(5..5 + length));
        }
    }
}
