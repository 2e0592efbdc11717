//! Which block each entry belongs to, and which subdomain solves it.

use crate::base::disjoint_sets::DisjointSets;
use crate::linalg::{Coupling, noise};
use crate::space::{Neighbor, Sharing};
use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

/// Consecutive segments have the same priority for up to so many entries, which keeps neighbouring lines at one home.
const RUN: usize = 1024;

/// A block's name. Each of its segments proposes its own subdomain as the home, and the least proposal wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub struct Label {
    /// Pseudo-random, which spreads the blocks evenly over the subdomains that they pass through.
    priority: u32,
    pub home: Neighbor,
    segment: u32,
}

/// One subdomain's segments: the sets of its free entries that its own couplings connect.
pub struct Segments {
    of_entry: Vec<usize>,
    labels: Vec<Label>,
}

impl Segments {
    /// `is_smoothed` has an entry for each free one, and no coupling of any other counts.
    pub fn new(address: Neighbor, couplings: &[Coupling], is_smoothed: &[bool]) -> Self {
        let mut sets = DisjointSets::new(is_smoothed.len());
        for Coupling { ends, .. } in couplings {
            if ends.iter().all(|&end| is_smoothed.get(end as usize) == Some(&true)) {
                sets.join(ends[0] as usize, ends[1] as usize);
            }
        }
        let (of_entry, count) = sets.labels();
        let mut before = vec![0; count + 1];
        of_entry.iter().for_each(|&segment| before[segment + 1] += 1);
        (0..count).for_each(|segment| before[segment + 1] += before[segment]);
        let label = |segment: usize| {
            let priority = (noise(address.index, before[segment] / RUN).abs() * f64::from(i32::MAX)) as u32;
            Label { priority, home: address, segment: segment as u32 }
        };
        Self { of_entry, labels: (0..count).map(label).collect() }
    }

    pub fn label(&self, entry: usize) -> Label {
        self.labels[self.of_entry[entry]]
    }
}

/// Passes labels on until all segments of a block have the same. Collective.
pub fn agree_on_labels(sharing: &Sharing, segments: &mut [Segments]) {
    let inner = |i: usize| sharing.layouts()[i].inner;
    loop {
        let arrived = sharing.swap(|i, link, letter| {
            let labels = link.places.iter().map(|&place| segments[i].label(inner(i) + place as usize));
            letter.put_list(&labels.collect::<Vec<_>>());
        });
        let changes = (&mut *segments, arrived).into_par_iter().enumerate().map(|(i, (own, arrived))| {
            let mut changes = 0;
            for (link, letter) in sharing.links(i).iter().zip(arrived) {
                for (&place, &theirs) in link.places.iter().zip(letter.read().list::<Label>()) {
                    let label = &mut own.labels[own.of_entry[inner(i) + place as usize]];
                    changes += usize::from(theirs < *label);
                    *label = theirs.min(*label);
                }
            }
            changes
        });
        if !sharing.comm().any(changes.sum::<usize>() > 0) {
            return;
        }
    }
}
