//! Boundaries that lie on other cells: parts that touch without sharing nodes, and interfaces that do not conform.
//!
//! In a sound mesh, the centre of a boundary face and a vertex of the boundary lie in no tree but their own. Where two
//! meshes meet on a curved surface without matching, their faces cross, so that some of these points lie inside cells.

use super::box_tree::BoxTree;
use super::cells::Cells;
use super::points;
use super::roots::Roots;
use super::{Connectivity, Entity, Map, TreeEntity};
use crate::base::vec3::{self, Vec3};
use foldhash::HashSet;
use rayon::prelude::*;

/// A point is on a tree if it is within rounding, and within this share of the thickness of its own trees. The second
/// bound keeps the cells of a wall layer, and the sides of a notch of more than a tenth of a degree, apart.
const SHARE_OF_THICKNESS: f64 = 1e-3;
/// The most trees tried for a point, nearest first. Only in a slanted stack of thin trees do more boxes overlap, and
/// there the search would be quadratic.
const MOST_CANDIDATES: usize = 100;
/// Newton's method needs three or four steps in a tree of any usable shape.
const NEWTON_STEPS: usize = 10;

/// A place where two cells do not fit.
pub struct Finding {
    pub cells: [usize; 2],
    pub position: Vec3,
}

#[derive(Default)]
pub struct Contacts {
    /// Faces and vertices that lie on their like.
    pub unshared: Vec<Finding>,
    /// Those that lie elsewhere on or in a cell.
    pub mismatched: Vec<Finding>,
}

struct Search<'a> {
    dimension: usize,
    roots: &'a Roots<'a>,
    connectivity: &'a Connectivity,
    trees: BoxTree<'a>,
    rounding: f64,
}

pub fn find(
    cells: &Cells,
    roots: &Roots,
    connectivity: &Connectivity,
    faces: &[TreeEntity],
    rounding: f64,
) -> Contacts {
    let dimension = cells.dimension;
    let trees = BoxTree::new(roots.len(), |tree| roots.with_map(tree, bounds));
    let search = Search { dimension, roots, connectivity, trees, rounding };
    let mut samples = faces.to_vec();
    let mut sampled = HashSet::default();
    for face in faces {
        let vertices = Entity::boundary(dimension).filter(|entity| entity.axes(dimension).count() == 0);
        for vertex in vertices.filter(|&vertex| face.entity.contains(vertex)) {
            if sampled.insert(connectivity.joint(face.tree(), vertex)) {
                samples.push(TreeEntity::new(face.tree(), vertex));
            }
        }
    }
    let found: Vec<(Finding, bool)> = samples.par_iter().filter_map(|&sample| search.contact(sample)).collect();
    let mut contacts = Contacts::default();
    for (finding, is_alike) in found {
        if is_alike { &mut contacts.unshared } else { &mut contacts.mismatched }.push(finding);
    }
    contacts
}

impl Search<'_> {
    /// Another tree on which the centre of `sample` lies, and whether it lies on the same kind of entity there.
    fn contact(&self, sample: TreeEntity) -> Option<(Finding, bool)> {
        let (roots, position) = (self.roots, self.roots.center(sample));
        let owners: Vec<_> = self.connectivity.members(sample.tree(), sample.entity).collect();
        let thinnest =
            owners.iter().map(|owner| roots.with_map(owner.tree as usize, thickness)).fold(f64::INFINITY, f64::min);
        let tolerance = (self.rounding * (self.dimension as f64).sqrt()).min(SHARE_OF_THICKNESS * thinnest);
        // Members are sorted by their trees.
        let is_other = |tree: &usize| owners.binary_search_by_key(&(*tree as u32), |owner| owner.tree).is_err();
        let candidates = self.trees.near(position, tolerance).map(|(tree, _)| tree).filter(is_other);
        let (other, point) = candidates
            .take(MOST_CANDIDATES)
            .find_map(|tree| Some((tree, roots.with_map(tree, |map| locate(map, position, tolerance))?)))?;

        let nearest = TreeEntity::new(other, Entity(point.map(|t| (2.0 * t).round() as u8)));
        let is_alike = nearest.entity.axes(self.dimension).count() == sample.entity.axes(self.dimension).count()
            && roots.span(nearest).count_ones() == roots.span(sample).count_ones()
            && points::distance(roots.center(nearest), position) <= 2.0 * tolerance;
        Some((Finding { cells: [roots.cell(sample.tree()), roots.cell(other)], position }, is_alike))
    }
}

/// A box around a tree. A curved one may bulge between the points that are sampled, by far less than the margin.
fn bounds(map: &Map) -> [Vec3; 2] {
    let (line, margin): (&[f64], _) = if map.order() == 1 { (&[0.0, 1.0], 0.0) } else { (&[0.0, 0.3, 0.7, 1.0], 0.1) };
    let [lower, upper] = map.bounds_at([line; 3]);
    let sides = vec3::sub(upper, lower);
    [vec3::along(lower, -margin, sides), vec3::along(upper, margin, sides)]
}

/// The least distance between opposite faces, at the centre.
fn thickness(map: &Map) -> f64 {
    let gradients = map.at([0.5; 3]).1.inverse();
    1.0 / gradients[..map.dimension()].iter().map(|&gradient| vec3::norm(gradient)).fold(0.0, f64::max)
}

/// A point of the reference cube whose image is within `tolerance` of `target`, which may lie outside the tree.
fn locate(map: &Map, target: Vec3, tolerance: f64) -> Option<Vec3> {
    let mut point = [0.5; 3];
    for _ in 0..NEWTON_STEPS {
        let (position, jacobian) = map.at(point);
        let miss = vec3::sub(target, position);
        if vec3::norm(miss) <= tolerance {
            return Some(point);
        }
        let step = jacobian.inverse().map(|gradient| vec3::dot(gradient, miss));
        let next = vec3::per_axis(|axis| (point[axis] + step[axis]).clamp(0.0, 1.0));
        // The iteration rests on the tree's boundary once the image moves by much less than it misses.
        let moved = (0..3).fold([0.0; 3], |sum, axis| vec3::along(sum, next[axis] - point[axis], jacobian.0[axis]));
        if vec3::norm(moved) < 0.01 * vec3::norm(miss) {
            return None;
        }
        point = next;
    }
    None
}
