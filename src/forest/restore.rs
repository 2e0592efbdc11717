//! A forest from a list of its leaves.

use super::{Cell, Forest};
use crate::{Communicator, Mesh, Result};
use foldhash::HashSet;

impl Forest {
    /// The ranks may hold the leaves in any order. `None` if they are not those of a balanced forest. Collective.
    pub(crate) fn with_leaves(mesh: &Mesh, comm: &Communicator, leaves: &[Cell]) -> Result<Option<Self>> {
        if comm.any(leaves.iter().any(|leaf| leaf.tree() >= mesh.trees() || !leaf.is_valid(mesh.dimension()))) {
            return Ok(None);
        }
        // Growing it level by level keeps it spread over the ranks.
        let mut forest = Self::new(mesh, comm);
        for level in 0..comm.max_integer(leaves.iter().map(|leaf| leaf.level()).max().unwrap_or(0) as i64) as usize {
            let ancestor = |&leaf: &Cell| (level..leaf.level()).fold(leaf, |cell, _| cell.parent());
            let refined: HashSet<Cell> = leaves.iter().filter(|leaf| leaf.level() > level).map(ancestor).collect();
            let refined = forest.send_home(refined.into_iter().collect(), |cell| cell.parent());
            forest.refine_where(|leaf| refined.binary_search(&leaf.cell).is_ok())?;
        }
        let arrived = forest.send_home(leaves.to_vec(), |cell| cell.parent());
        let mut own = Vec::from_iter(forest.leaf_cells());
        own.sort_by_cached_key(|cell| cell.morton_key());
        Ok((!comm.any(arrived != own)).then_some(forest))
    }
}
