//! The policy behind `auto` and `info`: when elimination is worth its price, and how long iterations may go on.
//!
//! A price is a multiple of what a Krylov solve costs when it goes well.

use mchain_core::{Error, Levels, Process, Result, text};
use mchain_split::Shape;

use super::costs::Costs;
use crate::context::{Context, Hints};
use crate::direct::Elimination;
use crate::iterative::{ATTEMPTS, Kind, Patience};
use crate::options::Preconditioner;

/// Chains this small are always eliminated.
const ALWAYS_ELIMINATED: usize = 5000;
/// A cost, in nominal seconds, too small to be worth saving.
const NEGLIGIBLE_COST: f64 = 0.1;
/// Elimination is sure to work, which is worth a little.
const PRICE_PLAIN: f64 = 1.5;
/// Resolving a tail by iteration takes several solves more.
const PRICE_FOR_TAILS: f64 = 5.0;
/// What a multilevel solve costs.
pub(super) const PRICE_OF_MULTILEVEL: f64 = 6.0;
/// What ILU costs where it is slow.
pub(super) const PRICE_OF_SLOW_ITERATION: f64 = 100.0;
/// The iterations with ILU, those of the proof too, in a solve that goes well.
pub(super) const ITERATIONS_PER_SOLVE: f64 = 60.0;
/// A chain no wider than this has a long tail or mixes slowly.
const THIN_WIDTH: usize = 64;
/// Levels of more states cost more to factor than a splitting can save.
const MOST_LEVEL_STATES: usize = 5000;

pub(crate) enum Verdict<'a> {
    Eliminate(Box<Elimination<'a>>),
    /// With the reason against elimination.
    Iterate(String),
}

pub(crate) struct Policy<'a> {
    chain: &'a Process,
    hints: &'a Hints<'a>,
    context: &'a Context<'a>,
    costs: Costs,
    /// The cost by the plan, once one has been made. The plan itself is too large to keep while iterating.
    planned: Option<f64>,
    /// Why elimination is out of the question.
    pub(super) refusal: Option<String>,
}

impl<'a> Policy<'a> {
    pub(crate) fn new(chain: &'a Process, hints: &'a Hints<'a>, context: &'a Context<'a>) -> Self {
        Self { chain, hints, context, costs: Costs::of(chain), planned: None, refusal: None }
    }

    /// What each of the [`ATTEMPTS`] at iterating is expected to cost.
    pub(super) fn prices(&self) -> [f64; ATTEMPTS.len()] {
        [self.first_price(), PRICE_OF_MULTILEVEL, 2.0 * PRICE_OF_MULTILEVEL, PRICE_OF_SLOW_ITERATION]
    }

    /// The work, in iterations with ILU, at which iterating has cost twice what elimination would.
    pub(super) fn most_work(&self) -> f64 {
        let cost = if self.refusal.is_some() { f64::INFINITY } else { self.planned.unwrap_or(self.costs.elimination) };
        2.0 * ITERATIONS_PER_SOLVE * cost / self.costs.iteration
    }

    pub(crate) fn first_choice(&mut self) -> Result<Verdict<'a>> {
        self.at_price(self.first_price())
    }

    fn first_price(&self) -> f64 {
        // Small measures and thin chains take iterations far longer than a solve that goes well.
        let has_tails = self.context.rtol.is_some()
            && (self.context.entrywise || self.chain.rewards().iter().any(|rewards| rewards.reward_count() > 0));
        let price = if has_tails || self.costs.width <= THIN_WIDTH { PRICE_FOR_TAILS } else { PRICE_PLAIN };
        if self.chain.states() <= ALWAYS_ELIMINATED {
            f64::INFINITY
        } else {
            price.max(NEGLIGIBLE_COST / self.costs.iteration)
        }
    }

    /// Whether elimination fits in memory and costs at most `price` Krylov solves. It is planned only if it might.
    pub(super) fn at_price(&mut self, price: f64) -> Result<Verdict<'a>> {
        let (affordable, iteration) = (price * self.costs.iteration, self.costs.iteration);
        let too_dear = |cost: f64| {
            format!("elimination would cost about {} times as much", text::count((cost / iteration).ceil() as u64))
        };
        if let Some(refusal) = &self.refusal {
            return Ok(Verdict::Iterate(refusal.clone()));
        }
        // The guess from one separator can be far too high, so a plan is also made when it costs little beside the wait.
        let guess = if price >= PRICE_OF_SLOW_ITERATION { 0.0 } else { self.costs.elimination };
        if let Some(cost) = Some(self.planned.unwrap_or(guess)).filter(|&cost| cost > affordable) {
            let width = text::count(self.costs.width);
            return Ok(Verdict::Iterate(format!(
                "it takes about {width} states to separate the chain's halves, so {}",
                too_dear(cost)
            )));
        }
        log::debug!("ordering the states, to price their elimination");
        let elimination = match Elimination::plan(self.chain, self.hints.ordering.clone(), self.context) {
            Err(Error::TooLarge(refusal)) => return Ok(self.refuse(refusal.message().into())),
            planned => planned?,
        };
        let cost = *self.planned.insert(self.costs.of_plan(&elimination));
        Ok(if !self.context.budget.allows(elimination.bytes()) {
            self.refuse(format!("elimination would need {}", text::bytes(elimination.bytes())))
        } else if cost > 2.0 * affordable {
            // With the plan paid for, a higher price is borne.
            Verdict::Iterate(too_dear(cost))
        } else {
            Verdict::Eliminate(Box::new(elimination))
        })
    }

    fn refuse(&mut self, reason: String) -> Verdict<'a> {
        Verdict::Iterate(self.refusal.insert(reason).clone())
    }
}

/// Whether there are levels, and they are cheap to factor.
fn has_thin_levels(chain: &Process) -> bool {
    let is_thin = |levels: &Levels| levels.ranges().all(|states| states.len() <= MOST_LEVEL_STATES);
    chain.levels().is_some_and(|levels| (3..chain.states()).contains(&levels.count()) && is_thin(levels))
}

/// What the method `krylov` tries.
pub(super) fn krylov(chain: &Process, context: &Context) -> Result<Vec<(Kind, Patience)>> {
    let settings = context.settings;
    let split = |splitting| (Kind::Splitting(splitting, settings.scheme(splitting)), Patience::NEVER);
    let favoured = match settings.preconditioner {
        Preconditioner::Splitting(splitting) => return Ok(vec![split(splitting)]),
        Preconditioner::Auto if has_thin_levels(chain) => Shape::of_chain(chain, settings.blocks)?.best_splitting(),
        _ => None,
    };
    let first = favoured.map(|splitting| [(Kind::Ilu, Patience::BEFORE_BLOCKS), split(splitting)]);
    Ok(first.into_iter().flatten().chain([(Kind::Ilu, Patience::NEVER)]).collect())
}
