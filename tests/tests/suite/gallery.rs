//! Each file in `models/` against a closed form or a published value, and against the schema.

use std::path::PathBuf;

use mchain::{Explorer, Solution, Solver, Stability};
use serde_json::{Value, json};

use crate::formulas::{assert_measure, birth_death, erlang_b, mean, mg1_mean, model, solve};
use crate::schema::schema_check;

fn project_file(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn text_of(name: &str) -> String {
    std::fs::read_to_string(project_file(&format!("models/{name}.json"))).unwrap()
}

fn solved(name: &str) -> Solution {
    solve(&model(&text_of(name), &[]))
}

#[test]
fn every_file_fits_the_schema_and_describes_itself() {
    let fits = schema_check();
    let files: Vec<_> = std::fs::read_dir(project_file("models")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() >= 10);
    for file in files.into_iter().filter(|file| file.extension().unwrap() == "json") {
        let document: Value = serde_json::from_str(&std::fs::read_to_string(&file).unwrap()).unwrap();
        assert!(fits(&document) && document["description"].is_string(), "{file:?}");
        // Some are too large to list.
        let loader = if document["kind"] == "rules" { mchain::Loader::new().prune() } else { mchain::Loader::new() };
        assert_eq!(loader.load(&file).unwrap().title(), document["name"].as_str());
    }
}

#[test]
fn the_examples_in_the_reference_work() {
    let pages =
        ["models", "delays"].map(|page| std::fs::read_to_string(project_file(&format!("docs/{page}.md"))).unwrap());
    let (page, fits) = (pages.concat(), schema_check());
    let examples: Vec<_> = page.split("```json").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(examples.len() >= 8);
    for example in examples {
        assert!(fits(&serde_json::from_str(example).unwrap()), "{example}");
        assert_eq!(solve(&model(example, &[])).warnings(), [""; 0]);
    }
    for (name, change) in [
        ("retrial", "orbit.capacity=unbounded"),
        ("overflow", "queues.0.arrival_rate=0.4"),
        ("overflow", "queues.second.servers=6"),
        ("tandem", "parameters.c=63"),
        ("tandem", "c=63"),
        ("tandem", "derived.half=customers/2"),
        ("closed-network", "service_rates[1]=5"),
        ("tandem", "measures.blocked=first==c"),
    ] {
        let (mut spec, (path, value)) = (model(&text_of(name), &[]), change.split_once('=').unwrap());
        assert!(page.contains(change) && spec.set(path, value).and_then(|()| spec.build()).is_ok(), "{change}");
    }
}

#[test]
fn buffer() {
    let text = text_of("buffer");
    assert!(std::fs::read_to_string(project_file("docs/tutorial.md")).unwrap().contains(&text));
    for places in [20, 57, 58] {
        let expected = birth_death(places, |jobs| 4.0 / jobs.min(5.0))[places as usize];
        assert_measure(
            &solve(&model(&text, &[("parameters.places", places.into())])),
            "loss_probability",
            expected,
            1e-13,
        );
        assert_eq!(expected < 1e-6, places == 58);
    }
}

#[test]
fn machine() {
    assert_measure(&solved("machine"), "availability", 20.0 / 21.0, 1e-15);
}

#[test]
fn weather() {
    assert_measure(&solved("weather"), "wet", 0.8, 1e-15);
}

#[test]
fn erlang_loss() {
    assert_measure(&solved("erlang-b"), "trunks.loss_probability", erlang_b(50.0, 100), 1e-13);
}

#[test]
fn overflow() {
    // Nothing overflows into the first queue, so it is a plain M/M/5/20.
    let (solution, first) = (solved("overflow"), birth_death(20, |length| 9.0 / length.min(5.0)));
    assert_measure(&solution, "first.mean_customers", mean(&first, |length| length), 1e-13);
    assert_measure(&solution, "first.utilization", 1.8 * (1.0 - first[20]), 1e-13);
    let measure = |name| solution.measure(name).unwrap();
    let accepted = 0.9 * (1.0 - measure("second.full_probability")) + first[20] - measure("first.loss_probability");
    assert_measure(&solution, "second.throughput", accepted, 1e-13);
}

#[test]
fn retrial() {
    // The arrival phases change at these rates, and each is weighted by the spanning trees that lead to it.
    let [[_, r01, r02], [r10, _, r12], [r20, r21, _]] = [[0.0, 0.15, 0.05], [0.12, 0.0, 0.03], [0.03, 0.09, 0.0]];
    let trees =
        [r10 * r20 + r12 * r20 + r21 * r10, r01 * r21 + r02 * r21 + r20 * r01, r02 * r12 + r01 * r12 + r10 * r02];
    let offered = (3.55 * trees[0] + 1.45 * trees[1] + 0.4 * trees[2]) / trees.iter().sum::<f64>();
    let solution = solved("retrial");
    assert_measure(&solution, "arrival_rate", offered, 1e-13);
    assert_measure(&solution, "throughput", offered * (1.0 - solution.measure("loss_probability").unwrap()), 1e-13);
}

/// The values are from the Quantitative Verification Benchmark Set (Hartmanns and others, TACAS 2019).
#[test]
fn tandem() {
    assert_measure(&solved("tandem"), "customers", 31.815_003_885_151_28, 1e-13);
    let small = solve(&model(&text_of("tandem"), &[("parameters.c", 5.0)]));
    assert_measure(&small, "customers", 5.679_249_959_967_679, 1e-13);
}

#[test]
fn call_centre() {
    let waiting = |calls: f64| (calls - 42.0).max(0.0);
    let calls = birth_death(60, |calls| 10.0 / (calls.min(42.0) / 4.0 + waiting(calls) / 2.0));
    let solution = solved("call-centre");
    assert_measure(&solution, "blocking_probability", calls[60], 1e-13);
    assert_measure(&solution, "waiting_probability", calls[42..60].iter().sum(), 1e-13);
    assert_measure(&solution, "abandonment_probability", mean(&calls, waiting) / 20.0, 1e-13);
    assert_measure(&solution, "mean_waiting", mean(&calls, waiting), 1e-13);
    assert_measure(&solution, "mean_waiting_time", mean(&calls, waiting) / (10.0 * (1.0 - calls[60])), 1e-13);
    assert_measure(&solution, "finish.rate", 10.0 * (1.0 - calls[60]) - mean(&calls, waiting) / 2.0, 1e-13);
    // With k ahead, the wait is over t with probability exp(−10.5 t) Σⱼ₌₀ᵏ (21)ⱼ (1 − exp(−t / 2))ʲ / j!.
    let (time, mut term, mut series, mut late) = (1.0_f64 / 3.0, 1.0, 0.0, 0.0);
    for (ahead, probability) in (0..).map(f64::from).zip(&calls[42..60]) {
        series += term;
        late += probability * (-10.5 * time).exp() * series;
        term *= (21.0 + ahead) * -(-time / 2.0).exp_m1() / (ahead + 1.0);
    }
    assert_measure(&solution, "wait.late", late / (1.0 - calls[60]), 1e-12);
    // A caller is answered unless he hangs up, which by Little's law he does at the rate of those who wait.
    assert_measure(&solution, "answer.reached", 1.0 - mean(&calls, waiting) / 2.0 / (10.0 * (1.0 - calls[60])), 1e-12);
    // The density of that wait is 10.5 exp(−10.5 t) (22)ₖ (1 − exp(−t / 2))ᵏ / k!, and he holds on with probability exp(−t / 2).
    let answered = |time: f64| {
        let (mut term, mut density) = (10.5 * (-11.0 * time).exp(), 0.0);
        for (ahead, probability) in (0..).map(f64::from).zip(&calls[42..60]) {
            density += probability * term;
            term *= (22.0 + ahead) * -(-time / 2.0).exp_m1() / (ahead + 1.0);
        }
        density
    };
    let by_midpoints: f64 = (0..10_000).map(|slice| answered((f64::from(slice) + 0.5) * time / 1e4) * time / 1e4).sum();
    assert_measure(&solution, "service_level", calls[..42].iter().sum::<f64>() + by_midpoints, 1e-9);
}

#[test]
fn erasure_code() {
    // A climb from k failed fragments takes the weight of the states up to k, over the flow up from there.
    let weights = birth_death(4, |failed| (15.0 - failed) * 2e-6 / (failed * 0.02));
    let climb = |from: usize, least: usize| {
        weights[least..=from].iter().sum::<f64>() / (weights[from] * (14 - from) as f64 * 2e-6)
    };
    let (solution, life) = (solved("erasure-code"), (0..5).map(|from| climb(from, 0)).sum::<f64>());
    assert_measure(&solution, "loss.mean", life, 1e-12);
    assert_measure(&solution, "loss.degraded", (1..5).map(|from| climb(from, 1)).sum(), 1e-12);
    // The rate of loss is steady but for the first few rebuilds.
    assert_measure(&solution, "loss.in_five_years", 43830.0 / life, 3e-3);
}

#[test]
fn repairable_system() {
    let servers = birth_death(5, |down| (6.0 - down) * 0.001 / 0.25);
    let switches = birth_death(2, |down| (3.0 - down) * 0.0002 / 0.5);
    let too_few_servers: f64 = servers[3..].iter().sum();
    let solution = solved("repairable-system");
    assert_measure(&solution, "unavailability", too_few_servers + (1.0 - too_few_servers) * switches[2], 1e-13);
    let repairs = 0.25 * servers[1..].iter().sum::<f64>() + 0.5 * switches[1..].iter().sum::<f64>();
    assert_measure(&solution, "failure.rate", repairs, 1e-13);
    // With switches that never fail, each server more that is down takes the mass below it over the flow up.
    let climb = |down: usize| servers[..=down].iter().sum::<f64>() / (servers[down] * (5 - down) as f64 * 0.001);
    let sturdy = solve(&model(&text_of("repairable-system"), &[("switch_failure_rate", 0.0)]));
    assert_measure(&sturdy, "lifetime.mean", (0..3).map(climb).sum(), 1e-13);
}

#[test]
fn unbounded_queue() {
    let solution = solved("unbounded-queue");
    assert_measure(&solution, "mean_level", mg1_mean(0.9, 0.5), 1e-12);
    assert_measure(&solution, "empty_probability", 0.1, 1e-12);
}

/// The mean of the MMPP/G/1 queue, from the phases' distribution while it is idle.
#[test]
fn map_ph_1() {
    let (rates, switching, shares) = ([2.0, 0.25], [0.5, 0.25], [1.0 / 3.0, 2.0 / 3.0]);
    let (service, second_moment) = (2.0 / 3.0, 2.0 / 3.0);
    let rate = shares[0] * rates[0] + shares[1] * rates[1];
    let load = rate * service;
    // The chance that a busy period ends in the other arrival phase solves G = (I − (Q − Λ + ΛG) / 3)⁻².
    let mut crossing = [0.0_f64; 2];
    for _ in 0..200 {
        let away = [0, 1].map(|phase| switching[phase] + rates[phase] * crossing[phase]);
        let total = away[0] + away[1];
        crossing = away.map(|away| away / total * (1.0 - (1.0 + total / 3.0).powi(-2)));
    }
    let idle = [crossing[1], crossing[0]].map(|weight| (1.0 - load) * weight / (crossing[0] + crossing[1]));
    let excess = |phase: usize| (idle[phase] + service * shares[phase] * rates[phase]) * (rates[phase] - rate);
    let burstiness = (excess(0) + excess(1)) / (switching[0] + switching[1]);
    let workload = (rate * second_moment + 2.0 * service * burstiness) / (2.0 * (1.0 - load));
    let wait = (workload - rate * second_moment / 2.0) / load;

    let solution = solved("map-ph-1");
    assert_measure(&solution, "empty_probability", 1.0 - load, 1e-12);
    assert_measure(&solution, "mean_level", rate * (wait + service), 1e-12);

    let mut general = model(&text_of("map-ph-c"), &[("servers", 1.0)]);
    for (name, matrix) in
        [("D0", "[[-2.5, 0.5], [0.25, -0.5]]"), ("D1", "[[2, 0], [0, 0.25]]"), ("S", "[[-3, 3], [0, -3]]")]
    {
        general.set(name, matrix).unwrap();
    }
    assert_measure(&solve(&general), "mean_waiting_time", wait, 1e-6);
}

/// Erlang's delay formula, and the mean wait that follows from it at a service rate of 1.
fn erlang_c(load: f64, servers: u32) -> (f64, f64) {
    let (loss, servers) = (erlang_b(load, servers), f64::from(servers));
    let delay = servers * loss / (servers - load * (1.0 - loss));
    (delay, delay / (servers - load))
}

#[test]
fn m_m_c() {
    for servers in [46, 50] {
        let (solution, (delay, wait)) =
            (solve(&model(&text_of("m-m-c"), &[("servers", servers.into())])), erlang_c(45.0, servers));
        assert_measure(&solution, "waiting_probability", delay, 1e-6);
        assert_measure(&solution, "mean_response_time", wait + 1.0, 1e-6);
    }
}

#[test]
fn map_ph_c() {
    assert_measure(&solved("map-ph-c"), "mean_busy", 2.5, 1e-6);
    // Arrivals at one rate in both phases are Poisson, and service that ends at one rate in both is exponential.
    let mut disguised = model(&text_of("map-ph-c"), &[]);
    for (name, matrix) in [("D1", "[[1, 1], [0.5, 1.5]]"), ("start", "[0.25, 0.75]"), ("S", "[[-3, 2], [4, -5]]")] {
        disguised.set(name, matrix).unwrap();
    }
    assert_measure(&solve(&disguised), "mean_waiting_time", erlang_c(2.0, 3).1, 1e-6);
}

#[test]
fn shortest_queue() {
    let with = |changes| solve(&model(&text_of("shortest-queue"), changes));
    // With one place each, the queues are the servers of a loss system.
    assert_measure(&with(&[("queues", 7.0), ("places", 1.0)]), "loss_probability", erlang_b(5.6, 7), 1e-13);
    let single = birth_death(12, |_| 0.8);
    assert_measure(
        &with(&[("queues", 1.0)]),
        "mean_response_time",
        mean(&single, |jobs| jobs) / (0.8 * (1.0 - single[12])),
        1e-13,
    );
    // Two queues of two places at load 1, from the balance of the states (0,0), (0,1), (1,1), (0,2), (1,2) and (2,2).
    assert_measure(&with(&[("queues", 2.0), ("places", 2.0), ("load", 1.0)]), "loss_probability", 4.0 / 17.0, 1e-13);
}

/// By mean value analysis, which is exact for this network.
#[test]
fn closed_network() {
    // The time that a job needs of each station in all: it comes to the processor ten times.
    let (demands, mut lengths) = ([10.0 / 10.0, 6.0 / 4.0, 3.0 / 2.5], [0.0; 3]);
    for jobs in (1..=25).map(f64::from) {
        let stays = [0, 1, 2].map(|station| demands[station] * (1.0 + lengths[station]));
        let response: f64 = stays.iter().sum();
        lengths = stays.map(|stay| jobs * stay / response);
        let solution = solve(&model(&text_of("closed-network"), &[("jobs", jobs)]));
        assert_measure(&solution, "mean_response_time", response, 1e-12);
        assert_measure(&solution, "mean_at_processor", lengths[0], 1e-12);
    }
}

/// The first class sees no other, and all together are one M/M/1 queue. Too few are lost to show.
#[test]
fn priority_queue() {
    let solution = solved("priority-queue");
    assert_measure(&solution, "first.mean_response_time", 1.0 / 0.7, 1e-9);
    assert_measure(&solution, "last.mean_response_time", 1.0 / (0.7 * 0.4), 1e-9);
    let three = solve(&model(&text_of("priority-queue"), &[("classes", 3.0), ("places", 12.0), ("load", 0.09)]));
    assert_measure(&three, "last.mean_response_time", 1.0 / (0.94 * 0.91), 1e-9);
}

#[test]
fn multi_server_retrial() {
    let with = |changes| solve(&model(&text_of("multi-server-retrial"), changes));
    assert_measure(&with(&[]), "mean_busy", 4.0, 1e-6);
    let single = with(&[("servers", 1.0), ("arrival_rate", 0.8)]);
    assert_measure(&single, "mean_waiting_time", 0.8 / 0.2 * (1.0 + 1.0 / 0.5), 1e-6);

    // With two servers, the balance of the states with fewer than two busy, and of the flow between two sizes of the
    // orbit, gives each size from the last.
    let (arrival, retrial) = (1.5, 0.5);
    let (mut idle, mut total, mut orbit_sum) = (1.0, 0.0, 0.0);
    for orbit in (0..400).map(f64::from) {
        let (entry, next_retrials) = (arrival + orbit * retrial, (orbit + 1.0) * retrial);
        let rise = next_retrials * (1.0 + arrival + next_retrials) / arrival;
        let next_idle = idle * (entry * (entry + 1.0) - arrival) / (2.0 * rise + next_retrials);
        let mass = idle * (1.0 + entry) + next_idle * rise;
        (idle, total, orbit_sum) = (next_idle, total + mass, orbit_sum + orbit * mass);
    }
    assert_measure(&with(&[("servers", 2.0), ("arrival_rate", arrival)]), "mean_orbit", orbit_sum / total, 1e-6);
}

#[test]
fn workshop() {
    let loader = mchain::Loader::new().set("press_failure_rate", 0).set("machines", 1).set("measures.busy", "busy");
    let solution = Solver::new().solve(&loader.load(project_file("models/workshop.sm")).unwrap()).unwrap();
    // The one lathe works, waits and is mended in turn.
    let cycle = 100.0 + 1.0 / 6.0 + 2.0;
    assert_measure(&solution, "stopped", 1.0 - 100.0 / cycle, 1e-13);
    assert_measure(&solution, "repairs_per_hour", 1.0 / cycle, 1e-13);
    assert_measure(&solution, "mean_working", 1.0 + 100.0 / cycle, 1e-13);
    assert_measure(&solution, "busy", 2.0 / cycle, 1e-13);
}

#[test]
fn the_models_with_delays_and_slots_are_short_and_proved_stable() {
    for name in ["m-g-c", "slotted-switch", "bmap-ph-n-retrial", "map-ph-c", "production-line"] {
        assert!(text_of(name).lines().count() < 20, "{name}");
        let solution = solved(name);
        assert!(solution.warnings().is_empty() && solution.stability() != Some(Stability::Assumed), "{name}");
    }
}

/// Two phases have only one way to match three moments. Here it is a mixture of two exponentials.
#[test]
fn m_g_c() {
    // Their means solve a quadratic in the reduced moments m₁, m₂ / 2 and m₃ / 6.
    let (first, second, third) = (4.0, 16.0 * 2.44 / 2.0, 64.0 * 2.44_f64.powi(3) / 6.0);
    let sum = (third - first * second) / (second - first * first);
    let root = (sum * sum - 4.0 * (sum * first - second)).sqrt();
    let [long, short] = [(sum + root) / 2.0, (sum - root) / 2.0];
    let is_long = (first - short) / (long - short);
    let written_out = json!({"kind": "rules", "parameters": {"agents": 6, "means": [short, long], "chances": [1.0 - is_long, is_long]},
      "variables": [{"name": "waiting", "max": 60}, {"name": "busy", "size": 2, "max": "agents"}],
      "transitions": [
        {"name": "arrive", "for": {"i": 2}, "when": "sum(busy) < agents", "rate": "1.4 * chances[i]", "then": {"busy[i]": "busy[i] + 1"}},
        {"name": "arrive", "when": "sum(busy) == agents && waiting < 60", "rate": 1.4, "then": {"waiting": "waiting + 1"}},
        {"for": {"i": 2}, "when": "waiting == 0", "rate": "busy[i] / means[i]", "then": {"busy[i]": "busy[i] - 1"}},
        {"for": {"i": 2, "j": 2}, "when": "waiting > 0", "rate": "busy[i] / means[i] * chances[j]",
         "then": {"waiting": "waiting - 1", "busy[0]": "busy[0] + i - j", "busy[1]": "busy[1] + j - i"}},
        {"rate": "waiting / 2", "then": {"waiting": "waiting - 1"}}],
      "measures": {"mean_callers_waiting": "waiting", "waiting_probability": "sum(busy) == agents"},
      "passages": {"wait": {"before": "arrive", "without": ["arrive"], "until": "sum(busy) < agents", "over": {"late": "1 / 3"}}}});
    let expected = solve(&model(&written_out.to_string(), &[]));
    let solution = solve(&model(&text_of("m-g-c"), &[("agents", 6.0), ("arrival_rate", 1.4)]));
    for name in ["mean_callers_waiting", "waiting_probability", "wait.late", "wait.mean"] {
        assert_measure(&solution, name, expected.measure(name).unwrap(), 1e-6);
    }
}

#[test]
fn production_line() {
    // Without breakdowns, two machines of one stage are a queue whose arrivals stop while it is full.
    let plain = [("machines", 2.0), ("stages", 1.0), ("transitions.fail.rate", 0.0)];
    let parts = birth_death(4, |_| 1.1);
    assert_measure(&solve(&model(&text_of("production-line"), &plain)), "throughput", 1.0 - parts[4], 1e-13);

    // The parts between two machines, the stage of each, and which of two kinds of repair each is in.
    let quick = (1.0 + (1.25_f64 / 3.25).sqrt()) / 2.0;
    let line = Explorer::new(
        (0, [0; 2], [None; 2]),
        |&(parts, stages, repairs): &(i32, [u8; 2], [Option<usize>; 2]), jumps| {
            let chances = [quick, 1.0 - quick];
            for (machine, (cycle, step, has_work)) in
                [(1.0, 1, parts < 4), (1.1, -1, parts > 0)].into_iter().enumerate()
            {
                let (mut next_stages, mut next_repairs) = (stages, repairs);
                if let Some(kind) = next_repairs[machine].take() {
                    jumps.push((parts, stages, next_repairs), 2.0 * chances[kind] / 4.0);
                } else if has_work {
                    next_stages[machine] = (stages[machine] + 1) % 3;
                    jumps
                        .push((parts + if stages[machine] == 2 { step } else { 0 }, next_stages, repairs), 3.0 / cycle);
                    for (kind, chance) in chances.into_iter().enumerate() {
                        next_repairs[machine] = Some(kind);
                        jumps.push((parts, stages, next_repairs), chance / 50.0);
                    }
                }
            }
        },
    );
    let line = line.measure("last_starved", |state| f64::from(state.0 == 0)).build().unwrap();
    let starved = Solver::new().solve(line.chain()).unwrap().measure("last_starved").unwrap();
    let solution = solve(&model(&text_of("production-line"), &[("machines", 2.0)]));
    assert_measure(&solution, "last_starved", starved, 1e-12);
    // A part holds the last machine for its cycle and the repairs that fall within it.
    assert_measure(&solution, "throughput", (1.0 - starved) / (1.1 * (1.0 + 4.0 / 50.0)), 1e-12);
}

#[test]
fn slotted_switch() {
    // Squaring q′ = q + A − D in the long run gives the mean, where a slot with a cell sends it with probability s.
    for (ports, load, sends) in [(8.0, 0.8, 0.95), (32.0, 0.9, 1.0)] {
        let changes = [("ports", ports), ("load", load), ("link_error", 1.0 - sends)];
        let pairs = load * load * (ports - 1.0) / ports;
        let cells = (pairs + 2.0 * load * (1.0 - sends)) / (2.0 * (sends - load));
        assert_measure(&solve(&model(&text_of("slotted-switch"), &changes)), "mean_wait", cells / load, 1e-9);
    }
}

/// With one server it is the `retrial` kind with one place, which is built by other code.
#[test]
fn bmap_ph_n_retrial() {
    assert_measure(&solved("bmap-ph-n-retrial"), "mean_busy", 2.0 * (0.7 / 3.0 + (0.7 * 2.0 / 3.0 + 0.3) / 1.5), 1e-9);
    let service = "[[-12, 8], [0, -6]]";
    let mut single = model(&text_of("bmap-ph-n-retrial"), &[("servers", 1.0)]);
    single.set("S", service).unwrap();
    let kind = format!(
        r#"{{"kind": "retrial", "arrivals": {{"D": [[[-3.5, 0.5], [0.25, -1.25]], [[2, 0], [0, 1]], [[1, 0], [0, 0]]]}},
            "service": {{"initial": [0.7, 0.3], "S": {service}}}, "capacity": 1,
            "orbit": {{"capacity": "unbounded", "retrial_rate": 0.5}}}}"#
    );
    assert_measure(&solve(&single), "mean_orbit", solve(&model(&kind, &[])).measure("mean_orbit").unwrap(), 1e-9);
}
