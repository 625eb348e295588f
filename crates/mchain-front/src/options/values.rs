//! The types of the options' values. Each has one check, which serves a flag's word and a keyword's value alike.
//!
//! A check fails with the help for the user. The front end adds which option it was.

use std::str::FromStr;
use std::time::Duration;

use mchain::{Error, Meaning};
use serde::Deserialize;

use super::parse_values;

const MOST_THREADS: usize = 1024;
/// A longer time limit is as good as none, and would overflow a clock.
const MOST_SECONDS: f64 = 1e9;

/// A value before it is checked. A flag gives only words.
#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "give a number or a word")]
pub enum Given {
    Whole(u64),
    Number(f64),
    Word(String),
    Numbers(Vec<f64>),
}

/// The parser of a flag whose value is a `T`.
pub fn word<T: TryFrom<Given>>(word: &str) -> Result<T, T::Error> {
    Given::Word(word.trim().to_owned()).try_into()
}

impl Given {
    /// The number, if it is one that `is_allowed`.
    fn number(&self, is_allowed: fn(f64) -> bool) -> Option<f64> {
        let number = match self {
            Self::Whole(number) => *number as f64,
            Self::Number(number) => *number,
            Self::Word(word) => word.parse().ok()?,
            Self::Numbers(_) => return None,
        };
        is_allowed(number).then_some(number)
    }

    fn is(&self, name: &str) -> bool {
        matches!(self, Self::Word(word) if word == name)
    }
}

/// Defines the type of each value, with the function that checks it.
macro_rules! checked {
    ($($name:ident($inner:ty) by $check:ident $(, $derive:ident)?;)*) => {$(
        #[derive(Clone, Debug, Deserialize $(, $derive)?)]
        #[serde(try_from = "Given")]
        pub struct $name(pub $inner);

        impl TryFrom<Given> for $name {
            type Error = String;

            fn try_from(given: Given) -> Result<Self, String> {
                $check(&given).map(Self)
            }
        }
    )*};
}

checked! {
    Positive(f64) by positive, Copy;
    Share(f64) by share, Copy;
    Rtol(Option<f64>) by rtol, Copy;
    Whole(usize) by whole, Copy;
    Threads(usize) by threads, Copy;
    Seed(u64) by seed, Copy;
    Seconds(Duration) by seconds, Copy;
    Bytes(u64) by bytes, Copy;
    Content(Option<Meaning>) by content, Copy;
    Omegas(Option<Vec<f64>>) by omegas;
}

/// One of the library's choices, by its name.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(try_from = "Given", bound = "T: FromStr<Err = Error>")]
pub struct Named<T>(pub T);

impl<T: FromStr<Err = Error>> TryFrom<Given> for Named<T> {
    type Error = String;

    fn try_from(given: Given) -> Result<Self, String> {
        named(&given).map(Self)
    }
}

fn named<T: FromStr<Err = Error>>(given: &Given) -> Result<T, String> {
    let choice: Result<T, Error> = match given {
        Given::Word(name) => name.parse(),
        Given::Whole(index) => index.to_string().parse(),
        _ => "".parse(),
    };
    choice.map_err(|error| error.diagnostic().help().unwrap_or_default().to_owned())
}

fn positive(given: &Given) -> Result<f64, String> {
    given.number(|number| number > 0.0).ok_or_else(|| "give a positive number".into())
}

fn share(given: &Given) -> Result<f64, String> {
    let share = given.number(|share| share > 0.0 && share < 1.0);
    share.ok_or_else(|| "give a number between 0 and 1, such as 0.01".into())
}

/// `None` stands for `none`.
fn rtol(given: &Given) -> Result<Option<f64>, String> {
    if given.is("none") {
        return Ok(None);
    }
    share(given).map(Some).map_err(|_| "give a number between 0 and 1, such as 1e-6, or none".into())
}

fn whole(given: &Given) -> Result<usize, String> {
    let number = given.number(|number| number >= 0.0 && number.fract() == 0.0);
    number.map(|number| number as usize).ok_or_else(|| "give a whole number".into())
}

fn threads(given: &Given) -> Result<usize, String> {
    let threads = whole(given).ok().filter(|threads| (1..=MOST_THREADS).contains(threads));
    threads.ok_or_else(|| format!("give a whole number from 1 to {MOST_THREADS}"))
}

fn seed(given: &Given) -> Result<u64, String> {
    match given {
        Given::Whole(seed) => Ok(*seed),
        Given::Word(word) if let Ok(seed) = word.parse() => Ok(seed),
        _ => Err("give a whole number that is not negative".into()),
    }
}

fn seconds(given: &Given) -> Result<Duration, String> {
    positive(given).map(|seconds| Duration::from_secs_f64(seconds.min(MOST_SECONDS)))
}

fn bytes(given: &Given) -> Result<u64, String> {
    let bytes = match given {
        Given::Word(size) => with_unit(size),
        _ => positive(given).ok(),
    };
    let bytes = bytes.filter(|&bytes| bytes >= 1.0);
    bytes.map(|bytes| bytes as u64).ok_or_else(|| "give a size such as 500MB or 4GB".into())
}

/// `4GB` is decimal; `4GiB` and `4G` are binary.
fn with_unit(size: &str) -> Option<f64> {
    let number = if size.parse::<f64>().is_ok() { size } else { size.trim_end_matches(char::is_alphabetic) };
    let unit = size[number.len()..].to_ascii_lowercase();
    let power = ["k", "m", "g", "t"].iter().position(|prefix| unit.starts_with(prefix));
    let scale = match (power, unit.get(1..)) {
        (None, _) if unit.is_empty() || unit == "b" => 1.0,
        (Some(power), Some("b")) => 1000_f64.powi(power as i32 + 1),
        (Some(power), Some("" | "i" | "ib")) => 1024_f64.powi(power as i32 + 1),
        _ => return None,
    };
    Some(number.trim().parse::<f64>().ok()? * scale)
}

/// `None` stands for an M-matrix, which holds no chain.
fn content(given: &Given) -> Result<Option<Meaning>, String> {
    if given.is("m-matrix") { Ok(None) } else { named(given).map(Some) }
}

/// `None` asks for the best.
fn omegas(given: &Given) -> Result<Option<Vec<f64>>, String> {
    let omegas = match given {
        _ if given.is("best") => return Ok(None),
        Given::Word(range) => {
            let words = parse_values(range).map_err(|error| error.to_string())?;
            words.iter().map(|word| word.parse().unwrap_or(f64::NAN)).collect()
        }
        Given::Numbers(omegas) => omegas.clone(),
        _ => vec![positive(given)?],
    };
    if !omegas.iter().all(|&omega| omega > 0.0) {
        return Err("omega must be a positive number, a range A:B:STEP, or best".into());
    }
    Ok(Some(omegas))
}

#[cfg(test)]
mod tests {
    use super::{Bytes, word};

    #[test]
    fn sizes_are_read_in_either_kind_of_unit() {
        assert_eq!(
            ["1.5GB", "2 MiB", "1k", "4096", "1e6"].map(|text| word::<Bytes>(text).unwrap().0),
            [1_500_000_000, 2 << 20, 1024, 4096, 1_000_000]
        );
        assert!(["", "GB", "-1G", "3 parsecs", "1é"].iter().all(|text| word::<Bytes>(text).is_err()));
    }
}
