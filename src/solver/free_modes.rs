//! Problems that have free bodies: their loads must be in balance, and their solutions have zero mean.

use super::supports::{FreeBody, describe_motion};
use crate::base::text;
use crate::linalg::{LinearOperator, add_scaled_vector};
use crate::operator::{Data, Discretization};
use crate::space::Vector;
use crate::{Error, ErrorKind, Result};
use rayon::prelude::*;
use std::sync::Arc;

/// A mesh only approximates the shape for which the data balance, so this share of the whole load may be left over.
const TOLERATED_IMBALANCE: f64 = 1e-3;

/// A function that costs no energy.
struct Mode {
    /// The modes are orthogonal in the mass matrix.
    function: Vector,
    /// The mass matrix times the function, scaled so that its product with the function is one.
    mean: Vector,
    body: String,
    /// `None` for the constant of a diffusion problem.
    motion: Option<String>,
}

pub struct FreeModes {
    modes: Vec<Mode>,
    /// Whether the only one is the constant of a periodic cell's fluctuation. Its level means nothing, so the mean of
    /// the nodes will do, and that takes no vectors.
    is_nodal_mean: bool,
}

impl FreeModes {
    /// Collective.
    pub fn new(discretization: &Discretization, bodies: &[FreeBody]) -> Result<Self> {
        let model = &discretization.model;
        let is_whole = matches!(bodies, [body] if body.trees.len() == model.mesh.trees());
        let is_nodal_mean = is_whole && model.element.components == 1 && model.materials.have_mean_gradient();
        let (mut space, bodies) = (Self { modes: Vec::new(), is_nodal_mean }, if is_nodal_mean { &[] } else { bodies });
        for (body, weights) in bodies.iter().flat_map(|body| body.modes.iter().map(move |weights| (body, weights))) {
            let mut function = discretization.sharing().zeros();
            (&mut function, &discretization.space.numberings).into_par_iter().for_each(|(array, numbering)| {
                for (value, slot) in array.iter_mut().zip(numbering.slots(0..numbering.layout.free)) {
                    if body.trees.binary_search(&slot.site.tree).is_ok() {
                        let point = numbering.position(&model.mesh, model.mesh.connectivity().canonical(slot.site));
                        *value = weights
                            .iter()
                            .enumerate()
                            .map(|(m, weight)| weight * body.rigid_modes.value(m, point, slot.component))
                            .sum();
                    }
                }
            });
            space.remove_from_solution(discretization, &mut function);
            discretization.expand(&mut function);
            let source =
                Data { discrete_sources: vec![(1.0.into(), Arc::new(function.clone()))], ..model.data.unloaded() };
            let mut mean = discretization.load(&source, 0)?;
            let mass = discretization.dot(&mean, &function);
            mean.iter_mut().flatten().for_each(|value| *value /= mass);
            let motion = body.rigid_modes.has_rotations().then(|| describe_motion(body.rigid_modes, weights));
            space.modes.push(Mode { function, mean, body: body.name.clone(), motion });
        }
        Ok(space)
    }

    pub fn is_empty(&self) -> bool {
        self.modes.is_empty() && !self.is_nodal_mean
    }

    /// Collective.
    fn remove_nodal_mean(&self, discretization: &Discretization, vector: &mut Vector) {
        if self.is_nodal_mean {
            let sharing = discretization.sharing();
            let [sum] = sharing.total(
                (&*vector, sharing.layouts()).into_par_iter().map(|(x, layout)| [x[..layout.owned].iter().sum()]),
            );
            let mean = sum / sharing.free_unknowns() as f64;
            (vector, sharing.layouts())
                .into_par_iter()
                .for_each(|(x, layout)| x[..layout.free].iter_mut().for_each(|x| *x -= mean));
        }
    }

    pub fn functions(&self) -> Vec<&Vector> {
        self.modes.iter().map(|mode| &mode.function).collect()
    }

    pub fn notes(&self) -> Vec<String> {
        let mut bodies: Vec<&str> = self.modes.iter().map(|mode| mode.body.as_str()).collect();
        bodies.dedup();
        let chosen =
            if self.modes.iter().any(|mode| mode.motion.is_some()) { "without rigid motion" } else { "with zero mean" };
        bodies.into_iter().map(|body| format!("nothing holds {body}, so its solution is the one {chosen}")).collect()
    }

    /// Refuses a load that is out of balance, and removes what quadrature and geometry leave over. Collective.
    pub fn balance(
        &self,
        discretization: &Discretization,
        data: &Data,
        load: &mut Vector,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        if self.modes.is_empty() || !data.has_forces() {
            self.remove_from_load(discretization, load);
            return Ok(());
        }
        let accurate = discretization.load(data, 2)?;
        let sharing = discretization.sharing();
        for Mode { function, mean, body, motion } in &self.modes {
            let terms = (function, &accurate, sharing.layouts()).into_par_iter();
            let [whole] = sharing
                .total(terms.map(|(z, b, layout)| [z[..layout.owned].iter().zip(b).map(|(z, b)| (z * b).abs()).sum()]));
            let largest =
                sharing.comm().max(accurate.iter().flatten().fold(0.0, |largest: f64, b| largest.max(b.abs())));
            let [imbalance, accurately] = [&*load, &accurate].map(|load| discretization.dot(function, load));
            let share = || text::number(100.0 * accurately.abs() / whole);
            if accurately.abs() > TOLERATED_IMBALANCE * whole + 1e-10 * largest + 2.0 * (imbalance - accurately).abs() {
                let cause = match motion {
                    None => {
                        format!("the source and the fluxes add up to {}, and not to zero", text::number(accurately))
                    }
                    Some(motion) => format!("{}% of its load drives {motion}", share()),
                };
                let message = format!(
                    "nothing holds {body}, and its data are not compatible: {cause}. \
                     Add a `dirichlet` condition, or balance them"
                );
                return Err(Error::new(ErrorKind::Singular, message));
            } else if accurately.abs() > 1e-6 * (whole + largest) {
                let towards = motion.as_ref().map_or(String::new(), |motion| format!(" towards {motion}"));
                notes.push(format!("{}% of the load on {body} was out of balance{towards}, and was removed", share()));
            }
            add_scaled_vector(discretization.simd, sharing, load, -imbalance, mean);
        }
        Ok(())
    }

    /// Removes the forces that keep the means at zero. They are rounding, unless the elements' degree is below the
    /// geometry's order, where a rotation strains the cells a little. Collective.
    pub fn remove_from_load(&self, discretization: &Discretization, load: &mut Vector) {
        self.remove_nodal_mean(discretization, load);
        for Mode { function, mean, .. } in &self.modes {
            let imbalance = discretization.dot(function, load);
            add_scaled_vector(discretization.simd, discretization.sharing(), load, -imbalance, mean);
        }
    }

    /// Collective.
    pub fn remove_from_solution(&self, discretization: &Discretization, solution: &mut Vector) {
        self.remove_nodal_mean(discretization, solution);
        for Mode { function, mean, .. } in &self.modes {
            let amount = discretization.dot(mean, solution);
            add_scaled_vector(discretization.simd, discretization.sharing(), solution, -amount, function);
        }
    }
}
