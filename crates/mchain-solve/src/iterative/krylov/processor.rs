//! BiCGStab's passes on the processor's threads. Each is done within the sweeps of a product, where those allow it.

use mchain_core::{Generator, memory};

use super::bicgstab::finite;
use super::{Kernels, Products, Random, Update, Weights};
use crate::bound::residual::Entries;
use crate::iterative::precond::{Operands, Preconditioned, Sample};
use crate::operator::vector::{Totals, add_multiple, pass, repeating};
use crate::operator::{Chunk, LANES, MOST_KEPT_STATES, Packed, Real};

/// Each is empty until a run needs it.
#[derive(Default)]
struct Vectors<T> {
    x: Vec<Chunk<T>>,
    r: Vec<Chunk<T>>,
    p: Vec<Chunk<T>>,
    v: Vec<Chunk<T>>,
    t: Vec<Chunk<T>>,
    shadow: Vec<Chunk<T>>,
}

pub(super) struct Processor<T, S> {
    system: S,
    vectors: Vectors<T>,
    inverse_weights: Vec<Chunk<T>>,
    /// ⟨shadow, v⟩ and the squared norm of its step, from the latest first product.
    first_sums: [f64; 2],
}

impl<T: Real, S: Preconditioned<T>> Processor<T, S> {
    pub(super) fn new(system: S) -> Self {
        Self { system, vectors: Vectors::default(), inverse_weights: Vec::new(), first_sums: [0.0; 2] }
    }
}

fn add_unpacked<T: Real>(matrix: &Packed<T>, step: &[Chunk<T>], unit: f64, generator: &Generator, x: &mut [f64]) {
    let exit_rates = generator.exit_rates();
    matrix.unpack(step, x, move |state, flow, diagonal, x| *x += flow * diagonal * unit / exit_rates[state]);
}

impl<T: Real, S: Preconditioned<T>> Kernels for Processor<T, S> {
    type Real = T;
    type Scalar = T;

    fn sums_steps(&self) -> bool {
        self.system.last_step().is_some()
    }

    fn add_first_guess(&mut self, generator: &Generator, pin: usize, x: &mut [f64]) {
        let (mut inflow, mut guess) = (self.system.matrix().zeros(), self.system.matrix().zeros());
        inflow.as_flattened_mut()[self.system.matrix().place_of(pin)] = T::of(1.0);
        self.system.transform(&mut inflow);
        self.system.recover(&inflow, &mut guess);
        add_unpacked(self.system.matrix(), &guess, 1.0, generator, x);
    }

    fn set_weights(&mut self, weights: &Weights) {
        let (matrix, middle) = (self.system.matrix(), weights.middle());
        if weights.values.is_empty() {
            self.inverse_weights = repeating(matrix.chunks(), || T::of(1.0));
        } else {
            if self.inverse_weights.len() != matrix.chunks() {
                self.inverse_weights = matrix.zeros();
            }
            let values = weights.values;
            matrix.pack(&mut self.inverse_weights, move |state, _| T::of(middle / values[state].get()));
        }
        self.system.set_weights(&|state| weights.of(state) / middle);
    }

    fn load(&mut self, residual: Entries, unit: f64) {
        let (matrix, r, inverse_unit) = (self.system.matrix(), &mut self.vectors.r, unit.recip());
        if r.is_empty() {
            *r = matrix.zeros();
        }
        r[matrix.chunks() - 1] = Chunk::default();
        matrix.pack(r, move |state, _| T::of(residual.value(state) * inverse_unit).flushed());
        self.system.transform(r);
    }

    fn start(&mut self, random: Option<&mut Random>) -> Totals<2> {
        let Vectors { x, r, p, v, t, shadow } = &mut self.vectors;
        // These have waited until the true residual was freed.
        if x.is_empty() {
            [*x, *p, *v, *t] = [(); 4].map(|()| memory::zeros(r.len()));
        }
        if let Some(random) = random {
            *shadow = repeating(r.len(), || T::of(random.bits() as i64 as f64 / i64::MAX as f64));
        }
        pass(
            [x],
            [r, &self.inverse_weights, shadow],
            #[inline(always)]
            |[x], [r, inverse, shadow]| {
                *x = x.zeroed();
                let r = r * inverse;
                [(shadow, r), (r, r)]
            },
        )
    }

    fn first_product(&mut self, Update { to_x: [of_p, of_s], omega, beta }: Update<T>, rho: f64) -> Option<T> {
        let Vectors { x, r, p, v, t, shadow } = &mut self.vectors;
        let totals = self.system.apply(
            Operands { written: [p, x, r], read: t, product: v, inverse_weights: &self.inverse_weights, shadow },
            #[inline(always)]
            move |[p, x, s], [t, v]| {
                (*x, *s) = (x.plus(of_p, *p).plus(of_s, *s), s.plus(-omega, t).flushed());
                *p = s.plus(beta, p.plus(-omega, v)).flushed();
            },
            #[inline(always)]
            |Sample { step, product: v, shadow, .. }| [(shadow, v), (step, step)],
        );
        self.first_sums = totals.sums;
        finite(rho / totals.sums[0])
    }

    fn second_product(&mut self, alpha: T) -> Option<Products<T>> {
        let Vectors { r, v, t, shadow, .. } = &mut self.vectors;
        let Totals { sums: [ts, tt, shadow_s, shadow_t, second_step, ss], greatest } = self.system.apply(
            Operands { written: [r], read: v, product: t, inverse_weights: &self.inverse_weights, shadow },
            #[inline(always)]
            move |[r], [v, _]| *r = r.plus(-alpha, v),
            #[inline(always)]
            |Sample { vector: s, step, product: t, shadow }| {
                [(t, s), (t, t), (shadow, s), (shadow, t), (step, step), (s, s)]
            },
        );
        let [shadow_v, first_step] = self.first_sums;
        Some(Products { alpha, shadow_v, shadow_s, shadow_t, ts, tt, ss, steps: [first_step, second_step], greatest })
    }

    fn add_step(&mut self, multiple: T) {
        if let Some(step) = self.system.last_step() {
            add_multiple(&mut self.vectors.x, multiple, step);
        }
    }

    fn finish(&mut self, update: Update<T>, unit: f64, generator: &Generator, solution: &mut [f64]) {
        let (Update { to_x: [of_p, of_s], omega, beta }, sums_steps) = (update, self.sums_steps());
        let Vectors { x, r, p, v, .. } = &mut self.vectors;
        pass(
            [x, p],
            [r, v],
            #[inline(always)]
            move |[x, p], [s, v]| {
                (*x, *p) = (x.plus(of_p, *p).plus(of_s, s), p.plus(-omega, v) * beta);
                []
            },
        );
        if !sums_steps {
            self.system.recover(x, r);
        }
        add_unpacked(self.system.matrix(), if sums_steps { x } else { r }, unit, generator, solution);
    }

    fn end(&mut self, is_broken: bool) -> bool {
        // A large chain's vectors are freed, to make room for its residual.
        let is_large = self.system.matrix().chunks() * LANES > MOST_KEPT_STATES;
        if is_large || is_broken {
            self.vectors = Vectors::default();
        }
        if is_large {
            self.system.release();
            memory::release_freed();
        }
        !self.vectors.p.is_empty()
    }
}
