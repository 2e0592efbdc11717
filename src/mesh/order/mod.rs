//! The order of the trees, in which every run is compact.
//!
//! It is a recursive bisection of the trees' face graph that cuts weak couplings first. Each round halves all runs:
//! `candidates` proposes a few cuts of each, and `chain` chooses among them so that each half touches the next.
//!
//! Every rank computes the order for itself. So nothing here is random or depends on the threads, and all arithmetic is
//! of the kind that IEEE 754 rounds exactly.

mod bisection;
mod candidates;
mod chain;
mod coarsening;
mod coupling;
mod graph;
mod runs;

use super::Map;
use runs::Runs;

/// The cells in their order as trees. `corners` are each cell's points.
pub fn compact(dimension: usize, corners: &[[u32; 8]], maps: &[&Map]) -> Vec<usize> {
    let graph = coupling::face_graph(dimension, corners, maps);
    let mut runs = Runs::of_bodies(&graph);
    while runs.count() < graph.len() {
        runs = runs.halved(&chain::first_halves(&graph, &runs));
    }
    runs.trees.iter().map(|&tree| tree as usize).collect()
}

#[cfg(test)]
mod tests;
