//! What one subdomain gives to the next level, and how that travels.

use crate::comm::{Letter, Reader};
use crate::linalg::ElementMatrix;
use crate::space::{Key, Layout, Sharing, Vector};
use faer::Mat;
use rayon::prelude::*;
use std::sync::Arc;

pub struct Contribution {
    pub piece: usize,
    pub unknowns: Vec<Unknown>,
    /// Indices beyond the unknowns stand for Dirichlet values, which are zero.
    pub elements: Vec<ElementMatrix>,
}

/// The symmetric matrices of one contribution's elements.
pub type Matrices = Vec<Arc<Mat<f64>>>;

#[derive(Clone)]
pub struct Unknown {
    /// Its first word is the piece of the unknown's owner.
    pub key: Key,
    /// One bit for each axis along which it has a periodic image.
    pub periodic_axes: u8,
    /// `Some` for an unknown that may be linearly dependent on others. The sum of these over the contributions is a
    /// lower bound on the diagonal entry that scales its energy and its spring.
    pub measure: Option<f64>,
    /// Its value in each rigid-body mode. Empty if the level has no use for them, and zeros where only another
    /// contribution knows them.
    pub rigid_modes: Vec<f64>,
}

impl Unknown {
    /// The list with each unknown moved to its place.
    pub fn in_places(unknowns: Vec<Self>, places: &[u32]) -> Vec<Self> {
        let mut placed: Vec<(&u32, Self)> = places.iter().zip(unknowns).collect();
        placed.sort_by_key(|&(place, _)| place);
        placed.into_iter().map(|(_, unknown)| unknown).collect()
    }

    pub fn put(&self, letter: &mut Letter) {
        letter.put(self.key);
        letter.put(self.periodic_axes);
        letter.put_list(self.measure.as_slice());
        letter.put_list(&self.rigid_modes);
    }

    pub fn read(letter: &mut Reader<'_>) -> Self {
        let (key, periodic_axes) = (letter.value(), letter.value());
        Self { key, periodic_axes, measure: letter.list().first().copied(), rigid_modes: letter.list().to_vec() }
    }

    /// Takes in what another contribution says of the same unknown.
    pub(super) fn absorb(&mut self, other: Self) {
        if let Some(measure) = other.measure {
            *self.measure.get_or_insert(0.0) += measure;
        }
        if self.rigid_modes.iter().all(|&value| value == 0.0) {
            self.rigid_modes = other.rigid_modes;
        }
    }
}

impl From<Key> for Unknown {
    fn from(key: Key) -> Self {
        Self { key, periodic_axes: 0, measure: None, rigid_modes: Vec::new() }
    }
}

impl Contribution {
    /// One matrix on all unknowns.
    pub fn single(piece: usize, unknowns: impl IntoIterator<Item = impl Into<Unknown>>, matrix: Mat<f64>) -> Self {
        let element = ElementMatrix { indices: (0..matrix.nrows() as u32).collect(), matrix: Arc::new(matrix) };
        Self { piece, unknowns: unknowns.into_iter().map(Into::into).collect(), elements: vec![element] }
    }

    /// An array for the values of each contribution.
    pub fn zeros(contributions: &[Self]) -> Vector {
        contributions.iter().map(|contribution| vec![0.0; contribution.unknowns.len()]).collect()
    }

    /// The outline of [`single`](Self::single), for a matrix that is not known yet.
    pub fn outline(piece: usize, unknowns: Vec<Unknown>) -> Self {
        let element = ElementMatrix { indices: (0..unknowns.len() as u32).collect(), matrix: Arc::new(Mat::new()) };
        Self { piece, unknowns, elements: vec![element] }
    }

    /// Its outline and its matrices, without the Dirichlet rows and columns. The upper triangles are mirrored, as they
    /// would be by travelling, but matrices that would not change are not copied.
    pub(super) fn into_outline_and_matrices(mut self) -> (Self, Matrices) {
        let unknowns = self.unknowns.len();
        self.elements.par_iter_mut().with_min_len(256).for_each(|ElementMatrix { indices, matrix }| {
            let is_mirrored =
                |j: usize| matrix.col_as_slice(j)[..j].iter().enumerate().all(|(i, &entry)| entry == matrix[(j, i)]);
            if indices.iter().any(|&index| index as usize >= unknowns) || !(0..indices.len()).all(is_mirrored) {
                let kept = free_places(indices, unknowns);
                *matrix =
                    Arc::new(Mat::from_fn(kept.len(), kept.len(), |i, j| matrix[(kept[i.min(j)], kept[i.max(j)])]));
                *indices = kept.iter().map(|&i| indices[i]).collect();
            }
        });
        let unknown = Arc::new(Mat::new());
        let take = |element: &mut ElementMatrix| std::mem::replace(&mut element.matrix, unknown.clone());
        let matrices = self.elements.iter_mut().map(take).collect();
        (self, matrices)
    }

    /// Appends all but the matrices to a letter.
    pub(super) fn put_outline(&self, letter: &mut Letter) {
        letter.put([self.piece, self.unknowns.len(), self.elements.len()]);
        self.unknowns.iter().for_each(|unknown| unknown.put(letter));
        self.elements.iter().for_each(|element| letter.put_list(&element.indices));
    }

    pub(super) fn read_outline(letter: &mut Reader<'_>) -> Self {
        let [piece, unknowns, elements] = letter.value::<[usize; 3]>();
        let unknowns = (0..unknowns).map(|_| Unknown::read(letter)).collect();
        let unknown = Arc::new(Mat::new());
        let element = |_| ElementMatrix { indices: letter.list().to_vec(), matrix: unknown.clone() };
        Self { piece, unknowns, elements: (0..elements).map(element).collect() }
    }
}

/// Appends a symmetric matrix to a letter, as its upper triangle.
pub(super) fn put_symmetric(matrix: &Mat<f64>, letter: &mut Letter) {
    letter.put(matrix.ncols());
    letter.put_list(&(0..matrix.ncols()).flat_map(|j| &matrix.col_as_slice(j)[..=j]).copied().collect::<Vec<_>>());
}

pub(super) fn read_symmetric(letter: &mut Reader<'_>) -> Mat<f64> {
    let (size, upper) = (letter.value::<usize>(), letter.list::<f64>());
    Mat::from_fn(size, size, |i, j| upper[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)])
}

/// Where each node starts, and then the end of the last. A node is a run of unknowns whose keys differ only in the last
/// word.
pub fn node_starts(unknowns: &[Unknown]) -> Vec<u32> {
    let ends = unknowns.chunk_by(|a, b| a.key[..3] == b.key[..3]).scan(0, |end, node| {
        *end += node.len() as u32;
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}

/// A row for each unknown, and a column for each mode.
pub fn rigid_modes_of(unknowns: &[Unknown]) -> Mat<f64> {
    let count = unknowns.first().map_or(0, |unknown| unknown.rigid_modes.len());
    Mat::from_fn(unknowns.len(), count, |i, j| unknowns[i].rigid_modes[j])
}

/// Where an element has one of so many `unknowns`.
fn free_places(indices: &[u32], unknowns: usize) -> Vec<usize> {
    (0..indices.len()).filter(|&i| (indices[i] as usize) < unknowns).collect()
}

/// Names each free entry of each subdomain after its owner: the owner's piece and index, and the entry there.
/// Collective.
pub fn names(sharing: &Sharing, piece: impl Fn(usize) -> usize + Sync) -> impl Fn(usize, usize) -> Key + Sync {
    // Only the owner adds anything.
    let from_owner = |value: &(dyn Fn(usize, usize) -> usize + Sync)| {
        let own = |(i, layout): (usize, &Layout)| {
            layout.shared().map(|entry| if entry < layout.owned { value(i, entry) as u32 } else { 0 }).collect()
        };
        let mut interfaces: Vec<Vec<u32>> = sharing.layouts().par_iter().enumerate().map(own).collect();
        sharing.sum_between(&mut interfaces, |_, _| {}, |values, _| values, |_, _| {});
        interfaces
    };
    let fields =
        [from_owner(&|i, _| piece(i)), from_owner(&|i, _| sharing.index(i) as usize), from_owner(&|_, entry| entry)];
    move |i, entry| match entry.checked_sub(sharing.layouts()[i].inner) {
        Some(shared) => [fields[0][i][shared], fields[1][i][shared], fields[2][i][shared], 0],
        None => [piece(i) as u32, sharing.index(i), entry as u32, 0],
    }
}
