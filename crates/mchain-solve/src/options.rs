//! The solver's choices, spelled as on the command line.

use std::str::FromStr;

use mchain_core::text::by_name;
use mchain_core::{Error, Result};
use mchain_split::Splitting;

/// How to solve πQ = 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// `auto`: eliminates where that is cheap, and otherwise iterates, moving on when a method stalls or does not fit.
    #[default]
    Auto,
    /// `gth`: subtraction-free sparse elimination.
    ///
    /// Every entry above 1e-290 is accurate relative to its own size. Time and memory follow the fill of the
    /// ordering, so this suits chains of one or two dimensions; for more, see [`Method::Krylov`].
    ///
    /// Grassmann, Taksar and Heyman, Operations Research 33 (1985).
    Gth,
    /// `krylov`: BiCGStab, preconditioned by an incomplete factorisation.
    ///
    /// It suits chains of many dimensions that mix quickly. An iteration costs two passes over the transitions,
    /// and it stops when the proved errors are within the tolerances.
    Krylov,
    /// `multilevel`: aggregation, as the preconditioner of the same Krylov iteration.
    ///
    /// It suits chains that mix slowly or nearly decompose, where its iterations grow slowly with the size. Each
    /// costs two W-cycles. It stops as [`Method::Krylov`] does.
    Multilevel,
    /// `power`: the uniformised chain, stepped until its error is proved to be within the tolerance.
    Power,
    /// `jacobi`, `gs`, `ags`, `stair1` or `stair2`: plain sweeps, which stop as [`Method::Power`] does.
    #[strum(transparent)]
    Splitting(Splitting),
}

/// Which results come with a proof.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Certify {
    /// `auto`: every iterative result.
    #[default]
    Auto,
    /// `always`: elimination too.
    Always,
    /// `never`: none. An iteration still stops by its proof, since no cheaper test sees a weak coupling,
    /// but its error is reported as an estimate.
    Never,
}

/// What [`Method::Krylov`] is preconditioned by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Preconditioner {
    /// `auto`: ILU(0), and where that is slow on a chain with levels, the block splitting that the theorems favour.
    #[default]
    Auto,
    /// `ilu`: ILU(0) in its diagonal form.
    Ilu,
    /// `jacobi`, `gs`, `ags`, `stair1` or `stair2`. The staircases run on all threads.
    #[strum(transparent)]
    Splitting(Splitting),
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        let own = [Self::Auto, Self::Gth, Self::Krylov, Self::Multilevel, Self::Power];
        by_name(word, "method", &[own.as_slice(), &Splitting::ALL.map(Self::Splitting)].concat(), "")
    }
}

impl FromStr for Certify {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        by_name(word, "way to certify", &[Self::Auto, Self::Always, Self::Never], "")
    }
}

impl FromStr for Preconditioner {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        let choices: Vec<_> = [Self::Auto, Self::Ilu].into_iter().chain(Splitting::ALL.map(Self::Splitting)).collect();
        by_name(word, "preconditioner", &choices, "")
    }
}

impl From<Splitting> for Method {
    fn from(splitting: Splitting) -> Self {
        Self::Splitting(splitting)
    }
}
