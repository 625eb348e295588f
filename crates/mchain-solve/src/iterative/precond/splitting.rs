//! The M of a block splitting A = M − N, whose diagonal blocks are a chain's levels and are solved exactly.
//!
//! It suits chains that move slowly from level to level, or far within one. A staircase solves the odd levels and
//! then the even ones, so it is zebra line relaxation, and runs on all threads.
//!
//! Gemignani and Poloni, *Comparison theorems for splittings of M-matrices in (block) Hessenberg form*.

use mchain_core::{Process, Result, memory};
use mchain_split::{Pin, Scheme, Sweeper};

use super::{Operands, Preconditioned, Problem, Sample};
use crate::operator::vector::{Product, Totals};
use crate::operator::{Chunk, Factoring, Lanes, Packed, Real};

/// M⁻¹ on the vectors of a packed matrix.
struct BlockSolver {
    chain: Process,
    sweeper: Sweeper,
    pin: usize,
    plain: Vec<f64>,
}

impl BlockSolver {
    fn new(Problem { chain, pin, budget, monitor, .. }: Problem, scheme: &Scheme) -> Result<Self> {
        let sweeper = Sweeper::for_irreducible(chain, &scheme.clone().pin(Pin::State(pin)), budget, monitor)?;
        Ok(Self { chain: chain.clone(), sweeper, pin, plain: memory::zeros(chain.states()) })
    }

    fn solve<T: Real>(&mut self, matrix: &Packed<T>, flows: &[Chunk<T>], step: &mut [Chunk<T>]) {
        let exit_rates = self.chain.generator().exit_rates();
        matrix.unpack(flows, &mut self.plain, |_, flow, _, entry| *entry = flow);
        // The splitting leaves the pin's entry alone.
        self.plain[self.pin] /= exit_rates[self.pin];
        self.sweeper.solve_m(&mut self.plain);
        matrix.pack(step, |state, diagonal| T::of(self.plain[state] * exit_rates[state] / diagonal).flushed());
    }
}

pub(crate) struct Split<T> {
    step: Vec<Chunk<T>>,
    matrix: Packed<T>,
    blocks: BlockSolver,
}

impl<T: Real> Split<T> {
    pub(crate) fn new(problem: Problem, scheme: &Scheme) -> Result<Self> {
        let blocks = BlockSolver::new(problem, scheme)?;
        let matrix = Packed::new(problem.chain.generator(), Factoring::plain(problem.pin));
        Ok(Self { step: matrix.zeros(), matrix, blocks })
    }
}

impl<T: Real> Preconditioned<T> for Split<T> {
    fn matrix(&self) -> &Packed<T> {
        &self.matrix
    }

    fn release(&mut self) {
        self.step = memory::untouched(self.matrix.chunks());
    }

    fn recover(&mut self, vector: &[Chunk<T>], step: &mut [Chunk<T>]) {
        self.blocks.solve(&self.matrix, vector, step);
    }

    fn apply<const WRITE: usize, const TERMS: usize>(
        &mut self,
        operands: Operands<T, WRITE>,
        update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Sync + Copy,
        terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Sync + Copy,
    ) -> Totals<TERMS> {
        let Self { matrix, blocks, step } = self;
        let multiply = |vector: &[_], step: &mut [_], product: &mut [_]| {
            blocks.solve(matrix, vector, step);
            matrix.multiply(step, product);
        };
        operands.around(update, step, multiply, terms)
    }
}
