//! Bodies whose constant is nearly in the null space, since they have only a weak Robin or reaction term.
//!
//! Such a body's constant is 1ᵀ b / 1ᵀ A 1, whose denominator is its conductance to ground. Neither the residual nor a
//! preconditioner shows an error in that constant, so it is found apart from the iteration.

use super::residual::Residual;
use super::supports::connected;
use crate::base::text;
use crate::comm::Sums;
use crate::linalg::{LinearOperator, add_scaled_vector};
use crate::operator::{Discretization, Form, Model};
use crate::space::Vector;
use crate::{Communicator, Result};
use octoform_kernels::Coefficient;
use rayon::prelude::*;

/// A conductance to ground below this share of the body's own conductance is weak. Single precision still sees one a
/// hundredth as large.
const WEAK: f64 = 1e-4;
/// Below this share, the load's own quadrature and rounding move the constant visibly.
const FEEBLE: f64 = 1e-8;
/// Each costs two vectors. Any others are left to the iteration.
const MOST_BODIES: usize = 16;

/// The bodies of a diffusion problem that have a conductance to ground and no Dirichlet value.
pub struct Groundings {
    body_of: Vec<u32>,
    /// Each body with that conductance, the weakest first.
    bodies: Vec<(usize, f64)>,
}

impl Groundings {
    /// The conductances are estimates. Collective.
    pub fn new(model: &Model, comm: &Communicator, forms: &[Form]) -> Self {
        let has_robin = model.data.conditions.iter().any(|condition| condition.robin.is_some());
        let reacts = |form: &Form| form.integrals().any(|(_, _, coefficients)| coefficients.mass().is_some());
        if !(has_robin || comm.any(forms.iter().any(reacts))) {
            return Self { body_of: Vec::new(), bodies: Vec::new() };
        }
        let (body_of, count) = connected(model, 0);
        let mut has_dirichlet = vec![false; count];
        (0..model.mesh.trees())
            .for_each(|tree| has_dirichlet[body_of[tree] as usize] |= model.conditions.has_dirichlet_on(tree));
        let mut sums = Sums::default();
        sums.fill(forms.len(), count, |i, groundings| {
            let form = &forms[i];
            for (index, patch, coefficients) in form.integrals() {
                let (center, jacobian) = patch.root.map(&model.mesh).at([0.5; 3]);
                let volume = jacobian.determinant() * model.physics.kinematics.ring(center);
                let robin: f64 = form.robin_faces(index).iter().flat_map(|face| &face.weights).sum();
                groundings[body_of[patch.root.tree()] as usize] +=
                    robin + volume * coefficients.mass().map_or(0.0, Coefficient::mean);
            }
        });
        let groundings = sums.reduce_while(comm, || {}).iter().copied().enumerate();
        let mut bodies: Vec<(usize, f64)> =
            groundings.filter(|&(body, to_ground)| to_ground > 0.0 && !has_dirichlet[body]).collect();
        bodies.sort_by(|a, b| a.1.total_cmp(&b.1));
        Self { body_of, bodies }
    }

    /// Infinite if there is none.
    pub fn least(&self) -> f64 {
        self.bodies.first().map_or(f64::INFINITY, |body| body.1)
    }

    pub fn note(&self, conductance: f64) -> Option<String> {
        (self.least() < FEEBLE * conductance).then(|| {
            format!(
                "only Robin and reaction terms of {} in all hold a body, so any error in the sum of its load moves its \
                 level by that error over this number",
                text::number(self.least())
            )
        })
    }
}

/// For each weakly grounded body the function that is one on it, and the product with that.
pub struct WeakModes(Vec<[Vector; 2]>);

impl WeakModes {
    /// `conductance` is that of the strongest material. Collective.
    pub fn new(discretization: &Discretization, groundings: &Groundings, conductance: f64) -> Result<Self> {
        let mode = |&(body, _): &(usize, f64)| {
            let [mut function, mut image] = [(); 2].map(|()| discretization.sharing().zeros());
            (&mut function, &discretization.space.numberings).into_par_iter().for_each(|(array, numbering)| {
                for (value, slot) in array.iter_mut().zip(numbering.slots(0..numbering.layout.free)) {
                    *value = f64::from(groundings.body_of[slot.site.tree as usize] as usize == body);
                }
            });
            discretization.apply_cells_pointwise([0.0; 3], &mut function, &mut image)?;
            Ok([function, image])
        };
        let weak = groundings.bodies.iter().take(MOST_BODIES).filter(|(_, to_ground)| *to_ground < WEAK * conductance);
        weak.map(mode).collect::<Result<_>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Moves each body to the level at which its residual adds up to zero. Collective.
    pub fn level(&self, discretization: &Discretization, u: &mut Vector, residual: &mut Residual<'_>) {
        let (simd, sharing) = (discretization.simd, discretization.sharing());
        for [function, image] in &self.0 {
            let amount = discretization.dot(function, &residual.vector) / discretization.dot(function, image);
            add_scaled_vector(simd, sharing, u, residual.unit * amount, function);
            add_scaled_vector(simd, sharing, &mut residual.vector, -amount, image);
        }
    }
}
