//! A model file, read but not yet built.

mod expressions;
mod simulated;

use std::fmt::Display;
use std::sync::Arc;

use indexmap::IndexMap;
use mchain_core::memory::Budget;
use mchain_core::parallel::Subnormals;
use mchain_core::{Chain, Error, Result, Symmetry};

use crate::compiled::{Compiled, RowModel};
use crate::json::Formula;
use crate::kinds::Document;
use crate::prism::Prism;
use expressions::ModelLanguage;
pub use expressions::{PlainLanguage, evaluate};
pub use simulated::SimulatedModel;

/// A model in JSON or in the PRISM language, whose fields can be changed before it is built into a [`Chain`].
#[derive(Clone, Debug)]
pub struct Spec {
    source: Source,
    file: Option<String>,
    /// The derived measures of a sweep, by name.
    derived: IndexMap<&'static str, String>,
    /// The paths that those can use as names, and their values.
    fields: Vec<(String, f64)>,
    symmetry: Symmetry,
    is_pruned: bool,
    /// The expressions whose distributions will be asked for.
    marginals: Vec<String>,
}

#[derive(Clone, Debug)]
enum Source {
    Json(Document),
    Prism(Box<Prism>),
}

/// A model as text, its file, and for the PRISM language what was set in it.
type Portable = (String, Option<String>, Option<Vec<(String, String)>>);

impl Spec {
    /// Reads a model, and checks its syntax, `kind` and `format`. The rest is checked when it is built.
    pub fn from_json(text: &str) -> Result<Self> {
        Document::parse(without_byte_order_mark(text)).map(Source::Json).map(Self::new)
    }

    /// Reads a CTMC or DTMC in the PRISM language, and checks its syntax. The rest is checked when it is built.
    ///
    /// ```
    /// let mut queue = mchain_models::Spec::from_prism(
    ///     "ctmc const int places;
    ///      module queue
    ///        jobs : [0..places];
    ///        [] jobs < places -> 1 : (jobs'=jobs+1);
    ///        [] jobs > 0 -> 2 : (jobs'=jobs-1);
    ///      endmodule",
    /// )?;
    /// queue.set("places", "9")?;
    /// assert_eq!(queue.build()?.states(), 10);
    /// # Ok::<(), mchain_core::Error>(())
    /// ```
    pub fn from_prism(text: &str) -> Result<Self> {
        Prism::parse(without_byte_order_mark(text)).map(Box::new).map(Source::Prism).map(Self::new)
    }

    /// Asks the properties of a `.csl` or `.pctl` file, given as `text`, in place of the model's own measures.
    ///
    /// A solver then finds those and nothing else. Do this before [`Spec::set`] is given the file's constants.
    ///
    /// ```
    /// let text = "ctmc module bulb lit : bool init true; [] lit -> 2 : (lit'=false); endmodule";
    /// let mut bulb = mchain_models::Spec::from_prism(text)?;
    /// bulb.set_properties(r#"const double T; "dark": P=? [ F<=T !lit ];"#)?;
    /// bulb.set("T", "0.5")?;
    /// assert_eq!(bulb.build()?.measure_names(), ["dark"]);
    /// # Ok::<(), mchain_core::Error>(())
    /// ```
    pub fn set_properties(&mut self, text: &str) -> Result<()> {
        self.set_named_properties(text, "the properties")
    }

    /// The model's kind: `ctmc`, `dtmc`, `retrial`, `overflow`, `blocks` or `rules`; or `prism` for that language.
    pub fn kind(&self) -> &str {
        if let Source::Json(document) = &self.source { document.kind() } else { "prism" }
    }

    /// Changes or adds the field at a dotted `path`, such as `orbit.capacity` or `queues.0.servers`, or sets a
    /// parameter by its name.
    ///
    /// `value` is JSON, or else a bare string such as `unbounded`. A list's item is given by its index or its `name`.
    /// An unknown key, or a value that the field cannot hold, is an error and leaves the model as it was.
    ///
    /// In the PRISM language, `path` is a constant's name, `measures.NAME`, or a path in `passages`, `times` or `derived`.
    pub fn set(&mut self, path: &str, value: &str) -> Result<()> {
        let set = match &mut self.source {
            Source::Json(document) => document.edited(path, value.trim()).map(|edited| *document = edited),
            Source::Prism(prism) => prism.set(path, value.trim()),
        };
        set.map_err(|error| self.locate(error))
    }

    /// The number at a `path` that is as [`Spec::set`] takes it. An expression of the parameters is evaluated.
    pub fn number(&self, path: &str) -> Result<f64> {
        let number = match &self.source {
            Source::Json(document) => document.number(path),
            Source::Prism(prism) => {
                let name = Formula::Text(Prism::constant_at(path).to_owned());
                prism.compile(Budget::new(None)).and_then(|compiled| compiled.parameters.value(&name.parse(path)?, &[]))
            }
        };
        number.map_err(|error| self.locate(error))
    }

    /// Checks the model and builds its chain, unless that would not fit in the memory that is free.
    ///
    /// An unbounded model is tested for stability, and gives a first cut that a solver extends. A model with
    /// interchangeable parts is lumped if it has more than [`Symmetry::MOST_LISTED`] states.
    pub fn build(&self) -> Result<Chain> {
        self.build_within(Budget::new(None))
    }

    fn new(source: Source) -> Self {
        Self {
            source,
            file: None,
            derived: IndexMap::new(),
            fields: Vec::new(),
            symmetry: Symmetry::Auto,
            is_pruned: false,
            marginals: Vec::new(),
        }
    }

    fn compile(&self, budget: Budget) -> Result<Compiled> {
        let mut compiled = match &self.source {
            Source::Json(document) => document.compile(budget)?,
            Source::Prism(prism) => prism.compile(budget)?,
        };
        compiled
            .derived
            .extend(self.derived.iter().map(|(&name, text)| (name.to_owned(), Formula::Text(text.clone()))));
        self.define_fields(&mut compiled.parameters);
        Ok(compiled)
    }

    fn locate(&self, error: Error) -> Error {
        match &self.file {
            Some(file) => error.in_file(file),
            None => error,
        }
    }
}

fn without_byte_order_mark(text: &str) -> &str {
    text.strip_prefix('\u{feff}').unwrap_or(text)
}

// For the other mchain crates.
#[doc(hidden)]
impl Spec {
    /// [`Spec::build`], within a `budget` of memory.
    pub fn build_within(&self, budget: Budget) -> Result<Chain> {
        let _subnormals = Subnormals::keep();
        let built = self.compile(budget).and_then(|compiled| {
            let marginals = self.compile_marginals(&compiled)?;
            if self.is_pruned {
                return compiled.into_pruned(self.symmetry, &marginals, budget);
            }
            compiled.into_chain(self.symmetry, &marginals, budget)
        });
        let (mut chain, program) = built.map_err(|error| self.locate(error))?;
        if chain.variables().is_some() {
            chain.queries_mut().language = Some(Arc::new(ModelLanguage { spec: self.clone(), program }));
        }
        Ok(chain)
    }

    /// [`Spec::set_properties`], from a file that errors call `name`.
    pub fn set_named_properties(&mut self, text: &str, name: &str) -> Result<()> {
        let Source::Prism(prism) = &mut self.source else {
            let error = Error::input("a property file is for a model in the PRISM language, and this is JSON");
            return Err(self.locate(error.with_help("give the model `passages` and `times` instead")));
        };
        prism.ask(without_byte_order_mark(text), name)
    }

    /// Sets whether its chain keeps only the likeliest states.
    pub fn with_pruning(self, is_pruned: bool) -> Self {
        Self { is_pruned, ..self }
    }

    /// Names the file in errors.
    pub fn with_file(self, name: impl Display) -> Self {
        Self { file: Some(name.to_string()), ..self }
    }

    /// Sets when its chain is lumped, and the `marginals` that this must leave as they are.
    ///
    /// [`Symmetry::Auto`] takes it that the states will be listed.
    pub fn with_symmetry(self, symmetry: Symmetry, marginals: Vec<String>) -> Self {
        Self { symmetry, marginals, ..self }
    }

    /// The path of each number in the list at `path`, as `mu[0]`. Where there is no list, that path alone.
    pub fn entries(&self, path: &str) -> Vec<String> {
        match &self.source {
            Source::Json(document) => document.entries_at(path),
            Source::Prism(_) => vec![path.to_owned()],
        }
    }

    /// One spelling for all the paths that [`Spec::set`] takes for a parameter.
    pub fn full_path(&self, path: &str) -> String {
        match &self.source {
            Source::Json(document) => document.full_path(path),
            Source::Prism(_) => Prism::constant_at(path).to_owned(),
        }
    }

    /// What [`Spec::from_bytes`] reads back exactly, in another process.
    pub fn to_bytes(&self) -> Vec<u8> {
        let portable: Portable = match &self.source {
            Source::Json(document) => (document.to_string(), self.file.clone(), None),
            Source::Prism(prism) => (prism.text.to_string(), self.file.clone(), Some(prism.settings.clone())),
        };
        serde_json::json!(portable).to_string().into_bytes()
    }

    /// Reads what [`Spec::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (text, file, settings): Portable = serde_json::from_slice(bytes)
            .map_err(|fault| Error::system(format!("the model arrived damaged: {fault}")))?;
        let mut spec = if settings.is_some() { Self::from_prism(&text)? } else { Self::from_json(&text)? };
        settings.iter().flatten().try_for_each(|(path, value)| spec.set(path, value))?;
        Ok(Self { file, ..spec })
    }

    /// The model as a formula for its rows. The `budget` is for the set of its states, where it needs one.
    pub fn row_model(&self, budget: Budget) -> Result<RowModel> {
        self.compile(budget).and_then(|compiled| compiled.into_rows(budget)).map_err(|error| self.locate(error))
    }
}
