//! The coarse mesh: the trees of the forest, how they meet, and their named groups. Each machine holds all of it, in
//! about 100 bytes for each tree.

mod arrays;
mod box_tree;
mod build;
mod cells;
mod collapsed;
mod conformity;
mod connectivity;
mod contacts;
mod description;
mod elements;
mod entity;
mod extent;
mod filter;
mod geometry;
mod groups;
mod jacobian;
mod layout;
mod locate;
mod map;
mod merge;
mod names;
mod node_sets;
mod order;
mod periodic;
mod points;
mod portion;
mod read;
mod recent_maps;
mod reference;
mod roots;
mod selection;
mod selector;
mod shapes;
mod shared;
mod split;
mod ties;
mod validate;
mod vertices;

use crate::base::array::Array;
use crate::base::vec3::{self, Vec3};
use crate::field::Points;
use crate::runtime::workers::checkpoint;
pub use arrays::MeshBuilder;
pub(crate) use connectivity::Connectivity;
use description::Hints;
pub(crate) use entity::{Entity, Site, TREE_LENGTH, TreeEntity};
use geometry::Geometry;
pub use groups::Group;
pub(crate) use jacobian::Jacobian;
pub(crate) use locate::{Location, Locator};
pub(crate) use map::Map;
use octoform_kernels::basis::Quadrature;
pub use selection::Selection;
pub(crate) use selector::Selector;
use serde::Serialize;
use std::sync::{Arc, OnceLock};

/// A mesh of quadrilaterals or hexahedra, each of which is the root of one tree. Cloning it is cheap.
#[derive(Clone)]
pub struct Mesh(Arc<Data>);

/// The trees are in an order whose runs are compact.
struct Data {
    geometry: Geometry,
    /// The highest order of a tree's map.
    order: usize,
    /// For each tree, the file's number for the cell that it is, or is a part of.
    numbers: Array<u64>,
    /// What stored files call each tree, whatever its place in the order.
    names: Array<u32>,
    /// The tree of each name. Only stored files and a mesh's own figures need it.
    by_name: OnceLock<Array<u32>>,
    connectivity: Connectivity,
    /// For each tree, a bit for each face that no other has.
    boundary_faces: Array<u8>,
    /// The same for the faces that are glued to a periodic partner.
    periodic_faces: Array<u8>,
    groups: Vec<Group>,
    split: Vec<Split>,
    bounds: [Vec3; 2],
    rounding: f64,
    has_period: bool,
    /// Whether some periodic faces are turned against each other.
    has_rotated_period: bool,
    notes: Vec<String>,
    hints: Hints,
}

/// The cells of one kind that were split into quadrilaterals or hexahedra, one at each of their corners.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Split {
    /// `"triangles"`, `"quadrilaterals"`, `"tetrahedra"`, `"prisms"` or `"hexahedra"`.
    pub kind: &'static str,
    /// How many the file has.
    pub cells: usize,
}

/// How well shaped the trees of a mesh are.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Quality {
    /// The least Jacobian determinant divided by the lengths of the tangents: 1 for right angles, 0 for a flat corner.
    pub min_scaled_jacobian: f64,
    /// The largest ratio of a tree's longest to its shortest direction.
    pub max_aspect_ratio: f64,
    /// The file's number for the tree with the least scaled Jacobian.
    pub worst_cell: u64,
}

impl Mesh {
    /// 2 or 3.
    pub fn dimension(&self) -> usize {
        self.0.geometry.dimension
    }

    /// The number of trees.
    pub fn trees(&self) -> usize {
        self.0.names.len()
    }

    /// The highest polynomial order of a tree's geometry: 1 if all edges are straight.
    pub fn order(&self) -> usize {
        self.0.order
    }

    /// The lower and upper corner of the box around all nodes.
    pub fn bounds(&self) -> [[f64; 3]; 2] {
        self.0.bounds
    }

    /// How far apart two coordinates may be that are meant to be equal. For a file that is the seventh digit of the
    /// largest coordinate, but at most a tenth of a usual cell or of the body. Single cells may be thinner than this.
    pub(crate) fn rounding(&self) -> f64 {
        self.0.rounding
    }

    /// The cells that were split to make the trees. Empty if the file has only quadrilaterals or only hexahedra.
    pub fn split(&self) -> &[Split] {
        &self.0.split
    }

    /// The groups of trees, and those of faces, edges and vertices.
    pub fn groups(&self) -> &[Group] {
        &self.0.groups
    }

    /// What the file has that this mesh does not honour, and what looks like a mistake in it.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }

    pub(crate) fn hints(&self) -> &Hints {
        &self.0.hints
    }

    /// The volume, or in 2D the area.
    pub fn volume(&self) -> f64 {
        let rules = [2, 3, 5].map(Quadrature::gauss);
        let mut volume = 0.0;
        for map in self.trees_by_name().map(|tree| self.map(tree)) {
            let Quadrature { points, weights } = &rules[map.order() - 1];
            let (n, mut q) = (points.len(), 0);
            map.sample([points; 3], |_, jacobian| {
                let weight: f64 = (0..self.dimension()).map(|axis| weights[q / n.pow(axis as u32) % n]).product();
                volume += weight * jacobian.determinant();
                q += 1;
            });
        }
        volume
    }

    /// The shape of the worst trees, measured at their corners, mid-sides and centres.
    pub fn quality(&self) -> Quality {
        let mut quality = Quality { min_scaled_jacobian: f64::INFINITY, max_aspect_ratio: 1.0, worst_cell: 0 };
        for tree in self.trees_by_name() {
            self.map(tree).sample([&[0.0, 0.5, 1.0]; 3], |_, jacobian| {
                let lengths = &jacobian.0.map(vec3::norm)[..self.dimension()];
                let scaled = jacobian.determinant() / lengths.iter().product::<f64>();
                if scaled < quality.min_scaled_jacobian {
                    (quality.min_scaled_jacobian, quality.worst_cell) = (scaled, self.number_in_file(tree));
                }
                let ratios = lengths.iter().flat_map(|a| lengths.iter().map(move |b| a / b));
                quality.max_aspect_ratio =
                    ratios.filter(|ratio| ratio.is_finite()).fold(quality.max_aspect_ratio, f64::max);
            });
        }
        quality
    }

    /// A checksum of the trees' places and orientations. Checkpoints store it, so it must never change for the same
    /// input.
    pub(crate) fn fingerprint(&self) -> u32 {
        let mut crc = crc32fast::Hasher::new();
        for map in self.trees_by_name().map(|tree| self.map(tree)) {
            let in_box = |point: Vec3| vec3::sub(point, self.0.bounds[0]).map(|x| (x as f32 + 0.0).to_le_bytes());
            map.sample([if map.order() == 1 { &[0.0, 1.0] } else { &[0.0, 0.5, 1.0] }; 3], |point, _| {
                crc.update(in_box(point).as_flattened())
            });
        }
        crc.finalize()
    }

    /// Sums and ties that go in this order do not depend on how the trees are ordered for partitioning.
    fn trees_by_name(&self) -> impl Iterator<Item = usize> {
        self.by_name().iter().map(|&tree| tree as usize)
    }

    fn by_name(&self) -> &[u32] {
        self.0.by_name.get_or_init(|| {
            let mut by_name = vec![0; self.trees()];
            self.0.names.iter().zip(0..).for_each(|(&name, tree)| by_name[name as usize] = tree);
            by_name.into()
        })
    }

    /// What stored files call a tree.
    pub(crate) fn name_of(&self, tree: usize) -> usize {
        self.0.names[tree] as usize
    }

    /// The tree that stored files call `name`, if there is one.
    pub(crate) fn tree_named(&self, name: usize) -> Option<usize> {
        self.by_name().get(name).map(|&tree| tree as usize)
    }

    pub(crate) fn connectivity(&self) -> &Connectivity {
        &self.0.connectivity
    }

    /// It is made for each call, so a loop over one tree's points should keep it.
    pub(crate) fn map(&self, tree: usize) -> Map {
        // Every pass over the cells comes here for each patch.
        checkpoint();
        self.0.geometry.map(tree, self.connectivity().vertices(tree))
    }

    pub(crate) fn number_in_file(&self, tree: usize) -> u64 {
        self.0.numbers[tree]
    }

    pub(crate) fn has_period(&self) -> bool {
        self.0.has_period
    }

    pub(crate) fn has_rotated_period(&self) -> bool {
        self.0.has_rotated_period
    }

    pub(crate) fn diameter(&self) -> f64 {
        vec3::norm(vec3::sub(self.0.bounds[1], self.0.bounds[0]))
    }

    pub(crate) fn is_boundary(&self, tree: usize, face: usize) -> bool {
        self.0.boundary_faces[tree] >> face & 1 == 1
    }

    /// Replaces `points` by those of a part of a tree. They get normals if `map` and `lines` lie on a boundary face.
    pub(crate) fn points_on(&self, member: TreeEntity, map: &Map, lines: [&[f64]; 3], points: &mut Points) {
        map.points(lines, points);
        if let Some(face) = member.entity.as_face().filter(|&face| self.is_boundary(member.tree(), face)) {
            map.sample(lines, |_, jacobian| points.normals.push(jacobian.outward(face)));
        }
    }

    pub(crate) fn is_periodic(&self, tree: usize, face: usize) -> bool {
        self.0.periodic_faces[tree] >> face & 1 == 1
    }

    /// Every boundary face, as its tree and its number there.
    pub(crate) fn boundary_faces(&self) -> impl Iterator<Item = (usize, usize)> {
        let faces = (0..self.trees()).flat_map(|tree| (0..2 * self.dimension()).map(move |face| (tree, face)));
        faces.filter(|&(tree, face)| self.is_boundary(tree, face))
    }
}

impl std::fmt::Debug for Mesh {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}D mesh of {} trees", self.dimension(), self.trees())
    }
}

#[cfg(test)]
pub(crate) mod samples;
#[cfg(test)]
mod tests;
