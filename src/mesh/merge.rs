//! Joining nodes that coincide.

use super::box_tree::BoxTree;
use super::description::{Description, Merge};
use super::elements::FileElement;
use super::points;
use crate::Result;
use crate::base::disjoint_sets::DisjointSets;
use crate::base::text;
use crate::base::vec3::Vec3;
use foldhash::HashMap;

/// Where cells are thinner than the rounding, nodes are joined only within this share of their cells' node spacing.
const SHARE_OF_SPACING: f64 = 0.1;

/// Does what `description.merge` asks for.
pub fn merge(description: &mut Description, dimension: usize, rounding: f64) -> Result<()> {
    let distance = match description.merge {
        Merge::Never => return Ok(()),
        // Each coordinate may be off by the rounding.
        Merge::Rounding => rounding * (dimension as f64).sqrt(),
        Merge::Within(distance) => distance,
    };
    let what = format!("merging the nodes within {}", text::number(distance));
    // How far each node of a cell may be from one that it joins.
    let mut reaches: Vec<Option<f64>> = vec![None; description.points.len()];
    for cell in description.elements_of(dimension) {
        let spacing = node_pairs(description, cell).map(|pair| pair.1).fold(f64::INFINITY, f64::min);
        let reach = match description.merge {
            Merge::Rounding => distance.min(SHARE_OF_SPACING * spacing),
            // Refusing this now also bounds the number of nodes within reach of each other.
            _ if distance >= spacing => return Err(description.refusal(cell, collapse(&what, spacing))),
            _ => distance,
        };
        for &node in cell.nodes {
            reaches[node as usize] = Some(reaches[node as usize].map_or(reach, |least| least.min(reach)));
        }
    }
    let sets = clusters(&description.points, &reaches, distance);
    join(description, dimension, sets, &what)
}

fn clusters(points: &[Vec3], reaches: &[Option<f64>], distance: f64) -> DisjointSets {
    let mut sets = DisjointSets::new(points.len());
    // Exact copies are joined first, so that many of them at one place cost no more than their number.
    let (mut sites, mut site_at) = (Vec::<(usize, f64)>::new(), HashMap::default());
    for (point, reach) in reaches.iter().enumerate().filter_map(|(point, reach)| Some((point, (*reach)?))) {
        let site = *site_at.entry(points[point].map(f64::to_bits)).or_insert(sites.len());
        if site == sites.len() {
            sites.push((point, reach));
        }
        sites[site].1 = sites[site].1.min(reach);
        sets.join(point, sites[site].0);
    }
    let tree = BoxTree::of_points(sites.iter().map(|&(point, _)| points[point]));
    for &(point, reach) in &sites {
        let mutual = tree.near(points[point], reach).filter(|&(site, distance)| distance <= sites[site].1);
        mutual.for_each(|(site, _)| sets.join(point, sites[site].0));
    }
    // A node that only markers or sets use follows the nearest node of a cell, and links no two of those.
    for spare in (0..points.len()).filter(|&point| reaches[point].is_none()) {
        if let Some(site) = tree.nearest(points[spare], distance) {
            sets.join(spare, sites[site].0);
        }
    }
    sets
}

/// Replaces the nodes of each set by the first that a cell uses. `what` names the cause for a refusal.
pub fn join(description: &mut Description, dimension: usize, sets: DisjointSets, what: &str) -> Result<()> {
    let (labels, count) = sets.labels();
    let mut kept = vec![None; count];
    let used = description.elements_of(dimension).flat_map(|cell| cell.nodes.iter().copied());
    for node in used.chain(0..labels.len() as u32) {
        kept[labels[node as usize]].get_or_insert(node);
    }
    for cell in description.elements_of(dimension) {
        let is_joined = |&([a, b], _): &([u32; 2], f64)| labels[a as usize] == labels[b as usize];
        if let Some((_, spacing)) = node_pairs(description, cell).find(is_joined) {
            return Err(description.refusal(cell, collapse(what, spacing)));
        }
    }
    description.replace_points(|point| kept[labels[point as usize]].unwrap_or(point));
    Ok(())
}

fn collapse(what: &str, spacing: f64) -> String {
    format!("would collapse on {what}: two of its nodes are {} apart. Use a smaller distance", text::number(spacing))
}

/// The pairs of a cell's nodes that lie apart, with their distances. The others are collapsed already.
fn node_pairs(description: &Description, cell: FileElement<'_>) -> impl Iterator<Item = ([u32; 2], f64)> {
    let pairs =
        (1..cell.nodes.len()).flat_map(move |i| cell.nodes[..i].iter().map(move |&other| [other, cell.nodes[i]]));
    let distance = |[a, b]: [u32; 2]| points::distance(description.points[a as usize], description.points[b as usize]);
    pairs.map(move |pair| (pair, distance(pair))).filter(|&(_, distance)| distance > 0.0)
}
