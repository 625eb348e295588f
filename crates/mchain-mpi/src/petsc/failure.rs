//! Ending the run, with one message, from any rank and at any point.

use std::ffi::{CStr, c_int};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use mchain::{Cause, Error};
use mchain_front::{output, signals};
use mchain_io::discard_unfinished_files;

use super::ffi;

/// How long a failed rank waits to hear that a lower one has failed too.
const LISTENING: Duration = Duration::from_millis(500);
/// How long it then leaves that rank to end the run.
const DEFERENCE: Duration = Duration::from_secs(10);

/// This rank, and the number of ranks.
static PLACE: OnceLock<(c_int, c_int)> = OnceLock::new();

/// Makes a panic end every rank, and a signal leave no half-written file.
pub fn monitor(rank: c_int, size: c_int) {
    PLACE.get_or_init(|| (rank, size));
    // Unwinding would run collective destructors, which wait for ranks that never come.
    std::panic::set_hook(Box::new(move |panic| {
        abandon(Error::system(format!("rank {rank} {panic}")).with_help("this is a bug in mchain; please report it"))
    }));
    // The launcher says why the run ends, so the ranks do not.
    signals::on_interrupt(discard_unfinished_files);
}

/// Ends the run unless `code` is success.
pub fn check(code: ffi::Code) {
    if code == 0 {
        return;
    }
    // SAFETY: the shim returns its own static buffer, which always holds a terminated string.
    let reason = unsafe { CStr::from_ptr(ffi::shim_last_error()) }.to_string_lossy();
    let message = format!("PETSc stopped with error {code}: {reason}");
    abandon(if ffi::shim_is_size_error(code) {
        Cause::SizeLimit.error(message).with_help("use more ranks, on more nodes if memory is short")
    } else if ffi::shim_is_option_error(code) {
        Error::input(message).with_help("check the PETSc options, those in PETSC_OPTIONS too; -help lists them")
    } else {
        Error::system(message)
    })
}

fn abandon(error: Error) -> ! {
    discard_unfinished_files();
    let code = output::exit_code(&error).into();
    if !is_lowest_to_fail() {
        std::thread::sleep(DEFERENCE);
    }
    output::finish(Err(error), false);
    ffi::shim_abort(code);
    std::process::exit(code)
}

/// Tells the higher ranks to keep quiet, and listens for a lower one that says the same.
fn is_lowest_to_fail() -> bool {
    let Some(&(rank, size)) = PLACE.get() else { return true };
    let hears_lower = || {
        let start = Instant::now();
        while rank > 0 && start.elapsed() < LISTENING {
            if ffi::shim_has_notice() {
                return true;
            }
            std::thread::sleep(LISTENING / 50);
        }
        false
    };
    // Listening first spares the notices between all pairs in the usual case, where rank 0 has failed too.
    if hears_lower() {
        return false;
    }
    (rank + 1..size).for_each(|higher| ffi::shim_send_notice(higher));
    !hears_lower()
}
