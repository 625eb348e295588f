//! How an iteration can end short of its goal, and how that is told.

use mchain_core::{Cause, Error, Setting, message, text};

use crate::context::Context;
use crate::driver::Stop;
use crate::options::Method;

/// Whether another method may still be tried.
pub(crate) fn spares_others(stop: &Stop) -> bool {
    match stop {
        Stop::Stalled | Stop::Failed(Error::TooLarge(_)) => true,
        Stop::OutOfIterations => false,
        Stop::Failed(error) => error.is_numerical(),
    }
}

/// Says why an iteration ended without an answer, how far it got, and what to try.
pub(crate) fn non_convergence(method: Method, iterations: usize, error: Option<f64>, context: &Context) -> Error {
    let other = match method {
        Method::Multilevel => Setting::Method.to(Method::Gth),
        _ => message![Setting::Method.to(Method::Multilevel), " or ", Setting::Method.to(Method::Gth)],
    };
    let (cause, how, help) = match error {
        _ if iterations >= context.settings.max_iterations => (
            Cause::IterationLimit,
            "reached the limit of",
            message!["raise ", Setting::MaxIterations, ", or try ", other],
        ),
        Some(_) => (Cause::Stalled, "stalled after", message!["try ", other, ", or raise ", Setting::Tolerance]),
        None => (Cause::Stalled, "stopped after", message!["the chain is stiff or nearly decomposable; try ", other]),
    };
    let reached = match error.filter(|error| *error < 2.0) {
        Some(error) => format!("an error near {error:.1e}"),
        None => "no useful bound on its error".into(),
    };
    let (iterations, tolerance) = (text::count(iterations), context.settings.tolerance);
    cause
        .error(format!("{method} {how} {iterations} iterations with {reached}; the tolerance is {tolerance:.1e}"))
        .with_help(help)
}

/// Says that a part of the chain passes on only this `share` of its flow.
pub(super) fn beyond_doubles(share: f64) -> Error {
    let reason = format!(
        "the chain is nearly decomposable: a part of it passes on only about {share:.0e} of its flow, which is too little \
         for an iteration to prove"
    );
    Cause::Stalled.error(reason).with_help(message!["try ", Setting::Method.to(Method::Gth)])
}
