//! The settings that a message can name, and how each interface spells them.
//!
//! Messages are written with the command's flags, as in "raise --tol". When an error or a warning is made, each flag
//! is read as a [`Setting`] and spelled for the interface that the process has adopted.

use std::sync::OnceLock;

/// How a program's user gives settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interface {
    /// Builder methods, as in `.tolerance()`. This is the default.
    Rust,
    /// Keywords, as in `tol=`.
    Python,
    /// Flags, as in `--tol`.
    Command,
}

/// A setting that the mend of an error names. See [`Diagnostic::settings`](crate::Diagnostic::settings).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
    /// A field, parameter or constant of the model.
    Field,
    /// What a bare matrix holds.
    Meaning,
    /// The start.
    Initial,
}

/// A setting's flag, its keyword and its method, and the enum that the method takes, if it takes one.
struct Spelling(Setting, &'static str, &'static str, &'static str, Option<Choices>);

/// An enum's name, and the words for its variants.
type Choices = (&'static str, &'static [&'static str]);

const METHODS: Choices = ("Method", &["auto", "gth", "krylov", "multilevel", "power"]);
const SPELLINGS: [Spelling; 18] = [
    Spelling(Setting::Tolerance, "tol", "tol=", ".tolerance()", None),
    Spelling(Setting::RelativeTolerance, "rtol", "rtol=", ".relative_tolerance()", None),
    Spelling(Setting::Entrywise, "entrywise", "entrywise=True", ".entrywise()", None),
    Spelling(Setting::Method, "method", "method=", ".method()", Some(METHODS)),
    Spelling(Setting::Certify, "certify", "certify=", ".certify()", Some(("Certify", &["auto", "always", "never"]))),
    Spelling(Setting::Preconditioner, "preconditioner", "preconditioner=", ".preconditioner()", None),
    Spelling(Setting::Omega, "omega", "omega=", ".omega()", Some(("", &["best"]))),
    Spelling(Setting::Relax, "relax", "relax=", ".relax()", None),
    Spelling(Setting::Pin, "pin", "pin=", ".pin()", Some(("Pin", &["last", "heaviest", "none"]))),
    Spelling(Setting::Blocks, "point", "point=True", ".blocks(Blocks::Points)", None),
    Spelling(Setting::Blocks, "block-size", "block_size=", "Blocks::Size", None),
    Spelling(Setting::MaxIterations, "max-iterations", "max_iterations=", ".max_iterations()", None),
    Spelling(Setting::TimeLimit, "time-limit", "time_limit=", ".time_limit()", None),
    Spelling(Setting::MaxMemory, "max-memory", "max_memory=", ".max_memory()", None),
    Spelling(Setting::Threads, "threads", "threads=", ".threads()", None),
    Spelling(Setting::Field, "set", "set=", ".set()", None),
    Spelling(
        Setting::Meaning,
        "as",
        "meaning=",
        ".meaning()",
        Some(("Meaning", &["rates", "probabilities", "counts"])),
    ),
    Spelling(Setting::Initial, "initial", "initial=", ".initial()", None),
];

static ADOPTED: OnceLock<Interface> = OnceLock::new();

impl Interface {
    /// Words every later message of this process for this interface. Only the first call has an effect.
    pub fn adopt(self) {
        ADOPTED.get_or_init(|| self);
    }

    /// `text` with its flags spelled for this interface, and the settings that they are.
    fn word(self, mut text: &str) -> (String, Vec<Setting>) {
        let (mut worded, mut settings) = (String::new(), Vec::new());
        while let Some((before, after)) = text.split_once("--") {
            worded += before;
            let (flag, rest) = first_word(after);
            let stands_alone = worded.chars().next_back().is_none_or(|last| " `(".contains(last));
            let spelling = SPELLINGS.iter().find(|spelling| stands_alone && spelling.1 == flag);
            settings.extend(spelling.map(|spelling| spelling.0).filter(|setting| !settings.contains(setting)));
            let (spelled, rest) = match spelling {
                Some(spelling) if self != Self::Command => spelling.with_values(self, rest),
                _ => ("--".to_owned(), after),
            };
            (worded, text) = (worded + &spelled, rest);
        }
        (worded + text, settings)
    }
}

/// A message that is written with flags, as the adopted [`Interface`] spells them.
pub fn worded(text: &str) -> String {
    worded_with_settings(text).0
}

pub(crate) fn worded_with_settings(text: &str) -> (String, Vec<Setting>) {
    ADOPTED.get().unwrap_or(&Interface::Rust).word(text)
}

impl Spelling {
    /// This setting with the values that `rest` begins with, and the text after them.
    fn with_values<'a>(&self, interface: Interface, mut rest: &'a str) -> (String, &'a str) {
        let (&Self(setting, _, keyword, method, choices), is_python) = (self, interface == Interface::Python);
        let given = |python: &str, rust: &str| match is_python {
            true => format!("{keyword}{python}"),
            false => method.replace("()", &format!("({rust})")),
        };
        let (word, after) =
            rest.strip_prefix(' ').map_or(("", rest), |rest| rest.split_once(' ').unwrap_or((rest, "")));
        if let Some((path, value)) = word.trim_matches('\'').split_once('=').filter(|_| setting == Setting::Field) {
            return (given(&format!("{{{path:?}: {value}}}"), &format!("{path:?}, {value}")), &rest[1 + word.len()..]);
        }
        if word == "STATE" {
            return (given(word, word) + " ", after);
        }
        let ((name, words), mut spelled) = (choices.unwrap_or_default(), Vec::new());
        while let Some((word, after)) = rest.strip_prefix(if spelled.is_empty() { " " } else { " or " }).map(first_word)
            && words.contains(&word)
        {
            spelled.push(match (setting, is_python) {
                (Setting::Omega, false) => ".best_omega()".to_owned(),
                _ => given(&format!("{word:?}"), &format!("{name}::{}{}", word[..1].to_uppercase(), &word[1..])),
            });
            rest = after;
        }
        let bare = if is_python { keyword } else { method };
        // Before a colon, the setting is what a message is about.
        let bare = if rest.starts_with(':') { bare.trim_end_matches('=') } else { bare };
        (if spelled.is_empty() { bare.to_owned() } else { spelled.join(" or ") }, rest)
    }
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_at(text.find(|letter: char| !letter.is_alphanumeric() && letter != '-').unwrap_or(text.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_interface_spells_a_mend_its_own_way() {
        for [command, python, rust] in [
            ["raise --tol, or --rtol", "raise tol=, or rtol=", "raise .tolerance(), or .relative_tolerance()"],
            ["use `--as counts`", "use `meaning=\"counts\"`", "use `.meaning(Meaning::Counts)`"],
            [
                "try --method power or gth or less",
                "try method=\"power\" or method=\"gth\" or less",
                "try .method(Method::Power) or .method(Method::Gth) or less",
            ],
            ["add --set a=VALUE", "add set={\"a\": VALUE}", "add .set(\"a\", VALUE)"],
            ["--initial STATE picks", "initial=STATE picks", ".initial(STATE) picks"],
            ["--initial: no", "initial: no", ".initial(): no"],
            ["a--tol --tolls ---", "a--tol --tolls ---", "a--tol --tolls ---"],
        ] {
            let worded = [Interface::Command, Interface::Python, Interface::Rust].map(|each| each.word(command).0);
            assert_eq!(worded, [command, python, rust]);
        }
        assert_eq!(Interface::Command.word("--point, --block-size or --pin").1, [Setting::Blocks, Setting::Pin]);
    }
}
