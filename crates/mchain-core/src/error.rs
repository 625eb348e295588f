//! The one error type of every mchain crate.

use std::fmt;

use crate::interface::{Setting, worded, worded_with_settings};

/// The result of anything in mchain that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a chain could not be read, built or solved.
///
/// It displays as where and what, then a `help:` line with the mend.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input or an option is wrong.
    #[error("{0}")]
    Input(Diagnostic),
    /// The work would pass a stated limit, or would not fit in memory.
    #[error("{0}")]
    TooLarge(Diagnostic),
    /// The input is good, but the tolerance was not reached. See [`Error::last_iterate`].
    #[error("{0}")]
    NotConverged(Diagnostic),
    /// The observer asked to stop.
    #[error("{0}")]
    Cancelled(Diagnostic),
    /// The system failed: a file could not be written, say.
    #[error("{0}")]
    System(Diagnostic),
}

/// Where something went wrong, what it was, and how to mend it.
#[derive(Clone)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Default)]
struct Details {
    file: Option<String>,
    line: Option<u64>,
    message: String,
    help: Option<String>,
    settings: Vec<Setting>,
    last_iterate: Option<Vec<f64>>,
}

impl Diagnostic {
    fn new(message: String) -> Self {
        Self(Box::new(Details { message: worded(&message), ..Details::default() }))
    }

    /// The file at fault, if the input came from one.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The line at fault, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// How to mend it.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The settings that the mend names, for a program that would act on it or word it anew.
    pub fn settings(&self) -> &[Setting] {
        &self.0.settings
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = self.file() {
            write!(f, "{file}: ")?;
        }
        if let Some(line) = self.line() {
            write!(f, "line {line}: ")?;
        }
        f.write_str(self.message())?;
        match self.help() {
            Some(help) => write!(f, "\n  help: {help}"),
            None => Ok(()),
        }
    }
}

// Not derived: an `unwrap` would print every entry of the last iterate.
impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Error {
    /// The place, the fault and the mend.
    pub fn diagnostic(&self) -> &Diagnostic {
        let (Self::Input(d) | Self::TooLarge(d) | Self::NotConverged(d) | Self::Cancelled(d) | Self::System(d)) = self;
        d
    }

    /// Where an iteration stood when it stopped short. It is no answer, but it is a good warm start.
    pub fn last_iterate(&self) -> Option<&[f64]> {
        self.diagnostic().0.last_iterate.as_deref()
    }

    fn details(&mut self) -> &mut Details {
        let (Self::Input(d) | Self::TooLarge(d) | Self::NotConverged(d) | Self::Cancelled(d) | Self::System(d)) = self;
        &mut d.0
    }

    /// An [`Error::Input`] that says what is wrong.
    pub fn input(message: impl Into<String>) -> Self {
        Self::Input(Diagnostic::new(message.into()))
    }

    /// An [`Error::TooLarge`] that says what would not fit.
    pub fn too_large(message: impl Into<String>) -> Self {
        Self::TooLarge(Diagnostic::new(message.into()))
    }

    /// An [`Error::NotConverged`] that says how far the work got.
    pub fn not_converged(message: impl Into<String>) -> Self {
        Self::NotConverged(Diagnostic::new(message.into()))
    }

    /// An [`Error::Cancelled`].
    pub fn cancelled() -> Self {
        Self::Cancelled(Diagnostic::new("cancelled".into()))
    }

    /// An [`Error::System`] that says what failed.
    pub fn system(message: impl Into<String>) -> Self {
        Self::System(Diagnostic::new(message.into()))
    }

    /// Sets the mend. A flag of the command in it, such as `--tol`, is reworded as the caller would give that setting.
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        let ((help, settings), details) = (worded_with_settings(&help.into()), self.details());
        (details.help, details.settings) = (Some(help), settings);
        self
    }

    /// Names the file, unless a more exact one (a sibling file, say) is named already.
    pub fn in_file(mut self, file: impl fmt::Display) -> Self {
        self.details().file.get_or_insert_with(|| file.to_string());
        self
    }

    /// Names the line, unless one is named already.
    pub fn at_line(mut self, line: u64) -> Self {
        self.details().line.get_or_insert(line);
        self
    }

    /// Puts `context: ` before the message.
    pub fn in_context(mut self, context: impl fmt::Display) -> Self {
        let details = self.details();
        details.message = worded(&format!("{context}: ")) + &details.message;
        self
    }

    /// Drops the last iterate, which is as large as the chain.
    pub fn without_last_iterate(mut self) -> Self {
        self.details().last_iterate = None;
        self
    }

    /// Sets what [`Error::last_iterate`] returns.
    pub fn with_last_iterate(mut self, iterate: Vec<f64>) -> Self {
        self.details().last_iterate = Some(iterate);
        self
    }
}
