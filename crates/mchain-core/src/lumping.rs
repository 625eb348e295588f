//! Interchangeable parts of a model, and when their order is ignored.

use std::str::FromStr;

use crate::{Error, Result, text};

/// When the states that differ only in the order of interchangeable parts are lumped into one, their *orbit*.
///
/// Lumping changes no measure. It applies to `rules` and PRISM models whose variables are all bounded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Symmetry {
    /// Where only measures are wanted, or where the full chain has more than [`Symmetry::MOST_LISTED`] states.
    #[default]
    Auto,
    /// Wherever some parts are interchangeable.
    Always,
    /// The full chain is built, however large it is.
    Never,
}

impl Symmetry {
    /// The most states that [`Symmetry::Auto`] lists one by one.
    pub const MOST_LISTED: f64 = 1e8;
}

impl FromStr for Symmetry {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        text::by_name(word, "choice of symmetry", &[Self::Auto, Self::Always, Self::Never], "")
    }
}

/// The interchangeable parts of a model. See [`Chain::lumping`](crate::Chain::lumping).
#[derive(Clone, Debug, PartialEq)]
pub struct Lumping {
    #[doc(hidden)]
    pub groups: Vec<Vec<Vec<String>>>,
    #[doc(hidden)]
    pub full_states: f64,
    /// Whether the chain's states are orbits. If not, this only says what was found.
    #[doc(hidden)]
    pub is_applied: bool,
    /// What tells apart the copies that are not in one group, in a sentence for each array or module.
    #[doc(hidden)]
    pub differences: Vec<String>,
}

impl Lumping {
    /// For each group, each part's variables.
    pub fn groups(&self) -> &[Vec<Vec<String>>] {
        &self.groups
    }

    /// The number of states in all the orbits together. It is infinite if that is too many for a double.
    pub fn full_states(&self) -> f64 {
        self.full_states
    }

    /// The groups for a person, as in "20 interchangeable parts (`q[0]` … `q[19]`)".
    #[doc(hidden)]
    pub fn describe_groups(&self) -> String {
        let each = self.groups.iter().map(|parts| {
            let (first, last) = (&parts[0][0], &parts[parts.len() - 1][0]);
            let between = if parts.len() == 2 { "," } else { " …" };
            format!("{} interchangeable parts ({first}{between} {last})", text::count(parts.len()))
        });
        each.collect::<Vec<_>>().join(" and ")
    }
}
