//! The report of `mchain solve`, reduced from the ranks and printed by rank 0.

use std::cell::RefCell;

use mchain::Result;
use mchain::internal::{MeasureValue, Model, RewardSums, RowModel, transient_warning, unresolved_warning};
use mchain_cli::flags::Results;
use mchain_cli::output::FORMAT;
use mchain_cli::report::{ErrorReport, Report, Seconds, listed_states};
use serde::{Serialize, Serializer};

use crate::petsc::options;
use crate::slab::Slab;
use crate::solve::Solution;
use crate::{gather, proof};

pub fn print(slab: &Slab, model: &RowModel, solution: &Solution, seconds: Seconds, results: &Results) -> Result<()> {
    let (world, rows, pi) = (slab.world, model.rows.as_ref(), solution.pi.as_slice());
    let measures = measures(slab, rows, solution);
    let (residual, _) = proof::balance(slab, pi.iter().map(|&probability| (probability, 0.0)));
    let has_pi = results.json && results.out.is_none();
    let warnings = warnings(slab, model, solution, &measures);
    let transitions = world.sum(slab.generator.transitions() as f64) as usize;
    let (residual, listed) = (world.sum(residual.iter().map(|entry| entry.abs()).sum()), listed(slab, rows, pi));
    let print = |pieces: Option<&mut dyn Iterator<Item = Vec<f64>>>| {
        Report {
            format: FORMAT,
            title: model.title.as_deref(),
            interpretation: None,
            states: slab.states,
            transitions,
            method: solution.method.clone(),
            omega: None,
            iterations: solution.iterations,
            residual,
            error: ErrorReport::new(solution.error, true),
            truncated_at: None,
            cuts: &[],
            seconds,
            measures: &measures,
            marginals: Vec::new(),
            warnings,
            names: None,
            pi: pieces.map(|pieces| Stream(RefCell::new(pieces.flatten()))),
            listed,
        }
        .print(results.json)
    };
    let printed = if has_pi {
        gather::on_leader(slab, pi, |pieces| print(Some(pieces)))
    } else {
        world.is_leader().then(|| print(None))
    };
    world.agree(printed.transpose()).map(drop)
}

/// A list that is written as its values arrive.
struct Stream<Values>(RefCell<Values>);

impl<Values: Iterator<Item = f64>> Serialize for Stream<Values> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(&mut *self.0.borrow_mut())
    }
}

fn measures(slab: &Slab, model: &dyn Model, solution: &Solution) -> Vec<MeasureValue> {
    let world = slab.world;
    let mut sums = RewardSums::over(model, slab.owned.clone(), &solution.pi);
    sums.sums.iter_mut().for_each(|sum| *sum = world.sum(*sum));
    sums.least.iter_mut().for_each(|least| *least = world.least(*least));
    sums.greatest.iter_mut().for_each(|greatest| *greatest = world.greatest(*greatest));
    sums.measures(model, solution.error, None)
}

fn warnings(slab: &Slab, model: &RowModel, solution: &Solution, measures: &[MeasureValue]) -> Vec<String> {
    let mut warnings = model.warnings.clone();
    warnings.extend(transient_warning(solution.transient_states, slab.states));
    // Elimination is the other command's method.
    let unresolved = unresolved_warning(measures);
    warnings.extend(unresolved.map(|warning| warning.replace("--method gth", "`mchain solve --method gth`")));
    warnings.extend(options::unused().iter().map(|name| format!("PETSc had no use for the option -{name}")));
    warnings
}

/// The states that the summary lists, chosen among those that each rank would list.
fn listed(slab: &Slab, model: &dyn Model, pi: &[f64]) -> Vec<(String, f64)> {
    let own = listed_states(slab.states, pi).into_iter();
    let mut own: Vec<_> = own.map(|offset| [(slab.owned.start + offset) as f64, pi[offset]]).collect();
    own.resize(slab.world.greatest(own.len() as f64) as usize, [f64::NAN; 2]);
    let all = slab.world.gather(own.as_flattened());
    let nominees = all.as_chunks().0.iter().filter(|[state, _]| !state.is_nan());
    let (states, probabilities): (Vec<_>, Vec<_>) = nominees.map(|&[state, value]| (state as usize, value)).unzip();
    let chosen = listed_states(slab.states, &probabilities).into_iter();
    chosen.map(|nominee| (model.describe_state(states[nominee]), probabilities[nominee])).collect()
}
