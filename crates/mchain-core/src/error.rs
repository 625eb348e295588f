//! The one error type of every mchain crate.

mod cause;

use std::fmt;

use crate::{Message, Setting, message};
pub use cause::Cause;

/// The result of anything in mchain that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a chain could not be read, built or solved. [`Error::cause`] tells the cases of one variant apart.
///
/// It displays as where and what, then a line of help.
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

/// Where something went wrong, what it was, and what would help.
#[derive(Clone)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone)]
struct Details {
    cause: Cause,
    file: Option<String>,
    line: Option<u64>,
    message: Message,
    help: Option<Message>,
    last_iterate: Option<Vec<f64>>,
}

impl Diagnostic {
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
        self.0.message.as_str()
    }

    /// What would help.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_ref().map(Message::as_str)
    }

    /// The settings that the help names, for a program that would act on it.
    pub fn settings(&self) -> Vec<Setting> {
        let mut settings = Vec::new();
        for setting in self.0.help.iter().flat_map(Message::settings) {
            if !settings.contains(&setting) {
                settings.push(setting);
            }
        }
        settings
    }

    /// The message and the help, for a front end to spell.
    #[doc(hidden)]
    pub fn parts(&self) -> (&Message, Option<&Message>) {
        (&self.0.message, self.0.help.as_ref())
    }

    /// All that it displays, for a front end to spell.
    #[doc(hidden)]
    pub fn to_message(&self) -> Message {
        let file = self.file().map(|file| format!("{file}: ")).unwrap_or_default();
        let line = self.line().map(|line| format!("line {line}: ")).unwrap_or_default();
        let help = self.0.help.clone().map(|help| message!["\n  help: ", help]).unwrap_or_default();
        message![file, line, self.0.message.clone(), help]
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_message().fmt(f)
    }
}

// Not derived: an `unwrap` would print every entry of the last iterate.
impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.0.cause)
    }
}

impl Error {
    /// Why it failed: a time-out, a stall or an unstable model, say.
    pub fn cause(&self) -> Cause {
        self.diagnostic().0.cause
    }

    /// The place, the fault and the help.
    pub fn diagnostic(&self) -> &Diagnostic {
        let (Self::Input(d) | Self::TooLarge(d) | Self::NotConverged(d) | Self::Cancelled(d) | Self::System(d)) = self;
        d
    }

    /// Where an iteration stood when it stopped short. It is no answer, but it is a good warm start.
    pub fn last_iterate(&self) -> Option<&[f64]> {
        self.diagnostic().0.last_iterate.as_deref()
    }

    /// Whether a method fell short with time to spare, so that another may be tried.
    #[doc(hidden)]
    pub fn is_numerical(&self) -> bool {
        matches!(self, Self::NotConverged(_)) && self.cause() != Cause::TimeLimit
    }

    fn details(&mut self) -> &mut Details {
        let (Self::Input(d) | Self::TooLarge(d) | Self::NotConverged(d) | Self::Cancelled(d) | Self::System(d)) = self;
        &mut d.0
    }

    /// An [`Error::Input`] that says what is wrong.
    pub fn input(message: impl Into<Message>) -> Self {
        Cause::Invalid.error(message)
    }

    /// An [`Error::Cancelled`].
    pub fn cancelled() -> Self {
        Cause::Cancelled.error("cancelled")
    }

    /// An [`Error::System`] that says what failed.
    pub fn system(message: impl Into<Message>) -> Self {
        Cause::System.error(message)
    }

    /// Sets the help.
    pub fn with_help(mut self, help: impl Into<Message>) -> Self {
        self.details().help = Some(help.into());
        self
    }

    /// Puts `help` before any that is there already.
    pub fn with_help_first(mut self, help: impl Into<Message>) -> Self {
        let rest = self.details().help.take().map(|rest| message!["; ", rest]);
        self.with_help(message![help, rest.unwrap_or_default()])
    }

    /// Names the file, unless a more exact one (a sibling file, say) is named already.
    pub fn in_file(mut self, file: impl fmt::Display) -> Self {
        self.details().file.get_or_insert_with(|| file.to_string());
        self
    }

    /// Names the line, if there is one, unless another is named already.
    pub fn at_line(mut self, line: impl Into<Option<u64>>) -> Self {
        self.details().line = self.details().line.or(line.into());
        self
    }

    /// Puts `context: ` before the message.
    pub fn in_context(mut self, context: impl Into<Message>) -> Self {
        let details = self.details();
        details.message = message![context, ": ", std::mem::take(&mut details.message)];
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
