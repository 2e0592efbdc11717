//! The face terms of the symmetric interior penalty method.
//!
//! A side's δ bounds its squared flux by the cell's energy. Each face sums, with the sides' signs, the jump J of the
//! values and Φ, the outward fluxes over their δ. With H = 1 / Σ 1/δ its term is H ∫ γ J J' - Φ J' - J Φ'. That weighs
//! the mean flux towards the softer side, and is positive definite on any mesh and material when γ is above 1.

mod prestress;
mod setup;

use super::{Data, Evaluator, Model, Rule};
use crate::Result;
use crate::base::error::first_error;
use crate::base::pool::lock;
use crate::base::vec3::{Vec3, per_axis};
use crate::comm::Sums;
use crate::forest::Cell;
use crate::mesh::{Entity, TreeEntity};
use crate::space::{Sharing, Vector};
use octoform_kernels::{Element, Interpolation, MAX_DEGREE, Real, TraceOperator};
use rayon::prelude::*;
use std::any::Any;
use std::sync::Mutex;

/// γ for a `penalty` of one.
const USUAL_PENALTY: f64 = 2.0;
/// Above this `penalty` the matrix is sure to be positive definite.
pub const SAFE_PENALTY: f64 = 1.0 / USUAL_PENALTY;

pub struct InteriorPenalty {
    element: Element,
    gamma: f64,
    /// The quadrature weights of a face.
    weights: Vec<f64>,
    sharing: Sharing,
    subdomains: Vec<SubdomainFaces>,
    records: Mutex<Vector>,
    /// Holds the arrays of a product side by side while it runs.
    blocks: Mutex<Vec<[Vec<f64>; 2]>>,
}

struct SubdomainFaces {
    double: FaceMaps<f64>,
    /// For a smoother that asked for it.
    single: Option<FaceMaps<f32>>,
    /// H for each record and component. It is zero for a whole hanging face, and where the boundary is free.
    strengths: Vec<[f64; 3]>,
    sides: Vec<Side>,
    /// With a thermal strain, for each cell and face its whole record and the factor of its flux.
    flux_places: Vec<(usize, f64)>,
}

struct FaceMaps<T: Real> {
    traces: TraceOperator<T>,
    /// From the whole of each hanging face to its quarters.
    hanging: Interpolation<T>,
}

/// A cell's part in a face that has a term.
#[derive(Clone, Copy)]
pub struct Side {
    pub cell: Cell,
    pub face: u8,
    /// Whether it is only a quarter of the cell's face.
    is_quarter: bool,
    record: u32,
}

/// The entry that has a cell's face. On an inner face it holds both sides, which then are boundaries of their own.
fn condition_on(model: &Model, cell: Cell, face: usize) -> Option<usize> {
    cell.touches(face).then(|| model.conditions.entry(cell.tree(), Entity::face(face))).flatten()
}

impl Side {
    fn condition(self, model: &Model) -> Option<usize> {
        condition_on(model, self.cell, self.face.into())
    }

    /// The share of the cell's face that it covers.
    pub fn share(self) -> f64 {
        if self.is_quarter { 2.0 / f64::from(1 << self.cell.dimension()) } else { 1.0 }
    }
}

impl SubdomainFaces {
    fn maps<T: Real>(&self) -> &FaceMaps<T> {
        let both = [Some(&self.double as &dyn Any), self.single.as_ref().map(|maps| maps as &dyn Any)];
        both.into_iter().flatten().find_map(<dyn Any>::downcast_ref).expect("single precision was asked for")
    }

    fn take_traces<T: Real>(&self, x: &[T], records: &mut [T]) {
        records.fill(T::ZERO);
        self.maps().traces.add_traces(x, records);
        self.maps().hanging.add_prolonged_within(records);
    }

    fn test_with<T: Real>(&self, records: &mut [T], y: &mut [T]) {
        self.maps().hanging.add_restricted_within(records);
        self.maps().traces.add_transposed(records, y);
    }
}

impl InteriorPenalty {
    /// Scratch for [`multiply`](Self::multiply).
    pub fn records<T: Real>(&self) -> Vec<Vec<T>> {
        self.sharing.layouts().par_iter().map(|layout| vec![T::ZERO; layout.length]).collect()
    }

    /// A product with `scale` times the face terms, in two passes. The first takes the traces of what `input` finds in
    /// each subdomain's block. The second hands `finish` a function that adds the terms to an array, so that the
    /// cells' terms and whatever follows find that array in cache. Collective.
    pub fn multiply<T: Real, B: Send>(
        &self,
        (scale, records): (f64, &mut [Vec<T>]),
        blocks: &mut [B],
        input: impl Fn(&B) -> &[T] + Sync,
        finish: impl Fn(usize, &mut B, &mut dyn FnMut(&mut [T])) + Sync,
    ) {
        let before =
            |i: usize, records: &mut Vec<T>, block: &mut B| self.subdomains[i].take_traces(input(block), records);
        let after = |i: usize, records: &mut Vec<T>, block: &mut B| {
            self.penalize(&self.subdomains[i], scale, records);
            finish(i, block, &mut |y| self.subdomains[i].test_with(records, y));
        };
        self.sharing.sum_with(records, blocks, before, |records, shared| &mut records[shared], after);
    }

    /// The same in double precision, from `x` to `y`. Collective.
    pub fn multiply_vectors(
        &self,
        x: &mut Vector,
        y: &mut Vector,
        finish: impl Fn(usize, [&mut [f64]; 2], &mut dyn FnMut(&mut [f64])) + Sync,
    ) {
        let mut blocks = lock(&self.blocks);
        let swap = |blocks: &mut Vec<[Vec<f64>; 2]>, x: &mut Vector, y: &mut Vector| {
            for (([first, second], x), y) in blocks.iter_mut().zip(x).zip(y) {
                std::mem::swap(first, x);
                std::mem::swap(second, y);
            }
        };
        swap(&mut blocks, x, y);
        self.multiply(
            (1.0, &mut lock(&self.records)),
            &mut blocks,
            |[x, _]| x,
            |i, [x, y], add| finish(i, [x, y], add),
        );
        swap(&mut blocks, x, y);
    }

    /// Replaces J and Φ by what J' and Φ' are multiplied with.
    fn penalize<T: Real>(&self, part: &SubdomainFaces, scale: f64, records: &mut [T]) {
        match self.element.components {
            1 => self.penalize_components::<T, 1>(part, scale, records),
            2 => self.penalize_components::<T, 2>(part, scale, records),
            _ => self.penalize_components::<T, 3>(part, scale, records),
        }
    }

    fn penalize_components<T: Real, const C: usize>(&self, part: &SubdomainFaces, scale: f64, records: &mut [T]) {
        let points = records.as_chunks_mut::<C>().0.as_chunks_mut::<2>().0;
        let (gamma, mut weights) = (T::from_f64(self.gamma), [T::ZERO; (MAX_DEGREE + 1).pow(2)]);
        weights.iter_mut().zip(&self.weights).for_each(|(own, &weight)| *own = T::from_f64(weight));
        for (record, strengths) in points.chunks_exact_mut(self.weights.len()).zip(&part.strengths) {
            let strengths = strengths.map(|strength| T::from_f64(scale * strength));
            for ([jump, flux], &weight) in record.iter_mut().zip(&weights) {
                for c in 0..C {
                    let factor = weight * strengths[c];
                    (jump[c], flux[c]) = (factor * (gamma * jump[c] - flux[c]), T::ZERO - factor * jump[c]);
                }
            }
        }
    }

    /// The values at each point of a side's face.
    fn points<'a>(&self, records: &'a [f64], side: Side) -> impl Iterator<Item = &'a [f64]> {
        let length = self.element.trace_length();
        records[side.record as usize * length..][..length].chunks(2 * self.element.components)
    }

    /// J and Φ of a function, where the boundary's J is the distance from the Dirichlet values of `data` less an
    /// offset, or from zero. Collective.
    fn jumps(&self, model: &Model, data: Option<(&Data, Vec3)>, function: &Vector) -> Result<Vector> {
        let Element { dimension, degree, components } = self.element;
        let mut records = self.sharing.zeros();
        self.sharing.sum_between(
            &mut records,
            |i, records| self.subdomains[i].take_traces(&function[i], records),
            |records, shared| &mut records[shared],
            |_, _| {},
        );
        let Some((data, offset)) = data else { return Ok(records) };
        let outcomes = (&mut records, &self.subdomains).into_par_iter().map(|(records, part)| {
            let mut evaluator = Evaluator::default();
            let mut values = Vec::new();
            for side in &part.sides {
                let Some(fields) = side.condition(model).and_then(|index| data.conditions[index].dirichlet.as_ref())
                else {
                    continue;
                };
                let face = TreeEntity::new(side.cell.tree(), Entity::face(side.face.into()));
                let lines = Rule::of(degree, 0, 0).on(dimension, face.entity).lines;
                model.mesh.points_on(face, &side.cell.map(&model.mesh), lines, &mut evaluator.points);
                for (c, field) in fields.iter().enumerate().filter_map(|(c, field)| Some((c, field.as_ref()?))) {
                    evaluator.evaluate("dirichlet", std::slice::from_ref(field), &mut values)?;
                    let jumps = records[side.record as usize * self.element.trace_length() + c..]
                        .iter_mut()
                        .step_by(2 * components);
                    jumps.zip(&values).for_each(|(jump, value)| *jump -= value - offset[c]);
                }
            }
            Ok(())
        });
        self.sharing.comm().agree(first_error(outcomes))?;
        Ok(records)
    }

    /// Adds the face terms of A `x` to `y`, less what the Dirichlet values of `data` give to the load. Returns the
    /// numerical flux through each boundary entry, with the components fastest. Collective.
    pub fn add_terms(
        &self,
        model: &Model,
        data: Option<(&Data, Vec3)>,
        x: &Vector,
        y: &mut Vector,
    ) -> Result<Vec<f64>> {
        let mut fluxes = self.test_with(model, self.jumps(model, data, x)?, Some(y));
        if data.is_some_and(|(data, _)| data.has_free_strain) {
            let thermal = self.test_with(model, self.prestress_records(model)?, None);
            fluxes.iter_mut().zip(thermal).for_each(|(flux, thermal)| *flux += thermal);
        }
        Ok(fluxes)
    }

    /// Adds the face terms of the thermal strain to a load. They nearly cancel the cells' terms, so the two are added
    /// once, and not in each residual. Collective.
    pub fn add_prestress_load(&self, model: &Model, load: &mut Vector) -> Result<()> {
        let mut records = self.prestress_records(model)?;
        records.iter_mut().flatten().for_each(|x| *x = -*x);
        self.test_with(model, records, Some(load));
        Ok(())
    }

    /// Adds the face terms of some J and Φ to `y`, and returns their numerical fluxes. Collective.
    fn test_with(&self, model: &Model, mut records: Vector, y: Option<&mut Vector>) -> Vec<f64> {
        let components = self.element.components;
        (&mut records, &self.subdomains).into_par_iter().for_each(|(records, part)| self.penalize(part, 1.0, records));
        let mut fluxes = Sums::default();
        fluxes.fill(self.subdomains.len(), model.data.conditions.len() * components, |i, terms| {
            for (side, entry) in
                self.subdomains[i].sides.iter().filter_map(|&side| Some((side, side.condition(model)?)))
            {
                for point in self.points(&records[i], side) {
                    terms[entry * components..][..components].iter_mut().zip(point).for_each(|(sum, x)| *sum -= x);
                }
            }
        });
        if let Some(y) = y {
            (&mut records, &self.subdomains, y)
                .into_par_iter()
                .for_each(|(records, part, y)| part.test_with(records, y));
        }
        fluxes.reduce_while(self.sharing.comm(), || {}).to_vec()
    }

    /// For each subdomain its sides, each with the integrals of (γ H J)² over its reference face. Collective.
    pub fn squared_penalties(&self, model: &Model, data: &Data, solution: &Vector) -> Result<Vec<Vec<(Side, Vec3)>>> {
        let of_subdomain = |(records, faces): (&Vec<f64>, &SubdomainFaces)| {
            let integral = |side: Side, c: usize| -> f64 {
                let strength = self.gamma * faces.strengths[side.record as usize][c];
                self.points(records, side)
                    .zip(&self.weights)
                    .map(|(jump, weight)| weight * (strength * jump[c]).powi(2))
                    .sum()
            };
            let integrals =
                |side: Side| per_axis(|c| if c < self.element.components { integral(side, c) } else { 0.0 });
            faces.sides.iter().map(|&side| (side, integrals(side))).collect()
        };
        let records = self.jumps(model, Some((data, [0.0; 3])), solution)?;
        Ok((&records, &self.subdomains).into_par_iter().map(of_subdomain).collect())
    }
}

#[cfg(test)]
mod tests;
