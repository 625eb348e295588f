//! Factorials and binomial coefficients of whole numbers. They are exact for as long as a double can be.

/// A bound on the relative rounding of either. A finite one has at most about a thousand operations.
pub(in crate::engine) const ROUNDING: f64 = 1e-12;

/// `n` is not negative.
pub(in crate::engine) fn factorial(n: f64) -> f64 {
    let (mut product, mut factor) = (1.0_f64, 2.0);
    while factor <= n && product.is_finite() {
        product *= factor;
        factor += 1.0;
    }
    product
}

/// The ways to choose `k` of `n`, of which there are none unless `k` is from 0 to `n`.
pub(in crate::engine) fn binomial(n: f64, k: f64) -> f64 {
    if k < 0.0 || k > n {
        return 0.0;
    }
    let fewer = k.min(n - k);
    // Each partial result is itself a binomial coefficient, and at least twice the last.
    let (mut ways, mut chosen) = (1.0_f64, 1.0);
    while chosen <= fewer && ways.is_finite() {
        let top = n - fewer + chosen;
        ways = if (ways * top).is_finite() { (ways * top / chosen).round() } else { ways / chosen * top };
        chosen += 1.0;
    }
    ways
}
