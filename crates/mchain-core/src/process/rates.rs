//! A chain's generator, which a long listing of repeating levels does not build until it is asked for.

use std::sync::{Arc, LazyLock};

use crate::{Generator, Model};

type Build = Box<dyn FnOnce() -> Generator + Send>;

pub(crate) struct Rates {
    pub(crate) states: usize,
    pub(crate) transitions: usize,
    pub(crate) generator: LazyLock<Generator, Build>,
}

impl Rates {
    pub(crate) fn of(generator: Generator) -> Arc<Self> {
        let (states, transitions) = (generator.states(), generator.transitions());
        Arc::new(Self { states, transitions, generator: LazyLock::new(Box::new(|| generator)) })
    }

    /// The rows of `model`, which are known to be valid and to hold this many `transitions`.
    pub(crate) fn deferred(model: Arc<dyn Model>, transitions: usize) -> Arc<Self> {
        let states = model.states();
        let build = move || {
            Generator::from_rows(states, |state, row| model.transitions(state, row))
                .expect("the generator of the final cut fits in memory")
        };
        Arc::new(Self { states, transitions, generator: LazyLock::new(Box::new(build)) })
    }
}
