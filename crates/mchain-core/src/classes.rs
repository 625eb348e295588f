//! Communicating classes, and the periods of the closed ones.

mod graph;

use crate::parallel::phases;
use crate::{Generator, Process};

/// The communicating classes of a chain.
#[derive(Clone, Debug)]
pub struct Classes {
    /// The states, class by class. Every transition between classes leads to a later one.
    members: Vec<u32>,
    starts: Vec<u32>,
    /// The closed classes, ordered by their first states.
    closed: Vec<u32>,
    /// The period of each closed class, in discrete time.
    periods: Vec<u32>,
}

impl Process {
    /// Finds the communicating classes, in linear time.
    pub fn classes(&self) -> Classes {
        Classes::of(self)
    }
}

impl Classes {
    pub(crate) fn of(chain: &Process) -> Self {
        let _phase = phases::enter("finding classes");
        let generator = chain.generator();
        let (members, starts) = graph::strong_components(generator);
        let mut classes = Self { members, starts, closed: vec![0], periods: Vec::new() };
        if !classes.is_irreducible() {
            classes.closed = classes.find_closed(generator);
        }
        if let Some(self_loops) = chain.self_loops() {
            let mut depths = vec![u32::MAX; generator.states()];
            classes.periods = classes.closed().map(|class| period(generator, self_loops, class, &mut depths)).collect();
        }
        classes
    }

    fn find_closed(&self, generator: &Generator) -> Vec<u32> {
        let mut class_of = vec![0; self.members.len()];
        for (class, states) in (0..).zip(self.in_flow_order()) {
            states.iter().for_each(|&state| class_of[state as usize] = class);
        }
        let stays = |class, state: u32| generator.entries(state as usize).all(|(target, _)| class_of[target] == class);
        let mut closed: Vec<u32> = (0..self.count() as u32)
            .filter(|&class| self.class(class).iter().all(|&state| stays(class, state)))
            .collect();
        closed.sort_by_key(|&class| self.class(class)[0]);
        closed
    }

    fn class(&self, class: u32) -> &[u32] {
        &self.members[self.starts[class as usize] as usize..self.starts[class as usize + 1] as usize]
    }

    /// The number of communicating classes, closed or not.
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// Whether every state can reach every other.
    pub fn is_irreducible(&self) -> bool {
        self.count() == 1
    }

    /// The states of each closed (recurrent) class, ascending. The classes are ordered by their first states.
    pub fn closed(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        self.closed.iter().map(|&class| self.class(class))
    }

    /// The number of states outside the closed classes.
    pub fn transient_states(&self) -> usize {
        self.members.len() - self.closed().map(<[u32]>::len).sum::<usize>()
    }

    /// The period of each closed class, or `None` in continuous time.
    pub fn periods(&self) -> Option<&[u32]> {
        (!self.periods.is_empty()).then_some(&self.periods)
    }

    /// The states of every class, ascending, in an order in which no transition leads to an earlier class.
    pub fn in_flow_order(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.count() as u32).map(|class| self.class(class))
    }
}

/// The greatest common divisor of the cycle lengths, from how far each edge strays from breadth-first depth.
fn period(generator: &Generator, self_loops: &[f64], class: &[u32], depths: &mut [u32]) -> u32 {
    if class.len() == 1 || class.iter().any(|&state| self_loops[state as usize] > 0.0) {
        return 1;
    }
    let mut queue = std::collections::VecDeque::from([class[0] as usize]);
    depths[class[0] as usize] = 0;
    let mut period = 0;
    while let Some(state) = queue.pop_front().filter(|_| period != 1) {
        for (target, _) in generator.entries(state) {
            if depths[target] == u32::MAX {
                depths[target] = depths[state] + 1;
                queue.push_back(target);
            }
            let mut stray = depths[state] + 1 - depths[target];
            while stray != 0 {
                (period, stray) = (stray, period % stray);
            }
        }
    }
    period
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Chain;

    fn chain(states: usize, edges: &[(usize, usize)]) -> Chain {
        Generator::from_transitions(states, edges.iter().map(|&(source, target)| (source, target, 1.0))).unwrap().into()
    }

    #[test]
    fn closed_classes_are_told_from_transient_ones() {
        let classes = chain(6, &[(5, 0), (0, 5), (0, 3), (0, 1), (1, 2), (2, 1), (4, 5)]).classes();
        assert_eq!(classes.closed().collect::<Vec<_>>(), [&[1, 2][..], &[3]]);
        assert_eq!(classes.transient_states(), 3);
        assert_eq!(classes.in_flow_order().take(2).collect::<Vec<_>>(), [&[4][..], &[0, 5]]);
    }

    #[test]
    fn the_period_divides_every_cycle() {
        let cycles_of_six_and_three = chain(6, &[(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (2, 0)]);
        let periods = |loops| cycles_of_six_and_three.clone().with_self_loops(loops).classes().periods().unwrap()[0];
        assert_eq!(periods(vec![0.0; 6]), 3);
        assert_eq!(periods(vec![0.0, 0.5, 0.0, 0.0, 0.0, 0.0]), 1);
        assert_eq!(cycles_of_six_and_three.classes().periods(), None);
    }

    #[test]
    fn ten_million_states_do_not_overflow_the_stack() {
        let states = 10_000_000;
        // A long cycle with one absorbing state beside it, so that no shortcut applies.
        let generator = Generator::from_rows(states, |state, row| {
            if state > 0 {
                row.push(state % (states - 1) + 1, 1.0);
                row.push(0, f64::from(state == 1));
            }
        });
        let classes = Chain::new(generator.unwrap()).classes();
        assert_eq!((classes.count(), classes.transient_states()), (2, states - 1));
    }
}
