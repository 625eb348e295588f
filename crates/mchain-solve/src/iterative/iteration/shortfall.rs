//! The message of an iteration that ends without an answer.

use mchain_core::{Error, text};

use crate::Method;
use crate::answer::Context;

/// Says why an iteration ended without an answer, how far it got, and what to try.
pub(crate) fn shortfall(method: Method, iterations: usize, error: Option<f64>, context: &Context) -> Error {
    let other = if method == Method::Multilevel { "--method gth" } else { "--method multilevel or gth" };
    let (how, help) = match error {
        _ if iterations >= context.solver.max_iterations => {
            ("reached the limit of", format!("raise --max-iterations, or try {other}"))
        }
        Some(_) => ("stalled after", format!("try {other}, or raise --tol")),
        None => ("stopped after", format!("the chain is stiff or nearly decomposable; try {other}")),
    };
    let reached = match error.filter(|error| *error < 2.0) {
        Some(error) => format!("an error near {error:.1e}"),
        None => "no useful bound on its error".into(),
    };
    let (iterations, tolerance) = (text::count(iterations), context.solver.tolerance);
    Error::not_converged(format!(
        "{method} {how} {iterations} iterations with {reached}; the tolerance is {tolerance:.1e}"
    ))
    .with_help(help)
}
