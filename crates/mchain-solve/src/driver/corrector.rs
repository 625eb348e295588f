//! What finds corrections. A poor one costs time, and can never make an answer wrong.

use super::task::{Stop, Tally, Task};
use crate::bound::iterate::Iterate;
use crate::bound::residual::Entries;

/// Solves A d = r roughly, in any precision and on any device.
///
/// For each task the driver calls `begin` once, and then `load`, `solve` and `add_to` for each correction.
pub trait Corrector {
    /// Starts on a task, whose weights may differ from the last one's.
    fn begin(&mut self, task: &Task);

    /// Copies r, whose greatest weighted entry is `size`. The driver then frees its own.
    fn load(&mut self, task: &Task, residual: Entries, size: f64) -> Result<(), Stop>;

    /// Finds d, and counts its iterations in the `tally`.
    fn solve(&mut self, task: &Task, request: Request, tally: &mut Tally) -> Result<Correction, Stop>;

    /// Adds d to `x`, unless that would make it worse.
    fn add_to(&mut self, task: &Task, x: &mut Iterate);

    /// Corrections of `x` have stagnated. Returns whether this corrector has a remedy, which it then applies.
    fn strengthen(&mut self, task: &Task, x: &Iterate) -> Result<bool, Stop>;
}

/// What is wanted of one correction.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// The factor by which the residual is above its target.
    pub excess: f64,
    /// The share of the residual that is only its own rounding.
    pub noise: f64,
    /// The corrections in a row that have not halved the true residual.
    pub failures: usize,
}

/// What a corrector says of the d that it found.
#[derive(Clone, Copy, Debug)]
pub struct Correction {
    /// The share of the greatest weighted residual that should be left.
    pub remainder: f64,
    /// Why it ended.
    pub ending: Ending,
}

/// How the search for a correction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The remainder can be believed.
    Complete,
    /// Only the true residual can tell what it has reached.
    Uncertain,
    /// At this rate the target is too far off.
    TooSlow,
}
