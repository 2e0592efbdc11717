//! Setting up the face terms: each side's bound and places, and each face's strength.

use super::{FaceMaps, InteriorPenalty, Side, SubdomainFaces, USUAL_PENALTY, condition_on};
use crate::base::vec3::{self, per_axis};
use crate::forest::{Cell, FaceFrame};
use crate::mesh::Entity;
use crate::operator::form::{Integral, add_at};
use crate::operator::tensor::largest_modulus;
use crate::operator::{Discretization, Fidelity, Form, Grid, Model, Rule};
use crate::space::{Numbering, Skeleton, quarters, slice_of};
use octoform_kernels::basis::Lagrange;
use octoform_kernels::{Element, Interpolation, LatticePairs, Patch, Simd, TraceOperator, TracedCell};
use rayon::prelude::*;
use std::sync::Mutex;

impl InteriorPenalty {
    /// For a discretisation whose patches are single cells. With `has_single` it can multiply in `f32` too. Collective.
    pub fn new(discretization: &Discretization, forms: &[Form], penalty: f64, has_single: bool) -> Self {
        let Discretization { model, forest, subdomains, simd, .. } = discretization;
        let cells: Vec<Vec<Cell>> =
            forms.iter().map(|form| form.numbering.patches.iter().map(|patch| patch.root).collect()).collect();
        let element = model.element;
        let length = model.element.trace_length();
        let is_cut = |cell: Cell, face: usize| condition_on(model, cell, face).is_some();
        let skeleton = Skeleton::new(forest, subdomains, &cells, length, &is_cut);
        // The first value of each record sums 1/δ.
        let mut records = skeleton.sharing.partial_zeros();
        let part = |(i, (form, sums)): (usize, (&Form, &mut Vec<f64>))| {
            SubdomainFaces::new(
                (*simd, has_single),
                (model, form),
                &is_cut,
                |center| skeleton.record(i, center),
                skeleton.record_count(i),
                sums,
            )
        };
        let mut parts: Vec<SubdomainFaces> =
            (forms, records.parts_mut()).into_par_iter().enumerate().map(part).collect();
        let records = skeleton.sharing.sum(records);
        (&mut parts, &records).into_par_iter().for_each(|(part, sums)| {
            for side in &part.sides {
                let record = side.record as usize;
                let active = side.penalized_components(model);
                part.strengths[record] = per_axis(|c| f64::from(active >> c & 1) / sums[record * length]);
            }
        });
        let line = &Rule::of(element.degree, 0, 0).weights[..];
        let weights = if element.dimension == 3 { line } else { &[1.0] }
            .iter()
            .flat_map(|y| line.iter().map(move |x| x * y))
            .collect();
        Self {
            element,
            gamma: USUAL_PENALTY * penalty,
            weights,
            sharing: skeleton.sharing,
            blocks: Mutex::new(vec![Default::default(); parts.len()]),
            subdomains: parts,
            records: Mutex::new(records),
        }
    }

    /// Adds the penalty's share of the diagonal, which with that of the cells is close enough to smooth with.
    pub fn add_diagonal(&self, subdomain: usize, numbering: &Numbering, diagonal: &mut [f64]) {
        let Element { dimension, degree, components } = self.element;
        let part = &self.subdomains[subdomain];
        let line = &Rule::of(degree, 0, 0).square_integrals[0];
        let n = degree + 1;
        let masses: Vec<f64> = (0..self.weights.len())
            .map(|node| line.get(node % n, 0) * if dimension == 3 { line.get(node / n, 0) } else { 1.0 })
            .collect();
        for (sides, (_, indices)) in part.sides.chunk_by(|a, b| a.cell == b.cell).zip(numbering.lattices()) {
            for side in sides {
                let strengths = &part.strengths[side.record as usize][..components];
                let values: Vec<f64> = masses
                    .iter()
                    .flat_map(|mass| strengths.iter().map(move |strength| self.gamma * strength * mass))
                    .collect();
                add_at(diagonal, &slice_of(indices, self.element.lattice(1), Entity::face(side.face.into())), &values);
            }
        }
    }
}

impl Side {
    /// One bit for each: all between cells, and on the boundary those with a Dirichlet value.
    fn penalized_components(self, model: &Model) -> u8 {
        let is_boundary =
            self.cell.touches(self.face.into()) && model.mesh.is_boundary(self.cell.tree(), self.face.into());
        if is_boundary {
            self.condition(model).map_or(0, |index| model.data.conditions[index].dirichlet_components())
        } else {
            0b111
        }
    }
}

impl SubdomainFaces {
    /// The strengths are still zero. Adds each side's 1/δ to the first value of its record in `sums`.
    fn new(
        (simd, has_single): (Simd, bool),
        (model, form): (&Model, &Form),
        is_cut: &impl Fn(Cell, usize) -> bool,
        record_of: impl Fn(crate::mesh::Site) -> Option<usize>,
        records: usize,
        sums: &mut [f64],
    ) -> Self {
        let element = form.numbering.element;
        let connectivity = form.mesh.connectivity();
        let n = element.degree + 1;
        let length = element.trace_length();
        let width = 2 * element.components;
        let faces = 2 * element.dimension;
        let integrals: Vec<Integral<'_>> = form.integrals_to(Fidelity::Exact).collect();
        let (mut sides, mut hanging) = (Vec::new(), Vec::new());
        let (mut flux_places, mut largest) = (Vec::new(), 0.0f64);
        let mut places = vec![0; integrals.len() * faces * length];
        let mut scales = vec![[[0.0; 2]; 6]; integrals.len()];
        for ((integral, places), scales) in integrals.iter().zip(places.chunks_mut(faces * length)).zip(&mut scales) {
            let cell = integral.patch.root;
            let bounds = flux_bounds(element, integral);
            largest = largest.max(bounds[0]);
            for (face, places) in places.chunks_mut(length).enumerate() {
                let is_cut = is_cut(cell, face);
                let frame = if is_cut { FaceFrame::alone(cell, face) } else { FaceFrame::of(connectivity, cell, face) };
                let whole = record_of(frame.center).expect("the skeleton has every face of the subdomain");
                for point in 0..length / width {
                    let [i, j] = frame.own_point(point, n);
                    for (place, index) in
                        places[(j * n + i) * width..][..width].iter_mut().zip(whole * length + point * width..)
                    {
                        *place = index as u32;
                    }
                }
                let sign = if frame.is_first_side { 1.0 } else { -1.0 };
                scales[face] = [sign, sign * [-1.0, 1.0][face % 2] / bounds[face / 2]];
                flux_places.extend(model.data.has_free_strain.then_some((whole, scales[face][1])));

                let parts =
                    quarters(cell, face).filter(|_| !is_cut).map(|child| FaceFrame::of(connectivity, child, face));
                let mut parts: Vec<(usize, usize)> =
                    parts.map_while(|part| Some((part.quarter_of(frame.center), record_of(part.center)?))).collect();
                parts.sort_unstable();
                for record in parts.iter().map(|part| part.1).chain(parts.is_empty().then_some(whole)) {
                    let side = Side { cell, face: face as u8, is_quarter: record != whole, record: record as u32 };
                    sums[record * length] += 1.0 / (side.share() * bounds[face / 2]);
                    sides.push(side);
                }
                if !parts.is_empty() {
                    hanging.push(split_face(element, whole, |quarter| parts[quarter].1));
                }
            }
        }
        let cells = || {
            integrals.iter().zip(places.chunks(faces * length)).zip(&scales).map(|((integral, traces), &scales)| {
                let indices = form.numbering.indices(integral.index);
                let shape = integral.map.shape(integral.coefficients.symmetry, false);
                TracedCell {
                    patch: Patch { cells: 1, indices, shape, coefficients: &integral.coefficients },
                    traces,
                    scales,
                }
            })
        };
        let gauss = &Rule::of(element.degree, 0, 0).points;
        let halves: Vec<f64> =
            [0.0, 0.5].into_iter().flat_map(|start| gauss.iter().map(move |x| start + 0.5 * x)).collect();
        let pairs = || LatticePairs {
            dimension: element.dimension - 1,
            matrix: Lagrange { nodes: gauss.clone() }.values_at(&halves),
            pairs: hanging.iter().map(|[whole, quarters]| (&whole[..], &quarters[..])).collect(),
        };
        Self {
            double: FaceMaps {
                traces: TraceOperator::new(simd, element, cells(), 1.0),
                hanging: Interpolation::new(simd, width, [pairs()]),
            },
            single: has_single.then(|| FaceMaps {
                traces: TraceOperator::new(simd, element, cells(), 1.0 / largest),
                hanging: Interpolation::new(simd, width, [pairs()]),
            }),
            strengths: vec![[0.0; 3]; records],
            sides,
            flux_places,
        }
    }
}

/// The indices of a hanging face's whole record, and of its quarters' records as one lattice.
fn split_face(element: Element, whole: usize, record_of_quarter: impl Fn(usize) -> usize) -> [Vec<u32>; 2] {
    let n = element.degree + 1;
    let length = element.trace_length();
    let width = 2 * element.components;
    let values = |first: usize, count: usize| first as u32..(first + count) as u32;
    let rows = 0..if element.dimension == 3 { 2 * n } else { 1 };
    let halves_of_rows =
        rows.flat_map(|y| [0, 1].map(|half| record_of_quarter(half + y / n * 2) * length + y % n * n * width));
    [values(whole * length, length).collect(), halves_of_rows.flat_map(|first| values(first, n * width)).collect()]
}

/// For each axis a δ, such that the squared fluxes on all faces, each over its δ, add up to at most the cell's energy.
fn flux_bounds(Element { dimension, degree, .. }: Element, integral: &Integral<'_>) -> [f64; 3] {
    let grid = Rule::of(degree, 0, 0).volume(dimension);
    let modulus = largest_modulus(&integral.coefficients, dimension);
    let mut metrics = [0.0f64; 3];
    // Gershgorin's bound on the metric by a diagonal one.
    if integral.map.as_affine().is_some() { Grid::CENTER } else { grid }.for_each(&integral.map, |_, _, jacobian| {
        let normals = per_axis(|axis| jacobian.normal(axis));
        let lengths = normals.map(vec3::norm);
        let determinant = jacobian.determinant();
        for a in 0..dimension {
            let row: f64 =
                (0..dimension).map(|b| vec3::dot(normals[a], normals[b]).abs() * lengths[a] / lengths[b]).sum();
            metrics[a] = metrics[a].max(row / determinant);
        }
    });
    // The sharp constant for a polynomial's squares at both ends of a line.
    metrics.map(|metric| ((degree + 1) * (degree + 2)) as f64 * modulus * metric)
}
