//! The vertices of the trees: the corners of a file's cells, and the centres that splitting adds.

use super::cells::{Cells, sorted};
use super::portion::Portion;
use foldhash::HashMap;

pub struct Vertices<'a> {
    cells: &'a Cells<'a>,
    /// For each cell, the vertices at the centres of its edges, its faces and itself. They follow the file's points.
    centers: Vec<u32>,
    /// The most that a cell has; zero if the cells are not split.
    centers_per_cell: usize,
}

impl<'a> Vertices<'a> {
    pub fn new(cells: &'a Cells, is_split: bool) -> Self {
        if !is_split {
            return Self { cells, centers: Vec::new(), centers_per_cell: 0 };
        }
        let counts = cells.iter().map(|cell| cell.layout.entities.len() - cell.layout.corners());
        let centers_per_cell = counts.max().unwrap_or(0);
        let mut centers = vec![0; cells.len() * centers_per_cell];
        let (mut shared, mut next) = (HashMap::default(), cells.description.points.len() as u32);
        for (cell, centers) in cells.iter().zip(centers.chunks_mut(centers_per_cell)) {
            for (entity, center) in cell.layout.entities[cell.layout.corners()..].iter().zip(centers) {
                // The centre of an edge or face is the same vertex in all cells that have it.
                *center = if entity.dimension < cells.dimension {
                    *shared.entry(sorted::<4>(cell.points(entity.corners))).or_insert(next)
                } else {
                    next
                };
                next += u32::from(*center == next);
            }
        }
        Self { cells, centers, centers_per_cell }
    }

    /// The vertex at each corner of a tree, x fastest.
    pub fn of(&self, index: usize, portion: Portion) -> [u32; 8] {
        let cell = self.cells.get(index);
        let with_centers = &cell.layout.entities[cell.layout.corners()..];
        let mut vertices = [0; 8];
        for (vertex, span) in vertices[..1 << self.cells.dimension].iter_mut().zip(portion.spans(cell.layout)) {
            *vertex = if span.is_power_of_two() {
                cell.element.nodes[span.trailing_zeros() as usize]
            } else {
                let entity = with_centers.iter().position(|entity| entity.corners == span);
                self.centers[index * self.centers_per_cell + entity.expect("a span is an entity of the cell")]
            };
        }
        vertices
    }
}
