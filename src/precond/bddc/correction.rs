//! A subdomain's share in the interface correction.
//!
//! With Φ the coarse basis, C the constraints and B the Neumann solver, the fine part is (I - Φ C) B (I - Cᵀ Φᵀ). That is
//! symmetric whichever solver made Φ, gives B only loads that are in balance, and lets Φᵀ r leave before B starts.

use super::constraints::{Class, each_constraint, evaluate, spread};
use super::extension::{Scratch, resized};
use super::subproblem::LocalSolver;
use crate::linalg::{add_scaled, column, dot};
use crate::space::Layout;
use faer::Mat;
use octoform_kernels::Simd;

/// Its methods work on the shared entries of a subdomain's array, one after the other.
pub struct Correction {
    pub simd: Simd,
    pub layout: Layout,
    pub classes: Vec<Class>,
    /// This subdomain's weight in the average at each shared entry.
    pub weights: Vec<f64>,
    pub basis: Mat<f64>,
    /// `None` if the constraints leave the interface no freedom.
    pub solver: Option<Box<dyn LocalSolver>>,
}

impl Correction {
    fn weigh(&self, interface: &mut [f64]) {
        interface.iter_mut().zip(&self.weights).for_each(|(value, weight)| *value *= weight);
    }

    /// Splits this subdomain's share of the residual into the coarse residual and a load that is in balance.
    pub fn restrict(&self, z: &mut [f64], coarse: &mut [f64]) {
        let interface = &mut z[self.layout.shared()];
        self.weigh(interface);
        coarse.iter_mut().enumerate().for_each(|(j, value)| *value = dot(self.simd, column(&self.basis, j), interface));
        each_constraint(&self.classes)
            .zip(coarse)
            .for_each(|(constraint, value)| spread(constraint, -*value, interface));
    }

    /// Replaces that load by the Neumann solution.
    pub fn solve(&self, z: &mut [f64], scratch: &mut Scratch) {
        let shared = self.layout.shared();
        let Some(solver) = &self.solver else { return z[shared].fill(0.0) };
        let [load, solution] = resized(scratch, self.layout);
        load[..shared.start].fill(0.0);
        load[shared.clone()].copy_from_slice(&z[shared.clone()]);
        solver.solve(load, solution);
        z[shared.clone()].copy_from_slice(&solution[shared]);
    }

    /// Gives that solution the constraint values of the coarse solution, and weighs it for the average.
    pub fn combine(&self, z: &mut [f64], coarse: &mut [f64]) {
        let interface = &mut z[self.layout.shared()];
        each_constraint(&self.classes)
            .zip(&mut *coarse)
            .for_each(|(constraint, value)| *value -= evaluate(constraint, interface));
        coarse
            .iter()
            .enumerate()
            .for_each(|(j, &value)| add_scaled(self.simd, interface, value, column(&self.basis, j)));
        self.weigh(interface);
    }
}
