//! A model as it is written.

use std::fmt;

use mchain_core::{Error, Message};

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

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Type {
    Int,
    Double,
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
}

impl Line {
    pub(super) fn refuse(self, what: impl Into<Message>, help: impl Into<Message>) -> Error {
        self.0.into_iter().fold(Error::input(what).with_help(help), Error::at_line)
    }
}

impl Node {
    /// Calls `visit` with this and everything in it.
    fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Form)) {
        visit(&self.form);
        match &self.form {
            Form::Literal(..) | Form::Name(_) | Form::Label(_) => {}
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

    pub(super) fn uses_label(&self, name: &str) -> bool {
        let mut uses = false;
        self.walk(&mut |form| uses |= matches!(form, Form::Label(label) if label == name));
        uses
    }

    pub(super) fn size(&self) -> usize {
        let mut size = 0;
        self.walk(&mut |_| size += 1);
        size
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Int => "an int",
            Self::Double => "a double",
            Self::Bool => "a bool",
        })
    }
}
