//! The shape of the distribution, which the multilevel method needs before it can build its levels.

use mchain_core::Result;
use mchain_core::parallel::tabulate;

use super::aggregation::{Pairing, Settled, settle};
use super::equations::WholeChain;
use super::guess;
use crate::context::Context;
use crate::driver::{Iterate, LEAST_FLOOR};
use crate::operator::states::{Flux, distribution};

/// Where a group of states passes on less than this share of its flow, the chain is beyond corrections in doubles.
const LEAST_EXCHANGE: f64 = 1e-14;

/// How good a shape must be.
#[derive(Clone, Copy, Debug)]
pub(super) struct Params {
    /// The shape is found down to this share of the total flux, unless a measure lies lower. A barrier that is any deeper
    /// could not be proved, and single precision has the range for it.
    pub(super) depth: f64,
    /// A rough shape will do if no group of states passes on less of its flow than this.
    pub(super) open_exchange: f64,
    /// Under this share the chain is beyond corrections in single precision.
    pub(super) stiff_exchange: f64,
    /// The factor by which a cycle may still change an entry of a rough shape.
    pub(super) rough: f64,
    /// The same for a settled one, in which each barrier and each tail has about the right height.
    pub(super) settled: f64,
    /// The same once a solve has stalled on an earlier shape.
    pub(super) thorough: f64,
    pub(super) pairing: Pairing,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            depth: 1e-30,
            open_exchange: 1e-3,
            stiff_exchange: 1e-4,
            rough: 30.0,
            settled: 1.5,
            thorough: 1.03,
            pairing: Pairing::default(),
        }
    }
}

/// What the cycles start from.
pub(super) enum Start<'a> {
    /// Nothing that can be trusted.
    Cold,
    /// The caller's vector, or one that is proved but lacks a tail.
    Warm { x: &'a [f64], lacks_tail: bool },
    /// A shape on which a solve has stalled.
    Stalled(&'a [f64]),
}

/// A positive vector whose neighbouring entries have about the right ratios.
pub(super) struct Shape {
    pub(super) x: Vec<f64>,
    /// No state's flux is under it.
    pub(super) floor: f64,
    /// Whether each entry is about right too, so that residuals can be taken relative to it.
    pub(super) is_settled: bool,
    pub(super) cycles: usize,
    least_exchange: f64,
    params: Params,
}

impl Shape {
    pub(super) fn find(equations: &WholeChain, start: Start, context: &Context, params: Params) -> Result<Self> {
        let _phase = mchain_core::parallel::phases::enter("aggregating");
        let generator = equations.chain.generator();
        let exit_rates = generator.exit_rates();
        let scaled = |x: Vec<f64>| {
            let mut x = Iterate::from(x);
            guess::rescale(generator, &mut x);
            x.high
        };
        // A stalled iteration's own vector is too ragged: one from an even flux is smooth, and is a better shape sooner.
        let x = scaled(tabulate(exit_rates.len(), |state| 1.0 / exit_rates[state]));
        let mut shape = Self { x, floor: 0.0, is_settled: false, cycles: 0, least_exchange: 1.0, params };
        let (given, factor, may_be_rough) = match start {
            Start::Cold => (None, params.settled, true),
            Start::Warm { x, lacks_tail } => (Some(x), params.settled, !lacks_tail),
            Start::Stalled(x) => (Some(x), params.thorough, false),
        };
        if may_be_rough && !context.entrywise {
            shape.cycle(equations, params.depth, params.rough, context)?;
            if shape.least_exchange >= params.open_exchange {
                return Ok(shape);
            }
        }
        if let Some(given) = given.and_then(distribution) {
            shape.x = scaled(given);
        }
        shape.is_settled = true;
        if !context.entrywise {
            shape.cycle(equations, params.depth, factor, context)?;
        }
        // A measure that rests on states near the floor gets at most the floor's flux from each.
        let near_floor = 1e3 * shape.floor * exit_rates.len() as f64;
        let is_too_shallow = || equations.rarest_measured_flux(&shape.x, None).is_some_and(|flux| flux < near_floor);
        if context.entrywise || (context.rtol.is_some() && is_too_shallow()) {
            shape.cycle(equations, 0.0, factor, context)?;
        }
        Ok(shape)
    }

    /// Cycles down to a `depth` under the total flux, until no entry changes by more than the `factor`.
    fn cycle(&mut self, equations: &WholeChain, depth: f64, factor: f64, context: &Context) -> Result<()> {
        let generator = equations.chain.generator();
        let floor = |flux: f64| (depth * flux).max(LEAST_FLOOR);
        let Settled { cycles, least_exchange } =
            settle(generator, &mut self.x, floor, factor, self.params.pairing, &context.monitor)?;
        self.floor = floor(Flux::of(generator, &self.x).total);
        self.cycles += cycles;
        self.least_exchange = least_exchange;
        Ok(())
    }

    pub(super) fn is_stiff(&self) -> bool {
        self.least_exchange < self.params.stiff_exchange
    }

    /// The share of its flow that a part of the chain passes on, if that is too little for any iteration.
    pub(super) fn barrier(&self) -> Option<f64> {
        Some(self.least_exchange).filter(|&share| share < LEAST_EXCHANGE)
    }
}
