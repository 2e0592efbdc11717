//! Ending cleanly on Ctrl-C, and when a scheduler or a launcher asks.

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

/// If the handlers cannot be set up, the signals keep their usual effect, which loses no finished file either.
pub fn watch(speaks: bool) {
    // Once it is caught, the limit on a file's size shows as a write that fails.
    let Ok(mut signals) = Signals::new([SIGINT, SIGTERM, SIGXFSZ]) else { return };
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            octoform::abandon_unfinished_files();
            speaks.then(|| super::say("error: stopped by a signal; the last output file that was finished is whole, and `--restart` goes on from it"));
            signal_hook::low_level::emulate_default_handler(signal).ok();
        }
    });
}
