//! What a model asks of its process, beside the long-run means of the rewards.

use std::sync::Arc;

use crate::passages::{Passage, Passages};
use crate::{Derived, Names, StateLanguage};

/// The queries of one model. Each gives measures, which follow those of the rewards in this order.
#[derive(Clone, Default)]
pub struct Queries {
    /// Rewards at a time, and up to it.
    pub times: Arc<[TimedReward]>,
    /// Times until the process enters a set of states.
    pub passages: Option<Arc<dyn Passages>>,
    /// Expressions of all the other measures.
    pub derived: Option<Arc<dyn Derived>>,
    /// The property file that the queries come from. The long run is then solved only if one of them needs it.
    pub properties: Option<Arc<Properties>>,
    /// What compiles the expression of a marginal. It gives no measure.
    pub language: Option<Arc<dyn StateLanguage>>,
}

/// A measure that is a reward's expected value at a time, or its expected integral up to then.
#[derive(Clone, Debug)]
pub struct TimedReward {
    /// The name of this measure.
    pub name: String,
    /// That of the reward's long-run mean.
    pub reward: String,
    /// Counted from the process's start.
    pub time: f64,
    /// Whether it is the integral.
    pub is_total: bool,
}

/// How the measures of a property file are reported.
#[derive(Debug, Default)]
pub struct Properties {
    /// In the order of the file.
    pub listed: Vec<Property>,
    /// The measures that they are computed from, which are not reported.
    pub hidden: Names,
}

/// One property of a file, which is the measure of the same name.
#[derive(Debug)]
pub struct Property {
    /// The name that it was given, or else one by its place.
    pub name: String,
    /// Whether it is 1 or 0.
    pub is_truth: bool,
    /// Whether it holds from a mixture of states just when it holds from each, as `P>=1` does.
    pub is_certainty: bool,
}

impl Queries {
    /// Whether there are passages or times.
    pub fn is_about_time(&self) -> bool {
        self.passages.is_some() || !self.times.is_empty()
    }

    /// The names of their measures.
    pub fn measure_names(&self) -> impl Iterator<Item = String> {
        let timed = self.times.iter().map(|timed| timed.name.clone());
        let passages = self.passages.iter().flat_map(|passages| passages.list()).flat_map(Passage::measure_names);
        timed.chain(passages).chain(self.derived.iter().flat_map(|derived| derived.names()))
    }
}

impl Properties {
    /// Drops the hidden ones of some `measures`, and puts the properties first.
    pub fn arrange<T>(&self, measures: &mut Vec<T>, name_of: fn(&T) -> &String) {
        measures.retain(|measure| !self.hidden.contains(name_of(measure)));
        let place = |name: &String| self.listed.iter().take_while(|property| property.name != *name).count();
        measures.sort_by_cached_key(|measure| place(name_of(measure)));
    }
}
