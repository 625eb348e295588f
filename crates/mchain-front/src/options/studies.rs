//! The options of a sweep and of a simulation.

use clap::Args;
use mchain::{Simulator, Sweep};
use serde::Deserialize;

use super::defaults;
use super::values::{Seconds, Seed, Share, word};

/// Which points of a sweep are solved, what is kept of them, and which is best.
#[derive(Args, Debug, Deserialize)]
#[serde(default = "defaults")]
pub struct Sweeping {
    /// End after the first point at which this holds, such as 'loss_probability < 1e-4'; exit 3 if there is none, or if the errors cannot tell
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    pub until: Option<String>,

    /// Leave out the points at which this expression of the parameters is false, such as 'x + y == 30' (repeatable)
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    r#where: Vec<String>,

    /// Find the point at which this expression of the measures and parameters is least
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, conflicts_with = "maximize")]
    minimize: Option<String>,

    /// Find the point at which it is greatest
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    maximize: Option<String>,

    /// Let only the points be best at which the errors show that this holds; exit 3 if there is none (repeatable)
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    subject_to: Vec<String>,

    /// The measures to tabulate (repeatable) [default: all]
    #[arg(long = "measure", value_name = "NAME", value_delimiter = ',')]
    measures: Vec<String>,
}

impl Sweeping {
    /// `sweep` with these options.
    pub fn apply_to(&self, mut sweep: Sweep) -> Sweep {
        sweep = self.measures.iter().fold(sweep, Sweep::measure);
        sweep = self.r#where.iter().fold(sweep, Sweep::only_where);
        sweep = self.subject_to.iter().fold(sweep, Sweep::subject_to);
        if let Some(condition) = &self.until {
            sweep = sweep.until(condition);
        }
        match (&self.minimize, &self.maximize) {
            (Some(objective), _) => sweep.minimize(objective),
            (_, Some(objective)) => sweep.maximize(objective),
            _ => sweep,
        }
    }
}

/// What to simulate, how far, and from what random numbers.
#[derive(Args, Debug, Deserialize)]
#[serde(default = "defaults")]
pub struct Simulating {
    /// The measures to estimate (repeatable) [default: all]
    #[arg(long = "measure", value_name = "NAME", value_delimiter = ',')]
    measures: Vec<String>,

    /// Run until the half-width of each 99% confidence interval is within this share of its value
    #[arg(long, value_name = "R", default_value = "0.01", value_parser = word::<Share>, allow_negative_numbers = true)]
    rtol: Share,

    /// The seed of the random numbers. The same seed gives the same result on any number of threads
    #[arg(long, value_name = "N", default_value = "1", value_parser = word::<Seed>, allow_negative_numbers = true)]
    pub seed: Seed,

    /// Give up after this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = word::<Seconds>, allow_negative_numbers = true, help_heading = "Resources")]
    time_limit: Seconds,
}

impl Simulating {
    pub fn simulator(&self) -> Simulator {
        let simulator = Simulator::new().relative_tolerance(self.rtol.0).seed(self.seed.0);
        self.measures.iter().fold(simulator.time_limit(self.time_limit.0), Simulator::measure)
    }
}
