//! Merging a chain's states into ever smaller chains, the multigrid *levels*, and the method that needs no more than that.
//!
//! States are merged by `pairing`, into `groups` whose chain is the `quotient`. The `multiplicative` cycles on such levels
//! find the shape of the distribution on every scale, around which the multilevel preconditioner builds its own levels.

mod groups;
mod multiplicative;
mod pairing;
mod quotient;
mod rates;
mod sweep;

pub(super) use groups::Groups;
pub(super) use multiplicative::{Settled, settle};
pub(super) use quotient::{Coarse, Pairing, Visits};
pub(super) use rates::Rates;
