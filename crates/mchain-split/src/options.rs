//! The choices that make up a scheme, spelled as on the command line.

use std::fmt;
use std::str::FromStr;

use mchain_core::text::by_name;
use mchain_core::{Error, Levels, Result};

/// Which part of A goes into M, in A = M − N. D is the block diagonal of A.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Splitting {
    /// `jacobi`: D alone.
    Jacobi,
    /// `gs`: D and everything below it, a forward sweep. Relaxed, it is GSOR.
    GaussSeidel,
    /// `ags`: D and everything above it, a backward sweep. Relaxed, it is AGSOR.
    AntiGaussSeidel,
    /// `stair1`, the staircase of first order: D, and both neighbouring blocks in block rows 1, 3, 5… (from 0).
    ///
    /// The even rows are solved all at once, then the odd ones. Relaxed, it is STSOR or STSOR2.
    Stair1,
    /// `stair2`, the staircase of second order: [`Splitting::Stair1`] with even and odd swapped.
    Stair2,
}

/// Where the relaxation parameter ω enters M.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Relax {
    /// `diagonal`: D becomes D/ω. This gives GSOR, AGSOR and STSOR.
    #[default]
    Diagonal,
    /// `coupling`: the rest of M is multiplied by ω. On a staircase this gives STSOR2, which may converge past ω = 2.
    Coupling,
}

/// The state whose value the L-transform holds fixed, which makes a chain's system nonsingular.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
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
    State(usize),
}

/// How the states are grouped into blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Blocks {
    /// `levels`: the chain's levels, or points if it has none.
    #[default]
    Levels,
    /// `point`: every state is a block.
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

impl fmt::Display for Splitting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Jacobi => "jacobi",
            Self::GaussSeidel => "gs",
            Self::AntiGaussSeidel => "ags",
            Self::Stair1 => "stair1",
            Self::Stair2 => "stair2",
        })
    }
}

impl fmt::Display for Relax {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Diagonal => "diagonal",
            Self::Coupling => "coupling",
        })
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Last => f.pad("last"),
            Self::Heaviest => f.pad("heaviest"),
            Self::None => f.pad("none"),
            Self::State(state) => state.fmt(f),
        }
    }
}

impl fmt::Display for Blocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Levels => f.pad("levels"),
            Self::Points => f.pad("point"),
            Self::Size(size) => size.fmt(f),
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

impl FromStr for Blocks {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        let named = [Self::Levels, Self::Points];
        word.parse().map(Self::Size).or_else(|_| by_name(word, "partition", &named, ", or a block size"))
    }
}
