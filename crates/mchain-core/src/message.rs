//! Text that names settings, so that each front end can spell them as its users give them.

use std::fmt;
use std::ops::{Add, Range};

/// A setting that a message names. See [`Diagnostic::settings`](crate::Diagnostic::settings).
// A variant is named after its builder method. The flag and the keyword follow from that, in `mchain-front`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Setting {
    /// The 1-norm error that is allowed.
    Tolerance,
    /// The relative error that is allowed.
    RelativeTolerance,
    /// Whether the relative tolerance is for every probability.
    Entrywise,
    /// The method.
    Method,
    /// Which results are proved.
    Certify,
    /// The preconditioner.
    Preconditioner,
    /// A splitting's relaxation parameter.
    Omega,
    /// Where that parameter enters.
    Relax,
    /// The state that is held fixed.
    Pin,
    /// A splitting's blocks.
    Blocks,
    /// The limit on iterations.
    MaxIterations,
    /// The limit on time.
    TimeLimit,
    /// The limit on memory.
    MaxMemory,
    /// The number of threads.
    Threads,
    /// Where corrections are found.
    Device,
    /// A field, parameter or constant of the model.
    #[strum(serialize = "set")]
    Field,
    /// What a bare matrix holds.
    Meaning,
    /// The start.
    Initial,
    /// When interchangeable parts are lumped.
    Symmetry,
    /// Whether only the states that matter are kept.
    Prune,
    /// The measures that are asked for.
    Measure,
    /// Which points of a sweep are solved.
    OnlyWhere,
    /// What is least at a sweep's best point.
    Minimize,
    /// What is greatest there.
    Maximize,
    /// What must hold there.
    SubjectTo,
}

impl Setting {
    /// This setting with a value, for a message. A field's value is `PATH=VALUE`.
    #[doc(hidden)]
    pub fn to(self, value: impl ToString) -> Message {
        self.mention(Some(value.to_string()))
    }

    fn mention(self, value: Option<String>) -> Message {
        let text = self.in_rust(value.as_deref());
        Message { mentions: vec![Mention { span: 0..text.len(), setting: self, value }], text }
    }

    fn in_rust(self, value: Option<&str>) -> String {
        let method: &str = self.into();
        let Some(value) = value else { return format!(".{method}()") };
        match (self, value.split_once('=')) {
            (Self::Field, Some((path, value))) => format!(".set({path:?}, {value})"),
            (Self::Omega, _) if value == "best" => ".best_omega()".into(),
            (
                Self::Method | Self::Device | Self::Certify | Self::Pin | Self::Blocks | Self::Meaning | Self::Symmetry,
                _,
            ) => {
                let mut letters = value.chars();
                let initial = letters.next().unwrap_or_default().to_ascii_uppercase();
                format!(".{method}({self:?}::{initial}{})", letters.as_str())
            }
            (Self::Tolerance | Self::RelativeTolerance, _) => format!(".{method}({value})"),
            _ => format!(".{method}({value:?})"),
        }
    }
}

/// How a front end writes a setting, with its value if the message gives one.
pub type Spelling = fn(Setting, Option<&str>) -> String;

/// Text that may name settings. It displays them as Rust's builder methods. [`message!`](crate::message!) makes one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    text: String,
    mentions: Vec<Mention>,
}

/// A setting, and where the text names it.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Mention {
    span: Range<usize>,
    setting: Setting,
    value: Option<String>,
}

/// Joins strings, settings and messages into a [`Message`].
///
/// ```
/// use mchain_core::{Setting, message};
///
/// let help = message!["raise ", Setting::Tolerance, ", or try ", Setting::Method.to("gth")];
/// assert_eq!(help.as_str(), "raise .tolerance(), or try .method(Method::Gth)");
/// ```
#[macro_export]
macro_rules! message {
    ($($part:expr),+ $(,)?) => { $crate::Message::default() $(+ $part)+ };
}

impl Message {
    /// The text, in Rust's words.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The settings that it names, in order and with any repeats.
    pub fn settings(&self) -> impl Iterator<Item = Setting> {
        self.mentions.iter().map(|mention| mention.setting)
    }

    /// The text, in a front end's words.
    pub fn spelled(&self, spelling: Spelling) -> String {
        let mut text = self.text.clone();
        for Mention { span, setting, value } in self.mentions.iter().rev() {
            text.replace_range(span.clone(), &spelling(*setting, value.as_deref()));
        }
        text
    }
}

impl<T: Into<Message>> Add<T> for Message {
    type Output = Self;

    fn add(mut self, more: T) -> Self {
        let (more, offset) = (more.into(), self.text.len());
        self.text += &more.text;
        for mention in more.mentions {
            self.mentions.push(Mention { span: mention.span.start + offset..mention.span.end + offset, ..mention });
        }
        self
    }
}

impl From<Setting> for Message {
    fn from(setting: Setting) -> Self {
        setting.mention(None)
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self { text, mentions: Vec::new() }
    }
}

impl From<fmt::Arguments<'_>> for Message {
    fn from(text: fmt::Arguments<'_>) -> Self {
        text.to_string().into()
    }
}

impl<T: AsRef<str> + ?Sized> From<&T> for Message {
    fn from(text: &T) -> Self {
        text.as_ref().to_owned().into()
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}
