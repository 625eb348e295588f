//! Numbers that should add up, and were typed to a few digits.

use mchain_core::sum::sum;
use mchain_core::{Error, Result, SILENT_SLACK, TYPING_SLACK, Warning, WarningKind, text};

use crate::json::fields::{Probability, diagonal};

/// Passes a sum that is off by `excess` out of `scale`, in silence or with a warning, or refuses it.
pub(crate) fn check_sum(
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

/// The rate at which `phase` ends a phase-type time, from its `row` of the sub-generator at `path`.
pub(crate) fn exit_rate(path: &str, phase: usize, row: &[(usize, f64)]) -> Result<f64> {
    let (rate, scale) = (-sum(row.iter().map(|&(_, rate)| rate)), diagonal(phase, row).abs());
    if rate < -SILENT_SLACK * scale || !rate.is_finite() {
        return Err(Error::input(format!("{path}.{phase} sums to {}, which is above 0", text::number(-rate)))
            .with_help(format!("{path}.{phase}.{phase} is minus the total rate at which the phase is left")));
    }
    Ok(above_rounding(rate, scale))
}

/// The `rest` of a rate of this `scale`, or 0 if it is only rounding, as −0.3 + 0.1 + 0.2 is in binary.
pub(crate) fn above_rounding(rest: f64, scale: f64) -> f64 {
    if rest > f64::EPSILON * scale { rest } else { 0.0 }
}

/// The probabilities at `path`, scaled to sum to 1.
pub(crate) fn distribution(path: &str, chances: &[Probability], warnings: &mut Vec<Warning>) -> Result<Vec<f64>> {
    let total = sum(chances.iter().map(|chance| chance.0));
    check_sum(
        total - 1.0,
        1.0,
        || format!("{path} sums to {}, not 1", text::number(total)),
        "it was rescaled",
        warnings,
    )
    .map_err(|error| error.with_help("make these probabilities sum to 1"))?;
    Ok(chances.iter().map(|chance| chance.0 / total).collect())
}
