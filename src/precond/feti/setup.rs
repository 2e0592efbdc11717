//! Setting up the floating subdomains, their clusters and the natural coarse problem.

use super::clusters::{self, Candidate, Clusters};
use super::{Feti, FetiSubdomain, Work, natural};
use crate::Result;
use crate::base::error::first_error;
use crate::base::pool::Pool;
use crate::linalg::{Cutoff, NullSpace, column, column_mut, product, square_root};
use crate::operator::Discretization;
use crate::physics::RigidBodyModes;
use crate::precond::bddc::{CoarseBasis, Correction, constraints, diagonal_weights};
use crate::precond::coarse::{
    CoarseFunctions, CoarseScheme, CoarseSolver, Contribution, Factorization, RankGroup, names,
};
use crate::precond::subproblem::{LocalSolver, Side, Subproblem};
use crate::precond::{Constraints, FetiOptions, FetiPreconditioner, Scaling};
use crate::space::Sharing;
use faer::Mat;
use rayon::prelude::*;
use std::sync::Mutex;

impl Feti {
    /// In the `subproblems`, Dirichlet entries count as shared. The `scheme` solves the natural problem. Collective.
    pub fn new(
        discretization: &Discretization,
        subproblems: &[impl Subproblem],
        options: &FetiOptions,
        (group, scheme): (&RankGroup, &dyn CoarseScheme),
    ) -> Result<Self> {
        let primal = &discretization.space.sharing;
        let comm = discretization.comm();
        let runs = options.clusters.map(|clusters| clusters.min(group.pieces));
        let soft = Cutoff::Strain { dimension: discretization.model.element.dimension };
        let null_spaces: Vec<NullSpace> =
            subproblems.par_iter().map(|subproblem| subproblem.null_space(soft)).collect();
        let rigid_modes = RigidBodyModes::of_mesh(&discretization.model.mesh, discretization.model.physics);
        let candidate = |i: usize| {
            let subproblem = &subproblems[i];
            let can_join = null_spaces[i].exact_len() == rigid_modes.count()
                && subproblem.shared_periodic_axes().iter().all(|&axes| axes == 0);
            let run = runs.filter(|_| can_join).map(|runs| (subproblem.piece() * runs / group.pieces) as u32);
            Candidate { piece: subproblem.piece(), run, rigid_modes: subproblem.shared_rigid_modes() }
        };
        let candidates: Vec<Candidate> = (0..subproblems.len()).into_par_iter().map(candidate).collect();
        let clusters = clusters::find(primal, &candidates);

        let names = names(primal, |i| subproblems[i].piece());
        let weights = diagonal_weights(primal, subproblems, Scaling::Stiffness);
        let builder = Builder { discretization, options, rigid_modes, clusters: &clusters };
        let local = (subproblems, &null_spaces, weights).into_par_iter().enumerate().with_max_len(1);
        let local = local.map(|(i, (subproblem, null_space, weights))| {
            let (subdomain, matrix) = builder.subdomain(i, subproblem, null_space, weights)?;
            let key = |entry: usize, number: u32| {
                let [_, owner, entry, _] = names(i, entry);
                [owner, entry, number, clusters.labels[i][1]]
            };
            let joints = constraints::unknowns(subproblem, &subdomain.neumann.classes, key);
            Ok((subdomain, Contribution::single(subproblem.piece(), joints, matrix)))
        });
        let (mut subdomains, couplings): (Vec<FetiSubdomain>, Vec<Contribution>) =
            comm.agree(first_error(local))?.into_iter().unzip();
        natural::add_jumps(primal, &clusters.labels, &mut subdomains);
        let natural = (&mut subdomains, subproblems).into_par_iter().enumerate().with_max_len(1);
        let natural = natural.map(|(i, (subdomain, subproblem))| {
            let Discretization { model, space, .. } = discretization;
            let of_mesh = rigid_modes.at(&model.mesh, &space.numberings[i], 0..subdomain.layout.dirichlet);
            subdomain.weigh_jumps(subproblem, model.element.dimension, &of_mesh)
        });
        let natural: Vec<Contribution> = natural.collect();

        let work = Mutex::new(Work {
            fields: primal.zeros(),
            interfaces: subdomains.iter().map(|subdomain| vec![0.0; subdomain.interface().len()]).collect(),
            stretches: subdomains.iter().map(|subdomain| vec![0.0; subdomain.springs().len()]).collect(),
            natural: Contribution::zeros(&natural),
            clusters: Contribution::zeros(&couplings),
        });
        let natural = CoarseSolver::new(group, comm, natural, scheme)?;
        let clusters = runs.map(|pieces| {
            CoarseSolver::new(group, comm, couplings, &Factorization { pieces, may_float: true, is_rounded: false })
        });
        let room = |subdomain: &FetiSubdomain| {
            subdomain.springs().len() + subdomain.layout.owned
                - if subdomain.dirichlet.is_some() { subdomain.layout.inner } else { 0 }
        };
        let carried: Vec<_> =
            subdomains.iter().map(|subdomain| subdomain.count()..subdomain.count() + room(subdomain)).collect();
        Ok(Self {
            simd: discretization.simd,
            primal: primal.clone(),
            dual: Sharing::disjoint(comm, carried.iter().map(|range| range.end)),
            carried,
            subdomains,
            natural,
            clusters: clusters.transpose()?,
            work,
            scratch: Pool::default(),
        })
    }
}

struct Builder<'a> {
    discretization: &'a Discretization,
    options: &'a FetiOptions,
    rigid_modes: RigidBodyModes,
    clusters: &'a Clusters,
}

impl Builder<'_> {
    /// Also returns the matrix of the constraints that join it to its cluster.
    fn subdomain(
        &self,
        index: usize,
        subproblem: &dyn Subproblem,
        null_space: &NullSpace,
        weights: Vec<f64>,
    ) -> Result<(FetiSubdomain, Mat<f64>)> {
        let Discretization { model, space, simd, operators, .. } = self.discretization;
        let layout = space.sharing.layouts()[index];
        let periodic_axes = &subproblem.shared_periodic_axes()[..layout.shared().len()];
        let mut classes =
            constraints::classes(&space.sharing, index, periodic_axes, |link| self.clusters.is_inside[index][link]);
        let shape = [model.element.dimension, model.element.components];
        constraints::constrain(&mut classes, &subproblem.shared_rigid_modes(), shape, Constraints::CornersEdgesFaces);
        let solver = subproblem.solver(Side::Neumann(null_space), true)?;
        let basis = CoarseBasis::new(subproblem, &classes, null_space, &*solver, true, 0..layout.dirichlet)?;
        // A whole free body has no multipliers, and a singular Dirichlet matrix.
        let extends = self.options.preconditioner == FetiPreconditioner::Dirichlet && layout.inner < layout.dirichlet;
        // The members of a cluster must agree on the basis of their null space.
        let mut null_vectors = if null_space.exact_len() == self.rigid_modes.count() {
            self.rigid_modes.at(&model.mesh, &space.numberings[index], 0..layout.dirichlet)
        } else {
            null_space.vectors(layout.dirichlet, || subproblem.rigid_modes())
        };
        let is_resisted = null_space.exact_len() < null_space.len();
        let spring_rates = if is_resisted { relax(&mut null_vectors, subproblem, &*solver) } else { Mat::new() };
        let largest = |j: usize| null_vectors.col(j).norm_max();
        let spring_forces =
            Mat::from_fn(spring_rates.nrows(), spring_rates.ncols(), |i, j| spring_rates[(i, j)] / largest(j));
        let subdomain = FetiSubdomain {
            layout,
            operator: operators[index].clone(),
            neumann: Correction {
                simd: *simd,
                layout,
                rows: 0..layout.dirichlet,
                classes,
                basis: basis.functions,
                solver: Some(solver),
            },
            dirichlet: extends.then(|| subproblem.solver(Side::Dirichlet, true)).transpose()?,
            weights,
            null_vectors,
            spring_rates,
            spring_forces,
            jumps: CoarseFunctions::default(),
            forces: Mat::new(),
        };
        Ok((subdomain, basis.matrix))
    }
}

/// Gives soft `modes` the least energy that their values at the `solver`'s pins allow. Returns the root of that energy.
fn relax(modes: &mut Mat<f64>, subproblem: &dyn Subproblem, solver: &dyn LocalSolver) -> Mat<f64> {
    let (operator, length, rows) = (subproblem.product(), subproblem.layout().length, modes.nrows());
    let images = |modes: &Mat<f64>| {
        let (mut images, mut mode) = (Mat::zeros(length, modes.ncols()), vec![0.0; length]);
        for j in 0..modes.ncols() {
            mode[..rows].copy_from_slice(column(modes, j));
            operator.multiply(&mut mode, column_mut(&mut images, j));
        }
        images
    };
    let mut excess = images(modes);
    solver.solve_columns(&mut excess);
    *modes -= excess.subrows(0, rows);
    square_root(&product(modes.transpose(), images(modes).subrows(0, rows)))
}
