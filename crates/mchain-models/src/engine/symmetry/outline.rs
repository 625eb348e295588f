//! The term of a whole program, and of what is asked of it.
//!
//! Each type is taken apart field by field, so that a new field cannot be overlooked here.

use indexmap::IndexMap;

use super::forms::{Forms, Likeness};
use super::terms::{Head, Id, Terms};
use crate::engine::expression::{Expression, Item};
use crate::engine::program::{
    Branch, Clocks, Command, Family, Formulas, Program, RewardItem, Start, Target, Timing, Update, Variable,
};

/// Something beside its rewards that is asked of a program, and that lumping must not change.
pub(crate) struct Asked<'a> {
    /// How a message names it.
    pub label: String,
    pub subject: Subject<'a>,
    /// The formulas that it reads, if they are not the program's own.
    pub formulas: Option<&'a Formulas>,
}

impl<'a> Asked<'a> {
    /// The distribution of an `expression` that reads these `formulas`.
    pub(crate) fn marginal(formulas: &'a Formulas, expression: &'a Expression) -> Self {
        let label = "a marginal that is asked for".to_owned();
        Self { label, subject: Subject::Exact(expression), formulas: Some(formulas) }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    /// A condition, or a value by which states are counted together.
    Exact(&'a Expression),
    /// A rate, or an amount that is summed.
    Amount(&'a Expression),
    /// The firings of an action.
    Action(usize),
}

/// The terms of one command, without its partners.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    pub guard: Id,
    pub weights: Id,
    pub updates: Id,
    pub whole: Id,
}

pub(super) struct Outline {
    pub terms: Terms,
    /// One for each command, but for those that plainly never fire.
    pub rules: Vec<Option<Rule>>,
    /// All else that must stay as it is, each with its name in a message.
    pub facts: Vec<(String, Id)>,
    variables: usize,
}

impl Outline {
    pub(super) fn of(program: &Program, asked: &[Asked]) -> Self {
        let Program {
            variables,
            formulas: _,
            start,
            commands: _,
            clocks,
            groups: _,
            actions: _,
            rewards,
            reward_items,
            dialect: _,
            is_discrete: _,
            written: _,
            copies: _,
            interchangeable: _,
        } = program;
        let mut builder = Builder::with_commands(program);
        let mut facts = vec![("how the commands synchronise".to_owned(), builder.all_firings())];
        if let Start::Where(condition, origin) = start {
            facts.push((origin.label.clone(), builder.forms.of(condition, Likeness::Exact)));
        }
        let clocks = clocks.iter().map(|clocks| builder.clocks(clocks)).collect();
        facts.push(("their delays".to_owned(), builder.forms.node(Head::Bag, clocks)));
        let mut items = vec![Vec::new(); rewards.len()];
        reward_items.iter().for_each(|item| items[item.reward].push(builder.reward_item(item)));
        for (name, items) in rewards.iter().zip(items) {
            facts.push((format!("the measure `{name}`"), builder.forms.node(Head::Bag, items)));
        }
        facts.extend(asked.iter().map(|asked| (asked.label.clone(), builder.asked(asked))));
        facts.push(("their ranges or starts".to_owned(), builder.declarations()));

        let Builder { forms, rules, .. } = builder;
        let terms = forms.terms.with_root(facts.iter().map(|&(_, fact)| fact).collect());
        Self { terms, rules, facts, variables: variables.len() }
    }

    /// Terms whose root is only the one thing that is `asked`.
    pub(super) fn of_asked_alone(program: &Program, asked: &Asked) -> Terms {
        let mut builder = Builder::with_commands(program);
        let fact = builder.asked(asked);
        builder.forms.terms.with_root(vec![fact])
    }

    /// For each command, a hash that it shares with those that it becomes when parts of `groups` change places.
    pub(super) fn command_shapes(&self, groups: &[Family]) -> Vec<Option<u64>> {
        if groups.is_empty() {
            return Vec::new();
        }
        let mut kinds: Vec<usize> = (0..self.variables).collect();
        for group in groups {
            group.iter().flat_map(|part| part.iter().zip(&group[0])).for_each(|(&own, &first)| kinds[own] = first);
        }
        let shapes = self.terms.shapes(kinds.into_iter());
        self.rules.iter().map(|rule| rule.map(|rule| shapes[rule.whole])).collect()
    }
}

struct Builder<'a> {
    program: &'a Program,
    forms: Forms,
    rules: Vec<Option<Rule>>,
    /// The ways to fire under each action, and those of each group of partners that has been met.
    firings: Vec<Id>,
    partner_firings: Vec<Option<Id>>,
}

impl<'a> Builder<'a> {
    fn with_commands(program: &'a Program) -> Self {
        let mut forms = Forms::over(&program.variables);
        forms.read(&program.formulas);
        let partner_firings = vec![None; program.groups.len()];
        let mut builder = Self { program, forms, rules: Vec::new(), firings: Vec::new(), partner_firings };
        let mut leaders = vec![Vec::new(); program.actions.len()];
        for (index, command) in program.commands.iter().enumerate() {
            let rule = builder.rule(command);
            builder.rules.push(rule);
            if let Some(action) = command.action {
                leaders[action].push(index);
            }
        }
        builder.firings = leaders.iter().map(|commands| builder.firings_of(commands)).collect();
        builder
    }

    fn rule(&mut self, command: &Command) -> Option<Rule> {
        let Command { guard, branches, timing, origin: _, action: _, partners: _ } = command;
        let guard = self.forms.of(guard, Likeness::Exact);
        let has_no_rate =
            !self.program.is_discrete && branches.iter().all(|branch| branch.weight.constant() == Some(0.0));
        if has_no_rate || self.forms.terms.number(guard) == Some(0.0) {
            return None;
        }
        let (mut weights, mut all_updates, mut pairs) = (Vec::new(), Vec::new(), Vec::new());
        for Branch { weight, updates } in branches {
            let weight = self.forms.of(weight, Likeness::Close);
            let updates = updates.iter().map(|update| self.update(update)).collect();
            let updates = self.forms.node(Head::Bag, updates);
            weights.push(weight);
            all_updates.push(updates);
            pairs.push(self.forms.node(Head::Tuple, vec![weight, updates]));
        }
        let [weights, updates, branches] = [weights, all_updates, pairs].map(|bag| self.forms.node(Head::Bag, bag));
        let mut operands = vec![guard, branches];
        // A move of a clock is told from other timed commands by the variables that it sets.
        if let Timing::Immediate { priority } = *timing {
            operands.push(self.forms.number(priority as f64));
        }
        Some(Rule { guard, weights, updates, whole: self.forms.node(Head::Tuple, operands) })
    }

    /// How many clocks a delay has, and each phase with the chance of starting there. Its commands say the rest.
    fn clocks(&mut self, Clocks { count, phases, start, paused: _, origin: _, delay: _ }: &Clocks) -> Id {
        let mut operands = vec![self.forms.of(count, Likeness::Exact)];
        for (variable, &chance) in phases.clone().zip(start) {
            operands.extend([variable, self.forms.number(chance)]);
        }
        self.forms.node(Head::Tuple, operands)
    }

    fn update(&mut self, Update { target, value }: &Update) -> Id {
        let target = match target {
            &Target::Fixed(variable) => variable,
            Target::Found(index) => self.found_target(index),
        };
        let value = self.forms.of(value, Likeness::Exact);
        self.forms.node(Head::Tuple, vec![target, value])
    }

    /// The variable whose `index` is computed. The term holds all that it could be, in order.
    fn found_target(&mut self, index: &Expression) -> Id {
        // As in the command for i = j of a transition that sets both `q[i]` and `q[j]`.
        if let Some(variable) = index.constant() {
            return variable as Id;
        }
        let variable = |item: &Item| match item {
            Item::Value(place) => place.constant().map(|place| place as Id),
            Item::List(_) => None,
        };
        if let Expression::Element(element) = index
            && let Some(variables) = element.list.items.iter().map(variable).collect()
        {
            let list = self.forms.node(Head::Tuple, variables);
            return self.forms.element(list, &element.indices);
        }
        let all = self.forms.node(Head::Tuple, (0..self.program.variables.len()).collect());
        self.forms.element(all, std::slice::from_ref(index))
    }

    /// The ways in which one of `commands` fires with its partners.
    ///
    /// The commands of the module that is written first lead, and those of the others are their partners. So commands
    /// with the same partners are taken together, which makes them one more group like the others.
    fn firings_of(&mut self, commands: &[usize]) -> Id {
        let mut by_partners = IndexMap::<&[usize], Vec<Id>>::new();
        for &command in commands {
            if let Some(rule) = self.rules[command] {
                by_partners.entry(&self.program.commands[command].partners).or_default().push(rule.whole);
            }
        }
        let mut ways = Vec::new();
        for (partners, rules) in by_partners {
            let mut together = vec![self.gathered(Head::Choice, rules)];
            for &group in partners {
                let known = self.partner_firings[group];
                let firings = known.unwrap_or_else(|| self.firings_of(&self.program.groups[group]));
                self.partner_firings[group] = Some(firings);
                together.push(firings);
            }
            ways.push(self.gathered(Head::Joint, together));
        }
        self.gathered(Head::Choice, ways)
    }

    /// The names of actions are left out, so that `[mend1]` and `[mend2]` may change places with their modules.
    fn all_firings(&mut self) -> Id {
        self.gathered(Head::Choice, self.firings.clone())
    }

    fn gathered(&mut self, head: Head, members: Vec<Id>) -> Id {
        match self.forms.merged(head, members, usize::MAX) {
            members if members.len() == 1 => members[0],
            members => self.forms.node(head, members),
        }
    }

    fn reward_item(&mut self, RewardItem { amount, action, origin: _, reward: _ }: &RewardItem) -> Id {
        let mut operands = vec![self.forms.of(amount, Likeness::Close)];
        operands.extend(action.map(|action| self.firings[action]));
        self.forms.node(Head::Tuple, operands)
    }

    fn asked(&mut self, asked: &Asked) -> Id {
        let (expression, likeness) = match asked.subject {
            Subject::Exact(expression) => (expression, Likeness::Exact),
            Subject::Amount(expression) => (expression, Likeness::Close),
            Subject::Action(action) => return self.firings[action],
        };
        let Some(formulas) = asked.formulas else { return self.forms.of(expression, likeness) };
        self.forms.read(formulas);
        let term = self.forms.of(expression, likeness);
        self.forms.read(&self.program.formulas);
        term
    }

    /// Each variable with its range and its start.
    fn declarations(&mut self) -> Id {
        let mut declarations = Vec::new();
        for (index, Variable { min, max, name: _ }) in self.program.variables.iter().enumerate() {
            let numbers = [*min, *max, Some(self.program.start_of(index))];
            let mut operands = vec![index];
            operands
                .extend(numbers.map(|number| self.forms.number(number.map_or(f64::INFINITY, |whole| whole as f64))));
            declarations.push(self.forms.node(Head::Tuple, operands));
        }
        self.forms.node(Head::Bag, declarations)
    }
}
