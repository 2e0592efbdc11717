//! The structure of a coarser level's subdomains, which is found before their matrices arrive.

use super::contribution::{Contribution, Unknown};
use crate::base::disjoint_sets::DisjointSets;
use crate::linalg::{Analysis, ElementMatrix, orthonormal_basis};
use crate::space::{Layout, Role, Unplaced};
use foldhash::HashMap;
use std::collections::BTreeMap;
use std::collections::hash_map::Entry;

/// A connected set of elements, with its unknowns numbered from zero.
pub struct CoarseSubdomain {
    pub piece: usize,
    pub unknowns: Vec<Unknown>,
    /// Without their matrices.
    pub elements: Vec<ElementMatrix>,
    /// For each element, its number among all that came to this rank.
    pub sources: Vec<usize>,
}

/// A subdomain whose unknowns follow a layout.
pub struct PlacedSubdomain {
    pub subdomain: CoarseSubdomain,
    pub layout: Layout,
    /// By their number of unknowns.
    pub analyses: BTreeMap<usize, Analysis>,
}

/// Where a contribution's unknown went: the subdomain and its number there. `None` if no element has it.
pub type Destination = Option<(u32, u32)>;

/// Joins the contributions to one piece and splits them into connected subdomains. Two elements are connected if they
/// share any unknown or, with `rigidly`, if what they share fixes all rigid-body modes of one against the other.
/// Each contribution comes with the number of its first element.
pub fn into_subdomains(
    piece: usize,
    contributions: Vec<(usize, Contribution)>,
    rigidly: bool,
) -> (Vec<CoarseSubdomain>, Vec<Destination>) {
    let mut whole = CoarseSubdomain::new(piece);
    let mut known = HashMap::default();
    // For each incoming unknown: its number in the whole, and one of its contribution's elements that has it.
    let mut incoming: Vec<(u32, Option<usize>)> = Vec::new();
    for (first_source, Contribution { unknowns, elements, .. }) in contributions {
        let first = incoming.len();
        for unknown in unknowns {
            let number = match known.entry(unknown.key) {
                Entry::Vacant(slot) => *slot.insert(whole.add_unknown(unknown)),
                Entry::Occupied(slot) => {
                    whole.unknowns[*slot.get() as usize].absorb(unknown);
                    *slot.get()
                }
            };
            incoming.push((number, None));
        }
        for (mut element, source) in
            elements.into_iter().zip(first_source..).filter(|(element, _)| !element.indices.is_empty())
        {
            for index in &mut element.indices {
                let (number, holder) = &mut incoming[first + *index as usize];
                *index = *number;
                *holder = Some(whole.elements.len());
            }
            whole.elements.push(element);
            whole.sources.push(source);
        }
    }
    let (subdomain_of, count) = whole.connect(rigidly).labels();
    if count == 1 && !rigidly && incoming.iter().all(|(_, holder)| holder.is_some()) {
        return (vec![whole], incoming.into_iter().map(|(number, _)| Some((0, number))).collect());
    }
    let mut subdomains: Vec<CoarseSubdomain> = (0..count).map(|_| CoarseSubdomain::new(piece)).collect();
    let mut numbers: HashMap<(usize, u32), u32> = HashMap::default();
    for ((mut element, source), &subdomain) in whole.elements.into_iter().zip(whole.sources).zip(&subdomain_of) {
        for index in &mut element.indices {
            let add = || subdomains[subdomain].add_unknown(whole.unknowns[*index as usize].clone());
            *index = *numbers.entry((subdomain, *index)).or_insert_with(add);
        }
        subdomains[subdomain].elements.push(element);
        subdomains[subdomain].sources.push(source);
    }
    let destination = |(number, holder): (u32, Option<usize>)| {
        holder.map(|e| (subdomain_of[e] as u32, numbers[&(subdomain_of[e], number)]))
    };
    (subdomains, incoming.into_iter().map(destination).collect())
}

impl CoarseSubdomain {
    fn new(piece: usize) -> Self {
        Self { piece, unknowns: Vec::new(), elements: Vec::new(), sources: Vec::new() }
    }

    fn add_unknown(&mut self, unknown: Unknown) -> u32 {
        self.unknowns.push(unknown);
        self.unknowns.len() as u32 - 1
    }

    fn connect(&self, rigidly: bool) -> DisjointSets {
        let mut sets = DisjointSets::new(self.elements.len());
        if !rigidly {
            let mut first_holders = vec![None; self.unknowns.len()];
            for (number, element) in self.elements.iter().enumerate() {
                element
                    .indices
                    .iter()
                    .for_each(|&index| sets.join(number, *first_holders[index as usize].get_or_insert(number)));
            }
            return sets;
        }
        let mut holders = vec![Vec::new(); self.unknowns.len()];
        for (number, element) in self.elements.iter().enumerate() {
            let mut common: Vec<(usize, u32)> = element
                .indices
                .iter()
                .flat_map(|&index| holders[index as usize].iter().map(move |&other| (other, index)))
                .collect();
            common.sort_unstable();
            let mut neighbors: Vec<_> = common.chunk_by(|a, b| a.0 == b.0).collect();
            neighbors.sort_by_key(|shared| std::cmp::Reverse(shared.len()));
            for shared in neighbors {
                let other = shared[0].0;
                if sets.first(number) != sets.first(other) && self.fix_all_modes(shared) {
                    sets.join(number, other);
                }
            }
            element.indices.iter().for_each(|&index| holders[index as usize].push(number));
        }
        sets
    }

    /// Whether the rigid-body modes are linearly independent on the unknowns that are second in each pair.
    fn fix_all_modes(&self, pairs: &[(usize, u32)]) -> bool {
        let count = self.unknowns[0].rigid_modes.len();
        let column = |j: usize| pairs.iter().map(|&(_, index)| self.unknowns[index as usize].rigid_modes[j]).collect();
        count == 1 || pairs.len() >= count && orthonormal_basis((0..count).map(column), 1e-8).len() == count
    }

    /// With `is_shared`, any of the unknowns may be another subdomain's too.
    pub fn unplaced(&self, is_shared: bool) -> Unplaced {
        let candidates = self.unknowns.iter().map(|unknown| unknown.key).zip(0..).filter(|_| is_shared).collect();
        Unplaced { roles: vec![Role::Inner; self.unknowns.len()], candidates }
    }

    /// Moves the unknowns to their `places`, and prepares to factorise the first so many of them, for each of `sizes`.
    pub fn placed(mut self, places: &[u32], layout: Layout, sizes: &[usize]) -> PlacedSubdomain {
        let indices = self.elements.iter_mut().flat_map(|element| &mut element.indices);
        indices.for_each(|index| *index = places[*index as usize]);
        self.unknowns = Unknown::in_places(self.unknowns, places);
        let mut analyses = BTreeMap::new();
        for &size in sizes {
            analyses.entry(size).or_insert_with(|| Analysis::new(size, &self.elements, |_| true));
        }
        PlacedSubdomain { subdomain: self, layout, analyses }
    }
}
