//! The pivots of ILU(0) in its diagonal form, with relaxed compensation for the fill that it drops.
//!
//! Eliminating j turns the jumps i → j → k into fill. Plain ILU keeps only those that come straight back, with k = i.
//! The modified form also treats a share α of the others as coming back, which suits a chain that diffuses:
//!
//! ```text
//! dᵢ = qᵢ − Σ_{j<i} qᵢⱼ ((1 − α) qⱼᵢ + α Σ_{k>j} qⱼₖ) / dⱼ,    for exit rates qᵢ.
//! ```
//!
//! The sums go by the states' numbers, and leave out a j whose subdomain is not swept before i's. Following the staircase's
//! own order would make pivots tiny where two runs meet, and doubles the iterations on some chains.
//!
//! Gustafsson, BIT 18 (1978); Axelsson and Lindskog, Numerische Mathematik 48 (1986).

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use mchain_core::parallel::{self, Dependencies};
use mchain_core::{Generator, memory};

use super::numbering::Numbering;
use super::real::Real;
use super::states::sample;
use super::subdomains::Subdomains;

/// The least pivot, over its exit rate. Cancellation can eat a pivot whole, and any positive one will do.
const LEAST_PIVOT: f64 = 1e-8;
/// Compensation falls with this power of the share of jumps that can be undone, since it can double the iterations
/// where flow circulates.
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
    is_smoother: bool,
}

impl<'a> Factoring<'a> {
    /// For a smoother: in the chain's own numbering, without compensation.
    pub(crate) fn plain(pin: usize) -> Self {
        Self { numbering: None, pin, compensation: Some(0.0), is_smoother: true }
    }

    /// For a factorisation that is the whole preconditioner.
    pub(crate) fn preconditioner(numbering: Option<&'a Numbering>, pin: usize, compensation: Option<f64>) -> Self {
        Self { numbering, pin, compensation, is_smoother: false }
    }

    pub(super) fn subdomains(self, generator: &Generator) -> Subdomains {
        match self.numbering {
            _ if self.is_smoother => Subdomains::for_smoother(generator.states()),
            Some(_) => Subdomains::of(generator.states()),
            None => Subdomains::of(generator.states()).fitted_to(generator),
        }
    }
}

/// The α for a chain, up to the `most`. Fill comes back only where jumps can be undone, so it goes by the share of those in a sample.
///
/// `None` if it has none. The pivots are then the exit rates, and need no search.
pub(crate) fn compensation(generator: &Generator, most: f64) -> Option<f64> {
    let leads_to = |source: usize, target: usize| generator.row(source).0.binary_search(&(target as u32)).is_ok();
    let (mut two_way, mut all) = (0, 0);
    for state in sample(generator.states()) {
        for (target, _) in generator.entries(state).take(64).filter(|&(target, _)| target < state) {
            (two_way, all) = (two_way + u32::from(leads_to(target, state)), all + 1);
        }
    }
    let compensation = most * (f64::from(two_way) / f64::from(all.max(1))).powi(COMPENSATION_POWER);
    // So little would change no count, and yet a tail would need new factors.
    (two_way > 0).then_some(if compensation < 0.1 { 0.0 } else { compensation })
}

/// Δ for each state, by its number: its exit rate over its pivot. `order` says which subdomains need which others'.
///
/// `is_earlier(subdomain, number, other)` says whether a lower number is also swept before one of that subdomain.
pub(super) fn ratios<T: Real>(
    generator: &Generator,
    factoring: Factoring,
    subdomains: Subdomains,
    is_earlier: impl Fn(usize, usize, usize) -> bool + Sync + Copy,
    order: &Dependencies,
) -> Vec<T> {
    let states = generator.states();
    let Some(compensation) = factoring.compensation else { return parallel::tabulate(states, |_| T::of(1.0)) };
    let factorisation = Factorisation {
        generator,
        pin: factoring.pin,
        compensation,
        subdomains,
        is_earlier,
        inverse_pivots: parallel::tabulate(states, |_| AtomicU64::new(0)),
        onward: parallel::tabulate(states, |_| AtomicU32::new(0)),
    };
    let mut ratios = memory::zeros(states);
    parallel::map_in_order(
        order,
        ratios.chunks_mut(subdomains.size).enumerate(),
        |(subdomain, ratios)| match factoring.numbering {
            Some(numbering) => {
                factorisation.factor(
                    subdomain,
                    ratios,
                    |number| numbering.state_of(number),
                    |state| numbering.number_of(state),
                );
            }
            None => factorisation.factor(subdomain, ratios, |number| number, |state| state),
        },
    );
    ratios
}

struct Factorisation<'a, F> {
    generator: &'a Generator,
    pin: usize,
    compensation: f64,
    subdomains: Subdomains,
    is_earlier: F,
    /// The bits of 1/dⱼ for each state j. Atomics let later subdomains read them, and cost nothing when relaxed.
    inverse_pivots: Vec<AtomicU64>,
    /// The bits of Σ_{k>j} qⱼₖ / dⱼ, in single precision.
    onward: Vec<AtomicU32>,
}

impl<F: Fn(usize, usize, usize) -> bool + Copy> Factorisation<'_, F> {
    /// Finds the `ratios` of one subdomain.
    fn factor<T: Real>(
        &self,
        subdomain: usize,
        ratios: &mut [T],
        state_of: impl Fn(usize) -> usize,
        number_of: impl Fn(usize) -> usize,
    ) {
        let Self { generator, pin, compensation, subdomains, is_earlier, .. } = *self;
        let (inverse_pivots, onwards, numbers) =
            (&self.inverse_pivots[..], &self.onward[..], subdomains.range(subdomain));
        let (starts, targets, rates) = generator.csr();
        for (number, ratio) in numbers.zip(ratios) {
            let state = state_of(number);
            let (mut fill, mut onward) = (Fill::default(), 0.0);
            let entries = starts[state]..starts[state + 1];
            for (&target, &rate) in targets[entries.clone()].iter().zip(&rates[entries]) {
                let (target, other) = (target as usize, number_of(target as usize));
                if other > number {
                    onward += rate;
                } else if is_earlier(subdomain, number, other) && state != pin && target != pin {
                    let found = targets[starts[target]..starts[target + 1]].binary_search(&(state as u32));
                    let back = found.map_or(0.0, |entry| rates[starts[target] + entry]);
                    let inverse_pivot = f64::from_bits(inverse_pivots[target].load(Relaxed));
                    fill.add(rate, back * inverse_pivot, f32::from_bits(onwards[target].load(Relaxed)).into());
                }
            }
            let exit_rate = generator.exit_rates()[state];
            let inverse_pivot = fill.inverse_pivot(exit_rate, compensation);
            inverse_pivots[state].store(inverse_pivot.to_bits(), Relaxed);
            onwards[state].store(((onward * inverse_pivot) as f32).to_bits(), Relaxed);
            *ratio = T::of(exit_rate * inverse_pivot);
        }
    }
}

/// The sums for one state i, over its jumps to earlier states j.
#[derive(Default)]
struct Fill {
    /// Σ qᵢⱼ qⱼᵢ / dⱼ
    returning: f64,
    /// Σ qᵢⱼ Σ_{k>j} qⱼₖ / dⱼ
    all: f64,
}

impl Fill {
    /// Takes qᵢⱼ, qⱼᵢ / dⱼ and Σ_{k>j} qⱼₖ / dⱼ.
    #[inline(always)]
    fn add(&mut self, rate: f64, back: f64, onward: f64) {
        (self.returning, self.all) = (self.returning + rate * back, self.all + rate * onward);
    }

    /// 1/dᵢ
    #[inline(always)]
    fn inverse_pivot(self, exit_rate: f64, compensation: f64) -> f64 {
        // `all` has only single precision, and its rounding is not fill.
        let dropped = self.all - self.returning;
        let dropped = if dropped > f64::from(f32::EPSILON) * self.all { dropped } else { 0.0 };
        let pivot = exit_rate - (self.returning + compensation * dropped);
        1.0 / if pivot > LEAST_PIVOT * exit_rate { pivot } else { LEAST_PIVOT * exit_rate }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fill_is_kept_only_where_jumps_can_be_undone() {
        let ring = |back: f64| {
            let jumps = (0..50).flat_map(|state| [(state, (state + 1) % 50, 1.0), ((state + 1) % 50, state, back)]);
            compensation(&Generator::from_transitions(50, jumps).unwrap(), 0.9)
        };
        assert_eq!([ring(0.0), ring(2.0)], [None, Some(0.9)]);
    }
}
