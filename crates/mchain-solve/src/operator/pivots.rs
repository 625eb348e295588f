//! The pivots of ILU(0) in its diagonal form, with relaxed compensation for the fill that it drops.
//!
//! Eliminating j turns the jumps i → j → k into fill. Plain ILU keeps only those that come straight back, with k = i.
//! The modified form also treats a share α of the others as coming back, which suits a chain that diffuses:
//!
//! ```text
//! dᵢ = qᵢ − Σ_{j<i} qᵢⱼ ((1 − α) qⱼᵢ + α Σ_{k>j} qⱼₖ) / dⱼ,    for exit rates qᵢ.
//! ```
//!
//! Gustafsson, BIT 18 (1978); Axelsson and Lindskog, Numerische Mathematik 48 (1986).

use mchain_core::Generator;

use super::numbering::Numbering;
use super::states::sample;

/// The least pivot, over its exit rate. Cancellation can eat a pivot whole, and any positive one will do.
const LEAST_PIVOT: f64 = 1e-8;
/// The bits of a pivot that are kept where it drops at least this share of its rate as fill.
const ROUGH_PIVOT: (u32, f64) = (6, 0.05);
/// The share of the dropped fill that is compensated where every jump can be undone. It halves the iterations there.
const COMPENSATION: f64 = 0.95;
/// It falls with this power of the share of such jumps, since it can double the iterations where flow circulates.
const COMPENSATION_POWER: i32 = 4;

/// How a matrix is factored.
#[derive(Clone, Copy)]
pub(crate) struct Factoring<'a> {
    /// The order of elimination, if it is not the chain's own.
    pub(crate) numbering: Option<&'a Numbering>,
    /// A likely state. No fill passes through it, which keeps the last pivot away from 0.
    pub(crate) pin: usize,
    /// α. With `None` no fill is kept at all, which is symmetric Gauss–Seidel.
    pub(crate) compensation: Option<f64>,
}

impl Factoring<'_> {
    /// In the chain's own order, without compensation.
    pub(crate) fn plain(pin: usize) -> Self {
        Self { numbering: None, pin, compensation: Some(0.0) }
    }
}

/// The α for a chain. Fill comes back only where jumps can be undone, so it goes by the share of those in a sample.
///
/// `None` if it has none. The pivots are then the exit rates, and need no search.
pub(crate) fn compensation(generator: &Generator) -> Option<f64> {
    let leads_to = |source: usize, target: usize| generator.row(source).0.binary_search(&(target as u32)).is_ok();
    let (mut two_way, mut all) = (0, 0);
    for state in sample(generator.states()) {
        for (target, _) in generator.entries(state).take(64).filter(|&(target, _)| target < state) {
            (two_way, all) = (two_way + u32::from(leads_to(target, state)), all + 1);
        }
    }
    let compensation = COMPENSATION * (f64::from(two_way) / f64::from(all.max(1))).powi(COMPENSATION_POWER);
    // So little would change no count, and yet a tail would need new factors.
    (two_way > 0).then_some(if compensation < 0.1 { 0.0 } else { compensation })
}

/// The sums for one state i, over its jumps to earlier states j.
#[derive(Default)]
pub(super) struct Fill {
    /// Σ qᵢⱼ qⱼᵢ / dⱼ
    returning: f64,
    /// Σ qᵢⱼ Σ_{k>j} qⱼₖ / dⱼ
    all: f64,
}

impl Fill {
    /// Takes qᵢⱼ, qⱼᵢ / dⱼ and Σ_{k>j} qⱼₖ / dⱼ.
    #[inline(always)]
    pub(super) fn add(&mut self, rate: f64, back: f64, onward: f64) {
        (self.returning, self.all) = (self.returning + rate * back, self.all + rate * onward);
    }

    /// 1/dᵢ
    #[inline(always)]
    pub(super) fn inverse_pivot(self, exit_rate: f64, compensation: f64) -> f64 {
        // `all` has only single precision, and its rounding is not fill.
        let dropped = self.all - self.returning;
        let dropped = if dropped > f64::from(f32::EPSILON) * self.all { dropped } else { 0.0 };
        let (kept, (bits, least_dropped)) = (self.returning + compensation * dropped, ROUGH_PIVOT);
        let pivot = exit_rate - kept;
        let inverse = 1.0 / if pivot > LEAST_PIVOT * exit_rate { pivot } else { LEAST_PIVOT * exit_rate };
        // Where fill is dropped a pivot's last digits mean nothing, and without them more columns are equal.
        let is_rough = (kept > 0.0) & (dropped * inverse > least_dropped);
        std::hint::select_unpredictable(is_rough, rounded(inverse, bits), inverse)
    }
}

/// The entries qⱼᵢ / dⱼ of one row of L, by a hash of j's place. One that is lost only makes the pivot safer.
pub(super) struct Inflows([(u64, u64); Self::SLOTS]);

impl Inflows {
    const SLOTS: usize = 1 << 10;

    pub(super) fn new() -> Box<Self> {
        Box::new(Self([(0, 0); Self::SLOTS]))
    }

    #[inline(always)]
    fn key(row: u32, column: u32) -> u64 {
        u64::from(row) << 32 | u64::from(column)
    }

    #[inline(always)]
    fn slot(column: u32) -> usize {
        (column.wrapping_mul(0x9E37_79B1) >> (32 - Self::SLOTS.ilog2())) as usize
    }

    #[inline(always)]
    pub(super) fn set(&mut self, row: u32, column: u32, value: f64) {
        self.0[Self::slot(column)] = (Self::key(row, column), value.to_bits());
    }

    #[inline(always)]
    pub(super) fn get(&self, row: u32, column: u32) -> f64 {
        let (key, value) = self.0[Self::slot(column)];
        f64::from_bits(std::hint::select_unpredictable(key == Self::key(row, column), value, 0))
    }
}

/// A positive `value`, rounded to so many bits after its leading one.
fn rounded(value: f64, bits: u32) -> f64 {
    let last = 1_u64 << (52 - bits);
    f64::from_bits((value.to_bits() + last / 2) & !(last - 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fill_is_kept_only_where_jumps_can_be_undone() {
        let ring = |back: f64| {
            let jumps = (0..50).flat_map(|state| [(state, (state + 1) % 50, 1.0), ((state + 1) % 50, state, back)]);
            compensation(&Generator::from_transitions(50, jumps).unwrap())
        };
        assert_eq!([ring(0.0), ring(2.0)], [None, Some(COMPENSATION)]);
    }
}
