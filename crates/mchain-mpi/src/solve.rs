//! πQ = 0 with proved bounds, by the steps and the certificate of the solver on threads.
//!
//! 1. *Approach.* Solve the pinned equations until the flux is in view.
//! 2. *Prove.* Find a supersolution for an envelope: the flux, plus a floor.
//! 3. *Polish.* Refine, with the residual weighed by the envelope, until the proved error is small enough.
//! 4. *Resolve the tail.* While a measure is too small for that proof, lower the floor, and repeat 2 and 3.

use mchain::{Cause, Error, Result, Rewards, Setting, Warning, WarningKind};
use mchain_core::{MeasureValue, NEGLIGIBLE, Names, complement_name, message, text};
use mchain_models::RowModel;
use mchain_solve::certificate::Certificate;
use mchain_solve::{cancellation_warning, unresolved_entry, unresolved_measures};

use crate::classes::Classes;
use crate::distribution::{Distribution, complemented};
use crate::equations::{Equations, Iterate};
use crate::pins;
use crate::refine::{Limits, Refiner, Stop};

/// A state counts as resolved once its residual is this share of its flux.
const RESOLVED: f64 = 1e-2;
/// The residual, over the envelope, that each step into the tail goes down to.
const TAIL_STEP: f64 = 1e-8;
/// A measure that misses its goal by a greater factor needs a lower floor, and not just a smaller residual.
const POLISHABLE: f64 = 1e4;
/// Each try at the tail puts the floor this much lower than the measures seem to need.
const FLOOR_MARGINS: [f64; 3] = [1.0, 1e-8, 1e-16];
/// The least relative error that the inputs of a derived measure are refined to, where it cancels.
const FINEST_INPUTS: f64 = 1e-12;

const OTHER_SOLVERS: &str = "try another -pc_type, or `mchain solve` if the chain fits on one machine";

/// The accuracy that is asked for.
#[derive(Clone, Copy)]
pub struct Goal {
    pub l1: f64,
    /// The relative error of each measure.
    pub relative: Option<f64>,
    /// Whether `relative` is for each probability too.
    pub entrywise: bool,
    /// Whether missing `relative` is a failure, and not just worth a warning.
    pub is_required: bool,
}

/// A distribution whose 1-norm error is within the tolerance.
pub struct Solution {
    pub distribution: Distribution,
    pub measures: Vec<MeasureValue>,
    /// The greatest relative error of a probability, and its state.
    pub worst_entry: (f64, usize),
    pub warnings: Vec<Warning>,
    pub method: String,
    pub iterations: usize,
}

impl Goal {
    /// A derived measure need not be resolved: a balance may be 0.
    fn excess_of(self, measure: &MeasureValue) -> f64 {
        self.relative.filter(|_| !measure.is_derived).map_or(0.0, |relative| measure.excess(relative))
    }

    fn excess_of_entries(self, solution: &Solution) -> f64 {
        self.relative.filter(|_| self.entrywise).map_or(0.0, |relative| solution.worst_entry.0 / relative)
    }

    /// The greatest factor by which `solution` misses a relative error, as far as refining can help.
    fn excess(self, solution: &Solution, model: &RowModel) -> f64 {
        let of_measures = solution.measures.iter().map(|measure| self.excess_of(measure));
        let of_derived = self.unresolved_derived(solution).map(|(_, excess)| excess).fold(0.0, f64::max);
        let of_inputs = self.inputs(solution, model).map(|input| input.relative_error() / FINEST_INPUTS);
        of_measures.fold(self.excess_of_entries(solution), f64::max).max(of_derived.min(of_inputs.fold(0.0, f64::max)))
    }

    /// The derived measures that are not resolved against their own values, and by what factor.
    fn unresolved_derived(self, solution: &Solution) -> impl Iterator<Item = (&String, f64)> {
        let derived = solution.measures.iter().filter(|measure| measure.is_derived);
        derived
            .filter_map(move |measure| Some((&measure.name, measure.excess(self.relative?))))
            .filter(|pair| pair.1 > 1.0)
    }

    /// The measures of rewards that those are computed from.
    fn inputs<'a>(self, solution: &'a Solution, model: &RowModel) -> impl Iterator<Item = &'a MeasureValue> + use<'a> {
        let unresolved = self.unresolved_derived(solution).map(|(name, _)| name.clone()).collect();
        let needed = model.derived.as_ref().map(|derived| derived.needs(&unresolved)).unwrap_or_default();
        solution.measures.iter().filter(move |measure| !measure.is_derived && needed.contains(&measure.name))
    }
}

/// Fails on every rank or on none.
pub fn stationary(classes: &Classes, model: &RowModel, goal: Goal, limits: &Limits) -> Result<Solution> {
    if classes.count > 1 && model.initial.is_empty() {
        return Err(no_start(classes, model));
    }
    let attempt = |pins: &[usize]| {
        let equations = Equations::pinned(classes, pins, &model.initial);
        let (refiner, x) = (Refiner::new(&equations, equations.flux, limits), equations.pins_alone());
        let mut iteration = Iteration { equations: &equations, model, goal, refiner, x, best: None, l1: None };
        let stop = iteration.run().err();
        (matches!(stop, Some(Stop::Stagnated)) && iteration.l1.is_none(), iteration.conclude(stop))
    };
    let first = pins::by_walking(classes, &*model.rows);
    let (is_pin_suspect, outcome) = attempt(&first);
    match is_pin_suspect.then(|| pins::by_solving(classes, limits)) {
        Some(Ok(second)) if classes.slab.world.first(second != first).is_some() => attempt(&second).1,
        Some(Err(Stop::OutOfTime(error))) => Err(error),
        _ => outcome,
    }
}

/// A solve with one choice of pins.
struct Iteration<'a> {
    equations: &'a Equations<'a>,
    model: &'a RowModel,
    goal: Goal,
    refiner: Refiner<'a>,
    x: Iterate,
    best: Option<Solution>,
    /// The latest bound on the 1-norm error.
    l1: Option<f64>,
}

impl Iteration<'_> {
    fn run(&mut self) -> Result<(), Stop> {
        let (slab, target) = (self.equations.classes.slab, (1e-2 * self.goal.l1).clamp(1e-10, 1e-6));
        self.refiner.refine("iterating", &mut self.x, &mut |_, residual| residual / target)?;
        let flux = slab.world.sum((0..slab.owned.len()).map(|offset| self.flux(offset)).sum());
        let mean_flux = flux.max(self.equations.flux) / slab.states as f64;
        self.prove_and_polish(mean_flux)?;
        for margin in FLOOR_MARGINS {
            if self.best.as_ref().is_some_and(|best| self.goal.excess(best, self.model) > 1.0) {
                let floor = self.resolve_tail(margin * mean_flux)?;
                self.prove_and_polish(floor)?;
            }
        }
        Ok(())
    }

    fn flux(&self, offset: usize) -> f64 {
        self.x.high[offset].abs() * self.equations.diagonal(offset)
    }

    /// Refines until the goal is met, or until the 1-norm is and the rest is too far off for this `floor`.
    fn prove_and_polish(&mut self, floor: f64) -> Result<(), Stop> {
        let Self { equations, model, goal, refiner, x, best, l1 } = self;
        let (slab, strictest) = (equations.classes.slab, goal.relative.map_or(goal.l1, |rtol| rtol.min(goal.l1)));
        refiner.envelop(&x.high, floor);
        let (w, margin) = refiner.supersolution()?;
        refiner.refine("iterating", x, &mut |x, residual| {
            // Every pin is exact and has w = 0, so one certificate serves all classes.
            let proved = Certificate::new(residual / margin, 1.0, 0.0).and_then(|certificate| {
                Distribution::of(equations, x, |offset| certificate.entry_error(x[offset], w[offset]))
            });
            let Some(distribution) = proved else { return f64::INFINITY };
            let of_l1 = *l1.insert(distribution.l1) / strictest;
            if distribution.l1 > goal.l1 {
                return of_l1;
            }
            let ((measures, warnings), worst_entry) =
                (distribution.measures(slab, model), distribution.worst_entry(slab));
            let solution =
                Solution { distribution, measures, worst_entry, warnings, method: String::new(), iterations: 0 };
            let excess = goal.excess(&solution, model);
            if best.as_ref().is_none_or(|best| excess <= goal.excess(best, model)) {
                *best = Some(solution);
            }
            if excess <= POLISHABLE { excess } else { of_l1 }
        })
    }

    /// Brings the tail into view, a few decades at a time, and returns the floor that the goal calls for.
    ///
    /// That is `full_floor` times the least probability that matters, which shows only as the tail does.
    fn resolve_tail(&mut self, full_floor: f64) -> Result<f64, Stop> {
        let (world, mut floor) = (self.equations.classes.slab.world, f64::INFINITY);
        loop {
            let residual = self.equations.residual(&self.x, None).into_iter().enumerate();
            let levels = residual.map(|(offset, sum)| (offset, sum.value().abs() / RESOLVED));
            let unresolved = levels.filter(|&(offset, level)| self.equations.free[offset] && level > self.flux(offset));
            floor = world.greatest(unresolved.fold(0.0, |most, (_, level)| level.max(most))).min(RESOLVED * floor);
            let wanted = (full_floor * self.least_probability()?).max(1e10 * f64::MIN_POSITIVE);
            if floor <= wanted {
                return Ok(wanted);
            }
            self.refiner.envelop(&self.x.high, floor);
            self.refiner.refine("resolving the tail", &mut self.x, &mut |_, residual| residual / TAIL_STEP)?;
        }
    }

    /// About the least probability that has to be resolved, going by the iterate.
    fn least_probability(&self) -> Result<f64, Stop> {
        if self.goal.entrywise {
            return Ok(NEGLIGIBLE);
        }
        let rewards = complemented(self.model);
        let mut ignored: Names = rewards.measures().into_iter().map(|measure| measure.name).collect();
        if let Some(best) = &self.best {
            for measure in best.measures.iter().filter(|measure| self.goal.excess_of(measure) > 1.0) {
                ignored.remove(&measure.name);
            }
            for input in self.goal.inputs(best, self.model) {
                ignored.remove(&input.name);
                ignored.remove(&complement_name(&input.name));
            }
        }
        let estimate = Distribution::of(self.equations, &self.x.high, |_| 0.0).ok_or(Stop::Stagnated)?;
        let sums = estimate.reward_sums(self.equations.classes.slab, &rewards);
        Ok(sums.rarest(&rewards, &ignored).max(NEGLIGIBLE))
    }

    /// The best solution with a warning of what it misses, or an error that says how far the iteration got.
    fn conclude(self, stop: Option<Stop>) -> Result<Solution> {
        let Self { model, goal, refiner: Refiner { iterations, method, .. }, best, l1, .. } = self;
        let cause = match &stop {
            Some(Stop::OutOfTime(_)) => Cause::TimeLimit,
            Some(Stop::OutOfIterations) => Cause::IterationLimit,
            _ => Cause::Stalled,
        };
        let help = match &stop {
            Some(Stop::OutOfTime(_)) => message!["raise ", Setting::TimeLimit, ", or use more ranks"],
            Some(Stop::OutOfIterations) => message!["raise ", Setting::MaxIterations, ", ", OTHER_SOLVERS],
            _ if best.is_some() => message!["raise ", Setting::RelativeTolerance, ", ", OTHER_SOLVERS],
            _ if l1.is_some() => message!["raise ", Setting::Tolerance, ", ", OTHER_SOLVERS],
            _ => format!("the chain may be stiff or nearly decomposable; {OTHER_SOLVERS}").into(),
        };
        let method = method.unwrap_or_else(|| "none".into());
        let Some(mut solution) = best else {
            let how = match stop {
                Some(Stop::OutOfTime(error)) => return Err(error),
                Some(Stop::OutOfIterations) => "reached the limit of",
                _ => "stalled after",
            };
            let reached = l1.map_or("no error bound could be proved".into(), |l1| {
                format!("reached an error of at most {l1:.1e}; the tolerance is {:.1e}", goal.l1)
            });
            let message = format!("{method} {how} {} iterations, and {reached}", text::count(iterations));
            return Err(cause.error(message).with_help(help));
        };
        let fault = goal.relative.and_then(|rtol| match solution.worst_entry {
            (error, state) if goal.excess_of_entries(&solution) > 1.0 => {
                Some(unresolved_entry(&model.rows.describe_state(state), error, rtol))
            }
            _ => unresolved_measures(solution.measures.iter().filter(|measure| goal.excess_of(measure) > 1.0), rtol),
        });
        solution.warnings.extend(goal.relative.and_then(|rtol| cancellation_warning(solution.measures.iter(), rtol)));
        match fault {
            Some(fault) if goal.is_required => return Err(cause.error(fault).with_help(help)),
            fault => solution
                .warnings
                .extend(fault.map(|fault| WarningKind::Unresolved.warning(message![fault, "; ", help]))),
        }
        Ok(Solution { method, iterations, ..solution })
    }
}

fn no_start(classes: &Classes, model: &RowModel) -> Error {
    let slab = classes.slab;
    let firsts = classes.firsts.iter().map(|&first| first as usize).filter(|first| slab.owned.contains(first));
    let firsts: Vec<_> = slab.world.first_few(firsts).map(|state| model.rows.describe_state(state)).collect();
    Error::input(format!(
        "the chain has {} closed classes, so the long run depends on the start: state {} never leads to state {}",
        text::count(classes.count),
        firsts[0],
        firsts[1]
    ))
    .with_help("add transitions that join them, or pick one with `mchain solve --initial STATE`")
}
