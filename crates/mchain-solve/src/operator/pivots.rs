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

use std::ops::Range;

use mchain_core::{Generator, memory};

use crate::tuning::{COMPENSATION, COMPENSATION_POWER, LEAST_PIVOT, ROUGH_PIVOT};

/// How a matrix is factored.
#[derive(Clone, Copy)]
pub(crate) struct Factoring {
    /// A likely state. No fill passes through it, which keeps the last pivot away from 0.
    pub(crate) pin: usize,
    /// α
    pub(crate) compensation: f64,
}

/// The α for a chain. Fill comes back only where jumps can be undone, so it goes by the share of those in a sample.
pub(crate) fn compensation(generator: &Generator) -> f64 {
    const SAMPLES: usize = 1021;
    let (mut two_way, mut all) = (0, 0);
    for state in (0..SAMPLES).map(|sample| (2 * sample + 1) * generator.states() / (2 * SAMPLES)) {
        for (target, _) in generator.entries(state).take(64).filter(|&(target, _)| target < state) {
            (two_way, all) = (two_way + u32::from(rate_between(generator, target, state) > 0.0), all + 1);
        }
    }
    let compensation = COMPENSATION * (f64::from(two_way) / f64::from(all.max(1))).powi(COMPENSATION_POWER);
    // So little would change no count, and yet a tail would need new factors.
    if compensation < 0.1 { 0.0 } else { compensation }
}

/// 1/dᵢ for each state of a block.
pub(super) fn inverse_pivots(generator: &Generator, block: Range<usize>, factoring: Factoring) -> Vec<f64> {
    let (Factoring { pin, compensation }, first) = (factoring, block.start);
    let (mut inverses, mut onward_rates) = (memory::reserved::<f64>(block.len()), memory::reserved::<f64>(block.len()));
    let (bits, least_dropped) = ROUGH_PIVOT;
    for state in block {
        let (mut returning, mut dropped, mut onward) = (0.0, 0.0, 0.0);
        for (target, rate) in generator.entries(state) {
            if target > state {
                onward += rate;
            } else if target >= first && target != pin {
                let (back, share) = (rate_between(generator, target, state), rate * inverses[target - first]);
                let fill = share * (onward_rates[target - first] - back);
                returning += share * back + compensation * fill;
                dropped += fill;
            }
        }
        let exit_rate = generator.exit_rates()[state];
        let inverse = 1.0 / if state == pin { exit_rate } else { (exit_rate - returning).max(LEAST_PIVOT * exit_rate) };
        // Where fill is dropped a pivot's last digits mean nothing, and without them more columns are equal.
        let is_rough = returning > 0.0 && dropped * inverse > least_dropped;
        inverses.push(if is_rough { rounded(inverse, bits) } else { inverse });
        onward_rates.push(onward);
    }
    inverses
}

/// A positive `value`, rounded to so many bits after its leading one.
fn rounded(value: f64, bits: u32) -> f64 {
    let last = 1_u64 << (52 - bits);
    f64::from_bits((value.to_bits() + last / 2) & !(last - 1))
}

#[inline(always)]
fn rate_between(generator: &Generator, source: usize, target: usize) -> f64 {
    let (targets, rates) = generator.row(source);
    let place = match targets.len() {
        0..32 => targets.iter().rposition(|&other| other as usize <= target),
        _ => targets.partition_point(|&other| other as usize <= target).checked_sub(1),
    };
    place.filter(|&place| targets[place] as usize == target).map_or(0.0, |place| rates[place])
}
