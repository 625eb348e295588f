//! How far a distribution may be from the true one.

/// A distribution's 1-norm error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accuracy {
    pub(crate) l1: f64,
    pub(crate) proved: bool,
    /// The error of each entry relative to its own size, where there is such a thing.
    pub(crate) relative: Option<f64>,
}

impl Accuracy {
    pub(crate) fn bound(l1: f64) -> Self {
        Self { l1, proved: true, relative: None }
    }

    pub(crate) fn entrywise(relative: f64, proved: bool) -> Self {
        Self { l1: relative, proved, relative: Some(relative) }
    }

    /// The accuracy of a mixture of two distributions.
    pub(crate) fn worse(self, other: Self) -> Self {
        let relative = self.relative.zip(other.relative).map(|(own, other)| own.max(other));
        Self { l1: self.l1.max(other.l1), proved: self.proved && other.proved, relative }
    }

    /// The accuracy of a result that has both errors.
    pub(crate) fn and(self, other: Self) -> Self {
        let relative = self.relative.zip(other.relative).map(|(own, other)| own + other + own * other);
        Self { l1: self.l1 + other.l1 + self.l1 * other.l1, proved: self.proved && other.proved, relative }
    }
}
