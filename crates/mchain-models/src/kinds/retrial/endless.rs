//! The retrial queue with an unbounded orbit.

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Generator, Result, Unbounded, check_state_count, text};

use super::model::{Phase, RetrialQueue, Station};
use crate::kinds::unbounded::{Move, SPARE_LEVELS, TAILS_IN_FIRST_CUT, Walk};
use crate::measures::Measures;

pub(super) fn first_cut(station: Station, measures: Arc<Measures>, budget: Budget) -> Result<Chain> {
    let queue = EndlessOrbit(station, measures);
    queue.check_size(SPARE_LEVELS, budget)?;
    queue.check_stability(budget)?;
    // A larger orbit only drains faster, so the tail falls at least as fast above a level as it does there.
    let mut level = SPARE_LEVELS.max(queue.0.arrivals.largest_batch);
    while !queue.walk_at(level).falls_within(level as f64 / TAILS_IN_FIRST_CUT, budget)? {
        level += level / 2;
        queue.check_size(2 * level, budget)?;
    }
    Ok(queue.cut_at(2 * level, budget)?.with_unbounded(Arc::new(queue)))
}

struct EndlessOrbit(Station, Arc<Measures>);

impl EndlessOrbit {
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

    /// How the orbit would move if every level had the rates of level `orbit`.
    fn walk_at(&self, orbit: usize) -> Walk {
        let station = &self.0;
        let walk = Walk::new(station.level_size() as usize, |index, moves| {
            let now = station.phase(index);
            station.primary_events(now, |joining, to, rate| moves.push(Move { to, step: joining as i64, rate }));
            station.orbit_events(orbit, now, |to, rate| moves.push(Move { to, step: -1, rate }));
        });
        // The first phases are the idle ones. A service phase that they never lead to does not count.
        walk.reached_from(0..station.arrivals.phases())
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

impl Unbounded for EndlessOrbit {
    fn cut_at(&self, top: usize, budget: Budget) -> Result<Chain> {
        self.1.chain_of(Arc::new(RetrialQueue::new(self.0.clone(), top, true)?), budget)
    }

    fn tail_length(&self, top: usize, budget: Budget) -> Result<f64> {
        self.walk_at(top).tail_length(budget)
    }
}
