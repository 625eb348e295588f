//! The default method: the cheapest one that works, found by trying them in order of their likely cost.

use mchain_core::{Chain, Error, Result};

use crate::answer::{Answer, Context, Hints};
use crate::direct::Elimination;
use crate::iterative::iteration::{Iteration, Patience, Reached};
use crate::select::forecast::Costs;
use crate::{Method, select};

/// What elimination may cost, over a Krylov solve that goes well, to be preferred to the multilevel method.
const BEFORE_MULTILEVEL: f64 = 10.0;
/// The same, to be preferred to iterations that have proved slow.
const BEFORE_SLOW_ITERATION: f64 = 300.0;

type Stage = fn(&mut Iteration) -> Reached;

pub(crate) fn solve(chain: &Chain, hints: &Hints, context: &Context) -> Result<Answer> {
    let costs = Costs::of(chain);
    let mut eliminator = Eliminator { chain, hints, context, costs: &costs, planned: None, refusal: None };
    if let Some(answer) = eliminator.within(costs.worth_paying)? {
        return Ok(answer);
    }

    let mut iteration = Iteration::new(chain, hints.start, context)?;
    let stages: [(Method, Stage, f64); 3] = [
        (Method::Krylov, |iteration| iteration.ilu(Patience::ILU), BEFORE_MULTILEVEL * costs.iteration),
        (Method::Multilevel, |iteration| iteration.multilevel(Patience::SLOW), BEFORE_SLOW_ITERATION * costs.iteration),
        (Method::Krylov, |iteration| iteration.krylov(), f64::INFINITY),
    ];
    let skipped = usize::from(costs.mixes_slowly(chain, &iteration));
    for (method, stage, affordable) in stages.into_iter().skip(skipped) {
        match stage(&mut iteration) {
            Ok(None) | Err(Error::TooLarge(_)) => {}
            reached => return iteration.conclude(method, reached),
        }
        // Someone who limits the iterations does not want a long elimination in their place.
        let is_limited = iteration.is_out_of_iterations();
        if let Some(answer) =
            eliminator.within(if is_limited { BEFORE_MULTILEVEL * costs.iteration } else { affordable })?
        {
            return Ok(answer);
        }
        if is_limited {
            return iteration.conclude(method, Ok(None));
        }
    }
    let refusal = eliminator.refusal.map(|error| error.diagnostic().message().to_owned()).unwrap_or_default();
    let help =
        format!("no method could do better, and {refusal}; raise --tol or the limits, or make the model smaller");
    iteration.conclude(Method::Krylov, Ok(None)).map_err(|error| error.with_help(help))
}

/// Elimination as one option among several, planned only when it might be affordable.
struct Eliminator<'a> {
    chain: &'a Chain,
    hints: &'a Hints<'a>,
    context: &'a Context<'a>,
    costs: &'a Costs,
    /// The cost by the plan, once one has been made. The plan itself is too large to keep while iterating.
    planned: Option<f64>,
    refusal: Option<Error>,
}

impl Eliminator<'_> {
    fn within(&mut self, affordable: f64) -> Result<Option<Answer>> {
        // The guess from one cut can be far too high, so a plan is also made when it costs little beside the wait.
        let is_worth_planning = affordable >= BEFORE_SLOW_ITERATION * self.costs.iteration;
        let cost = self.planned.unwrap_or(if is_worth_planning { 0.0 } else { self.costs.elimination });
        if self.refusal.is_some() || cost > affordable {
            return Ok(None);
        }
        let outcome =
            Elimination::plan(self.chain, self.hints.ordering.clone(), self.context).and_then(|elimination| {
                let cost = *self.planned.insert(self.costs.of_plan(&elimination));
                (cost <= self.costs.allowance(affordable))
                    .then(|| select::eliminate(self.chain, &elimination, self.context))
                    .transpose()
            });
        match outcome {
            Err(error @ (Error::TooLarge(_) | Error::NotConverged(_))) if !self.context.watch.is_out_of_time() => {
                self.refusal = Some(error);
                Ok(None)
            }
            outcome => outcome,
        }
    }
}
