//! The order of the trees, in which every run is compact.
//!
//! It is a recursive bisection of the trees' face graph that cuts weak couplings first. Each round halves all runs:
//! `candidates` proposes a few cuts of each, and `chain` chooses among them so that each half touches the next.
//!
//! Every machine computes the order for itself. So nothing here is random or depends on the threads, and all arithmetic
//! is of the kind that IEEE 754 rounds exactly.

mod bisection;
mod candidates;
mod chain;
mod coarsening;
mod coupling;
mod graph;
mod runs;

use super::{Connectivity, Map};
use crate::runtime::memory;
use runs::Runs;

/// The trees of `connectivity` in their new order. It is taken by value to make room for the graph.
pub fn compact(connectivity: Connectivity, map: impl Fn(usize) -> Map + Sync) -> Vec<u32> {
    let (vertices, rows) = coupling::face_graph(connectivity, map);
    memory::release();
    let mut runs = Runs::of_bodies(vertices, rows);
    while runs.count() < runs.trees.len() {
        runs.halve(&chain::first_halves(&runs));
    }
    runs.trees
}

#[cfg(test)]
mod tests;
