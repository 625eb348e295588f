//! The cost of a simulated event: beside a loop written by hand for the same line of queues, and as the line grows.

use std::hint::black_box;
use std::time::Instant;

use mchain_core::Result;
use mchain_core::memory::Budget;
use mchain_models::Spec;
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

/// The least time of many short stretches is taken, which other work on the machine disturbs least.
const STRETCHES: usize = 200;
const EVENTS: u64 = 20_000;
const PLACES: u32 = 200;

fn service_rates(queues: usize) -> Vec<f64> {
    (0..queues).map(|queue| 1.25 + (queue * 7 % 20) as f64 / 30.0).collect()
}

/// Nanoseconds an event, where `stretch` makes some events and returns their number.
fn cost(mut stretch: impl FnMut() -> Result<u64>) -> Result<f64> {
    (0..STRETCHES).try_fold(f64::INFINITY, |least, _| {
        let start = Instant::now();
        stretch().map(|events| least.min(start.elapsed().as_nanos() as f64 / events as f64))
    })
}

/// Beside the line there are some `lamps`, each with a transition that is always enabled and hardly ever fires.
fn by_the_engine(queues: usize, lamps: usize) -> Result<f64> {
    // The line starts with jobs in each queue, so that its events are spread over all of it.
    let spec = Spec::from_json(&format!(
        r#"{{"kind": "rules", "parameters": {{"k": {queues}, "c": {PLACES}, "mu": {:?}}},
            "variables": [{{"name": "q", "size": "k", "max": "c", "initial": 2}}, {{"name": "lit", "size": {lamps}, "max": 1}}],
            "transitions": [
              {{"for": {{"i": {lamps}}}, "rate": 1e-9, "then": {{"lit[i]": "1 - lit[i]"}}}},
              {{"name": "arrive", "when": "q[0] < c", "rate": 1, "then": {{"q[0]": "q[0] + 1"}}}},
              {{"for": {{"i": "k - 1"}}, "when": "q[i] > 0 && q[i + 1] < c", "rate": "mu[i]",
                "then": {{"q[i]": "q[i] - 1", "q[i + 1]": "q[i + 1] + 1"}}}},
              {{"when": "q[k - 1] > 0", "rate": "mu[k - 1]", "then": {{"q[k - 1]": "q[k - 1] - 1"}}}}],
            "measures": {{"jobs": "sum(q)", "first_busy": "q[0] > 0"}}}}"#,
        service_rates(queues)
    ))?;
    let sampler = spec.simulated(Budget::new(None))?.sampler(&[0, 1, 2], Budget::new(None))?;
    let mut path = sampler.path(1, 0);
    cost(|| path.advance(EVENTS, &|| Ok(())).map(|block| block.events))
}

/// The same three measures, with the rates in an array that is searched in order.
fn by_hand(queues: usize) -> Result<f64> {
    let speeds = [vec![1.0], service_rates(queues)].concat();
    let (mut lengths, mut rates) = (vec![2; queues], speeds.clone());
    let (mut total, mut jobs): (f64, _) = (rates.iter().sum(), 2 * queues);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    cost(|| {
        let (mut time, mut job_time, mut busy_time, mut arrivals) = (0.0, 0.0, 0.0, 0_u64);
        for _ in 0..EVENTS {
            let stay = total.recip();
            time += stay;
            job_time += stay * jobs as f64;
            busy_time += stay * f64::from(lengths[0] > 0);
            let mut rest = total * (random.next_u64() >> 11) as f64 * (f64::EPSILON / 2.0);
            let found = rates.iter().position(|rate| {
                rest -= rate;
                rest < 0.0
            });
            // Move 0 is an arrival, and move m takes a job from queue m − 1 to the next.
            let Some(chosen) = found else { continue };
            match chosen.checked_sub(1) {
                Some(from) => lengths[from] -= 1,
                None => (jobs, arrivals) = (jobs + 1, arrivals + 1),
            }
            match lengths.get_mut(chosen) {
                Some(length) => *length += 1,
                None => jobs -= 1,
            }
            for near in chosen.saturating_sub(1)..=(chosen + 1).min(queues) {
                let is_open = (near == 0 || lengths[near - 1] > 0) && (near == queues || lengths[near] < PLACES);
                let rate = if is_open { speeds[near] } else { 0.0 };
                total += rate - std::mem::replace(&mut rates[near], rate);
            }
        }
        black_box((time, job_time, busy_time, arrivals));
        Ok(EVENTS)
    })
}

fn main() -> Result<()> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    for queues in [20, 200, 2000] {
        let (engine, hand) = (by_the_engine(queues, 1)?, by_hand(queues)?);
        println!(
            "{queues} queues: {engine:.0} ns an event, and by hand {hand:.0} ns; the ratio is {:.2}",
            engine / hand
        );
    }
    for lamps in [100, 10_000] {
        println!("20 queues beside {lamps} other transitions: {:.0} ns an event", by_the_engine(20, lamps)?);
    }
    Ok(())
}
