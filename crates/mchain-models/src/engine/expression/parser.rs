//! From text to an [`Expression`], by precedence climbing.

use mchain_core::{Error, Result};

use super::lexer::Token;
use super::{Binary, Expression, Scope, Unary};
use crate::json::{abridged, suggestion};

/// How deep brackets, calls, signs and exponents may nest. It bounds the stack of parsing and of evaluating.
pub(super) const MAX_DEPTH: usize = 200;

/// The characters on each side of a fault that its message shows.
const CONTEXT: usize = 30;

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
enum Function {
    OfOne(Unary),
    OfMany(Binary),
    If,
}

const FUNCTIONS: [(&str, Function); 8] = [
    ("min", Function::OfMany(Binary::Min)),
    ("max", Function::OfMany(Binary::Max)),
    ("abs", Function::OfOne(Unary::Abs)),
    ("floor", Function::OfOne(Unary::Floor)),
    ("ceil", Function::OfOne(Unary::Ceil)),
    ("exp", Function::OfOne(Unary::Exp)),
    ("log", Function::OfOne(Unary::Log)),
    ("if", Function::If),
];

pub(crate) fn compile(text: &str, scope: &Scope<'_>) -> Result<Expression> {
    let mut parser = Parser { text, scope, position: 0, token: Token::End, depth: 0 };
    parser.advance();
    let expression = parser.operations(0)?;
    if parser.token == Token::End { Ok(expression) } else { Err(parser.unexpected("an operator")) }
}

struct Parser<'a> {
    text: &'a str,
    scope: &'a Scope<'a>,
    /// The byte at which `token` starts.
    position: usize,
    token: Token<'a>,
    depth: usize,
}

impl Parser<'_> {
    fn advance(&mut self) {
        let rest = self.text[self.position + self.token.text().len()..].trim_start();
        self.position = self.text.len() - rest.len();
        self.token = Token::first_of(rest);
    }

    fn take(&mut self, symbol: &str) -> bool {
        let found = self.token == Token::Symbol(symbol);
        if found {
            self.advance();
        }
        found
    }

    fn operator(&self) -> Option<(usize, Binary)> {
        PRECEDENCE.iter().enumerate().find_map(|(rank, operators)| {
            let found = operators.iter().find(|(symbol, _)| self.token == Token::Symbol(symbol));
            found.map(|&(_, operator)| (rank, operator))
        })
    }

    /// Operands joined by operators of rank `loosest` or tighter.
    fn operations(&mut self, loosest: usize) -> Result<Expression> {
        let first = self.operand()?;
        let (mut steps, mut previous) = (Vec::new(), None);
        while let Some((rank, operator)) = self.operator().filter(|&(rank, _)| rank >= loosest) {
            if previous.replace(rank) == Some(rank) && COMPARISONS.contains(&rank) {
                return Err(self.fault(self.position, "comparisons do not chain", "write a < b && b < c"));
            }
            self.advance();
            steps.push((operator, self.operations(rank + 1)?));
        }
        Ok(first.followed_by(steps))
    }

    fn operand(&mut self) -> Result<Expression> {
        if self.depth == MAX_DEPTH {
            let what = format!("the expression is nested more than {MAX_DEPTH} deep");
            return Err(self.fault(self.position, &what, "flatten it, or name parts of it in `parameters`"));
        }
        self.depth += 1;
        let operand = if self.take("-") {
            Expression::Unary(Unary::Negate, Box::new(self.operand()?)).simplified()
        } else if self.take("!") {
            Expression::Unary(Unary::Not, Box::new(self.operand()?)).simplified()
        } else if self.take("+") {
            self.operand()?
        } else {
            let base = self.atom()?;
            if self.take("^") { base.followed_by(vec![(Binary::Power, self.operand()?)]) } else { base }
        };
        self.depth -= 1;
        Ok(operand)
    }

    fn atom(&mut self) -> Result<Expression> {
        let start = self.position;
        match self.token {
            Token::Number(digits) => {
                self.advance();
                let number = digits.parse().ok().filter(|number: &f64| number.is_finite());
                number.map(Expression::Constant).ok_or_else(|| {
                    let what = format!("`{}` is not a finite number", abridged(digits));
                    self.fault(start, &what, "write numbers like 12, 0.5 or 1e-3")
                })
            }
            Token::Name(name) => {
                self.advance();
                if self.take("(") { self.call(name, start) } else { self.meaning(name, start) }
            }
            Token::Symbol("(") => {
                self.advance();
                let inner = self.operations(0)?;
                if self.take(")") { Ok(inner) } else { Err(self.unexpected("an operator or `)`")) }
            }
            _ => Err(self.unexpected("a number, a name or `(`")),
        }
    }

    fn meaning(&self, name: &str, start: usize) -> Result<Expression> {
        let literal = || name.parse().ok().map(|truth: bool| Expression::Constant(f64::from(truth)));
        self.scope.get(name).cloned().or_else(literal).ok_or_else(|| {
            let mut known: Vec<_> = self.scope.keys().copied().collect();
            known.sort_unstable();
            let help = suggestion(name, "names that can be used here", known);
            self.fault(start, &format!("`{}` is not a known name", abridged(name)), &help)
        })
    }

    fn call(&mut self, name: &str, start: usize) -> Result<Expression> {
        let Some(&(_, function)) = FUNCTIONS.iter().find(|(known, _)| *known == name) else {
            let help = suggestion(name, "functions", FUNCTIONS.map(|(known, _)| known));
            return Err(self.fault(start, &format!("`{}` is not a function", abridged(name)), &help));
        };
        let first = self.operations(0)?;
        let mut others = Vec::new();
        while self.take(",") {
            others.push(self.operations(0)?);
        }
        if !self.take(")") {
            return Err(self.unexpected("an operator, `,` or `)`"));
        }
        let given = others.len() + 1;
        let miscount = |wanted| {
            self.fault(
                start,
                &format!("`{name}` has the wrong number of arguments, {given}"),
                &format!("give it {wanted}"),
            )
        };
        match function {
            Function::OfOne(operator) if given == 1 => Ok(Expression::Unary(operator, Box::new(first)).simplified()),
            Function::OfOne(_) => Err(miscount("1 argument")),
            Function::OfMany(_) if given == 1 => Err(miscount("2 arguments or more")),
            Function::OfMany(operator) => {
                Ok(first.followed_by(others.into_iter().map(|next| (operator, next)).collect()))
            }
            Function::If => match <[_; 2]>::try_from(others) {
                Ok([then, otherwise]) => Ok(Expression::If(Box::new([first, then, otherwise])).simplified()),
                Err(_) => Err(miscount("3 arguments: if(condition, then, otherwise)")),
            },
        }
    }

    fn unexpected(&self, expected: &str) -> Error {
        let help = match self.token.text() {
            "=" => "write `==` to compare".to_owned(),
            "&" | "and" => "write `&&`".to_owned(),
            "|" | "or" => "write `||`".to_owned(),
            "?" => "write if(condition, then, otherwise)".to_owned(),
            "*" if self.text[..self.position].ends_with('*') => "write `^` for a power".to_owned(),
            _ => format!("write {expected} here"),
        };
        let what = match self.token {
            Token::End => "the expression is cut short".to_owned(),
            token => format!("`{}` is out of place", abridged(token.text())),
        };
        self.fault(self.position, &what, &help)
    }

    fn fault(&self, position: usize, what: &str, help: &str) -> Error {
        let column = self.text[..position].chars().count();
        let skipped = column.saturating_sub(CONTEXT);
        let shown: String = self.text.chars().skip(skipped).take(2 * CONTEXT + 1).collect();
        let shown = format!("{}{}", if skipped > 0 { "…" } else { "" }, abridged(&shown));
        let place =
            if position == self.text.len() { "the end".to_owned() } else { format!("character {}", column + 1) };
        Error::input(format!("{what}, at {place} of {shown:?}")).with_help(help)
    }
}
