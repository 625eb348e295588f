//! The search of a box for a state in which some claim fails.

use std::cell::Cell;

use mchain_core::{Monitor, Result};

use super::boxes::{Span, StateBox};
use super::program::Program;
use super::region::Region;

/// Evaluations between two looks at the clock.
const EVALUATIONS_PER_REPORT: i64 = 1 << 12;

/// What a search found out about a claim. Along a single span, the claim holds in all states before the one named.
pub(crate) enum Verdict {
    Holds,
    FailsAt(Vec<i64>),
    /// The effort ran out at this state.
    UndecidedAt(Vec<i64>),
}

/// How many more regions may be evaluated. Counting them, and not seconds, keeps a verdict the same on every machine.
pub(crate) struct Effort<'a> {
    left: Cell<i64>,
    monitor: &'a Monitor,
}

impl<'a> Effort<'a> {
    pub(crate) fn new(evaluations: usize, monitor: &'a Monitor) -> Self {
        Self { left: Cell::new(evaluations as i64), monitor }
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.left.get() <= 0
    }

    /// The region of `states`, unless the work is cancelled or out of time.
    pub(crate) fn region(&self, program: &Program, states: &StateBox) -> Result<Region> {
        if self.left.replace(self.left.get() - 1) % EVALUATIONS_PER_REPORT == 0 {
            self.monitor.report("examining the drift", 0, None)?;
        }
        Ok(Region::new(program, states))
    }
}

impl StateBox {
    /// Halves this box until each part has an `excess` of at most 0, or a single state has more.
    pub(crate) fn search(self, program: &Program, effort: &Effort, excess: impl Fn(&Region) -> f64) -> Result<Verdict> {
        let excess_in = |states: &Self| {
            let found = excess(&effort.region(program, states)?);
            Ok(if found.is_nan() { f64::INFINITY } else { found })
        };
        let mut pending = vec![self];
        while let Some(states) = pending.pop() {
            if effort.is_spent() {
                return Ok(Verdict::UndecidedAt(states.corner));
            }
            if excess_in(&states)? <= 0.0 {
                continue;
            }
            if states.spans.is_empty() || excess_in(&Self::at(states.corner.clone()))? > 0.0 {
                return Ok(Verdict::FailsAt(states.corner));
            }
            let [near, far] = states.halves(states.span_to_halve(excess_in)?);
            pending.extend([far, near]);
        }
        Ok(Verdict::Holds)
    }

    /// The span without which the excess is least, since halving any other would leave it as it is.
    fn span_to_halve(&self, excess_in: impl Fn(&Self) -> Result<f64>) -> Result<usize> {
        if self.spans.len() == 1 {
            return Ok(0);
        }
        let mut ranks = Vec::new();
        for (place, span) in self.spans.iter().enumerate() {
            let mut without = self.clone();
            without.spans.remove(place);
            ranks.push((excess_in(&without)?.max(0.0), -(span.steps as f64) / self.steps_from_zero(span), place));
        }
        let best = ranks.into_iter().min_by(|left, right| left.0.total_cmp(&right.0).then(left.1.total_cmp(&right.1)));
        Ok(best.map_or(0, |(.., place)| place))
    }

    fn steps_from_zero(&self, span: &Span) -> f64 {
        (self.corner[span.variable] / span.stride).abs() as f64 + 1.0
    }

    /// Cuts a span at its geometric middle, since rates change with a variable's order of magnitude.
    fn halves(&self, place: usize) -> [Self; 2] {
        let span @ Span { variable, stride, steps } = self.spans[place];
        let base = self.steps_from_zero(&span);
        let middle = (((base * (base + steps as f64)).sqrt() - base) as i64).clamp(0, steps - 1);
        let mut near = self.clone();
        near.spans.remove(place);
        let mut far = near.clone();
        far.corner[variable] += (middle + 1) * stride;
        [near.along(variable, stride, middle), far.along(variable, stride, steps - middle - 1)]
    }
}
