//! The options that several commands share, each defined once. The name of a field is also its keyword in Python.

mod simulating;

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use mchain::{
    Blocks, Certify, Chain, Error, Loader, Meaning, Method, Pin, Preconditioner, Relax, Result, Setting, Solver,
    Symmetry, Warning, WarningKind,
};
use mchain_core::message;

use mchain::Compare;

use crate::parse_values;
pub use simulating::Simulating;

const MOST_THREADS: usize = 1024;
/// A longer time limit is as good as none, and would overflow a clock.
const MOST_SECONDS: f64 = 1e9;

/// What to read.
#[derive(Args, Debug)]
pub struct Model {
    /// A model in JSON or the PRISM language, a matrix file, or - for standard input
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,

    /// Set a model's parameter, constant or field, such as servers=8 or orbit.capacity=200 (repeatable)
    #[arg(long = "set", value_name = "PATH=VALUE", value_parser = assignment)]
    pub settings: Vec<(String, String)>,
}

impl Model {
    pub fn loader(&self) -> Loader {
        self.settings.iter().fold(Loader::new(), |loader, (path, value)| loader.set(path, value))
    }

    /// Names the input in an error that names no file yet.
    pub fn blame(&self, error: Error) -> Error {
        if self.path.as_os_str() == "-" { error.in_file("standard input") } else { error.in_file(self.path.display()) }
    }
}

/// What to read, and how.
#[derive(Args, Debug)]
pub struct Input {
    #[command(flatten)]
    pub model: Model,

    #[command(flatten)]
    pub reading: Reading,
}

/// How to take an input, and with what resources.
#[derive(Args, Debug)]
pub struct Reading {
    /// What a bare matrix holds: rates, probabilities, counts, or for compare m-matrix [default: told by the row sums]
    #[arg(long = "as", value_name = "MEANING", value_parser = content)]
    meaning: Option<Content>,

    /// The start, for a chain with several closed classes: a state's name, or its index from 0
    #[arg(long, value_name = "STATE")]
    initial: Option<String>,

    /// When to ignore the order of interchangeable parts: auto (where no states are listed, or over 100 million), always or never
    #[arg(long, value_name = "WHEN", default_value = "auto", value_parser = named::<Symmetry>)]
    symmetry: Symmetry,

    /// Keep only the states that matter, of a model that is too large to list
    #[arg(long)]
    prune: bool,

    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N", value_parser = threads, help_heading = "Resources")]
    pub threads: Option<usize>,

    /// Refuse what would take more memory than this, such as 500MB or 4GB [default: what is available]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Resources")]
    pub max_memory: Option<u64>,
}

/// The value of `--as`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Content {
    Chain(Meaning),
    MMatrix,
}

impl Reading {
    pub fn is_m_matrix(&self) -> bool {
        self.meaning == Some(Content::MMatrix)
    }

    /// `loader` with these options.
    pub fn apply_to(&self, mut loader: Loader) -> Loader {
        if let Some(Content::Chain(meaning)) = self.meaning {
            loader = loader.meaning(meaning);
        }
        if let Some(state) = &self.initial {
            loader = loader.initial(state);
        }
        if let Some(bytes) = self.max_memory {
            loader = loader.max_memory(bytes);
        }
        if self.prune {
            loader = loader.prune();
        }
        loader.symmetry(self.symmetry)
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

impl Input {
    /// Starts the threads, and returns `loader` with every option but the overrides.
    pub fn prepare(&self, loader: Loader) -> Result<Loader> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.reading.threads.unwrap_or(0)).build_global();
        pool.map_err(|fault| {
            Error::system(format!("the threads could not be started: {fault}"))
                .with_help(message!["lower ", Setting::Threads])
        })?;
        Ok(self.reading.apply_to(loader))
    }

    pub fn load(&self) -> Result<Chain> {
        self.load_with(self.model.loader())
    }

    /// The same with a `loader` that has the overrides.
    pub fn load_with(&self, loader: Loader) -> Result<Chain> {
        self.reading.refuse_m_matrix()?;
        self.prepare(loader)?.load(&self.model.path)
    }
}

/// Where the results of a solve go.
#[derive(Args, Debug)]
pub struct Results {
    /// Print the report as one JSON object
    #[arg(long)]
    pub json: bool,

    /// Write the distribution to a .csv, .npy or .json file, and leave it out of the report
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

/// When to stop.
#[derive(Args, Debug)]
pub struct Stopping {
    /// The largest allowed 1-norm error (not residual) of the distribution
    #[arg(long, value_name = "T", default_value = "1e-9", value_parser = positive, allow_negative_numbers = true)]
    pub tol: f64,

    /// Require this relative error of every measure, or with none ask only for --tol [default: aim at 1e-6, and warn if it is missed]
    #[arg(long, value_name = "R", value_parser = rtol, allow_negative_numbers = true)]
    pub rtol: Option<Rtol>,

    /// Require --rtol of every probability too, however small
    #[arg(long)]
    pub entrywise: bool,

    /// Give up after this many iterations
    #[arg(long, value_name = "N", default_value = "100000", value_parser = whole, help_heading = "Resources")]
    pub max_iterations: usize,

    /// Give up after this long [default: no limit]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true, help_heading = "Resources")]
    pub time_limit: Option<Duration>,
}

/// The value of `--rtol`, which may be `none`.
#[derive(Clone, Copy, Debug)]
pub struct Rtol(pub Option<f64>);

fn rtol(word: &str) -> Parsed<Rtol> {
    match word {
        "none" => Ok(Rtol(None)),
        _ => word
            .parse()
            .ok()
            .filter(|rtol| *rtol > 0.0 && *rtol < 1.0)
            .map(|rtol| Rtol(Some(rtol)))
            .ok_or_else(|| "give a number between 0 and 1, such as 1e-6, or none".into()),
    }
}

impl Stopping {
    /// The relative error that is aimed at, if any is.
    pub fn relative_tolerance(&self) -> Option<f64> {
        let default = Some(mchain_solve::DEFAULT_RTOL);
        self.rtol.map_or(default, |Rtol(rtol)| rtol).or(default.filter(|_| self.entrywise))
    }

    /// The default solver, within these limits and the input's.
    pub fn solver(&self, reading: &Reading) -> Solver {
        let mut solver = Solver::new().tolerance(self.tol).max_iterations(self.max_iterations);
        if let Some(Rtol(rtol)) = self.rtol {
            solver = solver.relative_tolerance(rtol);
        }
        if self.entrywise {
            solver = solver.entrywise();
        }
        if let Some(limit) = self.time_limit {
            solver = solver.time_limit(limit);
        }
        if let Some(bytes) = reading.max_memory {
            solver = solver.max_memory(bytes);
        }
        solver
    }
}

/// The choices of ω that `--omega` can state.
#[derive(Clone, Debug)]
pub enum Omega {
    Best,
    Values(Vec<f64>),
}

/// How a splitting is made.
#[derive(Args, Debug)]
#[command(next_help_heading = "Splittings")]
pub struct Splitting {
    /// The relaxation parameter, or best to search for it; compare also takes A:B:STEP [default: 1]
    #[arg(long, value_name = "W", value_parser = omega, allow_hyphen_values = true)]
    pub omega: Option<Omega>,

    /// Where omega enters: diagonal or coupling [default: diagonal]
    #[arg(long, value_name = "WHERE", value_parser = named::<Relax>)]
    pub relax: Option<Relax>,

    /// The state held fixed: last, heaviest, none, or an index from 0 [default: heaviest]
    #[arg(long, value_name = "STATE", value_parser = named::<Pin>)]
    pub pin: Option<Pin>,

    #[command(flatten)]
    pub partition: Partition,
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Splittings")]
pub struct Partition {
    /// Make every state its own block
    #[arg(long, conflicts_with = "block_size")]
    point: bool,

    /// Use blocks of this many states [default: the model's levels]
    #[arg(long, value_name = "B", value_parser = whole)]
    block_size: Option<usize>,
}

impl Partition {
    pub fn blocks(&self) -> Blocks {
        if self.point { Blocks::Points } else { self.block_size.map_or(Blocks::Levels, Blocks::Size) }
    }
}

/// How to solve.
#[derive(Args, Debug)]
pub struct Solving {
    /// auto, gth, krylov, multilevel, power, or a splitting: jacobi, gs, ags, stair1, stair2
    #[arg(long, value_name = "M", default_value = "auto", value_parser = named::<Method>)]
    method: Method,

    /// Which results get a proved bound: auto (the iterative ones), always or never
    #[arg(long, value_name = "WHEN", default_value = "auto", value_parser = named::<Certify>)]
    certify: Certify,

    /// For --method krylov: auto, ilu, or a splitting
    #[arg(long, value_name = "P", default_value = "auto", value_parser = named::<Preconditioner>)]
    preconditioner: Preconditioner,

    #[command(flatten)]
    pub stopping: Stopping,

    #[command(flatten)]
    splitting: Splitting,
}

impl Solving {
    pub fn solver(&self, reading: &Reading) -> Result<Solver> {
        let Splitting { omega, relax, pin, partition } = &self.splitting;
        let solver =
            self.stopping.solver(reading).method(self.method).certify(self.certify).preconditioner(self.preconditioner);
        let solver = solver.relax(relax.unwrap_or_default()).pin(pin.unwrap_or_default()).blocks(partition.blocks());
        let solver = match omega {
            None => solver,
            Some(Omega::Best) => solver.best_omega(),
            Some(Omega::Values(values)) if values.len() == 1 => solver.omega(values[0]),
            Some(_) => return Err(Error::input("omega takes one value here").with_help("`compare` takes several")),
        };
        Ok(solver)
    }

    /// Names the options that the chosen method has no use for.
    pub fn unused(&self) -> Option<Warning> {
        let Self { method, preconditioner, splitting, .. } = self;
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

/// The time limit of a command that has no other limits on its work.
#[derive(Args, Debug)]
pub struct Deadline {
    /// Give up after this long [default: no limit]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Resources")]
    pub time_limit: Option<Duration>,
}

/// What to compare.
#[derive(Args, Debug)]
pub struct Comparing {
    /// The splittings to compare, from jacobi, gs, ags, stair1, stair2 [default: all]
    #[arg(long = "splitting", value_name = "LIST", value_delimiter = ',', value_parser = named::<mchain::Splitting>)]
    splittings: Vec<mchain::Splitting>,

    #[command(flatten)]
    pub deadline: Deadline,

    #[command(flatten)]
    splitting: Splitting,
}

impl Comparing {
    pub fn comparer(&self, reading: &Reading) -> Compare {
        let Splitting { omega, relax, pin, partition } = &self.splitting;
        let mut compare =
            Compare::new().relax(relax.unwrap_or_default()).pin(pin.unwrap_or_default()).blocks(partition.blocks());
        if !self.splittings.is_empty() {
            compare = compare.splittings(self.splittings.iter().copied());
        }
        if let Some(limit) = self.deadline.time_limit {
            compare = compare.time_limit(limit);
        }
        if let Some(bytes) = reading.max_memory {
            compare = compare.max_memory(bytes);
        }
        match omega {
            None => compare,
            Some(Omega::Best) => compare.best_omega(),
            Some(Omega::Values(values)) => compare.omegas(values.iter().copied()),
        }
    }
}

type Parsed<T> = std::result::Result<T, String>;

pub fn named<T: std::str::FromStr<Err = Error>>(word: &str) -> Result<T> {
    word.trim().parse()
}

fn content(word: &str) -> Result<Content> {
    if word == "m-matrix" { Ok(Content::MMatrix) } else { word.parse().map(Content::Chain) }
}

fn threads(text: &str) -> Parsed<usize> {
    let threads = whole(text).ok().filter(|threads| (1..=MOST_THREADS).contains(threads));
    threads.ok_or_else(|| format!("give a whole number from 1 to {MOST_THREADS}"))
}

pub fn assignment(text: &str) -> Parsed<(String, String)> {
    let (path, value) = text.split_once('=').ok_or("write it as PATH=VALUE, such as orbit.capacity=200")?;
    Ok((path.trim().to_owned(), value.trim().to_owned()))
}

pub fn svg(path: &str) -> Parsed<PathBuf> {
    let path = PathBuf::from(path);
    let is_svg = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
    if is_svg { Ok(path) } else { Err("plots are SVG, so end the name in .svg".into()) }
}

fn positive(text: &str) -> Parsed<f64> {
    text.parse().ok().filter(|value: &f64| *value > 0.0).ok_or_else(|| "give a positive number".into())
}

fn whole(text: &str) -> Parsed<usize> {
    let value = text.parse().ok().filter(|value: &f64| *value >= 0.0 && value.fract() == 0.0);
    value.map(|value| value as usize).ok_or_else(|| "give a whole number".into())
}

pub fn seconds(text: &str) -> Parsed<Duration> {
    positive(text).map(|seconds| Duration::from_secs_f64(seconds.min(MOST_SECONDS)))
}

fn omega(text: &str) -> Parsed<Omega> {
    if text == "best" {
        return Ok(Omega::Best);
    }
    let values = parse_values(text).map_err(|error| error.to_string())?;
    let refuse = |value: &str| format!("omega is {value}, but it must be a positive number, a range A:B:STEP, or best");
    values.iter().map(|value| positive(value).map_err(|_| refuse(value))).collect::<Parsed<_>>().map(Omega::Values)
}

/// `4GB` is decimal; `4GiB` and `4G` are binary.
pub fn size(text: &str) -> Parsed<u64> {
    let number = if text.parse::<f64>().is_ok() { text } else { text.trim_end_matches(char::is_alphabetic) };
    let unit = text[number.len()..].to_ascii_lowercase();
    let power = ["k", "m", "g", "t"].iter().position(|prefix| unit.starts_with(prefix));
    let scale = match (power, unit.get(1..)) {
        (None, _) if unit.is_empty() || unit == "b" => 1.0,
        (Some(power), Some("b")) => 1000_f64.powi(power as i32 + 1),
        (Some(power), Some("" | "i" | "ib")) => 1024_f64.powi(power as i32 + 1),
        _ => f64::NAN,
    };
    let bytes = positive(number.trim()).map(|number| number * scale).ok().filter(|bytes| *bytes >= 1.0);
    bytes.map(|bytes| bytes as u64).ok_or_else(|| "give a size such as 500MB or 4GB".into())
}

#[cfg(test)]
mod tests {
    use super::size;

    #[test]
    fn sizes_are_read_in_either_kind_of_unit() {
        assert_eq!(
            ["1.5GB", "2 MiB", "1k", "4096", "1e6"].map(|text| size(text).unwrap()),
            [1_500_000_000, 2 << 20, 1024, 4096, 1_000_000]
        );
        assert!(["", "GB", "-1G", "3 parsecs", "1é"].iter().all(|text| size(text).is_err()));
    }
}
