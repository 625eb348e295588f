//! The report of a simulation.

use std::io::{self, Write};

use mchain::{Delay, Result, Simulation};
use mchain_core::{MeasureValue, text};
use serde::Serialize;
use serde_json::{Value, json};

use super::summary::{FITTED, duration, section};
use super::{delays, measures_and_errors};
use crate::output;

#[derive(Serialize)]
struct Fields<'a> {
    events: u64,
    seed: u64,
    error: Value,
    seconds: Value,
    #[serde(skip_serializing_if = "<[_]>::is_empty", serialize_with = "delays")]
    delays: &'a [Delay],
    #[serde(flatten, serialize_with = "measures_and_errors")]
    measures: &'a [MeasureValue],
}

/// Sends the warnings to standard error, and the report to standard output.
pub fn print_simulation(simulation: &Simulation, seed: u64, seconds: f64, json: bool) -> Result<()> {
    let fields = Fields {
        events: simulation.events(),
        seed,
        error: json!({"kind": "confidence", "level": Simulation::CONFIDENCE}),
        seconds: json!({"simulate": seconds}),
        delays: simulation.delays(),
        measures: simulation.measure_values(),
    };
    output::print_report(json, fields, simulation.warnings(), |out| summarize(out, simulation, seed, seconds))
}

fn summarize(out: &mut dyn Write, simulation: &Simulation, seed: u64, seconds: f64) -> io::Result<()> {
    if let Some(title) = simulation.title() {
        writeln!(out, "{}", output::plain(title))?;
    }
    let events = text::count(simulation.events());
    let mut facts = vec![
        ("method", format!("simulation, {events} events from seed {seed}, {}", duration(seconds))),
        ("errors", format!("half-widths of {}% confidence intervals", 100.0 * Simulation::CONFIDENCE)),
    ];
    if simulation.delays().iter().any(|delay| delay.is_fitted) {
        facts.push(("delays", FITTED.to_owned()));
    }
    output::facts(out, facts)?;
    let measures = simulation.measure_values().iter();
    section(out, ["measure", "value"], measures.map(|measure| [measure.name.clone(), measure.shown_with_error()]))
}
