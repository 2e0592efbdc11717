//! The invariants of a forest, which debug builds assert.
//!
//! Sibling leaves are one entry of the list, so no cut can part them as long as no family comes twice.

use super::{Cell, Family, Forest, MAX_LEVEL};
use crate::mesh::Entity;
use foldhash::HashMap;

impl Forest {
    /// Names the first invariant that is broken, as far as this rank can see. Not collective.
    pub(super) fn validate(&self) -> Result<(), String> {
        self.families.iter().try_for_each(|&family| self.validate_family(family))?;
        if let Some(pair) = self.families.windows(2).find(|pair| pair[0].parent >= pair[1].parent) {
            return Err(format!("the families do not ascend at {:?}", pair[1].parent));
        }
        self.validate_cuts()?;
        let masks = self.families.iter().map(|family| (family.parent, family.mask)).collect();
        self.validate_tiling(&masks)?;
        self.validate_balance(&masks)?;
        self.validate_counts()
    }

    fn validate_family(&self, Family { parent, mask }: Family) -> Result<(), String> {
        let dimension = self.mesh.dimension();
        let is_cell = parent == Cell::stump(dimension, parent.tree()) || parent.is_valid(dimension);
        if !is_cell || parent.tree() >= self.mesh.trees() || parent.child_level() > MAX_LEVEL {
            return Err(format!("{parent:?} is no cell that can be refined"));
        }
        if mask & !u32::from(parent.all_children()) != 0 {
            return Err(format!("{parent:?} has leaves that are not its children"));
        }
        Ok(())
    }

    fn validate_cuts(&self) -> Result<(), String> {
        let starts = &self.cuts.starts;
        if starts.first() != Some(&Cell::stump(self.mesh.dimension(), 0)) || !starts.is_sorted_by(|a, b| a < b) {
            return Err("the cuts do not ascend from the start of the curve".into());
        }
        // The families ascend, so the two at the ends speak for all.
        let mut ends = self.families.first().into_iter().chain(self.families.last());
        if let Some(family) = ends.find(|family| !self.is_local(family.parent)) {
            return Err(format!("{:?} belongs to another rank", family.parent));
        }
        match self
            .pieces()
            .find(|&(piece, families)| families.first().is_none_or(|first| first.parent != starts[piece]))
        {
            Some((piece, _)) => Err(format!("piece {piece} does not start at its cut")),
            None => Ok(()),
        }
    }

    /// The leaves tile the trees if each child of a refined cell is either a leaf or refined, and never both.
    fn validate_tiling(&self, masks: &HashMap<Cell, u32>) -> Result<(), String> {
        let stumps = (0..self.mesh.trees()).map(|tree| Cell::stump(self.mesh.dimension(), tree));
        let inner = self.families.iter().flat_map(|f| f.parent.children(f.parent.all_children() & !f.mask as u8));
        if let Some(cell) = stumps.chain(inner).find(|&cell| self.lacks_family(masks, cell)) {
            return Err(format!("there is a gap at {cell:?}, which is neither a leaf nor refined"));
        }
        for cell in self.refined_cells() {
            if self.lacks_family(masks, cell.parent()) {
                return Err(format!("{cell:?} is refined, but its parent is not"));
            }
            if masks.get(&cell.parent()).is_some_and(|mask| mask >> cell.child_index() & 1 == 1) {
                return Err(format!("there is an overlap at {cell:?}, which is both a leaf and refined"));
            }
        }
        Ok(())
    }

    /// All cells of its parent's size that a refined cell touches are refined too. They meet at one vertex.
    fn validate_balance(&self, masks: &HashMap<Cell, u32>) -> Result<(), String> {
        for cell in self.refined_cells().filter(|cell| cell.level() > 0) {
            let vertex = cell.site(Entity([0, 1, 2].map(|axis| 2 * (cell.child_index() >> axis & 1) as u8)));
            let mut is_balanced = true;
            cell.parent().for_each_around(self.mesh.connectivity(), vertex, |neighbor| {
                is_balanced &= !self.lacks_family(masks, neighbor);
            });
            if !is_balanced {
                return Err(format!("the children of {cell:?} break the 2:1 balance"));
            }
        }
        Ok(())
    }

    fn validate_counts(&self) -> Result<(), String> {
        let count = |families: &[Family]| families.iter().map(Family::leaf_count).sum::<usize>() as u64;
        let (own, all) = (count(&self.families), self.cuts.leaves);
        let has_all_pieces = self.cuts.pieces_on(self.comm.rank()).len() == self.cuts.pieces();
        if own > all || has_all_pieces && own < all {
            return Err(format!("this rank has {own} leaves, but the cuts count {all}"));
        }
        match self.pieces().find(|(_, families)| count(families) > self.cuts.largest) {
            Some((piece, _)) => Err(format!("piece {piece} is larger than the largest")),
            None => Ok(()),
        }
    }

    /// This rank's refined cells, without the stumps.
    fn refined_cells(&self) -> impl Iterator<Item = Cell> {
        self.families.iter().map(|family| family.parent).filter(|cell| !cell.is_stump())
    }

    fn is_local(&self, cell: Cell) -> bool {
        self.cuts.rank_of(cell) == self.comm.rank()
    }

    /// Whether this rank knows that a cell is not refined.
    fn lacks_family(&self, masks: &HashMap<Cell, u32>, cell: Cell) -> bool {
        !masks.contains_key(&cell) && self.is_local(cell)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Communicator, Mesh};

    fn families(forest: &mut Forest) -> &mut Vec<Family> {
        std::sync::Arc::make_mut(&mut forest.families)
    }

    /// Refines the last child of the family at `index`, whatever the balance.
    fn split_last_child(forest: &mut Forest, index: usize) {
        families(forest)[index].mask &= 0b0111;
        let child = Family::of_leaves(forest.families[index].parent.child(3));
        families(forest).insert(index + 1, child);
    }

    #[test]
    fn a_broken_forest_has_its_fault_named() {
        // The families are the stump, the root, and the root's four children.
        let check = |expected: &str, damage: fn(&mut Forest)| {
            let mut forest = Forest::new(&Mesh::unit_square(), &Communicator::serial());
            forest.refine_uniformly(2).unwrap();
            let mut forest = forest.partitioned(2, 1);
            assert_eq!(forest.validate(), Ok(()));
            damage(&mut forest);
            let fault = forest.validate().unwrap_err();
            assert!(fault.contains(expected), "{fault}");
        };
        check("is no cell", |forest| families(forest)[5].parent = forest.families[5].parent.in_tree(1));
        check("not its children", |forest| families(forest)[2].mask = 0xff);
        check("families do not ascend", |forest| families(forest).swap(2, 3));
        check("cuts do not ascend", |forest| forest.cuts.starts = forest.cuts.starts.iter().rev().copied().collect());
        check("piece 1 does not start", |forest| _ = families(forest).remove(4));
        check("gap", |forest| families(forest).truncate(5));
        check("overlap", |forest| families(forest)[1].mask = 1);
        check("2:1 balance", |forest| (2..4).for_each(|index| split_last_child(forest, index)));
        check("the cuts count 17", |forest| forest.cuts.leaves += 1);
    }
}
