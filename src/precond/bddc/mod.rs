//! Balancing domain decomposition by constraints, with exact or inexact solves, on any number of levels.
//!
//! The same type serves every level: a subdomain's coarse matrix is an element of the next. The order of the work is
//! that of Badia, Martín and Príncipe, so that coarser levels on ranks of their own run while the fine level does.

mod assembled;
mod averaging;
mod basis;
mod coarse;
pub mod constraints;
mod contribution;
mod correction;
mod extension;
mod inner;
mod setup;
mod subproblem;

use crate::linalg::Preconditioner;
use crate::pool::{Pool, lock};
use crate::space::{Sharing, Vector};
use crate::timeline::Phase;
use averaging::Weights;
pub use averaging::diagonal_weights;
pub use basis::CoarseBasis;
pub use coarse::CoarseLevel;
pub use contribution::{Contribution, Unknown};
pub use correction::Correction;
use extension::Extension;
use rayon::prelude::*;
pub use setup::{Level, names};
use std::sync::{Arc, Mutex};
pub use subproblem::{LocalProduct, LocalSolver, Scratch, Side, SplitSolver, Subproblem, resized};

pub struct Bddc {
    level: Level,
    sharing: Arc<Sharing>,
    extensions: Vec<Box<dyn Extension>>,
    weights: Vec<Weights>,
    corrections: Vec<Correction>,
    coarse: CoarseLevel,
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

    /// The sizes of the coarser levels, on the ranks that know them.
    pub fn coarse_unknowns(&self) -> Vec<u64> {
        self.coarse.unknowns()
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
        self.level.span(Phase::Dirichlet, || {
            self.sharing.sum_with(z, coarse, condense, |z, shared| &mut z[shared], restrict)
        });

        let solve_neumann =
            |(z, correction): (&mut Vec<f64>, &Correction)| scratch.with(|work| correction.solve(z, work));
        self.coarse.solve(coarse, || {
            self.level.span(Phase::Neumann, || {
                (&mut *z, corrections).into_par_iter().with_max_len(1).for_each(solve_neumann)
            });
        });

        let combine = |i: usize, z: &mut Vec<f64>, coarse: &mut Vec<f64>| {
            corrections[i].combine(z, coarse);
            self.weigh(i, z, false);
        };
        let extend = |i: usize, z: &mut Vec<f64>, _: &mut _| scratch.with(|work| extensions[i].extend(&r[i], z, work));
        self.level
            .span(Phase::Dirichlet, || self.sharing.sum_with(z, coarse, combine, |z, shared| &mut z[shared], extend));
    }
}
