//! A vector that is being corrected.

use mchain_core::memory;
use mchain_core::parallel::{self, STATES_PER_TASK};
use mchain_core::sum::two_sum;

/// A vector in one double an entry, or in two where one would leave too large a residual.
#[derive(Clone, Debug, Default)]
pub struct Iterate {
    /// Each entry, rounded to a double.
    pub high: Vec<f64>,
    /// What that rounding leaves. Empty until it is needed.
    pub low: Vec<f64>,
}

impl From<Vec<f64>> for Iterate {
    fn from(high: Vec<f64>) -> Self {
        Self { high, low: Vec::new() }
    }
}

impl Iterate {
    /// Whether it has two doubles an entry.
    pub fn is_wide(&self) -> bool {
        !self.low.is_empty()
    }

    /// Keeps twice the digits from now on.
    pub fn widen(&mut self) {
        if !self.is_wide() {
            self.low = memory::zeros(self.high.len());
        }
    }

    /// Lets `add` add a correction to a vector, with as little rounding as this one's precision allows.
    pub(crate) fn correct(&mut self, add: impl FnOnce(&mut [f64])) {
        add(if self.is_wide() { &mut self.low } else { &mut self.high });
        let tasks = self.high.chunks_mut(STATES_PER_TASK).zip(self.low.chunks_mut(STATES_PER_TASK));
        parallel::for_each(tasks, |(highs, lows)| {
            for (high, low) in highs.iter_mut().zip(lows) {
                (*high, *low) = two_sum(*high, *low);
            }
        });
    }
}
