//! The kind `retrial`: a BMAP/PHF/1/N queue with a retrial orbit.

mod model;
mod processes;
mod unbounded;

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Error, Result, Warning};
use schemars::JsonSchema;
use serde::Deserialize;

use super::OwnNames;
use crate::compiled::Built;
use crate::json::fields::{Count, Extent, Probability, Rate};
use crate::measures::Measures;
use model::{RetrialQueue, Station};
use processes::{Arrivals, ArrivalsSpec, Service, ServiceSpec};

/// A single-server queue with batch Markovian arrivals, phase-type service that can fail, and a retrial orbit.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RetrialSpec {
    /// How customers arrive.
    arrivals: ArrivalsSpec,
    /// How they are served.
    service: ServiceSpec,
    /// The most customers in the system, the one in service included.
    #[schemars(range(min = 1))]
    capacity: Count,
    /// Where those who find the system full wait to try again.
    orbit: Orbit,
}

/// The retrial orbit.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("anyOf" = [{"required": ["retrial_rate"]}, {"required": ["constant_retrial_rate"]}]))]
struct Orbit {
    /// The most customers in the orbit.
    capacity: Extent,
    /// The rate at which each orbiting customer tries again.
    retrial_rate: Option<Rate>,
    /// A rate of retrials that does not grow with the orbit. Default: 0.
    constant_retrial_rate: Option<Rate>,
    /// The probability of staying after a retrial that finds the system full. Default: 1.
    persistence: Option<Probability>,
    /// The rate at which each orbiting customer gives up. Default: 0.
    impatience_rate: Option<Rate>,
}

/// The values of fields that are left out, for a derivative by one.
pub(super) const DEFAULTS: [(&str, f64); 5] = [
    ("arrivals.scale", 1.0),
    ("orbit.retrial_rate", 0.0),
    ("orbit.constant_retrial_rate", 0.0),
    ("orbit.persistence", 1.0),
    ("orbit.impatience_rate", 0.0),
];

pub(super) fn names() -> OwnNames {
    (model::VARIABLES.map(String::from).into(), model::MEASURES.map(|(name, _)| name.to_owned()).into())
}

impl RetrialSpec {
    pub(crate) fn build(&self, measures: Arc<Measures>, budget: Budget, warnings: &mut Vec<Warning>) -> Result<Built> {
        let orbit = &self.orbit;
        if self.capacity.0 == 0 {
            return Err(
                Error::input("capacity cannot be 0").with_help("it counts the place in service, so write 1 or more")
            );
        }
        if orbit.retrial_rate.or(orbit.constant_retrial_rate).is_none() {
            return Err(
                Error::input("orbit.retrial_rate is missing").with_help("add it, or orbit.constant_retrial_rate")
            );
        }
        let station = Station {
            arrivals: Arrivals::new(&self.arrivals, warnings)?,
            service: Service::new(&self.service, warnings)?,
            capacity: self.capacity.0,
            retrial_rate: orbit.retrial_rate.unwrap_or_default().0,
            constant_retrial_rate: orbit.constant_retrial_rate.unwrap_or_default().0,
            persistence: orbit.persistence.map_or(1.0, |chance| chance.0),
            impatience_rate: orbit.impatience_rate.unwrap_or_default().0,
        };
        match orbit.capacity {
            Extent::Finite(Count(top)) => Ok(Built::Rows(Arc::new(RetrialQueue::new(station, top, false)?), measures)),
            Extent::Unbounded(_) => Ok(Built::unbounded(move || unbounded::first_cut(station, measures, budget))),
        }
    }
}
