//! The singular case: the L-transform, which pins one state.
//!
//! The rows of A = −Qᵀ add up to zero, so adding them all into one row clears it. Splitting the other rows and columns
//! is then the same as holding that state's value fixed. What remains is a nonsingular M-matrix of the same Hessenberg
//! shape, provided that every state can reach the pinned one.

use mchain_core::{Error, Process, Result, Setting, message, walk};

use crate::Pin;

/// The state to pin in any chain, or the reason why its system cannot be split.
pub(crate) fn checked_pin(chain: &Process, pin: Pin) -> Result<Option<usize>> {
    let classes = chain.classes();
    let closed: Vec<_> = classes.closed().collect();
    let [recurrent] = closed[..] else {
        return Err(Error::input(format!(
            "the chain has {} closed classes, so no one stationary distribution for a splitting to converge to",
            closed.len()
        ))
        .with_help("split each closed class as a chain of its own"));
    };
    let pinned = choose_pin(chain, pin, recurrent[0] as usize)?;
    let fault = match pinned {
        Some(state) if recurrent.binary_search(&(state as u32)).is_err() => {
            format!("the pinned state {} is transient, so its probability is 0", chain.describe_state(state))
        }
        None if !classes.is_irreducible() => "the chain has transient states, so it needs a pin".into(),
        _ => return Ok(pinned),
    };
    Err(Error::input(fault).with_help(message![
        "use ",
        Setting::Pin.to("heaviest"),
        format!(", or pin a recurrent state such as {}", recurrent[0])
    ]))
}

/// The state that `pin` names. The search for a heavy one starts from `recurrent`.
pub(crate) fn choose_pin(chain: &Process, pin: Pin, recurrent: usize) -> Result<Option<usize>> {
    let last = chain.states() - 1;
    match pin {
        Pin::None => Ok(None),
        Pin::Last => Ok(Some(last)),
        Pin::Heaviest => Ok(Some(walk::visits(chain.generator(), recurrent).heaviest)),
        Pin::State(state) if state <= last => Ok(Some(state)),
        Pin::State(state) => {
            Err(Error::input(format!("there is no state {state} to pin"))
                .with_help(format!("states run from 0 to {last}")))
        }
    }
}
