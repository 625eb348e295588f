//! What every function of the module is given: an input, and keywords.

use clap::{Arg, Args, Command};
use mchain::{Error, Loader, Result, Solver, Warning};
use mchain_core::text;
use mchain_front::options::{Reading, Solving};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};
use pythonize::depythonize;
use serde::de::DeserializeOwned;

use crate::error::{Notes, notes, raised, worded};
use crate::input::{Borrowed, Input};
use crate::workers::{Interruption, Workers};

/// A result, and its warnings.
pub type Warned<T> = PyResult<(T, Notes)>;

#[derive(FromPyObject)]
pub struct Call<'py>(Borrowed<'py>, Keywords<'py>);

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Keywords<'py> {
    /// Each has a value of a built-in type, or None for its default.
    options: Bound<'py, PyDict>,
    /// The fields that `set` overrides.
    settings: Vec<(String, String)>,
}

/// What the work of a call gets beside its input. `T` is the function's own group of options.
pub struct Job<T> {
    pub options: T,
    pub reading: Reading,
    pub loader: Loader,
    pub interruption: Interruption,
}

impl Call<'_> {
    /// Reads the keywords, copies the input, and waits for `work`.
    pub fn run<T: Args + DeserializeOwned + Send + 'static, R: Send + 'static>(
        self,
        work: impl FnOnce(Input, Job<T>) -> Result<(R, Vec<Warning>)> + Send + 'static,
    ) -> Warned<R> {
        let Self(input, Keywords { options, settings }) = self;
        let py = options.py();
        let given = checked(&options, &T::augment_args(Reading::augment_args(Command::new(""))))?;
        let (reading, options): (Reading, T) = (read(&given)?, read(&given)?);
        let mut loader = reading.apply_to(Loader::new());
        for (path, value) in settings {
            loader = loader.set(path, value);
        }
        let workers = Workers::new(py, reading.threads.map(|threads| threads.0))?;
        let input = input.into_owned(py, &workers)?;
        let blame = input.blame();
        let job = |interruption| work(input, Job { options, reading, loader, interruption }).map_err(blame);
        let (result, warnings) = workers.run(py, job)?;
        Ok((result, notes(&warnings)))
    }

    /// The same with the options of a solve. It warns of those that the method has no use for.
    pub fn solve<R: Send + 'static>(
        self,
        work: impl FnOnce(Input, &Loader, Solver) -> Result<(R, Vec<Warning>)> + Send + 'static,
    ) -> Warned<R> {
        self.run(|input, job: Job<Solving>| {
            let (result, mut warnings) = work(input, job.chain_loader()?, job.solver(&job.options)?)?;
            warnings.extend(job.options.unused());
            Ok((result, warnings))
        })
    }
}

impl<T> Job<T> {
    /// The loader of a function that takes a chain, and so no M-matrix.
    pub fn chain_loader(&self) -> Result<&Loader> {
        self.reading.refuse_m_matrix().map(|()| &self.loader)
    }

    pub fn solver(&self, solving: &Solving) -> Result<Solver> {
        Ok(solving.solver(&self.reading)?.observer(self.interruption.observer()))
    }
}

/// The keywords that are not None. It refuses one that is not among the `flags`, and two that conflict there.
fn checked<'py>(keywords: &Bound<'py, PyDict>, flags: &Command) -> PyResult<Bound<'py, PyDict>> {
    let known: Vec<_> = flags.get_arguments().map(Arg::get_id).collect();
    for keyword in keywords.keys() {
        text::by_name(keyword.extract()?, "option", &known, "")
            .map_err(|error| PyTypeError::new_err(worded(&error)))?;
    }
    let is_on = |flag: &&Arg| {
        let value = keywords.get_item(flag.get_id().as_str());
        matches!(value, Ok(Some(value)) if value.is_truthy().unwrap_or(true))
    };
    for flag in flags.get_arguments().filter(is_on) {
        if let Some(rival) = flags.get_arg_conflicts_with(flag).into_iter().find(is_on) {
            let both = format!("both {} and {} are given", flag.get_id(), rival.get_id());
            return Err(raised(Error::input(both).with_help("leave one out")));
        }
    }
    keywords.iter().filter(|(_, value)| !value.is_none()).into_py_dict(keywords.py())
}

/// One group of options, from those of the keywords that belong to it.
fn read<T: DeserializeOwned>(given: &Bound<'_, PyDict>) -> PyResult<T> {
    depythonize(given).or_else(|fault| {
        // Serde does not say which key was at fault, so each is tried alone.
        for (keyword, value) in given {
            if let Err(help) = depythonize::<T>(&*[(&keyword, &value)].into_py_dict(given.py())?) {
                return Err(raised(Error::input(format!("{keyword} is `{value}`")).with_help(help.to_string())));
            }
        }
        Err(fault.into())
    })
}
