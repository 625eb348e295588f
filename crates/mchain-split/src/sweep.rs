//! The iteration x ← M⁻¹(Nx + b), for every splitting.

mod substitute;

use mchain_core::memory::Budget;
use mchain_core::{Monitor, Process, Result};

use crate::diagonal::{self, Batch};
use crate::order::Order;
use crate::rows::{Rows, RowsBuilder};
use crate::scheme::check_omega;
use crate::system::{System, Term};
use crate::{Relax, Scheme, l_transform};
use substitute::{Relaxation, Substitution};

/// A matrix split as D − E − F, ready to sweep: D is its block diagonal, and unrelaxed, M = D − E and N = F.
///
/// No method allocates, and no result depends on the number of threads.
///
/// # Panics
/// Each method that takes a vector panics unless it has one entry for each state.
#[derive(Clone, Debug)]
pub struct Sweeper {
    m: Substitution,
    /// F. The pinned row holds a 1 on its diagonal, as it does in D.
    lagging: Rows,
    omega: f64,
    relax: Relax,
    pin: Option<usize>,
    /// A second vector, for the schemes that need old values after they have computed new ones.
    spare: Vec<f64>,
}

impl Sweeper {
    /// Splits −Qᵀ of a chain that is known to be irreducible, and factors its diagonal blocks.
    pub fn for_irreducible(chain: &Process, scheme: &Scheme, budget: Budget, monitor: &Monitor) -> Result<Self> {
        let pin = l_transform::choose_pin(chain, scheme.pin, 0)?;
        Self::new(&System::of_chain(chain, scheme, pin)?, scheme, budget, monitor)
    }

    pub(crate) fn new(system: &System, scheme: &Scheme, budget: Budget, monitor: &Monitor) -> Result<Self> {
        check_omega(scheme.omega)?;
        let order = scheme.order(system.levels.count())?;
        let states = system.states();
        let (mut in_m, mut in_n) = (vec![0_u32; states], vec![0_u32; states]);
        if let Some(pin) = system.pin {
            in_n[pin] = 1;
        }
        system.for_each_entry(&order, |part, row, _, _| {
            in_m[row] += u32::from(part == Term::M);
            in_n[row] += u32::from(part == Term::N);
        });
        let needs_spare = matches!(order, Order::Halves { .. }) || scheme.relax == Relax::Coupling;
        let spare = if needs_spare { states } else { 0 };
        let entries: f64 = in_m.iter().chain(&in_n).map(|&length| f64::from(length)).sum();
        let bytes = Rows::BYTES_PER_ENTRY * entries + 2.0 * Rows::BYTES_PER_ROW * states as f64 + 8.0 * spare as f64;
        let batches = diagonal::factor(system, bytes, budget, monitor)?;

        let (mut coupling, mut lagging) = (RowsBuilder::new(&in_m), RowsBuilder::new(&in_n));
        drop((in_m, in_n));
        if let Some(pin) = system.pin {
            lagging.insert(pin, pin, system.diagonal_entry(pin));
        }
        system.for_each_entry(&order, |part, row, column, magnitude| match part {
            Term::M => coupling.insert(row, column, magnitude),
            Term::N => lagging.insert(row, column, magnitude),
            Term::DiagonalBlock => {}
        });
        let mut coupling = coupling.finish();
        if matches!(order, Order::Backward) {
            // A row's sum need not wait for the newest value if that comes last.
            coupling.reverse_each_row();
        }
        Ok(Self {
            m: Substitution { order, levels: system.levels.clone(), batches, coupling },
            lagging: lagging.finish(),
            omega: scheme.omega,
            relax: scheme.relax,
            pin: system.pin,
            spare: vec![0.0; spare],
        })
    }

    /// The state whose entry every method leaves as it is.
    pub fn pin(&self) -> Option<usize> {
        self.pin
    }

    /// One sweep towards πQ = 0, in place and with no renormalising.
    pub fn sweep(&mut self, x: &mut [f64]) {
        self.sweep_towards(|_| 0.0, x);
    }

    /// x ← M⁻¹x.
    pub fn solve_m(&mut self, x: &mut [f64]) {
        let relaxation = Relaxation { old: 0.0, ..self.relaxation() };
        self.holding_pin(x, |this, x| this.m.solve(x, &mut this.spare, relaxation, |_, x, state| x[state]));
    }

    /// x ← M⁻¹(Nx + b).
    pub(crate) fn sweep_towards(&mut self, b: impl Fn(usize) -> f64 + Sync, x: &mut [f64]) {
        let relaxation = self.relaxation();
        self.holding_pin(x, |Self { m, lagging, spare, .. }, x| {
            if relaxation.coupling == 1.0 {
                return m.solve(x, spare, relaxation, |_, x, state| lagging.gather(state, x, b(state)));
            }
            // N = F + (1 − ω)E reads old values of blocks that have already had their turn.
            m.solve_from_old(x, spare, relaxation, |coupling, old, state| {
                lagging.gather(state, old, b(state)) + (1.0 - relaxation.coupling) * coupling.gather(state, old, 0.0)
            });
        });
    }

    fn relaxation(&self) -> Relaxation {
        match self.relax {
            Relax::Diagonal => Relaxation { old: 1.0 - self.omega, new: self.omega, coupling: 1.0 },
            Relax::Coupling => Relaxation { old: 0.0, new: 1.0, coupling: self.omega },
        }
    }

    fn holding_pin(&mut self, x: &mut [f64], step: impl FnOnce(&mut Self, &mut [f64])) {
        assert_eq!(x.len(), self.m.levels.states(), "the vector needs one entry for each state");
        let held = self.pin.map(|pin| (pin, x[pin]));
        step(self, x);
        if let Some((pin, value)) = held {
            x[pin] = value;
        }
    }

    /// Changes ω, which needs no new factors.
    pub(crate) fn set_omega(&mut self, omega: f64) {
        self.omega = omega;
    }

    /// Replaces A by S⁻¹AS, where S holds the exponentials of `logs`. The eigenvalues of M⁻¹N stay as they are.
    pub(crate) fn rescale(&mut self, logs: &[f64]) {
        for (state, own) in logs.iter().enumerate() {
            self.m.coupling.rescale(state, |column| logs[column] - own);
            self.lagging.rescale(state, |column| logs[column] - own);
        }
        self.m.batches.iter_mut().for_each(|batch| batch.rescale(&self.m.levels, logs));
    }

    /// About how many multiplications one sweep takes.
    pub(crate) fn cost(&self) -> usize {
        let in_blocks: usize = self.m.batches.iter().map(Batch::entry_count).sum();
        in_blocks + self.m.coupling.entry_count() + self.lagging.entry_count() + 4 * self.m.levels.states()
    }
}
