//! Telling when two cells name the same state.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

use crate::number;

/// What R, MATLAB and Excel put before the number of a column that has no name, or whose name is a number.
const STOCK_PREFIXES: [&str; 6] = ["column", "col", "row", "var", "v", "x"];
const TOTALS: [&str; 12] = [
    "all",
    "total",
    "totals",
    "grandtotal",
    "rowtotal",
    "columntotal",
    "sum",
    "rowsum",
    "check",
    "summe",
    "gesamt",
    "gesamtergebnis",
];

/// A name as it stands, but for what differs unseen or by program: the kind of a space, how an accent is
/// encoded, and `1.0` for `1`.
pub(crate) fn exact_key(name: &str) -> Cow<'_, str> {
    match name.contains('.').then(|| number::whole(name)).flatten() {
        Some(number) => number.to_string().into(),
        None if name.is_ascii() => name.into(),
        None => name.nfc().map(|letter| if letter.is_whitespace() { ' ' } else { letter }).collect(),
    }
}

/// A name without what programs and people change between the top and the side: case, punctuation,
/// a leading `from` or `to`, and R's `X` before a number.
pub(crate) fn loose_key(name: &str) -> Cow<'_, str> {
    if let Some(value) = number::value_of(name) {
        return value.to_string().into();
    }
    let name = exact_key(name).to_lowercase();
    let bare = ["from", "to"].iter().find_map(|word| name.strip_prefix(word)?.strip_prefix([' ', '_', '.', ':']));
    let key: String = bare.unwrap_or(&name).chars().filter(|letter| letter.is_alphanumeric()).collect();
    let number = STOCK_PREFIXES.iter().find_map(|prefix| key.strip_prefix(prefix)?.parse::<u64>().ok());
    number.map_or(key, |number| number.to_string()).into()
}

/// For each of `wanted`, its place in `given`, if `given` holds each just once and nothing else.
pub(crate) fn places(wanted: &[impl AsRef<str>], given: &[impl AsRef<str>]) -> Option<Vec<usize>> {
    if wanted.len() != given.len() {
        return None;
    }
    let keys: [fn(&str) -> Cow<'_, str>; 3] = [|name| name.into(), exact_key, loose_key];
    keys.into_iter().find_map(|key| {
        let mut place_of: HashMap<_, _> = given.iter().map(|name| key(name.as_ref())).zip(0..).collect();
        wanted.iter().map(|name| place_of.remove(&key(name.as_ref()))).collect()
    })
}

/// Whether `names` merely count: 0, 1, 2… or 1, 2, 3…, or V1, V2, V3….
pub(crate) fn are_counting(names: &[impl AsRef<str>]) -> bool {
    (0..=1).any(|first: usize| {
        names.iter().zip(first..).all(|(name, count)| loose_key(name.as_ref()).parse() == Ok(count))
    })
}

pub(super) fn is_total(name: &str) -> bool {
    TOTALS.contains(&&*loose_key(name))
}

/// The first name that came before.
pub(crate) fn first_repeat(names: &[impl AsRef<str>]) -> Option<usize> {
    let mut seen = HashSet::new();
    names.iter().position(|name| !seen.insert(name.as_ref()))
}
