//! What each rank did when.

use crate::pool::lock;
use crate::{Communicator, Error, Result};
use bytemuck::{Pod, Zeroable};
use std::io::Write;
use std::path::Path;
use std::sync::Mutex;
use std::time::Instant;

/// The kinds of work that are timed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Discretization,
    MultigridSetup,
    NeumannSetup,
    DirichletSetup,
    CoarseSetup,
    Iterations,
    Dirichlet,
    Neumann,
    CoarseSolve,
    Waiting,
}

const NAMES: [&str; 10] = [
    "numbering and operator",
    "multigrid set-up",
    "Neumann set-up and coarse basis",
    "Dirichlet set-up",
    "coarse set-up",
    "iterations",
    "Dirichlet solves",
    "Neumann solves",
    "coarse solve",
    "waiting",
];

/// Enough for hundreds of iterations on several levels. Later events are dropped, so recording never allocates.
const MOST_EVENTS: usize = 1 << 15;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Event {
    pub rank: u32,
    phase: u16,
    /// The level of the method, where 1 is the finest.
    pub level: u16,
    pub start: f64,
    pub seconds: f64,
}

impl Event {
    pub fn is(&self, phase: Phase, level: usize) -> bool {
        (self.phase, usize::from(self.level)) == (phase as u16, level)
    }

    pub fn name(&self) -> &'static str {
        NAMES[usize::from(self.phase)]
    }
}

pub struct Timeline {
    comm: Communicator,
    origin: Instant,
    events: Mutex<Vec<Event>>,
    /// The time that the finest level has waited for coarse results.
    waited: Mutex<f64>,
}

impl Timeline {
    /// Starts the clock on all ranks at once. Collective.
    pub fn start(comm: &Communicator) -> Self {
        comm.any(false);
        Self {
            comm: comm.clone(),
            origin: Instant::now(),
            events: Mutex::new(Vec::with_capacity(MOST_EVENTS)),
            waited: Mutex::new(0.0),
        }
    }

    pub fn record(&self, phase: Phase, level: usize, start: Instant, end: Instant) {
        let (mut events, rank) = (lock(&self.events), self.comm.rank() as u32);
        let (start, seconds) = ((start - self.origin).as_secs_f64(), (end - start).as_secs_f64());
        if events.len() < MOST_EVENTS {
            events.push(Event { rank, phase: phase as u16, level: level as u16, start, seconds });
        }
        if phase == Phase::Waiting && level == 1 {
            *lock(&self.waited) += seconds;
        }
    }

    pub fn span<R>(&self, phase: Phase, level: usize, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        self.record(phase, level, start, Instant::now());
        result
    }

    /// The finest level's wait since this was last asked.
    pub fn take_wait(&self) -> f64 {
        std::mem::take(&mut lock(&self.waited))
    }

    /// Hands each rank's events in turn to `visit` on rank 0. Collective.
    pub fn for_each_rank(&self, mut visit: impl FnMut(&[Event])) {
        for rank in 0..self.comm.size() {
            let own = if rank == self.comm.rank() { lock(&self.events).clone() } else { Vec::new() };
            let events = self.comm.route(own.into_iter().map(|event| (0, event)));
            if self.comm.rank() == 0 {
                visit(&events);
            }
        }
    }

    /// Writes all ranks' events in the trace event format, with a process for each rank. Collective.
    pub fn write(&self, path: &Path) -> Result<()> {
        let mut file = self
            .comm
            .agree((self.comm.rank() == 0).then(|| crate::atomic_file::AtomicFile::create(path)).transpose())?;
        let mut text = file.as_mut().map(|file| std::io::BufWriter::new(file.as_file()));
        let mut outcome = text.as_mut().map_or(Ok(()), |text| text.write_all(b"{\"version\":1,\"traceEvents\":["));
        let mut rank = 0;
        self.for_each_rank(|events| {
            let Some(text) = text.as_mut().filter(|_| outcome.is_ok()) else { return };
            outcome = write_rank(text, rank, events);
            rank += 1;
        });
        let outcome = outcome.and_then(|()| {
            text.take().map_or(Ok(()), |mut text| text.write_all(b"\n]}\n").and_then(|()| text.flush()))
        });
        drop(text);
        self.comm.agree(
            outcome
                .map_err(|cause| Error::cannot_write(path, cause))
                .and_then(|()| file.map_or(Ok(()), |file| file.commit())),
        )
    }
}

fn write_rank(text: &mut impl Write, rank: usize, events: &[Event]) -> std::io::Result<()> {
    let separator = if rank == 0 { "" } else { "," };
    write!(
        text,
        "{separator}\n{}",
        serde_json::json!({"name": "process_name", "ph": "M", "pid": rank, "args": {"name": format!("rank {rank}")}})
    )?;
    for event in events {
        let (start, length) = ((1e6 * event.start).round(), (1e6 * event.seconds).round());
        write!(
            text,
            ",\n{}",
            serde_json::json!({"name": event.name(), "ph": "X", "pid": rank, "tid": event.level, "ts": start, "dur": length})
        )?;
    }
    Ok(())
}
