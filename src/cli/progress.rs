//! Progress on standard error.

use super::{readable, say};
use indicatif::{ProgressBar, ProgressStyle};
use octoform::{Communicator, Event};
use std::time::Duration;

/// A line that is redrawn on a terminal and absent elsewhere, and a lasting line for each adaptive cycle.
pub struct Progress {
    /// `None` on the ranks that stay silent.
    bar: Option<ProgressBar>,
    rtol: f64,
}

impl Progress {
    pub fn new(comm: &Communicator, rtol: f64) -> Self {
        let bar = (comm.rank() == 0).then(|| {
            let style =
                ProgressStyle::with_template("{spinner} {elapsed:>3} [{bar:24}] {msg}").expect("the template is valid");
            let bar = ProgressBar::new(100).with_style(style.progress_chars("=> ")).with_message("refining the mesh");
            if !bar.is_hidden() {
                bar.enable_steady_tick(Duration::from_millis(200));
            }
            bar
        });
        Self { bar, rtol }
    }

    pub fn show(&self, event: Event<'_>) {
        let Some(bar) = self.bar.as_ref().filter(|bar| !bar.is_hidden() || matches!(event, Event::Cycle(..))) else {
            return;
        };
        match event {
            Event::SettingUp(cells) => {
                bar.set_position(0);
                bar.set_message(format!("setting up {} cells", readable::count(cells)));
            }
            Event::Iteration(number, residual) => {
                bar.set_position((100.0 * residual.ln() / self.rtol.ln()).clamp(0.0, 100.0) as u64);
                bar.set_message(format!("iteration {number}, residual {residual:.1e}"));
            }
            Event::Cycle(number, summary) => bar.suspend(|| say(&readable::cycle(number, summary))),
            Event::Writing(path) => bar.set_message(format!("writing {}", path.display())),
            _ => {}
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
