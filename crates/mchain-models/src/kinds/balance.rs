//! Numbers that should add up, and were typed to a few digits.

use mchain_core::sum::sum;
use mchain_core::{Error, Result, SILENT_SLACK, TYPING_SLACK, Warning, WarningKind, text};

use crate::json::fields::Probability;

/// Passes a sum that is off by `excess` out of `scale`, in silence or with a warning, or refuses it.
pub(crate) fn judge(
    excess: f64,
    scale: f64,
    fault: impl FnOnce() -> String,
    remedy: &str,
    warnings: &mut Vec<Warning>,
) -> Result<()> {
    if !excess.is_finite() || excess.abs() > TYPING_SLACK * scale {
        return Err(Error::input(fault()));
    }
    if excess.abs() > SILENT_SLACK * scale {
        warnings.push(WarningKind::Rescaled.warning(format!("{}; {remedy}", fault())));
    }
    Ok(())
}

/// The probabilities at `path`, scaled to sum to 1.
pub(crate) fn distribution(path: &str, chances: &[Probability], warnings: &mut Vec<Warning>) -> Result<Vec<f64>> {
    let total = sum(chances.iter().map(|chance| chance.0));
    judge(total - 1.0, 1.0, || format!("{path} sums to {}, not 1", text::number(total)), "it was rescaled", warnings)
        .map_err(|error| error.with_help("make these probabilities sum to 1"))?;
    Ok(chances.iter().map(|chance| chance.0 / total).collect())
}
