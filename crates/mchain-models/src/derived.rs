//! Measures that are expressions of other measures, with errors by interval arithmetic.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use mchain_core::{Derived, Error, MeasureValue, Result};

use crate::engine::{Expression, Interval, dependency_order};
use crate::json::{Formula, Scope};

/// The derived measure that holds a sweep's condition to stop. No model would choose this name.
pub const CONDITION: &str = "(until)";

pub(crate) struct Derivation {
    /// The measures that the model has anyway, and then the derived ones. Expressions read them by index.
    names: IndexSet<String>,
    first_derived: usize,
    expressions: Vec<Expression>,
    /// The measures that each expression reads.
    uses: Vec<Vec<usize>>,
    /// An order of the expressions in which each follows those that it reads.
    order: Vec<usize>,
}

impl Derivation {
    /// Compiles `formulas` over the `parameters` and the `measures`. The `variables` are for messages.
    pub(crate) fn compile(
        formulas: &IndexMap<String, Formula>,
        parameters: &Scope,
        measures: Vec<String>,
        variables: Vec<String>,
    ) -> Result<Option<Arc<dyn Derived>>> {
        if formulas.is_empty() {
            return Ok(None);
        }
        let mut names: IndexSet<String> = measures.into_iter().collect();
        let first_derived = names.len();
        if let Some(taken) = formulas.keys().find(|name| !names.insert((*name).clone())) {
            return Err(Error::input(format!("derived.{taken} has the name of a measure")).with_help("rename one"));
        }
        let mut scope = parameters.clone();
        for (index, name) in names.iter().enumerate().filter(|(_, name)| *name != CONDITION) {
            scope.define_or_clash(name, Expression::Computed(index), "both a measure and a parameter");
        }
        scope.bar(variables, "a state variable, and not a measure", "give its mean a name in `measures`, and use that");
        let (mut expressions, mut uses) = (Vec::new(), Vec::new());
        for (name, formula) in formulas {
            let path = if name == CONDITION { "until".to_owned() } else { format!("derived.{name}") };
            let expression = formula.compile(&path, &scope)?;
            let (mut used, mut fault) = (Vec::new(), None);
            expression.walk(&mut |part| match part {
                Expression::Computed(measure) => used.push(*measure),
                Expression::Element(_) if fault.is_none() && part.is_closed() => fault = part.fault(&[], &[]),
                _ => {}
            });
            if let Some((what, help)) = fault {
                return Err(Error::input(what).in_context(path).with_help(help));
            }
            expressions.push(expression);
            uses.push(used);
        }
        let among_derived =
            |used: &Vec<usize>| used.iter().filter_map(|measure| measure.checked_sub(first_derived)).collect();
        let order = dependency_order(&uses.iter().map(among_derived).collect::<Vec<_>>()).map_err(|circular| {
            Error::input(format!("derived.{} depends on itself", names[first_derived + circular]))
                .with_help("break the cycle: write one of them in terms of the model's other measures")
        })?;
        Ok(Some(Arc::new(Self { names, first_derived, expressions, uses, order })))
    }

    fn warning(&self, derived: usize, value: f64, values: &[Interval]) -> String {
        let name = &self.names[self.first_derived + derived];
        let with_value = |value: fn(f64) -> bool| self.uses[derived].iter().find(|&&used| value(values[used].value));
        let cause = match (with_value(f64::is_nan), with_value(|value| value == 0.0)) {
            (Some(&null), _) => format!("`{}` is null", self.names[null]),
            (_, Some(&zero)) => format!("it comes to {value}, with `{}` at 0", self.names[zero]),
            _ => format!("it comes to {value}"),
        };
        format!("the derived measure `{name}` is null, since {cause}")
    }
}

impl Derived for Derivation {
    fn names(&self) -> Vec<String> {
        self.names.iter().skip(self.first_derived).cloned().collect()
    }

    fn needs(&self, name: &str) -> Vec<String> {
        let (mut needed, mut pending) = (IndexSet::new(), Vec::from_iter(self.names.get_index_of(name)));
        while let Some(measure) = pending.pop() {
            let uses = measure.checked_sub(self.first_derived).map_or(&[][..], |derived| &self.uses[derived]);
            pending.extend(uses.iter().filter(|&&used| needed.insert(used)));
        }
        needed.into_iter().map(|measure| self.names[measure].clone()).collect()
    }

    fn extend(&self, measures: &mut Vec<MeasureValue>, ignored: &[String]) -> Vec<String> {
        let given: HashMap<_, _> = measures.iter().map(|measure| (&measure.name, measure)).collect();
        let mut is_known: Vec<_> = self.names.iter().map(|name| given.contains_key(name)).collect();
        let enclosure = |name| match given.get(name) {
            Some(measure) => Interval::around(measure.value, measure.error, measure.magnitude),
            None => Interval::exactly(f64::NAN),
        };
        let (mut values, mut warnings): (Vec<_>, _) = (self.names.iter().map(enclosure).collect(), Vec::new());
        for &derived in &self.order {
            let place = self.first_derived + derived;
            is_known[place] = self.uses[derived].iter().all(|&used| is_known[used]);
            let found = self.expressions[derived].enclose(&values);
            if found.value.is_finite() {
                values[place] = found;
            } else if is_known[place] && !ignored.contains(&self.names[place]) {
                warnings.push(self.warning(derived, found.value, &values));
            }
        }
        for place in (self.first_derived..self.names.len()).filter(|&place| is_known[place]) {
            let found @ Interval { value, magnitude, low: least, .. } = values[place];
            let error = if value.is_nan() { value } else { found.error() };
            // Adding 0 turns −0 into 0.
            measures.push(MeasureValue {
                name: self.names[place].clone(),
                value: value + 0.0,
                error,
                magnitude,
                least,
            });
        }
        warnings
    }
}
