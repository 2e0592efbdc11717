//! The map from discontinuous cells to values and fluxes on their faces, never assembled.

use crate::backend::Backend;
use crate::cell::{Batch, Direction, Tables, Upcoming, Variant, points_length};
use crate::cell_operator::{interleave, variant_of};
use crate::restriction::{Restriction, Scatter};
use crate::scratch::{Aligned, with_scratch};
use crate::{Element, Patch, Real, Shape, Simd, Symmetry};
use std::collections::BTreeMap;

/// One cell with the places of its traces.
pub struct TracedCell<'a> {
    /// A patch of a single cell, whose shape is not [`Shape::Affine`].
    pub patch: Patch<'a>,
    /// The index of each trace: by face, then by Gauss point, and there the values' components before the fluxes'.
    pub traces: &'a [u32],
    /// For each face, the factors of the values and of the fluxes. A flux is along the axis, for a unit of reference
    /// area.
    pub scales: [[f64; 2]; 6],
}

/// A matrix-free map to the faces, and its transpose.
pub struct TraceOperator<T: Real> {
    backend: &'static dyn Backend<T>,
    element: Element,
    groups: Vec<Group>,
}

struct Group {
    variant: Variant,
    nodes: Restriction,
    traces: Restriction,
    data: Aligned,
    scales: Aligned,
}

const SCALES: usize = 12;

impl Element {
    /// The values and fluxes on one face of a cell.
    pub fn trace_length(self) -> usize {
        2 * self.components * (self.degree + 1).pow(self.dimension as u32 - 1)
    }
}

impl<T: Real> TraceOperator<T> {
    /// Batches the cells. Their tensors are multiplied by `scale` and their fluxes divided by it, so that `f32` holds
    /// both.
    pub fn new<'a>(simd: Simd, element: Element, cells: impl IntoIterator<Item = TracedCell<'a>>, scale: f64) -> Self {
        element.assert_supported();
        let backend = T::backend(simd);
        let mut by_variant = BTreeMap::<Variant, Vec<TracedCell<'_>>>::new();
        for cell in cells {
            assert!(cell.patch.cells == 1 && !matches!(cell.patch.shape, Shape::Affine(_)));
            let variant = variant_of(element, &cell.patch);
            // A mass term has no part in the flux.
            by_variant
                .entry(Variant { has_values: variant.symmetry == Symmetry::Augmented, ..variant })
                .or_default()
                .push(cell);
        }
        let width = backend.width();
        let order: Vec<u32> = (0..(2 * element.dimension * element.trace_length()) as u32).collect();
        let group = |(variant, cells): (Variant, Vec<TracedCell<'_>>)| {
            let mut scales = Aligned::zeros::<T>(cells.len().next_multiple_of(width) * SCALES);
            for (slot, cell) in cells.iter().enumerate() {
                let lane = scales.as_mut_slice::<T>()[slot / width * width * SCALES + slot % width..]
                    .iter_mut()
                    .step_by(width);
                let factors = cell.scales.iter().flat_map(|&[of_value, of_flux]| [of_value, of_flux / scale]);
                lane.zip(factors).for_each(|(register, factor)| *register = T::from_f64(factor));
            }
            let (nodes, traces): (Vec<_>, Vec<_>) = cells.iter().map(|cell| (cell.patch.indices, cell.traces)).unzip();
            let patches: Vec<Patch<'_>> = cells.into_iter().map(|cell| cell.patch).collect();
            let nodes = Restriction::new(backend, element.lattice(1), &nodes);
            let traces = Restriction::in_order(backend, &order, &traces);
            Group { variant, nodes, traces, data: interleave::<T>(width, element, variant, &patches, scale), scales }
        };
        Self { backend, element, groups: by_variant.into_iter().map(group).collect() }
    }

    /// Adds the traces of `x` to `faces`.
    pub fn add_traces(&self, x: &[T], faces: &mut [T]) {
        self.add(Direction::ToFaces, x, faces);
    }

    /// Adds the transpose times `faces` to `y`.
    pub fn add_transposed(&self, faces: &[T], y: &mut [T]) {
        self.add(Direction::FromFaces, faces, y);
    }

    fn add(&self, direction: Direction, source: &[T], target: &mut [T]) {
        let backend = self.backend;
        let element = self.element;
        let width = self.backend.width();
        for Group { variant, nodes, traces, data, scales } in &self.groups {
            let data = data
                .as_slice()
                .chunks(variant.registers(element).iter().sum::<usize>() * width)
                .zip(scales.as_slice().chunks(SCALES * width));
            with_scratch(
                [nodes.batch_length(), traces.batch_length(), points_length(element) * width],
                |[at_nodes, on_faces, work]| {
                    for ((nodes, traces), (data, scales)) in nodes.batches().zip(traces.batches()).zip(data) {
                        let batch = Batch {
                            element,
                            variant: *variant,
                            tables: Tables::of(element.degree),
                            data,
                            upcoming: Upcoming::new::<T>(&[], &[]),
                        };
                        match direction {
                            Direction::ToFaces => backend.gather(nodes, source, at_nodes),
                            Direction::FromFaces => backend.gather(traces, source, on_faces),
                        }
                        backend.apply_traces(&batch, direction, scales, [at_nodes, on_faces, work]);
                        match direction {
                            Direction::ToFaces => backend.scatter(traces, Scatter::Add, on_faces, target),
                            Direction::FromFaces => backend.scatter(nodes, Scatter::Add, at_nodes, target),
                        }
                    }
                },
            );
        }
    }
}
