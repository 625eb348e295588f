//! Cheap predictions of what eliminating and iterating would cost.
//!
//! Costs are in seconds of a nominal machine. Only their ratios matter, and no clock is read, so a choice
//! repeats from run to run.

use mchain_core::{Chain, Error, Generator, Result, Variables, text};

use crate::Method;
use crate::answer::Context;
use crate::direct::Elimination;
use crate::iterative::iteration::Iteration;

/// Chains this small are always eliminated.
const ALWAYS_ELIMINATED: usize = 5000;
/// A cost too small to be worth saving.
const NEGLIGIBLE: f64 = 0.1;
/// How many times the cost of iterating it is worth paying for exact tails, with measures and without.
const WORTH_WITH_MEASURES: f64 = 4.0;
const WORTH_WITHOUT: f64 = 1.2;

/// A plan that is in hand is worth this much more: its chain is one that iterating is likely to find hard too.
const WORTH_ONCE_PLANNED: f64 = 3.0;
/// A chain no wider than this has a long tail or mixes slowly, so it counts as one with measures.
const THIN: usize = 64;
/// A chain this many cuts long mixes too slowly for ILU, unless it drifts.
const LONG: usize = 50;

/// The method that [`Method::Auto`] would start with.
#[derive(Clone, Debug)]
pub struct Forecast {
    method: Method,
    reason: String,
    memory: u64,
}

impl Forecast {
    pub(crate) fn of(chain: &Chain, context: &Context) -> Result<Self> {
        let forecast = |method, reason, bytes: f64| {
            Ok(Self { method, reason, memory: chain.generator().bytes().saturating_add(bytes as u64) })
        };
        let costs = Costs::of(chain);
        let iterate = |reason: String| {
            let is_slow =
                Iteration::new(chain, None, context).is_ok_and(|iteration| costs.mixes_slowly(chain, &iteration));
            let (method, outlook) = match is_slow {
                true => (Method::Multilevel, "the chain is long, so it is likely to mix slowly"),
                false => (Method::Krylov, "if the iterations are slow, multilevel or gth takes over"),
            };
            forecast(method, format!("{reason}; {outlook}"), Iteration::bytes(chain.generator(), method))
        };
        if costs.elimination > costs.worth_paying {
            let times = text::count((costs.elimination / costs.iteration).ceil() as u64);
            let width = text::count(costs.width);
            return iterate(format!(
                "a cut through the chain holds about {width} states, so elimination would cost about {times} times as much"
            ));
        }
        let elimination = match Elimination::plan(chain, None, context) {
            Err(Error::TooLarge(_)) => return iterate("elimination would not fit in memory".into()),
            planned => planned?,
        };
        let work = format!("{:.1e} multiply-adds ({})", elimination.plan.multiply_adds, elimination.plan.ordering);
        if !context.budget.allows(elimination.bytes()) {
            iterate(format!("elimination would need {}", text::bytes(elimination.bytes())))
        } else if costs.of_plan(&elimination) > costs.allowance(costs.worth_paying) {
            iterate(format!("elimination would take {work}, far more than iterating"))
        } else {
            forecast(
                Method::Gth,
                format!("elimination takes only {work}, and gets even the smallest probabilities right"),
                elimination.bytes(),
            )
        }
    }

    /// The method.
    pub fn method(&self) -> Method {
        self.method
    }

    /// Why, in a sentence for a person.
    pub fn reason(&self) -> &str {
        &self.reason
    }

    /// The predicted peak memory in bytes, the chain's included.
    pub fn memory(&self) -> u64 {
        self.memory
    }
}

pub(crate) struct Costs {
    /// The states in a cut that halves the chain.
    width: usize,
    /// Of elimination apart from its arithmetic.
    overhead: f64,
    pub(crate) elimination: f64,
    /// Of a Krylov solve that goes well.
    pub(crate) iteration: f64,
    /// The most that elimination may cost and still be tried first.
    pub(crate) worth_paying: f64,
}

impl Costs {
    const PER_MULTIPLY_ADD: f64 = 1.0 / 4e10;

    pub(crate) fn of(chain: &Chain) -> Self {
        let generator = chain.generator();
        let (states, transitions) = (generator.states() as f64, generator.transitions() as f64);
        let variables = chain.variables();
        let overhead = 4e-7 * states + if variables.is_some() { 2e-8 } else { 1.5e-7 } * transitions;
        let iteration = 1e-7 * (transitions + 2.0 * states);
        let width = middle_cut(generator)
            .min(variables.map_or(usize::MAX, |variables| thinnest_slice(chain.states(), variables)));
        let worth = if chain.measure_names().is_empty() && width > THIN { WORTH_WITHOUT } else { WORTH_WITH_MEASURES };
        let worth_paying =
            if generator.states() <= ALWAYS_ELIMINATED { f64::INFINITY } else { (worth * iteration).max(NEGLIGIBLE) };
        // Dissecting a sheet costs about 8·width multiply-adds a state, and the last front about width³.
        let cost =
            |width: usize| overhead + Self::PER_MULTIPLY_ADD * width as f64 * (8.0 * states + (width as f64).powi(2));
        Self { width, overhead, elimination: cost(width), iteration, worth_paying }
    }

    /// What a planned elimination may cost, where `affordable` was the limit on its guessed cost.
    pub(crate) fn allowance(&self, affordable: f64) -> f64 {
        affordable.max(WORTH_ONCE_PLANNED * self.worth_paying)
    }

    pub(crate) fn mixes_slowly(&self, chain: &Chain, iteration: &Iteration) -> bool {
        chain.states() > LONG * self.width && !iteration.is_concentrated()
    }

    pub(crate) fn of_plan(&self, elimination: &Elimination) -> f64 {
        self.overhead + Self::PER_MULTIPLY_ADD * elimination.plan.multiply_adds
    }
}

/// The states for each value of the variable that has the most, judged from a sample.
fn thinnest_slice(states: usize, variables: &dyn Variables) -> usize {
    const SAMPLES: usize = 4093;
    let mut values = vec![0; variables.variable_names().len()];
    let mut seen = vec![std::collections::HashSet::new(); values.len()];
    for sample in 0..SAMPLES.min(states / 64) as u64 {
        variables.variable_values((sample.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as usize % states, &mut values);
        seen.iter_mut().zip(&values).for_each(|(seen, &value)| seen.extend([value]));
    }
    states / seen.iter().map(|seen| seen.len()).max().unwrap_or(0).max(1)
}

/// The size of a separator between the first half of the states and the second, as they are numbered.
fn middle_cut(generator: &Generator) -> usize {
    let middle = generator.states() / 2;
    // The transitions that cross one way are cut by their sources or by their targets, whichever are fewer.
    let cover = |sources: std::ops::Range<usize>, upward: bool| {
        let mut is_target = vec![false; generator.states()];
        let mut crossing_sources = 0;
        for row in sources.map(|state| generator.row(state).0) {
            let crosses = |&&target: &&u32| (target as usize >= middle) == upward;
            if if upward { row.last() } else { row.first() }.filter(crosses).is_some() {
                crossing_sources += 1;
                row.iter().filter(crosses).for_each(|&target| is_target[target as usize] = true);
            }
        }
        is_target.iter().filter(|&&is_target| is_target).count().min(crossing_sources)
    };
    let (upward, downward) = rayon::join(|| cover(0..middle, true), || cover(middle..generator.states(), false));
    upward.max(downward)
}
