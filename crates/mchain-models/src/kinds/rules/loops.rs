//! Indices and their counts, as in the `for` of a transition.

use mchain_core::{Error, Result};

use crate::json::{Indices, Scope, Syntax, check_name};

/// What one round of a loop counts for, among the operations that loops may be written out to.
pub(super) const ROUND_COST: usize = 8;

/// The most indices of one transition, or of one of its updates.
pub(super) const MAX_INDICES: usize = 16;

/// Loops, each within the one before it.
pub(super) struct Loops<'a> {
    path: String,
    counts: Vec<(&'a str, Syntax<'a>)>,
}

impl<'a> Loops<'a> {
    /// The loops that are written at `path`, with each index and its count.
    pub(super) fn new(path: String, counts: Vec<(&'a str, Syntax<'a>)>, scope: &Scope) -> Result<Self> {
        if counts.len() > MAX_INDICES {
            return Err(Error::input(format!("{path} has {} indices", counts.len()))
                .with_help(format!("use at most {MAX_INDICES}")));
        }
        for (index, _) in &counts {
            check_name(&path, index)?;
            if scope.get(index).is_some() {
                return Err(Error::input(format!(
                    "{path}.{index} has the name of a parameter, a variable or a formula"
                ))
                .with_help("rename the index"));
            }
        }
        Ok(Self { path, counts })
    }

    /// Calls `visit` with the `outer` indices and each combination of these, the last varying fastest.
    pub(super) fn for_each(
        &self,
        scope: &Scope,
        outer: &Indices<'a>,
        visit: &mut dyn FnMut(&Indices<'a>) -> Result<()>,
    ) -> Result<()> {
        self.unroll(0, scope, &mut outer.to_vec(), visit)
    }

    fn unroll(
        &self,
        depth: usize,
        scope: &Scope,
        indices: &mut Vec<(&'a str, f64)>,
        visit: &mut dyn FnMut(&Indices<'a>) -> Result<()>,
    ) -> Result<()> {
        let Some((index, count)) = self.counts.get(depth) else {
            scope.unroll(if depth == 0 { 0 } else { ROUND_COST }, &self.path)?;
            return visit(indices);
        };
        if indices.iter().any(|(outer, _)| outer == index) {
            return Err(Error::input(format!("{} has the index `{index}`, as a loop around it has", self.path))
                .with_help("rename one"));
        }
        for round in 0..scope.count(count, indices)? {
            indices.push((index, round as f64));
            self.unroll(depth + 1, scope, indices, visit)?;
            indices.pop();
        }
        Ok(())
    }
}
