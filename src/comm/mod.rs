//! Communication between ranks: over MPI, between threads, or not at all.

mod cores;
mod exact_sum;
mod funnel;
mod in_process;
mod letter;
#[cfg(feature = "mpi")]
mod mpi;
mod notice;
pub(crate) mod placement;
#[cfg(test)]
mod traffic;

use crate::{Error, Result};
use bytemuck::{Pod, cast_slice, cast_slice_mut, pod_collect_to_vec};
pub(crate) use exact_sum::{GlobalSum, Sums};
pub(crate) use funnel::{Parcel, funnel};
pub(crate) use letter::{Letter, Reader};
pub(crate) use notice::Notice;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
#[cfg(test)]
pub(crate) use traffic::Traffic;

/// The ranks that work on one problem.
///
/// Functions that are marked *collective* must be called by all ranks, in the same order and with the same
/// arguments. With MPI they must be called from the thread that made the communicator.
#[derive(Clone)]
pub struct Communicator {
    /// `None` for a single rank.
    transport: Option<Arc<dyn Transport>>,
}

/// A part of a buffer that goes to, or comes from, one rank.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub rank: usize,
    pub range: Range<usize>,
}

/// A planned exchange of values. Each rank appears at most once on either side, and segments do not overlap.
pub(crate) struct Messages<'a, T> {
    pub sends: &'a [Segment],
    pub outgoing: &'a [T],
    pub receives: &'a [Segment],
    pub incoming: &'a mut [T],
}

impl Segment {
    /// Its bytes, for values of the given width.
    fn bytes(&self, width: usize) -> Range<usize> {
        width * self.range.start..width * self.range.end
    }
}

#[derive(Clone, Copy)]
enum Reduction {
    Sum,
    Max,
}

trait Transport: Send + Sync {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    fn reduce(&self, reduction: Reduction, values: &mut [i64]);
    /// Starts a sum, calls `meanwhile`, and waits for the sum.
    fn sum_while(&self, values: &mut [i64], meanwhile: &mut dyn FnMut());
    /// The sum of the counts on lower ranks.
    fn sum_before(&self, count: u64) -> u64;
    /// All ranks' bytes, one after the other.
    fn concatenate(&self, mine: &[u8]) -> Vec<u8>;
    fn broadcast(&self, root: usize, data: &mut [u8]);
    /// Delivers messages that their receivers do not expect, and returns what came, by sender.
    fn route(&self, outgoing: BTreeMap<usize, Vec<u8>>) -> BTreeMap<usize, Vec<u8>>;
    /// Starts all messages, calls `meanwhile`, and waits for them. Segments count values of `width` bytes.
    fn exchange(&self, messages: Messages<'_, u8>, width: usize, meanwhile: &mut dyn FnMut());
    /// Lets messages that are on their way move on. Any thread may call it.
    fn progress(&self) {}
    /// The ranks from `first` on, for those among them.
    fn tail(&self, first: usize) -> Option<Communicator>;
    /// Where the ranks on this machine run.
    fn machine(&self) -> &[placement::Placement];
    /// Those ranks, or `None` if they are all.
    fn on_machine(&self) -> Option<Communicator> {
        None
    }
}

impl Communicator {
    /// A single rank.
    pub fn serial() -> Self {
        Self { transport: None }
    }

    fn over(transport: impl Transport + 'static) -> Self {
        if transport.size() == 1 { Self::serial() } else { Self { transport: Some(Arc::new(transport)) } }
    }

    /// This rank's number, from zero.
    pub fn rank(&self) -> usize {
        self.transport.as_ref().map_or(0, |transport| transport.rank())
    }

    /// The number of ranks.
    pub fn size(&self) -> usize {
        self.transport.as_ref().map_or(1, |transport| transport.size())
    }

    /// The communicator of the ranks from `first` on, for those among them. Collective.
    pub(crate) fn tail(&self, first: usize) -> Option<Self> {
        match &self.transport {
            Some(transport) if first > 0 => transport.tail(first),
            _ => Some(self.clone()),
        }
    }

    /// The sum of all ranks' values, correctly added whatever their order. Collective.
    pub fn sum(&self, values: impl IntoIterator<Item = f64>) -> f64 {
        let global_sum = GlobalSum::default();
        values.into_iter().for_each(|value| global_sum.add([value]));
        global_sum.total(self)[0]
    }

    /// The largest of all ranks' values. Collective.
    pub fn max(&self, value: f64) -> f64 {
        // This map orders doubles like integers, and is its own inverse.
        let ordered = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
        f64::from_bits(ordered(self.max_integer(ordered(value.to_bits() as i64))) as u64)
    }

    pub(crate) fn max_integer(&self, value: i64) -> i64 {
        let mut values = [value];
        self.reduce(Reduction::Max, &mut values);
        values[0]
    }

    pub(crate) fn any(&self, flag: bool) -> bool {
        self.max_integer(flag.into()) == 1
    }

    pub(crate) fn add_counts(&self, counts: &mut [u64]) {
        self.reduce(Reduction::Sum, cast_slice_mut(counts));
    }

    pub(crate) fn max_each(&self, values: &mut [i64]) {
        self.reduce(Reduction::Max, values);
    }

    pub(crate) fn count(&self, mine: usize) -> u64 {
        let mut counts = [mine as u64];
        self.add_counts(&mut counts);
        counts[0]
    }

    /// The sum of the counts on lower ranks, and on all.
    pub(crate) fn offset_and_total(&self, mine: usize) -> (u64, u64) {
        (self.transport.as_ref().map_or(0, |transport| transport.sum_before(mine as u64)), self.count(mine))
    }

    fn reduce(&self, reduction: Reduction, values: &mut [i64]) {
        if let Some(transport) = &self.transport {
            transport.reduce(reduction, values);
        }
    }

    /// All ranks' lists, one after the other. This grows with the job, so it serves only the cuts of the
    /// curve, and lists whose total length is bounded.
    pub(crate) fn concatenate<T: Pod>(&self, mine: &[T]) -> Vec<T> {
        match &self.transport {
            Some(transport) => pod_collect_to_vec(&transport.concatenate(cast_slice(mine))),
            None => mine.to_vec(),
        }
    }

    /// The lowest rank that sets the `flag`, if any does.
    pub(crate) fn first_rank_with(&self, flag: bool) -> Option<usize> {
        let lowest = -self.max_integer(-(if flag { self.rank() } else { self.size() } as i64)) as usize;
        (lowest < self.size()).then_some(lowest)
    }

    /// The list that `root` gives.
    pub(crate) fn broadcast<T: Pod>(&self, root: usize, mut data: Vec<T>) -> Vec<T> {
        if let Some(transport) = &self.transport {
            let length = self.max_integer(if self.rank() == root { data.len() as i64 } else { 0 });
            data.resize(length as usize, T::zeroed());
            transport.broadcast(root, cast_slice_mut(&mut data));
        }
        data
    }

    /// The `record` that the first rank gives.
    pub(crate) fn broadcast_record<T: Serialize + DeserializeOwned>(&self, record: Option<&T>) -> T {
        let mut letter = Letter::default();
        record.inspect(|record| letter.put_record(record));
        Reader::of(&self.broadcast(0, letter.into_words())).record()
    }

    /// Sends each item to its rank, and returns what came, in the order of senders and then of sending.
    pub(crate) fn route<T: Pod>(&self, items: impl IntoIterator<Item = (usize, T)>) -> Vec<T> {
        if self.transport.is_none() {
            return items.into_iter().map(|(_, item)| item).collect();
        }
        let mut outgoing: BTreeMap<usize, Vec<T>> = BTreeMap::new();
        for (rank, item) in items {
            outgoing.entry(rank).or_default().push(item);
        }
        self.route_lists(outgoing).into_values().flatten().collect()
    }

    /// Sends each list to its rank, and returns what came, by sender.
    pub(crate) fn route_lists<T: Pod>(&self, mut outgoing: BTreeMap<usize, Vec<T>>) -> BTreeMap<usize, Vec<T>> {
        let Some(transport) = &self.transport else { return outgoing };
        let own = outgoing.remove_entry(&self.rank());
        let outgoing = outgoing.into_iter().map(|(rank, list)| (rank, cast_slice(&list).to_vec())).collect();
        let incoming = transport.route(outgoing).into_iter();
        incoming.map(|(rank, bytes)| (rank, pod_collect_to_vec(&bytes))).chain(own).collect()
    }

    /// Exchanges planned messages, and does `meanwhile` while they travel.
    pub(crate) fn exchange<T: Pod>(&self, messages: Messages<'_, T>, mut meanwhile: impl FnMut()) {
        let Messages { sends, outgoing, receives, incoming } = messages;
        match &self.transport {
            Some(transport) => {
                let bytes =
                    Messages { sends, outgoing: cast_slice(outgoing), receives, incoming: cast_slice_mut(incoming) };
                transport.exchange(bytes, size_of::<T>(), &mut meanwhile);
            }
            None => {
                for (send, receive) in sends.iter().zip(receives) {
                    incoming[receive.range.clone()].copy_from_slice(&outgoing[send.range.clone()]);
                }
                meanwhile();
            }
        }
    }

    /// For work that hides messages to call now and then, from any thread. MPI moves a long message only inside its own
    /// functions.
    pub(crate) fn progress(&self) {
        if let Some(transport) = &self.transport {
            transport.progress();
        }
    }

    /// Sends values to a rank that [`receive`](Self::receive)s as many.
    pub(crate) fn send<T: Pod>(&self, rank: usize, outgoing: &[T]) {
        let sends = &[Segment { rank, range: 0..outgoing.len() }];
        self.exchange(Messages { sends, outgoing, receives: &[], incoming: &mut [] }, || {});
    }

    pub(crate) fn receive<T: Pod>(&self, rank: usize, incoming: &mut [T]) {
        let receives = &[Segment { rank, range: 0..incoming.len() }];
        self.exchange(Messages { sends: &[], outgoing: &[], receives, incoming }, || {});
    }

    /// Turns an error on any rank into the same error on all: that of the lowest rank. Collective.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        let Some(lowest) = self.first_rank_with(result.is_err()) else { return result };
        let mine = result.err().and_then(|error| serde_json::to_vec(&error).ok());
        let encoded = self.broadcast(lowest, mine.unwrap_or_default());
        Err(serde_json::from_slice(&encoded).unwrap_or_else(|_| Error::input(format!("rank {lowest} failed"))))
    }
}

impl std::fmt::Debug for Communicator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "rank {} of {}", self.rank(), self.size())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn collectives_agree_with_their_definitions() {
        for ranks in [1, 2, 5, 8] {
            Communicator::in_process(ranks, |comm| {
                let rank = comm.rank();
                assert_eq!(comm.count(rank + 1), (ranks * (ranks + 1) / 2) as u64);
                assert_eq!(comm.offset_and_total(rank + 1).0, (rank * (rank + 1) / 2) as u64);
                assert_eq!(comm.first_rank_with(rank >= 3), (ranks > 3).then_some(3));
                assert_eq!(comm.max(-1.5 - rank as f64), -1.5);
                let expected: Vec<u32> = (0..ranks).flat_map(|r| vec![u32::MAX - r as u32; r % 3]).collect();
                assert_eq!(comm.concatenate(&vec![u32::MAX - rank as u32; rank % 3]), expected);
                assert_eq!(comm.broadcast(ranks - 1, vec![rank; rank + 1]), vec![ranks - 1; ranks]);
                let from_below = comm.route((rank..ranks).map(|to| (to, [rank, to])));
                assert_eq!(from_below, (0..=rank).map(|from| [from, rank]).collect::<Vec<_>>());
            });
        }
    }

    #[test]
    fn all_ranks_get_the_first_error() {
        let errors = Communicator::in_process(4, |comm| {
            comm.agree(if comm.rank() < 2 { Ok(()) } else { Err(Error::input(format!("from {}", comm.rank()))) })
        });
        assert!(errors.iter().all(|result| *result == Err(Error::input("from 2"))));
    }
}
