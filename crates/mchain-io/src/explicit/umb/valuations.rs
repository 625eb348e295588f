//! The state variables of a UMB model, which are packed bit by bit.

use mchain_core::memory::Budget;
use mchain_core::{Error, Result, VariableTable};

use super::archive::Archive;
use super::index::{Field, INDEX, Index, VALUATIONS};
use crate::explicit::measures::Measures;
use crate::source::excerpt;

const NOT_WHOLE: &str = "it is not always a whole number";

/// A whole number or a truth value, and where its bits lie among those of a state.
struct Variable<'a> {
    name: &'a str,
    first_bit: usize,
    bits: usize,
    kind: &'a str,
    offset: i64,
}

pub(super) fn read(
    index: &Index,
    archive: &mut Archive,
    measures: &mut Measures,
    budget: Budget,
) -> Result<Option<VariableTable>> {
    if index.classes().len() > 1 {
        measures.leave_out("every state variable", "the states do not all have the same ones");
    }
    let ([class], Some(packed)) = (index.classes(), archive.take(VALUATIONS)) else { return Ok(None) };
    let (mut variables, mut first_bit) = (Vec::new(), 0);
    for (place, field) in class.variables.iter().enumerate() {
        if field.padding.is_some() && field.kind.is_some() {
            return Err(Error::input(format!("{INDEX}: entry {place} of the variables has both a padding and a type"))
                .with_help("export the model again"));
        }
        match (Variable::of(field, first_bit), &field.name) {
            (Some(variable), _) => variables.push(variable),
            (None, Some(name)) => measures.leave_out(&format!("the variable `{}`", excerpt(name)), NOT_WHOLE),
            (None, None) => {}
        }
        first_bit += field.bits() as usize;
    }
    if variables.is_empty() {
        return Ok(None);
    }
    let count = variables.len();
    budget.require(8.0 * index.system.states as f64 * count as f64, || format!("a table of {count} variables"))?;
    let mut values = Vec::with_capacity(index.system.states as usize * count);
    for (state, bytes) in packed.chunks_exact(class.bytes() as usize).enumerate() {
        for variable in &variables {
            let too_large =
                || Error::input(format!("the variable `{}` overflows in state {state}", excerpt(variable.name)));
            values.push(variable.value_in(bytes).ok_or_else(too_large)?);
        }
    }
    Ok(Some(VariableTable { names: variables.iter().map(|variable| variable.name.into()).collect(), values }))
}

impl<'a> Variable<'a> {
    fn of(field: &'a Field, first_bit: usize) -> Option<Self> {
        let (name, kind) = (field.name.as_deref()?, field.kind.as_ref()?);
        let is_whole = ["bool", "uint", "int"].contains(&kind.name.as_str()) && (1..=64).contains(&kind.bits());
        let (bits, kind, offset) = (kind.bits() as usize, kind.name.as_str(), field.offset.unwrap_or(0));
        (is_whole && field.is_optional != Some(true)).then_some(Self { name, first_bit, bits, kind, offset })
    }

    fn value_in(&self, state: &[u8]) -> Option<i64> {
        let bytes = &state[self.first_bit / 8..(self.first_bit + self.bits).div_ceil(8)];
        let window = bytes.iter().rev().fold(0, |high, &low| high << 8 | u128::from(low));
        let unused = 128 - self.bits;
        let at_top = window >> (self.first_bit % 8) << unused;
        let value = match self.kind {
            "int" => at_top as i128 >> unused,
            "bool" => i128::from(at_top != 0),
            _ => (at_top >> unused) as i128,
        };
        (value + i128::from(self.offset)).try_into().ok()
    }
}
