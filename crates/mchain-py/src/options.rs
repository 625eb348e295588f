//! The keyword arguments of one call.

use std::collections::BTreeMap;

use mchain::Loader;
use mchain_front::keywords::Keywords;
use mchain_front::options::Reading;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::error::{raised, worded};

/// Each keyword with the text that its flag would be given, and the fields that `set` overrides.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    words: BTreeMap<String, Option<String>>,
    settings: Vec<(String, String)>,
}

/// The options that every function has.
pub struct Common {
    pub reading: Reading,
    pub loader: Loader,
}

impl Options {
    /// Reads the common options and those of the group `T`, and refuses any other keyword.
    pub fn read<T: clap::Args>(self) -> PyResult<(Common, T)> {
        let mut keywords = Keywords::new(self.words);
        let (reading, own): (Reading, T) = (keywords.read().map_err(raised)?, keywords.read().map_err(raised)?);
        keywords.refuse_unknown().map_err(|error| PyTypeError::new_err(worded(&error)))?;
        let mut loader = reading.apply_to(Loader::new());
        for (path, value) in self.settings {
            loader = loader.set(path, value);
        }
        Ok((Common { reading, loader }, own))
    }

    /// The same for a function that takes a chain, and so no M-matrix.
    pub fn read_for_chain<T: clap::Args>(self) -> PyResult<(Common, T)> {
        let (common, own) = self.read()?;
        common.reading.refuse_m_matrix().map_err(raised)?;
        Ok((common, own))
    }
}
