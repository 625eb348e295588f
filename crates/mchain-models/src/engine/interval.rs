//! Expressions over ranges of values: interval arithmetic, rounded outward.

use super::expression::counting::{self, binomial, factorial};
use super::expression::{Binary, Expression, Item, Unary};

/// A value, and a range that holds the true one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub value: f64,
    pub low: f64,
    pub high: f64,
    /// The size of the value if none of its terms had cancelled.
    pub magnitude: f64,
}

type Range = (f64, f64);

const ANYTHING: Range = (f64::NEG_INFINITY, f64::INFINITY);
const UNDECIDED: Range = (0.0, 1.0);

/// What an expression can be evaluated in, so that the result holds the true one.
pub(crate) trait Enclosure: Copy {
    fn exactly(value: f64) -> Self;
    fn from_interval(interval: Interval) -> Self;
    fn interval(self) -> Interval;
    fn under(self, operator: Unary) -> Self;
    fn then(self, operator: Binary, right: Self) -> Self;
}

impl Enclosure for Interval {
    fn exactly(value: f64) -> Self {
        Self::exactly(value)
    }

    fn from_interval(interval: Self) -> Self {
        interval
    }

    fn interval(self) -> Self {
        self
    }

    fn under(self, operator: Unary) -> Self {
        let value = operator.apply(self.value);
        let rising = (operator.apply(self.low), operator.apply(self.high));
        // The system's `exp` and `log` are within one unit in the last place, and not always the nearest.
        let loosely = outward(outward(rising, false), false);
        let (range, magnitude) = match operator {
            Unary::Negate => ((-self.high, -self.low), self.magnitude),
            Unary::Abs => (self.sizes(), self.magnitude),
            Unary::Ordered => (hull([0.0, self.low, self.high]), 1.0),
            Unary::Not => (of_truth(self.truth().map(|truth| !truth)), 1.0),
            Unary::Floor | Unary::Ceil | Unary::Round => (rising, value.abs().max(1.0)),
            Unary::Exp => (loosely, value),
            Unary::Log | Unary::LogOfBase => (loosely, value.abs().max(1.0)),
            Unary::Sqrt => {
                let (low, high) = outward((self.low.max(0.0).sqrt(), self.high.sqrt()), self.is_zero());
                ((low.max(0.0), high), self.magnitude.sqrt())
            }
            Unary::Factorial => (of_counts((factorial(self.low.ceil()), factorial(self.high))), value),
        };
        Self::new(value, range, magnitude)
    }

    fn then(self, operator: Binary, right: Self) -> Self {
        let value = operator.apply(self.value, || right.value);
        let chosen = if value == self.value { self } else { right };
        let magnitude = match operator {
            Binary::Add | Binary::Subtract => self.magnitude + right.magnitude,
            Binary::Multiply => self.magnitude * right.magnitude,
            Binary::Divide => self.magnitude / right.value.abs(),
            Binary::Power | Binary::WholePower if right.value > 0.0 => self.magnitude.powf(right.value),
            Binary::Power | Binary::WholePower | Binary::Binomial => value.abs(),
            Binary::Remainder | Binary::Modulo | Binary::Fit => self.magnitude,
            Binary::Min | Binary::Max => chosen.magnitude,
            _ => 1.0,
        };
        let magnitude = if magnitude.is_finite() { magnitude.max(value.abs()) } else { value.abs() };
        Self::new(value, self.range_with(operator, right), magnitude)
    }
}

impl Interval {
    pub(crate) fn exactly(value: f64) -> Self {
        Self::new(value, (value, value), value.abs())
    }

    pub(crate) fn around(value: f64, error: f64, magnitude: f64) -> Self {
        Self::new(value, outward((value - error, value + error), error == 0.0), magnitude)
    }

    pub(super) fn new(value: f64, range: Range, magnitude: f64) -> Self {
        let (low, high) = if range.0 <= range.1 { range } else { ANYTHING };
        Self { value, low, high, magnitude }
    }

    /// How far the true value can be from `value`.
    pub(crate) fn error(self) -> f64 {
        let error = (self.high - self.value).max(self.value - self.low);
        if error > 0.0 { error.next_up() } else { 0.0 }
    }

    pub(super) fn width(self) -> f64 {
        self.high - self.low
    }

    /// This, where the true value is known to lie between `least` and `most`.
    pub(super) fn within(self, least: f64, most: f64) -> Self {
        if self.value.is_nan() { self } else { Self { low: self.low.max(least), high: self.high.min(most), ..self } }
    }

    /// The sum, which adding an exact 0 does not widen.
    pub(super) fn plus(self, other: Self) -> Self {
        match (self.is_zero(), other.is_zero()) {
            (true, _) => other,
            (_, true) => self,
            _ => self.then(Binary::Add, other),
        }
    }

    /// Its image under a `rising` function of the system's that is 0 at 0 and has a slope of 1 there.
    pub(super) fn through(self, rising: fn(f64) -> f64) -> Self {
        let end = |end: f64| outward(outward((rising(end), rising(end)), end == 0.0), end == 0.0);
        let value = rising(self.value);
        let magnitude = if self.value == 0.0 { self.magnitude } else { self.magnitude * (value / self.value) };
        Self::new(value, (end(self.low).0, end(self.high).1), magnitude)
    }

    /// Whether it counts as true, if that is the same over the whole range.
    pub(super) fn truth(self) -> Option<bool> {
        decide(self.low > 0.0 || self.high < 0.0, self.is_zero())
    }

    fn is_zero(self) -> bool {
        self.low == 0.0 && self.high == 0.0
    }

    fn holds_zero(self) -> bool {
        self.truth() != Some(true)
    }

    fn range(self) -> Range {
        (self.low, self.high)
    }

    /// The least and the greatest whole number in it.
    fn whole_range(self) -> Range {
        (self.low.ceil().max(f64::MIN), self.high.floor().min(f64::MAX))
    }

    fn sizes(self) -> Range {
        let (low, high) = (self.low.abs(), self.high.abs());
        (if self.holds_zero() { 0.0 } else { low.min(high) }, low.max(high))
    }

    fn range_with(self, operator: Binary, right: Self) -> Range {
        let (left, apply) = (self, |a, b| operator.apply(a, || b));
        let corners = |(low, high): Range| {
            hull([apply(low, right.low), apply(low, right.high), apply(high, right.low), apply(high, right.high)])
        };
        let is_apart = left.high < right.low || right.high < left.low;
        let is_same = left.low == right.high && left.high == right.low;
        let truths = [left.truth(), right.truth()];
        match operator {
            Binary::And => of_truth(decide(truths == [Some(true); 2], truths.contains(&Some(false)))),
            Binary::Or => of_truth(decide(truths.contains(&Some(true)), truths == [Some(false); 2])),
            Binary::Equal => of_truth(decide(is_same, is_apart)),
            Binary::NotEqual => of_truth(decide(is_apart, is_same)),
            Binary::Less | Binary::LessOrEqual | Binary::Greater | Binary::GreaterOrEqual => corners(left.range()),
            Binary::Min | Binary::Max => corners(left.range()),
            Binary::Fit => left.range(),
            Binary::Binomial => {
                // It rises with the left side, and peaks where the right side is half of that.
                let ((fewest, most), (low, high)) = (left.whole_range(), right.whole_range());
                let peak = (most / 2.0).floor().max(low).min(high);
                of_counts((binomial(fewest, low).min(binomial(fewest, high)), binomial(most, peak)))
            }
            Binary::Add | Binary::Subtract => {
                // A sum that comes out as 0 is exact.
                let (low, high) = corners(left.range());
                (outward((low, low), low == 0.0).0, outward((high, high), high == 0.0).1)
            }
            Binary::Multiply => {
                let (low, high) = outward(corners(left.range()), left.is_zero() || right.is_zero());
                (if left.low >= 0.0 && right.low >= 0.0 { low.max(0.0) } else { low }, high)
            }
            Binary::Divide if right.holds_zero() => ANYTHING,
            Binary::Divide => outward(corners(left.range()), left.is_zero()),
            Binary::Remainder | Binary::Modulo => {
                let quotient = left.then(Binary::Divide, right).under(Unary::Floor);
                if quotient.low == quotient.high {
                    left.range_with(Binary::Subtract, quotient.then(Binary::Multiply, right))
                } else {
                    hull([0.0, right.low, right.high])
                }
            }
            Binary::Power | Binary::WholePower => {
                let is_whole = right.low == right.high && right.low.fract() == 0.0;
                let bases = if is_whole && right.low % 2.0 == 0.0 { left.sizes() } else { left.range() };
                if (left.low < 0.0 && !is_whole) || (left.holds_zero() && right.low < 0.0) {
                    return ANYTHING;
                }
                outward(outward(corners(bases), left.is_zero()), left.is_zero())
            }
        }
    }

    /// This, where the true value might be `other`'s instead.
    fn or(self, other: Self) -> Self {
        Self::new(self.value, hull([self.low, self.high, other.low, other.high]), self.magnitude)
    }
}

fn decide(surely: bool, surely_not: bool) -> Option<bool> {
    (surely || surely_not).then_some(surely)
}

fn of_truth(truth: Option<bool>) -> Range {
    truth.map_or(UNDECIDED, |truth| (f64::from(truth), f64::from(truth)))
}

/// The range of a factorial or a binomial coefficient that was computed to lie in this one.
fn of_counts((low, high): Range) -> Range {
    let is_exact = high < counting::ROUNDING.recip();
    if is_exact { (low, high) } else { (low * (1.0 - counting::ROUNDING), high * (1.0 + counting::ROUNDING)) }
}

fn outward((low, high): Range, is_exact: bool) -> Range {
    if is_exact { (low, high) } else { (low.next_down(), high.next_up()) }
}

fn hull<const N: usize>(points: [f64; N]) -> Range {
    if points.iter().any(|point| point.is_nan()) {
        return ANYTHING;
    }
    (points.into_iter().fold(f64::INFINITY, f64::min), points.into_iter().fold(f64::NEG_INFINITY, f64::max))
}

impl Expression {
    /// What [`Expression::evaluate`] gives for the `values`, and a range of all that it could give within theirs.
    pub(crate) fn enclose<T: Enclosure>(&self, values: &[T]) -> T {
        let against = |index: usize, operator, constant| values[index].then(operator, T::exactly(constant));
        match self {
            Self::Constant(value) => T::exactly(*value),
            Self::Variable(index) | Self::Computed(index) => values[*index],
            Self::Compared(left, operator, right) => values[*left].then(*operator, values[*right]),
            Self::Shifted(index, shift) => against(*index, Binary::Add, *shift),
            Self::Within(index, low, high) => against(*index, Binary::GreaterOrEqual, *low)
                .then(Binary::And, against(*index, Binary::LessOrEqual, *high)),
            Self::Unary(operator, operand) => operand.enclose(values).under(*operator),
            Self::Fold(first, steps) => (steps.iter())
                .fold(first.enclose(values), |left, (operator, operand)| left.then(*operator, operand.enclose(values))),
            Self::Cases(cases, otherwise) => cases.iter().fold(otherwise.enclose(values), |rest, [condition, then]| {
                let (condition, then) = (condition.enclose(values).interval(), then.enclose(values));
                let (taken, other) = if condition.value == 0.0 { (rest, then) } else { (then, rest) };
                match condition.truth() {
                    _ if condition.value.is_nan() => T::exactly(condition.value),
                    Some(_) => taken,
                    None => T::from_interval(taken.interval().or(other.interval())),
                }
            }),
            Self::Element(element) => {
                let (mut item, mut is_sure) = (Item::List(element.list.clone()), true);
                for index in element.indices.iter().map(|index| index.enclose(values).interval()) {
                    let inner = if let Item::List(list) = &item { list.get(index.value).cloned() } else { None };
                    item = inner.unwrap_or(Item::Value(Self::Constant(f64::NAN)));
                    is_sure &= index.low == index.high;
                }
                let Item::Value(found) = item else { return T::exactly(f64::NAN) };
                let found = found.enclose(values);
                let Interval { value, magnitude, .. } = found.interval();
                if is_sure { found } else { T::from_interval(Interval::new(value, ANYTHING, magnitude)) }
            }
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::RngSeed;

    use mchain_core::{MeasureValue, Offset};

    use super::*;
    use crate::engine::Anchored;

    pub(in crate::engine) fn expressions() -> impl Strategy<Value = Expression> {
        use {Binary::*, Unary::*};
        const BINARY: [Binary; 15] = [
            Or,
            And,
            Equal,
            NotEqual,
            Less,
            GreaterOrEqual,
            Add,
            Subtract,
            Multiply,
            Divide,
            Remainder,
            Power,
            Min,
            Max,
            Binomial,
        ];
        let leaf = prop_oneof![
            (0..2_usize).prop_map(Expression::Variable),
            (-4..7).prop_map(|halves| Expression::Constant(f64::from(halves) / 2.0))
        ];
        leaf.prop_recursive(3, 12, 3, |inner| {
            prop_oneof![
                4 => (inner.clone(), select(&BINARY[..]), inner.clone()).prop_map(|(a, operator, b)| a.then(operator, b)),
                2 => (inner.clone(), select(&[Negate, Not, Abs, Floor, Ceil, Round, Exp, Log, Sqrt, Factorial][..])).prop_map(|(a, operator)| a.under(operator)),
                1 => (inner.clone(), inner.clone(), inner).prop_map(|(condition, a, b)| condition.choose(a, b)),
            ]
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), cases: 20_000, ..ProptestConfig::default() })]

        #[test]
        fn the_range_holds_the_value_at_any_point_within_the_errors(
            expression in expressions(),
            inputs in [(-3.0..3.0, select(&[0.0, 1e-9, 0.1, 2.0][..]), -1.0..1.0), (-3.0..3.0, select(&[0.0, 0.5][..]), -1.0..1.0)],
        ) {
            let found = expression.enclose(&inputs.map(|(value, error, _): (f64, f64, f64)| Interval::around(value, error, value.abs())));
            let central = expression.evaluate(&inputs.map(|(value, ..)| value));
            prop_assert!(found.value == central || (found.value.is_nan() && central.is_nan()));
            let moved = expression.evaluate(&inputs.map(|(value, error, share)| value + share * error));
            prop_assert!(!moved.is_finite() || (found.low..=found.high).contains(&moved), "{moved} is outside {found:?}");
        }

        #[test]
        fn so_does_the_range_from_anchors_and_offsets(
            expression in expressions(),
            inputs in [(-400..400, select(&[0, 1, 90][..]), -1..=1), (-400..1, select(&[0, 2][..]), -1..=1)],
            unit in select(vec![2_f64.powi(-10), 2_f64.powi(-40)]),
        ) {
            let anchored = |(offset, error, _): (i32, i32, i32)| {
                let (value, error) = (f64::from(offset) * unit, f64::from(error) * unit);
                let offset = Some(Offset { anchor: 1.0, value, error, magnitude: value.abs(), most: f64::INFINITY });
                Anchored::of_measure(&MeasureValue { offset, ..MeasureValue::signed(String::new(), 1.0 + value, error + 1e-3) })
            };
            let found = expression.enclose(&inputs.map(anchored)).interval();
            // Both ranges hold the value in real arithmetic, so they must meet.
            let moved = expression.enclose(&inputs.map(|(offset, error, side)| Interval::exactly(1.0 + f64::from(offset + side * error) * unit)));
            prop_assert!(!moved.value.is_finite() || !found.value.is_finite() || (found.low <= moved.high && moved.low <= found.high), "{moved:?} misses {found:?}");
        }
    }
}
