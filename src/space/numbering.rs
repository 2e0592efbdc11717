//! One subdomain's patches, and the index of each of their nodes.

use super::Layout;
use super::hanging::HangingList;
use crate::Mesh;
use crate::base::vec3::{self, Vec3, per_axis};
use crate::forest::Block;
use crate::mesh::{Entity, Map, Site, TREE_LENGTH};
use octoform_kernels::basis::Lagrange;
use octoform_kernels::{Element, Lattice, Simd};
use std::ops::Range;

/// A *patch* is a uniformly refined block of cells, whose nodes form one lattice. Each lattice value has an index into
/// the subdomain's array.
pub struct Numbering {
    pub element: Element,
    pub layout: Layout,
    /// The largest first, and then along the curve: the order in which the kernels take them.
    pub patches: Vec<Block>,
    /// The hanging edges, and the hanging faces of a 3D mesh.
    pub hanging: [HangingList; 2],
    /// The patches' lattices, one after the other.
    pub(super) indices: Vec<u32>,
    starts: Vec<usize>,
    /// The patches' numbers, along the curve.
    by_curve: Vec<u32>,
}

/// What an entry of a subdomain's array stands for.
#[derive(Clone, Copy)]
pub struct Slot {
    /// The node, in one of the subdomain's own trees.
    pub site: Site,
    pub component: usize,
}

/// Cuts blocks into patches that fit the cache, and fill the SIMD lanes where splitting helps with that.
pub fn patches_of(blocks: &[Block], element: Element, simd: Simd, least_depth: usize) -> Vec<Block> {
    let deepest = element.deepest_patch().max(least_depth);
    let (mut patches, mut waiting) = (Vec::new(), blocks.to_vec());
    while let Some(depth) = waiting.iter().map(|block| block.depth).max() {
        let mut largest: Vec<Block> = waiting.extract_if(.., |block| block.depth == depth).collect();
        largest.sort();
        let (count, lanes) = (largest.len(), simd.width::<f32>());
        let spare = if depth > least_depth && 2 * (count % lanes) <= lanes { count % lanes } else { 0 };
        let kept = if depth > deepest { 0 } else { count - spare };
        waiting.extend(largest.drain(kept..).flat_map(Block::halves));
        patches.append(&mut largest);
    }
    patches
}

/// The coordinates of a block's nodes along each axis, as [`Site`]s have them.
pub(super) type Lines = [Vec<u32>; 3];

pub(super) fn fill_lines(block: Block, degree: usize, lines: &mut Lines) {
    let half = block.root.half() >> block.depth;
    let degree = degree as u32;
    for (axis, (line, mut vertex)) in lines.iter_mut().zip(block.root.corner()).enumerate() {
        line.clear();
        line.push(vertex);
        for _ in 0..if axis < block.root.dimension() { block.side() } else { 0 } {
            line.extend((1..degree).map(|i| vertex + half + 2 * i - degree));
            vertex += 2 * half;
            line.push(vertex);
        }
    }
}

/// The part of a lattice's values that lies on one of its faces or edges.
pub fn slice_of<T: Copy>(values: &[T], lattice: Lattice, entity: Entity) -> Vec<T> {
    let range = |axis: usize| match entity.0[axis] {
        1 if axis < lattice.dimension => 0..lattice.side,
        2 => lattice.side - 1..lattice.side,
        _ => 0..1,
    };
    let rows = range(2).flat_map(|z| range(1).map(move |y| (z * lattice.side + y) * lattice.side));
    let row = |first: usize| {
        &values[(first + range(0).start) * lattice.components..(first + range(0).end) * lattice.components]
    };
    let mut slice = Vec::with_capacity((0..3).map(|axis| range(axis).len()).product::<usize>() * lattice.components);
    rows.for_each(|first| slice.extend_from_slice(row(first)));
    slice
}

impl Numbering {
    pub(super) fn new(element: Element, patches: Vec<Block>, indices: Vec<u32>, hanging: [HangingList; 2]) -> Self {
        let mut starts = vec![0];
        patches.iter().for_each(|patch| starts.push(starts[starts.len() - 1] + element.lattice(patch.side()).values()));
        let mut by_curve: Vec<u32> = (0..patches.len() as u32).collect();
        by_curve.sort_by_key(|&patch| patches[patch as usize].root);
        let layout = Layout { inner: 0, owned: 0, free: 0, dirichlet: 0, length: 1, owned_dirichlet: 0 };
        Self { element, layout, patches, hanging, indices, starts, by_curve }
    }

    /// Makes room in the starts for so many values at each node, which [`renumbered`](Self::renumbered) must then fill.
    pub(super) fn with_components(mut self, components: usize) -> Self {
        self.starts.iter_mut().for_each(|start| *start *= components);
        Self { element: Element { components, ..self.element }, ..self }
    }

    pub(super) fn renumbered(mut self, layout: Layout, renumber: impl Fn(&mut Vec<u32>)) -> Self {
        renumber(&mut self.indices);
        self.hanging.iter_mut().flat_map(|list| [&mut list.masters, &mut list.fine]).for_each(renumber);
        self.layout = layout;
        debug_assert_eq!(self.validate(), Ok(()));
        self
    }

    /// The indices of a patch's lattice.
    pub fn indices(&self, patch: usize) -> &[u32] {
        &self.indices[self.starts[patch]..self.starts[patch + 1]]
    }

    /// Each patch with its indices.
    pub fn lattices(&self) -> impl Iterator<Item = (Block, &[u32])> {
        self.patches.iter().enumerate().map(|(index, &patch)| (patch, self.indices(index)))
    }

    /// The patch whose root is `block`'s or an ancestor, or else those inside it.
    pub fn patches_meeting(&self, block: Block) -> impl Iterator<Item = usize> {
        let root = |patch: u32| self.patches[patch as usize].root;
        let after = self.by_curve.partition_point(|&patch| root(patch) <= block.root);
        let around = after.checked_sub(1).map(|i| self.by_curve[i]).filter(|&patch| root(patch).contains(block.root));
        let inside = self.by_curve[after..].iter().copied().take_while(move |&patch| block.root.contains(root(patch)));
        around.into_iter().chain(inside).map(|patch| patch as usize)
    }

    /// Visits the rows that a block's lattice has in common with the lattices of the patches of its level, as the
    /// patch, the range in its lattice and the start in the block's. A lattice has `step` entries for each cell along
    /// an axis, and `extra` more at the end.
    pub fn for_each_common_row(
        &self,
        block: Block,
        [step, extra]: [usize; 2],
        mut visit: impl FnMut(usize, Range<usize>, usize),
    ) {
        for index in self.patches_meeting(block).filter(|&index| self.patches[index].level() == block.level()) {
            let patch = self.patches[index];
            let common = if patch.depth < block.depth { patch } else { block };
            let length = common.side() * step + extra;
            let start_in = |whole: Block| {
                let side = whole.side() * step + extra;
                let [x, y, z] = whole.root.offset_of(common.root);
                let scale = common.side() * step;
                move |row: usize, plane: usize| ((z * scale + plane) * side + y * scale + row) * side + x * scale
            };
            let (in_patch, in_block) = (start_in(patch), start_in(block));
            for plane in 0..if self.element.dimension == 3 { length } else { 1 } {
                for row in 0..length {
                    visit(index, in_patch(row, plane)..in_patch(row, plane) + length, in_block(row, plane));
                }
            }
        }
    }

    /// Appends the indices of any block's lattice. Nodes of cells that the subdomain lacks get the spare index.
    pub fn append_indices_of(&self, block: Block, indices: &mut Vec<u32>) {
        let first = indices.len();
        let components = self.element.components;
        indices.resize(first + self.element.lattice(block.side()).values(), self.layout.spare());
        self.for_each_common_row(block, [self.element.degree, 1], |patch, row, start| {
            let source = &self.indices(patch)[row.start * components..row.end * components];
            indices[first + start * components..][..source.len()].copy_from_slice(source);
        });
    }

    pub fn indices_of(&self, block: Block) -> Vec<u32> {
        let mut indices = Vec::new();
        self.append_indices_of(block, &mut indices);
        indices
    }

    /// What each entry in a range of the array stands for.
    pub fn slots(&self, range: Range<usize>) -> Vec<Slot> {
        let mut slots = vec![Slot { site: Site { tree: 0, at: [0; 3] }, component: 0 }; range.len()];
        let Element { degree, components, .. } = self.element;
        let mut lines = Lines::default();
        let mut fill = |block: Block, entity: Entity, indices: &[u32]| {
            let wanted = |index: &u32| index.wrapping_sub(range.start as u32) < range.len() as u32;
            // Counting is branch-free, and most patches have nothing.
            if indices.iter().filter(|index| wanted(index)).count() == 0 {
                return;
            }
            let lattice = self.element.lattice(block.side());
            fill_lines(block, degree, &mut lines);
            for (place, &index) in indices.iter().enumerate().filter(|(_, index)| wanted(index)) {
                let mut along = lattice.coordinates(place / components).into_iter();
                let at = per_axis(|axis| match entity.0[axis] {
                    1 => lines[axis][along.next().unwrap_or(0)],
                    end => lines[axis][usize::from(end / 2) * (lattice.side - 1)],
                });
                let site = Site { tree: block.root.tree() as u32, at };
                slots[index as usize - range.start] = Slot { site, component: place % components };
            }
        };
        self.lattices().for_each(|(patch, indices)| fill(patch, Entity::INTERIOR, indices));
        self.hanging
            .iter()
            .flat_map(HangingList::with_orphans)
            .for_each(|(parent, entity, masters)| fill(parent.into(), entity, masters));
        slots
    }

    /// For each entry in a range, one bit for each axis of space along which its node has a periodic image.
    pub fn periodic_axes(&self, mesh: &Mesh, range: Range<usize>) -> Vec<u8> {
        if !mesh.has_period() {
            return vec![0; range.len()];
        }
        let axes = |slot: Slot| {
            let images = mesh.connectivity().images(slot.site);
            let [lower, upper] = vec3::bounds(images.map(|image| self.position(mesh, image)));
            (0..3).map(|axis| u8::from(upper[axis] - lower[axis] > 1e-6 * mesh.diameter()) << axis).sum()
        };
        self.slots(range).into_iter().map(axes).collect()
    }

    /// Where a node lies in space.
    pub fn position(&self, mesh: &Mesh, site: Site) -> Vec3 {
        mesh.map(site.tree as usize).at(self.reference_point(site)).0
    }

    /// The same for many nodes. It makes a tree's map once for those that follow each other in it.
    pub fn positions(&self, mesh: &Mesh, sites: impl Iterator<Item = Site>) -> impl Iterator<Item = Vec3> {
        let mut last: Option<(u32, Map)> = None;
        sites.map(move |site| {
            let map = match &last {
                Some((tree, map)) if *tree == site.tree => map,
                _ => &last.insert((site.tree, mesh.map(site.tree as usize))).1,
            };
            map.at(self.reference_point(site)).0
        })
    }

    /// Where a node lies in its tree.
    pub fn reference_point(&self, site: Site) -> Vec3 {
        let degree = self.element.degree;
        let coordinate = |x: u32| {
            let anchor = (x + 8) & !15;
            let half = f64::from(anchor & anchor.wrapping_neg());
            let node = || Lagrange::lobatto(degree).nodes[(x + degree as u32 - anchor) as usize / 2];
            (f64::from(anchor) + if x == anchor { 0.0 } else { half * (2.0 * node() - 1.0) }) / f64::from(TREE_LENGTH)
        };
        site.at.map(coordinate)
    }
}
