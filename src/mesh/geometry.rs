//! What a mesh keeps of the file's cells to make the trees' maps.
//!
//! A map takes 200 to 1700 bytes, so maps are made when they are asked for.

use super::Map;
use super::layout::Layout;
use super::portion::{Portion, Turn};
use super::recent_maps::RecentMaps;
use super::roots::Roots;
use crate::base::array::Array;
use crate::base::vec3::Vec3;
use crate::comm::{Letter, Notice, Reader};
use bytemuck::{Pod, Zeroable};

pub struct Geometry {
    pub dimension: usize,
    pub points: Array<Vec3>,
    /// None if each tree is a whole cell with nodes only at its corners, which are then the tree's vertices.
    pub cells: Option<CellNodes>,
}

pub struct CellNodes {
    /// Those of one cell after another, in the order of the trees.
    nodes: Array<u32>,
    of_tree: Array<Source>,
    recent: RecentMaps,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Source {
    first_node: u32,
    /// A place in [`Layout::all`].
    layout: u8,
    /// The parts of a [`Portion`]. `child` counts only if the cell is split.
    is_split: u8,
    child: u8,
    turn: Turn,
}

impl Geometry {
    pub fn map(&self, tree: usize, vertices: &[u32; 8]) -> Map {
        let Some(CellNodes { nodes, of_tree, recent }) = &self.cells else {
            let point = |corner: usize| self.points[vertices[corner] as usize];
            return match self.dimension {
                2 => Map::multilinear::<4>(std::array::from_fn(point)),
                _ => Map::multilinear::<8>(std::array::from_fn(point)),
            };
        };
        let make = || {
            let Source { first_node, layout, is_split, child, turn } = of_tree[tree];
            let portion = Portion { child: (is_split == 1).then_some(child), turn };
            let layout = &Layout::all()[usize::from(layout)];
            portion.map(layout, &layout.positions(&nodes[first_node as usize..][..layout.listed], &self.points))
        };
        recent.with(tree, make, Map::clone)
    }

    pub fn put(&self, letter: &mut Letter) {
        letter.put(self.dimension);
        letter.put_list(&self.points);
        letter.put_list(self.cells.as_ref().map_or(&[][..], |cells| &cells.nodes));
        letter.put_list(self.cells.as_ref().map_or(&[][..], |cells| &cells.of_tree));
    }

    pub fn take(notice: &Notice, reader: &mut Reader<'_>) -> Self {
        let (dimension, points) = (reader.value(), notice.array(reader));
        let (nodes, of_tree) = (notice.array(reader), notice.array::<Source>(reader));
        let cells = (!of_tree.is_empty()).then(|| CellNodes { nodes, recent: RecentMaps::new(of_tree.len()), of_tree });
        Self { dimension, points, cells }
    }
}

impl CellNodes {
    /// None if the trees' vertices say as much.
    pub fn of(roots: &Roots) -> Option<Self> {
        let cells = roots.cells;
        if !roots.is_split && cells.iter().all(|cell| cell.layout.order == 1) {
            return None;
        }
        let mut nodes = Vec::with_capacity(cells.iter().map(|cell| cell.layout.listed).sum());
        let mut first_nodes = vec![None; cells.len()];
        let source = |tree: usize| {
            let cell = cells.get(roots.cell(tree));
            let first_node = *first_nodes[roots.cell(tree)].get_or_insert_with(|| {
                nodes.extend_from_slice(cell.element.nodes);
                (nodes.len() - cell.layout.listed) as u32
            });
            let (Portion { child, turn }, layout) = (roots.portion(tree), cell.layout.index as u8);
            Source { first_node, layout, is_split: child.is_some().into(), child: child.unwrap_or(0), turn }
        };
        let of_tree = (0..roots.len()).map(source).collect();
        Some(Self { nodes: nodes.into(), of_tree, recent: RecentMaps::new(roots.len()) })
    }
}
