//! Whatever is put in a model's fields, building it gives a sound chain or an error with some help.
use mchain_core::memory::Budget;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde_json::Value;

use crate::*;

const VALUES: [&str; 20] = [
    "0",
    "0",
    "1",
    "1",
    "2",
    "7",
    "-1",
    "0.5",
    "1e-300",
    "1e308",
    "4294967296",
    "9007199254740992",
    "null",
    "[]",
    "{}",
    "[[1]]",
    "[0, null]",
    "unbounded",
    "q - 1",
    "\"\"",
];

/// The dotted path of everything inside `value`.
fn paths(value: &Value) -> Vec<String> {
    let children: Vec<(String, &Value)> = match value {
        Value::Array(items) => items.iter().enumerate().map(|(index, item)| (index.to_string(), item)).collect(),
        Value::Object(object) => object.iter().map(|(key, member)| (key.clone(), member)).collect(),
        _ => Vec::new(),
    };
    let below = |(step, child): (String, &Value)| {
        let deeper: Vec<_> = paths(child).into_iter().map(|rest| format!("{step}.{rest}")).collect();
        deeper.into_iter().chain([step])
    };
    children.into_iter().flat_map(below).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), cases: 3000, ..ProptestConfig::default() })]

    #[test]
    fn changed_models_never_panic(
        (json, base) in select(&[
            (CTMC, ""), (DTMC, ""), (OVERFLOW, ""), (RULES, ""), (BLOCKS, ""), (BLOCKS, "levels=unbounded"),
            (RETRIAL, ""), (RETRIAL, "orbit.capacity=unbounded"),
        ][..]),
        changes in prop::collection::vec((any::<Index>(), select(&VALUES[..])), 1..5),
    ) {
        let paths = paths(&serde_json::from_str(json).unwrap());
        let mut spec = edited(json, base).unwrap();
        let mut errors: Vec<_> = changes.iter().filter_map(|(path, value)| spec.set(path.get::<String>(&paths), value).err()).collect();
        match spec.build_within(Budget::new(Some(1 << 20))) {
            Ok(chain) => {
                let uniform = vec![1.0 / chain.states() as f64; chain.states()];
                prop_assert!(chain.measures(&uniform, 0.0, None, &[]).iter().all(|measure| !measure.value.is_nan()));
                prop_assert!(chain.levels().is_none_or(|levels| levels.states() == chain.states()));
            }
            Err(error) => errors.push(error),
        }
        prop_assert!(errors.iter().all(|error| error.diagnostic().help().is_some()), "{errors:?}");
    }
}
