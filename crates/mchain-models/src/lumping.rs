//! Whether a program's chain is lumped by its symmetry, and what helps where it is too large even so.

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Lumping, Message, Model, Result, Setting, Symmetry, message, text};

use crate::engine::symmetry::{self, Asked, Symmetries};
use crate::engine::{Interchangeable, Program, Space};
use crate::passages::Timed;
use crate::unbounded::{OpenProgram, PrunedProgram};

/// The chain of `program`, or its first cut, and its states, lumped as the `choice` and all that is `asked` allow.
pub(crate) fn explore(
    program: Arc<Program>,
    asked: &[Asked],
    choice: Symmetry,
    budget: Budget,
) -> Result<(Chain, Arc<Space>)> {
    let (interchangeable, mut lumping) = look_for(&program, asked, choice);
    let built = chosen_space(program, interchangeable, choice, budget, &mut lumping)
        .and_then(|space| Ok((space.chain(budget)?, space)));
    let (chain, space) = built.map_err(|error| offer_ways(error, &lumping))?;
    if !lumping.is_applied {
        lumping.full_states = space.states() as f64;
    }
    Ok((chain.with_lumping(lumping), space))
}

/// The first pruned set of `program`, which holds orbits where [`explore`] would, and the program as it is fired.
pub(crate) fn prune(
    program: &Program,
    asked: &[Asked],
    passages: Option<Timed>,
    choice: Symmetry,
    budget: Budget,
) -> Result<(Chain, Arc<Program>)> {
    let mut program = PrunedProgram::bounded(program);
    let (interchangeable, mut lumping) = look_for(&program, asked, choice);
    if !interchangeable.groups.is_empty() && is_worthwhile(choice, program.valuations()) {
        (program.interchangeable, lumping.is_applied) = (interchangeable, true);
    }
    let program = Arc::new(program);
    Ok((PrunedProgram::first_cut(program.clone(), lumping, passages, budget)?, program))
}

/// The interchangeable parts, and the note of them that a report gets.
fn look_for(program: &Program, asked: &[Asked], choice: Symmetry) -> (Interchangeable, Lumping) {
    let Symmetries { interchangeable, differences } = match choice {
        Symmetry::Never => Symmetries::default(),
        _ => symmetry::find(program, asked),
    };
    let names = |part: &Vec<usize>| part.iter().map(|&variable| program.variables[variable].name.clone()).collect();
    let groups = interchangeable.groups.iter().map(|group| group.iter().map(names).collect()).collect();
    (interchangeable, Lumping { groups, full_states: 0.0, is_applied: false, differences })
}

fn is_worthwhile(choice: Symmetry, states: f64) -> bool {
    choice == Symmetry::Always || states > Symmetry::MOST_LISTED
}

/// The orbits or else the states. It notes in `lumping` which they are, and how many states the orbits hold.
fn chosen_space(
    program: Arc<Program>,
    interchangeable: Interchangeable,
    choice: Symmetry,
    budget: Budget,
    lumping: &mut Lumping,
) -> Result<Arc<Space>> {
    let tops: Vec<_> = OpenProgram::axes_of(&program).iter().map(|axis| axis.first_top).collect();
    if !interchangeable.groups.is_empty() && is_worthwhile(choice, program.valuations()) {
        lumping.is_applied = true;
        let orbits = Space::explore(Arc::new(Program { interchangeable, ..Program::clone(&program) }), &tops, budget)?;
        lumping.full_states = orbits.full_states();
        log::debug!("{}: {} orbits", lumping.describe_groups(), text::count(orbits.states()));
        if is_worthwhile(choice, lumping.full_states) {
            return Ok(orbits);
        }
        lumping.is_applied = false;
    }
    Space::explore(program, &tops, budget)
}

/// Gives the refusal of a program with too many states the ways past that, before any call for more memory.
fn offer_ways(error: Error, lumping: &Lumping) -> Error {
    if !matches!(error, Error::TooLarge(_)) {
        return error;
    }
    let mut help = Message::default();
    if !lumping.groups.is_empty() && !lumping.is_applied {
        help = message![Setting::Symmetry.to("always"), " lumps ", lumping.describe_groups(), "; "];
    }
    for difference in &lumping.differences {
        help = message![help, "copies that are exactly alike are lumped, but ", difference, "; "];
    }
    let ways = " keeps only the states that matter, and `simulate` estimates the measures with no list of states";
    error.with_help_first(message![help, Setting::Prune, ways])
}
