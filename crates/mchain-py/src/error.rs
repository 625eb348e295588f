//! The facade's errors and warnings, in Python's words.

use mchain::{Error, Warning};
use mchain_front::spelling::{as_keyword, keyword};
use numpy::PyArray1;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

pyo3::import_exception!(mchain._errors, InputError);
pyo3::import_exception!(mchain._errors, NotConvergedError);
pyo3::import_exception!(mchain._errors, TooLargeError);

/// Each warning's kind and text.
pub type Notes = Vec<(&'static str, String)>;

pub fn notes(warnings: &[Warning]) -> Notes {
    warnings.iter().map(|warning| (warning.kind().into(), warning.message().spelled(as_keyword))).collect()
}

pub fn worded(error: &Error) -> String {
    error.diagnostic().to_message().spelled(as_keyword)
}

pub fn raised(error: Error) -> PyErr {
    let exception = match error {
        Error::Input(_) => InputError::new_err(worded(&error)),
        Error::TooLarge(_) => TooLargeError::new_err(worded(&error)),
        Error::NotConverged(_) => NotConvergedError::new_err(worded(&error)),
        _ => PyOSError::new_err(worded(&error)),
    };
    let described = Python::attach(|py| {
        let value = exception.value(py);
        value.setattr("cause", <&str>::from(error.cause()))?;
        value.setattr("settings", error.diagnostic().settings().into_iter().map(keyword).collect::<Vec<_>>())?;
        error.last_iterate().map_or(Ok(()), |iterate| value.setattr("last_iterate", PyArray1::from_slice(py, iterate)))
    });
    described.err().unwrap_or(exception)
}
