//! Chains that are not irreducible: each closed class is solved alone, and the results are mixed.

use mchain_core::{Cause, Chain, Classes, Error, Result, Warning, WarningKind, parallel, text};
use mchain_split::{Blocks, Pin};

use crate::answer::{Accuracy, Answer};
use crate::bound::certificate::SUM_SLACK;
use crate::context::{Context, Hints, Settings};
use crate::decompose::absorption;
use crate::direct::DENSE_STATES;
use crate::listing::Listing;
use crate::options::{Certify, Method};
use crate::{direct, select};

/// Closed classes larger than this are solved one at a time, so that each has all threads and memory.
const LARGE_CLASS: usize = 5000;

/// How many classes, and how many states of each, a message lists.
const LISTED: usize = 3;

/// The long-run distribution of a finite chain.
pub(crate) fn solve(chain: &Chain, hints: &Hints, context: &Context) -> Result<Answer> {
    let what = || format!("solving a chain of {} states", text::count(chain.states()));
    context.budget.require(40.0 * chain.states() as f64, what)?;
    let classes = chain.classes();
    check_splitting(chain, context)?;
    let mut answer = if classes.is_irreducible() {
        drop(classes);
        select::solve(chain, hints, context)?
    } else {
        mix(chain, &classes, hints, context)?
    };
    answer.accuracy.proved &= context.settings.certify != Certify::Never;
    Ok(answer)
}

pub(crate) fn solve_each_class(chain: &Chain, context: &Context) -> Result<Vec<Listing>> {
    check_splitting(chain, context)?;
    let classes = chain.classes();
    let closed: Vec<_> = classes.closed().collect();
    let solution = |(class, mut answer): (&[u32], Answer)| {
        answer.accuracy.proved &= context.settings.certify != Certify::Never;
        Ok(Listing::whole(chain.restricted_to(class)?, answer))
    };
    parallel::map(closed.iter().copied().zip(solve_classes(chain, &closed, None, context)?), solution)
        .into_iter()
        .collect()
}

/// The closed class that decides what a solve costs.
pub(crate) fn largest_class(chain: &Chain) -> Result<Chain> {
    let classes = chain.classes();
    match classes.closed().max_by_key(|class| class.len()) {
        Some(class) if !classes.is_irreducible() => chain.restricted_to(class),
        _ => Ok(chain.clone()),
    }
}

/// The blocks and the pin are given in the whole chain's numbering, so they are checked against it.
fn check_splitting(chain: &Chain, context: &Context) -> Result<()> {
    if let Blocks::Size(size) = context.settings.blocks {
        mchain_core::Levels::uniform(chain.states(), size)?;
    }
    match context.settings.pin {
        Pin::State(state) if state >= chain.states() => Err(Error::input(format!("there is no state {state} to pin"))
            .with_help(format!("states run from 0 to {}", chain.states() - 1))),
        _ => Ok(()),
    }
}

/// Says how many states are transient, if any are, with some of them and of the states that the chain ends in.
///
/// Only the first few of each list are read.
pub fn transient_warning(
    transient: usize,
    states: usize,
    transient_names: impl Iterator<Item = String>,
    recurrent_names: impl Iterator<Item = String>,
) -> Option<Warning> {
    let (counts, verb) = ([transient, states].map(text::count), if transient == 1 { "is" } else { "are" });
    (transient > 0).then(|| {
        let (passing, ending) = (listed(transient_names, transient), listed(recurrent_names, states - transient));
        WarningKind::TransientStates.warning(format!(
            "{} of {} states {verb} transient, with probability exactly 0 ({passing}); the chain ends in {ending}",
            counts[0], counts[1]
        ))
    })
}

/// The first few of `total` items.
fn listed(items: impl Iterator<Item = String>, total: usize) -> String {
    items.take(LISTED).collect::<Vec<_>>().join(", ") + if total > LISTED { ", …" } else { "" }
}

fn mix(chain: &Chain, classes: &Classes, hints: &Hints, context: &Context) -> Result<Answer> {
    let count = classes.closed().len();
    let mut is_recurrent = vec![false; chain.states()];
    classes.closed().flatten().for_each(|&state| is_recurrent[state as usize] = true);
    let is_recurrent = &is_recurrent;
    let names = |recurrent: bool| {
        (0..chain.states())
            .filter(move |&state| is_recurrent[state] == recurrent)
            .map(|state| chain.describe_state(state))
    };
    let mut warnings =
        Vec::from_iter(transient_warning(classes.transient_states(), chain.states(), names(false), names(true)));
    let (weights, weighing) = match chain.initial() {
        _ if count == 1 => (vec![1.0], Accuracy::entrywise(0.0, true)),
        Some(start) => {
            let count = text::count(count);
            warnings.push(WarningKind::SeveralClasses.warning(format!(
                "the chain has {count} closed classes, so this is the long-run distribution from the given start"
            )));
            absorption::probabilities(chain.generator(), classes, start, context)?
        }
        None => return Err(no_start(chain, classes)),
    };
    let (reached, weights): (Vec<_>, Vec<_>) =
        classes.closed().zip(weights).filter(|&(_, weight)| weight > 0.0).unzip();
    let weighing = weighing.and(Accuracy::entrywise(if count == 1 { 0.0 } else { f64::EPSILON }, true));
    if weighing.l1 >= context.tolerance {
        let message = format!(
            "the probabilities of the closed classes are good to {:.1e}, which is above the tolerance",
            weighing.l1
        );
        return Err(Cause::Unresolved.error(message));
    }
    let left = |allowed: f64| ((allowed - weighing.l1) / (1.0 + weighing.l1)).max(allowed / 100.0);
    let context = Context { tolerance: left(context.tolerance), rtol: context.rtol.map(left), ..context.clone() };
    let answers = solve_classes(chain, &reached, hints.start, &context)?;

    let mut mixed = Answer::new(vec![0.0; chain.states()], Method::Gth, 0, Accuracy::entrywise(0.0, true));
    // A weight that underflowed is no exact 0, unlike a transient state's probability.
    mixed.entry_errors =
        is_recurrent.iter().map(|&is_recurrent| if is_recurrent { f64::MIN_POSITIVE } else { 0.0 }).collect();
    for ((class, weight), answer) in reached.iter().zip(weights).zip(answers) {
        for (own, &state) in class.iter().enumerate() {
            let (probability, error) = (answer.pi[own], answer.entry_error(own));
            mixed.pi[state as usize] = weight * probability;
            mixed.entry_errors[state as usize] += SUM_SLACK * weight * (error + weighing.l1 * (probability + error));
        }
        if answer.method != Method::Gth {
            (mixed.method, mixed.preconditioner) = (answer.method, answer.preconditioner);
        }
        mixed.omega = mixed.omega.or(answer.omega);
        mixed.iterations = mixed.iterations.max(answer.iterations);
        mixed.accuracy = mixed.accuracy.worse(answer.accuracy);
    }
    Ok(Answer { accuracy: mixed.accuracy.and(weighing), warnings, ..mixed })
}

fn solve_classes(chain: &Chain, classes: &[&[u32]], start: Option<&[f64]>, context: &Context) -> Result<Vec<Answer>> {
    // Blocks of one size become levels, which stay meaningful when states are left out.
    let (chain, blocks) = match context.settings.blocks {
        Blocks::Size(size) => {
            let levels = mchain_core::Levels::uniform(chain.states(), size)?;
            (&chain.clone().with_levels(levels)?, Blocks::Levels)
        }
        blocks => (chain, blocks),
    };
    let eliminates = matches!(context.settings.method, Method::Auto | Method::Gth);
    let solve_class = |class: &[u32]| {
        if eliminates && class.len() <= DENSE_STATES {
            return Ok(direct::solve_small_class(chain.generator(), class));
        }
        let pin = match context.settings.pin {
            Pin::State(state) => class.binary_search(&(state as u32)).map_or(Pin::Heaviest, Pin::State),
            pin => pin,
        };
        let settings = Settings { blocks, pin, ..context.settings };
        let start: Option<Vec<f64>> = start.map(|start| class.iter().map(|&state| start[state as usize]).collect());
        let own = chain.restricted_to(class)?;
        let context =
            Context { settings, budget: context.budget.less(own.generator().bytes() as f64), ..context.clone() };
        let answer = select::solve(&own, &Hints { start: start.as_deref(), ordering: None }, &context);
        answer
            .map(|answer| Answer { ordering: None, ..answer })
            .map_err(|error| spread_last_iterate(error, class, chain.states()))
    };
    let small = parallel::map(classes, |class| (class.len() <= LARGE_CLASS).then(|| solve_class(class)));
    small.into_iter().zip(classes).map(|(answer, class)| answer.unwrap_or_else(|| solve_class(class))).collect()
}

/// Puts a class's last iterate back in the whole chain's numbering.
fn spread_last_iterate(error: Error, class: &[u32], states: usize) -> Error {
    let Some(own) = error.last_iterate().filter(|_| class.len() > LARGE_CLASS || 2 * class.len() > states) else {
        return error.without_last_iterate();
    };
    let mut whole = vec![0.0; states];
    class.iter().zip(own).for_each(|(&state, &probability)| whole[state as usize] = probability);
    error.with_last_iterate(whole)
}

fn no_start(chain: &Chain, classes: &Classes) -> Error {
    let describe = |class: &[u32]| {
        format!("{{{}}}", listed(class.iter().map(|&state| chain.describe_state(state as usize)), class.len()))
    };
    let count = classes.closed().len();
    let examples = listed(classes.closed().map(describe), count);
    Cause::NoStart.error(format!(
        "the chain has {} closed classes, so the long run depends on the start: {examples}",
        text::count(count)
    ))
}
