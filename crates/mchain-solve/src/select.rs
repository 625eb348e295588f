//! Runs the chosen method on an irreducible chain.

mod auto;
pub(crate) mod forecast;

use mchain_core::{Chain, Error, Result};

use crate::answer::{Accuracy, Answer, Context, Hints};
use crate::direct::Elimination;
use crate::iterative::iteration::{Iteration, Patience};
use crate::{Certify, Method, iterative::relaxation};

pub(crate) fn solve(chain: &Chain, hints: &Hints, context: &Context) -> Result<Answer> {
    let method = context.solver.method;
    if chain.states() == 1 {
        let method = if method == Method::Auto { Method::Gth } else { method };
        return Ok(Answer::new(vec![1.0], method, 0, Accuracy::entrywise(0.0, true)));
    }
    match method {
        Method::Auto => auto::solve(chain, hints, context),
        Method::Gth => eliminate(chain, &Elimination::plan(chain, hints.ordering.clone(), context)?, context),
        Method::Krylov | Method::Multilevel => {
            let mut iteration = Iteration::new(chain, hints.start, context)?;
            let bound =
                if method == Method::Krylov { iteration.krylov() } else { iteration.multilevel(Patience::ENDLESS) };
            iteration.conclude(method, bound)
        }
        Method::Power => relaxation::power(chain, hints.start, context),
        Method::Splitting(splitting) => relaxation::split(chain, splitting, hints.start, context),
    }
}

/// Eliminates, and proves the result if the user asks for that or its estimate is above the tolerance.
pub(crate) fn eliminate(chain: &Chain, elimination: &Elimination, context: &Context) -> Result<Answer> {
    let must_prove = context.solver.certify == Certify::Always;
    let mut answer = elimination.solve(context, must_prove)?;
    let Accuracy { l1, proved, .. } = answer.accuracy;
    if l1 <= context.tolerance && (proved || !must_prove) {
        return Ok(answer);
    }
    let bound = Iteration::new(chain, Some(&answer.pi), context)?.bound_for(&answer.pi)?;
    if bound <= context.tolerance {
        answer.accuracy = Accuracy { l1: bound, proved: true, ..answer.accuracy };
        return Ok(answer);
    }
    let proof =
        if bound.is_finite() { format!("the best proof gives {bound:.1e}") } else { "no bound could be proved".into() };
    let message =
        format!("elimination's error is about {l1:.1e} and {proof}, but the tolerance is {:.1e}", context.tolerance);
    let help = if l1 <= context.tolerance { "leave out --certify always, or raise --tol" } else { "raise --tol" };
    Err(Error::not_converged(message).with_help(help).with_last_iterate(answer.pi))
}
