//! What an in-process rank has communicated, for tests that count where they cannot time.

use std::cell::RefCell;

#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// To single other ranks.
    pub messages: usize,
    pub bytes: usize,
    /// Calls that all ranks make together.
    pub collectives: usize,
    /// Their results, without the cuts of the curve.
    pub collective_bytes: usize,
    /// The cuts of the curve, which alone may grow with the job.
    pub cut_bytes: usize,
}

thread_local! {
    static TRAFFIC: RefCell<Traffic> = RefCell::default();
}

impl Traffic {
    pub(super) fn count_message(bytes: usize) {
        TRAFFIC.with_borrow_mut(|traffic| {
            traffic.messages += 1;
            traffic.bytes += bytes;
        });
    }

    pub(super) fn count_collective(bytes: usize) {
        TRAFFIC.with_borrow_mut(|traffic| {
            traffic.collectives += 1;
            traffic.collective_bytes += bytes;
        });
    }

    /// Books the bytes of the last collective as cuts.
    pub(super) fn count_as_cuts(bytes: usize) {
        TRAFFIC.with_borrow_mut(|traffic| {
            traffic.collective_bytes -= bytes;
            traffic.cut_bytes += bytes;
        });
    }

    /// This rank's traffic since the last call.
    pub fn take() -> Self {
        TRAFFIC.take()
    }
}
