//! Interval arithmetic that keeps what would cancel.
//!
//! A value is also carried as an exact constant, its *anchor*, plus a small interval, its *offset*: an availability
//! as 1 and minus the unavailability. Each operation is rewritten so that the anchors combine exactly and the offsets
//! never meet them. So in `100 - 100 * a * b` the anchors cancel, and what is left has all its digits.

use mchain_core::sum::two_sum;
use mchain_core::{MeasureValue, Offset};

use super::expression::{Binary, Unary};
use super::interval::{Enclosure, Interval};

/// Below this the remainder of a product or a quotient may underflow, and so is not exact.
const LEAST_ANCHOR: f64 = 1e-140;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Anchored {
    whole: Interval,
    anchor: f64,
    offset: Interval,
}

impl Anchored {
    pub(crate) fn of_measure(measure: &MeasureValue) -> Self {
        let whole =
            Interval::around(measure.value, measure.error, measure.magnitude).within(measure.least, f64::INFINITY);
        match measure.offset {
            Some(Offset { anchor, value, error, magnitude, most }) => Self {
                whole,
                anchor,
                offset: Interval::around(value, error, magnitude).within(f64::NEG_INFINITY, most),
            },
            None => Self::unanchored(whole),
        }
    }

    /// Its offset, unless that says no more than the whole.
    pub(crate) fn offset(self) -> Option<Offset> {
        let Self { anchor, offset: offset @ Interval { value, magnitude, high: most, .. }, .. } = self;
        (anchor != 0.0).then(|| Offset { anchor, value, error: offset.error(), magnitude, most })
    }

    fn unanchored(whole: Interval) -> Self {
        Self { whole, anchor: 0.0, offset: whole }
    }

    /// A result that was found both ways: as a `whole` from wholes, and as an `anchor` and an `offset`.
    fn best_of(whole: Interval, anchor: f64, offset: Interval) -> Self {
        let is_usable = (anchor == 0.0 || (LEAST_ANCHOR..=f64::MAX).contains(&anchor.abs()))
            && whole.value.is_finite()
            && offset.value.is_finite();
        if !(is_usable && offset.width() < whole.width()) {
            return Self::unanchored(whole);
        }
        let joined = Interval::exactly(anchor).plus(offset);
        Self { whole: if joined.width() < whole.width() { joined } else { whole }, anchor, offset }
    }

    fn negated(self) -> Self {
        Self { whole: self.whole.under(Unary::Negate), anchor: -self.anchor, offset: self.offset.under(Unary::Negate) }
    }

    fn less(self, other: Self) -> Interval {
        self.then(Binary::Subtract, other).whole
    }

    fn logarithm(self) -> Interval {
        let (plain, near_one) = (self.whole.under(Unary::Log), self.less(Self::exactly(1.0)).through(f64::ln_1p));
        if near_one.width() < plain.width() { near_one } else { plain }
    }

    /// The anchor and the offset of `self operator right`, for the operators that have such a form.
    fn parts_with(self, operator: Binary, right: Self) -> Option<(f64, Interval)> {
        let ((a, x), (b, y)) = ((self.anchor, self.offset), (right.anchor, right.offset));
        let times = |factor: f64, offset: Interval| Interval::exactly(factor).then(Binary::Multiply, offset);
        match operator {
            Binary::Add => {
                let (sum, remainder) = two_sum(a, b);
                Some((sum, x.plus(y).plus(Interval::exactly(remainder))))
            }
            Binary::Subtract => self.parts_with(Binary::Add, right.negated()),
            // (a + x)(b + y) = ab + ay + x(b + y)
            Binary::Multiply => {
                let remainder = Interval::exactly(a.mul_add(b, -(a * b)));
                Some((a * b, times(a, y).plus(x.then(Binary::Multiply, right.whole)).plus(remainder)))
            }
            // (a + x) / (b + y) = q + (a − qb + x − qy) / (b + y)
            Binary::Divide => {
                let quotient = a / b;
                let remainder = Interval::exactly(quotient.mul_add(-b, a));
                let rest = x.plus(times(-quotient, y)).plus(remainder).then(Binary::Divide, right.whole);
                (a == 0.0 || quotient != 0.0).then_some((quotient, rest))
            }
            Binary::Power if self.whole.low > 0.0 => {
                Some((1.0, right.whole.then(Binary::Multiply, self.logarithm()).through(f64::exp_m1)))
            }
            _ => None,
        }
    }
}

impl Enclosure for Anchored {
    fn exactly(value: f64) -> Self {
        let whole = Interval::exactly(value);
        let is_anchor = (LEAST_ANCHOR..=f64::MAX).contains(&value.abs());
        if is_anchor { Self { whole, anchor: value, offset: Interval::exactly(0.0) } } else { Self::unanchored(whole) }
    }

    fn from_interval(whole: Interval) -> Self {
        Self::unanchored(whole)
    }

    fn interval(self) -> Interval {
        self.whole
    }

    fn under(self, operator: Unary) -> Self {
        let whole = self.whole.under(operator);
        match operator {
            Unary::Negate => self.negated(),
            Unary::Abs if self.whole.low >= 0.0 => self,
            Unary::Abs if self.whole.high <= 0.0 => self.negated(),
            Unary::Exp => Self::best_of(whole, 1.0, self.whole.through(f64::exp_m1)),
            Unary::Log => Self::best_of(whole, 0.0, self.logarithm()),
            _ => Self::unanchored(whole),
        }
    }

    fn then(self, operator: Binary, right: Self) -> Self {
        let whole = self.whole.then(operator, right.whole);
        let by_difference = |comparison| self.less(right).then(comparison, Interval::exactly(0.0));
        match operator {
            _ if whole.value.is_nan() => Self::unanchored(whole),
            _ if operator.orders() != 0 && whole.truth().is_none() => {
                Self::best_of(whole, 0.0, by_difference(operator))
            }
            Binary::Min | Binary::Max => match by_difference(Binary::LessOrEqual).truth() {
                Some(is_less) if is_less == (operator == Binary::Min) => self,
                Some(_) => right,
                None => Self::unanchored(whole),
            },
            _ => match self.parts_with(operator, right) {
                Some((anchor, offset)) => Self::best_of(whole, anchor, offset),
                None => Self::unanchored(whole),
            },
        }
    }
}
