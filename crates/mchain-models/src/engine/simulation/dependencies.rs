//! What a path has to evaluate again when a value changes.
//!
//! Values live in *slots*: the variables, the formulas, and after them the parts of long sums and the weights of
//! partners. Each slot has its *readers*, which are later slots, the commands that can be drawn, and the rewards.

use super::regrouping::Regrouping;
use crate::engine::expression::Expression;
use crate::engine::program::{Program, Timing};

pub(super) struct Dependencies {
    pub slots: usize,
    /// The slots that are not variables, each after those that it reads.
    pub computed: Vec<(usize, Source)>,
    /// What the weight of each command is made of.
    pub factors: Vec<Factors>,
    /// The commands that can be drawn.
    pub leaders: Vec<usize>,
    /// What each reward that is kept earns per unit time.
    pub earnings: Vec<Expression>,
    /// For each action, the kept rewards that its firings earn, and how much.
    pub bonuses: Vec<Vec<(usize, Expression)>>,
    /// The readers of each slot.
    pub readers: Vec<Readers>,
    /// The number of branches of all commands together.
    pub branches: usize,
    /// The most operations that one jump can need.
    pub size: usize,
}

/// What gives a slot its value.
pub(super) enum Source {
    Formula(Expression),
    /// The weight of a command that fires as a partner.
    Partner(usize),
}

/// A command's weight is the sum over its branches where its guard holds, times the weight of each group of partners.
pub(super) struct Factors {
    pub guard: Expression,
    pub branches: Vec<Expression>,
    /// The place of its first branch among those of all commands.
    pub first_branch: usize,
    /// The slots of the groups' weights.
    pub groups: Vec<usize>,
    /// The slot of its own weight, if it is a partner.
    pub slot: Option<usize>,
}

/// Places in `computed`, in `leaders` and in `earnings`.
#[derive(Clone, Default)]
pub(super) struct Readers {
    pub computed: Vec<u32>,
    pub leaders: Vec<u32>,
    pub earnings: Vec<u32>,
}

impl Dependencies {
    /// Those of `program`, of whose rewards only some are `kept`.
    pub(super) fn new(program: &Program, kept: &[usize]) -> Self {
        let (variables, formulas) = (program.variables.len(), &program.formulas.expressions);
        let mut builder = Builder {
            program,
            regrouping: Regrouping::new(variables, formulas),
            computed: Vec::new(),
            factors: Vec::new(),
            group_slots: vec![None; program.groups.len()],
        };
        for (slot, formula) in (variables..).zip(formulas) {
            let formula = builder.regrouping.exactly(formula);
            builder.compute(slot, Source::Formula(formula));
        }
        let branches = builder.add_factors();
        let is_leader = |&command: &usize| {
            let command = &program.commands[command];
            command.action.is_some() && matches!(command.timing, Timing::Timed | Timing::Progress { .. })
        };
        let leaders: Vec<_> = (0..program.commands.len()).filter(is_leader).collect();
        leaders.iter().for_each(|&leader| builder.add_groups(leader));

        let mut places = vec![None; program.rewards.len()];
        kept.iter().enumerate().for_each(|(place, &reward)| places[reward] = Some(place));
        let (mut terms, mut bonuses) = (vec![Vec::new(); kept.len()], vec![Vec::new(); program.actions.len()]);
        for item in &program.reward_items {
            match (places[item.reward], item.action) {
                (Some(place), Some(action)) => bonuses[action].push((place, builder.regrouping.nearly(&item.amount))),
                (Some(place), None) => terms[place].push(item.amount.clone()),
                (None, _) => {}
            }
        }
        let earnings =
            terms.into_iter().map(|terms| builder.regrouping.nearly(&Expression::sum(terms.into_iter()))).collect();
        builder.take_parts();

        let Builder { regrouping, computed, factors, .. } = builder;
        let slots = regrouping.slots();
        let readers = Vec::new();
        Self { slots, computed, factors, leaders, earnings, bonuses, readers, branches, size: 1 }.with_readers()
    }

    fn with_readers(self) -> Self {
        let (mut readers, mut size) = (vec![Readers::default(); self.slots], 1);
        let mut note = |list: fn(&mut Readers) -> &mut Vec<u32>, reader: usize, slot: usize| {
            let list = list(&mut readers[slot]);
            size += 1;
            if list.last() != Some(&(reader as u32)) {
                list.push(reader as u32);
            }
        };
        for (place, (_, source)) in self.computed.iter().enumerate() {
            let mut note = |slot| note(|readers| &mut readers.computed, place, slot);
            match source {
                Source::Formula(formula) => formula.for_each_input(&mut note),
                Source::Partner(command) => self.factors[*command].for_each_input(&mut note),
            }
        }
        for (place, &command) in self.leaders.iter().enumerate() {
            self.factors[command].for_each_input(&mut |slot| note(|readers| &mut readers.leaders, place, slot));
        }
        for (place, earning) in self.earnings.iter().enumerate() {
            earning.for_each_input(&mut |slot| note(|readers| &mut readers.earnings, place, slot));
        }
        Self { readers, size, ..self }
    }
}

impl Factors {
    fn for_each_input(&self, visit: &mut impl FnMut(usize)) {
        self.branches.iter().chain([&self.guard]).for_each(|expression| expression.for_each_input(visit));
        self.groups.iter().copied().for_each(visit);
    }
}

struct Builder<'a> {
    program: &'a Program,
    regrouping: Regrouping,
    computed: Vec<(usize, Source)>,
    factors: Vec<Factors>,
    group_slots: Vec<Option<usize>>,
}

impl Builder<'_> {
    /// Adds a slot, after the parts of sums that it reads.
    fn compute(&mut self, slot: usize, source: Source) {
        self.take_parts();
        self.computed.push((slot, source));
    }

    fn take_parts(&mut self) {
        self.computed.extend(self.regrouping.parts.drain(..).map(|(slot, part)| (slot, Source::Formula(part))));
    }

    /// Gives each command its factors but for the groups, and returns the number of branches.
    fn add_factors(&mut self) -> usize {
        let mut first_branch = 0;
        for command in &self.program.commands {
            let guard = self.regrouping.exactly(&command.guard);
            let branches = command.branches.iter().map(|branch| self.regrouping.exactly(&branch.weight)).collect();
            self.factors.push(Factors { guard, branches, first_branch, groups: Vec::new(), slot: None });
            first_branch += command.branches.len();
        }
        first_branch
    }

    fn add_groups(&mut self, command: usize) {
        let groups = self.program.commands[command].partners.iter().map(|&group| self.group_slot(group)).collect();
        self.factors[command].groups = groups;
    }

    fn group_slot(&mut self, group: usize) -> usize {
        if let Some(slot) = self.group_slots[group] {
            return slot;
        }
        let partners = self.program.groups[group].iter().map(|&partner| self.partner_slot(partner));
        let weight = Expression::sum(partners.map(Expression::Computed));
        let (weight, slot) = (self.regrouping.nearly(&weight), self.regrouping.new_slot());
        self.compute(slot, Source::Formula(weight));
        *self.group_slots[group].insert(slot)
    }

    fn partner_slot(&mut self, command: usize) -> usize {
        if let Some(slot) = self.factors[command].slot {
            return slot;
        }
        self.add_groups(command);
        let slot = self.regrouping.new_slot();
        self.compute(slot, Source::Partner(command));
        *self.factors[command].slot.insert(slot)
    }
}
