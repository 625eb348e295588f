//! The distribution of one expression of the state, or of two together.

use std::collections::{BTreeMap, BTreeSet};

use super::Chain;
use crate::memory::Budget;
use crate::parallel::{self, STATES_PER_TASK, ranges};
use crate::sum::Sum;
use crate::{Error, Result, Setting, StateFunction, message, text};

/// Doubles hold every whole number up to this one.
const MOST_WHOLE: f64 = (1_u64 << 53) as f64;

/// What one cell of a joint distribution takes, with its error and its text in a report.
const BYTES_PER_CELL: f64 = 64.0;

/// The distribution of one state variable, or of a whole-valued expression of the state.
#[derive(Clone, Debug, PartialEq)]
pub struct Marginal {
    values: Vec<i64>,
    probabilities: Vec<f64>,
}

/// The distribution of two variables or expressions together.
#[derive(Clone, Debug, PartialEq)]
pub struct Joint {
    values: [Vec<i64>; 2],
    probabilities: Vec<Vec<f64>>,
}

/// What has a value in each state.
enum Quantity {
    Variable(usize),
    /// A variable of a lumped part. Within an orbit it takes the value of each of these equally often.
    Shared(Vec<usize>),
    Expression(StateFunction),
}

impl Chain {
    /// The distribution of a state variable under `pi`, which has one probability for each state.
    ///
    /// In a chain that was read or built from a model, `expression` may be any whole-valued one, such as `sum(q)`.
    pub fn marginal(&self, expression: &str, pi: &[f64]) -> Result<Marginal> {
        self.check_length("the distribution", pi.len())?;
        let masses = self.masses([expression], |state| pi[state])?;
        let (values, probabilities) = masses.into_iter().map(|([value], mass)| (value, mass.value())).unzip();
        Ok(Marginal { values, probabilities })
    }

    /// The distribution of `x` and `y` together, each of which is as in [`Chain::marginal`].
    pub fn joint(&self, x: &str, y: &str, pi: &[f64]) -> Result<Joint> {
        self.check_length("the distribution", pi.len())?;
        let masses = self.masses([x, y], |state| pi[state])?;
        let values = [0, 1].map(|axis| Vec::from_iter(BTreeSet::from_iter(masses.keys().map(|pair| pair[axis]))));
        let [rows, columns] = [values[0].len(), values[1].len()];
        Budget::new(None).require(BYTES_PER_CELL * rows as f64 * columns as f64, || {
            format!("a joint distribution of {} × {} values", text::count(rows), text::count(columns))
        })?;
        let mut probabilities = vec![vec![0.0; columns]; rows];
        for (pair, mass) in masses {
            let [row, column] = [0, 1].map(|axis| values[axis].partition_point(|&value| value < pair[axis]));
            probabilities[row][column] = mass.value();
        }
        Ok(Joint { values, probabilities })
    }

    /// Fails as [`Chain::marginal`] would, so that no solve is spent on a slip.
    #[doc(hidden)]
    pub fn check_marginal(&self, expression: &str) -> Result<()> {
        match self.quantity(expression)? {
            Quantity::Variable(_) | Quantity::Shared(_) => Ok(()),
            Quantity::Expression(_) => self.masses([expression], |_| 0.0).map(drop),
        }
    }

    fn quantity(&self, expression: &str) -> Result<Quantity> {
        let names = self.variable_names();
        match &self.queries.language {
            Some(language) if !names.is_empty() && !names.iter().any(|name| name == expression) => {
                language.compile(expression, &names).map(Quantity::Expression)
            }
            _ => {
                let variable = self.find_variable(expression)?;
                let peers = self.variables().map(|variables| variables.peers(variable)).unwrap_or_default();
                Ok(if peers.len() > 1 { Quantity::Shared(peers) } else { Quantity::Variable(variable) })
            }
        }
    }

    /// The total `weight` of the states with each combination of values.
    fn masses<const N: usize>(
        &self,
        expressions: [&str; N],
        weight: impl Fn(usize) -> f64 + Sync,
    ) -> Result<BTreeMap<[i64; N], Sum>> {
        let quantities: Vec<_> = expressions.iter().map(|text| self.quantity(text)).collect::<Result<_>>()?;
        let mut shared = quantities.iter().enumerate().filter_map(|(axis, quantity)| match quantity {
            Quantity::Shared(peers) => Some((axis, peers)),
            _ => None,
        });
        let (shared, another) = (shared.next(), shared.next());
        if let Some((axis, _)) = another {
            let help =
                message!["make it a measure too, which keeps it apart, or solve with ", Setting::Symmetry.to("never")];
            let error = format!("`{}` is in a part whose place this chain ignores", expressions[axis]);
            return Err(Error::input(error).with_help(help));
        }
        let variables = self.variables().expect("a quantity is made of variables");
        let count = variables.variable_names().len();
        let parts = parallel::map(ranges(0..self.states(), STATES_PER_TASK), |states| {
            let (mut values, mut scratch) = (vec![0; count], Vec::new());
            let mut masses = BTreeMap::<[i64; N], Sum>::new();
            for state in states {
                variables.variable_values(state, &mut values);
                let mut key = [0; N];
                for (axis, quantity) in quantities.iter().enumerate() {
                    key[axis] = match quantity {
                        Quantity::Variable(variable) => values[*variable],
                        Quantity::Shared(_) => continue,
                        Quantity::Expression(function) => {
                            self.whole(function(&values, &mut scratch), expressions[axis], state)?
                        }
                    };
                }
                let Some((axis, peers)) = shared else {
                    masses.entry(key).or_default().add(weight(state));
                    continue;
                };
                for equal in peers.chunk_by(|&one, &next| values[one] == values[next]) {
                    key[axis] = values[equal[0]];
                    masses.entry(key).or_default().add(weight(state) * equal.len() as f64 / peers.len() as f64);
                }
            }
            Ok::<_, Error>(masses)
        });
        let mut masses = BTreeMap::<[i64; N], Sum>::new();
        for part in parts {
            for (key, mass) in part? {
                masses.entry(key).or_default().add(mass.value());
            }
        }
        Ok(masses)
    }

    fn whole(&self, value: f64, expression: &str, state: usize) -> Result<i64> {
        if value.fract() == 0.0 && value.abs() <= MOST_WHOLE {
            return Ok(value as i64);
        }
        let help = if value.is_finite() {
            "a distribution is over whole numbers within ±2^53; `floor` and `ceil` round"
        } else {
            "look for a division by 0, or an index that is out of range"
        };
        let (value, state) = (text::number(value), self.describe_state(state));
        Err(Error::input(format!("`{expression}` is {value} in state {state}")).with_help(help))
    }
}

impl Marginal {
    /// The values that it takes, ascending.
    pub fn values(&self) -> &[i64] {
        &self.values
    }

    /// The probability of each value.
    pub fn probabilities(&self) -> &[f64] {
        &self.probabilities
    }
}

impl Joint {
    /// The values that each of the two takes, ascending.
    pub fn values(&self) -> [&[i64]; 2] {
        [&self.values[0], &self.values[1]]
    }

    /// A row for each value of the first, with a probability for each value of the second.
    pub fn probabilities(&self) -> &[Vec<f64>] {
        &self.probabilities
    }
}
