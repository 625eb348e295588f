//! πQ = 0 with proved bounds, by the same driver as on threads.

use mchain::{Cause, Error, Result, Setting, WarningKind};
use mchain_core::{Names, message, text};
use mchain_models::RowModel;
use mchain_solve::driver::{self, Driver, Equations, Proved, Scale, Stage, Stop, Tally, Task, flux_weights};
use mchain_solve::{cancellation_warning, unresolved_entry, unresolved_measures};

use crate::classes::Classes;
use crate::corrector::{Limits, PetscCorrector};
use crate::equations::PinnedEquations;
use crate::goal::{Goal, Solution};
use crate::pins;

const OTHER_SOLVERS: &str = "try another -pc_type, or `mchain solve` if the chain fits on one machine";

/// Fails on every rank or on none.
pub fn stationary(classes: &Classes, model: &RowModel, goal: Goal, limits: &Limits) -> Result<Solution> {
    if classes.count > 1 && model.initial.is_empty() {
        return Err(no_start(classes, model));
    }
    let attempt = |pins: &[usize]| {
        let equations = PinnedEquations::new(classes, pins, model, goal);
        let mut corrector = PetscCorrector::new(&equations, limits);
        let Goal { l1, relative, entrywise, .. } = goal;
        let goal = driver::Goal { l1, relative, entrywise, ignored: &Names::new() };
        let mut driver = Driver::new(equations.clone(), goal, equations.pins_alone(), limits.iterations);
        let stop = run(&mut driver, &mut corrector).err();
        let is_pin_suspect = matches!(stop, Some(Stop::Stalled)) && !driver.has_proof();
        (is_pin_suspect, conclude(driver, corrector.method, stop))
    };
    let first = pins::by_walking(classes, &*model.rows);
    let (is_pin_suspect, outcome) = attempt(&first);
    match is_pin_suspect.then(|| pins::by_solving(classes, model, goal, limits)) {
        Some(Ok(second)) if classes.slab.world.first(second != first).is_some() => attempt(&second).1,
        Some(Err(Stop::Failed(error))) => Err(error),
        _ => outcome,
    }
}

/// Solves until the flux is in view, and then proves, with weights whose floor is the mean flux.
fn run(driver: &mut Driver<PinnedEquations>, corrector: &mut PetscCorrector) -> Result<(), Stop> {
    let PinnedEquations { classes: &Classes { slab, .. }, flux, goal, .. } = driver.equations;
    let target = (1e-2 * goal.l1).clamp(1e-10, 1e-6);
    driver.converge(corrector, &Task::new(Stage::Initial, &vec![Scale::near(flux); slab.owned.len()], &|_| target))?;
    let floor = driver.equations.total_flux(&driver.x.high) / slab.states as f64;
    let weights = flux_weights(slab.exit_rates(), &driver.x.high, floor);
    driver.prove(corrector, weights, driver.equations.residual(&driver.x, None))?;
    driver.resolve_tail(corrector)
}

/// The best solution with a warning of what it misses, or an error that says how far the iteration got.
fn conclude(driver: Driver<PinnedEquations>, method: Option<String>, stop: Option<Stop>) -> Result<Solution> {
    let Driver {
        equations: PinnedEquations { model, goal, .. }, best, tally: Tally { iterations, error: l1, .. }, ..
    } = driver;
    let cause = match &stop {
        Some(Stop::Failed(_)) => Cause::TimeLimit,
        Some(Stop::OutOfIterations) => Cause::IterationLimit,
        _ => Cause::Stalled,
    };
    let help = match &stop {
        Some(Stop::Failed(_)) => message!["raise ", Setting::TimeLimit, ", or use more ranks"],
        Some(Stop::OutOfIterations) => message!["raise ", Setting::MaxIterations, ", ", OTHER_SOLVERS],
        _ if best.is_some() => message!["raise ", Setting::RelativeTolerance, ", ", OTHER_SOLVERS],
        _ if l1.is_some() => message!["raise ", Setting::Tolerance, ", ", OTHER_SOLVERS],
        _ => format!("the chain may be stiff or nearly decomposable; {OTHER_SOLVERS}").into(),
    };
    let method = method.unwrap_or_else(|| "none".into());
    let Some(Proved { answer: mut solution, .. }) = best else {
        let how = match stop {
            Some(Stop::Failed(error)) => return Err(error),
            Some(Stop::OutOfIterations) => "reached the limit of",
            _ => "stalled after",
        };
        let reached = l1.map_or("no error bound could be proved".into(), |l1| {
            format!("reached an error near {l1:.1e}; the tolerance is {:.1e}", goal.l1)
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
        fault => {
            solution.warnings.extend(fault.map(|fault| WarningKind::Unresolved.warning(message![fault, "; ", help])))
        }
    }
    Ok(Solution { method, iterations, ..solution })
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
