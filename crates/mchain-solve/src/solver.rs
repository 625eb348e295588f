//! The builder that every solve starts from.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::bound::goal::Goal;
use crate::cancellation::Demand;
use crate::context::{Context, DEFAULT_RTOL, Hints, Relative, Settings};
use crate::decompose::{classes, unbounded};
use crate::device::{Accelerator, Device, Opening};
use crate::listing::{Listing, Truncation};
use crate::options::{Certify, Method, Preconditioner};
use crate::ordering::Ordering;
use crate::query::curves::Sketch;
use crate::query::{passage_times, plan};
use crate::select::forecast::Forecast;
use crate::solution::{Solution, cancellation_warning, unresolved_entry, unresolved_measures};
use mchain_core::memory::Budget;
use mchain_core::parallel;
use mchain_core::{
    Cause, Chain, Error, Generator, Monitor, Names, Progress, Result, Setting, WarningKind, message, text,
};
use mchain_split::{Blocks, Pin, Relax};

/// The most threads that may be asked for.
const MOST_THREADS: usize = 1024;

/// The most times that a chain is solved again for its derived measures.
const MOST_REFINEMENTS: usize = 4;

/// Curves may take this long, or this many times as long as the results did.
const DRAWING_TIME: Duration = Duration::from_secs(20);
const DRAWING_FACTOR: u32 = 4;
/// They also take no more than this share of what is left of a time limit, since the caller may have more to do.
const DRAWING_SHARE: f64 = 1.0 / 3.0;

/// Finds stationary distributions. Its settings are checked when it is used.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Solver {
    pub(crate) settings: Settings,
    /// `None` asks for all.
    measures: Option<Arc<Names>>,
    threads: Option<usize>,
    pub(crate) time_limit: Option<Duration>,
    max_memory: Option<u64>,
    monitor: Monitor,
    gpu: Option<Arc<Opening>>,
    start: Option<Arc<[f64]>>,
    ordered: Option<(Chain, Arc<Ordering>)>,
    /// The final cut that `start` belongs to, if it comes from an unbounded model.
    start_cut: Option<(Chain, Truncation)>,
}

impl Solver {
    /// A solver with [`Method::Auto`], a tolerance of 1e-9, and all cores and memory.
    ///
    /// It also takes each measure to a relative error of 1e-6, and warns of any for which it cannot.
    pub fn new() -> Self {
        Self::default()
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    /// Sets the method. One that is named is never swapped for another.
    pub fn method(self, method: impl Into<Method>) -> Self {
        self.with(|settings| settings.method = method.into())
    }

    /// Sets the largest allowed 1-norm error (not residual) of the distribution.
    pub fn tolerance(self, tolerance: f64) -> Self {
        self.with(|settings| settings.tolerance = tolerance)
    }

    /// Requires this relative error of every measure, however small: a solve fails if it cannot reach it.
    ///
    /// `None` asks only for [`Solver::tolerance`], which is quicker but can leave a small measure with no right digit.
    pub fn relative_tolerance(self, rtol: impl Into<Option<f64>>) -> Self {
        let relative = match rtol.into() {
            None if self.settings.entrywise => Relative::Required(DEFAULT_RTOL),
            rtol => rtol.map_or(Relative::Off, Relative::Required),
        };
        self.with(|settings| settings.relative = relative)
    }

    /// Aims at this relative error of every measure, and only warns of one that misses it. The default is 1e-6.
    ///
    /// It undoes [`Solver::relative_tolerance`] and [`Solver::entrywise`].
    pub fn seek_relative_tolerance(self, rtol: f64) -> Self {
        self.with(|settings| (settings.relative, settings.entrywise) = (Relative::Sought(rtol), false))
    }

    /// Requires the relative tolerance of every probability above 1e-290 too. See [`Solution::relative_error`].
    pub fn entrywise(self) -> Self {
        let relative = Relative::Required(self.settings.relative.tolerance().unwrap_or(DEFAULT_RTOL));
        self.with(|settings| (settings.relative, settings.entrywise) = (relative, true))
    }

    /// Resolves, and warns about, only these measures and those that they need. The others still get true errors.
    pub fn only_measures(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { measures: Some(Arc::new(names.into_iter().map(Into::into).collect())), ..self }
    }

    /// Also finds the whole of P(T > t) for each of a model's passages, and the course of each measure that has `times`.
    ///
    /// See [`Solution::passage_curves`] and [`Solution::time_curves`]. They are found after the results, and one that
    /// fails or would take too long is left out with a warning.
    pub fn passage_curves(self) -> Self {
        self.with(|settings| settings.draws_curves = true)
    }

    /// Sets which results come with a proof.
    pub fn certify(self, certify: Certify) -> Self {
        self.with(|settings| settings.certify = certify)
    }

    /// Sets the preconditioner of [`Method::Krylov`].
    pub fn preconditioner(self, preconditioner: Preconditioner) -> Self {
        self.with(|settings| settings.preconditioner = preconditioner)
    }

    /// Sets a splitting's relaxation parameter ω. The default is 1.
    pub fn omega(self, omega: f64) -> Self {
        self.with(|settings| settings.omega = Some(omega))
    }

    /// Searches for the ω with which a [`Method::Splitting`] converges fastest, before it sweeps.
    pub fn best_omega(self) -> Self {
        self.with(|settings| settings.omega = None)
    }

    /// Sets where ω enters a splitting.
    pub fn relax(self, relax: Relax) -> Self {
        self.with(|settings| settings.relax = relax)
    }

    /// Sets a splitting's blocks.
    pub fn blocks(self, blocks: Blocks) -> Self {
        self.with(|settings| settings.blocks = blocks)
    }

    /// Sets the state that a [`Method::Splitting`] holds fixed.
    pub fn pin(self, pin: Pin) -> Self {
        self.with(|settings| settings.pin = pin)
    }

    /// Sets the most iterations, leaving out those of the proof. The default is 100,000.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        self.with(|settings| settings.max_iterations = max_iterations)
    }

    /// Runs on a pool of this many threads, instead of rayon's current one.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Sets where iterations find their corrections. Whichever it is, the processor proves the result.
    ///
    /// A GPU begins to open at once, in the background, so call this before building the chain. Clones share it.
    pub fn device(self, device: Device) -> Self {
        Self { gpu: (device != Device::Cpu).then(|| Opening::start(device).into()), ..self }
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
        Self { monitor: self.monitor.observed_by(observer), ..self }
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
            let began = Instant::now();
            // Half is left for the measures that are derived from two.
            let context = Context { rtol: context.rtol.map(|rtol| rtol / 2.0), ..context.clone() };
            let (goal, mut demand) = (self.goal(&context), Demand::first(chain, &context));
            let (mut solution, sketches) = self.attempt(&demand.chain(chain), &demand.context(&context))?;
            // A derived measure can magnify the errors of those that it needs, so they may have to be finer still.
            for _ in 0..MOST_REFINEMENTS {
                let Some(next) = demand.after(&solution, goal.relative) else { break };
                let doubts = |solution: &Solution| next.doubtful(solution, goal.relative).len();
                let is_no_worse = |finer: &Solution| {
                    finer.excess(goal) <= solution.excess(goal).max(1.0) && doubts(finer) <= doubts(&solution)
                };
                match self.clone().warm_start(&solution).attempt(&next.chain(chain), &next.context(&context)) {
                    Ok((finer, _)) if is_no_worse(&finer) => (solution, demand) = (finer, next),
                    Err(error @ Error::Cancelled(_)) => return Err(error),
                    _ => break,
                }
            }
            let mut solution = self.judge(solution, &context)?;
            solution.report_properties();
            solution.draw(&sketches, &Context { monitor: self.drawing_monitor(began.elapsed()), ..context })?;
            Ok(solution)
        })
    }

    /// The monitor of the curves, once the results have `taken` some time.
    fn drawing_monitor(&self, taken: Duration) -> Monitor {
        let left = self.time_limit.map_or(Duration::MAX, |limit| limit.saturating_sub(taken).mul_f64(DRAWING_SHARE));
        self.monitor.clone().limited_to(Some(DRAWING_TIME.max(DRAWING_FACTOR * taken).min(left)))
    }

    fn attempt(&self, chain: &Chain, context: &Context) -> Result<(Solution, Vec<Sketch>)> {
        let mut listing = match (&plan::context_for_long_run(chain, context)?, chain.unbounded()) {
            (None, _) => plan::without_long_run(chain),
            (Some(long_run), Some(model)) => unbounded::solve(chain, model, self.guess(), long_run)?,
            (Some(long_run), None) => {
                Listing::whole(chain.clone(), classes::solve(chain, &self.hints(chain), long_run)?)
            }
        };
        let sketches = plan::append(chain, &mut listing, context)?;
        Ok((Solution::new(listing, context.ignored), sketches))
    }

    /// What the user asked for, of which `context` may hold only a share.
    fn goal<'a>(&self, context: &Context<'a>) -> Goal<'a> {
        Goal { l1: self.settings.tolerance, relative: self.settings.relative.tolerance(), ..context.goal() }
    }

    /// Refuses a solution that misses a required relative error, and warns of one that misses a sought one.
    fn judge(&self, mut solution: Solution, context: &Context) -> Result<Solution> {
        solution.device = context.device.filter(|device| device.is_used()).map(|device| device.name().into());
        let goal = self.goal(context);
        let Some(rtol) = goal.relative else { return Ok(solution) };
        let counted = solution.measure_values().iter().filter(|measure| goal.counts(measure));
        if let Some(warning) = cancellation_warning(counted, rtol) {
            solution.warn(warning);
        }
        let mut fault =
            unresolved_measures(solution.measure_values().iter().filter(|measure| goal.excess_of(measure) > 1.0), rtol);
        if let Some((error, state)) = goal.entrywise.then(|| solution.worst_entry()).filter(|&(error, _)| error > rtol)
        {
            fault = Some(unresolved_entry(&solution.chain().describe_state(state), error, rtol));
        }
        let Some(fault) = fault else { return Ok(solution) };
        let (cause, help) = match solution.method() {
            _ if context.monitor.is_out_of_time() => (Cause::TimeLimit, message!["raise ", Setting::TimeLimit]),
            _ if solution.iterations() >= self.settings.max_iterations => {
                (Cause::IterationLimit, message!["raise ", Setting::MaxIterations])
            }
            _ if rtol < 1e-12 || solution.method() == Method::Gth => {
                (Cause::Unresolved, message!["raise ", Setting::RelativeTolerance])
            }
            _ if self.settings.method == Method::Auto => (
                Cause::Stalled,
                message![
                    "no method that fits could do better; raise ",
                    Setting::RelativeTolerance,
                    ", or make the model smaller"
                ],
            ),
            _ => (Cause::Stalled, message!["try ", Setting::Method.to("auto")]),
        };
        if self.settings.relative.is_required() {
            return Err(cause.error(fault).with_help(help).with_last_iterate(solution.into_pi()));
        }
        solution.warn(WarningKind::Unresolved.warning(message![fault, "; ", help]));
        Ok(solution)
    }

    /// One stationary distribution for each closed class, in the order of [`Classes::closed`](mchain_core::Classes::closed).
    ///
    /// Each is that of the class as a chain of its own, so it lists only the class's states.
    pub fn solve_each_class(&self, chain: &Chain) -> Result<Vec<Solution>> {
        self.run(chain, |context| {
            chain.require_whole("its classes cannot be listed")?;
            let context = Context { rtol: context.rtol.map(|rtol| rtol / 2.0), ..context.clone() };
            classes::solve_each_class(chain, &context)?
                .into_iter()
                .map(|listing| self.judge(Solution::new(listing, context.ignored), &context))
                .collect()
        })
    }

    /// The mean time from each state until the chain first enters `targets`. In discrete time it counts steps.
    ///
    /// It is 0 in the targets, and infinite wherever they may never be reached. Each time has an estimated relative error
    /// within [`Solver::relative_tolerance`], or the call fails. It costs two solves.
    ///
    /// ```
    /// # use mchain_core::{Chain, Generator};
    /// # use mchain_solve::Solver;
    /// // Two units fail at rate 1 each, and one is repaired at rate 8.
    /// let units = Chain::new(Generator::from_transitions(3, [(0, 1, 2.0), (1, 0, 8.0), (1, 2, 1.0)])?);
    /// let times = Solver::new().passage_times(&units, &[2])?;
    /// assert!((times[0] - 5.5).abs() < 1e-12 && (times[1] - 5.0).abs() < 1e-12 && times[2] == 0.0);
    /// # Ok::<(), mchain_core::Error>(())
    /// ```
    pub fn passage_times(&self, chain: &Chain, targets: &[usize]) -> Result<Vec<f64>> {
        chain.require_whole("its states cannot all be listed")?;
        self.run(chain, |context| passage_times::to_targets(chain, targets, context))
    }

    /// What [`Method::Auto`] would start with, and why.
    pub fn forecast(&self, chain: &Chain) -> Result<Forecast> {
        self.run(chain, |context| {
            let largest = classes::largest_class(chain)?;
            Forecast::of(&largest, context)
        })
    }

    /// Fails if a setting is out of range, as a solve would.
    pub fn check(&self) -> Result<()> {
        let refuse = |what: String, help: &str| Err(Error::input(what).with_help(help));
        if !(self.settings.tolerance > 0.0 && self.settings.tolerance.is_finite()) {
            return refuse(
                format!("the tolerance is {}", text::number(self.settings.tolerance)),
                "give a positive number, such as 1e-9",
            );
        }
        if let Some(rtol) = self.settings.relative.tolerance().filter(|rtol| !(*rtol > 0.0 && *rtol < 1.0)) {
            return refuse(
                format!("the relative tolerance is {}", text::number(rtol)),
                "give a number between 0 and 1, such as 1e-6",
            );
        }
        if let Some(omega) = self.settings.omega.filter(|omega| !(*omega > 0.0 && omega.is_finite())) {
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

    /// The measures that were not asked for, and that none needs which was.
    fn ignored_measures(&self, chain: &Chain) -> Names {
        let reported =
            || chain.queries().properties.as_ref().map(|_| Arc::new(Names::from_iter(chain.measure_names())));
        let Some(asked) = &self.measures.clone().or_else(reported) else { return Names::new() };
        let needed = chain.queries().derived.as_ref().map(|derived| derived.needs(asked)).unwrap_or_default();
        chain.all_measure_names().into_iter().filter(|name| !asked.contains(name) && !needed.contains(name)).collect()
    }

    pub(crate) fn run<T: Send>(&self, chain: &Chain, work: impl FnOnce(&Context) -> Result<T> + Send) -> Result<T> {
        self.check()?;
        let budget = Budget::beside(self.max_memory, chain.held_bytes());
        let monitor = self.monitor.clone().limited_to(self.time_limit);
        let ignored = &self.ignored_measures(chain);
        let device = self.gpu.as_deref().map(Opening::lend).transpose()?;
        let context = Context { device: device.as_ref(), ..Context::new(self.settings, ignored, budget, monitor) };
        let outcome = parallel::on_threads(self.threads, || work(&context));
        device.as_ref().map_or(Ok(()), Accelerator::check).and(outcome)
    }
}

// For the other mchain crates.
#[doc(hidden)]
impl Solver {
    /// [`Solver::device`] with a GPU that is open already.
    #[cfg(feature = "gpu")]
    pub fn on_gpu(self, gpu: Arc<mchain_gpu::Gpu>) -> Self {
        Self { gpu: Some(Opening::done(gpu).into()), ..self }
    }

    /// What [`Solver::max_memory`] has set.
    pub fn memory_limit(&self) -> Option<u64> {
        self.max_memory
    }

    /// The number of threads that a solve would have.
    pub fn thread_count(&self) -> usize {
        self.threads.unwrap_or_else(parallel::threads)
    }

    /// Undoes [`Solver::threads`].
    pub fn on_current_pool(self) -> Self {
        Self { threads: None, ..self }
    }
}
