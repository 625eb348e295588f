//! Formulas with arguments, which are written out wherever they are used.

use std::sync::Arc;

use mchain_core::{Error, Result};

use super::{Compiler, Meaning, Scope};
use crate::engine::{Expression, Item};
use crate::json::expression::Formula;
use crate::json::expression::parser::{MAX_DEPTH, Node, Word, help_for_function, is_built_in};
use crate::wording::abridged;

/// A formula with arguments.
#[derive(Debug)]
pub(crate) struct Function {
    /// Where it is written.
    pub path: String,
    pub arguments: Vec<String>,
    pub body: Formula,
}

impl Function {
    /// How a use of it looks, if it has this `name`.
    pub(super) fn head(&self, name: &str) -> String {
        format!("{name}({})", self.arguments.join(", "))
    }
}

impl Scope {
    pub(crate) fn define_function(&mut self, name: &str, function: Function) -> Result<()> {
        if is_built_in(name) {
            return Err(Error::input(format!("{} has the name of a function", function.path)).with_help("rename it"));
        }
        self.meanings.insert(name.to_owned(), Meaning::Function(Arc::new(function)));
        Ok(())
    }
}

impl<'a> Compiler<'a> {
    #[inline(never)]
    pub(super) fn call(&mut self, name: Word<'a>, arguments: &'a [Node<'a>]) -> Result<Expression> {
        let Some(Meaning::Function(function)) = self.scope.meanings.get(name.text) else {
            return Err(self.no_function(name));
        };
        if arguments.len() != function.arguments.len() {
            let what = format!("`{}` has the wrong number of arguments, {}", name.text, arguments.len());
            return Err(self.syntax.fault(name.position, &what, &format!("write {}", function.head(name.text))));
        }
        let (mut locals, mut depth) = (Vec::new(), self.depth);
        for (local, argument) in function.arguments.iter().zip(arguments) {
            let item = match self.list(argument)? {
                Some(list) => list,
                None => {
                    let value = self.number(argument)?;
                    depth = depth.max(value.depth());
                    Item::Value(value)
                }
            };
            locals.push((local.as_str(), item));
        }
        if depth > MAX_DEPTH {
            let what = format!("with its formulas written out, the expression is nested more than {MAX_DEPTH} deep");
            return Err(self.syntax.fault(name.position, &what, "name parts of it in formulas that have no arguments"));
        }
        let syntax = function.body.parse(&function.path)?;
        Compiler { scope: self.scope, syntax: &syntax, locals, depth: self.depth }.number(&syntax.root)
    }

    #[cold]
    fn no_function(&self, Word { text, position }: Word<'_>) -> Error {
        let formulas = self.scope.meanings.iter().filter(|(_, meaning)| matches!(meaning, Meaning::Function(_)));
        let help = help_for_function(text, formulas.map(|(name, _)| name.as_str()));
        self.syntax.fault(position, &format!("`{}` is not a function", abridged(text)), &help)
    }
}
