//! The balance equations of an irreducible chain that one process holds whole.

use std::cell::{Cell, OnceCell};

use mchain_core::parallel::{tabulate, update};
use mchain_core::{Process, RareEvents};

use crate::answer::{Accuracy, Answer};
use crate::bound::certificate::Normalization;
use crate::bound::sums::OneProcess;
use crate::driver::{Equations, Goal, Iterate, Proved, Residual, Source, Sums};
use crate::operator::MOST_KEPT_STATES;
use crate::operator::states::{Flux, greatest, rough_totals, total};
use crate::options::Method;

/// Ax = 0 for A = −Qᵀ. It is singular, and each proof picks its own pin.
pub(super) struct WholeChain<'a> {
    pub(super) chain: &'a Process,
    goal: Goal<'a>,
    spent: Cell<Option<Residual>>,
    /// Of the measures that were unresolved when the tail was first asked for.
    rare_events: OnceCell<RareEvents<'a>>,
}

impl<'a> WholeChain<'a> {
    pub(super) fn new(chain: &'a Process, goal: Goal<'a>) -> Self {
        Self { chain, goal, spent: Cell::new(None), rare_events: OnceCell::new() }
    }

    /// See [`Equations::rarest_flux`]. Measures that the `best` answer has resolved are left out.
    pub(super) fn rarest_measured_flux(&self, x: &[f64], best: Option<&Answer>) -> Option<f64> {
        let [sum] = rough_totals(x.len(), move |state| [x[state].max(0.0)]);
        let rare_events = || {
            let measures = best.and_then(|best| best.proved_measures.as_ref()).into_iter().flatten();
            let resolved = measures.filter(|measure| self.goal.excess_of(measure) <= 1.0).map(|measure| &measure.name);
            RareEvents::of(self.chain, resolved.chain(self.goal.ignored).cloned().collect())
        };
        let rarest = || self.rare_events.get_or_init(rare_events).rarest(move |state| x[state].max(0.0) / sum);
        let exit_rates = self.exit_rates();
        let least_rate = -greatest(x.len(), move |state| -exit_rates[state]);
        sum.is_normal().then(|| self.goal.least_probability(rarest) * sum * least_rate)
    }

    /// Frees the memory that is kept for the next residual, and for the next round on the tail.
    pub(super) fn release(&mut self) {
        self.spent.take();
        self.rare_events.take();
    }
}

impl Equations for WholeChain<'_> {
    type Answer = Answer;

    fn sums(&self) -> &dyn Sums {
        &OneProcess
    }

    fn exit_rates(&self) -> &[f64] {
        self.chain.generator().exit_rates()
    }

    fn residual(&self, x: &Iterate, source: Option<Source>) -> Residual {
        let (generator, spent) = (self.chain.generator(), self.spent.take());
        let Some(Source { inflows, sink }) = source else { return x.balance_over(spent, generator, |_| 0.0) };
        let outflow = total(inflows.len(), move |state| inflows[state].get());
        let net_inflow = move |state: usize| inflows[state].get() - if Some(state) == sink { outflow } else { 0.0 };
        x.balance_over(spent, generator, net_inflow)
    }

    fn recycle(&self, spent: Residual) {
        if self.chain.states() <= MOST_KEPT_STATES {
            self.spent.set(Some(spent));
        }
    }

    fn pin(&self, x: &[f64]) -> Option<usize> {
        Some(Flux::of(self.chain.generator(), x).heaviest)
    }

    fn rarest_flux(&self, x: &[f64], best: &Answer) -> Option<f64> {
        self.rarest_measured_flux(x, Some(best))
    }

    fn answer(&self, x: &[f64], mut entry_errors: Vec<f64>) -> Option<Proved<Answer>> {
        let errors = &entry_errors[..];
        let sum = total(x.len(), move |state| x[state].max(0.0));
        let normalization = Normalization::new(sum, total(x.len(), move |state| errors[state]))?;
        let pi = tabulate(x.len(), move |state| normalization.probability(x[state], 0.0).0);
        update(&mut entry_errors, move |state, error| *error = normalization.probability(x[state], *error).1);
        let l1 = normalization.l1();
        let mut answer = Answer { entry_errors, ..Answer::new(pi, Method::Krylov, 0, Accuracy::bound(l1)) };
        answer.proved_measures = self.goal.relative.map(|_| answer.measures(self.chain));
        Some(Proved { excess: answer.excess(self.chain, self.goal), answer, l1 })
    }
}
