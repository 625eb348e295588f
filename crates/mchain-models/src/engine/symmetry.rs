//! Finds the parts of a program that are interchangeable, before any state is explored.
//!
//! The program and all that is asked of it become one term, in which the order of whatever commutes is forgotten.
//! Parts are interchangeable if swapping their variables gives that very term again. Hashes only choose the swaps to
//! try, so a symmetry may be missed, but a false one is never found.
//!
//! | File | Job |
//! |---|---|
//! | `terms` | Terms that are stored once each, and their images when variables change places |
//! | `forms`, `values` | The term of an expression, and when rounding cannot depend on the order of a sum |
//! | `outline` | The term of a whole program |
//! | `difference` | Says what tells two parts apart |

mod difference;
mod forms;
mod outline;
mod terms;
mod values;

use indexmap::IndexMap;

use super::orbits;
use super::program::{Dialect, Family, Interchangeable, Part, Program};
use outline::Outline;
pub(crate) use outline::{Asked, Subject};
use terms::{Permutation, Terms};

/// The terms that may be visited by swaps that fail. A ring looks the same from each of its places, so without a limit
/// every pair of them would be tried.
const MOST_FRUITLESS_TERMS: usize = 1 << 20;

/// What was found in a program.
#[derive(Default)]
pub(crate) struct Symmetries {
    pub interchangeable: Interchangeable,
    /// For each family whose parts are not all in one group, a sentence that says why.
    pub differences: Vec<String>,
}

/// The groups of interchangeable parts in `program`, of which these things are `asked` beside its rewards.
pub(crate) fn find(program: &Program, asked: &[Asked]) -> Symmetries {
    let families = candidates(program);
    if families.is_empty() {
        return Symmetries::default();
    }
    let outline = Outline::of(program, asked);
    let mut grouping = Grouping {
        terms: &outline.terms,
        roles: outline.terms.roles(),
        groups: Vec::new(),
        group_of: vec![None; program.variables.len()],
        fruitless_terms: 0,
    };
    families.iter().for_each(|family| grouping.divide(family));
    let differences = difference::in_families(program, &outline, &families, &grouping.group_of);
    let command_shapes = outline.command_shapes(&grouping.groups);
    Symmetries { interchangeable: Interchangeable { groups: grouping.groups, command_shapes }, differences }
}

/// Whether something that is asked only after `program` was lumped has one value in all the states of each orbit.
pub(crate) fn is_symmetric(program: &Program, asked: &Asked) -> bool {
    let groups = &program.interchangeable.groups;
    if groups.is_empty() {
        return true;
    }
    let terms = Outline::of_asked_alone(program, asked);
    groups.iter().all(|group| allows_every_order(&terms, &Vec::from_iter(group)))
}

/// The families to look in, in order. Those of one size are also taken together, index by index.
fn candidates(program: &Program) -> Vec<Family> {
    let alone: Vec<_> = program.copies.iter().filter(|family| family.len() > 1).cloned().collect();
    let mut by_size = IndexMap::<usize, Vec<&Family>>::new();
    alone.iter().for_each(|family| by_size.entry(family.len()).or_default().push(family));
    let mut together = Vec::new();
    for (&size, families) in by_size.iter().filter(|(_, families)| families.len() > 1) {
        let part = |index: usize| families.iter().flat_map(|family| &family[index]).copied().collect();
        together.push((0..size).map(part).collect());
    }
    // An array is usually one variable of each part, and a module a whole part.
    match program.dialect {
        Dialect::Rules => [together, alone].concat(),
        Dialect::Prism => [alone, together].concat(),
    }
    .into_iter()
    .map(|family: Family| Vec::from_iter(family.into_iter().filter(|part| orbits::can_sort(program, part))))
    .filter(|family| family.len() > 1)
    .collect()
}

/// One swap and one rotation generate all the orders of some `parts`.
fn allows_every_order(terms: &Terms, parts: &[&Part]) -> bool {
    let keeps = |parts| terms.check(Permutation::rotating(terms, parts)).is_ok();
    keeps(&parts[..2]) && (parts.len() == 2 || keeps(parts))
}

struct Grouping<'a> {
    terms: &'a Terms,
    /// For each variable, a hash that it shares with any that it can change places with.
    roles: Vec<u64>,
    groups: Vec<Family>,
    /// The group that each variable is in, if any.
    group_of: Vec<Option<usize>>,
    fruitless_terms: usize,
}

impl Grouping<'_> {
    /// Adds the groups among those parts of `family` that are in none yet.
    fn divide(&mut self, family: &Family) {
        let mut alike = IndexMap::<Vec<u64>, Vec<&Part>>::new();
        for part in family.iter().filter(|part| part.iter().all(|&variable| self.group_of[variable].is_none())) {
            alike.entry(part.iter().map(|&variable| self.roles[variable]).collect()).or_default().push(part);
        }
        for parts in alike.into_values().filter(|parts| parts.len() > 1) {
            let groups = if allows_every_order(self.terms, &parts) { vec![parts] } else { self.by_swaps(parts) };
            for group in groups.into_iter().filter(|group| group.len() > 1) {
                group.iter().copied().flatten().for_each(|&variable| self.group_of[variable] = Some(self.groups.len()));
                self.groups.push(group.into_iter().cloned().collect());
            }
        }
    }

    /// Puts each part with the first group that has one with which it can be swapped.
    fn by_swaps<'p>(&mut self, parts: Vec<&'p Part>) -> Vec<Vec<&'p Part>> {
        let mut groups: Vec<Vec<&Part>> = Vec::new();
        for part in parts {
            if self.fruitless_terms > MOST_FRUITLESS_TERMS {
                break;
            }
            // Neighbours are the likeliest to be alike, as the servers of one rack are.
            match groups.iter().rposition(|group| self.can_swap(group[0], part)) {
                Some(found) => groups[found].push(part),
                None => groups.push(vec![part]),
            }
        }
        groups
    }

    fn can_swap(&mut self, one: &Part, other: &Part) -> bool {
        let checked = self.terms.check(Permutation::rotating(self.terms, &[one, other]));
        checked.map_err(|visited| self.fruitless_terms += visited).is_ok()
    }
}
