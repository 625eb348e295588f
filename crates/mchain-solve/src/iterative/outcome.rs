//! How an iteration can end short of its goal, and how that is told.

use mchain_core::{Cause, Error, Monitor, Setting, message, text};

use crate::context::Context;
use crate::options::Method;

/// Why a solve ended short of its target.
#[derive(Debug)]
pub(crate) enum Stop {
    /// Another preconditioner may do better.
    TooSlow,
    OutOfIterations,
    Failed(Error),
}

impl Stop {
    /// Whether another method may still be tried.
    pub(crate) fn spares_others(&self, monitor: &Monitor) -> bool {
        matches!(self, Self::TooSlow | Self::Failed(Error::TooLarge(_) | Error::NotConverged(_)))
            && !monitor.is_out_of_time()
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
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
