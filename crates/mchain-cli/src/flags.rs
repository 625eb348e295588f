//! The groups of flags that only the commands have: their input, and the scales of a plot.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use mchain::plot::{Scale, Scales};
use mchain::{Chain, Error, Loader, Result, Setting, Spec};
use mchain_core::message;
use mchain_front::options::values::Threads;
use mchain_front::options::{Common, Reading};

use crate::progress;

/// What to read, and how.
#[derive(Args)]
pub struct Input {
    #[command(flatten)]
    pub common: Common,

    #[command(flatten)]
    pub reading: Reading,
}

impl Input {
    /// Starts the threads, and runs `work` as [`progress::supervise`] does. An error that names no file gets the input's.
    pub fn run<T>(&self, limit: Option<Duration>, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let threads = self.reading.threads.map_or(0, |Threads(threads)| threads);
        rayon::ThreadPoolBuilder::new().num_threads(threads).build_global().map_err(|fault| {
            Error::system(format!("the threads could not be started: {fault}"))
                .with_help(message!["lower ", Setting::Threads])
        })?;
        progress::supervise(limit, self.common.json, work).map_err(|error| self.common.blame(error))
    }

    /// The chain, from a loader that `adjust` has told more.
    pub fn chain(&self, adjust: impl FnOnce(Loader) -> Loader) -> Result<Chain> {
        self.reading.refuse_m_matrix()?;
        adjust(self.reading.apply_to(self.common.loader())).load(&self.common.path)
    }

    /// The model with its overrides and `properties`, and the loader to build it with.
    pub fn spec(&self, properties: Option<&PathBuf>) -> Result<(Spec, Loader)> {
        self.reading.refuse_m_matrix()?;
        let mut reader = self.common.loader();
        if let Some(path) = properties {
            reader = reader.properties(path);
        }
        Ok((reader.load_spec(&self.common.path)?, self.reading.apply_to(Loader::new())))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Plots")]
pub struct Axes {
    /// The scale across: linear or log [default: by the values]
    #[arg(long, value_name = "SCALE", requires = "plot")]
    x_scale: Option<Scale>,

    /// The scale of the probabilities, measures or factors: linear or log [default: by the values]
    #[arg(long, value_name = "SCALE", requires = "plot")]
    y_scale: Option<Scale>,
}

impl Axes {
    pub fn scales(&self) -> Scales {
        Scales { x: self.x_scale, y: self.y_scale }
    }
}

/// The parser of `--plot`.
pub fn svg(path: &str) -> Result<PathBuf, &'static str> {
    let path = PathBuf::from(path);
    if mchain_io::extension_of(&path) == "svg" { Ok(path) } else { Err("plots are SVG, so end the name in .svg") }
}
