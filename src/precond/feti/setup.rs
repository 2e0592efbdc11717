//! Setting up the floating subdomains, their clusters and the natural coarse problem.

use super::clusters::{self, Candidate};
use super::{Feti, Part, Work};
use crate::Result;
use crate::forest::first_error;
use crate::linalg::{Kernel, product};
use crate::operator::{Discretization, Motions};
use crate::pool::Pool;
use crate::precond::bddc::{
    CoarseBasis, CoarseLevel, Contribution, Correction, Level, Side, Subproblem, constraints, diagonal_weights, names,
};
use crate::precond::coarse_functions::CoarseFunctions;
use crate::precond::{Constraints, FetiOptions, FetiPreconditioner, Scaling};
use crate::space::{Sharing, Vector};
use faer::Mat;
use rayon::prelude::*;
use std::sync::Mutex;

impl Feti {
    /// In the `subproblems`, held entries count as shared. Collective.
    pub fn new(
        discretization: &Discretization,
        subproblems: &[impl Subproblem],
        options: &FetiOptions,
        level: &Level,
    ) -> Result<Self> {
        let Discretization { model, space, simd, operators, .. } = discretization;
        let (primal, comm, motions) =
            (&space.sharing, discretization.comm(), Motions::of_mesh(&model.mesh, model.element));
        let runs = options.clusters.map(|clusters| clusters.min(level.pieces));
        let find_kernel = |subproblem: &dyn Subproblem| {
            Kernel::find(&subproblem.motions(), subproblem.diagonal(), Kernel::ROUNDING, |x, y| {
                subproblem.product().multiply(x, y)
            })
        };
        let kernels: Vec<Kernel> = subproblems.par_iter().map(|subproblem| find_kernel(subproblem)).collect();
        let candidate = |(i, subproblem): (usize, &dyn Subproblem)| Candidate {
            run: runs
                .filter(|_| kernels[i].len() == motions.count())
                .map(|runs| (subproblem.piece() * runs / level.pieces) as u32),
            motions: motions.at(&model.mesh, &space.numberings[i], primal.layouts()[i].shared()),
        };
        let clusters = clusters::find(
            primal,
            &subproblems.par_iter().enumerate().map(|(i, s)| candidate((i, s))).collect::<Vec<_>>(),
        );
        let (names, weights) =
            (names(primal, |i| subproblems[i].piece()), diagonal_weights(primal, subproblems, Scaling::Stiffness));

        let local = (subproblems, &kernels, weights).into_par_iter().enumerate().with_max_len(1).map(
            |(i, (subproblem, kernel, weights))| {
                let (layout, numbering, shared_motions) =
                    (primal.layouts()[i], &space.numberings[i], subproblem.shared_motions());
                let mut classes = constraints::classes(primal, i, |link| clusters.is_inside[i][link]);
                constraints::constrain(
                    &mut classes,
                    &shared_motions,
                    [model.element.dimension, model.element.components],
                    Constraints::CornersEdgesFaces,
                );
                let solver = subproblem.solver(Side::Neumann(kernel), true)?;
                let basis = CoarseBasis::new(subproblem, &classes, kernel, &*solver, true, 0..layout.held)?;
                let key =
                    |entry: usize, number: u32| [names(i, entry)[1], names(i, entry)[2], number, clusters.labels[i]];
                let contribution = Contribution::of_classes(subproblem, &classes, &shared_motions, basis.matrix, key);
                let part = Part {
                    layout,
                    operator: operators[i].clone(),
                    neumann: Correction {
                        simd: *simd,
                        layout,
                        rows: 0..layout.held,
                        classes,
                        basis: basis.functions,
                        solver: Some(solver),
                    },
                    dirichlet: (options.preconditioner == FetiPreconditioner::Dirichlet)
                        .then(|| subproblem.solver(Side::Dirichlet, true))
                        .transpose()?,
                    weights,
                    stiffness: subproblem.diagonal()[layout.inner..layout.held].to_vec(),
                    // The members of a cluster must agree on their motions.
                    kernel: match kernel.len() == motions.count() {
                        true => motions.at(&model.mesh, numbering, 0..layout.held),
                        false => product(subproblem.motions(), &kernel.weights),
                    },
                    jumps: CoarseFunctions::default(),
                };
                Ok((part, contribution))
            },
        );
        let (mut parts, joints): (Vec<Part>, Vec<Contribution>) = comm.agree(first_error(local))?.into_iter().unzip();
        add_kernel_jumps(primal, &clusters.labels, &mut parts);

        let natural: Vec<Contribution> = (&parts, subproblems)
            .into_par_iter()
            .map(|(part, subproblem)| {
                let weigh = |x: &mut [f64], y: &mut [f64]| {
                    y.iter_mut().zip(x).zip(&part.stiffness).for_each(|((y, x), q)| *y = q * *x)
                };
                let mut matrix = part.jumps.galerkin(part.count(), weigh);
                // A free body's motions make no jumps. A trace of their mass picks one of the solutions.
                for j in (0..part.kernel.ncols()).filter(|_| level.may_float) {
                    matrix[(j, j)] += 1e-13
                        * part.kernel.col(j).iter().zip(subproblem.diagonal()).map(|(x, q)| q * x * x).sum::<f64>();
                }
                Contribution::single(subproblem.piece(), part.jumps.keys.clone(), matrix)
            })
            .collect();
        let sized = |contributions: &[Contribution]| -> Vector {
            contributions.iter().map(|c| vec![0.0; c.keys.len()]).collect()
        };
        let interfaces = parts.iter().map(|part| vec![0.0; part.count()]).collect();
        let work =
            Mutex::new(Work { fields: primal.zeros(), interfaces, natural: sized(&natural), clusters: sized(&joints) });
        let set_up = |level: Level, contributions| comm.agree(CoarseLevel::send(&level, comm, contributions).set_up());
        let natural = set_up(level.clone(), natural)?;
        let clusters = runs
            .map(|runs| set_up(Level { last_pieces: runs, may_float: true, ..level.clone() }, joints))
            .transpose()?;

        let room = |part: &Part| part.layout.owned - if part.dirichlet.is_some() { part.layout.inner } else { 0 };
        let carried: Vec<_> = parts.iter().map(|part| part.count()..part.count() + room(part)).collect();
        let dual = Sharing::disjoint(comm, carried.iter().map(|range| range.end));
        Ok(Self {
            simd: *simd,
            primal: primal.clone(),
            dual,
            carried,
            parts,
            natural,
            clusters,
            work,
            scratch: Pool::default(),
        })
    }
}

/// Gives each subdomain the jumps that its own kernel functions and its neighbours' make at its multipliers. Collective.
fn add_kernel_jumps(primal: &Sharing, labels: &[u32], parts: &mut [Part]) {
    let share = |part: &Part, place: usize, j: usize| {
        part.weights.get(place).map_or(0.0, |weight| weight * part.kernel[(part.layout.inner + place, j)])
    };
    let arrived = primal.swap_matrices(|i, link| {
        (
            [0, labels[i]],
            Mat::from_fn(link.places.len(), parts[i].kernel.ncols(), |row, j| {
                -share(&parts[i], link.places[row] as usize, j)
            }),
        )
    });
    (parts, arrived).into_par_iter().enumerate().for_each(|(i, (part, arrived))| {
        let own = Mat::from_fn(part.count(), part.kernel.ncols(), |place, j| {
            part.kernel[(part.layout.inner + place, j)] - share(part, place, j)
        });
        part.jumps.add_dense([0, labels[i]], (0..part.count() as u32).collect(), own);
        primal
            .links(i)
            .iter()
            .zip(arrived)
            .for_each(|(link, (owner, values))| part.jumps.add_dense(owner, link.places.clone(), values));
    });
}
