//! The coarse solver of every method: element matrices in, and a solver for their sum on some group of ranks out.
//!
//! This module moves the matrices and vectors. What inverts the sum is a [`CoarseScheme`]: a factorisation, a level of
//! BDDC, or an iteration around either.

mod assembled;
mod contribution;
mod functions;
mod group;
mod problem;
mod schemes;

use crate::base::pool::lock;
use crate::comm::{Letter, Messages, Segment};
use crate::runtime::timeline::Phase;
use crate::space::Vector;
use crate::{Communicator, Result};
pub use assembled::AssembledSubproblem;
pub use contribution::{Contribution, Unknown, names};
pub use functions::CoarseFunctions;
use group::Parentage;
pub use group::RankGroup;
use problem::CoarseProblem;
pub use schemes::{CoarseScheme, Factorization, Iterated};
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Instant;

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

/// The contributions, at the ranks that will hold them.
pub struct Arrivals<'a> {
    solver: CoarseSolver,
    scheme: &'a dyn CoarseScheme,
    parentage: Parentage,
    /// The next level's communicator, on its ranks.
    next: Option<Communicator>,
    contributions: Vec<Contribution>,
}

fn extend_segments(segments: &mut Vec<Segment>, rank: usize, length: usize) {
    let end = segments.last().map_or(0, |last| last.range.end);
    match segments.last_mut() {
        Some(last) if last.rank == rank => last.range.end += length,
        _ if length > 0 => segments.push(Segment { rank, range: end..end + length }),
        _ => {}
    }
}

impl CoarseSolver {
    /// This rank's contributions come in the order of their pieces. Collective.
    pub fn new(
        group: &RankGroup,
        comm: &Communicator,
        contributions: Vec<Contribution>,
        scheme: &dyn CoarseScheme,
    ) -> Result<Self> {
        comm.agree(Self::send(group, comm, contributions, scheme).set_up())
    }

    /// The first half of [`new`](Self::new), after which the contributors are free for other work. Collective.
    pub fn send<'a>(
        group: &RankGroup,
        comm: &Communicator,
        contributions: Vec<Contribution>,
        scheme: &'a dyn CoarseScheme,
    ) -> Arrivals<'a> {
        let parentage = group.parentage(scheme.pieces(), comm.size());
        let next = comm.tail(parentage.first_rank);
        let mut to_parents = Vec::new();
        let mut staying = Vec::new();
        let mut outgoing = BTreeMap::<usize, Letter>::new();
        for contribution in contributions {
            let rank = parentage.first_rank + parentage.rank(contribution.piece);
            extend_segments(&mut to_parents, rank, contribution.unknowns.len());
            if rank == comm.rank() {
                outgoing.entry(rank).or_default();
                staying.push(contribution.without_dirichlet());
            } else {
                contribution.encode(outgoing.entry(rank).or_default());
            }
        }
        let mut from_children = Vec::new();
        let mut contributions = Vec::new();
        for (rank, letter) in comm.post(outgoing) {
            let mut rest = letter.read();
            let decoded = std::iter::from_fn(|| rest.has_more().then(|| Contribution::decode(&mut rest)));
            let own = if rank == comm.rank() { std::mem::take(&mut staying) } else { Vec::new() };
            for contribution in own.into_iter().chain(decoded) {
                extend_segments(&mut from_children, rank, contribution.unknowns.len());
                contributions.push(contribution);
            }
        }
        let buffers = Mutex::new(
            [&to_parents, &from_children].map(|s: &Vec<Segment>| vec![0.0; s.last().map_or(0, |last| last.range.end)]),
        );
        let solver =
            Self { group: group.clone(), comm: comm.clone(), to_parents, from_children, buffers, problem: None };
        Arrivals { solver, scheme, parentage, next, contributions }
    }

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

impl Arrivals<'_> {
    /// Sets up the next level on its ranks, and returns at once on the others. Collective on those ranks, which all get
    /// the same error.
    pub fn set_up(self) -> Result<CoarseSolver> {
        let Self { solver, scheme, parentage, next, contributions } = self;
        let problem = next.map(|comm| {
            let group = solver.group.next(parentage, comm.rank());
            group.span(Phase::CoarseSetup, || CoarseProblem::new(&group, &comm, parentage, contributions, scheme))
        });
        Ok(CoarseSolver { problem: problem.transpose()?, ..solver })
    }
}
