//! Ending cleanly on Ctrl-C, and when a scheduler or a launcher asks.

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use std::sync::atomic::{AtomicBool, Ordering};

static SPEAKS: AtomicBool = AtomicBool::new(false);

/// If the handlers cannot be set up, the signals keep their usual effect, which loses no finished file either.
pub fn watch(speaks: bool) {
    SPEAKS.store(speaks, Ordering::Relaxed);
    // Once it is caught, the limit on a file's size shows as a write that fails.
    let Ok(mut signals) = Signals::new([SIGINT, SIGTERM, SIGXFSZ]) else { return };
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            octoform::abandon_unfinished_files();
            if SPEAKS.load(Ordering::Relaxed) {
                super::say(
                    "error: stopped by a signal; if an output file was finished, it is whole and serves `--restart`",
                );
            }
            signal_hook::low_level::emulate_default_handler(signal).ok();
        }
    });
}

/// For a run whose outcome is known. A launcher signals the slower ranks once one has ended with a failure.
pub fn fall_silent() {
    SPEAKS.store(false, Ordering::Relaxed);
}
