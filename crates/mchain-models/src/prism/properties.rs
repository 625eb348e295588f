//! A property file as measures: each query is a reward, a passage or a time, and what combines them is a derived measure.

mod definitions;
mod queries;

use std::sync::Arc;

use indexmap::IndexMap;
use mchain_core::{Error, Properties, Property, Result};

use super::names::{Names, check_distinct};
use super::rewards::Structure;
use super::syntax::{Asked, Form, Line, Name, Node, PropertyFile, Query, Type};
use super::typing::{self, Meanings, Typed};
use crate::derived::{Computation, PropertyMeasures};
use crate::engine::{Expression, Program, dependency_order};
use crate::passages::Timed;
pub(super) use definitions::define;
use queries::Queries;

/// What a property has been compiled to, as those that use it see it.
#[derive(Clone, Copy)]
enum Outcome {
    Answered(Type),
    Unsupported,
}

/// Adds what the properties of a `file` ask to `program` and `timed`. Its definitions are among `names` already.
pub(super) fn compile(
    file: &PropertyFile,
    structures: &[Structure],
    names: &mut Names<'_>,
    program: &mut Program,
    timed: &mut Timed,
) -> Result<PropertyMeasures> {
    let titles = titles(file)?;
    if let Some(taken) = titles.iter().find(|title| program.rewards.contains(&title.text)) {
        return Err(taken.line.refuse(format!("`{}` is the name of a measure too", taken.text), "rename one"));
    }
    let places: IndexMap<_, _> = titles.iter().map(|title| title.text.as_str()).zip(0..).collect();
    let uses =
        |(_, node): &(_, Node)| node.labels().into_iter().filter_map(|label| places.get(label).copied()).collect();
    let order = dependency_order(&file.properties.iter().map(uses).collect::<Vec<_>>()).map_err(|circular| {
        let Name { text, line } = &titles[circular];
        line.refuse(format!("the property \"{text}\" is defined in terms of itself"), "write a query in its place")
    })?;

    let mut queries = Queries { structures, names, program, timed, hidden: Default::default() };
    let (mut outcomes, mut computations) = (IndexMap::new(), Vec::new());
    for (name, node) in order.into_iter().map(|index| (&titles[index].text, &file.properties[index].1)) {
        let outcome = match unsupported(node, &places, &outcomes, queries.names)? {
            Some(cause) => {
                computations.push(Computation::null(name, cause));
                Outcome::Unsupported
            }
            None => Outcome::Answered(compile_property(name, node, &outcomes, &mut queries, &mut computations)?),
        };
        outcomes.insert(name.as_str(), outcome);
    }
    let property = |(title, (_, node)): (&Name, &(_, Node))| Property {
        name: title.text.clone(),
        is_truth: matches!(outcomes[title.text.as_str()], Outcome::Answered(Type::Bool)),
        is_certainty: is_certainty(node),
    };
    let listed = titles.iter().zip(&file.properties).map(property).collect();
    Ok(PropertyMeasures { computations, report: Arc::new(Properties { listed, hidden: queries.hidden }) })
}

/// The name of each property.
fn titles(file: &PropertyFile) -> Result<Vec<Name>> {
    if file.properties.is_empty() {
        return Err(Error::input("the file has no property").with_help("write one, as in P=? [ F<=10 \"down\" ]"));
    }
    let title = |(place, (name, node)): (usize, &(Option<Name>, Node))| {
        name.clone().unwrap_or_else(|| Name { text: format!("property{}", place + 1), line: node.line })
    };
    let titles: Vec<_> = file.properties.iter().enumerate().map(title).collect();
    check_distinct("a property", &titles).map(|()| titles)
}

/// Why a property cannot be answered, if it cannot. Those that it uses have their `outcomes` already.
fn unsupported(
    node: &Node,
    properties: &IndexMap<&str, usize>,
    outcomes: &IndexMap<&str, Outcome>,
    names: &mut Names<'_>,
) -> Result<Option<String>> {
    const OF_STATE: &str = "a condition on the state outside any query";
    let mut parts = Vec::new();
    node.walk(&mut |form| parts.push(form));
    for part in parts {
        let construct = match part {
            Form::Query(query) => match query.asked {
                Asked::Unsupported(construct) => Some(construct),
                _ => {
                    let mut labels = query.conditions().flat_map(Node::labels);
                    labels
                        .any(|label| properties.contains_key(label) && !names.has_label(label))
                        .then_some("a nested query")
                }
            },
            Form::Label(label) => match outcomes.get(label.as_str()) {
                Some(Outcome::Unsupported) => return Ok(Some(format!("`{label}` is null"))),
                None if label != "init" => names.label(label, node.line).map(|_| Some(OF_STATE))?,
                _ => None,
            },
            Form::Name(name) => {
                let alone = Node { line: node.line, form: Form::Name(name.clone()) };
                names.compile(&alone, None)?.code.constant().is_none().then_some(OF_STATE)
            }
            _ => None,
        };
        if let Some(construct) = construct {
            return Ok(Some(format!("it uses {construct}, which is not supported")));
        }
    }
    Ok(None)
}

/// Adds the measure `name`, and returns its type.
fn compile_property(
    name: &str,
    node: &Node,
    outcomes: &IndexMap<&str, Outcome>,
    queries: &mut Queries,
    computations: &mut Vec<Computation>,
) -> Result<Type> {
    if let Form::Query(query) = &node.form
        && query.is_measure()
    {
        return queries.add(query, name, name, node.line).map(|()| Type::Double);
    }
    let (mut operands, mut inputs, mut parts) = (Operands::default(), Vec::new(), Vec::new());
    node.walk(&mut |form| parts.push(form));
    for part in parts {
        let input = Expression::Computed(inputs.len());
        match part {
            Form::Query(query) => {
                let hidden = format!("{name} (query {})", operands.queries.len() + 1);
                queries.add(query, &hidden, name, node.line)?;
                operands.queries.push((query, queries.value_of(query, input)?));
                queries.hidden.insert(hidden.clone());
                inputs.push(hidden);
            }
            Form::Label(label) => match outcomes.get(label.as_str()) {
                Some(&Outcome::Answered(of_type)) => {
                    operands.properties.insert(label, Typed { code: input, of_type, size: typing::MAX_INT });
                    inputs.push(label.clone());
                }
                // Every property is judged in the initial state.
                _ => _ = operands.properties.insert(label, Typed::bool(Expression::TRUE)),
            },
            Form::Name(constant) => {
                let alone = Node { line: node.line, form: Form::Name(constant.clone()) };
                operands.constants.insert(constant, queries.names.compile(&alone, None)?);
            }
            _ => {}
        }
    }
    let Typed { code, of_type, .. } = typing::compile(node, &operands)?;
    computations.push(Computation { name: name.to_owned(), expression: code, inputs, null_cause: None });
    Ok(of_type)
}

/// Whether a property says that something surely happens, or surely does not.
fn is_certainty(node: &Node) -> bool {
    match &node.form {
        Form::Query(query) => match (&query.asked, &query.threshold) {
            (Asked::Path(_) | Asked::LongRun(_), Some((symbol, Node { form: Form::Literal(bound, _), .. }))) => {
                [(">=", 1.0), ("<=", 0.0)].contains(&(*symbol, *bound))
            }
            _ => false,
        },
        Form::Chain(first, steps) => match (&first.form, &steps[..]) {
            (Form::Label(label), [("=>", conclusion)]) => label == "init" && is_certainty(conclusion),
            _ => false,
        },
        _ => false,
    }
}

/// What the parts of one property stand for, outside its queries.
#[derive(Default)]
struct Operands<'a> {
    constants: IndexMap<&'a str, Typed>,
    properties: IndexMap<&'a str, Typed>,
    queries: Vec<(&'a Query, Typed)>,
}

impl Meanings for Operands<'_> {
    fn value(&self, name: &str, _: Line) -> Result<Typed> {
        Ok(self.constants[name].clone())
    }

    fn label(&self, name: &str, _: Line) -> Result<Typed> {
        Ok(self.properties[name].clone())
    }

    fn function<'a>(&'a self, name: &'a str) -> &'a str {
        name
    }

    fn query(&self, query: &Query) -> Option<Typed> {
        self.queries.iter().find(|(known, _)| std::ptr::eq(*known, query)).map(|(_, value)| value.clone())
    }
}
