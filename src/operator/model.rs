//! A problem bound to a mesh: the material of each tree and the condition on each face.

use super::axis::kinematics;
use super::conditions::Conditions;
use super::materials::Materials;
use super::{Condition, Problem, SAFE_PENALTY};
use crate::base::text;
use crate::mesh::Site;
use crate::physics::{Equation, Physics};
use crate::space::{DirichletSites, Vector};
use crate::{Error, Field, Mesh, Result};
use octoform_kernels::{Element, MAX_DEGREE};
use std::sync::Arc;

pub struct Model {
    pub mesh: Mesh,
    pub physics: Physics,
    pub element: Element,
    /// For discontinuous elements.
    pub penalty: Option<f64>,
    /// As in a [`Problem`].
    pub rate: f64,
    pub materials: Materials,
    pub data: Data,
    /// The names of the boundary entries.
    pub boundary_names: Vec<String>,
    pub region_names: Vec<String>,
    /// What the caller may not have meant.
    pub notes: Vec<String>,
    pub conditions: Conditions,
}

/// What the right-hand side is made of.
#[derive(Clone, Default)]
pub struct Data {
    /// For the base material and each region.
    pub sources: Vec<Vec<Field>>,
    /// Further sources: a field times a function of the space, with values at its hanging nodes.
    pub discrete_sources: Vec<(Field, Arc<Vector>)>,
    /// In a step in time, the function ũ of the source σ m ũ, with values at its hanging nodes.
    pub past: Option<Arc<Vector>>,
    /// Whether the materials' free strain acts: the one that they take without any stress.
    pub has_free_strain: bool,
    /// The boundary entries, and then that of the axis, if it has one.
    pub conditions: Vec<Condition>,
}

impl Data {
    /// The same entries without any load.
    pub fn unloaded(&self) -> Self {
        Self {
            sources: self.sources.iter().map(|source| vec![0.0.into(); source.len()]).collect(),
            conditions: vec![Condition::default(); self.conditions.len()],
            ..Self::default()
        }
    }

    /// Whether anything but a free strain loads the body. That alone is always in balance.
    pub fn has_forces(&self) -> bool {
        !self.discrete_sources.is_empty()
            || self.past.is_some()
            || self.sources.iter().flatten().any(|field| field.as_constant() != Some(0.0))
            || self.conditions.iter().any(Condition::has_load)
    }

    /// Whether all sources are constants.
    pub fn is_constant(&self) -> bool {
        !self.has_free_strain
            && self.discrete_sources.is_empty()
            && self.past.is_none()
            && self.sources.iter().flatten().all(|field| field.as_constant().is_some())
    }
}

impl Model {
    pub fn new(mesh: &Mesh, problem: &Problem) -> Result<Self> {
        problem.matrix_fields().chain(problem.load_fields()).try_for_each(Field::require_steady)?;
        let dimension = mesh.dimension();
        let mut notes = mesh.notes().to_vec();
        let physics =
            Physics { equation: problem.equation, dimension, kinematics: kinematics(mesh, problem, &mut notes)? };
        if !(1..=MAX_DEGREE).contains(&problem.degree) {
            return Err(Error::input(format!("`degree` is {}, and must be from 1 to {MAX_DEGREE}", problem.degree)));
        }
        if physics.traits().is_displacement && mesh.has_rotated_period() {
            return Err(Error::input(
                "the mesh has periodic faces that are rotated against each other, which elasticity does not support; \
                 mesh the whole body, or leave out the rotated periodic link",
            ));
        }
        let components = physics.components();
        let mut model = Self {
            mesh: mesh.clone(),
            physics,
            element: Element { dimension, degree: problem.degree, components },
            penalty: problem.penalty,
            rate: problem.rate,
            data: Data::default(),
            boundary_names: problem.boundaries.iter().map(|(selection, _)| selection.name()).collect(),
            region_names: problem.regions.iter().map(|(selection, _)| selection.name()).collect(),
            materials: Materials::new(mesh, physics, problem, &mut notes)?,
            conditions: Conditions::new(mesh, physics, &problem.boundaries, problem.is_discontinuous(), &mut notes)?,
            notes,
        };
        model.data = model.data_of(problem)?;
        match problem.penalty {
            Some(penalty) if !(penalty > 0.0 && penalty.is_finite()) => {
                return Err(Error::input(format!("`penalty` is {penalty}, and must be positive")));
            }
            Some(penalty) if penalty <= SAFE_PENALTY => model.notes.push(format!(
                "`penalty` = {penalty} may be too small: only above {SAFE_PENALTY} is the method sure to be stable"
            )),
            _ => {}
        }
        Ok(model)
    }

    /// The loads of a problem that has the same regions and boundary entries.
    pub fn data_of(&self, problem: &Problem) -> Result<Data> {
        let mut data = Data { has_free_strain: self.materials.have_free_strain(), ..Data::default() };
        for own in problem.materials() {
            let source = own.source.clone().or_else(|| problem.material.source.clone());
            let source = source.unwrap_or_else(|| vec![0.0.into(); self.element.components]);
            self.check_length("source", source.len(), source.first())?;
            data.sources.push(source);
        }
        for (selection, condition) in &problem.boundaries {
            self.check_condition(condition).map_err(|error| error.at(selection.place()))?;
            data.conditions.push(condition.clone());
        }
        if self.physics.has_hoop_strain(0) {
            // The entry that `Conditions` gives to the axis.
            data.conditions.push(Condition::displacement([Some(0.0), None]));
        }
        Ok(data)
    }

    /// Refuses a list that does not have one field for each component.
    pub fn check_length(&self, key: &str, length: usize, first: Option<&Field>) -> Result<()> {
        let wanted = match self.element.components {
            components if components == length => return Ok(()),
            1 => format!("one field for {}", self.physics.traits().name),
            components => format!("a list of {components} fields, one for each direction"),
        };
        Err(Error::input(format!("`{key}` has {length} where it needs {wanted}")).at(first.and_then(Field::place)))
    }

    pub fn check_condition(&self, condition: &Condition) -> Result<()> {
        let Condition { dirichlet, traction, force, .. } = condition;
        let traits = self.physics.traits();
        if let Some((key, _)) = condition.loads().find(|(key, _)| !traits.load_keys.contains(key)) {
            let owner = Equation::ALL.map(Equation::traits).into_iter().find(|other| other.load_keys.contains(&key));
            let owner = owner.expect("each key belongs to an equation");
            let [theirs, own] = [owner, traits].map(|traits| text::keys(traits.load_keys));
            return Err(Error::input(format!("{theirs} belong to {}; {} takes {own}", owner.name, traits.name)));
        }
        if let Some(values) = dirichlet {
            self.check_length("dirichlet", values.len(), values.iter().flatten().next())?;
            if values.iter().all(Option::is_some) && condition.loads().next().is_some() {
                return Err(Error::input(
                    "`dirichlet` fixes the solution here, so a flux or a load beside it would have no effect",
                ));
            }
        }
        if let Some(force) = force {
            self.check_length("force", force.len(), force.first())?;
            if traction.is_some() {
                return Err(Error::input("`force` stands for an even `traction`; give one of them"));
            } else if let Some(field) = force.iter().find(|field| !field.as_constant().is_some_and(f64::is_finite)) {
                let message = "`force` is a total, and must be finite and constant; a load that varies is a `traction`";
                return Err(Error::input(message).at(field.place()));
            }
        }
        traction.as_ref().map_or(Ok(()), |fields| self.check_length("traction", fields.len(), fields.first()))
    }
}

impl DirichletSites for Model {
    fn dirichlet_components(&self, site: Site) -> u8 {
        self.conditions
            .dirichlet_entries(site)
            .iter()
            .enumerate()
            .map(|(c, entry)| u8::from(entry.is_some()) << c)
            .sum()
    }
}
