//! The facade's errors as the package's exceptions.

use mchain::Error;
use numpy::PyArray1;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

pyo3::import_exception!(mchain._errors, InputError);
pyo3::import_exception!(mchain._errors, NotConvergedError);
pyo3::import_exception!(mchain._errors, TooLargeError);

pub fn raised(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Input(_) => InputError::new_err(message),
        Error::TooLarge(_) => TooLargeError::new_err(message),
        Error::NotConverged(_) => Python::attach(|py| {
            let last_iterate = error.last_iterate().map(|iterate| PyArray1::from_slice(py, iterate).unbind());
            NotConvergedError::new_err((message, last_iterate))
        }),
        _ => PyOSError::new_err(message),
    }
}
