//! What the threads that work for one call from Python share.

use pyo3::prelude::*;
use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[derive(Default)]
pub struct Call {
    /// The first exception that a callable has raised.
    failure: Mutex<Option<PyErr>>,
    /// Callables take turns, since NumPy would let two of them run at once, and one may have scratch of its own.
    turn: Mutex<()>,
}

thread_local! {
    /// A call has its threads to itself, so calls that share a callable do not see each other's exceptions.
    static CURRENT: RefCell<Arc<Call>> = RefCell::default();
    static IS_IN_CALLABLE: Cell<bool> = const { Cell::new(false) };
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Call {
    /// The one for which this thread works.
    pub fn current() -> Arc<Self> {
        CURRENT.with_borrow(Arc::clone)
    }

    /// The one whose callable is running on this thread, if any.
    pub fn outer() -> Option<Arc<Self>> {
        IS_IN_CALLABLE.get().then(Self::current)
    }

    /// Has this thread and those of its pool work for the call.
    pub fn take_threads(self: &Arc<Self>) {
        CURRENT.set(self.clone());
        rayon::broadcast(|_| CURRENT.set(self.clone()));
    }

    /// Runs the caller's code, unless some of that has failed before, or the interpreter is ending.
    pub fn call_back(&self, callable: impl FnOnce(Python<'_>) -> PyResult<()>) {
        let _turn = lock(&self.turn);
        if lock(&self.failure).is_none() {
            IS_IN_CALLABLE.set(true);
            let failure = Python::try_attach(callable).and_then(Result::err);
            IS_IN_CALLABLE.set(false);
            *lock(&self.failure) = failure;
        }
    }

    pub fn take_failure(&self) -> Option<PyErr> {
        lock(&self.failure).take()
    }
}
