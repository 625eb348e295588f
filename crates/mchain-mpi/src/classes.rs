//! The chain's closed classes, found by searches that each rank continues through its own rows.
use mchain_core::sum::Sum;

use crate::petsc::Halo;
use crate::slab::Slab;

const UNMARKED: f64 = f64::NEG_INFINITY;
const NO_CLASS: u32 = u32::MAX;

/// The closed classes. Each rank numbers those that it owns a state of, and knows nothing of the others.
pub struct Classes<'a> {
    pub slab: &'a Slab<'a>,
    /// The number of closed classes on all ranks.
    pub count: usize,
    /// The first state of each class here, ascending.
    pub firsts: Vec<u32>,
    /// The class of each owned state.
    membership: Vec<u32>,
    /// For each place.
    pub is_transient: Vec<bool>,
    /// Links each class that starts on a lower rank to its first state.
    halo: Halo,
}

impl<'a> Classes<'a> {
    pub fn find(slab: &'a Slab<'a>) -> Self {
        let mut marks = first_states(slab);
        spread(slab, &mut marks, |place| slab.generator.row(place).0, |marks| slab.deliver(|ghost| marks[ghost]));
        slab.fetch(&marks[slab.places()]).for_each(|(ghost, mark)| marks[ghost] = mark);

        let own = || marks[slab.places()].iter().map(|&mark| (mark != UNMARKED).then_some(mark as u32));
        let mut firsts: Vec<_> = own().flatten().collect();
        firsts.sort_unstable();
        firsts.dedup();
        firsts.shrink_to_fit();
        let foreign = firsts.partition_point(|&first| (first as usize) < slab.owned.start);
        let class = |first| firsts.partition_point(|&other| other < first) as u32;
        Self {
            slab,
            count: slab.world.sum((firsts.len() - foreign) as f64) as usize,
            membership: own().map(|first| first.map_or(NO_CLASS, class)).collect(),
            is_transient: marks.iter().map(|&mark| mark == UNMARKED).collect(),
            halo: Halo::new(slab.owned.clone(), &firsts[..foreign]),
            firsts,
        }
    }

    /// The class of the owned state at `offset`, unless that is transient.
    pub fn of(&self, offset: usize) -> Option<usize> {
        Some(self.membership[offset]).filter(|&class| class != NO_CLASS).map(|class| class as usize)
    }

    /// The owned states that are transient, or else those that are not.
    pub fn states(&self, transient: bool) -> impl Iterator<Item = usize> {
        let classes = self.slab.owned.clone().zip(&self.membership);
        classes.filter(move |&(_, &class)| (class == NO_CLASS) == transient).map(|(state, _)| state)
    }

    /// For each class here, the compensated sum of `value` over its states on all ranks. Collective.
    pub fn sums(&self, value: impl FnMut(usize) -> f64) -> Vec<f64> {
        self.reduce(value, Sum::add, Sum::value)
    }

    /// Likewise the greatest `value`, or 0.
    pub fn greatest(&self, value: impl FnMut(usize) -> f64) -> Vec<f64> {
        self.reduce(value, |greatest: &mut f64, value| *greatest = greatest.max(value), |greatest| greatest)
    }

    /// Each rank's part goes to the owner of the class's first state, and the total comes back.
    fn reduce<Total: Copy + Default>(
        &self,
        mut value: impl FnMut(usize) -> f64,
        add: impl Fn(&mut Total, f64),
        result: impl Fn(Total) -> f64,
    ) -> Vec<f64> {
        let owned = &self.slab.owned;
        let mut totals = vec![Total::default(); self.firsts.len()];
        for offset in 0..owned.len() {
            if let Some(class) = self.of(offset) {
                add(&mut totals[class], value(offset));
            }
        }
        let foreign = self.firsts.partition_point(|&first| (first as usize) < owned.start);
        let parts: Vec<_> = totals[..foreign].iter().map(|&total| result(total)).collect();
        for (offset, part) in self.halo.deliver(parts.into_iter()) {
            add(&mut totals[self.membership[offset] as usize], part);
        }
        let by_state: Vec<_> =
            (0..owned.len()).map(|offset| self.of(offset).map_or(0.0, |class| result(totals[class]))).collect();
        let mut results = self.halo.fetch(&by_state);
        results.extend(totals[foreign..].iter().map(|&total| result(total)));
        results
    }
}

/// Marks the first state of each closed class with its own index.
///
/// Every state learns the least state that it leads to, and then the greatest of those among the states that it leads
/// to. Both are the state itself just if it is the least that it leads to, and all of those lead back to it.
fn first_states(slab: &Slab) -> Vec<f64> {
    let (starts, sources) = slab.generator.sources();
    let spread_back = |marks: &mut [f64]| {
        let sources = |place: usize| &sources[starts[place]..starts[place + 1]];
        spread(slab, marks, sources, |marks| slab.fetch(&marks[slab.places()]).collect());
    };
    let mut least = vec![UNMARKED; slab.generator.states()];
    slab.places().zip(slab.owned.clone()).for_each(|(place, state)| least[place] = -(state as f64));
    spread_back(&mut least);
    let mut marks = vec![UNMARKED; least.len()];
    slab.places().for_each(|place| marks[place] = least[place].abs());
    spread_back(&mut marks);
    let is_first = |place| {
        let state = slab.places().contains(&place).then(|| slab.state_at(place) as f64);
        state == Some(least[place].abs()) && state == Some(marks[place])
    };
    (0..marks.len()).map(|place| if is_first(place) { marks[place] } else { UNMARKED }).collect()
}

/// Raises each place's mark to the greatest that reaches it along `neighbours`. `exchange` brings the other ranks'.
fn spread<'a>(
    slab: &Slab,
    marks: &mut [f64],
    neighbours: impl Fn(usize) -> &'a [u32],
    exchange: impl Fn(&[f64]) -> Vec<(usize, f64)>,
) {
    let mut raised: Vec<_> = slab.places().filter(|&place| marks[place] != UNMARKED).collect();
    while slab.world.first(!raised.is_empty()).is_some() {
        // The greatest mark goes first, so that none is raised twice in a round.
        raised.sort_unstable_by(|&left, &right| marks[left].total_cmp(&marks[right]));
        while let Some(place) = raised.pop() {
            for next in neighbours(place).iter().map(|&next| next as usize) {
                if marks[next] < marks[place] {
                    marks[next] = marks[place];
                    raised.push(next);
                }
            }
        }
        for (place, mark) in exchange(marks) {
            if marks[place] < mark {
                marks[place] = mark;
                raised.push(place);
            }
        }
    }
}
