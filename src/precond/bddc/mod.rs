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
mod local;
mod schedule;
mod settings;
mod setup;

use super::Built;
use crate::linalg::Preconditioner;
use crate::space::Vector;
pub use averaging::diagonal_weights;
pub use basis::CoarseBasis;
pub use correction::Correction;
use local::Local;
use schedule::Schedule;
pub use settings::Settings;

pub struct Bddc {
    locals: Vec<Local>,
    schedule: Schedule,
}

impl Bddc {
    pub fn into_built(self) -> Built {
        let sizes = self.schedule.coarse.unknowns();
        (Box::new(self), sizes)
    }
}

impl Preconditioner for Bddc {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        let mut all = self.schedule.start(&self.locals, r, z);
        // Eliminate the interiors, and share out the residual that is left on the interface.
        all.sum_between(|each| each.condense(), |each| each.restrict());
        // The coarse and the fine correction are orthogonal in energy, so neither waits for the other.
        all.solve_coarse_while(|each| each.solve_neumann());
        // Average their sum on the interface, and extend it into the interiors.
        all.sum_between(|each| each.combine(), |each| each.extend());
    }
}

#[cfg(test)]
mod tests;
