//! The proof: finding a supersolution, and polishing the vector until that proves enough.

use mchain_core::{Error, Result, memory};

use super::Iteration;
use crate::answer::Answer;
use crate::bound::accuracy::Accuracy;
use crate::bound::iterate::Iterate;
use crate::bound::residual::Residual;
use crate::bound::scale::Scale;
use crate::bound::supersolution::{Proved, Supersolution, greatest_share};
use crate::iterative::Stagnation;
use crate::iterative::driver::LEAST_PROOF_ITERATIONS;
use crate::iterative::envelope;
use crate::iterative::outcome::Stop;
use crate::iterative::refinement::{Count, Refiner, Task};
use crate::operator::MOST_KEPT_STATES;
use crate::operator::states::{Flux, greatest};
use crate::options::Method;

/// The share of the envelope by which Aw may miss it. A looser w is found sooner, and loosens the bound a little.
const SUPERSOLUTION_SLACK: f64 = 0.7;
/// A flux under this many times the approach's residual is not known well enough to shape the envelope.
const NOISE: f64 = 10.0;
/// The greatest share of the envelope that a polish aims at. Where the pin is left rarely the 1-norm would allow any
/// residual, but one that is not well under the flux proves nothing of the other states.
const MOST_RESIDUAL_SHARE: f64 = 1e-4;
/// Up to this factor, a smaller residual is a cheaper way to a small measure than a new envelope is.
const MOST_POLISH: f64 = 1e6;

impl Iteration<'_> {
    /// Proves the 1-norm error of the vector that the approach has left with this `residual`.
    pub(super) fn prove(
        &mut self,
        refiner: &mut Refiner,
        residual: Residual,
        stagnation: Stagnation,
    ) -> Result<(), Stop> {
        let (generator, x) = (self.chain.generator(), &self.x.high);
        let (flux, entries) = (Flux::of(generator, x), residual.entries());
        // Grids would have to be rebuilt for a wider range of weights, and drain an even floor quickly.
        let noise =
            (!refiner.kind.is_multilevel()).then(|| NOISE * greatest(x.len(), move |state| entries.bound(state)));
        let envelope;
        (envelope, self.slope) = envelope::for_one_norm(generator, x, flux, entries, noise);
        let share = greatest_share(entries, &envelope, flux.heaviest);
        refiner.recycle(residual);
        self.find_supersolution(refiner, envelope, flux.heaviest, stagnation)?;
        self.polish(refiner, Some(share), stagnation)
    }

    pub(super) fn find_supersolution(
        &mut self,
        refiner: &mut Refiner,
        envelope: Vec<Scale>,
        pin: usize,
        stagnation: Stagnation,
    ) -> Result<(), Stop> {
        let task = Task {
            stage: "proving",
            weights: &envelope,
            sink: Some(pin),
            target: &|_| SUPERSOLUTION_SLACK,
            error: None,
            stagnation,
            digits_ahead: 0.0,
        };
        let mut w = Iterate::from(memory::zeros(envelope.len()));
        let mut count = Count { done: 0, limit: self.count.limit.max(LEAST_PROOF_ITERATIONS) };
        let residual = match refiner.refine(&mut w, &task, &mut count) {
            Err(Stop::OutOfIterations) => Err(Stop::TooSlow),
            outcome => outcome,
        }?;
        self.supersolution =
            Some(Supersolution::check(pin, w.high, residual.entries(), envelope).ok_or(Stop::TooSlow)?);
        Ok(())
    }

    /// Refines until the goal is met, or until the 1-norm is and the rest is too far off for this envelope.
    ///
    /// `share` is the vector's [`greatest_share`] of the envelope, if that is known.
    pub(super) fn polish(
        &mut self,
        refiner: &mut Refiner,
        mut share: Option<f64>,
        stagnation: Stagnation,
    ) -> Result<(), Stop> {
        let (goal, supersolution) = (self.context.goal(), self.supersolution.as_ref().ok_or(Stop::TooSlow)?);
        let amplification = supersolution.amplification(&self.x.high);
        let mut target = (0.9 * goal.strictest().min(0.1) / amplification).min(MOST_RESIDUAL_SHARE);
        let mut last_excess = f64::INFINITY;
        self.epsilon = target;
        loop {
            let error = Some(target * amplification / 0.9);
            let task = Task {
                stage: "iterating",
                weights: &supersolution.envelope,
                sink: None,
                target: &|_| target,
                error,
                stagnation,
                digits_ahead: 0.0,
            };
            let (size, stop) = match share.take().filter(|&share| share <= target) {
                Some(share) => (share, None),
                None => match refiner.refine(&mut self.x, &task, &mut self.count) {
                    Ok(residual) => (supersolution.share_of(residual), None),
                    // The vector may be within the tolerance all the same.
                    Err(stop) if self.best.is_none() && !matches!(stop, Stop::Failed(Error::Cancelled(_))) => {
                        (supersolution.share_of(self.x.balance(self.chain.generator(), |_| 0.0)), Some(stop))
                    }
                    Err(stop) => return Err(stop),
                },
            };
            let Some(Proved { pi, entry_errors, l1 }) = supersolution.prove(&self.x.high, size) else {
                return Err(stop.unwrap_or(Stop::TooSlow));
            };
            refiner.error = Some(l1);
            let method = if refiner.kind.is_multilevel() { Method::Multilevel } else { Method::Krylov };
            let preconditioner = Some(refiner.kind.to_string());
            let answer = Answer { entry_errors, preconditioner, ..Answer::new(pi, method, 0, Accuracy::bound(l1)) };
            let excess = answer.excess(self.chain, goal);
            log::debug!("proved a 1-norm error of {l1:.1e}, and the worst error is {excess:.1e} times what is asked");
            let end = match stop {
                _ if excess <= 1.0 => Some(Ok(())),
                Some(stop) => Some(Err(stop)),
                None if l1 <= goal.l1 && excess > MOST_POLISH => Some(Ok(())),
                None => (excess > 0.8 * last_excess || size == 0.0).then_some(Err(Stop::TooSlow)),
            };
            // A large chain has no room for an answer that is about to be bettered.
            let is_kept = end.is_some() || self.chain.states() <= MOST_KEPT_STATES;
            if is_kept && l1 <= goal.l1 && self.best.as_ref().is_none_or(|&(_, least)| excess <= least) {
                self.best = Some((answer, excess));
            }
            if let Some(end) = end {
                return end;
            }
            (target, last_excess) = (size / (1.5 * excess.min(MOST_POLISH)), excess);
        }
    }
}
