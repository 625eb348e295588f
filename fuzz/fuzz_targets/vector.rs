//! Any bytes are refused as a vector, or give one finite number a state.

#![no_main]

use std::sync::{Arc, LazyLock};

use mchain_core::memory::Budget;
use mchain_core::{Chain, Generator, VariableTable};
use mchain_io::{Source, read_vector};

static BUDGET: LazyLock<Budget> = LazyLock::new(|| Budget::new(Some(1 << 20)));
static CHAINS: LazyLock<[Chain; 3]> = LazyLock::new(|| {
    let bare = |states| Chain::new(Generator::from_transitions(states, []).unwrap());
    let variables = VariableTable { names: vec!["n".into()], values: vec![0, 1, 2] };
    [bare(1), bare(2).with_names(vec!["a".into(), "b".into()]).unwrap(), bare(3).with_variables(Arc::new(variables))]
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for chain in &*CHAINS {
        if let Ok(vector) = Source::from_bytes("input", bytes).and_then(|source| read_vector(source, chain, *BUDGET)) {
            assert!(vector.len() == chain.states() && vector.iter().all(|value| value.is_finite()));
        }
    }
});
