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

impl Slot {
    /// Places a variable in the bits below those of `previous`, or in the next word if they run out.
    pub(super) fn after(previous: Option<&Self>, name: String, min: i64, max: i64) -> Self {
        let bits = (max.abs_diff(min) | 1).ilog2() + 1;
        let (word, free) = match previous {
            None => (0, u64::BITS),
            Some(previous) if previous.shift < bits => (previous.word + 1, u64::BITS),
            Some(previous) => (previous.word, previous.shift),
        };
        Self { name, min, max, word, shift: free - bits, mask: u64::MAX >> (u64::BITS - bits) }
    }

    /// The words that a state needs to hold this variable and those before it.
    pub(super) fn words(&self) -> usize {
        self.word + 1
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
