//! The integrals of a material's tensor and of its inverse, from which Voigt's and Reuss's bounds come.

use super::{Discretization, Model, Rule};
use crate::Result;
use crate::base::error::first_error;
use crate::comm::Sums;
use crate::field::Points;
use crate::forest::Block;
use crate::linalg::definite_inverse;
use crate::physics::{Physics, Tensor};
use faer::Mat;
use octoform_kernels::{Coefficients, Symmetry};
use rayon::prelude::*;

impl Physics {
    /// A gradient for each entry of the flux or the stress, in their order: a unit slope, or a unit engineering strain.
    pub fn unit_gradients(self) -> Vec<Tensor> {
        let entries = self.traits().flux.entries.iter().filter(|[i, j]| i.max(j) < &self.dimension);
        let gradient = |&[i, j]: &[usize; 2]| {
            let mut gradient = Tensor::default();
            gradient[i][j] += 0.5;
            if self.traits().is_displacement {
                gradient[j][i] += 0.5
            } else {
                gradient[i][j] += 0.5
            }
            gradient
        };
        entries.map(gradient).collect()
    }
}

/// A tensor at a point, as the matrix between some `gradients`.
fn matrix(tensor: &Coefficients, point: usize, gradients: &[Tensor]) -> Mat<f64> {
    let fluxes: Vec<Tensor> = gradients.iter().map(|gradient| tensor.apply(point, gradient, 0.0).0).collect();
    Mat::from_fn(gradients.len(), gradients.len(), |i, j| {
        gradients[i].as_flattened().iter().zip(fluxes[j].as_flattened()).map(|(a, b)| a * b).sum()
    })
}

/// The two uniform tensors whose matrix and whose inverse have the same integral as an isotropic one's. Its shear and
/// its bulk modulus are the eigenvalues, and so mix each by itself.
fn isotropic_means(tensor: &Coefficients, volumes: &[f64], dimension: usize) -> [Coefficients; 2] {
    let (is_solid, share) = (tensor.symmetry == Symmetry::Isotropic, 2.0 / dimension as f64);
    let modulus = |which: usize, q: usize| match which {
        0 => tensor.entries[0].at(q),
        _ => tensor.entries[1].at(q) + share * tensor.entries[0].at(q),
    };
    let volume: f64 = volumes.iter().sum();
    [|x: f64| x, f64::recip].map(|form: fn(f64) -> f64| {
        let mean = |which: usize| {
            form(volumes.iter().enumerate().map(|(q, volume)| volume * form(modulus(which, q))).sum::<f64>() / volume)
        };
        let shear = mean(0);
        Coefficients::uniform(tensor.symmetry, &[shear, if is_solid { mean(1) - share * shear } else { 0.0 }])
    })
}

#[derive(Default)]
struct Mixer {
    points: Points,
    volumes: Vec<f64>,
}

impl Mixer {
    fn add(
        &mut self,
        model: &Model,
        patch: Block,
        gradients: &[Tensor],
        [direct, inverse]: &mut [Mat<f64>; 2],
    ) -> Result<()> {
        let (dimension, map) = (model.element.dimension, patch.root.map(&model.mesh));
        let grid = Rule::of(model.element.degree, patch.depth, 0).volume(dimension);
        let tensor = model.materials.tensor(patch, &map, grid.lines, &mut self.points)?;
        grid.volumes(&map, &mut self.volumes);
        let mut add = |volume: f64, [first, second]: [&Coefficients; 2], point: usize| {
            *direct += volume * matrix(first, point, gradients);
            *inverse += volume * definite_inverse(&matrix(second, point, gradients));
        };
        if tensor.symmetry.is_isotropic() {
            add(self.volumes.iter().sum(), isotropic_means(&tensor, &self.volumes, dimension).each_ref(), 0);
            return Ok(());
        }
        let points: Vec<usize> = (0..self.volumes.len()).collect();
        for run in points.chunk_by(|&a, &b| tensor.entries.iter().all(|entry| entry.at(a) == entry.at(b))) {
            add(run.iter().map(|&q| self.volumes[q]).sum(), [&tensor; 2], run[0]);
        }
        Ok(())
    }
}

impl Discretization {
    /// ∫ C and ∫ C⁻¹ by the matrix's own quadrature, between the [unit gradients](Physics::unit_gradients). Collective.
    pub fn mixtures(&self) -> Result<[Mat<f64>; 2]> {
        let gradients = self.model.physics.unit_gradients();
        let size = gradients.len();
        let parts = self.space.numberings.par_iter().map(|numbering| {
            let (mut mixer, mut integrals) = (Mixer::default(), [(); 2].map(|()| Mat::zeros(size, size)));
            for (index, &patch) in numbering.patches.iter().enumerate() {
                self.model.look_ahead_on(&mut mixer.points, &numbering.patches, index, 0);
                mixer.add(&self.model, patch, &gradients, &mut integrals)?;
            }
            Ok(integrals)
        });
        let (parts, mut sums) = (self.comm().agree(first_error(parts))?, Sums::default());
        Ok([0, 1].map(|which| {
            sums.fill(parts.len(), size * size, |i, terms| {
                terms.iter_mut().enumerate().for_each(|(k, term)| *term = parts[i][which][(k / size, k % size)]);
            });
            let totals = sums.reduce_while(self.comm(), || {});
            Mat::from_fn(size, size, |i, j| totals[i * size + j])
        }))
    }
}
