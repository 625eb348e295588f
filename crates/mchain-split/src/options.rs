//! The choices that make up a scheme, spelled as on the command line.

use std::str::FromStr;

use mchain_core::text::by_name;
use mchain_core::{Error, Levels, Result};

/// Which part of A goes into M, in A = M − N. D is the block diagonal of A.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Splitting {
    /// `jacobi`: D alone.
    Jacobi,
    /// `gs`: D and everything below it, a forward sweep. Relaxed, it is GSOR.
    #[strum(to_string = "gs")]
    GaussSeidel,
    /// `ags`: D and everything above it, a backward sweep. Relaxed, it is AGSOR.
    #[strum(to_string = "ags")]
    AntiGaussSeidel,
    /// `stair1`, the staircase of first order: D, and both neighbouring blocks in block rows 1, 3, 5… (from 0).
    ///
    /// The even rows are solved all at once, then the odd ones. Relaxed, it is STSOR or STSOR2.
    Stair1,
    /// `stair2`, the staircase of second order: [`Splitting::Stair1`] with even and odd swapped.
    Stair2,
}

/// Where the relaxation parameter ω enters M.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Relax {
    /// `diagonal`: D becomes D/ω. This gives GSOR, AGSOR and STSOR.
    #[default]
    Diagonal,
    /// `coupling`: the rest of M is multiplied by ω. On a staircase this gives STSOR2, which may converge past ω = 2.
    Coupling,
}

/// The state whose value the L-transform holds fixed, which makes a chain's system nonsingular.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Pin {
    /// `last`: the paper's choice. It stalls the iteration when that state is rare.
    Last,
    /// `heaviest`: a state of high probability, found by a short simulation from a fixed seed.
    #[default]
    Heaviest,
    /// `none`: the singular matrix itself is split. This is often fastest, but it can cycle.
    None,
    /// A state by its index from 0.
    #[strum(transparent)]
    State(usize),
}

/// How the states are grouped into blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Blocks {
    /// The chain's levels, or points if it has none.
    #[default]
    Levels,
    /// Every state is a block.
    Points,
    /// Blocks of one size, which must divide the number of states.
    Size(usize),
}

impl Splitting {
    /// Every named splitting.
    pub const ALL: [Self; 5] = [Self::Jacobi, Self::GaussSeidel, Self::AntiGaussSeidel, Self::Stair1, Self::Stair2];
}

impl Blocks {
    pub(crate) fn partition(self, states: usize, levels: Option<&Levels>) -> Result<Levels> {
        match (self, levels) {
            (Self::Levels, Some(levels)) => Ok(levels.clone()),
            (Self::Levels | Self::Points, _) => Levels::uniform(states, 1),
            (Self::Size(size), _) => Levels::uniform(states, size),
        }
    }
}

impl FromStr for Splitting {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        by_name(word, "splitting", &Self::ALL, "")
    }
}

impl FromStr for Relax {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        by_name(word, "relaxation", &[Self::Diagonal, Self::Coupling], "")
    }
}

impl FromStr for Pin {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        let named = [Self::Last, Self::Heaviest, Self::None];
        word.parse().map(Self::State).or_else(|_| by_name(word, "pin", &named, ", or a state's index from 0"))
    }
}
