//! State variables: what each state stands for.

use crate::Result;

/// Of more variables than this, a state's description gives only as many, and only those that are not 0.
const MOST_DESCRIBED: usize = 12;

/// Integer coordinates of the states, such as queue lengths and phases.
pub trait Variables: Send + Sync {
    /// The names, the slowest-varying first.
    fn variable_names(&self) -> Vec<String>;

    /// Writes the variables of `state` into `values`, which has one place for each name.
    fn variable_values(&self, state: usize, values: &mut [i64]);

    /// The least and the greatest value of each variable in some `states`.
    #[doc(hidden)]
    fn ranges(&self, states: &mut dyn Iterator<Item = usize>) -> Vec<(i64, i64)> {
        let mut values = vec![0; self.variable_names().len()];
        let mut ranges = vec![(i64::MAX, i64::MIN); values.len()];
        for state in states {
            self.variable_values(state, &mut values);
            ranges
                .iter_mut()
                .zip(&values)
                .for_each(|(range, &value)| *range = (range.0.min(value), range.1.max(value)));
        }
        ranges
    }

    /// The variables that change places with this one among the states that are lumped together, itself included.
    ///
    /// Its distribution is the mean of theirs over the states that are listed.
    #[doc(hidden)]
    fn peers(&self, variable: usize) -> Vec<usize> {
        vec![variable]
    }

    /// The memory that the values are read from, which counts against a solve's limit.
    fn held_bytes(&self) -> usize {
        0
    }

    /// The index of `state` and its variables, for a person.
    fn describe_state(&self, state: usize) -> String {
        let names = self.variable_names();
        let mut values = vec![0; names.len()];
        self.variable_values(state, &mut values);
        let is_long = names.len() > MOST_DESCRIBED;
        let shown: Vec<_> = (0..names.len()).filter(|&variable| values[variable] != 0 || !is_long).collect();
        // An orbit has long runs of equal parts.
        let is_run = |&one: &usize, &next: &usize| {
            next == one + 1 && values[one] == values[next] && self.peers(one).contains(&next)
        };
        let pair = |run: &[usize]| match *run {
            [first, .., last] => format!("{}…{}={}", names[first], names[last], values[first]),
            _ => format!("{}={}", names[run[0]], values[run[0]]),
        };
        let mut pairs: Vec<_> = shown.chunk_by(is_run).map(pair).collect();
        if pairs.len() > MOST_DESCRIBED {
            pairs.splice(MOST_DESCRIBED.., ["…".into()]);
        } else if is_long {
            pairs.push(if pairs.is_empty() { "all 0" } else { "others 0" }.into());
        }
        if pairs.is_empty() { state.to_string() } else { format!("{state} ({})", pairs.join(", ")) }
    }
}

/// Variables written out, one state after another.
#[derive(Clone, Debug, Default)]
pub struct VariableTable {
    /// The names.
    pub names: Vec<String>,
    /// The values of state 0, then those of state 1, and so on.
    pub values: Vec<i64>,
}

impl Variables for VariableTable {
    fn variable_names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn variable_values(&self, state: usize, values: &mut [i64]) {
        values.copy_from_slice(&self.values[state * self.names.len()..][..self.names.len()]);
    }

    fn held_bytes(&self) -> usize {
        size_of_val(&self.values[..])
    }
}

/// An expression of the state. It is given the variables, and a list that it may keep from call to call for its work.
pub type StateFunction = Box<dyn Fn(&[i64], &mut Vec<f64>) -> f64 + Send + Sync>;

/// The language of a chain's model, in which more can be asked of its states.
pub trait StateLanguage: Send + Sync {
    /// Compiles an expression of the chain's `variables`.
    fn compile(&self, text: &str, variables: &[String]) -> Result<StateFunction>;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_state_of_many_variables_is_described_briefly() {
        let values = (0..168).map(|place| i64::from(place == 5 || place >= 84)).collect();
        let table = VariableTable { names: (0..84).map(|place| format!("x{place}")).collect(), values };
        assert_eq!(table.describe_state(0), "0 (x5=1, others 0)");
        assert!(table.describe_state(1).ends_with("x10=1, x11=1, …)"));
    }
}
