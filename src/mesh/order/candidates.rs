//! A few good ways to halve a connected graph.

use super::bisection::Bisection;
use super::coarsening::coarsened;
use super::graph::Graph;
use crate::base::vec3::{self, Vec3};
use std::collections::BinaryHeap;

/// The most that are returned: one for each axis of a grid.
pub const MAX_CANDIDATES: usize = 3;
/// How much dearer than the best a cut may be. Below 2, so that half a cube of a grid is never sliced into plates.
const MAX_COST_RATIO: f64 = 1.5;
/// A graph this small is cut by sweeps alone. Refining such cuts gains about 1 percent.
const COARSEST: usize = 32;
/// Fewer leave too few cuts to choose from.
const FEWEST_AGGREGATES: usize = 8;
/// Below about three trees a side, even halves would put a step into most cuts.
const FEW_TREES: usize = 32;
/// Distances that differ by less than this share differ by rounding.
const ROUNDING: f64 = 1e-6;

/// Cuts with connected halves, the best first. There is at least one if the graph has two vertices.
pub fn bisections(mut graph: Graph) -> Vec<Bisection> {
    let graph = &mut graph;
    if is_rectilinear(graph) {
        // A plane is worth its uneven halves.
        graph.slack = u32::MAX;
        let [lower, upper] = vec3::bounds(graph.vertices.iter().map(|vertex| vertex.center));
        let tolerance = ROUNDING * vec3::norm(vec3::sub(upper, lower));
        let axes = [2, 1, 0].into_iter().filter(|&axis| lower[axis] < upper[axis]);
        let mut planes = shortlist(axes.filter_map(|axis| middle_plane(graph, axis, tolerance)).collect());
        planes.retain_mut(|plane| plane.connect(graph));
        if !planes.is_empty() {
            return planes;
        }
    }
    graph.slack = if graph.len() < FEW_TREES { u32::MAX } else { 1 };
    let mut cuts = multilevel(graph);
    for cut in &mut cuts {
        cut.connect(graph);
    }
    shortlist(cuts)
}

/// The best few distinct cuts.
fn shortlist(mut cuts: Vec<Bisection>) -> Vec<Bisection> {
    cuts.sort_by(|a, b| a.cost.compare(b.cost));
    let mut kept: Vec<Bisection> = Vec::with_capacity(MAX_CANDIDATES);
    for cut in cuts {
        let is_good = kept.first().is_none_or(|best| cut.cost.value() <= MAX_COST_RATIO * best.cost.value());
        if is_good && kept.len() < MAX_CANDIDATES && !kept.iter().any(|known| known.same_as(&cut)) {
            kept.push(cut);
        }
    }
    kept
}

/// Whether every edge runs along an axis of space, so that the trees lie in layers.
fn is_rectilinear(graph: &Graph) -> bool {
    (0..graph.len()).all(|vertex| {
        graph.edges(vertex).iter().filter(|edge| edge.to as usize > vertex).all(|edge| {
            is_along_an_axis(vec3::sub(graph.vertices[edge.to as usize].center, graph.vertices[vertex].center))
        })
    })
}

pub fn is_along_an_axis(step: Vec3) -> bool {
    let [x, y, z] = step.map(f64::abs);
    x + y + z <= (1.0 + ROUNDING) * x.max(y).max(z)
}

/// The cut between two layers that is nearest to even, unless there is only one layer.
fn middle_plane(graph: &Graph, axis: usize, tolerance: f64) -> Option<Bisection> {
    let coordinates = || graph.vertices.iter().map(|vertex| vertex.center[axis]);
    let mut sorted: Vec<f64> = coordinates().collect();
    let median = *sorted.select_nth_unstable_by(graph.len() / 2, f64::total_cmp).1;
    let below = coordinates().filter(|&x| x < median - tolerance).count();
    let above = coordinates().filter(|&x| x > median + tolerance).count();
    let plane = if below >= above { median - tolerance } else { median + tolerance };
    (below + above > 0).then(|| Bisection::new(graph, coordinates().map(|x| u8::from(x > plane)).collect()))
}

/// Multilevel bisection: cuts a coarsened graph, and refines the cuts on each level on the way back.
fn multilevel(graph: &Graph) -> Vec<Bisection> {
    if graph.len() <= COARSEST {
        return shortlist(first_cuts(graph));
    }
    let (coarse, coarse_of) = coarsened(graph);
    let coarse = coarse.graph_above(graph);
    let mut cuts = if coarse.len() >= FEWEST_AGGREGATES {
        multilevel(&coarse).iter().map(|cut| cut.prolonged(graph, &coarse_of)).collect()
    } else {
        first_cuts(graph)
    };
    cuts.iter_mut().for_each(|cut| cut.refine(graph));
    shortlist(cuts)
}

/// A sweep along each axis, which gives flat cuts, and a region grown from one end, which follows the couplings.
fn first_cuts(graph: &Graph) -> Vec<Bisection> {
    let mut cuts = Vec::with_capacity(4);
    let mut order: Vec<usize> = (0..graph.len()).collect();
    for axis in 0..3 {
        order.sort_by(|&a, &b| graph.vertices[a].center[axis].total_cmp(&graph.vertices[b].center[axis]));
        cuts.push(Bisection::sweep(graph, &order));
    }
    cuts.push(Bisection::sweep(graph, &growth_order(graph, farthest_from(graph, graph.vertices[0].center))));
    cuts
}

fn farthest_from(graph: &Graph, point: Vec3) -> usize {
    let distances = graph.vertices.iter().map(|vertex| vec3::sub(vertex.center, point)).map(|d| vec3::dot(d, d));
    distances.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(vertex, _)| vertex)
}

/// Greedy graph growing: the vertex that couples most to the region joins it next.
fn growth_order(graph: &Graph, seed: usize) -> Vec<usize> {
    let mut order = Vec::with_capacity(graph.len());
    // `None` once a vertex has joined.
    let mut couplings = vec![Some(0); graph.len()];
    let mut queue = BinaryHeap::with_capacity(graph.len());
    queue.push((0, seed));
    while let Some((_, vertex)) = queue.pop() {
        if couplings[vertex].take().is_none() {
            continue;
        }
        order.push(vertex);
        for edge in graph.edges(vertex) {
            if let Some(coupling) = &mut couplings[edge.to as usize] {
                *coupling += u64::from(edge.weight);
                queue.push((*coupling, edge.to as usize));
            }
        }
    }
    order
}
