//! Numbering one subdomain's nodes, before it is known which of them are shared.
//!
//! A node is named by a site: a vertex by its own, and node i inside a cell's edge by the edge's midpoint plus 2 i -
//! degree grid units, which changes sign with the edge's direction. Only nodes where unlike patches meet are looked up
//! by that name.

use super::hanging::HangingList;
use super::numbering::{Lines, Numbering, fill_lines, patches_of, slice_of};
use super::{Cells, Layout, Role, Setting, Unplaced};
use crate::forest::{Block, Cell, HangingFamily};
use crate::mesh::{Entity, Site};
use foldhash::fast::FixedState;
use foldhash::{HashMap, HashMapExt, HashSet};
use hashbrown::HashTable;
use octoform_kernels::{Element, Lattice};
use std::hash::BuildHasher;

/// A [`Numbering`] whose indices still count nodes in the order of their discovery.
pub struct Draft(Numbering);

struct Discovery<'a> {
    setting: Setting<'a>,
    element: Element,
    /// For each node, how many of the quadrants or octants around it are filled by cells that only this subdomain has.
    /// If all are, the node is not shared. Only nodes with a name are counted.
    filled: Vec<u32>,
    /// The nodes that have a name, in the order of their discovery.
    named: Vec<(Site, u32)>,
    /// Places in `named`. A table with the sites themselves would outgrow the cache.
    by_site: HashTable<u32>,
    /// The nodes at the centres of joints, which whole trees find without carrying a site to another tree.
    by_joint: HashMap<u32, u32>,
    hanging: Vec<u32>,
}

impl Draft {
    pub fn new(setting: Setting<'_>, element: Element, cells: Cells<'_>) -> (Self, Unplaced) {
        let patches = patches_of(cells.blocks, element, setting.simd, 0);
        let scalar = |patch: &Block| Lattice { components: 1, ..element.lattice(patch.side()) };
        let mut discovery = Discovery {
            setting,
            element,
            filled: Vec::new(),
            named: Vec::new(),
            by_site: HashTable::new(),
            by_joint: HashMap::new(),
            hanging: Vec::new(),
        };
        let mut indices = vec![0; patches.iter().map(|patch| scalar(patch).nodes()).sum()];
        let mut rest = &mut indices[..];
        for same_size in patches.chunk_by(|a, b| a.depth == b.depth) {
            let lattice = scalar(&same_size[0]);
            let lattices = rest
                .split_off_mut(..same_size.len() * lattice.nodes())
                .expect("the indices were sized for all patches");
            discovery.number_patches(same_size, cells.common, lattice, lattices);
        }
        let mut nodes = Numbering::new(Element { components: 1, ..element }, patches, indices, Default::default());
        nodes.hanging = discovery.number_hanging(&nodes, cells.hanging_families);
        (Self(nodes.with_components(element.components)), discovery.into_unplaced())
    }

    /// Turns nodes into the `places` of their components.
    pub fn finish(self, places: &[u32], layout: Layout) -> Numbering {
        let components = self.0.element.components;
        self.0.renumbered(layout, |nodes| {
            if components == 1 {
                nodes.iter_mut().for_each(|node| *node = places[*node as usize]);
            } else {
                let mut unknowns = Vec::with_capacity(nodes.len() * components);
                for &node in nodes.iter() {
                    unknowns.extend_from_slice(&places[node as usize * components..][..components]);
                }
                *nodes = unknowns;
            }
        })
    }
}

/// The nodes inside one of a lattice's entities.
struct EntityNodes {
    entity: Entity,
    /// Each node's place in the lattice, and its coordinates.
    nodes: Vec<(usize, [usize; 3])>,
    /// The directions of the other patches around the entity, and what must be added to a place to get theirs.
    around: Vec<(usize, isize)>,
}

impl EntityNodes {
    /// In the order that gives each entity a run of indices.
    fn all(lattice: Lattice) -> Vec<Self> {
        let (dimension, last) = (lattice.dimension, lattice.side - 1);
        let nodes: Vec<_> =
            lattice.entity_order().iter().map(|&place| (place as usize, lattice.coordinates(place as usize))).collect();
        let entity_of =
            |(_, at): &(usize, [usize; 3])| Entity::from_ends(dimension, at.map(|i| i == 0), at.map(|i| i == last));
        let shift = |direction: Entity| {
            (0..3)
                .map(|axis| (1 - isize::from(direction.0[axis])) * (last * lattice.side.pow(axis as u32)) as isize)
                .sum()
        };
        let group = |nodes: &[(usize, [usize; 3])]| {
            let entity = entity_of(&nodes[0]);
            let around = Entity::boundary(dimension).filter(|direction| direction.contains(entity));
            Self {
                entity,
                nodes: nodes.to_vec(),
                around: around.map(|direction| (direction.index(), shift(direction))).collect(),
            }
        };
        nodes.chunk_by(|a, b| entity_of(a) == entity_of(b)).map(group).collect()
    }
}

#[inline]
fn hash_of(site: Site) -> u64 {
    FixedState::default().hash_one(site)
}

impl Discovery<'_> {
    #[inline]
    fn node_at(&mut self, site: Site, orthants: u32) -> u32 {
        self.node_named(self.setting.mesh.connectivity().canonical(site), orthants)
    }

    /// The same for a site that is canonical already.
    #[inline]
    fn node_named(&mut self, site: Site, orthants: u32) -> u32 {
        let (hash, site_at) = (hash_of(site), |&place: &u32| self.named[place as usize].0);
        let node = if let Some(&place) = self.by_site.find(hash, |place| site_at(place) == site) {
            self.named[place as usize].1
        } else {
            self.by_site.insert_unique(hash, self.named.len() as u32, |place| hash_of(site_at(place)));
            self.named.push((site, self.filled.len() as u32));
            self.filled.push(0);
            self.filled.len() as u32 - 1
        };
        self.filled[node as usize] += orthants;
        node
    }

    /// The same for the centre of a face, edge or vertex of a whole tree.
    #[inline]
    fn node_at_center(&mut self, root: Cell, entity: Entity, orthants: u32) -> u32 {
        let first = self.setting.mesh.connectivity().first(root.tree(), entity);
        if let Some(&node) = self.by_joint.get(&first.key()) {
            self.filled[node as usize] += orthants;
            return node;
        }
        let node = self.node_named(root.in_tree(first.tree as usize).site(first.entity), orthants);
        self.by_joint.insert(first.key(), node);
        node
    }

    /// Numbers patches of one depth. Where such patches of one tree and level meet, the first of them numbers the nodes
    /// and the others copy them. The nodes need names only if something else touches them too.
    fn number_patches(&mut self, patches: &[Block], common: &[Cell], lattice: Lattice, indices: &mut [u32]) {
        let entities = EntityNodes::all(lattice);
        let size = lattice.nodes();
        let directions: Vec<Entity> = Entity::boundary(lattice.dimension).collect();
        let expected = 2 * patches.len() * lattice.side.pow(lattice.dimension as u32 - 1);
        self.by_site.reserve(expected, |&place| hash_of(self.named[place as usize].0));
        let mut own = HashMap::with_capacity(patches.len());
        own.extend(patches.iter().map(|patch| patch.root).zip(0..).filter(|(root, _)| !common.contains(root)));
        let mut lines = Lines::default();
        for (number, &patch) in patches.iter().enumerate() {
            let is_own = own.contains_key(&patch.root);
            let mut neighbors = [None::<usize>; 27];
            for &direction in directions.iter().filter(|_| is_own && patch.root.level() > 0) {
                neighbors[direction.index()] =
                    patch.root.neighbor_in_tree(direction).and_then(|cell| own.get(&cell).copied());
            }
            fill_lines(patch, self.element.degree, &mut lines);
            for EntityNodes { entity, nodes, around } in &entities {
                // Even the inner nodes of a cell that others have too must be found by their names.
                let (mut first, mut is_surrounded) = ((number, 0), is_own);
                for &(direction, shift) in around {
                    is_surrounded &= neighbors[direction].is_some();
                    first = neighbors[direction].map_or(first, |neighbor| first.min((neighbor, shift)));
                }
                let (start, orthants) = (number * size, u32::from(is_own) << entity.axes(lattice.dimension).count());
                if let (earlier, shift) = first
                    && earlier < number
                {
                    for &(place, _) in nodes {
                        indices[start + place] = indices[earlier * size + place.wrapping_add_signed(shift)];
                    }
                    for &(place, _) in nodes.iter().filter(|_| !is_surrounded) {
                        self.filled[indices[start + place] as usize] += orthants;
                    }
                } else if is_surrounded {
                    nodes
                        .iter()
                        .zip(self.filled.len() as u32..)
                        .for_each(|(&(place, _), node)| indices[start + place] = node);
                    self.filled.resize(self.filled.len() + nodes.len(), 0);
                } else if let [(place, _)] = nodes[..]
                    && patch.root.level() == 0
                    && *entity != Entity::INTERIOR
                {
                    indices[start + place] = self.node_at_center(patch.root, *entity, orthants);
                } else {
                    let tree = patch.root.tree() as u32;
                    for &(place, [x, y, z]) in nodes {
                        indices[start + place] =
                            self.node_at(Site { tree, at: [lines[0][x], lines[1][y], lines[2][z]] }, orthants);
                    }
                }
            }
        }
    }

    /// The nodes that a block has on one of its faces or edges.
    fn nodes_on(&mut self, block: Block, entity: Entity, lines: &mut Lines) -> Vec<u32> {
        fill_lines(block, self.element.degree, lines);
        let [xs, ys, zs] = [0, 1, 2].map(|axis| match entity.0[axis] {
            0 => &lines[axis][..1],
            1 => &lines[axis][..],
            _ => &lines[axis][lines[axis].len() - 1..],
        });
        let tree = block.root.tree() as u32;
        let mut nodes = Vec::with_capacity(xs.len() * ys.len() * zs.len());
        for &z in zs {
            for &y in ys {
                nodes.extend(xs.iter().map(|&x| self.node_at(Site { tree, at: [x, y, z] }, 0)));
            }
        }
        nodes
    }

    /// Lists the hanging edges and faces. An edge is left out if a face or another family has covered it.
    fn number_hanging(&mut self, patches: &Numbering, hanging_families: &[HangingFamily]) -> [HangingList; 2] {
        let dimension = self.element.dimension;
        let connectivity = self.setting.mesh.connectivity();
        let in_patches = self.filled.len() as u32;
        let of_dimension =
            |spanned: usize| Entity::boundary(dimension).filter(move |e| e.axes(dimension).count() == spanned);
        let edges: Vec<Entity> = of_dimension(1).collect();
        let mut lists = <[HangingList; 2]>::default();
        let mut covered = HashSet::default();
        let (mut lines, mut children) = (Lines::default(), Vec::new());
        for spanned in (1..dimension).rev() {
            let entities: Vec<Entity> = of_dimension(spanned).collect();
            for &family in hanging_families {
                children.clear();
                for &entity in entities.iter().filter(|&&entity| family.has(entity)) {
                    let mut is_new = spanned == 2;
                    for &edge in edges.iter().filter(|&&edge| entity.contains(edge)) {
                        is_new |= covered.insert(connectivity.canonical(family.parent.site(edge)));
                    }
                    if is_new {
                        if children.is_empty() {
                            patches.append_indices_of(Block { root: family.parent, depth: 1 }, &mut children);
                        }
                        let masters = self.nodes_on(family.parent.into(), entity, &mut lines);
                        let fine = slice_of(&children, patches.element.lattice(2), entity);
                        self.hanging.extend(fine.iter().filter(|node| !masters.contains(node)));
                        let has_orphans = masters.iter().any(|&node| node >= in_patches);
                        lists[spanned - 1].push(family.parent, entity, has_orphans, &masters, &fine);
                    }
                }
            }
        }
        lists
    }

    fn into_unplaced(self) -> Unplaced {
        let Element { dimension, components, .. } = self.element;
        let connectivity = self.setting.mesh.connectivity();
        let mut roles = vec![Role::Inner; self.filled.len() * components];
        self.hanging.iter().for_each(|&node| roles[node as usize * components..][..components].fill(Role::Hanging));
        let mut candidates = Vec::new();
        for &(site, node) in &self.named {
            let roles = &mut roles[node as usize * components..][..components];
            if roles[0] == Role::Hanging {
                continue;
            }
            if site.entity(dimension) != Entity::INTERIOR {
                let dirichlet = self.setting.dirichlet.dirichlet_components(site);
                (0..components).filter(|c| dirichlet >> c & 1 == 1).for_each(|c| roles[c] = Role::Dirichlet);
            }
            if self.setting.cuts.is_some() && (self.filled[node as usize] as usize) < connectivity.orthants(site) {
                candidates.push((bytemuck::cast(site), node));
            }
        }
        Unplaced { roles, candidates }
    }
}
