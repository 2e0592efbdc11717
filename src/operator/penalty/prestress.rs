//! The part of Φ that comes from a free strain, and not from the solution.

use super::{InteriorPenalty, SubdomainFaces, condition_on};
use crate::Result;
use crate::base::error::first_error;
use crate::base::vec3;
use crate::field::Points;
use crate::forest::FaceFrame;
use crate::operator::{Model, Rule};
use crate::space::{Partial, Vector};
use octoform_kernels::Element;
use octoform_kernels::basis::Lagrange;
use rayon::prelude::*;

impl InteriorPenalty {
    /// The records of the stress that the body would have without any displacement. Collective.
    pub(super) fn prestress_records(&self, model: &Model) -> Result<Vector> {
        let parts = (self.sharing.zeros(), &self.subdomains).into_par_iter().map(|(mut records, faces)| {
            faces.add_prestresses(model, &mut records)?;
            faces.double.hanging.add_prolonged_within(&mut records);
            Ok(records)
        });
        Ok(self.sharing.sum(Partial::new(self.sharing.comm().agree(first_error(parts))?)))
    }
}

impl SubdomainFaces {
    /// As the kernels do it: the flux through the reference planes is extrapolated from the Gauss points.
    fn add_prestresses(&self, model: &Model, records: &mut [f64]) -> Result<()> {
        let Element { dimension, degree, components } = model.element;
        let (rule, n, length) = (Rule::of(degree, 0, 0), degree + 1, model.element.trace_length());
        let to_ends = Lagrange { nodes: rule.points.clone() }.values_at(&[0.0, 1.0]);
        let mut points = Points::default();
        let cells = self.sides.chunk_by(|a, b| a.cell == b.cell).map(|sides| sides[0].cell);
        for (cell, faces) in cells.zip(self.flux_places.chunks(2 * dimension)) {
            let (map, grid) = (cell.map(&model.mesh), rule.volume(dimension));
            let Some(response) = model.materials.strained(cell.into(), &map, grid.lines, &mut points)? else {
                continue;
            };
            let stresses = response.prestresses(&points);
            let mut jacobians = Vec::new();
            grid.for_each(&map, |_, _, jacobian| jacobians.push(*jacobian));
            for (face, &(record, scale)) in faces.iter().enumerate() {
                let is_cut = condition_on(model, cell, face).is_some();
                let frame = if is_cut {
                    FaceFrame::alone(cell, face)
                } else {
                    FaceFrame::of(model.mesh.connectivity(), cell, face)
                };
                let [along, first, second] = [[1, n, n * n], [n, 1, n * n], [n * n, 1, n]][face / 2];
                for (point, values) in records[record * length..][..length].chunks_mut(2 * components).enumerate() {
                    let [i, j] = frame.own_point(point, n);
                    for k in 0..n {
                        let q = k * along + i * first + j * second;
                        let normal = vec3::scaled(scale * to_ends.get(face % 2, k), jacobians[q].normal(face / 2));
                        (0..components).for_each(|c| values[components + c] += vec3::dot(stresses[q].0[c], normal));
                    }
                }
            }
        }
        Ok(())
    }
}
