//! The roots of the trees: a file's cells or their children, turned right-handed, checked and put in order.

use super::cells::{Cell, Cells};
use super::description::Kind;
use super::layout::CellEntity;
use super::portion::{Portion, Turn};
use super::recent_maps::RecentMaps;
use super::reference::CornerSet;
use super::shapes::MOST_TREES;
use super::vertices::Vertices;
use super::{Connectivity, Entity, Jacobian, Map, TreeEntity, names, order};
use crate::base::error::first_error;
use crate::base::vec3::{self, Vec3};
use crate::runtime::memory;
use crate::{Error, Result};
use rayon::prelude::*;

const BATCH: usize = 4096;

#[derive(Clone, Copy)]
struct Root {
    /// The file's cell that it is, or is a part of.
    cell: u32,
    portion: Portion,
}

pub struct Roots<'a> {
    pub cells: &'a Cells<'a>,
    pub is_split: bool,
    /// The highest order of their maps.
    pub order: usize,
    /// What stored files call each tree.
    pub names: Vec<u32>,
    /// In the order of the trees.
    list: Vec<Root>,
    /// The trees, sorted by their cells and then by the cells' corners.
    by_cell: Vec<u32>,
    /// Where each cell starts in `by_cell`.
    starts: Vec<u32>,
    recent: RecentMaps,
}

impl Root {
    fn map(self, cells: &Cells) -> Map {
        let cell = cells.get(self.cell as usize);
        self.portion.map(cell.layout, &cell.layout.positions(cell.element.nodes, &cells.description.points))
    }
}

impl<'a> Roots<'a> {
    /// Also returns how they meet, before periodic faces are glued.
    pub fn new(cells: &'a Cells) -> Result<(Self, Connectivity)> {
        let dimension = cells.dimension;
        // Splitting a cell splits its faces, so either all cells are split or none.
        let is_split = cells.iter().any(|cell| cell.element.kind != Kind::Cube(dimension));
        let counts = || cells.iter().map(|cell| if is_split { cell.layout.corners() } else { 1 });
        let count = counts().sum();
        if is_split && count > MOST_TREES {
            return Err(Error::mesh(format!(
                "splitting the {} cells into {} would make {count} trees, and the limit is {MOST_TREES}. Mesh more \
                 coarsely, with curved cells, and use `refine` or a higher degree",
                cells.len(),
                Kind::Cube(dimension).plural()
            )));
        }
        let vertices = Vertices::new(cells, is_split);
        let (by_name, order) = named(cells, is_split, count)?;
        let connect = |roots: &[Root]| {
            // The allocator would keep the last stage's arrays beside those of the next.
            memory::release();
            Connectivity::new(
                dimension,
                roots.par_iter().map(|root| vertices.of(root.cell as usize, root.portion)).collect(),
            )
        };
        // Starting from the names keeps the order of the file's cells out of the ties.
        let names = order::compact(connect(&by_name), |name| by_name[name].map(cells));
        let list: Vec<Root> = names.iter().map(|&name| by_name[name as usize]).collect();
        drop(by_name);
        let mut starts = vec![0];
        counts().for_each(|count| starts.push(starts[starts.len() - 1] + count as u32));
        let mut by_cell = vec![0; count];
        for (Root { cell, portion }, tree) in list.iter().zip(0..) {
            by_cell[starts[*cell as usize] as usize + usize::from(portion.child.unwrap_or(0))] = tree;
        }
        let connectivity = connect(&list);
        Ok((
            Self { cells, is_split, order, names, list, by_cell, starts, recent: RecentMaps::new(count) },
            connectivity,
        ))
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }

    /// The file's cell that a tree is, or is a part of.
    pub fn cell(&self, tree: usize) -> usize {
        self.list[tree].cell as usize
    }

    pub fn portion(&self, tree: usize) -> Portion {
        self.list[tree].portion
    }

    pub fn with_map<T>(&self, tree: usize, read: impl FnOnce(&Map) -> T) -> T {
        self.recent.with(tree, || self.list[tree].map(self.cells), read)
    }

    /// The image of a point of a tree, and the derivatives there.
    pub fn at(&self, tree: usize, point: Vec3) -> (Vec3, Jacobian) {
        self.with_map(tree, |map| map.at(point))
    }

    /// Where the centre of an entity of a tree lies.
    pub fn center(&self, part: TreeEntity) -> Vec3 {
        self.at(part.tree(), part.entity.0.map(|end| 0.5 * f64::from(end))).0
    }

    /// For each corner of a tree, the corners of the cell whose centre it is.
    pub fn spans(&self, tree: usize) -> [CornerSet; 8] {
        self.portion(tree).spans(self.cells.get(self.cell(tree)).layout)
    }

    /// The corners of the smallest entity of the cell that contains an entity of a tree.
    pub fn span(&self, part: TreeEntity) -> CornerSet {
        let spans = self.spans(part.tree());
        part.entity.corners(self.cells.dimension).fold(0, |span, corner| span | spans[corner])
    }

    pub fn trees_of(&self, cell: usize) -> impl Iterator<Item = usize> {
        self.by_cell[self.starts[cell] as usize..self.starts[cell + 1] as usize].iter().map(|&tree| tree as usize)
    }

    /// The entities of trees that make up an entity of a cell.
    pub fn parts_of(&self, cell: usize, entity: CellEntity) -> impl Iterator<Item = TreeEntity> {
        let dimension = self.cells.dimension;
        self.trees_of(cell).filter_map(move |tree| {
            let spans = self.spans(tree);
            let corners = || (0..1 << dimension).filter(|&corner: &usize| spans[corner] & !entity.corners == 0);
            let all_at = |end: usize| vec3::per_axis(|axis| corners().all(|corner| corner >> axis & 1 == end));
            corners().next().map(|_| TreeEntity::new(tree, Entity::from_ends(dimension, all_at(0), all_at(1))))
        })
    }
}

/// The `count` roots in the order of their names, and the highest order of their maps.
fn named(cells: &Cells, is_split: bool, count: usize) -> Result<(Vec<Root>, usize)> {
    let (mut roots, mut centers, mut order) = (Vec::with_capacity(count), Vec::with_capacity(count), 1);
    // A batch at a time keeps the lists that are copied small.
    for first in (0..cells.len()).step_by(BATCH) {
        let batch = (first..cells.len().min(first + BATCH)).into_par_iter();
        for checked in first_error(batch.map(|cell| roots_of(cells, cell, is_split)))?.into_iter().flatten() {
            roots.push(checked.root);
            centers.push(checked.center);
            order = order.max(checked.order);
        }
    }
    Ok((names::order(&centers).into_iter().map(|index| roots[index]).collect(), order))
}

/// A root, with what is wanted of its map while that is at hand.
struct Checked {
    root: Root,
    center: Vec3,
    order: usize,
}

fn roots_of(cells: &Cells, index: usize, is_split: bool) -> Result<Vec<Checked>> {
    let Cell { element, layout } = cells.get(index);
    let nodes = layout.positions(element.nodes, &cells.description.points);
    let count = if is_split { layout.corners() } else { 1 };
    let (mut cell_is_mirrored, mut roots) = (None, Vec::with_capacity(count));
    for child in (0..count as u8).map(|corner| is_split.then_some(corner)) {
        let as_given = Portion { child, turn: Turn::NONE }.map(layout, &nodes);
        let (center, jacobian) = as_given.at([0.5; 3]);
        let is_mirrored = jacobian.determinant() < 0.0;
        let fold_between_children = (*cell_is_mirrored.get_or_insert(is_mirrored) != is_mirrored).then_some(center);
        let portion = Portion { child, turn: Turn::upright(&as_given) };
        let map = if portion.turn == Turn::NONE { as_given } else { portion.map(layout, &nodes) };
        if let Some(point) = fold_in(&map).or(fold_between_children) {
            let cause = format!(
                "is tangled: it is flat or turns inside out near {}. Mesh that place more finely or smooth it (Gmsh: \
                 `Mesh.Smoothing`, and `Mesh.HighOrderOptimize` for curved cells)",
                cells.place(point)
            );
            return Err(cells.description.refusal(element, cause));
        }
        let root = Root { cell: index as u32, portion };
        roots.push(Checked { root, center: map.at([0.5; 3]).0, order: map.order() });
    }
    Ok(roots)
}

/// A point where the map is not invertible. A straight angle at the cell's boundary does no harm.
fn fold_in(map: &Map) -> Option<Vec3> {
    let (center, jacobian) = map.at([0.5; 3]);
    let noise = 1e-9 * jacobian.0.map(vec3::norm).iter().product::<f64>();
    let steps = 2 * map.order() + 1;
    let line: Vec<f64> = (0..=steps).map(|i| i as f64 / steps as f64).collect();
    let mut fold = (jacobian.determinant() <= noise.max(1e-200)).then_some(center);
    if map.as_affine().is_none() {
        for (line, least) in [(&line[..], -noise), (&line[1..steps], noise)] {
            map.sample([line; 3], |point, jacobian| fold = fold.or((jacobian.determinant() <= least).then_some(point)));
        }
    }
    fold
}
