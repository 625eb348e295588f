//! The numbers in a UMB archive's arrays, all little-endian.

use mchain_core::{Error, Result};

/// How real numbers are stored.
#[derive(Clone, Copy)]
pub(super) enum Real {
    Double,
    /// A signed numerator and an unsigned denominator, in this many bytes together.
    Rational(usize),
}

impl Real {
    pub fn bytes(self) -> usize {
        match self {
            Self::Double => 8,
            Self::Rational(bytes) => bytes,
        }
    }

    pub fn decode(self, bytes: &[u8]) -> Result<Vec<f64>> {
        let value = |(place, bytes): (usize, &[u8])| {
            let value = match self {
                Self::Double => Some(f64::from_bits(whole_numbers(bytes).sum()))
                    .filter(|value| value.is_finite())
                    .ok_or("is not a finite number"),
                Self::Rational(length) => ratio(&bytes[..length / 2], &bytes[length / 2..]),
            };
            value.map_err(|fault| {
                Error::input(format!("entry {place} {fault}")).with_help("correct the model, and export it again")
            })
        };
        let mut values = Vec::with_capacity(bytes.len() / self.bytes());
        for entry in bytes.chunks_exact(self.bytes()).enumerate() {
            values.push(value(entry)?);
        }
        Ok(values)
    }
}

fn ratio(numerator: &[u8], denominator: &[u8]) -> Result<f64, &'static str> {
    let is_negative = numerator.last().is_some_and(|top| top & 0x80 != 0);
    let mut carry = is_negative;
    let magnitude = whole_numbers(numerator).map(|limb| {
        let (limb, overflow) = (if is_negative { !limb } else { limb }).overflowing_add(carry.into());
        carry = overflow;
        limb
    });
    let Some((below, below_limbs)) = leading(whole_numbers(denominator)) else { return Err("has a denominator of 0") };
    let Some((above, above_limbs)) = leading(magnitude) else { return Ok(0.0) };
    // In two steps, since the power alone may be out of range where the ratio is not.
    let half_scale = 2_f64.powi(32 * (above_limbs - below_limbs));
    let value = above / below * half_scale * half_scale;
    if value == 0.0 || value.is_infinite() {
        return Err("is beyond the range of a 64-bit float");
    }
    Ok(if is_negative { -value } else { value })
}

/// A whole number that is not 0, as its top two limbs and the place of the higher.
fn leading(limbs: impl Iterator<Item = u64>) -> Option<(f64, i32)> {
    let (mut lower, mut top) = (0, None);
    for (limb, place) in limbs.zip(0..) {
        if limb != 0 {
            top = Some(((u128::from(limb) << 64 | u128::from(lower)) as f64, place));
        }
        lower = limb;
    }
    top
}

pub(super) fn whole_numbers(bytes: &[u8]) -> impl Iterator<Item = u64> {
    bytes.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes))
}

/// The lowest bit of each byte comes first.
pub(super) fn bits(bytes: &[u8]) -> impl Iterator<Item = bool> {
    bytes.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1))
}
