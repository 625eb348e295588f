//! The retrial queue's arrival and service processes, checked and made sparse.

use mchain_core::sum::sum;
use mchain_core::{Error, Result, SILENT_SLACK, Warning, text};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::json::fields::{Diagonal, Probability, Rate, Rows, SparseRows, check_length, diagonal, order, sparse_rates};
use crate::kinds::balance;

/// A batch Markovian arrival process `D`, or a Poisson stream of the given `rate`.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Arrivals", extend("oneOf" = [{"required": ["rate"]}, {"required": ["D"]}]))]
pub(super) struct ArrivalsSpec {
    /// The rate of a Poisson stream.
    rate: Option<Rate>,
    /// Matrix k holds the rates of the phase changes that bring a batch of k. They add up to a generator.
    #[serde(rename = "D")]
    matrices: Option<Vec<Rows>>,
    /// A factor on every rate, which changes the load and keeps the pattern of the arrivals. Default: 1.
    scale: Option<Rate>,
}

/// Phase-type service with failures, or exponential service of the given `rate`.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Service", extend("oneOf" = [{"required": ["rate"]}, {"required": ["initial"]}]))]
#[schemars(extend("allOf" = [{"oneOf": [{"required": ["rate"]}, {"required": ["S"]}]}]))]
pub(super) struct ServiceSpec {
    /// The rate of exponential service.
    rate: Option<Rate>,
    /// The probability of starting in each phase.
    initial: Option<Vec<Probability>>,
    /// The sub-generator by which the phase moves. Minus a row's sum is the rate at which service ends.
    #[serde(rename = "S")]
    sub_generator: Option<Rows>,
    /// The part of each phase's exit rate that is failure. Default: 0.
    failure_rates: Option<Vec<Rate>>,
    /// What a customer does after a failure. Required if any failure rate is above 0.
    on_failure: Option<OnFailure>,
}

/// The probabilities of what follows a failure. Missing ones are 0, and they sum to 1.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OnFailure {
    /// Leave for good.
    leave: Option<Probability>,
    /// Join the orbit, or be lost if it is full.
    orbit: Option<Probability>,
    /// Start again from `initial`.
    restart: Option<Probability>,
    /// Go on in the same phase.
    resume: Option<Probability>,
}

#[derive(Clone)]
pub(crate) struct Arrivals {
    /// What can happen in each phase. A batch of 0 only changes the phase.
    pub batches: Vec<Vec<Batch>>,
    /// Customers offered per unit time in each phase.
    pub customer_rates: Vec<f64>,
    pub largest_batch: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Batch {
    pub size: usize,
    pub next_phase: usize,
    pub rate: f64,
}

impl Arrivals {
    pub(super) fn phases(&self) -> usize {
        self.batches.len()
    }

    pub(super) fn new(spec: &ArrivalsSpec, warnings: &mut Vec<Warning>) -> Result<Self> {
        let scale = spec.scale.map_or(1.0, |scale| scale.0);
        match (spec.rate, &spec.matrices) {
            (Some(Rate(rate)), None) => Self::from_matrices(&[-rate, rate].map(Rows::of_one), scale, warnings),
            (None, Some(matrices)) if matrices.is_empty() => {
                Err(Error::input("arrivals.D is empty").with_help("list D0, D1 and so on, one for each batch size"))
            }
            (None, Some(matrices)) => Self::from_matrices(matrices, scale, warnings),
            _ => Err(Error::input("arrivals needs exactly one of `rate` and `D`")
                .with_help("give `rate` for a Poisson stream, or the matrices `D` of a batch arrival process")),
        }
    }

    fn from_matrices(matrices: &[Rows], scale: f64, warnings: &mut Vec<Warning>) -> Result<Self> {
        let phases = order("arrivals.D.0", &matrices[0])?;
        let mut batches = vec![Vec::new(); phases];
        for (size, matrix) in matrices.iter().enumerate() {
            let path = format!("arrivals.D.{size}");
            check_length(&path, order(&path, matrix)?, phases, "row of arrivals.D.0")?;
            let rates = sparse_rates(&path, matrix, if size == 0 { Diagonal::Ignored } else { Diagonal::Rates })?;
            for (batches, rates) in batches.iter_mut().zip(rates) {
                batches.extend(rates.into_iter().map(|(next_phase, rate)| Batch { size, next_phase, rate }));
            }
        }
        let first = matrices[0].entries("arrivals.D.0")?;
        for (phase, batches) in batches.iter().enumerate() {
            let exit_rate = sum(batches.iter().map(|batch| batch.rate));
            let excess = exit_rate + diagonal(phase, &first[phase]);
            let fault = || format!("row {phase} of the matrices in arrivals.D sums to {}, not 0", text::number(excess));
            let help = || {
                format!("correct the row's rates, or set arrivals.D.0.{phase}.{phase} to {}", text::number(-exit_rate))
            };
            balance::check_sum(excess, exit_rate, fault, "its diagonal was recomputed", warnings)
                .map_err(|error| error.with_help(help()))?;
        }
        for batches in &mut batches {
            batches.iter_mut().for_each(|batch| batch.rate *= scale);
            batches.retain(|batch| batch.rate > 0.0);
        }
        let customer_rate = |batches: &Vec<Batch>| sum(batches.iter().map(|batch| batch.size as f64 * batch.rate));
        let customer_rates: Vec<_> = batches.iter().map(customer_rate).collect();
        if !customer_rates.iter().all(|rate| rate.is_finite()) {
            return Err(Error::input("arrivals.D brings customers at a rate too large for a double")
                .with_help("use a smaller unit of time"));
        }
        let largest_batch = batches.iter().flatten().map(|batch| batch.size).max().unwrap_or(0);
        Ok(Self { batches, customer_rates, largest_batch })
    }
}

#[derive(Clone)]
pub(crate) struct Service {
    /// The phases in which service can start, with their probabilities.
    pub initial: Vec<(usize, f64)>,
    pub moves: SparseRows,
    pub ends: Vec<Ends>,
}

/// The rate of each way in which a phase ends a service. Resuming changes nothing, so it is not among them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ends {
    pub success: f64,
    pub leave: f64,
    pub orbit: f64,
    pub restart: f64,
}

impl Service {
    pub(super) fn phases(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn new(spec: &ServiceSpec, warnings: &mut Vec<Warning>) -> Result<Self> {
        let (initial, matrix) = match (spec.rate, &spec.initial, &spec.sub_generator) {
            (Some(Rate(rate)), None, None) => (&vec![Probability(1.0)], &Rows::of_one(-rate)),
            (None, Some(initial), Some(matrix)) => (initial, matrix),
            _ => {
                return Err(Error::input("service needs either `rate`, or both `initial` and `S`")
                    .with_help("give `rate` alone for exponential service, or the other two for phase-type service"));
            }
        };
        let phases = order("service.S", matrix)?;
        let moves = sparse_rates("service.S", matrix, Diagonal::Ignored)?;
        check_length("service.initial", initial.len(), phases, "service phase")?;
        let initial = balance::distribution("service.initial", initial, warnings)?;
        let failure_rates = spec.failure_rates.clone().unwrap_or_else(|| vec![Rate(0.0); phases]);
        check_length("service.failure_rates", failure_rates.len(), phases, "service phase")?;
        let fates = match &spec.on_failure {
            Some(on) => {
                let chances = [on.leave, on.orbit, on.restart, on.resume].map(Option::unwrap_or_default);
                balance::distribution("service.on_failure", &chances, warnings)?
            }
            None if failure_rates.iter().all(|rate| rate.0 == 0.0) => vec![0.0; 4],
            None => {
                return Err(Error::input("service.on_failure is missing, but service.failure_rates is not all 0")
                    .with_help("give the probabilities of `leave`, `orbit`, `restart` and `resume`"));
            }
        };
        let rows = matrix.entries("service.S")?;
        let ends = |(phase, &Rate(failure)): (usize, &Rate)| {
            let success = success_rate(phase, &rows[phase], failure)?;
            Ok(Ends { success, leave: failure * fates[0], orbit: failure * fates[1], restart: failure * fates[2] })
        };
        Ok(Self {
            initial: initial.into_iter().enumerate().filter(|&(_, chance)| chance > 0.0).collect(),
            moves,
            ends: failure_rates.iter().enumerate().map(ends).collect::<Result<_>>()?,
        })
    }
}

/// What the other phases and failure leave of the rate at which `phase` is left.
fn success_rate(phase: usize, row: &[(usize, f64)], failure: f64) -> Result<f64> {
    let scale = diagonal(phase, row).abs();
    let exit_rate = balance::exit_rate("service.S", phase, row)?;
    let success = -sum(row.iter().map(|entry| entry.1).chain([failure]));
    if success < -SILENT_SLACK * scale {
        return Err(Error::input(format!(
            "service.failure_rates.{phase} is {}, but phase {phase} ends a service at rate {} in all",
            text::number(failure),
            text::number(exit_rate)
        ))
        .with_help(format!(
            "failures are part of the exit rate that `service.S` gives; lower this rate, or make \
             service.S.{phase}.{phase} more negative"
        )));
    }
    Ok(balance::above_rounding(success, scale))
}
