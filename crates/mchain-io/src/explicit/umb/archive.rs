//! The members of a UMB archive, taken in one pass and in any order.

use std::collections::HashMap;
use std::io::{self, Read};

use mchain_core::memory::Budget;
use mchain_core::{Cause, Error, Result, text};

use super::index::{INDEX, Index};
use crate::entries;
use crate::source::{excerpt, unreadable};

const LONGEST_INDEX: u64 = 16 << 20;
/// What a state takes even if no member lists it.
const BYTES_PER_STATE: f64 = 48.0;

/// The bytes of each member that the index calls for, whose sizes fit its counts.
pub(super) struct Archive {
    members: HashMap<String, Vec<u8>>,
    sizes: HashMap<String, f64>,
}

impl Archive {
    pub fn read(input: impl Read, budget: Budget) -> Result<(Index, Self)> {
        let (mut tar, mut index, mut held) = (tar::Archive::new(input), None, 0.0);
        let mut archive = Self { members: HashMap::new(), sizes: HashMap::new() };
        for entry in tar.entries().map_err(cut_short)? {
            let entry = entry.map_err(cut_short)?;
            let (name, size) =
                (String::from_utf8_lossy(&entry.path_bytes()).trim_start_matches("./").to_owned(), entry.size());
            let is_wanted = if index.is_some() { archive.sizes.contains_key(&name) } else { name.ends_with(".bin") };
            if name == INDEX && index.is_none() {
                if size > LONGEST_INDEX {
                    return Err(Cause::SizeLimit
                        .error(format!("{INDEX} is longer than the limit of {}", text::bytes(LONGEST_INDEX as f64))));
                }
                let found = Index::parse(&content(entry, &name, size)?)?;
                archive.sizes = found.sizes()?;
                archive.members.retain(|name, _| archive.sizes.contains_key(name));
                archive.members.iter().try_for_each(|(name, bytes)| archive.check_size(name, bytes.len() as u64))?;
                index = Some(found);
            } else if is_wanted && entry.header().entry_type().is_file() {
                archive.check_size(&name, size)?;
                held += size as f64;
                budget.require(2.0 * held, || format!("the archive up to {}", excerpt(&name)))?;
                let bytes = content(entry, &name, size)?;
                archive.members.insert(name, bytes);
            }
        }
        // Two empty blocks end an archive, of which one has been read. After them comes any checksum of compression.
        if io::copy(&mut tar.into_inner(), &mut io::sink()).map_err(|fault| unreadable(&fault))? == 0 {
            return Err(Error::input("the archive is cut short between two members").with_help("copy it again"));
        }
        let index = index.ok_or_else(|| {
            Error::input(format!("this is a tar archive of several files, with no {INDEX} as a UMB model has"))
                .with_help("unpack it, and give the file of the matrix")
        })?;
        let states = index.system.states;
        entries::check_listed(states as usize, (held / 8.0) as u64)?;
        budget.require(2.0 * held + BYTES_PER_STATE * states as f64, || {
            format!("a chain of {} states", text::count(states))
        })?;
        Ok((index, archive))
    }

    fn check_size(&self, name: &str, size: u64) -> Result<()> {
        let Some(expected) = self.sizes.get(name).filter(|&&expected| expected != size as f64) else { return Ok(()) };
        Err(Error::input(format!("{} has {size} bytes, but the counts in {INDEX} call for {expected}", excerpt(name)))
            .with_help("export the model again"))
    }

    pub fn take(&mut self, name: &str) -> Option<Vec<u8>> {
        self.members.remove(name)
    }

    /// A member that may be absent only if it would be empty.
    pub fn require(&mut self, name: &str) -> Result<Vec<u8>> {
        let empty = (self.sizes.get(name) == Some(&0.0)).then(Vec::new);
        self.take(name).or(empty).ok_or_else(|| {
            Error::input(format!("the archive lacks {name}")).with_help("if it was cut short, copy it again")
        })
    }
}

/// Memory follows what the member holds, not what its header claims.
fn content(mut entry: impl Read, name: &str, size: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    entry.read_to_end(&mut bytes).map_err(cut_short)?;
    if (bytes.len() as u64) < size {
        return Err(Error::input(format!("the archive is cut short in {}", excerpt(name))).with_help("copy it again"));
    }
    Ok(bytes)
}

fn cut_short(fault: io::Error) -> Error {
    Error::input(format!("the archive is damaged or cut short: {}", excerpt(&fault.to_string())))
        .with_help("copy it again")
}
