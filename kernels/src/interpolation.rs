//! Interpolation from coarse to fine lattices: level transfers and hanging-node constraints.

use crate::backend::Backend;
use crate::restriction::{BatchIndices, Restriction, Scatter};
use crate::scratch::with_scratch;
use crate::tensor::sweep_batch;
use crate::{Lattice, LineMatrix, Real, Simd};

/// Coarse lattices with the fine ones that they determine, all by the same matrix along each axis.
pub struct LatticePairs<'a> {
    /// The number of axes.
    pub dimension: usize,
    /// Maps a line of coarse nodes to a line of fine ones.
    pub matrix: LineMatrix<f64>,
    /// The vector indices of each coarse and fine lattice.
    pub pairs: Vec<(&'a [u32], &'a [u32])>,
}

/// A prolongation and its transpose. Lattices that share a fine node must agree on its value.
pub struct Interpolation<T: Real> {
    backend: &'static dyn Backend<T>,
    groups: Vec<Group<T>>,
}

struct Group<T> {
    /// Dimension and components.
    shape: [usize; 2],
    lattices: usize,
    matrix: LineMatrix<T>,
    transposed: LineMatrix<T>,
    coarse: Restriction,
    fine: Restriction,
}

/// The vectors of an interpolation, which may be one and the same.
enum Vectors<Source, Target> {
    Two(Source, Target),
    One(Target),
}

impl<T: Real> Interpolation<T> {
    /// Batches the lattices, whose nodes have `components` values each.
    pub fn new<'a>(simd: Simd, components: usize, lattices: impl IntoIterator<Item = LatticePairs<'a>>) -> Self {
        let backend = T::backend(simd);
        let group = |LatticePairs { dimension, matrix, pairs }| {
            let (coarse, fine): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
            Group {
                shape: [dimension, components],
                lattices: fine.len(),
                coarse: Restriction::new(backend, Lattice { dimension, side: matrix.columns(), components }, &coarse),
                fine: Restriction::new(backend, Lattice { dimension, side: matrix.rows(), components }, &fine),
                transposed: matrix.transposed().cast(),
                matrix: matrix.cast(),
            }
        };
        Self { backend, groups: lattices.into_iter().filter(|list| !list.pairs.is_empty()).map(group).collect() }
    }

    /// Whether there are no lattices.
    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    /// Overwrites the fine nodes with the interpolant.
    pub fn prolong(&self, coarse: &[T], fine: &mut [T]) {
        self.forward(Vectors::Two(coarse, fine), Scatter::Set);
    }

    /// [`prolong`](Self::prolong), where one vector holds both kinds of node.
    pub fn prolong_within(&self, vector: &mut [T]) {
        self.forward(Vectors::One(vector), Scatter::Set);
    }

    /// Adds the interpolant to the fine nodes, which no two lattices may share.
    pub fn add_prolonged_within(&self, vector: &mut [T]) {
        self.forward(Vectors::One(vector), Scatter::Add);
    }

    /// Adds the transpose times `fine` to `coarse`, and leaves zeros at the fine nodes.
    pub fn restrict(&self, fine: &mut [T], coarse: &mut [T]) {
        self.backward(Vectors::Two(fine, coarse), Scatter::Set);
    }

    /// [`restrict`](Self::restrict), where one vector holds both kinds of node.
    pub fn restrict_within(&self, vector: &mut [T]) {
        self.backward(Vectors::One(vector), Scatter::Set);
    }

    /// The transpose of [`add_prolonged_within`](Self::add_prolonged_within), which leaves the fine nodes as they are.
    pub fn add_restricted_within(&self, vector: &mut [T]) {
        self.backward(Vectors::One(vector), Scatter::Add);
    }

    fn forward(&self, mut vectors: Vectors<&[T], &mut [T]>, how: Scatter) {
        self.for_each_batch(|group, [coarse, fine], lanes, [first, second]| {
            let source = match &vectors {
                Vectors::Two(source, _) => &**source,
                Vectors::One(source) => &**source,
            };
            match how {
                Scatter::Set => self.backend.gather(coarse, source, first),
                Scatter::Add => self.gather_once(coarse, lanes, source, first),
            }
            let (result, _) = sweep_batch(self.backend, &group.matrix, group.shape, first, second);
            let (Vectors::Two(_, target) | Vectors::One(target)) = &mut vectors;
            self.backend.scatter(fine, how, result, target);
        });
    }

    /// The transpose of [`forward`](Self::forward).
    fn backward<'a>(&self, mut vectors: Vectors<&'a mut [T], &'a mut [T]>, how: Scatter) {
        self.for_each_batch(|group, [coarse, fine], lanes, [first, second]| {
            let (Vectors::Two(source, _) | Vectors::One(source)) = &mut vectors;
            match how {
                Scatter::Set => self.backend.take(fine, source, first),
                Scatter::Add => self.gather_once(fine, lanes, source, first),
            }
            let (result, _) = sweep_batch(self.backend, &group.transposed, group.shape, first, second);
            let (Vectors::Two(_, target) | Vectors::One(target)) = &mut vectors;
            self.backend.scatter(coarse, Scatter::Add, result, target);
        });
    }

    /// Spare lanes repeat the last lattice, which must not be added twice.
    fn gather_once(&self, indices: BatchIndices<'_>, lanes: usize, vector: &[T], batch: &mut [T]) {
        self.backend.gather(indices, vector, batch);
        if lanes < self.backend.width() {
            batch.chunks_mut(self.backend.width()).for_each(|register| register[lanes..].fill(T::ZERO));
        }
    }

    /// `work` gets the coarse and the fine indices, the lattices from this batch on, and scratch.
    fn for_each_batch(&self, mut work: impl FnMut(&Group<T>, [BatchIndices<'_>; 2], usize, [&mut [T]; 2])) {
        for group in &self.groups {
            let length = group.fine.batch_length().max(group.coarse.batch_length());
            with_scratch([length; 2], |[first, second]| {
                for (batch, (coarse, fine)) in group.coarse.batches().zip(group.fine.batches()).enumerate() {
                    work(group, [coarse, fine], group.lattices - batch * self.backend.width(), [first, second]);
                }
            });
        }
    }
}
