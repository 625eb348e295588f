//! Chains from closures.

use mchain_models::{Explorer, Jumps};

use crate::*;

/// Adds a letter at rate 1 or 2, or wipes the word at rate 5.
fn spelling() -> Explorer<'static, String> {
    Explorer::new("b".to_owned(), |word, jumps| {
        if word.is_empty() {
            jumps.push("a".into(), 1.0);
            jumps.push("b".into(), 2.0);
            jumps.push("never".into(), 0.0);
        }
        jumps.push(String::new(), 5.0);
    })
}

#[test]
fn states_keep_the_order_of_discovery() {
    let space = spelling().build().unwrap();
    assert_eq!(space.states(), ["b", "", "a"]);
    assert_eq!(rates(space.chain()), [[0.0, 5.0, 0.0], [2.0, 0.0, 1.0], [0.0, 5.0, 0.0]]);
}

#[test]
fn variables_order_the_states_and_give_the_levels() {
    let explorer =
        spelling().variable("length", |word| word.len() as i64).variable("is_b", |word| (word == "b").into());
    let space = explorer.measure("is_a", |word| (word == "a").into()).build().unwrap();
    assert_eq!(space.states(), ["", "a", "b"]);
    let chain = space.into_chain();
    assert_eq!(rates(&chain), [[0.0, 1.0, 2.0], [5.0, 0.0, 0.0], [5.0, 0.0, 0.0]]);
    assert_eq!(chain.levels().unwrap().ranges().collect::<Vec<_>>(), [0..1, 1..3]);
    assert_eq!((chain.variable_values(2), chain.initial()), (vec![1, 1], Some(&[(2, 1.0)][..])));
    assert_eq!([0, 1, 2].map(|state| measure_in(&chain, state, "is_a")), [0.0, 1.0, 0.0]);
}

#[test]
fn bad_rates_rewards_and_endless_spaces_are_refused() {
    let climb = |&n: &i64, jumps: &mut Jumps<i64>| jumps.push(n + 1, 2.5 - n as f64);
    assert_refused(Explorer::new(0, climb).variable("n", |&n| n).build(), &["(n=3)", "-0.5"]);
    assert_refused(spelling().measure("ratio", |_| f64::NAN).build(), &["`ratio` is NaN"]);
    let endless = Explorer::new(0_u64, |&n, jumps| jumps.push(n + 1, 1.0));
    assert_refused(endless.max_memory(1 << 20).build(), &["states found so far"]);
}
