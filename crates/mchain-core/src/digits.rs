//! A number for a person, with no digit that its error does not support.

use crate::{MeasureValue, NEGLIGIBLE, text};

/// The most digits that [`text::number`] shows.
const MOST_DIGITS: i32 = 12;

impl MeasureValue {
    /// The value to the digits that are right, or the range that holds it if it is not resolved to `rtol`.
    ///
    /// A lone digit would look exact, so it comes with its error.
    pub fn shown(&self, rtol: f64) -> String {
        let &Self { value, error, least, .. } = self;
        if value.is_nan() {
            return "null".into();
        }
        // The error is at most half a unit of the last place that is shown.
        let digits = value.abs().log10().floor() - (2.0 * error).log10().ceil() + 1.0;
        let is_resolved = self.excess(rtol) <= 1.0;
        match () {
            () if error == 0.0 || digits >= f64::from(MOST_DIGITS) => text::number(value),
            () if digits >= 2.0 && is_resolved => rounded(value, digits as usize),
            () if digits >= 1.0 && is_resolved => {
                let shown = rounded(value, 2);
                let rounding = shown.parse().map_or(0.0, |shown: f64| (shown - value).abs());
                format!("{shown} ± {}", rounded_up(error + rounding))
            }
            () if value.abs() + error <= NEGLIGIBLE => "0".into(),
            () => range((value - error).max(least), value + error),
        }
    }

    /// The value and its error, as `38.14 ± 0.35`. The error is rounded up to two digits, and the value to the same place.
    pub fn shown_with_error(&self) -> String {
        if !(self.error > 0.0 && self.error.is_finite() && self.value != 0.0) {
            return self.shown(1.0);
        }
        let digits = self.value.abs().log10().floor() - self.error.log10().floor() + 2.0;
        let error = rounded_up(self.error).parse().map_or_else(|_| String::new(), text::number);
        format!("{} ± {error}", rounded(self.value, digits.clamp(1.0, f64::from(MOST_DIGITS)) as usize))
    }
}

fn rounded(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    // Zeros before the point would pass for digits.
    if rounded.abs() >= 10_f64.powi(digits as i32) { format!("{rounded:e}") } else { text::number(rounded) }
}

/// The ends, rounded outward to two digits of the distance between them.
fn range(low: f64, high: f64) -> String {
    let unit = 10_f64.powf((high - low).log10().floor() - 1.0);
    let end = |end: f64, outward: fn(f64) -> f64| match outward(end / unit) * unit {
        rounded if rounded.is_finite() => text::number(rounded + 0.0),
        _ => text::number(end).replace("inf", "∞"),
    };
    format!("{} to {}", end(low, f64::floor), end(high, f64::ceil))
}

/// A bound to two digits, never below itself.
pub fn rounded_up(bound: f64) -> String {
    if bound == 0.0 {
        return "0".into();
    }
    let nearest = format!("{bound:.1e}");
    if nearest.parse().is_ok_and(|shown: f64| shown >= bound) {
        return nearest;
    }
    format!("{:.1e}", bound + 0.05 * 10_f64.powf(bound.log10().floor()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_supported_digits_are_shown() {
        for (value, error, shown) in [
            (0.123456789012345, 1e-17, "0.123456789012"),
            (0.123456789, 4e-9, "0.12345679"),
            (2.04123456e-47, 6e-54, "2.04123e-47"),
            (3322205158.7, 900.0, "3.32221e9"),
            (0.123456789, 2e-4, "0.12325 to 0.12366"),
            (8.3e-26, 3.14e-11, "0 to 3.2e-11"),
            (0.0, 1e-300, "0"),
            (0.0, f64::INFINITY, "0 to ∞"),
            (f64::NAN, f64::NAN, "null"),
        ] {
            assert_eq!(MeasureValue::not_negative(String::new(), value, error).shown(1e-6), shown);
        }
    }

    #[test]
    fn a_lone_digit_comes_with_its_error() {
        assert_eq!(MeasureValue::not_negative(String::new(), 1.03e-10, 2.05e-11).shown(1.0), "1e-10 ± 2.4e-11");
    }

    #[test]
    fn an_estimate_is_shown_to_the_place_of_its_error() {
        assert_eq!(MeasureValue::signed(String::new(), 38.1367, 0.3412).shown_with_error(), "38.14 ± 0.35");
    }

    #[test]
    fn a_bound_is_never_shown_smaller_than_it_is() {
        assert_eq!([1.21e-10, 1.29e-10, 9.91e-3, 2.0].map(rounded_up), ["1.3e-10", "1.3e-10", "1.0e-2", "2.0e0"]);
    }
}
