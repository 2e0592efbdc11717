//! The trees' face graph, weighted by how strongly they couple.

use super::graph::{Edge, Row, Vertex};
use crate::base::vec3;
use crate::mesh::{Connectivity, Entity, Jacobian, Map};
use crate::runtime::memory;
use rayon::prelude::*;

/// The weight of a face between two cubes, which leaves twelve bits to tell weaker faces apart.
pub const UNIT_WEIGHT: f64 = 4096.0;
/// This leaves eight bits for the sums of a coarsened graph.
const MAX_WEIGHT: f64 = (1 << 24) as f64;

/// The tree beyond a face, and its axis across that face. It has the size of an edge, which takes its place in memory.
#[derive(Clone, Copy)]
struct Neighbor {
    tree: u32,
    axis: Axis,
}

#[derive(Clone, Copy)]
enum Axis {
    X,
    Y,
    Z,
}

/// Periodic faces are not glued yet. They give no edge, as they do not connect a subdomain either.
pub fn face_graph(connectivity: Connectivity, map: impl Fn(usize) -> Map + Sync) -> (Vec<Vertex>, Vec<Row>) {
    let (dimension, trees) = (connectivity.dimension(), 0..connectivity.trees());
    let neighbors_of = |tree: usize| std::array::from_fn(|face| neighbor(&connectivity, tree, face));
    let neighbors: Vec<[Option<Neighbor>; 6]> = trees.clone().into_par_iter().map(neighbors_of).collect();
    drop(connectivity);
    memory::release();

    let at_center = |tree: usize| {
        let (center, jacobian) = map(tree).at([0.5; 3]);
        (Vertex { size: 1, degree: 0, center }, resistances(dimension, &jacobian))
    };
    let (mut vertices, resistances): (Vec<_>, Vec<_>) = trees.into_par_iter().map(at_center).unzip();
    let row_of = |(tree, neighbors): (usize, [Option<Neighbor>; 6])| {
        let (mut row, degree) = (Row::default(), &mut vertices[tree].degree);
        for (face, neighbor) in neighbors.into_iter().enumerate() {
            let Some(Neighbor { tree: to, axis }) = neighbor else { continue };
            let coupling = 2.0 / (resistances[tree][face / 2] + resistances[to as usize][axis as usize]);
            row[*degree as usize] =
                Edge { to, weight: ((UNIT_WEIGHT * coupling).round().min(MAX_WEIGHT) as u32).max(1) };
            *degree += 1;
        }
        row
    };
    let rows = neighbors.into_iter().enumerate().map(row_of).collect();
    (vertices, rows)
}

fn neighbor(connectivity: &Connectivity, tree: usize, face: usize) -> Option<Neighbor> {
    if face >= 2 * connectivity.dimension() {
        return None;
    }
    let mut others = connectivity.members(tree, Entity::face(face)).filter(|side| side.tree as usize != tree);
    // A face of more than two trees is refused later.
    let other = others.next().filter(|_| others.next().is_none())?;
    let axis = other.entity.0.iter().position(|&end| end != 1)?;
    Some(Neighbor { tree: other.tree, axis: [Axis::X, Axis::Y, Axis::Z][axis] })
}

/// A tree's thickness over its cross-section along each axis, as in a two-point flux: det J / |normal|².
///
/// Lengths are in units of the tree's mean edge, since a face of a small cube has as many unknowns as one of a large.
fn resistances(dimension: usize, jacobian: &Jacobian) -> [f64; 3] {
    let unit = if dimension == 3 { jacobian.0.map(vec3::norm).iter().sum::<f64>() / 3.0 } else { 1.0 };
    let volume = jacobian.determinant();
    vec3::per_axis(|axis| unit * volume / vec3::dot(jacobian.normal(axis), jacobian.normal(axis)))
}
