//! What is reported of the measures of a property file.

use mchain_core::{Chain, MeasureValue, Warning, WarningKind, text};

/// Leaves the `measures` that are reported, with null for each threshold that is not decided. Returns warnings.
pub(crate) fn report(chain: &Chain, measures: &mut Vec<MeasureValue>) -> Vec<Warning> {
    let Some(properties) = &chain.queries().properties else { return Vec::new() };
    properties.arrange(measures, |measure| &measure.name);
    let (starts, mut warnings) = (chain.initial().map_or(0, <[_]>::len), Vec::new());
    if starts > 1 {
        warnings.push(WarningKind::AmbiguousInput.warning(format!(
            "the model has {} initial states, so each number is the average over them, where PRISM would give their range",
            text::count(starts)
        )));
    }
    for property in properties.listed.iter().filter(|property| property.is_truth) {
        let Some(measure) = measures.iter_mut().find(|measure| measure.name == property.name) else { continue };
        let (kind, cause) = match measure.error {
            error if error.is_nan() => continue,
            _ if starts > 1 && !property.is_certainty => (
                WarningKind::NullMeasure,
                "a threshold must hold from each initial state, and only their average is known",
            ),
            0.0 => continue,
            _ => (WarningKind::Undecided, "the value is too close to its threshold for the error to decide"),
        };
        warnings.push(kind.warning(format!("`{}` is null, since {cause}", property.name)));
        (measure.value, measure.error) = (f64::NAN, f64::NAN);
    }
    warnings
}
