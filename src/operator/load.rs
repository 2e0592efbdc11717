//! The right-hand side on one subdomain: sources, boundary loads and Dirichlet values.

use super::form::{PatchCache, add_at};
use super::model::Data;
use super::rule::{Rule, Samples};
use super::{Condition, Model};
use crate::Result;
use crate::field::{Allowed, Field, Points};
use crate::forest::Block;
use crate::mesh::{Entity, Map};
use crate::space::{Numbering, Slot, slice_of};
use crate::vec3::{self, Vec3};
use octoform_kernels::TensorProduct;

/// Evaluates lists of fields, with the components fastest.
#[derive(Default)]
pub struct Evaluator {
    pub points: Points,
    single: Vec<f64>,
    samples: Samples,
}

impl Evaluator {
    /// Replaces `values` by the fields at the points.
    pub fn evaluate(&mut self, key: &str, fields: &[Field], values: &mut Vec<f64>) -> Result<()> {
        if let [field] = fields {
            return field.checked(key, Allowed::Finite, &self.points, values);
        }
        values.resize(self.points.len() * fields.len(), 0.0);
        for (component, field) in fields.iter().enumerate() {
            field.checked(key, Allowed::Finite, &self.points, &mut self.single)?;
            for (slot, value) in values[component..].iter_mut().step_by(fields.len()).zip(&self.single) {
                *slot = *value;
            }
        }
        Ok(())
    }

    /// Replaces `values` by the whole source at a patch's quadrature points.
    pub fn source(
        &mut self,
        model: &Model,
        (data, subdomain): (&Data, usize),
        (patch, indices): (Block, &[u32]),
        map: &Map,
        rule: &Rule,
        values: &mut Vec<f64>,
    ) -> Result<()> {
        let dimension = model.element.dimension;
        let components = model.element.components;
        if let Some(constants) = model.uniform_source(data, patch) {
            *values = constants[..components].repeat(rule.volume(dimension).len());
            return Ok(());
        }
        rule.volume(dimension).points(map, &mut self.points);
        self.evaluate("source", &data.sources[model.material_of(patch.root.tree())], values)?;
        for (factor, function) in &data.discrete_sources {
            factor.checked("factor", Allowed::Finite, &self.points, &mut self.single)?;
            self.samples.interpolate(&function[subdomain], indices, [dimension, components], &rule.values);
            weigh(&mut self.samples.values, &self.single);
            values.iter_mut().zip(&self.samples.values).for_each(|(value, term)| *value += term);
        }
        Ok(())
    }

    /// The flux or traction that a condition prescribes at the points, whose outward normals are given.
    pub fn surface_load(&mut self, condition: &Condition, components: usize, normals: &[Vec3]) -> Result<Vec<f64>> {
        let mut values = vec![0.0; normals.len() * components];
        if let Some(flux) = &condition.flux {
            self.evaluate("flux", std::slice::from_ref(flux), &mut values)?;
        }
        if let Some(traction) = &condition.traction {
            self.evaluate("traction", traction, &mut values)?;
        }
        if let Some(pressure) = &condition.pressure {
            pressure.checked("pressure", Allowed::Finite, &self.points, &mut self.single)?;
            for ((load, pressure), &normal) in values.chunks_mut(components).zip(&self.single).zip(normals) {
                load.iter_mut().zip(normal).for_each(|(load, n)| *load -= pressure * n / vec3::norm(normal));
            }
        }
        Ok(values)
    }
}

#[derive(Default)]
struct Integrator {
    extra_points: usize,
    subdomain: usize,
    evaluator: Evaluator,
    product: TensorProduct,
    values: Vec<f64>,
    measures: Vec<f64>,
}

impl Model {
    /// This subdomain's part of the load vector, with what falls on hanging nodes still there.
    /// `extra_points` are added to each axis of the standard quadrature.
    pub fn load(&self, data: &Data, subdomain: usize, numbering: &Numbering, extra_points: usize) -> Result<Vec<f64>> {
        let mut load = vec![0.0; numbering.layout.length];
        let mut integrator = Integrator { extra_points, subdomain, ..Integrator::default() };
        let mut last = PatchCache::default();
        for (patch, indices) in numbering.lattices() {
            let map = patch.root.map(&self.mesh);
            let constants = self.uniform_source(data, patch);
            if constants != Some([0.0; 3]) {
                let mut outcome = Ok(());
                let values = last.get(patch.depth, &map, constants, |values| {
                    outcome = integrator.volume_load(self, data, (patch, indices), &map, values);
                });
                outcome?;
                add_at(&mut load, indices, values);
            }
            for (face, condition) in self.conditions_on(patch) {
                let condition = &data.conditions[condition];
                if condition.flux.is_some() || condition.traction.is_some() || condition.pressure.is_some() {
                    let indices = slice_of(indices, self.element.lattice(patch.side()), Entity::face(face));
                    add_at(&mut load, &indices, integrator.face_load(self, patch, &map, face, condition)?);
                }
            }
        }
        Ok(load)
    }

    /// The source on a patch, if it is the same finite vector everywhere.
    fn uniform_source(&self, data: &Data, patch: Block) -> Option<[f64; 3]> {
        let mut values = [0.0; 3];
        for (value, field) in values.iter_mut().zip(&data.sources[self.material_of(patch.root.tree())]) {
            *value = field.as_constant().filter(|value| value.is_finite())?;
        }
        data.discrete_sources.is_empty().then_some(values)
    }

    /// For each held entry of a subdomain, what it stands for and the index of the condition that holds it.
    pub fn held_slots(&self, numbering: &Numbering) -> Vec<(Slot, usize)> {
        let slots = numbering.slots(numbering.layout.free..numbering.layout.held).into_iter();
        slots
            .map(|slot| (slot, self.holders(slot.site)[slot.component].expect("a held entry has a condition")))
            .collect()
    }

    /// The values of a subdomain's held entries.
    pub fn dirichlet_values(&self, data: &Data, numbering: &Numbering) -> Result<Vec<f64>> {
        let slots = self.held_slots(numbering);
        let field_of = |&i: &usize| (slots[i].1, slots[i].0.component);
        let mut order: Vec<usize> = (0..slots.len()).collect();
        order.sort_by_key(field_of);
        let mut held = vec![0.0; slots.len()];
        let mut values = Vec::new();
        for same_field in order.chunk_by(|a, b| field_of(a) == field_of(b)) {
            let (condition, component) = field_of(&same_field[0]);
            let Some(field) =
                data.conditions[condition].dirichlet.as_ref().and_then(|fields| fields[component].as_ref())
            else {
                continue;
            };
            if field.as_constant() != Some(0.0) {
                // All sharers take the position from the same tree, and so get the same bits.
                let position =
                    |&i: &usize| numbering.position(&self.mesh, self.mesh.connectivity().canonical(slots[i].0.site));
                field.checked("dirichlet", Allowed::Finite, &same_field.iter().map(position).collect(), &mut values)?;
                same_field.iter().zip(&values).for_each(|(&i, &value)| held[i] = value);
            }
        }
        Ok(held)
    }
}

impl Integrator {
    fn volume_load(
        &mut self,
        model: &Model,
        data: &Data,
        patch: (Block, &[u32]),
        map: &Map,
        load: &mut Vec<f64>,
    ) -> Result<()> {
        let dimension = model.element.dimension;
        let components = model.element.components;
        let rule = Rule::of(model.element.degree, patch.0.depth, self.extra_points);
        self.evaluator.source(model, (data, self.subdomain), patch, map, rule, &mut self.values)?;
        rule.volume(dimension).volumes(map, &mut self.measures);
        weigh(&mut self.values, &self.measures);
        self.product.apply(&[&rule.test; 3][..dimension], components, &self.values).clone_into(load);
        Ok(())
    }

    fn face_load(
        &mut self,
        model: &Model,
        patch: Block,
        map: &Map,
        face: usize,
        condition: &Condition,
    ) -> Result<&[f64]> {
        let dimension = model.element.dimension;
        let components = model.element.components;
        let rule = Rule::of(model.element.degree, patch.depth, self.extra_points);
        let grid = rule.face(dimension, face);
        grid.points(map, &mut self.evaluator.points);
        let normals = grid.normals(map, face);
        let mut values = self.evaluator.surface_load(condition, components, &normals)?;
        weigh(&mut values, &normals.into_iter().map(vec3::norm).collect::<Vec<_>>());
        Ok(self.product.apply(&[&rule.test; 2][..dimension - 1], components, &values))
    }
}

/// Multiplies all components at each point by its measure.
fn weigh(values: &mut [f64], measures: &[f64]) {
    match values.len() / measures.len() {
        1 => values.iter_mut().zip(measures).for_each(|(value, measure)| *value *= measure),
        components => values
            .chunks_mut(components)
            .zip(measures)
            .for_each(|(point, m)| point.iter_mut().for_each(|value| *value *= m)),
    }
}
