//! The sum of cell matrices over a list of patches, never assembled.

use crate::backend::Backend;
use crate::cell::{Batch, Geometry, Tables, Upcoming, Variant, work_length};
use crate::restriction::{Restriction, Scatter};
use crate::scratch::{Aligned, with_scratch};
use crate::{Coefficient, Coefficients, Lattice, MAX_DEGREE, Real, Simd, Symmetry, packed};
use std::collections::BTreeMap;

/// A Lagrange element on Gauss-Lobatto nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element {
    /// 2 or 3.
    pub dimension: usize,
    /// From 1 to [`MAX_DEGREE`].
    pub degree: usize,
    /// The values at each node: one, or one for each direction.
    pub components: usize,
}

impl Element {
    /// The kernels index their arrays by these three numbers, without further checks.
    pub(crate) fn assert_supported(self) {
        let Self { dimension, degree, components } = self;
        let has_shape = matches!(dimension, 2 | 3) && (components == 1 || components == dimension);
        assert!(has_shape && (1..=MAX_DEGREE).contains(&degree), "no kernel serves {self:?}");
    }

    /// The nodes of a patch with `cells` cells along each axis.
    #[inline]
    pub fn lattice(self, cells: usize) -> Lattice {
        Lattice { dimension: self.dimension, side: cells * self.degree + 1, components: self.components }
    }

    /// How often a patch may be halved into cells for a batch of lattices to stay in the second-level cache.
    pub fn deepest_patch(self) -> usize {
        let by_degree = match (self.dimension, self.components) {
            (2, _) => [5, 4, 3, 3, 2, 2, 2, 2],
            (_, 1) => [3, 2, 2, 1, 1, 1, 1, 1],
            _ => [3, 2, 1, 1, 1, 1, 0, 0],
        };
        by_degree[self.degree - 1]
    }

    /// The number of Gauss points in a patch with `cells` cells along each axis.
    pub fn points(self, cells: usize) -> usize {
        (cells * (self.degree + 1)).pow(self.dimension as u32)
    }
}

/// The geometry of a patch.
#[derive(Clone, Copy, Debug)]
pub enum Shape<'a> {
    /// Right angles throughout, and unless the tensor is [`Symmetry::Scalar`] aligned with the axes; the lengths of the
    /// patch's edges.
    Box([f64; 3]),
    /// A parallelogram or parallelepiped, by the patch's edges, of which the last is the unit vector along z in 2D.
    /// Only for one component and uniform coefficients.
    Affine([[f64; 3]; 3]),
    /// A polynomial map from the unit cube.
    Polynomial {
        /// The highest power of each coordinate, from 1 to 3.
        order: usize,
        /// The coefficients of xⁱ yʲ zᵏ, with i fastest.
        terms: &'a [[f64; 3]],
    },
}

/// A cube of equal cells.
pub struct Patch<'a> {
    /// The cells along each axis.
    pub cells: usize,
    /// The vector indices of the patch's lattice.
    pub indices: &'a [u32],
    /// The geometry.
    pub shape: Shape<'a>,
    /// The form's tensor.
    pub coefficients: &'a Coefficients,
}

impl Patch<'_> {
    /// The kernels rely on the sizes of the geometry and the coefficients.
    fn assert_fits(&self, element: Element) {
        let Coefficients { symmetry, entries } = self.coefficients;
        let suits = symmetry.is_scalar() == (element.components == 1)
            && (*symmetry != Symmetry::Augmented || element.dimension == 2);
        assert!(suits && entries.len() == symmetry.entries(), "{symmetry:?} does not suit {element:?}");
        let has_shape = match self.shape {
            Shape::Box(_) => true,
            Shape::Affine(_) => element.components == 1 && self.coefficients.is_uniform(),
            Shape::Polynomial { order, terms } => {
                (1..=3).contains(&order) && terms.len() == (order + 1).pow(element.dimension as u32)
            }
        };
        assert!(self.cells > 0 && has_shape, "no kernel serves this shape of patch");
        let points = element.points(self.cells);
        let fits = |c: &Coefficient| c.is_uniform() || c.points() == points;
        assert!(entries.iter().all(fits), "a coefficient needs {points} values");
    }
}

/// A matrix-free operator.
pub struct CellOperator<T: Real> {
    backend: &'static dyn Backend<T>,
    element: Element,
    /// Of the first part and of the rest.
    groups: [Vec<Group>; 2],
    /// Before each batch of the first part and after the last, the end of the streamed entries that have been touched.
    frontiers: Vec<usize>,
}

/// Patches that one kernel serves.
struct Group {
    variant: Variant,
    restriction: Restriction,
    /// For each batch, the registers that `Variant::registers` lists.
    data: Aligned,
}

impl<T: Real> CellOperator<T> {
    /// Batches the patches, and multiplies their matrices by `scale`. The first `streamed` entries of a vector are
    /// numbered in about the order of the patches, so they can be fetched and zeroed just ahead of their use.
    pub fn new<'a>(
        simd: Simd,
        element: Element,
        patches: impl IntoIterator<Item = Patch<'a>>,
        scale: f64,
        streamed: usize,
    ) -> Self {
        Self::in_two_parts(simd, element, patches.into_iter().map(|patch| (patch, true)), scale, streamed)
    }

    /// The same, for a product that pauses once the patches that are marked have been multiplied.
    pub fn in_two_parts<'a>(
        simd: Simd,
        element: Element,
        patches: impl IntoIterator<Item = (Patch<'a>, bool)>,
        scale: f64,
        streamed: usize,
    ) -> Self {
        element.assert_supported();
        let (backend, width) = (T::backend(simd), simd.width::<T>());
        let mut by_variant: BTreeMap<Variant, [Vec<Patch<'_>>; 2]> = BTreeMap::new();
        for (patch, is_first) in patches {
            by_variant.entry(variant_of(element, &patch)).or_default()[usize::from(!is_first)].push(patch);
        }
        let (mut groups, mut frontiers) = ([Vec::new(), Vec::new()], vec![0]);
        for (variant, [mut first, mut rest]) in by_variant.into_iter().rev() {
            // Spare lanes are filled from the rest, so that the pause costs no further batch.
            let spare = first.len().next_multiple_of(width) - first.len();
            first.extend(rest.drain(..spare.min(rest.len())));
            for batch in first.chunks(width) {
                let end = |patch: &Patch<'_>| {
                    let ends = patch.indices.iter().map(|&index| if index < streamed as u32 { index + 1 } else { 0 });
                    ends.fold(0, u32::max)
                };
                frontiers.push(batch.iter().map(end).fold(frontiers[frontiers.len() - 1] as u32, u32::max) as usize);
            }
            for (groups, patches) in groups.iter_mut().zip([first, rest]).filter(|(_, patches)| !patches.is_empty()) {
                let indices: Vec<_> = patches.iter().map(|patch| patch.indices).collect();
                let restriction = Restriction::new(backend, element.lattice(variant.cells), &indices);
                let data = interleave::<T>(width, element, variant, &patches, scale);
                groups.push(Group { variant, restriction, data });
            }
        }
        Self { backend, element, groups, frontiers }
    }

    /// Sets `y` to the matrix times `x`.
    pub fn apply(&self, x: &[T], y: &mut [T]) {
        self.apply_first(x, y);
        self.add_rest(x, y, &|| {});
    }

    /// Sets `y` to the first part's matrix times `x`.
    pub fn apply_first(&self, x: &[T], y: &mut [T]) {
        y[self.frontiers[self.frontiers.len() - 1]..].fill(T::ZERO);
        self.add_groups(&self.groups[0], &self.frontiers, (x, y), &|| {});
    }

    /// Adds the other patches' matrix times `x` to `y`, and calls `poll` after each batch.
    pub fn add_rest(&self, x: &[T], y: &mut [T], poll: &dyn Fn()) {
        self.add_groups(&self.groups[1], &[0], (x, y), poll);
    }

    /// Zeroes `y` up to each batch's frontier just before it adds there.
    fn add_groups(&self, groups: &[Group], frontiers: &[usize], (x, y): (&[T], &mut [T]), poll: &dyn Fn()) {
        let (element, width) = (self.element, self.backend.width());
        let tables = Tables::of(element.degree);
        let frontier = |batch: usize| frontiers[batch.min(frontiers.len() - 1)];
        let mut batch = 0;
        for Group { variant, restriction, data } in groups {
            let length = restriction.batch_length();
            let stride = variant.registers(element).iter().sum::<usize>() * width;
            with_scratch([length, length, work_length(element, *variant) * width], |[input, output, work]| {
                for (indices, data) in restriction.batches().zip(data.as_slice().chunks(stride)) {
                    self.backend.gather(indices, x, input);
                    let next = frontier(batch + 1)..frontier(batch + 2);
                    let upcoming = Upcoming::new(&x[next.clone()], &y[next]);
                    self.backend.apply_cells(
                        &Batch { element, variant: *variant, tables, data, upcoming },
                        input,
                        output,
                        work,
                    );
                    y[frontier(batch)..frontier(batch + 1)].fill(T::ZERO);
                    batch += 1;
                    self.backend.scatter(indices, Scatter::Add, output, y);
                    poll();
                }
            });
        }
    }
}

pub(crate) fn variant_of(element: Element, patch: &Patch<'_>) -> Variant {
    patch.assert_fits(element);
    let Coefficients { symmetry, entries } = patch.coefficients;
    let leading = &entries[..symmetry.leading(element.dimension)];
    Variant {
        cells: patch.cells,
        geometry: match patch.shape {
            Shape::Box(_) => Geometry::Box,
            Shape::Affine(_) => Geometry::Affine,
            Shape::Polynomial { order, .. } => Geometry::Polynomial(order),
        },
        // The metric of an affine patch takes up the matrix.
        symmetry: if matches!(patch.shape, Shape::Affine(_)) { Symmetry::Scalar } else { *symmetry },
        pointwise: [!leading.iter().all(Coefficient::is_uniform), !last_entry(patch.coefficients).is_uniform()],
        is_cellwise: matches!(patch.shape, Shape::Box(_))
            && patch.coefficients.is_cellwise_scalar()
            && !patch.coefficients.is_uniform(),
        has_values: patch.coefficients.has_values(),
    }
}

/// The entry that the kernels take beside the leading ones: c, or the b of an isotropic tensor.
fn last_entry(Coefficients { symmetry, entries }: &Coefficients) -> &Coefficient {
    match symmetry {
        Symmetry::General | Symmetry::Augmented => &Coefficient::Uniform(0.0),
        _ => &entries[entries.len() - 1],
    }
}

/// Lays out the patches' data with one patch in each lane. Spare lanes get a real shape and zero coefficients.
pub(crate) fn interleave<T: Real>(
    width: usize,
    element: Element,
    variant: Variant,
    patches: &[Patch<'_>],
    scale: f64,
) -> Aligned {
    let registers = variant.registers(element);
    let stride = registers.iter().sum::<usize>() * width;
    let slots = patches.len().next_multiple_of(width);
    let mut data = Aligned::zeros::<T>(slots / width * stride);
    for slot in 0..slots {
        let patch = &patches[slot.min(patches.len() - 1)];
        let batch = &mut data.as_mut_slice::<T>()[slot / width * stride..][..stride];
        let mut lane = batch[slot % width..].iter_mut().step_by(width);
        let mut push =
            |value: f64| *lane.next().expect("`Variant::registers` counts what is pushed") = T::from_f64(value);
        let length = push_geometry(element.dimension, patch, &mut push);
        if slot < patches.len() {
            // An entry scales with the cell's volume, over its length for each derivative that it couples.
            let of_derivatives = scale * length.powi(element.dimension as i32 - 2);
            let factors = [of_derivatives, of_derivatives * length, of_derivatives * length * length];
            let leading = &patch.coefficients.entries[..variant.symmetry.leading(element.dimension)];
            let value = |entry: &Coefficient, i: usize| {
                if variant.is_cellwise { entry.in_cell(i).unwrap_or(f64::NAN) } else { entry.at(i) }
            };
            for point in 0..registers[1] / leading.len() {
                for (index, entry) in leading.iter().enumerate() {
                    let values = usize::from(index >= packed(3, 0)) + usize::from(index == packed(3, 3));
                    push(
                        factors[if variant.symmetry == Symmetry::Augmented { values } else { 0 }] * value(entry, point),
                    );
                }
            }
            let (last, factor) = (last_entry(patch.coefficients), factors[if element.components == 1 { 2 } else { 0 }]);
            (0..registers[2]).for_each(|point| push(factor * value(last, point)));
        }
    }
    data
}

/// Pushes the map from cell coordinates in units of a cell length, so that `f32` holds it in any physical unit.
/// Returns that length.
fn push_geometry(dimension: usize, patch: &Patch<'_>, push: &mut impl FnMut(f64)) -> f64 {
    let cells = patch.cells as f64;
    match patch.shape {
        Shape::Box(edges) => {
            edges[..dimension].iter().for_each(|edge| push(edge / edges[0]));
            edges[0] / cells
        }
        Shape::Affine(mut edges) => {
            let length = edges[0].iter().fold(0.0, |longest: f64, x| longest.max(x.abs()));
            edges[..dimension].as_flattened_mut().iter_mut().for_each(|x| *x /= length);
            let cofactor = |a: usize, i: usize| {
                let [u, v] = [edges[(a + 1) % 3], edges[(a + 2) % 3]];
                let j = (i + 1) % 3;
                let k = (i + 2) % 3;
                u[j] * v[k] - u[k] * v[j]
            };
            let volume: f64 = (0..3).map(|i| edges[0][i] * cofactor(0, i)).sum();
            push(volume);
            for a in 0..dimension {
                let normal = [0, 1, 2].map(|i| cofactor(a, i));
                // The first entry is pushed as the coefficient, so the metric is relative to it.
                let flux = match patch.coefficients.symmetry {
                    Symmetry::Scalar => normal,
                    _ => patch.coefficients.apply(0, &[normal; 3], 0.0).0[0]
                        .map(|x| x / patch.coefficients.entries[0].at(0)),
                };
                (0..=a).for_each(|b| push((0..3).map(|i| flux[i] * cofactor(b, i)).sum::<f64>() / volume));
            }
            length / cells
        }
        Shape::Polynomial { order, terms } => {
            let length = terms[1..].as_flattened().iter().fold(0.0, |longest: f64, x| longest.max(x.abs())) / cells;
            let powers = Lattice { dimension, side: order + 1, components: 1 };
            for (index, term) in terms.iter().enumerate().skip(1) {
                let unit = length * cells.powi(powers.coordinates(index).iter().sum::<usize>() as i32);
                term[..dimension].iter().for_each(|x| push(x / unit));
            }
            length
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_refused([dimension, degree, components]: [usize; 3], shape: Shape<'_>, first: Coefficient) -> bool {
        let element = Element { dimension, degree, components };
        let indices: Vec<u32> = (0..element.lattice(1).values() as u32).collect();
        let symmetry = if components == 1 { Symmetry::Scalar } else { Symmetry::Isotropic };
        let coefficients = Coefficients { symmetry, entries: [first, Coefficient::Uniform(1.0)].into() };
        let patch = Patch { cells: 1, indices: &indices, shape, coefficients: &coefficients };
        std::panic::catch_unwind(|| drop(CellOperator::<f64>::new(Simd::best(), element, [patch], 1.0, 0))).is_err()
    }

    #[test]
    fn what_the_kernels_would_overrun_is_refused() {
        let (cube, one) = (Shape::Box([1.0; 3]), || Coefficient::Uniform(1.0));
        assert!(!is_refused([3, 2, 3], cube, one()));
        for element in [[3, 2, 2], [2, 2, 3], [3, 2, 0], [1, 2, 1], [3, 0, 1], [2, 9, 1]] {
            assert!(is_refused(element, cube, one()), "{element:?}");
        }
        assert!(is_refused([2, 1, 2], Shape::Affine([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]), one()));
        assert!(is_refused([2, 1, 1], Shape::Polynomial { order: 2, terms: &[[1.0; 3]; 4] }, one()));
        assert!(is_refused([2, 1, 1], cube, Coefficient::Pointwise([1.0; 3].into())));
    }
}
