//! Equation, geometry and space together: the product, the diagonal, the right-hand side and cell matrices.

mod assembly;
mod diagonal;
mod form;
mod law;
mod load;
mod local;
mod model;
mod motions;
mod problem;
mod rule;

use crate::comm::Tally;
use crate::forest::{Forest, Grouping, Subdomain, first_error};
use crate::linalg::{LinearOperator, dot};
use crate::space::{Cells, Setting, Sharing, Space, Vector};
use crate::{Communicator, Result};
pub use assembly::{Assembler, galerkin_in_parent};
pub use form::{Fidelity, Form, Term};
pub use law::{compressed, flux};
pub use load::Evaluator;
pub use local::LocalOperator;
pub use model::{Data, Model};
pub use motions::Motions;
use octoform_kernels::Simd;
pub use problem::{Condition, Equation, Material, Problem};
use rayon::prelude::*;
pub use rule::{Grid, Rule, Samples};
use std::sync::Arc;

/// A problem on a partitioned forest, with its double-precision operator.
pub struct Discretization {
    pub model: Model,
    pub forest: Forest,
    pub subdomains: Vec<Subdomain>,
    pub space: Space,
    pub simd: Simd,
    pub operators: Vec<Arc<LocalOperator<f64>>>,
}

impl Discretization {
    /// Also returns the subdomains' forms, which a preconditioner needs for its set-up and no longer. Collective.
    pub fn new(model: Model, forest: Forest, grouping: Grouping, simd: Simd) -> Result<(Self, Vec<Form>)> {
        let (subdomains, comm) = (forest.subdomains(grouping), forest.communicator());
        let cells: Vec<Cells<'_>> = subdomains.iter().map(Cells::from).collect();
        let setting =
            Setting { mesh: &model.mesh, comm, cuts: Some(forest.cuts()), simd, held: &|site| model.held(site) };
        let space = Space::new(setting, model.element, &cells);
        let forms =
            comm.agree(first_error(space.numberings.par_iter().map(|numbering| Form::new(&model, numbering))))?;
        let operators =
            forms.par_iter().map(|form| Arc::new(LocalOperator::new(simd, form, 1.0, Fidelity::Exact))).collect();
        Ok((Self { model, forest, subdomains, space, simd, operators }, forms))
    }

    pub fn comm(&self) -> &Communicator {
        self.forest.communicator()
    }

    /// The load vector: summed at the free entries, and each subdomain's own part at the held ones. Collective.
    pub fn load(&self, data: &Data, extra_points: usize) -> Result<Vector> {
        let parts =
            (&self.space.numberings, &self.operators).into_par_iter().enumerate().map(|(i, (numbering, operator))| {
                let mut load = self.model.load(data, i, numbering, extra_points)?;
                operator.constraints.condense(&mut load);
                Ok(load)
            });
        let mut load = self.comm().agree(first_error(parts))?;
        self.sharing().sum(&mut load);
        Ok(load)
    }

    /// The inner product of two vectors' free entries. Collective.
    pub fn dot(&self, a: &Vector, b: &Vector) -> f64 {
        crate::linalg::inner_product(self.simd, self.sharing(), a, b)
    }

    /// Gives the hanging nodes their values.
    pub fn expand(&self, vector: &mut Vector) {
        vector.par_iter_mut().zip(&self.operators).for_each(|(array, operator)| operator.constraints.expand(array));
    }
}

impl LinearOperator for Discretization {
    fn sharing(&self) -> &Sharing {
        &self.space.sharing
    }

    fn multiply(&self, x: &mut Vector, y: &mut Vector, energy: Option<&Tally<1>>) {
        self.sharing().sum_products(x, y, |i, x, y| {
            self.operators[i].apply(x, y);
            let held = self.space.numberings[i].layout.held;
            energy.iter().for_each(|energy| energy.add([dot(self.simd, &x[..held], &y[..held])]));
        });
    }
}

#[cfg(test)]
mod tests;
