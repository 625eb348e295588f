//! Says what tells two copies apart, so that a user who meant them to be alike can make them so.

use std::collections::HashMap;

use mchain_core::text;

use super::outline::{Outline, Rule};
use super::terms::{Id, Permutation};
use crate::engine::program::{Family, Part, Program};

/// A sentence for each of `families` whose parts are not all in one group. No variable is in two sentences' families.
pub(super) fn in_families(
    program: &Program,
    outline: &Outline,
    families: &[Family],
    group_of: &[Option<usize>],
) -> Vec<String> {
    let (mut is_seen, mut sentences) = (vec![false; group_of.len()], Vec::new());
    for family in families {
        if family.iter().flatten().any(|&variable| is_seen[variable]) {
            continue;
        }
        family.iter().flatten().for_each(|&variable| is_seen[variable] = true);
        let usual = family.iter().find(|part| group_of[part[0]].is_some()).unwrap_or(&family[0]);
        let is_odd =
            |&part: &&Part| part != usual && (group_of[part[0]].is_none() || group_of[part[0]] != group_of[usual[0]]);
        if let Some(odd) = family.iter().find(is_odd)
            && let Some(difference) = between(program, outline, usual, odd)
        {
            let [usual, odd] = [usual, odd].map(|part| &program.variables[part[0]].name);
            sentences.push(format!("`{usual}` and `{odd}` are told apart by {difference}"));
        }
    }
    sentences
}

fn between(program: &Program, outline: &Outline, one: &Part, other: &Part) -> Option<String> {
    if one.len() != other.len() {
        return Some("the number of their phases".to_owned());
    }
    let images = outline.terms.images(Permutation::rotating(&outline.terms, &[one, other]));
    let in_facts = || outline.facts.iter().find(|&&(_, fact)| images[fact] != fact).map(|(label, _)| label.clone());
    in_commands(program, outline, &images).or_else(in_facts)
}

/// The command that has no counterpart when variables become their `images`, or else one whose counterpart differs.
fn in_commands(program: &Program, outline: &Outline, images: &[Id]) -> Option<String> {
    let rules = || {
        let labels = program.commands.iter().map(|command| &command.origin.label);
        labels.zip(&outline.rules).filter_map(|(label, rule)| Some((label, (*rule)?)))
    };
    let mut by_updates = HashMap::<Id, Vec<(&String, Rule)>>::new();
    rules().for_each(|(label, rule)| by_updates.entry(rule.updates).or_default().push((label, rule)));
    if let Some((label, _)) = rules().find(|(_, rule)| !by_updates.contains_key(&images[rule.updates])) {
        return Some(format!("{label}, which has no counterpart when they change places"));
    }

    let is_matched =
        |rule: &Rule| by_updates[&images[rule.updates]].iter().any(|(_, it)| it.whole == images[rule.whole]);
    let (label, rule) = rules().find(|(_, rule)| !is_matched(rule))?;
    let counterparts = &by_updates[&images[rule.updates]];
    let Some((other_label, other)) = counterparts.iter().find(|(_, other)| other.guard == images[rule.guard]) else {
        return Some(format!("the {} of {label}", program.guard_word()));
    };
    let weight = if program.is_discrete { "probability" } else { "rate" };
    let number = |rule: &Rule| match outline.terms.get(rule.weights).operands[..] {
        [weight] => outline.terms.number(weight),
        _ => None,
    };
    Some(match number(&rule).zip(number(other)) {
        Some((own, others)) => {
            // Rates that were meant to be equal may differ only in their last digits.
            let are_close = text::number(own) == text::number(others);
            let [own, others] =
                [own, others].map(|rate| if are_close { format!("{rate:?}") } else { text::number(rate) });
            format!("a {weight}, which is {own} in {label} and {others} in {other_label}")
        }
        None if label == *other_label => format!("the {weight} of {label}"),
        None => format!("the {weight} of {label}, and that of {other_label}"),
    })
}
