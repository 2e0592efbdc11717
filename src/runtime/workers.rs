//! Threads whose work can be stopped from outside.
//!
//! Long loops call [`checkpoint`], which unwinds a thread of a pool that has been told to stop. So no function has to
//! pass on an error for that.

use crate::{Error, ErrorKind, Result};
use std::cell::OnceCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::channel;
use std::time::Duration;

/// How often a caller is asked whether to stop.
const POLL: Duration = Duration::from_millis(50);
/// How long it then waits for the work to reach a checkpoint.
const GRACE: Duration = Duration::from_millis(400);

thread_local!(static MUST_STOP: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() });

/// A pool of threads for work on a single rank, which can be interrupted.
pub struct Workers {
    pool: rayon::ThreadPool,
    must_stop: Arc<AtomicBool>,
}

/// Leaves the work at hand, if it runs on [`Workers`] that have been interrupted.
pub fn checkpoint() {
    if MUST_STOP.with(|flag| flag.get().is_some_and(|flag| flag.load(Ordering::Relaxed))) {
        // This prints nothing, as a panic would.
        resume_unwind(Box::new(()));
    }
}

impl Workers {
    /// Starts so many threads.
    pub fn new(threads: usize) -> Result<Self> {
        let must_stop = Arc::new(AtomicBool::new(false));
        let flag = must_stop.clone();
        let adopt = move |_| MUST_STOP.with(|own| drop(own.set(flag.clone())));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.max(1)).start_handler(adopt).build();
        let failure = |cause| Error::new(ErrorKind::Memory, format!("cannot start {threads} threads: {cause}"));
        Ok(Self { pool: pool.map_err(failure)?, must_stop })
    }

    /// Runs `work` on the threads, and meanwhile asks twenty times a second whether it `must_stop`.
    ///
    /// If so, this returns [`ErrorKind::Interrupted`] within half a second, and the work ends at its next product,
    /// patch or front of a factor. Unfinished files are removed. These workers, and any solver that was in use, serve
    /// no further work.
    pub fn run<R: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<R> + Send + 'static,
        mut must_stop: impl FnMut() -> bool,
    ) -> Result<R> {
        let (sender, outcome) = channel();
        if !self.must_stop.load(Ordering::Relaxed) {
            self.pool.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(work)))));
            loop {
                if let Ok(outcome) = outcome.recv_timeout(POLL) {
                    return outcome.unwrap_or_else(|panic| resume_unwind(panic));
                } else if must_stop() {
                    break;
                }
            }
            self.must_stop.store(true, Ordering::Relaxed);
            outcome.recv_timeout(GRACE).ok();
        }
        Err(Error::new(ErrorKind::Interrupted, "the work was interrupted"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rayon::prelude::*;

    #[test]
    fn endless_work_is_unwound_on_all_its_threads() {
        let (workers, (sender, end)) = (Workers::new(3).unwrap(), channel::<()>());
        assert_eq!(workers.run(|| Ok(rayon::current_num_threads()), || false), Ok(3));
        let endless = move || {
            let _sender = sender;
            (0..8).into_par_iter().for_each(|_| {
                loop {
                    checkpoint()
                }
            });
            Ok(())
        };
        assert_eq!(workers.run(endless, || true).unwrap_err().kind(), ErrorKind::Interrupted);
        assert!(end.recv().is_err(), "what the work held is dropped");
        assert!(workers.run(|| Ok(()), || false).is_err());
    }
}
