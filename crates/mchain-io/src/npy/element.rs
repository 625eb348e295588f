//! The types of number that a NumPy array may hold.

use mchain_core::{Error, Result};

#[derive(Clone, Copy)]
pub(super) struct Element {
    /// NumPy's letter: `f`, `c`, `i`, `u` or `b`.
    kind: char,
    pub bytes: usize,
    is_big_endian: bool,
    /// Whether `longdouble` is Intel's 80 bits with padding, rather than IEEE's 128. The file does not say.
    is_x87: bool,
}

impl Element {
    pub fn parse(description: &str, data: &[u8]) -> Option<Self> {
        let mut letters = description.strip_prefix(['<', '>', '|'])?.chars();
        let (kind, bytes) = (letters.next()?, letters.as_str().parse().ok()?);
        let is_known = matches!(
            (kind, bytes),
            ('f', 2 | 4 | 8 | 12 | 16) | ('c', 8 | 16 | 24 | 32) | ('i' | 'u', 1 | 2 | 4 | 8) | ('b', 1)
        );
        let (is_big_endian, width) = (description.starts_with('>'), if kind == 'c' { bytes / 2 } else { bytes });
        // Intel's format spells out the leading 1 that IEEE's implies, so the bits of one are seldom valid as the other.
        let as_x87 = || data.chunks_exact(width).map(|float| unsigned(float, is_big_endian) & ((1 << 79) - 1));
        let is_valid = |bits: u128| bits == 0 || (bits >> 63 & 1 == 1 && (bits >> 64).abs_diff(16383) < 1075);
        let is_x87 =
            width == 12 || (width == 16 && as_x87().all(is_valid) && !is_quadruple(data, is_big_endian, as_x87()));
        is_known.then_some(Self { kind, bytes, is_big_endian, is_x87 })
    }

    /// The value, if it is real. Eigenvectors come as complex numbers even when they are.
    pub fn value(self, bytes: &[u8]) -> Result<f64> {
        let bits = || unsigned(bytes, self.is_big_endian);
        match self.kind {
            'f' => self.float(bytes),
            'c' => {
                let (real, imaginary) = bytes.split_at(self.bytes / 2);
                if self.float(imaginary)? != 0.0 {
                    return Err(Error::input("it has an imaginary part").with_help("save the array's `.real`"));
                }
                self.float(real)
            }
            'i' => {
                let unused = 128 - 8 * self.bytes;
                Ok(((bits() << unused) as i128 >> unused) as f64)
            }
            _ => Ok(bits() as f64),
        }
    }

    fn float(self, bytes: &[u8]) -> Result<f64> {
        let bits = unsigned(bytes, self.is_big_endian);
        let (exponent_bits, fraction_bits) = match bytes.len() {
            2 => (5, 10),
            4 => return Ok(f64::from(f32::from_bits(bits as u32))),
            8 => return Ok(f64::from_bits(bits as u64)),
            _ if self.is_x87 => (15, 63),
            _ => (15, 112),
        };
        let upper = bits >> (fraction_bits + u32::from(fraction_bits == 63));
        let (top, fraction) = ((1 << exponent_bits) - 1, bits & ((1 << fraction_bits) - 1));
        let (exponent, sign) = (upper as i32 & top, if upper >> exponent_bits & 1 == 1 { -1.0 } else { 1.0 });
        if exponent == top {
            return Ok(if fraction == 0 { sign * f64::INFINITY } else { f64::NAN });
        }
        let significand =
            (fraction | u128::from(exponent > 0) << fraction_bits) as f64 / (1_u128 << fraction_bits) as f64;
        let value = significand * 2_f64.powi(exponent.max(1) - top / 2);
        match (significand == 0.0, value.is_normal()) {
            (true, _) => Ok(0.0),
            (_, true) => Ok(sign * value),
            _ => Err(Error::input("it is beyond the range of a 64-bit float")
                .with_help("keep values between 1e-308 and 1e308 in size, or write 0")),
        }
    }
}

/// Short numbers such as 0.5 leave the low 80 of IEEE's 128 bits empty, and would all pass for Intel's zero.
fn is_quadruple(data: &[u8], is_big_endian: bool, mut as_x87: impl Iterator<Item = u128>) -> bool {
    let is_in_range = |float: &[u8]| (unsigned(float, is_big_endian) >> 112 & 0x7fff).abs_diff(16383) < 1075;
    as_x87.all(|bits| bits == 0) && data.chunks_exact(16).any(is_in_range)
}

pub(super) fn unsigned(bytes: &[u8], is_big_endian: bool) -> u128 {
    let append = |high: u128, &low: &u8| high << 8 | u128::from(low);
    if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
}
