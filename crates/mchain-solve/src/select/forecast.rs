//! What `auto` would start with, for those who ask before they solve.

use mchain_core::{Process, Result};

use super::policy::{Policy, Verdict};
use crate::context::{Context, Hints};
use crate::iterative::Iteration;
use crate::options::Method;

/// The method that [`Method::Auto`] would start with.
#[derive(Clone, Debug)]
pub struct Forecast {
    method: Method,
    reason: String,
    memory: u64,
}

impl Forecast {
    pub(crate) fn of(chain: &Process, context: &Context) -> Result<Self> {
        let (method, reason, bytes) = match Policy::new(chain, &Hints::default(), context).first_choice()? {
            Verdict::Eliminate(elimination) => {
                let work =
                    format!("{:.1e} multiply-adds ({})", elimination.plan.multiply_adds, elimination.plan.ordering);
                let reason = format!("elimination takes only {work}, and gets even the smallest probabilities right");
                (Method::Gth, reason, elimination.bytes())
            }
            Verdict::Iterate(reason) => {
                let reason = format!("{reason}; if the iterations are slow, multilevel or gth takes over");
                (Method::Krylov, reason, Iteration::bytes(chain.generator(), Method::Krylov))
            }
        };
        Ok(Self { method, reason, memory: chain.generator().bytes().saturating_add(bytes as u64) })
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
