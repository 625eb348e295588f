//! What the reader of a result should know, with a kind that a program can act on.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use crate::{Message, message};

/// What a [`Warning`] is about. It converts to the name that reports and Python give it, such as `transient_states`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum WarningKind {
    /// A sum was a little off, and was put right.
    Rescaled,
    /// A matrix was read by columns.
    Transposed,
    /// The input could be read in another way too.
    AmbiguousInput,
    /// A part of the input, or a measure, was left out.
    LeftOut,
    /// A part of the model has no effect, or hardly the one that was meant.
    SuspectModel,
    /// Some states have no transition, and are taken to be absorbing.
    Deadlock,
    /// Some states have probability exactly 0 in the long run.
    TransientStates,
    /// There are several closed classes, so the result depends on the start.
    SeveralClasses,
    /// A result misses the accuracy that was sought.
    Unresolved,
    /// A derived measure lost digits where its terms cancel.
    Cancellation,
    /// A measure has no finite value.
    NullMeasure,
    /// A proof was asked for, but the error is an estimate.
    Unproved,
    /// States beyond the cut of an unbounded model were not examined.
    Truncated,
    /// An option has no effect.
    UnusedOption,
    /// A point of a sweep has no result.
    FailedPoint,
    /// A sweep's condition holds at no point.
    Unmet,
    /// The errors cannot decide a sweep's condition.
    Undecided,
    /// No point of a sweep can be best.
    Infeasible,
    /// The errors leave open whether another point of a sweep is best.
    DoubtfulBest,
}

impl WarningKind {
    /// A warning of this kind.
    #[doc(hidden)]
    pub fn warning(self, message: impl Into<Message>) -> Warning {
        Warning { kind: self, message: message.into() }
    }
}

/// Something that the reader of a result should know. It displays, compares and can be searched as its text.
#[derive(Clone, Debug)]
pub struct Warning {
    kind: WarningKind,
    message: Message,
}

impl Warning {
    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        self.message.as_str()
    }

    /// The text, for a front end to spell.
    #[doc(hidden)]
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// The same warning, with `prefix` before its text.
    #[doc(hidden)]
    pub fn prefixed(&self, prefix: String) -> Self {
        self.kind.warning(message![prefix, self.message.clone()])
    }
}

impl Deref for Warning {
    type Target = str;

    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl Borrow<str> for Warning {
    fn borrow(&self) -> &str {
        self
    }
}

impl PartialEq for Warning {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl Eq for Warning {}

impl PartialEq<&str> for Warning {
    fn eq(&self, text: &&str) -> bool {
        self.as_str() == *text
    }
}

impl Hash for Warning {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.as_str().hash(hasher);
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.fmt(f)
    }
}
