//! The probability of ending in each closed class, with no subtraction.
//!
//! Probability is pushed through the transient classes in the order of flow, each as a restarted chain.

use mchain_core::wide::{Wide, normalized};
use mchain_core::{Cause, Chain, Classes, Generator, NEGLIGIBLE, Result, Setting, message, text};

use crate::answer::Accuracy;
use crate::context::{Context, Hints, Settings};
use crate::direct::DENSE_STATES;
use crate::direct::{self, Elimination};
use crate::operator::restart::restarted;
use crate::options::{Certify, Method};
use crate::select;
use crate::select::policy::{Policy, Verdict};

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

    // Each class adds its error twice: in an exit's flow, and in the sum of them all.
    let large = classes.in_flow_order().filter(|class| class.len() > DENSE_STATES && !is_recurrent[class[0] as usize]);
    let share = context.goal().strictest() / (8 * large.count().max(1)) as f64;
    let context = &Context { tolerance: share, rtol: Some(share), entrywise: true, ..context.clone() };

    for (index, class) in classes.in_flow_order().enumerate() {
        if index % REPORT_CLASSES == 0 {
            context.monitor.report("absorbing", 0, Some(index as f64 / classes.count() as f64))?;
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
    if outside <= DENSE_STATES {
        let mut rates = direct::dense_rates(generator, class, outside + 1);
        rates[outside * (outside + 1)..][..outside].copy_from_slice(entering);
        return Ok(direct::dense_weights(outside + 1, &mut rates));
    }
    let chain = Chain::new(restarted(generator, class, &normalized(entering), context.budget)?);
    let context = Context { budget: context.budget.less(chain.generator().bytes() as f64), ..context.clone() };
    let (weights, accuracy) = solve_restarted(&chain, outside, &context).map_err(|error| {
        error.without_last_iterate().in_context(format!("leaving {} transient states", text::count(outside)))
    })?;
    Ok((weights, accuracy.and(Accuracy::entrywise(4.0 * f64::EPSILON, true))))
}

/// Weights for a restarted chain, and the relative error of those from which the `outside` is entered.
///
/// Elimination is used wherever it is cheap, whatever the method, since it alone can follow an exit of any rarity.
fn solve_restarted(chain: &Chain, outside: usize, context: &Context) -> Result<(Vec<Wide>, Accuracy)> {
    let (settings, hints) = (context.settings, Hints::default());
    let method = if matches!(settings.method, Method::Krylov | Method::Multilevel | Method::Gth) {
        settings.method
    } else {
        Method::Auto
    };
    // The answer of an iterative method is proved, so every part of it must be.
    let must_prove = settings.certify == Certify::Always || !matches!(settings.method, Method::Auto | Method::Gth);
    let settings = Settings { method, certify: if must_prove { Certify::Always } else { Certify::Auto }, ..settings };
    let context = Context { settings, ..context.clone() };
    let eliminate = |elimination: &Elimination| {
        let outcome = elimination.weights_down_to(outside, &context);
        outcome.map(|(weights, accuracy)| (accuracy.proved || !must_prove).then_some((weights, accuracy)))
    };
    if let Verdict::Eliminate(elimination) = Policy::new(chain, &hints, &context).first_choice()?
        && let Some(eliminated) = eliminate(&elimination)?
    {
        return Ok(eliminated);
    }

    let answer = select::solve(chain, &hints, &context)?;
    let exit_rate = |state: usize| {
        chain.generator().entries(state).filter(|&(target, _)| target >= outside).map(|(_, rate)| rate).sum::<f64>()
    };
    let flow: f64 = (0..outside).map(|state| answer.pi[state] * exit_rate(state)).sum();
    let relative = |state: usize| match answer.entry_error(state) {
        error if error * exit_rate(state) <= NEGLIGIBLE / outside as f64 * flow => 0.0,
        error => error / (answer.pi[state] - error).max(0.0),
    };
    let worst = (0..outside).map(relative).fold(0.0, f64::max);
    if worst <= 2.0 * context.tolerance && flow > 0.0 {
        let weights = answer.pi.iter().map(|&probability| probability.into()).collect();
        return Ok((weights, Accuracy::entrywise(worst, answer.accuracy.proved)));
    }
    let too_rare = || Cause::Unresolved.error("the exits are too rare for the error bound to resolve");
    let eliminated = if matches!(method, Method::Auto | Method::Gth) {
        eliminate(&Elimination::plan(chain, None, &context)?)?
    } else {
        None
    };
    eliminated.ok_or_else(|| {
        too_rare().with_help(message![
            Setting::Method.to("gth"),
            " with ",
            Setting::Certify.to("auto"),
            " follows exits of any rarity"
        ])
    })
}
