//! The states, labels and rewards that go with PRISM's transitions.

use mchain_core::memory::Budget;
use mchain_core::{Error, Result};

use super::headings::{Preamble, Section};
use super::model::ExplicitModel;
use super::{labels, rewards, states};
use crate::source::Lines;

impl Section {
    /// Reads this section into `model`. Rewards go to the measure `reward_name`.
    pub fn read(self, lines: &mut Lines, reward_name: &str, model: &mut ExplicitModel, budget: Budget) -> Result<()> {
        match self {
            Self::States => states::read(lines, model.matrix.size(), budget).map(|found| model.variables = found),
            Self::Labels => labels::read(lines, &mut model.measures),
            Self::StateRewards => rewards::read_for_states(lines, reward_name, model),
            Self::TransitionRewards => rewards::read_for_transitions(lines, reward_name, model),
        }
    }
}

/// Reads the sections that follow the transitions in one file.
pub(super) fn read_all(lines: &mut Lines, model: &mut ExplicitModel, budget: Budget) -> Result<()> {
    // Rewards with no name are numbered as their files would be. Each structure has a section of either kind.
    let (mut state_rewards, mut transition_rewards, mut last_name) = (0, 0, None);
    while let Some(start) = lines.peek()?.map(|line| line.number) {
        let Preamble { section, reward_name } = Preamble::read(lines)?;
        let section = section.ok_or_else(|| {
            Error::input("this section does not say what it holds")
                .with_help("head it `# State rewards` or `# Transition rewards`")
                .at_line(start)
        })?;
        state_rewards += usize::from(section == Section::StateRewards);
        transition_rewards += usize::from(section == Section::TransitionRewards);
        let number = if section == Section::StateRewards { state_rewards } else { transition_rewards };
        // One `# Reward structure` line may head both sections.
        let inherited = last_name.take().filter(|_| section == Section::TransitionRewards);
        let name = reward_name.or(inherited).unwrap_or_else(|| format!("reward{number}"));
        section.read(lines, &name, model, budget)?;
        last_name = Some(name).filter(|_| section == Section::StateRewards);
    }
    if state_rewards.max(transition_rewards) == 1 {
        model.measures.rename_reward("reward1", "reward");
    }
    Ok(())
}
