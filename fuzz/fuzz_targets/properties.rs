//! Any text is refused as a property file, with some help, or gives a chain that has something to answer.

#![no_main]

use mchain_core::memory::Budget;
use mchain_models::Spec;
use std::sync::LazyLock;

static BUDGET: LazyLock<Budget> = LazyLock::new(|| Budget::new(Some(1 << 17)));

/// A small model with the names that `models/workshop.csl` uses, so that the file is a seed.
const MODEL: &str = r#"
    const int machines = 2;
    formula working = lathes + presses;
    module lathe
        lathes : [0..machines] init machines;
        [fail] lathes > 0 -> 0.25 : (lathes'=lathes-1) + 0.75 : true;
        [mend] lathes < machines -> 1 : (lathes'=lathes+1);
    endmodule
    module press = lathe [lathes=presses, fail=jam, mend=clear] endmodule
    label "stopped" = working = 0;
    rewards "repairs_per_hour" [mend] true : 1; [clear] true : 1; endrewards
    rewards "mean_working" true : working; endrewards"#;

static MODELS: LazyLock<[Spec; 2]> =
    LazyLock::new(|| ["ctmc", "dtmc"].map(|kind| Spec::from_prism(&format!("{kind} {MODEL}")).expect("it is valid")));

libfuzzer_sys::fuzz_target!(|text: &str| {
    for mut spec in MODELS.clone() {
        match spec.set_properties(text).and_then(|()| spec.build_within(*BUDGET)) {
            Ok(chain) => assert!(!chain.measure_names().is_empty()),
            Err(error) => assert!(error.diagnostic().help().is_some(), "{error}"),
        }
    }
});
