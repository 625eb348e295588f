//! Python's keywords, read by the definitions of the command's flags.

use std::collections::BTreeMap;
use std::error::Error as _;

use clap::{Arg, Args, Command};
use mchain::{Error, Result};
use mchain_core::text;

/// The keywords of one call, each with its value as a flag would take it. `None` asks for the default.
#[derive(Debug, Default)]
pub struct Keywords {
    given: BTreeMap<String, Option<String>>,
    /// The keywords of the groups that have been read.
    known: Vec<String>,
}

impl Keywords {
    /// Keywords of which none has been read.
    pub fn new(given: BTreeMap<String, Option<String>>) -> Self {
        Self { given, known: Vec::new() }
    }

    /// One group of [options](crate::options). A keyword is the name of a field there.
    pub fn read<T: Args>(&mut self) -> Result<T> {
        let mut command = T::augment_args(Command::new("").no_binary_name(true));
        let (mut given, mut flags) = (Vec::new(), Vec::new());
        for option in command.get_arguments() {
            let keyword = option.get_id().to_string();
            if let Some(Some(value)) = self.given.get(&keyword)
                && let Some(flag) = flag(option, value)?
            {
                given.push((keyword.clone(), value));
                flags.push(flag);
            }
            self.known.push(keyword);
        }
        let matches = command.try_get_matches_from_mut(&flags).map_err(|fault| {
            let accepted = (1..flags.len()).take_while(|&end| command.try_get_matches_from_mut(&flags[..end]).is_ok());
            let (keyword, value) = &given[accepted.count()];
            match fault.source() {
                Some(cause) if let Some(error) = cause.downcast_ref::<Error>() => error.clone(),
                Some(help) => refusal(keyword, value, &help.to_string()),
                None => refusal(keyword, value, "another option conflicts with it; leave one out"),
            }
        })?;
        T::from_arg_matches(&matches).map_err(|fault| Error::input(fault.to_string()))
    }

    /// Refuses a keyword that is in none of the groups that were read.
    pub fn refuse_unknown(&self) -> Result<()> {
        let known: Vec<&String> = self.known.iter().collect();
        self.given.keys().try_for_each(|keyword| text::by_name(keyword, "option", &known, "").map(drop))
    }
}

/// The word of a command line that sets `option` to `value`. A switch that is off needs none.
fn flag(option: &Arg, value: &str) -> Result<Option<String>> {
    let long = option.get_long().unwrap_or_default();
    if option.get_action().takes_values() {
        return Ok(Some(format!("--{long}={value}")));
    }
    let is_on: bool =
        value.to_lowercase().parse().map_err(|_| refusal(option.get_id().as_str(), value, "give True or False"))?;
    Ok(is_on.then(|| format!("--{long}")))
}

fn refusal(keyword: &str, value: &str, help: &str) -> Error {
    Error::input(format!("{keyword} is `{value}`")).with_help(help)
}
