//! The search for the best relaxation parameter.

use mchain_core::Result;

use super::Spectrum;
use crate::Relax;

/// The spacing of the first scan, in hundredths, and the steps that then close in on its best point.
const SCAN: usize = 25;
const STEPS: [usize; 5] = [13, 7, 4, 2, 1];

impl Spectrum<'_> {
    /// The ω of least factor, in steps of 0.01: below 2, or about 4 for STSOR2. A tie goes to 1.
    ///
    /// It is the best of all if the factor falls and then rises with ω, and otherwise the best of its neighbourhood.
    pub fn best_omega(&mut self) -> Result<f64> {
        let end = if self.relax == Relax::Coupling { 400 } else { 200 };
        let mut best = (100, self.at(1.0)?.factor);
        let mut improves = |hundredths: usize, best: &mut (usize, f64)| -> Result<bool> {
            let factor = self.roughly_at(hundredths as f64 / 100.0)?;
            let is_better = factor < best.1 - 1e-11;
            if is_better {
                *best = (hundredths, factor);
            }
            Ok(is_better)
        };
        for hundredths in (2 * SCAN..end).step_by(SCAN).filter(|&hundredths| hundredths != 100) {
            improves(hundredths, &mut best)?;
        }
        if best.0 == 2 * SCAN {
            improves(SCAN, &mut best)?;
        }
        for step in STEPS {
            let centre = best.0;
            for hundredths in [centre + step, centre.saturating_sub(step)] {
                if (1..end).contains(&hundredths) && improves(hundredths, &mut best)? {
                    break;
                }
            }
        }
        Ok(best.0 as f64 / 100.0)
    }
}
