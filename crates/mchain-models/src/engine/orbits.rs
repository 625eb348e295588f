//! The one state that stands for all those that differ from it only in the order of interchangeable parts.
//!
//! Those states are an *orbit*, and its *representative* has the parts of each group in ascending order. A transition
//! changes few parts of a representative, so its target is put in order by moving only those.

use mchain_core::Result;

use super::fire::{Machine, Step};
use super::layout::{Layout, Slot, are_equal};
use super::program::{Family, Part, Program};

/// The variables of one part, side by side.
type Key = u128;

/// Whether a part has a fixed range that fits a [`Key`].
pub(super) fn can_sort(program: &Program, part: &Part) -> bool {
    let range = |&variable: &usize| program.variables[variable].min.zip(program.variables[variable].max);
    let Some(ranges) = part.iter().map(range).collect::<Option<Vec<_>>>() else { return false };
    !ranges.is_empty() && Layout::new(&ranges).slots.iter().map(Slot::bits).sum::<u32>() <= Key::BITS
}

/// The orbits of a machine's states. Where its program has no interchangeable parts, each state is one.
pub(super) struct Orbits {
    groups: Vec<Group>,
    /// For each word of a state, the bits that belong to some part.
    masks: Vec<u64>,
    /// The group and the part that each of those bits belongs to.
    owners: Vec<[(u32, u32); u64::BITS as usize]>,
}

/// One part of a group takes another value.
#[derive(PartialEq)]
struct Change {
    group: usize,
    old: Key,
    new: Key,
}

/// A target, told in a way that does not say which of several equal parts has changed.
#[derive(Default, PartialEq)]
struct Move {
    changes: Vec<Change>,
    /// The target without those changes.
    rest: Vec<u64>,
}

impl Orbits {
    pub(super) fn new(Machine { program, layout, .. }: &Machine) -> Self {
        let groups: Vec<_> = program.interchangeable.groups.iter().map(|group| Group::new(group, layout)).collect();
        let words = if groups.is_empty() { 0 } else { layout.words };
        let (mut masks, mut owners) = (vec![0; words], vec![[(0, 0); u64::BITS as usize]; words]);
        for (index, group) in groups.iter().enumerate() {
            for (place, slot) in group.slots.iter().enumerate() {
                let (word, bits) = slot.place();
                masks[word] |= bits;
                owners[word][bits.trailing_zeros() as usize..][..slot.bits() as usize]
                    .fill((index as u32, (place / group.variables) as u32));
            }
        }
        Self { groups, masks, owners }
    }

    /// Whether some orbits hold several states.
    #[inline]
    pub(super) fn lump(&self) -> bool {
        !self.groups.is_empty()
    }

    /// Lists the outcomes of a representative as [`Machine::fire_within`] does, but with representatives as targets.
    #[inline]
    pub(super) fn fire(&self, machine: &Machine, state: &[u64], room: usize, step: &mut Step) -> Result<bool> {
        let has_fitted = machine.fire_within(state, &machine.leaders, room, step)?;
        if has_fitted && self.lump() {
            self.sort_targets(state, &mut step.targets);
        }
        Ok(has_fitted)
    }

    /// Makes any state the representative of its orbit.
    pub(super) fn sort(&self, state: &mut [u64]) {
        for group in &self.groups {
            let mut keys: Vec<_> = (0..group.parts).map(|part| group.key(state, part)).collect();
            keys.sort_unstable();
            keys.into_iter().enumerate().for_each(|(part, key)| group.put(state, part, key));
        }
    }

    /// The number of states in the orbit of a representative.
    pub(super) fn size(&self, state: &[u64]) -> f64 {
        let mut size = 1.0;
        for group in &self.groups {
            let mut equal_parts = 1;
            for part in 1..group.parts {
                equal_parts = if group.key(state, part) == group.key(state, part - 1) { equal_parts + 1 } else { 1 };
                size = size * (part + 1) as f64 / f64::from(equal_parts);
            }
        }
        size
    }

    fn sort_targets(&self, state: &[u64], targets: &mut [u64]) {
        let words = state.len();
        let (mut current, mut previous) = (Move::default(), Move::default());
        for start in (0..targets.len()).step_by(words) {
            let (earlier, later) = targets.split_at_mut(start);
            let target = &mut later[..words];
            self.take_back_changes(state, target, &mut current.changes);
            // Equal parts lie side by side, and so as a rule do their commands, which all lead to one orbit.
            if start > 0 && current.changes == previous.changes && are_equal(target, &previous.rest) {
                target.copy_from_slice(&earlier[start - words..]);
                continue;
            }
            current.rest.clear();
            current.rest.extend_from_slice(target);
            current.changes.iter().for_each(|change| self.groups[change.group].replace(target, change.old, change.new));
            std::mem::swap(&mut current, &mut previous);
        }
    }

    /// Gives every part of `target` the value that it has in `state`, and lists the `changes` that this undoes.
    #[inline]
    fn take_back_changes(&self, state: &[u64], target: &mut [u64], changes: &mut Vec<Change>) {
        changes.clear();
        for (word, mask) in self.masks.iter().enumerate() {
            while let changed @ 1.. = (state[word] ^ target[word]) & mask {
                let (index, part) = self.owners[word][changed.trailing_zeros() as usize];
                let (group, part) = (&self.groups[index as usize], part as usize);
                let old = group.key(state, part);
                changes.push(Change { group: index as usize, old, new: group.key(target, part) });
                group.put(target, part, old);
            }
        }
    }
}

struct Group {
    /// The variables of one part after another.
    slots: Vec<Slot>,
    /// How many each part has.
    variables: usize,
    parts: usize,
}

impl Group {
    fn new(parts: &Family, layout: &Layout) -> Self {
        let slots = parts.iter().flatten().map(|&variable| layout.slots[variable]).collect();
        Self { slots, variables: parts[0].len(), parts: parts.len() }
    }

    #[inline]
    fn key(&self, state: &[u64], part: usize) -> Key {
        let slots = &self.slots[part * self.variables..][..self.variables];
        slots[1..]
            .iter()
            .fold(slots[0].offset(state).into(), |key, slot| key << slot.bits() | Key::from(slot.offset(state)))
    }

    #[inline]
    fn put(&self, state: &mut [u64], part: usize, mut key: Key) {
        let slots = &self.slots[part * self.variables..][..self.variables];
        for slot in slots[1..].iter().rev() {
            slot.set_offset(state, key as u64);
            key >>= slot.bits();
        }
        slots[0].set_offset(state, key as u64);
    }

    /// In a `state` whose parts ascend, makes one that is `old` `new`, so that they ascend still.
    fn replace(&self, state: &mut [u64], old: Key, new: Key) {
        // The gap that the part leaves passes a whole run of equal parts at a time, by taking its last or its first.
        let mut gap;
        if new > old {
            gap = self.end_of(state, 0, self.parts, |key| key <= old) - 1;
            while let Some(next) = (gap + 1 < self.parts).then(|| self.key(state, gap + 1)).filter(|&next| next < new) {
                self.put(state, gap, next);
                gap = self.end_of(state, gap + 1, self.parts, |key| key <= next) - 1;
            }
        } else {
            gap = self.end_of(state, 0, self.parts, |key| key < old);
            while let Some(next) = (gap > 0).then(|| self.key(state, gap - 1)).filter(|&next| next > new) {
                self.put(state, gap, next);
                gap = self.end_of(state, 0, gap, |key| key < next);
            }
        }
        self.put(state, gap, new);
    }

    /// The first of the parts from `low` up to `high` whose key is not `early`, where the early ones come first.
    #[inline]
    fn end_of(&self, state: &[u64], mut low: usize, mut high: usize, early: impl Fn(Key) -> bool) -> usize {
        while low < high {
            let middle = low.midpoint(high);
            if early(self.key(state, middle)) { low = middle + 1 } else { high = middle }
        }
        low
    }
}
