//! Passing all ranks' data through the first, a bounded message at a time.

use crate::{Communicator, Result};

/// Bytes for a file.
pub struct Parcel {
    /// Where they stand, or whatever else their writer needs to know.
    pub position: u64,
    pub bytes: Vec<u8>,
}

/// The first word of a header, with which a rank says that it has no more.
const END: u64 = u64::MAX;

/// Hands every rank's parcels to `write` on rank 0, in order. After a failure, a rank that has begun goes on to its
/// end, so that none is left waiting. Collective.
pub fn funnel(
    comm: &Communicator,
    mut parcels: impl Iterator<Item = Result<Parcel>>,
    mut write: impl FnMut(Parcel) -> Result<()>,
) -> Result<()> {
    if comm.rank() == 0 {
        let mut outcome = parcels.try_for_each(|parcel| write(parcel?));
        for rank in 1..comm.size() {
            // Ranks wait for their turn, or else this one would have to hold a message from each.
            comm.send(rank, &[u8::from(outcome.is_ok())]);
            while let Some(parcel) = receive_parcel(comm, rank) {
                outcome = outcome.and_then(|()| write(parcel));
            }
        }
        return comm.agree(outcome);
    }
    // The first parcel is made during the wait.
    let mut parcels = parcels.next().into_iter().chain(parcels);
    let mut is_wanted = [0u8];
    comm.receive(0, &mut is_wanted);
    let outcome = match is_wanted {
        [0] => Ok(()),
        _ => parcels.try_for_each(|parcel| parcel.map(|parcel| send_parcel(comm, &parcel))),
    };
    comm.send(0, &[END, 0]);
    comm.agree(outcome)
}

fn send_parcel(comm: &Communicator, parcel: &Parcel) {
    comm.send(0, &[parcel.position, parcel.bytes.len() as u64]);
    comm.send(0, &parcel.bytes);
}

fn receive_parcel(comm: &Communicator, rank: usize) -> Option<Parcel> {
    let mut header = [0u64; 2];
    comm.receive(rank, &mut header);
    let [position, length] = header;
    (position != END).then(|| {
        let mut bytes = vec![0; length as usize];
        comm.receive(rank, &mut bytes);
        Parcel { position, bytes }
    })
}
