//! Arithmetic over parameters and state variables, compiled once and evaluated for every state.
//!
//! Truth values are 1 and 0. NaN spreads through every operation, comparisons included, so that 0/0 in a
//! condition is reported instead of being taken for false.

mod lexer;
mod parser;

use std::collections::HashMap;

pub(crate) use lexer::is_name;
pub(crate) use parser::compile;

/// What each name stands for: a constant or a variable.
pub(crate) type Scope<'a> = HashMap<&'a str, Expression>;

#[derive(Clone, Debug)]
pub(crate) enum Expression {
    Constant(f64),
    /// An index into the values that [`Expression::evaluate`] is given, all of which are finite.
    Variable(usize),
    /// A variable plus a constant: the usual update.
    Shifted(usize, f64),
    /// Whether a variable lies between two constants, both included: the usual guard.
    Within(usize, f64, f64),
    Unary(Unary, Box<Self>),
    /// Operations applied from left to right. A long sum is one flat list, so its length costs no stack.
    Fold(Box<Self>, Box<[(Binary, Self)]>),
    If(Box<[Self; 3]>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Unary {
    Negate,
    Not,
    Abs,
    Floor,
    Ceil,
    Exp,
    Log,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Binary {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Min,
    Max,
}

impl Expression {
    /// Most operands are leaves, which are read here without a call.
    #[inline(always)]
    pub(crate) fn evaluate(&self, variables: &[f64]) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Variable(index) => variables[*index],
            Self::Shifted(index, shift) => variables[*index] + shift,
            Self::Within(index, low, high) => f64::from((*low <= variables[*index]) & (variables[*index] <= *high)),
            _ => self.evaluate_branch(variables),
        }
    }

    fn evaluate_branch(&self, variables: &[f64]) -> f64 {
        match self {
            Self::Fold(first, steps) => {
                let mut value = first.evaluate(variables);
                for (operator, operand) in steps {
                    value = operator.apply(value, || operand.evaluate(variables));
                }
                value
            }
            Self::Unary(operator, operand) => operator.apply(operand.evaluate(variables)),
            Self::If(parts) => match parts[0].evaluate(variables) {
                condition if condition.is_nan() => condition,
                0.0 => parts[2].evaluate(variables),
                _ => parts[1].evaluate(variables),
            },
            _ => self.evaluate(variables),
        }
    }

    /// The variables that it reads, with repeats.
    pub(crate) fn variables(&self) -> Vec<usize> {
        match self {
            Self::Variable(index) | Self::Shifted(index, _) | Self::Within(index, ..) => vec![*index],
            _ => self.operands().into_iter().flat_map(Self::variables).collect(),
        }
    }

    fn operands(&self) -> Vec<&Self> {
        match self {
            Self::Constant(_) | Self::Variable(_) | Self::Shifted(..) | Self::Within(..) => Vec::new(),
            Self::Unary(_, operand) => vec![operand],
            Self::Fold(first, steps) => [&**first].into_iter().chain(steps.iter().map(|(_, next)| next)).collect(),
            Self::If(parts) => parts.iter().collect(),
        }
    }

    /// Applies `steps` to `self` in turn, making a leaf of the first of them where it can.
    fn followed_by(mut self, steps: Vec<(Binary, Self)>) -> Self {
        let mut steps = steps.into_iter().peekable();
        while let Some(leaf) = steps.peek().and_then(|(operator, operand)| self.leaf_with(*operator, operand)) {
            self = leaf;
            steps.next();
        }
        if steps.peek().is_none() { self } else { Self::Fold(Box::new(self), steps.collect()) }
    }

    fn leaf_with(&self, operator: Binary, operand: &Self) -> Option<Self> {
        let &Self::Constant(constant) = operand else { return None };
        match (self, operator) {
            (Self::Constant(value), _) => Some(Self::Constant(operator.apply(*value, || constant))),
            _ if !constant.is_finite() => None,
            (&Self::Variable(index), Binary::Add) => Some(Self::Shifted(index, constant)),
            (&Self::Variable(index), Binary::Subtract) => Some(Self::Shifted(index, -constant)),
            (&Self::Variable(index), Binary::Equal) => Some(Self::Within(index, constant, constant)),
            (&Self::Variable(index), Binary::Less) => Some(Self::Within(index, f64::MIN, constant.next_down())),
            (&Self::Variable(index), Binary::LessOrEqual) => Some(Self::Within(index, f64::MIN, constant)),
            (&Self::Variable(index), Binary::Greater) => Some(Self::Within(index, constant.next_up(), f64::MAX)),
            (&Self::Variable(index), Binary::GreaterOrEqual) => Some(Self::Within(index, constant, f64::MAX)),
            _ => None,
        }
    }

    /// A constant in place of an operation on constants.
    fn simplified(self) -> Self {
        let is_constant = self.operands().iter().all(|operand| matches!(operand, Self::Constant(_)));
        if is_constant { Self::Constant(self.evaluate(&[])) } else { self }
    }
}

impl Unary {
    fn apply(self, value: f64) -> f64 {
        match self {
            Self::Negate => -value,
            Self::Not => 1.0 - truth(value),
            Self::Abs => value.abs(),
            Self::Floor => value.floor(),
            Self::Ceil => value.ceil(),
            Self::Exp => value.exp(),
            Self::Log => value.ln(),
        }
    }
}

impl Binary {
    #[inline(always)]
    fn apply(self, left: f64, right: impl FnOnce() -> f64) -> f64 {
        match self {
            Self::And if left == 0.0 => return 0.0,
            Self::Or if left != 0.0 => return truth(left),
            _ => {}
        }
        let right = right();
        if left.is_nan() || right.is_nan() {
            return f64::NAN;
        }
        match self {
            Self::And | Self::Or => truth(right),
            Self::Equal => f64::from(left == right),
            Self::NotEqual => f64::from(left != right),
            Self::Less => f64::from(left < right),
            Self::LessOrEqual => f64::from(left <= right),
            Self::Greater => f64::from(left > right),
            Self::GreaterOrEqual => f64::from(left >= right),
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Remainder => floored_remainder(left, right),
            Self::Power => left.powf(right),
            Self::Min => left.min(right),
            Self::Max => left.max(right),
        }
    }
}

fn truth(value: f64) -> f64 {
    if value.is_nan() { value } else { f64::from(value != 0.0) }
}

/// It takes the divisor's sign, so that `(k - 1) % n` walks backwards round a ring.
fn floored_remainder(dividend: f64, divisor: f64) -> f64 {
    let remainder = dividend % divisor;
    if remainder != 0.0 && (remainder < 0.0) != (divisor < 0.0) { remainder + divisor } else { remainder }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::parser::MAX_DEPTH;
    use super::*;

    /// The value of `text` where `q` is 3 and `lambda` is 0.5.
    fn evaluate(text: &str) -> Result<f64, String> {
        let scope = Scope::from([("q", Expression::Variable(0)), ("lambda", Expression::Constant(0.5))]);
        compile(text, &scope).map(|expression| expression.evaluate(&[3.0])).map_err(|error| error.to_string())
    }

    #[test]
    fn operators_have_the_usual_precedence() {
        for (text, expected) in [
            ("-2^2 + 7/2", -0.5),
            ("2^q^2", 512.0),
            ("2^-1 * 4", 2.0),
            ("10 - q - 2", 5.0),
            ("24 / q / 2", 4.0),
            ("1 + 2*q - 4/2", 5.0),
            ("(1 + 2) * -q", -9.0),
            ("1 || 0 && 0", 1.0),
            ("q*2 + 1 >= 7 && q != 2", 1.0),
            ("q < 4 == q > 2", 1.0),
            ("!q + 1", 1.0),
            ("(q < 3) + 2*(q <= 3) + 4*(q > 3) + 8*(q >= 3) + 16*(q == 3) + 32*(q < 3.5) + 64*(q > 2.5)", 122.0),
            ("(0 - 1) % q + 7 % q", 3.0),
            ("min(q, 5, 2) + max(q, lambda)", 5.0),
            ("abs(-q) + floor(-lambda) + ceil(lambda) + exp(0) + log(1)", 4.0),
            ("if(q <= 2, 10, 20) + true + false", 21.0),
            ("1.5e1 + .5 + 2E-1*5", 16.5),
        ] {
            assert_eq!(evaluate(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn nan_spreads_unless_it_is_never_evaluated() {
        for text in
            ["log(-q) > 1", "!(0/0)", "min(0/0, q)", "if(0/0, 1, 2)", "0/0 || 1", "q && 0/0", "1^log(-q)", "q < 0/0"]
        {
            assert!(evaluate(text).unwrap().is_nan(), "{text}");
        }
        for text in ["q > 0 || 0/0", "!(q < 0 && 0/0)", "if(q, 1, 0/0)", "min(q/0, 1)"] {
            assert_eq!(evaluate(text), Ok(1.0), "{text}");
        }
    }

    #[test]
    fn a_fault_is_placed_and_a_mend_suggested() {
        for (text, place, mend) in [
            ("2 * lamda", "character 5 of", "`lambda`"),
            ("flor(q)", "character 1 of", "`floor`"),
            ("q = 3", "character 3 of", "`==`"),
            ("0 < q < 5", "character 7 of", "&&"),
            ("2 q", "character 3 of", "operator"),
            ("(q + 1", "the end of", "`)`"),
            ("q +", "the end of", "a number"),
            ("if(q, 1)", "character 1 of", "3 arguments"),
            ("1e999", "character 1 of", "finite"),
        ] {
            let message = evaluate(text).unwrap_err();
            assert!(message.contains(place) && message.contains(mend), "{message}");
        }
    }

    #[test]
    fn length_is_free_and_depth_is_limited() {
        assert_eq!(evaluate(&["q"; 200_000].join("+")), Ok(600_000.0));
        let every_precedence = "0 || 1 && 1 == 0 < q + q * (".repeat(MAX_DEPTH - 1) + "q" + &")".repeat(MAX_DEPTH - 1);
        assert_eq!(evaluate(&every_precedence), Ok(1.0));
        for opener in ["(", "-", "!", "q^", "abs("] {
            assert!(evaluate(&opener.repeat(100_000)).unwrap_err().contains("nested"), "{opener}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn any_text_gives_a_value_or_a_placed_fault(text in r"(q|if|min|[-+*/%^!<>=&|(),.e0-9 λ−]){0,12}") {
            prop_assert!(evaluate(&text).err().is_none_or(|message| message.contains(", at ")));
        }
    }
}
