//! Ranks over MPI.

use super::placement::{Placement, System};
use super::{Communicator, Messages, Reduction, Transport};
use crate::base::pool::Pool;
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::ffi;
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{AsRaw, Communicator as _, CommunicatorCollectives, Destination, Equivalence, Root, Source};
use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::ThreadId;

const EXCHANGE_TAG: i32 = 0;
/// Two tags take turns, since a fast rank may start the next round while a slow one still listens.
const ROUTE_TAGS: [i32; 2] = [1, 2];
/// No message has this tag, so a probe for it always enters the engine that moves messages.
const UNUSED_TAG: i32 = 3;
/// MPI counts in 32 bits.
const LONGEST_MESSAGE: usize = 1 << 30;

impl Communicator {
    /// The ranks of the caller's MPI communicator, which is duplicated so that messages cannot mix. Collective.
    ///
    /// MPI must run with `Threading::Funneled` or more.
    pub fn from_mpi(communicator: &impl mpi::traits::Communicator) -> Self {
        let inner = communicator.duplicate();
        Self::over(Mpi {
            rank: inner.rank() as usize,
            size: inner.size() as usize,
            machine: placements(&inner.split_shared(0)),
            inner: ManuallyDrop::new(inner),
            thread: std::thread::current().id(),
            odd_round: AtomicBool::new(false),
            polls: AtomicU64::new(0),
            requests: Pool::default(),
            terms: Pool::default(),
        })
    }
}

/// Of the ranks of one machine. Collective.
fn placements(machine: &SimpleCommunicator) -> Vec<Placement> {
    let own = System::real().placement();
    let mut all = vec![own; machine.size() as usize];
    machine.all_gather_into(bytemuck::bytes_of(&own), bytemuck::cast_slice_mut::<_, u8>(&mut all));
    all
}

struct Mpi {
    inner: ManuallyDrop<SimpleCommunicator>,
    thread: ThreadId,
    rank: usize,
    size: usize,
    machine: Vec<Placement>,
    odd_round: AtomicBool,
    /// While messages are on their way behind other work, the number of the next call of `progress`. Else zero.
    polls: AtomicU64,
    requests: Pool<Vec<ffi::MPI_Request>>,
    terms: Pool<Vec<i64>>,
}

// SAFETY: MPI's handles are reached only through `handle` and `drop`, which both keep to the thread that made them.
unsafe impl Send for Mpi {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mpi {}

impl Mpi {
    fn handle(&self) -> &SimpleCommunicator {
        assert!(std::thread::current().id() == self.thread, "MPI is used from the thread that made the communicator");
        &self.inner
    }

    fn hide_behind(&self, work: &mut dyn FnMut()) {
        let before = self.polls.swap(1, Ordering::Relaxed);
        work();
        self.polls.store(before, Ordering::Relaxed);
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        if std::thread::current().id() == self.thread && !mpi::environment::is_finalized() {
            // SAFETY: `inner` is not used again.
            unsafe { ManuallyDrop::drop(&mut self.inner) }
        }
    }
}

impl Transport for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn reduce(&self, reduction: Reduction, values: &mut [i64]) {
        let operation = match reduction {
            Reduction::Sum => SystemOperation::sum(),
            Reduction::Max => SystemOperation::max(),
        };
        // The usual lengths fit in one pass, and the copy stays off the heap.
        let mut mine = [0; 1024];
        for chunk in values.chunks_mut(mine.len()) {
            mine[..chunk.len()].copy_from_slice(chunk);
            self.handle().all_reduce_into(&mine[..chunk.len()], chunk, operation);
        }
    }

    fn sum_while(&self, values: &mut [i64], meanwhile: &mut dyn FnMut()) {
        self.terms.with(|mine| {
            values.clone_into(mine);
            mpi::request::scope(|scope| {
                let _sum = mpi::request::WaitGuard::from(self.handle().immediate_all_reduce_into(
                    scope,
                    &mine[..],
                    values,
                    SystemOperation::sum(),
                ));
                self.hide_behind(meanwhile);
            });
        });
    }

    fn sum_before(&self, count: u64) -> u64 {
        let mut through_own = 0;
        self.handle().scan_into(&count, &mut through_own, SystemOperation::sum());
        through_own - count
    }

    fn concatenate(&self, mine: &[u8]) -> Vec<u8> {
        let mut lengths = vec![0i32; self.size];
        self.handle().all_gather_into(&(mine.len() as i32), &mut lengths[..]);
        let starts: Vec<i32> =
            lengths.iter().scan(0, |end, length| Some(std::mem::replace(end, *end + length))).collect();
        let mut all = vec![0; lengths.iter().sum::<i32>() as usize];
        self.handle().all_gather_varcount_into(mine, &mut PartitionMut::new(&mut all[..], lengths, starts));
        all
    }

    fn broadcast(&self, root: usize, data: &mut [u8]) {
        for chunk in data.chunks_mut(LONGEST_MESSAGE) {
            self.handle().process_at_rank(root as i32).broadcast_into(chunk);
        }
    }

    /// The non-blocking consensus of Hoefler, Siebert and Lumsdaine, which needs no table of all ranks.
    fn route(&self, outgoing: BTreeMap<usize, Vec<u8>>) -> BTreeMap<usize, Vec<u8>> {
        let world = self.handle();
        let tag = ROUTE_TAGS[usize::from(self.odd_round.fetch_not(Ordering::Relaxed))];
        let mut incoming: BTreeMap<usize, Vec<u8>> = BTreeMap::new();
        let mut listen = || {
            while let Some(matched) = world.any_process().immediate_matched_probe_with_tag(tag) {
                let (bytes, status) = mpi::point_to_point::MatchedReceiveVec::matched_receive_vec::<u8>(matched);
                incoming.entry(status.source_rank() as usize).or_default().extend_from_slice(&bytes);
            }
        };
        mpi::request::scope(|scope| {
            let chunks = outgoing.iter().flat_map(|(&to, bytes)| bytes.chunks(LONGEST_MESSAGE).map(move |c| (to, c)));
            let sends: Vec<_> = chunks
                .map(|(to, chunk)| {
                    world.process_at_rank(to as i32).immediate_synchronous_send_with_tag(scope, chunk, tag)
                })
                .collect();
            for mut send in sends {
                while let Err(pending) = send.test() {
                    send = pending;
                    listen();
                }
            }
        });
        let mut barrier = world.immediate_barrier();
        while let Err(pending) = barrier.test() {
            barrier = pending;
            listen();
        }
        incoming
    }

    fn exchange(&self, messages: Messages<'_, u8>, width: usize, meanwhile: &mut dyn FnMut()) {
        let world = self.handle().as_raw();
        let byte = u8::equivalent_datatype().as_raw();
        let count = |length: usize| i32::try_from(length).expect("an interface has fewer than 2³¹ bytes");
        self.requests.with(|requests| {
            requests.clear();
            // SAFETY: a constant of the MPI library.
            let mut request = unsafe { ffi::RSMPI_REQUEST_NULL };
            for segment in messages.receives {
                let buffer = &mut messages.incoming[segment.bytes(width)];
                let from = segment.rank as i32;
                let address = buffer.as_mut_ptr().cast();
                let count = count(buffer.len());
                // SAFETY: segments are disjoint, and the buffer stays borrowed until `Pending` has waited.
                unsafe { ffi::MPI_Irecv(address, count, byte, from, EXCHANGE_TAG, world, &mut request) };
                requests.push(request);
            }
            for segment in messages.sends {
                let buffer = &messages.outgoing[segment.bytes(width)];
                let to = segment.rank as i32;
                let address = buffer.as_ptr().cast();
                let count = count(buffer.len());
                // SAFETY: the buffer stays borrowed until `Pending` has waited.
                unsafe { ffi::MPI_Isend(address, count, byte, to, EXCHANGE_TAG, world, &mut request) };
                requests.push(request);
            }
            let _pending = Pending(requests);
            self.hide_behind(meanwhile);
        });
    }

    /// A message needs only a few steps, and a probe may give up the core. So the pauses between probes double.
    fn progress(&self) {
        let is_due = self.polls.load(Ordering::Relaxed) > 0
            && std::thread::current().id() == self.thread
            && self.polls.fetch_add(1, Ordering::Relaxed).is_power_of_two();
        if is_due {
            self.handle().any_process().immediate_probe_with_tag(UNUSED_TAG);
        }
    }

    fn tail(&self, first: usize) -> Option<Communicator> {
        let color = if self.rank >= first { Color::with_value(0) } else { Color::undefined() };
        self.handle().split_by_color(color).map(|tail| Communicator::from_mpi(&tail))
    }

    fn machine(&self) -> &[Placement] {
        &self.machine
    }

    fn on_machine(&self) -> Option<Communicator> {
        (self.machine.len() < self.size).then(|| Communicator::from_mpi(&self.handle().split_shared(0)))
    }
}

/// Waits for requests when dropped, so that their buffers outlive them on every path.
struct Pending<'a>(&'a mut [ffi::MPI_Request]);

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        // SAFETY: each request was started once and has not been waited for.
        unsafe { ffi::MPI_Waitall(self.0.len() as i32, self.0.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE) };
    }
}
