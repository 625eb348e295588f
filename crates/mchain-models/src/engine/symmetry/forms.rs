//! The term of an expression: formulas are looked through, and the order of whatever commutes is forgotten.
//!
//! Rounding makes 0.1 + 0.2 + 0.3 depend on its order. That is harmless in a rate, which moves by its last digit, but a
//! comparison may come out the other way. So such a sum keeps its order wherever something can jump with it.

use std::collections::HashMap;
use std::mem::discriminant;
use std::sync::Arc;

use super::terms::{Head, Id, Terms};
use super::values::Values;
use crate::engine::expression::{Binary, Expression, Item, Unary};
use crate::engine::program::{Formulas, Variable};

/// A sum within a sum stays one operand if it is longer than this, since formulas that use each other can double it.
const MOST_MERGED: usize = 256;

/// How alike the values of two expressions with one term have to be.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Likeness {
    Exact,
    /// They may differ by rounding.
    Close,
}

pub(super) struct Forms {
    pub terms: Terms,
    /// One for each term.
    values: Vec<Values>,
    variables: usize,
    /// The terms of the formulas, for each likeness.
    formulas: Vec<[Id; 2]>,
    /// The terms of lists by their addresses, since each of many commands can read the same long one.
    lists: HashMap<usize, Id>,
}

impl Forms {
    pub(super) fn over(variables: &[Variable]) -> Self {
        Self {
            terms: Terms::of_variables(variables.len()),
            values: variables.iter().map(Values::of_variable).collect(),
            variables: variables.len(),
            formulas: Vec::new(),
            lists: HashMap::new(),
        }
    }

    /// Makes these the `formulas` that expressions read from now on.
    pub(super) fn read(&mut self, formulas: &Formulas) {
        self.formulas.clear();
        for (slot, formula) in (self.variables..).zip(&formulas.expressions) {
            let forms = match formulas.deadlock_slot == Some(slot) {
                true => [self.add(Head::Deadlock, Vec::new(), Values::TRUTH); 2],
                false => [Likeness::Exact, Likeness::Close].map(|likeness| self.of(formula, likeness)),
            };
            self.formulas.push(forms);
        }
    }

    /// A term that has no value, such as a command.
    pub(super) fn node(&mut self, head: Head, operands: Vec<Id>) -> Id {
        self.add(head, operands, Values::ANY)
    }

    pub(super) fn number(&mut self, number: f64) -> Id {
        self.add(Head::Number(number.to_bits()), Vec::new(), Values::of_number(number))
    }

    fn add(&mut self, head: Head, operands: Vec<Id>, values: Values) -> Id {
        let id = self.terms.add(head, operands);
        if id == self.values.len() {
            self.values.push(values);
        }
        id
    }

    pub(super) fn of(&mut self, expression: &Expression, likeness: Likeness) -> Id {
        match expression {
            &Expression::Constant(number) => self.number(number),
            &(Expression::Variable(slot) | Expression::Computed(slot)) => self.slot(slot, likeness),
            &Expression::Shifted(slot, shift) => {
                let operands = vec![self.slot(slot, likeness), self.number(shift)];
                self.combined(Binary::Add, operands, likeness)
            }
            &Expression::Within(slot, low, high) => {
                let operands = vec![self.slot(slot, Likeness::Exact), self.number(low), self.number(high)];
                self.add(Head::Within, operands, Values::TRUTH)
            }
            &Expression::Compared(left, operator, right) => {
                let operands = [left, right].map(|slot| self.slot(slot, Likeness::Exact));
                self.combined(operator, operands.into(), likeness)
            }
            Expression::Unary(operator, operand) => {
                let is_smooth = matches!(operator, Unary::Negate | Unary::Abs | Unary::Exp | Unary::Log | Unary::Sqrt);
                let operand = self.of(operand, if is_smooth { likeness } else { Likeness::Exact });
                self.under(*operator, operand)
            }
            Expression::Fold(first, steps) => self.fold(first, steps, likeness),
            Expression::Cases(cases, otherwise) => {
                let mut operands = vec![self.of(otherwise, likeness)];
                let mut values = self.values[operands[0]];
                for [condition, then] in cases {
                    let then = self.of(then, likeness);
                    operands.extend([self.of(condition, Likeness::Exact), then]);
                    values = values.or(self.values[then]);
                }
                self.add(Head::Cases, operands, values)
            }
            Expression::Element(element) => {
                let list = self.item(&Item::List(element.list.clone()));
                self.element(list, &element.indices)
            }
        }
    }

    /// The element of the term `list` at these `indices`.
    pub(super) fn element(&mut self, list: Id, indices: &[Expression]) -> Id {
        let mut operands = vec![list];
        operands.extend(indices.iter().map(|index| self.of(index, Likeness::Exact)));
        self.add(Head::Element, operands, self.values[list])
    }

    fn slot(&self, slot: usize, likeness: Likeness) -> Id {
        slot.checked_sub(self.variables).map_or(slot, |formula| self.formulas[formula][likeness as usize])
    }

    fn item(&mut self, item: &Item) -> Id {
        let list = match item {
            Item::Value(value) => return self.of(value, Likeness::Exact),
            Item::List(list) => list,
        };
        let address = Arc::as_ptr(list).addr();
        if let Some(&known) = self.lists.get(&address) {
            return known;
        }
        let items: Vec<_> = list.items.iter().map(|item| self.item(item)).collect();
        let values = items.iter().map(|&item| self.values[item]).reduce(Values::or).unwrap_or(Values::ANY);
        let id = self.add(Head::Tuple, items, values);
        self.lists.insert(address, id);
        id
    }

    fn under(&mut self, operator: Unary, operand: Id) -> Id {
        self.add(Head::Unary(discriminant(&operator)), vec![operand], self.values[operand].under(operator))
    }

    fn fold(&mut self, first: &Expression, steps: &[(Binary, Expression)], likeness: Likeness) -> Id {
        // The test for an int's overflow changes no value.
        let steps: Vec<_> = steps.iter().filter(|(operator, _)| *operator != Binary::Fit).collect();
        let last_jump = steps.iter().rposition(|(operator, _)| !is_smooth(*operator));
        let likeness_at = |step| if last_jump.is_some_and(|last| step <= last) { Likeness::Exact } else { likeness };
        let unsigned = |operator| if operator == Binary::Subtract { Binary::Add } else { operator };

        let (mut left, mut step) = (self.of(first, likeness_at(0)), 0);
        for run in steps.chunk_by(|one, next| unsigned(one.0) == unsigned(next.0) && associates(unsigned(one.0))) {
            let (likeness, mut operands) = (likeness_at(step), vec![left]);
            for (operator, operand) in run.iter().copied() {
                let operand = self.of(operand, likeness);
                operands.push(if *operator == Binary::Subtract { self.under(Unary::Negate, operand) } else { operand });
            }
            left = self.combined(unsigned(run[0].0), operands, likeness);
            step += run.len();
        }
        left
    }

    /// `operator` between the `operands`, from left to right. There are two, unless it associates.
    fn combined(&mut self, operator: Binary, mut operands: Vec<Id>, likeness: Likeness) -> Id {
        let mut values = self.values[operands[0]];
        for &operand in &operands[1..] {
            values = values.then(operator, self.values[operand], self.terms.number(operand));
        }
        let is_zero = |&operand: &Id| self.terms.number(operand) == Some(0.0);
        match operator {
            Binary::And if operands.iter().any(is_zero) => return self.number(0.0),
            // Zeros at the start of a sum have been added up already, and later ones have not.
            Binary::Add => operands.retain(|operand| !is_zero(operand)),
            _ => {}
        }
        let keeps_order = likeness == Likeness::Exact && !values.are_exact();
        match operator {
            Binary::Add | Binary::Multiply if keeps_order && operands.len() > 2 => {
                // Terms that are each 0 or one same number round alike in any order.
                let alike = |&one: &Id, &next: &Id| {
                    self.values[one].only.is_some() && self.values[one].only == self.values[next].only
                };
                let runs: Vec<_> = operands.chunk_by(alike).map(<[Id]>::to_vec).collect();
                let bags = runs.into_iter().map(|run| self.node(Head::Bag, run)).collect();
                self.add(Head::InTurn(discriminant(&operator)), bags, values)
            }
            Binary::Add | Binary::Multiply if keeps_order => {
                self.add(Head::Commuting(discriminant(&operator)), operands, values)
            }
            Binary::Equal | Binary::NotEqual => self.add(Head::Commuting(discriminant(&operator)), operands, values),
            Binary::Greater => {
                self.add(Head::Binary(discriminant(&Binary::Less)), vec![operands[1], operands[0]], values)
            }
            Binary::GreaterOrEqual => {
                self.add(Head::Binary(discriminant(&Binary::LessOrEqual)), vec![operands[1], operands[0]], values)
            }
            _ if associates(operator) => {
                let operands = self.merged(Head::Merged(discriminant(&operator)), operands, MOST_MERGED);
                self.add(Head::Merged(discriminant(&operator)), operands, values)
            }
            _ => self.add(Head::Binary(discriminant(&operator)), operands, values),
        }
    }

    /// The `operands`, with its own in place of each that has this `head` and at `most` so many.
    pub(super) fn merged(&self, head: Head, operands: Vec<Id>, most: usize) -> Vec<Id> {
        let mut merged = Vec::with_capacity(operands.len());
        for operand in operands {
            match self.terms.get(operand) {
                inner if inner.head == head && inner.operands.len() <= most => merged.extend(&inner.operands),
                _ => merged.push(operand),
            }
        }
        merged
    }
}

/// Whether the operands of a run of this operator may be in any order, rounding aside.
fn associates(operator: Binary) -> bool {
    matches!(operator, Binary::Add | Binary::Multiply | Binary::Min | Binary::Max | Binary::And | Binary::Or)
}

/// Whether a small change in an operand makes a small one in the result.
fn is_smooth(operator: Binary) -> bool {
    use Binary::{Add, Divide, Max, Min, Multiply, Power, Subtract};
    matches!(operator, Add | Subtract | Multiply | Divide | Power | Min | Max)
}
