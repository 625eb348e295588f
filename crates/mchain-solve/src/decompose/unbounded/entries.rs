//! Every probability of a listing to a relative error, for a model that is solved by growing cuts.
//!
//! A cut distorts the states near its edge, however high it is. So the listed states take their probabilities from
//! higher cuts, until two of those agree on all of them.

use mchain_core::{NEGLIGIBLE, Result, sum};

use super::cuts::Cuts;
use super::{carried_over, rtol};
use crate::listing::Listing;

pub(super) fn resolve(cuts: &Cuts, mut listing: Listing) -> Result<Listing> {
    let (listed, answer) = (&listing.chain, &mut listing.answer);
    let mut tops: Vec<i64> = listing.truncation.iter().flat_map(|cut| &cut.tops).map(|&(_, top)| top).collect();
    let (mut chain, mut is_settled) = (listed.clone(), false);
    answer.entry_errors = vec![0.0; answer.pi.len()];
    while !is_settled {
        let higher = cuts.raised(&tops, |_| cuts.doubling());
        let trial = cuts.build_above(&chain, None, &[], [&tops, &higher]).and_then(|cut| {
            let start = carried_over(&answer.pi, listed, &cut.chain);
            cuts.solve(cut, higher, start.as_deref())
        });
        let trial = trial.map_err(|error| cuts.explain(error, &tops, "some probability has not settled"))?;
        is_settled = true;
        listed.for_shared_states(&trial.chain, |state, there| {
            let (probability, error) = (trial.answer.pi[there], trial.answer.entry_error(there));
            let change = (probability - answer.pi[state]).abs();
            is_settled &= change <= (rtol(cuts.context) / 4.0 * probability).max(NEGLIGIBLE / 4.0) + 2.0 * error;
            (answer.pi[state], answer.entry_errors[state]) = (probability, error + 2.0 * change);
        });
        (chain, tops) = (trial.chain, trial.tops);
    }
    let kept = sum::sum(answer.pi.iter().copied());
    for (probability, error) in answer.pi.iter_mut().zip(&mut answer.entry_errors) {
        *probability /= kept;
        *error += *probability * ((1.0 - kept).abs() + 4.0 * f64::EPSILON);
    }
    Ok(listing)
}
