//! A model file, read but not yet built.

use std::fmt::Display;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Result};

use crate::compiled::{Compiled, RowModel};
use crate::derived::CONDITION;
use crate::json::Formula;
use crate::kinds::Document;

/// A JSON model, whose fields can be changed before it is built into a [`Chain`].
#[derive(Clone, Debug)]
pub struct Spec {
    document: Document,
    file: Option<String>,
    condition: Option<String>,
}

impl Spec {
    /// Reads a model, and checks its syntax, `kind` and `format`. The rest is checked when it is built.
    pub fn from_json(text: &str) -> Result<Self> {
        let document = Document::parse(text.strip_prefix('\u{feff}').unwrap_or(text))?;
        Ok(Self { document, file: None, condition: None })
    }

    /// The model's kind: `ctmc`, `dtmc`, `retrial`, `overflow`, `blocks` or `rules`.
    pub fn kind(&self) -> &str {
        self.document.kind()
    }

    /// Changes or adds the field at a dotted `path`, such as `orbit.capacity` or `queues.0.servers`, or sets a
    /// parameter by its name.
    ///
    /// `value` is JSON, or else a bare string such as `unbounded`. A list's item is given by its index or its `name`.
    /// An unknown key, or a value that the field cannot hold, is an error and leaves the model as it was.
    pub fn set(&mut self, path: &str, value: &str) -> Result<()> {
        self.document = self.document.edited(path, value.trim()).map_err(|error| self.locate(error))?;
        Ok(())
    }

    /// Checks the model and builds its chain, unless that would not fit in the memory that is free.
    ///
    /// An unbounded model is tested for stability, and gives a first cut that a solver extends.
    pub fn build(&self) -> Result<Chain> {
        self.build_within(Budget::new(None))
    }

    fn compile(&self, budget: Budget) -> Result<Compiled> {
        let mut compiled = self.document.compile(budget)?;
        compiled
            .derived
            .extend(self.condition.clone().map(|condition| (CONDITION.to_owned(), Formula::Text(condition))));
        Ok(compiled)
    }

    fn locate(&self, error: Error) -> Error {
        self.file.iter().fold(error, Error::in_file)
    }
}

#[doc(hidden)]
impl Spec {
    /// Names the file in errors.
    pub fn with_file(mut self, name: impl Display) -> Self {
        self.file = Some(name.to_string());
        self
    }

    /// Adds an expression of the measures as the derived measure [`CONDITION`].
    pub fn with_condition(self, condition: String) -> Self {
        Self { condition: Some(condition), ..self }
    }

    pub fn build_within(&self, budget: Budget) -> Result<Chain> {
        self.compile(budget).and_then(|compiled| compiled.into_chain(budget)).map_err(|error| self.locate(error))
    }

    /// Text that [`Spec::from_json`] reads back exactly.
    pub fn to_json(&self) -> String {
        self.document.to_string()
    }

    pub fn row_model(&self) -> Result<RowModel> {
        let budget = Budget::new(None);
        self.compile(budget).and_then(|compiled| compiled.into_rows(budget)).map_err(|error| self.locate(error))
    }
}
