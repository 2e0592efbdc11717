//! A solution as the bytes of its file's arrays, a bounded chunk at a time.

use super::contents::{Array, Content, Contents};
use super::vtk_order;
use crate::Result;
use crate::base::error::first_error;
use crate::comm::Parcel;
use crate::forest::{Block, Cell};
use crate::solver::{Line, Nodes, Sampler};
use bytemuck::{Pod, bytes_of, cast_slice};
use octoform_kernels::Element;
use octoform_kernels::basis::Lagrange;
use rayon::prelude::*;
use std::iter::repeat_n;

/// A chunk is full at this many node references, a few megabytes.
const CHUNK_NODES: usize = 1 << 18;

/// The next rows of each array.
pub type Chunk = Vec<Parcel>;

/// A patch's lattice of points.
struct Lattice {
    /// All that is sampled, one point after the other.
    values: Vec<f64>,
    /// Each point's number in its partition.
    numbers: Vec<i64>,
    /// The points that no earlier patch had.
    new: Vec<usize>,
}

fn extend<T: Pod>(bytes: &mut Vec<u8>, values: impl IntoIterator<Item = T>) {
    values.into_iter().for_each(|value| bytes.extend_from_slice(bytes_of(&value)));
}

/// This rank's chunks, in order.
pub struct Chunks<'a> {
    contents: &'a Contents<'a>,
    arrays: Vec<Array>,
    /// For each array, where in the file its next row goes.
    positions: Vec<u64>,
    find_leaf: Box<dyn Fn(Cell) -> Option<usize> + Sync + 'a>,
    vtk_nodes: Vec<[usize; 3]>,
    /// By the depth of a patch.
    lines: Vec<Line>,
    subdomain: usize,
    patch: usize,
    next_point: u64,
    next_cell: u64,
    /// For each entry of the current subdomain, the number of its last point and the material there.
    point_of: Vec<(i64, u32)>,
}

impl<'a> Chunks<'a> {
    /// For some of the contents' `arrays`, which have their first rows at `starts`.
    pub fn new(contents: &'a Contents<'a>, arrays: Vec<Array>, starts: &[u64]) -> Self {
        let Element { dimension, degree, .. } = contents.element;
        let discretization = &*contents.solution.discretization;
        let deepest =
            discretization.space.numberings.iter().map(|numbering| numbering.patches[0].depth).max().unwrap_or(0);
        let first_position = |(array, start): (&Array, &u64)| start + array.rows.before * array.row_bytes();
        Self {
            contents,
            positions: arrays.iter().zip(starts).map(first_position).collect(),
            arrays,
            find_leaf: Box::new(discretization.forest.leaf_finder()),
            vtk_nodes: vtk_order::nodes(dimension, degree),
            lines: (0..=deepest)
                .map(|depth| Line::equispaced(Lagrange::lobatto(degree), 1 << depth, contents.shares_points))
                .collect(),
            subdomain: 0,
            patch: 0,
            next_point: contents.points.before,
            next_cell: contents.cells.before,
            point_of: Vec::new(),
        }
    }

    /// All that the file has of each point of a patch's lattice, one point after the other.
    fn sample(&self, sampler: &mut Sampler<'_>, patch: usize) -> Result<Vec<f64>> {
        let Contents { solution, samples, element, .. } = self.contents;
        let numbering = &solution.discretization.space.numberings[self.subdomain];
        let nodes =
            Nodes { subdomain: self.subdomain, block: numbering.patches[patch], indices: numbering.indices(patch) };
        let (output, line) = (&solution.discretization.model.physics.traits().flux, &self.lines[nodes.block.depth]);
        let mut values =
            Vec::with_capacity(self.contents.sample_width() * line.points.len().pow(element.dimension as u32));
        let lattice = |block: &Block| (*block, [&self.lines[block.depth].inside; 3]);
        sampler.look_ahead(patch, |patch| numbering.patches.get(patch).map(lattice));
        sampler.for_each(nodes, [line; 3], |_, state| {
            values.extend(state.position);
            state.value[..samples[1].1].iter().for_each(|&value| values.push(value));
            values.extend(output.list(&state.flux));
            values.extend(samples.get(3).map(|_| output.magnitude(&state.flux)));
        })?;
        Ok(values)
    }

    fn number_points(&mut self, patch: Block, indices: &[u32], values: Vec<f64>) -> Lattice {
        let Contents { solution, shares_points, .. } = self.contents;
        let material = solution.discretization.model.materials.index(patch.root.tree()) as u32;
        let first = self.contents.partitions.start_around(self.next_cell).points;
        let mut new = Vec::new();
        let number = |q: usize| {
            let mut unshared = (-1, u32::MAX);
            let point = if *shares_points { &mut self.point_of[indices[q] as usize] } else { &mut unshared };
            if point.1 != material {
                (*point, self.next_point) = (((self.next_point - first) as i64, material), self.next_point + 1);
                new.push(q);
            }
            point.0
        };
        let numbers = (0..values.len() / self.contents.sample_width()).map(number).collect();
        Lattice { values, numbers, new }
    }

    /// Adds a patch's rows of one array.
    fn add_rows(&self, array: &Array, patch: Block, lattice: &Lattice, bytes: &mut Vec<u8>) {
        let Contents { solution, estimate, element, shares_points, .. } = self.contents;
        let count = patch.cell_count();
        match array.content {
            Content::Samples(first) => {
                let width = self.contents.sample_width();
                for q in &lattice.new {
                    bytes.extend_from_slice(cast_slice(&lattice.values[q * width + first..][..array.width]));
                }
            }
            Content::Connectivity => {
                let step = element.degree + usize::from(!shares_points);
                let side = self.lines[patch.depth].points.len();
                let place = |[x, y, z]: [usize; 3]| (z * side + y) * side + x;
                for index in 0..count {
                    let first = step * place(patch.coordinates(index));
                    extend(bytes, self.vtk_nodes.iter().map(|&node| lattice.numbers[first + place(node)]));
                }
            }
            Content::Offsets => {
                let before = (self.next_cell - self.contents.partitions.start_around(self.next_cell).cells) as i64;
                let nodes = self.vtk_nodes.len() as i64;
                extend(bytes, (before == 0).then_some(0i64));
                extend(bytes, (before + 1..=before + count as i64).map(|cells| cells * nodes));
            }
            Content::Types => extend(bytes, repeat_n(vtk_order::cell_type(element.dimension), count)),
            Content::Levels => extend(bytes, patch.cells().map(|cell| cell.level() as i32)),
            Content::Pieces => {
                extend(bytes, repeat_n(solution.discretization.subdomains[self.subdomain].piece as i64, count))
            }
            Content::Estimates => {
                let indicator = |cell: Cell| Some(estimate.as_ref()?.indicators()[(self.find_leaf)(cell)?]);
                extend(
                    bytes,
                    patch.cells().map(|cell| indicator(cell).expect("a patch's cells are leaves of this rank")),
                );
            }
            Content::Cells => {
                let name = solution.forest().mesh().name_of(patch.root.tree());
                extend(bytes, patch.cells().map(|cell| cell.in_tree(name)));
            }
        }
    }

    /// Adds the current subdomain's next patches, until the chunk has no `room` for more node references.
    fn add_patches(&mut self, chunk: &mut Chunk, room: &mut usize) -> Result<()> {
        let numbering = &self.contents.solution.discretization.space.numberings[self.subdomain];
        if self.patch == 0 && self.contents.shares_points {
            self.point_of = vec![(-1, u32::MAX); numbering.layout.length];
        }
        let mut batch = self.patch..self.patch;
        while *room > 0 && batch.end < numbering.patches.len() {
            *room = room.saturating_sub(numbering.patches[batch.end].cell_count() * self.vtk_nodes.len());
            batch.end += 1;
        }
        let sample = |sampler: &mut Sampler<'_>, patch: usize| self.sample(sampler, patch);
        let samples =
            first_error(batch.clone().into_par_iter().map_init(|| Sampler::new(self.contents.solution), sample))?;
        for (index, values) in batch.clone().zip(samples) {
            let patch = numbering.patches[index];
            let lattice = self.number_points(patch, numbering.indices(index), values);
            for (array, parcel) in self.arrays.iter().zip(&mut *chunk) {
                self.add_rows(array, patch, &lattice, &mut parcel.bytes);
            }
            self.next_cell += patch.cell_count() as u64;
        }
        self.patch = batch.end % numbering.patches.len();
        self.subdomain += usize::from(self.patch == 0);
        Ok(())
    }
}

impl Iterator for Chunks<'_> {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Result<Chunk>> {
        let subdomains = self.contents.solution.discretization.subdomains.len();
        if self.subdomain == subdomains {
            return None;
        }
        let mut chunk: Chunk = self.positions.iter().map(|&position| Parcel { position, bytes: Vec::new() }).collect();
        let mut room = CHUNK_NODES;
        while room > 0 && self.subdomain < subdomains {
            if let Err(error) = self.add_patches(&mut chunk, &mut room) {
                self.subdomain = subdomains;
                return Some(Err(error));
            }
        }
        for (position, parcel) in self.positions.iter_mut().zip(&chunk) {
            *position += parcel.bytes.len() as u64;
        }
        Some(Ok(chunk))
    }
}
