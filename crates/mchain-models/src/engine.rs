//! The one form that `rules` and the PRISM language compile to, and the search for its states.
//!
//! A [`Program`] is integer variables and guarded commands, made of [`Expression`]s. A [`Space`] is the states that it
//! reaches, packed and numbered. It keeps no transitions: it fires the commands again for any row that is asked for.

mod anchored;
mod bisection;
mod boxes;
mod complaints;
mod expression;
mod fire;
mod guards;
mod interval;
mod jumps;
mod layout;
mod memory_guard;
mod orbits;
mod program;
mod region;
mod search;
mod set;
mod simulation;
mod space;
mod starts;
pub(crate) mod symmetry;

pub(crate) use anchored::Anchored;
pub(crate) use bisection::{Effort, Verdict};
pub(crate) use boxes::StateBox;
pub(crate) use complaints::{describe_state, not_finite};
pub(crate) use expression::{Binary, Element, Expression, Item, Unary};
pub(crate) use interval::{Enclosure, Interval};
pub(crate) use jumps::Jump;
pub(crate) use memory_guard::MemoryGuard;
pub(crate) use program::{
    Branch, Clocks, Command, Dialect, Family, Formulas, Interchangeable, Origin, Program, RewardItem, Start, Target,
    Timing, Update, Variable, dependency_order,
};
pub(crate) use region::{Affine, Region};
pub use simulation::{Block, SamplePath, Sampler};
pub(crate) use space::Space;
