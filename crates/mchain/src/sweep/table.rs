//! The result of a sweep.

use std::collections::HashSet;
use std::sync::Arc;

use mchain_core::{Cause, Error, Warning, WarningKind, message, text};

use super::best::{Choice, Goal};
use super::grid;
use super::point::{SweepPoint, Truth};

/// The most points that one warning names.
const NAMED_POINTS: usize = 3;

/// The result of a [`Sweep`](crate::Sweep).
#[derive(Debug)]
pub struct SweepTable {
    pub(super) title: Option<String>,
    paths: Vec<String>,
    measures: Vec<String>,
    points: Vec<SweepPoint>,
    goal: Option<Goal>,
    choice: Choice,
}

impl SweepTable {
    pub(super) fn new(paths: Vec<String>, measures: Vec<String>, goal: Option<Goal>) -> Self {
        Self { title: None, paths, measures, points: Vec::new(), goal, choice: Choice::default() }
    }

    /// Adds the next point, and a column for each measure that is new.
    pub(super) fn push(&mut self, mut point: SweepPoint) {
        let names = |point: &SweepPoint| Vec::from_iter(point.measures().iter().map(|measure| measure.name.clone()));
        let own = names(&point);
        point.places = match self.points.last().filter(|last| names(last) == own) {
            Some(last) => last.places.clone(),
            None => {
                let listed: HashSet<_> = self.measures.iter().cloned().collect();
                self.measures.extend(own.iter().filter(|&name| !listed.contains(name)).cloned());
                Arc::new(own.into_iter().zip(0..).collect())
            }
        };
        self.points.push(point);
    }

    pub(super) fn has_ended(&self) -> bool {
        self.points.last().is_some_and(SweepPoint::ends_the_sweep)
    }

    /// The table with its best point, once it has all the others.
    pub(super) fn finished(self) -> Self {
        Self { choice: self.goal.as_ref().map(|goal| goal.choose(&self.points)).unwrap_or_default(), ..self }
    }

    /// The model's own name, if it has one.
    pub fn title(&self) -> Option<&str> {
        self.title.as_deref()
    }

    /// The paths that were varied.
    pub fn paths(&self) -> &[String] {
        &self.paths
    }

    /// The names of the measures.
    pub fn measures(&self) -> &[String] {
        &self.measures
    }

    /// The points, with the first path varying slowest.
    pub fn points(&self) -> &[SweepPoint] {
        &self.points
    }

    /// What was minimized or maximized, as it was written.
    pub fn objective(&self) -> Option<&str> {
        self.goal.as_ref().map(|goal| goal.objective.as_str())
    }

    /// The feasible point with the best objective, and of several that are equal the first.
    ///
    /// [`SweepTable::warnings`] names any other that the errors cannot tell from it.
    pub fn best(&self) -> Option<&SweepPoint> {
        self.best_index().map(|index| &self.points[index])
    }

    /// The place of [`SweepTable::best`] in [`SweepTable::points`].
    pub fn best_index(&self) -> Option<usize> {
        self.choice.best
    }

    /// Says why no point is best, if one was sought and there is none. [`SweepTable::warnings`] says so too.
    pub fn infeasible(&self) -> Option<Error> {
        let goal = self.goal.as_ref().filter(|_| self.choice.best.is_none())?;
        Some(match &goal.constraint {
            Some(constraint) if !self.points.iter().any(SweepPoint::is_feasible) => Cause::Infeasible
                .error(format!("no point is best, since at none do the errors show that `{constraint}` holds"))
                .with_help("weaken the constraint, or widen the ranges"),
            _ => Cause::Infeasible
                .error(format!("no point is best, since `{}` has a value at none that could be", goal.objective))
                .with_help("see the warnings of the points"),
        })
    }

    /// Whether the condition of [`Sweep::until`](crate::Sweep::until) holds at the last point. It holds at no other.
    pub fn has_met_condition(&self) -> bool {
        self.points.last().is_some_and(|point| point.condition == Truth::Holds)
    }

    /// Names the last point, if the errors there cannot decide the condition of [`Sweep::until`](crate::Sweep::until).
    ///
    /// [`SweepTable::warnings`] says so too.
    pub fn undecided(&self) -> Option<Error> {
        let point = self.points.last().filter(|point| point.condition == Truth::Undecided)?;
        let message = format!("at {}, the errors of the measures cannot decide the condition", self.describe(point));
        Some(
            Cause::Undecided
                .error(message)
                .with_help("the two sides are too close to tell apart; move the threshold a little"),
        )
    }

    /// A point as `path=value` pairs.
    pub fn describe(&self, point: &SweepPoint) -> String {
        grid::describe(&self.paths, point.values())
    }

    /// The points' failures and warnings, each with its point. A warning that every point has is given once.
    pub fn warnings(&self) -> Vec<Warning> {
        let solved = || self.points.iter().filter(|point| point.error().is_none());
        let mut warnings = solved().next().map(|point| point.warnings().to_vec()).unwrap_or_default();
        for point in solved() {
            let own: HashSet<_> = point.warnings().iter().collect();
            warnings.retain(|warning| own.contains(warning));
        }
        let common: HashSet<_> = warnings.iter().cloned().collect();
        for point in &self.points {
            let own = point.warnings().iter().filter(|&warning| !common.contains(warning));
            warnings.extend(own.map(|warning| warning.prefixed(format!("at {}: ", self.describe(point)))));
            if let Some(error) = point.error() {
                let text = message!["no result at ", self.describe(point), ": ", error.diagnostic().to_message()];
                warnings.push(WarningKind::FailedPoint.warning(text));
            }
        }
        warnings.extend(self.doubts_of_the_best());
        warnings.extend(self.undecided().map(|error| WarningKind::Undecided.warning(error.diagnostic().to_message())));
        warnings
            .extend(self.infeasible().map(|error| WarningKind::Infeasible.warning(error.diagnostic().to_message())));
        warnings
    }

    fn doubts_of_the_best(&self) -> Vec<Warning> {
        let Choice { rivals, undecided, .. } = &self.choice;
        let mut doubts = Vec::new();
        if let Some(best) = self.best().filter(|_| !rivals.is_empty()) {
            let (best, rivals) = (self.describe(best), self.listed(rivals));
            doubts.push(format!("the errors cannot tell the best point, ({best}), from {rivals}"));
        }
        if !undecided.is_empty() {
            let undecided = self.listed(undecided);
            doubts.push(format!("the errors cannot decide the constraint at {undecided}, which might else be best"));
        }
        doubts.into_iter().map(|doubt| WarningKind::DoubtfulBest.warning(doubt)).collect()
    }

    fn listed(&self, indices: &[usize]) -> String {
        let named = indices.iter().take(NAMED_POINTS).map(|&index| format!("({})", self.describe(&self.points[index])));
        let more = indices.len().saturating_sub(NAMED_POINTS);
        named.chain((more > 0).then(|| format!("{} more", text::count(more)))).collect::<Vec<_>>().join(" and ")
    }
}
