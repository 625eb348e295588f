//! The queries of a model that are about time: its passages, and its rewards at given times.

mod route;
mod spec;

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use mchain_core::memory::Budget;
use mchain_core::passages::{Endpoints, Passage, Passages, Prospect};
use mchain_core::{Chain, Error, Measure, Process, Result, TimedReward, text};

use crate::engine::symmetry::Asked;
use crate::engine::{Region, Space, StateBox};
use crate::json::Formula;
pub(crate) use route::{Quantity, Route, Source, Start};
pub(crate) use spec::{Actions, PassageSpec, StateNames, Terms};

/// A model's passages and times, checked as far as they can be without its states.
#[derive(Clone, Default)]
pub(crate) struct Timed {
    list: Vec<Passage>,
    routes: Vec<Route>,
    /// The named times, at which every plain mean is wanted.
    times: Vec<(String, f64)>,
    /// Those that are wanted of single rewards.
    pub rewards: Vec<TimedReward>,
    /// The states of a program, which say what fires in each.
    space: Option<Arc<Space>>,
}

/// Gives `chain` what is `timed`, if anything is. A program's chain comes with its `space`.
pub(crate) fn attach(timed: Option<&Timed>, mut chain: Chain, space: Option<Arc<Space>>) -> Result<Chain> {
    let Some(timed) = timed else { return Ok(chain) };
    let means: Vec<_> = chain.rewards().iter().flat_map(|rewards| rewards.measures()).collect();
    timed.check(&chain, &means)?;
    chain.queries_mut().times = timed.timed_rewards(&means).collect();
    if !timed.list.is_empty() {
        chain.queries_mut().passages = Some(Arc::new(Timed { space, ..timed.clone() }));
    }
    Ok(chain)
}

impl Timed {
    /// The `passages` and `times` of a model file, if it has any.
    pub(crate) fn compile(
        passages: &IndexMap<String, PassageSpec>,
        times: &IndexMap<String, Formula>,
        terms: &Terms,
    ) -> Result<Option<Self>> {
        let mut timed = Self { times: spec::times("times", times, terms.parameters)?, ..Self::default() };
        for (name, spec) in passages {
            let (passage, route) = spec.compile(name, terms)?;
            timed.add_passage(passage, route);
        }
        Ok((!passages.is_empty() || !times.is_empty()).then_some(timed))
    }

    pub(crate) fn add_passage(&mut self, passage: Passage, route: Route) {
        self.list.push(passage);
        self.routes.push(route);
    }

    /// The measures that it adds to a model with these `means`.
    pub(crate) fn measure_names(&self, means: &[Measure]) -> Vec<String> {
        let timed = self.timed_rewards(means).map(|timed| timed.name);
        timed.chain(self.list.iter().flat_map(Passage::measure_names)).collect()
    }

    /// All that the passages read of a program beside its rewards, which lumping must leave as it is.
    pub(crate) fn asked(&self) -> Vec<Asked<'_>> {
        let mut asked = Vec::new();
        for (passage, route) in self.list.iter().zip(&self.routes) {
            let subjects = route.subjects().into_iter();
            asked.extend(subjects.map(|subject| Asked { label: passage.origin.clone(), subject, formulas: None }));
        }
        asked
    }

    fn timed_rewards(&self, means: &[Measure]) -> impl Iterator<Item = TimedReward> {
        let of_mean = |mean: &Measure| {
            let mut timed = Vec::new();
            for (is_total, word) in [(false, "at"), (true, "total")] {
                for (name, time) in &self.times {
                    let name = format!("{}.{word}.{name}", mean.name);
                    timed.push(TimedReward { name, reward: mean.name.clone(), time: *time, is_total });
                }
            }
            timed
        };
        means.iter().filter(|mean| mean.per.is_none()).flat_map(of_mean).chain(self.rewards.iter().cloned())
    }

    /// Checks what can be checked at once, now that the states are known.
    fn check(&self, chain: &Chain, means: &[Measure]) -> Result<()> {
        let mut taken: IndexSet<_> = chain.measure_names().into_iter().collect();
        if let Some(name) = self.measure_names(means).into_iter().find(|name| !taken.insert(name.clone())) {
            return Err(Error::input(format!(
                "a passage or a time gives the measure `{name}`, which the model has already"
            ))
            .with_help("rename one"));
        }
        if let Some((name, time)) = self.times.iter().find(|(_, time)| chain.is_discrete() && time.fract() != 0.0) {
            return Err(Error::input(format!("times.{name} is {}, but time is discrete", text::number(*time)))
                .with_help("give a whole number of steps"));
        }
        if !self.times.is_empty() && means.iter().all(|mean| mean.per.is_some()) {
            return Err(Error::input("the model has `times`, but no measure to follow through them").with_help(
                "give it `measures` or `rewards`; a passage's `within` gives the chance of a state by a time",
            ));
        }
        for (passage, route) in self.list.iter().zip(&self.routes) {
            route.check(chain).map_err(|error| error.in_context(passage.origin.clone()))?;
        }
        Ok(())
    }
}

impl Passages for Timed {
    fn list(&self) -> &[Passage] {
        &self.list
    }

    fn endpoints(&self, index: usize, chain: &Process, budget: Budget) -> Result<Endpoints> {
        self.routes[index].endpoints(chain, self.space.as_deref(), budget)
    }

    fn prospect(&self, index: usize, ranges: &[(i64, i64)]) -> Prospect {
        let states = StateBox::within(ranges);
        self.routes[index].prospect(&match &self.space {
            Some(space) => Region::new(space.program(), &states),
            None => Region::without_formulas(&states),
        })
    }
}
