//! Any text is refused as a JSON model, with some help, or gives a chain whose measures are numbers: whole, lumped or pruned.

#![no_main]

use mchain_core::Symmetry;
use mchain_core::memory::Budget;
use mchain_models::Spec;
use std::sync::LazyLock;

static BUDGET: LazyLock<Budget> = LazyLock::new(|| Budget::new(Some(1 << 17)));

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(spec) = Spec::from_json(text) else { return };
    let lumped = spec.clone().with_symmetry(Symmetry::Always, Vec::new());
    let pruned = spec.clone().with_pruning(true);
    for spec in [spec, lumped, pruned] {
        match spec.build_within(*BUDGET) {
            Ok(chain) => {
                let uniform = vec![1.0 / chain.states() as f64; chain.states()];
                assert!(chain.measures(&uniform, 0.0, None, &[]).iter().all(|measure| !measure.value.is_nan()));
            }
            Err(error) => return assert!(error.diagnostic().help().is_some(), "{error}"),
        }
    }
});
