//! How messages write numbers and suggest names.

/// A whole number with thousands separators.
pub fn count(number: impl TryInto<u128>) -> String {
    let digits = number.try_into().unwrap_or(u128::MAX).to_string();
    let mut text = String::new();
    for (position, digit) in digits.chars().enumerate() {
        if position > 0 && (digits.len() - position).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// A value to 12 digits, which hides the rounding of a sum, with an exponent if it is extreme.
pub fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e12).contains(&rounded.abs()) { format!("{rounded}") } else { format!("{rounded:e}") }
}

/// A size in decimal units.
pub fn bytes(size: f64) -> String {
    match [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")].into_iter().find(|&(unit, _)| size >= unit) {
        Some(_) if size >= 1e16 => format!("{size:.1e} bytes"),
        Some((unit, name)) => format!("{:.1} {name}", size / unit),
        None => format!("{size:.0} bytes"),
    }
}

/// The known name that `word` is a misspelling of: one that differs in a third of its letters or fewer.
///
/// Very short names differ by a letter on purpose, so only their case or order may be off. Two that are as near give no guess.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let length = word.chars().count();
    let distance = |name: &'a str| {
        let longer = length.max(name.chars().count());
        let has_same_letters = length == 3 && name.len() == 3 && name.chars().all(|letter| word.contains(letter));
        let allowed = if longer > 3 || has_same_letters { longer / 3 } else { 0 };
        let distance = strsim::damerau_levenshtein(&word, &name.to_lowercase());
        (distance <= allowed).then_some((distance, name))
    };
    let mut near: Vec<_> =
        known.into_iter().filter(|name| length <= 100 && name.len() <= 400).filter_map(distance).collect();
    near.sort_unstable();
    near.dedup();
    match near[..] {
        [(nearest, _), (next, _), ..] if nearest == next => None,
        _ => near.first().map(|&(_, name)| name),
    }
}

/// The one of `choices` that displays as `word`. `or_else` ends the list of choices in the error.
pub fn by_name<T: Copy + std::fmt::Display>(word: &str, what: &str, choices: &[T], or_else: &str) -> crate::Result<T> {
    let names: Vec<String> = choices.iter().map(T::to_string).collect();
    names.iter().position(|name| name == word).map(|found| choices[found]).ok_or_else(|| {
        let near = nearest(word, names.iter().map(String::as_str));
        let guess = near.map(|near| format!("did you mean `{near}`? ")).unwrap_or_default();
        crate::Error::input(format!("there is no {what} `{word}`"))
            .with_help(format!("{guess}the choices are {}{or_else}", names.join(", ")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_as_people_write_them() {
        assert_eq!(count(1_234_567_u64), "1,234,567");
        assert_eq!(number(0.333 * 3.0), "0.999");
        assert_eq!(number(-2.5e-130), "-2.5e-130");
        assert_eq!(bytes(1.5e9), "1.5 GB");
    }

    #[test]
    fn only_a_near_name_is_suggested() {
        assert_eq!(nearest("secnod", ["first", "second"]), Some("second"));
        assert_eq!(nearest("banana", ["first", "second"]), None);
        assert_eq!(nearest("queue3", ["queue1", "queue2"]), None);
        for (word, name) in [("W", "L"), ("in", "K"), ("not", "log"), ("update", "rate")] {
            assert_eq!(nearest(word, [name]), None);
        }
        assert_eq!(nearest("ght", ["gth", "gs"]), Some("gth"));
        assert_eq!(nearest("k", ["K", "c"]), Some("K"));
    }
}
