//! Ending cleanly on Ctrl-C, and when a scheduler or a launcher asks.

use signal_hook::consts::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::{emulate_default_handler, signal_name};
use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};

/// These always stop a run.
const REQUESTS: [c_int; 2] = [SIGINT, SIGTERM];
/// These are caught only where they would end the process anyway. `nohup` ignores the first, and some MPI libraries
/// have uses of their own for them.
const FATAL_BY_DEFAULT: [c_int; 6] = [SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2, SIGXCPU, SIGALRM];

static SPEAKS: AtomicBool = AtomicBool::new(false);

fn has_default_effect(signal: c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and without a new action the call only fills in the current one.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0 && current.sa_sigaction == libc::SIG_DFL
    }
}

/// If the handlers cannot be set up, the signals keep their usual effect, which loses no finished file either. Fails if
/// no thread can be started.
pub fn watch(speaks: bool) -> std::io::Result<()> {
    SPEAKS.store(speaks, Ordering::Relaxed);
    let fatal = FATAL_BY_DEFAULT.into_iter().filter(|&signal| has_default_effect(signal));
    // Once it is caught, the limit on a file's size shows as a write that fails.
    let Ok(mut signals) = Signals::new(fatal.chain(REQUESTS).chain([SIGXFSZ])) else { return Ok(()) };
    let wait = move || {
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            if SPEAKS.load(Ordering::Relaxed) {
                super::say(&format!(
                    "error: stopped by {}; if an output file was finished, it is whole and serves `--restart`",
                    signal_name(signal).unwrap_or("a signal")
                ));
            }
            crate::abandon_unfinished_files();
            emulate_default_handler(signal).ok();
        }
    };
    std::thread::Builder::new().spawn(wait).map(drop)
}

/// For a run whose outcome is known. A launcher signals the slower ranks once one has ended with a failure.
pub fn fall_silent() {
    SPEAKS.store(false, Ordering::Relaxed);
}
