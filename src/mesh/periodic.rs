//! Pairing the faces of periodic boundaries.

use super::box_tree::BoxTree;
use super::cells::Cells;
use super::connectivity::Gluing;
use super::description::Period;
use super::points;
use super::roots::Roots;
use super::{Entity, TreeEntity};
use crate::base::text;
use crate::base::vec3::Vec3;
use crate::{Error, Result};
use foldhash::HashMap;

/// How far a corner may be from its partner's image beyond rounding, as a share of the face's shortest side. Meshers
/// place the nodes of the two sides apart from each other, to their own tolerance.
const MISMATCH: f64 = 1e-3;

#[derive(Default)]
pub struct Pairing {
    pub gluings: Vec<Gluing>,
    /// The partner of each glued face.
    pub partners: HashMap<TreeEntity, TreeEntity>,
    /// Whether some faces are turned against their partners.
    pub is_rotated: bool,
    pub notes: Vec<String>,
}

struct Matcher<'a> {
    cells: &'a Cells<'a>,
    roots: &'a Roots<'a>,
    /// Ascending.
    boundary: &'a [TreeEntity],
    /// The centres of the boundary faces.
    finder: BoxTree<'static>,
    rounding: f64,
}

/// Finds each face's partner by position: files differ in which of a periodic boundary's nodes they list with it.
pub fn pair(cells: &Cells, roots: &Roots, boundary: &[TreeEntity], rounding: f64) -> Result<Pairing> {
    let mut pairing = Pairing::default();
    if cells.description.periods.is_empty() {
        return Ok(pairing);
    }
    let finder = BoxTree::of_points(boundary.iter().map(|&face| points::mean(&corners(cells, roots, face))));
    let matcher = Matcher { cells, roots, boundary, finder, rounding };
    let (mut idle, mut unmatched) = (Vec::new(), Vec::new());
    for period in &cells.description.periods {
        let faces = matcher.faces_of(period);
        let missed = matcher.glue(period, &faces, &mut pairing)?;
        if faces.is_empty() {
            idle.push(&period.name);
        } else if missed.len() == faces.len() {
            let shift = text::point(&period.motion.shift[..cells.dimension]);
            return Err(refusal(period, format!("with the shift {shift} carries no boundary face onto another")));
        }
        unmatched.extend(missed.into_iter().map(|face| (period, face)));
    }
    // A face between the nodes of one link may belong to another.
    unmatched.retain(|(_, face)| !pairing.partners.contains_key(face));
    if let Some(&(period, face)) = unmatched.first() {
        pairing.notes.push(format!(
            "{} matches only in part: {} of the linked faces have no partner and stay boundary faces, first that of {}. \
             Mesh both sides alike",
            period.name,
            unmatched.len(),
            matcher.place(face)
        ));
    }
    if let Some(name) = idle.first() {
        let count = idle.len();
        pairing.notes.push(format!("{name} has no boundary face in the mesh and joins nothing ({count} in all)"));
    }
    Ok(pairing)
}

fn refusal(period: &Period, cause: String) -> Error {
    Error::mesh(format!("{} {cause}", period.name)).at(period.place.clone())
}

/// The corners of a tree's face, as if its cell were straight: the file links corners, and its other nodes follow.
fn corners(cells: &Cells, roots: &Roots, face: TreeEntity) -> Vec<Vec3> {
    let (cell, spans) = (cells.get(roots.cell(face.tree())), roots.spans(face.tree()));
    face.entity.corners(cells.dimension).map(|c| cells.center(cell.points(spans[c]))).collect()
}

impl Matcher<'_> {
    fn faces_of(&self, period: &Period) -> Vec<TreeEntity> {
        let faces = self.cells.faces_in(&period.side).into_iter();
        let parts = faces.flat_map(|face| self.roots.parts_of(face.cell, face.entity));
        parts.filter(|part| self.boundary.binary_search(part).is_ok()).collect()
    }

    /// Glues the faces that have a partner, and returns the others.
    fn glue(&self, period: &Period, faces: &[TreeEntity], pairing: &mut Pairing) -> Result<Vec<TreeEntity>> {
        let mut missed = Vec::new();
        for &face in faces {
            let Some((partner, gluing)) = self.partner(period, face) else {
                missed.push(face);
                continue;
            };
            for (own, other) in [(face, partner), (partner, face)] {
                if *pairing.partners.entry(own).or_insert(other) != other {
                    return Err(refusal(period, format!("gives a second partner to the face of {}", self.place(own))));
                }
            }
            pairing.gluings.push(gluing);
            pairing.is_rotated |= period.motion.is_rotated();
        }
        Ok(missed)
    }

    fn partner(&self, period: &Period, face: TreeEntity) -> Option<(TreeEntity, Gluing)> {
        let own = corners(self.cells, self.roots, face);
        let images: Vec<Vec3> = own.iter().map(|&corner| period.motion.apply(corner)).collect();
        // Each coordinate of both faces, and the motion, may be rounded.
        let tolerance = MISMATCH * points::spacing(&own) + 2.0 * self.rounding;
        let partner =
            Some(self.boundary[self.finder.nearest(points::mean(&images), tolerance)?]).filter(|&p| p != face)?;
        let matches = points::pair_up(&images, &corners(self.cells, self.roots, partner), tolerance)?;
        let numbers = |entity: Entity| entity.corners(self.cells.dimension).collect::<Vec<_>>();
        let partner_corners = numbers(partner.entity);
        let pairs = numbers(face.entity).into_iter().zip(matches).map(|(own, i)| [own, partner_corners[i]]).collect();
        Some((partner, Gluing { trees: [face.tree(), partner.tree()], face: face.entity.as_face()?, pairs }))
    }

    fn place(&self, face: TreeEntity) -> String {
        let center = points::mean(&corners(self.cells, self.roots, face));
        format!("{} at {}", self.cells.label(self.roots.cell(face.tree())), self.cells.place(center))
    }
}
