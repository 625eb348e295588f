//! A UMB archive with any members is read or refused without a panic.
//!
//! A changed tar header fails its checksum, so the input is the members alone, with `\xff\xfe` between them.

#![no_main]

use std::sync::LazyLock;

use mchain_core::Meaning;
use mchain_core::memory::Budget;
use mchain_io::{Source, read_chain};

static BUDGET: LazyLock<Budget> = LazyLock::new(|| Budget::new(Some(1 << 20)));

const MEMBERS: [&str; 12] = [
    "index.json",
    "branch-to-target.bin",
    "branch-to-probability.bin",
    "choice-to-branches.bin",
    "state-to-exit-rate.bin",
    "state-to-choices.bin",
    "state-is-initial.bin",
    "valuations/states/valuations.bin",
    "annotations/aps/a/states/values.bin",
    "annotations/rewards/r/states/values.bin",
    "annotations/rewards/r/choices/values.bin",
    "annotations/rewards/r/branches/values.bin",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (mut archive, mut rest) = (tar::Builder::new(Vec::new()), bytes);
    for name in MEMBERS {
        let (member, after) = rest.split_at(rest.windows(2).position(|pair| pair == b"\xff\xfe").unwrap_or(rest.len()));
        rest = after.get(2..).unwrap_or_default();
        if !member.is_empty() {
            let mut header = tar::Header::new_ustar();
            header.set_size(member.len() as u64);
            archive.append_data(&mut header, name, member).unwrap();
        }
    }
    let source = Source::from_bytes("input", archive.into_inner().unwrap());
    match source.and_then(|source| read_chain(source, Meaning::Detect, *BUDGET)) {
        Ok(chain) => {
            assert!(chain.generator().exit_rates().iter().all(|rate| rate.is_finite() && *rate >= 0.0));
            chain.describe_state(chain.states() - 1);
        }
        Err(error) => assert_eq!(error.diagnostic().file(), Some("input")),
    }
});
