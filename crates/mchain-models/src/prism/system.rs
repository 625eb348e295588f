//! Parallel composition: which commands fire together, and under what action.
//!
//! Where two parts move together, the commands of the second become a group of partners for each command of the
//! first. So no combination of commands is ever written out.

use std::collections::HashMap;

use indexmap::{IndexMap, IndexSet};
use mchain_core::{Error, Result};

use super::lexer::MAX_DEPTH;
use super::modules::{Instance, Process};
use super::names::{CopyCount, check_distinct};
use super::syntax::{Joint, Model, Name, System};
use crate::engine::Program;
use crate::wording::suggestion;

/// The actions that the model has anywhere, even if its `system` hides or renames them.
pub(super) struct Actions(IndexSet<String>);

impl Actions {
    pub(super) fn check(&self, Name { text, line }: &Name) -> Result<()> {
        if self.0.contains(text) {
            return Ok(());
        }
        Err(line.refuse(
            format!("there is no action `{text}`"),
            suggestion(text, "actions", self.0.iter().map(String::as_str)),
        ))
    }
}

struct Composer<'a> {
    program: &'a mut Program,
    /// Each is taken when it is used.
    modules: IndexMap<&'a str, Option<Process>>,
    blocks: IndexMap<&'a str, Option<&'a System>>,
    actions: Actions,
    /// The actions that the system names, which must exist once its renamings are known.
    mentioned: Vec<&'a Name>,
    partnerships: CopyCount,
}

/// Gives each command of the modules' `processes` its partners, and each that leads a choice its action.
pub(super) fn compose(
    model: &Model,
    instances: &[Instance<'_>],
    processes: Vec<Process>,
    program: &mut Program,
) -> Result<Actions> {
    check_distinct("a system", model.systems.iter().filter_map(|(name, _)| name.as_ref()))?;
    let named = model.systems.iter().filter_map(|(name, system)| Some((name.as_ref()?.text.as_str(), Some(system))));
    let everything = System::Parallel(
        instances.iter().map(|instance| System::Module(instance.name.clone())).collect(),
        Joint::Shared,
    );
    let mut composer = Composer {
        program,
        actions: Actions(processes.iter().flat_map(Process::keys).flatten().cloned().collect()),
        modules: instances
            .iter()
            .map(|instance| instance.name.text.as_str())
            .zip(processes.into_iter().map(Some))
            .collect(),
        blocks: named.collect(),
        mentioned: Vec::new(),
        partnerships: CopyCount::default(),
    };
    let chosen = model.systems.iter().find(|(name, _)| name.is_none()).or(model.systems.first());
    let whole = composer.process(chosen.map_or(&everything, |(_, system)| system), 0)?;
    composer.mentioned.iter().try_for_each(|action| composer.actions.check(action))?;
    if let Some(unused) = composer.modules.values().position(Option::is_some) {
        let Name { text, line } = instances[unused].name;
        return Err(
            line.refuse(format!("`system` leaves out the module `{text}`"), "name each module there exactly once")
        );
    }
    for (action, commands) in whole {
        let action = composer.program.actions.insert_full(action).0;
        commands.into_iter().for_each(|command| composer.program.commands[command].action = Some(action));
    }
    Ok(composer.actions)
}

/// Takes the `thing` of this name out of `unused`.
fn take_once<T>(unused: &mut IndexMap<&str, Option<T>>, thing: &str, Name { text, line }: &Name) -> Result<T> {
    match unused.get_mut(text.as_str()).map(Option::take) {
        Some(Some(found)) => Ok(found),
        Some(None) => Err(line.refuse(
            format!("the {thing} `{text}` is repeated in `system`, or holds itself"),
            "name each module exactly once",
        )),
        None => Err(line.refuse(
            format!("there is no {thing} `{text}`"),
            suggestion(text, &format!("{thing}s"), unused.keys().copied()),
        )),
    }
}

impl<'a> Composer<'a> {
    fn process(&mut self, system: &'a System, depth: usize) -> Result<Process> {
        if depth > MAX_DEPTH {
            return Err(Error::input(format!("`system` is nested more than {MAX_DEPTH} deep")).with_help("flatten it"));
        }
        match system {
            System::Module(name) => take_once(&mut self.modules, "module", name),
            System::Block(name) => {
                take_once(&mut self.blocks, "system", name).and_then(|block| self.process(block, depth + 1))
            }
            System::Renamed(inner, renamings) => {
                let inner = self.process(inner, depth + 1)?;
                renamings.iter().try_fold(inner, |process, renaming| self.rename(process, renaming))
            }
            System::Parallel(parts, joint) => {
                let mut whole = None;
                for part in parts {
                    let part = self.process(part, depth + 1)?;
                    match &mut whole {
                        Some(whole) => self.join(whole, part, joint)?,
                        None => whole = Some(part),
                    }
                }
                Ok(whole.unwrap_or_default())
            }
        }
    }

    #[inline(never)]
    fn join(&mut self, left: &mut Process, mut right: Process, joint: &'a Joint) -> Result<()> {
        let together: IndexSet<_> = match joint {
            Joint::Shared => {
                right.keys().filter(|action| action.is_some() && left.contains_key(*action)).cloned().collect()
            }
            Joint::Listed(actions) => {
                self.mentioned.extend(actions);
                actions.iter().map(|action| Some(action.text.clone())).collect()
            }
        };
        for action in together {
            // An action that one side lacks is blocked, but the whole still has it, and so blocks it further out too.
            let partners = right.swap_remove(&action);
            if partners.is_some() || left.contains_key(&action) {
                let leaders = left.entry(action).or_default();
                self.partnerships.add(leaders.len())?;
                leaders
                    .iter()
                    .for_each(|&leader| self.program.commands[leader].partners.push(self.program.groups.len()));
                self.program.groups.push(partners.unwrap_or_default());
            }
        }
        right.into_iter().for_each(|(action, commands)| left.entry(action).or_default().extend(commands));
        Ok(())
    }

    #[inline(never)]
    fn rename(&mut self, process: Process, renaming: &'a [(Name, Option<Name>)]) -> Result<Process> {
        let mut new_names = HashMap::new();
        for (old, new) in renaming {
            let new = new.as_ref().map(|new| new.text.clone());
            if new_names.insert(Some(old.text.clone()), new.clone()).is_some_and(|earlier| earlier.is_some()) {
                return Err(old.line.refuse(format!("the action `{}` is renamed twice", old.text), "keep one"));
            }
            self.mentioned.push(old);
            self.actions.0.extend(new);
        }
        let mut renamed = Process::new();
        for (action, commands) in process {
            self.partnerships.add(commands.len())?;
            renamed.entry(new_names.get(&action).cloned().unwrap_or(action)).or_default().extend(commands);
        }
        Ok(renamed)
    }
}
