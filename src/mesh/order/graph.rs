//! A weighted graph whose vertices are trees or clusters of trees.

use crate::base::vec3::Vec3;

#[derive(Clone, Copy, Default)]
pub struct Edge {
    pub to: u32,
    /// At least 1. Integers keep the cuts of a grid exactly tied, and sums free of rounding.
    pub weight: u32,
}

/// The edges of a tree, with room for one at each face. Those that it lacks come last, and have no weight.
pub type Row = [Edge; FACES];
const FACES: usize = 6;

#[derive(Clone, Copy)]
pub struct Vertex {
    /// The number of trees.
    pub size: u32,
    /// The number of edges.
    pub degree: u32,
    pub center: Vec3,
}

/// Each edge appears at both its ends. The arrays are borrowed, so that the graph of a run is no copy.
#[derive(Clone, Copy)]
pub struct Graph<'a> {
    pub vertices: &'a [Vertex],
    /// By how many trees the halves of a cut may differ before that counts against it.
    pub slack: u32,
    /// Where each vertex's edges start. Empty if each has a [`Row`].
    starts: &'a [u32],
    edges: &'a [Edge],
}

/// The arrays of a graph whose vertices have any number of edges.
pub struct CompressedRows {
    vertices: Vec<Vertex>,
    starts: Vec<u32>,
    edges: Vec<Edge>,
}

impl CompressedRows {
    pub fn with_capacity(vertices: usize, edges: usize) -> Self {
        Self {
            vertices: Vec::with_capacity(vertices),
            starts: Vec::with_capacity(vertices),
            edges: Vec::with_capacity(edges),
        }
    }

    pub fn push(&mut self, size: u32, center: Vec3, edges: impl Iterator<Item = Edge>) {
        let start = self.edges.len();
        self.edges.extend(edges);
        self.starts.push(start as u32);
        self.vertices.push(Vertex { size, degree: (self.edges.len() - start) as u32, center });
    }

    /// As the graph that coarsens `fine`.
    pub fn graph_above(&self, fine: &Graph) -> Graph<'_> {
        // A finer level can still even out what one misplaced vertex does to the halves.
        let slack = self.vertices.iter().map(|vertex| 2 * vertex.size).fold(fine.slack, u32::max);
        Graph { vertices: &self.vertices, slack, starts: &self.starts, edges: &self.edges }
    }
}

impl<'a> Graph<'a> {
    pub fn of_trees(vertices: &'a [Vertex], rows: &'a [Row]) -> Self {
        Self { vertices, slack: 1, starts: &[], edges: rows.as_flattened() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.vertices.len()
    }

    #[inline]
    pub fn edges(&self, vertex: usize) -> &'a [Edge] {
        let start = self.starts.get(vertex).map_or(FACES * vertex, |&start| start as usize);
        &self.edges[start..][..self.vertices[vertex].degree as usize]
    }

    /// Labels the connected parts that remain if only the edges that `joins` accepts are kept. Also returns the number
    /// of trees in each.
    pub fn components(&self, joins: impl Fn(usize, usize) -> bool) -> (Vec<u32>, Vec<u32>) {
        let mut labels = vec![u32::MAX; self.len()];
        let mut sizes = Vec::new();
        let mut stack = Vec::with_capacity(self.len());
        for first in 0..self.len() {
            if labels[first] != u32::MAX {
                continue;
            }
            let label = sizes.len() as u32;
            let mut size = 0;
            labels[first] = label;
            stack.push(first as u32);
            while let Some(vertex) = stack.pop().map(|vertex| vertex as usize) {
                size += self.vertices[vertex].size;
                for other in self.edges(vertex).iter().map(|edge| edge.to as usize) {
                    if labels[other] == u32::MAX && joins(vertex, other) {
                        labels[other] = label;
                        stack.push(other as u32);
                    }
                }
            }
            sizes.push(size);
        }
        (labels, sizes)
    }
}
