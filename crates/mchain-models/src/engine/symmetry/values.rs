//! Enough of the values that a term can take to tell whether a sum or a product of them is ever rounded.

use crate::engine::expression::{Binary, Unary};
use crate::engine::program::Variable;

/// A double holds every whole number up to this.
const EXACT_MULTIPLES: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// No list of states reaches this far along an unbounded variable.
const FARTHEST: i64 = 1 << 40;

#[derive(Clone, Copy)]
pub(super) struct Values {
    /// A power of two that they are all multiples of, or else 0.
    unit: f64,
    /// The greatest of their sizes.
    size: f64,
    /// The only one beside 0, if that is so.
    pub only: Option<f64>,
}

impl Values {
    pub(super) const ANY: Self = Self { unit: 0.0, size: f64::INFINITY, only: None };
    pub(super) const TRUTH: Self = Self { unit: 1.0, size: 1.0, only: Some(1.0) };

    pub(super) fn of_number(number: f64) -> Self {
        if number == 0.0 {
            return Self { unit: 1.0, size: 0.0, only: Some(0.0) };
        }
        if !number.is_normal() {
            return Self::ANY;
        }
        let fraction_bits = f64::MANTISSA_DIGITS - 1;
        let power_below = f64::from_bits(number.abs().to_bits() >> fraction_bits << fraction_bits);
        let used_bits = fraction_bits.saturating_sub(number.to_bits().trailing_zeros());
        Self { unit: power_below / (1_u64 << used_bits) as f64, size: number.abs(), only: Some(number) }
    }

    pub(super) fn of_variable(variable: &Variable) -> Self {
        let (min, max) = (variable.min.unwrap_or(-FARTHEST), variable.max.unwrap_or(FARTHEST));
        Self { unit: 1.0, size: min.abs().max(max.abs()) as f64, only: (min >= 0 && max <= 1).then_some(1.0) }
    }

    /// Whether a double holds each of them exactly, and so each partial sum or product on the way to them.
    pub(super) fn are_exact(self) -> bool {
        self.unit.is_normal() && self.size.is_finite() && self.size < self.unit * EXACT_MULTIPLES
    }

    /// These and the `others`.
    pub(super) fn or(self, others: Self) -> Self {
        let only = match (self.only, others.only) {
            (Some(0.0), only) | (only, Some(0.0)) => only,
            (own, other) => own.filter(|_| own == other),
        };
        Self { unit: self.unit.min(others.unit), size: self.size.max(others.size), only }
    }

    pub(super) fn under(self, operator: Unary) -> Self {
        match operator {
            Unary::Negate | Unary::Abs => Self { only: self.only.map(|only| operator.apply(only)), ..self },
            Unary::Floor | Unary::Ceil | Unary::Round => Self { unit: 1.0, size: self.size + 1.0, only: None },
            Unary::Not | Unary::Ordered => Self::TRUTH,
            _ => Self::ANY,
        }
    }

    /// The values of `self operator right`. The right side is the number `constant`, if it is one.
    pub(super) fn then(self, operator: Binary, right: Self, constant: Option<f64>) -> Self {
        let only = self.only.zip(right.only).map(|(left, right)| operator.apply(left, || right));
        match (operator, constant) {
            (Binary::Add, _) => Self { size: self.size + right.size, only: None, ..self.or(right) },
            (Binary::Multiply, _) => Self { unit: self.unit * right.unit, size: self.size * right.size, only },
            (Binary::Divide, Some(divisor)) if divisor.is_normal() => {
                let unit = if right.unit == right.size { self.unit / right.unit } else { 0.0 };
                Self { unit, size: self.size / right.size, only }
            }
            (Binary::Power | Binary::WholePower, Some(exponent)) if exponent >= 1.0 && exponent.fract() == 0.0 => {
                Self { unit: self.unit.powf(exponent), size: self.size.powf(exponent), only }
            }
            (Binary::Min | Binary::Max, _) => self.or(right),
            (Binary::Remainder | Binary::Modulo, _) => Self { size: right.size, only: None, ..self.or(right) },
            (Binary::And | Binary::Or, _) => Self::TRUTH,
            _ if operator.orders() != 0 => Self::TRUTH,
            _ => Self::ANY,
        }
    }
}
