//! What the operators and the solver ask of a form's tensor, whatever law it comes from.

use crate::base::vec3::{self, Vec3, per_axis};
use crate::linalg::extremes;
use crate::mesh::Jacobian;
use octoform_kernels::{Coefficient, Coefficients, Element, Symmetry, VOIGT, packed};

/// A form couples *slots* of its functions: the derivatives along the three reference axes, and this, the value.
pub const VALUE: usize = 3;

/// The slots that a tensor couples.
pub fn slots(dimension: usize, coefficients: &Coefficients) -> impl Iterator<Item = usize> + Clone + use<> {
    (0..dimension).chain(coefficients.has_values().then_some(VALUE))
}

/// A tensor at one quadrature point, pulled back to the reference cell.
pub struct PullBack<'a> {
    coefficients: &'a Coefficients,
    point: usize,
    /// The gradients of the reference coordinates.
    inverse: [Vec3; 3],
    volume: f64,
}

impl<'a> PullBack<'a> {
    #[inline]
    pub fn new(coefficients: &'a Coefficients, point: usize, weight: f64, jacobian: &Jacobian) -> Self {
        Self { coefficients, point, inverse: jacobian.inverse(), volume: weight * jacobian.determinant() }
    }

    /// Visits the factors that couple each component with itself, for each pair of slots in ascending order.
    #[inline(always)]
    pub fn for_each_diagonal(&self, element: Element, has_values: bool, mut visit: impl FnMut([usize; 2], usize, f64)) {
        let Element { dimension, components, .. } = element;
        let entry = |index: usize| self.volume * self.coefficients.entries[index].at(self.point);
        if self.coefficients.symmetry.is_isotropic() {
            // k ∇a·∇b for a scalar, and μ ∇a·∇b + (μ + λ) ∂a ∂b along the component for a vector.
            let (first, second) = (entry(0), entry(1));
            let along = if components == 1 { 0.0 } else { first + second };
            for b in 0..dimension {
                for a in 0..=b {
                    let [test, trial] = [self.inverse[a], self.inverse[b]];
                    let plain = first * vec3::dot(test, trial);
                    (0..components).for_each(|c| visit([a, b], c, plain + along * test[c] * trial[c]));
                }
                if has_values {
                    visit([b, VALUE], 0, 0.0);
                }
            }
            if has_values {
                visit([VALUE; 2], 0, second);
            }
            return;
        }
        for (b, c) in slots(dimension, self.coefficients).flat_map(|b| (0..components).map(move |c| (b, c))) {
            let factor = self.column(b, c);
            slots(dimension, self.coefficients).filter(|&a| a <= b).for_each(|a| visit([a, b], c, factor(a, c)));
        }
    }

    /// For one slot of one component of the trial function, the factor of any slot and component of the test function.
    #[inline(always)]
    pub fn column(&self, slot: usize, component: usize) -> impl Fn(usize, usize) -> f64 {
        let gradient = per_axis(|c| if c == component && slot != VALUE { self.inverse[slot] } else { [0.0; 3] });
        let (flux, of_value) =
            self.coefficients.apply(self.point, &gradient, f64::from(slot == VALUE && component == 0));
        move |slot, component| {
            self.volume
                * if slot == VALUE {
                    f64::from(component == 0) * of_value
                } else {
                    vec3::dot(flux[component], self.inverse[slot])
                }
        }
    }
}

/// The modulus by which materials are compared: the least conductivity along an axis, or the least shear modulus.
pub fn stiffness(coefficients: &Coefficients, dimension: usize, point: usize) -> f64 {
    let diagonal = |i: usize| coefficients.entries[packed(i, i)].at(point);
    match coefficients.symmetry {
        Symmetry::Scalar | Symmetry::Isotropic => diagonal(0),
        Symmetry::Matrix => (0..dimension).map(diagonal).fold(f64::INFINITY, f64::min),
        Symmetry::General | Symmetry::Augmented => {
            let shears = (0..VOIGT.len()).filter(|&i| VOIGT[i][0] < VOIGT[i][1] && VOIGT[i][1] < dimension);
            shears.map(diagonal).fold(f64::INFINITY, f64::min)
        }
    }
}

/// The least and the largest [`stiffness`] on a patch.
pub fn stiffness_range(coefficients: &Coefficients, dimension: usize) -> [f64; 2] {
    if coefficients.symmetry.is_isotropic() {
        return extremes(coefficients.entries[0].values());
    }
    range((0..points(coefficients)).map(|point| stiffness(coefficients, dimension, point)))
}

/// The least and the largest of some positive numbers.
pub fn range(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    values.into_iter().fold([f64::INFINITY, 0.0], |[least, largest], x| [least.min(x), largest.max(x)])
}

/// A bound on |flux|² over the energy density, on a whole patch.
pub fn largest_modulus(coefficients: &Coefficients, dimension: usize) -> f64 {
    let at_point = |point: usize| {
        let entry = |index: usize| coefficients.entries[index].at(point);
        // Gershgorin's bound on the largest eigenvalue.
        let bound = |size: usize, scale: fn(usize) -> f64| {
            range((0..size).map(|i| (0..size).map(|j| scale(i) * scale(j) * entry(packed(i, j)).abs()).sum()))[1]
        };
        match coefficients.symmetry {
            Symmetry::Scalar => entry(0),
            Symmetry::Isotropic => 2.0 * entry(0) + dimension as f64 * entry(1).max(0.0),
            Symmetry::Matrix => bound(dimension, |_| 1.0),
            // Mandel's scaling, in which a vector has the norm of its tensor.
            Symmetry::General | Symmetry::Augmented => {
                bound(3 * dimension - 3, |i| if VOIGT[i][0] == VOIGT[i][1] { 1.0 } else { std::f64::consts::SQRT_2 })
            }
        }
    };
    range((0..points(coefficients)).map(at_point))[1]
}

/// A cell's Jacobian in coordinates in which its conductivity K = L Lᵀ is isotropic: L⁻¹ J. A smoother sees that shape.
/// Other tensors leave it as it is.
pub fn isotropic_image(
    coefficients: &Coefficients,
    dimension: usize,
    point: usize,
    mut jacobian: Jacobian,
) -> Jacobian {
    if coefficients.symmetry != Symmetry::Matrix {
        return jacobian;
    }
    let mut lower = [[0.0; 3]; 3];
    for i in 0..dimension {
        for j in 0..=i {
            let rest = coefficients.entries[packed(i, j)].at(point) - vec3::dot(lower[i], lower[j]);
            lower[i][j] = if i == j { rest.sqrt() } else { rest / lower[j][j] };
        }
        for edge in &mut jacobian.0[..dimension] {
            edge[i] = (edge[i] - (0..i).map(|j| lower[i][j] * edge[j]).sum::<f64>()) / lower[i][i];
        }
    }
    jacobian
}

/// λ/μ of an isotropic solid. Zero for any other tensor.
pub fn incompressibility(Coefficients { symmetry, entries }: &Coefficients, point: usize) -> f64 {
    if *symmetry == Symmetry::Isotropic { entries[1].at(point) / entries[0].at(point) } else { 0.0 }
}

/// One if the tensor is uniform.
fn points(coefficients: &Coefficients) -> usize {
    coefficients.entries.iter().map(Coefficient::points).fold(1, usize::max)
}
