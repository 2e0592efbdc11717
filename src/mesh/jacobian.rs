//! The derivatives of a map at a point.

use crate::base::vec3::{self, Vec3, per_axis};

/// The derivatives of a map along its three axes. In 2D the last is the unit vector along z.
#[derive(Clone, Copy, Debug)]
pub struct Jacobian(pub [Vec3; 3]);

impl Jacobian {
    #[inline]
    pub fn determinant(&self) -> f64 {
        vec3::dot(self.0[0], self.normal(0))
    }

    /// The normal of the planes across `axis`, as long as their measure: a row of the adjugate.
    #[inline]
    pub fn normal(&self, axis: usize) -> Vec3 {
        vec3::cross(self.0[(axis + 1) % 3], self.0[(axis + 2) % 3])
    }

    /// The same, pointing out of a face.
    #[inline]
    pub fn outward(&self, face: usize) -> Vec3 {
        vec3::scaled([-1.0, 1.0][face % 2], self.normal(face / 2))
    }

    /// The gradients of the reference coordinates: the rows of the inverse.
    #[inline]
    pub fn inverse(&self) -> [Vec3; 3] {
        let scale = 1.0 / self.determinant();
        per_axis(|axis| vec3::scaled(scale, self.normal(axis)))
    }
}
