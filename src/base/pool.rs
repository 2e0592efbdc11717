//! Scratch memory that threads share.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Holds as many workspaces as were ever in use at once: one for each thread, however many subdomains there are.
#[derive(Default)]
pub struct Pool<W>(Mutex<Vec<W>>);

impl<W: Default> Pool<W> {
    /// Lends a workspace with stale contents.
    pub fn with<R>(&self, work: impl FnOnce(&mut W) -> R) -> R {
        let mut workspace = self.take();
        let result = work(&mut workspace);
        self.give_back(workspace);
        result
    }

    /// The same for work that pauses.
    pub fn take(&self) -> W {
        lock(&self.0).pop().unwrap_or_default()
    }

    pub fn give_back(&self, workspace: W) {
        lock(&self.0).push(workspace);
    }
}

/// Locks data that stays usable whatever an earlier holder left in it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Zeros that have been written. The system's own zero pages fault twice if they are read first, and the second fault
/// stops all threads.
pub fn written_zeros<T: Clone + Default>(length: usize) -> Vec<T> {
    std::iter::repeat_n(std::hint::black_box(T::default()), length).collect()
}
