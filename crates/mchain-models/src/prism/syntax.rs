//! A model as it is written.

use mchain_core::{Error, Message};

pub(super) const FUNCTIONS: [&str; 8] = ["min", "max", "floor", "ceil", "round", "pow", "mod", "log"];

#[derive(Debug, Default)]
pub(super) struct Model {
    pub is_discrete: bool,
    pub constants: Vec<Constant>,
    pub formulas: Vec<Definition>,
    pub labels: Vec<Definition>,
    pub globals: Vec<Declaration>,
    pub modules: Vec<(Name, Body)>,
    pub rewards: Vec<Rewards>,
    pub start: Option<Node>,
    pub systems: Vec<(Option<Name>, System)>,
}

/// A line of the file, counted from 1. An expression that was given apart from the file has none.
#[derive(Clone, Copy, Debug)]
pub(super) struct Line(pub Option<u64>);

#[derive(Clone, Debug)]
pub(super) struct Name {
    pub text: String,
    pub line: Line,
}

#[derive(Clone, Copy, Debug, PartialEq, strum::Display)]
pub(super) enum Type {
    #[strum(to_string = "an int")]
    Int,
    #[strum(to_string = "a double")]
    Double,
    #[strum(to_string = "a bool")]
    Bool,
}

#[derive(Debug)]
pub(super) struct Constant {
    pub name: Name,
    pub of_type: Type,
    pub value: Option<Node>,
}

#[derive(Debug)]
pub(super) struct Definition {
    pub name: Name,
    pub value: Node,
}

#[derive(Debug)]
pub(super) struct Declaration {
    pub name: Name,
    pub domain: Domain,
    pub initial: Option<Node>,
}

#[derive(Debug)]
pub(super) enum Domain {
    Range(Node, Node),
    Bool,
    Int,
}

#[derive(Debug)]
pub(super) enum Body {
    Written(Module),
    /// Another module, with each first name replaced by the second.
    Copy(Name, Vec<(Name, Name)>),
}

#[derive(Debug, Default)]
pub(super) struct Module {
    pub variables: Vec<Declaration>,
    pub commands: Vec<Command>,
}

#[derive(Debug)]
pub(super) struct Command {
    pub line: Line,
    pub action: Option<Name>,
    pub guard: Node,
    /// Each weight, and the variables that are set with it.
    pub branches: Vec<(Node, Vec<Definition>)>,
}

#[derive(Debug)]
pub(super) struct Rewards {
    pub name: Option<Name>,
    pub items: Vec<WrittenReward>,
}

#[derive(Debug)]
pub(super) struct WrittenReward {
    /// What is in the brackets, if there are any.
    pub action: Option<Option<Name>>,
    pub guard: Node,
    pub value: Node,
}

#[derive(Debug)]
pub(super) enum System {
    Module(Name),
    Block(Name),
    Parallel(Vec<Self>, Joint),
    /// Actions are given new names, or hidden where they get none, by each list in turn.
    Renamed(Box<Self>, Vec<Vec<(Name, Option<Name>)>>),
}

/// The actions on which the parts of a system move together.
#[derive(Debug)]
pub(super) enum Joint {
    Shared,
    Listed(Vec<Name>),
}

#[derive(Debug)]
pub(super) struct Node {
    pub line: Line,
    pub form: Form,
}

#[derive(Debug)]
pub(super) enum Form {
    Literal(f64, Type),
    Name(String),
    Label(String),
    Negative(Box<Node>),
    Not(Box<Node>),
    /// Operators by their symbols, none tighter than the one before. They apply from the left, but for `=>`.
    Chain(Box<Node>, Vec<(&'static str, Node)>),
    /// Conditions and their values, and the value where none holds.
    Cases(Vec<[Node; 2]>, Box<Node>),
    Call(String, Vec<Node>),
    Query(Box<Query>),
}

#[derive(Debug, Default)]
pub(super) struct PropertyFile {
    /// It has only constants, formulas and labels.
    pub definitions: Model,
    pub properties: Vec<(Option<Name>, Node)>,
}

/// `P`, `S` or `R`, with what is in its brackets.
#[derive(Debug)]
pub(super) struct Query {
    pub asked: Asked,
    /// The comparison and its right side, in place of `=?`.
    pub threshold: Option<(&'static str, Node)>,
}

#[derive(Debug)]
pub(super) enum Asked {
    LongRun(Node),
    Path(Path),
    /// With what names its structure in braces, if anything does.
    Reward(Option<Node>, RewardQuery),
    /// The construct that it uses, such as "a filter".
    Unsupported(&'static str),
}

#[derive(Debug)]
pub(super) enum RewardQuery {
    LongRun,
    /// `I=t`, `C<=t` and `F a`.
    At(Node),
    Total(Node),
    Until(Node),
}

#[derive(Debug)]
pub(super) struct Path {
    pub operator: Temporal,
    /// Only an operator between two conditions has one.
    pub left: Option<Node>,
    pub window: Window,
    pub right: Node,
}

/// `X`, `F`, `G`, `U`, `W` and `R`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Temporal {
    Next,
    Eventually,
    Always,
    Until,
    WeakUntil,
    Release,
}

/// The times that a temporal operator speaks of.
#[derive(Debug, Default)]
pub(super) struct Window {
    pub from: Option<Bound>,
    pub to: Option<Bound>,
}

#[derive(Debug)]
pub(super) struct Bound {
    pub time: Node,
    pub is_strict: bool,
}

impl Query {
    /// Whether it is 1 less the probability of a passage, since it says that something does not happen.
    pub(super) fn is_complement(&self) -> bool {
        matches!(
            self.asked,
            Asked::Path(Path { operator: Temporal::Always | Temporal::WeakUntil | Temporal::Release, .. })
        )
    }

    /// Whether its value is the very measure that it rests on.
    pub(super) fn is_measure(&self) -> bool {
        self.threshold.is_none() && !self.is_complement()
    }

    /// Its conditions on the state.
    pub(super) fn conditions(&self) -> impl Iterator<Item = &Node> {
        let (left, right) = match &self.asked {
            Asked::Path(path) => (path.left.as_ref(), Some(&path.right)),
            Asked::LongRun(condition) | Asked::Reward(_, RewardQuery::Until(condition)) => (None, Some(condition)),
            _ => (None, None),
        };
        left.into_iter().chain(right)
    }
}

impl Line {
    pub(super) fn refuse(self, what: impl Into<Message>, help: impl Into<Message>) -> Error {
        Error::input(what).with_help(help).at_line(self.0)
    }
}

impl Node {
    /// Calls `visit` with this and everything in it, but for the insides of queries.
    pub(super) fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Form)) {
        visit(&self.form);
        match &self.form {
            Form::Literal(..) | Form::Name(_) | Form::Label(_) | Form::Query(_) => {}
            Form::Negative(operand) | Form::Not(operand) => operand.walk(visit),
            Form::Chain(first, steps) => {
                first.walk(visit);
                steps.iter().for_each(|(_, operand)| operand.walk(visit));
            }
            Form::Cases(cases, otherwise) => {
                cases.iter().flatten().for_each(|part| part.walk(visit));
                otherwise.walk(visit);
            }
            Form::Call(_, arguments) => arguments.iter().for_each(|argument| argument.walk(visit)),
        }
    }

    /// Calls `visit` with each name that it uses, other than a function's or a label's.
    pub(super) fn visit_names<'a>(&'a self, visit: &mut impl FnMut(&'a str)) {
        self.walk(&mut |form| {
            if let Form::Name(name) = form {
                visit(name);
            }
        });
    }

    /// The quoted names that it uses.
    pub(super) fn labels(&self) -> Vec<&str> {
        let mut labels = Vec::new();
        self.walk(&mut |form| {
            if let Form::Label(label) = form {
                labels.push(label.as_str());
            }
        });
        labels
    }

    pub(super) fn size(&self) -> usize {
        let mut size = 0;
        self.walk(&mut |_| size += 1);
        size
    }
}
