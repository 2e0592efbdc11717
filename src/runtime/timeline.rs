//! What each rank did when.

use crate::base::pool::lock;
use crate::comm::{Parcel, funnel};
use crate::runtime::atomic_file::AtomicFile;
use crate::runtime::memory;
use crate::{Communicator, Result};
use bytemuck::{Pod, Zeroable, cast_slice, pod_collect_to_vec};
use std::path::Path;
use std::sync::Mutex;
use std::time::Instant;

/// The kinds of work that are timed. Those after `Iterations` are its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd)]
pub enum Phase {
    Discretization,
    MultigridSetup,
    Constraints,
    NeumannSetup,
    DirichletSetup,
    CoarseAnalysis,
    CoarseSetup,
    FaceSetup,
    Iterations,
    Dirichlet,
    Neumann,
    CoarseSolve,
    Waiting,
    Smoothing,
}

const NAMES: [&str; 14] = [
    "numbering and operator",
    "multigrid set-up",
    "constraints and weights",
    "Neumann set-up and coarse basis",
    "Dirichlet set-up",
    "coarse symbolic set-up",
    "coarse set-up",
    "discontinuous set-up",
    "iterations",
    "Dirichlet solves",
    "Neumann solves",
    "coarse solve",
    "waiting",
    "global smoothing",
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
    /// The resident peak at its end; zero for the phases within an iteration.
    pub peak_bytes: f64,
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
        let mut events = lock(&self.events);
        let rank = self.comm.rank() as u32;
        let (start, seconds) = ((start - self.origin).as_secs_f64(), (end - start).as_secs_f64());
        if events.len() < MOST_EVENTS {
            let peak_bytes = if phase <= Phase::Iterations { memory::peak() as f64 } else { 0.0 };
            events.push(Event { rank, phase: phase as u16, level: level as u16, start, seconds, peak_bytes });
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

    /// Hands each rank's number and events in turn to `visit` on rank 0. Collective.
    pub fn for_each_rank(&self, mut visit: impl FnMut(usize, &[Event]) -> Result<()>) -> Result<()> {
        let own = Parcel { position: self.comm.rank() as u64, bytes: cast_slice(&lock(&self.events)).to_vec() };
        funnel(&self.comm, [Ok(own)].into_iter(), |parcel| {
            visit(parcel.position as usize, &pod_collect_to_vec(&parcel.bytes))
        })
    }

    /// Writes all ranks' events in the trace event format, with a process for each rank. Collective.
    pub fn write(&self, path: &Path) -> Result<()> {
        let file = AtomicFile::on_first_rank(&self.comm, path)?;
        let append = |text: &str| file.iter().try_for_each(|file| file.append(text.as_bytes()));
        self.comm.agree(append("{\"version\":1,\"traceEvents\":["))?;
        self.for_each_rank(|rank, events| append(&as_json(rank, events)))?;
        let outcome = append("\n]}\n");
        self.comm.agree(outcome.and_then(|()| file.map_or(Ok(()), AtomicFile::commit)))
    }
}

fn as_json(rank: usize, events: &[Event]) -> String {
    let name =
        serde_json::json!({"name": "process_name", "ph": "M", "pid": rank, "args": {"name": format!("rank {rank}")}});
    let lines = events.iter().map(|event| {
        // Rounding both ends alike keeps slices apart or nested, which Perfetto insists on.
        let [start, end] = [event.start, event.start + event.seconds].map(|seconds| (1e6 * seconds).round());
        let span = serde_json::json!({
            "name": event.name(), "ph": "X", "pid": rank, "tid": event.level, "ts": start, "dur": end - start,
        });
        format!(",\n{span}")
    });
    format!("{}\n{name}{}", if rank == 0 { "" } else { "," }, lines.collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_that_follow_or_contain_each_other_do_so_after_rounding() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut times = vec![0.0];
        (0..200).for_each(|i| times.push(times[i] + 3e-6 * random.f64()));
        let event = |start: f64, end: f64| Event { start, seconds: end - start, ..Event::zeroed() };
        let events: Vec<Event> =
            times.windows(3).flat_map(|t| [event(t[0], t[1]), event(t[1], t[2]), event(t[0], t[2])]).collect();
        let slices: Vec<serde_json::Value> = serde_json::from_str(&format!("[{}]", as_json(0, &events))).unwrap();
        let ends = |slice: &serde_json::Value| {
            let [start, length] = ["ts", "dur"].map(|key| slice[key].as_f64().unwrap());
            [start, start + length]
        };
        for three in slices[1..].chunks(3) {
            let [first, second, whole] = [0, 1, 2].map(|i| ends(&three[i]));
            assert!(first[1] == second[0] && whole == [first[0], second[1]], "{three:?}");
        }
    }
}
