//! Ranges and lists of values, as they are typed.

use mchain::{Error, Result, Sweep};
use mchain_core::text;

/// Expands `A:B:STEP` or `A:B`, which steps by 1, with both ends included, or splits `V1,V2,...`.
pub fn parse_values(text: &str) -> Result<Vec<String>> {
    let refuse = |fault: &str| {
        Error::input(format!("`{text}` {fault}"))
            .with_help("write A:B:STEP, such as 0.1:0.9:0.2, or A:B to step by 1, or list values as V1,V2")
    };
    if !text.contains(':') {
        let values: Vec<String> = text.split(',').map(|value| value.trim().to_owned()).collect();
        return if values.iter().any(String::is_empty) { Err(refuse("has an empty value")) } else { Ok(values) };
    }
    let numbers: Option<Vec<f64>> =
        text.split(':').map(|part| part.trim().parse().ok().filter(|number: &f64| number.is_finite())).collect();
    let (first, last, step) = match numbers.as_deref() {
        Some(&[first, last]) => (first, last, 1.0),
        Some(&[first, last, step]) => (first, last, step),
        _ => return Err(refuse("is not two or three numbers")),
    };
    let steps = if first == last { 0.0 } else { (last - first) / step };
    if step == 0.0 || steps < 0.0 {
        return Err(refuse("has a step that never reaches its end"));
    }
    if steps >= Sweep::MOST_POINTS as f64 {
        let most = text::count(Sweep::MOST_POINTS);
        return Err(Error::input(format!("`{text}` has more than {most} points")).with_help("take a larger step"));
    }
    // Rounding to 15 digits of the largest term makes 0.1 + 2·0.1 read 0.3, and -0.3 + 3·0.1 read 0.
    let value = |index: usize| {
        let offset = index as f64 * step;
        let decimals = (14.0 - first.abs().max(offset.abs()).log10().floor()).clamp(0.0, 340.0) as usize;
        let rounded = format!("{:.decimals$}", first + offset).parse().unwrap_or(first + offset) + 0.0;
        if rounded == 0.0 || (1e-5..1e16).contains(&f64::abs(rounded)) {
            format!("{rounded}")
        } else {
            format!("{rounded:e}")
        }
    };
    Ok((0..=(steps + 1e-9 * steps.max(1.0)) as usize).map(value).collect())
}

#[cfg(test)]
mod tests {
    use super::parse_values;

    #[test]
    fn ranges_include_both_ends_and_read_as_typed() {
        assert_eq!(parse_values("0.1:0.3:0.1").unwrap(), ["0.1", "0.2", "0.3"]);
        assert_eq!(parse_values("-0.3:0:0.1").unwrap(), ["-0.3", "-0.2", "-0.1", "0"]);
        assert_eq!(parse_values("3:5").unwrap(), ["3", "4", "5"]);
        assert_eq!(parse_values("10:5:-2").unwrap(), ["10", "8", "6"]);
        assert_eq!(parse_values("1e-9:2e-9:1e-9").unwrap(), ["1e-9", "2e-9"]);
        assert_eq!(parse_values("5, unbounded").unwrap(), ["5", "unbounded"]);
    }

    #[test]
    fn ranges_that_cannot_end_are_refused() {
        for text in ["2:1", "1:2:3:4", "1:2:0", "2:1:1", "0:1:1e-12", "1:inf:1", "1,,2"] {
            assert!(parse_values(text).is_err(), "{text}");
        }
    }
}
