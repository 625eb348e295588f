//! Choosing the state of each closed class that is held fixed. The error bound grows with the time to reach it.

use mchain::Model;
use mchain_core::walk;
use mchain_models::RowModel;
use mchain_solve::driver::{Scale, Source, Stop, solve_for_supersolution};

use crate::classes::Classes;
use crate::corrector::{Limits, PetscCorrector};
use crate::equations::PinnedEquations;
use crate::goal::Goal;

/// The jumps over which a second pin is chosen. Much longer times are beyond proof in doubles.
const HORIZON: f64 = 1e12;

/// For each class here, the state that a simulated walk visits most. The owner of its first state does the walking.
pub fn by_walking(classes: &Classes, model: &dyn Model) -> Vec<usize> {
    let (sizes, first_owned) = (classes.sums(|_| 1.0), classes.slab.owned.start);
    as_states(classes.greatest(|offset| match classes.of(offset) {
        Some(class) if classes.firsts[class] as usize == first_owned + offset => {
            walk::visits_in_model(model, first_owned + offset, sizes[class] as usize).most_visited as f64
        }
        _ => 0.0,
    }))
}

/// The state of greatest flux long after a start anywhere, which sees past a metastable set that held the walk.
///
/// It solves x(σI − Q) = 1 for a tiny σ. That needs no pin, so a poor one cannot make it overflow.
pub fn by_solving(classes: &Classes, model: &RowModel, goal: Goal, limits: &Limits) -> Result<Vec<usize>, Stop> {
    let fastest = classes.slab.fastest_rate();
    let equations = PinnedEquations::leaky(classes, fastest / HORIZON, model, goal);
    let source = Source { inflows: &vec![Scale::near(fastest.sqrt()); classes.slab.owned.len()], sink: None };
    let corrector = &mut PetscCorrector::new(&equations, limits);
    let (x, _) = solve_for_supersolution(&equations, corrector, source, limits.iterations)?;
    let flux = |offset: usize| x[offset] * equations.diagonal(offset);
    let greatest = classes.greatest(flux);
    Ok(as_states(classes.greatest(|offset| match classes.of(offset) {
        Some(class) if flux(offset) == greatest[class] => (classes.slab.owned.start + offset) as f64,
        Some(class) => classes.firsts[class].into(),
        None => 0.0,
    })))
}

fn as_states(values: Vec<f64>) -> Vec<usize> {
    values.into_iter().map(|state| state as usize).collect()
}
