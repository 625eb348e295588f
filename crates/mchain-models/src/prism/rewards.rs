//! The measures: labels, reward structures, and the expressions that were set from outside.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexMap;
use mchain_core::{Error, Result, Setting, Warning, WarningKind, message};

use super::names::{Names, check_distinct};
use super::syntax::{Definition, Model, Node, Type, WrittenReward};
use super::system::Actions;
use super::typing::Typed;
use crate::engine::{Binary, Expression, Origin, Program, RewardItem, Start};

/// A label or a reward structure, under the name of its measure.
#[derive(Clone)]
pub(super) struct Structure {
    pub name: String,
    /// They are in no reward yet.
    pub items: Vec<RewardItem>,
}

/// What a model's file measures.
#[derive(Default)]
pub(super) struct FileMeasures {
    pub labels: Vec<Structure>,
    pub rewards: Vec<Structure>,
    pub warnings: Vec<Warning>,
}

impl Structure {
    fn of_state(name: String, origin: Origin, amount: Expression) -> Self {
        Self { name, items: vec![RewardItem { origin, reward: 0, action: None, amount }] }
    }

    /// Makes its mean a `measure` of `program`.
    pub(super) fn add_to(&self, program: &mut Program, measure: &str) {
        let reward = program.rewards.insert_full(measure.to_owned()).0;
        program.reward_items.extend(self.items.iter().map(|item| RewardItem { reward, ..item.clone() }));
    }
}

/// Compiles the labels and the reward structures. From here on, expressions can use the labels.
///
/// Looking for deadlocks costs a firing of every command, so it is done only if something `reads_deadlock`.
pub(super) fn compile(
    model: &Model,
    actions: &Actions,
    program: &Program,
    reads_deadlock: bool,
    names: &mut Names<'_>,
) -> Result<FileMeasures> {
    let (label_names, reward_names) = measure_names(model)?;
    let (mut labels, mut own) = (IndexMap::new(), FileMeasures::default());
    for (Definition { name, value }, measure) in model.labels.iter().zip(label_names) {
        let label = format!("the label \"{}\"", name.text);
        if ["init", "deadlock"].contains(&name.text.as_str()) {
            return Err(name.line.refuse(format!("{label} is built in, and may not be defined"), "rename it"));
        }
        let holds = names.compile_as(Type::Bool, value, None, &label)?;
        own.labels.push(Structure::of_state(measure, Origin { label, line: name.line.0 }, holds.code.clone()));
        labels.insert(name.text.clone(), holds);
    }
    for (rewards, measure) in model.rewards.iter().zip(reward_names) {
        let (label, mut items) = (format!("the reward \"{measure}\""), Vec::new());
        for WrittenReward { action, guard, value } in &rewards.items {
            let holds = names.compile_as(Type::Bool, guard, None, &format!("a guard of {label}"))?;
            let amount = names.compile_as(Type::Double, value, None, &label)?;
            if let Some(Some(name)) = action {
                actions.check(name)?;
                if !program.actions.contains(&Some(name.text.clone())) {
                    own.warnings.push(WarningKind::SuspectModel.warning(format!(
                        "{label} earns nothing from [{}], since `system` hides or renames that action",
                        name.text
                    )));
                }
            }
            let action = action.as_ref().map(|name| name.as_ref().map(|name| name.text.clone()));
            // An action that no command fires under earns nothing.
            if let Some(action) = action.map_or(Some(None), |action| program.actions.get_index_of(&action).map(Some)) {
                let origin = Origin { label: label.clone(), line: guard.line.0 };
                let amount = holds.code.choose(amount.code, Expression::Constant(0.0));
                items.push(RewardItem { origin, reward: 0, action, amount });
            }
        }
        own.rewards.push(Structure { name: measure, items });
    }
    names.check_unused_formulas()?;

    labels.insert("init".to_owned(), Typed::bool(is_initial(&program.start)));
    labels.insert(
        "deadlock".to_owned(),
        Typed::bool(if reads_deadlock { names.formulas.deadlock() } else { Expression::TRUE }),
    );
    names.labels = labels;
    Ok(own)
}

/// Adds the measures that were set from outside.
pub(super) fn add_measures(
    added: &IndexMap<String, Arc<Node>>,
    program: &mut Program,
    names: &mut Names<'_>,
) -> Result<()> {
    for (measure, node) in added {
        let path = format!("measures.{measure}");
        if program.rewards.contains(measure) {
            return Err(Error::input(format!("{path} has the name of a label or a reward")).with_help("choose another"));
        }
        let mut other = None;
        node.visit_names(&mut |name| {
            if !names.knows(name) && (program.rewards.contains(name) || added.contains_key(name)) {
                other.get_or_insert(name);
            }
        });
        if let Some(other) = other {
            return Err(Error::input(format!("{path}: `{other}` is a measure, which has no value in a single state"))
                .with_help(message![
                    "an expression of measures goes in `derived`, as in ",
                    Setting::Field.to(format!("derived.{measure}=…"))
                ]));
        }
        let amount = names.compile(node, None).map_err(|error| error.in_context(&path))?.code;
        add_mean(program, measure.clone(), Origin::named(path), amount);
    }
    Ok(())
}

pub(super) fn add_mean(program: &mut Program, measure: String, origin: Origin, amount: Expression) {
    Structure::of_state(String::new(), origin, amount).add_to(program, &measure);
}

/// The measure of each label, and of each reward structure. No two are alike.
fn measure_names(model: &Model) -> Result<(Vec<String>, Vec<String>)> {
    let named = || model.rewards.iter().filter_map(|rewards| rewards.name.as_ref());
    let labels = || model.labels.iter().map(|label| &label.name);
    check_distinct("a reward structure", named())?;
    check_distinct("a label", labels())?;
    let mut taken: HashSet<String> = named().map(|name| name.text.clone()).collect();
    let numbered = (0..).map(|number| if number == 0 { "reward".to_owned() } else { format!("reward{number}") });
    let mut unnamed = numbered.filter(|name| !taken.contains(name));
    let rewards = model
        .rewards
        .iter()
        .filter_map(|rewards| rewards.name.as_ref().map(|name| name.text.clone()).or_else(|| unnamed.next()));
    let rewards: Vec<_> = rewards.collect();
    taken.extend(rewards.iter().cloned());
    let clashes: Vec<_> = labels().map(|label| !taken.insert(label.text.clone())).collect();
    let labels = labels().zip(clashes).map(|(label, clashes)| {
        let mut name = label.text.clone();
        while clashes && !taken.insert(name.clone()) {
            name += "_label";
        }
        name
    });
    Ok((labels.collect(), rewards))
}

fn is_initial(start: &Start) -> Expression {
    match start {
        Start::Where(condition, _) => condition.clone(),
        Start::State(values) => values.iter().enumerate().fold(Expression::TRUE, |all, (variable, &value)| {
            all.then(
                Binary::And,
                Expression::Variable(variable).then(Binary::Equal, Expression::Constant(value as f64)),
            )
        }),
    }
}
