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

    /// Drops the Dirichlet rows and columns, and mirrors the upper triangles. That is what [`encode`](Self::encode) and
    /// [`decode`](Self::decode) would do, but matrices that would not change are not copied.
    pub fn without_dirichlet(mut self) -> Self {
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
        self
    }

    /// Appends the contribution to a letter.
    pub fn encode(&self, letter: &mut Letter) {
        letter.put([self.piece, self.unknowns.len(), self.elements.len()]);
        for Unknown { key, periodic_axes, measure, rigid_modes } in &self.unknowns {
            letter.put(*key);
            letter.put(*periodic_axes);
            letter.put(measure.unwrap_or(-1.0));
            letter.put_list(rigid_modes);
        }
        for ElementMatrix { indices, matrix } in &self.elements {
            let kept = free_places(indices, self.unknowns.len());
            let column = |(count, &j): (usize, &usize)| kept[..=count].iter().map(move |&i| matrix[(i, j)]);
            letter.put_list(&kept.iter().map(|&i| indices[i]).collect::<Vec<_>>());
            letter.put_list(&kept.iter().enumerate().flat_map(column).collect::<Vec<_>>());
        }
    }

    /// Takes the next contribution from a letter.
    pub fn decode(letter: &mut Reader<'_>) -> Self {
        let [piece, unknowns, elements] = letter.value::<[usize; 3]>();
        let unknown = |_| Unknown {
            key: letter.value(),
            periodic_axes: letter.value(),
            measure: Some(letter.value()).filter(|&measure: &f64| measure >= 0.0),
            rigid_modes: letter.list().to_vec(),
        };
        let unknowns = (0..unknowns).map(unknown).collect();
        let element = |_| {
            let (indices, upper) = (letter.list::<u32>().to_vec(), letter.list::<f64>());
            let entry = |i: usize, j: usize| upper[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
            ElementMatrix { matrix: Arc::new(Mat::from_fn(indices.len(), indices.len(), entry)), indices }
        };
        Self { piece, unknowns, elements: (0..elements).map(element).collect() }
    }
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
