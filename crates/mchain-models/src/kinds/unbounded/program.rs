//! A program with unbounded variables, as the solver's [`Unbounded`].

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::parallel::{self, STATES_PER_TASK, ranges};
use mchain_core::unbounded::{Axis, Cut, TurnedBack, Unbounded};
use mchain_core::{Chain, ChainInternals, Model, Result};

use crate::engine::{Program, Space, Start};
use crate::passages::{self, Timed};

/// About how many combinations of their values the unbounded variables have in a first cut.
const FIRST_VALUES: f64 = 4096.0;
/// The least and the most that each can rise above its initial value there.
const FIRST_RISE: (i64, i64) = (2, 32);

pub(crate) struct OpenProgram {
    program: Arc<Program>,
    /// The indices of the unbounded variables.
    open: Vec<usize>,
    passages: Option<Timed>,
}

impl OpenProgram {
    pub(crate) fn first_cut(program: Program, passages: Option<Timed>, budget: Budget) -> Result<Chain> {
        let open = (0..program.variables.len()).filter(|&index| program.variables[index].max.is_none()).collect();
        let model = Self { program: Arc::new(program), open, passages };
        let tops: Vec<_> = model.axes().iter().map(|axis| axis.first_top).collect();
        Ok(model.cut_at(&tops, budget)?.chain.with_unbounded(Arc::new(model)))
    }
}

impl Unbounded for OpenProgram {
    fn axes(&self) -> Vec<Axis> {
        let rise = (FIRST_VALUES.powf(1.0 / self.open.len() as f64) as i64).clamp(FIRST_RISE.0, FIRST_RISE.1);
        let axis = |&index: &usize| {
            let variable = &self.program.variables[index];
            let top =
                rise + if let Start::State(initial) = &self.program.start { initial[index] } else { variable.min };
            Axis { name: variable.name.clone(), bottom: variable.min, first_top: top, safe_top: top }
        };
        self.open.iter().map(axis).collect()
    }

    fn cut_at(&self, tops: &[i64], budget: Budget) -> Result<Cut> {
        let space = Space::explore(self.program.clone(), tops, budget)?;
        let chain = passages::attach(self.passages.as_ref(), space.chain(budget)?, Some(space.clone()))?;
        let turned_back = parallel::map(ranges(0..space.states(), STATES_PER_TASK), |states| {
            let mut blocked = Vec::new();
            for state in states {
                space.firings(state, |firing| {
                    let axis = firing.target.err().map(|variable| self.open.partition_point(|&open| open < variable));
                    blocked.extend(axis.map(|axis| TurnedBack { state, axis, rate: firing.rate }));
                });
            }
            blocked
        });
        Ok(Cut { chain, turned_back: turned_back.into_iter().flatten().collect() })
    }
}
