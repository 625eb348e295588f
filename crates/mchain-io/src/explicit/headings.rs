//! The `#` headings that say what a PRISM file, or a part of a `.pexp`, holds.

use mchain_core::Result;

use crate::source::{Line, Lines};

/// What may go with the transitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Section {
    States,
    Labels,
    StateRewards,
    TransitionRewards,
}

enum Heading<'a> {
    /// With the type of the model, if it is given.
    Transitions(Option<&'a str>),
    /// With the name of the rewards that follow, if they have one.
    RewardStructure(Option<&'a str>),
    Section(Section),
}

impl<'a> Heading<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let title = line.strip_prefix('#')?.trim_start();
        let is = |name: &str| title.eq_ignore_ascii_case(name);
        let after =
            |name: &str| title.split_at_checked(name.len()).filter(|(start, _)| start.eq_ignore_ascii_case(name));
        let sections = [
            ("States", Section::States),
            ("Labels", Section::Labels),
            ("State rewards", Section::StateRewards),
            ("Transition rewards", Section::TransitionRewards),
        ];
        if let Some(&(_, section)) = sections.iter().find(|(name, _)| is(name)) {
            return Some(Self::Section(section));
        }
        if let Some((_, rest)) = after("Reward structure") {
            return Some(Self::RewardStructure(rest.split('"').nth(1).filter(|name| !name.is_empty())));
        }
        match after("Transitions")?.1.trim() {
            "" => Some(Self::Transitions(None)),
            rest => Some(Self::Transitions(Some(rest.strip_prefix('(')?.strip_suffix(')')?.trim()))),
        }
    }
}

/// The `CTMC` of `# Transitions (CTMC)`.
pub(crate) fn declared_type(line: &str) -> Option<&str> {
    match Heading::parse(line)? {
        Heading::Transitions(name) => name,
        _ => None,
    }
}

/// Whether `line` ends one section by starting another.
pub(super) fn is_heading(line: &str) -> bool {
    matches!(Heading::parse(line), Some(Heading::Section(_) | Heading::RewardStructure(_)))
}

/// The next line of this section that is no comment.
pub(super) fn next_line(lines: &mut Lines) -> Result<Option<Line<'_>>> {
    lines.skip_while(|text| text.starts_with('#') && !is_heading(text))?;
    lines.next_unless(is_heading)
}

/// What the comments above a section say.
#[derive(Default)]
pub(super) struct Preamble {
    pub section: Option<Section>,
    pub reward_name: Option<String>,
}

impl Preamble {
    /// Reads up to the first line of content. Storm's `#DECLARATION` is one.
    pub fn read(lines: &mut Lines) -> Result<Self> {
        let mut preamble = Self::default();
        while let Some(comment) = lines.next_unless(|text| !text.starts_with('#') || is_declaration(text))? {
            match Heading::parse(comment.text) {
                Some(Heading::Section(section)) => preamble.section = Some(section),
                Some(Heading::RewardStructure(name)) => preamble.reward_name = name.map(Into::into),
                Some(Heading::Transitions(_)) | None => {}
            }
        }
        Ok(preamble)
    }
}

/// Whether `line` starts Storm's list of labels.
pub(super) fn is_declaration(line: &str) -> bool {
    line.eq_ignore_ascii_case("#DECLARATION")
}
