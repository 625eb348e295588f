//! The `formulas` of a `rules` model: named expressions of the state, with or without arguments.

use indexmap::IndexMap;
use mchain_core::{Error, Result};

use crate::engine::{Expression, Formulas, Item, dependency_order};
use crate::json::{Formula, Function, Scope, Syntax, check_name};
use crate::wording::abridged;

/// For the schema: a name, and perhaps arguments in brackets.
pub(super) const HEAD_PATTERN: &str =
    r"^[^\x00-\x40\x5b-\x5e\x60\x7b-\x7f][^\x00-\x2f\x3a-\x40\x5b-\x5e\x60\x7b-\x7f]*( *\(.+\) *)?$";

struct Definition<'a> {
    arguments: Vec<&'a str>,
    formula: &'a Formula,
    syntax: Syntax<'a>,
}

/// Adds the `written` formulas to `scope`. Those without arguments get their slots after this many `variables`.
pub(super) fn define(written: &IndexMap<String, Formula>, variables: usize, scope: &mut Scope) -> Result<Formulas> {
    let mut definitions = IndexMap::new();
    for (head, formula) in written {
        let (name, arguments) = split_head(head)?;
        if definitions.contains_key(name) {
            return Err(Error::input(format!("formulas has two named `{name}`")).with_help("rename one"));
        }
        if scope.get(name).is_some() {
            return Err(Error::input(format!("formulas.{head} has the name of a parameter or a variable"))
                .with_help("rename one"));
        }
        // Each is replaced before it is used. Meanwhile a misspelling of it gets a hint.
        scope.define(name, Item::Value(Expression::TRUE));
        definitions
            .insert(name, Definition { arguments, formula, syntax: formula.parse(format_args!("formulas.{head}"))? });
    }
    let uses = |Definition { arguments, syntax, .. }: &Definition| {
        let names = syntax.names().into_iter().filter(|name| !arguments.contains(name));
        names.filter_map(|name| definitions.get_index_of(name)).collect()
    };
    let order = dependency_order(&Vec::from_iter(definitions.values().map(uses))).map_err(|circular| {
        Error::input(format!("{} depends on itself", definitions[circular].syntax.path()))
            .with_help("break the cycle: write one of them in terms of the variables")
    })?;
    let mut formulas = Formulas::after(variables);
    for (name, Definition { arguments, formula, syntax }) in
        order.into_iter().filter_map(|place| definitions.get_index(place))
    {
        if arguments.is_empty() {
            let shared = formulas.share(scope.compile(syntax, &[])?);
            scope.define(name, Item::Value(shared));
        } else {
            let arguments = arguments.iter().copied().map(String::from).collect();
            scope.define_function(
                name,
                Function { path: syntax.path().to_owned(), arguments, body: (*formula).clone() },
            )?;
        }
    }
    Ok(formulas)
}

/// The name and the arguments in a key such as `room(i, j)`.
fn split_head(head: &str) -> Result<(&str, Vec<&str>)> {
    let Some((name, list)) = head.trim_end().strip_suffix(')').and_then(|rest| rest.split_once('(')) else {
        return check_name("formulas", head).map(|()| (head, Vec::new()));
    };
    let (path, arguments) = (format!("formulas.{}", abridged(head)), Vec::from_iter(list.split(',').map(str::trim)));
    check_name("formulas", name.trim_end())?;
    if arguments == [""] {
        return Err(Error::input(format!("{path} has no arguments")).with_help("leave out the brackets"));
    }
    for (place, argument) in arguments.iter().enumerate() {
        check_name(&path, argument)?;
        if arguments[..place].contains(argument) {
            return Err(Error::input(format!("{path} has the argument `{argument}` twice")).with_help("rename one"));
        }
    }
    Ok((name.trim_end(), arguments))
}
