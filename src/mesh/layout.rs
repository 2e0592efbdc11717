//! The nodes of each supported element: where they lie, and what they belong to.

use super::description::Kind;
use super::reference::{CornerSet, LatticePoint, REFERENCE_CELLS, ReferenceCell, bits};
use crate::base::vec3::{self, Vec3};
use smallvec::SmallVec;
use std::sync::LazyLock;

/// The highest order that a tree's map can have.
pub const HIGHEST_ORDER: usize = 3;

/// Weights are fractions with small denominators, so any two that differ by less than this are equal.
pub const SAME_WEIGHT: f64 = 1e-9;

/// A set of a cell's nodes, with one bit for each.
pub type NodeSet = u64;

/// Where the nodes of a cell or a tree lie. Up to second order this takes no allocation.
pub type Positions = SmallVec<[Vec3; 27]>;

/// A Lagrange element, or an incomplete one, which has nodes only on its corners and edges.
pub struct Layout {
    /// Its place in [`Layout::all`].
    pub index: usize,
    pub reference: &'static ReferenceCell,
    pub order: usize,
    /// The nodes of the complete element. A file lists the first `listed` of them.
    pub nodes: Vec<LatticePoint>,
    pub listed: usize,
    /// Each node as a combination of the corners, if the cell is straight.
    pub corner_weights: Vec<Vec<f64>>,
    /// The vertices, edges and faces, and last the cell itself.
    pub entities: Vec<CellEntity>,
    /// Each node that is not listed, as a combination of listed ones.
    blends: Vec<Vec<(usize, f64)>>,
}

/// A vertex, edge or face of a file's cell, or the cell itself.
#[derive(Clone, Copy)]
pub struct CellEntity {
    pub dimension: usize,
    pub corners: CornerSet,
    /// All listed nodes in its closure.
    pub nodes: NodeSet,
    /// Those of them on corners and edges.
    pub outline: NodeSet,
}

static LAYOUTS: LazyLock<Vec<Layout>> = LazyLock::new(|| {
    let mut layouts = Vec::new();
    for order in 1..=HIGHEST_ORDER {
        for reference in &REFERENCE_CELLS {
            let mut counts = vec![outline_nodes(reference, order), reference.nodes(order).len()];
            counts.dedup();
            for listed in counts {
                layouts.push(Layout::new(layouts.len(), reference, order, listed));
            }
        }
    }
    layouts
});

fn outline_nodes(reference: &ReferenceCell, order: usize) -> usize {
    reference.corners.len() + (order - 1) * reference.edges.len()
}

impl Layout {
    /// By ascending order, and then by the number of nodes.
    pub fn all() -> &'static [Self] {
        &LAYOUTS
    }

    pub fn of(kind: Kind, nodes: usize) -> Option<&'static Self> {
        Self::all().iter().find(|layout| layout.reference.kind == kind && layout.listed == nodes)
    }

    fn new(index: usize, reference: &'static ReferenceCell, order: usize, listed: usize) -> Self {
        let nodes = reference.nodes(order);
        let weights_at = |node: &LatticePoint| {
            let point = node.map(|index| index as f64 / order as f64);
            reference.corners.iter().map(|&corner| reference.lagrange(1, corner, point)).collect()
        };
        let corner_weights = nodes.iter().map(weights_at).collect();
        let mut layout =
            Self { index, reference, order, nodes, listed, corner_weights, entities: Vec::new(), blends: Vec::new() };
        let supports: Vec<CornerSet> = (0..listed).map(|node| layout.support(node)).collect();
        for (dimension, corners) in reference.entities() {
            let corners: CornerSet = corners.iter().map(|corner| 1 << corner).sum();
            let among = |count: usize| (0..count).filter(|&node| supports[node] & !corners == 0).map(|n| 1 << n).sum();
            let outline = among(outline_nodes(reference, order));
            layout.entities.push(CellEntity { dimension, corners, nodes: among(listed), outline });
        }
        layout.blends = (listed..layout.nodes.len()).map(|node| layout.blend(node)).collect();
        layout
    }

    pub fn corners(&self) -> usize {
        self.reference.corners.len()
    }

    pub fn entities_of(&self, dimension: usize) -> impl Iterator<Item = CellEntity> {
        self.entities.iter().copied().filter(move |entity| entity.dimension == dimension)
    }

    /// The corners of the entity that a node lies inside.
    fn support(&self, node: usize) -> CornerSet {
        (0..self.corners()).filter(|&corner| self.corner_weights[node][corner] > SAME_WEIGHT).map(|c| 1 << c).sum()
    }

    /// A node's place in the lattice of a square or cube, x fastest.
    pub fn place(&self, node: usize) -> usize {
        let [x, y, z] = self.nodes[node];
        (z * (self.order + 1) + y) * (self.order + 1) + x
    }

    /// A node that is left out lies where it would in the straight cell, plus a share of each edge node's offset from
    /// its own straight place. Only the edges of the node's face have a share, so neighbours agree on that face.
    fn blend(&self, node: usize) -> Vec<(usize, f64)> {
        let mut weights = self.corner_weights[node].clone();
        for edge_node in self.corners()..self.listed {
            let share = self.share(node, edge_node);
            weights.iter_mut().zip(&self.corner_weights[edge_node]).for_each(|(weight, own)| *weight -= share * own);
            weights.push(share);
        }
        let mut blend: Vec<_> = weights.into_iter().enumerate().filter(|term| term.1.abs() > SAME_WEIGHT).collect();
        // The order of the sum decides its last bit, on which the names of trees in stored files can depend.
        blend.sort_by_key(|&(node, _)| self.place(node));
        blend
    }

    /// Across quadrilaterals this is transfinite interpolation (Coons), which gives the serendipity elements. The
    /// centre of a cubic triangle takes a quarter from each edge node, the one symmetric rule that keeps quadratics.
    fn share(&self, node: usize, edge_node: usize) -> f64 {
        let (edge, support) = (self.support(edge_node), self.support(node));
        if edge & !support != 0 {
            return 0.0;
        }
        let [own, other] = [node, edge_node].map(|node| &self.corner_weights[node]);
        let nearness: f64 = bits(edge).map(|corner| own[corner]).sum();
        let faces = self.entities_of(2).map(|face| face.corners);
        let is_in_triangle =
            faces.filter(|face| face & !support == 0).any(|face| face.count_ones() == 3 && edge & !face == 0);
        let is_abreast = bits(edge).all(|corner| (own[corner] - nearness * other[corner]).abs() < SAME_WEIGHT);
        if is_in_triangle {
            // At a triangle's centre the nearness of each edge is 2/3.
            0.25 * 1.5 * nearness
        } else if is_abreast {
            nearness
        } else {
            0.0
        }
    }

    /// The positions of all nodes of the complete element, from the points at the listed ones.
    pub fn positions(&self, listed: &[u32], points: &[Vec3]) -> Positions {
        let mut positions: Positions = listed.iter().map(|&node| points[node as usize]).collect();
        for blend in &self.blends {
            positions
                .push(blend.iter().fold([0.0; 3], |sum, &(node, weight)| vec3::along(sum, weight, positions[node])));
        }
        positions
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn incomplete_elements_keep_a_quadratic_shape() {
        let bent = |node: &LatticePoint| {
            let [x, y, z] = node.map(|index| index as f64);
            [x + 0.3 * y * y - x * z, y + 0.7 * x * y + z * z, 2.0 + x * x - y * z]
        };
        let incomplete: Vec<_> = Layout::all().iter().filter(|layout| layout.listed < layout.nodes.len()).collect();
        assert_eq!(incomplete.iter().map(|layout| layout.listed).collect::<Vec<_>>(), [8, 20, 15, 12, 32, 9, 16, 24]);
        for layout in incomplete {
            let points: Vec<Vec3> = layout.nodes[..layout.listed].iter().map(bent).collect();
            let positions = layout.positions(&Vec::from_iter(0..layout.listed as u32), &points);
            for (node, position) in layout.nodes.iter().zip(positions) {
                assert!(vec3::norm(vec3::sub(bent(node), position)) < 1e-13, "{} nodes: {node:?}", layout.listed);
            }
        }
    }
}
