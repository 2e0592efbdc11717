//! The true flux or stress at given points of a body.

use super::{Kinematics, Physics, Tensor};
use crate::base::vec3;
use crate::field::Points;
use octoform_kernels::Coefficients;
use std::f64::consts::TAU;

/// A material at a list of points.
pub struct Response {
    pub physics: Physics,
    pub tensor: Coefficients,
    /// The strain that causes no stress: for each point, one for all, or none.
    pub free_strains: Vec<Tensor>,
    /// A smaller radius is on the axis.
    pub least_radius: f64,
}

impl Response {
    /// With the entries zz of a plane problem. `value` is the solution's first component, and `radius` the point's x.
    #[inline(always)]
    pub fn flux(&self, point: usize, mut gradient: Tensor, value: f64, radius: f64) -> Tensor {
        if self.physics.has_hoop_strain(0) {
            // On the axis, u / r tends to du / dr.
            gradient[2][2] = if radius > self.least_radius { value / radius } else { gradient[0][0] };
        }
        if let Some(free) = self.free_strain(point) {
            gradient.as_flattened_mut().iter_mut().zip(free.as_flattened()).for_each(|(strain, free)| *strain -= free);
        }
        if self.physics.kinematics != Kinematics::PlaneStress {
            return self.tensor.apply(point, &gradient, 0.0).0;
        }
        // The tensor of plane stress holds only within the plane.
        gradient[2][2] = 0.0;
        let [first, second, _] = self.tensor.apply(point, &gradient, 0.0).0;
        [first, second, [0.0; 3]]
    }

    #[inline]
    fn free_strain(&self, point: usize) -> Option<&Tensor> {
        self.free_strains.get(point).or(self.free_strains.first())
    }

    /// For an isotropic material with one free strain on a plain body: the flux that a solution of zero has for a unit
    /// of each of the tensor's entries.
    pub fn prestress_by_entry(&self) -> Option<[Tensor; 2]> {
        let symmetry = self.tensor.symmetry;
        let of_unit = |entries: [f64; 2]| {
            let unit = Self {
                tensor: Coefficients::uniform(symmetry, &entries),
                free_strains: self.free_strains.clone(),
                ..*self
            };
            unit.flux(0, Tensor::default(), 0.0, 0.0)
        };
        let is_simple = symmetry.is_isotropic()
            && self.free_strains.len() == 1
            && self.physics.kinematics != Kinematics::Axisymmetric;
        is_simple.then(|| [[1.0, 0.0], [0.0, 1.0]].map(of_unit))
    }

    /// The weak form's fluxes at the `points` for a solution of zero.
    pub fn prestresses(&self, points: &Points) -> Vec<(Tensor, f64)> {
        (0..points.len()).map(|q| self.weak_flux(q, Tensor::default(), 0.0, points.get(q)[0])).collect()
    }

    /// The energy density without the thermal strain, given what [`weak_flux`](Self::weak_flux) makes of a gradient and
    /// a value.
    #[inline]
    pub fn energy(&self, point: usize, (gradient, value): (&Tensor, f64), (flux, of_value): &(Tensor, f64)) -> f64 {
        let work = |strain: &Tensor| (0..3).map(|row| vec3::dot(flux[row], strain[row])).sum::<f64>();
        work(gradient) - self.free_strain(point).map_or(0.0, work) + of_value * value
    }

    /// What a test function's gradient and first value are multiplied with in the weak form on the mesh.
    #[inline]
    pub fn weak_flux(&self, point: usize, gradient: Tensor, value: f64, radius: f64) -> (Tensor, f64) {
        let flux = self.flux(point, gradient, value, radius);
        let reaction = self.tensor.mass().map_or(0.0, |mass| mass.at(point) * value);
        if self.physics.kinematics != Kinematics::Axisymmetric {
            return (flux, reaction);
        }
        (flux.map(|row| row.map(|entry| TAU * radius * entry)), TAU * (radius * reaction + flux[2][2]))
    }
}
