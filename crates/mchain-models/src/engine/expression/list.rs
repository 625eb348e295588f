//! Lists of numbers or of variables, and their elements.

use std::sync::Arc;

use mchain_core::text;

use super::Expression;
use super::operators::FAULT;

/// A number, or a list.
#[derive(Clone, Debug)]
pub(crate) enum Item {
    Value(Expression),
    List(Arc<List>),
}

/// Items that all need the same number of indices.
#[derive(Debug)]
pub(crate) struct List {
    /// As a message writes it: `P`, or `P[1]`.
    pub name: String,
    pub items: Vec<Item>,
    /// The number of indices that lead to a number.
    pub rank: usize,
    pub(super) is_constant: bool,
}

/// An element whose place is known only in a state, or is out of range. It has as many indices as its list's rank.
#[derive(Clone, Debug)]
pub(crate) struct Element {
    pub list: Arc<List>,
    pub indices: Vec<Expression>,
}

impl Item {
    pub(crate) fn list(name: String, items: Vec<Self>) -> Self {
        let rank = 1 + items.first().map_or(0, Self::rank);
        let is_constant = items.iter().all(|item| match item {
            Self::Value(value) => value.constant().is_some(),
            Self::List(list) => list.is_constant,
        });
        Self::List(Arc::new(List { name, items, rank, is_constant }))
    }

    /// Its value, if it is a constant.
    pub(crate) fn number(&self) -> Option<f64> {
        if let Self::Value(value) = self { value.constant() } else { None }
    }

    /// Its values, if it is a list of constants.
    pub(crate) fn numbers(&self) -> Option<Vec<f64>> {
        if let Self::List(list) = self { list.items.iter().map(Self::number).collect() } else { None }
    }

    pub(crate) fn rank(&self) -> usize {
        if let Self::List(list) = self { list.rank } else { 0 }
    }
}

impl List {
    pub(super) fn for_each_input(&self, visit: &mut dyn FnMut(usize)) {
        for item in if self.is_constant { &[] } else { &self.items[..] } {
            match item {
                Item::Value(value) => value.for_each_input(visit),
                Item::List(inner) => inner.for_each_input(visit),
            }
        }
    }

    #[inline]
    pub(crate) fn get(&self, index: f64) -> Option<&Item> {
        self.items.get(index as usize).filter(|_| index as usize as f64 == index)
    }
}

impl Element {
    /// The element, or else the list that lacks it and the index.
    fn find(&self, values: &[f64]) -> Result<&Expression, (&List, f64)> {
        let mut list = &*self.list;
        for index in self.indices.iter().map(|index| index.evaluate(values)) {
            match list.get(index).ok_or((list, index))? {
                Item::Value(value) => return Ok(value),
                Item::List(inner) => list = inner,
            }
        }
        Err((list, f64::NAN))
    }

    pub(super) fn evaluate(&self, values: &[f64]) -> f64 {
        self.find(values).map_or(FAULT, |value| value.evaluate(values))
    }

    pub(super) fn fault(&self, values: &[f64]) -> Option<(String, String)> {
        let (List { name, items, .. }, index) = self.find(values).err()?;
        let help = match items.len() {
            _ if index.fract() != 0.0 => "an index is a whole number; `floor` and `ceil` round".to_owned(),
            length => {
                format!("indices count from 0, so the last is {name}[{}]; lengthen it, or guard the index", length - 1)
            }
        };
        Some((
            format!("{name}[{}] is out of range, as `{name}` has a length of {}", text::number(index), items.len()),
            help,
        ))
    }
}
