//! The mass matrix ∫ m v·u, for the capacity or the density m.

use super::{Discretization, Model, Rule};
use crate::Result;
use crate::base::error::first_error;
use crate::field::Points;
use crate::linalg::{LinearOperator, dot};
use crate::space::{Numbering, Vector};
use octoform_kernels::{CellOperator, Coefficient, Coefficients, Element, Patch, Simd, Symmetry};
use rayon::prelude::*;

/// For each subdomain, the kernels of a reaction term without any diffusion. Each component is a patch of its own.
pub struct Mass {
    cells: Vec<CellOperator<f64>>,
    /// ∫ m.
    pub total: f64,
}

fn kernels(model: &Model, numbering: &Numbering, simd: Simd) -> Result<CellOperator<f64>> {
    let (scalar, components) = (Element { components: 1, ..model.element }, model.element.components);
    let (mut points, mut parts) = (Points::default(), Vec::new());
    for (index, (patch, indices)) in numbering.lattices().enumerate() {
        model.look_ahead_on(&mut points, &numbering.patches, index, 0);
        let map = patch.root.map(&model.mesh);
        let lines = Rule::of(scalar.degree, patch.depth, 0).volume(scalar.dimension).lines;
        let inertia = model.materials.inertia(patch, &map, lines, &mut points)?;
        let inertia = inertia.by_cell(scalar, patch.depth, 0.0).unwrap_or(inertia);
        let material =
            Coefficients { symmetry: Symmetry::Scalar, entries: [Coefficient::Uniform(0.0), inertia].into() };
        let tensor = model.physics.kinematics.weak_form(&material, &map, lines).into_owned();
        let by_component: Vec<u32> =
            (0..components).flat_map(|first| indices[first..].iter().step_by(components).copied()).collect();
        parts.push((patch.side(), map, tensor, by_component));
    }
    let patches = parts.iter().flat_map(|(cells, map, coefficients, indices)| {
        let shape = map.shape(Symmetry::Scalar, coefficients.is_uniform());
        let lattices = indices.chunks(indices.len() / components);
        lattices.map(move |indices| Patch { cells: *cells, indices, shape, coefficients })
    });
    Ok(CellOperator::new(simd, scalar, patches, 1.0, 0))
}

impl Mass {
    /// Sets `y` to a subdomain's part of the product, with what falls on hanging nodes still there. `x` has values at
    /// those.
    pub fn apply_on(&self, subdomain: usize, x: &[f64], y: &mut [f64]) {
        self.cells[subdomain].apply(x, y);
    }

    /// Sets `y` to M `x`. Fills the hanging nodes of `x`. Collective.
    pub fn apply(&self, discretization: &Discretization, x: &mut Vector, y: &mut Vector) {
        discretization.sharing().sum_products(x, y, |i, x, y| {
            let constraints = &discretization.operators[i].constraints;
            constraints.expand(x);
            self.apply_on(i, x, y);
            constraints.condense(y);
        });
    }

    /// ∫ m u and ∫ m u², for a scalar with values at all its nodes. Collective.
    pub fn moments(&self, discretization: &Discretization, u: &Vector, scratch: &mut Vector) -> [f64; 2] {
        discretization.sharing().total((u, scratch).into_par_iter().enumerate().map(|(i, (u, image))| {
            self.apply_on(i, u, image);
            [image.iter().sum(), dot(discretization.simd, u, image)]
        }))
    }
}

impl Discretization {
    /// It is made at the first call. Collective.
    pub fn mass(&self) -> Result<&Mass> {
        let make = || {
            let each = self.space.numberings.par_iter().map(|numbering| kernels(&self.model, numbering, self.simd));
            let mass = Mass { cells: self.comm().agree(first_error(each))?, total: 0.0 };
            let ones = self.sharing().layouts().iter().map(|layout| vec![1.0; layout.length]).collect();
            let [total, _] = mass.moments(self, &ones, &mut self.sharing().zeros());
            Ok(Mass { total: total / self.model.element.components as f64, ..mass })
        };
        // Waiting inside the cell's own lock could stall a thread of the pool that the making needs.
        let made = self.mass.get().is_none().then(make).transpose()?;
        Ok(self.mass.get_or_init(|| made.expect("it is made unless it is there")))
    }
}
