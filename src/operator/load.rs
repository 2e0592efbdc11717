//! The right-hand side on one subdomain: sources, thermal strain, boundary loads and Dirichlet values.

use super::conditions::Loaded;
use super::form::add_at;
use super::integrand::Integrand;
use super::model::Data;
use super::patch_cache::PatchCache;
use super::rule::{Rule, Samples};
use super::{Condition, Model};
use crate::Result;
use crate::base::vec3;
use crate::field::{Allowed, Field, Points};
use crate::forest::Block;
use crate::mesh::Map;
use crate::physics::Kinematics;
use crate::space::{Numbering, Slot, slice_of};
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
        self.evaluate("source", &data.sources[model.materials.index(patch.root.tree())], values)?;
        for (factor, function) in &data.discrete_sources {
            factor.checked("factor", Allowed::Finite, &self.points, &mut self.single)?;
            self.samples.interpolate(&function[subdomain], indices, [dimension, components], &rule.values);
            weigh(&mut self.samples.values, &self.single);
            values.iter_mut().zip(&self.samples.values).for_each(|(value, term)| *value += term);
        }
        Ok(())
    }

    /// Takes m du/dt off those `values`, with the slope σ (u - ũ) of a step in time. Then u is the solution of a steady
    /// problem, whose error is that of the mesh however short the step is.
    pub fn take_storage(
        &mut self,
        model: &Model,
        [u, past]: [&[f64]; 2],
        (patch, indices): (Block, &[u32]),
        (map, rule): (&Map, &Rule),
        values: &mut [f64],
    ) -> Result<()> {
        let dimension = model.element.dimension;
        let capacity = model.materials.inertia(patch, map, rule.volume(dimension).lines, &mut self.points)?;
        for (function, factor) in [(u, -model.rate), (past, model.rate)] {
            self.samples.interpolate(function, indices, [dimension, 1], &rule.values);
            for (q, (value, sample)) in values.iter_mut().zip(&self.samples.values).enumerate() {
                *value += factor * capacity.at(q) * sample;
            }
        }
        Ok(())
    }

    /// The flux or traction at the quadrature points of what an entry loads on a patch, and the area, length or
    /// count that each point stands for.
    pub fn boundary_load(
        &mut self,
        model: &Model,
        data: &Data,
        (rule, map): (&Rule, &Map),
        Loaded { member, entry, share }: Loaded,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let (dimension, entity) = (model.element.dimension, member.entity);
        let grid = rule.on(dimension, entity);
        model.mesh.points_on(member, map, grid.lines, &mut self.points);
        let normals = entity.as_face().map_or(Vec::new(), |face| grid.normals(map, face));
        let mut measures: Vec<f64> = normals.iter().map(|&normal| share * vec3::norm(normal)).collect();
        if normals.is_empty() {
            grid.for_each(map, |_, weight, jacobian| {
                let length: f64 = entity.axes(dimension).map(|axis| vec3::norm(jacobian.0[axis])).product();
                measures.push(share * weight * length);
            });
        }
        if !model.conditions.has_only_poles(entry) {
            model.physics.kinematics.revolve(map, grid.lines, &mut measures);
        }
        Ok((self.prescribed(&data.conditions[entry], model.element.components)?, measures))
    }

    /// The flux or traction at the points.
    fn prescribed(&mut self, condition: &Condition, components: usize) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.points.len() * components];
        if let Some(flux) = &condition.flux {
            self.evaluate("flux", std::slice::from_ref(flux), &mut values)?;
        }
        if let Some(traction) = &condition.traction {
            self.evaluate("traction", traction, &mut values)?;
        }
        if let Some(pressure) = &condition.pressure {
            pressure.checked("pressure", Allowed::Finite, &self.points, &mut self.single)?;
            for ((load, pressure), &normal) in values.chunks_mut(components).zip(&self.single).zip(&self.points.normals)
            {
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
    integrand: Integrand,
    values: Vec<f64>,
    measures: Vec<f64>,
}

impl Model {
    /// Adds a subdomain's part of the load vector, with what falls on hanging nodes still there.
    /// `extra_points` are added to each axis of the standard quadrature.
    pub fn add_load(
        &self,
        (data, subdomain): (&Data, usize),
        numbering: &Numbering,
        extra_points: usize,
        load: &mut [f64],
    ) -> Result<()> {
        let mut integrator = Integrator { extra_points, subdomain, ..Integrator::default() };
        let mut last = PatchCache::default();
        for (index, (patch, indices)) in numbering.lattices().enumerate() {
            self.look_ahead_on(&mut integrator.evaluator.points, &numbering.patches, index, extra_points);
            let map = patch.root.map(&self.mesh);
            let constants = self.uniform_source(data, patch);
            if constants != Some([0.0; 3]) {
                let mut outcome = Ok(());
                // Equal patches at different radii have different loads.
                let numbers = constants.filter(|_| self.physics.kinematics != Kinematics::Axisymmetric).map(Into::into);
                let values = last.get(patch.depth, &map, numbers, |values| {
                    outcome = integrator.volume_load(self, data, (patch, indices), &map, values);
                });
                outcome?;
                add_at(load, indices, values);
            }
            if data.has_free_strain {
                integrator.add_prestress_load(self, (patch, indices), &map, load)?;
            }
            for loaded in self.conditions.loads_on(patch).filter(|loaded| data.conditions[loaded.entry].has_load()) {
                let indices = slice_of(indices, self.element.lattice(patch.side()), loaded.member.entity);
                add_at(load, &indices, integrator.boundary_load(self, data, (patch, &map), loaded)?);
            }
        }
        Ok(())
    }

    /// The source on a patch, if it is the same finite vector everywhere.
    fn uniform_source(&self, data: &Data, patch: Block) -> Option<[f64; 3]> {
        let mut values = [0.0; 3];
        for (value, field) in values.iter_mut().zip(&data.sources[self.materials.index(patch.root.tree())]) {
            *value = field.as_constant().filter(|value| value.is_finite())?;
        }
        data.discrete_sources.is_empty().then_some(values)
    }

    /// For each Dirichlet entry of a subdomain, what it stands for and the index of the condition that gives its value.
    pub fn dirichlet_slots(&self, numbering: &Numbering) -> Vec<(Slot, usize)> {
        let slots = numbering.slots(numbering.layout.free..numbering.layout.dirichlet).into_iter();
        slots
            .map(|slot| {
                (
                    slot,
                    self.conditions.dirichlet_entries(slot.site)[slot.component]
                        .expect("a Dirichlet entry has a condition"),
                )
            })
            .collect()
    }

    /// The values of a subdomain's Dirichlet entries.
    pub fn dirichlet_values(&self, data: &Data, numbering: &Numbering) -> Result<Vec<f64>> {
        let mut fields = data.conditions.iter().flat_map(|condition| condition.dirichlet.iter().flatten().flatten());
        if fields.all(|field| field.as_constant() == Some(0.0)) {
            return Ok(vec![0.0; numbering.layout.dirichlet - numbering.layout.free]);
        }
        let slots = self.dirichlet_slots(numbering);
        let field_of = |&i: &usize| (slots[i].1, slots[i].0.component);
        let mut order: Vec<usize> = (0..slots.len()).collect();
        order.sort_by_key(field_of);
        let mut dirichlet = vec![0.0; slots.len()];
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
                let sites = same_field.iter().map(|&i| self.mesh.connectivity().canonical(slots[i].0.site));
                let mut points: Points = numbering.positions(&self.mesh, sites.clone()).collect();
                if field.uses_normal() {
                    let normal =
                        |site| self.conditions.normal_at(site, condition, |site| numbering.reference_point(site));
                    points.normals.extend(sites.map(normal));
                }
                field.checked("dirichlet", Allowed::Finite, &points, &mut values)?;
                same_field.iter().zip(&values).for_each(|(&i, &value)| dirichlet[i] = value);
            }
        }
        Ok(dirichlet)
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
        model.physics.kinematics.revolve(map, rule.volume(dimension).lines, &mut self.measures);
        weigh(&mut self.values, &self.measures);
        self.product.apply(&[&rule.test; 3][..dimension], components, &self.values).clone_into(load);
        Ok(())
    }

    /// ∫ (C ε₀) : ε(v).
    fn add_prestress_load(
        &mut self,
        model: &Model,
        (patch, indices): (Block, &[u32]),
        map: &Map,
        load: &mut [f64],
    ) -> Result<()> {
        let rule = Rule::of(model.element.degree, patch.depth, self.extra_points);
        let grid = rule.volume(model.element.dimension);
        let points = &mut self.evaluator.points;
        let Some(response) = model.materials.strained(patch, map, grid.lines, points)? else { return Ok(()) };
        self.integrand.resize(model.element, grid.len());
        if let Some((jacobian, fluxes)) = map.as_affine().zip(response.prestress_by_entry()) {
            grid.volumes(map, &mut self.measures);
            let terms = fluxes.iter().zip(&response.tensor.entries);
            self.integrand.set_affine(model.element, (&jacobian, &self.measures), -1.0, terms);
        } else {
            let stresses = response.prestresses(points);
            grid.for_each(map, |q, weight, jacobian| {
                self.integrand.set(model.element, (q, -weight, jacobian), &stresses[q].0, stresses[q].1);
            });
        }
        self.integrand.add_to(load, indices, model.element, rule);
        Ok(())
    }

    fn boundary_load(
        &mut self,
        model: &Model,
        data: &Data,
        (patch, map): (Block, &Map),
        loaded: Loaded,
    ) -> Result<&[f64]> {
        let rule = Rule::of(model.element.degree, patch.depth, self.extra_points);
        let measures;
        (self.values, measures) = self.evaluator.boundary_load(model, data, (rule, map), loaded)?;
        weigh(&mut self.values, &measures);
        Ok(match loaded.member.entity.axes(model.element.dimension).count() {
            0 => &self.values,
            axes => self.product.apply(&[&rule.test; 2][..axes], model.element.components, &self.values),
        })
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
