//! A distribution, its error, and what follows from it.

use std::fmt;
use std::sync::Arc;

use mchain_core::{Chain, Marginal, MeasureValue, Result, sum};

use crate::answer::Answer;
use crate::decompose::unbounded::{Listing, Truncation};
use crate::direct::Ordering;
use crate::{Method, bound::certificate};

/// A measure whose error is above this share of it has fewer than about three sure digits.
const RESOLVED: f64 = 1e-3;

/// A stationary distribution whose error is within the tolerance.
#[derive(Clone)]
pub struct Solution {
    chain: Chain,
    answer: Answer,
    measures: Vec<MeasureValue>,
    truncation: Option<Truncation>,
}

impl Solution {
    pub(crate) fn new(chain: Chain, answer: Answer) -> Self {
        let measures = chain.measures(&answer.pi, answer.accuracy.l1, answer.accuracy.relative);
        Self::measured(chain, answer, measures, None)
    }

    pub(crate) fn listed(Listing { chain, answer, measures, truncation }: Listing) -> Self {
        Self::measured(chain, answer, measures, Some(truncation))
    }

    fn measured(
        chain: Chain,
        mut answer: Answer,
        mut measures: Vec<MeasureValue>,
        truncation: Option<Truncation>,
    ) -> Self {
        answer.warnings.splice(..0, chain.warnings().iter().cloned());
        answer.warnings.extend(chain.derive(&mut measures));
        if answer.method != Method::Gth && answer.accuracy.relative.is_none() {
            answer.warnings.extend(unresolved_warning(&measures));
        }
        Self { chain, answer, measures, truncation }
    }

    /// The probability of each state.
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
        self.truncation().and_then(|cut| cut.residual).unwrap_or_else(|| residual(&self.chain, self.pi()))
    }

    /// The value of one measure.
    pub fn measure(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.value)
    }

    /// How far the distribution's error can move one measure. It is infinite where nothing can be said.
    pub fn measure_error(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.error)
    }

    /// Every measure's name and value, in the model's order.
    pub fn measures(&self) -> impl ExactSizeIterator<Item = (&str, f64)> {
        self.measures.iter().map(|measure| (measure.name.as_str(), measure.value))
    }

    /// The distribution of one state variable.
    pub fn marginal(&self, variable: &str) -> Result<Marginal> {
        self.chain.marginal(variable, self.pi())
    }

    /// What the user should know: oddities of the input, transient states, measures too small to resolve.
    pub fn warnings(&self) -> &[String] {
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

    /// Each unbounded variable, with its top in the final cut.
    pub fn cuts(&self) -> &[(String, i64)] {
        self.truncation().map_or(&[], |truncation| &truncation.tops)
    }

    pub(crate) fn truncation(&self) -> Option<&Truncation> {
        self.truncation.as_ref()
    }

    #[doc(hidden)]
    pub fn measure_values(&self) -> &[MeasureValue] {
        &self.measures
    }

    pub(crate) fn ordering(&self) -> Option<Arc<Ordering>> {
        self.answer.ordering.clone()
    }

    fn find(&self, name: &str) -> Option<&MeasureValue> {
        self.measures.iter().find(|measure| measure.name == name)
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

/// ‖πQ‖₁.
pub(crate) fn residual(chain: &Chain, pi: &[f64]) -> f64 {
    let (residual, _) = certificate::balance(chain.generator(), pi, &[]);
    sum::sum(residual.into_iter().map(f64::abs))
}

/// Names the measures that an iterative result is too coarse for.
pub fn unresolved_warning(measures: &[MeasureValue]) -> Option<String> {
    let unresolved = measures.iter().filter(|measure| measure.error > RESOLVED * measure.value.abs());
    let described: Vec<_> = unresolved
        .map(|MeasureValue { name, value, error, .. }| format!("{name} ({value:.1e} ± {error:.1e})"))
        .collect();
    let advice = "--method gth gets small values right, and a lower --tol may";
    (!described.is_empty())
        .then(|| format!("too small for the error bound to resolve: {}; {advice}", described.join(", ")))
}
