//! The order of the trees while it is being made.

use super::graph::{Edge, Graph};
use std::ops::Range;

/// An order of the trees that is settled but for the order within each run. Each run is connected.
pub struct Runs {
    pub trees: Vec<u32>,
    /// The inverse of `trees`.
    places: Vec<u32>,
    /// Where each run starts, and where the last ends.
    starts: Vec<u32>,
    /// The run of each place.
    run_at: Vec<u32>,
}

impl Runs {
    fn new(trees: Vec<u32>, starts: Vec<u32>) -> Self {
        let mut places = vec![0; trees.len()];
        trees.iter().zip(0..).for_each(|(&tree, place)| places[tree as usize] = place);
        let run_at = starts.windows(2).zip(0..).flat_map(|(ends, run)| (ends[0]..ends[1]).map(move |_| run)).collect();
        Self { trees, places, starts, run_at }
    }

    /// One run for each connected body.
    pub fn of_bodies(graph: &Graph) -> Self {
        let (body_of, sizes) = graph.components(|_, _| true);
        let mut trees: Vec<u32> = (0..graph.len() as u32).collect();
        trees.sort_by_key(|&tree| body_of[tree as usize]);
        let mut starts = vec![0];
        for (body, size) in sizes.into_iter().enumerate() {
            starts.push(starts[body] + size);
        }
        Self::new(trees, starts)
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The places of a run.
    pub fn range(&self, run: usize) -> Range<usize> {
        self.starts[run] as usize..self.starts[run + 1] as usize
    }

    /// The places of the neighbours of the tree at `place`, with the weights of the edges.
    pub fn neighbors(&self, graph: &Graph, place: usize) -> impl Iterator<Item = (usize, u32)> {
        let edges = graph.edges(self.trees[place] as usize).iter();
        edges.map(|edge| (self.places[edge.to as usize] as usize, edge.weight))
    }

    /// How many runs back, and how many ahead, the tree at `place` has its nearest neighbour outside its own run.
    pub fn gaps(&self, graph: &Graph, place: usize) -> [u32; 2] {
        let own = self.run_at[place];
        let mut gaps = [u32::MAX; 2];
        for other in self.neighbors(graph, place).map(|(other, _)| self.run_at[other]).filter(|&other| other != own) {
            let gap = &mut gaps[usize::from(other > own)];
            *gap = own.abs_diff(other).min(*gap);
        }
        gaps
    }

    /// The graph of one run's trees, numbered from the run's start.
    pub fn subgraph(&self, graph: &Graph, run: usize) -> Graph {
        let range = self.range(run);
        let mut subgraph = Graph::with_capacity(range.len(), 6 * range.len());
        for place in range.clone() {
            let inside = self.neighbors(graph, place).filter(|(other, _)| range.contains(other));
            let edges = inside.map(|(other, weight)| Edge { to: (other - range.start) as u32, weight });
            subgraph.push(graph.vertices[self.trees[place] as usize], edges);
        }
        subgraph
    }

    /// Splits each run into the trees whose places are marked, and then the others.
    pub fn halved(&self, is_first: &[bool]) -> Self {
        let mut trees = Vec::with_capacity(self.trees.len());
        let mut starts = vec![0];
        for run in 0..self.count() {
            for half in [true, false] {
                trees.extend(self.range(run).filter(|&place| is_first[place] == half).map(|place| self.trees[place]));
                starts.push(trees.len() as u32);
            }
        }
        // A single tree has an empty second half.
        starts.dedup();
        Self::new(trees, starts)
    }
}
