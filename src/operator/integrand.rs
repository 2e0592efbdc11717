//! Fluxes at a patch's quadrature points, tested with the basis functions.

use super::Rule;
use super::form::add_at;
use super::tensor::VALUE;
use crate::base::vec3::{self, per_axis};
use crate::mesh::Jacobian;
use crate::physics::Tensor;
use octoform_kernels::{Coefficient, Element, TensorProduct};

#[derive(Default)]
pub struct Integrand {
    product: TensorProduct,
    /// For each slot of the test function, its factor at each point and component.
    factors: [Vec<f64>; VALUE + 1],
}

impl Integrand {
    pub fn resize(&mut self, element: Element, points: usize) {
        self.factors.iter_mut().for_each(|factors| factors.resize(points * element.components, 0.0));
    }

    /// Sets a point's term `flux` : ∇v + `of_value` v₀.
    #[inline]
    pub fn set(
        &mut self,
        element: Element,
        (q, weight, jacobian): (usize, f64, &Jacobian),
        flux: &Tensor,
        of_value: f64,
    ) {
        let first = q * element.components;
        for axis in 0..element.dimension {
            let normal = jacobian.normal(axis);
            (0..element.components).for_each(|c| self.factors[axis][first + c] = weight * vec3::dot(flux[c], normal));
        }
        self.factors[VALUE][first] = weight * jacobian.determinant() * of_value;
    }

    /// Sets all points of an affine patch, which stand for these `volumes`, to `scale` times a sum of `terms`. Each is
    /// a constant flux times a coefficient.
    pub fn set_affine<'a>(
        &mut self,
        element: Element,
        (jacobian, volumes): (&Jacobian, &[f64]),
        scale: f64,
        terms: impl Iterator<Item = (&'a Tensor, &'a Coefficient)>,
    ) {
        self.factors.iter_mut().for_each(|factors| factors.fill(0.0));
        for (flux, coefficient) in terms {
            for (factors, slope) in self.factors.iter_mut().zip(jacobian.inverse()).take(element.dimension) {
                for c in 0..element.components {
                    let factor = scale * vec3::dot(flux[c], slope);
                    let slots = factors[c..].iter_mut().step_by(element.components).zip(volumes).enumerate();
                    if factor != 0.0 {
                        slots.for_each(|(q, (slot, volume))| *slot += factor * volume * coefficient.at(q));
                    }
                }
            }
        }
    }

    /// Adds the integrals to the patch's entries of a subdomain's array.
    pub fn add_to(&mut self, array: &mut [f64], indices: &[u32], element: Element, rule: &Rule) {
        for (slot, factors) in self.factors.iter().enumerate().filter(|(_, factors)| factors.iter().any(|&x| x != 0.0))
        {
            let matrices = per_axis(|axis| if axis == slot { &rule.test_slopes } else { &rule.test });
            add_at(array, indices, self.product.apply(&matrices[..element.dimension], element.components, factors));
        }
    }
}
