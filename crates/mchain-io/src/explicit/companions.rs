//! The files of the same stem that go with a `.tra`.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use mchain_core::memory::Budget;
use mchain_core::{Error, Result};

use super::headings::{Preamble, Section};
use super::model::ExplicitModel;
use crate::source::{Source, names_beside, stem_and_extension};

pub(crate) fn is_companion_extension(extension: &str) -> bool {
    section_of(extension).is_some()
}

fn section_of(extension: &str) -> Option<Section> {
    match extension {
        "sta" => Some(Section::States),
        "lab" => Some(Section::Labels),
        "srew" | "rews" => Some(Section::StateRewards),
        "trew" | "rewt" => Some(Section::TransitionRewards),
        _ => None,
    }
}

pub(super) fn read_all(transitions: &Path, model: &mut ExplicitModel, budget: Budget) -> Result<()> {
    let names = names_beside(transitions).map_err(|fault| {
        Error::input(format!("the folder cannot be searched for labels and rewards: {fault}"))
            .with_help("to read the transitions alone, give them on standard input")
    })?;
    let own_name = transitions.file_name().unwrap_or_default().to_string_lossy();
    for ((_, number, section), name) in select(stem_and_extension(&own_name).0, &names) {
        let path = transitions.with_file_name(name);
        let mut read = || {
            let mut lines = Source::open(&path)?.into_lines();
            let reward_name = Preamble::read(&mut lines)?.reward_name.unwrap_or_else(|| format!("reward{number}"));
            section.read(&mut lines, &reward_name, model, budget)?;
            match lines.next()? {
                Some(line) => {
                    Err(line.is_not("the end of the file").with_help("put each section in a file of its own"))
                }
                None => Ok(()),
            }
        };
        read().map_err(|error| error.in_file(path.display()))?;
    }
    Ok(())
}

/// The companions of `stem` among `names`, in the order of their numbers.
fn select<'a>(stem: &str, names: &'a [String]) -> BTreeMap<(usize, &'a str, Section), &'a str> {
    let split = || names.iter().map(|name| (name.as_str(), stem_and_extension(name)));
    let models: HashSet<_> =
        split().filter(|(_, (_, extension))| extension == "tra").map(|(_, (stem, _))| stem).collect();
    let mut selected = BTreeMap::new();
    for (name, (other_stem, extension)) in split() {
        let (Some(section), Some(number)) = (section_of(&extension), other_stem.strip_prefix(stem)) else { continue };
        let is_numbered_reward = section >= Section::StateRewards
            && number.bytes().all(|byte| byte.is_ascii_digit())
            // `queue2.srew` is not the second reward of `queue.tra` if there is a `queue2.tra`.
            && !(1..=number.len()).any(|digits| models.contains(&other_stem[..stem.len() + digits]));
        if number.is_empty() || is_numbered_reward {
            // The names are sorted, so a plain file wins over its gzipped copy.
            selected.entry((number.len(), number, section)).or_insert(name);
        }
    }
    selected
}
