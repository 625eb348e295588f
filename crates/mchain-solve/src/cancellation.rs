//! Solving again for the derived measures that cancel: with complements, and then with finer inputs.

use mchain_core::{Chain, MeasureValue, Names, complement_name, is_condition};

use crate::context::{Context, DEFAULT_RTOL};
use crate::options::Method;
use crate::solution::Solution;

/// The least relative error that inputs are refined to. Below it rounding decides.
const FINEST: f64 = 1e-14;
/// Likewise in an unbounded model, whose cuts each get only a share of it.
const FINEST_UNBOUNDED: f64 = 1e-12;
/// How much finer than seems enough the inputs are asked to be.
const MARGIN: f64 = 4.0;

/// What one solve is asked for.
#[derive(Clone)]
pub(crate) struct Demand {
    /// The measures whose complements are found.
    complemented: Names,
    /// The measures that need not be resolved, with the complements that are not known to be needed.
    ignored: Names,
    rtol: Option<f64>,
    tolerance: f64,
}

impl Demand {
    /// The complements that `chain` asks for are resolved. Those that derived measures may use are only found.
    pub(crate) fn first(chain: &Chain, context: &Context) -> Self {
        let (mut complemented, mut ignored) = (chain.complemented().clone(), context.ignored.clone());
        for name in chain.queries().derived.as_ref().map(|derived| derived.subtracted()).unwrap_or_default() {
            if !complemented.contains(&name) {
                ignored.insert(complement_name(&name));
                complemented.insert(name);
            }
        }
        Self { complemented, ignored, rtol: context.rtol, tolerance: context.tolerance }
    }

    pub(crate) fn chain(&self, chain: &Chain) -> Chain {
        chain.clone().with_complemented(self.complemented.clone())
    }

    pub(crate) fn context<'a>(&'a self, context: &Context<'a>) -> Context<'a> {
        Context { tolerance: self.tolerance, rtol: self.rtol, ignored: &self.ignored, ..context.clone() }
    }

    /// What may resolve the derived measures that `solution` leaves above `rtol`, if anything may.
    pub(crate) fn after(&self, solution: &Solution, rtol: Option<f64>) -> Option<Self> {
        let (chain, mut next) = (solution.chain(), self.clone());
        let doubtful = self.doubtful(solution, rtol);
        let needed =
            chain.queries().derived.as_ref()?.needs(&doubtful.iter().map(|measure| measure.name.clone()).collect());
        let is_input = |measure: &&MeasureValue| !measure.is_derived && needed.contains(&measure.name);
        let inputs: Vec<_> = solution.measure_values().iter().filter(is_input).collect();
        let asked = *next.rtol.get_or_insert(DEFAULT_RTOL);

        let mut is_new = self.rtol.is_none() && !inputs.is_empty();
        for input in inputs.iter().filter(|input| input.is_nearer_one_than_zero()) {
            let was_idle =
                next.complemented.insert(input.name.clone()) | next.ignored.remove(&complement_name(&input.name));
            is_new |= was_idle && (input.offset.is_none() || input.relative_error() > asked);
        }
        if is_new {
            return Some(next);
        }

        let is_exact =
            solution.method() == Method::Gth && solution.truncation().is_none() && !chain.queries().is_about_time();
        let finest = if solution.truncation().is_none() { FINEST } else { FINEST_UNBOUNDED };
        let reached = inputs.iter().map(|input| input.relative_error()).fold(0.0, f64::max);
        // A method that fell short of what was asked will do no better when it is asked for more.
        if is_exact || reached > asked || reached <= MARGIN * finest || asked <= finest {
            return None;
        }
        let excess = doubtful.iter().map(|measure| measure.excess(rtol.unwrap_or(DEFAULT_RTOL))).fold(1.0, f64::max);
        let finer = (reached / (MARGIN * excess)).max(finest);
        // What lies beyond a cut is held only to the 1-norm, and it enters every measure's error.
        let tolerance = if solution.truncation().is_none() { self.tolerance } else { self.tolerance.min(finer) };
        Some(Self { rtol: Some(finer), tolerance, ..next })
    }

    /// The wanted derived measures that are not resolved to `rtol`, and a condition that is not decided.
    pub(crate) fn doubtful<'a>(&self, solution: &'a Solution, rtol: Option<f64>) -> Vec<&'a MeasureValue> {
        let is_doubtful = |measure: &&MeasureValue| match rtol {
            _ if !measure.is_derived || self.ignored.contains(&measure.name) => false,
            _ if is_condition(&measure.name) => measure.error > 0.0,
            Some(rtol) => measure.excess(rtol) > 1.0,
            None => false,
        };
        solution.measure_values().iter().filter(is_doubtful).collect()
    }
}
