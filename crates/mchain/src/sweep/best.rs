//! The best point of a sweep, and the others that its errors cannot rule out.

use mchain_core::MeasureValue;

use super::point::{SweepPoint, Truth};

/// Whether the least or the greatest objective is best.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Sense {
    Least,
    Greatest,
}

/// What makes a point best, as it was written.
#[derive(Clone, Debug)]
pub(super) struct Goal {
    pub sense: Sense,
    pub objective: String,
    pub constraint: Option<String>,
}

/// The outcome of a search for the best, with points by index.
#[derive(Debug, Default)]
pub(super) struct Choice {
    pub best: Option<usize>,
    /// The feasible points that may be as good.
    pub rivals: Vec<usize>,
    /// The points that may be better, and of which the errors cannot tell whether they are feasible.
    pub undecided: Vec<usize>,
}

impl Goal {
    /// Of points that are equally good, the first is best.
    pub(super) fn choose(&self, points: &[SweepPoint]) -> Choice {
        let with_constraint = |truth: Truth| {
            points.iter().enumerate().filter(move |(_, point)| point.constraint == truth).filter_map(
                |(index, point)| {
                    point
                        .objective
                        .as_ref()
                        .filter(|objective| !objective.value.is_nan())
                        .map(|objective| (index, objective))
                },
            )
        };
        let best = with_constraint(Truth::Holds)
            .reduce(|best, other| if self.advantage(other.1, best.1).0 > 0.0 { other } else { best });
        let contenders = |truth: Truth| {
            let contends = |&(index, objective): &(usize, &MeasureValue)| {
                let Some((best, leading)) = best else { return true };
                let (advantage, error) = self.advantage(leading, objective);
                index != best && advantage <= error
            };
            with_constraint(truth).filter(contends).map(|(index, _)| index).collect()
        };
        Choice {
            best: best.map(|(index, _)| index),
            rivals: contenders(Truth::Holds),
            undecided: contenders(Truth::Undecided),
        }
    }

    /// By how much `one` is better than `other`, and the error of that.
    ///
    /// Two availabilities that both round to 1 are told apart by their distances from it.
    fn advantage(&self, one: &MeasureValue, other: &MeasureValue) -> (f64, f64) {
        let form =
            if one.finest().anchor == other.finest().anchor { MeasureValue::finest } else { MeasureValue::plain };
        let (one, other) = (form(one), form(other));
        let difference = one.value - other.value;
        (if self.sense == Sense::Greatest { difference } else { -difference }, one.error + other.error)
    }
}
