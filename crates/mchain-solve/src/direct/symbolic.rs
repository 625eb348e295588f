//! The symbolic step: the rows and columns of every front, and what eliminating them will cost.

use std::ops::Range;

use mchain_core::{Generator, memory, parallel};

use crate::ordering::Ordering;

/// The most lists that the transitions are sorted into at once. Each front has to visit them all.
const MOST_PARTS: usize = 16;

/// A transition, between positions in the elimination order.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub(super) source: u32,
    pub(super) target: u32,
    pub(super) rate: f64,
}

/// One list for each front.
#[derive(Default)]
pub(super) struct Lists<T> {
    starts: Vec<usize>,
    items: Vec<T>,
}

impl<T> Lists<T> {
    fn new() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }

    fn range(&self, front: usize) -> Range<usize> {
        self.starts[front]..self.starts[front + 1]
    }

    #[inline]
    pub(super) fn of(&self, front: usize) -> &[T] {
        &self.items[self.range(front)]
    }

    fn close_list(&mut self) {
        self.starts.push(self.items.len());
    }
}

/// The sizes of a front: its own states, and the later ones that lead into them and that they lead to.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) pivots: usize,
    pub(super) sources: usize,
    pub(super) targets: usize,
}

impl Shape {
    /// Numbers passed to the parent.
    pub(super) fn passed(self) -> usize {
        self.sources * self.targets
    }

    /// Numbers needed only while the front is being eliminated.
    pub(super) fn panels(self) -> usize {
        self.pivots * (self.pivots + self.targets + self.sources)
    }

    pub(super) fn multiply_adds(self) -> f64 {
        let (pivots, sources, targets) = (self.pivots as f64, self.sources as f64, self.targets as f64);
        pivots * (pivots * (pivots / 2.0 + targets) + sources * targets)
    }

    pub(super) fn size(self) -> usize {
        self.pivots + self.sources.max(self.targets)
    }
}

/// The fronts in postorder. The last holds only the root, the one state that is never eliminated.
///
/// Sources and targets are kept apart, since batches and one-way moves make them differ widely.
pub(crate) struct Plan {
    /// The state at each position.
    pub(super) states: Vec<u32>,
    /// The position of each state.
    pub(super) positions: Vec<u32>,
    pivot_starts: Vec<u32>,
    pub(super) children: Lists<u32>,
    /// The transitions whose earlier end is in each front, in as many parts as threads sorted them.
    entries: Vec<Lists<Entry>>,
    pub(super) sources: Lists<u32>,
    pub(super) targets: Lists<u32>,
    pub(crate) ordering: &'static str,
    pub(crate) multiply_adds: f64,
    pub(super) largest_front: usize,
    /// The most numbers that the factor keeps.
    pub(super) kept: f64,
    /// The numbers allowed for besides: those of the fronts in hand, and the blocks that wait for their parents.
    pub(super) in_passing: f64,
}

impl Plan {
    pub(super) fn new(generator: &Generator, ordering: &Ordering, root: usize) -> Self {
        let Ordering { states, groups, name } = ordering.ending_in(root);
        let (mut pivot_starts, mut children, mut open) = (vec![0], Lists::new(), Vec::new());
        for (front, group) in groups.iter().enumerate() {
            pivot_starts.push(pivot_starts[front] + group.states);
            children.items.extend(open.drain(open.len() - group.children as usize..));
            children.close_list();
            open.push(front as u32);
        }
        let places = places(&states, &pivot_starts);
        let entries = entries_by_front(generator, &places, groups.len());
        let positions = parallel::tabulate(places.len(), |state| places[state].0);
        drop(places);
        let (sources, targets) = (Lists::new(), Lists::new());
        let mut plan = Self {
            states,
            positions,
            pivot_starts,
            children,
            entries,
            sources,
            targets,
            ordering: name,
            multiply_adds: 0.0,
            largest_front: 1,
            kept: 0.0,
            in_passing: 0.0,
        };
        (plan.sources, plan.targets) =
            parallel::join(|| plan.borders(|entry| entry.source), || plan.borders(|entry| entry.target));
        plan.count_costs();
        plan
    }

    pub(super) fn root(&self) -> usize {
        self.states[self.states.len() - 1] as usize
    }

    pub(super) fn fronts(&self) -> usize {
        self.pivot_starts.len() - 1
    }

    #[inline]
    pub(super) fn pivots(&self, front: usize) -> Range<usize> {
        self.pivot_starts[front] as usize..self.pivot_starts[front + 1] as usize
    }

    #[inline]
    pub(super) fn entries(&self, front: usize) -> impl Iterator<Item = &Entry> {
        // Each part lists its sources from the last, so this order is the same however many parts there are.
        self.entries.iter().rev().flat_map(move |part| part.of(front))
    }

    #[inline]
    pub(super) fn shape(&self, front: usize) -> Shape {
        Shape {
            pivots: self.pivots(front).len(),
            sources: self.sources.range(front).len(),
            targets: self.targets.range(front).len(),
        }
    }

    /// The rates into a leaf are the chain's own transitions, so the factor need not hold them.
    #[inline]
    pub(super) fn is_leaf(&self, front: usize) -> bool {
        self.children.range(front).is_empty()
    }

    /// The most numbers of a front that are kept for the back-substitution.
    fn kept(&self, front: usize) -> usize {
        let Shape { pivots, sources, .. } = self.shape(front);
        (pivots + if self.is_leaf(front) { 0 } else { sources }) * pivots
    }

    /// The numbers that a front's children pass to it.
    pub(super) fn received(&self, front: usize) -> usize {
        self.children.of(front).iter().map(|&child| self.shape(child as usize).passed()).sum()
    }

    /// The numbers allowed for the blocks of fronts that repeat.
    pub(super) fn for_repeats(&self) -> f64 {
        self.kept / 16.0
    }

    /// The memory that eliminating with numbers of `number_bytes` takes at its peak, this plan included.
    pub(crate) fn bytes(&self, number_bytes: usize) -> f64 {
        let entries: usize = self.entries.iter().map(|part| part.items.len()).sum();
        let indices = self.sources.items.len() + self.targets.items.len();
        let per_state = 4 * number_bytes + 28 + 8 * parallel::threads();
        (self.kept + self.in_passing + self.for_repeats()) * number_bytes as f64
            + (16 * entries + 4 * indices + 256 * self.fronts() + per_state * self.states.len()) as f64
    }

    /// For each front, the later positions that its own transitions or its children have at one end.
    fn borders(&self, end: impl Fn(&Entry) -> u32) -> Lists<u32> {
        let mut borders = Lists { starts: vec![0], items: memory::reserved(4 * self.states.len()) };
        let mut seen_in = memory::filled(u32::MAX, self.states.len());
        let mut border = Vec::new();
        for front in 0..self.fronts() {
            let later = self.pivots(front).end as u32;
            let mut add = |position: u32| {
                if position >= later && std::mem::replace(&mut seen_in[position as usize], front as u32) != front as u32
                {
                    border.push(position);
                }
            };
            self.children
                .of(front)
                .iter()
                .for_each(|&child| borders.of(child as usize).iter().copied().for_each(&mut add));
            self.entries(front).map(&end).for_each(add);
            border.sort();
            borders.items.append(&mut border);
            borders.close_list();
        }
        borders
    }

    fn count_costs(&mut self) {
        let (mut waiting, mut peak, mut busiest) = (0.0, 0.0_f64, 0.0_f64);
        for front in 0..self.fronts() {
            let shape = self.shape(front);
            let received = self.received(front) as f64;
            let working = shape.panels() as f64 + shape.passed() as f64;
            self.kept += self.kept(front) as f64;
            peak = peak.max(waiting + working);
            busiest = busiest.max(received + working);
            waiting += shape.passed() as f64 - received;
            self.multiply_adds += shape.multiply_adds();
            self.largest_front = self.largest_front.max(shape.size());
        }
        // Fronts shrink down the tree, so each doubling of the threads adds about one large front.
        self.in_passing = peak + busiest * (parallel::threads() as f64).log2().ceil();
    }
}

/// Each state's position and front.
fn places(states: &[u32], pivot_starts: &[u32]) -> Vec<(u32, u32)> {
    let mut places = memory::zeros::<(u32, u32)>(states.len());
    for (front, pivots) in (0..).zip(pivot_starts.windows(2)) {
        (pivots[0]..pivots[1]).for_each(|position| places[states[position as usize] as usize] = (position, front));
    }
    places
}

fn entries_by_front(generator: &Generator, places: &[(u32, u32)], fronts: usize) -> Vec<Lists<Entry>> {
    let parts = parallel::cores().min(MOST_PARTS).min(places.len().div_ceil(parallel::STATES_PER_TASK));
    let sort_part = |part: usize| {
        let rows = part * places.len() / parts..(part + 1) * places.len() / parts;
        let mut starts = vec![0; fronts + 1];
        for state in rows.clone() {
            let own = places[state].1;
            generator.row(state).0.iter().for_each(|&target| starts[own.min(places[target as usize].1) as usize] += 1);
        }
        (0..fronts).for_each(|front| starts[front + 1] += starts[front]);
        let mut items = memory::filled(Entry::default(), starts[fronts]);
        for state in rows {
            let (source, source_front) = places[state];
            for (target, rate) in generator.entries(state) {
                let (target, target_front) = places[target];
                let start = &mut starts[source_front.min(target_front) as usize];
                *start -= 1;
                items[*start] = Entry { source, target, rate };
            }
        }
        Lists { starts, items }
    };
    parallel::map(0..parts, sort_part)
}
