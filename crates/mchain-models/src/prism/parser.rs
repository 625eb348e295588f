//! From text to the items of a model.

mod expression;
mod query;
mod system;

use mchain_core::memory::Budget;
use mchain_core::{Error, Result, text};

use super::lexer::{Cursor, Kind};
use super::syntax::{
    Body, Command, Constant, Declaration, Definition, Domain, Form, Line, Model, Module, Name, Node, Rewards, Type,
    WrittenReward,
};

pub(super) use query::parse_properties;

/// A text this short cannot strain memory, so the system is not asked.
const SHORT_TEXT: usize = 1 << 20;

/// What a byte of text can grow to, parsed and compiled.
const BYTES_PER_BYTE: f64 = 100.0;

const ITEMS: [&str; 10] =
    ["ctmc", "dtmc", "const", "formula", "label", "global", "module", "rewards", "init", "system"];

/// The words that only other kinds of model have, and what those are.
const OTHER_MODELS: [(&[&str], &str); 7] = [
    (&["mdp", "nondeterministic", "ctmdp", "lts"], "a decision process (MDP)"),
    (&["pta", "clock", "invariant"], "a timed automaton (PTA)"),
    (&["pomdp", "observable", "observables"], "a partially observable decision process (POMDP)"),
    (&["popta"], "a partially observable timed automaton (POPTA)"),
    (&["ma"], "a Markov automaton"),
    (&["smg", "csg", "tsg", "player"], "a stochastic game"),
    (&["idtmc", "imdp"], "an interval model"),
];

/// Refuses a `text` that would not fit in memory once it is compiled.
fn check_length(text: &str) -> Result<()> {
    if text.len() > SHORT_TEXT {
        Budget::new(None).require(BYTES_PER_BYTE * text.len() as f64, || "a text of this length".into())?;
    }
    Ok(())
}

pub(super) fn parse_model(text: &str) -> Result<Model> {
    check_length(text)?;
    let (mut cursor, mut model, mut has_type) = (Cursor::new(text, Line(Some(1))), Model::default(), false);
    while cursor.token.kind != Kind::End {
        let (keyword, line) = (cursor.token.text, cursor.token.line);
        if ["ctmc", "stochastic", "dtmc", "probabilistic"].contains(&keyword) {
            if std::mem::replace(&mut has_type, true) {
                return Err(line.refuse(format!("`{keyword}` gives the model's type a second time"), "keep one"));
            }
            model.is_discrete = ["dtmc", "probabilistic"].contains(&cursor.advance().text);
        } else {
            cursor.item(&mut model)?;
        }
    }
    if !has_type {
        return Err(Error::input("the model does not give its type, so to PRISM it is an MDP")
            .with_help("add a first line `ctmc` if its weights are rates, or `dtmc` if they are probabilities"));
    }
    Ok(model)
}

/// An expression that is given apart from the file.
pub(super) fn parse_expression(text: &str) -> Result<Node> {
    let mut cursor = Cursor::new(text, Line(None));
    let expression = cursor.expression()?;
    if cursor.token.kind == Kind::End { Ok(expression) } else { Err(cursor.unexpected("an operator")) }
}

impl Cursor<'_> {
    fn item(&mut self, model: &mut Model) -> Result<()> {
        let line = self.token.line;
        if self.take("const") {
            let types = [("int", Type::Int), ("double", Type::Double), ("bool", Type::Bool)];
            let of_type = types.into_iter().find(|(word, _)| self.take(word)).map_or(Type::Int, |(_, of_type)| of_type);
            model.constants.push(self.constant(of_type)?);
        } else if self.take("rate") || self.take("prob") {
            model.constants.push(self.constant(Type::Double)?);
        } else if self.take("formula") {
            let name = self.name("a formula's name")?;
            model.formulas.push(self.definition(name)?);
        } else if self.take("label") {
            let name = self.quoted().ok_or_else(|| self.unexpected("a label's name in double quotes"))?;
            model.labels.push(self.definition(name)?);
        } else if self.take("global") {
            model.globals.push(self.declaration("a variable's name")?);
        } else if self.take("module") {
            model.modules.push((self.name("a module's name")?, self.body()?));
        } else if self.take("rewards") {
            model.rewards.push(self.rewards()?);
        } else if self.take("init") {
            if model.start.replace(self.expression()?).is_some() {
                return Err(
                    line.refuse("the model has a second `init … endinit`", "join their conditions with `&` or `|`")
                );
            }
            self.expect("endinit")?;
        } else if self.take("system") {
            let (name, system) = self.system_block()?;
            if name.is_none() && model.systems.iter().any(|(name, _)| name.is_none()) {
                return Err(line.refuse(
                    "the model has a second `system` with no name",
                    "keep one, or name it, as in system \"part\"",
                ));
            }
            model.systems.push((name, system));
        } else {
            self.refuse_other_models()?;
            let guess = text::nearest(self.token.text, ITEMS).filter(|_| self.token.kind == Kind::Word);
            let error = self.unexpected(&format!("one of {}", ITEMS.join(", ")));
            return Err(match guess {
                Some(near) => error.with_help(format!("did you mean `{near}`?")),
                None => error,
            });
        }
        Ok(())
    }

    fn refuse_other_models(&self) -> Result<()> {
        let word = self.token.text;
        let Some((_, what)) = OTHER_MODELS.iter().find(|(words, _)| words.contains(&word)) else { return Ok(()) };
        Err(self.token.line.refuse(
            format!("`{word}` makes this {what}, which has no one stationary distribution"),
            "mchain solves a `ctmc` or a `dtmc`; check other models with PRISM or Storm",
        ))
    }

    fn constant(&mut self, of_type: Type) -> Result<Constant> {
        let name = self.name("a constant's name")?;
        let value = self.take("=").then(|| self.expression()).transpose()?;
        self.expect(";").map(|()| Constant { name, of_type, value })
    }

    fn definition(&mut self, name: Name) -> Result<Definition> {
        self.expect("=")?;
        let value = self.expression()?;
        self.expect(";").map(|()| Definition { name, value })
    }

    fn declaration(&mut self, wanted: &str) -> Result<Declaration> {
        let name = self.name(wanted)?;
        self.expect(":")?;
        let domain = if self.take("bool") {
            Domain::Bool
        } else if self.take("int") {
            Domain::Int
        } else if self.take("[") {
            let low = self.expression()?;
            self.expect("..")?;
            let high = self.expression()?;
            self.expect("]").map(|()| Domain::Range(low, high))?
        } else {
            self.refuse_other_models()?;
            return Err(self.unexpected("a range such as [0..5], `bool` or `int`"));
        };
        let initial = self.take("init").then(|| self.expression()).transpose()?;
        self.expect(";").map(|()| Declaration { name, domain, initial })
    }

    fn body(&mut self) -> Result<Body> {
        if self.take("=") {
            let base = self.name("the name of the module to copy")?;
            self.expect("[")?;
            let renaming = self.list(",", |cursor| {
                let old = cursor.name_or_function()?;
                cursor.expect("=")?;
                Ok((old, cursor.name_or_function()?))
            })?;
            self.expect("]")?;
            return self.expect("endmodule").map(|()| Body::Copy(base, renaming));
        }
        let mut module = Module::default();
        while !self.take("endmodule") {
            if self.is_at("[") {
                module.commands.push(self.command()?);
            } else if self.peek(1).text == ":" {
                module.variables.push(self.declaration("a variable's name")?);
            } else {
                self.refuse_other_models()?;
                return Err(self.unexpected("a variable, a command that starts with `[]`, or `endmodule`"));
            }
        }
        Ok(Body::Written(module))
    }

    fn name_or_function(&mut self) -> Result<Name> {
        if self.is_at("min") || self.is_at("max") { Ok(self.advance().into()) } else { self.name("a name") }
    }

    /// What stands in the square brackets that come next.
    fn action(&mut self) -> Result<Option<Name>> {
        self.expect("[")?;
        let action = (!self.is_at("]")).then(|| self.name("an action or `]`")).transpose()?;
        self.expect("]").map(|()| action)
    }

    fn command(&mut self) -> Result<Command> {
        let (line, action, guard) = (self.token.line, self.action()?, self.expression()?);
        self.expect("->")?;
        let is_at_update = |cursor: &Self| cursor.is_at("(") && cursor.peek(2).text == "'";
        let weighted = |cursor: &mut Self| {
            if cursor.is_at("[") {
                let what =
                    "an interval as a weight makes this an interval model, which has no one stationary distribution";
                return Err(cursor.token.line.refuse(what, "give one number, and sweep it as a constant"));
            }
            if is_at_update(cursor) {
                return Err(cursor.unexpected("a weight and `:`"));
            }
            let weight = cursor.expression()?;
            cursor
                .expect(":")
                .map_err(|error| error.with_help("write WEIGHT : UPDATE, as in 0.5 : (x'=1) & (y'=y+1)"))?;
            Ok((weight, cursor.update()?))
        };
        let branches = if is_at_update(self) || (self.is_at("true") && self.peek(1).text != "?") {
            let update = self.update()?;
            if self.is_at("+") {
                return Err(self.token.line.refuse(
                    "an update with no weight is followed by `+`",
                    "give each a weight, as in 0.5 : (x'=0) + 0.5 : (x'=1)",
                ));
            }
            vec![(Node { line, form: Form::Literal(1.0, Type::Int) }, update)]
        } else {
            self.list("+", weighted)?
        };
        self.expect(";").map(|()| Command { line, action, guard, branches })
    }

    fn update(&mut self) -> Result<Vec<Definition>> {
        if self.take("true") {
            return Ok(Vec::new());
        }
        self.list("&", |cursor| {
            let form = |error: Error| error.with_help("write each update in its own brackets, as in (x'=x+1) & (y'=0)");
            cursor.expect("(").map_err(form)?;
            let name = cursor.name("a variable")?;
            cursor.expect("'").and_then(|()| cursor.expect("=")).map_err(form)?;
            let value = cursor.expression()?;
            cursor.expect(")").map_err(|error| if cursor.is_at("'") { form(error) } else { error })?;
            Ok(Definition { name, value })
        })
    }

    fn rewards(&mut self) -> Result<Rewards> {
        let mut rewards = Rewards { name: self.quoted(), items: Vec::new() };
        while !self.take("endrewards") {
            if self.token.kind == Kind::End || ITEMS.contains(&self.token.text) {
                return Err(self.unexpected("`endrewards`"));
            }
            let (action, guard) = (self.is_at("[").then(|| self.action()).transpose()?, self.expression()?);
            self.expect(":")?;
            rewards.items.push(WrittenReward { action, guard, value: self.expression()? });
            self.expect(";")?;
        }
        Ok(rewards)
    }
}
