//! The equations and their material laws.
//!
//! A law states its flux once. Its tensor is read off that flux, and all other code works with the tensor.

mod anisotropic_diffusion;
mod axes;
mod constitution;
mod diffusion;
mod elasticity;
mod equation;
mod inputs;
mod kinematics;
mod law;
mod material;
mod orthotropy;
mod response;
mod rigid_body_modes;
mod thermal;

use crate::base::vec3::Vec3;
use constitution::AnyLaw;
pub use constitution::{Constitution, check_keys, idle_keys};
pub use equation::{Equation, Traits};
pub use kinematics::Kinematics;
pub use material::{Material, Setting, at_time};
pub use response::Response;
pub use rigid_body_modes::RigidBodyModes;

/// A row for each component of the solution: its gradient, or its flux. Rows beyond the components are zero.
pub type Tensor = [Vec3; 3];

/// A material gets the first law of its equation that its keys suit.
const LAWS: &[AnyLaw] = &[
    AnyLaw::of::<diffusion::Diffusion>(),
    AnyLaw::of::<anisotropic_diffusion::AnisotropicDiffusion>(),
    AnyLaw::of::<elasticity::YoungPoisson>(),
    AnyLaw::of::<elasticity::Lame>(),
    AnyLaw::of::<orthotropy::Orthotropy>(),
];

/// The keys of a material that load a body.
pub const THERMAL_KEYS: [&str; 2] = [thermal::EXPANSION, thermal::TEMPERATURE];

/// All keys of a material but its source.
pub fn material_keys() -> Vec<&'static str> {
    let mut keys = Vec::new();
    let others = [axes::KEY, thermal::EXPANSION, thermal::TEMPERATURE];
    let inertias = Equation::ALL.map(|equation| equation.traits().inertia.0);
    for key in LAWS.iter().flat_map(AnyLaw::keys).chain(others).chain(inertias) {
        if !keys.contains(&key) {
            keys.push(key);
        }
    }
    keys
}

/// An equation in a space.
#[derive(Clone, Copy)]
pub struct Physics {
    pub equation: Equation,
    pub dimension: usize,
    pub kinematics: Kinematics,
}

impl Physics {
    pub fn traits(self) -> &'static Traits {
        self.equation.traits()
    }

    pub fn components(self) -> usize {
        self.equation.components(self.dimension)
    }

    /// Whether a constant in this component has a flux, as the radial displacement of a ring has.
    pub fn has_hoop_strain(self, component: usize) -> bool {
        self.kinematics == Kinematics::Axisymmetric && self.traits().is_displacement && component == 0
    }
}
