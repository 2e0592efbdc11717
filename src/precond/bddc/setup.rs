//! Setting up one level of BDDC.

use super::basis::CoarseBasis;
use super::constraints::{self, Class, each_constraint, evaluate};
use super::inner::{InnerWork, local_solver};
use super::{Bddc, CoarseLevel, Contribution, Correction, Extension, Side, Subproblem};
use crate::Result;
use crate::forest::first_error;
use crate::linalg::{ElementMatrix, Kernel, column};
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
    /// The pieces of each coarser level but the last, which has one.
    pub coarser_pieces: Vec<usize>,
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
            pieces: self.coarser_pieces.first().map_or(1, |&pieces| pieces.min(self.pieces)),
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
    pub(super) fn kernel(&self, subproblem: &dyn Subproblem) -> Kernel {
        let (layout, product) = (subproblem.layout(), subproblem.product());
        // The smoothest strain has an energy of about (h/H)². Motions far softer than that would drown it in rounding.
        let soft = 1e-2 * (layout.free as f64).powf(-2.0 / self.element.dimension as f64);
        let threshold = match layout.shared().is_empty() {
            true if !self.may_float => {
                return Kernel::empty(self.element.components * (self.element.components + 1) / 2);
            }
            true => 1e-11,
            false => soft,
        };
        Kernel::find(&subproblem.motions(), subproblem.diagonal(), threshold, |x, y| product.multiply(x, y))
    }
}

/// Names each free entry of each subdomain after its owner: the owner's piece and index, and the entry there. Collective.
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

/// Each subdomain's weights in the average over sharers. Collective.
fn weights(sharing: &Sharing, subproblems: &[impl Subproblem], scaling: Scaling) -> Vector {
    let own =
        |i: usize, entry: usize| if scaling == Scaling::Stiffness { subproblems[i].diagonal()[entry] } else { 1.0 };
    let shared = |i: usize| sharing.layouts()[i].shared();
    let mut sums: Vector = vec![Vec::new(); subproblems.len()];
    let fill = |i: usize, sums: &mut Vec<f64>| *sums = shared(i).map(|entry| own(i, entry)).collect();
    let divide = |i: usize, sums: &mut Vec<f64>| {
        sums.iter_mut().zip(shared(i)).for_each(|(sum, entry)| *sum = own(i, entry) / *sum)
    };
    sharing.sum_between(&mut sums, fill, |sums, _| sums, divide);
    sums
}

struct Builder<'a> {
    level: &'a Level,
    sharing: &'a Sharing,
    inner_work: Arc<Pool<InnerWork>>,
}

impl Bddc {
    /// Collective on the communicator of `sharing`, which includes the ranks of all coarser levels.
    pub fn new(level: Level, sharing: &Arc<Sharing>, subproblems: &[impl Subproblem]) -> Result<Self> {
        let (comm, builder) = (sharing.comm(), Builder { level: &level, sharing, inner_work: Arc::default() });
        let neumann =
            level.span(Phase::NeumannSetup, || {
                let weights = weights(sharing, subproblems, level.options.scaling);
                // A class is named after its first entry, which is the same in all sharers.
                let names = names(sharing, |i| subproblems[i].piece());
                let each = (subproblems, weights).into_par_iter().enumerate().with_max_len(1);
                first_error(each.map(|(i, (subproblem, weights))| {
                    builder.correction(i, subproblem, weights, |entry| names(i, entry))
                }))
            });
        let (corrections, contributions): (Vec<Correction>, Vec<Contribution>) =
            comm.agree(neumann)?.into_iter().unzip();
        let coarse_values =
            Mutex::new(contributions.iter().map(|contribution| vec![0.0; contribution.keys.len()]).collect());

        // The coarse matrices leave first, so that the next level is set up while the Dirichlet solvers are.
        let arrivals = CoarseLevel::send(&level, comm, contributions);
        let mut extensions = Ok(Vec::new());
        let coarse = rayon::in_place_scope(|scope| {
            scope.spawn(|_| {
                let each = subproblems.par_iter().with_max_len(1).map(|subproblem| builder.extension(subproblem));
                extensions = level.span(Phase::DirichletSetup, || first_error(each));
            });
            arrivals.set_up()
        });
        let (extensions, coarse) = comm.agree(extensions.and_then(|extensions| Ok((extensions, coarse?))))?;
        Ok(Self {
            level,
            sharing: sharing.clone(),
            extensions,
            corrections,
            coarse,
            coarse_values,
            scratch: Pool::default(),
        })
    }
}

impl Builder<'_> {
    fn correction(
        &self,
        index: usize,
        subproblem: &dyn Subproblem,
        weights: Vec<f64>,
        name: impl Fn(usize) -> Key,
    ) -> Result<(Correction, Contribution)> {
        let (Level { simd, element, options, .. }, layout) = (self.level, subproblem.layout());
        let (mut classes, motions) = (constraints::classes(self.sharing, index), subproblem.shared_motions());
        constraints::constrain(&mut classes, &motions, [element.dimension, element.components], options.constraints);
        let (mut basis, mut solver) = (CoarseBasis { functions: Mat::new(), matrix: Mat::new() }, None);
        if !classes.is_empty() {
            let kernel = self.level.kernel(subproblem);
            let make = |how: LocalSolve| local_solver(subproblem, Side::Neumann(&kernel), how, *simd, &self.inner_work);
            let for_basis = make(options.basis)?;
            basis = CoarseBasis::new(
                subproblem,
                &classes,
                &kernel,
                &*for_basis,
                !matches!(options.basis, LocalSolve::Tolerance(_)),
            )?;
            if basis.functions.ncols() < layout.shared().len() {
                solver = Some(if options.neumann == options.basis { for_basis } else { make(options.neumann)? });
            }
        }
        let keys = |class: &Class| {
            let [piece, owner, entry, _] = name(layout.inner + class.entries[0]);
            (0..class.constraints.len() as u32).map(move |number| [piece, owner, entry, number])
        };
        let all: Vec<_> = each_constraint(&classes).collect();
        let contribution = Contribution {
            piece: subproblem.piece(),
            keys: classes.iter().flat_map(keys).collect(),
            motions: Mat::from_fn(all.len(), motions.ncols(), |i, j| evaluate(all[i], column(&motions, j))),
            elements: vec![ElementMatrix { indices: (0..all.len() as u32).collect(), matrix: Arc::new(basis.matrix) }],
        };
        Ok((Correction { simd: *simd, layout, classes, weights, basis: basis.functions, solver }, contribution))
    }

    fn extension(&self, subproblem: &dyn Subproblem) -> Result<Extension> {
        let (simd, how) = (self.level.simd, self.level.options.dirichlet);
        // A subdomain without an interface is a whole body, and may float.
        let kernel = subproblem.layout().shared().is_empty().then(|| self.level.kernel(subproblem));
        let solver = local_solver(
            subproblem,
            kernel.as_ref().map_or(Side::Dirichlet, Side::Neumann),
            how,
            simd,
            &self.inner_work,
        )?;
        Ok(Extension::new(simd, subproblem, solver, how == LocalSolve::Exact))
    }
}
