//! BiCGStab's passes on a GPU, in single precision, with the coloured ILU or the multilevel cycle.
//!
//! The matrices are uploaded once. A run then takes its residual up and its correction down, and an iteration reads
//! only a few sums.

mod levels;

use mchain_core::parallel::{tabulate, update};
use mchain_core::{Generator, Result, text};
use mchain_gpu::{Multiple, Operator, Slot, Traffic, Vector};

use super::krylov::{Bicgstab, Kernels, KrylovSolver, Products, Random, Update, Weights};
use super::precond::Problem;
use super::precond::multilevel::{self, Hierarchy, System};
use crate::bound::residual::Entries;
use crate::bound::scale::Scale;
use crate::device::Accelerator;
use crate::operator::states::rough_totals;
use crate::operator::vector::Totals;
use crate::operator::{Real, coloured};
use levels::{Ilu, Levels};

/// The constants that differ from the processor's.
#[derive(Clone, Copy, Debug)]
struct Params {
    ilu: coloured::Params,
    smoother: coloured::Params,
    multilevel: multilevel::Params,
}

impl Params {
    fn of(problem: Problem) -> Self {
        let states = problem.chain.states();
        // More colours take fewer iterations, and cost little while each has the rows to fill a large device.
        let usual = coloured::Params::default();
        let ilu = coloured::Params { depth: (states >> 19).clamp(usual.depth as usize, 128) as u32, ..usual };
        Self {
            ilu,
            // A smoother need not carry anything far, and the small levels cost only their dispatches.
            smoother: coloured::Params { depth: 8, ..ilu },
            // The coarsest level's inverse is dense, and takes a solve for each of its columns.
            multilevel: multilevel::Params { most_factored_states: 1024, ..problem.params.multilevel },
        }
    }
}

enum Preconditioner {
    Ilu(Box<Ilu>),
    Multilevel {
        hierarchy: Box<Hierarchy<Levels>>,
        /// The scale of each row's residual.
        weights: Vector,
        total_weight: f64,
    },
}

impl Preconditioner {
    fn operator(&self) -> &Operator {
        match self {
            Self::Ilu(ilu) => &ilu.operator,
            Self::Multilevel { hierarchy, .. } => &hierarchy.finest().operator,
        }
    }
}

struct OnGpu {
    levels: Levels,
    preconditioner: Preconditioner,
    x: Vector,
    r: Vector,
    p: Vector,
    v: Vector,
    t: Vector,
    /// M₂⁻¹ of the vector that was last multiplied. Between runs it holds whatever is in the states' order.
    step: Vector,
    inverse_weights: Vector,
    /// Of the shadow vector, which the kernels compute and do not store.
    seed: u32,
    /// In this run.
    iterations: u64,
}

/// BiCGStab on a `device`: with levels if there is a `shape` to build them around, and otherwise with ILU.
pub(super) fn solver(device: &Accelerator, problem: Problem, shape: Option<&[Scale]>) -> Result<Box<dyn KrylovSolver>> {
    let (params, generator) = (Params::of(problem), problem.chain.generator());
    let mut levels = Levels::new(device, problem.budget, params.smoother)?;
    let mut zeros = || levels.vector(generator.states());
    let [x, r, p, v, t, step, inverse_weights] = [zeros()?, zeros()?, zeros()?, zeros()?, zeros()?, zeros()?, zeros()?];
    let preconditioner = match shape {
        None => Preconditioner::Ilu(problem.factor(|factoring| levels.ilu(generator, factoring, params.ilu))?.into()),
        Some(shape) => Preconditioner::Multilevel {
            weights: levels.vector(generator.states())?,
            hierarchy: Hierarchy::new(&mut levels, problem, shape, params.multilevel)?.into(),
            total_weight: 1.0,
        },
    };
    log::debug!("the device holds {}", text::bytes(levels.session.held_bytes() as f64));
    Ok(Bicgstab::boxed(OnGpu { levels, preconditioner, x, r, p, v, t, step, inverse_weights, seed: 0, iterations: 0 }))
}

impl OnGpu {
    /// Sets each state's entry of `packed` to its `value`.
    fn upload(&mut self, packed: &Vector, value: impl Fn(usize) -> f64 + Sync + Copy) {
        let values = tabulate(packed.length(), move |state| f32::of(value(state)).flushed());
        self.levels.session.write(&self.step, 0, &values);
        self.levels.session.pack(self.preconditioner.operator(), &self.step, packed);
    }

    /// r ← M₁⁻¹ of each state's `flow`.
    fn set_residual(&mut self, flow: impl Fn(usize) -> f64 + Sync + Copy) {
        let packed = if self.sums_steps() { self.r.clone() } else { self.t.clone() };
        self.upload(&packed, flow);
        if let Preconditioner::Ilu(ilu) = &self.preconditioner {
            self.levels.session.solve_lower(&ilu.operator, &packed, &self.r);
        }
    }

    /// Adds to the `solution` what a `step` means, times the `unit`. After a fault it adds some of that or none.
    fn add_unpacked(&mut self, step: &Vector, unit: f64, generator: &Generator, solution: &mut [f64]) {
        let session = &mut self.levels.session;
        session.unpack(self.preconditioner.operator(), step, &self.step);
        _ = session.read(&self.step, |first, flux| {
            let exit_rates = &generator.exit_rates()[first..];
            update(&mut solution[first..][..flux.len()], move |at, x| {
                *x += f64::from(flux[at]) * unit / exit_rates[at]
            });
        });
    }

    /// `product` ← Â `vector`, and keeps their inner products in the `slot`.
    fn multiply(&mut self, vector: &Vector, mut product: Vector, slot: Slot) {
        match &mut self.preconditioner {
            Preconditioner::Ilu(ilu) => {
                self.levels.session.solve_upper(&ilu.operator, vector, &self.step);
                self.levels.session.finish_product(&ilu.operator, [vector, &self.step, &ilu.scratch], &product);
            }
            // As on the processor, the product gets the vector's net inflow, spread like the weights.
            Preconditioner::Multilevel { hierarchy, weights, total_weight } => {
                hierarchy.cycle(&mut self.levels, System { b: vector, z: &mut self.step, product: &mut product }, true);
                let net_inflow = self.levels.session.sum(vector, total_weight.recip() as f32);
                self.levels.session.add_multiple(&product, net_inflow, weights);
            }
        }
        self.levels.session.find_products(slot, [vector, &self.step, &product], &self.inverse_weights, self.seed);
    }

    fn log_traffic(&mut self) {
        let Traffic { dispatches, round_trips, device_bytes, copied_bytes } = self.levels.session.take_traffic();
        let iterations = std::mem::take(&mut self.iterations);
        let [moved, copied] =
            [device_bytes, copied_bytes as f64].map(|bytes| text::bytes(bytes / iterations.max(1) as f64));
        let [dispatches, round_trips] = [dispatches, round_trips].map(|count| count as f64 / iterations.max(1) as f64);
        log::debug!(
            "{iterations} iterations on the device, each with {dispatches:.0} dispatches, {round_trips:.1} round trips, \
             {moved} moved there and {copied} copied"
        );
    }
}

impl Kernels for OnGpu {
    type Real = f32;
    type Scalar = Multiple;

    fn sums_steps(&self) -> bool {
        matches!(self.preconditioner, Preconditioner::Multilevel { .. })
    }

    fn add_first_guess(&mut self, generator: &Generator, pin: usize, x: &mut [f64]) {
        self.set_residual(move |state| f64::from(state == pin));
        match &mut self.preconditioner {
            Preconditioner::Ilu(ilu) => self.levels.session.solve_upper(&ilu.operator, &self.r, &self.x),
            Preconditioner::Multilevel { hierarchy, .. } => {
                hierarchy.cycle(&mut self.levels, System { b: &self.r, z: &mut self.x, product: &mut self.t }, false);
            }
        }
        self.add_unpacked(&self.x.clone(), 1.0, generator, x);
    }

    fn set_weights(&mut self, scales: &Weights) {
        let middle = scales.middle();
        self.upload(&self.inverse_weights.clone(), move |state| middle / scales.of(state));
        if let Preconditioner::Multilevel { weights, total_weight, .. } = &mut self.preconditioner {
            let weights = weights.clone();
            [*total_weight] = rough_totals(weights.length(), move |state| [scales.of(state) / middle]);
            self.upload(&weights, move |state| scales.of(state) / middle);
        }
    }

    fn load(&mut self, residual: Entries, unit: f64) {
        let inverse_unit = unit.recip();
        self.set_residual(move |state| residual.value(state) * inverse_unit);
    }

    fn start(&mut self, random: Option<&mut Random>) -> Totals<2> {
        if let Some(random) = random {
            self.seed = (random.bits() >> 32) as u32;
        }
        let session = &mut self.levels.session;
        session.fill(&self.x, 0.0);
        session.find_products(Slot::First, [&self.r; 3], &self.inverse_weights, self.seed);
        let totals = match session.read_products() {
            Ok(([of_r, _], _)) => Totals { sums: [of_r.zs, of_r.ss].map(f64::from), greatest: of_r.greatest.into() },
            Err(_) => Totals { sums: [0.0; 2], greatest: 0.0 },
        };
        session.take_traffic();
        totals
    }

    fn first_product(&mut self, Update { to_x, omega, beta }: Update<f32>, rho: f64) -> Option<Multiple> {
        self.iterations += 1;
        self.levels.session.advance([&self.x, &self.r, &self.p, &self.v, &self.t], to_x, omega, beta);
        self.multiply(&self.p.clone(), self.v.clone(), Slot::First);
        Some(self.levels.session.divide(rho as f32))
    }

    fn second_product(&mut self, alpha: Multiple) -> Option<Products<f32>> {
        self.levels.session.add_multiple(&self.r, -alpha, &self.v);
        self.multiply(&self.r.clone(), self.t.clone(), Slot::Second);
        let ([first, second], alpha) = self.levels.session.read_products().ok()?;
        Some(Products {
            alpha: alpha?,
            shadow_v: first.zt.into(),
            shadow_s: second.zs.into(),
            shadow_t: second.zt.into(),
            ts: second.ts.into(),
            tt: second.tt.into(),
            ss: second.ss.into(),
            steps: [first.yy.into(), second.yy.into()],
            greatest: second.greatest.into(),
        })
    }

    fn add_step(&mut self, multiple: Multiple) {
        if self.sums_steps() {
            self.levels.session.add_multiple(&self.x, multiple, &self.step);
        }
    }

    fn finish(&mut self, Update { to_x, omega, beta }: Update<f32>, unit: f64, generator: &Generator, x: &mut [f64]) {
        self.log_traffic();
        self.levels.session.conclude([&self.x, &self.r, &self.p, &self.v], to_x, omega, beta);
        let mut step = self.x.clone();
        if let Preconditioner::Ilu(ilu) = &self.preconditioner {
            step = self.r.clone();
            self.levels.session.solve_upper(&ilu.operator, &self.x, &step);
        }
        self.add_unpacked(&step, unit, generator, x);
    }

    /// A fresh start multiplies the old vectors by 0, which the kernels take as 0 whatever those hold.
    fn end(&mut self, is_broken: bool) -> bool {
        !is_broken
    }

    fn check(&self) -> Result<()> {
        self.levels.explained(self.levels.session.check())
    }
}
