//! Balancing domain decomposition by constraints, with exact or inexact solves, on any number of levels.
//!
//! The same type serves every level: a subdomain's coarse matrix is an element of the next. The order of the work is
//! that of Badia, Martín and Príncipe, so that coarser levels on ranks of their own run while the fine level does.

mod averaging;
mod basis;
pub mod constraints;
mod correction;
mod extension;
mod inner;
mod settings;
mod setup;

use super::Built;
use super::coarse::{CoarseSolver, RankGroup};
use super::subproblem::Scratch;
use crate::linalg::Preconditioner;
use crate::pool::{Pool, lock};
use crate::space::{Sharing, Vector};
use crate::timeline::Phase;
use averaging::Weights;
pub use averaging::diagonal_weights;
pub use basis::CoarseBasis;
pub use correction::Correction;
use extension::Extension;
use rayon::prelude::*;
pub use settings::Settings;
use std::sync::{Arc, Mutex};

pub struct Bddc {
    group: RankGroup,
    overlaps: bool,
    sharing: Arc<Sharing>,
    extensions: Vec<Box<dyn Extension>>,
    weights: Vec<Weights>,
    corrections: Vec<Correction>,
    coarse: CoarseSolver,
    /// Each subdomain's coarse residual, and then its coarse solution.
    coarse_values: Mutex<Vector>,
    scratch: Pool<Scratch>,
    interfaces: Pool<Vec<f64>>,
}

impl Bddc {
    fn weigh(&self, subdomain: usize, z: &mut [f64], transposed: bool) {
        self.interfaces.with(|copy| {
            self.weights[subdomain].apply(&mut z[self.sharing.layouts()[subdomain].shared()], transposed, copy)
        });
    }

    pub fn into_built(self) -> Built {
        let sizes = self.coarse.unknowns();
        (Box::new(self), sizes)
    }
}

impl Preconditioner for Bddc {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        let extensions = &self.extensions;
        let corrections = &self.corrections;
        let scratch = &self.scratch;
        let coarse = &mut *lock(&self.coarse_values);

        let condense =
            |i: usize, z: &mut Vec<f64>, _: &mut _| scratch.with(|work| extensions[i].condense(&r[i], z, work));
        let restrict = |i: usize, z: &mut Vec<f64>, coarse: &mut Vec<f64>| {
            self.weigh(i, z, true);
            corrections[i].restrict(z, coarse);
        };
        self.group.span(Phase::Dirichlet, || {
            self.sharing.sum_with(z, coarse, condense, |z, shared| &mut z[shared], restrict)
        });

        let solve_neumann =
            |(z, correction): (&mut Vec<f64>, &Correction)| scratch.with(|work| correction.solve(z, work));
        let mut solve_all = || {
            self.group
                .span(Phase::Neumann, || (&mut *z, corrections).into_par_iter().with_max_len(1).for_each(solve_neumann))
        };
        if self.overlaps {
            self.coarse.solve_while(coarse, solve_all);
        } else {
            self.coarse.solve(coarse);
            solve_all();
        }

        let combine = |i: usize, z: &mut Vec<f64>, coarse: &mut Vec<f64>| {
            corrections[i].combine(z, coarse);
            self.weigh(i, z, false);
        };
        let extend = |i: usize, z: &mut Vec<f64>, _: &mut _| scratch.with(|work| extensions[i].extend(&r[i], z, work));
        self.group
            .span(Phase::Dirichlet, || self.sharing.sum_with(z, coarse, combine, |z, shared| &mut z[shared], extend));
    }
}
