//! The null space of an equation without boundary conditions: the constants, or the rigid-body modes.

use super::Physics;
use crate::Mesh;
use crate::base::vec3::{self, Vec3};
use crate::space::{Numbering, Slot};
use faer::Mat;
use std::ops::Range;

/// The translations, one for each component, and then the rotations about a centre.
#[derive(Clone, Copy)]
pub struct RigidBodyModes {
    pub components: usize,
    rotations: usize,
    center: Vec3,
    length: f64,
}

impl RigidBodyModes {
    /// Those of a body in the given box. Rotations move its far corners by about one.
    pub fn within(physics: Physics, [lower, upper]: [Vec3; 2]) -> Self {
        let half_diagonal = vec3::scaled(0.5, vec3::sub(upper, lower));
        let components = physics.components();
        let rotations = if physics.traits().is_displacement { components * (components - 1) / 2 } else { 0 };
        Self {
            components,
            rotations,
            center: vec3::along(lower, 1.0, half_diagonal),
            length: vec3::norm(half_diagonal),
        }
    }

    /// Those of a whole mesh, which all subdomains agree on.
    pub fn of_mesh(mesh: &Mesh, physics: Physics) -> Self {
        Self::within(physics, mesh.bounds())
    }

    pub fn count(self) -> usize {
        self.components + self.rotations
    }

    /// Without rotations, a single shared node joins two bodies rigidly.
    pub fn has_rotations(self) -> bool {
        self.rotations > 0
    }

    /// The axis of the rotation with this number.
    fn axis(self, mode: usize) -> Vec3 {
        let axis = if self.components == 2 { 2 } else { mode - 3 };
        [0, 1, 2].map(|i| f64::from(i == axis))
    }

    /// One component of one mode at a point.
    pub fn value(self, mode: usize, point: Vec3, component: usize) -> f64 {
        if mode < self.components {
            return f64::from(mode == component);
        }
        vec3::cross(self.axis(mode), vec3::sub(point, self.center))[component] / self.length
    }

    /// A combination of the modes, as the velocity at the origin and the angular velocity.
    pub fn screw(self, weights: &[f64]) -> (Vec3, Vec3) {
        let velocity = [0, 1, 2].map(|c| (0..self.count()).map(|m| weights[m] * self.value(m, [0.0; 3], c)).sum());
        let spin = (self.components..self.count())
            .fold([0.0; 3], |sum, m| vec3::along(sum, weights[m] / self.length, self.axis(m)));
        (velocity, spin)
    }

    /// A column for each mode, with a row for each of the given entries.
    pub fn at_slots(self, mesh: &Mesh, numbering: &Numbering, slots: &[Slot]) -> Mat<f64> {
        let positions: Vec<Vec3> = numbering.positions(mesh, slots.iter().map(|slot| slot.site)).collect();
        Mat::from_fn(slots.len(), self.count(), |i, mode| self.value(mode, positions[i], slots[i].component))
    }

    /// A column for each mode, with a row for each entry in a range of a subdomain's array.
    pub fn at(self, mesh: &Mesh, numbering: &Numbering, range: Range<usize>) -> Mat<f64> {
        if self.count() == 1 {
            Mat::ones(range.len(), 1)
        } else {
            self.at_slots(mesh, numbering, &numbering.slots(range))
        }
    }

    /// As [`at`](Self::at), but with the same bits in all subdomains that share an entry.
    pub fn at_shared(self, mesh: &Mesh, numbering: &Numbering, range: Range<usize>) -> Mat<f64> {
        if self.count() == 1 {
            return Mat::ones(range.len(), 1);
        }
        let mut slots = numbering.slots(range);
        slots.iter_mut().for_each(|slot| slot.site = mesh.connectivity().canonical(slot.site));
        self.at_slots(mesh, numbering, &slots)
    }
}
