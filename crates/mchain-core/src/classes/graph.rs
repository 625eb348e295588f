//! The strong components of the transition graph.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use petgraph::Direction;
use petgraph::visit::{GraphBase, IntoNeighbors, IntoNeighborsDirected, IntoNodeIdentifiers, VisitMap, Visitable};

use crate::{Generator, memory, parallel};

/// The states component by component, sources first, and where each component starts.
pub(super) fn strong_components(generator: &Generator) -> (Vec<u32>, Vec<u32>) {
    let states = generator.states() as u32;
    if is_plainly_irreducible(generator) {
        return (parallel::tabulate(generator.states(), |state| state as u32), vec![0, states]);
    }
    let (mut members, mut starts) = (Vec::with_capacity(states as usize), vec![0]);
    // Kosaraju's algorithm, unlike petgraph's Tarjan, does not recurse.
    for mut component in petgraph::algo::kosaraju_scc(&Graph::of(generator)).into_iter().rev() {
        component.sort_unstable();
        members.extend(component);
        starts.push(members.len() as u32);
    }
    (members, starts)
}

/// Settles the usual case in a few passes over the rows, with no transpose. `false` proves nothing.
fn is_plainly_irreducible(generator: &Generator) -> bool {
    let (from_first, to_first) = parallel::join(|| first_reaches_all(generator), || all_reach_first(generator));
    from_first && to_first
}

fn first_reaches_all(generator: &Generator) -> bool {
    const REACHED: u8 = 1;
    const EXPANDED: u8 = 2;
    let mut marks = memory::zeros(generator.states());
    marks[0] = REACHED;
    // Rows are taken in memory order, up and then down. Only states that both scans have passed go on a stack.
    for state in 0..marks.len() {
        if marks[state] == REACHED {
            marks[state] |= EXPANDED;
            generator.row(state).0.iter().for_each(|&target| marks[target as usize] |= REACHED);
        }
    }
    let mut passed = Vec::new();
    for scan in (0..marks.len()).rev() {
        let mut next = (marks[scan] == REACHED).then_some(scan);
        while let Some(state) = next {
            for target in generator.row(state).0.iter().map(|&target| target as usize) {
                if (marks[target] == 0) & (target > scan) {
                    passed.push(target);
                }
                marks[target] |= REACHED;
            }
            next = passed.pop();
        }
    }
    !marks.contains(&0)
}

/// Follows each state's lowest target, which needs only a small table, and searches on from where that cycles.
fn all_reach_first(generator: &Generator) -> bool {
    let states = generator.states();
    let (starts, targets, _) = generator.csr();
    let lowest_of =
        move |state: usize| if starts[state] < starts[state + 1] { targets[starts[state]] } else { state as u32 };
    let lowest = parallel::tabulate(states, lowest_of);
    let mut search = Search {
        generator,
        open: BinaryHeap::new(),
        marks: memory::zeros(states),
        steps_allowed: 2 * (states + generator.transitions()),
    };
    search.marks[0] = REACHES;
    let mut trail = Vec::new();
    for start in 1..states {
        // Every earlier state is known to reach the first.
        if (lowest[start] as usize) < start {
            search.marks[start] = REACHES;
            continue;
        }
        let mut state = start;
        while search.marks[state] != REACHES && search.marks[state] != ON_TRAIL {
            search.marks[state] = ON_TRAIL;
            trail.push(state);
            state = lowest[state] as usize;
        }
        if search.marks[state] == ON_TRAIL && !search.meets_known_state(state, start as u32) {
            return false;
        }
        trail.drain(..).for_each(|state| search.marks[state] = REACHES);
    }
    true
}

const REACHES: u32 = u32::MAX;
const ON_TRAIL: u32 = u32::MAX - 1;

struct Search<'a> {
    generator: &'a Generator,
    /// One of the two marks above, or the number of the latest search that met the state.
    marks: Vec<u32>,
    open: BinaryHeap<Reverse<u32>>,
    steps_allowed: usize,
}

impl Search<'_> {
    /// Searches, lowest states first, for one that is known to reach state 0.
    fn meets_known_state(&mut self, start: usize, number: u32) -> bool {
        self.open.clear();
        self.open.push(Reverse(start as u32));
        while let Some(Reverse(state)) = self.open.pop() {
            let targets = self.generator.row(state as usize).0;
            let Some(left) = self.steps_allowed.checked_sub(1 + targets.len()) else { return false };
            self.steps_allowed = left;
            for &target in targets {
                match self.marks[target as usize] {
                    REACHES => return true,
                    mark if mark == number => {}
                    _ => {
                        self.marks[target as usize] = number;
                        self.open.push(Reverse(target));
                    }
                }
            }
        }
        false
    }
}

/// The generator's pattern and its transpose, as petgraph sees a graph.
struct Graph<'a> {
    generator: &'a Generator,
    source_starts: Vec<usize>,
    sources: Vec<u32>,
}

impl<'a> Graph<'a> {
    fn of(generator: &'a Generator) -> Self {
        let (source_starts, sources) = generator.sources();
        Self { generator, source_starts, sources }
    }
}

impl GraphBase for Graph<'_> {
    type EdgeId = (u32, u32);
    type NodeId = u32;
}

type Neighbors<'a> = std::iter::Copied<std::slice::Iter<'a, u32>>;

impl<'a> IntoNeighbors for &'a Graph<'_> {
    type Neighbors = Neighbors<'a>;

    fn neighbors(self, state: u32) -> Neighbors<'a> {
        self.generator.row(state as usize).0.iter().copied()
    }
}

impl<'a> IntoNeighborsDirected for &'a Graph<'_> {
    type NeighborsDirected = Neighbors<'a>;

    fn neighbors_directed(self, state: u32, direction: Direction) -> Neighbors<'a> {
        let at = state as usize;
        match direction {
            Direction::Outgoing => self.neighbors(state),
            Direction::Incoming => self.sources[self.source_starts[at]..self.source_starts[at + 1]].iter().copied(),
        }
    }
}

impl IntoNodeIdentifiers for &Graph<'_> {
    type NodeIdentifiers = std::ops::Range<u32>;

    fn node_identifiers(self) -> Self::NodeIdentifiers {
        0..self.generator.states() as u32
    }
}

struct Visited(Vec<bool>);

impl VisitMap<u32> for Visited {
    fn visit(&mut self, state: u32) -> bool {
        !std::mem::replace(&mut self.0[state as usize], true)
    }

    fn is_visited(&self, &state: &u32) -> bool {
        self.0[state as usize]
    }

    fn unvisit(&mut self, state: u32) -> bool {
        std::mem::replace(&mut self.0[state as usize], false)
    }
}

impl Visitable for Graph<'_> {
    type Map = Visited;

    fn visit_map(&self) -> Visited {
        Visited(vec![false; self.generator.states()])
    }

    fn reset_map(&self, map: &mut Visited) {
        map.0.clear();
        map.0.resize(self.generator.states(), false);
    }
}
