//! A stable tower of levels with no top, as the solver's [`Unbounded`].

use std::ops::Range;
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::unbounded::{Axis, Cut, Move, Outlook, Repeating, Resources, Stability, TurnedBack, Unbounded};
use mchain_core::{Chain, Model, Result, Row, check_state_count, list_row, sum, text};

use super::walk::Walk;
use crate::engine::{Region, StateBox};
use crate::measures::Measures;

/// The transitions past which a first cut is not raised, where the solver will not need it.
const FIRST_CUT_TRANSITIONS: usize = 2_000_000;

/// The rows of the levels from 0 to a given top.
type CutAt = dyn Fn(usize, Budget) -> Result<Arc<dyn Model>> + Send + Sync;

pub(crate) struct Tower {
    pub cut: Box<CutAt>,
    pub measures: Arc<Measures>,
    /// The most levels that a jump from a high level spans.
    pub longest_step: usize,
    /// The lowest top in which no slow tail can hide.
    pub safe_top: usize,
    pub repeats: Option<Repeats>,
}

/// The levels whose rates repeat.
pub(crate) struct Repeats {
    pub first_level: usize,
    pub walk: Walk,
    /// Whether the chain that starts in a state keeps to the phases that `walk` has the true moves of.
    pub covers: Box<dyn Fn(usize) -> bool + Send + Sync>,
}

/// A [`Tower`] whose first cut has been chosen.
struct TowerCuts {
    tower: Tower,
    axis: Axis,
    own_measures: usize,
}

impl Tower {
    pub(crate) fn first_cut(self, budget: Budget) -> Result<Chain> {
        let enough = self.repeats.as_ref().map_or(usize::MAX, |Repeats { first_level, walk, .. }| {
            let moves = walk.moves().iter().map(Vec::len).sum::<usize>();
            first_level + (2 * self.longest_step).max(FIRST_CUT_TRANSITIONS / moves.max(1))
        });
        let top = self.safe_top.min(enough);
        let chain = check_state_count(top as f64)
            .and_then(|top| self.measures.chain_of((self.cut)(top, budget)?, budget))
            .map_err(|error| error.in_context(format_args!("the tail needs at least {} levels", text::count(top))))?;
        let name = chain.variable_names().swap_remove(0);
        let axis = Axis { name, variable: 0, sign: 1, bottom: 0, first_top: top as i64 };
        let own_measures = chain.measure_names().len() - self.measures.expressions.len();
        Ok(chain.with_unbounded(Arc::new(TowerCuts { tower: self, axis, own_measures })))
    }
}

impl Unbounded for TowerCuts {
    fn axes(&self) -> Vec<Axis> {
        vec![self.axis.clone()]
    }

    fn cut_at(&self, tops: &[i64], budget: Budget) -> Result<Cut> {
        let (tower, top) = (&self.tower, tops[0] as usize);
        let chain = tower.measures.chain_of((tower.cut)(top, budget)?, budget)?;
        let higher = (tower.cut)(top + tower.longest_step, budget)?;
        let edge = higher.levels()?.range(top.saturating_sub(tower.longest_step)).start..chain.states();
        let mut turned_back = Vec::new();
        for_rows(higher.as_ref(), edge, |state, row| {
            let rate = sum::sum(row.iter().filter(|&&(target, _)| target >= chain.states()).map(|&(_, rate)| rate));
            turned_back.extend((rate > 0.0).then_some(TurnedBack { state, axis: 0, rate }));
        })?;
        Ok(Cut { chain, turned_back, pruned: None })
    }

    fn outlook(&self, _: &Resources) -> Result<Outlook> {
        Ok(Outlook::new(Stability::Proved, vec![self.tower.safe_top as i64]))
    }

    fn reward_bounds(&self, ranges: &[(i64, i64)]) -> Vec<(f64, f64)> {
        let region = Region::without_formulas(&StateBox::within(ranges));
        self.tower.measures.expressions.values().map(|measure| region.bounds(&region.enclose(measure))).collect()
    }

    fn is_stable_queue(&self) -> bool {
        true
    }

    fn own_measures(&self) -> usize {
        self.own_measures
    }

    fn repeating(&self, start: &[(usize, f64)]) -> Option<&dyn Repeating> {
        let repeats = self.tower.repeats.as_ref()?;
        (repeats.walk.longest_rise() > 0 && start.iter().all(|&(state, _)| (repeats.covers)(state))).then_some(self)
    }
}

impl Repeating for TowerCuts {
    fn first_level(&self) -> usize {
        self.tower.repeats.as_ref().map_or(usize::MAX, |repeats| repeats.first_level)
    }

    fn moves(&self) -> &[Vec<Move>] {
        self.tower.repeats.as_ref().map_or(&[], |repeats| repeats.walk.moves())
    }

    fn deferred_cut(&self, top: usize, budget: Budget) -> Result<Chain> {
        // Each level above this one adds as many transitions as the first that repeats has.
        let (tower, first) = (&self.tower, self.first_level());
        let low_top = top.min(first + 2 * tower.longest_step);
        let low = (tower.cut)(low_top, budget)?;
        let (repeated, mut transitions) = (low.levels()?.range(first), 0);
        for_rows(low.as_ref(), 0..low.states(), |state, row| {
            transitions += row.len() * if repeated.contains(&state) { 1 + top - low_top } else { 1 };
        })?;
        Chain::deferred(tower.measures.joined_to((tower.cut)(top, budget)?), transitions)
    }
}

fn for_rows(model: &dyn Model, states: Range<usize>, mut visit: impl FnMut(usize, &[(usize, f64)])) -> Result<()> {
    let mut row = Row::default();
    for state in states {
        visit(state, list_row(&mut row, state, model.states(), |row| model.transitions(state, row))?);
    }
    Ok(())
}
