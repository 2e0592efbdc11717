//! The measure that each entry of a problem ends up with, and the load that it applies.

use super::conditions::Carrier;
use super::{Data, Discretization, Evaluator, Model, Rule};
use crate::base::error::first_error;
use crate::comm::Sums;
use crate::forest::Block;
use crate::physics::Kinematics;
use crate::{Error, Result};
use rayon::prelude::*;
use serde::Serialize;

/// What a boundary entry ends up with, once later ones have taken their share.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BoundaryTotal {
    /// The groups that the entry names.
    pub on: String,
    /// Of its faces; in 2D their length.
    pub area: f64,
    /// Of its edges, if it has those and no faces.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub length: Option<f64>,
    /// Its points, if it has nothing else.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub points: Option<usize>,
    /// The integral of its `flux`, or of its `traction`, `pressure` and `force` by direction.
    pub load: Vec<f64>,
}

/// What a region ends up with, once later ones have taken their share.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RegionTotal {
    /// The groups that the entry names.
    pub on: String,
    /// Of its trees; in 2D their area.
    pub volume: f64,
    /// The integral of its source, by component.
    pub load: Vec<f64>,
}

impl Discretization {
    /// Turns each total force into the even traction that adds up to it. Collective.
    pub fn spread_forces(&self, data: &mut Data) -> Result<()> {
        if data.conditions.iter().all(|condition| condition.force.is_none()) {
            return Ok(());
        }
        for (total, condition) in self.totals(data)?.0.iter().zip(&mut data.conditions) {
            let Some(force) = condition.force.take() else { continue };
            let measure = total.length.or(total.points.map(|count| count as f64)).unwrap_or(total.area);
            if measure <= 0.0 {
                let message = format!(
                    "the `force` on \"{}\" has nothing to act on: the entry selects nothing, or only the axis, or later \
                     entries take all of it",
                    total.on
                );
                return Err(Error::input(message).at(force[0].place()));
            }
            condition.traction = Some(force.iter().map(|field| (field.value([0.0; 3]) / measure).into()).collect());
        }
        Ok(())
    }

    /// By the quadrature of the load vector. Collective.
    pub fn totals(&self, data: &Data) -> Result<(Vec<BoundaryTotal>, Vec<RegionTotal>)> {
        let model = &self.model;
        // Each entry has its measure, and then its load.
        let width = 1 + model.element.components;
        let length = width * (model.boundary_names.len() + model.region_names.len());
        let terms = self.space.numberings.par_iter().map(|numbering| {
            let (mut terms, mut work) = (vec![0.0; length], Work::default());
            let (boundaries, regions) = terms.split_at_mut(width * model.boundary_names.len());
            for (index, &patch) in numbering.patches.iter().enumerate() {
                model.look_ahead_on(&mut work.evaluator.points, &numbering.patches, index, 0);
                work.add_boundaries(model, data, patch, boundaries)?;
                if let Some(region) = model.materials.index(patch.root.tree()).checked_sub(1) {
                    work.add_region(model, data, patch, &mut regions[width * region..][..width])?;
                }
            }
            Ok(terms)
        });
        let terms = self.comm().agree(first_error(terms))?;
        let mut sums = Sums::default();
        sums.fill(terms.len(), length, |i, own| own.copy_from_slice(&terms[i]));
        let mut totals = sums.reduce_while(self.comm(), || {}).chunks(width);
        let boundary = |((entry, on), total): ((usize, &String), &[f64])| {
            let carrier = model.conditions.carrier(entry);
            // In a body of revolution, a point off the axis is a circle.
            let is_ring =
                model.physics.kinematics == Kinematics::Axisymmetric && !model.conditions.has_only_poles(entry);
            let carrier = if carrier == Carrier::Points && is_ring { Carrier::Edges } else { carrier };
            BoundaryTotal {
                on: on.clone(),
                area: if carrier <= Carrier::InnerFaces { total[0] } else { 0.0 },
                length: (carrier == Carrier::Edges).then_some(total[0]),
                points: (carrier == Carrier::Points).then_some(total[0].round() as usize),
                load: total[1..].to_vec(),
            }
        };
        let boundaries = model.boundary_names.iter().enumerate().zip(&mut totals).map(boundary).collect();
        let region = |(on, total): (&String, &[f64])| RegionTotal {
            on: on.clone(),
            volume: total[0],
            load: total[1..].to_vec(),
        };
        Ok((boundaries, model.region_names.iter().zip(totals).map(region).collect()))
    }
}

#[derive(Default)]
struct Work {
    evaluator: Evaluator,
    measures: Vec<f64>,
    values: Vec<f64>,
}

impl Work {
    fn add_boundaries(&mut self, model: &Model, data: &Data, patch: Block, totals: &mut [f64]) -> Result<()> {
        let width = 1 + model.element.components;
        for loaded in model.conditions.loads_on(patch) {
            let map = patch.root.map(&model.mesh);
            // The measure alone of a flat side needs no more than the smallest rule.
            let is_plain = map.as_affine().is_some() && !data.conditions[loaded.entry].has_load();
            let rule = if is_plain { Rule::of(1, 0, 0) } else { Rule::of(model.element.degree, patch.depth, 0) };
            let (values, measures) = self.evaluator.boundary_load(model, data, (rule, &map), loaded)?;
            add_weighted(&mut totals[width * loaded.entry..][..width], &values, &measures);
        }
        Ok(())
    }

    fn add_region(&mut self, model: &Model, data: &Data, patch: Block, total: &mut [f64]) -> Result<()> {
        let map = patch.root.map(&model.mesh);
        let sources = &data.sources[model.materials.index(patch.root.tree())];
        // A Jacobian's determinant has a degree below three times the order, also with a radius, which few points
        // integrate exactly.
        let is_constant = sources.iter().all(|field| field.as_constant().is_some());
        let rule = if is_constant {
            Rule::of(map.order() * 3 / 2, 0, 0)
        } else {
            Rule::of(model.element.degree, patch.depth, 0)
        };
        let grid = rule.volume(model.element.dimension);
        grid.points(&map, &mut self.evaluator.points);
        grid.volumes(&map, &mut self.measures);
        model.physics.kinematics.revolve(&map, grid.lines, &mut self.measures);
        self.evaluator.evaluate("source", sources, &mut self.values)?;
        add_weighted(total, &self.values, &self.measures);
        Ok(())
    }
}

fn add_weighted(total: &mut [f64], values: &[f64], measures: &[f64]) {
    let components = total.len() - 1;
    for (point, measure) in values.chunks(components).zip(measures) {
        total[0] += measure;
        total[1..].iter_mut().zip(point).for_each(|(sum, value)| *sum += measure * value);
    }
}
