//! The measures that a simulation is for, and how far it has got with each.

use std::collections::HashMap;
use std::sync::Arc;

use mchain_core::{Derived, Error, MeasureValue, Message, Names, Result, Setting, Warning, WarningKind, message, text};
use mchain_models::SimulatedModel;

use super::estimate::{Doubt, Estimate, Tests};
use super::runs::Runs;

/// The most measures that a message names for one reason.
const NAMED_MEASURES: usize = 8;

pub(super) struct Wanted {
    /// The measures to report, in the model's order.
    names: Vec<String>,
    /// The rewards that they need, by index in the model and by name.
    rewards: Vec<usize>,
    reward_names: Vec<String>,
    derived: Option<Arc<dyn Derived>>,
    /// The derived measures that nobody asked for.
    ignored: Names,
    pub warnings: Vec<Warning>,
}

/// The state of the wanted measures after some round.
pub(super) struct Assessment {
    pub resolved: Vec<MeasureValue>,
    pub shortfalls: Vec<Shortfall>,
    pub warnings: Vec<Warning>,
}

pub(super) enum Shortfall {
    /// Its interval is sound, but too wide.
    Wide(MeasureValue),
    /// A reward, which may be only an input of what is wanted, has no interval.
    Doubted(String, Doubt),
}

impl Wanted {
    /// The measures that are `asked` for, or with none all that a simulation can give.
    pub(super) fn among(model: &SimulatedModel, asked: &[String]) -> Result<Self> {
        let inputs = |names: &Names| model.derived.as_ref().map(|derived| derived.needs(names)).unwrap_or_default();
        let derived = model.derived.as_ref().map(|derived| derived.names()).unwrap_or_default();
        let mut left_out = Names::from_iter(model.left_out.iter().cloned());
        left_out.extend(Vec::from_iter(
            derived.iter().filter(|&name| !inputs(&Names::from([name.clone()])).is_disjoint(&left_out)).cloned(),
        ));
        let mut names: Vec<_> =
            model.rewards.iter().chain(&derived).filter(|&name| !left_out.contains(name)).cloned().collect();
        if let Some(name) = asked.iter().find(|&name| left_out.contains(name)) {
            return Err(Error::input(format!("`{name}` is not a long-run measure, and only those are simulated"))
                .with_help("solve the model for it"));
        }
        if names.is_empty() {
            return Err(Error::input("the model has no long-run measures to estimate")
                .with_help(message!["give it some, as with ", Setting::Field.to("measures.NAME=EXPR")]));
        }
        let mut warnings = Vec::new();
        if asked.is_empty() && !left_out.is_empty() {
            let left_out = listed(left_out.iter().cloned());
            warnings.push(WarningKind::LeftOut.warning(format!(
                "only the long run is simulated, so the measures of passages and times are left out: {left_out}"
            )));
        }
        if !asked.is_empty() {
            let known: Vec<_> = names.iter().collect();
            asked.iter().try_for_each(|name| text::by_name(name, "measure", &known, "").map(drop))?;
            names.retain(|name| asked.contains(name));
        }
        let own = Names::from_iter(names.iter().cloned());
        let needed = &inputs(&own) | &own;
        let (rewards, reward_names) =
            model.rewards.iter().cloned().enumerate().filter(|(_, name)| needed.contains(name)).unzip();
        let ignored = derived.into_iter().filter(|name| !needed.contains(name)).collect();
        Ok(Self { names, rewards, reward_names, derived: model.derived.clone(), ignored, warnings })
    }

    pub(super) fn rewards(&self) -> &[usize] {
        &self.rewards
    }

    pub(super) fn assess(&self, runs: &Runs, tests: &Tests, rtol: f64) -> Assessment {
        let (mut measures, mut shortfalls) = (Vec::new(), Vec::new());
        for (reward, name) in self.reward_names.iter().enumerate() {
            match tests.estimate(&runs.blocks, reward) {
                Ok(Estimate { value, error }) => measures.push(MeasureValue::signed(name.clone(), value, error)),
                Err(doubt) => shortfalls.push(Shortfall::Doubted(name.clone(), doubt)),
            }
        }
        let derived = self.derived.as_ref();
        let warnings = derived.map(|derived| derived.extend(&mut measures, &self.ignored)).unwrap_or_default();
        let mut found: HashMap<_, _> = measures.into_iter().map(|measure| (measure.name.clone(), measure)).collect();
        let mut resolved = Vec::new();
        for measure in self.names.iter().filter_map(|name| found.remove(name)) {
            if measure.error > rtol * measure.value.abs() {
                shortfalls.push(Shortfall::Wide(measure));
            } else {
                resolved.push(measure);
            }
        }
        Assessment { resolved, shortfalls, warnings }
    }
}

impl Assessment {
    /// The greatest half-width over its value, among those that are too wide.
    pub(super) fn widest(&self) -> Option<f64> {
        self.wide().map(|measure| measure.error / measure.value.abs()).reduce(f64::max)
    }

    pub(super) fn describe_shortfalls(&self) -> String {
        let interval = |measure: &MeasureValue| format!("{} ({})", measure.name, measure.shown_with_error());
        let reasons = [
            (
                "the runs disagree, as with several closed classes or slow switching, on",
                self.doubted(Doubt::Disagreeing),
            ),
            ("the runs still drift, as in an unstable model or from a far start, in", self.doubted(Doubt::Drifting)),
            ("too few changes were seen to estimate", self.doubted(Doubt::Unseen)),
            ("the interval is still too wide for", listed(self.wide().map(interval))),
        ];
        let reasons = reasons.iter().filter(|(_, names)| !names.is_empty());
        reasons.map(|(reason, names)| format!("{reason} {names}")).collect::<Vec<_>>().join("; ")
    }

    pub(super) fn help(&self) -> Message {
        let mut help = message!["raise ", Setting::TimeLimit];
        let is_only_wide = self.wide().count() == self.shortfalls.len();
        if let Some(widest) = self.widest().filter(|&widest| is_only_wide && widest < 0.9) {
            help = message![help, ", or take ", Setting::RelativeTolerance, " ", mchain_core::rounded_up(widest)];
        }
        if !self.resolved.is_empty() {
            let resolved = listed(self.resolved.iter().map(|measure| measure.name.clone()));
            help = message![help, ", or ask with ", Setting::Measure, " for what was resolved: ", resolved];
        }
        if !self.doubted(Doubt::Unseen).is_empty() {
            help = message![help, "; a rare event is better solved for than simulated"];
        }
        help
    }

    fn wide(&self) -> impl Iterator<Item = &MeasureValue> {
        self.shortfalls.iter().filter_map(|shortfall| match shortfall {
            Shortfall::Wide(measure) => Some(measure),
            Shortfall::Doubted(..) => None,
        })
    }

    fn doubted(&self, reason: Doubt) -> String {
        listed(self.shortfalls.iter().filter_map(|shortfall| match shortfall {
            Shortfall::Doubted(name, doubt) if *doubt == reason => Some(name.clone()),
            _ => None,
        }))
    }
}

fn listed(mut names: impl Iterator<Item = String>) -> String {
    let named = names.by_ref().take(NAMED_MEASURES).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => named,
        more => format!("{named} and {} more", text::count(more)),
    }
}
