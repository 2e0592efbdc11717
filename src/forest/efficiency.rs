//! The partition efficiency model of Clevenger, Heister, Kanschat and Kronbichler.

use super::Forest;
use crate::{Error, Result};
use serde::Serialize;

/// How evenly first-child ownership spreads the levels of a forest, if every cell of every level costs the same.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PartitionModel {
    /// The number of leaves.
    pub cells: u64,
    /// The number of parts that was asked for.
    pub parts: usize,
    /// The time of a perfect spread, divided by the sum over the levels of the largest share.
    pub efficiency: f64,
    /// The levels, from the trees down.
    pub levels: Vec<LevelLoad>,
}

/// One level of a [`PartitionModel`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LevelLoad {
    /// The cells of the level, refined or not.
    pub cells: u64,
    /// The most that one part owns.
    pub max_cells: u64,
    /// The children of this level's cells that another part owns than their parent's.
    pub ghost_children: u64,
}

impl Forest {
    /// Models the multigrid hierarchy on `parts` parts, whatever the number of ranks. Collective.
    pub fn partition_model(&self, parts: usize) -> Result<PartitionModel> {
        if parts == 0 {
            return Err(Error::input("the number of parts must be at least 1"));
        }
        let forest = self.partitioned(parts, self.comm.size());
        let levels = self.level_range()[1] + 1;
        let mut cells = vec![0; levels];
        let mut largest = vec![0; levels];
        let mut ghosts = vec![0; levels];
        for (piece, families) in forest.pieces() {
            let mut owned = vec![0; levels];
            for family in families {
                let level = family.parent.child_level();
                owned[level] += family.leaf_count() as u64;
                if level >= 1 {
                    owned[level - 1] += 1;
                }
                if level >= 2 && forest.cuts.piece_of(family.parent.parent()) != piece {
                    ghosts[level - 2] += 1;
                }
            }
            for level in 0..levels {
                cells[level] += owned[level];
                largest[level] = largest[level].max(owned[level] as i64);
            }
        }
        self.comm.add_counts(&mut cells);
        self.comm.add_counts(&mut ghosts);
        self.comm.max_each(&mut largest);
        let efficiency = cells.iter().sum::<u64>() as f64 / (parts as f64 * largest.iter().sum::<i64>() as f64);
        let level = |i: usize| LevelLoad { cells: cells[i], max_cells: largest[i] as u64, ghost_children: ghosts[i] };
        Ok(PartitionModel { cells: self.cells(), parts, efficiency, levels: (0..levels).map(level).collect() })
    }
}
