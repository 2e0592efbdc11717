//! Checking that the cells of a file fit together.

use super::cells::Cells;
use super::contacts::{self, Finding};
use super::points;
use super::roots::Roots;
use super::{Connectivity, Entity, Site, TREE_LENGTH, TreeEntity};
use crate::Result;
use crate::base::vec3;
use rayon::prelude::*;

/// A gap of this share of a tree is reported even where rounding could explain it.
const VISIBLE_GAP: f64 = 1e-2;

pub struct Conformity<'a> {
    pub cells: &'a Cells<'a>,
    pub roots: &'a Roots<'a>,
    /// Before periodic faces are glued.
    pub connectivity: &'a Connectivity,
    pub rounding: f64,
}

impl Conformity<'_> {
    /// One note for each kind of misfit. `boundary` has the boundary faces that are not periodic.
    pub fn check(&self, boundary: &[TreeEntity]) -> Result<Vec<String>> {
        self.refuse_folds()?;
        let mut contacts = contacts::find(self.cells, self.roots, self.connectivity, boundary, self.rounding);
        contacts.mismatched.extend(boundary.iter().filter_map(|&face| self.triangle_on_quadrilateral(face)));
        let kinds = [
            (
                contacts.unshared,
                "parts of the mesh touch without sharing nodes",
                "Nothing passes between them, which is right for a crack; otherwise join them with `mesh.merge = true`",
            ),
            (
                contacts.mismatched,
                "the mesh does not conform: faces or nodes lie on or in other cells without matching theirs",
                "Hanging nodes, overlaps and unlike faces are not joined, and act as a crack; mesh both sides alike",
            ),
            (
                self.gaps(),
                "the mesh does not conform: neighbours give a shared edge or face different shapes",
                "Their orders or mid-side nodes differ; they are joined across the gap, which distorts the solution",
            ),
        ];
        let note = |(findings, what, advice): (Vec<Finding>, &str, &str)| {
            Some(format!("{what}, {}. {advice}", self.places(&findings)?))
        };
        Ok(kinds.into_iter().filter_map(note).collect())
    }

    /// How many cells the findings involve, and the finding that comes first in the file.
    fn places(&self, findings: &[Finding]) -> Option<String> {
        let &Finding { cells: [a, b], position } = findings.iter().min_by_key(|finding| finding.cells)?;
        let mut involved: Vec<usize> = findings.iter().flat_map(|finding| finding.cells).collect();
        involved.sort_unstable();
        involved.dedup();
        let (count, cells) = (involved.len(), self.cells);
        Some(format!("in {count} cells, first {} and {} at {}", cells.label(a), cells.label(b), cells.place(position)))
    }

    /// Each joint whose entities are `wanted`, by its first member.
    fn joints(&self, wanted: impl Fn(Entity) -> bool) -> impl ParallelIterator<Item = TreeEntity> {
        let entities: Vec<Entity> = Entity::boundary(self.cells.dimension).filter(|&entity| wanted(entity)).collect();
        let parts = (0..self.roots.len() * entities.len()).into_par_iter();
        let parts = parts.map(move |index| TreeEntity::new(index / entities.len(), entities[index % entities.len()]));
        parts.filter(|&part| self.connectivity.first(part.tree(), part.entity).part() == part)
    }

    /// A simplex that has turned inside out is a valid mirrored cell. It shows only by lying on the same side of a face
    /// as its neighbour.
    fn refuse_folds(&self) -> Result<()> {
        let outward = |tree: u32, entity: Entity| {
            let face = entity.as_face()?;
            let jacobian = self.roots.at(tree as usize, entity.0.map(|end| 0.5 * f64::from(end))).1;
            Some(jacobian.outward(face))
        };
        let fold = |shared: TreeEntity| {
            let mut sides = self.connectivity.members(shared.tree(), shared.entity);
            let (a, b) = (sides.next()?, sides.next()?);
            let mut cells = [a, b].map(|member| self.roots.cell(member.tree as usize));
            cells.sort_unstable();
            (vec3::dot(outward(a.tree, a.entity)?, outward(b.tree, b.entity)?) > 0.0).then_some((cells, shared))
        };
        let faces = self.joints(|entity| entity.as_face().is_some());
        let Some(([cell, other], face)) = faces.filter_map(fold).min() else { return Ok(()) };
        let cause = format!(
            "is tangled with {}: both lie on the same side of the face that they share at {}. Mesh that place again",
            self.cells.label(other),
            self.cells.place(self.roots.center(face))
        );
        Err(self.cells.description.refusal(self.cells.get(cell).element, cause))
    }

    /// Shared edges and faces whose inner points differ between their trees. Two points fix a cubic edge.
    fn gaps(&self) -> Vec<Finding> {
        if self.roots.order == 1 {
            return Vec::new();
        }
        let dimension = self.cells.dimension;
        let at = |site: Site| self.roots.at(site.tree as usize, site.at.map(|x| f64::from(x) / f64::from(TREE_LENGTH)));
        let gap = |shared: TreeEntity, inner: u32| {
            let ends = shared.entity.0.map(|end| [0, inner, TREE_LENGTH][usize::from(end)]);
            let site = Site { tree: shared.tree() as u32, at: ends };
            let (position, jacobian) = at(site);
            let size = jacobian.0[..dimension].iter().map(|&tangent| vec3::norm(tangent)).fold(0.0, f64::max);
            let tolerance = (2.0 * self.rounding).min(VISIBLE_GAP * size);
            let other =
                self.connectivity.images(site).find(|&image| points::distance(at(image).0, position) > tolerance)?;
            let mut cells = [site, other].map(|site| self.roots.cell(site.tree as usize));
            cells.sort_unstable();
            Some(Finding { cells, position })
        };
        let spanning = self.joints(|entity| entity.axes(dimension).count() > 0);
        let doubtful = spanning.filter(|&shared| !self.has_one_shape(shared));
        doubtful.filter_map(|shared| gap(shared, TREE_LENGTH / 2).or_else(|| gap(shared, TREE_LENGTH / 4))).collect()
    }

    /// Whether the cells at a joint give it the same nodes at the same places, as nearly all do. That takes no maps.
    fn has_one_shape(&self, shared: TreeEntity) -> bool {
        let cell_of = |part: TreeEntity| self.cells.get(self.roots.cell(part.tree()));
        let (own, span) = (cell_of(shared), self.roots.span(shared));
        let is_inside_cell = span.count_ones() as usize == own.layout.corners();
        is_inside_cell
            || self
                .connectivity
                .members(shared.tree(), shared.entity)
                .skip(1)
                .all(|other| own.agrees_on(span, cell_of(other.part())))
    }

    /// A warped quadrilateral and two triangles on its corners enclose a sliver, so no point of one lies on the other.
    fn triangle_on_quadrilateral(&self, face: TreeEntity) -> Option<Finding> {
        let (cell, span) = (self.roots.cell(face.tree()), self.roots.span(face));
        if !self.roots.is_split || span.count_ones() != 4 {
            return None;
        }
        let corners = self.cells.get(cell).points(span);
        let triangle = corners.clone().find_map(|left_out| {
            let others: Vec<u32> = corners.clone().filter(|&corner| corner != left_out).collect();
            self.cells.find(&others).next()
        })?;
        Some(Finding { cells: [cell, triangle.0], position: self.cells.center(corners) })
    }
}
