//! The sum over sharers, and sums over all subdomains.

use super::{Link, Partial, Sharing, Vector};
use crate::base::pool::lock;
use crate::comm::{GlobalSum, Messages};
use crate::runtime::workers::checkpoint;
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use rayon::prelude::*;
use std::ops::{AddAssign, Range};

/// A number of at most eight bytes. It travels in its own width.
pub trait Summand: Pod + AddAssign + Send + Sync {}
impl<T: Pod + AddAssign + Send + Sync> Summand for T {}

/// Each has a word for each value, of which a narrower type takes the front.
pub(super) struct Buffers {
    /// A subdomain's own foreign values, then its values for each link.
    outboxes: Vec<Vec<u64>>,
    outgoing: Vec<u64>,
    incoming: Vec<u64>,
}

impl Buffers {
    /// For outboxes of the given lengths, and so many values from other ranks.
    pub fn new(lengths: impl Iterator<Item = usize>, remote: usize) -> Self {
        let outboxes = lengths.map(|length| vec![0; length]).collect();
        Self { outboxes, outgoing: vec![0; remote], incoming: vec![0; remote] }
    }
}

/// What is done to each subdomain around a sum.
pub struct Steps<Before, Meanwhile, After> {
    /// Gives the shared entries their partial values.
    pub before: Before,
    /// Follows that, and may run while those values travel. It must not change them.
    pub meanwhile: Meanwhile,
    /// Finds the sums there.
    pub after: After,
}

impl Sharing {
    /// Gives each sharer of an unknown the sum of all contributions. Collective.
    #[must_use]
    pub fn sum(&self, Partial { mut parts }: Partial) -> Vector {
        self.sum_between(&mut parts, |_, _| {}, |array, shared| &mut array[shared], |_, _| {});
        parts
    }

    /// For each subdomain's block: runs `before`, sums over the sharers, and runs `after`. `interface` picks the values
    /// to be summed, given the range of the shared entries. So partial values never outlive one call. Collective.
    pub fn sum_between<B: Send, T: Summand>(
        &self,
        blocks: &mut [B],
        before: impl Fn(usize, &mut B) + Sync,
        interface: impl Fn(&mut B, Range<usize>) -> &mut [T] + Sync,
        after: impl Fn(usize, &mut B) + Sync,
    ) {
        let nothing = &mut vec![(); blocks.len()];
        self.sum_with(blocks, nothing, |i, block, ()| before(i, block), interface, |i, block, ()| after(i, block));
    }

    /// [`sum_between`](Self::sum_between), with a second thing to change for each subdomain.
    pub fn sum_with<B: Send, C: Send, T: Summand>(
        &self,
        blocks: &mut [B],
        companions: &mut [C],
        before: impl Fn(usize, &mut B, &mut C) + Sync,
        interface: impl Fn(&mut B, Range<usize>) -> &mut [T] + Sync,
        after: impl Fn(usize, &mut B, &mut C) + Sync,
    ) {
        let meanwhile = |_: usize, _: &mut B, _: &mut C| {};
        self.sum_in_steps(blocks, companions, interface, Steps { before, meanwhile, after });
    }

    /// [`sum_with`](Self::sum_with), with work that hides the messages.
    ///
    /// Subdomains on the rank's border go first, and the others work while their messages travel. Where that would
    /// leave a thread idle, as on a rank with one subdomain, the last ones on the border put their `meanwhile` off
    /// until then. The rest do it at once, while their arrays are in cache. Values are added in the order of the
    /// subdomains, so all sharers get the same bits, on any ranks and threads.
    pub fn sum_in_steps<B: Send, C: Send, T: Summand>(
        &self,
        blocks: &mut [B],
        companions: &mut [C],
        interface: impl Fn(&mut B, Range<usize>) -> &mut [T] + Sync,
        Steps { before, meanwhile, after }: Steps<
            impl Fn(usize, &mut B, &mut C) + Sync,
            impl Fn(usize, &mut B, &mut C) + Sync,
            impl Fn(usize, &mut B, &mut C) + Sync,
        >,
    ) {
        checkpoint();
        if let ([block], [companion]) = (&mut *blocks, &mut *companions)
            && self.links[0].is_empty()
        {
            before(0, block, companion);
            meanwhile(0, block, companion);
            return after(0, block, companion);
        }
        let Buffers { outboxes, outgoing, incoming } = &mut *lock(&self.buffers);
        let (outgoing, incoming) = (cast_slice_mut::<_, T>(outgoing), cast_slice_mut::<_, T>(incoming));
        let first_put_off = self.first_put_off();
        let mut produce = |outboxes: &mut [Vec<u64>], is_early: bool| {
            let all = (&mut *blocks, &mut *companions, outboxes).into_par_iter().enumerate().with_max_len(1);
            all.for_each(|(i, (block, companion, outbox))| {
                if self.on_border[i] == is_early {
                    before(i, block, companion);
                    self.pack(i, interface(block, self.layouts()[i].shared()), cast_slice_mut(outbox));
                }
                if (self.on_border[i] && i < first_put_off) == is_early {
                    meanwhile(i, block, companion);
                    self.comm().progress();
                }
            });
        };
        if self.segments.is_empty() {
            produce(outboxes, false);
        } else {
            produce(outboxes, true);
            self.gather_parcels(outboxes, outgoing);
            let messages = Messages { sends: &self.segments, outgoing, receives: &self.segments, incoming };
            self.comm().exchange(messages, || produce(outboxes, false));
        }
        (blocks, companions).into_par_iter().enumerate().with_max_len(1).for_each(|(i, (block, companion))| {
            self.unpack(i, interface(block, self.layouts()[i].shared()), outboxes, incoming);
            after(i, block, companion);
        });
    }

    /// Sets `y` to the sum of the subdomains' partial products. Collective.
    pub fn sum_products(&self, x: &mut Vector, y: &mut Vector, product: impl Fn(usize, &mut [f64], &mut [f64]) + Sync) {
        self.sum_with(y, x, |i, y, x| product(i, x, y), |y, shared| &mut y[shared], |_, _, _| {});
    }

    /// The first of the subdomains on the border that it takes to keep all threads busy during an exchange.
    fn first_put_off(&self) -> usize {
        let inside = self.on_border.iter().filter(|&&on_border| !on_border).count();
        let border = (0..self.on_border.len()).rev().filter(|&i| self.on_border[i]);
        border.take(rayon::current_num_threads().saturating_sub(inside)).last().unwrap_or(usize::MAX)
    }

    fn pack<T: Summand>(&self, subdomain: usize, array: &[T], mut outbox: &mut [T]) {
        let layout = self.layouts()[subdomain];
        let mut next = |count: usize| outbox.split_off_mut(..count).expect("the outbox was sized for all links");
        let foreign = &array[layout.owned - layout.inner..];
        next(foreign.len()).copy_from_slice(foreign);
        for Link { places, .. } in &self.links[subdomain] {
            next(places.len()).iter_mut().zip(places).for_each(|(slot, &place)| *slot = array[place as usize]);
        }
    }

    fn gather_parcels<T: Summand>(&self, outboxes: &[Vec<u64>], mut outgoing: &mut [T]) {
        for (subdomain, range) in &self.parcels {
            let parcel = outgoing.split_off_mut(..range.len()).expect("the messages were sized for all parcels");
            parcel.copy_from_slice(&cast_slice(&outboxes[*subdomain])[range.clone()]);
        }
    }

    fn unpack<T: Summand>(&self, subdomain: usize, array: &mut [T], outboxes: &[Vec<u64>], incoming: &[T]) {
        let layout = self.layouts()[subdomain];
        let links = &self.links[subdomain];
        let outbox = |index: u32| cast_slice::<_, T>(&outboxes[(index - self.index(0)) as usize]);
        let add_links = |array: &mut [T], which: Range<usize>| {
            for (Link { neighbor, places }, &start) in links[which.clone()].iter().zip(&self.sources[subdomain][which])
            {
                let is_local = neighbor.rank as usize == self.comm().rank();
                let values = if is_local { outbox(neighbor.index) } else { incoming };
                places.iter().zip(&values[start..]).for_each(|(&place, &value)| array[place as usize] += value);
            }
        };
        let foreign = layout.owned - layout.inner..array.len();
        let earlier = links.partition_point(|link| link.neighbor.index < self.index(subdomain));
        array[foreign.clone()].fill(T::zeroed());
        add_links(array, 0..earlier);
        array[foreign].iter_mut().zip(outbox(self.index(subdomain))).for_each(|(sum, &own)| *sum += own);
        add_links(array, earlier..links.len());
    }

    /// Adds up the terms of all ranks' subdomains, with the same result in any order. Collective.
    pub fn total<const K: usize>(&self, terms: impl ParallelIterator<Item = [f64; K]>) -> [f64; K] {
        let global_sum = GlobalSum::default();
        terms.for_each(|terms| global_sum.add(terms));
        global_sum.total(self.comm())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Communicator;
    use crate::comm::Traffic;
    use crate::space::{Role, Unplaced, place};

    /// One subdomain on each rank, all with the same five unknowns.
    fn sharing(comm: &Communicator) -> Sharing {
        let unplaced = Unplaced { roles: vec![Role::Inner; 5], candidates: (0..5).map(|i| ([i; 4], i)).collect() };
        place(comm, 1, vec![unplaced], |_| 0).0
    }

    #[test]
    fn values_travel_in_their_own_width() {
        Communicator::in_process(3, |comm| {
            let sharing = sharing(comm);
            let (mut singles, mut integers) = ([[0.5f32; 5]], [[(1u64 << 60) + comm.rank() as u64; 5]]);
            Traffic::take();
            sharing.sum_between(&mut singles, |_, _| {}, |values, _| values, |_, _| {});
            assert_eq!((singles, Traffic::take().bytes), ([[1.5; 5]], 2 * 5 * 4));
            sharing.sum_between(&mut integers, |_, _| {}, |values, _| values, |_, _| {});
            assert_eq!(integers, [[(3 << 60) + 3; 5]]);
        });
    }

    #[test]
    fn a_single_subdomain_works_on_after_its_messages_have_left() {
        Communicator::in_process(3, |comm| {
            // The traffic is counted on the rank's own thread.
            let _pool = rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build().unwrap();
            let (sharing, mut sent) = (sharing(comm), [Vec::new()]);
            let count = |_: usize, _: &mut [f64; 5], sent: &mut Vec<usize>| sent.push(Traffic::take().messages);
            Traffic::take();
            let steps = Steps { before: count, meanwhile: count, after: count };
            sharing.sum_in_steps(&mut [[1.0; 5]], &mut sent, |values, _| values, steps);
            assert_eq!(sent[0], [0, 2, 0]);
        });
    }
}
