//! The distributed forest of quadtrees or octrees.
//!
//! It is stored as the list of its refined cells in Morton order, each with a mask of the children that are leaves:
//! one entry for up to eight leaves. The curve is cut only between these *families*, so sibling leaves always stay
//! together. A subdomain therefore sees every hanging face whole or not at all; a part of one would give it nearly
//! dependent functions at high degree.

mod balance;
mod cell;
mod cuts;
mod efficiency;
mod face;
mod ghosts;
mod leaf;
mod restore;
mod subdomain;
mod validate;

use crate::base::error::first_error;
use crate::field::{Allowed, BATCH, Field, Points};
use crate::mesh::TREE_LENGTH;
use crate::runtime::memory;
use crate::{Communicator, Error, Mesh, Result};
use bytemuck::{Pod, Zeroable};
pub(crate) use cell::{Block, Cell, MAX_LEVEL};
pub(crate) use cuts::Cuts;
pub use efficiency::{LevelLoad, PartitionModel};
pub(crate) use face::FaceFrame;
pub(crate) use ghosts::HangingFamily;
pub use leaf::{Leaf, Mark};
use rayon::prelude::*;
use std::sync::Arc;
pub(crate) use subdomain::{Grouping, Subdomain};

/// A mesh refined to any local depth, in 2:1 balance across faces, edges and corners, and spread over ranks.
#[derive(Clone)]
pub struct Forest {
    mesh: Mesh,
    comm: Communicator,
    /// This rank's part of the list, which clones share.
    families: Arc<Vec<Family>>,
    cuts: Cuts,
}

/// A refined cell, or the stump above a tree's root (see [`Cell`]), with those of its children that are leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct Family {
    parent: Cell,
    /// One bit for each child that is a leaf.
    mask: u32,
}

impl Family {
    fn of_leaves(parent: Cell) -> Self {
        Self { parent, mask: parent.all_children().into() }
    }

    fn leaves(self) -> impl Iterator<Item = Cell> {
        self.parent.children(self.mask as u8)
    }

    fn leaf_count(&self) -> usize {
        self.mask.count_ones() as usize
    }

    /// Whether all 4 or 8 children are leaves.
    fn is_complete(self) -> bool {
        self.leaf_count() == 1 << self.parent.dimension()
    }
}

/// Where a formula is tested to choose a leaf for refinement.
#[derive(Clone, Copy, Debug)]
pub(crate) enum TestPoints {
    Center,
    Vertices,
}

/// What the forest's own lists take for each leaf while it changes.
const BYTES_PER_CELL: f64 = 24.0;

impl Forest {
    /// The forest in which each tree is a single leaf. Collective.
    pub fn new(mesh: &Mesh, comm: &Communicator) -> Self {
        let share = |rank: usize| rank * mesh.trees() / comm.size();
        let trees = share(comm.rank())..share(comm.rank() + 1);
        let families = trees.map(|tree| Family::of_leaves(Cell::stump(mesh.dimension(), tree))).collect();
        Self::distribute(mesh, comm, families, [comm.size(); 2], MAX_LEVEL)
    }

    /// The coarse mesh.
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// The ranks that hold the forest.
    pub fn communicator(&self) -> &Communicator {
        &self.comm
    }

    /// The number of leaves on all ranks.
    pub fn cells(&self) -> u64 {
        self.cuts.leaves
    }

    /// This rank's leaves.
    pub fn leaves(&self) -> impl Iterator<Item = Leaf<'_>> {
        self.leaf_cells().enumerate().map(|(index, cell)| Leaf { mesh: &self.mesh, cell, index })
    }

    pub(crate) fn leaf_cells(&self) -> impl Iterator<Item = Cell> {
        self.families.iter().flat_map(|family| family.leaves())
    }

    pub(crate) fn cuts(&self) -> &Cuts {
        &self.cuts
    }

    /// The coarsest and the finest level of any leaf. Collective.
    pub(crate) fn level_range(&self) -> [usize; 2] {
        let mut extremes = [i64::MIN; 2];
        for level in
            self.families.iter().filter(|family| family.mask != 0).map(|family| family.parent.child_level() as i64)
        {
            extremes = [extremes[0].max(-level), extremes[1].max(level)];
        }
        self.comm.max_each(&mut extremes);
        [-extremes[0] as usize, extremes[1] as usize]
    }

    /// Refines every leaf, `times` times over. Collective.
    pub fn refine_uniformly(&mut self, times: usize) -> Result<()> {
        if self.level_range()[1].saturating_add(times) > MAX_LEVEL {
            return Err(too_deep());
        }
        self.require_memory(self.cells() as f64 * 2f64.powi((times * self.mesh.dimension()) as i32))?;
        for _ in 0..times {
            let refined = |family: &Family| {
                [Family { mask: 0, ..*family }].into_iter().chain(family.leaves().map(Family::of_leaves))
            };
            let families = self.families.iter().flat_map(refined).collect();
            *self = self.with_families(self.send_home(families, |family| family.parent));
        }
        Ok(())
    }

    /// Refines the chosen leaves once, and others as far as balance needs it. Collective.
    pub fn refine_where(&mut self, mut chosen: impl FnMut(&Leaf<'_>) -> bool) -> Result<()> {
        self.adapt(|leaf| if chosen(leaf) { Mark::Refine } else { Mark::Keep })
    }

    /// Refines and coarsens as `mark` says for each of this rank's [`leaves`](Self::leaves), restores the balance and
    /// spreads the leaves evenly. Siblings are coarsened if all are marked and balance allows it. Collective.
    pub fn adapt(&mut self, mut mark: impl FnMut(&Leaf<'_>) -> Mark) -> Result<()> {
        let mut refined = Vec::with_capacity(self.families.len());
        let mut leaves = self.leaves();
        for family in self.families.iter() {
            let mut coarsen = family.is_complete();
            for leaf in leaves.by_ref().take(family.leaf_count()) {
                let mark = mark(&leaf);
                if mark == Mark::Refine {
                    refined.push(leaf.cell);
                }
                coarsen &= mark == Mark::Coarsen;
            }
            if !coarsen {
                refined.push(family.parent);
            }
        }
        drop(leaves);
        if self.comm.any(refined.iter().any(|cell| cell.child_level() > MAX_LEVEL)) {
            return Err(too_deep());
        }
        self.require_memory((self.comm.count(refined.len()) << self.mesh.dimension()) as f64)?;
        *self = self.with_families(self.balanced(refined));
        Ok(())
    }

    /// Refines the leaves where `condition` is not zero. Returns whether there were any. Collective.
    pub(crate) fn refine_by_field(&mut self, condition: &Field, test_points: TestPoints) -> Result<bool> {
        // A family has up to eight leaves of eight vertices.
        let each =
            self.families.par_chunks(BATCH / 64).map(|families| self.chosen_leaves(families, condition, test_points));
        let chosen = self.comm.agree(first_error(each))?.concat();
        if !self.comm.any(chosen.contains(&true)) {
            return Ok(false);
        }
        self.refine_where(|leaf| chosen[leaf.index]).map(|()| true)
    }

    fn chosen_leaves(&self, families: &[Family], field: &Field, test_points: TestPoints) -> Result<Vec<bool>> {
        let (key, offsets): (_, &[f64]) = match test_points {
            TestPoints::Center => ("center", &[1.0]),
            TestPoints::Vertices => ("vertex", &[0.0, 2.0]),
        };
        let (mut points, mut values) = (Points::default(), Vec::new());
        for leaf in families.iter().flat_map(|family| family.leaves()) {
            let coordinate = |corner: u32, offset: f64| {
                (f64::from(corner) + offset * f64::from(leaf.half())) / f64::from(TREE_LENGTH)
            };
            let lines = leaf.corner().map(|corner| [0, offsets.len() - 1].map(|i| coordinate(corner, offsets[i])));
            self.mesh
                .map(leaf.tree())
                .sample(lines.each_ref().map(|line| &line[..offsets.len()]), |point, _| points.push(point));
        }
        field.checked(key, Allowed::Finite, &points, &mut values)?;
        let by_leaf = values.chunks(offsets.len().pow(self.mesh.dimension() as u32));
        Ok(by_leaf.map(|values| values.iter().any(|&value| value != 0.0)).collect())
    }

    fn require_memory(&self, cells: f64) -> Result<()> {
        memory::require(
            &self.comm,
            BYTES_PER_CELL * cells / self.comm.size() as f64,
            format_args!("a mesh of {cells:.2e} cells"),
        )
    }

    /// Sends each item to the rank that holds its cell's place on the curve, and sorts what arrives.
    fn send_home<T: Pod + Ord + Send>(&self, items: Vec<T>, cell: impl Fn(&T) -> Cell) -> Vec<T> {
        let mut items = self.comm.route(items.into_iter().map(|item| (self.cuts.rank_of(cell(&item)), item)));
        items.par_sort();
        items
    }

    fn with_families(&self, families: Vec<Family>) -> Self {
        Self::distribute(&self.mesh, &self.comm, families, [self.comm.size(); 2], MAX_LEVEL)
    }

    /// The same forest, cut into at most `pieces` pieces that the first `ranks` ranks hold. Collective.
    pub(crate) fn partitioned(&self, pieces: usize, ranks: usize) -> Self {
        self.partitioned_above(MAX_LEVEL, pieces, ranks)
    }

    /// The same with cuts that also suit the forest which ends at `level`. Collective.
    pub(crate) fn partitioned_above(&self, level: usize, pieces: usize, ranks: usize) -> Self {
        Self::distribute(&self.mesh, &self.comm, self.families.to_vec(), [pieces, ranks], level)
    }

    /// The most leaves that [`partitioned_above`](Self::partitioned_above) would give to one piece. Collective.
    pub(crate) fn largest_piece(&self, level: usize, pieces: usize) -> u64 {
        Cuts::even(&self.comm, &self.families, pieces, 1, level).largest
    }

    /// For each level up to the finest, the leaves of the forest that ends there. Collective.
    pub(crate) fn leaves_by_depth(&self) -> Vec<u64> {
        let mut counts = vec![0; self.level_range()[1] + 1];
        for Family { parent, .. } in self.families.iter() {
            counts[parent.child_level()] += if parent.is_stump() { 1 } else { (1 << parent.dimension()) - 1 };
        }
        self.comm.add_counts(&mut counts);
        (1..counts.len()).for_each(|level| counts[level] += counts[level - 1]);
        counts
    }

    fn distribute(
        mesh: &Mesh,
        comm: &Communicator,
        families: Vec<Family>,
        [pieces, ranks]: [usize; 2],
        level: usize,
    ) -> Self {
        let cuts = Cuts::even(comm, &families, pieces, ranks, level);
        let families = comm.route(families.into_iter().map(|family| (cuts.rank_of(family.parent), family)));
        let forest = Self { mesh: mesh.clone(), comm: comm.clone(), families: Arc::new(families), cuts };
        debug_assert_eq!(forest.validate(), Ok(()));
        forest
    }

    /// This rank's pieces, each with its number.
    fn pieces(&self) -> impl Iterator<Item = (usize, &[Family])> {
        let mut rest = &self.families[..];
        self.cuts.pieces_on(self.comm.rank()).map(move |piece| {
            let length = rest.partition_point(|family| self.cuts.piece_of(family.parent) == piece);
            (piece, rest.split_off(..length).unwrap_or_default())
        })
    }

    /// Finds a leaf's place among this rank's [`leaves`](Self::leaves).
    pub(crate) fn leaf_finder(&self) -> impl Fn(Cell) -> Option<usize> + Sync {
        let before = |count: &mut usize, family: &Family| Some(std::mem::replace(count, *count + family.leaf_count()));
        let starts: Vec<usize> = self.families.iter().scan(0, before).collect();
        move |leaf| {
            let index = self.families.binary_search_by(|family| family.parent.cmp(&leaf.parent())).ok()?;
            let mask = self.families[index].mask;
            let bit = 1 << leaf.child_index();
            (mask & bit != 0).then(|| starts[index] + (mask & (bit - 1)).count_ones() as usize)
        }
    }
}

pub(crate) fn too_deep() -> Error {
    Error::input(format!("the refinement goes deeper than the limit of {MAX_LEVEL} levels"))
}

impl std::fmt::Debug for Forest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "forest of {} cells on a {:?}", self.cells(), self.mesh)
    }
}

#[cfg(test)]
pub(crate) mod tests;
