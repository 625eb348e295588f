//! What the words of a heading say: which end of a transition it stands for, or what its numbers are.

use mchain_core::Meaning;

/// What a column, or a side of a square, holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Source,
    Target,
    /// The source beside `next`, and the target beside `previous`.
    State,
    /// Numbers of a stated kind, or of none.
    Value(Meaning),
    /// What says when or to whom a transition happened.
    Record,
    Unknown,
}

/// The words that give a heading its role. An earlier role wins: `start count` is a count.
const WORDS: [(Role, &str); 8] = [
    (Role::Value(Meaning::Rates), "rate rates intensity lambda"),
    (Role::Value(Meaning::Probabilities), "probability probabilities prob proba"),
    (Role::Value(Meaning::Counts), "count counts freq frequency"),
    (Role::Target, "to target dst dest destination end next after new tomorrow j col column var2 nach"),
    (Role::Source, "from source src origin start prev previous before old yesterday i row var1 von"),
    (Role::Value(Meaning::Detect), "weight weights value values"),
    (Role::State, "state states status current today"),
    (Role::Record, "id index unnamed time timestamp date day year step"),
];

/// The words for the ends of a transition that, on a square table, say only where a line lies.
const PLACES: [&str; 7] = ["i", "j", "row", "col", "column", "var1", "var2"];

impl Role {
    pub fn of(heading: &str) -> Self {
        let words = words_of(heading);
        let mut roles =
            WORDS.iter().filter(|(_, known)| known.split(' ').any(|known| words.iter().any(|word| word == known)));
        match (roles.next(), roles.next()) {
            // `from/to` is the corner of a square table.
            (Some((Self::Target, _)), Some((Self::Source, _))) | (None, _) => Self::Unknown,
            (Some(&(role, _)), _) => role,
        }
    }
}

/// Whether `cell` is the unit of a rate or a share, as `1/h`, `(per day)` and `%` are.
pub(super) fn is_unit(cell: &str) -> bool {
    const TIMES: &str = "s sec second ms min minute h hr hour d day week month a y yr year step";
    let unit = cell.trim_matches(['[', ']', '(', ')']).to_lowercase();
    let time = ["1/", "/", "per "].iter().find_map(|per| unit.strip_prefix(per)).or(unit.strip_suffix("^-1"));
    unit == "%" || time.is_some_and(|time| TIMES.split(' ').any(|known| known == time))
}

/// The ends of a transition that a label of a square table mentions, in order: two in `to\from`.
pub(super) fn ends_in(label: &str) -> Vec<Role> {
    let words = words_of(label);
    let roles = words.iter().filter(|word| !PLACES.contains(&word.as_str())).map(|word| Role::of(word));
    let mut ends: Vec<_> = roles.filter(|role| matches!(role, Role::Source | Role::Target)).collect();
    ends.dedup();
    ends
}

/// The words of `fromState`, `from_state` or `From state`, in lower case.
fn words_of(heading: &str) -> Vec<String> {
    let mut spaced = String::new();
    for letter in heading.chars() {
        if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(letter);
    }
    spaced.split(|letter: char| !letter.is_alphanumeric()).map(str::to_lowercase).collect()
}
