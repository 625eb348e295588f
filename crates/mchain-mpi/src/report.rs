//! The report of `mchain solve`, reduced from the ranks and printed by rank 0.

use std::cell::RefCell;

use mchain::{Model, Result, Warning, WarningKind};
use mchain_core::{MeasureValue, text};
use mchain_front::output::FORMAT;
use mchain_front::report::{ErrorReport, Report, Seconds, Tally, VariableSummary, listed_states};
use mchain_models::RowModel;
use mchain_solve::transient_warning;
use serde::{Serialize, Serializer};

use crate::arguments::Solve;
use crate::classes::Classes;
use crate::distribution::Distribution;
use crate::gather;
use crate::goal::Solution;
use crate::petsc::options;
use crate::slab::Slab;

pub fn print(classes: &Classes, model: &RowModel, solution: &Solution, seconds: Seconds, flags: &Solve) -> Result<()> {
    let (slab, results, distribution) = (classes.slab, &flags.results, &solution.distribution);
    let (world, rows, pi) = (slab.world, model.rows.as_ref(), distribution.pi.as_slice());
    let residual = slab.net_inflows(|offset| (pi[offset], 0.0), |_, _| true).iter().map(|sum| sum.value().abs()).sum();
    let has_pi = flags.common.json && results.out.is_none();
    let warnings = warnings(classes, model, solution);
    let transitions = world.sum(slab.generator.transitions() as f64) as usize;
    let (residual, listed) = (world.sum(residual), listed(slab, rows, distribution));
    let variables = if flags.common.json { Vec::new() } else { variables(slab, rows, distribution) };
    let relative = flags.stopping.entrywise.then_some(solution.worst_entry.0);
    let print = |pieces: Option<&mut dyn Iterator<Item = Vec<f64>>>| {
        Report {
            format: FORMAT,
            title: model.title.as_deref(),
            interpretation: None,
            states: slab.states,
            transitions,
            symmetry: None,
            method: solution.method.clone(),
            preconditioner: None,
            device: "cpu",
            omega: None,
            iterations: solution.iterations,
            residual,
            error: ErrorReport { relative, ..ErrorReport::new(distribution.l1, true) },
            truncated_at: None,
            stability: None,
            pruned: false,
            delays: &model.delays,
            cuts: &[],
            seconds,
            measures: &solution.measures,
            derivatives: &[],
            marginals: Vec::new(),
            joints: Vec::new(),
            warnings,
            names: None,
            pi: pieces.map(|pieces| Stream(RefCell::new(pieces.flatten()))),
            rtol: flags.stopping.relative_tolerance(),
            variables,
            listed,
        }
        .print(flags.common.json)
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

fn warnings(classes: &Classes, model: &RowModel, solution: &Solution) -> Vec<Warning> {
    let (slab, mut warnings) = (classes.slab, model.warnings.clone());
    let names =
        |transient| slab.world.first_few(classes.states(transient)).map(|state| model.rows.describe_state(state));
    let transient = slab.world.sum(classes.states(true).count() as f64) as usize;
    warnings.extend(transient_warning(transient, slab.states, names(true), names(false)));
    warnings.extend((classes.count > 1).then(|| {
        let count = text::count(classes.count);
        WarningKind::SeveralClasses.warning(format!(
            "the chain has {count} closed classes, so this is the long-run distribution from the given start"
        ))
    }));
    warnings.extend_from_slice(&solution.warnings);
    warnings.extend(
        options::unused()
            .iter()
            .map(|name| WarningKind::UnusedOption.warning(format!("PETSc had no use for the option -{name}"))),
    );
    warnings
}

fn variables(
    slab: &Slab,
    model: &dyn Model,
    Distribution { pi, entry_errors, l1 }: &Distribution,
) -> Vec<VariableSummary> {
    let tallies = Tally::of_each(model, slab.owned.start, pi, |offset| entry_errors[offset]);
    let summary = |(name, own): (String, Tally)| {
        Tally::merged(slab.world.gather(&own.parts()).as_chunks().0).summary(name, *l1, false)
    };
    model.variable_names().into_iter().zip(tallies).map(summary).collect()
}

/// The states that the summary lists, chosen among those that each rank would list.
fn listed(slab: &Slab, model: &dyn Model, Distribution { pi, entry_errors, .. }: &Distribution) -> Vec<MeasureValue> {
    let own = listed_states(slab.states, pi).into_iter();
    let mut own: Vec<_> =
        own.map(|offset| [(slab.owned.start + offset) as f64, pi[offset], entry_errors[offset]]).collect();
    own.resize(slab.world.greatest(own.len() as f64) as usize, [f64::NAN; 3]);
    let all = slab.world.gather(own.as_flattened());
    let nominees: Vec<[f64; 3]> = all.as_chunks().0.iter().copied().filter(|[state, _, _]| !state.is_nan()).collect();
    let probabilities: Vec<_> = nominees.iter().map(|&[_, probability, _]| probability).collect();
    let chosen = listed_states(slab.states, &probabilities).into_iter().map(|nominee| nominees[nominee]);
    chosen
        .map(|[state, value, error]| MeasureValue::not_negative(model.describe_state(state as usize), value, error))
        .collect()
}
