//! Finding the tree that holds a point.

use super::box_tree::BoxTree;
use super::{Entity, Map, Mesh, points};
use crate::base::vec3::{self, Vec3, per_axis};
use rayon::prelude::*;
use std::sync::OnceLock;

/// Faces that turn by more than this, in radians, meet at a true edge. Facets of one surface turn by less.
const SHARP_EDGE: f64 = 0.9;

/// A tree, and reference coordinates in it.
pub type Location = (usize, Vec3);

/// Finds the trees that hold points.
pub struct Locator {
    mesh: Mesh,
    trees: BoxTree<'static>,
    skins: OnceLock<(Vec<Skin>, BoxTree<'static>)>,
}

impl Locator {
    pub fn new(mesh: &Mesh) -> Self {
        let own = mesh.clone();
        let trees = BoxTree::new(mesh.trees(), move |tree| own.map(tree).enclosure());
        Self { mesh: mesh.clone(), trees, skins: OnceLock::new() }
    }

    /// Where a point lies, if it is in the mesh.
    pub fn locate(&self, point: Vec3) -> Option<Location> {
        let mut near: Vec<usize> = self.trees.near(point, 0.0).map(|(tree, _)| tree).collect();
        // On a face between trees, the side that is read must not depend on how the trees are ordered.
        near.sort_by_key(|&tree| self.mesh.name_of(tree));
        near.into_iter().find_map(|tree| Some((tree, self.mesh.map(tree).invert(point)?)))
    }

    /// The same, but a point of the true surface that the mesh misses by its own error gets the nearest point instead.
    pub fn locate_leniently(&self, point: Vec3) -> Option<Location> {
        self.locate(point).or_else(|| {
            let (skins, finder) = self.skins.get_or_init(|| {
                let skins = self.mesh.skins();
                let boxes: Vec<_> = skins.iter().map(|skin| skin.enclosure).collect();
                let finder = BoxTree::new(boxes.len(), move |skin| boxes[skin]);
                (skins, finder)
            });
            self.mesh.nearest(finder.near(point, 0.0).map(|(index, _)| &skins[index]), point)
        })
    }

    /// The same, which is faster if the point lies well inside the `likely` tree.
    pub fn locate_from(&self, likely: Option<usize>, point: Vec3) -> Option<Location> {
        let is_well_inside = |(_, at): &Location| at.iter().all(|x| (1e-6..1.0 - 1e-6).contains(x));
        let in_likely = likely.and_then(|tree| Some((tree, self.mesh.map(tree).invert(point)?)));
        in_likely.filter(is_well_inside).or_else(|| self.locate_leniently(point))
    }

    /// The same for many points. They are taken by the cells of a grid, so that each tells the likely tree of the next.
    pub fn locate_all(&self, points: &[Vec3]) -> Vec<Option<Location>> {
        const POINTS_OF_A_TASK: usize = 1024;
        let [lower, upper] = self.mesh.bounds();
        let side = (points.len() as f64).powf(1.0 / self.mesh.dimension() as f64) / 2.0;
        let cell = |point: &Vec3| {
            [0, 1, 2].map(|axis| (side * (point[axis] - lower[axis]) / (upper[axis] - lower[axis])) as u32)
        };
        let mut order: Vec<([u32; 3], usize)> = points.iter().map(cell).zip(0..).collect();
        order.par_sort_unstable();
        let in_order = order.par_chunks(POINTS_OF_A_TASK).flat_map_iter(|task| {
            task.iter().scan(None, |likely, &(_, index)| {
                let location = self.locate_from(*likely, points[index]);
                *likely = location.map(|(tree, _)| tree);
                Some((index, location))
            })
        });
        let mut locations = vec![None; points.len()];
        in_order.collect::<Vec<_>>().into_iter().for_each(|(index, location)| locations[index] = location);
        locations
    }
}

impl Mesh {
    fn nearest<'a>(&self, skins: impl Iterator<Item = &'a Skin>, point: Vec3) -> Option<Location> {
        let candidates = skins.filter_map(|skin| {
            let (reference, distance) = nearest_in(&self.map(skin.tree), point);
            (distance <= skin.thickness).then_some((distance, skin.tree, reference))
        });
        let order = |a: &(f64, usize, Vec3), b: &(f64, usize, Vec3)| {
            a.0.total_cmp(&b.0).then(self.name_of(a.1).cmp(&self.name_of(b.1)))
        };
        candidates.min_by(order).map(|(_, tree, reference)| (tree, reference))
    }

    /// Those of all trees on the boundary, and of the curved ones, in which Newton's method can go astray. It runs on
    /// one thread, since others may be waiting for it.
    fn skins(&self) -> Vec<Skin> {
        let faces = || 0..2 * self.dimension();
        let own_error = |tree: usize| {
            let on_boundary = faces().filter(|&face| self.is_boundary(tree, face));
            on_boundary.map(|face| self.surface_error(tree, face)).reduce(f64::max)
        };
        let errors: Vec<Option<f64>> = (0..self.trees()).map(own_error).collect();
        let skin = |tree: usize| {
            // In a corner of the surface, only the other parts of a split facet see it turn.
            let neighbours = faces().flat_map(|face| self.connectivity().members(tree, Entity::face(face)));
            let siblings = neighbours
                .map(|member| member.tree as usize)
                .filter(|&other| self.number_in_file(other) == self.number_in_file(tree));
            let error = errors[tree].map(|own| siblings.filter_map(|other| errors[other]).fold(own, f64::max));
            let [lower, upper] = self.map(tree).enclosure();
            // Far from the origin, the rounding of single precision could be more than a tree.
            let rounding = self.rounding().min(0.01 * vec3::norm(vec3::sub(upper, lower)));
            let thickness = error.or((self.map(tree).order() > 1).then_some(0.0))? + rounding;
            Some(Skin { tree, thickness, enclosure: [lower.map(|x| x - thickness), upper.map(|x| x + thickness)] })
        };
        (0..self.trees()).filter_map(skin).collect()
    }

    /// How far the true surface may be from a boundary face. A chord h that turns by θ against its neighbours misses
    /// its arc by h θ / 8; this allows four times that, since a facet turns two ways. A curved face misses by far less
    /// than its own bend would say.
    fn surface_error(&self, tree: usize, face: usize) -> f64 {
        let dimension = self.dimension();
        let middle = |entity: Entity| entity.0.map(|end| 0.5 * f64::from(end));
        let normal = |tree: usize, face: usize, at: Entity| self.map(tree).at(middle(at)).1.outward(face);
        let angle = |a: Vec3, b: Vec3| vec3::norm(vec3::cross(a, b)).atan2(vec3::dot(a, b));
        let own = Entity::face(face);
        let is_rim = |entity: &Entity| own.contains(*entity) && *entity != own;
        let (mut kink, mut bend) = (0.0f64, 0.0f64);
        for rim in Entity::boundary(dimension).filter(is_rim) {
            let at_rim = normal(tree, face, rim);
            bend = bend.max(angle(at_rim, normal(tree, face, own)));
            for member in self.connectivity().members(tree, rim) {
                let other = member.tree as usize;
                let faces = (0..2 * dimension)
                    .filter(|&face| Entity::face(face).contains(member.entity) && self.is_boundary(other, face));
                let angles = faces.map(|face| angle(at_rim, normal(other, face, member.entity)));
                kink = angles.filter(|&angle| angle < SHARP_EDGE).fold(kink, f64::max);
            }
        }
        let mut corners = Vec::new();
        self.map(tree).sample(own.lines(&[0.0, 1.0]), |corner, _| corners.push(corner));
        let diagonals = corners.iter().zip(corners.iter().rev()).map(|(&a, &b)| points::distance(a, b));
        // A split cell's face is half as long as the file's facet.
        let length = diagonals.fold(0.0, f64::max) * if self.split().is_empty() { 1.0 } else { 2.0 };
        length * (kink / 2.0 + bend / 16.0)
    }
}

/// A tree with the layer around it whose points may be meant to lie in it.
struct Skin {
    tree: usize,
    thickness: f64,
    enclosure: [Vec3; 2],
}

/// The reference point whose image is nearest to `target`, and the distance, by projected coordinate descent from the
/// best point of a lattice. It is slow, but cannot leave the tree.
fn nearest_in(map: &Map, target: Vec3) -> (Vec3, f64) {
    const MOST_SWEEPS: usize = 500;
    let dimension = map.dimension();
    let distance = |point: Vec3| vec3::norm(vec3::sub(target, map.at(point).0));
    let lattice = (0..4usize.pow(dimension as u32)).map(|i| per_axis(|axis| (i >> (2 * axis) & 3) as f64 / 3.0));
    let mut point = lattice.min_by(|&a, &b| distance(a).total_cmp(&distance(b))).expect("the lattice has points");
    for _ in 0..MOST_SWEEPS {
        let before = point;
        for axis in 0..dimension {
            let (position, jacobian) = map.at(point);
            let tangent = jacobian.0[axis];
            let step = vec3::dot(tangent, vec3::sub(target, position)) / vec3::dot(tangent, tangent);
            point[axis] = (point[axis] + step).clamp(0.0, 1.0);
        }
        if vec3::norm(vec3::sub(point, before)) < 1e-12 {
            break;
        }
    }
    (point, distance(point))
}
