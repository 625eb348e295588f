//! Any bytes, in any matrix format, are read or refused without a panic.

#![no_main]

use std::sync::LazyLock;

use mchain_core::Meaning;
use mchain_core::memory::Budget;
use mchain_io::{Source, read_chain};

static BUDGET: LazyLock<Budget> = LazyLock::new(|| Budget::new(Some(1 << 20)));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The length picks the options, so that an ordinary file serves as a seed.
    let meaning = [Meaning::Detect, Meaning::Rates, Meaning::Counts][bytes.len() % 3];
    let name = if bytes.len().is_multiple_of(7) { "input.tra" } else { "input" };
    match Source::from_bytes(name, bytes).and_then(|source| read_chain(source, meaning, *BUDGET)) {
        Ok(chain) => assert!(chain.generator().exit_rates().iter().all(|rate| rate.is_finite() && *rate >= 0.0)),
        Err(error) => assert_eq!(error.diagnostic().file(), Some(name)),
    }
});
