//! Which ranks a level of a decomposition method runs on. These are levels of subdomains, as in multilevel BDDC, and
//! not those of a multigrid hierarchy.

use crate::Communicator;
use crate::runtime::timeline::{Phase, Timeline};
use std::sync::Arc;

/// One level's place among the ranks. Its communicator holds its own ranks first, and then those of all coarser levels.
#[derive(Clone)]
pub struct RankGroup {
    /// 1 for the finest.
    pub bddc_level: usize,
    /// The number of pieces that its subdomains belong to.
    pub pieces: usize,
    /// The ranks of each coarser level; empty if they share this level's.
    coarser_ranks: Vec<usize>,
    /// Whether this rank works on this level.
    pub is_here: bool,
    pub timeline: Arc<Timeline>,
}

impl RankGroup {
    pub fn finest(comm: &Communicator, pieces: usize, coarser_ranks: &[usize], timeline: &Arc<Timeline>) -> Self {
        let is_here = comm.rank() + coarser_ranks.iter().sum::<usize>() < comm.size();
        Self { bddc_level: 1, pieces, coarser_ranks: coarser_ranks.to_vec(), is_here, timeline: timeline.clone() }
    }

    /// Times the `work` on the ranks of this level.
    pub fn span<R>(&self, phase: Phase, work: impl FnOnce() -> R) -> R {
        if self.is_here { self.timeline.span(phase, self.bddc_level, work) } else { work() }
    }

    /// How this level's pieces go into at most so many of the next. `ranks` is the size of this level's communicator.
    pub(super) fn parentage(&self, pieces: usize, ranks: usize) -> Parentage {
        let dedicated: usize = self.coarser_ranks.iter().sum();
        Parentage {
            children: self.pieces,
            parents: pieces.min(self.pieces),
            first_rank: if dedicated == 0 { 0 } else { ranks - dedicated },
            ranks: self.coarser_ranks.first().copied().unwrap_or(ranks),
        }
    }

    /// The next level, as the given rank of its communicator sees it.
    pub(super) fn next(&self, parentage: Parentage, rank: usize) -> Self {
        Self {
            bddc_level: self.bddc_level + 1,
            pieces: parentage.parents,
            coarser_ranks: self.coarser_ranks.get(1..).unwrap_or_default().to_vec(),
            is_here: rank < parentage.ranks,
            timeline: self.timeline.clone(),
        }
    }
}

/// A run of pieces forms one piece of the next level, so data moves only between a parent and its children.
#[derive(Clone, Copy)]
pub struct Parentage {
    children: usize,
    parents: usize,
    /// Where the next level's ranks start in this level's communicator.
    pub first_rank: usize,
    ranks: usize,
}

impl Parentage {
    pub fn piece(self, child: usize) -> usize {
        child * self.parents / self.children
    }

    /// In the next level's communicator.
    pub fn rank(self, child: usize) -> usize {
        rank_of_piece(self.piece(child), self.parents, self.ranks)
    }
}

/// Where one of a coarser level's `pieces` lives. Each takes the middle of its share of the `ranks`, so that the levels
/// of a tree do not pile up on the same ones. A single piece is on the first.
pub fn rank_of_piece(piece: usize, pieces: usize, ranks: usize) -> usize {
    if pieces == 1 { 0 } else { (2 * piece + 1) * ranks / (2 * pieces) }
}
