//! The order in which VTK lists the nodes of a Lagrange cell.

use crate::mesh::Entity;
use crate::space::slice_of;
use octoform_kernels::Lattice;

/// Corners and edges of the bottom, by their position along x and y.
const RING: [[[u8; 2]; 4]; 2] = [[[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 0], [2, 1], [1, 2], [0, 1]]];

/// The lattice coordinates of each node: corners, then the insides of edges, faces and the cell, each with x fastest.
pub fn nodes(dimension: usize, degree: usize) -> Vec<[usize; 3]> {
    let ring = |kind: usize, z: u8| RING[kind].map(|[x, y]| Entity([x, y, z]));
    let mut entities = if dimension == 2 {
        [ring(0, 1), ring(1, 1)].concat()
    } else {
        [
            &[ring(0, 0), ring(0, 2), ring(1, 0), ring(1, 2), ring(0, 1)].concat()[..],
            &[0, 1, 2, 3, 4, 5].map(Entity::face),
        ]
        .concat()
    };
    entities.push(Entity::INTERIOR);
    let lattice = Lattice { dimension, side: degree + 1, components: 1 };
    let all: Vec<[usize; 3]> = (0..lattice.nodes()).map(|node| lattice.coordinates(node)).collect();
    let inside = |entity: Entity| {
        let is_inside =
            move |at: &[usize; 3]| Entity::from_ends(dimension, at.map(|i| i == 0), at.map(|i| i == degree)) == entity;
        slice_of(&all, lattice, entity).into_iter().filter(is_inside)
    };
    entities.into_iter().flat_map(inside).collect()
}

/// `VTK_LAGRANGE_QUADRILATERAL` or `VTK_LAGRANGE_HEXAHEDRON`.
pub fn cell_type(dimension: usize) -> u8 {
    if dimension == 2 { 70 } else { 72 }
}
