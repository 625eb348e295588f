//! A model file, read but not yet built.

use std::fmt::Display;
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Model, Result};
use serde_json::Value;

use crate::json;
use crate::kinds::{Built, COMMON_KEYS, Definition, Header, kind_of};

/// A JSON model, whose fields can be changed before it is built into a [`Chain`].
#[derive(Clone, Debug)]
pub struct Spec {
    document: Value,
    file: Option<String>,
}

/// A model as a formula for its rows, with nothing allocated for each state.
#[doc(hidden)]
pub struct RowModel {
    pub rows: Arc<dyn Model>,
    pub title: Option<String>,
    pub warnings: Vec<String>,
}

impl Spec {
    /// Reads a model, and checks its syntax, `kind` and `format`. The rest is checked when it is built.
    pub fn from_json(text: &str) -> Result<Self> {
        let document = json::parse(text.strip_prefix('\u{feff}').unwrap_or(text))?;
        Header::of(&document)?;
        Ok(Self { document, file: None })
    }

    /// The model's kind: `ctmc`, `dtmc`, `retrial`, `overflow`, `blocks` or `rules`.
    pub fn kind(&self) -> &str {
        kind_of(&self.document)
    }

    /// Changes or adds the field at a dotted `path`, such as `orbit.capacity` or `queues.0.servers`.
    ///
    /// `value` is JSON, or else a bare string such as `unbounded`. A list's item is given by its index or its `name`.
    /// An unknown key, or a value that the field cannot hold, is an error and leaves the model as it was.
    pub fn set(&mut self, path: &str, value: &str) -> Result<()> {
        self.document = self.edited(path, value.trim()).map_err(|error| self.locate(error))?;
        Ok(())
    }

    /// Checks the model and builds its chain, unless that would not fit in the memory that is free.
    ///
    /// An unbounded model is tested for stability, and gives a first cut that a solver extends.
    pub fn build(&self) -> Result<Chain> {
        self.build_within(Budget::new(None))
    }

    fn edited(&self, path: &str, value: &str) -> Result<Value> {
        let value = match json::parse(value) {
            Err(error) if value.starts_with(['[', '{', '"']) => {
                let fault = error.diagnostic().message();
                return Err(Error::input(format!("the value for {path} is not JSON: {fault}"))
                    .with_help("mend it, and quote it so that the shell leaves it whole"));
            }
            parsed => parsed.unwrap_or_else(|_| value.into()),
        };
        let mut document = self.document.clone();
        let path = json::assign(&mut document, path, value)? + ".";
        Header::of(&document)?;
        // A fault elsewhere, or a key still missing, may be mended by the next change.
        match Definition::of(&document) {
            Err(fault) if !fault.is_missing_key() => {
                let place = fault.path() + ".";
                let related = path.starts_with(&place) || place.starts_with(&path);
                if related { Err(fault.into_error(&COMMON_KEYS)) } else { Ok(document) }
            }
            _ => Ok(document),
        }
    }

    fn definition(&self) -> Result<Definition> {
        Definition::of(&self.document).map_err(|fault| fault.into_error(&COMMON_KEYS))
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

    pub fn build_within(&self, budget: Budget) -> Result<Chain> {
        let build = || {
            let mut warnings = Vec::new();
            let chain = match self.definition()?.build(budget, &mut warnings)? {
                Built::Rows(model) => Chain::from_model(model, budget)?,
                Built::Whole { build, .. } => build(&mut warnings)?,
            };
            Ok(warnings.into_iter().fold(chain, Chain::with_warning).with_title(Header::of(&self.document)?.name))
        };
        build().map_err(|error| self.locate(error))
    }

    /// Text that [`Spec::from_json`] reads back exactly.
    pub fn to_json(&self) -> String {
        self.document.to_string()
    }

    pub fn row_model(&self) -> Result<RowModel> {
        let mut warnings = Vec::new();
        let build = || match self.definition()?.build(Budget::new(None), &mut warnings)? {
            Built::Rows(rows) => Ok(RowModel { rows, title: Header::of(&self.document)?.name, warnings }),
            Built::Whole { reason, .. } => {
                Err(Error::input(format!("this `{}` model cannot be built a row at a time: {reason}", self.kind()))
                    .with_help(
                        "solve it in one process, or use a `retrial`, `overflow` or `blocks` model with a top level",
                    ))
            }
        };
        build().map_err(|error| self.locate(error))
    }
}
