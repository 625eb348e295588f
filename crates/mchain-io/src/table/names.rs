//! Telling when two cells name the same state.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use mchain_core::Warning;
use unicode_normalization::UnicodeNormalization;

use super::doubt;
use crate::number;
use crate::source::excerpt;

/// What R, MATLAB and Excel put before the number of a column that has no name, or whose name is a number.
const STOCK_PREFIXES: [&str; 6] = ["column", "col", "row", "var", "v", "x"];
const TOTALS: &str =
    "all total totals grandtotal rowtotal rowtotals columntotal sum rowsum check summe gesamt gesamtergebnis";
/// What makes two names the same, from the strictest test to the loosest.
const KEYS: [Key; 3] = [|name| name.into(), exact_key, loose_key];

type Key = fn(&str) -> Cow<'_, str>;

/// How many names the top and the side of a table share, totals aside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Overlap {
    Whole,
    /// More than half of those on the shorter side.
    Most,
    Little,
}

impl Overlap {
    pub fn of(top: &[impl AsRef<str>], side: &[impl AsRef<str>]) -> Self {
        let top: Vec<_> = top.iter().map(AsRef::as_ref).filter(|name| !is_total(name)).collect();
        let side: Vec<_> = side.iter().map(AsRef::as_ref).filter(|name| !is_total(name)).collect();
        let places = partial_places(&side, &top);
        match places.iter().zip(&side).filter(|(place, name)| place.is_some() && !name.is_empty()).count() {
            0 => Self::Little,
            shared if shared == top.len().max(side.len()) => Self::Whole,
            shared if 2 * shared > top.len().min(side.len()) => Self::Most,
            _ => Self::Little,
        }
    }
}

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
    KEYS.into_iter().find_map(|key| places_by(key, wanted, given).into_iter().collect())
}

/// For each of `wanted`, its place in `given` if it has one, by the strictest test that finds the most.
pub(super) fn partial_places(wanted: &[impl AsRef<str>], given: &[impl AsRef<str>]) -> Vec<Option<usize>> {
    let attempts = KEYS.into_iter().rev().map(|key| places_by(key, wanted, given));
    attempts.max_by_key(|places| places.iter().flatten().count()).unwrap_or_default()
}

fn places_by(key: Key, wanted: &[impl AsRef<str>], given: &[impl AsRef<str>]) -> Vec<Option<usize>> {
    let mut place_of: HashMap<_, _> = given.iter().map(|name| key(name.as_ref())).zip(0..).collect();
    wanted.iter().map(|name| place_of.remove(&key(name.as_ref()))).collect()
}

/// Whether `names` merely count: 0, 1, 2… or 1, 2, 3…, or V1, V2, V3….
pub(crate) fn are_counting(names: &[impl AsRef<str>]) -> bool {
    (0..=1_usize).any(|first| names.iter().zip(first..).all(|(name, at)| loose_key(name.as_ref()).parse() == Ok(at)))
}

pub(super) fn is_total(name: &str) -> bool {
    let key = loose_key(name);
    TOTALS.split(' ').any(|total| total == key)
}

/// The first name that came before.
pub(crate) fn first_repeat(names: &[impl AsRef<str>]) -> Option<usize> {
    let mut seen = HashSet::new();
    names.iter().position(|name| !seen.insert(name.as_ref()))
}

/// Warns of two states whose names differ only in case or spaces, since they may be meant as one.
pub(super) fn lookalike_warning(names: &[String]) -> Option<Warning> {
    let squeezed = |name: &str| name.to_lowercase().replace(char::is_whitespace, "");
    let mut seen = HashMap::with_capacity(names.len());
    let (first, second) = names.iter().find_map(|name| Some((seen.insert(squeezed(name), name)?, name)))?;
    let [first, second] = [first, second].map(|name| excerpt(name));
    Some(doubt(format!("`{first}` and `{second}` are read as two states, though they differ only in case or spaces")))
}

/// The first few of `names`, for a message.
pub(super) fn some(names: &[&str]) -> String {
    const LISTED: usize = 3;
    let listed: Vec<_> = names.iter().take(LISTED).map(|name| format!("`{}`", excerpt(name))).collect();
    let more = (names.len() > LISTED).then(|| format!(" and {} more", mchain_core::text::count(names.len() - LISTED)));
    listed.join(", ") + &more.unwrap_or_default()
}
