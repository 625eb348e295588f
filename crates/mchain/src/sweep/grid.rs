//! The points of a sweep: every combination of the values, less those that a condition leaves out.

use mchain_core::parallel::{self, ranges};
use mchain_core::{Error, Monitor, Result, Setting, message, text};
use mchain_models::Spec;

use crate::Loader;

pub(super) const MOST_POINTS: usize = 1_000_000;

/// The points whose conditions one task evaluates.
const POINTS_PER_TASK: usize = 256;

/// A point is known by its *place* among all combinations, in which the first axis varies slowest.
#[derive(Clone, Debug, Default)]
pub(super) struct Grid {
    /// Each path, and its values.
    pub axes: Vec<(String, Vec<String>)>,
    pub conditions: Vec<String>,
}

impl Grid {
    pub(super) fn paths(&self) -> Vec<String> {
        self.axes.iter().map(|(path, _)| path.clone()).collect()
    }

    /// The places of the points at which all conditions hold.
    pub(super) fn places(&self, spec: &Spec, loader: &Loader, monitor: &Monitor) -> Result<Vec<usize>> {
        let count = self.count(spec)?;
        if self.conditions.is_empty() {
            return Ok(Vec::from_iter(0..count));
        }
        let parts = parallel::map(ranges(0..count, POINTS_PER_TASK), |places| {
            monitor.report("choosing points", 0, None)?;
            let mut kept = Vec::new();
            for place in places {
                if self.keeps(place, spec, loader).map_err(|error| error.in_context(Setting::OnlyWhere))? {
                    kept.push(place);
                }
            }
            Ok(kept)
        });
        let places = parts.into_iter().collect::<Result<Vec<_>>>()?.concat();
        if places.is_empty() {
            return Err(Error::input(message![Setting::OnlyWhere, " leaves no point of the grid"])
                .with_help("weaken the condition, or widen the ranges"));
        }
        Ok(places)
    }

    pub(super) fn values_at(&self, mut place: usize) -> Vec<&str> {
        let mut values = Vec::new();
        for (_, axis) in self.axes.iter().rev() {
            values.insert(0, axis[place % axis.len()].as_str());
            place /= axis.len();
        }
        values
    }

    /// The paths whose value at a point is a number, with that number.
    pub(super) fn numbers_at(&self, place: usize) -> Vec<(&str, f64)> {
        let settings = self.axes.iter().zip(self.values_at(place));
        settings.filter_map(|((path, _), value)| Some((path.as_str(), value.parse().ok()?))).collect()
    }

    /// `loader`, with the settings of a point.
    pub(super) fn loader_at(&self, place: usize, loader: &Loader) -> Loader {
        let settings = self.axes.iter().zip(self.values_at(place));
        settings.fold(loader.clone(), |loader, ((path, _), value)| loader.set(path, value))
    }

    fn count(&self, spec: &Spec) -> Result<usize> {
        for (axis, (path, values)) in self.axes.iter().enumerate() {
            if values.is_empty() {
                return Err(Error::input(format!("`{path}` is given no values")).with_help("give at least one"));
            }
            if self.axes[..axis].iter().any(|(earlier, _)| spec.full_path(earlier) == spec.full_path(path)) {
                return Err(Error::input(format!("`{path}` is varied twice")).with_help("list all its values at once"));
            }
        }
        let count = self.axes.iter().fold(1_usize, |count, (_, values)| count.saturating_mul(values.len()));
        if count > MOST_POINTS {
            let most = text::count(MOST_POINTS);
            return Err(Error::input(format!("the grid has more than {most} points")).with_help("take a larger step"));
        }
        Ok(count)
    }

    /// Whether no condition is false at a point. One whose parameters have no values is kept, to fail with the reason.
    fn keeps(&self, place: usize, spec: &Spec, loader: &Loader) -> Result<bool> {
        let numbers = self.numbers_at(place);
        for condition in &self.conditions {
            // The varied numbers are tried alone first, since a condition may be there to rule out an invalid model.
            let value = match mchain_models::evaluate(condition, &numbers) {
                Ok(value) => value,
                Err(_) => {
                    let Ok(mut spec) = self.loader_at(place, loader).overridden(spec) else { continue };
                    for &(path, value) in &numbers {
                        spec = spec.with_field(path, value);
                    }
                    let Some(value) = spec.evaluate(condition)? else { continue };
                    value
                }
            };
            if value.is_nan() {
                let point = describe(&self.paths(), &self.values_at(place));
                return Err(Error::input(format!("`{condition}` is not a number at {point}"))
                    .with_help("rule that point out first, as in `x > 0 && y / x < 2`"));
            }
            if value == 0.0 {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// A point as `path=value` pairs.
pub(super) fn describe(paths: &[String], values: &[impl AsRef<str>]) -> String {
    let pairs = paths.iter().zip(values).map(|(path, value)| format!("{path}={}", value.as_ref()));
    pairs.collect::<Vec<_>>().join(", ")
}
