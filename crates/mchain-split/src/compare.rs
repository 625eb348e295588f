//! Comparing the convergence factors of splittings.

use std::ops::ControlFlow;
use std::time::Duration;

use mchain_core::memory::Budget;
use mchain_core::{
    Cause, Chain, Error, Levels, Monitor, Process, Progress, Result, Setting, Warning, WarningKind, message, parallel,
    text,
};

use crate::scheme::check_omega;
use crate::spectrum::{Estimate, Spectrum};
use crate::system::System;
use crate::{Blocks, MMatrix, Pin, Relax, Scheme, Shape, Splitting, l_transform};

/// A factor this close to 1 cannot be told from it.
const ROUNDING: f64 = 1e-11;
/// Splittings are measured side by side only if one takes less memory than this.
const BYTES_TO_SHARE_THREADS: f64 = 2e8;

/// Measures how fast each splitting converges: by γ on a chain, and by ρ on a nonsingular M-matrix.
///
/// Small problems get dense eigenvalues, and large ones Arnoldi's method on the sweeps, which takes some thousands of
/// them and memory for about a hundred vectors. An estimate that could not be confirmed says so.
///
/// ```
/// use mchain_core::Matrix;
/// use mchain_split::{Compare, MMatrix, Splitting};
///
/// let a = MMatrix::new(&Matrix::from_dense(&[[2.0, -1.0], [-1.0, 2.0]])?)?;
/// let comparison = Compare::new().splittings([Splitting::Jacobi, Splitting::GaussSeidel]).m_matrix(&a)?;
/// let sweeps: Vec<_> = comparison.rows().iter().map(|row| row.sweeps()).collect();
/// assert_eq!(sweeps, [Some(7), Some(4)]);
/// # Ok::<(), mchain_core::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Compare {
    splittings: Vec<Splitting>,
    /// `None` asks for the best.
    omegas: Option<Vec<f64>>,
    /// What all rows have in common.
    shared: Scheme,
    monitor: Monitor,
    time_limit: Option<Duration>,
    max_memory: Option<u64>,
}

/// What [`Compare`] found.
#[derive(Clone, Debug)]
pub struct Comparison {
    pin: Option<usize>,
    shape: Shape,
    rows: Vec<Convergence>,
    warnings: Vec<Warning>,
}

/// How fast one splitting converges at one ω.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Convergence {
    splitting: Splitting,
    omega: f64,
    estimate: Estimate,
}

impl Default for Compare {
    fn default() -> Self {
        Self::new()
    }
}

impl Compare {
    /// All five splittings, unrelaxed, with the blocks and the pin that a [`Scheme`] starts with.
    pub fn new() -> Self {
        Self {
            splittings: Splitting::ALL.into(),
            omegas: Some(vec![1.0]),
            shared: Scheme::new(Splitting::Jacobi),
            monitor: Monitor::default(),
            time_limit: None,
            max_memory: None,
        }
    }

    /// Chooses the splittings. One that is named twice is measured once.
    pub fn splittings(mut self, splittings: impl IntoIterator<Item = Splitting>) -> Self {
        self.splittings.clear();
        for splitting in splittings {
            if !self.splittings.contains(&splitting) {
                self.splittings.push(splitting);
            }
        }
        self
    }

    /// Measures each splitting at each of these values of ω.
    pub fn omegas(self, values: impl IntoIterator<Item = f64>) -> Self {
        Self { omegas: Some(values.into_iter().collect()), ..self }
    }

    /// Measures each splitting at its own best ω, in steps of 0.01. The search takes about fifteen rough estimates.
    pub fn best_omega(self) -> Self {
        Self { omegas: None, ..self }
    }

    /// As [`Scheme::relax`].
    pub fn relax(self, relax: Relax) -> Self {
        Self { shared: self.shared.relax(relax), ..self }
    }

    /// As [`Scheme::blocks`].
    pub fn blocks(self, blocks: Blocks) -> Self {
        Self { shared: self.shared.blocks(blocks), ..self }
    }

    /// As [`Scheme::levels`].
    pub fn levels(self, levels: Levels) -> Self {
        Self { shared: self.shared.levels(levels), ..self }
    }

    /// As [`Scheme::pin`].
    pub fn pin(self, pin: Pin) -> Self {
        Self { shared: self.shared.pin(pin), ..self }
    }

    /// Gives up after this long.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Refuses a comparison that would take more than this many bytes, beside the matrix.
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { max_memory: Some(bytes), ..self }
    }

    /// Calls `observer` often, from any thread. If it breaks, the comparison ends in [`Error::Cancelled`].
    pub fn observer(self, observer: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { monitor: self.monitor.observed_by(observer), ..self }
    }

    /// Finds γ for splittings of −Qᵀ. The chain must have one closed class, and a pin in it if it has other states.
    pub fn chain(&self, chain: &Chain) -> Result<Comparison> {
        let pin = l_transform::checked_pin(chain, self.shared.pin)?;
        let mut comparison = self.measure(System::of_chain(chain, &self.shared, pin)?, Budget::new(self.max_memory))?;
        if let Some(pin) = pin.filter(|_| comparison.rows.iter().any(Convergence::stalls)) {
            comparison.warnings.push(WarningKind::Unresolved.warning(message![
                "a factor is 1 to within rounding, because the chain takes so long to reach the pinned state ",
                chain.describe_state(pin),
                "; try another ",
                Setting::Pin
            ]));
        }
        Ok(comparison)
    }

    /// Finds ρ for splittings of a nonsingular M-matrix.
    pub fn m_matrix(&self, matrix: &MMatrix) -> Result<Comparison> {
        self.measure(matrix.system(&self.shared)?, Budget::new(self.max_memory))
    }

    fn measure(&self, system: System, budget: Budget) -> Result<Comparison> {
        if self.splittings.is_empty() || self.omegas.as_ref().is_some_and(Vec::is_empty) {
            return Err(Error::input("there is nothing to compare").with_help("give a splitting and an omega at least"));
        }
        self.omegas.iter().flatten().try_for_each(|&omega| check_omega(omega))?;
        let monitor = &self.monitor.clone().limited_to(self.time_limit);
        let system = system.in_components(budget)?;
        let in_turn =
            || self.splittings.iter().map(|&splitting| self.rows_of(&system, splitting, budget, monitor)).collect();
        let rows: Result<Vec<_>> = if Spectrum::bytes(&system) < BYTES_TO_SHARE_THREADS {
            let share = budget.less(budget.bytes() as f64 * (1.0 - 1.0 / self.splittings.len() as f64));
            let rows = parallel::map(&self.splittings, |&each| self.rows_of(&system, each, share, monitor));
            let is_cramped = rows.iter().any(|rows| matches!(rows, Err(Error::TooLarge(_))));
            if is_cramped { in_turn() } else { rows.into_iter().collect() }
        } else {
            in_turn()
        };
        // The watch's own help offers another method, which a comparison does not have.
        let rows = match rows {
            Err(error) if error.cause() == Cause::TimeLimit => {
                Err(error.with_help(message!["raise ", Setting::TimeLimit]))
            }
            rows => rows,
        }?
        .concat();
        let warnings = doubts(&rows).into_iter().collect();
        Ok(Comparison { pin: system.pin, shape: Shape::of(system.columns, &system.levels), rows, warnings })
    }

    fn rows_of(
        &self,
        system: &System,
        splitting: Splitting,
        budget: Budget,
        monitor: &Monitor,
    ) -> Result<Vec<Convergence>> {
        let mut spectrum = Spectrum::new(system, &self.shared.clone().splitting(splitting), budget, monitor)?;
        let omegas = match &self.omegas {
            Some(omegas) => omegas.clone(),
            None => vec![spectrum.best_omega()?],
        };
        omegas.into_iter().map(|omega| Ok(Convergence { splitting, omega, estimate: spectrum.at(omega)? })).collect()
    }
}

/// The ω that [`Compare::best_omega`] finds for one `splitting` with the rest of a `scheme`, within a solver's limits.
pub fn best_omega(
    chain: &Process,
    splitting: Splitting,
    scheme: Scheme,
    budget: Budget,
    monitor: &Monitor,
) -> Result<f64> {
    let system = System::of_chain(chain, &scheme, l_transform::checked_pin(chain, scheme.pin)?)?;
    let search =
        Compare { shared: scheme, monitor: monitor.clone(), ..Compare::new().splittings([splitting]).best_omega() };
    Ok(search.measure(system, budget)?.rows[0].omega)
}

/// One warning for all the rows that have not settled.
fn doubts(rows: &[Convergence]) -> Option<Warning> {
    let mut unsettled = rows.iter().filter(|row| !row.settled());
    let Convergence { splitting, omega, estimate } = unsettled.next()?;
    let others = match unsettled.count() {
        0 => String::new(),
        1 => "; nor has one other".into(),
        count => format!("; nor have {count} others"),
    };
    Some(WarningKind::Unresolved.warning(format!(
        "the factor of {splitting} at omega {} {}{others}",
        text::number(*omega),
        estimate.doubt()
    )))
}

impl Comparison {
    /// The pinned state, if there is one.
    pub fn pin(&self) -> Option<usize> {
        self.pin
    }

    /// The shape of the matrix in the blocks that were used.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// One row for each splitting and ω, splitting by splitting.
    pub fn rows(&self) -> &[Convergence] {
        &self.rows
    }

    /// What a reader of the rows should know: which have not settled, and whether the pin stalls the iteration.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

impl Convergence {
    /// The splitting.
    pub fn splitting(&self) -> Splitting {
        self.splitting
    }

    /// The relaxation parameter.
    pub fn omega(&self) -> f64 {
        self.omega
    }

    /// The factor by which a sweep shrinks the error in the long run: γ, or ρ for a nonsingular matrix.
    pub fn factor(&self) -> f64 {
        self.estimate.factor
    }

    /// The sweeps that shrink the error a hundredfold at that rate. `None` if the factor is not clearly below 1.
    pub fn sweeps(&self) -> Option<u64> {
        (self.factor() < 1.0 - ROUNDING).then(|| (0.01_f64.ln() / self.factor().ln()).ceil().max(1.0) as u64)
    }

    /// Whether the factor is confirmed to about seven decimals. If not, it may be far off.
    pub fn settled(&self) -> bool {
        self.estimate.settled
    }

    fn stalls(&self) -> bool {
        self.settled() && (self.factor() - 1.0).abs() <= ROUNDING && self.omega <= 1.0
    }
}
