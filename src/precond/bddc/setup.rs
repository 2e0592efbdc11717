//! Setting up one level of BDDC.

use super::averaging::{Weights, deluxe_weights, diagonal_weights};
use super::basis::CoarseBasis;
use super::constraints::{self, Class};
use super::extension::{Extension, OneCycle, TwoSolves};
use super::inner::{InnerWork, local_solver};
use super::{Bddc, CoarseLevel, Contribution, Correction, Side, Subproblem};
use crate::Result;
use crate::error::first_error;
use crate::linalg::{Cutoff, NullSpace};
use crate::pool::Pool;
use crate::precond::{BddcOptions, CoarseSolve, LocalSolve, Scaling};
use crate::space::{Key, Layout, Sharing, Vector};
use crate::timeline::{Phase, Timeline};
use faer::Mat;
use octoform_kernels::{Element, Simd};
use rayon::prelude::*;
use std::sync::{Arc, Mutex};

/// One level of the method, with what is to come after it.
#[derive(Clone)]
pub struct Level {
    /// 1 for the finest.
    pub number: usize,
    /// The number of pieces that its subdomains belong to.
    pub pieces: usize,
    /// The pieces of each coarser level but the last.
    pub coarser_pieces: Vec<usize>,
    /// The pieces of the last level. There is one, unless the problem is known to fall apart into more.
    pub last_pieces: usize,
    /// Whether every interface unknown is a constraint, which makes the method a distributed direct solver.
    pub is_direct: bool,
    /// The ranks of each coarser level, which are the last of the communicator; empty if they share this level's.
    pub coarser_ranks: Vec<usize>,
    /// Whether this rank works on this level.
    pub is_here: bool,
    pub options: BddcOptions,
    pub element: Element,
    pub simd: Simd,
    /// Whether some body is free to move, so that the last level is singular.
    pub may_float: bool,
    pub timeline: Arc<Timeline>,
}

impl Level {
    pub fn span<R>(&self, phase: Phase, work: impl FnOnce() -> R) -> R {
        if self.is_here { self.timeline.span(phase, self.number, work) } else { work() }
    }

    /// The next level, as a rank of the given number among its and the coarser levels' ranks sees it.
    /// Its subdomains have no mesh, so their solves are exact.
    pub(super) fn next(&self, rank: usize) -> Self {
        let rest = |list: &[usize]| list.get(1..).unwrap_or_default().to_vec();
        let exact = LocalSolve::Exact;
        Self {
            number: self.number + 1,
            pieces: self.coarser_pieces.first().map_or(self.last_pieces, |&pieces| pieces).min(self.pieces),
            coarser_pieces: rest(&self.coarser_pieces),
            coarser_ranks: rest(&self.coarser_ranks),
            is_here: self.coarser_ranks.first().is_none_or(|&ranks| rank < ranks),
            options: BddcOptions {
                dirichlet: exact,
                neumann: exact,
                basis: exact,
                coarse: CoarseSolve::Once,
                ..self.options.clone()
            },
            ..self.clone()
        }
    }

    /// The motions that a subdomain's Neumann solver must be pinned against.
    pub(super) fn kernel(&self, subproblem: &dyn Subproblem) -> NullSpace {
        match subproblem.layout().shared().is_empty() {
            true if !self.may_float => NullSpace::none(),
            true => subproblem.null_space(Cutoff::Negligible),
            false => subproblem.null_space(Cutoff::BelowStrain(self.element.dimension)),
        }
    }
}

/// Names each free entry of each subdomain after its owner: the owner's piece and index, and the entry there.
/// Collective.
pub fn names(sharing: &Sharing, piece: impl Fn(usize) -> usize + Sync) -> impl Fn(usize, usize) -> Key + Sync {
    // Only the owner adds anything, so the sums are exact.
    let from_owner = |value: &(dyn Fn(usize, usize) -> usize + Sync)| {
        let own = |(i, layout): (usize, &Layout)| {
            layout.shared().map(|entry| if entry < layout.owned { value(i, entry) as f64 } else { 0.0 }).collect()
        };
        let mut interfaces: Vector = sharing.layouts().par_iter().enumerate().map(own).collect();
        sharing.sum_between(&mut interfaces, |_, _| {}, |values, _| values, |_, _| {});
        interfaces
    };
    let fields =
        [from_owner(&|i, _| piece(i)), from_owner(&|i, _| sharing.index(i) as usize), from_owner(&|_, entry| entry)];
    move |i, entry| match entry.checked_sub(sharing.layouts()[i].inner) {
        Some(shared) => [fields[0][i][shared] as u32, fields[1][i][shared] as u32, fields[2][i][shared] as u32, 0],
        None => [piece(i) as u32, sharing.index(i), entry as u32, 0],
    }
}

struct Builder<'a> {
    level: &'a Level,
    inner_work: Arc<Pool<InnerWork>>,
}

impl Bddc {
    /// Collective on the communicator of `sharing`, which includes the ranks of all coarser levels.
    pub fn new(level: Level, sharing: &Arc<Sharing>, subproblems: &[impl Subproblem]) -> Result<Self> {
        let comm = sharing.comm();
        let builder = Builder { level: &level, inner_work: Arc::default() };

        // Schur complements need the Dirichlet solvers, which otherwise wait until the coarse matrices have left.
        let needs_complements = level.is_direct || level.options.scaling == Scaling::Deluxe;
        let early =
            needs_complements.then(|| comm.agree(builder.each(subproblems, Builder::two_solves))).transpose()?;
        let (weights, neumann) =
            level.span(Phase::NeumannSetup, || builder.interface_solves(sharing, subproblems, early.as_deref()));
        let (corrections, contributions): (Vec<_>, Vec<_>) = comm.agree(neumann)?.into_iter().unzip();
        let coarse_values = Mutex::new(Contribution::zeros(&contributions));

        let arrivals = CoarseLevel::send(&level, comm, contributions);
        let mut extensions = Ok(Vec::new());
        let coarse = rayon::in_place_scope(|scope| {
            scope.spawn(|_| {
                extensions = match early {
                    Some(early) => Ok(early.into_iter().map(|solves| Box::new(solves) as Box<dyn Extension>).collect()),
                    None => builder.each(subproblems, Builder::extension),
                }
            });
            arrivals.set_up()
        });
        let (extensions, coarse) = comm.agree(extensions.and_then(|extensions| Ok((extensions, coarse?))))?;
        Ok(Self {
            level,
            sharing: sharing.clone(),
            extensions,
            weights,
            corrections,
            coarse,
            coarse_values,
            scratch: Pool::default(),
            interfaces: Pool::default(),
        })
    }
}

impl Builder<'_> {
    /// Makes each subdomain's Dirichlet solver.
    fn each<E: Send>(
        &self,
        subproblems: &[impl Subproblem],
        make: impl Fn(&Self, &dyn Subproblem) -> Result<E> + Sync,
    ) -> Result<Vec<E>> {
        self.level.span(Phase::DirichletSetup, || {
            first_error(subproblems.par_iter().with_max_len(1).map(|subproblem| make(self, subproblem)))
        })
    }

    /// The weights, and each subdomain's Neumann solve and coarse matrix. Collective, but an error is this rank's
    /// alone.
    fn interface_solves(
        &self,
        sharing: &Sharing,
        subproblems: &[impl Subproblem],
        dirichlet: Option<&[TwoSolves]>,
    ) -> (Vec<Weights>, Result<Vec<(Correction, Contribution)>>) {
        let BddcOptions { scaling, adaptive_threshold, .. } = self.level.options;
        let mut classes: Vec<_> =
            subproblems.par_iter().enumerate().map(|(i, subproblem)| self.classes(sharing, i, subproblem)).collect();
        let weights = match dirichlet.filter(|_| scaling == Scaling::Deluxe) {
            Some(dirichlet) => deluxe_weights(sharing, dirichlet, &mut classes, adaptive_threshold),
            None => diagonal_weights(sharing, subproblems, scaling).into_iter().map(Weights::Diagonal).collect(),
        };
        let names = names(sharing, |i| subproblems[i].piece());
        let each = (subproblems, classes).into_par_iter().enumerate().with_max_len(1);
        let solves = each.map(|(i, (subproblem, classes))| {
            let (correction, matrix) = self.correction(subproblem, classes, dirichlet.map(|solves| &solves[i]))?;
            let key = |entry: usize, number: u32| {
                let [piece, owner, entry, _] = names(i, entry);
                [piece, owner, entry, number]
            };
            let motions = subproblem.shared_motions();
            let contribution = Contribution::of_classes(subproblem, &correction.classes, &motions, matrix, key);
            Ok((correction, contribution))
        });
        (weights, first_error(solves))
    }

    fn classes(&self, sharing: &Sharing, index: usize, subproblem: &dyn Subproblem) -> Vec<Class> {
        let Level { element, options, is_direct, .. } = self.level;
        let mut classes = constraints::classes(sharing, index, &subproblem.shared_seams(), |_| true);
        if *is_direct {
            let units = |size: usize| (0..size).map(|i| (0..size).map(|j| f64::from(i == j)).collect()).collect();
            classes.iter_mut().for_each(|class| class.constraints = units(class.entries.len()));
        } else {
            constraints::constrain(
                &mut classes,
                &subproblem.shared_motions(),
                [element.dimension, element.components],
                options.constraints,
            );
        }
        classes
    }

    /// Also returns the coarse matrix.
    fn correction(
        &self,
        subproblem: &dyn Subproblem,
        classes: Vec<Class>,
        extension: Option<&TwoSolves>,
    ) -> Result<(Correction, Mat<f64>)> {
        let Level { simd, options, is_direct, .. } = self.level;
        let layout = subproblem.layout();
        let mut basis = CoarseBasis { functions: Mat::new(), matrix: Mat::new() };
        let mut solver = None;
        if let Some(extension) = extension.filter(|_| *is_direct) {
            let schur = extension.schur_complement();
            let order: Vec<usize> = classes.iter().flat_map(|class| &class.entries).copied().collect();
            basis.functions = Mat::from_fn(order.len(), order.len(), |i, j| f64::from(i == order[j]));
            basis.matrix = Mat::from_fn(order.len(), order.len(), |i, j| schur[(order[i], order[j])]);
        } else if !classes.is_empty() {
            let kernel = self.level.kernel(subproblem);
            let make = |how: LocalSolve| local_solver(subproblem, Side::Neumann(&kernel), how, *simd, &self.inner_work);
            let for_basis = make(options.basis)?;
            let is_linear = !matches!(options.basis, LocalSolve::Tolerance(_));
            basis = CoarseBasis::new(subproblem, &classes, &kernel, &*for_basis, is_linear, layout.shared())?;
            if basis.functions.ncols() < layout.shared().len() {
                solver = Some(if options.neumann == options.basis { for_basis } else { make(options.neumann)? });
            }
        }
        Ok((
            Correction { simd: *simd, layout, rows: layout.shared(), classes, basis: basis.functions, solver },
            basis.matrix,
        ))
    }

    fn extension(&self, subproblem: &dyn Subproblem) -> Result<Box<dyn Extension>> {
        let has_interface = !subproblem.layout().shared().is_empty();
        if has_interface
            && self.level.options.dirichlet == LocalSolve::Multigrid
            && let Some(cycle) = subproblem.split_solver()?
        {
            return Ok(Box::new(OneCycle::new(self.level.simd, subproblem, &self.level.kernel(subproblem), cycle)));
        }
        Ok(Box::new(self.two_solves(subproblem)?))
    }

    fn two_solves(&self, subproblem: &dyn Subproblem) -> Result<TwoSolves> {
        let Level { simd, options, .. } = self.level;
        // A subdomain without an interface is a whole body, and may float.
        let kernel = subproblem.layout().shared().is_empty().then(|| self.level.kernel(subproblem));
        let side = kernel.as_ref().map_or(Side::Dirichlet, Side::Neumann);
        let solver = local_solver(subproblem, side, options.dirichlet, *simd, &self.inner_work)?;
        Ok(TwoSolves::new(*simd, subproblem, solver, options.dirichlet == LocalSolve::Exact))
    }
}
