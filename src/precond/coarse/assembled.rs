//! Subdomains that are sums of element matrices: those of every level but the finest.

use super::contribution::{Contribution, Unknown};
use crate::Result;
use crate::base::disjoint_sets::DisjointSets;
use crate::linalg::{Analysis, Cholesky, ElementMatrix, NullSpace, Usage, orthonormal_basis};
use crate::precond::subproblem::{LocalProduct, LocalSolver, Side, Subproblem};
use crate::space::{Layout, Role, Unplaced};
use faer::Mat;
use foldhash::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

/// An unknown whose basis function is a null vector of its element has a diagonal entry of mere rounding. Where the
/// diagonal serves as a scale, it counts as this share of the element's largest entry.
const LEAST_SHARE: f64 = 1e-8;
/// And with this much in an element whose whole matrix is zero.
const LEAST_STIFFNESS: f64 = 1e-100;

/// A connected set of elements, with its unknowns numbered from zero.
pub struct CoarseSubdomain {
    pub piece: usize,
    unknowns: Vec<Unknown>,
    elements: Vec<ElementMatrix>,
}

/// Where a contribution's unknown went: the subdomain and its number there. `None` if no element has it.
pub type Destination = Option<(u32, u32)>;

/// Joins the contributions to one piece and splits them into connected subdomains. Two elements are connected if they
/// share any unknown or, with `rigidly`, if what they share fixes all rigid-body modes of one against the other.
pub fn into_subdomains(
    piece: usize,
    contributions: Vec<Contribution>,
    rigidly: bool,
) -> (Vec<CoarseSubdomain>, Vec<Destination>) {
    let mut whole = CoarseSubdomain::new(piece);
    let mut known = HashMap::default();
    // For each incoming unknown: its number in the whole, and one of its contribution's elements that has it.
    let mut incoming: Vec<(u32, Option<usize>)> = Vec::new();
    for Contribution { unknowns, elements, .. } in contributions {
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
        for mut element in elements.into_iter().filter(|element| !element.indices.is_empty()) {
            for index in &mut element.indices {
                let (number, holder) = &mut incoming[first + *index as usize];
                *index = *number;
                *holder = Some(whole.elements.len());
            }
            whole.elements.push(element);
        }
    }
    let (subdomain_of, count) = whole.connect(rigidly).labels();
    if count == 1 && !rigidly && incoming.iter().all(|(_, holder)| holder.is_some()) {
        return (vec![whole], incoming.into_iter().map(|(number, _)| Some((0, number))).collect());
    }
    let mut subdomains: Vec<CoarseSubdomain> = (0..count).map(|_| CoarseSubdomain::new(piece)).collect();
    let mut numbers: HashMap<(usize, u32), u32> = HashMap::default();
    for (mut element, &subdomain) in whole.elements.into_iter().zip(&subdomain_of) {
        for index in &mut element.indices {
            let add = || subdomains[subdomain].add_unknown(whole.unknowns[*index as usize].clone());
            *index = *numbers.entry((subdomain, *index)).or_insert_with(add);
        }
        subdomains[subdomain].elements.push(element);
    }
    let destination = |(number, holder): (u32, Option<usize>)| {
        holder.map(|e| (subdomain_of[e] as u32, numbers[&(subdomain_of[e], number)]))
    };
    (subdomains, incoming.into_iter().map(destination).collect())
}

impl CoarseSubdomain {
    fn new(piece: usize) -> Self {
        Self { piece, unknowns: Vec::new(), elements: Vec::new() }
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

    pub fn into_subproblem(mut self, places: &[u32], layout: Layout) -> AssembledSubproblem {
        let mut diagonal = vec![0.0; layout.length];
        for ElementMatrix { indices, matrix } in &mut self.elements {
            let largest = (0..indices.len()).map(|i| matrix[(i, i)].abs()).fold(0.0, f64::max);
            for (i, index) in indices.iter_mut().enumerate() {
                *index = places[*index as usize];
                diagonal[*index as usize] += matrix[(i, i)].max(LEAST_SHARE * largest).max(LEAST_STIFFNESS);
            }
        }
        let mut rigid_modes = Mat::zeros(layout.free, self.unknowns[0].rigid_modes.len());
        let mut periodic_axes = vec![0; layout.free];
        for (unknown, &place) in self.unknowns.iter().zip(places) {
            periodic_axes[place as usize] = unknown.periodic_axes;
            diagonal[place as usize] = diagonal[place as usize].max(unknown.measure.unwrap_or(0.0));
            for (j, &value) in unknown.rigid_modes.iter().enumerate() {
                rigid_modes[(place as usize, j)] = value;
            }
        }
        let may_be_dependent = self.unknowns.iter().any(|unknown| unknown.measure.is_some());
        let elements = Arc::new(ElementSum(self.elements));
        AssembledSubproblem {
            piece: self.piece,
            layout,
            diagonal,
            rigid_modes,
            periodic_axes,
            may_be_dependent,
            elements,
        }
    }
}

pub struct ElementSum(Vec<ElementMatrix>);

impl LocalProduct for ElementSum {
    fn multiply(&self, x: &mut [f64], y: &mut [f64]) {
        y.fill(0.0);
        for ElementMatrix { indices, matrix } in &self.0 {
            for (j, &index) in indices.iter().enumerate() {
                y[index as usize] +=
                    indices.iter().zip(matrix.col_as_slice(j)).map(|(&i, entry)| entry * x[i as usize]).sum::<f64>();
            }
        }
    }
}

pub struct AssembledSubproblem {
    piece: usize,
    layout: Layout,
    diagonal: Vec<f64>,
    rigid_modes: Mat<f64>,
    periodic_axes: Vec<u8>,
    may_be_dependent: bool,
    elements: Arc<ElementSum>,
}

impl AssembledSubproblem {
    /// A generalised inverse for a subdomain that is a whole body.
    pub fn factorize_body(&self, may_float: bool, usage: Usage) -> Result<Cholesky> {
        let null_space = self.null_space_of_body(may_float).and_more_if(self.may_be_dependent);
        let analysis = Analysis::new(self.layout.free, &self.elements.0, |_| true);
        null_space.factorize_for((analysis, usage), &self.elements.0, &self.diagonal[..self.layout.free], || {
            self.rigid_modes()
        })
    }
}

impl Subproblem for AssembledSubproblem {
    fn piece(&self) -> usize {
        self.piece
    }

    fn layout(&self) -> Layout {
        self.layout
    }

    fn product(&self) -> Arc<dyn LocalProduct> {
        self.elements.clone()
    }

    fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    fn may_be_dependent(&self) -> bool {
        self.may_be_dependent
    }

    fn rigid_modes(&self) -> Mat<f64> {
        self.rigid_modes.clone()
    }

    fn shared_rigid_modes(&self) -> Mat<f64> {
        self.rigid_modes.subrows(self.layout.inner, self.layout.shared().len()).to_owned()
    }

    fn shared_periodic_axes(&self) -> Vec<u8> {
        self.periodic_axes[self.layout.shared()].to_vec()
    }

    fn solver(&self, side: Side<'_>, _: bool) -> Result<Box<dyn LocalSolver>> {
        let (null_space, size) = match side {
            Side::Dirichlet => (NullSpace::none().and_more_if(self.may_be_dependent), self.layout.inner),
            Side::Neumann(null_space) => {
                // A subdomain that reaches across a periodic face can turn in a way that is none of the given
                // rigid-body modes. The constraints remove that null vector like any other.
                let may_turn = self.rigid_modes.ncols() > 1 && !self.layout.shared().is_empty();
                (null_space.and_more_if(self.may_be_dependent || may_turn), self.layout.free)
            }
        };
        Ok(Box::new(null_space.factorize(&self.elements.0, &self.diagonal[..size], || self.rigid_modes())?))
    }
}
