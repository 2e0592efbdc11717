//! The cells of a file, and how to find their faces, edges and vertices.

use super::description::{Description, FileGroup, Kind};
use super::elements::FileElement;
use super::layout::{CellEntity, HIGHEST_ORDER, Layout, SAME_WEIGHT};
use super::reference::{CornerSet, bits};
use crate::Result;
use crate::base::incidence::Incidence;
use crate::base::text;
use crate::base::vec3::{self, Vec3};
use foldhash::HashSet;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use std::hash::BuildHasher;
use std::sync::OnceLock;

pub struct Cells<'a> {
    pub description: &'a Description,
    pub dimension: usize,
    /// The first element that states each cell, ascending.
    elements: Vec<u32>,
    /// The elements that state a cell again, ascending, each with that cell.
    repetitions: Vec<[u32; 2]>,
    /// The cells that have each point as a corner. Only groups, ties and periods need it.
    around: OnceLock<Incidence>,
}

#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub element: FileElement<'a>,
    pub layout: &'static Layout,
}

/// A face of a cell.
#[derive(Clone, Copy)]
pub struct Face {
    pub cell: usize,
    pub entity: CellEntity,
}

impl<'a> Cell<'a> {
    pub fn corners(self) -> &'a [u32] {
        &self.element.nodes[..self.layout.corners()]
    }

    /// Whether another cell that has the edge or face at these corners has the same nodes at the same places on it.
    pub fn agrees_on(self, corners: CornerSet, other: Self) -> bool {
        let nodes_on = |cell: Self, corners: CornerSet| {
            cell.layout.entities.iter().find(|entity| entity.corners == corners).map_or(0, |entity| entity.nodes)
        };
        let (mut partners, mut other_corners) = ([0; 8], 0);
        for corner in bits(corners) {
            let Some(partner) = other.corners().iter().position(|&own| own == self.element.nodes[corner]) else {
                return false;
            };
            (partners[corner], other_corners) = (partner, other_corners | 1 << partner);
        }
        let is_shared = |node: usize| {
            other.element.nodes.iter().position(|&own| own == self.element.nodes[node]).is_some_and(|other_node| {
                let weights = [&self.layout.corner_weights[node], &other.layout.corner_weights[other_node]];
                bits(corners).all(|corner| (weights[0][corner] - weights[1][partners[corner]]).abs() < SAME_WEIGHT)
            })
        };
        let nodes = nodes_on(self, corners);
        nodes.count_ones() == nodes_on(other, other_corners).count_ones() && bits(nodes).all(is_shared)
    }

    /// The points at a set of the cell's corners or nodes.
    pub fn points(self, set: impl Into<u64>) -> impl Iterator<Item = u32> + Clone {
        bits(set).map(move |node| self.element.nodes[node])
    }
}

impl<'a> Cells<'a> {
    pub fn new(description: &'a Description, dimension: usize) -> Result<Self> {
        let (mut elements, mut repetitions) = (Vec::new(), Vec::new());
        let key = |element: u32| {
            let FileElement { kind, nodes, .. } = description.elements.get(element as usize);
            sorted::<8>(nodes[..kind.corners()].iter().copied())
        };
        // A table with the corners themselves would be larger than the mesh.
        let (mut known, hasher) = (HashTable::with_capacity(description.elements.len()), RandomState::default());
        for (element, index) in description.elements.iter().zip(0..) {
            if element.kind.dimension() != dimension {
                continue;
            }
            layout_of(description, element)?;
            let (corners, key_of) = (key(index), |&cell: &u32| key(elements[cell as usize]));
            let hash = hasher.hash_one(corners);
            // Gmsh 2.2 writes a cell again for each further group that it is in.
            if let Some(&cell) = known.find(hash, |cell| key_of(cell) == corners) {
                repetitions.push([index, cell]);
            } else {
                known.insert_unique(hash, elements.len() as u32, |cell| hasher.hash_one(key_of(cell)));
                elements.push(index);
            }
        }
        Ok(Self { description, dimension, elements, repetitions, around: OnceLock::new() })
    }

    pub fn len(&self) -> usize {
        self.elements.len()
    }

    pub fn get(&self, cell: usize) -> Cell<'a> {
        let element = self.description.elements.get(self.elements[cell] as usize);
        Cell { element, layout: Layout::of(element.kind, element.nodes.len()).expect("every cell has a layout") }
    }

    pub fn iter(&self) -> impl Iterator<Item = Cell<'a>> + Clone {
        (0..self.len()).map(|cell| self.get(cell))
    }

    /// The cell that an element is, if it is one.
    pub fn of_element(&self, element: usize) -> Option<usize> {
        self.elements.binary_search(&(element as u32)).ok().or_else(|| {
            let place = self.repetitions.binary_search_by_key(&(element as u32), |&[element, _]| element).ok()?;
            Some(self.repetitions[place][1] as usize)
        })
    }

    pub fn position(&self, point: u32) -> Vec3 {
        self.description.points[point as usize]
    }

    /// The mean of some points.
    pub fn center(&self, points: impl Iterator<Item = u32> + Clone) -> Vec3 {
        let weight = 1.0 / points.clone().count() as f64;
        points.fold([0.0; 3], |sum, point| vec3::along(sum, weight, self.position(point)))
    }

    /// A position, for a message.
    pub fn place(&self, position: Vec3) -> String {
        text::point(&position[..self.dimension])
    }

    /// A cell, for a message.
    pub fn label(&self, cell: usize) -> String {
        self.description.label(self.get(cell).element)
    }

    /// The cells that have `point` as a corner, ascending.
    fn around(&self, point: u32) -> &[u32] {
        let around = self.around.get_or_init(|| {
            let corners =
                self.iter().zip(0..).flat_map(|(cell, index)| cell.corners().iter().map(move |&c| (c, index)));
            Incidence::new(self.description.points.len(), corners)
        });
        around.of(point)
    }

    /// The cells that have one of `points` as a corner, ascending.
    pub fn touching(&self, points: &[u32]) -> Vec<usize> {
        let mut cells: Vec<usize> = points.iter().flat_map(|&point| self.around(point)).map(|&c| c as usize).collect();
        cells.sort_unstable();
        cells.dedup();
        cells
    }

    /// The face, edge or vertex with these corners, in each cell that has it. A corner may be named twice.
    pub fn find(&self, corners: &[u32]) -> impl Iterator<Item = (usize, CellEntity)> {
        let fewest = corners.iter().map(|&point| self.around(point)).min_by_key(|cells| cells.len());
        fewest.unwrap_or_default().iter().filter_map(move |&index| {
            let cell = self.get(index as usize);
            let bit = |point: &u32| cell.corners().iter().position(|corner| corner == point).map(|corner| 1 << corner);
            let set = corners.iter().try_fold(0, |set, point| Some(set | bit(point)?))?;
            let entity = cell.layout.entities.iter().find(|entity| entity.corners == set)?;
            (entity.dimension < self.dimension).then_some((index as usize, *entity))
        })
    }

    pub fn corners(&self, face: Face) -> impl Iterator<Item = u32> + Clone {
        self.get(face.cell).points(face.entity.corners)
    }

    pub fn is_boundary(&self, face: Face) -> bool {
        self.find(&self.corners(face).collect::<Vec<_>>()).count() == 1
    }

    /// The faces that a group marks, and those whose corners are all among its points. Each comes once.
    pub fn faces_in(&self, group: &FileGroup) -> Vec<Face> {
        let markers = self.description.markers(group, self.dimension);
        let marked = markers.filter_map(|(corners, _)| self.find(corners).next());
        let mut faces: Vec<Face> = marked.map(|(cell, entity)| Face { cell, entity }).collect();
        let points: HashSet<u32> = group.points.iter().copied().collect();
        for cell in self.touching(&group.points) {
            let all = self.get(cell).layout.entities_of(self.dimension - 1).map(|entity| Face { cell, entity });
            faces.extend(all.filter(|&face| self.corners(face).all(|corner| points.contains(&corner))));
        }
        let mut seen = HashSet::default();
        faces.retain(|&face| {
            face.entity.dimension == self.dimension - 1 && seen.insert(sorted::<4>(self.corners(face)))
        });
        faces
    }
}

/// The layout of a cell, if it is of a supported kind and order.
pub fn layout_of(description: &Description, element: FileElement<'_>) -> Result<&'static Layout> {
    Layout::of(element.kind, element.nodes.len()).ok_or_else(|| {
        let cause = if element.kind == Kind::Pyramid {
            let count = description.elements.iter().filter(|other| other.kind == Kind::Pyramid).count();
            format!("is a pyramid, of which there are {count}; {NO_PYRAMIDS}")
        } else {
            let layouts = Layout::all().iter().filter(|layout| layout.reference.kind == element.kind);
            let counts: Vec<String> = layouts.map(|layout| layout.listed.to_string()).collect();
            let (nodes, kind) = (element.nodes.len(), element.kind.plural());
            format!("has {nodes} nodes, but {kind} have {}; use order {HIGHEST_ORDER} or lower", counts.join(", "))
        };
        description.refusal(element, cause)
    })
}

pub const NO_PYRAMIDS: &str = "pyramids cannot be split into hexahedra that fit their neighbours. Mesh the part with \
                               tetrahedra alone, or with hexahedra and prisms";

/// Points in ascending order, padded with `u32::MAX`.
pub fn sorted<const N: usize>(points: impl IntoIterator<Item = u32>) -> [u32; N] {
    let mut key = [u32::MAX; N];
    key.iter_mut().zip(points).for_each(|(slot, point)| *slot = point);
    key.sort_unstable();
    key
}
