//! Solving an irreducible chain: by the method that the user names, or by the cheapest that works.

mod costs;
pub(crate) mod forecast;
pub(crate) mod policy;

use std::collections::VecDeque;

use mchain_core::{Cause, Error, Process, Result, Setting, message};

use crate::answer::{Accuracy, Answer};
use crate::context::{Context, Hints};
use crate::direct::Elimination;
use crate::driver::Stop;
use crate::iterative::{ATTEMPTS, Iteration, Kind, Patience, relaxation, spares_others};
use crate::options::{Certify, Method};
use policy::{ITERATIONS_PER_SOLVE, PRICE_OF_MULTILEVEL, PRICE_OF_SLOW_ITERATION, Policy, Verdict};

pub(crate) fn solve(chain: &Process, hints: &Hints, context: &Context) -> Result<Answer> {
    let method = context.settings.method;
    if chain.states() == 1 {
        let method = if method == Method::Auto { Method::Gth } else { method };
        return Ok(Answer::new(vec![1.0], method, 0, Accuracy::entrywise(0.0, true)));
    }
    let attempts = match method {
        Method::Auto => {
            let mut policy = Policy::new(chain, hints, context);
            let solve = |iteration: &mut Iteration| auto(chain, &mut policy, iteration, context);
            return Iteration::from_start_or_afresh(chain, hints.start, context, solve);
        }
        Method::Gth => return eliminate(chain, &Elimination::plan(chain, hints.ordering.clone(), context)?, context),
        Method::Power => return relaxation::power(chain, hints.start, context),
        Method::Splitting(splitting) => return relaxation::split(chain, splitting, hints.start, context),
        Method::Krylov => policy::krylov(chain, context)?,
        Method::Multilevel => vec![(Kind::Multilevel, Patience::MULTILEVEL), (Kind::Multilevel, Patience::NEVER)],
    };
    Iteration::from_start_or_afresh(chain, hints.start, context, |iteration| {
        let outcome = iteration.run_each(attempts.clone());
        iteration.conclude(method, outcome)
    })
}

/// Makes each attempt at iterating in turn, unless elimination costs no more than it should, or than has been spent.
fn auto(chain: &Process, policy: &mut Policy, iteration: &mut Iteration, context: &Context) -> Result<Answer> {
    let mut untried = VecDeque::from_iter(ATTEMPTS.into_iter().zip(policy.prices()));
    let mut outcome = Err(Stop::Stalled);
    loop {
        let spent = iteration.work / ITERATIONS_PER_SOLVE;
        let price = match untried.front() {
            Some((_, price)) => price.max(spent),
            // A limit on the iterations, or an answer that lacks only a tail, is no reason for a long wait.
            None if matches!(outcome, Err(Stop::OutOfIterations)) => PRICE_OF_MULTILEVEL.max(spent),
            None if iteration.has_answer() && !context.settings.relative.is_required() => {
                PRICE_OF_SLOW_ITERATION.max(spent)
            }
            None => f64::INFINITY,
        };
        match eliminate_at(price, chain, policy, context) {
            Ok(Some(answer)) => return Ok(answer),
            Ok(None) => {}
            Err(error) => return iteration.conclude(Method::Gth, Err(error.into())),
        }
        let Some(((kind, patience), _)) = untried.front().cloned() else { break };
        let most_work = policy.most_work();
        let limit = ((most_work - iteration.work) / kind.iteration_cost()).ceil().max(1.0) as usize;
        outcome = iteration.run(kind, Patience { limit, ..patience });
        match &outcome {
            Err(Stop::OutOfIterations) => untried.clear(),
            Err(Stop::Stalled) if iteration.barrier.is_some() => untried.clear(),
            // It was only cut short, so it goes on if elimination turns out to cost more than it seemed to.
            Err(Stop::Stalled) if iteration.work >= most_work => {}
            Err(stop) if spares_others(stop) => _ = untried.pop_front(),
            _ => return iteration.conclude(Method::Krylov, outcome),
        }
    }
    let is_exhausted = matches!(outcome, Err(Stop::Stalled));
    iteration.conclude(Method::Krylov, outcome).map_err(|error| match &policy.refusal {
        Some(refusal) if is_exhausted => error.with_help(message![
            format!("no method could do better, and {refusal}; raise "),
            Setting::Tolerance,
            " or the limits, or make the model smaller"
        ]),
        _ => error,
    })
}

/// Eliminates if that costs at most the `price`. Fails only if no other method could go on either.
fn eliminate_at(price: f64, chain: &Process, policy: &mut Policy, context: &Context) -> Result<Option<Answer>> {
    match policy.at_price(price)? {
        Verdict::Iterate(reason) => log::debug!("not eliminating: {reason}"),
        Verdict::Eliminate(elimination) => match eliminate(chain, &elimination, context) {
            Err(error) if error.is_numerical() || matches!(error, Error::TooLarge(_)) => {
                log::debug!("elimination failed: {}", error.diagnostic().message());
                policy.refusal = Some(error.diagnostic().message().into());
            }
            outcome => return outcome.map(Some),
        },
    }
    Ok(None)
}

/// Eliminates, and proves the result if the user asks for that or its estimate is above the tolerance.
fn eliminate(chain: &Process, elimination: &Elimination, context: &Context) -> Result<Answer> {
    let must_prove = context.settings.certify == Certify::Always;
    let mut answer = elimination.solve(context, must_prove)?;
    let Accuracy { l1, proved, .. } = answer.accuracy;
    let suffices = l1 <= context.tolerance && (proved || !must_prove);
    if suffices && (l1 <= context.goal().strictest() || proved) {
        return Ok(answer);
    }
    log::debug!("elimination's error is about {l1:.1e}, which is now put to the proof");
    let unproved = match Iteration::reference(chain, &answer.pi, &context.share(0.25)) {
        Ok(reference) => {
            answer.prove_by(&reference);
            if answer.excess(chain, context.goal()) > reference.excess(chain, context.goal()).max(1.0) * 2.0
                || answer.accuracy.l1 > context.tolerance
            {
                // The proof's own vector is elimination's, refined.
                let Answer { pi, accuracy, entry_errors, .. } = reference;
                answer = Answer { pi, accuracy, entry_errors, ..answer };
            }
            return Ok(answer);
        }
        Err(Error::NotConverged(_) | Error::TooLarge(_)) if suffices => return Ok(answer),
        Err(error) if error.is_numerical() => "no smaller bound could be proved",
        Err(error) => return Err(error),
    };
    if let Some(answer) = elimination
        .solve_in_wide(context)
        .ok()
        .filter(|wide| wide.accuracy.l1 <= context.tolerance && (wide.accuracy.proved || !must_prove))
    {
        return Ok(answer);
    }
    let message =
        format!("elimination's error is about {l1:.1e} and {unproved}, but the tolerance is {:.1e}", context.tolerance);
    let help = if l1 <= context.tolerance {
        message!["leave out ", Setting::Certify.to("always"), ", or raise ", Setting::Tolerance]
    } else {
        message!["raise ", Setting::Tolerance]
    };
    Err(Cause::Unresolved.error(message).with_help(help).with_last_iterate(answer.pi))
}
