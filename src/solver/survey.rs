//! What makes a problem hard, as far as that is known before it is discretised.

use crate::Forest;
use crate::base::vec3;
use crate::field::Points;
use crate::forest::Cell;
use crate::mesh::{Entity, Map};
use crate::operator::{Model, Rule, stretch_left, tensor};
use crate::precond::SmootherBlocks;
use rayon::prelude::*;

/// The materials are sampled in about this many leaves. What they miss shows in the first iterations.
const SAMPLES: u64 = 4096;
/// So many trees keep the threads busy, and their shapes take a megabyte.
const BATCH: usize = 1 << 14;
/// Lines, and again planes, each double the cost of a step or more. They pay if they take away this much of the
/// stretch, with which the iterations grow.
const GAIN_OF_LINES: f64 = 4.0;
const GAIN_OF_PLANES: f64 = 8.0;

/// A mesher leaves one tree in so many much worse than the rest, and by up to this factor. A worse one is a layer.
const OUTLIER_RARITY: usize = 100;
const OUTLIER_EXCESS: f64 = 4.0;

/// Above these, the hybrid takes clearly more iterations than global multigrid: a stretch, a contrast, and a λ/μ, which
/// is a Poisson's ratio of 0.45.
pub const STRETCHED: f64 = 3.0;
pub const HIGH_CONTRAST: f64 = 200.0;
pub const RUBBERY: f64 = 10.0;

/// All ranks get the same bits.
#[derive(Clone, Copy, Debug)]
pub struct Survey {
    /// The worst that is left to a smoother on points, on lines and on planes. One for cubes of an isotropic
    /// material.
    stretch: [f64; 3],
    /// The same without a few outliers among many trees. Each of those costs conjugate gradients only a step or two.
    usual_stretch: [f64; 3],
    /// Whether a conductivity has a part in that.
    pub has_tensor: bool,
    /// Whether the solution is a displacement.
    pub bends: bool,
    /// The longest side of a tree over the body's mean thickness. Zero unless it bends.
    pub slenderness: f64,
    /// The body's, from the Jacobians at the trees' centres.
    pub volume: f64,
    /// Twice the volume over the surface.
    pub thickness: f64,
    /// Whether all trees are parallelepipeds of uniform material, which have the fast kernels.
    pub is_plain: bool,
    /// The largest conductivity or shear modulus over the least.
    pub contrast: f64,
    /// The same within one cell.
    pub contrast_in_cells: f64,
    /// The largest λ/μ; zero for diffusion.
    pub incompressibility: f64,
}

impl Survey {
    /// Collective.
    pub fn new(model: &Model, forest: &Forest) -> Self {
        let mesh = forest.mesh();
        let is_isotropic = model.materials.are_isotropic();
        let mut shape = Shape::default();
        let mut worst = [(); 3].map(|()| Largest::new(mesh.trees() / OUTLIER_RARITY + 1));
        for first in (0..mesh.trees()).step_by(BATCH) {
            let batch = (first..mesh.trees().min(first + BATCH)).into_par_iter();
            // The trees are added up in their order, so that threads change no bit.
            for own in batch.map(|tree| Shape::of_tree(model, tree, is_isotropic)).collect::<Vec<_>>() {
                shape = shape.join(own);
                worst.iter_mut().zip(own.stretch).for_each(|(worst, stretch)| worst.add(stretch));
            }
        }
        let usual_stretch = [0, 1, 2].map(|blocks| worst[blocks].least().max(shape.stretch[blocks] / OUTLIER_EXCESS));
        let [largest, compliance, contrast_in_cells, incompressibility] = sample_materials(model, forest);
        let bends = model.physics.traits().is_displacement;
        Self {
            bends,
            has_tensor: !bends && !model.materials.are_isotropic(),
            stretch: shape.stretch,
            usual_stretch,
            slenderness: f64::from(bends) * shape.longest * shape.surface / (2.0 * shape.volume),
            volume: shape.volume,
            thickness: 2.0 * shape.volume / shape.surface,
            is_plain: !shape.is_distorted && model.materials.are_uniform() && model.materials.are_isotropic(),
            contrast: (largest * compliance).max(1.0),
            contrast_in_cells,
            incompressibility,
        }
    }

    pub fn stretch(&self, blocks: SmootherBlocks) -> f64 {
        self.stretch[blocks as usize]
    }

    pub fn usual_stretch(&self, blocks: SmootherBlocks) -> f64 {
        self.usual_stretch[blocks as usize]
    }

    /// The smoother's blocks that suit the cells' shape.
    pub fn blocks(&self) -> SmootherBlocks {
        let [points, lines, planes] = self.stretch;
        if lines >= GAIN_OF_PLANES * planes {
            SmootherBlocks::Planes
        } else if points >= GAIN_OF_LINES * lines {
            SmootherBlocks::Lines
        } else {
            SmootherBlocks::Points
        }
    }
}

/// The `count` largest of some values.
struct Largest {
    count: usize,
    values: Vec<f64>,
}

impl Largest {
    fn new(count: usize) -> Self {
        Self { count, values: Vec::new() }
    }

    fn add(&mut self, value: f64) {
        self.values.push(value);
        if self.values.len() == 2 * self.count {
            self.least();
        }
    }

    /// The least of them. This drops all lesser values.
    fn least(&mut self) -> f64 {
        let least = *self.values.select_nth_unstable_by(self.count - 1, |a, b| b.total_cmp(a)).1;
        self.values.truncate(self.count);
        least
    }
}

#[derive(Clone, Copy, Default)]
struct Shape {
    stretch: [f64; 3],
    longest: f64,
    volume: f64,
    surface: f64,
    is_distorted: bool,
}

impl Shape {
    fn of_tree(model: &Model, tree: usize, is_isotropic: bool) -> Self {
        let mesh = &model.mesh;
        let (dimension, map): (usize, &Map) = (mesh.dimension(), &mesh.map(tree));
        let center = map.at([0.5; 3]).1;
        let stretch_within = |line: &[f64]| {
            let root = Cell::stump(dimension, tree).child(0).into();
            let material = (!is_isotropic)
                .then(|| model.materials.tensor(root, map, [line; 3], &mut Points::default()).ok())
                .flatten();
            let (mut worst, mut q) = ([0.0f64; 3], 0);
            map.sample([line; 3], |_, jacobian| {
                let shape = material
                    .as_ref()
                    .map_or(jacobian, |material| tensor::isotropic_image(material, dimension, q, jacobian));
                (worst, q) = (largest_of_each(worst, stretch_left(dimension, &shape)), q + 1);
            });
            worst
        };
        let mut shape = Self {
            stretch: stretch_within(&[0.5]),
            longest: center.0[..dimension].iter().map(|&side| vec3::norm(side)).fold(0.0, f64::max),
            volume: center.determinant(),
            surface: 0.0,
            is_distorted: map.as_affine().is_none(),
        };
        for face in (0..2 * dimension).filter(|&face| mesh.is_boundary(tree, face)) {
            let middle = Entity::face(face).0.map(|end| 0.5 * f64::from(end));
            shape.surface += vec3::norm(map.at(middle).1.normal(face / 2));
        }
        if shape.is_distorted || !is_isotropic {
            shape.stretch = largest_of_each(shape.stretch, stretch_within(&[0.25, 0.75]));
        }
        shape
    }

    fn join(self, other: Self) -> Self {
        Self {
            stretch: largest_of_each(self.stretch, other.stretch),
            longest: self.longest.max(other.longest),
            volume: self.volume + other.volume,
            surface: self.surface + other.surface,
            is_distorted: self.is_distorted || other.is_distorted,
        }
    }
}

/// The largest of each: the stiffness, its inverse, its contrast in a cell, and λ/μ. Collective.
fn sample_materials(model: &Model, forest: &Forest) -> [f64; 4] {
    let comm = forest.communicator();
    let mut cells: Vec<Cell> = model
        .materials
        .trees_of_uniform_ones()
        .map(|tree| Cell::stump(model.element.dimension, tree).child(0))
        .collect();
    if !model.materials.are_uniform() {
        // An odd stride visits all places among siblings.
        let stride = (forest.cells() / SAMPLES) | 1;
        let first = comm.offset_and_total(forest.leaf_cells().count()).0;
        cells.extend(forest.leaf_cells().zip(first..).filter(|(_, number)| number % stride == 0).map(|(cell, _)| cell));
    }
    let gauss = &Rule::of(model.element.degree, 0, 0).points;
    let outermost = [gauss[0], gauss[gauss.len() - 1]];
    let sample = |points: &mut Points, (index, &cell): (usize, &Cell)| {
        model.look_ahead(points, index, |index| cells.get(index).map(|&cell| (cell.into(), [&outermost; 3])));
        let mut extremes = [0.0f64; 4];
        // A value that is not allowed is reported when the problem is discretised.
        if let Ok(coefficients) = model.materials.tensor(cell.into(), &cell.map(&model.mesh), [&outermost; 3], points) {
            for q in 0..1 << model.element.dimension {
                let stiffness = tensor::stiffness(&coefficients, model.element.dimension, q);
                let bulk = tensor::incompressibility(&coefficients, q);
                extremes = largest_of_each(extremes, [stiffness, 1.0 / stiffness, 0.0, bulk]);
            }
            extremes[2] = extremes[0] * extremes[1];
        }
        extremes
    };
    let extremes = cells.par_iter().enumerate().map_init(Points::default, sample).reduce(|| [0.0; 4], largest_of_each);
    extremes.map(|value| comm.max(value))
}

fn largest_of_each<const N: usize>(a: [f64; N], b: [f64; N]) -> [f64; N] {
    std::array::from_fn(|i| a[i].max(b[i]))
}
