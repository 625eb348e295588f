//! Whether a matrix with the signs of an M-matrix is a nonsingular one.

use mchain_core::memory::Budget;
use mchain_core::{Error, Monitor, Result, Setting, message};

use crate::system::System;
use crate::{Blocks, MMatrix, Scheme, Splitting, Sweeper};

/// A matrix whose inverse magnifies by more than this, relative to its diagonal, is singular to working precision.
const MOST_GROWTH: f64 = 1e13;

/// How the diagonal of a strong component compares with the rest of each of its rows, or of each of its columns.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Dominance {
    /// Equal in every line, to within rounding.
    Level,
    /// Greater in some line, and less in none.
    Strict,
    Lacking,
}

/// A matrix is a nonsingular M-matrix when each of its strong components is.
pub(super) fn is_nonsingular(matrix: &MMatrix) -> Result<()> {
    let budget = Budget::new(None);
    let whole = Scheme::new(Splitting::GaussSeidel).blocks(Blocks::Size(matrix.size()));
    let system = matrix.system(&whole)?.in_components(budget)?;
    let (by_rows, by_columns) = (dominance(&system, |row, _| row), dominance(&system, |_, column| column));
    let best_of = |state: usize| {
        let component = system.components[state] as usize;
        by_rows[component].min(by_columns[component])
    };
    if let Some(state) = (0..matrix.size()).find(|&state| best_of(state) == Dominance::Level) {
        return Err(singular(state));
    }
    // Taussky's theorem: an irreducible matrix that is diagonally dominant, strictly somewhere, is nonsingular.
    if (0..matrix.size()).all(|state| best_of(state) == Dominance::Strict) {
        return Ok(());
    }
    by_elimination(&system, &whole, budget)
}

/// The dominance of each component, along the lines that `line_of(row, column)` picks.
fn dominance(system: &System, line_of: fn(usize, usize) -> usize) -> Vec<Dominance> {
    let mut lines = vec![(0.0, 1.0); system.states()];
    for column in 0..system.states() {
        for (row, magnitude) in system.columns.entries(column).filter(|&(row, _)| system.keeps(row, column)) {
            let (sum, terms) = &mut lines[line_of(row, column)];
            (*sum, *terms) = (*sum + magnitude, *terms + 1.0);
        }
    }
    let mut components = vec![Dominance::Level; system.states()];
    for (state, (sum, terms)) in lines.into_iter().enumerate() {
        let line = match (1.0 - sum / system.diagonal_entry(state)) / (terms * f64::EPSILON) {
            excess if excess > 1.0 => Dominance::Strict,
            excess if excess < -1.0 => Dominance::Lacking,
            _ => Dominance::Level,
        };
        let component = &mut components[system.components[state] as usize];
        *component = line.max(*component);
    }
    components
}

/// The pivots of a nonsingular M-matrix are all positive, and those of no other matrix with its signs.
fn by_elimination(system: &System, whole: &Scheme, budget: Budget) -> Result<()> {
    let mut inverse = Sweeper::new(system, whole, budget, &Monitor::default()).map_err(|error| match error {
        Error::NotConverged(_) => Error::input("this is not a nonsingular M-matrix: a principal minor is not positive")
            .with_help("the diagonal is too small for the entries off it; raise it"),
        error => error.in_context("checking a matrix that is not diagonally dominant"),
    })?;
    // Rounding can leave a singular matrix with a tiny positive pivot, which inverse iteration shows up.
    let (mut before, mut after) = (Vec::new(), vec![1.0; system.states()]);
    for _ in 0..3 {
        before.clone_from(&after);
        after.iter_mut().enumerate().for_each(|(state, value)| *value *= system.diagonal_entry(state));
        inverse.solve_m(&mut after);
    }
    let blows_up = |&state: &usize| after[state].is_finite() && after[state] > MOST_GROWTH * before[state];
    (0..system.states()).find(blows_up).map_or(Ok(()), |state| Err(singular(state)))
}

fn singular(row: usize) -> Error {
    Error::input(format!(
        "this M-matrix is singular to working precision, in the rows linked to row {row} (counted from 0)"
    ))
    .with_help(message!["if it is minus the generator of a chain, negate it and use ", Setting::Meaning.to("rates")])
}
