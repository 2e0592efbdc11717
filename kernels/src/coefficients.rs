//! The symmetric tensor of a bilinear form at each Gauss point, stored by as few numbers as its symmetry needs.
//!
//! A form is ∫ v'·C u', where u' lists a function's derivatives and, for some symmetries, the value of its first
//! component. The products with C are written once, for registers and for single numbers.

use crate::lanes::Arithmetic;
use crate::{Element, Lattice, MAX_DEGREE};
use smallvec::SmallVec;
use std::sync::OnceLock;

/// How a tensor is stored. Symmetric matrices are listed by the rows of their lower triangle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Symmetry {
    /// For one component, k and c of `k ∇v·∇u + c v u`.
    Scalar,
    /// For one component, the 3 × 3 matrix K and then c of `∇v·K ∇u + c v u`.
    Matrix,
    /// For a vector, a and b of `a ∇v : (∇u + ∇uᵀ) + b div v div u`.
    Isotropic,
    /// For a vector, a 6 × 6 matrix on the symmetric gradient, in the order of [`VOIGT`].
    General,
    /// The same for a vector in 2D, with the value of the first component in the place of zz.
    Augmented,
}

/// The entries of a symmetric gradient, those of a plane first. A mixed one stands for the sum ∂ᵢuⱼ + ∂ⱼuᵢ.
pub const VOIGT: [[usize; 2]; 6] = [[0, 0], [1, 1], [0, 1], [2, 2], [1, 2], [0, 2]];

/// The place of an entry of a symmetric matrix.
#[inline(always)]
pub const fn packed(i: usize, j: usize) -> usize {
    if i >= j { i * (i + 1) / 2 + j } else { j * (j + 1) / 2 + i }
}

impl Symmetry {
    /// The numbers that it stores.
    pub const fn entries(self) -> usize {
        match self {
            Self::Scalar | Self::Isotropic => 2,
            Self::Matrix => packed(3, 0) + 1,
            Self::General | Self::Augmented => packed(6, 0),
        }
    }

    /// Whether it acts on a single component.
    pub const fn is_scalar(self) -> bool {
        matches!(self, Self::Scalar | Self::Matrix)
    }

    /// Whether it is the same in all directions.
    pub const fn is_isotropic(self) -> bool {
        matches!(self, Self::Scalar | Self::Isotropic)
    }

    /// The kernels take a leading run of the entries, of this length, and the last entry.
    pub(crate) const fn leading(self, dimension: usize) -> usize {
        match self {
            Self::Scalar | Self::Isotropic => 1,
            Self::Matrix => packed(dimension, 0),
            Self::General => packed(3 * dimension - 3, 0),
            Self::Augmented => packed(4, 0),
        }
    }
}

/// One entry of a tensor on a patch.
#[derive(Clone, Debug, PartialEq)]
pub enum Coefficient {
    /// The same value everywhere.
    Uniform(f64),
    /// A value for each cell, x fastest, and the cell of each Gauss point.
    Cellwise(Box<[f64]>, &'static Vec<u16>),
    /// A value for each point of the patch's lattice of Gauss points.
    Pointwise(Box<[f64]>),
}

/// The cell of each Gauss point of a patch with `1 << depth` cells along each axis.
fn cells_of_points(element: Element, depth: usize) -> &'static Vec<u16> {
    static TABLES: [[[OnceLock<Vec<u16>>; 6]; MAX_DEGREE]; 2] =
        [const { [const { [const { OnceLock::new() }; 6] }; MAX_DEGREE] }; 2];
    TABLES[element.dimension - 2][element.degree - 1][depth].get_or_init(|| {
        let points = Lattice { dimension: element.dimension, side: (element.degree + 1) << depth, components: 1 };
        let cell =
            |q: usize| points.coordinates(q).iter().rev().fold(0, |cell, i| (cell << depth) + i / (element.degree + 1));
        (0..points.nodes()).map(|q| cell(q) as u16).collect()
    })
}

impl Coefficient {
    /// Values that are all the same take no memory, and get the fastest kernel.
    pub fn compressed(values: Vec<f64>) -> Self {
        if values.iter().all(|&value| value == values[0]) {
            Self::Uniform(values[0])
        } else {
            Self::Pointwise(values.into())
        }
    }

    /// From a value for each cell of a patch with `1 << depth` cells along each axis.
    pub fn of_cells(element: Element, depth: usize, values: Vec<f64>) -> Self {
        match Self::compressed(values) {
            Self::Pointwise(values) => Self::Cellwise(values, cells_of_points(element, depth)),
            uniform => uniform,
        }
    }

    /// One value for each cell of such a patch, if no point's differs from its cell's by more than a share `tolerance`.
    pub fn by_cell(&self, element: Element, depth: usize, tolerance: f64) -> Option<Self> {
        let Self::Pointwise(values) = self else { return None };
        let (cells, n) = (cells_of_points(element, depth), element.degree + 1);
        let mut ranges = vec![[f64::INFINITY, f64::NEG_INFINITY]; 1 << (depth * element.dimension)];
        for (row, cell) in values.chunks_exact(n).zip(cells.iter().step_by(n)) {
            let [least, most] = &mut ranges[usize::from(*cell)];
            for &value in row {
                (*least, *most) =
                    (if value < *least { value } else { *least }, if value > *most { value } else { *most });
            }
            if *most - *least > tolerance * (*most + *least).abs() {
                return None;
            }
        }
        Some(Self::of_cells(element, depth, ranges.iter().map(|[least, most]| 0.5 * (least + most)).collect()))
    }

    /// The number of Gauss points that it is given on; one if it is uniform.
    pub fn points(&self) -> usize {
        if let Self::Cellwise(_, cells) = self { cells.len() } else { self.values().len() }
    }

    /// The value in a cell, unless it varies within cells.
    #[inline]
    pub fn in_cell(&self, cell: usize) -> Option<f64> {
        match self {
            Self::Uniform(value) => Some(*value),
            Self::Cellwise(values, _) => Some(values[cell]),
            Self::Pointwise(_) => None,
        }
    }

    /// The value at a Gauss point.
    #[inline]
    pub fn at(&self, point: usize) -> f64 {
        match self {
            Self::Uniform(value) => *value,
            Self::Cellwise(values, cells) => values[usize::from(cells[point])],
            Self::Pointwise(values) => values[point],
        }
    }

    /// The one value, or that of each cell, or that of each point.
    #[inline]
    pub fn values(&self) -> &[f64] {
        match self {
            Self::Uniform(value) => std::slice::from_ref(value),
            Self::Cellwise(values, _) | Self::Pointwise(values) => values,
        }
    }

    /// The mean of the values at the points.
    pub fn mean(&self) -> f64 {
        self.values().iter().sum::<f64>() / self.values().len() as f64
    }

    /// Whether it is the same everywhere.
    #[inline]
    pub fn is_uniform(&self) -> bool {
        matches!(self, Self::Uniform(_))
    }
}

/// A tensor on a patch.
#[derive(Clone, Debug, PartialEq)]
pub struct Coefficients {
    /// What the entries mean.
    pub symmetry: Symmetry,
    /// As many as the symmetry has.
    pub entries: SmallVec<[Coefficient; 2]>,
}

impl Coefficients {
    /// A tensor that is the same everywhere.
    pub fn uniform(symmetry: Symmetry, entries: &[f64]) -> Self {
        Self { symmetry, entries: entries.iter().map(|&entry| Coefficient::Uniform(entry)).collect() }
    }

    /// Whether it is the same everywhere.
    #[inline]
    pub fn is_uniform(&self) -> bool {
        self.entries.iter().all(Coefficient::is_uniform)
    }

    /// Whether it is the same throughout each cell.
    #[inline]
    pub fn is_cellwise(&self) -> bool {
        self.entries.iter().all(|entry| entry.in_cell(0).is_some())
    }

    /// Whether the tensor is a multiple of the identity with one value for each cell. On boxes that is a sum of
    /// Kronecker products.
    pub fn is_cellwise_scalar(&self) -> bool {
        self.symmetry == Symmetry::Scalar && self.is_cellwise()
    }

    /// The c of `c v u`, unless it is zero throughout or the symmetry has none.
    #[inline]
    pub fn mass(&self) -> Option<&Coefficient> {
        self.entries.last().filter(|&last| self.symmetry.is_scalar() && *last != Coefficient::Uniform(0.0))
    }

    /// Whether the form depends on values, and not only on derivatives.
    #[inline]
    pub fn has_values(&self) -> bool {
        self.symmetry == Symmetry::Augmented || self.mass().is_some()
    }

    /// The product at a point with each component's `gradient` and the first one's `value`: what a test function's
    /// gradient and value are multiplied with.
    #[inline(always)]
    pub fn apply(&self, point: usize, gradient: &[[f64; 3]; 3], value: f64) -> ([[f64; 3]; 3], f64) {
        let entry = |index: usize| self.entries[index].at(point);
        match self.symmetry {
            Symmetry::Scalar => ([scalar(entry(0), gradient[0]), [0.0; 3], [0.0; 3]], entry(1) * value),
            Symmetry::Isotropic => (isotropic([entry(0), entry(1)], *gradient), 0.0),
            _ => self.apply_anisotropic(point, gradient, value),
        }
    }

    fn apply_anisotropic(&self, point: usize, gradient: &[[f64; 3]; 3], value: f64) -> ([[f64; 3]; 3], f64) {
        let mut entries = [0.0; Symmetry::General.entries()];
        entries.iter_mut().zip(&self.entries).for_each(|(value, entry)| *value = entry.at(point));
        match self.symmetry {
            Symmetry::Matrix => {
                ([matrix::<_, 3, 3>(&entries, gradient[0]), [0.0; 3], [0.0; 3]], entries[packed(3, 0)] * value)
            }
            Symmetry::Augmented => {
                let ([first, second], of_value) = augmented(&entries, [gradient[0], gradient[1]], value);
                ([first, second, [0.0; 3]], of_value)
            }
            _ => (general(&entries, *gradient), 0.0),
        }
    }
}

#[inline(always)]
pub(crate) fn scalar<A: Arithmetic>(k: A, [x, y, z]: [A; 3]) -> [A; 3] {
    [k * x, k * y, k * z]
}

/// The product with the leading `M` × `M` block of a symmetric matrix.
#[inline(always)]
pub(crate) fn matrix<A: Arithmetic, const M: usize, const L: usize>(entries: &[A], vector: [A; L]) -> [A; L] {
    let entries = &entries[..packed(M, 0)];
    let mut product = [A::zeroed(); L];
    for i in 0..M {
        product[i] = entries[packed(i, 0)] * vector[0];
        for j in 1..M {
            product[i] = entries[packed(i, j)].times_plus(vector[j], product[i]);
        }
    }
    product
}

#[inline(always)]
pub(crate) fn isotropic<A: Arithmetic, const C: usize>([a, b]: [A; 2], gradient: [[A; 3]; C]) -> [[A; 3]; C] {
    let mut product = gradient;
    let mut divergence = gradient[0][0];
    for i in 1..C {
        divergence = divergence + gradient[i][i];
    }
    for i in 0..C {
        product[i][i] = (a + a).times_plus(gradient[i][i], b * divergence);
        for j in 0..i {
            product[i][j] = a * (gradient[i][j] + gradient[j][i]);
            product[j][i] = product[i][j];
        }
    }
    product
}

#[inline(always)]
pub(crate) fn general<A: Arithmetic, const C: usize>(entries: &[A], gradient: [[A; 3]; C]) -> [[A; 3]; C] {
    let vector = to_voigt(gradient);
    from_voigt(if C == 3 { matrix::<A, 6, 6>(entries, vector) } else { matrix::<A, 3, 6>(entries, vector) })
}

#[inline(always)]
pub(crate) fn augmented<A: Arithmetic, const C: usize>(
    entries: &[A],
    gradient: [[A; 3]; C],
    value: A,
) -> ([[A; 3]; C], A) {
    let mut vector = to_voigt(gradient);
    vector[3] = value;
    let product = matrix::<A, 4, 6>(entries, vector);
    (from_voigt(product), product[3])
}

#[inline(always)]
fn to_voigt<A: Arithmetic, const C: usize>(gradient: [[A; 3]; C]) -> [A; 6] {
    let mut vector = [A::zeroed(); 6];
    for place in 0..C * (C + 1) / 2 {
        let [i, j] = VOIGT[place];
        vector[place] = if i == j { gradient[i][i] } else { gradient[i][j] + gradient[j][i] };
    }
    vector
}

#[inline(always)]
fn from_voigt<A: Arithmetic, const C: usize>(vector: [A; 6]) -> [[A; 3]; C] {
    let mut tensor = [[A::zeroed(); 3]; C];
    for place in 0..C * (C + 1) / 2 {
        let [i, j] = VOIGT[place];
        (tensor[i][j], tensor[j][i]) = (vector[place], vector[place]);
    }
    tensor
}
