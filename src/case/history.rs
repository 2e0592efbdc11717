//! The loop through time: step, probe and store.

use super::following::Follower;
use super::timing::Timing;
use super::{Case, CaseSummary, Event};
use crate::base::text;
use crate::output::Checkpoint;
use crate::report::Moment;
use crate::runtime::memory;
use crate::runtime::timeline::Timeline;
use crate::solver::next_multiple;
use crate::{Communicator, Probe, Result, Series, Solution, Transient};
use serde::Serialize;
use std::sync::Arc;
use std::time::Instant;

/// A series plans its room no further ahead than this many states.
const MOST_COUNTED: usize = 1 << 20;

/// The facts of one step in time.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// At its end.
    pub time: f64,
    /// Its length.
    pub step: f64,
    /// Of both its stages and its error estimate, and of any tries that were dropped.
    pub iterations: usize,
    /// The number of leaves.
    pub cells: u64,
    /// As in a [`Summary`](crate::Summary).
    pub unknowns: u64,
    /// The solution at the points that the case names.
    pub probes: Vec<Probe>,
}

impl Step {
    pub(super) fn moment(&self) -> Moment<'_> {
        Moment {
            time: self.time,
            step: self.step,
            iterations: self.iterations,
            unknowns: self.unknowns,
            probes: &self.probes,
        }
    }
}

impl Case {
    /// Collective.
    pub(super) fn solve_in_time(
        &self,
        comm: &Communicator,
        timing: &Timing,
        timeline: &Arc<Timeline>,
        observe: &mut dyn FnMut(Event<'_>),
    ) -> Result<(Solution, CaseSummary)> {
        let (start, end) = (Instant::now(), timing.stepping.end());
        let (mut transient, is_resumed) = self.first_state(comm, timing, timeline, observe)?;
        let before_solver = start.elapsed().as_secs_f64() - transient.setups().1;
        let mut follower = self.adaptation.as_ref().map(|adaptation| Follower::new(self, adaptation, &timing.stepping));
        if let Some(follower) = follower.as_mut().filter(|_| self.files.restart.is_none()) {
            follower.prepare(&mut transient)?;
        }
        let mut series = self.open_series(comm, timing, &transient, is_resumed)?;
        let mut last = transient.solution().clone();
        let (mut steps, mut attempts, locations) = (Vec::new(), Vec::new(), last.located(&self.probes));
        while last.is_converged() && !transient.is_finished() {
            let (from, stop) = (transient.time(), next_multiple(transient.time(), timing.every, end));
            last = match &mut follower {
                Some(follower) => follower.step_towards(&mut transient, stop)?,
                None => transient.step_towards(stop)?,
            };
            attempts.append(&mut last.summary.attempts);
            if last.is_converged() {
                let (time, probes) = (transient.time(), last.probes_at(&self.probes, &locations)?);
                let (iterations, cells, unknowns) =
                    (last.summary.iterations, last.summary.cells, last.summary.unknowns);
                steps.push(Step { time, step: time - from, iterations, cells, unknowns, probes });
                observe(Event::Step(steps.len(), &steps[steps.len() - 1]));
                series.iter_mut().filter(|_| time == stop).try_for_each(|series| series.append(&transient))?;
            }
        }
        series.map_or(Ok(()), Series::finish)?;

        let ((setups, in_setups), time) = (transient.setups(), transient.time());
        last.summary.setup_seconds = before_solver + in_setups;
        last.summary.solve_seconds = start.elapsed().as_secs_f64() - last.summary.setup_seconds;
        last.summary.attempts = attempts;
        last.summary
            .notes
            .extend(self.notes_on_settings().into_iter().chain(follower.into_iter().flat_map(Follower::notes)));
        if !last.is_converged() {
            last.summary.notes.push(format!("the run stopped at t = {}, where that step begins", text::number(time)));
        } else if steps.is_empty() {
            last.summary.notes.push(format!(
                "the stored state is of t = {}, so no step is left; raise `time.end`",
                text::number(time)
            ));
        }
        self.measure(&mut last, time)?;
        last.summary.peak_bytes = comm.max_integer(memory::peak() as i64) as u64;
        let summary = CaseSummary {
            last: last.summary.clone(),
            cycles: Vec::new(),
            time: Some(time),
            steps: Some(steps),
            setups: Some(setups),
        };
        self.write_last_files(&last, &summary, 1, timeline)?;
        Ok((last, summary))
    }

    /// Also returns whether it comes from a series. Collective.
    fn first_state(
        &self,
        comm: &Communicator,
        timing: &Timing,
        timeline: &Arc<Timeline>,
        observe: &mut dyn FnMut(Event<'_>),
    ) -> Result<(Transient, bool)> {
        self.open_results(comm)?;
        let checkpoint =
            self.files.restart.as_ref().map(|path| Checkpoint::read(comm, path, &self.mesh, 1)).transpose()?;
        let forest =
            checkpoint.as_ref().map_or_else(|| self.forest(comm), |checkpoint| Ok(checkpoint.forest.clone()))?;
        observe(Event::SettingUp(forest.cells()));
        let (task, stored) =
            ((&self.problem, &self.options, &timing.stepping), checkpoint.as_ref().map(Checkpoint::resumption));
        let transient = Transient::starting(&forest, task, timeline.clone(), stored)?;
        Ok((transient, checkpoint.is_some_and(|checkpoint| checkpoint.moment.is_some())))
    }

    /// The output, with the first state in it. Collective.
    fn open_series(
        &self,
        comm: &Communicator,
        timing: &Timing,
        first: &Transient,
        is_resumed: bool,
    ) -> Result<Option<Series>> {
        let Some(path) = self.output() else { return Ok(None) };
        let end = timing.stepping.end();
        let next = |&time: &f64| (time < end).then(|| next_multiple(time, timing.every, end));
        let states = std::iter::successors(Some(first.time()), next).take(MOST_COUNTED).count();
        if is_resumed && self.restarts_in_place(comm) {
            let series = Series::resume(comm, path, states - 1)?.of_case(&self.document.to_toml());
            return series.check(first).map(|()| Some(series));
        }
        let mut series = Series::new(comm, path, states).of_case(&self.document.to_toml());
        series.append(first)?;
        Ok(Some(series))
    }
}
