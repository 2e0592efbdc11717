//! A leaf as callers see it.

use super::Cell;
use crate::Mesh;

/// A cell of a [`Forest`](super::Forest) that is not refined.
#[derive(Clone, Copy, Debug)]
pub struct Leaf<'a> {
    pub(super) mesh: &'a Mesh,
    pub(super) cell: Cell,
    pub(super) index: usize,
}

/// What should become of a leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mark {
    /// Leave it, unless balance needs it refined.
    Keep,
    /// Split it into 4 or 8.
    Refine,
    /// Merge it with its siblings, if they are all marked so.
    Coarsen,
}

impl Leaf<'_> {
    /// Its place among this rank's leaves.
    pub fn index(&self) -> usize {
        self.index
    }

    /// How many times its tree was split to make it.
    pub fn level(&self) -> usize {
        self.cell.level()
    }

    /// The image of the reference cell's centre.
    pub fn center(&self) -> [f64; 3] {
        self.cell.map(self.mesh).at([0.5; 3]).0
    }

    /// The 4 or 8 corners.
    pub fn vertices(&self) -> Vec<[f64; 3]> {
        let mut vertices = Vec::new();
        self.cell.map(self.mesh).sample([&[0.0, 1.0]; 3], |vertex, _| vertices.push(vertex));
        vertices
    }
}
