//! Chains with infinitely many states: exactly where their levels repeat, and otherwise by ever higher cuts.

pub(crate) mod beyond;
pub(crate) mod cuts;
mod edge;
mod entries;
mod geometric;
mod reduction;
mod remainder;
mod repeating;
mod settle;
mod sums;

use mchain_core::unbounded::Unbounded;
use mchain_core::{Chain, Error, NEGLIGIBLE, Result, Setting, WarningKind, message};

use crate::context::{Context, Settings};
use crate::listing::{Listing, Truncation};
use crate::options::Certify;

/// A guess at the distribution, and the solution that it comes from if that is known.
#[derive(Clone, Copy, Default)]
pub(crate) struct Guess<'a> {
    pub(crate) pi: &'a [f64],
    pub(crate) cut: Option<(&'a Chain, &'a Truncation)>,
}

impl Guess<'_> {
    /// The guess for the states of `chain`. A bare vector is taken to list the first of them.
    fn spread_over(&self, chain: &Chain) -> Option<Vec<f64>> {
        let mut start = vec![0.0; if self.pi.is_empty() { 0 } else { chain.states() }];
        match self.cut {
            Some((cut, _)) => return carried_over(self.pi, cut, chain),
            None => start.iter_mut().zip(self.pi).for_each(|(entry, guess)| *entry = *guess),
        }
        start.iter().any(|&entry| entry > 0.0).then_some(start)
    }
}

/// A distribution on one cut as a guess for another, unless they are cuts of unlike models.
fn carried_over(pi: &[f64], from: &Chain, to: &Chain) -> Option<Vec<f64>> {
    if from.variable_names() != to.variable_names() || pi.len() != from.states() {
        return None;
    }
    let mut start = vec![0.0; to.states()];
    to.for_shared_states(from, |state, earlier| start[state] = pi[earlier]);
    start.iter().any(|&entry| entry > 0.0).then_some(start)
}

pub(crate) fn solve(first: &Chain, model: &dyn Unbounded, guess: Guess, context: &Context) -> Result<Listing> {
    if model.is_pruned() && context.entrywise {
        let reason =
            message![Setting::Entrywise, " asks for every state, and ", Setting::Prune, " leaves the rare ones out"];
        return Err(Error::input(reason).with_help("choose one of them"));
    }
    let wants_proof = context.settings.certify == Certify::Always;
    let certify = if wants_proof { Certify::Auto } else { context.settings.certify };
    let settings = Settings { certify, ..context.settings };
    // The mass that a listing leaves out is a relative error in each of its entries.
    let tolerance = if context.entrywise { context.goal().strictest() } else { context.tolerance };
    let context = &Context { settings, tolerance, ..context.clone() };
    let cuts = cuts::Cuts::new(first, model, context)?;
    let exact = repeating::solve(first, &cuts, guess)?;
    let unproved = match exact {
        _ if model.is_pruned() => "pruned, and nothing is proved of the states that are left out; the whole model",
        Some(_) => {
            "unbounded, and the rounding in its matrix-analytic solution is not bounded; one with a number in place of \"unbounded\""
        }
        None => {
            "unbounded, and no finite cut can prove what lies beyond it; one with a number in place of \"unbounded\""
        }
    };
    let mut listing = match exact {
        Some(listing) => listing,
        None => {
            let listing = settle::solve(&cuts, guess)?;
            if context.entrywise { entries::resolve(&cuts, listing)? } else { listing }
        }
    };
    if wants_proof {
        listing.answer.warnings.push(
            WarningKind::Unproved.warning(format!(
                "the error is an estimate, not a certified bound: the model is {unproved} gets a bound"
            )),
        );
    }
    Ok(listing)
}

/// The relative error that each measure should reach.
pub(crate) fn rtol(context: &Context) -> f64 {
    context.rtol.unwrap_or(crate::context::DEFAULT_RTOL)
}
