//! From text to a tree, by precedence climbing.

use mchain_core::{Error, Result};

use super::advice;
use super::lexer::Token;
use crate::engine::{Binary, Unary};
use crate::wording::{abridged, excerpt, suggestion};

/// How deep brackets, calls, signs and exponents may nest. It bounds the stack of parsing and of evaluating.
pub(super) const MAX_DEPTH: usize = 200;

/// The operators that group from the left, the loosest first. `^` binds tighter than a sign, so it is not here.
const PRECEDENCE: [&[(&str, Binary)]; 6] = [
    &[("||", Binary::Or)],
    &[("&&", Binary::And)],
    &[("==", Binary::Equal), ("!=", Binary::NotEqual)],
    &[("<", Binary::Less), ("<=", Binary::LessOrEqual), (">", Binary::Greater), (">=", Binary::GreaterOrEqual)],
    &[("+", Binary::Add), ("-", Binary::Subtract)],
    &[("*", Binary::Multiply), ("/", Binary::Divide), ("%", Binary::Remainder)],
];

/// The ranks in [`PRECEDENCE`] that do not chain: `0 < q < 5` would be true for every q.
const COMPARISONS: [usize; 2] = [2, 3];

#[derive(Clone, Copy)]
enum BuiltIn {
    OfOne(Unary),
    OfTwo(Binary),
    OfMany(Binary),
    If,
}

const FUNCTIONS: [(&str, BuiltIn); 12] = [
    ("min", BuiltIn::OfMany(Binary::Min)),
    ("max", BuiltIn::OfMany(Binary::Max)),
    ("sum", BuiltIn::OfMany(Binary::Add)),
    ("abs", BuiltIn::OfOne(Unary::Abs)),
    ("floor", BuiltIn::OfOne(Unary::Floor)),
    ("ceil", BuiltIn::OfOne(Unary::Ceil)),
    ("exp", BuiltIn::OfOne(Unary::Exp)),
    ("log", BuiltIn::OfOne(Unary::Log)),
    ("sqrt", BuiltIn::OfOne(Unary::Sqrt)),
    ("factorial", BuiltIn::OfOne(Unary::Factorial)),
    ("binomial", BuiltIn::OfTwo(Binary::Binomial)),
    ("if", BuiltIn::If),
];

/// An expression whose names have no meaning yet.
pub(crate) struct Syntax<'a> {
    source: Source<'a>,
    pub(super) root: Node<'a>,
}

#[derive(Clone)]
struct Source<'a> {
    text: &'a str,
    path: String,
}

/// A name, and the byte at which it stands.
#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub text: &'a str,
    pub position: usize,
}

pub(super) enum Node<'a> {
    Number(f64),
    /// A number such as 0.99999, and how far what is written lies below the next whole number.
    Nines {
        number: f64,
        shortfall: f64,
    },
    /// A name, and the indices after it.
    Name(Word<'a>, Vec<Self>),
    Unary(Unary, Box<Self>),
    /// Operations from left to right.
    Chain(Box<Self>, Vec<(Binary, Self)>),
    If(Box<[Self; 3]>),
    Reduction(Box<Reduction<'a>>),
    /// A use of a formula, and its arguments.
    Call(Word<'a>, Vec<Self>),
}

/// A sum, minimum or maximum: of `term` over the `loops`, or of the list that `term` is if there are none.
pub(super) struct Reduction<'a> {
    pub function: Word<'a>,
    pub operator: Binary,
    pub term: Node<'a>,
    /// Each index, and its count.
    pub loops: Vec<(Word<'a>, Node<'a>)>,
}

impl<'a> Syntax<'a> {
    pub(super) fn number(number: f64, path: String) -> Self {
        Self { source: Source { text: "", path }, root: Node::Number(number) }
    }

    /// Its errors start with `path`, unless that is empty.
    pub(crate) fn parse(text: &'a str, path: String) -> Result<Self> {
        let mut parser = Parser::new(text, path);
        let root = parser.operations(0)?;
        parser.finish().map(|source| Self { source, root })
    }

    /// Likewise for an expression with loops after it, as in `x[j] for j in k`. It gives each index with its count.
    pub(crate) fn parse_with_loops(text: &'a str, path: String) -> Result<(Self, Vec<(&'a str, Self)>)> {
        let mut parser = Parser::new(text, path);
        let (root, loops) = (parser.operations(0)?, parser.loops()?);
        let source = parser.finish()?;
        let loops =
            loops.into_iter().map(|(index, root)| (index.text, Self { source: source.clone(), root })).collect();
        Ok((Self { source, root }, loops))
    }

    pub(crate) fn path(&self) -> &str {
        &self.source.path
    }

    pub(super) fn text(&self) -> &'a str {
        self.source.text
    }

    /// The names that it uses, with repeats, but for its own indices.
    pub(crate) fn names(&self) -> Vec<&'a str> {
        let mut names = Vec::new();
        self.root.add_names(&mut names);
        names
    }

    /// The name, if it is only a name and perhaps indices.
    pub(crate) fn head(&self) -> Option<&'a str> {
        if let Node::Name(name, _) = self.root { Some(name.text) } else { None }
    }

    pub(super) fn fault(&self, position: usize, what: &str, help: &str) -> Error {
        self.source.fault(position, what, help)
    }
}

pub(super) fn is_built_in(name: &str) -> bool {
    FUNCTIONS.iter().any(|(known, _)| *known == name)
}

/// The help for a call of a `name` that is neither built in nor one of the model's `formulas` with arguments.
pub(super) fn help_for_function<'a>(name: &str, formulas: impl IntoIterator<Item = &'a str>) -> String {
    advice::for_word(name).map(String::from).unwrap_or_else(|| {
        let functions = suggestion(name, "functions", FUNCTIONS.map(|(known, _)| known).into_iter().chain(formulas));
        let stop = if functions.ends_with('?') { "" } else { "." };
        format!("{functions}{stop} An index goes in square brackets, and a product needs `*`")
    })
}

/// How far a decimal whose fraction starts with four nines lies below the next whole number.
fn shortfall(decimal: &str) -> Option<f64> {
    let (_, fraction) = decimal.split_once('.').filter(|(_, fraction)| fraction.starts_with("9999"))?;
    let flipped: Option<String> = fraction.chars().map(|digit| char::from_digit(9 - digit.to_digit(10)?, 10)).collect();
    // Nines that go on for ever add one unit of the last place.
    format!("0.{}{}", flipped?, "9".repeat(20)).parse().ok()
}

impl Source<'_> {
    fn fault(&self, position: usize, what: &str, help: &str) -> Error {
        let column = self.text[..position].chars().count();
        let place =
            if position == self.text.len() { "the end".to_owned() } else { format!("character {}", column + 1) };
        let error = Error::input(format!("{what}, at {place} of {:?}", excerpt(self.text, column))).with_help(help);
        if self.path.is_empty() { error } else { error.in_context(&self.path) }
    }
}

impl<'a> Node<'a> {
    pub(super) fn add_names(&self, names: &mut Vec<&'a str>) {
        match self {
            Self::Number(_) | Self::Nines { .. } => {}
            Self::Name(name, indices) | Self::Call(name, indices) => {
                names.push(name.text);
                indices.iter().for_each(|index| index.add_names(names));
            }
            Self::Unary(_, operand) => operand.add_names(names),
            Self::Chain(first, steps) => {
                first.add_names(names);
                steps.iter().for_each(|(_, operand)| operand.add_names(names));
            }
            Self::If(parts) => parts.iter().for_each(|part| part.add_names(names)),
            Self::Reduction(reduction) => {
                let mut inner = Vec::new();
                reduction.term.add_names(&mut inner);
                for (index, count) in reduction.loops.iter().rev() {
                    inner.retain(|name| *name != index.text);
                    count.add_names(&mut inner);
                }
                names.append(&mut inner);
            }
        }
    }
}

struct Parser<'a> {
    source: Source<'a>,
    /// The byte at which `token` starts.
    position: usize,
    token: Token<'a>,
    previous: Token<'a>,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, path: String) -> Self {
        let source = Source { text, path };
        let mut parser = Self { source, position: 0, token: Token::End, previous: Token::End, depth: 0 };
        parser.advance();
        parser
    }

    fn finish(self) -> Result<Source<'a>> {
        if self.token == Token::End { Ok(self.source) } else { Err(self.unexpected("an operator")) }
    }

    fn advance(&mut self) {
        let rest = self.source.text[self.position + self.token.text().len()..].trim_start();
        self.position = self.source.text.len() - rest.len();
        self.previous = std::mem::replace(&mut self.token, Token::first_of(rest));
    }

    /// Passes a symbol, or a word such as `for`, if it is next.
    fn take(&mut self, text: &str) -> bool {
        let found = self.token.text() == text;
        if found {
            self.advance();
        }
        found
    }

    fn expect(&mut self, text: &str, expected: &str) -> Result<()> {
        if self.take(text) { Ok(()) } else { Err(self.unexpected(expected)) }
    }

    fn operator(&self) -> Option<(usize, Binary)> {
        PRECEDENCE.iter().enumerate().find_map(|(rank, operators)| {
            let found = operators.iter().find(|(symbol, _)| self.token == Token::Symbol(symbol));
            found.map(|&(_, operator)| (rank, operator))
        })
    }

    /// Operands joined by operators of rank `loosest` or tighter.
    fn operations(&mut self, loosest: usize) -> Result<Node<'a>> {
        let first = self.operand()?;
        let (mut steps, mut previous) = (Vec::new(), None);
        while let Some((rank, operator)) = self.operator().filter(|&(rank, _)| rank >= loosest) {
            if previous.replace(rank) == Some(rank) && COMPARISONS.contains(&rank) {
                return Err(self.source.fault(self.position, "comparisons do not chain", "write a < b && b < c"));
            }
            self.advance();
            steps.push((operator, self.operations(rank + 1)?));
        }
        Ok(if steps.is_empty() { first } else { Node::Chain(Box::new(first), steps) })
    }

    fn descend(&mut self) -> Result<()> {
        if self.depth == MAX_DEPTH {
            let what = format!("the expression is nested more than {MAX_DEPTH} deep");
            return Err(self.source.fault(
                self.position,
                &what,
                "flatten it, or name parts of it in `parameters` or `formulas`",
            ));
        }
        self.depth += 1;
        Ok(())
    }

    fn operand(&mut self) -> Result<Node<'a>> {
        self.descend()?;
        let operand = if self.take("-") {
            Node::Unary(Unary::Negate, Box::new(self.operand()?))
        } else if self.take("!") {
            Node::Unary(Unary::Not, Box::new(self.operand()?))
        } else if self.take("+") {
            self.operand()?
        } else {
            let base = self.atom()?;
            if self.take("^") { Node::Chain(Box::new(base), vec![(Binary::Power, self.operand()?)]) } else { base }
        };
        self.depth -= 1;
        Ok(operand)
    }

    fn atom(&mut self) -> Result<Node<'a>> {
        if let Token::Number(digits) = self.token {
            let number = digits.parse().ok().filter(|number: &f64| number.is_finite()).ok_or_else(|| {
                let what = format!("`{}` is not a finite number", abridged(digits));
                self.source.fault(self.position, &what, "write numbers like 12, 0.5 or 1e-3")
            })?;
            self.advance();
            return Ok(shortfall(digits).map_or(Node::Number(number), |shortfall| Node::Nines { number, shortfall }));
        }
        if self.take("(") {
            let inner = self.operations(0)?;
            return self.expect(")", "an operator or `)`").map(|()| inner);
        }
        if let Ok(truth) = self.token.text().parse::<bool>() {
            self.advance();
            return Ok(Node::Number(f64::from(truth)));
        }
        let name = self.name("a number, a name or `(`")?;
        if self.take("(") {
            return self.call(name);
        }
        let mut indices = Vec::new();
        while self.take("[") {
            indices.push(self.operations(0)?);
            self.expect("]", if self.token.text() == "," { "`][`, as in P[i][j]," } else { "an operator or `]`" })?;
        }
        Ok(Node::Name(name, indices))
    }

    fn name(&mut self, expected: &str) -> Result<Word<'a>> {
        let (Token::Name(text) | Token::Quoted(text)) = self.token else { return Err(self.unexpected(expected)) };
        let name = Word { text: text.trim_matches('`'), position: self.position };
        self.advance();
        Ok(name)
    }

    /// Each index and its count, in any number of `for INDEX in COUNT`.
    fn loops(&mut self) -> Result<Vec<(Word<'a>, Node<'a>)>> {
        let mut loops = Vec::new();
        while self.take("for") {
            self.descend()?;
            let index = self.name("the name of an index")?;
            self.expect("in", "`in`, as in sum(q[i] for i in k),")?;
            loops.push((index, self.operations(0)?));
        }
        self.depth -= loops.len();
        Ok(loops)
    }

    fn call(&mut self, name: Word<'a>) -> Result<Node<'a>> {
        let function = FUNCTIONS.iter().find(|(known, _)| *known == name.text).map(|&(_, function)| function);
        let (first, mut others) = (self.operations(0)?, Vec::new());
        if function.is_none() && self.token.text() == "for" {
            let help = help_for_function(name.text, []);
            return Err(self.source.fault(name.position, &format!("`{}` takes no loop", abridged(name.text)), &help));
        }
        let loops = if matches!(function, Some(BuiltIn::OfMany(_))) { self.loops()? } else { Vec::new() };
        while loops.is_empty() && self.take(",") {
            others.push(self.operations(0)?);
        }
        self.expect(")", if loops.is_empty() { "an operator, `,` or `)`" } else { "an operator or `)`" })?;
        let Some(function) = function else {
            others.insert(0, first);
            return Ok(Node::Call(name, others));
        };
        let given = others.len() + 1;
        let miscount = |wanted| {
            let what = format!("`{}` has the wrong number of arguments, {given}", name.text);
            self.source.fault(name.position, &what, &format!("give it {wanted}"))
        };
        match function {
            BuiltIn::OfOne(operator) if given == 1 => Ok(Node::Unary(operator, Box::new(first))),
            BuiltIn::OfOne(_) => Err(miscount("1 argument")),
            BuiltIn::OfMany(operator) if given == 1 => {
                Ok(Node::Reduction(Box::new(Reduction { function: name, operator, term: first, loops })))
            }
            BuiltIn::OfTwo(_) if given != 2 => Err(miscount("2 arguments")),
            BuiltIn::OfTwo(operator) | BuiltIn::OfMany(operator) => {
                Ok(Node::Chain(Box::new(first), others.into_iter().map(|next| (operator, next)).collect()))
            }
            BuiltIn::If => match <[_; 2]>::try_from(others) {
                Ok([then, otherwise]) => Ok(Node::If(Box::new([first, then, otherwise]))),
                Err(_) => Err(miscount("3 arguments: if(condition, then, otherwise)")),
            },
        }
    }

    #[cold]
    fn unexpected(&self, expected: &str) -> Error {
        let (before, rest) = self.source.text.split_at(self.position);
        let known = advice::for_word(self.token.text())
            .or_else(|| advice::for_symbol(before, rest))
            .or_else(|| advice::for_word(self.previous.text()));
        let help = match (known, self.previous, self.token) {
            (Some(help), ..) => help.to_owned(),
            (_, _, Token::Name("for")) => "`for` goes inside sum, min or max, as in sum(q[i] for i in k)".to_owned(),
            (_, Token::Number(_), Token::Symbol(",")) if self.depth == 0 => {
                "write a decimal point, as in 0.5".to_owned()
            }
            (_, Token::Number(_), Token::Name(_) | Token::Symbol("(")) => {
                "write an operator here, such as `*`".to_owned()
            }
            (_, _, Token::Stray("`")) => "close the name with another backquote".to_owned(),
            _ => format!("write {expected} here"),
        };
        let what = match self.token {
            Token::End => "the expression is cut short".to_owned(),
            token => format!("`{}` is out of place", abridged(token.text())),
        };
        self.source.fault(self.position, &what, &help)
    }
}
