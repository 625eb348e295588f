//! What a sweep keeps of one solution.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use mchain_core::{CONDITION, CONSTRAINT, Error, MeasureValue, OBJECTIVE, Result, Warning};
use mchain_solve::Solution;

/// One point of a [`Sweep`](crate::Sweep): its parameters, and its measures or why it has none.
#[derive(Debug)]
pub struct SweepPoint {
    values: Vec<String>,
    outcome: Result<Vec<MeasureValue>>,
    /// Where each measure is in `outcome`, by name. Points with the same measures share it.
    pub(super) places: Arc<HashMap<String, usize>>,
    warnings: Vec<Warning>,
    /// The sweep's condition to stop.
    pub(super) condition: Truth,
    pub(super) constraint: Truth,
    pub(crate) objective: Option<MeasureValue>,
}

/// What the errors show of a condition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Truth {
    Holds,
    Fails,
    Undecided,
}

impl SweepPoint {
    /// Keeps the `wanted` measures, or all if none is named.
    pub(super) fn new(values: Vec<String>, outcome: Result<Solution>, wanted: &[String]) -> Self {
        let mut point = Self {
            values,
            outcome: Ok(Vec::new()),
            places: Arc::default(),
            warnings: Vec::new(),
            condition: Truth::Fails,
            constraint: Truth::Fails,
            objective: None,
        };
        let solution = match outcome {
            Ok(solution) => solution,
            Err(error) => return Self { outcome: Err(error.without_last_iterate()), ..point },
        };
        let wanted: HashSet<_> = wanted.iter().collect();
        let mut measures = Vec::new();
        point.constraint = Truth::Holds;
        for measure in solution.measure_values() {
            match measure.name.as_str() {
                CONDITION => point.condition = Truth::of(measure),
                CONSTRAINT => point.constraint = Truth::of(measure),
                OBJECTIVE => point.objective = Some(measure.clone()),
                _ if wanted.is_empty() || wanted.contains(&measure.name) => measures.push(measure.clone()),
                _ => {}
            }
        }
        Self { outcome: Ok(measures), warnings: solution.warnings().to_vec(), ..point }
    }

    /// The value of each varied path.
    pub fn values(&self) -> &[String] {
        &self.values
    }

    /// One measure, or `None` if this point failed. A derived measure that is not finite is NaN.
    pub fn measure(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.value)
    }

    /// How far that measure may be from the truth, as [`Solution::measure_error`] says.
    pub fn measure_error(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.error)
    }

    /// The value of what is minimized or maximized, unless this point failed.
    pub fn objective(&self) -> Option<f64> {
        self.objective.as_ref().map(|objective| objective.value)
    }

    /// How far that may be from the truth.
    pub fn objective_error(&self) -> Option<f64> {
        self.objective.as_ref().map(|objective| objective.error)
    }

    /// Whether it was solved, and its errors show that every constraint holds.
    pub fn is_feasible(&self) -> bool {
        self.constraint == Truth::Holds
    }

    /// Why this point failed, if it did.
    pub fn error(&self) -> Option<&Error> {
        self.outcome.as_ref().err()
    }

    /// The warnings of this point's solution.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub(crate) fn find(&self, name: &str) -> Option<&MeasureValue> {
        self.measures().get(*self.places.get(name)?)
    }

    pub(super) fn measures(&self) -> &[MeasureValue] {
        self.outcome.as_deref().unwrap_or_default()
    }

    /// Whether no point comes after it.
    pub(super) fn ends_the_sweep(&self) -> bool {
        self.condition != Truth::Fails
    }
}

impl Truth {
    fn of(condition: &MeasureValue) -> Self {
        if condition.error > 0.0 {
            Self::Undecided
        } else if condition.value == 1.0 {
            Self::Holds
        } else {
            Self::Fails
        }
    }
}
