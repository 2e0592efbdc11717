//! Running the library without the interpreter's lock, and turning whatever goes wrong into an exception.

use crate::calls::{Call, lock};
use octoform::{Communicator, Error, ErrorKind, Workers};
use pyo3::prelude::*;
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

/// Workers that wait for the next call, each with its process and its threads. A forked process has none of its
/// parent's threads.
static IDLE: Mutex<Vec<((u32, usize), Workers)>> = Mutex::new(Vec::new());

/// Where the work on a case runs.
#[derive(Clone)]
pub struct Context {
    pub comm: Communicator,
    threads: usize,
}

impl Context {
    pub fn alone() -> Self {
        let comm = Communicator::serial();
        Self { threads: comm.cores(), comm }
    }

    /// By default on all cores that the process has to itself. Collective.
    pub fn new(py: Python<'_>, comm: Communicator, wanted: Option<usize>) -> PyResult<Self> {
        let threads = wanted.unwrap_or_else(|| comm.cores());
        if comm.size() > 1 {
            // Only the global pool serves a thread outside it, and that is built once.
            rayon::ThreadPoolBuilder::new().num_threads(threads).build_global().ok();
            let differs = wanted.is_some_and(|wanted| wanted != rayon::current_num_threads());
            if py.detach(|| comm.max(differs.into())) > 0.0 {
                return Err(raised(
                    py,
                    "InputError",
                    "on several ranks, `threads` stays as the first call has set it".into(),
                ));
            }
        }
        Ok(Self { comm, threads })
    }

    pub fn run<R: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> octoform::Result<R> + Send + 'static,
    ) -> PyResult<R> {
        if self.comm.size() > 1 && Call::outer().is_some() {
            return Err(raised(
                py,
                "InputError",
                "a callable runs on one rank, and cannot use what is spread over several".into(),
            ));
        }
        let (mut signal, call) = (None, Arc::new(Call::default()));
        let own = call.clone();
        let work = move || {
            own.take_threads();
            work()
        };
        let must_stop = || {
            signal = Python::attach(|py| py.check_signals()).err();
            signal.is_some()
        };
        let outcome = py.detach(|| catch_unwind(AssertUnwindSafe(|| self.on_threads(work, must_stop))));
        // A field may have had no use for the values that a callable failed to give, so this comes before any result.
        match (signal.or(call.take_failure()), outcome) {
            (Some(exception), _) => Err(exception),
            (None, Ok(result)) => result.map_err(|error| exception(py, &error)),
            (None, Err(panic)) => Err(of_panic(py, &*panic)),
        }
    }

    fn on_threads<R: Send + 'static>(
        &self,
        work: impl FnOnce() -> octoform::Result<R> + Send + 'static,
        must_stop: impl FnMut() -> bool,
    ) -> octoform::Result<R> {
        if self.comm.size() > 1 {
            // MPI must be called from the thread that has started it. One rank could not stop alone anyway.
            return work();
        }
        let key = (std::process::id(), self.threads);
        let idle = lock(&IDLE).extract_if(.., |(own, _)| *own == key).next();
        let workers = idle.map_or_else(|| Workers::new(self.threads), |(_, workers)| Ok(workers))?;
        let outcome = workers.run(work, must_stop);
        if !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Interrupted) {
            lock(&IDLE).push((key, workers));
        }
        outcome
    }
}

/// One of the classes in `octoform.errors`.
pub fn raised(py: Python<'_>, class: &str, message: String) -> PyErr {
    let made = py.import("octoform.errors").and_then(|errors| errors.getattr(class)?.call1((message,)));
    made.map_or_else(|failure| failure, PyErr::from_value)
}

pub fn exception(py: Python<'_>, error: &Error) -> PyErr {
    let class = match error.kind() {
        ErrorKind::Input => "InputError",
        ErrorKind::Mesh => "MeshError",
        ErrorKind::Field => "FieldError",
        ErrorKind::Singular => "SingularError",
        ErrorKind::Memory => "MemoryLimitError",
        ErrorKind::Io => "WriteError",
        _ => "Error",
    };
    raised(py, class, error.to_string())
}

fn of_panic(py: Python<'_>, panic: &(dyn Any + Send)) -> PyErr {
    let text = panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
    raised(py, "InternalError", format!("a fault in Octoform: {}", text.unwrap_or("no cause is known")))
}
