//! Subdomains that are sums of element matrices: those of every level but the finest.

use super::constraints::{Class, each_constraint, evaluate};
use super::subproblem::{LocalProduct, LocalSolver, Side, Subproblem};
use crate::Result;
use crate::disjoint_sets::DisjointSets;
use crate::linalg::{Cholesky, ElementMatrix, orthonormal_basis, pins, product};
use crate::space::{Key, Layout, Role, Unplaced};
use faer::Mat;
use foldhash::HashMap;
use std::sync::Arc;

/// What one subdomain gives to the next level.
pub struct Contribution {
    pub piece: usize,
    /// The names of its unknowns. The first word of a name is the piece of the unknown's owner.
    pub keys: Vec<Key>,
    /// A row for each unknown.
    pub motions: Mat<f64>,
    /// Indices beyond the keys stand for values that are held at zero.
    pub elements: Vec<ElementMatrix>,
}

impl Contribution {
    /// One matrix, whose unknowns have no motions.
    pub fn single(piece: usize, keys: Vec<Key>, matrix: Mat<f64>) -> Self {
        let element = ElementMatrix { indices: (0..keys.len() as u32).collect(), matrix: Arc::new(matrix) };
        Self { piece, motions: Mat::zeros(keys.len(), 0), keys, elements: vec![element] }
    }

    /// The coarse matrix of a subdomain's constraints. `key` names one by its class's first entry and its number there.
    pub fn of_classes(
        subproblem: &dyn Subproblem,
        classes: &[Class],
        motions: &Mat<f64>,
        matrix: Mat<f64>,
        key: impl Fn(usize, u32) -> Key,
    ) -> Self {
        let (first_shared, key, all) = (subproblem.layout().inner, &key, each_constraint(classes).collect::<Vec<_>>());
        let keys = classes.iter().flat_map(|class| {
            (0..class.constraints.len() as u32).map(move |number| key(first_shared + class.entries[0], number))
        });
        let motions = Mat::from_fn(all.len(), motions.ncols(), |i, j| evaluate(all[i], motions.col_as_slice(j)));
        Self { motions, ..Self::single(subproblem.piece(), keys.collect(), matrix) }
    }

    /// Appends the contribution as numbers. Every integer in it is exact as a double.
    pub fn encode(&self, words: &mut Vec<f64>) {
        words
            .extend([self.piece, self.keys.len(), self.motions.ncols(), self.elements.len()].map(|count| count as f64));
        words.extend(self.keys.as_flattened().iter().map(|&word| f64::from(word)));
        words.extend(self.motions.col_iter().flat_map(|column| column.iter()));
        for ElementMatrix { indices, matrix } in &self.elements {
            let kept: Vec<usize> = (0..indices.len()).filter(|&i| (indices[i] as usize) < self.keys.len()).collect();
            words.push(kept.len() as f64);
            words.extend(kept.iter().map(|&i| f64::from(indices[i])));
            kept.iter()
                .enumerate()
                .for_each(|(count, &j)| words.extend(kept[..=count].iter().map(|&i| matrix[(i, j)])));
        }
    }

    /// Takes one contribution off the front of `words`.
    pub fn decode(words: &mut &[f64]) -> Self {
        let mut take = |count: usize| words.split_off(..count).expect("a message holds whole contributions");
        let [piece, unknowns, motions, elements] = [(); 4].map(|()| take(1)[0] as usize);
        let keys = take(4 * unknowns).as_chunks().0.iter().map(|key: &[f64; 4]| key.map(|word| word as u32)).collect();
        let values = take(unknowns * motions);
        let element = |_| {
            let size = take(1)[0] as usize;
            let (indices, upper) =
                (take(size).iter().map(|&index| index as u32).collect(), take(size * (size + 1) / 2));
            let entry = |i: usize, j: usize| upper[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
            ElementMatrix { indices, matrix: Arc::new(Mat::from_fn(size, size, entry)) }
        };
        let elements = (0..elements).map(element).collect();
        Self { piece, keys, motions: Mat::from_fn(unknowns, motions, |i, j| values[j * unknowns + i]), elements }
    }
}

/// A connected set of elements, with its unknowns numbered from zero.
pub struct Part {
    pub piece: usize,
    keys: Vec<Key>,
    motions: Vec<Vec<f64>>,
    elements: Vec<ElementMatrix>,
}

/// Where a contribution's unknown went: the part and its number there. `None` if no element has it.
pub type Destination = Option<(u32, u32)>;

/// Joins the contributions to one piece and splits them into parts. Elements belong together if they share any unknown
/// or, with `rigidly`, if what they share stops all motion between them.
pub fn into_parts(piece: usize, contributions: Vec<Contribution>, rigidly: bool) -> (Vec<Part>, Vec<Destination>) {
    let (mut whole, mut known) =
        (Part { piece, keys: Vec::new(), motions: Vec::new(), elements: Vec::new() }, HashMap::default());
    // For each incoming unknown: its number in the whole, and one of its contribution's elements that has it.
    let mut incoming: Vec<(u32, Option<usize>)> = Vec::new();
    for Contribution { keys, motions, elements, .. } in contributions {
        let first = incoming.len();
        for (row, key) in keys.into_iter().enumerate() {
            incoming.push((
                *known.entry(key).or_insert_with(|| whole.add_unknown(key, motions.row(row).iter().copied().collect())),
                None,
            ));
        }
        for mut element in elements.into_iter().filter(|element| !element.indices.is_empty()) {
            for index in &mut element.indices {
                let (number, holder) = &mut incoming[first + *index as usize];
                (*index, *holder) = (*number, Some(whole.elements.len()));
            }
            whole.elements.push(element);
        }
    }
    let (part_of, count) = whole.connect(rigidly).labels();
    let mut parts: Vec<Part> =
        (0..count).map(|_| Part { piece, keys: Vec::new(), motions: Vec::new(), elements: Vec::new() }).collect();
    let mut numbers: HashMap<(usize, u32), u32> = HashMap::default();
    for (mut element, &part) in whole.elements.into_iter().zip(&part_of) {
        for index in &mut element.indices {
            let add = || parts[part].add_unknown(whole.keys[*index as usize], whole.motions[*index as usize].clone());
            *index = *numbers.entry((part, *index)).or_insert_with(add);
        }
        parts[part].elements.push(element);
    }
    let destination =
        |(number, holder): (u32, Option<usize>)| holder.map(|e| (part_of[e] as u32, numbers[&(part_of[e], number)]));
    (parts, incoming.into_iter().map(destination).collect())
}

impl Part {
    fn add_unknown(&mut self, key: Key, motions: Vec<f64>) -> u32 {
        self.keys.push(key);
        self.motions.push(motions);
        self.keys.len() as u32 - 1
    }

    fn connect(&self, rigidly: bool) -> DisjointSets {
        let (mut sets, mut holders) = (DisjointSets::new(self.elements.len()), vec![Vec::new(); self.keys.len()]);
        let motions = self.motions.first().map_or(0, Vec::len);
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
                let columns =
                    || (0..motions).map(|j| shared.iter().map(|&(_, index)| self.motions[index as usize][j]).collect());
                let is_new = sets.first(number) != sets.first(shared[0].0);
                if is_new
                    && (!rigidly
                        || motions == 1
                        || shared.len() >= motions && orthonormal_basis(columns(), 1e-8).len() == motions)
                {
                    sets.join(number, shared[0].0);
                }
            }
            element.indices.iter().for_each(|&index| holders[index as usize].push(number));
        }
        sets
    }

    /// With `is_shared`, any of the unknowns may be another part's too.
    pub fn unplaced(&self, is_shared: bool) -> Unplaced {
        let candidates = self.keys.iter().copied().zip(0..).filter(|_| is_shared).collect();
        Unplaced { roles: vec![Role::Inner; self.keys.len()], candidates }
    }

    pub fn into_subproblem(mut self, places: &[u32], layout: Layout, stiffening: f64) -> AssembledSubproblem {
        let mut diagonal = vec![0.0; layout.length];
        for element in &mut self.elements {
            element.indices.iter_mut().for_each(|index| *index = places[*index as usize]);
            element.add_diagonal(&mut diagonal);
        }
        let mut motions = Mat::zeros(layout.free, self.motions[0].len());
        for (row, &place) in self.motions.iter().zip(places) {
            row.iter().enumerate().for_each(|(j, &value)| motions[(place as usize, j)] = value);
        }
        AssembledSubproblem {
            piece: self.piece,
            layout,
            diagonal,
            motions,
            stiffening,
            elements: Arc::new(ElementSum(self.elements)),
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
    motions: Mat<f64>,
    stiffening: f64,
    elements: Arc<ElementSum>,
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

    fn motions(&self) -> Mat<f64> {
        self.motions.clone()
    }

    fn shared_motions(&self) -> Mat<f64> {
        self.motions.subrows(self.layout.inner, self.layout.shared().len()).to_owned()
    }

    fn solver(&self, side: Side<'_>, _: bool) -> Result<Box<dyn LocalSolver>> {
        let Side::Neumann(kernel) = side else {
            return Ok(Box::new(Cholesky::stiffened(self.layout.inner, &self.elements.0, |_| true, self.stiffening)?));
        };
        let pins =
            if kernel.len() == 0 { Vec::new() } else { pins(product(&self.motions, &kernel.weights), &self.diagonal) };
        // A part that reaches across a periodic face can turn in a way that the motions do not show. A trace of
        // stiffness keeps its matrix definite, and the constraints remove that mode like any other.
        let stiffening =
            if self.motions.ncols() > 1 && !self.layout.shared().is_empty() { 1e-11 } else { self.stiffening };
        Ok(Box::new(Cholesky::stiffened(
            self.layout.free,
            &self.elements.0,
            |i| !pins.contains(&i) && self.diagonal[i] != 0.0,
            stiffening,
        )?))
    }
}
