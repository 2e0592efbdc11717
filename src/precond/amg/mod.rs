//! Algebraic multigrid by smoothed aggregation, after Vaněk, Mandel and Brezina.
//!
//! Like every level, an algebraic one is a list of subdomains whose matrices add up to the whole. Each has its rows of
//! the prolongation P, and Pᵀ A P of its own matrix is its part of the next level. A level is the usual V-cycle, with
//! the correction from the next in the place of its coarsest solver. Subdomains keep their coarse unknowns until they
//! have only a few, and then hand them to the coarse solver, which joins many subdomains into one.

mod aggregates;
mod prolongation;

use super::Built;
use super::coarse::{
    AssembledSubproblem, CoarseScheme, CoarseSolver, Contribution, Factorization, RankGroup, Unknown, node_starts,
    rigid_modes_of,
};
use super::multigrid::{CoarsestPreconditioner, CoarsestSolver, Cycle, Hierarchy};
use super::subproblem::Subproblem;
use crate::Result;
use crate::base::pool::lock;
use crate::linalg::SparseRows;
use crate::space::{Key, Partial, Role, Sharing, Unplaced, Vector, place};
use faer::Mat;
use octoform_kernels::Simd;
use prolongation::Prolongation;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::{Arc, Mutex};

/// So many subdomains become one when they hand their unknowns on. That is four along each axis, which an aggregate's
/// three do not use up.
pub const SUBDOMAINS_OF_A_PIECE: usize = 64;
/// They do so once none has more aggregates than this, since what they hand on is dense.
const FEW_AGGREGATES: usize = 27;
/// A level that keeps more than this share of its unknowns is no longer worth a smoother.
const STALLED: f64 = 0.7;
/// A level of at most so many unknowns is factorised, which then takes about as long as one more level's messages.
const FEW_UNKNOWNS: u64 = 2000;
/// A free body's null vector may be a single coarse unknown, whose diagonal entry is then mere rounding. So that counts
/// as at least this share of the entries that it comes from, which is well below any true one.
const LEAST_DIAGONAL: f64 = 1e-3;

/// One cycle, as the solver of a coarse problem.
#[derive(Clone, Copy)]
pub struct Amg {
    /// The most pieces that its first level is cut into.
    pub pieces: usize,
    pub simd: Simd,
    /// Whether some body is free to move.
    pub may_float: bool,
}

/// A subdomain of a level that is to be coarsened.
pub struct FineSubdomain<'a> {
    pub piece: usize,
    /// Its own part, with the length of its layout.
    pub diagonal: Vec<f64>,
    /// The first entry of each node, and then the end of the free entries.
    pub node_starts: Vec<u32>,
    /// At the free entries.
    pub rigid_modes: Mat<f64>,
    /// It is asked for three times, so that a level whose smoother needs none does not have to keep it.
    pub matrix: Box<dyn Fn() -> Arc<SparseRows> + Send + Sync + 'a>,
}

impl FineSubdomain<'_> {
    fn nodes(&self) -> impl Iterator<Item = Range<usize>> {
        self.node_starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize)
    }
}

/// P M Pᵀ, with M the solver of the next level.
pub struct CoarseCorrection {
    prolongations: Vec<SparseRows>,
    solver: Box<dyn CoarsestSolver>,
    /// For each subdomain, its columns of P and their values.
    columns: Vec<usize>,
    values: Mutex<Vector>,
    /// The unknowns of the next level, and of those below it as far as this rank knows them.
    pub sizes: Vec<u64>,
}

impl CoarsestSolver for CoarseCorrection {
    fn solve(&self, vector: &mut Vector, spare: &mut Vec<f64>) {
        let values = &mut *lock(&self.values);
        (&mut *values, &*vector).into_par_iter().enumerate().for_each(|(i, (values, residual))| {
            values.clear();
            values.resize(self.columns[i], 0.0);
            self.prolongations[i].add_transposed(residual, values);
        });
        self.solver.solve(values, spare);
        (&self.prolongations, &*values, vector).into_par_iter().for_each(|(prolongation, values, correction)| {
            prolongation.multiply(0..prolongation.rows(), 1.0, values, correction);
        });
    }
}

impl CoarseScheme for Amg {
    fn pieces(&self) -> usize {
        self.pieces
    }

    fn has_interfaces(&self) -> bool {
        true
    }

    fn factorizes(&self) -> bool {
        false
    }

    fn set_up(&self, group: &RankGroup, sharing: &Arc<Sharing>, subproblems: &[AssembledSubproblem]) -> Result<Built> {
        let subdomain = |subproblem: &AssembledSubproblem| {
            let matrix = Arc::new(subproblem.assemble());
            FineSubdomain {
                piece: subproblem.piece(),
                diagonal: subproblem.diagonal().to_vec(),
                node_starts: subproblem.node_starts().to_vec(),
                rigid_modes: subproblem.rigid_modes(),
                matrix: Box::new(move || matrix.clone()),
            }
        };
        self.cycle(group, sharing, subproblems.par_iter().map(subdomain).collect())
    }
}

impl Amg {
    /// For the coarse problem of so many pieces.
    pub fn below(pieces: usize, simd: Simd, may_float: bool) -> Self {
        Self { pieces: Self::pieces_below(pieces), simd, may_float }
    }

    pub fn pieces_below(pieces: usize) -> usize {
        pieces.div_ceil(SUBDOMAINS_OF_A_PIECE)
    }

    /// The cycle from an assembled level down. Collective.
    fn cycle(self, group: &RankGroup, sharing: &Arc<Sharing>, subdomains: Vec<FineSubdomain<'_>>) -> Result<Built> {
        let matrices: Vec<Arc<SparseRows>> = subdomains.iter().map(|subdomain| (subdomain.matrix)()).collect();
        let (hierarchy, relaxations) =
            Hierarchy::<f64>::assembled(self.simd, sharing, &matrices, diagonals(&subdomains));
        let correction = self.correction(group, sharing, subdomains, hierarchy.last_bound(&relaxations))?;
        let sizes = correction.sizes.clone();
        Ok((Box::new(Cycle::new(Arc::new(hierarchy), relaxations, Box::new(correction), Arc::default())), sizes))
    }

    /// All levels below that of the `subdomains`, on which D⁻¹ A has eigenvalues up to about `bound`. Collective.
    pub fn correction(
        self,
        group: &RankGroup,
        sharing: &Sharing,
        subdomains: Vec<FineSubdomain<'_>>,
        bound: f64,
    ) -> Result<CoarseCorrection> {
        let comm = sharing.comm();
        let smoothed = prolongation::smoothed(sharing, &subdomains, &sharing.sum(diagonals(&subdomains)), bound);
        let own_columns = |(i, own): (usize, &Prolongation)| {
            own.columns.iter().take_while(|unknown| unknown.key[1] == sharing.index(i)).count()
        };
        let unknowns = comm.count(smoothed.iter().enumerate().map(own_columns).sum());
        let is_stalled = unknowns as f64 > STALLED * sharing.free_unknowns() as f64;
        let stays = !is_stalled && comm.any(smoothed.iter().any(|own| own.aggregates > FEW_AGGREGATES));
        let coarsened = (subdomains, smoothed).into_par_iter().with_max_len(1);
        let (mut prolongations, parts): (Vec<SparseRows>, Vec<CoarsePart>) =
            coarsened.map(|(subdomain, smoothed)| CoarsePart::new(&subdomain, smoothed, self.may_float)).unzip();
        let columns: Vec<usize> = parts.iter().map(|part| part.unknowns.len()).collect();
        let (solver, sizes): (Box<dyn CoarsestSolver>, _) = if stays {
            let (coarse, places) = CoarsePart::place(sharing, group, &parts);
            prolongations.par_iter_mut().zip(&places).for_each(|(rows, places)| rows.renumber_columns(places));
            let subdomains =
                (parts, &places).into_par_iter().map(|(part, places)| part.into_subdomain(places)).collect();
            let (cycle, sizes) = self.cycle(group, &coarse, subdomains)?;
            (Box::new(CoarsestPreconditioner::new(&coarse, cycle)), [vec![unknowns], sizes].concat())
        } else {
            let Self { simd, may_float, .. } = self;
            let scheme: &dyn CoarseScheme = if unknowns <= FEW_UNKNOWNS || is_stalled && group.pieces == 1 {
                &Factorization { pieces: 1, may_float, is_rounded: false }
            } else {
                &Self::below(group.pieces, simd, may_float)
            };
            let dense = |part: CoarsePart| Contribution::single(part.piece, part.unknowns, part.matrix.to_dense());
            let solver = CoarseSolver::new(group, comm, parts.into_par_iter().map(dense).collect(), scheme)?;
            let sizes = solver.unknowns();
            (Box::new(solver), sizes)
        };
        let values = Mutex::new(columns.iter().map(|count| Vec::with_capacity(count + 1)).collect());
        Ok(CoarseCorrection { prolongations, solver, columns, values, sizes })
    }
}

fn diagonals(subdomains: &[FineSubdomain<'_>]) -> Partial {
    subdomains.par_iter().map(|subdomain| subdomain.diagonal.clone()).collect()
}

/// A subdomain's part of the next level.
struct CoarsePart {
    piece: usize,
    unknowns: Vec<Unknown>,
    matrix: SparseRows,
}

impl CoarsePart {
    /// Also returns the prolongation from it.
    fn new(fine: &FineSubdomain<'_>, smoothed: Prolongation, may_float: bool) -> (SparseRows, Self) {
        let Prolongation { rows, columns: mut unknowns, .. } = smoothed;
        for row in (0..rows.rows()).filter(|_| may_float) {
            for (column, value) in rows.row(row) {
                *unknowns[column as usize].measure.get_or_insert(0.0) +=
                    LEAST_DIAGONAL * fine.diagonal[row] * value * value;
            }
        }
        let matrix = (fine.matrix)().galerkin(&rows, unknowns.len());
        (rows, Self { piece: fine.piece, unknowns, matrix })
    }

    /// Finds the unknowns that the `parts` share, and their places. `fine` has the same subdomains. Collective.
    fn place(fine: &Sharing, group: &RankGroup, parts: &[Self]) -> (Arc<Sharing>, Vec<Vec<u32>>) {
        let unplaced = |part: &Self| Unplaced {
            roles: vec![Role::Inner; part.unknowns.len()],
            candidates: part.unknowns.iter().map(|unknown| unknown.key).zip(0..).collect(),
        };
        let home = |key: &Key| key[0] as usize * fine.comm().size() / group.pieces;
        let (sharing, places) = place(fine.comm(), 1, parts.par_iter().map(unplaced).collect(), home);
        (Arc::new(sharing), places)
    }

    fn into_subdomain(self, places: &[u32]) -> FineSubdomain<'static> {
        let (unknowns, matrix) = (Unknown::in_places(self.unknowns, places), Arc::new(self.matrix.permuted(places)));
        let floored =
            matrix.diagonal().zip(&unknowns).map(|(entry, unknown)| entry.max(unknown.measure.unwrap_or(0.0)));
        FineSubdomain {
            piece: self.piece,
            diagonal: floored.chain([0.0]).collect(),
            node_starts: node_starts(&unknowns),
            rigid_modes: rigid_modes_of(&unknowns),
            matrix: Box::new(move || matrix.clone()),
        }
    }
}
