//! Coarsening a graph by aggregation along its strong edges.

use super::graph::{CompressedRows, Edge, Graph};
use crate::base::vec3;

/// An edge is weak if it is this much weaker than its vertex's strongest, as the sides of a tree are once it is twice
/// as wide as thick.
const WEAK_RATIO: f32 = 4.0;
/// That of a space-filling polyhedron, which aggregates are like.
const USUAL_DEGREE: usize = 14;
const NONE: u32 = u32::MAX;

/// The graph of the aggregates, and each vertex's aggregate. It has at most half the vertices of a connected graph.
pub fn coarsened(graph: &Graph) -> (CompressedRows, Vec<u32>) {
    let (aggregate_of, count) = aggregates(graph);
    // Each aggregate's members, as a linked list.
    let mut first = vec![NONE; count];
    let next: Vec<u32> =
        aggregate_of.iter().zip(0..).map(|(&a, vertex)| std::mem::replace(&mut first[a as usize], vertex)).collect();

    let mut coarse = CompressedRows::with_capacity(count, USUAL_DEGREE * count);
    let mut weights = vec![0u32; count];
    let mut neighbors = Vec::with_capacity(count);
    for (aggregate, &first) in first.iter().enumerate() {
        let (mut size, mut moment) = (0, [0.0; 3]);
        let mut member = first;
        while member != NONE {
            let vertex = graph.vertices[member as usize];
            size += vertex.size;
            moment = vec3::along(moment, vertex.size.into(), vertex.center);
            for edge in graph.edges(member as usize) {
                let to = aggregate_of[edge.to as usize];
                if weights[to as usize] == 0 {
                    neighbors.push(to);
                }
                weights[to as usize] = weights[to as usize].saturating_add(edge.weight);
            }
            member = next[member as usize];
        }
        let edges = neighbors.drain(..).map(|to| Edge { to, weight: std::mem::take(&mut weights[to as usize]) });
        let center = vec3::scaled(1.0 / f64::from(size), moment);
        coarse.push(size, center, edges.filter(|edge| edge.to as usize != aggregate));
    }
    (coarse, aggregate_of)
}

/// Each free vertex gathers the free neighbours that it has strong edges to. One that finds none joins the aggregate of
/// its strongest neighbour, so a tree that is left over in a stack stays with that stack.
fn aggregates(graph: &Graph) -> (Vec<u32>, usize) {
    let mut aggregate_of = vec![NONE; graph.len()];
    let mut count = 0;
    // Dividing by the size keeps the aggregates alike.
    let strength = |edge: &Edge| edge.weight as f32 / graph.vertices[edge.to as usize].size as f32;
    for vertex in 0..graph.len() {
        if aggregate_of[vertex] != NONE {
            continue;
        }
        let edges = graph.edges(vertex);
        let strongest = edges.iter().max_by(|a, b| strength(a).total_cmp(&strength(b)));
        let least = strongest.map_or(0.0, strength) / WEAK_RATIO;
        let mut is_alone = true;
        for edge in edges {
            if aggregate_of[edge.to as usize] == NONE && strength(edge) >= least {
                aggregate_of[edge.to as usize] = count;
                is_alone = false;
            }
        }
        if let Some(edge) = strongest.filter(|_| is_alone) {
            aggregate_of[vertex] = aggregate_of[edge.to as usize];
        } else {
            aggregate_of[vertex] = count;
            count += 1;
        }
    }
    (aggregate_of, count as usize)
}
