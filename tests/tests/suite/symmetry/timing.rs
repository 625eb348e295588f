//! Parts that have delays, immediate transitions or discrete time.

use serde_json::{Value, json};

use super::{lumped_without_change, queues};

/// The groups among three queues that have these `transitions`, and with some more fields set.
fn groups_with(transitions: Value, more: &[(&str, Value)]) -> String {
    lumped_without_change(&queues(&[&[("k", json!(3)), ("transitions", transitions)], more].concat()))
}

fn arrivals(key: &str, amount: f64) -> Value {
    json!({"name": "arrive", "for": {"i": "k"}, "when": "q[i] < 2", key: amount, "then": {"q[i]": "q[i] + 1"}})
}

#[test]
fn the_phases_of_a_delay_belong_to_its_part() {
    let served = |delay: Value, clocks: &str, paused: &str| {
        let serve = json!({"name": "serve", "for": {"i": "k"}, "delay": delay, "clocks": clocks, "paused": paused,
                           "then": {"q[i]": "q[i] - 1"}});
        let wait = json!({"after": "serve", "without": ["arrive"], "until": "sum(q) == 0"});
        groups_with(json!([arrivals("rate", 0.4), serve]), &[("passages.drain", wait)])
    };
    let (bursty, one_each) = (json!({"mean": 1, "cv": 2}), "min(q[i], 1)");
    assert_eq!(served(bursty.clone(), "q[i]", "q[i] < max(q)"), "q[0] q[1] q[2]");
    for (delay, clocks, paused) in [
        (json!({"mean": "1 + (i == 1)", "erlang": 2}), one_each, "0"),
        (json!({"mean": 1, "erlang": "2 + (i == 1)"}), one_each, "0"),
        (
            json!({"initial": ["if(i == 1, 0.25, 0.5)", "if(i == 1, 0.75, 0.5)"], "S": [[-1, 0], [0, -3]]}),
            one_each,
            "0",
        ),
        (bursty.clone(), "min(q[i], 1 + (i == 1))", "0"),
        (bursty, one_each, "i == 1 && min(q) > 0"),
    ] {
        assert_eq!(served(delay.clone(), clocks, paused), "q[0] q[2]", "{delay}, {clocks}, {paused}");
    }
}

#[test]
fn immediate_transitions_keep_the_symmetry_unless_a_priority_breaks_it() {
    let levelled = |priority: &str| {
        let leave = json!({"for": {"i": "k"}, "when": "q[i] > 0", "rate": 1, "then": {"q[i]": "q[i] - 1"}});
        let hand_over = json!({"name": "hand_over", "for": {"i": "k", "j": "k"}, "when": "q[i] > q[j] + 1", "weight": 1,
                               "priority": priority, "then": {"q[i]": "q[i] - 1", "q[j]": "q[j] + 1"}});
        groups_with(json!([arrivals("rate", 0.7), leave, hand_over]), &[])
    };
    assert_eq!(levelled("0"), "q[0] q[1] q[2]");
    assert_eq!(levelled("j == 0"), "q[1] q[2]");
}

#[test]
fn a_step_that_only_reorders_the_parts_stays_in_its_orbit() {
    let leave = json!({"for": {"i": "k"}, "when": "q[i] > 0", "probability": 0.15, "then": {"q[i]": "q[i] - 1"}});
    let swap = json!({"for": {"i": "k", "j": "i"}, "probability": 0.05, "then": {"q[i]": "q[j]", "q[j]": "q[i]"}});
    let fill = json!({"until": "min(q) == 2", "within": {"soon": 12}});
    let more = [("time", json!("discrete")), ("times.third", json!(3)), ("passages.fill", fill)];
    assert_eq!(groups_with(json!([arrivals("probability", 0.1), leave, swap]), &more), "q[0] q[1] q[2]");
}
