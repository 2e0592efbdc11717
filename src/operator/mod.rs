//! Tensor, geometry and space together: the product, the diagonal, the right-hand side and cell matrices.

mod assembly;
mod axis;
mod cell_spectrum;
mod conditions;
mod diagonal;
mod form;
mod integrand;
mod load;
mod local;
mod lookahead;
mod mass;
mod materials;
mod mixtures;
mod model;
mod overrides;
mod patch_cache;
mod penalty;
mod pointwise;
mod problem;
mod rule;
mod stretch;
pub mod tensor;
mod totals;

use crate::base::error::first_error;
use crate::base::pool::written_zeros;
use crate::comm::GlobalSum;
use crate::forest::{Forest, Grouping, Subdomain};
use crate::linalg::{LinearOperator, dot};
use crate::space::{Cells, Layout, Partial, Setting, Sharing, Space, Steps, Vector};
use crate::{Communicator, Result};
pub use assembly::{Assembler, galerkin_at_degree, galerkin_in_parent};
pub use form::{Fidelity, Form, Term};
pub use load::Evaluator;
pub use local::LocalOperator;
use mass::Mass;
pub use model::{Data, Model};
use octoform_kernels::Simd;
pub use penalty::{InteriorPenalty, SAFE_PENALTY, Side};
pub use problem::{Condition, Problem};
use rayon::prelude::*;
pub use rule::{Grid, Rule, Samples};
use std::sync::{Arc, OnceLock};
pub use stretch::{StrongCouplings, stretch_left};
pub use totals::{BoundaryTotal, RegionTotal};

/// A problem on a partitioned forest, with its double-precision operator.
pub struct Discretization {
    pub model: Model,
    pub forest: Forest,
    pub subdomains: Vec<Subdomain>,
    pub space: Space,
    pub simd: Simd,
    pub operators: Vec<Arc<LocalOperator<f64>>>,
    /// For a discontinuous space.
    pub faces: Option<Arc<InteriorPenalty>>,
    mass: Arc<OnceLock<Mass>>,
}

impl Discretization {
    /// On the continuous space. Also returns the subdomains' forms, which a preconditioner needs for its set-up and no
    /// longer. Collective.
    pub fn new(model: Model, forest: Forest, grouping: Grouping, simd: Simd) -> Result<(Self, Vec<Form>)> {
        let subdomains = forest.subdomains(grouping);
        let comm = forest.communicator();
        let cells: Vec<Cells<'_>> = subdomains.iter().map(Cells::from).collect();
        let setting = Setting { mesh: &model.mesh, comm, cuts: Some(forest.cuts()), simd, dirichlet: &model };
        let space = Space::new(setting, model.element, &cells);
        Self::on_space(model, forest, subdomains, space, simd)
    }

    /// The same problem on discontinuous elements, with its forms. `has_single` is as for [`InteriorPenalty::new`].
    /// Collective.
    pub fn broken(self, penalty: f64, has_single: bool) -> Result<(Self, Vec<Form>)> {
        let Self { model, forest, subdomains, simd, .. } = self;
        let space = Space::broken(forest.communicator(), model.element, &subdomains);
        let (cells, forms) = Self::on_space(model, forest, subdomains, space, simd)?;
        Ok((Self { faces: Some(Arc::new(InteriorPenalty::new(&cells, &forms, penalty, has_single))), ..cells }, forms))
    }

    /// Another `model` of the same entries, on the same space, with its forms. It shares the mass matrix if it
    /// `keeps_mass`. Collective.
    pub fn revised(&self, model: Model, keeps_mass: bool) -> Result<(Self, Vec<Form>)> {
        let (mut new, forms) =
            Self::on_space(model, self.forest.clone(), self.subdomains.clone(), self.space.clone(), self.simd)?;
        let penalty = new.model.penalty.filter(|_| self.faces.is_some());
        new.faces = penalty.map(|penalty| Arc::new(InteriorPenalty::new(&new, &forms, penalty, false)));
        if keeps_mass {
            new.mass = self.mass.clone();
        }
        Ok((new, forms))
    }

    /// Another `model` of the same matrix.
    pub fn restated(&self, model: Model) -> Self {
        Self {
            model,
            forest: self.forest.clone(),
            subdomains: self.subdomains.clone(),
            space: self.space.clone(),
            simd: self.simd,
            operators: self.operators.clone(),
            faces: self.faces.clone(),
            mass: self.mass.clone(),
        }
    }

    fn on_space(
        model: Model,
        forest: Forest,
        subdomains: Vec<Subdomain>,
        space: Space,
        simd: Simd,
    ) -> Result<(Self, Vec<Form>)> {
        let forms = forest
            .communicator()
            .agree(first_error(space.numberings.par_iter().map(|numbering| Form::new(&model, numbering))))?;
        let operators =
            forms.par_iter().map(|form| Arc::new(LocalOperator::new(simd, form, 1.0, Fidelity::Exact))).collect();
        Ok((Self { model, forest, subdomains, space, simd, operators, faces: None, mass: Arc::default() }, forms))
    }

    pub fn comm(&self) -> &Communicator {
        self.forest.communicator()
    }

    /// The load vector, without what Dirichlet values give: summed at the free entries, and each subdomain's own part
    /// at the Dirichlet ones. Collective.
    pub fn load(&self, data: &Data, extra_points: usize) -> Result<Vector> {
        let past = data.past.as_ref().map(|past| Ok((past, self.mass()?))).transpose()?;
        let parts =
            (&self.space.numberings, &self.operators).into_par_iter().enumerate().map(|(i, (numbering, operator))| {
                let mut load = written_zeros(numbering.layout.length);
                if let Some((past, mass)) = past {
                    mass.apply_on(i, &past[i], &mut load);
                    load.iter_mut().for_each(|value| *value *= self.model.rate);
                }
                self.model.add_load((data, i), numbering, extra_points, &mut load)?;
                operator.constraints.condense(&mut load);
                Ok(load)
            });
        let mut load = self.sharing().sum(Partial::new(self.comm().agree(first_error(parts))?));
        if let Some(faces) = self.faces.as_ref().filter(|_| data.has_free_strain) {
            faces.add_prestress_load(&self.model, &mut load)?;
        }
        Ok(load)
    }

    /// The inner product of two vectors' free entries. Collective.
    pub fn dot(&self, a: &Vector, b: &Vector) -> f64 {
        crate::linalg::inner_product(self.simd, self.sharing(), a, b)
    }

    /// Whether the two have the same vectors.
    pub fn has_space_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.space.sharing, &other.space.sharing)
    }

    /// Gives the hanging nodes their values.
    pub fn expand(&self, vector: &mut Vector) {
        vector.par_iter_mut().zip(&self.operators).for_each(|(array, operator)| operator.constraints.expand(array));
    }

    /// The largest magnitude of a free entry. Collective.
    pub fn largest(&self, vector: &Vector) -> f64 {
        let arrays = (vector, self.sharing().layouts()).into_par_iter();
        // The bits of magnitudes are ordered like them, with NaN above all, and integers vectorise.
        let bits = |(array, layout): (&Vec<f64>, &Layout)| {
            self.simd.vectorize(|| array[..layout.free].iter().fold(0, |largest, x| x.abs().to_bits().max(largest)))
        };
        f64::from_bits(self.comm().max_integer(arrays.map(bits).max().unwrap_or(0) as i64) as u64)
    }

    /// Sets `y` to the cell and Robin terms of A `x`, and returns their energy. Collective.
    pub fn apply_cells(&self, x: &mut Vector, y: &mut Vector) -> f64 {
        let energy = GlobalSum::default();
        self.multiply_cells(x, y, Some(&energy));
        energy.total(self.comm())[0]
    }

    fn multiply_cells(&self, x: &mut Vector, y: &mut Vector, energy: Option<&GlobalSum<1>>) {
        let steps = Steps {
            before: |i: usize, y: &mut Vec<f64>, x: &mut Vec<f64>| self.operators[i].apply_at_interface(x, y),
            meanwhile: |i: usize, y: &mut Vec<f64>, x: &mut Vec<f64>| {
                self.operators[i].add_interior(x, y, self.comm());
                self.add_energy(i, x, y, energy);
            },
            after: |_: usize, _: &mut Vec<f64>, _: &mut Vec<f64>| {},
        };
        self.sharing().sum_in_steps(y, x, |y, shared| &mut y[shared], steps);
    }

    fn add_energy(&self, subdomain: usize, x: &[f64], y: &[f64], energy: Option<&GlobalSum<1>>) {
        if let Some(energy) = energy {
            energy.add([dot(self.simd, &x[..self.space.numberings[subdomain].layout.dirichlet], y)]);
        }
    }
}

impl LinearOperator for Discretization {
    fn sharing(&self) -> &Sharing {
        &self.space.sharing
    }

    fn multiply(&self, x: &mut Vector, y: &mut Vector, energy: Option<&GlobalSum<1>>) {
        let Some(faces) = &self.faces else { return self.multiply_cells(x, y, energy) };
        faces.multiply_vectors(x, y, |i, [x, y], add_face_terms| {
            self.operators[i].apply(x, y);
            add_face_terms(y);
            self.add_energy(i, x, y, energy);
        });
    }
}

#[cfg(test)]
mod tests;
