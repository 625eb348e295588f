//! A program's expressions over a whole box of states at once.
//!
//! Plain intervals forget that two terms share a variable: they cannot tell that `n + 5` is above `n + 1`, nor that
//! `n - 1` is one step down. So a value here is affine in the box's coordinates, with intervals as its coefficients.
//! The arithmetic is real, so no int overflows. It rounds to nearest, as firing does, so a proof leaves a margin.

use super::boxes::StateBox;
use super::expression::{Binary, Expression, Item, Unary};
use super::interval::{Enclosure, Interval};
use super::program::Program;

/// The least and the greatest that a number can be.
pub(crate) type Bounds = (f64, f64);

const ANYTHING: Bounds = (f64::NEG_INFINITY, f64::INFINITY);
const ZERO: Bounds = (0.0, 0.0);

/// A constant, plus a slope times the steps taken along each span of a box. Slopes that are left off are 0.
#[derive(Clone, Debug)]
pub(crate) struct Affine {
    constant: Bounds,
    slopes: Vec<Bounds>,
}

/// The variables and formulas of a program over one box.
pub(crate) struct Region {
    /// The number of steps along each span.
    steps: Vec<f64>,
    values: Vec<Affine>,
}

fn sum(left: Bounds, right: Bounds) -> Bounds {
    (left.0 + right.0, left.1 + right.1)
}

fn product(left: Bounds, right: Bounds) -> Bounds {
    let corners = [left.0 * right.0, left.0 * right.1, left.1 * right.0, left.1 * right.1];
    if corners.iter().any(|corner| corner.is_nan()) {
        return ANYTHING;
    }
    (corners.into_iter().fold(f64::INFINITY, f64::min), corners.into_iter().fold(f64::NEG_INFINITY, f64::max))
}

impl Affine {
    pub(crate) fn exactly(value: f64) -> Self {
        Self::within((value, value))
    }

    fn within(constant: Bounds) -> Self {
        Self { constant, slopes: Vec::new() }
    }

    /// Its value, if that is the same throughout the box.
    pub(crate) fn point(&self) -> Option<f64> {
        let (low, high) = self.constant;
        ((low == high || low.is_nan()) && self.slopes.iter().all(|&slope| slope == ZERO)).then_some(low)
    }

    pub(crate) fn plus(&self, other: &Self) -> Self {
        Self { constant: sum(self.constant, other.constant), slopes: self.slopes_with(other, sum) }
    }

    pub(crate) fn minus(&self, other: &Self) -> Self {
        self.plus(&other.scaled(-1.0))
    }

    pub(crate) fn scaled(&self, factor: f64) -> Self {
        let scale = |bounds| product(bounds, (factor, factor));
        Self { constant: scale(self.constant), slopes: self.slopes.iter().copied().map(scale).collect() }
    }

    fn slopes_with(&self, other: &Self, combine: impl Fn(Bounds, Bounds) -> Bounds) -> Vec<Bounds> {
        let slope = |of: &Self, span: usize| of.slopes.get(span).copied().unwrap_or(ZERO);
        (0..self.slopes.len().max(other.slopes.len()))
            .map(|span| combine(slope(self, span), slope(other, span)))
            .collect()
    }

    /// Whether it changes only by whole multiples of `divisor`.
    fn repeats_every(&self, divisor: f64) -> bool {
        self.constant.0 == self.constant.1 && self.slopes.iter().all(|&(low, high)| low == high && low % divisor == 0.0)
    }
}

impl Region {
    pub(crate) fn new(program: &Program, states: &StateBox) -> Self {
        Self::without_formulas(states).with_formulas(program)
    }

    /// The states that some `updates` lead to, in the coordinates of this box.
    pub(crate) fn after(&self, program: &Program, updates: Vec<(usize, Affine)>) -> Self {
        let mut values = self.values[..program.variables.len()].to_vec();
        updates.into_iter().for_each(|(variable, value)| values[variable] = value);
        Self { steps: self.steps.clone(), values }.with_formulas(program)
    }

    fn with_formulas(mut self, program: &Program) -> Self {
        for formula in &program.formulas.expressions {
            self.values.push(self.enclose(formula));
        }
        self
    }

    pub(crate) fn without_formulas(states: &StateBox) -> Self {
        let mut values: Vec<_> = states.corner.iter().map(|&value| Affine::exactly(value as f64)).collect();
        for (place, span) in states.spans.iter().enumerate().filter(|(_, span)| span.steps > 0) {
            let slopes = &mut values[span.variable].slopes;
            slopes.resize(place, ZERO);
            slopes.push((span.stride as f64, span.stride as f64));
        }
        Self { steps: states.spans.iter().map(|span| span.steps as f64).collect(), values }
    }

    pub(crate) fn variable(&self, variable: usize) -> &Affine {
        &self.values[variable]
    }

    pub(crate) fn bounds(&self, value: &Affine) -> Bounds {
        let along = value.slopes.iter().zip(&self.steps).map(|(&slope, &steps)| product(slope, (0.0, steps)));
        let (low, high) = along.fold(value.constant, sum);
        if low <= high { (low, high) } else { ANYTHING }
    }

    fn interval(&self, value: &Affine) -> Interval {
        let bounds = self.bounds(value);
        Interval::new(bounds.0, bounds, 1.0)
    }

    pub(crate) fn apply(&self, left: &Affine, operator: Binary, right: &Affine) -> Affine {
        let by_intervals = |left: &Affine, right: &Affine| {
            let found = self.interval(left).then(operator, self.interval(right));
            Affine::within((found.low, found.high))
        };
        match (operator, left.point(), right.point()) {
            (Binary::Fit, ..) => left.clone(),
            (_, Some(left), Some(right)) => Affine::exactly(operator.apply(left, || right)),
            (Binary::Add, ..) => left.plus(right),
            (Binary::Subtract, ..) => left.minus(right),
            (Binary::Multiply, ..) => {
                // (a + a′t)(b + b′t) = ab + (ab′ + a′(b + b′t))t
                let whole_right = self.bounds(right);
                let slope = |own, other| sum(product(left.constant, other), product(own, whole_right));
                Affine { constant: product(left.constant, right.constant), slopes: left.slopes_with(right, slope) }
            }
            (Binary::Divide, _, Some(divisor)) => left.scaled(divisor.recip()),
            (Binary::Remainder | Binary::Modulo, _, Some(divisor)) if left.repeats_every(divisor) => {
                Affine::exactly(operator.apply(left.constant.0, || divisor))
            }
            (Binary::Min | Binary::Max, ..) => match self.bounds(&left.minus(right)) {
                (low, _) if low >= 0.0 => if operator == Binary::Max { left } else { right }.clone(),
                (_, high) if high <= 0.0 => if operator == Binary::Max { right } else { left }.clone(),
                _ => by_intervals(left, right),
            },
            _ if operator.orders() != 0 => by_intervals(&left.minus(right), &Affine::exactly(0.0)),
            _ => by_intervals(left, right),
        }
    }

    fn under(&self, operator: Unary, operand: &Affine) -> Affine {
        let interval = self.interval(operand);
        match (operator, operand.point()) {
            (_, Some(value)) => Affine::exactly(operator.apply(value)),
            (Unary::Negate, _) => operand.scaled(-1.0),
            (Unary::Abs, _) if interval.low >= 0.0 => operand.clone(),
            (Unary::Abs, _) if interval.high <= 0.0 => operand.scaled(-1.0),
            _ => {
                let found = interval.under(operator);
                Affine::within((found.low, found.high))
            }
        }
    }

    /// What is `then` where `condition` holds, and else `otherwise`.
    pub(super) fn choose(&self, condition: &Affine, then: impl FnOnce() -> Affine, otherwise: Affine) -> Affine {
        match self.interval(condition).truth() {
            _ if condition.point().is_some_and(f64::is_nan) => condition.clone(),
            Some(true) => then(),
            Some(false) => otherwise,
            None => {
                let (one, other) = (self.bounds(&then()), self.bounds(&otherwise));
                Affine::within((one.0.min(other.0), one.1.max(other.1)))
            }
        }
    }

    pub(crate) fn enclose(&self, expression: &Expression) -> Affine {
        match expression {
            Expression::Constant(value) => Affine::exactly(*value),
            Expression::Variable(index) | Expression::Computed(index) => self.values[*index].clone(),
            Expression::Shifted(index, shift) => self.values[*index].plus(&Affine::exactly(*shift)),
            Expression::Within(index, least, greatest) => {
                let (low, high) = self.bounds(&self.values[*index]);
                let surely = *least <= low && high <= *greatest;
                Affine::within((f64::from(surely), f64::from(*least <= high && low <= *greatest)))
            }
            Expression::Compared(left, operator, right) => {
                self.apply(&self.values[*left], *operator, &self.values[*right])
            }
            Expression::Unary(operator, operand) => self.under(*operator, &self.enclose(operand)),
            Expression::Fold(first, steps) => (steps.iter()).fold(self.enclose(first), |left, (operator, operand)| {
                self.apply(&left, *operator, &self.enclose(operand))
            }),
            Expression::Cases(cases, otherwise) => {
                cases.iter().fold(self.enclose(otherwise), |rest, [condition, then]| {
                    self.choose(&self.enclose(condition), || self.enclose(then), rest)
                })
            }
            Expression::Element(element) => {
                let mut list = &element.list;
                for index in &element.indices {
                    let Some(index) = self.enclose(index).point() else { return Affine::within(ANYTHING) };
                    match list.get(index) {
                        Some(Item::List(inner)) => list = inner,
                        Some(Item::Value(value)) => return self.enclose(value),
                        None => break,
                    }
                }
                Affine::exactly(f64::NAN)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::interval::tests::expressions;
    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), cases: 20_000, ..ProptestConfig::default() })]

        #[test]
        fn the_bounds_hold_the_value_in_every_state_of_a_box(
            expression in expressions(),
            corner in [-4..4_i64, -4..4_i64],
            strides in [-2..3_i64, 1..3_i64],
            steps in [0..4_i64, 0..4_i64],
        ) {
            let states = StateBox::at(corner.to_vec()).along(0, strides[0], steps[0]).along(1, strides[1], steps[1]);
            let region = Region::without_formulas(&states);
            let (low, high) = region.bounds(&region.enclose(&expression));
            for (first, second) in (0..=steps[0]).flat_map(|first| (0..=steps[1]).map(move |second| (first, second))) {
                let state = [corner[0] + first * strides[0], corner[1] + second * strides[1]];
                let value = expression.evaluate(&state.map(|value| value as f64));
                let rounding = 1e-12 * value.abs().max(1.0);
                prop_assert!(!value.is_finite() || (low - rounding..=high + rounding).contains(&value), "{value} at {state:?}");
            }
        }
    }
}
