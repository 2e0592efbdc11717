//! A solution at given points.

use super::Solution;
use crate::forest::Cell;
use crate::mesh::{Site, TREE_LENGTH};
use crate::vec3::{self, Vec3};
use bytemuck::{Pod, Zeroable};
use octoform_kernels::basis::Lagrange;
use rayon::prelude::*;

/// Points that follow each other in a list tend to lie together, so that many share one search for nearby trees.
const POINTS_IN_A_SEARCH: usize = 64;

/// What there is at a point.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Sample {
    pub value: Vec3,
    pub leaf: Cell,
    pub piece: u64,
}

impl Solution {
    /// The components at a point, or `None` outside the mesh. In 2D the third coordinate is ignored. Collective.
    pub fn value_at(&self, point: [f64; 3]) -> Option<Vec<f64>> {
        self.values_at(&[point]).pop().flatten()
    }

    /// [`value_at`](Self::value_at) for many points, which all ranks give alike. Collective.
    pub fn values_at(&self, points: &[[f64; 3]]) -> Vec<Option<Vec<f64>>> {
        let components = self.discretization.model.element.components;
        self.samples_at(points)
            .into_iter()
            .map(|sample| sample.map(|sample| sample.value[..components].to_vec()))
            .collect()
    }

    /// Collective.
    pub(crate) fn samples_at(&self, points: &[Vec3]) -> Vec<Option<Sample>> {
        let mesh = &self.discretization.model.mesh;
        let points: Vec<Vec3> =
            points.iter().map(|&[x, y, z]| [x, y, if mesh.dimension() == 3 { z } else { 0.0 }]).collect();
        let boxes: Vec<[Vec3; 2]> = (0..mesh.trees()).into_par_iter().map(|tree| mesh.map(tree).enclosure()).collect();
        let meets = |tree: usize, [lower, upper]: [Vec3; 2]| {
            (0..3).all(|axis| boxes[tree][0][axis] <= upper[axis] && lower[axis] <= boxes[tree][1][axis])
        };
        let located = points.par_chunks(POINTS_IN_A_SEARCH).flat_map_iter(|points| {
            let bounds = vec3::bounds(points.iter().copied());
            let mut near: Vec<usize> = (0..mesh.trees()).filter(|&tree| meets(tree, bounds)).collect();
            // On a face between trees, the side that is read must not depend on how the trees are ordered.
            near.sort_by_key(|&tree| mesh.name_of(tree));
            let locate = |&point: &Vec3| {
                near.iter()
                    .filter(|&&tree| meets(tree, [point; 2]))
                    .find_map(|&tree| Some((tree, mesh.map(tree).invert(point)?)))
            };
            points.iter().map(locate).collect::<Vec<_>>()
        });
        let located: Vec<Option<(usize, Vec3)>> = located.collect();
        // One rank has each point, so the sum of the bits hands its sample to all.
        let mut samples: Vec<Sample> = located
            .par_iter()
            .map(|found| found.and_then(|(tree, at)| self.local_sample(tree, at)).unwrap_or(Sample::zeroed()))
            .collect();
        self.discretization.comm().add_counts(bytemuck::cast_slice_mut(&mut samples));
        located.iter().zip(samples).map(|(found, sample)| found.map(|_| sample)).collect()
    }

    /// The sample at a point of a tree, if this rank has the leaf there.
    fn local_sample(&self, tree: usize, reference: Vec3) -> Option<Sample> {
        let element = self.discretization.model.element;
        let at = vec3::scaled(f64::from(TREE_LENGTH), reference);
        let finest = Cell::finest_at(element.dimension, Site { tree: tree as u32, at: at.map(|x| x as u32) });
        let basis = Lagrange::lobatto(element.degree);
        let numberings = &self.discretization.space.numberings;
        numberings.iter().zip(&*self.values).zip(&self.discretization.subdomains).find_map(
            |((numbering, array), subdomain)| {
                let patch = numbering.patches[numbering.patches_meeting(finest.into()).next()?];
                let leaf = std::iter::successors(Some(finest), |cell| Some(cell.parent()))
                    .find(|cell| cell.level() == patch.level())?;
                let inside =
                    [0, 1, 2].map(|axis| (at[axis] - f64::from(leaf.corner()[axis])) / (2.0 * f64::from(leaf.half())));
                let lines = inside.map(|x| (0..=element.degree).map(|i| basis.value(i, x)).collect::<Vec<_>>());
                let mut value = [0.0; 3];
                for (node, entries) in numbering.indices_of(leaf.into()).chunks(element.components).enumerate() {
                    let coordinates = element.lattice(1).coordinates(node);
                    let weight: f64 = (0..element.dimension).map(|axis| lines[axis][coordinates[axis]]).product();
                    value.iter_mut().zip(entries).for_each(|(value, &entry)| *value += weight * array[entry as usize]);
                }
                Some(Sample { value, leaf, piece: subdomain.piece as u64 })
            },
        )
    }
}
