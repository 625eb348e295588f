//! Why something failed, in a form that a program can act on.

use super::{Details, Diagnostic, Error};
use crate::{Message, Setting, message};

/// The cause of an [`Error`], which is finer than its variant.
///
/// It converts to the name that reports and Python give it, such as `time_limit`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text describes it")]
pub enum Cause {
    #[error("the input or an option is wrong")]
    Invalid,
    #[error("the model drifts upwards, so it has no stationary distribution")]
    Unstable,
    #[error("the answer depends on the start, and none is given")]
    NoStart,
    #[error("the work would not fit in memory")]
    Memory,
    #[error("the work would pass a fixed limit on size")]
    SizeLimit,
    #[error("the time limit ran out")]
    TimeLimit,
    #[error("the limit on iterations was reached")]
    IterationLimit,
    #[error("an iteration stopped gaining accuracy")]
    Stalled,
    #[error("an iteration diverged")]
    Diverged,
    #[error("a result cannot be resolved to the tolerance")]
    Unresolved,
    #[error("the results of an unbounded model did not settle on the cuts that fit")]
    Unsettled,
    #[error("the errors cannot decide a sweep's condition")]
    Undecided,
    #[error("a sweep's condition holds at no point")]
    Unmet,
    #[error("no point of a sweep can be best")]
    Infeasible,
    #[error("some points of a sweep failed")]
    FailedPoints,
    #[error("the device that was asked for is not there")]
    NoDevice,
    #[error("the work would not fit in the device's memory")]
    DeviceMemory,
    #[error("the device stopped working")]
    DeviceLost,
    #[error("cancelled")]
    Cancelled,
    #[error("the system failed")]
    System,
}

impl Cause {
    /// An error of this cause that says what happened. It has the cause's usual help, until it is given another.
    #[doc(hidden)]
    pub fn error(self, message: impl Into<Message>) -> Error {
        let (message, help) = (message.into(), self.usual_help());
        let details = Details { cause: self, file: None, line: None, message, help, last_iterate: None };
        let diagnostic = Diagnostic(Box::new(details));
        match self {
            Self::Invalid | Self::NoStart => Error::Input(diagnostic),
            Self::Memory | Self::SizeLimit => Error::TooLarge(diagnostic),
            Self::Cancelled => Error::Cancelled(diagnostic),
            Self::System | Self::NoDevice | Self::DeviceMemory | Self::DeviceLost => Error::System(diagnostic),
            _ => Error::NotConverged(diagnostic),
        }
    }

    fn usual_help(self) -> Option<Message> {
        match self {
            Self::NoStart => Some(message![Setting::Initial.to("STATE"), " picks one"]),
            Self::TimeLimit => Some(message!["raise ", Setting::TimeLimit, ", or try another ", Setting::Method]),
            Self::IterationLimit => Some(message!["raise ", Setting::MaxIterations]),
            Self::Stalled | Self::Unresolved => Some(message!["raise ", Setting::Tolerance]),
            _ => None,
        }
    }
}
