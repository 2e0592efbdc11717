//! Setting up the floating subdomains, their clusters and the natural coarse problem.

use super::clusters::{self, Candidate, Clusters};
use super::{Feti, FetiSubdomain, Work};
use crate::Result;
use crate::base::error::first_error;
use crate::base::pool::Pool;
use crate::linalg::{Cutoff, NullSpace, product, pseudo_inverse};
use crate::operator::Discretization;
use crate::physics::RigidBodyModes;
use crate::precond::bddc::{CoarseBasis, Correction, constraints, diagonal_weights};
use crate::precond::coarse::{CoarseFunctions, CoarseSolver, Contribution, Factorization, RankGroup, Unknown, names};
use crate::precond::subproblem::{Side, Subproblem};
use crate::precond::{Constraints, FetiOptions, FetiPreconditioner, Scaling};
use crate::space::{Key, Sharing};
use faer::Mat;
use rayon::prelude::*;
use std::sync::Mutex;

impl Feti {
    /// In the `subproblems`, Dirichlet entries count as shared. Collective.
    pub fn new(
        discretization: &Discretization,
        subproblems: &[impl Subproblem],
        options: &FetiOptions,
        group: &RankGroup,
        may_float: bool,
    ) -> Result<Self> {
        let primal = &discretization.space.sharing;
        let comm = discretization.comm();
        let runs = options.clusters.map(|clusters| clusters.min(group.pieces));
        let null_spaces: Vec<NullSpace> =
            subproblems.par_iter().map(|subproblem| subproblem.null_space(Cutoff::Rounding)).collect();
        let rigid_modes = RigidBodyModes::of_mesh(&discretization.model.mesh, discretization.model.physics);
        let candidate = |i: usize| {
            let subproblem = &subproblems[i];
            let can_join = null_spaces[i].len() == rigid_modes.count()
                && subproblem.shared_periodic_axes().iter().all(|&axes| axes == 0);
            let run = runs.filter(|_| can_join).map(|runs| (subproblem.piece() * runs / group.pieces) as u32);
            Candidate { run, rigid_modes: subproblem.shared_rigid_modes() }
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
                [owner, entry, number, clusters.labels[i]]
            };
            let joints = constraints::unknowns(subproblem, &subdomain.neumann.classes, key);
            Ok((subdomain, Contribution::single(subproblem.piece(), joints, matrix)))
        });
        let (mut subdomains, couplings): (Vec<FetiSubdomain>, Vec<Contribution>) =
            comm.agree(first_error(local))?.into_iter().unzip();
        add_null_vector_jumps(primal, &clusters.labels, &mut subdomains);
        let natural = (&subdomains, subproblems).into_par_iter().enumerate().map(|(i, (subdomain, subproblem))| {
            let of_mesh = || {
                rigid_modes.at(
                    &discretization.model.mesh,
                    &discretization.space.numberings[i],
                    0..subdomain.layout.dirichlet,
                )
            };
            subdomain.natural_matrix(subproblem.piece(), may_float.then(of_mesh))
        });
        let natural: Vec<Contribution> = natural.collect();

        let work = Mutex::new(Work {
            fields: primal.zeros(),
            interfaces: subdomains.iter().map(|subdomain| vec![0.0; subdomain.count()]).collect(),
            natural: Contribution::zeros(&natural),
            clusters: Contribution::zeros(&couplings),
        });
        let natural =
            CoarseSolver::new(group, comm, natural, &Factorization { pieces: 1, may_float, is_rounded: false })?;
        let clusters = runs.map(|pieces| {
            CoarseSolver::new(group, comm, couplings, &Factorization { pieces, may_float: true, is_rounded: false })
        });
        let room = |subdomain: &FetiSubdomain| {
            subdomain.layout.owned - if subdomain.dirichlet.is_some() { subdomain.layout.inner } else { 0 }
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
            stiffness: subproblem.diagonal()[layout.inner..layout.dirichlet].to_vec(),
            // The members of a cluster must agree on the basis of their null space.
            null_vectors: if null_space.len() == self.rigid_modes.count() {
                self.rigid_modes.at(&model.mesh, &space.numberings[index], 0..layout.dirichlet)
            } else {
                null_space.vectors(layout.dirichlet, || subproblem.rigid_modes())
            },
            jumps: CoarseFunctions::default(),
        };
        Ok((subdomain, basis.matrix))
    }
}

impl FetiSubdomain {
    /// The subdomain's part of Wᵀ Q W. A free body's `rigid_modes` make no jumps, and so are null vectors of that
    /// matrix. Each subdomain expresses them in its own null vectors, so that they can be pinned.
    fn natural_matrix(&self, piece: usize, rigid_modes: Option<Mat<f64>>) -> Contribution {
        let weigh =
            |x: &mut [f64], y: &mut [f64]| y.iter_mut().zip(x).zip(&self.stiffness).for_each(|((y, x), q)| *y = q * *x);
        let matrix = self.jumps.galerkin(self.count(), weigh);
        let gram = || pseudo_inverse(&product(self.null_vectors.transpose(), &self.null_vectors), 1e-14);
        let shares = rigid_modes
            .map_or(Mat::new(), |rigid_modes| product(gram(), product(self.null_vectors.transpose(), rigid_modes)));
        let unknown = |(j, &key): (usize, &Key)| {
            let share = |mode: usize| if j < shares.nrows() { shares[(j, mode)] } else { 0.0 };
            Unknown { rigid_modes: (0..shares.ncols()).map(share).collect(), ..key.into() }
        };
        Contribution::single(piece, self.jumps.keys.iter().enumerate().map(unknown), matrix)
    }
}

/// Gives each subdomain its rows of W: the jumps that its own null vectors and its neighbours' make at its multipliers.
/// Collective.
fn add_null_vector_jumps(primal: &Sharing, labels: &[u32], subdomains: &mut [FetiSubdomain]) {
    let share = |subdomain: &FetiSubdomain, place: usize, j: usize| {
        subdomain
            .weights
            .get(place)
            .map_or(0.0, |weight| weight * subdomain.null_vectors[(subdomain.layout.inner + place, j)])
    };
    let arrived = primal.swap(|i, link, letter| {
        letter.put(labels[i]);
        letter.put_matrix(&Mat::from_fn(link.places.len(), subdomains[i].null_vectors.ncols(), |row, j| {
            -share(&subdomains[i], link.places[row] as usize, j)
        }));
    });
    (subdomains, arrived).into_par_iter().enumerate().for_each(|(i, (subdomain, arrived))| {
        let own = Mat::from_fn(subdomain.count(), subdomain.null_vectors.ncols(), |place, j| {
            subdomain.null_vectors[(subdomain.layout.inner + place, j)] - share(subdomain, place, j)
        });
        subdomain.jumps.add_dense([0, labels[i]], (0..subdomain.count() as u32).collect(), own);
        for (link, letter) in primal.links(i).iter().zip(arrived) {
            let mut letter = letter.read();
            subdomain.jumps.add_dense([0, letter.value()], link.places.clone(), letter.matrix().to_owned());
        }
    });
}
