//! A cut of a graph into two halves, and the local changes that improve it.

use super::graph::Graph;
use crate::runtime::workers::checkpoint;
use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// Later passes of refinement seldom gain anything.
const MAX_PASSES: usize = 4;
/// With this, halves of 49 and 51 percent must save a tenth of the cut. From 2 to 4 the cuts are much the same.
const IMBALANCE_PENALTY: f64 = 4.0;

#[derive(Clone)]
pub struct Bisection {
    /// 0 or 1 for each vertex.
    pub sides: Vec<u8>,
    pub cost: Cost,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Cost {
    /// The weight of the edges between the halves.
    cut: i64,
    /// The trees in each half.
    sizes: [u32; 2],
    /// The graph's.
    slack: u32,
}

impl Cost {
    /// Cheeger's edge expansion, the cut for each tree of the smaller half, times a penalty for uneven halves: 2ᵏ
    /// pieces miss an uneven cut, and each then has a sliver from beyond it.
    pub fn value(self) -> f64 {
        let [a, b] = self.sizes;
        if a == 0 || b == 0 {
            return f64::INFINITY;
        }
        let excess = f64::from(a.abs_diff(b).saturating_sub(self.slack)) / f64::from(a + b);
        self.cut as f64 / f64::from(a.min(b)) * (1.0 + IMBALANCE_PENALTY * excess)
    }

    /// On a grid of odd sides a plane ties with the step that evens its halves. The smaller cut then takes the plane.
    pub fn compare(self, other: Self) -> Ordering {
        self.value().total_cmp(&other.value()).then(self.cut.cmp(&other.cut))
    }
}

impl Bisection {
    pub fn new(graph: &Graph, sides: Vec<u8>) -> Self {
        checkpoint();
        let mut cost = Cost { cut: 0, sizes: [0; 2], slack: graph.slack };
        for (vertex, &side) in sides.iter().enumerate() {
            cost.sizes[usize::from(side)] += graph.vertices[vertex].size;
            if side == 0 {
                let edges = graph.edges(vertex).iter();
                cost.cut += edges.map(|edge| i64::from(edge.weight) * i64::from(sides[edge.to as usize])).sum::<i64>();
            }
        }
        Self { sides, cost }
    }

    /// The best cut between a start of `order`, which lists every vertex, and the rest.
    pub fn sweep(graph: &Graph, order: &[usize]) -> Self {
        let trees = graph.vertices.iter().map(|vertex| vertex.size).sum();
        let mut cut =
            Self { sides: vec![1; graph.len()], cost: Cost { cut: 0, sizes: [0, trees], slack: graph.slack } };
        let (mut best, mut length) = (cut.cost, 0);
        for (index, &vertex) in order.iter().enumerate() {
            cut.flip(graph, vertex, cut.gain(graph, vertex).0);
            if cut.cost.compare(best).is_lt() {
                (best, length) = (cut.cost, index + 1);
            }
        }
        order[length..].iter().for_each(|&vertex| cut.sides[vertex] = 1);
        Self { cost: best, ..cut }
    }

    /// Whether the halves are the same, in either order.
    pub fn same_as(&self, other: &Self) -> bool {
        let swapped = self.sides[0] ^ other.sides[0];
        self.sides.iter().zip(&other.sides).all(|(a, b)| a ^ b == swapped)
    }

    /// The same cut of `fine`, the graph that was coarsened.
    pub fn prolonged(&self, fine: &Graph, coarse_of: &[u32]) -> Self {
        Self::new(fine, coarse_of.iter().map(|&coarse| self.sides[coarse as usize]).collect())
    }

    /// Hands all but the largest part of each half to the other. In a connected graph both halves are then connected.
    /// Returns whether they were so already.
    pub fn connect(&mut self, graph: &Graph) -> bool {
        // Each part has a first vertex, without an earlier neighbour. A half that is a box has no other such vertex.
        let is_first = |&vertex: &usize| {
            let mut neighbors = graph.edges(vertex).iter().map(|edge| edge.to as usize);
            !neighbors.any(|other| other < vertex && self.sides[other] == self.sides[vertex])
        };
        if (0..graph.len()).filter(is_first).nth(2).is_none() {
            return true;
        }
        for side in 0..2 {
            let (labels, sizes) = graph.components(|a, b| self.sides[a] == self.sides[b]);
            if sizes.len() <= 2 {
                return side == 0;
            }
            let parts = labels.iter().zip(&self.sides).filter(|&(_, &own)| own == side).map(|(&label, _)| label);
            let largest = parts.max_by_key(|&label| sizes[label as usize]);
            let sides = labels.iter().map(|&label| if Some(label) == largest { side } else { 1 - side });
            *self = Self::new(graph, sides.collect());
        }
        false
    }

    /// By how much the cut shrinks if a vertex changes sides, and whether it lies at the cut.
    fn gain(&self, graph: &Graph, vertex: usize) -> (i64, bool) {
        let (mut across, mut all) = (0, 0);
        for edge in graph.edges(vertex) {
            across += i64::from(edge.weight) * i64::from(self.sides[edge.to as usize] ^ self.sides[vertex]);
            all += i64::from(edge.weight);
        }
        (2 * across - all, across > 0)
    }

    fn flip(&mut self, graph: &Graph, vertex: usize, gain: i64) {
        let from = usize::from(self.sides[vertex]);
        self.sides[vertex] ^= 1;
        self.cost.cut -= gain;
        self.cost.sizes[from] -= graph.vertices[vertex].size;
        self.cost.sizes[1 - from] += graph.vertices[vertex].size;
    }

    /// Fiduccia-Mattheyses refinement.
    pub fn refine(&mut self, graph: &Graph) {
        for _ in 0..MAX_PASSES {
            if !self.refinement_pass(graph) {
                break;
            }
        }
    }

    /// Moves the vertex of highest gain out of the larger half, each vertex at most once and even at a loss, and then
    /// goes back to the best cut on the way. Returns whether that is a new one.
    fn refinement_pass(&mut self, graph: &Graph) -> bool {
        let mut queues = [BinaryHeap::new(), BinaryHeap::new()];
        let mut gains = Vec::with_capacity(graph.len());
        for vertex in 0..graph.len() {
            let (gain, is_at_cut) = self.gain(graph, vertex);
            gains.push(gain);
            if is_at_cut {
                queues[usize::from(self.sides[vertex])].push((gain, vertex));
            }
        }
        // Flattening a step moves up to a layer of vertices before it gains.
        let patience = queues[0].len().min(queues[1].len());
        let mut has_moved = vec![false; graph.len()];
        let mut moves_since_best = Vec::new();
        let start = self.cost;
        let mut best = start;
        while moves_since_best.len() <= patience {
            let larger = usize::from(self.cost.sizes[1] > self.cost.sizes[0]);
            let Some((gain, vertex)) = queues[larger].pop() else { break };
            // A vertex is queued again whenever its gain changes, which leaves stale entries.
            if has_moved[vertex] || gain != gains[vertex] {
                continue;
            }
            self.flip(graph, vertex, gain);
            has_moved[vertex] = true;
            moves_since_best.push(vertex);
            for edge in graph.edges(vertex).iter().filter(|edge| !has_moved[edge.to as usize]) {
                let other = edge.to as usize;
                let side = usize::from(self.sides[other]);
                gains[other] += if side == larger { 2 } else { -2 } * i64::from(edge.weight);
                queues[side].push((gains[other], other));
            }
            if self.cost.compare(best).is_lt() {
                best = self.cost;
                moves_since_best.clear();
            }
        }
        moves_since_best.iter().for_each(|&vertex| self.sides[vertex] ^= 1);
        self.cost = best;
        best != start
    }
}
