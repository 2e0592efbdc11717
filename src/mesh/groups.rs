//! A file's groups, as sets of trees or of their faces, edges and vertices.

use super::cells::Cells;
use super::connectivity::Member;
use super::description::FileGroup;
use super::layout::CellEntity;
use super::roots::Roots;
use super::{Connectivity, Entity, TreeEntity, node_sets};
use crate::base::array::Array;
use serde::Serialize;

/// A set of trees, or of faces, edges and vertices, with a tag, a name or both.
///
/// Gmsh counts tags apart in each dimension, so a group of faces and one of edges may have the same.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Group {
    /// The number of a Gmsh physical group.
    pub tag: Option<i64>,
    /// The name in the file.
    pub name: Option<String>,
    /// Whether the group holds faces, edges and vertices; otherwise it holds trees.
    pub is_boundary: bool,
    /// How many trees or boundary faces it holds.
    pub size: usize,
    /// How many faces between two trees it holds, periodic ones included.
    pub inner_faces: usize,
    /// How many edges of a 3D mesh it holds, apart from those of its faces.
    pub edges: usize,
    /// How many vertices it holds, apart from those of its faces and edges.
    pub points: usize,
    /// What the file has in the group that the members do not stand for: a clause with a place, such as "2 of its
    /// nodes, the first at (0, 0.5), are …".
    #[serde(skip)]
    pub(crate) doubt: Option<String>,
    /// Ascending. What several trees share comes once, by the tree with the least name.
    #[serde(skip)]
    pub(super) members: Array<TreeEntity>,
}

pub struct Grouping<'a> {
    cells: &'a Cells<'a>,
    roots: &'a Roots<'a>,
    connectivity: &'a Connectivity,
    /// The boundary faces that are not periodic, ascending.
    boundary: &'a [TreeEntity],
}

impl<'a> Grouping<'a> {
    pub fn new(
        cells: &'a Cells,
        roots: &'a Roots<'a>,
        connectivity: &'a Connectivity,
        boundary: &'a [TreeEntity],
    ) -> Self {
        Self { cells, roots, connectivity, boundary }
    }

    fn is_on_boundary(&self, part: TreeEntity) -> bool {
        self.connectivity.members(part.tree(), part.entity).any(|member| {
            let mut faces = (0..2 * self.cells.dimension).map(Entity::face).filter(|face| face.contains(member.entity));
            faces.any(|face| self.boundary.binary_search(&TreeEntity::new(member.tree as usize, face)).is_ok())
        })
    }

    /// Whether a face, edge or vertex of a cell lies on the boundary.
    fn lies_on_boundary(&self, cell: usize, entity: CellEntity) -> bool {
        self.roots.parts_of(cell, entity).next().is_some_and(|part| self.is_on_boundary(part))
    }

    /// A file's group as a group of trees, one of faces, edges and vertices, or both.
    pub fn groups(&self, group: &FileGroup) -> impl Iterator<Item = Group> {
        self.region(group).into_iter().chain(self.boundary(group))
    }

    fn region(&self, group: &FileGroup) -> Option<Group> {
        let cells = group.elements.iter().filter_map(|&element| self.cells.of_element(element));
        let trees = cells.flat_map(|cell| self.roots.trees_of(cell));
        let region = Group::new(group, trees.map(|tree| TreeEntity::new(tree, Entity::INTERIOR)).collect());
        (!region.members.is_empty()).then_some(Group { size: region.members.len(), ..region })
    }

    /// A group of which nothing can be taken stays, empty, so that its name is still known.
    fn boundary(&self, group: &FileGroup) -> Option<Group> {
        let (cells, description) = (self.cells, self.cells.description);
        let (mut entities, mut doubts) =
            node_sets::covered(cells, &group.points, |cell, entity| self.lies_on_boundary(cell, entity));
        let mut strays = Vec::new();
        for (corners, marker) in description.markers(group, cells.dimension) {
            match cells.find(corners).next() {
                Some(found) => entities.push(found),
                None => strays.push((corners, marker)),
            }
        }
        if let Some(&(corners, marker)) = strays.first() {
            doubts.push(format!(
                "it leaves out {} of its elements that are no face, edge or vertex of any cell, first {} at {}",
                strays.len(),
                marker.map_or("a face".into(), |marker| description.label(marker)),
                cells.place(cells.center(corners.iter().copied()))
            ));
        }
        if entities.is_empty() && doubts.is_empty() {
            return None;
        }
        let parts = entities.into_iter().flat_map(|(cell, entity)| self.roots.parts_of(cell, entity));
        let mut boundary = Group {
            is_boundary: true,
            doubt: (!doubts.is_empty()).then(|| doubts.join("; ")),
            ..Group::new(group, parts.map(|part| self.representative(part)).collect())
        };
        for &member in boundary.members.iter() {
            match member.entity.axes(cells.dimension).count() {
                0 => boundary.points += 1,
                1 if cells.dimension == 3 => boundary.edges += 1,
                _ if self.is_on_boundary(member) => boundary.size += 1,
                _ => boundary.inner_faces += 1,
            }
        }
        Some(boundary)
    }

    /// The member of an entity's joint that stands for all of them, whatever the order of the trees.
    fn representative(&self, part: TreeEntity) -> TreeEntity {
        let members = self.connectivity.members(part.tree(), part.entity);
        let least = members.min_by_key(|member| (self.roots.names[member.tree as usize], member.entity));
        least.map_or(part, Member::part)
    }
}

impl Group {
    fn new(group: &FileGroup, mut members: Vec<TreeEntity>) -> Self {
        members.sort_unstable();
        members.dedup();
        Self {
            tag: group.tag,
            name: group.name.clone(),
            is_boundary: false,
            size: 0,
            inner_faces: 0,
            edges: 0,
            points: 0,
            doubt: None,
            members: members.into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::mesh::description::{FileGroup, Kind};
    use crate::mesh::elements::FileElement;
    use crate::mesh::shapes;

    #[test]
    fn a_marker_that_no_cell_has_is_doubted() {
        let mut description = shapes::grid(&[0.0; 2], &[1.0; 2], &[1; 2], |_| true);
        for (number, nodes) in [(7, &[0, 1]), (8, &[0, 3])] {
            description.elements.push(FileElement { number, source: 1, line: None, kind: Kind::Cube(1), nodes });
        }
        description.sources = vec!["main".into(), "included".into()];
        description.groups.push(FileGroup { elements: vec![1, 2], ..FileGroup::default() });
        let group = description.build(Some("main")).unwrap().groups()[0].clone();
        assert_eq!(group.size, 1);
        assert!(group.doubt.unwrap().contains("element 8 of included at (0.5, 0.5)"));
    }
}
