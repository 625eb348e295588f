//! Variables packed into words, so that the order of the words is the lexicographic order of the states.

/// A variable, and where its bits lie.
pub(super) struct Slot {
    pub name: String,
    pub min: i64,
    pub max: i64,
    word: usize,
    shift: u32,
    mask: u64,
}

/// Packs `slots` from the last, which takes the lowest bits of the last word. Returns the number of words.
pub(super) fn pack(slots: &mut [Slot]) -> usize {
    let (mut last_word, mut used) = (0, 0);
    for slot in slots.iter_mut().rev() {
        let bits = slot.mask.count_ones();
        if used + bits > u64::BITS {
            (last_word, used) = (last_word + 1, 0);
        }
        (slot.word, slot.shift) = (last_word, used);
        used += bits;
    }
    slots.iter_mut().for_each(|slot| slot.word = last_word - slot.word);
    last_word + 1
}

impl Slot {
    /// A variable that [`pack`] has yet to place.
    pub(super) fn new(name: String, min: i64, max: i64) -> Self {
        Self { name, min, max, word: 0, shift: 0, mask: u64::MAX >> (max.abs_diff(min) | 1).leading_zeros() }
    }

    #[inline]
    pub(super) fn read(&self, state: &[u64]) -> i64 {
        self.min + (state[self.word] >> self.shift & self.mask) as i64
    }

    /// Stores `value` if it is whole and in range, and says whether it was.
    #[inline]
    #[must_use]
    pub(super) fn write(&self, state: &mut [u64], value: f64) -> bool {
        let whole = value as i64;
        let fits = whole as f64 == value && (self.min..=self.max).contains(&whole);
        if fits {
            let others = state[self.word] & !(self.mask << self.shift);
            state[self.word] = others | ((whole - self.min) as u64) << self.shift;
        }
        fits
    }
}
