//! Passing all ranks' data through the first, a bounded message at a time.

use crate::comm::{Messages, Segment};
use crate::{Communicator, Result};

/// What can travel as words. None may encode to nothing.
pub trait Parcel {
    fn encode(self) -> Vec<f64>;
    fn decode(words: Vec<f64>) -> Self;
}

/// Hands every rank's parcels to `write` on rank 0, in order. After a failure they still come, so that no rank is left
/// waiting. Collective.
pub fn funnel<P: Parcel>(
    comm: &Communicator,
    mut parcels: impl Iterator<Item = Result<P>>,
    mut write: impl FnMut(P) -> Result<()>,
) -> Result<()> {
    if comm.rank() == 0 {
        let mut outcome = parcels.try_for_each(|parcel| write(parcel?));
        for words in (1..comm.size()).flat_map(|rank| std::iter::from_fn(move || receive(comm, rank))) {
            outcome = outcome.and_then(|()| write(P::decode(words)));
        }
        return comm.agree(outcome);
    }
    let outcome = parcels.try_for_each(|parcel| parcel.map(|parcel| send(comm, &parcel.encode())));
    send(comm, &[]);
    comm.agree(outcome)
}

/// Sends a length and then that many words to rank 0.
fn send(comm: &Communicator, words: &[f64]) {
    for outgoing in [&[words.len() as f64], words].into_iter().filter(|part| !part.is_empty()) {
        comm.exchange(
            Messages {
                sends: &[Segment { rank: 0, range: 0..outgoing.len() }],
                outgoing,
                receives: &[],
                incoming: &mut [],
            },
            || {},
        );
    }
}

/// What a rank [`send`]s; `None` if that is empty.
fn receive(comm: &Communicator, rank: usize) -> Option<Vec<f64>> {
    let words = |length: usize| {
        let mut incoming = vec![0.0; length];
        comm.exchange(
            Messages {
                sends: &[],
                outgoing: &[],
                receives: &[Segment { rank, range: 0..length }],
                incoming: &mut incoming,
            },
            || {},
        );
        incoming
    };
    Some(words(1)[0] as usize).filter(|&length| length > 0).map(words)
}
