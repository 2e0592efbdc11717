//! The roots of the trees: a file's cells or their children, turned right-handed, checked and put in order.

use super::cells::{Cell, Cells, sorted};
use super::description::{AROUND, Kind};
use super::layout::CellEntity;
use super::reference::CornerSet;
use super::shapes::MOST_TREES;
use super::{Entity, Map, TreeEntity, names, order, split};
use crate::base::error::first_error;
use crate::base::vec3::{self, Vec3};
use crate::{Error, Result};
use foldhash::HashMap;
use rayon::prelude::*;

const BATCH: usize = 4096;

pub struct Root {
    /// The file's cell that it is, or is a part of.
    pub cell: usize,
    /// The vertex at each corner, x fastest. Those past the file's points are centres that splitting has made.
    pub vertices: [u32; 8],
    /// For each corner, the corners of the cell whose centre it is.
    pub spans: [CornerSet; 8],
    pub map: Map,
    /// What stored files call the tree.
    pub name: u32,
}

pub struct Roots {
    dimension: usize,
    pub is_split: bool,
    /// In the order of the trees.
    pub list: Vec<Root>,
    /// The trees, sorted by their cells.
    by_cell: Vec<u32>,
    /// Where each cell starts in `by_cell`.
    starts: Vec<u32>,
}

impl Root {
    /// Where the centre of an entity of the tree lies.
    pub fn center(&self, entity: Entity) -> Vec3 {
        self.map.at(entity.0.map(|end| 0.5 * f64::from(end))).0
    }

    /// The corners of the smallest entity of the cell that contains an entity of the tree.
    pub fn span(&self, entity: Entity) -> CornerSet {
        entity.corners(self.map.dimension()).fold(0, |span, corner| span | self.spans[corner])
    }
}

impl Roots {
    pub fn new(cells: &Cells) -> Result<Self> {
        let dimension = cells.dimension;
        // Splitting a cell splits its faces, so either all cells are split or none.
        let is_split = cells.iter().any(|cell| cell.element.kind != Kind::Cube(dimension));
        let count = cells.iter().map(|cell| if is_split { cell.layout.corners() } else { 1 }).sum();
        if is_split && count > MOST_TREES {
            return Err(Error::mesh(format!(
                "splitting the {} cells into {} would make {count} trees, and the limit is {MOST_TREES}. Mesh more \
                 coarsely, with curved cells, and use `refine` or a higher degree",
                cells.len(),
                Kind::Cube(dimension).plural()
            )));
        }
        let (mut list, mut starts) = (Vec::with_capacity(count), vec![0]);
        // A batch at a time keeps the lists that are copied small.
        for first in (0..cells.len()).step_by(BATCH) {
            let batch = (first..cells.len().min(first + BATCH)).into_par_iter();
            for roots in first_error(batch.map(|cell| roots_of(cells, cell, is_split)))? {
                list.extend(roots);
                starts.push(list.len() as u32);
            }
        }
        number_vertices(cells, &mut list);
        let by_cell = put_in_order(dimension, &mut list);
        Ok(Self { dimension, is_split, list, by_cell, starts })
    }

    pub fn trees_of(&self, cell: usize) -> impl Iterator<Item = usize> {
        self.by_cell[self.starts[cell] as usize..self.starts[cell + 1] as usize].iter().map(|&tree| tree as usize)
    }

    /// The entities of trees that make up an entity of a cell.
    pub fn parts_of(&self, cell: usize, entity: CellEntity) -> impl Iterator<Item = TreeEntity> {
        self.trees_of(cell).filter_map(move |tree| {
            let spans = &self.list[tree].spans[..1 << self.dimension];
            let corners = || (0..spans.len()).filter(|&corner| spans[corner] & !entity.corners == 0);
            let all_at = |end: usize| vec3::per_axis(|axis| corners().all(|corner| corner >> axis & 1 == end));
            corners().next().map(|_| TreeEntity::new(tree, Entity::from_ends(self.dimension, all_at(0), all_at(1))))
        })
    }
}

fn roots_of(cells: &Cells, index: usize, is_split: bool) -> Result<Vec<Root>> {
    let (Cell { element, layout }, dimension) = (cells.get(index), cells.dimension);
    let nodes = layout.completed(element.nodes.iter().map(|&node| cells.position(node)).collect());
    let parts: Vec<(Vec<Vec3>, [CornerSet; 8])> = if is_split {
        split::children(layout).iter().map(|child| (child.lattice(&nodes), child.spans)).collect()
    } else {
        let mut lattice = nodes.clone();
        nodes.iter().enumerate().for_each(|(node, &position)| lattice[layout.place(node)] = position);
        vec![(lattice, AROUND.map(|corner| 1 << corner))]
    };
    let (mut cell_is_mirrored, mut roots) = (None, Vec::with_capacity(parts.len()));
    for (lattice, mut spans) in parts {
        let as_given = Map::through(dimension, layout.order, &lattice);
        let (center, jacobian) = as_given.at([0.5; 3]);
        let is_mirrored = jacobian.determinant() < 0.0;
        let fold_between_children = (*cell_is_mirrored.get_or_insert(is_mirrored) != is_mirrored).then_some(center);
        let axes = &upright_axes(&as_given)[..dimension];
        let is_turned = axes.iter().enumerate().any(|(axis, &turn)| turn != (axis, false));
        let map = if is_turned {
            Map::through(dimension, layout.order, &reoriented(&lattice, layout.order + 1, axes))
        } else {
            as_given
        };
        if let Some(point) = fold_in(&map).or(fold_between_children) {
            let cause = format!(
                "is tangled: it is flat or turns inside out near {}. Mesh that place more finely or smooth it (Gmsh: \
                 `Mesh.Smoothing`, and `Mesh.HighOrderOptimize` for curved cells)",
                cells.place(point)
            );
            return Err(cells.description.refusal(element, cause));
        }
        if is_turned {
            let turned = reoriented(&spans[..1 << dimension], 2, axes);
            spans[..turned.len()].copy_from_slice(&turned);
        }
        roots.push(Root { cell: index, vertices: [0; 8], spans, map, name: 0 });
    }
    Ok(roots)
}

/// The centre of an edge or face is the same vertex in all cells that have it.
fn number_vertices(cells: &Cells, roots: &mut [Root]) {
    let mut centers: HashMap<[u32; 8], u32> = HashMap::default();
    for root in roots {
        for corner in 0..1 << cells.dimension {
            let next = (cells.description.points.len() + centers.len()) as u32;
            root.vertices[corner] = match sorted::<8>(cells.get(root.cell).points(root.spans[corner])) {
                [point, u32::MAX, ..] => point,
                points => *centers.entry(points).or_insert(next),
            };
        }
    }
}

/// Names and orders the roots, and returns the new place of each.
fn put_in_order(dimension: usize, roots: &mut [Root]) -> Vec<u32> {
    let named = names::order(&roots.iter().map(|root| root.map.at([0.5; 3]).0).collect::<Vec<_>>());
    // Starting from the names keeps the order of the file's cells out of the ties.
    let (corners, maps): (Vec<_>, Vec<_>) = named.iter().map(|&root| (roots[root].vertices, &roots[root].map)).unzip();
    let names = order::compact(dimension, &corners, &maps);
    let mut places = vec![0; roots.len()];
    for (name, place) in names.into_iter().zip(0..) {
        (places[named[name]], roots[named[name]].name) = (place, name as u32);
    }
    // Following the permutation's cycles needs no second list.
    let mut targets = places.clone();
    for index in 0..roots.len() {
        while targets[index] as usize != index {
            let target = targets[index] as usize;
            roots.swap(index, target);
            targets.swap(index, target);
        }
    }
    places
}

/// For each new axis, the old one and whether it is reversed. Only a box is turned further than it must be, since that
/// gets it the fastest kernels.
fn upright_axes(map: &Map) -> [(usize, bool); 3] {
    let jacobian = map.at([0.5; 3]).1;
    let along = |axis: usize| jacobian.0.iter().position(|edge| (0..3).all(|i| (edge[i] != 0.0) == (i == axis)));
    match [0, 1, 2].map(along) {
        [Some(x), Some(y), Some(z)] if map.as_affine().is_some() => {
            [(x, jacobian.0[x][0] < 0.0), (y, jacobian.0[y][1] < 0.0), (z, jacobian.0[z][2] < 0.0)]
        }
        _ => [(0, jacobian.determinant() < 0.0), (1, false), (2, false)],
    }
}

fn reoriented<T: Copy>(lattice: &[T], side: usize, axes: &[(usize, bool)]) -> Vec<T> {
    let source = |place: usize| {
        let term = |(new, &(old, reversed)): (usize, &(usize, bool))| {
            let index = place / side.pow(new as u32) % side;
            (if reversed { side - 1 - index } else { index }) * side.pow(old as u32)
        };
        axes.iter().enumerate().map(term).sum::<usize>()
    };
    (0..lattice.len()).map(|place| lattice[source(place)]).collect()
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
