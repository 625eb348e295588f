//! Splits long sums, minima and the like into trees of short ones, each of which keeps its value in a slot.

use std::collections::HashMap;

use crate::engine::expression::{Binary, Element, Expression, Unary};

/// The terms of one short sum. A longer one costs more to add again, and a shorter one makes the tree deeper.
const TERMS: usize = 4;

/// The short sums so far. Their slots follow all others.
pub(super) struct Regrouping {
    /// Whether each slot always holds a whole number.
    is_whole: Vec<bool>,
    /// The slot of each short sum of plain values, by its text, so that every guard with `sum(q)` shares one tree.
    known: HashMap<String, usize>,
    /// The short sums that have not been taken yet, each after its slot and after those that it reads.
    pub parts: Vec<(usize, Expression)>,
}

impl Regrouping {
    /// The slots of the `variables` come first, and then those of the `formulas`.
    pub(super) fn new(variables: usize, formulas: &[Expression]) -> Self {
        let mut regrouping = Self { is_whole: vec![true; variables], known: HashMap::new(), parts: Vec::new() };
        for formula in formulas {
            regrouping.is_whole.push(regrouping.is_whole(formula));
        }
        regrouping
    }

    pub(super) fn slots(&self) -> usize {
        self.is_whole.len()
    }

    /// A slot for some other use.
    pub(super) fn new_slot(&mut self) -> usize {
        self.is_whole.push(false);
        self.slots() - 1
    }

    /// An expression with exactly the same value. A sum of fractions stays as it is, since its rounding could turn a guard.
    pub(super) fn exactly(&mut self, expression: &Expression) -> Expression {
        match expression {
            Expression::Fold(first, steps) => self.fold(first, steps, false),
            Expression::Unary(operator, operand) => Expression::Unary(*operator, Box::new(self.exactly(operand))),
            Expression::Cases(cases, otherwise) => {
                let cases = cases.iter().map(|case| [self.exactly(&case[0]), self.exactly(&case[1])]).collect();
                Expression::Cases(cases, Box::new(self.exactly(otherwise)))
            }
            Expression::Element(element) => {
                let indices = element.indices.iter().map(|index| self.exactly(index)).collect();
                Expression::Element(Box::new(Element { list: element.list.clone(), indices }))
            }
            leaf => leaf.clone(),
        }
    }

    /// An expression with the same value but for rounding.
    pub(super) fn nearly(&mut self, expression: &Expression) -> Expression {
        match expression {
            Expression::Fold(first, steps) => self.fold(first, steps, true),
            other => self.exactly(other),
        }
    }

    fn fold(&mut self, first: &Expression, steps: &[(Binary, Expression)], may_round: bool) -> Expression {
        let is_smooth =
            |operator| matches!(operator, Binary::Add | Binary::Subtract | Binary::Multiply | Binary::Divide);
        let may_round = may_round && steps.iter().all(|step| is_smooth(step.0));
        let (mut regrouped, mut is_whole) = (Vec::new(), self.is_whole(first));
        for run in steps.chunk_by(|one, other| one.0 == other.0) {
            let operator = run[0].0;
            is_whole = run.iter().fold(is_whole, |is_whole, step| self.stays_whole(is_whole, step));
            let is_associative = match operator {
                Binary::Add => is_whole || may_round,
                _ => matches!(operator, Binary::Min | Binary::Max | Binary::And | Binary::Or),
            };
            let mut terms: Vec<_> = run.iter().map(|(_, term)| self.exactly(term)).collect();
            if is_associative && terms.len() > 2 * TERMS {
                while terms.len() > 1 {
                    terms = terms.chunks(TERMS).map(|terms| self.part(operator, terms)).collect();
                }
            }
            regrouped.extend(terms.into_iter().map(|term| (operator, term)));
        }
        Expression::Fold(Box::new(self.exactly(first)), regrouped)
    }

    /// What stands for some `terms` joined by an `operator`.
    fn part(&mut self, operator: Binary, terms: &[Expression]) -> Expression {
        if let [only] = terms {
            return only.clone();
        }
        let steps = terms[1..].iter().map(|term| (operator, term.clone())).collect();
        let part = Expression::Fold(Box::new(terms[0].clone()), steps);
        // The text of an element would have its whole list in it.
        let mut has_element = false;
        part.walk(&mut |inner| has_element |= matches!(inner, Expression::Element(_)));
        let text = (!has_element).then(|| format!("{part:?}"));
        if let Some(&slot) = text.as_ref().and_then(|text| self.known.get(text)) {
            return Expression::Computed(slot);
        }
        let slot = self.new_slot();
        self.known.extend(text.map(|text| (text, slot)));
        self.parts.push((slot, part));
        Expression::Computed(slot)
    }

    /// Whether an expression is sure to be a whole number wherever it has a value.
    fn is_whole(&self, expression: &Expression) -> bool {
        match expression {
            Expression::Constant(value) | Expression::Shifted(_, value) => value.fract() == 0.0,
            Expression::Variable(slot) | Expression::Computed(slot) => self.is_whole[*slot],
            Expression::Within(..) | Expression::Compared(..) => true,
            Expression::Unary(Unary::Not | Unary::Floor | Unary::Ceil | Unary::Round, _) => true,
            Expression::Unary(Unary::Negate | Unary::Abs | Unary::Ordered, operand) => self.is_whole(operand),
            Expression::Fold(first, steps) => {
                steps.iter().fold(self.is_whole(first), |is_whole, step| self.stays_whole(is_whole, step))
            }
            Expression::Cases(cases, otherwise) => {
                cases.iter().all(|[_, value]| self.is_whole(value)) && self.is_whole(otherwise)
            }
            _ => false,
        }
    }

    fn stays_whole(&self, is_whole: bool, (operator, operand): &(Binary, Expression)) -> bool {
        match operator {
            Binary::Add | Binary::Subtract | Binary::Multiply | Binary::Min | Binary::Max | Binary::Fit => {
                is_whole && self.is_whole(operand)
            }
            _ => operator.orders() != 0 || matches!(operator, Binary::And | Binary::Or),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum_of(term: impl Fn(usize) -> Expression) -> Expression {
        (1..100).fold(term(0), |sum, index| sum.then(Binary::Add, term(index)))
    }

    #[test]
    fn a_long_sum_keeps_its_value_and_is_split_once() {
        let (mut regrouping, sum) = (Regrouping::new(100, &[]), sum_of(Expression::Variable));
        let regrouped = regrouping.exactly(&sum);
        let slots = regrouping.slots();
        regrouping.exactly(&sum.then(Binary::Less, Expression::Constant(7.0)));
        assert_eq!(regrouping.slots(), slots);
        let mut values: Vec<f64> = (0..100).map(f64::from).collect();
        for (_, part) in &regrouping.parts {
            assert!(part.size() <= TERMS + 1);
            values.push(part.evaluate(&values));
        }
        assert_eq!(regrouped.evaluate(&values), 4950.0);
    }

    #[test]
    fn a_sum_of_fractions_is_split_only_where_rounding_cannot_matter() {
        let sum = sum_of(|index| Expression::Variable(index).then(Binary::Multiply, Expression::Constant(0.1)));
        let mut regrouping = Regrouping::new(100, &[]);
        regrouping.exactly(&sum);
        regrouping.nearly(&sum.clone().then(Binary::Less, Expression::Constant(7.0)));
        assert!(regrouping.parts.is_empty());
        regrouping.nearly(&sum);
        assert!(!regrouping.parts.is_empty());
    }
}
