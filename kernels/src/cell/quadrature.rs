//! The general kernel: sum factorisation, cell by cell, for any geometry and coefficients.
//!
//! Values are interpolated to the Gauss points and differentiated there, which takes fewer sweeps than
//! interpolating each derivative. For an isotropic tensor, the x derivative, the weak form and the x test share one
//! pass.

use super::even_odd::{KEEPS, SWAPS, add, apply, load, local, store};
use super::points::{ARRAYS, Points};
use super::trilinear::{LINE_LENGTH, Trilinear};
use super::{Geometry, Operands, anisotropic, isotropic};
use crate::Symmetry;
use crate::lanes::{Kernel, Lanes};

/// `N` nodes along a cell's edge, in `D` dimensions.
pub struct Integration<'a, V, const N: usize, const D: usize>(pub Operands<'a, V>);

impl<V: Lanes, const N: usize, const D: usize> Kernel for Integration<'_, V, N, D> {
    #[inline(always)]
    fn run(self) {
        let cells = self.0.variant.cells;
        let components = self.0.element.components;
        let length = Self::PLANES * N * N;
        let side = cells * (N - 1) + 1;
        let (for_points, for_lines) = self.0.work.split_at_mut(ARRAYS * components * length);
        let (points, lines) =
            (Points::new(for_points, components, length), for_lines[..LINE_LENGTH * N * N].as_mut_ptr());
        // Two points do not pay for their line's coefficients.
        let is_trilinear = D == 3
            && self.0.variant.symmetry == Symmetry::Scalar
            && self.0.variant.geometry == Geometry::Polynomial(1)
            && cells * N > 2;
        self.0.output.fill(V::zeroed());
        let input = self.0.input.as_ptr();
        let output = self.0.output.as_mut_ptr();
        let strides = [1, side, side * side];
        let strides = [components * strides[0], components * strides[1], components * strides[2]];
        for z in 0..if D == 3 { cells } else { 1 } {
            for y in 0..cells {
                for x in 0..cells {
                    let corner = (z * strides[2] + y * strides[1] + x * strides[0]) * (N - 1);
                    // SAFETY: `cell::apply` checked the lattices, which hold this cell; `points` and `lines` were sized
                    // above.
                    unsafe {
                        for component in 0..components {
                            self.evaluate(input.add(corner + component), strides, points.of(component));
                        }
                        if is_trilinear {
                            V::enter(Trilinear::<V, N>::new(&self.0, [x, y, z], points, lines));
                        } else if self.0.variant.symmetry.is_isotropic() {
                            isotropic::apply::<V, N, D>(&self.0, [x, y, z], points);
                        } else {
                            self.differentiate_x(points);
                            anisotropic::apply::<V, D>(&self.0, [x, y, z], points, None);
                            self.test_x(points);
                        }
                        for component in 0..components {
                            self.integrate(points.of(component), output.add(corner + component), strides);
                        }
                    }
                }
            }
        }
    }
}

impl<V: Lanes, const N: usize, const D: usize> Integration<'_, V, N, D> {
    const PLANES: usize = if D == 3 { N } else { 1 };

    /// Fills `points` from one component of a cell's nodes.
    ///
    /// # Safety
    /// `nodes` is a cell's first node in a lattice with the given strides, and `points` has a cell's size.
    #[inline(always)]
    pub unsafe fn evaluate(&self, nodes: *const V, strides: [usize; 3], points: Points<V>) {
        let values = &local::<V, N, KEEPS>(&self.0.tables.values[0]);
        let derivatives = &local::<V, N, SWAPS>(&self.0.tables.derivatives[0]);
        // SAFETY: the caller's promise.
        unsafe {
            for z in 0..Self::PLANES {
                for y in 0..N {
                    let line =
                        apply::<V, N, KEEPS>(values, load(nodes.add(z * strides[2] + y * strides[1]), strides[0]));
                    store(points.values.add((z * N + y) * N), 1, &line);
                }
            }
            if D == 3 {
                for first in 0..N * N {
                    let line = apply::<V, N, KEEPS>(values, load(points.values.add(first), N * N));
                    store(points.values.add(first), N * N, &line);
                }
            }
            for z in 0..Self::PLANES {
                for first in z * N * N..z * N * N + N {
                    let line = apply::<V, N, KEEPS>(values, load(points.values.add(first), N));
                    store(points.values.add(first), N, &line);
                    store(points.dy.add(first), N, &apply::<V, N, SWAPS>(derivatives, line));
                }
            }
            if D == 3 {
                for first in 0..N * N {
                    let line = apply::<V, N, SWAPS>(derivatives, load(points.values.add(first), N * N));
                    store(points.dz.add(first), N * N, &line);
                }
            }
        }
    }

    /// Fills the x derivatives of all components, which `evaluate` leaves out.
    ///
    /// # Safety
    /// `points` has a cell's size for each component.
    #[inline(always)]
    pub unsafe fn differentiate_x(&self, points: Points<V>) {
        for component in 0..self.0.element.components {
            for line in 0..Self::PLANES * N {
                let row = points.of(component).shifted(line * N);
                // SAFETY: the caller's promise.
                unsafe { store(row.dx, 1, &apply::<V, N, SWAPS>(&self.0.tables.derivatives[0], load(row.values, 1))) };
            }
        }
    }

    /// The transpose of [`differentiate_x`](Self::differentiate_x), added to the values.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub unsafe fn test_x(&self, points: Points<V>) {
        for component in 0..self.0.element.components {
            for line in 0..Self::PLANES * N {
                let row = points.of(component).shifted(line * N);
                // SAFETY: the caller's promise.
                unsafe {
                    let tested = apply::<V, N, SWAPS>(&self.0.tables.derivatives[1], load(row.dx, 1));
                    store(row.values, 1, &add(tested, load(row.values, 1)));
                }
            }
        }
    }

    /// The transpose of [`evaluate`](Self::evaluate), added to a cell's nodes.
    ///
    /// # Safety
    /// As for `evaluate`.
    #[inline(always)]
    pub unsafe fn integrate(&self, points: Points<V>, nodes: *mut V, strides: [usize; 3]) {
        let values = &local::<V, N, KEEPS>(&self.0.tables.values[1]);
        let derivatives = &local::<V, N, SWAPS>(&self.0.tables.derivatives[1]);
        // SAFETY: the caller's promise.
        unsafe {
            if D == 3 {
                for first in 0..N * N {
                    let line = apply::<V, N, SWAPS>(derivatives, load(points.dz.add(first), N * N));
                    store(points.values.add(first), N * N, &add(line, load(points.values.add(first), N * N)));
                }
            }
            for z in 0..Self::PLANES {
                for first in z * N * N..z * N * N + N {
                    let line = apply::<V, N, SWAPS>(derivatives, load(points.dy.add(first), N));
                    let line = add(line, load(points.values.add(first), N));
                    store(points.values.add(first), N, &apply::<V, N, KEEPS>(values, line));
                }
            }
            if D == 3 {
                for first in 0..N * N {
                    let line = apply::<V, N, KEEPS>(values, load(points.values.add(first), N * N));
                    store(points.values.add(first), N * N, &line);
                }
            }
            for z in 0..Self::PLANES {
                for y in 0..N {
                    let line = apply::<V, N, KEEPS>(values, load(points.values.add((z * N + y) * N), 1));
                    let target = nodes.add(z * strides[2] + y * strides[1]);
                    store(target, strides[0], &add(line, load(target, strides[0])));
                }
            }
        }
    }
}
