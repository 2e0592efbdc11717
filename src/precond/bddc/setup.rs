//! Setting up one level of BDDC.

use super::averaging::{Weights, deluxe_weights, diagonal_weights};
use super::basis::CoarseBasis;
use super::constraints::{self, Class};
use super::extension::{Extension, OneCycle, TwoSolves};
use super::inner::{InnerWork, local_solver};
use super::{Bddc, Correction, Local, Schedule, Settings};
use crate::Result;
use crate::base::error::first_error;
use crate::base::pool::Pool;
use crate::linalg::Cutoff;
use crate::precond::coarse::{CoarseScheme, CoarseSolver, Contribution, RankGroup, names};
use crate::precond::subproblem::{Side, Subproblem};
use crate::precond::{BddcOptions, LocalSolve, Scaling};
use crate::runtime::timeline::Phase;
use crate::space::Sharing;
use faer::Mat;
use rayon::prelude::*;
use std::sync::{Arc, Mutex};

struct Builder<'a> {
    settings: &'a Settings,
    group: &'a RankGroup,
    inner_work: Arc<Pool<InnerWork>>,
}

impl Bddc {
    /// Collective on the communicator of `sharing`, which includes the ranks of all coarser levels.
    pub fn new(
        settings: &Settings,
        group: &RankGroup,
        sharing: &Arc<Sharing>,
        subproblems: &[impl Subproblem],
        coarse: &dyn CoarseScheme,
    ) -> Result<Self> {
        let comm = sharing.comm();
        let builder = Builder { settings, group, inner_work: Arc::default() };

        // Schur complements need the Dirichlet solvers, which otherwise wait until the coarse matrices have left.
        let needs_complements = settings.options.scaling == Scaling::Deluxe;
        let early =
            needs_complements.then(|| comm.agree(builder.each(subproblems, Builder::two_solves))).transpose()?;
        let (weights, classes, outlines) =
            group.span(Phase::Constraints, || builder.interfaces(sharing, subproblems, early.as_deref()));
        let coarse_values = Mutex::new(Contribution::zeros(&outlines));

        // The coarse level's symbolic set-up hides behind the Neumann solvers, and its numerical one behind the
        // Dirichlet solvers.
        let announced = CoarseSolver::announce(group, comm, outlines, coarse);
        let (neumann, analyzed) = side_by_side(|| builder.corrections(subproblems, classes), || announced.analyze());
        let (corrections, matrices): (Vec<_>, Vec<_>) = comm.agree(neumann)?.into_iter().unzip();
        let delivered = analyzed.deliver(matrices.into_iter().map(|matrix| vec![Arc::new(matrix)]).collect());
        let dirichlet = || match early {
            Some(early) => Ok(early.into_iter().map(|solves| Box::new(solves) as Box<dyn Extension>).collect()),
            None => builder.each(subproblems, Builder::extension),
        };
        let (extensions, coarse) = side_by_side(dirichlet, || delivered.factorize());
        let (extensions, coarse) = comm.agree(extensions.and_then(|extensions| Ok((extensions, coarse?))))?;
        let local = |((extension, weights), correction)| Local { extension, weights, correction };
        let schedule = Schedule {
            group: group.clone(),
            sharing: sharing.clone(),
            coarse,
            overlaps: settings.options.overlap,
            coarse_values,
            scratch: Pool::default(),
        };
        let locals = extensions.into_iter().zip(weights).zip(corrections).map(local).collect();
        Ok(Self { locals, schedule, condenses: settings.condenses })
    }
}

/// Runs the `fine` work on any thread, and the `coarse` work on this one, which may communicate.
fn side_by_side<F: Send, C>(fine: impl FnOnce() -> F + Send, coarse: impl FnOnce() -> C) -> (F, C) {
    let mut of_fine = None;
    let of_coarse = rayon::in_place_scope(|scope| {
        scope.spawn(|_| of_fine = Some(fine()));
        coarse()
    });
    (of_fine.expect("a scope waits for its work"), of_coarse)
}

impl Builder<'_> {
    /// Makes each subdomain's Dirichlet solver.
    fn each<E: Send>(
        &self,
        subproblems: &[impl Subproblem],
        make: impl Fn(&Self, &dyn Subproblem) -> Result<E> + Sync,
    ) -> Result<Vec<E>> {
        self.group.span(Phase::DirichletSetup, || {
            first_error(subproblems.par_iter().with_max_len(1).map(|subproblem| make(self, subproblem)))
        })
    }

    /// Each subdomain's weights and classes, and the outline of its coarse matrix. With `dirichlet` solvers the
    /// weights are deluxe. Collective.
    fn interfaces(
        &self,
        sharing: &Sharing,
        subproblems: &[impl Subproblem],
        dirichlet: Option<&[TwoSolves]>,
    ) -> (Vec<Weights>, Vec<Vec<Class>>, Vec<Contribution>) {
        let BddcOptions { scaling, adaptive_threshold, .. } = self.settings.options;
        let mut classes: Vec<_> =
            subproblems.par_iter().enumerate().map(|(i, subproblem)| self.classes(sharing, i, subproblem)).collect();
        let weights = match dirichlet {
            Some(dirichlet) => deluxe_weights(sharing, dirichlet, &mut classes, adaptive_threshold),
            None => diagonal_weights(sharing, subproblems, scaling).into_iter().map(Weights::Diagonal).collect(),
        };
        let names = names(sharing, |i| subproblems[i].piece());
        let outlines = (subproblems, &classes).into_par_iter().enumerate().map(|(i, (subproblem, classes))| {
            let key = |entry: usize, number: u32| {
                let [piece, owner, entry, _] = names(i, entry);
                [piece, owner, entry, number]
            };
            Contribution::outline(subproblem.piece(), constraints::unknowns(subproblem, classes, key))
        });
        let outlines = outlines.collect();
        (weights, classes, outlines)
    }

    /// Each subdomain's Neumann solve and coarse matrix.
    fn corrections(
        &self,
        subproblems: &[impl Subproblem],
        classes: Vec<Vec<Class>>,
    ) -> Result<Vec<(Correction, Mat<f64>)>> {
        let each = (subproblems, classes).into_par_iter().with_max_len(1);
        let made = each.map(|(subproblem, classes)| self.correction(subproblem, classes));
        self.group.span(Phase::NeumannSetup, || first_error(made))
    }

    fn classes(&self, sharing: &Sharing, index: usize, subproblem: &dyn Subproblem) -> Vec<Class> {
        let Settings { element, options, .. } = self.settings;
        let mut classes = constraints::classes(sharing, index, &subproblem.shared_periodic_axes(), |_| true);
        let shape = [element.dimension, element.components];
        constraints::constrain(&mut classes, &subproblem.shared_rigid_modes(), shape, options.constraints);
        classes
    }

    /// Also returns the coarse matrix.
    fn correction(&self, subproblem: &dyn Subproblem, classes: Vec<Class>) -> Result<(Correction, Mat<f64>)> {
        let Settings { simd, options, .. } = self.settings;
        let layout = subproblem.layout();
        let mut basis = CoarseBasis { functions: Mat::new(), matrix: Mat::new() };
        let mut solver = None;
        if !classes.is_empty() {
            let null_space = self.settings.null_space(subproblem);
            let make =
                |how: LocalSolve| local_solver(subproblem, Side::Neumann(&null_space), how, *simd, &self.inner_work);
            let for_basis = make(options.basis)?;
            let is_linear = !matches!(options.basis, LocalSolve::Tolerance(_));
            basis = CoarseBasis::new(subproblem, &classes, &null_space, &*for_basis, is_linear, layout.shared())?;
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
            && self.settings.options.dirichlet == LocalSolve::Multigrid
            && let Some(cycle) = subproblem.split_solver()?
        {
            // A null vector is extended as it is, so it must be soft even against the weakest couplings.
            let cutoff =
                Cutoff::BelowStrain { dimension: self.settings.element.dimension, stretch: subproblem.stretch() };
            return Ok(Box::new(OneCycle::new(self.settings.simd, subproblem, &subproblem.null_space(cutoff), cycle)));
        }
        Ok(Box::new(self.two_solves(subproblem)?))
    }

    fn two_solves(&self, subproblem: &dyn Subproblem) -> Result<TwoSolves> {
        let Settings { simd, options, .. } = self.settings;
        // A subdomain without an interface is a whole body, and may float.
        let null_space = subproblem.layout().shared().is_empty().then(|| self.settings.null_space(subproblem));
        let side = null_space.as_ref().map_or(Side::Dirichlet, Side::Neumann);
        let solver = local_solver(subproblem, side, options.dirichlet, *simd, &self.inner_work)?;
        Ok(TwoSolves::new(self.settings, subproblem, solver))
    }
}
