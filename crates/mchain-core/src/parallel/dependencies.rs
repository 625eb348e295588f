//! Tasks that must wait for others, as the subdomains of a sweep do.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, PoisonError};

use super::Task;

/// Which tasks must finish before which others start. They form no cycle.
#[derive(Clone, Debug)]
pub struct Dependencies {
    successors: Vec<Vec<u32>>,
    /// How many predecessors each task has.
    awaited: Vec<u32>,
}

impl Dependencies {
    /// For so many `tasks`. In each of the `pairs` the first must finish before the second starts.
    pub fn new(tasks: usize, pairs: impl IntoIterator<Item = [usize; 2]>) -> Self {
        let (mut successors, mut awaited) = (vec![Vec::new(); tasks], vec![0; tasks]);
        for [first, second] in pairs {
            successors[first].push(second as u32);
            awaited[second] += 1;
        }
        Self { successors, awaited }
    }

    /// A task is started by the thread that finishes its last predecessor, so no thread ever polls for one.
    pub(super) fn run(&self, tasks: &mut [&mut dyn Task]) {
        assert_eq!(tasks.len(), self.awaited.len());
        if let [task] = tasks {
            return task.run();
        }
        let tasks = Vec::from_iter(tasks.iter_mut().map(|task| Mutex::new(&mut **task as &mut dyn Task)));
        let awaited = Vec::from_iter(self.awaited.iter().copied().map(AtomicU32::new));
        let schedule = &Schedule { successors: &self.successors, tasks, awaited };
        rayon::scope(|scope| {
            for task in (0..self.awaited.len()).filter(|&task| self.awaited[task] == 0) {
                scope.spawn(move |scope| schedule.run_from(task, scope));
            }
        });
    }
}

struct Schedule<'a> {
    successors: &'a [Vec<u32>],
    tasks: Vec<Mutex<&'a mut dyn Task>>,
    /// How many predecessors of each task have not finished.
    awaited: Vec<AtomicU32>,
}

impl Schedule<'_> {
    /// Goes on with one successor of each task, whose input is still in this core's cache, and offers the others.
    fn run_from<'s>(&'s self, first: usize, scope: &rayon::Scope<'s>) {
        let mut next = Some(first);
        while let Some(task) = next.take() {
            self.tasks[task].lock().unwrap_or_else(PoisonError::into_inner).run();
            for successor in self.successors[task].iter().map(|&successor| successor as usize) {
                if self.awaited[successor].fetch_sub(1, Ordering::AcqRel) == 1
                    && let Some(other) = next.replace(successor)
                {
                    scope.spawn(move |scope| self.run_from(other, scope));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicU64;

    use super::super::map_in_order;
    use super::*;

    #[test]
    fn a_task_sees_what_its_predecessors_wrote() {
        // The paths across a grid of 20 by 20 tasks are counted by a binomial coefficient.
        let before = |task: usize| {
            [(task >= 20).then(|| task - 20), (!task.is_multiple_of(20)).then(|| task - 1)].into_iter().flatten()
        };
        let order = Dependencies::new(400, (0..400).flat_map(|task| before(task).map(move |first| [first, task])));
        let paths = Vec::from_iter((0..400).map(|_| AtomicU64::new(0)));
        let count = |task: usize| {
            let count =
                before(task).map(|first| paths[first].load(Ordering::Relaxed)).sum::<u64>() + u64::from(task == 0);
            paths[task].store(count, Ordering::Relaxed);
            count
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(5).build().unwrap();
        assert_eq!(pool.install(|| map_in_order(&order, 0..400, count))[399], 35_345_263_800);
    }
}
