//! The events that some measures rest on, for a solver that must see how far out in the tail they lie.

use std::ops::Range;
use std::sync::Arc;

use super::Process;
use super::restriction::Restricted;
use crate::parallel::{self, STATES_PER_TASK};
use crate::{Complemented, Names, RewardSums, Rewards};

/// Some measures, with the few states that earn their rewards. Asking again then takes no pass over all the states.
pub struct RareEvents<'a> {
    process: &'a Process,
    ignored: Names,
    /// For each of the process's sets of rewards.
    earners: Vec<Restricted<dyn Rewards>>,
}

impl<'a> RareEvents<'a> {
    /// Those of all the measures that are not `ignored`.
    pub fn of(process: &'a Process, ignored: Names) -> Self {
        let earners_of = |whole: &Arc<dyn Rewards>| {
            let rewards = Complemented::new(whole.as_ref(), process.complemented());
            Restricted { whole: whole.clone(), states: earning_states(&rewards, process.states(), &ignored).into() }
        };
        Self { process, earners: process.rewards().iter().map(earners_of).collect(), ignored }
    }

    /// [`RewardSums::rarest`] over all of them, given each state's `probability`.
    pub fn rarest(&self, probability: impl Fn(usize) -> f64 + Sync + Copy) -> f64 {
        let rarest_of = |earners: &Restricted<dyn Rewards>| {
            let (rewards, states) = (Complemented::new(earners, self.process.complemented()), &earners.states[..]);
            let pi = parallel::tabulate(states.len(), move |place| probability(states[place] as usize));
            RewardSums::over(&rewards, 0..pi.len(), &pi).rarest(&rewards, &self.ignored)
        };
        self.earners.iter().map(rarest_of).fold(1.0, f64::min)
    }
}

fn earning_states(rewards: &dyn Rewards, states: usize, ignored: &Names) -> Vec<u32> {
    let _phase = parallel::phases::enter("summing measures");
    let wanted = crate::rewards::used_rewards(rewards, ignored);
    let in_task = |states: Range<usize>| {
        let mut earned = vec![0.0; rewards.reward_count()];
        let earns = |&state: &usize| {
            earned.fill(0.0);
            rewards.reward_values(state, &mut earned);
            wanted.iter().any(|&reward| earned[reward] != 0.0)
        };
        Vec::from_iter(states.filter(earns).map(|state| state as u32))
    };
    let states = if wanted.is_empty() { 0 } else { states };
    parallel::map(parallel::ranges(0..states, STATES_PER_TASK), in_task).concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Chain, Generator, RewardTable};

    #[test]
    fn the_rarest_event_is_found_among_the_measures_that_are_asked_for() {
        let ring = Generator::from_rows(4, |state, row| row.push((state + 1) % 4, 1.0)).unwrap();
        let rewards = [("full", [0.0, 0.0, 0.0, 1.0]), ("waiting", [0.0, 0.0, 2.0, 4.0])];
        let table = RewardTable(rewards.map(|(name, earned)| (name.into(), earned.into())).into());
        let chain = Chain::new(ring).with_rewards(Arc::new(table));
        let rarest = |ignored: &[&str]| {
            let events = RareEvents::of(&chain, ignored.iter().map(|&name| name.into()).collect());
            events.rarest(|state| [0.5, 0.25, 0.1875, 0.0625][state])
        };
        assert_eq!([rarest(&[]), rarest(&["full"]), rarest(&["full", "waiting"])], [0.0625, 0.15625, 1.0]);
    }
}
