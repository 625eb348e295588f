//! Iterative refinement: exact residuals outside, and corrections in the cheapest precision that works inside.

use mchain_core::{Error, Progress, Watch};

use super::convergence::{Convergence, Patience, Status};
use super::krylov::{Corrector, Krylov, Weights};
use super::precond::{Kind, Setting};
use crate::bound::balance::{Iterate, balance};
use crate::bound::certificate::FlowSum;
use crate::operator::states::{greatest, tabulate, total};
use crate::tuning::{
    LEAST_STATES_FOR_SINGLE, MOST_REBUILDS, RANGE_OF_SINGLE, REDUCTION_IN_DOUBLE, REDUCTION_IN_SINGLE, knob,
};

/// Why a solve ended short of its target.
#[derive(Debug)]
pub(crate) enum Stop {
    /// Another preconditioner may do better.
    TooSlow,
    OutOfIterations,
    Failed(Error),
}

impl Stop {
    /// Whether another method may still be tried.
    pub(crate) fn spares_others(&self, watch: &Watch) -> bool {
        matches!(self, Self::TooSlow | Self::Failed(Error::TooLarge(_) | Error::NotConverged(_)))
            && !watch.is_out_of_time()
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// One linear solve.
pub(super) struct Task<'a> {
    /// What it is for, as progress shows it.
    pub(super) stage: &'static str,
    /// The scale g of each state's residual. Empty if all are 1.
    pub(super) weights: &'a [f64],
    /// `None` to solve Ax = 0. With a pin, g flows into every state and all of it out at the pin.
    pub(super) sink: Option<usize>,
    /// The greatest |rᵢ|/gᵢ that will do for a vector.
    pub(super) target: &'a (dyn Fn(&[f64]) -> f64 + Sync),
    /// The error of the distribution that the target stands for, where there is one.
    pub(super) error: Option<f64>,
    pub(super) patience: Patience,
    /// The digits that later solves will need, which count when the rate is judged.
    pub(super) digits_ahead: f64,
}

/// The iterations that have been done, and may be.
#[derive(Clone, Copy)]
pub(super) struct Count {
    pub(super) done: usize,
    pub(super) limit: usize,
}

/// A preconditioner of one kind, built when it is first needed, and again when it no longer suits.
pub(super) struct Refiner<'a> {
    pub(super) kind: Kind,
    setting: Setting<'a>,
    corrector: Option<Box<dyn Corrector>>,
    is_single: bool,
    /// The ratio of the weights that the grids were built for.
    built_range: f64,
    rebuilds: usize,
    /// The latest estimate of the distribution's error.
    pub(super) error: Option<f64>,
}

impl<'a> Refiner<'a> {
    pub(super) fn new(kind: Kind, setting: Setting<'a>) -> Self {
        let is_single = setting.chain.states() >= LEAST_STATES_FOR_SINGLE && knob("DOUBLE", 0.0) == 0.0;
        Self { kind, setting, corrector: None, is_single, built_range: 1.0, rebuilds: 0, error: None }
    }

    pub(super) fn first_guess(&mut self) -> Result<Vec<f64>, Stop> {
        let Setting { chain, pin, .. } = self.setting;
        Ok(self.corrector(&[])?.first_guess(chain.generator(), pin))
    }

    fn corrector(&mut self, flux: &[f64]) -> Result<&mut dyn Corrector, Stop> {
        let corrector = match self.corrector.take() {
            Some(corrector) => corrector,
            None => self.build(flux)?,
        };
        Ok(self.corrector.insert(corrector).as_mut())
    }

    fn build(&mut self, flux: &[f64]) -> Result<Box<dyn Corrector>, Stop> {
        mchain_core::memory::release_freed();
        log::debug!("building {}, in {} precision", self.kind, if self.is_single { "single" } else { "double" });
        let flux = Some(flux).filter(|flux| !flux.is_empty());
        Ok(match self.is_single {
            true => Box::new(Krylov::new(self.kind.build::<f32>(self.setting, flux)?)),
            false => Box::new(Krylov::new(self.kind.build::<f64>(self.setting, flux)?)),
        })
    }

    /// Corrects `vector` until it meets the target. Returns its residual, and that residual's greatest weighted entry.
    pub(super) fn refine(
        &mut self,
        vector: &mut Iterate,
        task: &Task,
        count: &mut Count,
    ) -> Result<(Vec<FlowSum>, f64), Stop> {
        let outcome = self.run(vector, task, count);
        self.corrector.iter_mut().for_each(|corrector| corrector.end());
        outcome
    }

    fn run(&mut self, vector: &mut Iterate, task: &Task, count: &mut Count) -> Result<(Vec<FlowSum>, f64), Stop> {
        let (generator, values) = (self.setting.chain.generator(), task.weights);
        let states = generator.states();
        let weights = match values {
            [] => Weights { values, least: 1.0, greatest: 1.0 },
            _ => Weights {
                values,
                least: -greatest(states, |state| -values[state]),
                greatest: greatest(states, |state| values[state]),
            },
        };
        let drained = task.sink.map_or(0.0, |_| total(states, |state| values[state]));
        let source =
            |state: usize| task.sink.map_or(0.0, |pin| values[state] - if state == pin { drained } else { 0.0 });

        let window = if self.kind.is_multilevel() { 15 } else { 40 + states.isqrt() / 2 };
        let mut convergence = Convergence::new(task.patience, window);
        let (mut gained, mut least_excess, mut failures) = (0.0, f64::INFINITY, 0);
        let mut promised = f64::INFINITY;
        loop {
            let residual = balance(generator, &vector.high, &vector.low, source);
            let size = greatest(states, |state| residual[state].value().abs() / weights.of(state));
            let excess = size / (task.target)(&vector.high);
            log::debug!(
                "{}: {} iterations, residual {excess:.1e} times its target",
                task.stage,
                convergence.iterations()
            );
            if excess <= 1.0 {
                return Ok((residual, size));
            }
            self.error = task.error.map(|error| error * excess).or(self.error);
            if count.done >= count.limit {
                return Err(Stop::OutOfIterations);
            }
            failures = if excess < 0.5 * least_excess { 0 } else { failures + 1 };
            // Rounding shows as a true residual far above the one that the recurrence promised.
            let is_adrift = size > 30.0 * promised;
            if !excess.is_finite() || failures > 2 || (failures > 0 && is_adrift) {
                self.strengthen(vector, task)?;
                (failures, least_excess) = (0, f64::INFINITY);
            }
            least_excess = least_excess.min(excess);
            self.suit(&weights);

            let reachable = if self.is_single { knob("RED", REDUCTION_IN_SINGLE) } else { REDUCTION_IN_DOUBLE };
            let (reduction, needed) =
                ((0.5 / excess).clamp(reachable, 0.3), gained + excess.log10() + task.digits_ahead);
            let watch = self.setting.watch;
            let corrector = self.corrector(values)?;
            let first = corrector.start(residual, &weights, size);
            convergence.restart();
            let (mut last, mut status) = (first, Status::Converging);
            while status == Status::Converging && last.greatest > reduction * first.greatest && count.done < count.limit
            {
                let left = excess * last.greatest / first.greatest;
                let fraction = (1.0
                    - left.ln() / (left.ln() + gained * std::f64::consts::LN_10 + (excess / left).ln()))
                .clamp(0.0, 1.0);
                watch.report(
                    Progress::new(task.stage, count.done, Some(fraction), task.error.map(|error| error * left))
                        .towards(task.error),
                )?;
                count.done += 1;
                let norms = corrector.iterate();
                last = norms.unwrap_or(last);
                status = convergence.record(gained + (first.euclidean / last.euclidean).log10(), needed);
                log::trace!(
                    "{} {:.2e} {:.2e}",
                    count.done,
                    last.euclidean / first.euclidean,
                    last.greatest / first.greatest
                );
                if norms.is_none() && status == Status::Converging {
                    status = Status::Stagnant;
                }
            }
            promised = size * last.greatest / first.greatest;
            // A breakdown in the first iteration often means that half a step solved the system.
            if last.euclidean <= first.euclidean {
                vector.correct(|x| corrector.add_correction(generator, x));
                gained += (first.euclidean / last.euclidean).log10().min(16.0);
            }
            corrector.end();
            if status == Status::Slow {
                log::debug!("{}: {} is too slow after {} iterations", task.stage, self.kind, convergence.iterations());
                return Err(Stop::TooSlow);
            }
        }
    }

    /// Drops a preconditioner whose precision lacks the range of the weights, or whose grids do not follow them.
    fn suit(&mut self, weights: &Weights) {
        let range = weights.greatest / weights.least;
        if self.is_single && range > RANGE_OF_SINGLE {
            (self.is_single, self.corrector) = (false, None);
        }
        if self.kind.is_multilevel() && range > knob("REBUILD", 1e8) * self.built_range {
            self.corrector = None;
        }
        if self.corrector.is_none() {
            self.built_range = range;
        }
    }

    /// The next remedy for stagnation: more digits in the corrections, then in the vector, then better grids.
    fn strengthen(&mut self, vector: &mut Iterate, task: &Task) -> Result<(), Stop> {
        if !vector.high.iter().all(|entry| entry.is_finite()) {
            return Err(Stop::TooSlow);
        }
        if self.is_single {
            (self.is_single, self.corrector) = (false, None);
        } else if vector.low.is_empty() {
            vector.widen();
        } else if self.kind.is_multilevel() && task.sink.is_none() && self.rebuilds < MOST_REBUILDS {
            (self.rebuilds, self.corrector) = (self.rebuilds + 1, None);
            let flux = |state: usize| vector.high[state].abs() * self.setting.chain.generator().exit_rates()[state];
            let floor = 1e-30 * greatest(vector.high.len(), flux);
            self.corrector(&tabulate(vector.high.len(), |state| flux(state) + floor))?;
        } else {
            log::debug!("{}: {} has stagnated", task.stage, self.kind);
            return Err(Stop::TooSlow);
        }
        Ok(())
    }
}
