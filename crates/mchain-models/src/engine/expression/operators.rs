//! What each operator computes.

use mchain_core::text;

use super::counting::{binomial, factorial};

/// The NaN of an operation that has no result. Operators hand a NaN on untouched, so it stays apart from 0/0.
pub(super) const FAULT: f64 = f64::from_bits(0x7ff8_0000_0000_fa17);

pub(super) fn is_fault(value: f64) -> bool {
    value.to_bits() == FAULT.to_bits()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unary {
    Negate,
    Not,
    Abs,
    Floor,
    Ceil,
    /// Halves go upward.
    Round,
    Exp,
    Log,
    /// The logarithm of a base, which is NaN unless the base is positive, finite and not 1.
    LogOfBase,
    Sqrt,
    Factorial,
    /// Takes a comparison with NaN for false, as IEEE 754 does. A fault stays one.
    Ordered,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Binary {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Min,
    Max,
    /// The ways to choose the right side from the left.
    Binomial,
    /// A remainder whose divisor must be above 0.
    Modulo,
    /// A power whose exponent must not be negative.
    WholePower,
    /// The left side, which must fit a signed integer whose greatest value is the right side.
    Fit,
}

impl Unary {
    pub(crate) fn apply(self, value: f64) -> f64 {
        if value.is_nan() {
            return if self == Self::Ordered && !is_fault(value) { 0.0 } else { value };
        }
        match self {
            Self::Negate => -value,
            Self::Not => f64::from(value == 0.0),
            Self::Abs => value.abs(),
            Self::Floor => value.floor(),
            Self::Ceil => value.ceil(),
            Self::Round => value.floor() + f64::from(value - value.floor() >= 0.5),
            Self::Exp => value.exp(),
            Self::Log => value.ln(),
            Self::LogOfBase => Some(value.ln()).filter(|log| log.is_normal()).unwrap_or(f64::NAN),
            Self::Sqrt => value.sqrt(),
            Self::Factorial if value < 0.0 || value.fract() != 0.0 => FAULT,
            Self::Factorial => factorial(value),
            Self::Ordered => value,
        }
    }

    /// Why this operand has no result, and some help. Only a factorial can lack one.
    pub(super) fn fault(operand: f64) -> (String, String) {
        (
            format!("factorial({}) has no value", text::number(operand)),
            "give it a whole number that is not negative".into(),
        )
    }
}

impl Binary {
    /// The result, where the left side alone gives it.
    #[inline(always)]
    pub(super) fn decided_by(self, left: f64) -> Option<f64> {
        match self {
            Self::And if left == 0.0 => Some(0.0),
            Self::Or if left != 0.0 && !left.is_nan() => Some(1.0),
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn apply(self, left: f64, right: impl FnOnce() -> f64) -> f64 {
        if let Some(decided) = self.decided_by(left) {
            return decided;
        }
        let right = right();
        if left.is_nan() || right.is_nan() {
            return self.spread(left, right);
        }
        match self {
            Self::And | Self::Or => f64::from(right != 0.0),
            Self::Equal | Self::NotEqual | Self::Less | Self::LessOrEqual | Self::Greater | Self::GreaterOrEqual => {
                self.compare(left, right)
            }
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Min => left.min(right),
            Self::Max => left.max(right),
            Self::Binomial if left.fract() != 0.0 || right.fract() != 0.0 => FAULT,
            Self::Binomial => binomial(left, right),
            Self::Modulo if right <= 0.0 => FAULT,
            Self::Remainder | Self::Modulo => floored_remainder(left, right),
            Self::WholePower if right < 0.0 => FAULT,
            Self::Power | Self::WholePower => left.powf(right),
            Self::Fit if (-right - 1.0..=right).contains(&left) => left,
            Self::Fit => FAULT,
        }
    }

    /// A bit for each of less, equal and greater under which a comparison holds. Other operators have none.
    #[inline(always)]
    pub(crate) fn orders(self) -> u8 {
        match self {
            Self::Less => 0b001,
            Self::Equal => 0b010,
            Self::LessOrEqual => 0b011,
            Self::Greater => 0b100,
            Self::NotEqual => 0b101,
            Self::GreaterOrEqual => 0b110,
            _ => 0,
        }
    }

    /// [`Binary::apply`] for a comparison, with no branch on the operator or the result.
    #[inline(always)]
    pub(super) fn compare(self, left: f64, right: f64) -> f64 {
        if left.is_nan() || right.is_nan() {
            return self.spread(left, right);
        }
        f64::from(self.orders() >> (u8::from(left >= right) + u8::from(left > right)) & 1)
    }

    #[cold]
    fn spread(self, left: f64, right: f64) -> f64 {
        if self == Self::Fit || is_fault(left) || is_fault(right) { FAULT } else { f64::NAN }
    }

    /// Why these operands have no result, and some help.
    pub(super) fn fault(self, left: f64, right: f64) -> (String, String) {
        let (left, right) = (text::number(left), text::number(right));
        match self {
            Self::Binomial => (format!("binomial({left}, {right}) has no value"), "give it whole numbers".into()),
            Self::Modulo => (format!("mod({left}, {right}) has no value"), "make the divisor 1 or more".into()),
            Self::WholePower => (
                format!("pow({left}, {right}) is no int"),
                format!("an int's exponent cannot be negative; for a double, write the base as in {left}.0"),
            ),
            _ if left == "NaN" => ("NaN is no int".into(), "rule out the states where this divides 0 by 0".into()),
            _ => (
                format!("{left} overflows an int"),
                format!("an int is at most {right} in size; for a double, write a number with a point, as in 2.0"),
            ),
        }
    }
}

/// It takes the divisor's sign, so that `(k - 1) % n` walks backwards round a ring.
fn floored_remainder(dividend: f64, divisor: f64) -> f64 {
    let remainder = dividend % divisor;
    if remainder != 0.0 && (remainder < 0.0) != (divisor < 0.0) { remainder + divisor } else { remainder }
}
