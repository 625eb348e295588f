//! Keyword arguments, as settings of the facade's builders.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use mchain::{Blocks, Compare, Error, Loader, Method, Pin, Preconditioner, Relax, Result, Solver};
use mchain_core::text;
use mchain_front::{idle_flags, parse_values};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

/// The longest time limit, in seconds. A longer one is as good as none, and would overflow a clock.
const LONGEST_LIMIT: f64 = 1e9;
const THREADS: RangeInclusive<u64> = 1..=1024;

/// The keyword arguments of one call, each spelled as its flag's value would be.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    words: BTreeMap<String, Option<String>>,
    settings: Vec<(String, String)>,
    /// The keywords that the call has looked for.
    #[pyo3(default)]
    known: Vec<String>,
}

enum Omega {
    Best,
    Values(Vec<f64>),
}

impl Options {
    /// Refuses a keyword that the call has not looked for.
    pub fn refuse_unknown(&self) -> PyResult<()> {
        let known: Vec<&String> = self.known.iter().collect();
        let outcome = self.words.keys().try_for_each(|keyword| text::by_name(keyword, "option", &known, "").map(drop));
        outcome.map_err(|error| PyTypeError::new_err(error.to_string()))
    }

    pub fn threads(&mut self) -> Result<Option<usize>> {
        Ok(self.whole("threads", THREADS)?.map(|threads| threads as usize))
    }

    pub fn is_m_matrix(&mut self) -> bool {
        self.words.get_mut("meaning").and_then(|meaning| meaning.take_if(|meaning| meaning == "m-matrix")).is_some()
    }

    pub fn loader(&mut self) -> Result<Loader> {
        self.know("set");
        let loader = self.settings.iter().fold(Loader::new(), |loader, (path, value)| loader.set(path, value));
        let loader = loader.meaning(self.named("meaning")?.unwrap_or_default());
        let loader = self.word("initial").into_iter().fold(loader, Loader::initial);
        Ok(self.max_memory()?.into_iter().fold(loader, Loader::max_memory))
    }

    /// The default solver, within the given limits.
    pub fn stopping(&mut self) -> Result<Solver> {
        let solver = self.positive("tol")?.into_iter().fold(Solver::new(), Solver::tolerance);
        let solver = self.relative_tolerance()?.into_iter().fold(solver, Solver::relative_tolerance);
        let solver = if self.is_set("entrywise")? { solver.entrywise() } else { solver };
        let iterations = self.whole("max_iterations", 0..=u64::MAX)?.map(|iterations| iterations as usize);
        let solver = iterations.into_iter().fold(solver, Solver::max_iterations);
        let solver = self.time_limit()?.into_iter().fold(solver, Solver::time_limit);
        Ok(self.max_memory()?.into_iter().fold(solver, Solver::max_memory))
    }

    /// The solver, and a warning of the options that its method has no use for.
    pub fn solving(&mut self) -> Result<(Solver, Option<String>)> {
        let method: Method = self.named("method")?.unwrap_or_default();
        let preconditioner: Preconditioner = self.named("preconditioner")?.unwrap_or_default();
        let (omega, relax, pin) = (self.omega()?, self.named::<Relax>("relax")?, self.named::<Pin>("pin")?);
        let idle = idle_flags(method, preconditioner, omega.is_some(), relax, pin);
        let solver = self.stopping()?.method(method).preconditioner(preconditioner).blocks(self.blocks()?);
        let solver = solver.certify(self.named("certify")?.unwrap_or_default());
        let solver = solver.relax(relax.unwrap_or_default()).pin(pin.unwrap_or_default());
        let solver = match omega {
            None => solver,
            Some(Omega::Best) => solver.best_omega(),
            Some(Omega::Values(values)) if values.len() == 1 => solver.omega(values[0]),
            Some(_) => return Err(Error::input("omega takes one value here").with_help("`compare` takes several")),
        };
        Ok((solver, idle))
    }

    /// What to compare, within the given limits.
    pub fn comparing(&mut self) -> Result<Compare> {
        let mut compare = Compare::new().blocks(self.blocks()?);
        compare = self.max_memory()?.into_iter().fold(compare, Compare::max_memory);
        compare = compare.relax(self.named("relax")?.unwrap_or_default()).pin(self.named("pin")?.unwrap_or_default());
        if let Some(names) = self.word("splittings") {
            compare = compare.splittings(names.split(',').map(|name| name.trim().parse()).collect::<Result<Vec<_>>>()?);
        }
        compare = match self.omega()? {
            None => compare,
            Some(Omega::Best) => compare.best_omega(),
            Some(Omega::Values(values)) => compare.omegas(values),
        };
        Ok(self.time_limit()?.into_iter().fold(compare, Compare::time_limit))
    }

    fn omega(&mut self) -> Result<Option<Omega>> {
        let Some(word) = self.word("omega") else { return Ok(None) };
        if word == "best" {
            return Ok(Some(Omega::Best));
        }
        let values = parse_values(&word).map_err(|error| error.in_context("omega"))?;
        let number = |value: &String| value.parse().map_err(|_| refusal("omega", value, "a number, or \"best\""));
        Ok(Some(Omega::Values(values.iter().map(number).collect::<Result<_>>()?)))
    }

    fn blocks(&mut self) -> Result<Blocks> {
        match (self.is_set("point")?, self.whole("block_size", 1..=mchain::MAX_STATES as u64)?) {
            (true, Some(_)) => Err(Error::input("both point and block_size are given").with_help("leave one out")),
            (true, None) => Ok(Blocks::Points),
            (false, size) => Ok(size.map_or(Blocks::Levels, |size| Blocks::Size(size as usize))),
        }
    }

    /// Whether a keyword is True.
    pub fn is_set(&mut self, keyword: &str) -> Result<bool> {
        Ok(self.parsed(keyword, "True or False", |word| word.to_lowercase().parse().ok())?.unwrap_or(false))
    }

    fn relative_tolerance(&mut self) -> Result<Option<Option<f64>>> {
        self.parsed("rtol", "a number between 0 and 1, or \"none\"", |word| match word {
            "none" => Some(None),
            _ => word.parse().ok().filter(|&rtol| rtol > 0.0 && rtol < 1.0).map(Some),
        })
    }

    fn time_limit(&mut self) -> Result<Option<Duration>> {
        Ok(self.positive("time_limit")?.map(|seconds| Duration::from_secs_f64(seconds.min(LONGEST_LIMIT))))
    }

    fn max_memory(&mut self) -> Result<Option<u64>> {
        Ok(self.positive("max_memory")?.map(|bytes| bytes as u64))
    }

    fn positive(&mut self, keyword: &str) -> Result<Option<f64>> {
        self.parsed(keyword, "a positive number", |word| word.parse().ok().filter(|&number| number > 0.0))
    }

    fn whole(&mut self, keyword: &str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        let top = if *range.end() == u64::MAX { String::new() } else { format!(" to {}", text::count(*range.end())) };
        self.parsed(keyword, &format!("a whole number from {}{top}", range.start()), |word| {
            let number = word.parse().ok().filter(|number: &f64| *number >= 0.0 && number.fract() == 0.0)?;
            Some(number as u64).filter(|number| range.contains(number))
        })
    }

    fn named<T: FromStr<Err = Error>>(&mut self, keyword: &str) -> Result<Option<T>> {
        self.word(keyword).map(|word| word.parse()).transpose()
    }

    fn parsed<T>(&mut self, keyword: &str, wanted: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Option<T>> {
        self.word(keyword).map(|word| parse(&word).ok_or_else(|| refusal(keyword, &word, wanted))).transpose()
    }

    fn word(&mut self, keyword: &str) -> Option<String> {
        self.know(keyword);
        self.words.get(keyword).cloned().flatten()
    }

    fn know(&mut self, keyword: &str) {
        if !self.known.iter().any(|known| known == keyword) {
            self.known.push(keyword.to_owned());
        }
    }
}

fn refusal(keyword: &str, word: &str, wanted: &str) -> Error {
    Error::input(format!("{keyword} is `{word}`")).with_help(format!("give {wanted}"))
}
