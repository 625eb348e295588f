//! The Rust in the README and in docs/library.md, which `build.rs` gathers.

include!(concat!(env!("OUT_DIR"), "/manual.rs"));
