//! A mesh from a caller's arrays, with the names and the node order of meshio.

use super::description::{Description, FileGroup, Kind, Merge};
use super::elements::FileElement;
use crate::base::text;
use crate::{Error, Mesh, Result};

/// Each type with its kind and its nodes, and which of those Gmsh lists after the corners if its order is another.
const TYPES: [(&str, Kind, usize, &[usize]); 21] = [
    ("vertex", Kind::Cube(0), 1, &[]),
    ("line", Kind::Cube(1), 2, &[]),
    ("line3", Kind::Cube(1), 3, &[]),
    ("triangle", Kind::Triangle, 3, &[]),
    ("triangle6", Kind::Triangle, 6, &[]),
    ("quad", Kind::Cube(2), 4, &[]),
    ("quad8", Kind::Cube(2), 8, &[]),
    ("quad9", Kind::Cube(2), 9, &[]),
    ("tetra", Kind::Tetrahedron, 4, &[]),
    ("tetra10", Kind::Tetrahedron, 10, &[4, 5, 6, 7, 9, 8]),
    ("wedge", Kind::Prism, 6, &[]),
    ("wedge15", Kind::Prism, 15, &[6, 8, 12, 7, 13, 14, 9, 11, 10]),
    ("hexahedron", Kind::Cube(3), 8, &[]),
    ("hexahedron20", Kind::Cube(3), 20, &[8, 11, 16, 9, 17, 10, 18, 19, 12, 15, 13, 14]),
    ("hexahedron27", Kind::Cube(3), 27, &[8, 11, 16, 9, 17, 10, 18, 19, 12, 15, 13, 14, 24, 22, 20, 21, 23, 25, 26]),
    // Only Gmsh gives meshio the cubic types, and they keep its order.
    ("line4", Kind::Cube(1), 4, &[]),
    ("triangle10", Kind::Triangle, 10, &[]),
    ("quad16", Kind::Cube(2), 16, &[]),
    ("tetra20", Kind::Tetrahedron, 20, &[]),
    ("wedge40", Kind::Prism, 40, &[]),
    ("hexahedron64", Kind::Cube(3), 64, &[]),
];

/// Points, cells and groups on their way to a [`Mesh`].
///
/// ```
/// # use octoform::MeshBuilder;
/// let mut builder = MeshBuilder::new(vec![[0.0, 0.0, 0.0], [2.0, 0.0, 0.0], [2.0, 1.0, 0.0], [0.0, 1.0, 0.0]]);
/// builder.add_cells("quad", &[0, 1, 2, 3])?;
/// builder.add_point_group("left", &[0, 3])?;
/// assert!((builder.build()?.volume() - 2.0).abs() < 1e-12);
/// # Ok::<(), octoform::Error>(())
/// ```
pub struct MeshBuilder(Description);

impl MeshBuilder {
    /// A plane mesh has one z throughout.
    pub fn new(points: Vec<[f64; 3]>) -> Self {
        Self(Description { points, ..Description::default() })
    }

    /// The nodes of one cell of a type, such as `"hexahedron"` or `"tetra10"`.
    pub fn nodes_of(name: &str) -> Result<usize> {
        type_of(name).map(|(_, nodes, _)| nodes)
    }

    /// Adds cells of one of meshio's types, each by the indices of its points in meshio's order. Cells are numbered
    /// from 0 as they are added. Those of a lower dimension than the mesh only serve in groups.
    pub fn add_cells(&mut self, name: &str, indices: &[i64]) -> Result<()> {
        let (kind, count, rest) = type_of(name)?;
        if !indices.len().is_multiple_of(count) {
            return Err(Error::mesh(format!(
                "{} indices make no whole cells of type \"{name}\", which has {count}",
                indices.len()
            )));
        }
        for cell in indices.chunks(count) {
            let number = self.0.elements.len() as u64;
            let point = |place: usize| self.point(cell[place], format_args!("cell {number}"));
            let nodes = (0..count - rest.len()).chain(rest.iter().copied()).map(point).collect::<Result<Vec<u32>>>()?;
            self.0.elements.push(FileElement { number, source: 0, line: None, kind, nodes: &nodes });
        }
        Ok(())
    }

    /// Adds a region, or a group of faces, edges or points, by the numbers of its cells.
    pub fn add_group(&mut self, name: Option<&str>, tag: Option<i64>, cells: &[i64]) -> Result<()> {
        let (known, label) = (self.0.elements.len(), name.map_or(tag.unwrap_or_default().to_string(), String::from));
        let cell = |&cell: &i64| {
            let refusal = || {
                Error::mesh(format!("the group \"{label}\" names cell {cell}, but there are {known}, numbered from 0"))
            };
            usize::try_from(cell).ok().filter(|&cell| cell < known).ok_or_else(refusal)
        };
        let elements = cells.iter().map(cell).collect::<Result<_>>()?;
        self.0.groups.push(FileGroup { tag, name: name.map(String::from), elements, ..FileGroup::default() });
        Ok(())
    }

    /// Adds the group of all faces, edges and vertices that some points cover.
    pub fn add_point_group(&mut self, name: &str, points: &[i64]) -> Result<()> {
        let points = points
            .iter()
            .map(|&point| self.point(point, format_args!("the group \"{name}\"")))
            .collect::<Result<_>>()?;
        self.0.groups.push(FileGroup { name: Some(name.into()), points, ..FileGroup::default() });
        Ok(())
    }

    /// Joins points as [`Mesh::read_merged`] does.
    pub fn merge(&mut self, distance: Option<f64>) -> Result<()> {
        Merge::within(distance).map(|merge| self.0.merge = merge)
    }

    /// Checks the mesh as it would a file.
    pub fn build(self) -> Result<Mesh> {
        match self.0.points.iter().position(|point| point.iter().any(|x| !x.is_finite())) {
            Some(index) => {
                Err(Error::mesh(format!("point {index} is {}, and must be finite", text::point(&self.0.points[index]))))
            }
            None => self.0.build(Some("the mesh's arrays")),
        }
    }

    fn point(&self, index: i64, owner: std::fmt::Arguments<'_>) -> Result<u32> {
        let known = self.0.points.len();
        let refusal = || Error::mesh(format!("{owner} names point {index}, but there are {known}, numbered from 0"));
        u32::try_from(index).ok().filter(|&index| (index as usize) < known).ok_or_else(refusal)
    }
}

fn type_of(name: &str) -> Result<(Kind, usize, &'static [usize])> {
    let known = TYPES.iter().find(|known| known.0 == name).map(|&(_, kind, nodes, rest)| (kind, nodes, rest));
    known.ok_or_else(|| {
        let names = TYPES.map(|known| known.0).join(", ");
        Error::mesh(format!("cells of type \"{}\" are not supported; the types are {names}", text::excerpt(name)))
    })
}
