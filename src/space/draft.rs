//! Numbering one subdomain's nodes, before it is known which of them are shared.
//!
//! A node is named by a site: a vertex by its own, and a node inside a cell's edge by the edge's midpoint plus an offset
//! that changes sign with the edge's direction. Only nodes on a patch's surface are looked up by that name.

use super::hanging::HangingList;
use super::numbering::{Numbering, line_sites, patches_of};
use super::{Cells, Layout, Role, Setting, Unplaced};
use crate::forest::{Block, Exposure};
use crate::mesh::{Entity, Site};
use foldhash::{HashMap, HashMapExt, HashSet};
use octoform_kernels::{Element, Lattice};

/// A [`Numbering`] whose indices still count nodes in the order of their discovery.
pub struct Draft(Numbering);

/// A node on the surface of some patch.
struct SurfaceNode {
    site: Site,
    node: u32,
    /// How many of the orthants around the node cells of this subdomain alone fill.
    filled: u32,
}

struct Discovery<'a> {
    setting: Setting<'a>,
    element: Element,
    nodes: u32,
    surface: Vec<SurfaceNode>,
    by_site: HashMap<Site, u32>,
    hanging: Vec<u32>,
}

impl Draft {
    pub fn new(setting: Setting<'_>, element: Element, cells: Cells<'_>) -> (Self, Unplaced) {
        let patches = patches_of(cells.blocks, element, setting.simd, 0);
        let scalar = |patch: &Block| Lattice { components: 1, ..element.lattice(patch.side()) };
        let surface = |lattice: Lattice| lattice.nodes() - (lattice.side - 2).pow(lattice.dimension as u32);
        let by_site = HashMap::with_capacity(patches.iter().map(|patch| surface(scalar(patch))).sum::<usize>() / 2);
        let mut discovery = Discovery { setting, element, nodes: 0, surface: Vec::new(), by_site, hanging: Vec::new() };
        let mut indices = vec![0; patches.iter().map(|patch| scalar(patch).nodes()).sum()];
        let mut rest = &mut indices[..];
        for same_size in patches.chunk_by(|a, b| a.depth == b.depth) {
            let lattice = scalar(&same_size[0]);
            let order = lattice.entity_order();
            let (inside, outside) = order.split_at(lattice.nodes() - surface(lattice));
            let outside: Vec<_> = outside.iter().map(|&place| OuterPlace::new(lattice, place as usize)).collect();
            for &patch in same_size {
                let target = rest.split_off_mut(..lattice.nodes()).expect("the indices were sized for all patches");
                discovery.number_patch(patch, !cells.common.contains(&patch.root), inside, &outside, target);
            }
        }
        let hanging = discovery.number_hanging(cells.exposures);
        (Self(Numbering::new(element, patches, indices, hanging)), discovery.into_unplaced())
    }

    /// Turns nodes into the `places` of their components.
    pub fn finish(self, places: &[u32], layout: Layout) -> Numbering {
        let components = self.0.element.components;
        self.0.renumbered(layout, |nodes| {
            if components == 1 {
                nodes.iter_mut().for_each(|node| *node = places[*node as usize]);
            } else {
                let mut unknowns = Vec::with_capacity(nodes.len() * components);
                nodes
                    .iter()
                    .for_each(|&node| unknowns.extend_from_slice(&places[node as usize * components..][..components]));
                *nodes = unknowns;
            }
        })
    }
}

/// A place on the surface of a lattice.
struct OuterPlace {
    place: usize,
    coordinates: [usize; 3],
    orthants: u32,
}

impl OuterPlace {
    fn new(lattice: Lattice, place: usize) -> Self {
        let coordinates = lattice.coordinates(place);
        let spanned = coordinates.iter().filter(|&&i| 0 < i && i < lattice.side - 1).count();
        Self { place, coordinates, orthants: 1 << spanned }
    }
}

impl Discovery<'_> {
    #[inline]
    fn node_at(&mut self, site: Site, orthants: u32) -> u32 {
        let site = self.setting.mesh.connectivity().canonical(site);
        let entry = *self.by_site.entry(site).or_insert_with(|| {
            self.surface.push(SurfaceNode { site, node: self.nodes, filled: 0 });
            self.nodes += 1;
            self.surface.len() as u32 - 1
        });
        self.surface[entry as usize].filled += orthants;
        self.surface[entry as usize].node
    }

    fn number_patch(
        &mut self,
        patch: Block,
        is_own: bool,
        inside: &[u32],
        outside: &[OuterPlace],
        indices: &mut [u32],
    ) {
        inside.iter().zip(self.nodes..).for_each(|(&place, node)| indices[place as usize] = node);
        self.nodes += inside.len() as u32;
        let (lines, tree) = (line_sites(patch, self.element.degree), patch.root.tree() as u32);
        for &OuterPlace { place, coordinates: [x, y, z], orthants } in outside {
            indices[place] = self
                .node_at(Site { tree, at: [lines[0][x], lines[1][y], lines[2][z]] }, if is_own { orthants } else { 0 });
        }
    }

    /// The nodes that a block has on one of its faces or edges.
    fn nodes_on(&mut self, block: Block, entity: Entity) -> Vec<u32> {
        let lines = line_sites(block, self.element.degree);
        let [xs, ys, zs] = [0, 1, 2].map(|axis| match entity.0[axis] {
            0 => &lines[axis][..1],
            1 => &lines[axis][..],
            _ => &lines[axis][lines[axis].len() - 1..],
        });
        let sites = zs.iter().flat_map(|&z| ys.iter().flat_map(move |&y| xs.iter().map(move |&x| [x, y, z])));
        sites.map(|at| self.node_at(Site { tree: block.root.tree() as u32, at }, 0)).collect()
    }

    /// Lists the hanging edges and faces. An edge is left out if a face or another family has covered it.
    fn number_hanging(&mut self, exposures: &[Exposure]) -> [HangingList; 2] {
        let (dimension, connectivity, in_patches) =
            (self.element.dimension, self.setting.mesh.connectivity(), self.nodes);
        let of_dimension =
            |spanned: usize| Entity::boundary(dimension).filter(move |e| e.axes(dimension).count() == spanned);
        let edges: Vec<Entity> = of_dimension(1).collect();
        let (mut lists, mut covered) = (<[HangingList; 2]>::default(), HashSet::default());
        for spanned in (1..dimension).rev() {
            let entities: Vec<Entity> = of_dimension(spanned).collect();
            for &exposure in exposures {
                for &entity in entities.iter().filter(|&&entity| exposure.has(entity)) {
                    let mut is_new = spanned == 2;
                    for &edge in edges.iter().filter(|&&edge| entity.contains(edge)) {
                        is_new |= covered.insert(connectivity.canonical(exposure.parent.site(edge)));
                    }
                    if is_new {
                        let [masters, fine] =
                            [0, 1].map(|depth| self.nodes_on(Block { root: exposure.parent, depth }, entity));
                        self.hanging.extend(fine.iter().filter(|node| !masters.contains(node)));
                        let has_orphans = masters.iter().any(|&node| node >= in_patches);
                        lists[spanned - 1].push(exposure.parent, entity, has_orphans, &masters, &fine);
                    }
                }
            }
        }
        lists
    }

    fn into_unplaced(self) -> Unplaced {
        let (Element { dimension, components, .. }, connectivity) = (self.element, self.setting.mesh.connectivity());
        let mut roles = vec![Role::Inner; self.nodes as usize * components];
        self.hanging.iter().for_each(|&node| roles[node as usize * components..][..components].fill(Role::Hanging));
        let mut candidates = Vec::new();
        for &SurfaceNode { site, node, filled } in &self.surface {
            let roles = &mut roles[node as usize * components..][..components];
            if roles[0] == Role::Hanging {
                continue;
            }
            if site.entity(dimension) != Entity::INTERIOR {
                let held = (self.setting.held)(site);
                (0..components).filter(|c| held >> c & 1 == 1).for_each(|c| roles[c] = Role::Held);
            }
            if self.setting.cuts.is_some() && (filled as usize) < connectivity.orthants(site) {
                candidates.push((bytemuck::cast(site), node));
            }
        }
        Unplaced { roles, candidates }
    }
}
