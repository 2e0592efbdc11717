//! The faces, edges and vertices of a cube, and points on the integer grid of a tree.
//!
//! ```text
//!   corners, x fastest      entities, by their position (x, y) along each axis
//!
//!   2 ------- 3             (0,2) - (1,2) - (2,2)       0: the low end
//!   |         |               |               |         1: spans the axis
//!   |         |             (0,1)   (1,1)   (2,1)       2: the high end
//!   |         |               |               |
//!   0 ------- 1             (0,0) - (1,0) - (2,0)       face = 2 * axis + (0 low, 1 high)
//! ```

use crate::base::vec3::per_axis;
use bytemuck::{Pod, Zeroable};
use std::hash::{Hash, Hasher};

/// The length of a tree's edge in grid units.
pub const TREE_LENGTH: u32 = 1 << 31;

/// A point on the integer grid of a tree. In 2D its z is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub struct Site {
    pub tree: u32,
    pub at: [u32; 3],
}

impl Hash for Site {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u128(bytemuck::cast(*self));
    }
}

impl Site {
    /// The part of its tree that the site lies in.
    #[inline]
    pub fn entity(self, dimension: usize) -> Entity {
        Entity::from_ends(dimension, per_axis(|axis| self.at[axis] == 0), per_axis(|axis| self.at[axis] == TREE_LENGTH))
    }
}

/// The interior, a face, an edge or a vertex of a cube. In 2D it spans the z axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct Entity(pub [u8; 3]);

/// The interior, a face, an edge or a vertex of one tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct TreeEntity {
    tree: u32,
    pub entity: Entity,
    padding: u8,
}

impl TreeEntity {
    pub fn new(tree: usize, entity: Entity) -> Self {
        Self { tree: tree as u32, entity, padding: 0 }
    }

    pub fn tree(self) -> usize {
        self.tree as usize
    }
}

impl Entity {
    pub const INTERIOR: Self = Self([1; 3]);

    #[inline]
    pub fn from_ends(dimension: usize, low: [bool; 3], high: [bool; 3]) -> Self {
        Self(per_axis(|axis| if axis < dimension { 1 + u8::from(high[axis]) - u8::from(low[axis]) } else { 1 }))
    }

    pub fn face(face: usize) -> Self {
        let mut entity = Self::INTERIOR;
        entity.0[face / 2] = 2 * (face % 2) as u8;
        entity
    }

    /// The number of the face that this is, if it is one.
    pub fn as_face(self) -> Option<usize> {
        (0..6).find(|&face| Self::face(face) == self)
    }

    /// The 8 or 26 entities of the cube's boundary.
    pub fn boundary(dimension: usize) -> impl Iterator<Item = Self> {
        const ALL: [Entity; 26] = {
            let (mut all, mut place) = ([Entity::INTERIOR; 26], 0);
            while place < 26 {
                let index = place as u8 + (place >= 13) as u8;
                all[place] = Entity([index % 3, index / 3 % 3, index / 9]);
                place += 1;
            }
            all
        };
        ALL[if dimension == 2 { 9..17 } else { 0..26 }].iter().copied()
    }

    /// A number below 27.
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0[0] + 3 * self.0[1] + 9 * self.0[2])
    }

    /// The axes that the entity spans.
    #[inline]
    pub fn axes(self, dimension: usize) -> impl Iterator<Item = usize> {
        (0..dimension).filter(move |&axis| self.0[axis] == 1)
    }

    /// The reference coordinates of a lattice on it, with `line` along each axis that it spans.
    pub fn lines(self, line: &[f64]) -> [&[f64]; 3] {
        self.0.map(|end| [&[0.0][..], line, &[1.0]][usize::from(end)])
    }

    /// Whether `other` lies in this entity's closure.
    #[inline]
    pub fn contains(self, other: Self) -> bool {
        (0..3).all(|axis| self.0[axis] == 1 || self.0[axis] == other.0[axis])
    }

    /// The cube's corners that belong to the entity, with its first axis fastest.
    pub fn corners(self, dimension: usize) -> impl Iterator<Item = usize> {
        (0..1 << dimension)
            .filter(move |corner| (0..dimension).all(|axis| self.0[axis] != 2 - 2 * (corner >> axis & 1) as u8))
    }
}
