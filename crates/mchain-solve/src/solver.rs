//! The builder that every solve starts from.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Generator, Progress, Result, Watch, sum, text, wide};
use mchain_split::{Blocks, Pin, Relax, Scheme, Splitting};

use crate::answer::{Context, Hints};
use crate::bound::certificate::{FINAL_ROUNDING, SUM_SLACK};
use crate::direct::Ordering;
use crate::{
    Certify, Forecast, Method, Preconditioner, Solution, decompose::classes, decompose::unbounded, operator::vector,
};

/// The most threads that may be asked for.
const MOST_THREADS: usize = 1024;

/// Finds stationary distributions. Its settings are checked when it is used.
#[derive(Clone, Debug)]
#[must_use]
pub struct Solver {
    pub(crate) method: Method,
    pub(crate) tolerance: f64,
    pub(crate) certify: Certify,
    pub(crate) preconditioner: Preconditioner,
    /// `None` asks for the best.
    pub(crate) omega: Option<f64>,
    pub(crate) relax: Relax,
    pub(crate) blocks: Blocks,
    pub(crate) pin: Pin,
    pub(crate) max_iterations: usize,
    threads: Option<usize>,
    time_limit: Option<Duration>,
    max_memory: Option<u64>,
    watch: Watch,
    start: Option<Arc<[f64]>>,
    ordered: Option<(Chain, Arc<Ordering>)>,
    /// The final cut that `start` belongs to, if it comes from an unbounded model.
    start_cut: Option<(Chain, unbounded::Truncation)>,
}

impl Default for Solver {
    fn default() -> Self {
        Self::new()
    }
}

impl Solver {
    /// A solver with [`Method::Auto`], a tolerance of 1e-9, and all cores and memory.
    pub fn new() -> Self {
        Self {
            method: Method::default(),
            tolerance: 1e-9,
            certify: Certify::default(),
            preconditioner: Preconditioner::default(),
            omega: Some(1.0),
            relax: Relax::default(),
            blocks: Blocks::default(),
            pin: Pin::default(),
            max_iterations: 100_000,
            threads: None,
            time_limit: None,
            max_memory: None,
            watch: Watch::default(),
            start: None,
            ordered: None,
            start_cut: None,
        }
    }

    /// Sets the method. One that is named is never swapped for another.
    pub fn method(self, method: impl Into<Method>) -> Self {
        Self { method: method.into(), ..self }
    }

    /// Sets the largest allowed 1-norm error (not residual) of the distribution.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Sets which results come with a proof.
    pub fn certify(self, certify: Certify) -> Self {
        Self { certify, ..self }
    }

    /// Sets the preconditioner of [`Method::Krylov`].
    pub fn preconditioner(self, preconditioner: Preconditioner) -> Self {
        Self { preconditioner, ..self }
    }

    /// Sets a splitting's relaxation parameter ω. The default is 1.
    pub fn omega(self, omega: f64) -> Self {
        Self { omega: Some(omega), ..self }
    }

    /// Searches for the ω with which a [`Method::Splitting`] converges fastest, before it sweeps.
    pub fn best_omega(self) -> Self {
        Self { omega: None, ..self }
    }

    /// Sets where ω enters a splitting.
    pub fn relax(self, relax: Relax) -> Self {
        Self { relax, ..self }
    }

    /// Sets a splitting's blocks.
    pub fn blocks(self, blocks: Blocks) -> Self {
        Self { blocks, ..self }
    }

    /// Sets the state that a [`Method::Splitting`] holds fixed.
    pub fn pin(self, pin: Pin) -> Self {
        Self { pin, ..self }
    }

    /// Sets the most iterations, leaving out those of the proof. The default is 100,000.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Runs on a pool of this many threads, instead of rayon's current one.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Gives up after this long.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Refuses a method whose predicted memory, the chain's included, passes this many bytes.
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { max_memory: Some(bytes), ..self }
    }

    /// Calls `observer` often, from any thread. If it breaks, the solve ends in [`Error::Cancelled`].
    pub fn observer(self, observer: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { watch: self.watch.observed_by(observer), ..self }
    }

    /// Starts iterations from `guess`, such as an [`Error::last_iterate`]. It is ignored for a finite chain of
    /// another size, and lists the first states of an unbounded one.
    pub fn start_from(self, guess: &[f64]) -> Self {
        Self { start: Some(guess.into()), start_cut: None, ..self }
    }

    /// Starts iterations from an earlier solution, and eliminates in its order if the transitions join the same states.
    ///
    /// The cuts of an unbounded model begin where that solution's ended.
    pub fn warm_start(self, earlier: &Solution) -> Self {
        let ordered = earlier.ordering().map(|ordering| (earlier.chain().clone(), ordering));
        let start_cut = earlier.truncation().map(|truncation| (earlier.chain().clone(), truncation.clone()));
        Self { ordered, start_cut, ..self.start_from(earlier.pi()) }
    }

    /// The stationary distribution, or with several closed classes the long-run one from the chain's start.
    ///
    /// It fails with [`Error::NotConverged`] rather than return a result whose error is above the tolerance.
    pub fn solve(&self, chain: &Chain) -> Result<Solution> {
        self.run(chain, |context| {
            if let Some(model) = chain.unbounded() {
                return unbounded::solve(chain, model, self.guess(), context).map(Solution::listed);
            }
            Ok(Solution::new(chain.clone(), classes::solve(chain, &self.hints(chain), context)?))
        })
    }

    /// One stationary distribution for each closed class, in the order of [`Classes::closed`](mchain_core::Classes::closed).
    ///
    /// Each is that of the class as a chain of its own, so it lists only the class's states.
    pub fn solve_each_class(&self, chain: &Chain) -> Result<Vec<Solution>> {
        self.run(chain, |context| {
            refuse_unbounded(chain, "its classes cannot be listed")?;
            classes::solve_each_class(chain, context)
        })
    }

    /// A proved bound on the 1-norm error of `vector`, scaled to sum 1, whoever computed it.
    ///
    /// The bound is the distance to a solution that is itself proved, so it is close to the true error.
    pub fn verify(&self, chain: &Chain, vector: &[f64]) -> Result<f64> {
        refuse_unbounded(chain, "no vector can cover it")?;
        let scaled = scaled_to_sum_one(vector, chain.states())?;
        let prover = self.clone().certify(Certify::Always).start_from(&scaled);
        let reference = match prover.clone().tolerance(self.tolerance.min(1e-9) / 8.0).solve(chain) {
            Err(Error::NotConverged(_)) if self.time_limit.is_none() => {
                prover.tolerance(self.tolerance.max(1e-7)).solve(chain)
            }
            outcome => outcome,
        }?;
        if !reference.is_proved() {
            return Err(Error::not_converged("the probabilities of ending in each closed class could not be proved")
                .with_help("start inside one closed class with --initial"));
        }
        let size = sum::sum(scaled.iter().map(|entry| entry.abs()));
        Ok(SUM_SLACK * vector::distance(&scaled, reference.pi()) + FINAL_ROUNDING * size * size + reference.error())
    }

    /// What [`Method::Auto`] would start with, and why.
    pub fn forecast(&self, chain: &Chain) -> Result<Forecast> {
        self.run(chain, |context| Forecast::of(&classes::largest_class(chain)?, context))
    }

    /// Fails if a setting is out of range, as a solve would.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        let refuse = |what: String, help: &str| Err(Error::input(what).with_help(help));
        if !(self.tolerance > 0.0 && self.tolerance.is_finite()) {
            return refuse(
                format!("the tolerance is {}", text::number(self.tolerance)),
                "give a positive number, such as 1e-9",
            );
        }
        if let Some(omega) = self.omega.filter(|omega| !(*omega > 0.0 && omega.is_finite())) {
            return refuse(
                format!("omega is {}, but it must be a positive number", text::number(omega)),
                "1 is no relaxation",
            );
        }
        if let Some(threads) = self.threads.filter(|threads| !(1..=MOST_THREADS).contains(threads)) {
            return refuse(
                format!("{threads} threads were asked for"),
                &format!("give a number from 1 to {MOST_THREADS}"),
            );
        }
        Ok(())
    }

    pub(crate) fn scheme(&self, splitting: Splitting) -> Scheme {
        Scheme::new(splitting).omega(self.omega.unwrap_or(1.0)).relax(self.relax).blocks(self.blocks).pin(self.pin)
    }

    fn guess(&self) -> unbounded::Guess<'_> {
        let cut = self.start_cut.as_ref().map(|(chain, truncation)| (chain, truncation));
        unbounded::Guess { pi: self.start.as_deref().unwrap_or_default(), cut }
    }

    fn hints(&self, chain: &Chain) -> Hints<'_> {
        fn pattern(generator: &Generator) -> (&[usize], &[u32]) {
            (generator.csr().0, generator.csr().1)
        }
        let ordered =
            self.ordered.as_ref().filter(|(earlier, _)| pattern(earlier.generator()) == pattern(chain.generator()));
        let start = self.start.as_deref().filter(|start| start.len() == chain.states());
        Hints { start, ordering: ordered.map(|(_, ordering)| ordering.clone()) }
    }

    fn run<T: Send>(&self, chain: &Chain, work: impl FnOnce(&Context) -> Result<T> + Send) -> Result<T> {
        self.check()?;
        let budget = Budget::beside(self.max_memory, chain.generator().bytes());
        let watch = self.watch.clone().limited_to(self.time_limit);
        let work = || work(&Context { solver: self, tolerance: self.tolerance, budget, watch });
        // Either way the work starts on a pool's own thread, from which sharing it is cheap.
        let Some(threads) = self.threads else { return rayon::scope(|_| work()) };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.map_err(|fault| Error::system(format!("{threads} threads could not be started: {fault}")))?.install(work)
    }
}

fn refuse_unbounded(chain: &Chain, consequence: &str) -> Result<()> {
    if chain.is_unbounded() {
        return Err(Error::input(format!("the model has no top level, so {consequence}"))
            .with_help("give it a number in place of \"unbounded\", for example with --set"));
    }
    Ok(())
}

fn scaled_to_sum_one(vector: &[f64], states: usize) -> Result<Vec<f64>> {
    if vector.len() != states {
        return Err(Error::input(format!(
            "the vector has {} entries, but the chain has {states} states",
            vector.len()
        ))
        .with_help("give one probability for each state, in the chain's order"));
    }
    if let Some(state) = vector.iter().position(|entry| !entry.is_finite()) {
        return Err(
            Error::input(format!("entry {state} of the vector is {}", vector[state])).with_help("give finite numbers")
        );
    }
    let shift = -vector.iter().map(|&entry| wide::exponent_of(entry)).max().unwrap_or(0);
    let entries = || vector.iter().map(|&entry| wide::shifted(entry, shift));
    let total = sum::sum(entries());
    if total.abs() < 1e-6 {
        return Err(
            Error::input("the vector sums to about 0, so it cannot be scaled to sum 1").with_help("give probabilities")
        );
    }
    Ok(entries().map(|entry| entry / total).collect())
}
