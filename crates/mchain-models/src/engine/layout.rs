//! Variables packed into words, so that the order of the words is the lexicographic order of the states.

use super::expression::Expression;
use super::program::{Target, Update};

/// A variable's range, and where its bits lie.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub min: i64,
    pub max: i64,
    word: usize,
    shift: u32,
    mask: u64,
}

pub(super) struct Layout {
    pub slots: Vec<Slot>,
    /// The length of a packed state.
    pub words: usize,
}

impl Layout {
    /// Packs variables of these ranges from the last, which takes the lowest bits of the last word.
    pub(super) fn new(ranges: &[(i64, i64)]) -> Self {
        let (mut slots, mut word, mut used) = (Vec::new(), 0, 0);
        for &(min, max) in ranges.iter().rev() {
            let mask = u64::MAX >> (max.abs_diff(min) | 1).leading_zeros();
            if used + mask.count_ones() > u64::BITS {
                (word, used) = (word + 1, 0);
            }
            slots.push(Slot { min, max, word, shift: used, mask });
            used += mask.count_ones();
        }
        slots.reverse();
        slots.iter_mut().for_each(|slot| slot.word = word - slot.word);
        Self { slots, words: word + 1 }
    }

    /// The variables that lie in a word in which two states differ.
    pub(super) fn may_differ(&self, one: &[u64], other: &[u64]) -> impl Iterator<Item = usize> {
        let first_in = |word: usize| self.slots.partition_point(|slot| slot.word < word);
        (0..self.words)
            .filter(|&word| one[word] != other[word])
            .flat_map(move |word| first_in(word)..first_in(word + 1))
    }

    /// The variables of `state`, as expressions read them.
    #[inline]
    pub(super) fn unpack(&self, state: &[u64]) -> impl Iterator<Item = f64> {
        self.slots.iter().map(|slot| slot.read(state) as f64)
    }

    /// The state with these values, if they are in range.
    pub(super) fn pack(&self, values: impl IntoIterator<Item = i64>) -> Option<Vec<u64>> {
        let mut state = vec![0; self.words];
        self.slots.iter().zip(values).all(|(slot, value)| slot.write(&mut state, value as f64)).then_some(state)
    }
}

impl Slot {
    #[inline]
    pub(super) fn read(&self, state: &[u64]) -> i64 {
        self.min + self.offset(state) as i64
    }

    /// How far the variable is above its least value.
    #[inline]
    pub(super) fn offset(&self, state: &[u64]) -> u64 {
        state[self.word] >> self.shift & self.mask
    }

    /// Stores the lowest bits of `offset`.
    #[inline]
    pub(super) fn set_offset(&self, state: &mut [u64], offset: u64) {
        let others = state[self.word] & !(self.mask << self.shift);
        state[self.word] = others | (offset & self.mask) << self.shift;
    }

    #[inline]
    pub(super) fn bits(&self) -> u32 {
        self.mask.trailing_ones()
    }

    /// Its word, and its bits there.
    pub(super) fn place(&self) -> (usize, u64) {
        (self.word, self.mask << self.shift)
    }

    /// Stores `value` if it is whole and in range, and says whether it was.
    #[inline]
    #[must_use]
    pub(super) fn write(&self, state: &mut [u64], value: f64) -> bool {
        let whole = value as i64;
        let fits = whole as f64 == value && (self.min..=self.max).contains(&whole);
        if fits {
            self.set_offset(state, (whole - self.min) as u64);
        }
        fits
    }
}

/// An update that adds a constant to a variable, or sets it to one. Most do, and it is made on the packed state.
pub(super) struct Increment {
    slot: Slot,
    /// The bits of the old offset that are added to: all, or none.
    kept: u64,
    amount: u64,
}

impl Increment {
    pub(super) fn of(update: &Update, layout: &Layout) -> Option<Self> {
        let &Target::Fixed(variable) = &update.target else { return None };
        let slot = layout.slots[variable];
        let (kept, amount, base) = match update.value {
            Expression::Constant(value) => (0, value, slot.min),
            Expression::Shifted(read, amount) if read == variable => (u64::MAX, amount, 0),
            _ => return None,
        };
        let is_whole = amount as i32 as f64 == amount;
        is_whole.then(|| Self { slot, kept, amount: (amount as i64 - base) as u64 })
    }

    /// Makes in `next` the update of `state`, and says whether it is in range. If not, `next` is spoilt.
    #[inline]
    pub(super) fn apply(&self, state: &[u64], next: &mut [u64]) -> bool {
        let old = self.slot.offset(state);
        let new = (old & self.kept).wrapping_add(self.amount);
        next[self.slot.word] ^= (old ^ new) << self.slot.shift;
        new <= self.slot.max.abs_diff(self.slot.min)
    }
}

/// Adds a state to a list of them. Most have a word or two, which a call to copy would cost more than.
#[inline(always)]
pub(super) fn append(states: &mut Vec<u64>, state: &[u64]) {
    match *state {
        [word] => states.push(word),
        [high, low] => states.extend([high, low]),
        _ => states.extend_from_slice(state),
    }
}

#[inline(always)]
pub(super) fn are_equal(left: &[u64], right: &[u64]) -> bool {
    left.iter().zip(right).all(|(left, right)| left == right)
}
