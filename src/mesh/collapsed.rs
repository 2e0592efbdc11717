//! Cells that name a node twice, and are really of a simpler kind.

use super::cells::{NO_PYRAMIDS, layout_of};
use super::description::{Description, Kind};
use super::layout::{Layout, SAME_WEIGHT};
use crate::Result;
use foldhash::HashMap;

/// Turns collapsed quadrilaterals into triangles, and collapsed solids into prisms or tetrahedra.
pub fn reduce(description: &mut Description, dimension: usize) -> Result<()> {
    let mut shapes = HashMap::default();
    for (index, element) in description.elements.iter().enumerate() {
        if element.kind.dimension() != dimension {
            continue;
        }
        let layout = layout_of(description, element)?;
        let corners = &element.nodes[..layout.corners()];
        if (1..corners.len()).all(|corner| !corners[..corner].contains(&corners[corner])) {
            continue;
        }
        let reduced = true_shape(layout, corners)
            .and_then(|(kind, corners)| Some((kind, true_nodes(layout, element.nodes, kind, &corners)?)));
        let Some(shape) = reduced else {
            let cause = if dimension == 3 && distinct(corners.iter().copied()).len() == 5 {
                format!("uses a node twice, and is collapsed into a pyramid; {NO_PYRAMIDS}")
            } else {
                "uses a node twice, but is no triangle, prism or tetrahedron; mesh that place again".into()
            };
            return Err(description.refusal(element, cause));
        };
        shapes.insert(index, shape);
    }
    if !shapes.is_empty() {
        description.elements = description
            .elements
            .reshaped(|index, element| shapes.remove(&index).unwrap_or_else(|| (element.kind, element.nodes.to_vec())));
    }
    Ok(())
}

/// The items without repetitions, in the order in which they first come.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

/// The kind of cell that the distinct corners and the edges between them make, with the corners in its order.
fn true_shape(layout: &Layout, corners: &[u32]) -> Option<(Kind, Vec<u32>)> {
    let reference = layout.reference;
    let points = distinct(corners.iter().copied());
    let ends = reference.edges.iter().map(|&[a, b]| [corners[a].min(corners[b]), corners[a].max(corners[b])]);
    let edges = distinct(ends.filter(|[a, b]| a != b));
    match (reference.kind.dimension(), points.len(), edges.len()) {
        (2, 3, 3) => Some((Kind::Triangle, points)),
        // The usual 1 2 3 4 4 4 4 4 leaves the edge from 1 to 3 implied.
        (3, 4, 5 | 6) => Some((Kind::Tetrahedron, points)),
        (3, 6, 9) => {
            let faces = reference.faces.iter().map(|face| distinct(face.iter().map(|&corner| corners[corner])));
            let [bottom, top] = <[_; 2]>::try_from(faces.filter(|face| face.len() == 3).collect::<Vec<_>>()).ok()?;
            let above = |&a: &u32| top.iter().copied().find(|&b| edges.contains(&[a.min(b), a.max(b)]));
            let prism = distinct(bottom.iter().copied().chain(bottom.iter().filter_map(above)));
            (prism.len() == 6).then_some((Kind::Prism, prism))
        }
        _ => None,
    }
}

/// The nodes of the simpler cell: the complete set if the collapsed one has it, else those on corners and edges.
fn true_nodes(layout: &Layout, nodes: &[u32], kind: Kind, corners: &[u32]) -> Option<Vec<u32>> {
    // Two nodes are the same if each point has the same weight in both.
    let weight_of = |point: u32, node: usize| -> f64 {
        let weights = layout.corner_weights[node].iter().zip(nodes);
        weights.filter(|&(_, &corner)| corner == point).map(|(weight, _)| weight).sum()
    };
    let node_with = |weights: &Vec<f64>| {
        let fits = |&node: &usize| {
            corners.iter().zip(weights).all(|(&point, weight)| (weight_of(point, node) - weight).abs() < SAME_WEIGHT)
        };
        (0..nodes.len()).find(fits).map(|node| nodes[node])
    };
    let simpler = Layout::all().iter().filter(|other| other.reference.kind == kind && other.order == layout.order);
    simpler.rev().find_map(|other| other.corner_weights[..other.listed].iter().map(node_with).collect())
}
