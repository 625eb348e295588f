//! The report of `mchain solve`, reduced from the ranks and printed by rank 0.

use std::cell::RefCell;

use mchain::Result;
use mchain::internal::{MeasureValue, Model, RewardSums, RowModel, transient_warning, unresolved_warning};
use mchain_cli::flags::Results;
use mchain_cli::output::FORMAT;
use mchain_cli::report::{ErrorReport, Report, Seconds, listed_states};
use serde::{Serialize, Serializer};

use crate::petsc::options;
use crate::proof;
use crate::slab::{Slab, share};
use crate::solve::Solution;

/// The most probabilities of another rank that rank 0 holds at a time.
const PIECE: usize = 1 << 14;

pub fn print(slab: &Slab, model: &RowModel, solution: &Solution, seconds: Seconds, results: &Results) -> Result<()> {
    let (world, rows, pi) = (slab.world, model.rows.as_ref(), solution.pi.as_slice());
    let measures = measures(slab, rows, solution);
    let (residual, _) = proof::balance(slab, pi.iter().map(|&probability| (probability, 0.0)));
    let has_pi = results.json && results.out.is_none();
    let report = Report {
        format: FORMAT,
        title: model.title.as_deref(),
        states: slab.states,
        transitions: world.sum(slab.generator.transitions() as f64) as usize,
        method: solution.method.clone(),
        omega: None,
        iterations: solution.iterations,
        residual: world.sum(residual.iter().map(|entry| entry.abs()).sum()),
        error: ErrorReport::new(solution.error, true),
        truncated_at: None,
        seconds,
        measures: &measures,
        marginals: Vec::new(),
        warnings: warnings(slab, model, solution, &measures),
        names: None,
        pi: has_pi.then(|| Stream(RefCell::new(all_probabilities(slab, pi)))),
        listed: listed(slab, rows, pi),
    };
    let mut printed = Ok(());
    if world.is_leader() {
        printed = report.print(results.json);
        // A closed pipe stops the printing early, while the other ranks still wait to send.
        report.pi.into_iter().flat_map(|stream| stream.0.into_inner()).for_each(drop);
    } else if has_pi {
        pi.chunks(PIECE).for_each(|piece| world.send(0, piece));
    }
    world.agree(printed)
}

/// A list that is written as its values arrive.
struct Stream<Values>(RefCell<Values>);

impl<Values: Iterator<Item = f64>> Serialize for Stream<Values> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(&mut *self.0.borrow_mut())
    }
}

/// For rank 0: its own probabilities, then those of each other rank, received as they are needed.
fn all_probabilities(slab: &Slab, own: &[f64]) -> impl Iterator<Item = f64> {
    let (world, states) = (slab.world, slab.states);
    let others = (1..world.size()).flat_map(move |rank| {
        let count = share(states, rank, world.size()).len();
        (0..count).step_by(PIECE).flat_map(move |first| world.receive(rank, PIECE.min(count - first)))
    });
    own.iter().copied().chain(others)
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
