//! Runs compiled rules in one state, and checks everything that they compute there.

use mchain_core::{Error, Result};

use super::compile::{Program, Rule};
use super::layout::Slot;
use super::set::Packed;
use crate::explore::describe_state;

/// The variables of most models fit on the stack.
const FEW_VARIABLES: usize = 16;

impl Program {
    /// Calls `work` with the variables of `state`, as expressions read them.
    #[inline]
    pub(super) fn with_values<T>(&self, state: &[u64], work: impl FnOnce(&[f64]) -> T) -> T {
        let (mut few, mut many) = ([0.0; FEW_VARIABLES], Vec::new());
        let values = few.get_mut(..self.variables.len()).unwrap_or_else(|| {
            many.resize(self.variables.len(), 0.0);
            &mut many
        });
        for (value, slot) in values.iter_mut().zip(&self.variables) {
            *value = slot.read(state) as f64;
        }
        work(values)
    }

    /// Reports each transition out of `state`, whose variables are `values`.
    #[inline]
    pub(super) fn fire<P: Packed>(&self, state: &P, values: &[f64], mut jump: impl FnMut(P, f64)) -> Result<()> {
        for rule in &self.rules {
            let enabled = rule.guard.evaluate(values);
            if enabled == 0.0 {
                continue;
            }
            if enabled.is_nan() {
                return Err(self.not_finite(&format!("the `when` of {}", rule.label), enabled, values));
            }
            let rate = rule.rate.evaluate(values);
            if rate == 0.0 {
                continue;
            }
            if !(0.0..f64::INFINITY).contains(&rate) {
                return Err(self.bad_rate(rule, rate, values));
            }
            let mut next = state.clone();
            for (variable, update) in &rule.updates {
                let (slot, value) = (&self.variables[*variable], update.evaluate(values));
                if !slot.write(next.as_mut(), value) {
                    return Err(self.bad_update(rule, slot, value, values));
                }
            }
            jump(next, rate);
        }
        Ok(())
    }

    pub(super) fn check_measures(&self, values: &[f64]) -> Result<()> {
        for (expression, name) in self.measures.iter().zip(&self.measure_names) {
            let value = expression.evaluate(values);
            if !value.is_finite() {
                return Err(self.not_finite(&format!("measures.{name}"), value, values));
            }
        }
        Ok(())
    }

    fn describe(&self, values: &[f64]) -> String {
        describe_state(self.variables.iter().zip(values).map(|(slot, &value)| (&slot.name, value as i64)))
    }

    #[cold]
    fn not_finite(&self, what: &str, value: f64, values: &[f64]) -> Error {
        Error::input(format!("{what} is {value} in {}", self.describe(values)))
            .with_help("guard a division or a logarithm, as in if(q > 0, 1 / q, 0)")
    }

    #[cold]
    fn bad_rate(&self, rule: &Rule, rate: f64, values: &[f64]) -> Error {
        Error::input(format!("{} has rate {rate:?} in {}", rule.label, self.describe(values)))
            .with_help("rates are finite and not negative; mend its `rate`, or rule this state out in its `when`")
    }

    #[cold]
    fn bad_update(&self, rule: &Rule, Slot { name, min, max, .. }: &Slot, value: f64, values: &[f64]) -> Error {
        let help = if value.fract() == 0.0 {
            format!("`{name}` runs from {min} to {max}; widen that range, or rule this state out in the `when`")
        } else {
            "variables are whole numbers; `/` is real division, and `floor` and `ceil` round".to_owned()
        };
        Error::input(format!("{} sets `{name}` to {value} in {}", rule.label, self.describe(values))).with_help(help)
    }
}
