//! Values on their way between the owner of a state and the ranks that see it as a ghost.

use std::ops::Range;

use super::failure::check;
use super::ffi;

/// The links from this rank's ghosts to their owners. Every method is collective.
pub struct Halo {
    handle: ffi::Handle,
    owned: usize,
    ghosts: usize,
    /// For each ghost that another rank has of a state here, the state's place among the owned ones.
    receivers: Vec<usize>,
}

impl Halo {
    /// The ranks' `owned` ranges follow one another from state 0, and cover all `ghosts`.
    pub fn new(owned: Range<usize>, ghosts: &[u32]) -> Self {
        let (mut handle, mut arrivals) = (std::ptr::null_mut(), 0);
        // SAFETY: the count is the length of `ghosts`, which PETSc copies.
        check(unsafe {
            ffi::shim_halo_create(owned.len() as i64, ghosts.len() as i64, ghosts.as_ptr(), &mut handle, &mut arrivals)
        });
        let mut halo = Self { handle, owned: owned.len(), ghosts: ghosts.len(), receivers: vec![0; arrivals as usize] };
        let states = halo.deliver(ghosts.iter().map(|&state| state.into()));
        halo.receivers = states.map(|(_, state)| state as usize - owned.start).collect();
        halo
    }

    /// The owners' values of the ghosts, given this rank's values of its own states.
    pub fn fetch(&self, owned: &[f64]) -> Vec<f64> {
        assert_eq!(owned.len(), self.owned);
        let mut ghosts = vec![0.0; self.ghosts];
        // SAFETY: the arrays have one value for each root and each leaf of the live star forest.
        check(unsafe { ffi::shim_halo_fetch(self.handle, owned.as_ptr(), ghosts.as_mut_ptr()) });
        ghosts
    }

    /// Sends a value for each ghost to its owner. Returns those that arrive here, unsummed, each with its place.
    pub fn deliver(&self, ghosts: impl Iterator<Item = f64>) -> impl Iterator<Item = (usize, f64)> {
        let ghosts: Vec<f64> = ghosts.collect();
        assert_eq!(ghosts.len(), self.ghosts);
        let mut arrivals = vec![0.0; self.receivers.len()];
        // SAFETY: the arrays have one value for each leaf here, and for each leaf anywhere of a root here.
        check(unsafe { ffi::shim_halo_deliver(self.handle, ghosts.as_ptr(), arrivals.as_mut_ptr()) });
        self.receivers.iter().copied().zip(arrivals)
    }
}

impl Drop for Halo {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and is not used again.
        check(unsafe { ffi::shim_halo_destroy(self.handle) });
    }
}
