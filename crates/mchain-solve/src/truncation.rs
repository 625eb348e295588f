//! Unbounded models: the cut grows until its effect is within the tolerance.

use mchain_core::{Chain, Error, Result};

use crate::answer::{Accuracy, Context, Hints};
use crate::{Solution, reducible};

pub(crate) fn solve(first: &Chain, context: &Context) -> Result<Solution> {
    let model = first.unbounded().ok_or_else(|| Error::input("the model has a top level"))?;
    let inner = Context { tolerance: context.tolerance / 2.0, ..context.clone() };
    let mut chain = first.clone();
    loop {
        let mut answer = reducible::solve(&chain, &Hints::default(), &inner)?;
        let levels = chain.levels().ok_or_else(|| Error::input("the model has no levels"))?;
        let top = levels.count() - 1;
        let tail: f64 = answer.pi[levels.range(top / 2).start..].iter().sum();
        if tail * top as f64 <= inner.tolerance {
            answer.accuracy = answer.accuracy.and(Accuracy { l1: tail, proved: false, relative: None });
            return Ok(Solution::new(chain, answer, Some(top)));
        }
        chain = model.cut_at(2 * top, context.budget)?;
    }
}
