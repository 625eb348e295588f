//! The `mchain` binary, run as a user runs it.

mod choosing;
mod devices;
mod documents;
mod failures;
mod format_1;
mod large_models;
mod questions;
mod reports;
mod sandbox;
mod simulation;
mod studies;
