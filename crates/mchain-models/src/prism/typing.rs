//! Checks the types of an expression, and compiles it.

use mchain_core::Result;

use super::syntax::{FUNCTIONS, Form, Line, Node, Query, Type};
use crate::engine::{Binary, Expression, Unary};
use crate::wording::{abridged, suggestion};

/// An int has 32 bits, as in PRISM.
pub(super) const MAX_INT: f64 = i32::MAX as f64;

pub(super) const INT_RANGE: (i64, i64) = (i32::MIN as i64, i32::MAX as i64);

#[derive(Clone)]
pub(super) struct Typed {
    pub code: Expression,
    pub of_type: Type,
    /// The most that an int's size can be. Overflow is looked for only where that is too much.
    pub size: f64,
}

/// What the names in an expression stand for.
pub(super) trait Meanings {
    fn value(&self, name: &str, line: Line) -> Result<Typed>;
    fn label(&self, name: &str, line: Line) -> Result<Typed>;
    fn function<'a>(&'a self, name: &'a str) -> &'a str;

    /// Only a property has queries, and only outside any other.
    fn query(&self, _: &Query) -> Option<Typed> {
        None
    }
}

impl Typed {
    pub(super) fn constant(value: f64, of_type: Type) -> Self {
        Self { code: Expression::Constant(value), of_type, size: value.abs() }
    }

    pub(super) fn bool(code: Expression) -> Self {
        Self { code, of_type: Type::Bool, size: 1.0 }
    }

    /// A number. If it is an int that might not fit, it is checked.
    fn number(code: Expression, of_type: Type, size: f64) -> Self {
        let size = code.constant().filter(|value| !value.is_nan()).map_or(size, f64::abs);
        if of_type == Type::Int && size > MAX_INT {
            return Self { code: code.then(Binary::Fit, Expression::Constant(MAX_INT)), of_type, size: MAX_INT + 1.0 };
        }
        Self { code, of_type, size }
    }

    /// This, where `subject` must be of the `wanted` type. An int will do for a double.
    pub(super) fn require(self, wanted: Type, line: Line, subject: impl FnOnce() -> String) -> Result<Self> {
        let help = match (self.of_type, wanted) {
            (Type::Int, Type::Int | Type::Double) | (Type::Double, Type::Double) | (Type::Bool, Type::Bool) => {
                return Ok(self);
            }
            (Type::Double, Type::Int) => "`/` and `log` always give a double; `floor`, `ceil` and `round` give an int",
            (Type::Bool, _) => "a bool is never a number; write (b ? 1 : 0)",
            (_, Type::Bool) => "a number is never a bool; compare it, as in x>0",
        };
        let wanted = if wanted == Type::Double { "a number".to_owned() } else { wanted.to_string() };
        Err(line.refuse(format!("{} is {}, but must be {wanted}", subject(), self.of_type), help))
    }

    /// The type that holds this and `other`, which are numbers or are both bools.
    fn widened(&self, other: &Self) -> Type {
        if self.of_type == other.of_type { self.of_type } else { Type::Double }
    }

    /// What must stand beside this in `=` or `? :`.
    fn counterpart(&self) -> Type {
        if self.of_type == Type::Bool { Type::Bool } else { Type::Double }
    }

    fn may_be_nan(&self) -> bool {
        self.of_type == Type::Double && self.code.constant().is_none_or(f64::is_nan)
    }

    fn not(self) -> Self {
        Self::bool(self.code.under(Unary::Not))
    }

    /// As in PRISM, a comparison with NaN is false.
    fn compared(self, operator: Binary, right: Self) -> Self {
        let is_ordered = !self.may_be_nan() && !right.may_be_nan();
        match operator {
            _ if is_ordered => Self::bool(self.code.then(operator, right.code)),
            Binary::NotEqual => self.compared(Binary::Equal, right).not(),
            _ => Self::bool(self.code.then(operator, right.code).under(Unary::Ordered)),
        }
    }

    /// An operator, or a function of two values, by its `symbol`.
    #[inline(never)]
    fn combined(self, symbol: &str, right: Self, line: Line) -> Result<Self> {
        let wanted = match symbol {
            "&" | "|" | "=>" | "<=>" => Type::Bool,
            "=" | "!=" => self.counterpart(),
            "mod" => Type::Int,
            _ => Type::Double,
        };
        let [left, right] =
            [self, right].map(|side| side.require(wanted, line, || format!("an operand of `{symbol}`")));
        let (left, mut right) = (left?, right?);
        let widened = left.widened(&right);
        let (operator, of_type, size) = match symbol {
            "=" | "<=>" => return Ok(left.compared(Binary::Equal, right)),
            "!=" => return Ok(left.compared(Binary::NotEqual, right)),
            "<" => return Ok(left.compared(Binary::Less, right)),
            "<=" => return Ok(left.compared(Binary::LessOrEqual, right)),
            ">" => return Ok(left.compared(Binary::Greater, right)),
            ">=" => return Ok(left.compared(Binary::GreaterOrEqual, right)),
            "&" => (Binary::And, Type::Bool, 1.0),
            "|" | "=>" => (Binary::Or, Type::Bool, 1.0),
            "+" => (Binary::Add, widened, left.size + right.size),
            "-" => (Binary::Subtract, widened, left.size + right.size),
            "*" => (Binary::Multiply, widened, left.size * right.size),
            "min" => (Binary::Min, widened, left.size.max(right.size)),
            "max" => (Binary::Max, widened, left.size.max(right.size)),
            "mod" => (Binary::Modulo, Type::Int, right.size),
            "^" | "pow" if widened == Type::Int => (Binary::WholePower, Type::Int, f64::INFINITY),
            "^" | "pow" => (Binary::Power, Type::Double, 0.0),
            "log" => {
                let code = left.code.under(Unary::Log).then(Binary::Divide, right.code.under(Unary::LogOfBase));
                return Ok(Self::number(code, Type::Double, 0.0));
            }
            _ => {
                if right.of_type == Type::Int {
                    // An int has no −0, which would give a quotient the wrong sign. Adding 0 removes it.
                    right.code = right.code.then(Binary::Add, Expression::Constant(0.0));
                }
                (Binary::Divide, Type::Double, 0.0)
            }
        };
        Ok(Self::number(left.code.then(operator, right.code), of_type, size))
    }
}

pub(super) fn compile(node: &Node, meanings: &dyn Meanings) -> Result<Typed> {
    let line = node.line;
    match &node.form {
        Form::Literal(value, of_type) => Ok(Typed::constant(*value, *of_type)),
        Form::Name(name) => meanings.value(name, line),
        Form::Label(name) => meanings.label(name, line),
        Form::Query(query) => meanings
            .query(query)
            .ok_or_else(|| line.refuse("a query cannot stand here", "make it a property of its own")),
        Form::Negative(operand) => Typed::constant(0.0, Type::Int).combined("-", compile(operand, meanings)?, line),
        Form::Not(operand) => {
            Ok(compile(operand, meanings)?.require(Type::Bool, line, || "the operand of `!`".into())?.not())
        }
        Form::Chain(first, steps) => chain(first, steps, meanings),
        Form::Cases(cases, otherwise) => choice(cases, otherwise, meanings),
        Form::Call(name, arguments) => call(meanings.function(name), arguments, line, meanings),
    }
}

#[inline(never)]
fn chain(first: &Node, steps: &[(&str, Node)], meanings: &dyn Meanings) -> Result<Typed> {
    // a => b => c is !a | !b | c, so each but the last is negated as the next comes.
    let (mut premises, mut left) = (Typed::constant(0.0, Type::Bool), compile(first, meanings)?);
    for (symbol, operand) in steps {
        let right = compile(operand, meanings)?;
        left = if *symbol == "=>" {
            let premise = left.require(Type::Bool, operand.line, || "an operand of `=>`".into())?;
            premises = premises.combined(symbol, premise.not(), operand.line)?;
            right
        } else {
            left.combined(symbol, right, operand.line)?
        };
    }
    match steps.last() {
        Some(("=>", last)) => premises.combined("=>", left, last.line),
        _ => Ok(left),
    }
}

#[inline(never)]
fn choice(cases: &[[Node; 2]], otherwise: &Node, meanings: &dyn Meanings) -> Result<Typed> {
    let mut rest = compile(otherwise, meanings)?;
    for [condition, then] in cases.iter().rev() {
        let holds =
            compile(condition, meanings)?.require(Type::Bool, condition.line, || "the condition before `?`".into())?;
        let value = compile(then, meanings)?.require(rest.counterpart(), then.line, || "one branch of `? :`".into())?;
        rest = Typed {
            of_type: value.widened(&rest),
            size: value.size.max(rest.size),
            code: holds.code.choose(value.code, rest.code),
        };
    }
    Ok(rest)
}

#[inline(never)]
fn call(name: &str, arguments: &[Node], line: Line, meanings: &dyn Meanings) -> Result<Typed> {
    let rounding = check_call(name, arguments.len(), line)?;
    let mut value =
        compile(&arguments[0], meanings)?.require(Type::Double, line, || format!("an operand of `{name}`"))?;
    for argument in &arguments[1..] {
        value = value.combined(name, compile(argument, meanings)?, line)?;
    }
    Ok(match rounding {
        Some(rounding) if value.of_type == Type::Double => {
            Typed::number(value.code.under(rounding), Type::Int, f64::INFINITY)
        }
        _ => value,
    })
}

/// Checks a function's name and number of arguments, and says how it rounds, if it does.
#[inline(never)]
fn check_call(name: &str, given: usize, line: Line) -> Result<Option<Unary>> {
    let (wanted, rounding) = match name {
        "min" | "max" => (given, None),
        "pow" | "mod" | "log" => (2, None),
        "floor" => (1, Some(Unary::Floor)),
        "ceil" => (1, Some(Unary::Ceil)),
        "round" => (1, Some(Unary::Round)),
        _ => {
            return Err(line
                .refuse(format!("`{}` is not a function", abridged(name)), suggestion(name, "functions", FUNCTIONS)));
        }
    };
    if given == wanted {
        return Ok(rounding);
    }
    let example = if wanted == 1 { "x" } else { "x, 2" };
    Err(line.refuse(
        format!("`{name}` has the wrong number of arguments, {given}"),
        format!("give it {wanted}, as in {name}({example})"),
    ))
}
