//! Which part of a file's cell a tree is, and how it is turned.
//!
//! Stored files rely on the trees' orientations and on the last bit of their maps, so nothing here may change either.

use super::description::AROUND;
use super::layout::{Layout, Positions};
use super::reference::CornerSet;
use super::{Map, split};
use crate::base::vec3::per_axis;

#[derive(Clone, Copy)]
pub struct Portion {
    /// The corner whose child it is, if the cell is split.
    pub child: Option<u8>,
    pub turn: Turn,
}

impl Portion {
    /// The tree's map, from the positions of all nodes of the complete cell.
    pub fn map(self, layout: &Layout, nodes: &Positions) -> Map {
        let dimension = layout.reference.kind.dimension();
        let lattice = match self.child {
            Some(child) => split::children(layout)[usize::from(child)].lattice(nodes),
            None => {
                let mut lattice = Positions::from_slice(nodes);
                nodes.iter().enumerate().for_each(|(node, &position)| lattice[layout.place(node)] = position);
                lattice
            }
        };
        if self.turn == Turn::NONE {
            return Map::through(dimension, layout.order, &lattice);
        }
        let turned: Positions = self.turn.sources(dimension, layout.order + 1).map(|place| lattice[place]).collect();
        Map::through(dimension, layout.order, &turned)
    }

    /// For each corner of the tree, x fastest, the corners of the cell whose centre it is.
    pub fn spans(self, layout: &Layout) -> [CornerSet; 8] {
        let given = match self.child {
            Some(child) => split::children(layout)[usize::from(child)].spans,
            None => AROUND.map(|corner| 1 << corner),
        };
        let mut spans = [0; 8];
        let sources = self.turn.sources(layout.reference.kind.dimension(), 2);
        spans.iter_mut().zip(sources).for_each(|(span, corner)| *span = given[corner]);
        spans
    }
}

/// A symmetry of the cube. It has two bits each for the old axes that become x and y, and then a bit for each new axis
/// that is reversed.
#[derive(Clone, Copy, PartialEq, Eq)]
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

    /// For each place of the turned lattice, x fastest, the place that it had before.
    fn sources(self, dimension: usize, side: usize) -> impl Iterator<Item = usize> {
        let [x, y] = [self.0 & 3, self.0 >> 2 & 3].map(usize::from);
        let strides = [x, y, 3 - x - y].map(|old| side.pow(old as u32));
        let [xs, ys, zs] = per_axis(|axis| {
            let (count, is_reversed) = (if axis < dimension { side } else { 1 }, self.0 >> (4 + axis) & 1 == 1);
            (0..count).map(move |index| strides[axis] * if is_reversed { count - 1 - index } else { index })
        });
        let rows = zs.flat_map(move |z| ys.clone().map(move |y| y + z));
        rows.flat_map(move |row| xs.clone().map(move |x| x + row))
    }
}
