//! Progress on standard error.

use super::{readable, say};
use crate::{Case, Communicator, Event, Stepping};
use indicatif::{ProgressBar, ProgressStyle};
use std::time::Duration;

/// A line that is redrawn on a terminal and absent elsewhere, and a lasting line for each adaptive cycle and each tenth
/// of a run in time.
pub struct Progress {
    /// `None` on the ranks that stay silent.
    bar: Option<ProgressBar>,
    rtol: f64,
    /// Of a case with `[time]`.
    end: f64,
}

impl Progress {
    pub fn new(comm: &Communicator, case: &Case) -> Self {
        let bar = (comm.rank() == 0).then(|| {
            let style =
                ProgressStyle::with_template("{spinner} {elapsed:>3} [{bar:24}] {msg}").expect("the template is valid");
            let bar = ProgressBar::new(100).with_style(style.progress_chars("=> ")).with_message("refining the mesh");
            if !bar.is_hidden() {
                bar.enable_steady_tick(Duration::from_millis(200));
            }
            bar
        });
        Self { bar, rtol: case.options().rtol, end: case.stepping().map_or(1.0, Stepping::end) }
    }

    pub fn show(&self, event: Event<'_>) {
        let Some(bar) =
            self.bar.as_ref().filter(|bar| !bar.is_hidden() || matches!(event, Event::Cycle(..) | Event::Step(..)))
        else {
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
            Event::Step(number, step) => {
                // A step that ends on a tenth but for rounding has reached it.
                let tenths = |time: f64| (10.0 * time / self.end + 1e-9) as u64;
                if tenths(step.time) > tenths(step.time - step.step) {
                    bar.suspend(|| say(&readable::step(number, step)));
                }
                bar.set_position((100.0 * step.time / self.end) as u64);
                bar.set_message(format!("step {number}, t = {}", step.time as f32));
            }
            Event::Writing(path) => bar.set_message(format!("writing {}", path.display())),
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
