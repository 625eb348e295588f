//! Ctrl-C, and the other signals that end a run.

/// Runs `clean_up` at such a signal, and then dies of it, so that a shell or a scheduler sees why the run ended.
///
/// A signal that the process was started to ignore, as by `nohup`, stays ignored.
#[cfg(unix)]
#[allow(unsafe_code)]
pub fn on_interrupt(clean_up: fn()) {
    use libc::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXCPU};

    // SAFETY: ignoring a signal runs no code of ours. A write past `ulimit -f` then fails like any other.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    let is_heeded = |&signal: &libc::c_int| {
        // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills in the old one.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction != libc::SIG_IGN
        }
    };
    let heeded = [SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGXCPU].into_iter().filter(is_heeded);
    // Without a handler a signal still ends the run, so a failure to set one is no reason to stop.
    let Ok(mut signals) = signal_hook::iterator::Signals::new(heeded) else { return };
    let _ = std::thread::Builder::new().spawn(move || {
        if let Some(signal) = signals.forever().next() {
            clean_up();
            // SAFETY: the default action runs no code of ours.
            unsafe {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            }
            // The first process of a container survives that.
            std::process::exit(128 + signal);
        }
    });
}

/// Runs `clean_up` at Ctrl-C, and then exits.
#[cfg(not(unix))]
pub fn on_interrupt(clean_up: fn()) {
    let _ = ctrlc::set_handler(move || {
        clean_up();
        std::process::exit(130);
    });
}
