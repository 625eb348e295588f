//! What a user may say that the numbers of a matrix are.

use std::str::FromStr;

use crate::{Error, Result};

/// What the numbers of a matrix are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Meaning {
    /// Told from the sums: a generator if the rows sum to 0, a transition matrix if they sum to 1.
    /// If only the columns do, the matrix is transposed, with a warning.
    #[default]
    Detect,
    /// Rates in continuous time. The diagonal is ignored.
    Rates,
    /// The probabilities of one step.
    Probabilities,
    /// Counts or weights of steps. Each row is divided by its sum.
    Counts,
}

impl Meaning {
    pub(super) const ALL: [Self; 4] = [Self::Detect, Self::Rates, Self::Probabilities, Self::Counts];
}

impl FromStr for Meaning {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|meaning| meaning.to_string().eq_ignore_ascii_case(name.trim())).ok_or_else(|| {
            Error::input(format!("a matrix cannot hold `{name}`"))
                .with_help("choose `rates`, `probabilities`, `counts` or `detect`")
        })
    }
}
