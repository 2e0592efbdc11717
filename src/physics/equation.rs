//! What all laws of one equation have in common.

use super::{Material, Tensor};
use crate::base::vec3::{self, Vec3};
use serde::Serialize;

/// The equations that can be solved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Equation {
    /// -div(K grad u) + c u = f.
    Diffusion,
    /// -div σ(u) = f for small strains.
    Elasticity,
}

pub struct Traits {
    pub name: &'static str,
    /// Whether the solution is a displacement. It then has a component for each direction, its null space has
    /// rotations, and slender bodies bend.
    pub is_displacement: bool,
    /// What a boundary entry may have beside `dirichlet`.
    pub load_keys: &'static [&'static str],
    /// What a complete material has, in words.
    pub material_keys: &'static str,
    /// What makes cycles converge slowly, in words.
    pub hardships: &'static str,
    pub solution_name: &'static str,
    /// The key of the m in the mass matrix ∫ m v·u, and its default.
    pub inertia: (&'static str, Option<f64>),
    reaction_name: &'static str,
    pub flux: FluxOutput,
    /// A material for measuring the machine, given the components.
    pub plain_material: fn(usize) -> Material,
}

/// How a law's flux is shown to users.
pub struct FluxOutput {
    pub name: &'static str,
    /// The rows and columns that are listed.
    pub entries: &'static [[usize; 2]],
    pub sign: f64,
    seminorm: Seminorm,
    pub magnitude_name: &'static str,
    pub magnitude_words: &'static str,
}

enum Seminorm {
    Length,
    VonMises,
}

const DIFFUSION: Traits = Traits {
    name: "diffusion",
    is_displacement: false,
    load_keys: &["flux", "robin"],
    material_keys: "a `coefficient` that is one field, a diagonal or a list of rows, and a `reaction` that is one field",
    hardships: "stretched cells",
    solution_name: "solution",
    inertia: ("capacity", Some(1.0)),
    reaction_name: "flux",
    // Heat flows down the gradient.
    flux: FluxOutput {
        name: "flux",
        entries: &[[0, 0], [0, 1], [0, 2]],
        sign: -1.0,
        seminorm: Seminorm::Length,
        magnitude_name: "flux",
        magnitude_words: "length of the flux",
    },
    plain_material: |_| Material::new().source(1.0),
};

const ELASTICITY: Traits = Traits {
    name: "elasticity",
    is_displacement: true,
    load_keys: &["traction", "pressure", "force"],
    material_keys: "either `young` and `poisson`, or `lambda` and `mu`, or lists of three for `young`, `poisson` and `shear`",
    hardships: "stretched cells or a Poisson's ratio near 0.5",
    solution_name: "displacement",
    inertia: ("density", None),
    reaction_name: "reaction",
    flux: FluxOutput {
        name: "stress",
        entries: &[[0, 0], [1, 1], [2, 2], [0, 1], [1, 2], [0, 2]],
        sign: 1.0,
        seminorm: Seminorm::VonMises,
        magnitude_name: "von_mises",
        magnitude_words: "von Mises stress",
    },
    plain_material: |components| Material::new().young(1.0).poisson(0.3).body_force(vec![1.0; components]),
};

#[inline]
fn von_mises(stress: &Tensor) -> f64 {
    let square = |i: usize, j: usize| 0.5 * (stress[i][i] - stress[j][j]).powi(2) + 3.0 * stress[i][j].powi(2);
    (square(0, 1) + square(1, 2) + square(0, 2)).sqrt()
}

impl Equation {
    pub(crate) const ALL: [Self; 2] = [Self::Diffusion, Self::Elasticity];

    pub(crate) fn traits(self) -> &'static Traits {
        match self {
            Self::Diffusion => &DIFFUSION,
            Self::Elasticity => &ELASTICITY,
        }
    }

    /// What its [`Reaction`](crate::Reaction)s are called: `"flux"` or `"reaction"`.
    pub fn reaction_name(self) -> &'static str {
        self.traits().reaction_name
    }

    /// The values at each node.
    pub(crate) fn components(self, dimension: usize) -> usize {
        if self.traits().is_displacement { dimension } else { 1 }
    }
}

impl Traits {
    /// One number for a value of the solution.
    #[inline]
    pub fn size(&self, value: Vec3) -> f64 {
        if self.is_displacement { vec3::norm(value) } else { value[0] }
    }
}

impl FluxOutput {
    #[inline(always)]
    pub fn magnitude(&self, flux: &Tensor) -> f64 {
        match self.seminorm {
            Seminorm::Length => vec3::norm(flux[0]),
            Seminorm::VonMises => von_mises(flux),
        }
    }

    /// How many of the entries can differ from zero. A vector stays in its plane, but a plane body has a stress zz.
    pub fn count(&self, dimension: usize) -> usize {
        if self.entries.iter().all(|&[row, _]| row == 0) { dimension } else { self.entries.len() }
    }

    pub fn list(&self, flux: &Tensor) -> impl Iterator<Item = f64> {
        // Adding zero turns -0 into 0.
        self.entries.iter().map(|&[row, column]| self.sign * flux[row][column] + 0.0)
    }
}
