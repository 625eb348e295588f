//! The options that several commands share, each defined once. The name of a field is also its keyword in Python.
//!
//! `clap` fills a group from the command line, and `serde` from Python's keywords. Both check a value by its type.

mod ranges;
mod studies;
pub mod values;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Command};
use mchain::{
    Blocks, Certify, Compare, Device, Error, Loader, Method, Pin, Preconditioner, Relax, Result, Setting, Solver,
    Symmetry, Warning, WarningKind,
};
use mchain_core::message;
use serde::Deserialize;

pub use ranges::parse_values;
pub use studies::{Simulating, Sweeping};
use values::{Bytes, Content, Named, Omegas, Positive, Rtol, Seconds, Threads, Whole, word};

/// A group as it is when no flag is given, so that a keyword has the default of its flag.
fn defaults<T: Args>() -> T {
    let matches = T::augment_args(Command::new("")).get_matches_from([""]);
    T::from_arg_matches(&matches).expect("every option has a default")
}

/// What every command is told: its input, and the form of its report.
#[derive(Args, Debug)]
pub struct Common {
    /// A model in JSON or the PRISM language, a matrix file, or - for standard input
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,

    /// Set a model's parameter, constant or field, such as servers=8 or orbit.capacity=200 (repeatable)
    #[arg(long = "set", value_name = "PATH=VALUE", value_parser = assignment)]
    pub settings: Vec<(String, String)>,

    /// Print the report as one JSON object
    #[arg(long)]
    pub json: bool,
}

impl Common {
    pub fn loader(&self) -> Loader {
        self.settings.iter().fold(Loader::new(), |loader, (path, value)| loader.set(path, value))
    }

    /// Names the input in an error that names no file yet.
    pub fn blame(&self, error: Error) -> Error {
        if self.path.as_os_str() == "-" { error.in_file("standard input") } else { error.in_file(self.path.display()) }
    }
}

/// How to take an input, and with what resources.
#[derive(Args, Debug, Deserialize)]
#[serde(default = "defaults")]
pub struct Reading {
    /// What a bare matrix holds: rates, probabilities, counts, or for compare m-matrix [default: told by the row sums]
    #[arg(long = "as", value_name = "MEANING", value_parser = word::<Content>)]
    meaning: Option<Content>,

    /// The start, for a chain with several closed classes: a state's name, or its index from 0
    #[arg(long, value_name = "STATE")]
    initial: Option<String>,

    /// When to ignore the order of interchangeable parts: auto (where no states are listed, or over 100 million), always or never
    #[arg(long, value_name = "WHEN", default_value = "auto", value_parser = word::<Named<Symmetry>>)]
    symmetry: Named<Symmetry>,

    /// Keep only the states that matter, of a model that is too large to list
    #[arg(long)]
    prune: bool,

    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N", value_parser = word::<Threads>, help_heading = "Resources")]
    pub threads: Option<Threads>,

    /// Refuse what would take more memory than this, such as 500MB or 4GB [default: what is available]
    #[arg(long, value_name = "SIZE", value_parser = word::<Bytes>, help_heading = "Resources")]
    pub max_memory: Option<Bytes>,
}

impl Reading {
    pub fn is_m_matrix(&self) -> bool {
        matches!(self.meaning, Some(Content(None)))
    }

    /// `loader` with these options.
    pub fn apply_to(&self, mut loader: Loader) -> Loader {
        if let Some(Content(Some(meaning))) = self.meaning {
            loader = loader.meaning(meaning);
        }
        if let Some(state) = &self.initial {
            loader = loader.initial(state);
        }
        if let Some(Bytes(bytes)) = self.max_memory {
            loader = loader.max_memory(bytes);
        }
        if self.prune {
            loader = loader.prune();
        }
        loader.symmetry(self.symmetry.0)
    }

    /// The default solver, within the limit on memory.
    pub fn solver(&self) -> Solver {
        self.max_memory.map_or_else(Solver::new, |Bytes(bytes)| Solver::new().max_memory(bytes))
    }

    pub fn refuse_m_matrix(&self) -> Result<()> {
        if self.is_m_matrix() {
            let message = message![
                Setting::Meaning.to("m-matrix"),
                " is for `compare` alone, since an M-matrix cannot hold a chain"
            ];
            return Err(Error::input(message).with_help("choose rates, probabilities or counts"));
        }
        Ok(())
    }
}

/// Where the results of a solve go.
#[derive(Args, Debug)]
pub struct Results {
    /// Write the distribution to a .csv, .npy or .json file, and leave it out of the report
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

/// When to stop.
#[derive(Args, Debug, Deserialize)]
#[serde(default = "defaults")]
pub struct Stopping {
    /// The largest allowed 1-norm error (not residual) of the distribution
    #[arg(long, value_name = "T", default_value = "1e-9", value_parser = word::<Positive>, allow_negative_numbers = true)]
    pub tol: Positive,

    /// Require this relative error of every measure, or with none ask only for --tol [default: aim at 1e-6, and warn if it is missed]
    #[arg(long, value_name = "R", value_parser = word::<Rtol>, allow_negative_numbers = true)]
    pub rtol: Option<Rtol>,

    /// Require --rtol of every probability too, however small
    #[arg(long)]
    pub entrywise: bool,

    /// Give up after this many iterations
    #[arg(long, value_name = "N", default_value = "100000", value_parser = word::<Whole>, help_heading = "Resources")]
    pub max_iterations: Whole,

    #[command(flatten)]
    #[serde(flatten)]
    pub deadline: Deadline,
}

impl Stopping {
    /// The relative error that is aimed at, if any is.
    pub fn relative_tolerance(&self) -> Option<f64> {
        let default = Some(mchain_solve::DEFAULT_RTOL);
        self.rtol.map_or(default, |Rtol(rtol)| rtol).or(default.filter(|_| self.entrywise))
    }

    /// The default solver, within these limits and the input's.
    pub fn solver(&self, reading: &Reading) -> Solver {
        let mut solver = reading.solver().tolerance(self.tol.0).max_iterations(self.max_iterations.0);
        if let Some(Rtol(rtol)) = self.rtol {
            solver = solver.relative_tolerance(rtol);
        }
        if self.entrywise {
            solver = solver.entrywise();
        }
        if let Some(limit) = self.deadline.limit() {
            solver = solver.time_limit(limit);
        }
        solver
    }
}

/// How a splitting is made.
#[derive(Args, Debug, Deserialize)]
#[serde(default = "defaults")]
#[command(next_help_heading = "Splittings")]
pub struct Splitting {
    /// The relaxation parameter, or best to search for it; compare also takes A:B:STEP [default: 1]
    #[arg(long, value_name = "W", value_parser = word::<Omegas>, allow_hyphen_values = true)]
    pub omega: Option<Omegas>,

    /// Where omega enters: diagonal or coupling [default: diagonal]
    #[arg(long, value_name = "WHERE", value_parser = word::<Named<Relax>>)]
    pub relax: Option<Named<Relax>>,

    /// The state held fixed: last, heaviest, none, or an index from 0 [default: heaviest]
    #[arg(long, value_name = "STATE", value_parser = word::<Named<Pin>>)]
    pub pin: Option<Named<Pin>>,

    #[command(flatten)]
    #[serde(flatten)]
    pub partition: Partition,
}

#[derive(Args, Debug, Deserialize)]
#[serde(default = "defaults")]
#[command(next_help_heading = "Splittings")]
pub struct Partition {
    /// Make every state its own block
    #[arg(long, conflicts_with = "block_size")]
    point: bool,

    /// Use blocks of this many states [default: the model's levels]
    #[arg(long, value_name = "B", value_parser = word::<Whole>)]
    block_size: Option<Whole>,
}

impl Partition {
    pub fn blocks(&self) -> Blocks {
        if self.point {
            Blocks::Points
        } else {
            self.block_size.map_or(Blocks::Levels, |Whole(size)| Blocks::Size(size))
        }
    }
}

/// How to solve.
#[derive(Args, Debug, Deserialize)]
#[serde(default = "defaults")]
pub struct Solving {
    /// auto, gth, krylov, multilevel, power, or a splitting: jacobi, gs, ags, stair1, stair2
    #[arg(long, value_name = "M", default_value = "auto", value_parser = word::<Named<Method>>)]
    method: Named<Method>,

    /// Which results get a proved bound: auto (the iterative ones), always or never
    #[arg(long, value_name = "WHEN", default_value = "auto", value_parser = word::<Named<Certify>>)]
    certify: Named<Certify>,

    /// For --method krylov: auto, ilu, or a splitting
    #[arg(long, value_name = "P", default_value = "auto", value_parser = word::<Named<Preconditioner>>)]
    preconditioner: Named<Preconditioner>,

    /// Where to iterate: cpu, gpu, or part of the name of an adapter that info lists
    #[arg(long, value_name = "D", default_value = "cpu", value_parser = word::<Named<Device>>, help_heading = "Resources")]
    device: Named<Device>,

    #[command(flatten)]
    #[serde(flatten)]
    pub stopping: Stopping,

    #[command(flatten)]
    #[serde(flatten)]
    splitting: Splitting,
}

impl Solving {
    pub fn solver(&self, reading: &Reading) -> Result<Solver> {
        let Splitting { omega, relax, pin, partition } = &self.splitting;
        let solver = self
            .stopping
            .solver(reading)
            .method(self.method.0)
            .certify(self.certify.0)
            .preconditioner(self.preconditioner.0);
        let solver =
            solver.relax(relax.unwrap_or_default().0).pin(pin.unwrap_or_default().0).blocks(partition.blocks());
        let solver = match omega {
            None => solver,
            Some(Omegas(None)) => solver.best_omega(),
            Some(Omegas(Some(values))) if values.len() == 1 => solver.omega(values[0]),
            Some(_) => return Err(Error::input("omega takes one value here").with_help("`compare` takes several")),
        };
        Ok(solver.device(self.device.0.clone()))
    }

    /// Names the options that the chosen method has no use for.
    pub fn unused(&self) -> Option<Warning> {
        let Self { method: Named(method), preconditioner: Named(preconditioner), splitting, .. } = self;
        let sweeps = matches!(method, Method::Splitting(_));
        let splits = sweeps || *method == Method::Krylov && matches!(preconditioner, Preconditioner::Splitting(_));
        let settings = [
            (Setting::Omega, splitting.omega.is_some() && !splits),
            (Setting::Relax, splitting.relax.is_some() && !splits),
            (Setting::Pin, splitting.pin.is_some() && !sweeps),
            (Setting::Preconditioner, *preconditioner != Preconditioner::Auto && *method != Method::Krylov),
        ];
        let unused = settings.into_iter().filter(|&(_, is_unused)| is_unused).map(|(setting, _)| message![setting]);
        let unused = unused.reduce(|list, next| list + " or " + next)?;
        Some(WarningKind::UnusedOption.warning(message![format!("the method {method} has no use for "), unused]))
    }
}

#[derive(Args, Debug, Deserialize)]
#[serde(default = "defaults")]
pub struct Deadline {
    /// Give up after this long [default: no limit]
    #[arg(long, value_name = "SECONDS", value_parser = word::<Seconds>, allow_negative_numbers = true, help_heading = "Resources")]
    time_limit: Option<Seconds>,
}

impl Deadline {
    pub fn limit(&self) -> Option<Duration> {
        self.time_limit.map(|Seconds(limit)| limit)
    }
}

/// What to compare.
#[derive(Args, Debug, Deserialize)]
#[serde(default = "defaults")]
pub struct Comparing {
    /// The splittings to compare, from jacobi, gs, ags, stair1, stair2 [default: all]
    #[arg(long = "splitting", value_name = "LIST", value_delimiter = ',', value_parser = word::<Named<mchain::Splitting>>)]
    splittings: Vec<Named<mchain::Splitting>>,

    #[command(flatten)]
    #[serde(flatten)]
    pub deadline: Deadline,

    #[command(flatten)]
    #[serde(flatten)]
    splitting: Splitting,
}

impl Comparing {
    pub fn comparer(&self, reading: &Reading) -> Compare {
        let Splitting { omega, relax, pin, partition } = &self.splitting;
        let mut compare =
            Compare::new().relax(relax.unwrap_or_default().0).pin(pin.unwrap_or_default().0).blocks(partition.blocks());
        if !self.splittings.is_empty() {
            compare = compare.splittings(self.splittings.iter().map(|named| named.0));
        }
        if let Some(limit) = self.deadline.limit() {
            compare = compare.time_limit(limit);
        }
        if let Some(Bytes(bytes)) = reading.max_memory {
            compare = compare.max_memory(bytes);
        }
        match omega {
            None => compare,
            Some(Omegas(None)) => compare.best_omega(),
            Some(Omegas(Some(values))) => compare.omegas(values.iter().copied()),
        }
    }
}

pub fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (path, value) = text.split_once('=').ok_or("write it as PATH=VALUE, such as orbit.capacity=200")?;
    Ok((path.trim().to_owned(), value.trim().to_owned()))
}
