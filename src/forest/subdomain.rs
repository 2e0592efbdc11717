//! A rank's pieces of the curve, as subdomains.

use super::{Block, Cell, Family, Forest, HangingFamily};
use crate::Mesh;
use crate::base::disjoint_sets::DisjointSets;
use crate::mesh::Entity;
use rayon::prelude::*;

/// A set of leaves that numbers its own nodes, and that one thread works on.
#[derive(Clone)]
pub struct Subdomain {
    /// The piece of the curve that it belongs to.
    pub piece: usize,
    /// The leaves, along the curve.
    pub blocks: Vec<Block>,
    /// Where they touch coarser leaves, along the curve.
    pub hanging_families: Vec<HangingFamily>,
}

/// How pieces become subdomains.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grouping {
    /// One for each piece.
    Pieces,
    /// One for each face-connected part of a piece, so that its null space has only the rigid-body modes of one body.
    ConnectedParts,
}

impl Forest {
    /// This rank's subdomains, in the order of the pieces. Collective.
    pub(crate) fn subdomains(&self, grouping: Grouping) -> Vec<Subdomain> {
        let hanging_families = self.hanging_families();
        let pieces: Vec<(usize, &[Family])> = self.pieces().collect();
        let subdomains = pieces.into_par_iter().flat_map_iter(|(piece, families)| {
            let before =
                |piece: usize| hanging_families.partition_point(|family| self.cuts.piece_of(family.parent) < piece);
            let whole = Subdomain {
                piece,
                blocks: blocks(families),
                hanging_families: hanging_families[before(piece)..before(piece + 1)].to_vec(),
            };
            if grouping == Grouping::Pieces { vec![whole] } else { whole.into_connected(&self.mesh) }
        });
        subdomains.collect()
    }
}

fn blocks(families: &[Family]) -> Vec<Block> {
    let mut blocks = Vec::new();
    for &family in families {
        if family.is_complete() {
            blocks.push(Block { root: family.parent, depth: 1 });
        } else {
            blocks.extend(family.leaves().map(Block::from));
        }
    }
    Block::merge(blocks)
}

impl Subdomain {
    pub fn cell_count(&self) -> usize {
        self.blocks.iter().map(|block| block.cell_count()).sum()
    }

    /// The same region in the forest that ends at `level`. The cuts must not part that level's siblings.
    pub fn truncated(&self, level: usize) -> Self {
        let truncate = |&Block { root, depth }: &Block| {
            let root = (level..root.level()).fold(root, |cell, _| cell.parent());
            Block { root, depth: depth.min(level - root.level()) }
        };
        let mut blocks: Vec<Block> = self.blocks.iter().map(truncate).collect();
        blocks.dedup();
        let hanging_families =
            self.hanging_families.iter().copied().filter(|family| family.parent.child_level() <= level);
        Self { piece: self.piece, blocks: Block::merge(blocks), hanging_families: hanging_families.collect() }
    }

    /// Whether a leaf's face is a part of a coarser leaf's.
    pub fn hangs(&self, leaf: Cell, face: usize) -> bool {
        let family = self.hanging_families.binary_search_by(|family| family.parent.cmp(&leaf.parent()));
        leaf.child_index() >> (face / 2) & 1 == face % 2
            && family.is_ok_and(|i| self.hanging_families[i].has(Entity::face(face)))
    }

    /// The block whose root is `cell` or an ancestor.
    fn block_around(&self, cell: Cell) -> Option<usize> {
        let index = self.blocks.partition_point(|block| block.root <= cell).checked_sub(1)?;
        self.blocks[index].root.contains(cell).then_some(index)
    }

    /// Splits it into face-connected subdomains. Periodic faces do not connect, since a rotation is not continuous
    /// across them.
    fn into_connected(self, mesh: &Mesh) -> Vec<Self> {
        let dimension = mesh.dimension();
        let mut sets = DisjointSets::new(self.blocks.len());
        for (index, &Block { root, .. }) in self.blocks.iter().enumerate() {
            // A smaller neighbour finds this block from its own side.
            for face in (0..2 * dimension).filter(|&face| !(root.touches(face) && mesh.is_periodic(root.tree(), face)))
            {
                root.for_each_neighbor(mesh.connectivity(), Entity::face(face), |cell| {
                    if let Some(other) = self.block_around(cell) {
                        sets.join(index, other);
                    }
                });
            }
        }
        let (subdomain_of, count) = sets.labels();
        if count == 1 {
            return vec![self];
        }
        let mut subdomains: Vec<Self> =
            (0..count).map(|_| Self { piece: self.piece, blocks: Vec::new(), hanging_families: Vec::new() }).collect();
        self.blocks.iter().zip(&subdomain_of).for_each(|(&block, &subdomain)| subdomains[subdomain].blocks.push(block));
        for &family in &self.hanging_families {
            for entity in Entity::boundary(dimension).filter(|&entity| family.has(entity)) {
                let child = family.parent.child(entity.corners(dimension).next().unwrap_or(0));
                let block =
                    self.block_around(child).expect("the children on a hanging entity are leaves of this piece");
                let hanging_families = &mut subdomains[subdomain_of[block]].hanging_families;
                match hanging_families.last_mut().filter(|last| last.parent == family.parent) {
                    Some(last) => last.entities |= 1 << entity.index(),
                    None => {
                        hanging_families.push(HangingFamily { parent: family.parent, entities: 1 << entity.index() })
                    }
                }
            }
        }
        subdomains
    }
}
