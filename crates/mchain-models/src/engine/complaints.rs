//! What can go wrong in a state, and how a message says it.

use mchain_core::{Cause, Error, text};

use super::expression::Expression;
use super::program::{Clocks, Dialect, Origin, Program, Target, Variable};

/// The most transitions that the error for a loop names.
const LISTED_IN_LOOP: usize = 10;

/// A fault of a command or a reward item, by index. It is worded only once it stops the search.
pub(super) enum Complaint {
    Guard(usize),
    Weight {
        command: usize,
        branch: usize,
    },
    /// The weights of partners multiply to more or less than a double holds.
    Product(usize),
    Sum(usize, f64),
    Update {
        command: u32,
        branch: u32,
        update: u32,
    },
    Outcomes {
        command: usize,
        most: usize,
    },
    RewardItem(usize, f64),
    /// The probabilities of a step, of which this command has the first, have a sum above 1.
    Excess(usize, f64),
    /// The number of clocks of a delay is no count.
    Clocks(usize),
    /// These immediate commands fire for ever.
    Trap(Vec<usize>),
    /// The immediate commands, with this one among them, lead through too many states.
    Cascade {
        command: usize,
        most: usize,
    },
}

/// A state by its variables, before it has an index.
pub(crate) fn describe_state<'a>(variables: impl Iterator<Item = (&'a String, i64)>) -> String {
    let pairs: Vec<_> = variables.map(|(name, value)| format!("{name}={value}")).collect();
    format!("state ({})", pairs.join(", "))
}

/// The error for a `subject` whose `value` in `state` is not finite, perhaps from a `fault` and its help.
pub(crate) fn not_finite(subject: &str, value: f64, state: &str, fault: Option<(String, String)>) -> Error {
    match fault {
        Some((what, help)) => Error::input(format!("{subject}: {what}, in {state}")).with_help(help),
        None => Error::input(format!("{subject} is {value} in {state}"))
            .with_help("it must be a finite number; rule out the states where it divides by 0 or takes the log of 0"),
    }
}

impl Program {
    pub(super) fn describe(&self, values: &[f64]) -> String {
        describe_state(self.variables.iter().zip(values).map(|(variable, &value)| (&variable.name, value as i64)))
    }

    /// The error for an `expression` of `origin` that is not finite.
    pub(super) fn not_finite(&self, origin: &Origin, subject: &str, expression: &Expression, values: &[f64]) -> Error {
        let fault = expression.fault(values, &self.formulas.expressions);
        not_finite(subject, expression.evaluate(values), &self.describe(values), fault).at_line(origin.line)
    }

    pub(super) fn guard_word(&self) -> &'static str {
        if self.dialect == Dialect::Rules { "`when`" } else { "guard" }
    }
}

impl Complaint {
    pub(super) fn into_error(self, program: &Program, values: &[f64]) -> Error {
        let (state, guard) = (program.describe(values), program.guard_word());
        let origin = match self {
            Self::Guard(command) | Self::Product(command) | Self::Sum(command, _) => &program.commands[command].origin,
            Self::Weight { command, .. } | Self::Outcomes { command, .. } => &program.commands[command].origin,
            Self::Update { command, .. } => &program.commands[command as usize].origin,
            Self::Excess(command, _) | Self::Cascade { command, .. } => &program.commands[command].origin,
            Self::Trap(ref commands) => &program.commands[commands[0]].origin,
            Self::Clocks(index) => &program.clocks[index].origin,
            Self::RewardItem(item, _) => &program.reward_items[item].origin,
        };
        let label = &origin.label;
        let weight = if program.is_discrete { "probability" } else { "rate" };
        let fault_of = |expression: &Expression| expression.fault(values, &program.formulas.expressions);
        let faulty = |fault| not_finite(label, f64::NAN, &state, Some(fault));
        let error = match self {
            Self::Guard(command) => {
                program.not_finite(origin, &format!("the {guard} of {label}"), &program.commands[command].guard, values)
            }
            Self::RewardItem(item, total) => not_finite(label, total, &state, fault_of(&program.reward_items[item].amount)),
            Self::Weight { command, branch } => {
                let expression = &program.commands[command].branches[branch].weight;
                let weight = if program.commands[command].timing.is_immediate() { "weight" } else { weight };
                fault_of(expression).map(faulty).unwrap_or_else(|| {
                    Error::input(format!("{label} has {weight} {:?} in {state}", expression.evaluate(values))).with_help(
                        format!("a {weight} is a finite number, and not negative; correct it, or rule this state out in the {guard}"),
                    )
                })
            }
            Self::Product(_) => {
                Error::input(format!("{label} and its partners have a joint {weight} beyond the range of a double in {state}"))
                    .with_help("their weights multiply, so give the rate to one of them and 1 to the others")
            }
            Self::Sum(_, sum) => {
                Error::input(format!("the probabilities of {label} sum to {}, not 1, in {state}", text::number(sum)))
                    .with_help("make them sum to 1; `+ p : true` stays put with probability p")
            }
            Self::Excess(_, sum) => {
                let shown = if sum < 1.001 { sum.to_string() } else { text::number(sum) };
                Error::input(format!("the probabilities of the transitions sum to {shown}, above 1, in {state}")).with_help(
                    "they exclude each other, since one fires in a step; for events that are independent, give each \
                     combination a transition with `for`, or let immediate transitions take them in turn",
                )
            }
            Self::Clocks(index) => {
                let Clocks { count, phases, .. } = &program.clocks[index];
                fault_of(count).map(faulty).unwrap_or_else(|| {
                    let (count, most) = (count.evaluate(values), program.variables[phases.start].max.unwrap_or_default());
                    let help = if count > most as f64 && count.fract() == 0.0 {
                        format!("keep it at most {}", text::count(most as usize))
                    } else {
                        "`clocks` is a whole number, and not negative; correct it, or rule this state out in the `when`".into()
                    };
                    Error::input(format!("{label} has {} clocks in {state}", text::number(count))).with_help(help)
                })
            }
            Self::Trap(commands) => {
                let labels = commands.iter().map(|&command| program.commands[command].origin.label.as_str());
                let (labels, more) = (Vec::from_iter(labels.take(LISTED_IN_LOOP)), commands.len() > LISTED_IN_LOOP);
                Error::input(format!(
                    "from {state}, immediate transitions fire for ever and no time passes: {}{}",
                    labels.join("; "),
                    if more { "; …" } else { "" }
                ))
                .with_help("give the loop a way out, make a `when` fail after its firing, or let one of them take time")
            }
            Self::Cascade { most, .. } => Cause::SizeLimit
                .error(format!("one firing leads through more than {} vanishing states, by way of {label}", text::count(most)))
                .with_help("give immediate transitions that do not compete different priorities, so that they fire in one order"),
            Self::Outcomes { most, .. } if program.dialect == Dialect::Rules => Cause::SizeLimit
                .error(format!("{label} has more than {} outcomes in {state}", text::count(most)))
                .with_help("start or drop fewer clocks at once, or let fewer immediate transitions compete"),
            Self::Outcomes { most, .. } => {
                Cause::SizeLimit.error(format!("{label} and its partners have more than {} outcomes in {state}", text::count(most)))
                    .with_help("let fewer modules choose at once")
            }
            Self::Update { command, branch, update } => {
                let (branch, index) = (&program.commands[command as usize].branches[branch as usize], update as usize);
                let update = &branch.updates[index];
                let target_fault = if let Target::Found(target) = &update.target { fault_of(target) } else { None };
                let variable = &program.variables[branch.target(index, values).unwrap_or_default()];
                match target_fault.or_else(|| fault_of(&update.value)) {
                    Some(fault) => faulty(fault),
                    None if branch.repeats(index, values) => {
                        Error::input(format!("{label} sets `{}` twice in {state}", variable.name))
                            .with_help(format!("rule out equal indices in the {guard}, as in i != j"))
                    }
                    None => {
                        let value = update.value.evaluate(values);
                        Error::input(format!("{label} sets `{}` to {value} in {state}", variable.name))
                            .with_help(help_for_update(variable, value, guard))
                    }
                }
            }
        };
        error.at_line(origin.line)
    }
}

fn help_for_update(variable: &Variable, value: f64, guard: &str) -> String {
    if value.fract() != 0.0 {
        return "variables are whole numbers; `/` is real division, and `floor` and `ceil` round".to_owned();
    }
    format!("{}; widen that range, or rule this state out in the {guard}", variable.describe_range())
}
