//! A mesh as a file states it, before any check.

use super::Jacobian;
use super::elements::{Elements, FileElement};
use crate::base::error::Place;
use crate::base::vec3::{self, Vec3};
use crate::{Error, Result};

#[derive(Default)]
pub struct Description {
    pub points: Vec<Vec3>,
    /// Cells and the lower-dimensional elements that mark their faces, edges and vertices.
    pub elements: Elements,
    pub groups: Vec<FileGroup>,
    pub periods: Vec<Period>,
    pub ties: Vec<Tie>,
    /// Whether nodes that coincide are joined.
    pub merge: Merge,
    /// The main file, which [`build`](Self::build) fills in. A built-in shape has none.
    pub file: Option<String>,
    /// The files that the elements come from. If there are none, all come from the main file.
    pub sources: Vec<String>,
    /// What the file has that the mesh does not honour, each with its place.
    pub notes: Vec<String>,
    pub hints: Hints,
}

/// What the types of a file's plane cells say about the body that they stand for.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Hints {
    /// The first cell whose type means plane stress.
    pub plane_stress: Option<Place>,
    pub is_axisymmetric: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A point, line, quadrilateral or hexahedron, by its dimension.
    Cube(usize),
    Triangle,
    Tetrahedron,
    Prism,
    Pyramid,
}

impl Kind {
    pub const ALL: [Self; 8] = [
        Self::Cube(0),
        Self::Cube(1),
        Self::Cube(2),
        Self::Cube(3),
        Self::Triangle,
        Self::Tetrahedron,
        Self::Prism,
        Self::Pyramid,
    ];

    pub fn dimension(self) -> usize {
        match self {
            Self::Cube(dimension) => dimension,
            Self::Triangle => 2,
            Self::Tetrahedron | Self::Prism | Self::Pyramid => 3,
        }
    }

    pub fn corners(self) -> usize {
        match self {
            Self::Cube(dimension) => 1 << dimension,
            Self::Triangle => 3,
            Self::Tetrahedron => 4,
            Self::Pyramid => 5,
            Self::Prism => 6,
        }
    }

    pub fn plural(self) -> &'static str {
        match self {
            Self::Cube(dimension) => ["points", "lines", "quadrilaterals", "hexahedra"][dimension],
            Self::Triangle => "triangles",
            Self::Tetrahedron => "tetrahedra",
            Self::Prism => "prisms",
            Self::Pyramid => "pyramids",
        }
    }
}

#[derive(Clone, Default)]
pub struct FileGroup {
    pub tag: Option<i64>,
    pub name: Option<String>,
    /// Indices of elements.
    pub elements: Vec<usize>,
    /// Faces, by the points at their corners.
    pub facets: Vec<Vec<u32>>,
    /// Points. They stand for the faces, edges and vertices that they cover.
    pub points: Vec<u32>,
}

/// Two surfaces that the file joins, although they share no nodes.
#[derive(Clone)]
pub struct Tie {
    pub name: String,
    pub place: Place,
    /// The secondary side, then the main side, which may be larger.
    pub sides: [FileGroup; 2],
    /// The widest gap that is closed, if the file states one.
    pub tolerance: Option<f64>,
}

/// How close two nodes must be to become one.
#[derive(Clone, Copy, Default)]
pub enum Merge {
    #[default]
    Never,
    /// As close as the rounding of their coordinates explains.
    Rounding,
    Within(f64),
}

impl Merge {
    /// `None` stands for the rounding.
    pub fn within(distance: Option<f64>) -> Result<Self> {
        if distance.is_some_and(|distance| !(distance.is_finite() && distance >= 0.0)) {
            return Err(Error::input("the distance within which nodes are merged must be finite and not negative"));
        }
        Ok(distance.map_or(Self::Rounding, Self::Within))
    }
}

/// A periodic boundary.
pub struct Period {
    /// What messages call it, such as "the periodic link of curve 2 to curve 4".
    pub name: String,
    pub place: Option<Place>,
    /// The faces of one side.
    pub side: FileGroup,
    /// What carries them onto their partners.
    pub motion: Motion,
}

/// An affine map, by the rows of its matrix and the image of the origin.
#[derive(Clone, Copy)]
pub struct Motion {
    pub rotation: [Vec3; 3],
    pub shift: Vec3,
}

impl Motion {
    pub fn translation(shift: Vec3) -> Self {
        Self { rotation: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]], shift }
    }

    pub fn apply(&self, point: Vec3) -> Vec3 {
        vec3::along(self.shift, 1.0, self.rotation.map(|row| vec3::dot(row, point)))
    }

    pub fn inverse(&self) -> Self {
        let rotation = Jacobian(vec3::per_axis(|axis| self.rotation.map(|row| row[axis]))).inverse();
        Self { rotation, shift: rotation.map(|row| -vec3::dot(row, self.shift)) }
    }

    pub fn is_rotated(&self) -> bool {
        (0..3).any(|axis| (self.rotation[axis][axis] - 1.0).abs() > 1e-12)
    }
}

/// Gmsh lists the corners around the bottom and then around the top. This turns that order into x fastest, and back.
pub const AROUND: [usize; 8] = [0, 1, 3, 2, 4, 5, 7, 6];

impl Description {
    pub fn elements_of(&self, dimension: usize) -> impl Iterator<Item = FileElement<'_>> {
        self.elements.iter().filter(move |element| element.kind.dimension() == dimension)
    }

    /// Changes every mention of a point.
    pub fn replace_points(&mut self, replacement: impl Fn(u32) -> u32) {
        let tied = self.ties.iter_mut().flat_map(|tie| &mut tie.sides);
        let groups = self.groups.iter_mut().chain(tied).chain(self.periods.iter_mut().map(|period| &mut period.side));
        let in_groups = groups.flat_map(|group| group.facets.iter_mut().chain([&mut group.points]));
        in_groups.flatten().chain(self.elements.nodes_mut()).for_each(|point| *point = replacement(*point));
    }

    /// The corners of each facet of a group and of each of its elements below `dimension`, with that element.
    pub fn markers<'a>(
        &'a self,
        group: &'a FileGroup,
        dimension: usize,
    ) -> impl Iterator<Item = (&'a [u32], Option<FileElement<'a>>)> {
        let elements = group.elements.iter().map(|&element| self.elements.get(element));
        let markers = elements.filter(move |element| element.kind.dimension() < dimension);
        let marked = markers.filter_map(|marker| Some((marker.nodes.get(..marker.kind.corners())?, Some(marker))));
        marked.chain(group.facets.iter().filter(|facet| !facet.is_empty()).map(|facet| (&facet[..], None)))
    }

    fn source_of(&self, element: FileElement<'_>) -> Option<&String> {
        self.sources.get(element.source as usize).or(self.file.as_ref())
    }

    /// An element by its number, and by its file if that is an included one.
    pub fn label(&self, element: FileElement<'_>) -> String {
        match self.source_of(element).filter(|&source| Some(source) != self.file.as_ref()) {
            Some(source) => format!("element {} of {source}", element.number),
            None => format!("element {}", element.number),
        }
    }

    /// An error at an element's line. `cause` goes on from "element 7".
    pub fn refusal(&self, element: FileElement<'_>, cause: impl std::fmt::Display) -> Error {
        let place = self.source_of(element).map(|source| Place { source: source.clone(), line: element.line });
        Error::mesh(format!("element {} {cause}", element.number)).at(place)
    }
}
