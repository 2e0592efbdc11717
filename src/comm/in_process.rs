//! Ranks as threads of one process.

#[cfg(test)]
use super::Traffic;
use super::placement::{Placement, System};
use super::{Communicator, Messages, Reduction, Transport};
use crate::base::pool::lock;
use bytemuck::{cast_slice, cast_slice_mut, pod_collect_to_vec, pod_read_unaligned};
use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

impl Communicator {
    /// Runs `work` on `ranks` threads that communicate like MPI ranks, and returns their results in order.
    ///
    /// This tests a parallel program without MPI. If one rank panics, so do the others.
    pub fn in_process<R: Send>(ranks: usize, work: impl Fn(&Communicator) -> R + Sync) -> Vec<R> {
        let mailboxes: Arc<[Mailbox]> = (0..ranks).map(|_| Mailbox::default()).collect();
        let machine: Arc<[Placement]> = vec![System::real().placement(); ranks].into();
        let run = |rank: usize| {
            let comm = Communicator::over(Threads {
                rank,
                mailboxes: mailboxes.clone(),
                first: 0,
                machine: machine.clone(),
                context: Arc::new([]),
                rounds: AtomicU64::new(0),
            });
            catch_unwind(AssertUnwindSafe(|| work(&comm))).unwrap_or_else(|panic| {
                mailboxes.iter().for_each(|mailbox| mailbox.abandon());
                resume_unwind(panic)
            })
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..ranks).map(|rank| scope.spawn(move || run(rank))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic))).collect()
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Channel {
    Collective,
    Exchange,
    Route(u64),
}

/// Keeps the letters of a communicator apart from those of the one that it was split from.
type Context = Arc<[u64]>;

#[derive(Default)]
struct Mailbox {
    state: Mutex<Letters>,
    arrival: Condvar,
}

#[derive(Default)]
struct Letters {
    /// By channel and sender. No queue is empty.
    queues: BTreeMap<(Context, Channel, usize), VecDeque<Vec<u8>>>,
    abandoned: bool,
}

impl Mailbox {
    fn abandon(&self) {
        lock(&self.state).abandoned = true;
        self.arrival.notify_all();
    }
}

struct Threads {
    rank: usize,
    /// Those of all threads. This communicator has the ones from `first` on.
    mailboxes: Arc<[Mailbox]>,
    first: usize,
    /// All threads have the process's placement.
    machine: Arc<[Placement]>,
    context: Context,
    rounds: AtomicU64,
}

impl Threads {
    fn address(&self, channel: Channel, sender: usize) -> (Context, Channel, usize) {
        (self.context.clone(), channel, sender)
    }

    fn send(&self, to: usize, channel: Channel, bytes: Vec<u8>) {
        #[cfg(test)]
        if channel != Channel::Collective {
            Traffic::count_message(bytes.len());
        }
        let mailbox = &self.mailboxes[self.first + to];
        lock(&mailbox.state).queues.entry(self.address(channel, self.rank)).or_default().push_back(bytes);
        mailbox.arrival.notify_all();
    }

    fn receive(&self, from: usize, channel: Channel) -> Vec<u8> {
        let mailbox = &self.mailboxes[self.first + self.rank];
        let mut letters = lock(&mailbox.state);
        loop {
            if let Some(mut queue) = letters.queues.remove(&self.address(channel, from)) {
                let bytes = queue.pop_front().unwrap_or_default();
                if !queue.is_empty() {
                    letters.queues.insert(self.address(channel, from), queue);
                }
                return bytes;
            }
            assert!(!letters.abandoned, "another rank panicked");
            letters = mailbox.arrival.wait(letters).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Combines all ranks' bytes up a binary tree, and hands the result back down.
    fn combine(&self, mut bytes: Vec<u8>, merge: impl Fn(&mut Vec<u8>, &[u8])) -> Vec<u8> {
        #[cfg(test)]
        Traffic::count_collective(bytes.len());
        let children = || [2 * self.rank + 1, 2 * self.rank + 2].into_iter().filter(|&child| child < self.size());
        children().for_each(|child| merge(&mut bytes, &self.receive(child, Channel::Collective)));
        if self.rank > 0 {
            self.send((self.rank - 1) / 2, Channel::Collective, bytes);
            bytes = self.receive((self.rank - 1) / 2, Channel::Collective);
        }
        children().for_each(|child| self.send(child, Channel::Collective, bytes.clone()));
        bytes
    }

    /// Merges buffers in which each byte is zero on all ranks but one.
    fn overlay(&self, data: &mut [u8]) {
        let merged = self.combine(data.to_vec(), |mine, other| mine.iter_mut().zip(other).for_each(|(a, b)| *a |= b));
        data.copy_from_slice(&merged);
    }
}

impl Transport for Threads {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.mailboxes.len() - self.first
    }

    fn reduce(&self, reduction: Reduction, values: &mut [i64]) {
        let reduced = self.combine(cast_slice(values).to_vec(), |mine, other| {
            let pairs = pod_collect_to_vec::<u8, i64>(mine).into_iter().zip(pod_collect_to_vec::<u8, i64>(other));
            let merge = |(a, b): (i64, i64)| match reduction {
                Reduction::Sum => a.wrapping_add(b),
                Reduction::Max => a.max(b),
            };
            *mine = pairs.map(merge).flat_map(i64::to_ne_bytes).collect();
        });
        cast_slice_mut(values).copy_from_slice(&reduced);
    }

    fn sum_while(&self, values: &mut [i64], meanwhile: &mut dyn FnMut()) {
        meanwhile();
        self.reduce(Reduction::Sum, values);
    }

    /// Each round adds the sum of twice as many ranks as the last (Hillis and Steele).
    fn sum_before(&self, count: u64) -> u64 {
        #[cfg(test)]
        Traffic::count_collective(size_of_val(&count));
        let mut sum = count;
        for distance in (0..).map(|round| 1 << round).take_while(|&distance| distance < self.size()) {
            if self.rank + distance < self.size() {
                self.send(self.rank + distance, Channel::Collective, sum.to_ne_bytes().into());
            }
            if let Some(from) = self.rank.checked_sub(distance) {
                sum += pod_read_unaligned::<u64>(&self.receive(from, Channel::Collective));
            }
        }
        sum - count
    }

    fn concatenate(&self, mine: &[u8]) -> Vec<u8> {
        let (start, mut length) = (self.sum_before(mine.len() as u64) as usize, [mine.len() as i64]);
        self.reduce(Reduction::Sum, &mut length);
        let mut all = vec![0; length[0] as usize];
        all[start..][..mine.len()].copy_from_slice(mine);
        self.overlay(&mut all);
        #[cfg(test)]
        Traffic::count_as_cuts(all.len());
        all
    }

    fn broadcast(&self, root: usize, data: &mut [u8]) {
        if self.rank != root {
            data.fill(0);
        }
        self.overlay(data);
    }

    fn route(&self, outgoing: BTreeMap<usize, Vec<u8>>) -> BTreeMap<usize, Vec<u8>> {
        let channel = Channel::Route(self.rounds.fetch_add(1, Ordering::Relaxed));
        for (to, bytes) in outgoing {
            self.send(to, channel, bytes);
        }
        // Once all ranks have passed this point, all their letters have arrived.
        self.overlay(&mut []);
        let mut letters = lock(&self.mailboxes[self.first + self.rank].state);
        let arrived =
            letters.queues.extract_if(self.address(channel, 0)..=self.address(channel, usize::MAX), |_, _| true);
        arrived.map(|((_, _, from), mut queue)| (from, queue.pop_front().unwrap_or_default())).collect()
    }

    fn exchange(&self, messages: Messages<'_, u8>, width: usize, meanwhile: &mut dyn FnMut()) {
        for segment in messages.sends {
            self.send(segment.rank, Channel::Exchange, messages.outgoing[segment.bytes(width)].to_vec());
        }
        meanwhile();
        for segment in messages.receives {
            let bytes = self.receive(segment.rank, Channel::Exchange);
            messages.incoming[segment.bytes(width)].copy_from_slice(&bytes);
        }
    }

    fn tail(&self, first: usize) -> Option<Communicator> {
        let context = self.context.iter().copied().chain([self.rounds.fetch_add(1, Ordering::Relaxed)]).collect();
        let rank = self.rank.checked_sub(first)?;
        let (mailboxes, first) = (self.mailboxes.clone(), self.first + first);
        Some(Communicator::over(Threads {
            rank,
            mailboxes,
            first,
            machine: self.machine.clone(),
            context,
            rounds: AtomicU64::new(0),
        }))
    }

    fn machine(&self) -> &[Placement] {
        &self.machine
    }
}
