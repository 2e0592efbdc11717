//! Running the library without the interpreter's lock, and turning whatever goes wrong into an exception.

use octoform::{Communicator, Error, ErrorKind, Workers};
use pyo3::prelude::*;
use std::any::Any;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Workers that wait for the next call, each with its process and its threads. A forked process has none of its
/// parent's threads.
static IDLE: Mutex<Vec<((u32, usize), Workers)>> = Mutex::new(Vec::new());

/// The first exception that a callable has raised during one call.
pub type Failure = Arc<Mutex<Option<PyErr>>>;

// A call has its threads to itself, so calls that share a callable do not see each other's exceptions.
thread_local!(static FAILURE: RefCell<Failure> = RefCell::default());

/// That of the call for which this thread works.
pub fn failure() -> Failure {
    FAILURE.with_borrow(Arc::clone)
}

/// Where the work on a case runs.
#[derive(Clone)]
pub struct Context {
    pub comm: Communicator,
    threads: usize,
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Context {
    /// By default on all cores that the process has to itself.
    pub fn new(comm: Communicator, threads: Option<usize>) -> Self {
        let threads = threads.unwrap_or_else(|| comm.cores());
        Self { comm, threads }
    }

    pub fn run<R: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> octoform::Result<R> + Send + 'static,
    ) -> PyResult<R> {
        let (mut signal, failure) = (None, Failure::default());
        let own = failure.clone();
        let work = move || {
            FAILURE.set(own.clone());
            rayon::broadcast(|_| FAILURE.set(own.clone()));
            work()
        };
        let must_stop = || {
            signal = Python::attach(|py| py.check_signals()).err();
            signal.is_some()
        };
        let outcome = py.detach(|| catch_unwind(AssertUnwindSafe(|| self.on_threads(work, must_stop))));
        // A field may have had no use for the values that a callable failed to give, so this comes before any result.
        let raised = lock(&failure).take();
        match (signal.or(raised), outcome) {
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
            rayon::ThreadPoolBuilder::new().num_threads(self.threads).build_global().ok();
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
