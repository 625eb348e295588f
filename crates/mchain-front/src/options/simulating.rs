//! The options of a simulation.

use std::time::Duration;

use clap::Args;
use mchain::Simulator;

use super::{Parsed, Rtol, rtol, seconds};

/// How far to simulate, and from what random numbers.
#[derive(Args, Debug)]
pub struct Simulating {
    /// Run until the half-width of each 99% confidence interval is within this share of its value
    #[arg(long, value_name = "R", default_value = "0.01", value_parser = share, allow_negative_numbers = true)]
    rtol: f64,

    /// The seed of the random numbers. The same seed gives the same result on any number of threads
    #[arg(long, value_name = "N", default_value = "1", value_parser = seed, allow_negative_numbers = true)]
    pub seed: u64,

    /// Give up after this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, allow_negative_numbers = true, help_heading = "Resources")]
    pub time_limit: Duration,
}

impl Simulating {
    /// A simulator of these `measures`, or of all if there are none.
    pub fn simulator(&self, measures: &[String]) -> Simulator {
        let simulator = Simulator::new().relative_tolerance(self.rtol).seed(self.seed).time_limit(self.time_limit);
        measures.iter().fold(simulator, Simulator::measure)
    }
}

fn share(word: &str) -> Parsed<f64> {
    match rtol(word) {
        Ok(Rtol(Some(share))) => Ok(share),
        _ => Err("give a number between 0 and 1, such as 0.01".into()),
    }
}

fn seed(word: &str) -> Parsed<u64> {
    word.parse().map_err(|_| "give a whole number that is not negative".into())
}
