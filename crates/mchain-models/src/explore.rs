//! A chain from a start state and a function that lists the transitions out of any state.

mod jumps;

use std::hash::Hash;
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::parallel::Subnormals;
use mchain_core::{Chain, Error, Levels, Result, VariableTable};

use crate::engine::describe_state;
use crate::json::fields::index_names;
pub use jumps::Jumps;

type Transitions<'a, S> = Box<dyn FnMut(&S, &mut Jumps<S>) + 'a>;
type Named<'a, S, T> = (String, Box<dyn Fn(&S) -> T + 'a>);

/// Builds a continuous-time chain from the states that can be reached from a start, of any hashable type.
///
/// ```
/// use mchain_models::Explorer;
///
/// // Three machines, each failing at rate 0.1, share one repairer.
/// let workshop = Explorer::new(0_u8, |&down, jumps| {
///     if down < 3 {
///         jumps.push(down + 1, 0.1 * f64::from(3 - down));
///     }
///     if down > 0 {
///         jumps.push(down - 1, 2.0);
///     }
/// })
/// .variable("down", |&down| down.into())
/// .measure("all_down", |&down| f64::from(down == 3))
/// .build()?;
/// assert_eq!(workshop.states(), [0, 1, 2, 3]);
/// assert_eq!(workshop.chain().measure_names(), ["all_down"]);
/// # Ok::<(), mchain_core::Error>(())
/// ```
#[must_use = "nothing is explored until `build` is called"]
pub struct Explorer<'a, S> {
    start: S,
    transitions: Transitions<'a, S>,
    variables: Vec<Named<'a, S, i64>>,
    measures: Vec<Named<'a, S, f64>>,
    max_memory: Option<u64>,
}

impl<'a, S: Hash + Eq + Clone> Explorer<'a, S> {
    /// Explores from `start`. `transitions` is called once for each state, and pushes the jumps out of it.
    pub fn new(start: S, transitions: impl FnMut(&S, &mut Jumps<S>) + 'a) -> Self {
        let transitions = Box::new(transitions);
        Self { start, transitions, variables: Vec::new(), measures: Vec::new(), max_memory: None }
    }

    /// Adds a state variable, such as a queue's length.
    ///
    /// States are put in the lexicographic order of their variables, and each value of the first is a level.
    /// Variables give marginal distributions and speed up elimination. With none, states keep the order of discovery.
    pub fn variable(mut self, name: impl Into<String>, value: impl Fn(&S) -> i64 + 'a) -> Self {
        self.variables.push((name.into(), Box::new(value)));
        self
    }

    /// Adds a measure: the long-run mean of `reward`, which must be finite in every state.
    pub fn measure(mut self, name: impl Into<String>, reward: impl Fn(&S) -> f64 + 'a) -> Self {
        self.measures.push((name.into(), Box::new(reward)));
        self
    }

    /// Limits the memory of the exploration. Default: what is free.
    ///
    /// What a state owns on the heap is taken to be the bytes that it hashes, so spare capacity is not counted.
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.max_memory = Some(bytes);
        self
    }

    /// Finds the states and builds the chain, or stops with the count so far if they outgrow memory.
    pub fn build(mut self) -> Result<StateSpace<S>> {
        let _subnormals = Subnormals::keep();
        index_names("variables", self.variables.iter().map(|(name, _)| name.as_str()))?;
        let budget = Budget::new(self.max_memory);
        let reached = self.search(budget)?;

        let width = self.variables.len();
        let mut values = Vec::with_capacity(reached.states.len() * width);
        values.extend(reached.states.iter().flat_map(|state| self.values(state)));
        let values_of = |found: u32| &values[found as usize * width..][..width];
        let mut order: Vec<u32> = (0..reached.states.len() as u32).collect();
        order.sort_by_key(|&found| values_of(found));

        let (generator, start) = reached.generator(&order, budget)?;
        let mut chain = Chain::new(generator).with_initial([(start, 1.0)])?;
        if width > 0 {
            let names = self.variables.into_iter().map(|(name, _)| name).collect();
            let mut table = VariableTable { names, values: Vec::with_capacity(values.len()) };
            order.iter().for_each(|&found| table.values.extend_from_slice(values_of(found)));
            chain =
                chain.with_variables(Arc::new(table)).with_levels(levels_by(&order, |&found| values_of(found)[0])?)?;
        }
        let mut unplaced: Vec<_> = reached.states.into_iter().map(Some).collect();
        let mut states = Vec::with_capacity(order.len());
        states.extend(order.iter().filter_map(|&found| unplaced[found as usize].take()));
        for (name, reward) in self.measures {
            chain = chain.with_reward(name, states.iter().map(reward).collect())?;
        }
        Ok(StateSpace { chain, states })
    }

    fn search(&mut self, budget: Budget) -> Result<Jumps<S>> {
        // The variables are held twice while the states are put in order.
        let table_bytes = size_of::<f64>() * (2 * self.variables.len() + self.measures.len());
        let mut jumps = Jumps::starting_at(self.start.clone(), table_bytes, budget);
        while let Some((found, state)) = jumps.advance() {
            let state = state.clone();
            (self.transitions)(&state, &mut jumps);
            if let Some(rate) = jumps.bad_rate {
                return Err(Error::input(format!(
                    "a transition out of {} has rate {rate:?}",
                    self.describe(&state, found)
                ))
                .with_help("rates are finite and not negative"));
            }
            if let Some(refusal) = jumps.refusal {
                return Err(refusal);
            }
        }
        Ok(jumps)
    }

    fn describe(&self, state: &S, found: usize) -> String {
        if self.variables.is_empty() {
            return format!("state {found} in the order of discovery");
        }
        describe_state(self.variables.iter().map(|(name, _)| name).zip(self.values(state)))
    }

    fn values(&self, state: &S) -> impl Iterator<Item = i64> {
        self.variables.iter().map(move |(_, value)| value(state))
    }
}

/// One level for each run of `states` that have the same `level`.
fn levels_by<S>(states: &[S], level: impl Fn(&S) -> i64) -> Result<Levels> {
    Levels::from_sizes(states.chunk_by(|left, right| level(left) == level(right)).map(<[S]>::len))
}

/// What an [`Explorer`] found: a chain, and the state that each of its indices stands for.
#[derive(Clone, Debug)]
pub struct StateSpace<S> {
    chain: Chain,
    states: Vec<S>,
}

impl<S> StateSpace<S> {
    /// The chain, which starts in the explorer's start state.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The states, in the order of the chain's rows and of its distribution.
    pub fn states(&self) -> &[S] {
        &self.states
    }

    /// The chain alone.
    pub fn into_chain(self) -> Chain {
        self.chain
    }
}
