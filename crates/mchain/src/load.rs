//! From a file to a chain, whichever kind of file it is.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::parallel::Subnormals;
use mchain_core::{Chain, Error, Matrix, Meaning, Result, Setting, Symmetry, message};
use mchain_io::{Frame, Source};
use mchain_models::{AddedQueries, PlainLanguage, SimulatedModel, Spec};
use mchain_split::MMatrix;

/// Reads a model, in JSON or the PRISM language, or a matrix file, told apart by content. The path `-` is standard input.
pub fn load(path: impl AsRef<Path>) -> Result<Chain> {
    Loader::new().load(path)
}

/// Reads a vector over the states of `chain` from `.npy`, `.csv`, `.json`, or one number a line.
pub fn read_vector(path: impl AsRef<Path>, chain: &Chain) -> Result<Vec<f64>> {
    mchain_io::read_vector(Source::open(path.as_ref())?, chain, Budget::new(None))
}

fn is_model(source: &Source) -> Result<bool> {
    if source.is_properties() {
        return Err(
            Error::input("this is a property file, not a model").with_help("give it to `check`, after its model")
        );
    }
    Ok(source.is_json() || source.is_prism())
}

fn not_settable(path: &str) -> Error {
    Error::input(format!("`{path}` cannot be set, since this is a matrix and not a model")).with_help(message![
        "leave out ",
        Setting::Field,
        "; a chain's matrix can only be given `passages`, `times` and `derived`"
    ])
}

/// [`load`] with options.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Loader {
    settings: Vec<(String, String)>,
    properties: Option<PathBuf>,
    meaning: Meaning,
    initial: Option<String>,
    max_memory: Option<u64>,
    symmetry: Symmetry,
    is_pruned: bool,
    is_for_measures: bool,
    marginals: Vec<String>,
}

impl Loader {
    /// A loader that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Overrides a field, a parameter or a constant of a model, as [`Spec::set`] does.
    ///
    /// A matrix has only `passages`, `times` and `derived` to set.
    pub fn set(mut self, path: impl Into<String>, value: impl ToString) -> Self {
        self.settings.push((path.into(), value.to_string()));
        self
    }

    /// Asks the properties in this file of a PRISM model, as [`Spec::set_properties`] does.
    pub fn properties(self, path: impl Into<PathBuf>) -> Self {
        Self { properties: Some(path.into()), ..self }
    }

    /// Says what a bare matrix holds.
    pub fn meaning(self, meaning: Meaning) -> Self {
        Self { meaning, ..self }
    }

    /// Sets the start state, by name or by index from 0. Times are counted from it, and it picks among closed classes.
    pub fn initial(self, state: impl ToString) -> Self {
        Self { initial: Some(state.to_string()), ..self }
    }

    /// Refuses a chain that would take more than this many bytes.
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { max_memory: Some(bytes), ..self }
    }

    /// Sets when a model's interchangeable parts are lumped. See [`Chain::lumping`].
    pub fn symmetry(self, symmetry: Symmetry) -> Self {
        Self { symmetry, ..self }
    }

    /// Keeps only the states that matter, of a `rules` or PRISM model that is too large to list.
    ///
    /// The chain is then a first set of states, which a solver grows until its tolerances are met.
    pub fn prune(self) -> Self {
        Self { is_pruned: true, ..self }
    }

    /// Says that no state will be listed, so that [`Symmetry::Auto`] may lump a chain of any size.
    pub fn measures_only(self) -> Self {
        Self { is_for_measures: true, ..self }
    }

    /// Says that the distribution of an `expression` will be asked for, so that no parts which it tells apart are lumped.
    pub fn for_marginal(mut self, expression: impl Into<String>) -> Self {
        self.marginals.push(expression.into());
        self
    }

    /// Reads a model or a matrix file.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Chain> {
        self.with_source(path.as_ref(), |source| self.read(source))
    }

    /// Reads a model, and applies the overrides, without building its chain.
    pub fn load_spec(&self, path: impl AsRef<Path>) -> Result<Spec> {
        self.with_source(path.as_ref(), |source| {
            if !is_model(&source)? {
                return Err(
                    Error::input("this is a matrix file, and only a model will do here").with_help("give a model file")
                );
            }
            self.overridden(&self.parse(source)?)
        })
    }

    /// Reads a matrix file as a nonsingular M-matrix, and checks that it is one.
    pub fn load_m_matrix(&self, path: impl AsRef<Path>) -> Result<MMatrix> {
        self.with_source(path.as_ref(), |source| {
            if is_model(&source)? {
                return Err(Error::input("a model is a chain, not an M-matrix")
                    .with_help(message!["leave out ", Setting::Meaning]));
            }
            self.refuse_settings()?;
            MMatrix::new(&mchain_io::read_matrix(source, self.budget())?)
        })
    }

    /// What [`Loader::load`] does with the content of a file, which errors call `name`.
    pub fn load_bytes(&self, name: &str, content: Vec<u8>) -> Result<Chain> {
        self.read(Source::from_bytes(name, content)?)
    }

    /// What [`Loader::load`] does with a model that is in memory already.
    pub fn build(&self, spec: &Spec) -> Result<Chain> {
        let symmetry = match self.symmetry {
            // A start is given by its place in the list of states.
            Symmetry::Auto if self.is_for_measures && self.initial.is_none() => Symmetry::Always,
            chosen => chosen,
        };
        self.started(
            self.overridden(spec)?
                .with_symmetry(symmetry, self.marginals.clone())
                .with_pruning(self.is_pruned)
                .build_within(self.budget())?,
        )
    }

    /// What [`Loader::load`] does with a matrix that is in memory already.
    pub fn interpret(&self, matrix: Matrix) -> Result<Chain> {
        self.of_matrix(|| matrix.into_chain(self.meaning))
    }

    /// The same for a table with names.
    pub fn interpret_frame(&self, frame: Frame) -> Result<Chain> {
        let _subnormals = Subnormals::keep();
        self.of_matrix(|| frame.into_chain(self.meaning, self.budget()))
    }

    /// What [`Loader::load_m_matrix`] does with a matrix that is in memory already.
    pub fn interpret_m_matrix(&self, matrix: &Matrix) -> Result<MMatrix> {
        self.refuse_settings()?;
        MMatrix::new(matrix)
    }

    /// `spec` with the overrides applied, as a simulation needs it, and the memory that this may take.
    pub(crate) fn simulated(&self, spec: &Spec) -> Result<(SimulatedModel, Budget)> {
        if self.initial.is_some() {
            return Err(Error::input(message![
                Setting::Initial,
                " names a state by its place, and a simulation lists none"
            ])
            .with_help("give the variables their initial values in the model"));
        }
        let budget = self.budget();
        Ok((self.overridden(spec)?.simulated(budget)?, budget))
    }

    /// `spec` with the overrides applied.
    pub(crate) fn overridden(&self, spec: &Spec) -> Result<Spec> {
        if self.meaning != Meaning::Detect {
            return Err(Error::input(message![
                Setting::Meaning.to(self.meaning),
                " is for a bare matrix, and this is a model"
            ])
            .with_help(message![
                "leave out ",
                Setting::Meaning,
                "; the model itself says what its numbers are"
            ]));
        }
        let mut spec = spec.clone();
        if let Some(path) = &self.properties {
            self.with_source(path, |source| {
                let name = source.name().to_owned();
                spec.set_named_properties(&source.into_text(self.budget())?, &name)
            })?;
        }
        self.settings.iter().try_for_each(|(path, value)| spec.set(path, value))?;
        Ok(spec)
    }

    fn read(&self, source: Source) -> Result<Chain> {
        let _subnormals = Subnormals::keep();
        if is_model(&source)? {
            return self.build(&self.parse(source)?);
        }
        self.of_matrix(|| mchain_io::read_chain(source, self.meaning, self.budget()))
    }

    /// The chain that is `read` from a matrix, with the queries that were set.
    fn of_matrix(&self, read: impl FnOnce() -> Result<Chain>) -> Result<Chain> {
        if self.is_pruned {
            let reason =
                message![Setting::Prune, " is for `rules` and PRISM models, and a matrix lists its states already"];
            return Err(Error::input(reason).with_help("solve it whole"));
        }
        if self.properties.is_some() {
            return Err(Error::input("a property file is for a model in the PRISM language, and this is a matrix")
                .with_help(message!["give it `passages` and `times` instead, with ", Setting::Field]));
        }
        let mut queries = AddedQueries::default();
        for (path, value) in &self.settings {
            if !AddedQueries::has_path(path) {
                return Err(not_settable(path));
            }
            queries.set(path, value.trim())?;
        }
        let mut chain = queries.attach(read()?)?;
        chain.queries_mut().language = Some(Arc::new(PlainLanguage));
        self.started(chain)
    }

    fn with_source<T>(&self, path: &Path, read: impl FnOnce(Source) -> Result<T>) -> Result<T> {
        let source = Source::open(path)?;
        let name = source.name().to_owned();
        read(source).map_err(|error| error.in_file(name))
    }

    fn parse(&self, source: Source) -> Result<Spec> {
        let (name, read) =
            (source.name().to_owned(), if source.is_json() { Spec::from_json } else { Spec::from_prism });
        Ok(read(&source.into_text(self.budget())?)?.with_file(name))
    }

    pub(crate) fn memory_limit(&self) -> Option<u64> {
        self.max_memory
    }

    fn budget(&self) -> Budget {
        Budget::new(self.max_memory)
    }

    fn refuse_settings(&self) -> Result<()> {
        self.settings.first().map_or(Ok(()), |(path, _)| Err(not_settable(path)))
    }

    fn started(&self, chain: Chain) -> Result<Chain> {
        let Some(name) = &self.initial else { return Ok(chain) };
        let state = chain.find_state(name).map_err(|error| error.in_context(Setting::Initial.to(name)))?;
        chain.with_initial([(state, 1.0)])
    }
}
