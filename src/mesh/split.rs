//! Splitting a cell into one quadrilateral or hexahedron at each of its corners.
//!
//! ```text
//!   2
//!   | \          A child's corners are one corner of the cell, and the centres of the edges and faces at
//!   +   +        that corner and of the cell. They are taken in the reference cell, so the child's map is
//!   | \/  \      the cell's map after a multilinear one. That is a polynomial of the cell's order in each
//!   |  |    \    variable: the curved geometry is kept exactly, and a valid cell has valid children.
//!   0--+-----1
//! ```

use super::layout::Layout;
use super::reference::{CornerSet, bits};
use crate::base::vec3::{self, Vec3};
use std::sync::OnceLock;

pub struct Child {
    /// For each of the child's corners, x fastest, the corners of the entity whose centre it is.
    pub spans: [CornerSet; 8],
    /// For each node of the child's lattice, x fastest, the cell's nodes after the first whose shape
    /// functions do not vanish there, with the values.
    interpolation: Vec<Vec<(usize, f64)>>,
}

/// The children, in the order of the cell's corners. Each has the handedness of the cell.
pub fn children(layout: &Layout) -> &'static [Child] {
    static CHILDREN: OnceLock<Vec<OnceLock<Vec<Child>>>> = OnceLock::new();
    let all = CHILDREN.get_or_init(|| Layout::all().iter().map(|_| OnceLock::new()).collect());
    all[layout.index].get_or_init(|| (0..layout.corners()).map(|corner| Child::new(layout, corner)).collect())
}

impl Child {
    fn new(layout: &Layout, corner: usize) -> Self {
        let (reference, order) = (layout.reference, layout.order);
        let dimension = reference.kind.dimension();
        let position = |corner: usize| reference.corners[corner].map(|x| x as f64);
        let mut ends: Vec<usize> = reference.neighbours(corner).collect();
        let edge =
            |axis: usize| ends.get(axis).map_or([0.0, 0.0, 1.0], |&end| vec3::sub(position(end), position(corner)));
        if vec3::dot(vec3::cross(edge(0), edge(1)), edge(2)) < 0.0 {
            ends.swap(0, 1);
        }

        let mut spans = [0; 8];
        for (axes, span) in spans[..1 << dimension].iter_mut().enumerate() {
            let reached = bits(axes as u64).fold(1 << corner, |set: CornerSet, axis| set | 1 << ends[axis]);
            // Entities ascend in dimension, so the first that has these corners is the smallest.
            *span = layout.entities.iter().map(|entity| entity.corners).find(|set| reached & !set == 0).unwrap_or(0);
        }
        let center = |span: CornerSet| {
            bits(span).fold([0.0; 3], |sum, c| vec3::along(sum, 1.0 / f64::from(span.count_ones()), position(c)))
        };
        let shape_functions = |place: usize| {
            let t = |axis: usize| (place / (order + 1).pow(axis as u32) % (order + 1)) as f64 / order as f64;
            let point = (0..1 << dimension).fold([0.0; 3], |sum, own: usize| {
                let weight = (0..dimension).map(|axis| if own >> axis & 1 == 1 { t(axis) } else { 1.0 - t(axis) });
                vec3::along(sum, weight.product(), center(spans[own]))
            });
            let values = layout.nodes.iter().map(|&node| reference.lagrange(order, node, point));
            values.enumerate().skip(1).filter(|&(_, value)| value != 0.0).collect()
        };
        Self { spans, interpolation: (0..(order + 1).pow(dimension as u32)).map(shape_functions).collect() }
    }

    /// The node at a place of the child's lattice, from all nodes of the cell.
    #[inline]
    pub fn node(&self, place: usize, nodes: &[Vec3]) -> Vec3 {
        // Summing offsets keeps the rounding at the scale of the cell, wherever that lies.
        let mut offset = [0.0; 3];
        for &(node, weight) in &self.interpolation[place] {
            offset = vec3::along(offset, weight, vec3::sub(nodes[node], nodes[0]));
        }
        vec3::along(nodes[0], 1.0, offset)
    }
}
