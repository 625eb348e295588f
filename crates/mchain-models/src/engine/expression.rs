//! Arithmetic over state variables, compiled once and evaluated for every state.
//!
//! Truth values are 1 and 0. NaN spreads through every operation, comparisons included, so that 0/0 in a
//! condition is reported instead of being taken for false. An operation that has no result, such as an index out of
//! range, gives a NaN of its own, which is an error only if it is used: [`Expression::fault`] then finds the cause.

pub(super) mod counting;
mod list;
mod operators;

pub(crate) use list::{Element, Item};
pub(crate) use operators::{Binary, Unary};

#[derive(Clone, Debug)]
pub(crate) enum Expression {
    Constant(f64),
    /// A finite value, by its index among those that [`Expression::evaluate`] is given.
    Variable(usize),
    /// Likewise one that may not be finite: the value of a formula, or of a measure.
    Computed(usize),
    /// A variable plus a constant: the usual update.
    Shifted(usize, f64),
    /// Whether a variable lies between two constants, both included: the usual guard.
    Within(usize, f64, f64),
    /// A comparison of two values, by their indices.
    Compared(usize, Binary, usize),
    Unary(Unary, Box<Self>),
    /// Operations applied from left to right. A long sum is one flat list, so its length costs no stack.
    Fold(Box<Self>, Vec<(Binary, Self)>),
    /// Conditions and their values, the last first, and the value where none holds. It is flat for the same reason.
    Cases(Vec<[Self; 2]>, Box<Self>),
    Element(Box<Element>),
}

impl Expression {
    pub(crate) const TRUE: Self = Self::Constant(1.0);
    pub(crate) const FALSE: Self = Self::Constant(0.0);

    /// Most operands are leaves, which are read here without a call.
    #[inline(always)]
    pub(crate) fn evaluate(&self, values: &[f64]) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Variable(index) | Self::Computed(index) => values[*index],
            Self::Shifted(index, shift) => values[*index] + shift,
            Self::Within(index, low, high) => f64::from((*low <= values[*index]) & (values[*index] <= *high)),
            Self::Compared(left, operator, right) => operator.compare(values[*left], values[*right]),
            _ => self.evaluate_branch(values),
        }
    }

    fn evaluate_branch(&self, values: &[f64]) -> f64 {
        match self {
            Self::Fold(first, steps) => {
                let mut value = first.evaluate(values);
                for (operator, operand) in steps {
                    value = operator.apply(value, || operand.evaluate(values));
                }
                value
            }
            Self::Unary(operator, operand) => operator.apply(operand.evaluate(values)),
            Self::Cases(cases, otherwise) => {
                deciding(cases, otherwise, values).map_or_else(|(_, nan)| nan, |value| value.evaluate(values))
            }
            Self::Element(element) => element.evaluate(values),
            _ => self.evaluate(values),
        }
    }

    /// The operation that has no result, and some help, if that is why this is NaN. The last `values` are `formulas`'.
    pub(crate) fn fault(&self, values: &[f64], formulas: &[Self]) -> Option<(String, String)> {
        let mut culprit = self;
        'descent: while operators::is_fault(culprit.evaluate(values)) {
            let is_at_fault = |operand: &&Self| operators::is_fault(operand.evaluate(values));
            culprit = match culprit {
                Self::Computed(index) => formulas.get(index.checked_sub(values.len() - formulas.len())?)?,
                &Self::Compared(left, _, right) => {
                    let operand = if operators::is_fault(values[left]) { left } else { right };
                    return Self::Computed(operand).fault(values, formulas);
                }
                Self::Unary(_, operand) if is_at_fault(&&**operand) => operand,
                Self::Unary(_, operand) => return Some(Unary::fault(operand.evaluate(values))),
                Self::Cases(cases, otherwise) => {
                    deciding(cases, otherwise, values).unwrap_or_else(|(condition, _)| condition)
                }
                Self::Element(element) => match element.indices.iter().find(is_at_fault) {
                    Some(index) => index,
                    None => return element.fault(values),
                },
                Self::Fold(first, _) if is_at_fault(&&**first) => first,
                Self::Fold(first, steps) => {
                    let mut left = first.evaluate(values);
                    for (operator, operand) in steps {
                        let result = operator.apply(left, || operand.evaluate(values));
                        if !operators::is_fault(result) {
                            left = result;
                        } else if is_at_fault(&operand) {
                            culprit = operand;
                            continue 'descent;
                        } else {
                            return Some(operator.fault(left, operand.evaluate(values)));
                        }
                    }
                    return None;
                }
                _ => return None,
            };
        }
        None
    }

    pub(crate) fn constant(&self) -> Option<f64> {
        if let Self::Constant(value) = self { Some(*value) } else { None }
    }

    /// Calls `visit` with this and everything in it.
    pub(crate) fn walk(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        match self {
            &Self::Compared(left, _, right) => [left, right].map(Self::Computed).iter().for_each(visit),
            Self::Unary(_, operand) => operand.walk(visit),
            Self::Fold(first, steps) => {
                first.walk(visit);
                steps.iter().for_each(|(_, operand)| operand.walk(visit));
            }
            Self::Cases(cases, otherwise) => {
                cases.iter().flatten().for_each(|part| part.walk(visit));
                otherwise.walk(visit);
            }
            Self::Element(element) => element.indices.iter().for_each(|index| index.walk(visit)),
            _ => {}
        }
    }

    /// The number of its operations and operands.
    pub(crate) fn size(&self) -> usize {
        let mut size = 0;
        self.walk(&mut |_| size += 1);
        size
    }

    /// The most operations that lie within each other.
    pub(crate) fn depth(&self) -> usize {
        let deepest = match self {
            Self::Unary(_, operand) => Some(operand.depth()),
            Self::Fold(first, steps) => steps.iter().map(|(_, operand)| operand.depth()).chain([first.depth()]).max(),
            Self::Cases(cases, otherwise) => cases.iter().flatten().map(Self::depth).chain([otherwise.depth()]).max(),
            Self::Element(element) => element.indices.iter().map(Self::depth).max(),
            _ => None,
        };
        deepest.map_or(0, |depth| depth + 1)
    }

    /// Calls `visit` with the index of each value that it may read.
    pub(crate) fn for_each_input(&self, visit: &mut dyn FnMut(usize)) {
        self.walk(&mut |part| match part {
            Self::Variable(index) | Self::Computed(index) | Self::Shifted(index, _) | Self::Within(index, ..) => {
                visit(*index)
            }
            Self::Element(element) => element.list.for_each_input(visit),
            _ => {}
        });
    }

    /// The variable that it reads, if it reads one and nothing else.
    pub(crate) fn sole_variable(&self) -> Option<usize> {
        let (mut sole, mut reads_more) = (None, false);
        self.walk(&mut |part| match *part {
            Self::Variable(index) | Self::Shifted(index, _) | Self::Within(index, ..) => {
                reads_more |= *sole.get_or_insert(index) != index;
            }
            Self::Computed(_) | Self::Element(_) => reads_more = true,
            _ => {}
        });
        sole.filter(|_| !reads_more)
    }

    /// Whether it reads no value, so that it can be evaluated with none. Unless it has a fault, it is a constant.
    pub(crate) fn is_closed(&self) -> bool {
        let mut is_closed = true;
        self.walk(&mut |part| match part {
            Self::Variable(_) | Self::Computed(_) | Self::Shifted(..) | Self::Within(..) => is_closed = false,
            Self::Element(element) => is_closed &= element.list.is_constant,
            _ => {}
        });
        is_closed
    }

    /// Adds to `conjuncts` the conditions that this joins with "and", in order.
    pub(crate) fn split_into(self, conjuncts: &mut Vec<Self>) {
        match self {
            Self::Fold(first, mut steps) if matches!(steps.last(), Some((Binary::And, _))) => {
                let others = steps.iter().rposition(|(operator, _)| *operator != Binary::And);
                let later = steps.split_off(others.map_or(0, |last| last + 1));
                if steps.is_empty() {
                    first.split_into(conjuncts)
                } else {
                    conjuncts.push(Self::Fold(first, steps))
                }
                later.into_iter().for_each(|(_, conjunct)| conjunct.split_into(conjuncts));
            }
            single => conjuncts.push(single),
        }
    }

    /// `self operator operand`, as a leaf where it can be one.
    pub(crate) fn then(self, operator: Binary, operand: Self) -> Self {
        match (self.leaf_with(operator, &operand), self) {
            (Some(leaf), _) => leaf,
            (None, Self::Fold(first, mut steps)) => {
                steps.push((operator, operand));
                Self::Fold(first, steps)
            }
            (None, first) => Self::Fold(Box::new(first), vec![(operator, operand)]),
        }
    }

    pub(crate) fn sum(terms: impl Iterator<Item = Self>) -> Self {
        terms.reduce(|sum, term| sum.then(Binary::Add, term)).unwrap_or(Self::Constant(0.0))
    }

    pub(crate) fn under(self, operator: Unary) -> Self {
        match self {
            Self::Constant(value) if !operators::is_fault(operator.apply(value)) => {
                Self::Constant(operator.apply(value))
            }
            operand => Self::Unary(operator, Box::new(operand)),
        }
    }

    /// `then` if `self` holds, and else `otherwise`.
    pub(crate) fn choose(self, then: Self, otherwise: Self) -> Self {
        match (self.constant(), otherwise) {
            (Some(0.0), otherwise) => otherwise,
            (Some(condition), _) => {
                if condition.is_nan() {
                    self
                } else {
                    then
                }
            }
            (None, Self::Cases(mut cases, otherwise)) => {
                cases.push([self, then]);
                Self::Cases(cases, otherwise)
            }
            (None, otherwise) => Self::Cases(vec![[self, then]], Box::new(otherwise)),
        }
    }

    fn leaf_with(&self, operator: Binary, operand: &Self) -> Option<Self> {
        if let Some(decided) = self.constant().and_then(|left| operator.decided_by(left)) {
            return Some(Self::Constant(decided));
        }
        if let (&(Self::Variable(left) | Self::Computed(left)), &(Self::Variable(right) | Self::Computed(right))) =
            (self, operand)
        {
            return (operator.orders() != 0 && left != right).then_some(Self::Compared(left, operator, right));
        }
        let constant = operand.constant()?;
        match (self, operator) {
            // A fault keeps its operation, which the message will name.
            (Self::Constant(value), _) => Some(operator.apply(*value, || constant))
                .filter(|&value| !operators::is_fault(value))
                .map(Self::Constant),
            _ if !constant.is_finite() => None,
            (&Self::Variable(index), Binary::Add) => Some(Self::Shifted(index, constant)),
            (&Self::Variable(index), Binary::Subtract) => Some(Self::Shifted(index, -constant)),
            (&Self::Variable(index), Binary::Equal) => Some(Self::Within(index, constant, constant)),
            (&Self::Variable(index), Binary::Less) => Some(Self::Within(index, f64::MIN, -just_above(-constant))),
            (&Self::Variable(index), Binary::LessOrEqual) => Some(Self::Within(index, f64::MIN, constant)),
            (&Self::Variable(index), Binary::Greater) => Some(Self::Within(index, just_above(constant), f64::MAX)),
            (&Self::Variable(index), Binary::GreaterOrEqual) => Some(Self::Within(index, constant, f64::MAX)),
            _ => None,
        }
    }
}

/// It is never subnormal above 0, since some libraries make their whole process read such numbers as 0.
fn just_above(value: f64) -> f64 {
    if value == 0.0 { f64::MIN_POSITIVE } else { value.next_up() }
}

/// The value of the first case that holds. If a condition before it is NaN, that condition and its NaN.
#[inline]
fn deciding<'a>(
    cases: &'a [[Expression; 2]],
    otherwise: &'a Expression,
    values: &[f64],
) -> Result<&'a Expression, (&'a Expression, f64)> {
    for [condition, then] in cases.iter().rev() {
        match condition.evaluate(values) {
            0.0 => {}
            holds => return if holds.is_nan() { Err((condition, holds)) } else { Ok(then) },
        }
    }
    Ok(otherwise)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_strict_comparison_with_zero_has_no_subnormal_bound() {
        for (operator, truths) in [(Binary::Less, [1.0, 0.0, 0.0]), (Binary::Greater, [0.0, 0.0, 1.0])] {
            let guard = Expression::Variable(0).then(operator, Expression::Constant(0.0));
            assert!(matches!(guard, Expression::Within(_, low, high) if low.is_normal() && high.is_normal()));
            assert_eq!([-1.0, 0.0, 1.0].map(|value| guard.evaluate(&[value])), truths);
        }
    }
}
