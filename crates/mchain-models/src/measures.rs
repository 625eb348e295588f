//! The plainest measures.

use mchain_core::Measure;

/// One measure for each reward in turn: its mean.
pub(crate) fn means(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<Measure> {
    names.into_iter().enumerate().map(|(reward, name)| Measure { name: name.into(), reward, per: None }).collect()
}
