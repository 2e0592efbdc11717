//! The natural coarse space W, and its matrix Wᵀ Q W.

use super::FetiSubdomain;
use crate::linalg::{column, column_mut, product, pseudo_inverse};
use crate::precond::coarse::{Contribution, Unknown};
use crate::precond::subproblem::Subproblem;
use crate::space::{Key, Sharing};
use faer::Mat;
use rayon::prelude::*;

/// The preconditioner alone would make Wᵀ Q W singular, since on a chequerboard all jumps can be rigid. So Q has this
/// much of the diagonal too, in units of h/H, which is about what a smooth jump gets from the Schur complement.
const SHARE_OF_DIAGONAL: f64 = 0.1;

/// Gives each subdomain its rows of W: the jumps that its own null vectors and its neighbours' make at its multipliers.
/// `labels` name the subdomains' clusters. Collective.
pub fn add_jumps(primal: &Sharing, labels: &[[u32; 2]], subdomains: &mut [FetiSubdomain]) {
    let share = |subdomain: &FetiSubdomain, place: usize, j: usize| {
        let value = subdomain.null_vectors[(subdomain.layout.inner + place, j)];
        subdomain.weights.get(place).map_or(0.0, |weight| weight * value)
    };
    let arrived = primal.swap(|i, link, letter| {
        letter.put(labels[i]);
        letter.put_matrix(&Mat::from_fn(link.places.len(), subdomains[i].null_vectors.ncols(), |row, j| {
            -share(&subdomains[i], link.places[row] as usize, j)
        }));
    });
    (subdomains, arrived).into_par_iter().enumerate().for_each(|(i, (subdomain, arrived))| {
        let own = Mat::from_fn(subdomain.count(), subdomain.null_vectors.ncols(), |place, j| {
            match place.checked_sub(subdomain.springs().start) {
                None => subdomain.null_vectors[(subdomain.layout.inner + place, j)] - share(subdomain, place, j),
                Some(spring) => subdomain.spring_rates[(spring, j)],
            }
        });
        subdomain.jumps.add_dense(labels[i], (0..subdomain.count() as u32).collect(), own);
        for (link, letter) in primal.links(i).iter().zip(arrived) {
            let mut letter = letter.read();
            subdomain.jumps.add_dense(letter.value(), link.places.clone(), letter.matrix().to_owned());
        }
    });
}

impl FetiSubdomain {
    /// Sets Q W, and returns the subdomain's part of Wᵀ Q W. The mesh's `rigid_modes` make no jumps, and so are that
    /// matrix's own rigid-body modes. Each subdomain expresses them in its null vectors.
    pub fn weigh_jumps(
        &mut self,
        subproblem: &dyn Subproblem,
        dimension: usize,
        rigid_modes: &Mat<f64>,
    ) -> Contribution {
        let jumps = self.jumps.to_dense(self.count());
        let share = SHARE_OF_DIAGONAL * (self.layout.dirichlet as f64).powf(-1.0 / dimension as f64);
        let (diagonal, closing) = (&subproblem.diagonal()[self.interface()], self.closing_forces(&jumps));
        self.forces = Mat::from_fn(jumps.nrows(), jumps.ncols(), |i, j| {
            diagonal.get(i).map_or(jumps[(i, j)], |entry| closing[(i, j)] + share * entry * jumps[(i, j)])
        });
        let gram = pseudo_inverse(&product(self.null_vectors.transpose(), &self.null_vectors), 1e-14);
        let shares = product(gram, product(self.null_vectors.transpose(), rigid_modes));
        let unknown = |(j, &key): (usize, &Key)| {
            let share = |mode: usize| if j < shares.nrows() { shares[(j, mode)] } else { 0.0 };
            Unknown { rigid_modes: (0..shares.ncols()).map(share).collect(), ..key.into() }
        };
        let unknowns = self.jumps.keys.iter().enumerate().map(unknown);
        Contribution::single(subproblem.piece(), unknowns, product(jumps.transpose(), &self.forces))
    }

    /// The preconditioner times each column of `jumps`, at the interface.
    fn closing_forces(&self, jumps: &Mat<f64>) -> Mat<f64> {
        let (interface, length) = (self.interface(), self.layout.length);
        let (mut forces, mut field) = (Mat::zeros(interface.len(), jumps.ncols()), vec![0.0; length]);
        let batch = self.dirichlet.as_ref().map_or(1, |solver| solver.batch());
        for first in (0..jumps.ncols()).step_by(batch) {
            let mut images = Mat::zeros(length, batch.min(jumps.ncols() - first));
            // The first pass extends by zero, and the second by what the solver has made of the first.
            for is_first in [true, false].into_iter().take(1 + usize::from(self.dirichlet.is_some())) {
                if let Some(solver) = self.dirichlet.as_ref().filter(|_| !is_first) {
                    solver.solve_columns(&mut images);
                }
                for j in 0..images.ncols() {
                    field.iter_mut().zip(column(&images, j)).for_each(|(value, inside)| *value = -inside);
                    field[interface.clone()].copy_from_slice(&column(jumps, first + j)[..interface.len()]);
                    self.operator.apply(&mut field, column_mut(&mut images, j));
                }
            }
            forces.subcols_mut(first, images.ncols()).copy_from(images.subrows(interface.start, interface.len()));
        }
        forces
    }
}
