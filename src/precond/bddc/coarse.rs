//! The next coarser level: where its matrices and vectors travel, and how it is solved.
//!
//! A run of pieces forms one piece of the next level, so data moves only between a parent and its children. A level's
//! communicator holds its own ranks first, and then those of all coarser levels.

use super::assembled::{AssembledSubproblem, Destination, into_parts};
use super::{Bddc, Contribution, Level, LocalProduct, LocalSolver, Side, Subproblem};
use crate::comm::{Messages, Segment, Tally};
use crate::error::first_error;
use crate::linalg::{Iteration, Krylov, KrylovWork, LinearOperator, NullSpace, Preconditioner, dot, inner_product};
use crate::pool::lock;
use crate::precond::CoarseSolve;
use crate::space::{Key, Sharing, Vector, place};
use crate::timeline::Phase;
use crate::{Communicator, Error, ErrorKind, Result};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

/// Solves the problem that is the sum of the subdomains' contributions.
pub struct CoarseLevel {
    /// The children's level.
    level: Level,
    comm: Communicator,
    to_parents: Vec<Segment>,
    from_children: Vec<Segment>,
    /// This rank's values as a child, and as a parent.
    buffers: Mutex<[Vec<f64>; 2]>,
    /// `None` on the ranks that have no part in the next level or a coarser one.
    parent: Option<Parent>,
}

/// The contributions, at the ranks that will hold them.
pub struct Arrivals {
    link: CoarseLevel,
    next: Option<(Level, Communicator)>,
    contributions: Vec<Contribution>,
}

struct Parent {
    level: Level,
    sharing: Arc<Sharing>,
    products: Vec<Arc<dyn LocalProduct>>,
    /// Added to the diagonal where a body is free.
    springs: Vector,
    /// For each value from a child: the part and the entry that it belongs to.
    destinations: Vec<Destination>,
    unknowns: u64,
    method: Method,
    tolerance: Option<f64>,
    work: Mutex<(Vector, Vector, KrylovWork)>,
}

enum Method {
    /// A factorisation for each body.
    Direct(Vec<Box<dyn LocalSolver>>),
    Bddc(Box<Bddc>),
}

/// Which piece of the next level, and which of its ranks, a piece belongs to.
#[derive(Clone, Copy)]
struct Parentage {
    children: usize,
    parents: usize,
    ranks: usize,
}

impl Parentage {
    fn new(level: &Level, ranks: usize) -> Self {
        Self {
            children: level.pieces,
            parents: level.next(0).pieces,
            ranks: level.coarser_ranks.first().copied().unwrap_or(ranks),
        }
    }

    fn piece(self, child: usize) -> usize {
        child * self.parents / self.children
    }

    fn rank(self, child: usize) -> usize {
        self.piece(child) * self.ranks / self.parents
    }
}

fn extend_segments(segments: &mut Vec<Segment>, rank: usize, length: usize) {
    let end = segments.last().map_or(0, |last| last.range.end);
    match segments.last_mut() {
        Some(last) if last.rank == rank => last.range.end += length,
        _ if length > 0 => segments.push(Segment { rank, range: end..end + length }),
        _ => {}
    }
}

impl CoarseLevel {
    /// Sends this rank's contributions, which come in the order of their pieces, to their parents. Collective.
    pub fn send(level: &Level, comm: &Communicator, contributions: Vec<Contribution>) -> Arrivals {
        let first_coarse =
            if level.coarser_ranks.is_empty() { 0 } else { comm.size() - level.coarser_ranks.iter().sum::<usize>() };
        let parentage = Parentage::new(level, comm.size());
        let next = comm.tail(first_coarse);
        let mut to_parents = Vec::new();
        let mut outgoing = BTreeMap::<usize, Vec<f64>>::new();
        for contribution in contributions {
            let rank = first_coarse + parentage.rank(contribution.piece);
            extend_segments(&mut to_parents, rank, contribution.unknowns.len());
            contribution.encode(outgoing.entry(rank).or_default());
        }
        let mut from_children = Vec::new();
        let mut contributions = Vec::new();
        for (rank, words) in comm.route_lists(outgoing) {
            let mut rest = &words[..];
            while !rest.is_empty() {
                let contribution = Contribution::decode(&mut rest);
                extend_segments(&mut from_children, rank, contribution.unknowns.len());
                contributions.push(contribution);
            }
        }
        let buffers = Mutex::new(
            [&to_parents, &from_children].map(|s: &Vec<Segment>| vec![0.0; s.last().map_or(0, |last| last.range.end)]),
        );
        let link = Self { level: level.clone(), comm: comm.clone(), to_parents, from_children, buffers, parent: None };
        Arrivals { link, next: next.map(|comm| (level.next(comm.rank()), comm)), contributions }
    }

    /// The sizes of this level and the coarser ones, as far as this rank takes part in them.
    pub fn unknowns(&self) -> Vec<u64> {
        let Some(Parent { unknowns, method, .. }) = &self.parent else { return Vec::new() };
        let coarser = if let Method::Bddc(bddc) = method { bddc.coarse_unknowns() } else { Vec::new() };
        [vec![*unknowns], coarser].concat()
    }

    /// Replaces each subdomain's part of the right-hand side by the solution, and does `meanwhile` while that is
    /// computed elsewhere. The residuals have left before `meanwhile` starts, so no message needs this rank's
    /// attention. Collective.
    pub fn solve(&self, vector: &mut Vector, meanwhile: impl FnOnce()) {
        let [as_child, as_parent] = &mut *lock(&self.buffers);
        let start = Instant::now();
        as_child.iter_mut().zip(vector.iter().flatten()).for_each(|(slot, value)| *slot = *value);
        let up = Messages {
            sends: &self.to_parents,
            outgoing: as_child,
            receives: &self.from_children,
            incoming: as_parent,
        };
        self.comm.exchange(up, || {});
        if let Some(parent) = &self.parent {
            parent.level.span(Phase::CoarseSolve, || parent.solve(as_parent));
        }
        let (mut meanwhile, mut busy) = (Some(meanwhile), None);
        let down = Messages {
            sends: &self.from_children,
            outgoing: as_parent,
            receives: &self.to_parents,
            incoming: as_child,
        };
        self.comm.exchange(down, || {
            if let Some(work) = meanwhile.take_if(|_| self.level.options.overlap) {
                let begin = Instant::now();
                work();
                busy = Some((begin, Instant::now()));
            }
        });
        let end = Instant::now();
        if self.level.is_here {
            let waits =
                busy.map_or([Some((start, end)), None], |(begin, done)| [Some((start, begin)), Some((done, end))]);
            waits
                .into_iter()
                .flatten()
                .for_each(|(from, to)| self.level.timeline.record(Phase::Waiting, self.level.number, from, to));
        }
        if let Some(work) = meanwhile {
            work();
        }
        vector.iter_mut().flatten().zip(&*as_child).for_each(|(slot, value)| *slot = *value);
    }
}

impl Arrivals {
    /// Sets up the next level on its ranks, and returns at once on the others. Collective on those ranks, which all get
    /// the same error.
    pub fn set_up(self) -> Result<CoarseLevel> {
        let Self { link, next, contributions } = self;
        let parent = next.map(|(next, comm)| {
            next.span(Phase::CoarseSetup, || Parent::new(&link.level, &next, &comm, contributions))
        });
        Ok(CoarseLevel { parent: parent.transpose()?, ..link })
    }
}

/// The level before has coped with the model, so the fault lies with the coarser subdomains.
fn on_coarser_level(error: Error) -> Error {
    if error.kind() != ErrorKind::Singular {
        return error;
    }
    let remedy = "use fewer `bddc.coarse_subdomains` or `schwarz.masters`, or `multigrid.coarse = \"direct\"`";
    Error::new(ErrorKind::Singular, format!("a subdomain of a coarser level is singular; {remedy}"))
}

impl Parent {
    fn new(children: &Level, level: &Level, comm: &Communicator, contributions: Vec<Contribution>) -> Result<Self> {
        let parentage = Parentage::new(children, comm.size());
        let is_last = children.coarser_pieces.is_empty();
        let mut by_piece: BTreeMap<usize, Vec<Contribution>> = BTreeMap::new();
        for contribution in contributions {
            by_piece.entry(parentage.piece(contribution.piece)).or_default().push(contribution);
        }
        let pieces: Vec<_> =
            by_piece.into_par_iter().map(|(piece, contributions)| into_parts(piece, contributions, !is_last)).collect();
        let (mut parts, mut destinations) = (Vec::new(), Vec::new());
        for (own_parts, own_destinations) in pieces {
            destinations.extend(
                own_destinations.into_iter().map(|to| to.map(|(part, number)| (part + parts.len() as u32, number))),
            );
            parts.extend(own_parts);
        }
        let home = |key: &Key| parentage.rank(key[0] as usize);
        let (sharing, places) = place(comm, 1, parts.iter().map(|part| part.unplaced(!is_last)).collect(), home);
        destinations.iter_mut().flatten().for_each(|(part, number)| *number = places[*part as usize][*number as usize]);
        let placed = (parts, &places, sharing.layouts()).into_par_iter();
        let subproblems: Vec<AssembledSubproblem> =
            placed.map(|(part, places, &layout)| part.into_subproblem(places, layout)).collect();

        let unknowns = sharing.free_unknowns();
        let sharing = Arc::new(sharing);
        let method = if is_last {
            let solvers = subproblems.par_iter().map(|body| body.solver(Side::Neumann(&level.kernel(body)), true));
            Method::Direct(comm.agree(first_error(solvers))?)
        } else {
            Method::Bddc(Box::new(Bddc::new(level.clone(), &sharing, &subproblems).map_err(on_coarser_level)?))
        };
        let tolerance = match children.options.coarse {
            CoarseSolve::Tolerance(tolerance) => Some(tolerance),
            CoarseSolve::Exact if !is_last => Some(1e-12),
            _ => None,
        };
        let products = subproblems.iter().filter(|_| tolerance.is_some()).map(Subproblem::product).collect();
        let work = Mutex::new((sharing.zeros(), sharing.zeros(), KrylovWork::default()));
        let springs = |subproblem: &AssembledSubproblem| {
            let diagonal = subproblem.diagonal().iter().filter(|_| level.may_float);
            diagonal.map(|&entry| NullSpace::spring_for_iteration(entry)).collect()
        };
        let springs = subproblems.iter().map(springs).collect();
        Ok(Self { level: level.clone(), sharing, products, springs, destinations, unknowns, method, tolerance, work })
    }

    /// Replaces the children's parts of the right-hand side by the solution.
    fn solve(&self, values: &mut [f64]) {
        let (r, z, work) = &mut *lock(&self.work);
        r.iter_mut().chain(&mut *z).for_each(|array| array.fill(0.0));
        for (destination, value) in self.destinations.iter().zip(&*values) {
            if let Some((part, entry)) = *destination {
                r[part as usize][entry as usize] += value;
            }
        }
        self.sharing.sum(r);
        match self.tolerance {
            Some(tolerance) => self.iterate(tolerance, r, z, work),
            None => Preconditioner::apply(self, r, z),
        }
        for (destination, value) in self.destinations.iter().zip(values) {
            *value = destination.map_or(0.0, |(part, entry)| z[part as usize][entry as usize]);
        }
    }

    fn iterate(&self, tolerance: f64, r: &mut Vector, z: &mut Vector, work: &mut KrylovWork) {
        let norm = inner_product(self.level.simd, &self.sharing, r, r).sqrt();
        let iteration = Iteration::inner(self.level.simd, tolerance * norm);
        Krylov::new(self, self, iteration).solve((z, 1.0), r, work, &mut |_, _| {});
    }
}

impl LinearOperator for Parent {
    fn sharing(&self) -> &Sharing {
        &self.sharing
    }

    fn multiply(&self, x: &mut Vector, y: &mut Vector, energy: Option<&Tally<1>>) {
        self.sharing.sum_products(x, y, |i, x, y| {
            self.products[i].multiply(x, y);
            for ((y, x), spring) in y.iter_mut().zip(&*x).zip(&self.springs[i]) {
                *y += spring * x;
            }
            if let Some(energy) = energy {
                energy.add([dot(self.level.simd, x, y)]);
            }
        });
    }
}

impl Preconditioner for Parent {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        match &self.method {
            Method::Direct(solvers) => (solvers, r, z).into_par_iter().for_each(|(solver, r, z)| solver.solve(r, z)),
            Method::Bddc(bddc) => bddc.apply(r, z),
        }
    }
}
