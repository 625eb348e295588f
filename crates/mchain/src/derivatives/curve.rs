//! A model's measures at values close to one of its numbers, and the derivatives that they give.

use std::collections::HashMap;

use mchain_core::{Chain, Error, MeasureValue, Names, Result, Warning, WarningKind, text};
use mchain_solve::Solver;

use super::slope::{ALLOWED, Slope};
use super::steps::{self, Steps};
use super::{Derivative, Derivatives, Differentiator, Number};

/// The relative error of a count of states that is summed over their orbits.
const COUNT_ROUNDING: f64 = 1e-11;

/// The greatest relative error among the measures that have one.
pub(super) fn noise(measures: &[MeasureValue]) -> f64 {
    measures.iter().map(MeasureValue::relative_error).filter(|relative| relative.is_finite()).fold(0.0, f64::max)
}

/// The measures as a function of one number.
pub(super) struct Curve<'a> {
    pub model: &'a Differentiator,
    pub number: &'a Number,
    /// The states before lumping, since a changed model may be less symmetric.
    pub states: Option<f64>,
    pub solver: &'a Solver,
    pub complemented: &'a Names,
    /// Those that the model has only when it is changed, and those that it has anyway.
    pub warnings: Vec<Warning>,
    pub known: &'a [Warning],
}

impl Curve<'_> {
    pub fn differentiate(mut self, centre: &[MeasureValue], sides: [i32; 3]) -> Result<Derivatives> {
        let number = self.number.value;
        let mut solve_at = |number: f64| {
            let mut found: HashMap<_, _> =
                self.measures_at(number)?.into_iter().map(|measure| (measure.name.clone(), measure)).collect();
            let null = || MeasureValue::signed(String::new(), f64::NAN, 0.0);
            Ok(centre.iter().map(|measure| found.remove(&measure.name).unwrap_or_else(null)).collect())
        };
        let mut steps = Steps::new(number, sides, centre, noise(centre), &mut solve_at);
        let slopes: Vec<_> = (0..centre.len()).map(|measure| steps.slope_of(measure)).collect::<Result<_>>()?;
        Ok(self.conclude(centre, &slopes))
    }

    fn chain_at(&self, number: f64) -> Result<Chain> {
        self.model.loader.clone().set(&self.number.path, format!("{number:e}")).build(&self.model.spec)
    }

    fn refusal(&self, reason: &str) -> Error {
        Error::input(format!("there is no derivative by {}: {reason}", self.number.path))
            .with_help("sweep it instead, to see the measures at each of its values")
    }

    fn check_states(&self, chain: &Chain) -> Result<()> {
        match self.states {
            Some(states) if (states / chain.full_states() - 1.0).abs() > COUNT_ROUNDING => {
                Err(self.refusal("it changes the states"))
            }
            _ => Ok(()),
        }
    }

    /// The multiples of a step to solve at: both ways, or one way if the number is at the end of its range.
    pub fn sides(&self) -> Result<[i32; 3]> {
        let step = steps::usual_step(self.number.value);
        let side = |change: f64| match self.chain_at(self.number.value + change) {
            Ok(chain) => self.check_states(&chain).map(|()| None),
            Err(Error::Input(fault)) => Ok(Some(fault)),
            Err(error) => Err(error),
        };
        match (side(-step)?, side(step)?) {
            (None, None) => Ok([-1, 1, 2]),
            (Some(_), None) => Ok([1, 2, 3]),
            (None, Some(_)) => Ok([-1, -2, -3]),
            (_, Some(fault)) => {
                let value = text::number(self.number.value);
                Err(self.refusal(&format!("it is {value}, and cannot be a little more or less ({})", fault.message())))
            }
        }
    }

    pub fn measures_at(&mut self, number: f64) -> Result<Vec<MeasureValue>> {
        let chain = self.chain_at(number)?.with_complemented(self.complemented.clone());
        self.check_states(&chain)?;
        let novel = chain.warnings().iter().find(|own| !self.known.contains(own));
        if let Some(warning) = novel.filter(|_| self.warnings.is_empty() && chain.unbounded().is_none()) {
            self.warnings.push(warning.prefixed(format!("with {} changed a little, ", self.number.path)));
        }
        let solution = self
            .solver
            .solve(&chain)
            .map_err(|error| error.in_context(format!("the derivative by {}", self.number.path)))?;
        Ok(solution.measure_values().to_vec())
    }

    fn conclude(self, centre: &[MeasureValue], slopes: &[Slope]) -> Derivatives {
        let (path, number, mut warnings) = (&self.number.path, self.number.value, self.warnings);
        for (is_bent, cause) in [(true, "there is a kink or a jump"), (false, "the solution is too coarse")] {
            let doubtful = centre.iter().zip(slopes).filter(|(measure, slope)| {
                !slope.is_sure(measure.value, number) && (slope.bend > slope.noise) == is_bent
            });
            let names: Vec<_> = doubtful.map(|(measure, _)| measure.name.as_str()).collect();
            if !names.is_empty() {
                let names = names.join(", ");
                warnings.push(
                    WarningKind::Unresolved
                        .warning(format!("the derivative by {path} is not right to {ALLOWED:e} for {names}: {cause}")),
                );
            }
        }
        let entry = |(measure, slope): (&MeasureValue, &Slope)| {
            let (value, error) = (slope.value, slope.error());
            let factor = if measure.value == 0.0 { f64::NAN } else { number / measure.value };
            let (elasticity, elasticity_error) =
                (value * factor + 0.0, if factor == 0.0 { 0.0 } else { error * factor.abs() });
            Derivative { measure: measure.name.clone(), value, error, elasticity, elasticity_error }
        };
        let places = centre.iter().map(|measure| measure.name.clone()).zip(0..).collect();
        Derivatives {
            number: self.number.clone(),
            places,
            each: centre.iter().zip(slopes).map(entry).collect(),
            warnings,
        }
    }
}
