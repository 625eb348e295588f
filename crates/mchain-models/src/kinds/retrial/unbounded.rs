//! The retrial queue with an unbounded orbit.

use std::ops::Range;
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Generator, MAX_STATES, Result, check_state_count, text};

use super::model::{Phase, RetrialQueue, Station};
use crate::measures::Measures;
use crate::unbounded::{Move, Repeats, SPARE_LEVELS, TAILS_IN_FIRST_CUT, Tower, Walk};

pub(super) fn first_cut(station: Station, measures: Arc<Measures>, budget: Budget) -> Result<Chain> {
    let queue = UnboundedOrbit(station);
    queue.check_size(SPARE_LEVELS, budget)?;
    queue.check_stability(budget)?;
    let repeats = queue.repeats();
    // A larger orbit only drains faster, so the tail falls at least as fast above a level as it does there.
    let mut level = SPARE_LEVELS.max(queue.0.arrivals.largest_batch);
    while !queue.walk_at(level).falls_within(level as f64 / TAILS_IN_FIRST_CUT, budget)? {
        level += level / 2;
        // Repeating levels are solved with no cut this high.
        if repeats.is_none() || level > MAX_STATES {
            queue.check_size(2 * level, budget)?;
        }
    }
    let longest_step = queue.0.arrivals.largest_batch.max(1);
    let cut = move |top, _| Ok(Arc::new(RetrialQueue::new(queue.0.clone(), top, true)?) as _);
    Tower { cut: Box::new(cut), measures, longest_step, safe_top: 2 * level, repeats }.first_cut(budget)
}

struct UnboundedOrbit(Station);

impl UnboundedOrbit {
    fn check_size(&self, top: usize, budget: Budget) -> Result<()> {
        let states = self.0.level_size() * (top + 1) as f64;
        let what = || format!("an orbit of at least {}", text::count(top));
        check_state_count(states).map_err(|error| error.in_context(format!("the model needs {}", what())))?;
        budget.require(Generator::bytes_for(states, states), what)
    }

    fn check_stability(&self, budget: Budget) -> Result<()> {
        let station = &self.0;
        let retrials_grow = station.retrial_rate > 0.0;
        if station.impatience_rate > 0.0 || (retrials_grow && station.persistence < 1.0) {
            // Customers leave at a rate that grows with the orbit, which outdoes any arrivals.
            return Ok(());
        }
        let walk = if retrials_grow { self.saturated_walk() } else { self.walk_at(1) };
        if walk.longest_rise() == 0 {
            return Ok(());
        }
        match walk.drifts(budget)?.into_iter().find(|(_, drift)| !drift.is_downward()) {
            None => Ok(()),
            Some((_, drift)) => Err(drift.unstable("a large orbit").with_help(
                "lower the arrivals, speed up service or retrials, let customers give up, or give orbit.capacity a number",
            )),
        }
    }

    /// The levels above 0, if their rates do not depend on the size of the orbit.
    fn repeats(&self) -> Option<Repeats> {
        if self.0.retrial_rate > 0.0 || self.0.impatience_rate > 0.0 {
            return None;
        }
        let walk = self.all_phases_at(1);
        let mut entered = vec![false; walk.phases()];
        walk.spread(self.idle_phases(), &mut entered);
        let walk = walk.confined_to(&entered);
        Some(Repeats { first_level: 1, walk, covers: Box::new(move |state| entered[state % entered.len()]) })
    }

    /// A service phase that these never lead to does not count.
    fn idle_phases(&self) -> Range<usize> {
        0..self.0.arrivals.phases()
    }

    /// How the orbit would move if every level had the rates of level `orbit`.
    fn walk_at(&self, orbit: usize) -> Walk {
        self.all_phases_at(orbit).reached_from(self.idle_phases())
    }

    fn all_phases_at(&self, orbit: usize) -> Walk {
        let station = &self.0;
        Walk::new(station.level_size() as usize, |index, moves| {
            let now = station.phase(index);
            station.primary_events(now, |joining, to, rate| moves.push(Move { to, step: joining as i64, rate }));
            station.orbit_events(orbit, now, |to, rate| moves.push(Move { to, step: -1, rate }));
        })
    }

    /// How the orbit moves once it is so large that a retrial takes each free place at once.
    fn saturated_walk(&self) -> Walk {
        let station = &self.0;
        let full = |arrival, service| station.index(Phase { in_system: station.capacity, arrival, service });
        let first = full(0, 0);
        let walk = Walk::new(station.level_size() as usize - first, |index, moves| {
            station.primary_events(station.phase(first + index), |joining, next, rate| {
                let mut add = |next, step, rate| moves.push(Move { to: next - first, step, rate });
                if next >= first {
                    add(next, joining as i64, rate);
                } else {
                    station.retrials(station.phase(next), rate, |next, rate| add(next, joining as i64 - 1, rate));
                }
            });
        });
        let fresh_service = station.service.initial[0].0;
        walk.reached_from((0..station.arrivals.phases()).map(|arrival| full(arrival, fresh_service) - first))
    }
}
