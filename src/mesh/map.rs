//! The geometry of a tree, or of a part of it.

use super::Jacobian;
use crate::base::vec3::{self, Vec3, per_axis};
use crate::field::Points;
use octoform_kernels::{LineMatrix, Shape, Symmetry, TensorProduct};
use smallvec::SmallVec;
use std::sync::LazyLock;

/// A polynomial map from the unit square or cube into space.
#[derive(Debug)]
pub struct Map {
    dimension: usize,
    order: usize,
    /// The coefficients of xⁱ yʲ zᵏ, with i fastest.
    terms: Terms,
}

/// A derived clone would copy term by term.
impl Clone for Map {
    fn clone(&self) -> Self {
        Self { terms: Terms::from_slice(&self.terms), ..*self }
    }
}

/// A map of first order, as most are, takes no allocation.
type Terms = SmallVec<[Vec3; 8]>;

/// Coordinates in files carry rounding, so terms this much smaller than the cell count as zero.
const NEGLIGIBLE: f64 = 1e-11;

/// For orders 2 and 3, from the values at equally spaced points to the coefficients of the powers.
static TO_MONOMIALS: LazyLock<[LineMatrix<f64>; 2]> = LazyLock::new(|| {
    const ROWS: [&[&[f64]]; 2] = [
        &[&[1.0, 0.0, 0.0], &[-3.0, 4.0, -1.0], &[2.0, -4.0, 2.0]],
        &[&[1.0, 0.0, 0.0, 0.0], &[-5.5, 9.0, -4.5, 1.0], &[9.0, -22.5, 18.0, -4.5], &[-4.5, 13.5, -13.5, 4.5]],
    ];
    ROWS.map(|rows| LineMatrix::from_fn(rows.len(), rows.len(), |i, j| rows[i][j]))
});

#[inline]
fn longest(offsets: &[Vec3]) -> f64 {
    offsets.iter().map(|&offset| vec3::dot(offset, offset)).fold(0.0, f64::max).sqrt()
}

#[inline]
fn clear_below(noise: f64, terms: &mut [Vec3]) {
    for x in terms.as_flattened_mut() {
        *x = if x.abs() < noise { 0.0 } else { *x };
    }
}

/// Puts `start + length * x` for the coordinate x along an axis, of which the polynomial has `N` powers.
#[inline]
fn substitute<const N: usize>(terms: &mut [Vec3], axis: usize, start: f64, length: f64) {
    let stride = [1, N, N * N][axis];
    let mut rest = terms;
    while let Some(slab) = rest.split_off_mut(..N * stride) {
        for first in 0..stride {
            let mut line: [Vec3; N] = std::array::from_fn(|power| slab[first + power * stride]);
            // Repeated synthetic division shifts a polynomial's origin.
            for lowest in 0..N - 1 {
                for power in (lowest..N - 1).rev() {
                    line[power] = vec3::along(line[power], start, line[power + 1]);
                }
            }
            let mut scale = 1.0;
            for (power, term) in line.into_iter().enumerate() {
                slab[first + power * stride] = vec3::scaled(scale, term);
                scale *= length;
            }
        }
    }
}

impl Map {
    /// The map that takes equally spaced reference points, x fastest, to `nodes`.
    pub fn through(dimension: usize, order: usize, nodes: &[Vec3]) -> Self {
        match (order, nodes.as_array::<4>(), nodes.as_array::<8>()) {
            (1, Some(&corners), _) => return Self::multilinear(corners),
            (1, _, Some(&corners)) => return Self::multilinear(corners),
            _ => {}
        }
        let offsets: Vec<Vec3> = nodes.iter().map(|&node| vec3::sub(node, nodes[0])).collect();
        let matrix = &TO_MONOMIALS[order - 2];
        let mut product = TensorProduct::default();
        let mut terms =
            Terms::from_slice(product.apply(&[matrix; 3][..dimension], 3, offsets.as_flattened()).as_chunks().0);
        clear_below(NEGLIGIBLE * longest(&offsets) * 10f64.powi(order as i32 - 1), &mut terms);
        terms[0] = nodes[0];
        Self { dimension, order, terms }.at_lowest_order()
    }

    /// The map of first order through 4 or 8 corners. A mesh makes one for every call, so all loops have fixed lengths.
    #[inline]
    pub fn multilinear<const N: usize>(corners: [Vec3; N]) -> Self {
        let mut terms = [[0.0; 3]; 8];
        for corner in 1..N {
            terms[corner] = vec3::sub(corners[corner], corners[0]);
        }
        let noise = NEGLIGIBLE * longest(&terms[1..N]);
        // Differences along z, then y, then x.
        for bit in [4, 2, 1] {
            for term in 0..N {
                if term & bit != 0 {
                    terms[term] = vec3::sub(terms[term], terms[term ^ bit]);
                }
            }
        }
        clear_below(noise, &mut terms[..N]);
        terms[0] = corners[0];
        Self { dimension: N.ilog2() as usize, order: 1, terms: Terms::from_buf_and_len(terms, N) }
    }

    fn powers(&self, term: usize) -> [usize; 3] {
        let n = self.order + 1;
        [term % n, term / n % n, term / (n * n)]
    }

    /// A straight-sided cell from a file of curved ones takes the faster kernels.
    fn at_lowest_order(self) -> Self {
        // The last term on each axis tells most curved maps at once.
        let is_full = |axis: usize| self.terms[self.order * (self.order + 1).pow(axis as u32)] != [0.0; 3];
        if (0..self.dimension).any(is_full) {
            return self;
        }
        let highest_power = |term: usize| self.powers(term).into_iter().max().unwrap_or(0);
        let terms = || 0..self.terms.len();
        let order = terms().filter(|&term| self.terms[term] != [0.0; 3]).map(highest_power).fold(1, usize::max);
        let kept = terms().filter(|&term| highest_power(term) <= order).map(|term| self.terms[term]).collect();
        Self { dimension: self.dimension, order, terms: kept }
    }

    pub fn dimension(&self) -> usize {
        self.dimension
    }

    pub fn order(&self) -> usize {
        self.order
    }

    /// The same map on the cube with the given corner and edge length.
    pub fn restricted(&self, corner: Vec3, length: f64) -> Self {
        let mut map = self.clone();
        map.restrict(corner, length);
        map
    }

    /// The same in place.
    pub fn restrict(&mut self, corner: Vec3, length: f64) {
        for axis in (0..self.dimension).filter(|&axis| (corner[axis], length) != (0.0, 1.0)) {
            match self.order {
                1 => substitute::<2>(&mut self.terms, axis, corner[axis], length),
                2 => substitute::<3>(&mut self.terms, axis, corner[axis], length),
                _ => substitute::<4>(&mut self.terms, axis, corner[axis], length),
            }
        }
    }

    /// The edges, if the image is a parallelogram or parallelepiped.
    pub fn as_affine(&self) -> Option<Jacobian> {
        let is_mixed = |term: usize| term.count_ones() > 1 && self.terms[term] != [0.0; 3];
        let edge = |axis: usize| if axis < self.dimension { self.terms[1 << axis] } else { [0.0, 0.0, 1.0] };
        (self.order == 1 && !(0..self.terms.len()).any(is_mixed)).then(|| Jacobian(per_axis(edge)))
    }

    /// The edge lengths, if each edge points along its own axis of space.
    fn as_aligned(&self) -> Option<Vec3> {
        let Jacobian(edges) = self.as_affine()?;
        let is_aligned = (0..3).all(|i| (0..3).all(|j| if i == j { edges[i][j] > 0.0 } else { edges[i][j] == 0.0 }));
        is_aligned.then(|| per_axis(|axis| edges[axis][axis]))
    }

    /// The affine map with this one's Jacobian at the centre, if no corner's differs from that by more than
    /// `tolerance`.
    pub fn nearly_affine(&self, tolerance: f64) -> Option<Self> {
        let (center, jacobian) = self.at([0.5; 3]);
        let (inverse, mut largest) = (jacobian.inverse(), 0.0f64);
        let mut compare = |other: Jacobian| {
            for (tangent, own) in other.0.into_iter().zip(jacobian.0) {
                largest = inverse
                    .iter()
                    .fold(largest, |largest, &row| largest.max(vec3::dot(row, vec3::sub(tangent, own)).abs()));
            }
        };
        self.sample([if self.order == 1 { &[0.0, 1.0] } else { &[0.0, 0.5, 1.0] }; 3], |_, other| compare(other));
        (largest <= tolerance).then(|| {
            let mut terms = Terms::from_elem([0.0; 3], 1 << self.dimension);
            terms[0] =
                jacobian.0[..self.dimension].iter().fold(center, |corner, &edge| vec3::along(corner, -0.5, edge));
            (0..self.dimension).for_each(|axis| terms[1 << axis] = jacobian.0[axis]);
            Self { dimension: self.dimension, order: 1, terms }
        })
    }

    /// The simplest description that the kernels have for this map. Only a scalar tensor cannot tell a turned box from
    /// one that is aligned with the axes.
    pub fn shape(&self, symmetry: Symmetry, has_uniform_material: bool) -> Shape<'_> {
        let is_square = |a: Vec3, b: Vec3| vec3::dot(a, b).abs() <= NEGLIGIBLE * vec3::norm(a) * vec3::norm(b);
        match (self.as_aligned(), self.as_affine().filter(|_| symmetry.is_scalar())) {
            (_, Some(Jacobian(edges))) if has_uniform_material && symmetry == Symmetry::Matrix => Shape::Affine(edges),
            (Some(lengths), _) => Shape::Box(lengths),
            (_, Some(Jacobian([x, y, z])))
                if symmetry == Symmetry::Scalar && is_square(x, y) && is_square(y, z) && is_square(x, z) =>
            {
                Shape::Box([x, y, z].map(vec3::norm))
            }
            (_, Some(Jacobian(edges))) if has_uniform_material => Shape::Affine(edges),
            _ => Shape::Polynomial { order: self.order, terms: &self.terms },
        }
    }

    /// The image of one point, and the derivatives there.
    pub fn at(&self, point: Vec3) -> (Vec3, Jacobian) {
        let mut result = ([0.0; 3], Jacobian([[0.0; 3]; 3]));
        self.sample([&[point[0]], &[point[1]], &[point[2]]], |position, jacobian| result = (position, jacobian));
        result
    }

    /// Visits the images and derivatives of all combinations of the reference coordinates, x fastest.
    /// In 2D the z coordinates are ignored.
    #[inline]
    pub fn sample(&self, lines: [&[f64]; 3], visit: impl FnMut(Vec3, Jacobian)) {
        match self.order {
            1 => self.sample_order::<2>(lines, visit),
            2 => self.sample_order::<3>(lines, visit),
            _ => self.sample_order::<4>(lines, visit),
        }
    }

    #[inline]
    fn sample_order<const N: usize>(&self, [xs, ys, zs]: [&[f64]; 3], mut visit: impl FnMut(Vec3, Jacobian)) {
        let (solid, terms) = (self.dimension == 3, &self.terms[..]);
        for &z in if solid { zs } else { &[0.0] } {
            // Polynomials in x and y, as [power of x][power of y], for the position and its z derivative.
            let plane: [[(Vec3, Vec3); N]; N] = std::array::from_fn(|i| {
                std::array::from_fn(|j| {
                    if solid {
                        horner::<N>(z, |k| terms[(k * N + j) * N + i])
                    } else {
                        (terms[j * N + i], [0.0, 0.0, f64::from(i + j == 0)])
                    }
                })
            });
            for &y in ys {
                let mut line = [(([0.0; 3], [0.0; 3]), [0.0; 3]); N];
                for (term, column) in line.iter_mut().zip(&plane) {
                    *term = (horner::<N>(y, |j| column[j].0), horner::<N>(y, |j| column[j].1).0);
                }
                for &x in xs {
                    let (position, along_x) = horner::<N>(x, |i| line[i].0.0);
                    let along_y = horner::<N>(x, |i| line[i].0.1).0;
                    let along_z = horner::<N>(x, |i| line[i].1).0;
                    visit(position, Jacobian([along_x, along_y, along_z]));
                }
            }
        }
    }

    /// Replaces `points` by the images of all combinations of the reference coordinates.
    pub fn points(&self, lines: [&[f64]; 3], points: &mut Points) {
        points.clear();
        let Some(edges) = self.as_aligned() else { return self.sample(lines, |position, _| points.push(position)) };
        points.is_grid = true;
        for axis in 0..3 {
            let line = if axis < self.dimension { lines[axis] } else { &[0.0] };
            points.coordinates[axis].extend(line.iter().map(|t| self.terms[0][axis] + t * edges[axis]));
        }
    }

    /// The box around the images of all combinations of the reference coordinates.
    pub fn bounds_at(&self, lines: [&[f64]; 3]) -> [Vec3; 2] {
        let [mut lower, mut upper] = vec3::bounds([]);
        self.sample(lines, |point, _| {
            (lower, upper) =
                (per_axis(|axis| lower[axis].min(point[axis])), per_axis(|axis| upper[axis].max(point[axis])));
        });
        [lower, upper]
    }

    /// A box that is sure to contain the image: a polynomial lies in the hull of its Bernstein coefficients.
    pub fn enclosure(&self) -> [Vec3; 2] {
        // b_i is the sum over j of (i choose j) / (order choose j) times the coefficient of x^j.
        let weight =
            |i: usize, j: usize| (0..j).map(|k| i.saturating_sub(k) as f64 / (self.order - k) as f64).product();
        let matrix = LineMatrix::from_fn(self.order + 1, self.order + 1, weight);
        let mut product = TensorProduct::default();
        let hull = product.apply(&[&matrix; 3][..self.dimension], 3, self.terms.as_flattened());
        let [lower, upper] = vec3::bounds(hull.as_chunks().0.iter().copied());
        let margin = 1e-9 * self.terms[1..].iter().map(|&term| vec3::norm(term)).sum::<f64>();
        [lower.map(|x| x - margin), upper.map(|x| x + margin)]
    }

    /// The reference point whose image is `target`, if Newton's method finds one in the closed unit cube.
    pub fn invert(&self, target: Vec3) -> Option<Vec3> {
        let mut point = [0.5; 3];
        for _ in 0..30 {
            let (position, jacobian) = self.at(point);
            // Far from the origin, the position's own rounding limits the steps.
            let noise = 4.0 * f64::EPSILON * vec3::norm(position);
            let tolerance = jacobian.inverse().map(|row| 1e-9 + noise * vec3::norm(row));
            let step = jacobian.inverse().map(|row| vec3::dot(row, vec3::sub(target, position)));
            let before = point;
            (0..self.dimension).for_each(|axis| point[axis] = (point[axis] + step[axis]).clamp(-0.1, 1.1));
            // For a target outside, the iteration comes to rest against the clamp.
            if (0..self.dimension).all(|axis| (point[axis] - before[axis]).abs() < tolerance[axis]) {
                let is_inside = (0..3).all(|axis| (point[axis] - 0.5).abs() < 0.5 + tolerance[axis]);
                return is_inside.then(|| point.map(|x| x.clamp(0.0, 1.0)));
            }
        }
        None
    }
}

/// The value and the derivative at `t` of the polynomial with the `N` given coefficients.
#[inline]
fn horner<const N: usize>(t: f64, coefficient: impl Fn(usize) -> Vec3) -> (Vec3, Vec3) {
    let mut value = vec3::along(coefficient(N - 2), t, coefficient(N - 1));
    let mut slope = coefficient(N - 1);
    for power in (0..N - 2).rev() {
        (value, slope) = (vec3::along(coefficient(power), t, value), vec3::along(value, t, slope));
    }
    (value, slope)
}
