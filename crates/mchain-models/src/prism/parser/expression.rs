//! Expressions, by precedence climbing.
//!
//! The functions that recurse are short, so that the deepest nesting fits a thread's stack in an unoptimised build too.

use mchain_core::Result;

use crate::prism::lexer::{Cursor, Kind, Token};
use crate::prism::syntax::{FUNCTIONS, Form, Node, Type};
use crate::wording::abridged;

/// The binary operators, the loosest first. Looser still is `? :`, and tighter still a minus sign.
const RANKS: [&[&str]; 9] =
    [&["=>"], &["<=>"], &["|"], &["&"], &["=", "!="], &["<", "<=", ">", ">="], &["+", "-"], &["*", "/"], &["^"]];

/// The loosest rank that `!` takes in.
const NEGATED: usize = 4;

/// The rank of `+` and `-`.
pub(super) const SUM: usize = 6;

const POWER: usize = 8;

impl Cursor<'_> {
    pub(super) fn expression(&mut self) -> Result<Node> {
        let first = self.operations(0)?;
        if self.is_at("?") { self.cases(first) } else { Ok(first) }
    }

    /// A run of `? :` is one flat list, so its length costs no stack.
    #[inline(never)]
    fn cases(&mut self, mut last: Node) -> Result<Node> {
        let (line, mut cases) = (last.line, Vec::new());
        while self.take("?") {
            cases.push([last, self.nested(Self::expression)?]);
            self.expect(":")?;
            last = self.operations(0)?;
        }
        Ok(Node { line, form: Form::Cases(cases, Box::new(last)) })
    }

    fn operator(&self) -> Option<(usize, &'static str)> {
        let in_rank = |(rank, symbols): (usize, &&[&'static str])| {
            Some((rank, *symbols.iter().find(|symbol| self.is_at(symbol))?))
        };
        RANKS.iter().enumerate().find_map(in_rank)
    }

    /// Operands joined by operators of rank `loosest` or tighter.
    pub(super) fn operations(&mut self, loosest: usize) -> Result<Node> {
        let first = self.operand()?;
        self.steps_after(first, loosest)
    }

    #[inline(never)]
    fn steps_after(&mut self, first: Node, loosest: usize) -> Result<Node> {
        let mut steps = Vec::new();
        while let Some((rank, symbol)) = self.operator().filter(|&(rank, _)| rank >= loosest) {
            self.advance();
            steps.push((symbol, self.nested(|cursor| cursor.operations((rank + 1).min(POWER)))?));
        }
        Ok(if steps.is_empty() { first } else { Node { line: first.line, form: Form::Chain(Box::new(first), steps) } })
    }

    fn operand(&mut self) -> Result<Node> {
        let line = self.token.line;
        let form = if self.take("(") {
            return self.nested(Self::expression).and_then(|inner| self.expect(")").map(|()| inner));
        } else if self.take("-") {
            self.nested(Self::operand).map(|operand| Form::Negative(Box::new(operand)))
        } else if self.take("!") {
            self.nested(|cursor| cursor.operations(NEGATED)).map(|operand| Form::Not(Box::new(operand)))
        } else if self.has_queries
            && let Some(query) = self.query()?
        {
            Ok(query)
        } else if self.is_at_call() {
            self.call()
        } else {
            self.leaf()
        };
        form.map(|form| Node { line, form })
    }

    /// In a property, brackets can follow a constant, as in `F<=T (a | b)`.
    fn is_at_call(&self) -> bool {
        let is_function = !self.has_queries || self.is_at("func") || FUNCTIONS.contains(&self.token.text);
        self.token.kind == Kind::Word && is_function && self.peek(1).text == "("
    }

    #[inline(never)]
    fn call(&mut self) -> Result<Form> {
        let mut name = self.advance().text.to_owned();
        self.expect("(")?;
        if name == "func" {
            name = self.name_or_function()?.text;
            self.expect(",")?;
        }
        let arguments = self.list(",", |cursor| cursor.nested(Self::expression))?;
        self.expect(")").map(|()| Form::Call(name, arguments))
    }

    #[inline(never)]
    fn leaf(&mut self) -> Result<Form> {
        let Token { kind, text, line, .. } = self.token;
        let (value, of_type) = match (kind, text.parse()) {
            (Kind::Int, _) => (text.parse::<i32>().ok().map(f64::from), Type::Int),
            (Kind::Double, _) => (text.parse().ok().filter(|value: &f64| value.is_finite()), Type::Double),
            (_, Ok::<bool, _>(truth)) => (Some(f64::from(truth)), Type::Bool),
            _ => {
                return match self.quoted() {
                    Some(label) => Ok(Form::Label(label.text)),
                    None => self.name("an expression").map(|name| Form::Name(name.text)),
                };
            }
        };
        self.advance();
        value.map(|value| Form::Literal(value, of_type)).ok_or_else(|| {
            let help = "an int is at most 2147483647, and a double, such as 1e10, about 1.8e308";
            line.refuse(format!("{} overflows {of_type}", abridged(text)), help)
        })
    }
}
