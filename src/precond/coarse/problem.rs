//! A coarse problem on the ranks that hold it.

use super::contribution::Matrices;
use super::group::Parentage;
use super::subdomain::{CoarseSubdomain, Destination, PlacedSubdomain, into_subdomains};
use super::{AssembledSubproblem, CoarseScheme, Contribution, RankGroup};
use crate::base::pool::lock;
use crate::linalg::Preconditioner;
use crate::runtime::timeline::Phase;
use crate::space::{Key, Layout, Partial, Sharing, Vector, place};
use crate::{Communicator, Result};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

pub struct CoarseProblem {
    group: RankGroup,
    sharing: Arc<Sharing>,
    /// For each value from a child: the subdomain and the entry that it belongs to.
    destinations: Vec<Destination>,
    inverse: Box<dyn Preconditioner>,
    /// The right-hand side and the solution.
    work: Mutex<[Vector; 2]>,
    /// Its unknowns, and those of any levels below it.
    pub sizes: Vec<u64>,
}

/// The same before its matrices have come.
pub struct AnalyzedProblem {
    group: RankGroup,
    sharing: Arc<Sharing>,
    destinations: Vec<Destination>,
    subdomains: Vec<PlacedSubdomain>,
}

impl AnalyzedProblem {
    /// Collective.
    pub fn new(
        group: &RankGroup,
        comm: &Communicator,
        parentage: Parentage,
        outlines: Vec<Contribution>,
        scheme: &dyn CoarseScheme,
    ) -> Self {
        let has_interfaces = scheme.has_interfaces();
        // A subdomain that is factorised by itself must not hinge.
        let rigidly = has_interfaces && scheme.factorizes();
        let (mut by_piece, mut elements) = (BTreeMap::<usize, Vec<_>>::new(), 0);
        for outline in outlines {
            let first = elements;
            elements += outline.elements.len();
            by_piece.entry(parentage.piece(outline.piece)).or_default().push((first, outline));
        }
        let pieces: Vec<_> =
            by_piece.into_par_iter().map(|(piece, outlines)| into_subdomains(piece, outlines, rigidly)).collect();
        let (mut subdomains, mut destinations) = (Vec::new(), Vec::new());
        for (own_subdomains, own_destinations) in pieces {
            destinations.extend(
                own_destinations
                    .into_iter()
                    .map(|to| to.map(|(subdomain, number)| (subdomain + subdomains.len() as u32, number))),
            );
            subdomains.extend(own_subdomains);
        }
        let home = |key: &Key| parentage.rank(key[0] as usize);
        let (sharing, places) =
            place(comm, 1, subdomains.iter().map(|subdomain| subdomain.unplaced(has_interfaces)).collect(), home);
        destinations
            .iter_mut()
            .flatten()
            .for_each(|(subdomain, number)| *number = places[*subdomain as usize][*number as usize]);
        let placed = |(subdomain, places, &layout): (CoarseSubdomain, &Vec<u32>, &Layout)| {
            let sizes = [layout.inner, layout.free];
            subdomain.placed(places, layout, if scheme.factorizes() { &sizes } else { &[] })
        };
        let subdomains = (subdomains, &places, sharing.layouts()).into_par_iter().map(placed).collect();
        Self { group: group.clone(), sharing: Arc::new(sharing), destinations, subdomains }
    }

    /// `matrices` are those of all the outlines' elements. Collective.
    pub fn set_up(self, matrices: Matrices, scheme: &dyn CoarseScheme) -> Result<CoarseProblem> {
        let Self { group, sharing, destinations, subdomains } = self;
        let (inverse, coarser) = group.span(Phase::CoarseSetup, || {
            let subproblems: Vec<AssembledSubproblem> =
                subdomains.into_par_iter().map(|placed| AssembledSubproblem::new(placed, &matrices)).collect();
            drop(matrices);
            scheme.set_up(&group, &sharing, &subproblems)
        })?;
        let sizes = [vec![sharing.free_unknowns()], coarser].concat();
        let work = Mutex::new([sharing.zeros(), sharing.zeros()]);
        Ok(CoarseProblem { group, sharing, destinations, inverse, work, sizes })
    }
}

impl CoarseProblem {
    /// Replaces the children's parts of the right-hand side by the solution. Collective.
    pub fn solve(&self, values: &mut [f64]) {
        self.group.span(Phase::CoarseSolve, || {
            let [r, z] = &mut *lock(&self.work);
            let mut parts = Partial::in_storage_of(r);
            parts.parts_mut().iter_mut().chain(&mut *z).for_each(|array| array.fill(0.0));
            for (destination, value) in self.destinations.iter().zip(&*values) {
                if let Some((subdomain, entry)) = *destination {
                    parts.parts_mut()[subdomain as usize][entry as usize] += value;
                }
            }
            *r = self.sharing.sum(parts);
            self.inverse.apply(r, z);
            for (destination, value) in self.destinations.iter().zip(values) {
                *value = destination.map_or(0.0, |(subdomain, entry)| z[subdomain as usize][entry as usize]);
            }
        });
    }
}
