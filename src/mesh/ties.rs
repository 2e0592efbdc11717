//! Joining the surfaces that a file ties together.

use super::box_tree::BoxTree;
use super::cells::{Cells, Face};
use super::description::{Description, FileGroup, Tie};
use super::layout::SAME_WEIGHT;
use super::merge;
use super::points;
use super::reference::bits;
use crate::base::disjoint_sets::DisjointSets;
use crate::base::vec3;
use crate::{Error, Result};
use foldhash::HashSet;

/// The gap that a tie without a tolerance closes, as a share of a face's shortest side. It bends no cell by much.
const USUAL_GAP: f64 = 0.05;
/// However wide the tolerance, corners that differ by more than this share of a side are those of another face. Beside
/// a face of twice the size, the share is a half.
const SAME_SHAPE: f64 = 0.25;

/// Moves the secondary nodes of each tie onto its main nodes, and joins them.
pub fn join(description: &mut Description, dimension: usize, rounding: f64) -> Result<()> {
    if description.ties.is_empty() {
        return Ok(());
    }
    let cells = Cells::new(description, dimension)?;
    let (mut sets, mut positions) = (DisjointSets::new(description.points.len()), description.points.clone());
    for tie in &description.ties {
        for [secondary, main] in node_pairs(&cells, tie, rounding)?.into_iter().map(|pair| pair.map(|p| p as usize)) {
            let position = positions[sets.first(main)];
            sets.join(secondary, main);
            positions[sets.first(main)] = position;
        }
    }
    let moved = (0..positions.len()).map(|point| positions[sets.first(point)]).collect();
    merge::join(description, dimension, sets, "joining the ties")?;
    description.points = moved;
    Ok(())
}

/// Each secondary node with its main node. All faces of one side, whichever is the smaller, must have a partner.
fn node_pairs(cells: &Cells, tie: &Tie, rounding: f64) -> Result<Vec<[u32; 2]>> {
    let refusal = |cause: String| Error::mesh(format!("the tie \"{}\" {cause}", tie.name)).at(tie.place.clone());
    let [secondary, main] = tie.sides.each_ref().map(|side| surface(cells, side));
    for (faces, side) in [(&secondary, "secondary"), (&main, "main")] {
        if faces.is_empty() {
            return Err(refusal(format!("has no face of a cell on its {side} side; only faces can be tied")));
        }
    }
    let center = |&face: &Face| cells.center(cells.corners(face));
    let finder = BoxTree::of_points(main.iter().map(center));
    let (mut pairs, mut partners, mut unmatched) = (Vec::new(), HashSet::default(), Vec::new());
    for face in &secondary {
        let corners: Vec<_> = cells.corners(*face).map(|point| cells.position(point)).collect();
        let tolerance = tie.tolerance.unwrap_or_else(|| USUAL_GAP * points::spacing(&corners)).max(2.0 * rounding);
        let partner = finder.nearest(center(face), tolerance);
        match partner.and_then(|partner| matching_nodes(cells, *face, main[partner], tolerance)) {
            Some(nodes) if partners.insert(partner) => pairs.extend(nodes),
            _ => unmatched.push(*face),
        }
    }
    let is_tied: HashSet<u32> = secondary.iter().flat_map(|&face| cells.corners(face)).collect();
    let mut loose = tie.sides[0].points.iter().filter(|&point| !is_tied.contains(point));
    if let Some(&point) = loose.find(|&&point| cells.find(&[point]).next().is_some()) {
        let place = cells.place(cells.position(point));
        return Err(refusal(format!(
            "has a secondary node at {place} that is in none of its faces; only faces can be tied"
        )));
    }
    match unmatched.first() {
        Some(face) if partners.len() < main.len() => Err(refusal(format!(
            "joins surfaces that do not match: {} of its {} secondary faces have no main face with the same corners, \
             first that of {} at {}. Mesh both sides alike, or give the tie a tolerance that covers the gap",
            unmatched.len(),
            secondary.len(),
            cells.label(face.cell),
            cells.place(center(face))
        ))),
        _ => Ok(pairs),
    }
}

/// The boundary faces of a side. A side that has none may be joined to the other already.
fn surface(cells: &Cells, side: &FileGroup) -> Vec<Face> {
    let (outer, inner): (Vec<Face>, _) = cells.faces_in(side).into_iter().partition(|&face| cells.is_boundary(face));
    if outer.is_empty() { inner } else { outer }
}

/// The nodes that two faces have at the same places, if their corners match once the gap is closed.
fn matching_nodes(cells: &Cells, face: Face, partner: Face, tolerance: f64) -> Option<Vec<[u32; 2]>> {
    let [own, other] = [face, partner].map(|face| cells.corners(face).map(|p| cells.position(p)).collect::<Vec<_>>());
    let gap = vec3::sub(points::mean(&other), points::mean(&own));
    let moved: Vec<_> = own.iter().map(|&corner| vec3::along(corner, 1.0, gap)).collect();
    let matches = points::pair_up(&moved, &other, tolerance.min(SAME_SHAPE * points::spacing(&own)))?;
    let [own, other] = [face, partner].map(|face| cells.get(face.cell));
    let other_corners: Vec<usize> = bits(partner.entity.corners).collect();
    let is_same_place = |node: usize, other_node: usize| {
        bits(face.entity.corners).zip(&matches).all(|(corner, &index)| {
            let other_weight = other.layout.corner_weights[other_node][other_corners[index]];
            (own.layout.corner_weights[node][corner] - other_weight).abs() < SAME_WEIGHT
        })
    };
    let pair = |node: usize| {
        let other_node = bits(partner.entity.nodes).find(|&other_node| is_same_place(node, other_node))?;
        Some([own.element.nodes[node], other.element.nodes[other_node]])
    };
    Some(bits(face.entity.nodes).filter_map(pair).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::error::Place;
    use crate::mesh::elements::FileElement;
    use crate::mesh::{Mesh, shapes};

    /// A block of 1 × 2 × 2 unit cubes, and beyond a gap at x = 1 another that has `trees` and reaches to y = `width`.
    fn tied(gap: f64, width: f64, trees: usize, tolerance: Option<f64>, is_swapped: bool) -> Result<Mesh> {
        let mut description = shapes::grid(&[0.0; 3], &[1.0, 2.0, 2.0], &[1, 2, 2], |_| true);
        let other = shapes::grid(&[1.0 + gap, 0.0, 0.0], &[2.0, width, 2.0], &[1, trees, 2], |_| true);
        let first = description.points.len() as u32;
        let mut facets = Vec::new();
        for element in other.elements.iter() {
            let nodes: Vec<u32> = element.nodes.iter().map(|node| node + first).collect();
            facets.push([0, 3, 7, 4].map(|corner| nodes[corner]).into());
            description.elements.push(FileElement { nodes: &nodes, ..element });
        }
        let points = (0..first).filter(|&point| description.points[point as usize][0] == 1.0).collect();
        let mut sides = [FileGroup { facets, ..FileGroup::default() }, FileGroup { points, ..FileGroup::default() }];
        if is_swapped {
            sides.reverse();
        }
        description.points.extend(other.points);
        let place = Place { source: "deck".into(), line: Some(7) };
        description.ties.push(Tie { name: "Weld".into(), place, sides, tolerance });
        description.build(Some("deck"))
    }

    #[test]
    fn matching_faces_are_joined_across_a_small_gap() {
        for (gap, tolerance) in [(0.0, Some(0.0)), (0.01, None), (-0.01, None), (0.3, Some(0.4))] {
            let mesh = tied(gap, 2.0, 2, tolerance, false).unwrap();
            assert_eq!((mesh.boundary_faces().count(), mesh.notes().len()), (24, 0));
            assert!((mesh.volume() - 8.0).abs() < 1e-12);
        }
    }

    #[test]
    fn either_side_may_be_the_larger() {
        for is_swapped in [false, true] {
            let mesh = tied(0.0, 1.0, 1, None, is_swapped).unwrap();
            assert_eq!((mesh.boundary_faces().count(), mesh.notes().len()), (16 + 10 - 4, 0));
        }
    }

    #[test]
    fn faces_that_do_not_match_are_refused() {
        for (gap, trees, tolerance) in [(0.0, 3, None), (0.0, 4, Some(10.0)), (0.3, 2, None), (0.01, 2, Some(0.001))] {
            let error = tied(gap, 2.0, trees, tolerance, false).unwrap_err().to_string();
            assert!(error.starts_with("deck, line 7: the tie \"Weld\" joins surfaces that do not match"), "{error}");
        }
    }
}
