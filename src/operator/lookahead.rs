//! Telling [dear fields](crate::Field::from_batches) where a loop over blocks will read them.

use super::{Model, Rule};
use crate::field::Points;
use crate::forest::Block;

impl Model {
    /// Starts a `turn` of a loop that reads fields on a block's `lattice`, which is given by its reference lines.
    pub fn look_ahead<L: AsRef<[f64]>>(
        &self,
        points: &mut Points,
        turn: usize,
        lattice: impl Fn(usize) -> Option<(Block, [L; 3])>,
    ) {
        let mut first = None;
        points.look_ahead(turn, |turn, points| {
            let Some((block, lines)) = lattice(turn) else { return false };
            block.root.map(&self.mesh).points(lines.each_ref().map(L::as_ref), points);
            // A region's fields may have no meaning in another.
            let material = self.materials.index(block.root.tree());
            *first.get_or_insert(material) == material
        });
    }

    /// The same for a loop over the Gauss points of patches, with so many `extra` ones along each axis.
    pub fn look_ahead_on(&self, points: &mut Points, patches: &[Block], turn: usize, extra: usize) {
        let lines =
            |patch: Block| Rule::of(self.element.degree, patch.depth, extra).volume(self.element.dimension).lines;
        self.look_ahead(points, turn, |turn| patches.get(turn).map(|&patch| (patch, lines(patch))));
    }
}
