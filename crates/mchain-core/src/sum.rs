//! Sums whose error does not grow with the number of terms.

/// `a + b` as its rounded value and the exact remainder (Knuth's two-sum).
#[inline(always)]
pub fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let b_part = sum - a;
    (sum, (a - (sum - b_part)) + (b - b_part))
}

/// A running sum that carries its own rounding errors along.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum {
    high: f64,
    low: f64,
}

impl Sum {
    /// Adds one term.
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let (high, remainder) = two_sum(self.high, term);
        self.high = high;
        self.low += remainder;
    }

    /// The sum so far.
    #[inline(always)]
    pub fn value(self) -> f64 {
        if self.high.is_finite() { self.high + self.low } else { self.high }
    }
}

/// The compensated sum of `terms`.
#[inline]
pub fn sum(terms: impl IntoIterator<Item = f64>) -> f64 {
    let mut total = Sum::default();
    terms.into_iter().for_each(|term| total.add(term));
    total.value()
}

#[cfg(test)]
mod tests {
    #[test]
    fn small_terms_survive_a_large_one() {
        assert_eq!(super::sum([1e100, 1.0, -1e100, 0.5]), 1.5);
    }
}
