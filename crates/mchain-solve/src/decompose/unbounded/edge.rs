//! What a cut turns back, and how far that can move the long run.
//!
//! The mass at the edge would not do. A quick excursion leaves none there, and yet it can decide where the chain
//! goes next.

use std::sync::Arc;

use mchain_core::unbounded::{Axis, Cut, TurnedBack};
use mchain_core::{Chain, Generator, Measure, Result, Rewards, sum};

use crate::context::{Context, Hints, Settings};
use crate::decompose::classes;

/// The jumps that an excursion from a pruned set is taken to last, at the pace of the slowest state of its edge.
const PRUNED_STEPS: f64 = 16.0;

/// The edge of a cut along one axis.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    /// The probability of the states from which a transition is turned back.
    pub(super) mass: f64,
    /// An estimate of the 1-norm error that this causes.
    pub(super) effect: f64,
    /// The lowest level of those states. It is above the top if there are none.
    pub(super) lowest: i64,
}

/// The edges of a cut at `tops`, whose long run is `pi`.
pub(super) fn of(cut: &Cut, axes: &[Axis], tops: &[i64], pi: &[f64], context: &Context) -> Result<Vec<Edge>> {
    let crossing_time = crossing_time(cut, axes, tops);
    let met_on_the_way = met_on_the_way(cut, axes.len(), pi, context)?;
    let edge = |axis: usize| {
        let own = || cut.turned_back.iter().filter(move |blocked| blocked.axis == axis);
        let flow = sum::sum(own().map(|blocked| pi[blocked.state] * blocked.rate));
        let mass = sum::sum(own().map(|blocked| pi[blocked.state]));
        let levels = own()
            .filter(|_| cut.pruned.is_none())
            .map(|blocked| axes[axis].level(&cut.chain.variable_values(blocked.state)));
        Edge {
            mass: mass + met_on_the_way[axis],
            effect: flow * crossing_time + 2.0 * met_on_the_way[axis],
            lowest: levels.min().unwrap_or(i64::MAX),
        }
    };
    Ok((0..axes.len()).map(edge).collect())
}

/// How long a transition that is turned back is taken to matter: as long as it takes to cross the cut slowly.
pub(super) fn crossing_time(cut: &Cut, axes: &[Axis], tops: &[i64]) -> f64 {
    let exit_rates = cut.chain.generator().exit_rates();
    let blocked = cut.turned_back.iter().map(|blocked| blocked.rate + exit_rates[blocked.state]);
    let slowest_at_edge = blocked.fold(f64::INFINITY, f64::min);
    if cut.pruned.is_some() {
        return (PRUNED_STEPS / slowest_at_edge).min(f64::MAX);
    }
    let slowest = exit_rates.iter().copied().filter(|&rate| rate > 0.0).fold(slowest_at_edge, f64::min);
    (axes.iter().zip(tops).map(|(axis, &top)| axis.height(top)).sum::<f64>() / slowest).min(f64::MAX)
}

/// For each axis, the probability of being turned back there before the chain enters a closed class.
fn met_on_the_way(cut: &Cut, axes: usize, pi: &[f64], context: &Context) -> Result<Vec<f64>> {
    let (chain, none) = (&cut.chain, Ok(vec![0.0; axes]));
    let Some(start) = chain.initial().filter(|_| cut.turned_back.iter().any(|blocked| pi[blocked.state] == 0.0)) else {
        return none;
    };
    let mut is_recurrent = vec![false; chain.states()];
    chain.classes().closed().flatten().for_each(|&state| is_recurrent[state as usize] = true);
    if cut.turned_back.iter().all(|blocked| is_recurrent[blocked.state]) {
        return none;
    }
    // After the chain's own states come one for each edge, and one for all the closed classes.
    let states = chain.states();
    let ending =
        Generator::from_rows_within(states + axes + 1, context.budget, &|state, row| match is_recurrent.get(state) {
            Some(true) => row.push(states + axes, 1.0),
            Some(false) => {
                chain.generator().entries(state).for_each(|(target, rate)| row.push(target, rate));
                from_state(&cut.turned_back, state).for_each(|blocked| row.push(states + blocked.axis, blocked.rate));
            }
            None => {}
        })?;
    let ending = Chain::new(ending).with_initial(start.iter().copied())?;
    let settings = Settings::default();
    let answer = classes::solve(&ending, &Hints::default(), &Context { settings, ..context.clone() })?;
    Ok(answer.pi[states..][..axes].to_vec())
}

fn from_state(turned_back: &[TurnedBack], state: usize) -> impl Iterator<Item = &TurnedBack> {
    let first = turned_back.partition_point(|blocked| blocked.state < state);
    turned_back[first..].iter().take_while(move |blocked| blocked.state == state)
}

/// The cut's chain with the flow at each edge as one more measure, so that an iteration resolves it.
pub(super) fn with_flows(cut: &Cut, axes: &[Axis]) -> Chain {
    let names = axes.iter().map(|axis| format!("the flow past the cut of {}", axis.name)).collect();
    cut.chain.clone().with_rewards(Arc::new(Flows { names, turned_back: cut.turned_back.clone() }))
}

struct Flows {
    names: Vec<String>,
    turned_back: Vec<TurnedBack>,
}

impl Rewards for Flows {
    fn reward_count(&self) -> usize {
        self.names.len()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        from_state(&self.turned_back, state).for_each(|blocked| earned[blocked.axis] += blocked.rate);
    }

    fn measures(&self) -> Vec<Measure> {
        Measure::means(&self.names)
    }
}
