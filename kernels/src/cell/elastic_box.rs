//! Elasticity on a box with a uniform material, as a sum of Kronecker products.
//!
//! Along each axis a term has one of four banded matrices: M, K, G with the derivative on the trial function, or its
//! transpose H. Component `i` couples to itself by K along one axis, and to component `j` by λ Hᵢ Gⱼ + μ Gᵢ Hⱼ. The x sweep
//! applies all four to each component. The y sweep sorts the terms by the matrix that they need along z, and the z sweep
//! adds them up.

use super::Operands;
use super::even_odd::{Folded, KEEPS, SWAPS, load, merge, scaled, split, store, times_plus};
use crate::lanes::{Kernel, Lanes};
use crate::{Element, Real};

/// The matrices, in the order in which each component's four intermediate lattices are stored.
const M: usize = 0;
const K: usize = 1;
const G: usize = 2;
const H: usize = 3;

/// Four lattices for each component after the x sweep, and in 3D after the y sweep too.
pub fn work_length(element: Element, cells: usize) -> usize {
    4 * (element.dimension - 1) * element.lattice(cells).values()
}

/// A lattice of one component, with the step from node to node.
#[derive(Clone, Copy)]
struct Field<V> {
    first: *mut V,
    step: usize,
}

/// A matrix, its factor, and what it is applied to.
type Term<V> = (&'static Folded, V, Field<V>);

pub fn apply<V: Lanes, const N: usize>(operands: Operands<'_, V>) {
    V::enter(ElasticBox::<V, N>(operands));
}

struct ElasticBox<'a, V, const N: usize>(Operands<'a, V>);

impl<V: Lanes, const N: usize> Kernel for ElasticBox<'_, V, N> {
    #[inline(always)]
    fn run(self) {
        let Operands { element, form, tables, geometry, coefficients, input, output, work } = self.0;
        let (dimension, nodes, one) =
            (element.dimension, element.lattice(form.cells).nodes(), V::splat(V::Real::from_f64(1.0)));
        let work = work[..work_length(element, form.cells)].as_mut_ptr();
        let (input, output) = (input.as_mut_ptr(), output.as_mut_ptr());
        let component = |lattice: *mut V, c: usize| Field { first: lattice.wrapping_add(c), step: dimension };
        let after_x = |matrix: usize, c: usize| Field { first: work.wrapping_add((4 * c + matrix) * nodes), step: 1 };
        let after_y = |matrix: usize, c: usize| after_x(matrix, dimension + c);
        let (m, k, g, h) = (&tables.mass, &tables.stiffness, &tables.mixed[0], &tables.mixed[1]);
        let [x, y, z] = [0, 1, 2].map(|axis| Sweep { axis, cells: form.cells, dimension });

        // The factors of ∂ᵢ ∂ⱼ: the volume over the two edges.
        let (mu, lambda) = (coefficients[0][0], coefficients[1][0]);
        let edges = [geometry[0], geometry[1], if dimension == 3 { geometry[2] } else { one }];
        let volume = edges[0] * edges[1] * edges[2];
        let [xy, xz, yz] = [edges[2], edges[1], edges[0]];
        let mut stiffness = [[one; 3]; 3];
        for c in 0..dimension {
            for axis in 0..dimension {
                stiffness[c][axis] =
                    (if axis == c { mu + mu + lambda } else { mu }) * volume / (edges[axis] * edges[axis]);
            }
        }

        // SAFETY: `cell::apply` checked the input and the output, and `work` was sized above; no sweep reads its target.
        unsafe {
            for c in 0..dimension {
                let u = component(input, c);
                x.run::<V, N, 1, 0>(after_x(M, c), [(m, one, u)], []);
                x.run::<V, N, 1, 0>(after_x(K, c), [(k, stiffness[c][0], u)], []);
                x.run::<V, N, 0, 1>(after_x(G, c), [], [(g, one, u)]);
                x.run::<V, N, 0, 1>(after_x(H, c), [], [(h, one, u)]);
            }
            for (c, [with_g, with_h]) in [(0, [mu, lambda]), (1, [lambda, mu])] {
                let own = [(m, one, after_x(K, c)), (k, stiffness[c][1], after_x(M, c))];
                let other = [(h, with_g * xy, after_x(G, 1 - c)), (g, with_h * xy, after_x(H, 1 - c))];
                y.run::<V, N, 2, 2>(if dimension == 2 { component(output, c) } else { after_y(M, c) }, own, other);
            }
            if dimension == 2 {
                return;
            }
            y.run::<V, N, 2, 0>(after_y(M, 2), [(m, one, after_x(K, 2)), (k, stiffness[2][1], after_x(M, 2))], []);
            y.run::<V, N, 1, 0>(after_y(G, 0), [(m, lambda * xz, after_x(H, 2))], []);
            y.run::<V, N, 1, 0>(after_y(H, 0), [(m, mu * xz, after_x(G, 2))], []);
            y.run::<V, N, 0, 1>(after_y(G, 1), [], [(h, lambda * yz, after_x(M, 2))]);
            y.run::<V, N, 0, 1>(after_y(H, 1), [], [(g, mu * yz, after_x(M, 2))]);
            y.run::<V, N, 1, 1>(after_y(G, 2), [(m, mu * xz, after_x(H, 0))], [(h, mu * yz, after_x(M, 1))]);
            y.run::<V, N, 1, 1>(after_y(H, 2), [(m, lambda * xz, after_x(G, 0))], [(g, lambda * yz, after_x(M, 1))]);
            for c in 0..3 {
                y.run::<V, N, 1, 0>(after_y(K, c), [(m, stiffness[c][2], after_x(M, c))], []);
                let (even, odd) = (
                    [(m, one, after_y(M, c)), (k, one, after_y(K, c))],
                    [(g, one, after_y(G, c)), (h, one, after_y(H, c))],
                );
                z.run::<V, N, 2, 2>(component(output, c), even, odd);
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Sweep {
    axis: usize,
    cells: usize,
    dimension: usize,
}

impl Sweep {
    /// Sets `target` to the sum of the terms along this axis. M and K keep even and odd parts, and G and H swap them.
    ///
    /// # Safety
    /// All fields are whole lattices, and `target` is none of the others.
    #[inline(always)]
    unsafe fn run<V: Lanes, const N: usize, const A: usize, const B: usize>(
        self,
        target: Field<V>,
        keeping: [Term<V>; A],
        swapping: [Term<V>; B],
    ) {
        V::enter(Terms::<V, N, A, B> { sweep: self, target, keeping, swapping });
    }
}

/// Holds the promises of [`Sweep::run`].
struct Terms<V, const N: usize, const A: usize, const B: usize> {
    sweep: Sweep,
    target: Field<V>,
    keeping: [Term<V>; A],
    swapping: [Term<V>; B],
}

impl<V: Lanes, const N: usize, const A: usize, const B: usize> Kernel for Terms<V, N, A, B> {
    #[inline(always)]
    fn run(self) {
        let Self { sweep: Sweep { axis, cells, dimension }, target, keeping, swapping } = self;
        let (mut even, mut odd) = ([[[V::zeroed(); N]; N]; A], [[[V::zeroed(); N]; N]; B]);
        for term in 0..A {
            even[term] = scaled::<V, N, KEEPS>(keeping[term].0, keeping[term].1);
        }
        for term in 0..B {
            odd[term] = scaled::<V, N, SWAPS>(swapping[term].0, swapping[term].1);
        }
        let side = cells * (N - 1) + 1;
        let (stride, slabs) = (side.pow(axis as u32), side.pow((dimension - 1 - axis) as u32));
        for slab in 0..slabs {
            for line in 0..stride {
                let (mut node, mut carry) = (slab * side * stride + line, V::zeroed());
                // SAFETY: the promises of `Sweep::run`; the line's nodes lie in the lattice.
                unsafe {
                    for _ in 0..cells {
                        let mut sum = [V::zeroed(); N];
                        for term in 0..A {
                            let Field { first, step } = keeping[term].2;
                            sum = times_plus::<V, N, KEEPS>(
                                &even[term],
                                split(load(first.add(node * step), stride * step)),
                                sum,
                            );
                        }
                        for term in 0..B {
                            let Field { first, step } = swapping[term].2;
                            sum = times_plus::<V, N, SWAPS>(
                                &odd[term],
                                split(load(first.add(node * step), stride * step)),
                                sum,
                            );
                        }
                        let mut values = merge(sum);
                        (values[0], carry) = (values[0] + carry, values[N - 1]);
                        store(target.first.add(node * target.step), stride * target.step, &values[..N - 1]);
                        node += (N - 1) * stride;
                    }
                    *target.first.add(node * target.step) = carry;
                }
            }
        }
    }
}
