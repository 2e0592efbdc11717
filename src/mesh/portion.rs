//! Which part of a file's cell a tree is, and how it is turned.
//!
//! Stored files rely on the trees' orientations and on the last bit of their maps, so nothing here may change either.

use super::description::AROUND;
use super::layout::{Layout, Positions};
use super::reference::CornerSet;
use super::{Map, split};
use crate::base::vec3::{Vec3, per_axis};
use bytemuck::{Pod, Zeroable};

#[derive(Clone, Copy)]
pub struct Portion {
    /// The corner whose child it is, if the cell is split.
    pub child: Option<u8>,
    pub turn: Turn,
}

impl Portion {
    /// The tree's map, from the positions of all nodes of the complete cell.
    pub fn map(self, layout: &Layout, nodes: &[Vec3]) -> Map {
        let dimension = layout.reference.kind.dimension();
        let mut lattice = Positions::new();
        if let Some(child) = self.child {
            let child = &split::children(layout)[usize::from(child)];
            self.turn.for_each_source(dimension, layout.order + 1, |place| lattice.push(child.node(place, nodes)));
        } else {
            // No cell has more nodes than a cubic hexahedron.
            let mut node_at = [0u8; 64];
            (0..nodes.len()).for_each(|node| node_at[layout.place(node)] = node as u8);
            self.turn
                .for_each_source(dimension, layout.order + 1, |place| lattice.push(nodes[usize::from(node_at[place])]));
        }
        Map::through(dimension, layout.order, &lattice)
    }

    /// For each corner of the tree, x fastest, the corners of the cell whose centre it is.
    pub fn spans(self, layout: &Layout) -> [CornerSet; 8] {
        let given = match self.child {
            Some(child) => split::children(layout)[usize::from(child)].spans,
            None => AROUND.map(|corner| 1 << corner),
        };
        let (mut spans, mut corner) = ([0; 8], 0);
        self.turn.for_each_source(layout.reference.kind.dimension(), 2, |source| {
            spans[corner] = given[source];
            corner += 1;
        });
        spans
    }
}

/// A symmetry of the cube. It has two bits each for the old axes that become x and y, and then a bit for each new axis
/// that is reversed.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Turn(u8);

impl Turn {
    pub const NONE: Self = Self::new([0, 1], [false; 3]);

    const fn new([x, y]: [usize; 2], reversed: [bool; 3]) -> Self {
        Self(x as u8 | (y as u8) << 2 | (reversed[0] as u8) << 4 | (reversed[1] as u8) << 5 | (reversed[2] as u8) << 6)
    }

    /// What makes a map right-handed. Only a box is turned further than it must be, since that gets it the fastest
    /// kernels.
    pub fn upright(map: &Map) -> Self {
        let jacobian = map.at([0.5; 3]).1;
        let along = |axis: usize| jacobian.0.iter().position(|edge| (0..3).all(|i| (edge[i] != 0.0) == (i == axis)));
        match [0, 1, 2].map(along) {
            [Some(x), Some(y), Some(z)] if map.as_affine().is_some() => {
                Self::new([x, y], [jacobian.0[x][0] < 0.0, jacobian.0[y][1] < 0.0, jacobian.0[z][2] < 0.0])
            }
            _ => Self::new([0, 1], [jacobian.determinant() < 0.0, false, false]),
        }
    }

    /// Goes through the turned lattice, x fastest, and visits the places that its nodes had before.
    #[inline]
    fn for_each_source(self, dimension: usize, side: usize, mut visit: impl FnMut(usize)) {
        let (x, y) = (usize::from(self.0 & 3), usize::from(self.0 >> 2 & 3));
        let strides = per_axis(|axis| [1, side, side * side][[x, y, 3 - x - y][axis]]);
        let offset = |axis: usize, index: usize| {
            strides[axis] * if self.0 >> (4 + axis) & 1 == 1 { side - 1 - index } else { index }
        };
        for k in 0..if dimension == 3 { side } else { 1 } {
            for j in 0..side {
                (0..side).for_each(|i| visit(offset(0, i) + offset(1, j) + offset(2, k)));
            }
        }
    }
}
