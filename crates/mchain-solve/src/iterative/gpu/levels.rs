//! The matrices of the ILU and of each multigrid level on a GPU: their upload, and the kernels of a cycle.

use mchain_core::memory::Budget;
use mchain_core::parallel::{self, STATES_PER_TASK, tabulate};
use mchain_core::{Generator, Result};
use mchain_gpu::{Array, Element, Fault, Operator, SLICE_ROWS, Session, Slices, Transfer, Vector};

use crate::device::{Accelerator, explain};
use crate::iterative::aggregation::Groups;
use crate::iterative::precond::multilevel::{Backend, Coarsest, Merging, System};
use crate::operator::Factoring;
use crate::operator::coloured::{self, Coloured, Order};

pub(super) struct Levels {
    pub(super) session: Session,
    /// The adapter's.
    name: String,
    smoother: coloured::Params,
}

/// A matrix with its diagonal ILU.
pub(super) struct Ilu {
    pub(super) operator: Operator,
    pub(super) scratch: Vector,
    order: Order,
}

impl Levels {
    pub(super) fn new(device: &Accelerator, budget: Budget, smoother: coloured::Params) -> Result<Self> {
        let most_bytes = if device.has_own_memory() { u64::MAX } else { budget.bytes() };
        let session = Session::new(device.gpu.clone(), most_bytes).map_err(|fault| explain(fault, device.name()))?;
        Ok(Self { session, name: device.name().into(), smoother })
    }

    pub(super) fn explained<T>(&self, outcome: Result<T, Fault>) -> Result<T> {
        outcome.map_err(|fault| explain(fault, &self.name))
    }

    pub(super) fn vector(&mut self, rows: usize) -> Result<Vector> {
        let vector = self.session.zeros(rows);
        self.explained(vector)
    }

    fn upload<T: Element>(&mut self, elements: &[T]) -> Result<Array<T>> {
        let array = self.session.upload(elements);
        self.explained(array)
    }

    /// Room for slices with these `starts`.
    fn slices(&mut self, starts: &[usize]) -> Result<Slices> {
        let entries = self.session.zeros(starts[starts.len() - 1]);
        let entries = self.explained(entries)?;
        Ok(Slices { entries, starts: self.upload(&tabulate(starts.len(), |slice| starts[slice] as u32))? })
    }

    pub(super) fn ilu(&mut self, generator: &Generator, factoring: Factoring, params: coloured::Params) -> Result<Ilu> {
        let matrix = Coloured::new(generator, factoring, params);
        let starts = matrix.starts();
        let sides = [self.slices(&starts[0])?, self.slices(&starts[1])?];
        // The entries are laid out a batch at a time, so that the processor never holds them all twice.
        let tasks = Vec::from_iter(parallel::ranges(0..matrix.slices(), STATES_PER_TASK / SLICE_ROWS));
        for batch in tasks.chunks(8 * parallel::threads()) {
            let entries = parallel::map(batch, |slices| matrix.entries(slices.clone(), &starts));
            for (slices, entries) in batch.iter().zip(entries) {
                for side in 0..2 {
                    self.session.write(&sides[side].entries, starts[side][slices.start], &entries[side]);
                }
            }
        }
        let ([lower, upper], order) = (sides, matrix.order);
        let Order { places, states, ratios, steps, short_rows } = &order;
        let padded = (lower.entries.length() + upper.entries.length()) as f64 / generator.transitions().max(1) as f64;
        log::debug!("a sweep has {} steps, and {padded:.2} entries for each transition", steps.len());
        let operator = Operator {
            lower,
            upper,
            diagonal: self.upload(&tabulate(states.len(), |row| ratios[states[row] as usize]))?,
            places: self.upload(places)?,
            steps: steps.clone(),
            short_rows: *short_rows,
        };
        Ok(Ilu { operator, scratch: self.vector(states.len())?, order })
    }
}

impl Backend for Levels {
    type Vector = Vector;
    type Smoother = Ilu;
    type Transfer = Transfer;
    type Inverse = Slices;

    fn zeros(&mut self, rows: usize) -> Result<Box<Vector>> {
        self.vector(rows).map(Box::new)
    }

    fn smoother(&mut self, generator: &Generator, pin: usize) -> Result<Ilu> {
        self.ilu(generator, Factoring::plain(pin), self.smoother)
    }

    fn places(smoother: &Ilu) -> Vec<(u32, f64)> {
        let Order { places, ratios, .. } = &smoother.order;
        tabulate(places.len(), |state| (places[state], ratios[state].into()))
    }

    fn transfer(&mut self, smoother: &Ilu, merging: Merging) -> Result<Transfer> {
        let Order { states, ratios, .. } = &smoother.order;
        let share_of = |state: usize| merging.share_of(state, ratios[state].into()) as f32;
        let groups = Groups::new(tabulate(states.len(), |row| merging.row_of(states[row] as usize)), merging.rows());
        let (starts, members) = groups.csr();
        Ok(Transfer {
            groups: self.upload(&groups.of)?,
            shares: self.upload(&tabulate(states.len(), |row| share_of(states[row] as usize)))?,
            starts: self.upload(starts)?,
            members: self.upload(members)?,
            pin: merging.pin(),
        })
    }

    /// A solve with its factors would be one long chain of steps, so the device gets the dense matrix of their effect.
    fn inverse(&mut self, mut coarsest: Coarsest) -> Result<Slices> {
        let states = coarsest.states();
        let (mut entries, mut unit, mut step) = (vec![[0; 2]; states * states], vec![0.0; states], vec![0_f32; states]);
        for column in 0..states {
            unit[column] = 1.0;
            coarsest.solve(&unit, &mut step);
            unit[column] = 0.0;
            for (row, value) in step.iter().enumerate() {
                entries[row * states + column] = [column as u32, value.to_bits()];
            }
        }
        let inverse = self.slices(&Vec::from_iter((0..=states).map(|row| row * states)))?;
        self.session.write(&inverse.entries, 0, &entries);
        Ok(inverse)
    }

    fn restrict(&mut self, transfer: &Transfer, fine: &Vector, coarse: &mut Vector) {
        self.session.restrict(transfer, fine, coarse);
    }

    fn prolong(&mut self, transfer: &Transfer, coarse: &Vector, fine: &mut Vector) {
        self.session.prolong(transfer, coarse, fine);
    }

    fn relax(
        &mut self,
        Ilu { operator, scratch, .. }: &mut Ilu,
        System { b, z, product }: System<Vector>,
        wanted: bool,
    ) {
        self.session.relax(operator, b, z, [scratch, product]);
        if wanted {
            self.session.multiply_relaxed(operator, z, scratch, product);
        }
    }

    fn solve(&mut self, inverse: &mut Slices, residual: &Vector, step: &mut Vector) {
        self.session.multiply_long_rows(inverse, residual, step);
    }

    fn subtract(&mut self, y: &mut Vector, x: &Vector) {
        self.session.add_multiple(y, (-1.0).into(), x);
    }

    fn add_and_scale(&mut self, y: &mut Vector, x: &Vector, factor: f64) {
        self.session.add_and_scale(y, x, factor as f32);
    }
}
