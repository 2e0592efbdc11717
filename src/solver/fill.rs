//! The size and the work of a Cholesky factorisation on a mesh, before any matrix exists.
//!
//! This follows the factorisation's own nested dissection, first through the trees and then within each, as if all were
//! refined alike. So it knows that plates and rods have far less fill than cubes.

use super::Scale;
use crate::Mesh;
use crate::linalg::cheapest_cut;
use crate::mesh::{Entity, TreeEntity};
use foldhash::HashMap;
use octoform_kernels::Element;
use std::ops::{Add, Range};
use std::sync::OnceLock;

/// A mesh of more trees counts as a cube. Nothing that large is factorised whole by choice, and dissecting it takes
/// time.
const MOST_TREES: usize = 100_000;

/// A factor's entries, and the multiply-adds that make it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Factor {
    pub entries: f64,
    pub work: f64,
    /// The entries of the largest dense matrix on the way.
    pub largest_front: f64,
}

impl Factor {
    /// The elimination of so many `own` unknowns, which are coupled to each other and to a `border`.
    fn of_front(own: f64, border: f64) -> Self {
        Self {
            entries: own * (0.5 * (own + 1.0) + border),
            work: own * (own * own / 6.0 + 0.5 * border * (own + border)),
            largest_front: own * (own + border),
        }
    }

    fn times(self, count: f64) -> Self {
        Self { entries: count * self.entries, work: count * self.work, ..self }
    }

    /// That of a cube of so many cells.
    pub fn of_cube(element: Element, cells: f64) -> Self {
        let sides = cube(element.dimension, cells, [false; 6]);
        Boxes::new(element).factor(sides).times(cells / (sides[0].cells as f64).powi(element.dimension as i32))
    }
}

impl Add for Factor {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            entries: self.entries + other.entries,
            work: self.work + other.work,
            largest_front: self.largest_front.max(other.largest_front),
        }
    }
}

pub struct Fill {
    mesh: Mesh,
    dissection: OnceLock<Dissection>,
}

/// Counts of vertices, edges and faces between trees.
type Joints = [f64; 3];

#[derive(Default)]
struct Dissection {
    /// How many trees each separator parts, the separator, and what borders on those trees.
    fronts: Vec<(usize, [Joints; 2])>,
    /// How many trees have neighbours at just these faces.
    trees: Vec<([bool; 6], f64)>,
}

/// A vertex, edge or face that trees share.
#[derive(Clone, Copy)]
struct Joint {
    dimension: usize,
    tree: usize,
    entity: Entity,
    /// Its first and its last tree.
    span: [u32; 2],
}

impl Fill {
    pub fn new(mesh: &Mesh) -> Self {
        Self { mesh: mesh.clone(), dissection: OnceLock::new() }
    }

    /// The factor of one of so many pieces: a cube, unless the whole is thinner than that.
    pub fn of_piece(&self, scale: Scale, pieces: f64) -> Factor {
        let (cube, share) = (
            Factor::of_cube(scale.element, scale.cells() / pieces),
            self.within_runs(scale, scale.trees() / pieces).times(1.0 / pieces),
        );
        if cube.entries < share.entries {
            cube
        } else {
            Factor { largest_front: cube.largest_front.min(share.largest_front), ..share }
        }
    }

    /// The factor of the whole problem at this scale.
    pub fn factor(&self, scale: Scale) -> Factor {
        self.within_runs(scale, scale.trees())
    }

    /// The same without the separators of runs of more than so many trees.
    fn within_runs(&self, scale: Scale, most_trees: f64) -> Factor {
        let element = scale.element;
        if self.mesh.trees() > MOST_TREES {
            return Factor::of_cube(element, scale.cells());
        }
        let Dissection { fronts, trees } = self.dissection.get_or_init(|| Dissection::new(&self.mesh));
        let each = |is_shared: [bool; 6]| cube(element.dimension, scale.cells() / scale.trees(), is_shared);
        let inside = (element.degree * each([false; 6])[0].cells - 1) as f64;
        let unknowns = |[vertices, edges, faces]: Joints| {
            element.components as f64 * (vertices + inside * (edges + inside * faces))
        };
        let fronts = fronts.iter().filter(|&&(trees, _)| trees as f64 <= most_trees);
        let between = fronts.map(|&(_, [own, border])| Factor::of_front(unknowns(own), unknowns(border)));
        let mut boxes = Boxes::new(element);
        let within = trees.iter().map(|&(is_shared, count)| boxes.factor(each(is_shared)).times(count));
        // Whole sides only come near the true number of cells.
        let modelled = scale.trees() * (each([false; 6])[0].cells as f64).powi(element.dimension as i32);
        between.chain(within).fold(Factor::default(), Factor::add).times(scale.cells() / modelled)
    }
}

impl Dissection {
    fn new(mesh: &Mesh) -> Self {
        let (dimension, connectivity) = (mesh.dimension(), mesh.connectivity());
        let mut dissection = Self::default();
        let mut joints = Vec::new();
        for tree in 0..mesh.trees() {
            for entity in Entity::boundary(dimension) {
                if connectivity.first(tree, entity).part() != TreeEntity::new(tree, entity) {
                    continue;
                }
                let span = [tree as u32, connectivity.members(tree, entity).last().map_or(0, |last| last.tree)];
                if span[0] < span[1] {
                    joints.push(Joint { dimension: entity.axes(dimension).count(), tree, entity, span });
                }
            }
            let is_shared = std::array::from_fn(|face| face < 2 * dimension && !mesh.is_boundary(tree, face));
            match dissection.trees.iter_mut().find(|(kind, _)| *kind == is_shared) {
                Some((_, count)) => *count += 1.0,
                None => dissection.trees.push((is_shared, 1.0)),
            }
        }
        dissection.dissect(mesh, 0..mesh.trees() as u32, joints, Vec::new());
        dissection
    }

    /// `inner` are the joints among the `trees` alone, and `border` those that they share with others.
    fn dissect(&mut self, mesh: &Mesh, trees: Range<u32>, mut inner: Vec<Joint>, mut border: Vec<Joint>) {
        if inner.is_empty() {
            return;
        }
        let cut = cheapest_cut(inner.iter().map(|joint| joint.span), trees.start, trees.end);
        let separator: Vec<Joint> = inner.extract_if(.., |joint| joint.span[0] < cut && cut <= joint.span[1]).collect();
        let count = |joints: &[Joint]| {
            [0, 1, 2].map(|dimension| joints.iter().filter(|joint| joint.dimension == dimension).count() as f64)
        };
        self.fronts.push((trees.len(), [count(&separator), count(&border)]));
        border.extend(separator);
        let (first, second) = inner.into_iter().partition(|joint| joint.span[1] < cut);
        for (half, inner) in [(trees.start..cut, first), (cut..trees.end, second)] {
            let touches = |joint: &Joint| {
                mesh.connectivity().members(joint.tree, joint.entity).any(|member| half.contains(&member.tree))
            };
            let border = border.iter().copied().filter(touches).collect();
            self.dissect(mesh, half, inner, border);
        }
    }
}

/// One axis of a box of cells.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Side {
    cells: usize,
    /// Whether the nodes at each end belong to a separator.
    is_shared: [bool; 2],
}

fn cube(dimension: usize, cells: f64, is_shared: [bool; 6]) -> [Side; 3] {
    let side = cells.powf(1.0 / dimension as f64).round().max(1.0) as usize;
    [0, 1, 2].map(|axis| Side {
        cells: if axis < dimension { side } else { 0 },
        is_shared: [is_shared[2 * axis], is_shared[2 * axis + 1]],
    })
}

/// The factors of the inner nodes of boxes, of which a dissection meets only a few kinds.
struct Boxes {
    element: Element,
    known: HashMap<[Side; 3], Factor>,
}

impl Boxes {
    fn new(element: Element) -> Self {
        Self { element, known: HashMap::default() }
    }

    fn factor(&mut self, sides: [Side; 3]) -> Factor {
        if let Some(&known) = self.known.get(&sides) {
            return known;
        }
        let Element { degree, components, .. } = self.element;
        let all = sides.map(|side| (degree * side.cells + 1) as f64);
        let inner =
            [0, 1, 2].map(|axis| all[axis] - sides[axis].is_shared.iter().map(|&end| f64::from(end)).sum::<f64>());
        let unknowns = |nodes: [f64; 3]| components as f64 * nodes.iter().product::<f64>();
        let border = unknowns(all) - unknowns(inner);
        let longest = (0..3).max_by_key(|&axis| sides[axis].cells).unwrap_or(0);
        let Side { cells, is_shared } = sides[longest];
        let mut factor = Factor::of_front(unknowns(inner), border);
        if cells > 1 {
            factor = Factor::of_front(unknowns(inner) / inner[longest], border);
            for half in [
                Side { cells: cells / 2, is_shared: [is_shared[0], true] },
                Side { cells: cells.div_ceil(2), is_shared: [true, is_shared[1]] },
            ] {
                factor =
                    factor + self.factor(std::array::from_fn(|axis| if axis == longest { half } else { sides[axis] }));
            }
        }
        self.known.insert(sides, factor);
        factor
    }
}
