//! The probability of ending in each closed class, with no subtraction.
//!
//! Probability is pushed through the transient classes in the order of flow. To pass one, its exits are led
//! back to its entrances through one extra state: in that irreducible chain, each exit's long-run flow is in
//! proportion to the probability of leaving by it.

use mchain_core::wide::{Wide, normalized};
use mchain_core::{Chain, Classes, Generator, Progress, Result};

use crate::answer::{Accuracy, Context};
use crate::direct::{self, Elimination};

/// Classes between two reports to the observer.
const REPORT_CLASSES: usize = 1 << 14;

/// The probability of each of [`Classes::closed`] from `start`, and how accurate they are.
pub(crate) fn probabilities(
    generator: &Generator,
    classes: &Classes,
    start: &[(usize, f64)],
    context: &Context,
) -> Result<(Vec<f64>, Accuracy)> {
    let mut arriving = vec![Wide::default(); generator.states()];
    start.iter().for_each(|&(state, probability)| arriving[state] += Wide::from(probability));
    let mut is_recurrent = vec![false; generator.states()];
    classes.closed().flatten().for_each(|&state| is_recurrent[state as usize] = true);
    let mut accuracy =
        Accuracy::entrywise(2.0 * f64::EPSILON + 8.0 * Wide::ROUNDING * generator.transitions() as f64, true);

    for (index, class) in classes.in_flow_order().enumerate() {
        if index % REPORT_CLASSES == 0 {
            context.watch.report(Progress::new("absorbing", 0, Some(index as f64 / classes.count() as f64), None))?;
        }
        let entering: Vec<Wide> = class.iter().map(|&state| arriving[state as usize]).collect();
        let mass: Wide = entering.iter().copied().sum();
        if is_recurrent[class[0] as usize] || mass.is_zero() {
            continue;
        }
        let (weights, error) = sojourn_weights(generator, class, &entering, context)?;
        accuracy = accuracy.and(error).and(error);
        let exits = || {
            class.iter().zip(&weights).flat_map(|(&state, &weight)| {
                let leaving = generator
                    .entries(state as usize)
                    .filter(|&(target, _)| class.binary_search(&(target as u32)).is_err());
                leaving.map(move |(target, rate)| (target, weight * Wide::from(rate)))
            })
        };
        let share = mass * exits().map(|(_, flow)| flow).sum::<Wide>().reciprocal();
        exits().for_each(|(target, flow)| arriving[target] += share * flow);
    }
    let absorbed: Vec<Wide> =
        classes.closed().map(|class| class.iter().map(|&state| arriving[state as usize]).sum()).collect();
    Ok((normalized(&absorbed), accuracy))
}

/// Weights in proportion to the mean time spent in each state of a transient class.
fn sojourn_weights(
    generator: &Generator,
    class: &[u32],
    entering: &[Wide],
    context: &Context,
) -> Result<(Vec<Wide>, Accuracy)> {
    let outside = class.len();
    if outside == 1 {
        return Ok((vec![Wide::from(1.0)], Accuracy::entrywise(0.0, true)));
    }
    if outside <= direct::DENSE_STATES {
        let mut rates = direct::dense_rates(generator, class, outside + 1);
        rates[outside * (outside + 1)..][..outside].copy_from_slice(entering);
        return Ok(direct::dense_weights(outside + 1, &mut rates));
    }
    let entrances = normalized(entering);
    let closed = Generator::from_rows_within(outside + 1, context.budget, &|place, row| match class.get(place) {
        Some(&state) => {
            let place_of = |target: usize| class.binary_search(&(target as u32)).unwrap_or(outside);
            generator.entries(state as usize).for_each(|(target, rate)| row.push(place_of(target), rate));
        }
        None => entrances.iter().enumerate().for_each(|(place, &rate)| row.push(place, rate)),
    })?;
    // The entrances are rounded, and so is the sum wherever a state has several exits. Each costs two roundings.
    let merged = |(place, &state): (usize, &u32)| generator.row(state as usize).0.len() - closed.row(place).0.len();
    let merged: usize = class.iter().enumerate().map(merged).sum();
    let closed = Chain::new(closed);
    let (weights, accuracy) = Elimination::plan(&closed, None, context)?.weights_down_to(outside, context)?;
    let proved = 2.0 * f64::EPSILON * merged as f64 <= context.tolerance / 100.0;
    let roundings = if proved { merged } else { merged.isqrt() };
    Ok((weights, accuracy.and(Accuracy::entrywise(2.0 * f64::EPSILON * (1 + roundings) as f64, proved))))
}
