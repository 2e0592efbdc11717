//! Setting up a coarse solver in the two stages of Badia, Martín and Príncipe.
//!
//! The contributions' outlines leave first, and their matrices follow. After each departure the contributors are free
//! for other work, while the coarse ranks do the symbolic and then the numerical set-up.

use super::contribution::{Matrices, put_symmetric, read_symmetric};
use super::group::Parentage;
use super::problem::AnalyzedProblem;
use super::{CoarseScheme, CoarseSolver, Contribution, RankGroup};
use crate::comm::{Letter, Reader, Segment};
use crate::runtime::timeline::Phase;
use crate::{Communicator, Result};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

/// A coarse solver that has come as far as its `stage`.
pub struct Unfinished<'a, Stage> {
    solver: CoarseSolver,
    scheme: &'a dyn CoarseScheme,
    /// The rank that each of this rank's contributions goes to.
    parents: Vec<usize>,
    stage: Stage,
}

/// The outlines are at the ranks that will hold them.
pub struct Announced {
    parentage: Parentage,
    /// The next level's communicator, on its ranks.
    next: Option<Communicator>,
    outlines: Vec<Contribution>,
}

/// Those ranks know the structure of their problem.
pub struct Analyzed(Option<AnalyzedProblem>);

/// They have its matrices too.
pub struct Delivered(Option<AnalyzedProblem>, Matrices);

impl CoarseSolver {
    /// All stages at once. This rank's contributions come in the order of their pieces. Collective.
    pub fn new(
        group: &RankGroup,
        comm: &Communicator,
        contributions: Vec<Contribution>,
        scheme: &dyn CoarseScheme,
    ) -> Result<Self> {
        let (outlines, matrices) = contributions.into_iter().map(Contribution::into_outline_and_matrices).unzip();
        comm.agree(Self::announce(group, comm, outlines, scheme).analyze().deliver(matrices).factorize())
    }

    /// Sends the contributions without their matrices. Collective.
    pub fn announce<'a>(
        group: &RankGroup,
        comm: &Communicator,
        outlines: Vec<Contribution>,
        scheme: &'a dyn CoarseScheme,
    ) -> Unfinished<'a, Announced> {
        let parentage = group.parentage(scheme.pieces(), comm.size());
        let next = comm.tail(parentage.first_rank);
        let parents: Vec<usize> =
            outlines.iter().map(|outline| parentage.first_rank + parentage.rank(outline.piece)).collect();
        let to_parents = segments(parents.iter().copied().zip(&outlines));
        let arrived =
            ship(comm, parents.iter().copied().zip(outlines), Contribution::put_outline, Contribution::read_outline);
        let from_children = segments(arrived.iter().map(|(rank, outline)| (*rank, outline)));
        let buffer = |segments: &Vec<Segment>| vec![0.0; segments.last().map_or(0, |last| last.range.end)];
        let buffers = Mutex::new([&to_parents, &from_children].map(buffer));
        let solver =
            Self { group: group.clone(), comm: comm.clone(), to_parents, from_children, buffers, problem: None };
        let outlines = arrived.into_iter().map(|(_, outline)| outline).collect();
        Unfinished { solver, scheme, parents, stage: Announced { parentage, next, outlines } }
    }
}

impl<'a> Unfinished<'a, Announced> {
    /// The symbolic set-up, which returns at once on other ranks than the next level's. Collective on those.
    pub fn analyze(self) -> Unfinished<'a, Analyzed> {
        let Self { solver, scheme, parents, stage: Announced { parentage, next, outlines } } = self;
        let problem = next.map(|comm| {
            let group = solver.group.next(parentage, comm.rank());
            group.span(Phase::CoarseAnalysis, || AnalyzedProblem::new(&group, &comm, parentage, outlines, scheme))
        });
        Unfinished { solver, scheme, parents, stage: Analyzed(problem) }
    }
}

impl<'a> Unfinished<'a, Analyzed> {
    /// Sends each contribution's matrices. Collective.
    pub fn deliver(self, matrices: Vec<Matrices>) -> Unfinished<'a, Delivered> {
        let Self { solver, scheme, parents, stage: Analyzed(problem) } = self;
        let addressed =
            parents.iter().zip(matrices).flat_map(|(&rank, list)| list.into_iter().map(move |matrix| (rank, matrix)));
        let arrived = ship(
            &solver.comm,
            addressed,
            |matrix, letter| put_symmetric(matrix, letter),
            |letter| Arc::new(read_symmetric(letter)),
        );
        let matrices = arrived.into_iter().map(|(_, matrix)| matrix).collect();
        Unfinished { solver, scheme, parents, stage: Delivered(problem, matrices) }
    }
}

impl Unfinished<'_, Delivered> {
    /// The numerical set-up, which returns at once on other ranks than the next level's. Collective on those, which all
    /// get the same error.
    pub fn factorize(self) -> Result<CoarseSolver> {
        let Self { solver, scheme, stage: Delivered(problem, matrices), .. } = self;
        let problem = problem.map(|problem| problem.set_up(matrices, scheme)).transpose()?;
        Ok(CoarseSolver { problem, ..solver })
    }
}

/// Where the values of these contributions lie in a buffer. Each comes with a rank, and the ranks ascend.
fn segments<'a>(contributions: impl Iterator<Item = (usize, &'a Contribution)>) -> Vec<Segment> {
    let mut segments: Vec<Segment> = Vec::new();
    for (rank, Contribution { unknowns, .. }) in contributions.filter(|(_, own)| !own.unknowns.is_empty()) {
        let end = segments.last().map_or(0, |last| last.range.end);
        match segments.last_mut() {
            Some(last) if last.rank == rank => last.range.end += unknowns.len(),
            _ => segments.push(Segment { rank, range: end..end + unknowns.len() }),
        }
    }
    segments
}

/// Sends each item to its rank, and returns what came with its sender, in their order. What stays is not copied.
/// Collective.
fn ship<T>(
    comm: &Communicator,
    items: impl Iterator<Item = (usize, T)>,
    put: impl Fn(&T, &mut Letter),
    read: impl Fn(&mut Reader<'_>) -> T,
) -> Vec<(usize, T)> {
    let (mut arrived, mut outgoing) = (Vec::new(), BTreeMap::<usize, Letter>::new());
    for (rank, item) in items {
        if rank == comm.rank() {
            arrived.push((rank, item));
        } else {
            put(&item, outgoing.entry(rank).or_default());
        }
    }
    for (sender, letter) in comm.post(outgoing) {
        let mut letter = letter.read();
        while letter.has_more() {
            arrived.push((sender, read(&mut letter)));
        }
    }
    arrived.sort_by_key(|&(sender, _)| sender);
    arrived
}
