//! The arrays of the output file, in memory.

use super::Origin;
use super::chunk::Chunks;
use super::contents::{Content, Contents};
use super::vtk_order;
use crate::{Result, Solution};
use bytemuck::pod_collect_to_vec;

/// A solution on this rank's leaves, at the points that its [file](Solution::write) would have. The leaves are in the
/// file's order, which is not the forest's.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Grid {
    /// Equally spaced in each leaf.
    pub points: Vec<[f64; 3]>,
    /// For each leaf, its (p + 1)^d points by their indices, with its own x fastest.
    pub lattices: Vec<i64>,
    /// Each array at the points: its name, its entries for each point, and those for one point after the other.
    pub point_data: Vec<(&'static str, usize, Vec<f64>)>,
    /// For each leaf, how often its tree was split to make it.
    pub levels: Vec<i32>,
    /// For each leaf, its piece of the curve.
    pub subdomains: Vec<i64>,
}

impl Solution {
    /// The solution and its flux or stress, for plotting. Collective.
    pub fn grid(&self) -> Result<Grid> {
        let contents = Contents::new(self, None, Origin { case: "", cycle: 1 });
        let arrays = contents.arrays();
        let mut bytes = vec![Vec::new(); arrays.len()];
        let sampled = Chunks::new(&contents, contents.arrays(), &vec![0; arrays.len()]).try_for_each(|chunk| {
            bytes.iter_mut().zip(chunk?).for_each(|(all, parcel)| all.extend(parcel.bytes));
            Ok(())
        });
        self.discretization.comm().agree(sampled)?;

        let (mut grid, mut names) = (Grid::default(), contents.samples[1..].iter());
        for (array, bytes) in arrays.iter().zip(bytes) {
            match array.content {
                Content::Samples(0) => grid.points = pod_collect_to_vec(&bytes),
                Content::Samples(_) => {
                    grid.point_data.extend(names.next().map(|&(name, width)| (name, width, pod_collect_to_vec(&bytes))))
                }
                Content::Connectivity => grid.lattices = in_lattice_order(&contents, pod_collect_to_vec(&bytes)),
                Content::Levels => grid.levels = pod_collect_to_vec(&bytes),
                Content::Pieces => grid.subdomains = pod_collect_to_vec(&bytes),
                _ => {}
            }
        }
        Ok(grid)
    }
}

/// From the file's references, which are in VTK's order and count from the start of each partition.
fn in_lattice_order(contents: &Contents<'_>, mut references: Vec<i64>) -> Vec<i64> {
    let side = contents.element.degree + 1;
    let nodes = vtk_order::nodes(contents.element.dimension, contents.element.degree);
    let mut listed = Vec::new();
    for (cell, row) in references.chunks_mut(nodes.len()).zip(contents.cells.before..) {
        let first = contents.partitions.start_around(row).points as i64 - contents.points.before as i64;
        cell.clone_into(&mut listed);
        nodes.iter().zip(&listed).for_each(|([x, y, z], point)| cell[(z * side + y) * side + x] = first + point);
    }
    references
}
