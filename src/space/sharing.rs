//! Which subdomains share which unknowns.

use super::sum::Buffers;
use super::{Layout, Partial, Vector};
use crate::Communicator;
use crate::base::pool::written_zeros;
use crate::comm::{Letter, Segment};
use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;

/// A subdomain, by its number among all ranks' subdomains.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub struct Neighbor {
    pub index: u32,
    pub rank: u32,
}

/// The unknowns that a subdomain shares with one other, in an order that both agree on.
pub struct Link {
    pub neighbor: Neighbor,
    /// Counted from the first shared entry.
    pub places: Vec<u32>,
}

/// How this rank's subdomains overlap with each other and with those of other ranks.
pub struct Sharing {
    comm: Communicator,
    first: u32,
    layouts: Vec<Layout>,
    /// For each subdomain, by ascending neighbour.
    pub(super) links: Vec<Vec<Link>>,
    /// For each link, where the neighbour's values start in its outbox or in the incoming messages.
    pub(super) sources: Vec<Vec<usize>>,
    /// Whether a subdomain has a neighbour on another rank.
    pub(super) on_border: Vec<bool>,
    /// The subdomains and ranges of their outboxes that make up the outgoing messages.
    pub(super) parcels: Vec<(usize, Range<usize>)>,
    pub(super) segments: Vec<Segment>,
    pub(super) buffers: Mutex<Buffers>,
}

impl Sharing {
    pub(super) fn new(comm: &Communicator, first: u32, layouts: Vec<Layout>, links: Vec<Vec<Link>>) -> Self {
        let ends = |(layout, links): (&Layout, &Vec<Link>)| {
            links.iter().fold(vec![layout.free - layout.owned], |mut ends, link| {
                ends.push(ends[ends.len() - 1] + link.places.len());
                ends
            })
        };
        let bounds: Vec<Vec<usize>> = layouts.iter().zip(&links).map(ends).collect();
        let is_remote = |link: &Link| link.neighbor.rank as usize != comm.rank();
        let mut sources: Vec<Vec<usize>> = links.iter().map(|links| vec![0; links.len()]).collect();
        let mut remote = Vec::new();
        for (i, own) in links.iter().enumerate() {
            for (k, link) in own.iter().enumerate() {
                if is_remote(link) {
                    remote.push((link.neighbor, i, k));
                } else {
                    let j = (link.neighbor.index - first) as usize;
                    sources[i][k] = bounds[j][links[j].partition_point(|back| back.neighbor.index < first + i as u32)];
                }
            }
        }
        // A message is sorted by sending subdomain, and then by receiving one.
        remote.sort_unstable_by_key(|&(neighbor, i, _)| (neighbor.rank, i, neighbor.index));
        let parcels = remote.iter().map(|&(_, i, k)| (i, bounds[i][k]..bounds[i][k + 1])).collect();
        remote.sort_unstable();
        let (mut segments, mut total) = (Vec::new(), 0);
        for message in remote.chunk_by(|a, b| a.0.rank == b.0.rank) {
            let start = total;
            for &(_, i, k) in message {
                sources[i][k] = total;
                total += links[i][k].places.len();
            }
            segments.push(Segment { rank: message[0].0.rank as usize, range: start..total });
        }
        let buffers = Mutex::new(Buffers::new(bounds.iter().map(|ends| ends[ends.len() - 1]), total));
        let on_border = links.iter().map(|links| links.iter().any(is_remote)).collect();
        let sharing =
            Self { comm: comm.clone(), first, layouts, links, sources, on_border, parcels, segments, buffers };
        debug_assert_eq!(sharing.validate(), Ok(()));
        sharing
    }

    /// A single subdomain that shares nothing.
    pub fn alone(layout: Layout) -> Self {
        let layout = Layout {
            inner: layout.free,
            owned: layout.free,
            owned_dirichlet: layout.dirichlet - layout.free,
            ..layout
        };
        Self::new(&Communicator::serial(), 0, vec![layout], vec![Vec::new()])
    }

    /// Arrays of the given lengths that share nothing. Collective.
    pub fn disjoint(comm: &Communicator, lengths: impl Iterator<Item = usize>) -> Self {
        let layouts: Vec<Layout> = lengths
            .map(|n| Layout { inner: n, owned: n, free: n, dirichlet: n, length: n + 1, owned_dirichlet: 0 })
            .collect();
        let links = layouts.iter().map(|_| Vec::new()).collect();
        Self::new(comm, comm.offset_and_total(layouts.len()).0 as u32, layouts, links)
    }

    /// Other arrays of the same subdomains, each with its length and its links by ascending neighbour. A sum adds to a
    /// value those that it is linked to.
    pub fn linked(&self, arrays: Vec<(usize, Vec<Link>)>) -> Self {
        let layout = |n: usize| Layout { inner: 0, owned: n, free: n, dirichlet: n, length: n + 1, owned_dirichlet: 0 };
        let (layouts, links) = arrays.into_iter().map(|(length, links)| (layout(length), links)).unzip();
        Self::new(&self.comm, self.first, layouts, links)
    }

    /// One of this rank's subdomains, as others know it.
    pub fn address(&self, subdomain: usize) -> Neighbor {
        Neighbor { index: self.index(subdomain), rank: self.comm.rank() as u32 }
    }

    pub fn comm(&self) -> &Communicator {
        &self.comm
    }

    pub fn layouts(&self) -> &[Layout] {
        &self.layouts
    }

    /// A subdomain's number among those of all ranks.
    pub fn index(&self, subdomain: usize) -> u32 {
        self.first + subdomain as u32
    }

    pub fn links(&self, subdomain: usize) -> &[Link] {
        &self.links[subdomain]
    }

    /// The number of free unknowns on all ranks. Collective.
    pub fn free_unknowns(&self) -> u64 {
        self.comm.count(self.layouts.iter().map(|layout| layout.owned).sum())
    }

    /// The number of free and Dirichlet unknowns on all ranks. Collective.
    pub fn unknowns(&self) -> u64 {
        self.comm.count(self.layouts.iter().map(|layout| layout.owned + layout.owned_dirichlet).sum())
    }

    pub fn zeros(&self) -> Vector {
        self.layouts.par_iter().map(|layout| written_zeros(layout.length)).collect()
    }

    pub fn partial_zeros(&self) -> Partial {
        Partial::new(self.zeros())
    }

    /// Has each subdomain `write` a letter for each of its links, and returns what came along each. For set-up.
    /// Collective.
    pub fn swap(&self, write: impl Fn(usize, &Link, &mut Letter) + Sync) -> Vec<Vec<Letter>> {
        let letters_of = |(i, links): (usize, &Vec<Link>)| {
            let letter = |link: &Link| {
                let mut letter = Letter::default();
                write(i, link, &mut letter);
                letter.trimmed()
            };
            links.iter().map(letter).collect()
        };
        let written: Vec<Vec<Letter>> = self.links.par_iter().enumerate().map(letters_of).collect();
        let mut arrived: Vec<Vec<Letter>> =
            self.links.iter().map(|links| links.iter().map(|_| Letter::default()).collect()).collect();
        let mut deliver = |[from, to]: [u32; 2], letter: Letter| {
            let to = (to - self.first) as usize;
            arrived[to][self.links[to].partition_point(|link| link.neighbor.index < from)] = letter;
        };
        let mut outgoing = BTreeMap::<usize, Letter>::new();
        for (i, letters) in written.into_iter().enumerate() {
            for (Link { neighbor, .. }, letter) in self.links[i].iter().zip(letters) {
                if neighbor.rank as usize == self.comm.rank() {
                    deliver([self.index(i), neighbor.index], letter);
                } else {
                    let bundle = outgoing.entry(neighbor.rank as usize).or_default();
                    bundle.put([self.index(i), neighbor.index]);
                    bundle.enclose(&letter);
                }
            }
        }
        for bundle in self.comm.post(outgoing).into_values() {
            let mut bundle = bundle.read();
            while bundle.has_more() {
                deliver(bundle.value(), bundle.enclosure());
            }
        }
        arrived
    }

    /// The same with one value for each subdomain. Collective.
    pub fn swap_values<T: Pod>(&self, value: impl Fn(usize) -> T + Sync) -> Vec<Vec<T>> {
        let arrived = self.swap(|i, _, letter| letter.put(value(i)));
        arrived.iter().map(|letters| letters.iter().map(|letter| letter.read().value()).collect()).collect()
    }
}
