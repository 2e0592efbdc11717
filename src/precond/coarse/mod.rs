//! The coarse solver of every method: element matrices in, and a solver for their sum on some group of ranks out.
//!
//! This module moves the matrices and vectors. What inverts the sum is a [`CoarseScheme`]: a factorisation on one rank
//! or on several, a level of BDDC, an algebraic cycle, or an iteration around one of those.

mod assembled;
mod contribution;
mod functions;
mod group;
mod problem;
mod schemes;
mod setup;
mod subdomain;
mod substructuring;

use crate::Communicator;
use crate::base::pool::lock;
use crate::comm::{Messages, Segment};
use crate::runtime::timeline::Phase;
use crate::space::Vector;
pub use assembled::AssembledSubproblem;
pub use contribution::{Contribution, Unknown, names, node_starts, rigid_modes_of};
pub use functions::CoarseFunctions;
pub use group::{RankGroup, rank_of_piece};
use problem::CoarseProblem;
pub use schemes::{CoarseScheme, Factorization, Iterated};
use std::sync::Mutex;
use std::time::Instant;
pub use substructuring::Substructuring;

/// Solves the problem that is the sum of the subdomains' contributions.
pub struct CoarseSolver {
    /// The contributors' level.
    group: RankGroup,
    comm: Communicator,
    to_parents: Vec<Segment>,
    from_children: Vec<Segment>,
    /// This rank's values as a child, and as a parent.
    buffers: Mutex<[Vec<f64>; 2]>,
    /// `None` on the ranks that have no part in the next level or a coarser one.
    problem: Option<CoarseProblem>,
}

impl CoarseSolver {
    /// The sizes of the coarse problem and of any below it, as far as this rank takes part in them.
    pub fn unknowns(&self) -> Vec<u64> {
        self.problem.as_ref().map_or(Vec::new(), |problem| problem.sizes.clone())
    }

    /// Replaces each subdomain's part of the right-hand side by the solution. Collective.
    pub fn solve(&self, vector: &mut Vector) {
        self.solve_while(vector, || {});
    }

    /// The same, with work to do `meanwhile` the solution is computed elsewhere. The right-hand side has left before
    /// that work starts, so no message needs this rank's attention. Collective.
    pub fn solve_while(&self, vector: &mut Vector, mut meanwhile: impl FnMut()) {
        let [as_child, as_parent] = &mut *lock(&self.buffers);
        let (to_parents, from_children) = (&self.to_parents[..], &self.from_children[..]);
        let mut idle_since = Instant::now();
        as_child.iter_mut().zip(vector.iter().flatten()).for_each(|(slot, value)| *slot = *value);
        let up = Messages { sends: to_parents, outgoing: as_child, receives: from_children, incoming: as_parent };
        self.comm.exchange(up, || {});
        if let Some(problem) = &self.problem {
            problem.solve(as_parent);
        }
        let down = Messages { sends: from_children, outgoing: as_parent, receives: to_parents, incoming: as_child };
        self.comm.exchange(down, || {
            self.record_wait(idle_since);
            meanwhile();
            idle_since = Instant::now();
        });
        self.record_wait(idle_since);
        vector.iter_mut().flatten().zip(&*as_child).for_each(|(slot, value)| *slot = *value);
    }

    fn record_wait(&self, since: Instant) {
        if self.group.is_here {
            self.group.timeline.record(Phase::Waiting, self.group.bddc_level, since, Instant::now());
        }
    }
}
