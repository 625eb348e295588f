//! Any text is refused as a model in the PRISM language, with some help, or gives a chain whose measures are numbers.

#![no_main]

use mchain_core::memory::Budget;
use mchain_models::Spec;
use std::sync::LazyLock;

static BUDGET: LazyLock<Budget> = LazyLock::new(|| Budget::new(Some(1 << 17)));

libfuzzer_sys::fuzz_target!(|text: &str| {
    match Spec::from_prism(text).and_then(|spec| spec.build_within(*BUDGET)) {
        Ok(chain) => {
            let uniform = vec![1.0 / chain.states() as f64; chain.states()];
            assert!(chain.measures(&uniform, 0.0, None, &[]).iter().all(|measure| !measure.value.is_nan()));
        }
        Err(error) => assert!(error.diagnostic().help().is_some(), "{error}"),
    }
});
