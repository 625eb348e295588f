//! Measures that are expressions of other measures, with errors by interval arithmetic.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use mchain_core::{
    Derived, Error, MeasureValue, Names, OBJECTIVE, Properties, Result, Warning, WarningKind, is_condition, is_of_sweep,
};

use crate::engine::{Anchored, Binary, Enclosure, Expression, Interval, Unary, dependency_order};
use crate::json::{Formula, Scope};

/// What a property file adds to its model, beside rewards, passages and times.
pub(crate) struct PropertyMeasures {
    pub computations: Vec<Computation>,
    pub report: Arc<Properties>,
}

/// A derived measure that was written in the PRISM language, and is compiled already.
pub(crate) struct Computation {
    pub name: String,
    /// It reads `inputs` by their places.
    pub expression: Expression,
    pub inputs: Vec<String>,
    /// Why it has no value, if it cannot have one.
    pub null_cause: Option<String>,
}

impl Computation {
    pub(crate) fn null(name: &str, cause: String) -> Self {
        Self {
            name: name.to_owned(),
            expression: Expression::Constant(f64::NAN),
            inputs: Vec::new(),
            null_cause: Some(cause),
        }
    }
}

/// An `expression` that reads its inputs at these `places`, and in which a comparison with null is null and not false.
fn linked(expression: &Expression, places: &[usize]) -> Expression {
    let link = |part: &Expression| linked(part, places);
    match expression {
        Expression::Computed(input) => Expression::Computed(places[*input]),
        Expression::Compared(left, operator, right) => Expression::Compared(places[*left], *operator, places[*right]),
        Expression::Unary(Unary::Ordered, comparison) => link(comparison),
        Expression::Unary(operator, operand) => Expression::Unary(*operator, Box::new(link(operand))),
        Expression::Fold(first, steps) => Expression::Fold(
            Box::new(link(first)),
            steps.iter().map(|(operator, operand)| (*operator, link(operand))).collect(),
        ),
        Expression::Cases(cases, otherwise) => {
            Expression::Cases(cases.iter().map(|case| case.each_ref().map(link)).collect(), Box::new(link(otherwise)))
        }
        constant => constant.clone(),
    }
}

pub(crate) struct Derivation {
    /// The measures that the model has anyway, and then the derived ones. Expressions read them by index.
    names: IndexSet<String>,
    first_derived: usize,
    expressions: Vec<Expression>,
    /// The measures that each expression reads.
    uses: Vec<Vec<usize>>,
    /// An order of the expressions in which each follows those that it reads.
    order: Vec<usize>,
    /// For the computations, which come first: why each is null, if it must be.
    null_causes: Vec<Option<String>>,
}

impl Derivation {
    /// Compiles `formulas` over the `parameters`, the `measures` and the `computations`. The `variables` are for messages.
    pub(crate) fn compile(
        formulas: &IndexMap<String, Formula>,
        computations: &[Computation],
        parameters: &Scope,
        measures: Vec<String>,
        variables: Vec<String>,
    ) -> Result<Option<Arc<dyn Derived>>> {
        if formulas.is_empty() && computations.is_empty() {
            return Ok(None);
        }
        let mut names: IndexSet<String> = measures.into_iter().collect();
        let first_derived = names.len();
        names.extend(computations.iter().map(|computation| computation.name.clone()));
        if let Some(taken) = formulas.keys().find(|name| !names.insert((*name).clone())) {
            return Err(Error::input(format!("derived.{taken} has the name of a measure")).with_help("rename one"));
        }
        let mut scope = parameters.clone();
        scope.keep_small_terms();
        for (index, name) in names.iter().enumerate().filter(|(_, name)| !is_of_sweep(name)) {
            scope.define_or_clash(name, Expression::Computed(index), "both a measure and a parameter");
        }
        scope.bar(variables, "a state variable, and not a measure", "give its mean a name in `measures`, and use that");
        let (mut expressions, mut uses) = (Vec::new(), Vec::new());
        for Computation { expression, inputs, .. } in computations {
            let places: Vec<_> = inputs.iter().filter_map(|input| names.get_index_of(input)).collect();
            expressions.push(linked(expression, &places));
            uses.push(places);
        }
        for (name, formula) in formulas {
            let path =
                if is_of_sweep(name) { name.trim_matches(['(', ')']).to_owned() } else { format!("derived.{name}") };
            let mut expression = formula.compile(&path, &scope)?;
            if is_condition(name) {
                expression = expression.then(Binary::NotEqual, Expression::Constant(0.0));
            }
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
        let null_causes = computations.iter().map(|computation| computation.null_cause.clone()).collect();
        Ok(Some(Arc::new(Self { names, first_derived, expressions, uses, order, null_causes })))
    }

    /// Every measure that those at the `pending` places are computed from.
    fn inputs_of(&self, mut pending: Vec<usize>) -> Names {
        let mut needed = IndexSet::new();
        while let Some(measure) = pending.pop() {
            let uses = measure.checked_sub(self.first_derived).map_or(&[][..], |derived| &self.uses[derived]);
            pending.extend(uses.iter().filter(|&&used| needed.insert(used)));
        }
        needed.into_iter().map(|measure| self.names[measure].clone()).collect()
    }

    fn warning(&self, derived: usize, value: f64, values: &[Anchored]) -> Warning {
        let name = &self.names[self.first_derived + derived];
        let with_value =
            |value: fn(f64) -> bool| self.uses[derived].iter().find(|&&used| value(values[used].interval().value));
        let cause = match (with_value(f64::is_nan), with_value(|value| value == 0.0)) {
            (Some(&null), _) => format!("`{}` is null", self.names[null]),
            (_, Some(&zero)) => format!("it comes to {value}, with `{}` at 0", self.names[zero]),
            _ => format!("it comes to {value}"),
        };
        let (subject, cause) = match self.null_causes.get(derived) {
            Some(known) => ("the property", known.as_ref().unwrap_or(&cause)),
            None => ("the derived measure", &cause),
        };
        WarningKind::NullMeasure.warning(format!("{subject} `{name}` is null, since {cause}"))
    }
}

impl Derived for Derivation {
    fn names(&self) -> Vec<String> {
        self.names.iter().skip(self.first_derived).cloned().collect()
    }

    fn needs(&self, names: &Names) -> Names {
        self.inputs_of(names.iter().filter_map(|name| self.names.get_index_of(name)).collect())
    }

    fn subtracted(&self) -> Names {
        let subtracts = |expression: &Expression| {
            let mut subtracts = false;
            expression.walk(&mut |part| match part {
                Expression::Fold(_, steps) => subtracts |= steps.iter().any(|step| step.0 == Binary::Subtract),
                Expression::Unary(Unary::Log, _) => subtracts = true,
                _ => {}
            });
            subtracts
        };
        let places = (self.first_derived..).zip(&self.expressions);
        // An objective is subtracted from that of another point.
        let subtracting = places.filter(|(place, expression)| subtracts(expression) || self.names[*place] == OBJECTIVE);
        self.inputs_of(subtracting.map(|(place, _)| place).collect())
    }

    fn extend(&self, measures: &mut Vec<MeasureValue>, ignored: &Names) -> Vec<Warning> {
        let given: HashMap<_, _> = measures.iter().map(|measure| (&measure.name, measure)).collect();
        let mut is_known: Vec<_> = self.names.iter().map(|name| given.contains_key(name)).collect();
        let enclosure = |name| match given.get(name) {
            Some(measure) => Anchored::of_measure(measure),
            None => Anchored::exactly(f64::NAN),
        };
        let (mut values, mut warnings): (Vec<_>, _) = (self.names.iter().map(enclosure).collect(), Vec::new());
        for &derived in &self.order {
            let place = self.first_derived + derived;
            is_known[place] = self.uses[derived].iter().all(|&used| is_known[used]);
            let found = self.expressions[derived].enclose(&values);
            let value = found.interval().value;
            if value.is_finite() {
                values[place] = found;
            } else if is_known[place] && !ignored.contains(&self.names[place]) {
                warnings.push(self.warning(derived, value, &values));
            }
        }
        for place in (self.first_derived..self.names.len()).filter(|&place| is_known[place]) {
            let found @ Interval { value, magnitude, low: least, .. } = values[place].interval();
            let error = if value.is_nan() { value } else { found.error() };
            // Adding 0 turns −0 into 0.
            measures.push(MeasureValue {
                name: self.names[place].clone(),
                value: value + 0.0,
                error,
                magnitude,
                least,
                is_derived: true,
                offset: values[place].offset(),
            });
        }
        warnings
    }
}
