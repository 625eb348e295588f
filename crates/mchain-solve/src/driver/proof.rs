//! From a vector that is nearly right to a proved answer: the supersolution, the refinement and the tail.

use mchain_core::Error;

use super::corrector::Corrector;
use super::equations::{Equations, Proved, Source, flux_weights};
use super::linear::{converge, solve_for_supersolution};
use super::task::{Stage, Standing, Stop, Tally, Task};
use crate::bound::goal::Goal;
use crate::bound::iterate::Iterate;
use crate::bound::residual::Residual;
use crate::bound::scale::Scale;
use crate::bound::supersolution::{Supersolution, greatest_share};
use crate::operator::MOST_KEPT_STATES;
use crate::operator::states::{greatest, rough_totals};

/// The share of the tolerance that a refinement aims at.
const AIM: f64 = 0.9;
/// The greatest share of the weights that a refinement aims at. Where the pin is left rarely the 1-norm would allow any
/// residual, but one that is not well under the flux proves nothing of the other states.
const MOST_RESIDUAL_SHARE: f64 = 1e-4;
/// Up to this factor, a smaller residual is a cheaper way to a small measure than new weights are.
const MOST_REFINEMENT: f64 = 1e6;
/// What each round on the tail multiplies the floor by: a round's passes cost as much as ten iterations.
const TAIL_STEP: f64 = 1e-8;
/// A round on the tail may miss its target by this factor, since the vector will be refined again.
const TAIL_SLACK: f64 = 30.0;
/// The floor's flow may be this many times a measure's, since most of it drains without meeting that measure's states.
const TAIL_ALLOWANCE: f64 = 100.0;
/// Each proof of the tail puts the floor this much lower than the measures seem to need.
const FLOOR_MARGINS: [f64; 3] = [1.0, 1e-8, 1e-8 * 1e-8];
/// Under this floor the residual would be lost in underflow.
pub(crate) const LEAST_FLOOR: f64 = 1e30 * f64::MIN_POSITIVE;
/// A solve is repeated if the flux that its target was set by turns out this many times too high.
pub(crate) const MOST_OVERWEIGHT: f64 = 1e3;

/// A solve in progress. It can be handed from one corrector to the next.
pub struct Driver<'a, E: Equations> {
    /// What is solved.
    pub equations: E,
    /// The solution so far, in any scale.
    pub x: Iterate,
    /// Its iterations, without those for supersolutions.
    pub tally: Tally,
    /// The best answer so far whose 1-norm error is within the tolerance.
    pub best: Option<Proved<E::Answer>>,
    goal: Goal<'a>,
    supersolution: Option<Supersolution>,
    /// The greatest |rᵢ|/gᵢ that the latest refinement began by asking for.
    first_target: f64,
}

impl<'a, E: Equations> Driver<'a, E> {
    /// Starts from `x`, with a `limit` on its iterations.
    pub fn new(equations: E, goal: Goal<'a>, x: Iterate, limit: usize) -> Self {
        Self { equations, x, tally: Tally::new(limit), best: None, goal, supersolution: None, first_target: 0.0 }
    }

    /// Whether the initial solve is over, so that another corrector should [`Driver::resume`].
    pub fn has_proof(&self) -> bool {
        self.best.is_some() || self.supersolution.is_some()
    }

    /// Drops the vector, and the supersolution that was shaped by it.
    pub fn restart(&mut self, x: Iterate) {
        self.x = x;
        self.supersolution = None;
    }

    /// Corrects the solution until it meets the target. Returns its residual, which a task with slack may end without.
    pub fn converge(&mut self, corrector: &mut dyn Corrector, task: &Task) -> Result<Option<Residual>, Stop> {
        converge(&self.equations, corrector, task, &mut self.x, &mut self.tally)
    }

    /// Proves the 1-norm error after the initial solve, which left this `residual`, with these residual `weights`.
    pub fn prove(
        &mut self,
        corrector: &mut dyn Corrector,
        weights: Vec<Scale>,
        residual: Residual,
    ) -> Result<(), Stop> {
        let pin = self.equations.pin(&self.x.high);
        let share = greatest_share(residual.entries(), &weights, pin, self.equations.sums());
        self.equations.recycle(residual);
        self.find_supersolution(corrector, weights, pin)?;
        self.refine(corrector, Some(share))
    }

    /// Goes on to the goal from where another corrector stopped.
    pub fn resume(&mut self, corrector: &mut dyn Corrector) -> Result<(), Stop> {
        if self.best.is_none() {
            self.refine(corrector, None)?;
        }
        self.resolve_tail(corrector)
    }

    fn find_supersolution(
        &mut self,
        corrector: &mut dyn Corrector,
        weights: Vec<Scale>,
        pin: Option<usize>,
    ) -> Result<(), Stop> {
        let source = Source { inflows: &weights, sink: pin };
        let (w, residual) = solve_for_supersolution(&self.equations, corrector, source, self.tally.limit)?;
        let checked = Supersolution::check(pin, w, residual.entries(), weights, self.equations.sums());
        self.supersolution = Some(checked.ok_or(Stop::Stalled)?);
        Ok(())
    }

    /// Refines until the goal is met, or until the 1-norm is and the rest is too far off for these weights.
    ///
    /// `known_share` is the vector's [`greatest_share`] of the weights.
    fn refine(&mut self, corrector: &mut dyn Corrector, mut known_share: Option<f64>) -> Result<(), Stop> {
        let Self { equations, x, tally, best, goal, .. } = self;
        let supersolution = self.supersolution.as_ref().ok_or(Stop::Stalled)?;
        let sums = equations.sums();
        let is_small = sums.sum(x.high.len() as f64) <= MOST_KEPT_STATES as f64;
        let amplification = supersolution.amplification(&x.high, sums);
        let mut target = (AIM * goal.strictest().min(0.1) / amplification).min(MOST_RESIDUAL_SHARE);
        let mut last_excess = f64::INFINITY;
        self.first_target = target;
        loop {
            let mut stop = None;
            let share = if let Some(share) = known_share.take().filter(|&share| share <= target) {
                share
            } else {
                let fixed_target = |_: Standing| target;
                let task = Task {
                    error: Some(target * amplification / AIM),
                    ..Task::new(Stage::Refinement, &supersolution.weights, &fixed_target)
                };
                let residual = match converge(equations, corrector, &task, x, tally) {
                    Ok(residual) => residual,
                    Err(end) if best.is_some() || matches!(end, Stop::Failed(Error::Cancelled(_))) => return Err(end),
                    // The vector may be within the tolerance all the same.
                    Err(end) => {
                        stop = Some(end);
                        None
                    }
                };
                supersolution.share_of(residual.unwrap_or_else(|| equations.residual(x, None)), sums)
            };
            let errors = supersolution.entry_errors(&x.high, share);
            let Some(proved) = errors.and_then(|errors| equations.answer(&x.high, errors)) else {
                return Err(stop.unwrap_or(Stop::Stalled));
            };
            let Proved { l1, excess, .. } = proved;
            tally.error = Some(l1);
            log::debug!("proved a 1-norm error of {l1:.1e}, and the worst error is {excess:.1e} times what is asked");
            let end = match stop {
                _ if excess <= 1.0 => Some(Ok(())),
                Some(stop) => Some(Err(stop)),
                None if l1 <= goal.l1 && excess > MOST_REFINEMENT => Some(Ok(())),
                None if excess > 0.8 * last_excess || share == 0.0 => Some(Err(Stop::Stalled)),
                None => None,
            };
            // A large chain has no room for an answer that is about to be bettered.
            let has_room = end.is_some() || is_small;
            if has_room && l1 <= goal.l1 && best.as_ref().is_none_or(|best| excess <= best.excess) {
                *best = Some(proved);
            }
            if let Some(end) = end {
                return end;
            }
            target = share / (1.5 * excess.min(MOST_REFINEMENT));
            last_excess = excess;
        }
    }

    /// Whether the best answer has the 1-norm, and misses a relative error.
    pub fn lacks_tail(&self) -> bool {
        self.best.as_ref().is_some_and(|best| best.excess > 1.0)
    }

    /// Makes proofs with ever lower floors, until the best answer meets the goal.
    pub fn resolve_tail(&mut self, corrector: &mut dyn Corrector) -> Result<(), Stop> {
        for margin in FLOOR_MARGINS {
            if !self.lacks_tail() {
                return Ok(());
            }
            self.supersolution = None;
            let floor = self.lower_floor(corrector, margin)?;
            let weights = flux_weights(self.equations.exit_rates(), &self.x.high, floor);
            self.find_supersolution(corrector, weights, self.equations.pin(&self.x.high))?;
            self.refine(corrector, None)?;
        }
        if self.lacks_tail() { Err(Stop::Stalled) } else { Ok(()) }
    }

    /// Brings the tail into view, a few decades at a time, and returns the floor that the goal calls for.
    ///
    /// Each round divides the residual by the flux, down to a lower floor. A round takes only so many decades off a tail
    /// that is too heavy, so they go on until the flux stays put.
    fn lower_floor(&mut self, corrector: &mut dyn Corrector, margin: f64) -> Result<f64, Stop> {
        let Self { equations, x, tally, best, goal, .. } = self;
        let best = &best.as_ref().ok_or(Stop::Stalled)?.answer;
        let (sums, exit_rates) = (equations.sums(), equations.exit_rates());
        let (own, states) = (exit_rates.len(), sums.sum(exit_rates.len() as f64));
        // A round must lower the noise as far as it lowers the floor, however loose the tolerance is.
        let target = self.first_target.min(TAIL_STEP / TAIL_SLACK);
        let allowance = goal.relative.unwrap_or(1.0) / goal.strictest() * TAIL_ALLOWANCE;
        let [flux] = rough_totals(own, |state| [x.high[state].abs() * exit_rates[state]]);
        let mut floor = sums.sum(flux) / states;
        let mut is_settled = false;
        loop {
            // The floor's flow, over all states, must add less to any measure than its error may be.
            let needed = equations.rarest_flux(&x.high, best).ok_or(Stop::Stalled)? / states * allowance;
            let least_flux = -sums.greatest(greatest(own, |state| -x.high[state] * exit_rates[state]));
            let wanted = (margin * needed.max(least_flux)).max(LEAST_FLOOR);
            if is_settled && floor <= 10.0 * wanted {
                return Ok(floor.min(wanted));
            }
            floor = wanted.max(floor * TAIL_STEP).min(floor);
            let weights = &flux_weights(exit_rates, &x.high, floor)[..];
            let fixed_target = |_: Standing| target;
            let task = Task { slack: Some(TAIL_SLACK), ..Task::new(Stage::Tail, weights, &fixed_target) };
            converge(equations, corrector, &task, x, tally)?;
            let x = &x.high[..];
            let overweight = move |state: usize| weights[state].get() / (x[state].abs() * exit_rates[state] + floor);
            is_settled = sums.greatest(greatest(own, overweight)) <= MOST_OVERWEIGHT;
        }
    }
}
