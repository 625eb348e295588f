//! The accuracy that is asked for, and how far a solution is from it.

use mchain::Warning;
use mchain_core::MeasureValue;
use mchain_models::RowModel;

use crate::distribution::Distribution;

/// The least relative error that the inputs of a derived measure are refined to, where it cancels.
const FINEST_INPUTS: f64 = 1e-12;

/// The accuracy that is asked for.
#[derive(Clone, Copy)]
pub struct Goal {
    pub l1: f64,
    /// The relative error of each measure.
    pub relative: Option<f64>,
    /// Whether `relative` is for each probability too.
    pub entrywise: bool,
    /// Whether missing `relative` is a failure, and not just worth a warning.
    pub is_required: bool,
}

/// A distribution whose 1-norm error is within the tolerance.
pub struct Solution {
    pub distribution: Distribution,
    pub measures: Vec<MeasureValue>,
    /// The greatest relative error of a probability, and its state.
    pub worst_entry: (f64, usize),
    pub warnings: Vec<Warning>,
    pub method: String,
    pub iterations: usize,
}

impl Goal {
    /// A derived measure need not be resolved: a balance may be 0.
    pub fn excess_of(self, measure: &MeasureValue) -> f64 {
        self.relative.filter(|_| !measure.is_derived).map_or(0.0, |relative| measure.excess(relative))
    }

    pub fn excess_of_entries(self, solution: &Solution) -> f64 {
        self.relative.filter(|_| self.entrywise).map_or(0.0, |relative| solution.worst_entry.0 / relative)
    }

    /// The greatest factor by which `solution` misses a relative error, as far as refining can help.
    pub fn excess(self, solution: &Solution, model: &RowModel) -> f64 {
        let of_measures = solution.measures.iter().map(|measure| self.excess_of(measure));
        let of_derived = self.unresolved_derived(solution).map(|(_, excess)| excess).fold(0.0, f64::max);
        let of_inputs = self.inputs(solution, model).map(|input| input.relative_error() / FINEST_INPUTS);
        of_measures.fold(self.excess_of_entries(solution), f64::max).max(of_derived.min(of_inputs.fold(0.0, f64::max)))
    }

    /// The derived measures that are not resolved against their own values, and by what factor.
    fn unresolved_derived(self, solution: &Solution) -> impl Iterator<Item = (&String, f64)> {
        let derived = solution.measures.iter().filter(|measure| measure.is_derived);
        derived
            .filter_map(move |measure| Some((&measure.name, measure.excess(self.relative?))))
            .filter(|pair| pair.1 > 1.0)
    }

    /// The measures of rewards that those are computed from.
    pub fn inputs<'a>(
        self,
        solution: &'a Solution,
        model: &RowModel,
    ) -> impl Iterator<Item = &'a MeasureValue> + use<'a> {
        let unresolved = self.unresolved_derived(solution).map(|(name, _)| name.clone()).collect();
        let needed = model.derived.as_ref().map(|derived| derived.needs(&unresolved)).unwrap_or_default();
        solution.measures.iter().filter(move |measure| !measure.is_derived && needed.contains(&measure.name))
    }
}
