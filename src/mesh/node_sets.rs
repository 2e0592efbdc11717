//! The faces, edges and vertices that a set of nodes stands for.

use super::cells::{Cells, sorted};
use super::description::Kind;
use super::layout::{CellEntity, NodeSet};
use foldhash::HashSet;

/// The entities of cells that `points` cover, and clauses on what they leave in doubt.
///
/// An entity is covered if the set has its corners and mid-side nodes. Boundary faces are taken first, then inner
/// faces, boundary edges, inner edges and vertices. One whose nodes all belong to earlier stages is left out: it is a
/// chord through the body between nodes that are there for another reason.
pub fn covered(
    cells: &Cells,
    points: &[u32],
    lies_on_boundary: impl Fn(usize, CellEntity) -> bool,
) -> (Vec<(usize, CellEntity)>, Vec<String>) {
    let mut cover = Cover::new(cells, points);
    let take = |cover: &mut Cover, dimension: usize, on_boundary: bool| {
        cover.take(dimension, |cell, entity| lies_on_boundary(cell, entity) == on_boundary);
    };
    take(&mut cover, cells.dimension - 1, true);
    let whole_cells = cover.whole_cells();
    take(&mut cover, cells.dimension - 1, false);
    if cells.dimension == 3 {
        take(&mut cover, 1, true);
        take(&mut cover, 1, false);
    }
    let bare_faces = cover.faces_without_mid_side_nodes();
    cover.take(0, |_, _| true);

    let mut doubts = Vec::new();
    if let Some(&cell) = whole_cells.first() {
        doubts.push(format!(
            "it covers {} of the cells wholly, first {} at {}, but cannot stand for their insides",
            whole_cells.len(),
            cells.label(cell),
            cells.place(cells.center(cells.get(cell).corners().iter().copied()))
        ));
    }
    if let Some(&(cell, face)) = bare_faces.first() {
        doubts.push(format!(
            "it has the corners of {} of the faces without their mid-side nodes, first of {} at {}, and stands for \
             those corners only",
            bare_faces.len(),
            cells.label(cell),
            cells.place(cells.center(cells.get(cell).points(face.corners)))
        ));
    }
    // The nodes inside whole cells have had their mention.
    for point in whole_cells.iter().flat_map(|&cell| cells.get(cell).element.nodes) {
        cover.left.remove(point);
    }
    if let Some(&point) = cover.left.iter().min() {
        doubts.push(format!(
            "it leaves out {} of its nodes, first the one at {}: a mid-side node counts only with its whole edge, and \
             a node of no cell not at all",
            cover.left.len(),
            cells.place(cells.position(point))
        ));
    }
    (cover.taken, doubts)
}

struct Cover<'a> {
    cells: &'a Cells<'a>,
    /// Each cell with a corner in the set, and which of its nodes are in the set.
    touched: Vec<(usize, NodeSet)>,
    taken: Vec<(usize, CellEntity)>,
    /// The points of the set that belong to nothing taken.
    left: HashSet<u32>,
}

impl<'a> Cover<'a> {
    fn new(cells: &'a Cells, points: &[u32]) -> Self {
        let left: HashSet<u32> = points.iter().copied().collect();
        let nodes_in_set = |cell: usize| {
            let nodes = cells.get(cell).element.nodes.iter().enumerate();
            nodes.filter(|(_, point)| left.contains(point)).map(|(node, _)| 1 << node).sum::<NodeSet>()
        };
        let touched = cells.touching(points).into_iter().map(|cell| (cell, nodes_in_set(cell))).collect();
        Self { cells, touched, taken: Vec::new(), left }
    }

    /// The entities of the touched cells, each with its cell and that cell's nodes in the set.
    fn entities(&self, dimension: usize) -> impl Iterator<Item = (usize, CellEntity, NodeSet)> {
        self.touched.iter().flat_map(move |&(cell, in_set)| {
            self.cells.get(cell).layout.entities_of(dimension).map(move |entity| (cell, entity, in_set))
        })
    }

    fn has_any_left(&self, cell: usize, nodes: NodeSet) -> bool {
        self.cells.get(cell).points(nodes).any(|point| self.left.contains(&point))
    }

    fn take(&mut self, dimension: usize, is_due: impl Fn(usize, CellEntity) -> bool) {
        let covered = self.entities(dimension).filter(|&(_, entity, in_set)| entity.outline & !in_set == 0);
        let stage: Vec<(usize, CellEntity)> = covered
            .map(|(cell, entity, _)| (cell, entity))
            .filter(|&(cell, entity)| self.has_any_left(cell, entity.nodes) && is_due(cell, entity))
            .collect();
        for point in stage.iter().flat_map(|&(cell, entity)| self.cells.get(cell).points(entity.nodes)) {
            self.left.remove(&point);
        }
        self.taken.extend(stage);
    }

    /// The covered cells. Call it once the boundary faces are taken: a simplex in a corner of the surface often has
    /// all its nodes there, which says nothing of its inside unless the set is a whole body.
    fn whole_cells(&self) -> Vec<usize> {
        let covered = || self.entities(self.cells.dimension).filter(|&(_, cell, in_set)| cell.outline & !in_set == 0);
        let is_whole_body = covered().count() == self.touched.len();
        let is_meant = |&(cell, entity, _): &(usize, CellEntity, NodeSet)| {
            let is_cube = matches!(self.cells.get(cell).element.kind, Kind::Cube(_));
            is_whole_body || is_cube || self.has_any_left(cell, entity.nodes)
        };
        covered().filter(is_meant).map(|(cell, ..)| cell).collect()
    }

    /// The faces that only their mid-side nodes keep from being covered, and that have a corner in nothing taken.
    fn faces_without_mid_side_nodes(&self) -> Vec<(usize, CellEntity)> {
        let mut seen = HashSet::default();
        let mut faces = Vec::new();
        for (cell, face, in_set) in self.entities(self.cells.dimension - 1) {
            let corners = NodeSet::from(face.corners);
            if corners & !in_set == 0
                && self.has_any_left(cell, corners)
                && seen.insert(sorted::<4>(self.cells.get(cell).points(corners)))
            {
                faces.push((cell, face));
            }
        }
        faces
    }
}

#[cfg(test)]
mod tests {
    use crate::base::vec3::Vec3;
    use crate::mesh::description::{Description, FileGroup, Kind};
    use crate::mesh::layout::Layout;
    use crate::mesh::{Group, shapes};

    /// Unit cubes, with 8 nodes at order 1 and 20 at order 2. The points that those leave out are spare.
    fn bricks(counts: [usize; 3], order: usize) -> Description {
        let upper = counts.map(|count| count as f64);
        let mut description = shapes::grid(&[0.0; 3], &upper, &counts, |_| true);
        let points = shapes::grid(&[0.0; 3], &upper, &counts.map(|count| order * count), |_| true).points;
        let layout = Layout::of(Kind::Cube(3), [8, 20][order - 1]).unwrap();
        description.elements = description.elements.reshaped(|_, element| {
            let origin = description.points[element.nodes[0] as usize];
            let position = |node: &[usize; 3]| [0, 1, 2].map(|axis| origin[axis] + node[axis] as f64 / order as f64);
            let index = |node| points.iter().position(|&point| point == position(node)).unwrap() as u32;
            (element.kind, layout.nodes[..layout.listed].iter().map(index).collect())
        });
        Description { points, ..description }
    }

    fn node_set(mut description: Description, has: impl Fn(Vec3) -> bool) -> Group {
        let points = description.points.iter().zip(0..).filter(|&(&point, _)| has(point)).map(|(_, i)| i).collect();
        description.groups.push(FileGroup { points, ..FileGroup::default() });
        description.build(None).unwrap().groups()[0].clone()
    }

    fn counts(group: &Group) -> [usize; 4] {
        assert!(group.members.is_sorted());
        [group.size, group.inner_faces, group.edges, group.points]
    }

    #[test]
    fn a_set_stands_for_the_largest_entities_that_it_covers() {
        type Test = fn(Vec3) -> bool;
        let sets: [(Test, [usize; 4]); 5] = [
            (|[x, y, z]| x == 0.0 || [x, y, z] == [1.0, 0.0, 0.0], [4, 0, 1, 0]),
            (|[x, _, _]| x == 1.0, [0, 4, 0, 0]),
            (|[_, y, z]| y == 1.0 && z == 1.0, [0, 0, 3, 0]),
            (|point| point == [1.0; 3] || point == [3.0, 0.0, 0.0], [0, 0, 0, 2]),
            (|[x, y, _]| x == 0.0 || y == 0.0, [10, 0, 0, 0]),
        ];
        for (has, expected) in sets {
            let group = node_set(bricks([3, 2, 2], 1), has);
            assert_eq!((counts(&group), group.doubt), (expected, None));
        }
    }

    #[test]
    fn chords_between_covered_faces_are_left_out() {
        let group = node_set(bricks([3, 2, 1], 1), |[x, _, z]| z == 0.0 || x == 1.0 && z == 1.0);
        assert_eq!(counts(&group), [6, 2, 0, 0]);
        let group = node_set(bricks([3, 2, 1], 1), |_| true);
        assert_eq!(counts(&group), [22, 0, 0, 0]);
        assert!(group.doubt.unwrap().contains("6 of the cells wholly, first element 1 at (0.5, 0.5, 0.5)"));
    }

    #[test]
    fn periodic_faces_are_inner_and_count_once() {
        let mut description = bricks([3, 2, 2], 1);
        shapes::wrap_around(&mut description, 0);
        assert_eq!(counts(&node_set(description, |[x, _, _]| x == 0.0 || x == 3.0)), [0, 4, 0, 0]);
    }

    #[test]
    fn quadratic_faces_need_their_mid_side_nodes() {
        let on_side = |[x, y, z]: Vec3| x == 0.0 && (y.fract() == 0.0 || z.fract() == 0.0);
        let group = node_set(bricks([1, 2, 1], 2), on_side);
        assert_eq!((counts(&group), group.doubt), ([2, 0, 0, 0], None));

        let group = node_set(bricks([1, 2, 1], 2), |[x, y, z]| x == 0.0 && y.fract() == 0.0 && z.fract() == 0.0);
        assert_eq!(counts(&group), [0, 0, 0, 6]);
        assert!(group.doubt.unwrap().contains("2 of the faces without their mid-side nodes"));

        let group = node_set(bricks([1, 2, 1], 2), |p| on_side(p) || p == [1.0, 0.5, 0.0] || p == [0.5; 3]);
        assert_eq!(counts(&group), [2, 0, 0, 0]);
        assert!(group.doubt.unwrap().contains("2 of its nodes, first the one at (1, 0.5, 0)"));
    }
}
