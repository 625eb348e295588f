//! A distribution, its error, and what follows from it.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use mchain_core::parallel::tabulate;
use mchain_core::unbounded::Stability;
use mchain_core::{Chain, Joint, Marginal, MeasureValue, Names, Result, Warning, WarningKind, absorb_complements};

use crate::answer::Answer;
use crate::bound::goal::Goal;
use crate::bound::supersolution::residual_norm;
use crate::context::Context;
use crate::listing::{Listing, Truncation};
use crate::options::Method;
use crate::ordering::Ordering;
use crate::query::curves::{self, Curves, Sketch};
use crate::query::properties;

/// A stationary distribution whose error is within the tolerance.
#[derive(Clone)]
pub struct Solution {
    chain: Chain,
    answer: Answer,
    measures: Vec<MeasureValue>,
    /// Where each measure is, by name. It is made when one is first looked up.
    places: OnceLock<HashMap<String, usize>>,
    truncation: Option<Truncation>,
    curves: Curves,
    /// The adapter that found corrections, if one did.
    pub(crate) device: Option<String>,
}

impl Solution {
    /// Derives the other measures, and warns of none that is `ignored`.
    pub(crate) fn new(Listing { chain, mut answer, mut measures, truncation }: Listing, ignored: &Names) -> Self {
        absorb_complements(&mut measures);

        answer.warnings.splice(..0, chain.warnings().iter().cloned());
        answer.warnings.extend(
            chain.queries().derived.as_ref().into_iter().flat_map(|derived| derived.extend(&mut measures, ignored)),
        );
        Self {
            chain: chain.with_complemented(Names::new()),
            answer,
            measures,
            places: OnceLock::new(),
            truncation,
            curves: Curves::default(),
            device: None,
        }
    }

    /// Keeps only what a property file asks, if the chain has one.
    pub(crate) fn report_properties(&mut self) {
        self.answer.warnings.extend(properties::report(&self.chain, &mut self.measures));
        self.places = OnceLock::new();
    }

    /// Adds the curves of its queries.
    pub(crate) fn draw(&mut self, sketches: &[Sketch], context: &Context) -> Result<()> {
        let long_run = Some(&self.answer).filter(|answer| self.truncation.is_none() && !answer.pi.is_empty());
        let (curves, warnings) = curves::draw(sketches, long_run, context)?;
        self.curves = curves;
        self.answer.warnings.extend(warnings);
        Ok(())
    }

    /// The probability of each state. It is empty for a property file that asks nothing about the long run.
    pub fn pi(&self) -> &[f64] {
        &self.answer.pi
    }

    /// The probabilities, without a copy.
    pub fn into_pi(self) -> Vec<f64> {
        self.answer.pi
    }

    /// The 1-norm error of [`Solution::pi`]: a bound if [`Solution::is_proved`], and otherwise an estimate.
    pub fn error(&self) -> f64 {
        self.answer.accuracy.l1
    }

    /// Whether [`Solution::error`] is a proved bound, rounding included.
    pub fn is_proved(&self) -> bool {
        self.answer.accuracy.proved
    }

    /// The largest error of a probability over its true value, leaving out errors below 1e-290.
    ///
    /// It is a bound if [`Solution::is_proved`], and infinite where some probability has no right digit. An iteration
    /// resolves them all only if it is asked to, by [`Solver::entrywise`](crate::Solver::entrywise).
    pub fn relative_error(&self) -> f64 {
        self.worst_entry().0
    }

    /// How far one state's probability may be from the true one: a bound if [`Solution::is_proved`].
    ///
    /// # Panics
    /// If there is no such state.
    pub fn entry_error(&self, state: usize) -> f64 {
        self.answer.entry_error(state)
    }

    /// The preconditioner that finished the solve, such as `ilu` or `multilevel with ilu`, if it had one.
    pub fn preconditioner(&self) -> Option<&str> {
        self.answer.preconditioner.as_deref()
    }

    /// The name of the adapter that found corrections for it, or `cpu` if none did.
    pub fn device(&self) -> &str {
        self.device.as_deref().unwrap_or("cpu")
    }

    /// The method that produced the answer. It is never [`Method::Auto`].
    pub fn method(&self) -> Method {
        self.answer.method
    }

    /// The iterations taken, leaving out those of the proof. Elimination takes none.
    pub fn iterations(&self) -> usize {
        self.answer.iterations
    }

    /// The ω that [`Solver::best_omega`](crate::Solver::best_omega) found, if it was asked to.
    pub fn omega(&self) -> Option<f64> {
        self.answer.omega
    }

    /// Computes ‖πQ‖₁, in one pass over the transitions. A small residual does not mean a small error.
    pub fn residual(&self) -> f64 {
        let of_cut = self.truncation().and_then(|cut| cut.residual).or(self.pi().is_empty().then_some(0.0));
        of_cut.unwrap_or_else(|| residual_norm(self.chain.generator(), self.pi()))
    }

    /// The value of one measure.
    pub fn measure(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.value)
    }

    /// How far one measure may be from the truth: a bound if [`Solution::is_proved`]. Infinite where nothing can be said.
    pub fn measure_error(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.error)
    }

    /// Every measure's name and value, in the model's order.
    pub fn measures(&self) -> impl ExactSizeIterator<Item = (&str, f64)> {
        self.measures.iter().map(|measure| (measure.name.as_str(), measure.value))
    }

    /// The distribution of one state variable, or of a whole-valued expression of a model's state, such as `sum(q)`.
    pub fn marginal(&self, expression: &str) -> Result<Marginal> {
        self.chain.marginal(expression, self.pi())
    }

    /// How far each probability of [`Solution::marginal`] may be from the true one.
    pub fn marginal_errors(&self, expression: &str) -> Result<Vec<f64>> {
        let sums = self.chain.marginal(expression, &self.entry_errors())?;
        Ok(self.errors_of_sums(sums.probabilities(), &[expression]))
    }

    /// The distribution of `x` and `y` together, each of which is as in [`Solution::marginal`].
    pub fn joint(&self, x: &str, y: &str) -> Result<Joint> {
        self.chain.joint(x, y, self.pi())
    }

    /// How far each probability of [`Solution::joint`] may be from the true one.
    pub fn joint_errors(&self, x: &str, y: &str) -> Result<Vec<Vec<f64>>> {
        let sums = self.chain.joint(x, y, &self.entry_errors())?;
        Ok(sums.probabilities().iter().map(|row| self.errors_of_sums(row, &[x, y])).collect())
    }

    /// The error of each probability, with what adding it to others may lose.
    fn entry_errors(&self) -> Vec<f64> {
        tabulate(self.pi().len(), |state| self.entry_error(state) + 2.0 * f64::EPSILON * self.pi()[state])
    }

    /// The errors of the probabilities of some values of `expressions`, from the `sums` of their states' errors.
    fn errors_of_sums(&self, sums: &[f64], expressions: &[&str]) -> Vec<f64> {
        let whole = self.error() + 2.0 * f64::EPSILON;
        // An expression may have any of its values beyond a cut too, of which only the 1-norm error knows.
        let is_listed = self.truncation.is_none()
            || (!self.is_pruned() && expressions.iter().all(|name| self.chain.find_variable(name).is_ok()));
        sums.iter().map(|sum| if is_listed { sum.min(whole) } else { whole }).collect()
    }

    /// Each passage's name and some points (t, P(T > t)), if [`Solver::passage_curves`](crate::Solver::passage_curves)
    /// asked for them.
    pub fn passage_curves(&self) -> impl Iterator<Item = (&str, &[(f64, f64)])> {
        self.curves.tails.iter().map(|(name, points)| (name.as_str(), points.as_slice()))
    }

    /// Likewise each measure that has `times`, and some points (t, its expected value then) up to the last of them.
    pub fn time_curves(&self) -> impl Iterator<Item = (&str, &[(f64, f64)])> {
        self.curves.rewards.iter().map(|(name, points)| (name.as_str(), points.as_slice()))
    }

    /// What the user should know: oddities of the input, transient states, measures too small to resolve.
    pub fn warnings(&self) -> &[Warning] {
        &self.answer.warnings
    }

    /// The chain that [`Solution::pi`] belongs to. For an unbounded model it is the final cut.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The top level of the final cut, if the model has unbounded levels.
    pub fn truncated_at(&self) -> Option<usize> {
        self.truncation()?.top_level
    }

    /// Each unbounded variable, with its top in the final cut. One that has no least value is there as `-NAME` too.
    pub fn cuts(&self) -> &[(String, i64)] {
        self.truncation().filter(|truncation| truncation.pruned.is_none()).map_or(&[], |truncation| &truncation.tops)
    }

    /// Whether only the model's likeliest states were kept. The errors include the others.
    pub fn is_pruned(&self) -> bool {
        self.chain.is_pruned() || self.truncation().is_some_and(|truncation| truncation.pruned.is_some())
    }

    /// What is known of the states beyond the final cut, if the model is unbounded or pruned.
    pub fn stability(&self) -> Option<Stability> {
        self.truncation().map(|truncation| truncation.stability)
    }

    pub(crate) fn truncation(&self) -> Option<&Truncation> {
        self.truncation.as_ref()
    }

    pub(crate) fn worst_entry(&self) -> (f64, usize) {
        self.answer.worst_entry()
    }

    /// The greatest factor by which a measure that is not derived misses `goal`.
    pub(crate) fn excess(&self, goal: Goal) -> f64 {
        self.measures.iter().map(|measure| goal.excess_of(measure)).fold(0.0, f64::max)
    }

    pub(crate) fn warn(&mut self, warning: Warning) {
        self.answer.warnings.push(warning);
    }

    pub(crate) fn ordering(&self) -> Option<Arc<Ordering>> {
        self.answer.ordering.clone()
    }

    fn find(&self, name: &str) -> Option<&MeasureValue> {
        let places = || self.measures.iter().map(|measure| measure.name.clone()).zip(0..).collect();
        self.places.get_or_init(places).get(name).map(|&place| &self.measures[place])
    }
}

// For the other mchain crates.
#[doc(hidden)]
impl Solution {
    /// Every measure with its error, in the model's order.
    pub fn measure_values(&self) -> &[MeasureValue] {
        &self.measures
    }
}

impl fmt::Debug for Solution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Solution").field("states", &self.pi().len()).field("method", &self.method()))
            .field("error", &self.error())
            .field("measures", &self.measures().collect::<Vec<_>>())
            .finish_non_exhaustive()
    }
}

/// Says that the probability of `state` has a relative `error` above `rtol`.
pub fn unresolved_entry(state: &str, error: f64, rtol: f64) -> String {
    let reached = if error < 1.0 { format!("{error:.1e}") } else { "no digit".into() };
    format!("the probability of state {state} is not resolved to a relative {rtol:e}, but to {reached}")
}

/// Names the derived ones among `measures` that are not resolved to `rtol`, if there are any.
pub fn cancellation_warning<'a>(measures: impl Iterator<Item = &'a MeasureValue>, rtol: f64) -> Option<Warning> {
    let cancelled = measures.filter(|measure| measure.is_derived && measure.excess(rtol) > 1.0);
    let described: Vec<_> = cancelled.map(|measure| format!("{} ({})", measure.name, measure.shown(rtol))).collect();
    (!described.is_empty()).then(|| {
        WarningKind::Cancellation.warning(format!(
            "not resolved to a relative {rtol:e}: {}; a derived measure loses digits where its terms cancel, so write \
             a small difference as one measure of the state if you can",
            described.join(", ")
        ))
    })
}

/// Names `measures` as not resolved to `rtol`, if there are any.
pub fn unresolved_measures<'a>(measures: impl Iterator<Item = &'a MeasureValue>, rtol: f64) -> Option<String> {
    let described: Vec<_> =
        measures.map(|MeasureValue { name, value, error, .. }| format!("{name} ({value:.1e} ± {error:.1e})")).collect();
    (!described.is_empty()).then(|| format!("not resolved to a relative {rtol:e}: {}", described.join(", ")))
}
