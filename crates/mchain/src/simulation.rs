//! Long-run measures by simulation, for a model that has too many states to list.

mod estimate;
mod runs;
mod wanted;

use std::ops::ControlFlow;
use std::time::Duration;

use mchain_core::{
    Cause, Delay, Error, MeasureValue, Monitor, Progress, Result, Setting, Warning, message, parallel, text,
};
use mchain_models::Spec;

use crate::Loader;
use estimate::Tests;
use runs::Runs;
use wanted::{Assessment, Wanted};

/// Estimates a `rules` or PRISM model's long-run measures, each with a 99% confidence interval.
///
/// It keeps no list of states. The same seed gives the same numbers on any number of threads.
///
/// ```
/// use mchain::{Simulator, Spec};
///
/// let queue = Spec::from_json(
///     r#"{"kind": "rules", "variables": [{"name": "n", "max": "unbounded"}], "measures": {"jobs": "n"},
///         "transitions": [{"rate": 1, "then": {"n": "n + 1"}}, {"when": "n > 0", "rate": 2, "then": {"n": "n - 1"}}]}"#,
/// )?;
/// let simulation = Simulator::new().simulate(&queue)?;
/// assert!((simulation.measure("jobs").unwrap() - 1.0).abs() < 0.02);
/// # Ok::<(), mchain::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Simulator {
    rtol: f64,
    seed: u64,
    measures: Vec<String>,
    time_limit: Duration,
    threads: Option<usize>,
    loader: Loader,
    monitor: Monitor,
}

/// The estimates of a [`Simulator`].
#[derive(Clone, Debug)]
pub struct Simulation {
    title: Option<String>,
    measures: Vec<MeasureValue>,
    events: u64,
    delays: Vec<Delay>,
    warnings: Vec<Warning>,
}

impl Default for Simulator {
    fn default() -> Self {
        Self {
            rtol: 0.01,
            seed: 1,
            measures: Vec::new(),
            time_limit: Duration::from_secs(60),
            threads: None,
            loader: Loader::new(),
            monitor: Monitor::default(),
        }
    }
}

impl Simulator {
    /// A simulator that takes every measure to 1%, from the seed 1, on all cores and within a minute.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs until the half-width of each interval is at most this share of its value.
    pub fn relative_tolerance(self, rtol: f64) -> Self {
        Self { rtol, ..self }
    }

    /// Sets the seed of the random numbers.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Adds a measure to estimate. With none named, all are.
    pub fn measure(mut self, name: impl Into<String>) -> Self {
        self.measures.push(name.into());
        self
    }

    /// Gives up after this long.
    pub fn time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit, ..self }
    }

    /// Runs on a pool of this many threads, instead of rayon's current one.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Takes the overrides and the memory limit of this loader.
    pub fn loader(self, loader: Loader) -> Self {
        Self { loader, ..self }
    }

    /// Calls `observer` often, from any thread. If it breaks, the simulation ends in [`Error::Cancelled`].
    pub fn observer(self, observer: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { monitor: self.monitor.observed_by(observer), ..self }
    }

    /// Simulates `spec` until every measure is resolved.
    ///
    /// It fails with [`Error::NotConverged`] if at the time limit an interval is too wide, a measure has hardly been
    /// seen to change, or the runs still drift or disagree.
    pub fn simulate(&self, spec: &Spec) -> Result<Simulation> {
        if !(self.rtol > 0.0 && self.rtol < 1.0) {
            return Err(Error::input(format!("the relative tolerance is {}", text::number(self.rtol)))
                .with_help("give a number between 0 and 1, such as 0.01"));
        }
        if self.threads == Some(0) {
            return Err(Error::input("0 threads were asked for").with_help("give 1 or more"));
        }
        parallel::on_threads(self.threads, || self.run(spec))
    }

    fn run(&self, spec: &Spec) -> Result<Simulation> {
        let monitor = self.monitor.clone().limited_to(Some(self.time_limit));
        let (model, budget) = self.loader.simulated(spec)?;
        let wanted = Wanted::among(&model, &self.measures)?;
        let sampler = model.sampler(wanted.rewards(), budget)?;
        let tests = Tests::of(wanted.rewards().len());
        let mut runs = Runs::new(&sampler, self.seed, wanted.rewards().len(), budget)?;
        let mut latest: Option<Assessment> = None;
        loop {
            let error = latest.as_ref().and_then(Assessment::widest);
            // A half-width falls as the square root of the work.
            let fraction = error.map(|error| (self.rtol / error).powi(2).min(1.0));
            match runs.extend(&|| monitor.report_error("simulating", 0, fraction, error, Some(self.rtol))) {
                Err(error) if error.cause() == Cause::TimeLimit => return Err(self.out_of_time(latest, runs.events())),
                outcome => outcome?,
            }
            let assessment = wanted.assess(&runs, &tests, self.rtol);
            if assessment.shortfalls.is_empty() {
                let warnings = [model.warnings, wanted.warnings, assessment.warnings].concat();
                let (title, delays, measures) = (model.title, model.delays, assessment.resolved);
                return Ok(Simulation { title, measures, events: runs.events(), delays, warnings });
            }
            latest = Some(assessment);
        }
    }

    fn out_of_time(&self, latest: Option<Assessment>, events: u64) -> Error {
        let (seconds, events) = (self.time_limit.as_secs_f64(), text::count(events));
        let ran_out = format!("the time limit of {seconds} s ran out after {events} events");
        match latest {
            Some(assessment) => Cause::TimeLimit
                .error(format!("{ran_out}: {}", assessment.describe_shortfalls()))
                .with_help(assessment.help()),
            None => Cause::TimeLimit.error(ran_out).with_help(message!["raise ", Setting::TimeLimit]),
        }
    }
}

impl Simulation {
    /// The probability with which an interval holds the true value.
    pub const CONFIDENCE: f64 = estimate::CONFIDENCE;

    /// The estimate of one measure.
    pub fn measure(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.value)
    }

    /// The half-width of its confidence interval.
    pub fn measure_error(&self, name: &str) -> Option<f64> {
        self.find(name).map(|measure| measure.error)
    }

    /// Every measure's name and estimate, in the model's order.
    pub fn measures(&self) -> impl ExactSizeIterator<Item = (&str, f64)> {
        self.measures.iter().map(|measure| (measure.name.as_str(), measure.value))
    }

    /// The number of jumps in all runs together, with those of the warm-up.
    pub fn events(&self) -> u64 {
        self.events
    }

    /// The model's delays, each as the phase-type distribution that stood for it.
    pub fn delays(&self) -> &[Delay] {
        &self.delays
    }

    /// The model's own name, if it has one.
    pub fn title(&self) -> Option<&str> {
        self.title.as_deref()
    }

    /// What the user should know: oddities of the input, and what was left out.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Every measure with its half-width, in the model's order.
    #[doc(hidden)]
    pub fn measure_values(&self) -> &[MeasureValue] {
        &self.measures
    }

    fn find(&self, name: &str) -> Option<&MeasureValue> {
        self.measures.iter().find(|measure| measure.name == name)
    }
}
