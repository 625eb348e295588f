//! The initial solve: from a first guess to a vector that is likely to be within the tolerance.

use mchain_core::Generator;

use super::corrector::KrylovCorrector;
use super::equations::WholeChain;
use super::guess;
use crate::driver::{Driver, Equations, MOST_OVERWEIGHT, Residual, Scale, Stage, Standing, Stop, Task};
use crate::operator::states::Flux;

/// It may miss its target by this factor, which its margin allows for.
const SLACK: f64 = 3.0;
/// The loosest tolerance that it aims at. A rougher vector would give the residual weights a poor shape.
const LOOSEST_TOLERANCE: f64 = 1e-4;
/// The least residual that it aims at, over the flux. Plain doubles can still reach it.
const LEAST_RESIDUAL: f64 = 1e-14;
/// A proof multiplies the residual by about the jumps that it takes to reach the pin. These are the jumps that it is
/// taken to need apart from the pin's return times. It is on the high side, since a refinement costs more than a margin.
const MIXING_JUMPS: f64 = 5000.0;
/// The pin's return times that are added to those.
const RETURN_TIMES: f64 = 40.0;

/// Returns the vector's residual. The `weights` are empty, or about the vector's own flux.
pub(super) fn solve(
    driver: &mut Driver<WholeChain>,
    corrector: &mut KrylovCorrector,
    weights: &[Scale],
    tolerance: f64,
) -> Result<Residual, Stop> {
    let (generator, tolerance) = (driver.equations.chain.generator(), tolerance.min(LOOSEST_TOLERANCE));
    // Weights fix the vector's scale.
    let rescale = |x: &mut _| weights.is_empty() && guess::rescale(generator, x);
    let target = |standing: Standing| target(generator, standing, weights, tolerance);
    let task = Task { slack: Some(SLACK), error: Some(tolerance), ..Task::new(Stage::Initial, weights, &target) };
    rescale(&mut driver.x);
    loop {
        let flux = Flux::of(generator, &driver.x.high).total;
        let residual = driver.converge(corrector, &task)?;
        // A start with far too much flux sets a target under which the true flux is still noise.
        let was_overweight = flux > MOST_OVERWEIGHT * Flux::of(generator, &driver.x.high).total;
        let was_rescaled = rescale(&mut driver.x);
        match residual {
            _ if was_overweight => {}
            Some(residual) if !was_rescaled => return Ok(residual),
            _ => return Ok(driver.equations.residual(&driver.x, None)),
        }
    }
}

/// The greatest weighted residual at which the error is likely to be within the `tolerance`.
fn target(generator: &Generator, Standing { vector, peak }: Standing, weights: &[Scale], tolerance: f64) -> f64 {
    let flux = Flux::of(generator, vector);
    let jumps = MIXING_JUMPS + RETURN_TIMES * flux.total / flux.greatest;
    let weight = weights.get(flux.heaviest).map_or(1.0, |weight| weight.get());
    (peak * flux.total * tolerance / jumps).max(LEAST_RESIDUAL * flux.greatest / weight)
}
