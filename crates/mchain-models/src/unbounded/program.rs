//! A program with unbounded variables, as the solver's [`Unbounded`].

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use mchain_core::memory::Budget;
use mchain_core::parallel::{self, STATES_PER_TASK, ranges};
use mchain_core::unbounded::{Axis, Cut, Outlook, Resources, TurnedBack, Unbounded};
use mchain_core::{Chain, Lumping, Model, Result};

use super::drift;
use crate::engine::{Program, Region, Space, StateBox};
use crate::passages::{self, Timed};

/// About how many combinations of their values the unbounded variables have in a first cut.
const FIRST_VALUES: f64 = 4096.0;
/// The least and the most that each can rise above its initial value there.
const LEAST_FIRST_RISE: i64 = 2;
const MOST_FIRST_RISE: i64 = 32;

pub(crate) struct OpenProgram {
    program: Arc<Program>,
    passages: Option<Timed>,
    lumping: Option<Lumping>,
    outlook: OnceLock<Outlook>,
}

impl OpenProgram {
    pub(super) fn new(program: Arc<Program>) -> Self {
        Self { program, passages: None, lumping: None, outlook: OnceLock::new() }
    }

    /// The `first` cut of `program`, as the chain that stands for all of them. Each of the others gets the `passages` too.
    pub(crate) fn around(first: Chain, program: Arc<Program>, passages: Option<Timed>) -> Chain {
        let model = Self { passages, lumping: first.symmetry_found().cloned(), ..Self::new(program) };
        first.with_unbounded(Arc::new(model))
    }

    /// The directions in which `program` has no bound.
    pub(crate) fn axes_of(program: &Program) -> Vec<Axis> {
        let directions = program.open_directions().count() as f64;
        let rise = (FIRST_VALUES.powf(directions.recip()) as i64).clamp(LEAST_FIRST_RISE, MOST_FIRST_RISE);
        let axis = |(variable, sign): (usize, i64)| Axis {
            name: format!("{}{}", if sign < 0 { "-" } else { "" }, program.variables[variable].name),
            variable,
            sign,
            bottom: sign * program.origin_of(variable),
            first_top: sign * program.start_of(variable) + rise,
        };
        program.open_directions().map(axis).collect()
    }
}

impl Unbounded for OpenProgram {
    fn axes(&self) -> Vec<Axis> {
        Self::axes_of(&self.program)
    }

    fn cut_at(&self, tops: &[i64], budget: Budget) -> Result<Cut> {
        let space = Space::explore(self.program.clone(), tops, budget)?;
        let chain = match &self.lumping {
            Some(lumping) => space.noted_chain(lumping, budget)?,
            None => space.chain(budget)?,
        };
        let chain = passages::attach(self.passages.as_ref(), chain, Some(space.clone()))?;
        Ok(Cut { chain, turned_back: turned_back(&space), pruned: None })
    }

    fn outlook(&self, resources: &Resources) -> Result<Outlook> {
        if let Some(outlook) = self.outlook.get() {
            return Ok(outlook.clone());
        }
        let open = |program| -> Box<dyn Unbounded> { Box::new(Self::new(Arc::new(program))) };
        let outlook = drift::outlook(self, &self.program, &open, resources)?;
        Ok(self.outlook.get_or_init(|| outlook).clone())
    }

    fn reward_bounds(&self, ranges: &[(i64, i64)]) -> Vec<(f64, f64)> {
        reward_bounds(&self.program, ranges)
    }
}

/// The transitions that would leave `space`. Those of one state along one axis are added up.
pub(super) fn turned_back(space: &Space) -> Vec<TurnedBack> {
    let of_task = |states: Range<usize>| {
        let mut blocked = Vec::<TurnedBack>::new();
        for state in states {
            space.firings(state, |firing| match (firing.target, blocked.last_mut()) {
                (Ok(_), _) => {}
                (Err(axis), Some(last)) if (last.state, last.axis) == (state, axis) => last.rate += firing.rate,
                (Err(axis), _) => blocked.push(TurnedBack { state, axis, rate: firing.rate }),
            });
        }
        blocked
    };
    parallel::map(ranges(0..space.states(), STATES_PER_TASK), of_task).concat()
}

pub(super) fn reward_bounds(program: &Program, ranges: &[(i64, i64)]) -> Vec<(f64, f64)> {
    let region = Region::new(program, &StateBox::within(ranges));
    region.rewards(program).iter().map(|reward| region.bounds(reward)).collect()
}
