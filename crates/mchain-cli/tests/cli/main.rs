//! The `mchain` binary, run as a user runs it.

mod documents;
mod failures;
mod reports;
mod sandbox;
mod studies;
