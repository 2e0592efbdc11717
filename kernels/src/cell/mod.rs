//! Cell kernels, compiled for each degree and dimension.

mod even_odd;
mod kronecker;
mod mapping;
mod prefetch;
mod quadrature;
mod separable;
mod tables;
mod weak_form;

use crate::Element;
use crate::lanes::Lanes;
use bytemuck::cast_slice;
use kronecker::Kronecker;
pub use prefetch::Upcoming;
use quadrature::Integration;
use separable::{AffineDiffusion, ElasticBox};
pub use tables::Tables;

/// What decides the kernel for a patch and the layout of its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Form {
    pub cells: usize,
    pub geometry: Geometry,
    pub pointwise: [bool; 2],
    pub has_mass: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Geometry {
    /// A cell's edge lengths.
    Box,
    /// For diffusion with uniform coefficients: a cell's volume, and its metric by the rows of the lower triangle.
    Affine,
    /// A map of this order, by the vector coefficients of all monomials but the constant. A cell spans one unit.
    Polynomial(usize),
}

impl Form {
    /// Whether the matrix is a sum of Kronecker products.
    fn is_separable(self) -> bool {
        !matches!(self.geometry, Geometry::Polynomial(_)) && self.pointwise == [false; 2]
    }

    /// How many registers a batch has for its geometry and for each of its two coefficients.
    pub fn registers(self, element: Element) -> [usize; 3] {
        let geometry = match self.geometry {
            Geometry::Box => element.dimension,
            Geometry::Affine => 1 + element.dimension * (element.dimension + 1) / 2,
            Geometry::Polynomial(order) => element.dimension * ((order + 1).pow(element.dimension as u32) - 1),
        };
        let [first, second] = self.pointwise.map(|pointwise| if pointwise { element.points(self.cells) } else { 1 });
        [geometry, first, second]
    }
}

/// One patch in each lane.
pub struct Batch<'a, T> {
    pub element: Element,
    pub form: Form,
    pub tables: &'static Tables,
    pub data: &'a [T],
    pub upcoming: Upcoming,
}

/// A [`Batch`] seen as registers, with its input and output lattices.
struct Operands<'a, V> {
    element: Element,
    form: Form,
    tables: &'static Tables,
    upcoming: Upcoming,
    geometry: &'a [V],
    coefficients: [&'a [V]; 2],
    input: &'a mut [V],
    output: &'a mut [V],
    work: &'a mut [V],
}

/// The registers of scratch that a kernel needs.
pub fn work_length(element: Element, form: Form) -> usize {
    match element.components {
        1 if form.is_separable() && form.geometry == Geometry::Box => 0,
        _ if form.is_separable() => separable::work_length(element, form.cells),
        // Values and two derivatives at a cell's points.
        components => 3 * components * element.points(1),
    }
}

pub fn apply<V: Lanes>(batch: &Batch<'_, V::Real>, input: &mut [V], output: &mut [V], work: &mut [V]) {
    let Batch { element, form, tables, data, upcoming } = *batch;
    let registers = form.registers(element);
    let (geometry, coefficients) = cast_slice(data).split_at(registers[0]);
    let coefficients = [&coefficients[..registers[1]], &coefficients[registers[1]..][..registers[2]]];
    // The kernels index the lattices without further checks.
    let length = element.lattice(form.cells).values();
    assert!(input.len() == length && output.len() == length);
    let operands = Operands { element, form, tables, upcoming, geometry, coefficients, input, output, work };
    match element.degree {
        1 => apply_degree::<V, 2>(operands),
        2 => apply_degree::<V, 3>(operands),
        3 => apply_degree::<V, 4>(operands),
        4 => apply_degree::<V, 5>(operands),
        5 => apply_degree::<V, 6>(operands),
        6 => apply_degree::<V, 7>(operands),
        7 => apply_degree::<V, 8>(operands),
        8 => apply_degree::<V, 9>(operands),
        degree => unreachable!("no kernel for degree {degree}"),
    }
}

/// `N` is the number of nodes along a cell's edge.
fn apply_degree<V: Lanes, const N: usize>(operands: Operands<'_, V>) {
    let Element { dimension, components, .. } = operands.element;
    match (operands.form.is_separable(), components, dimension) {
        (true, 1, _) if operands.form.geometry == Geometry::Box => V::enter(Kronecker::<V, N>(operands)),
        (true, 1, _) => V::enter(AffineDiffusion::<V, N>(operands)),
        (true, _, _) => V::enter(ElasticBox::<V, N>(operands)),
        (false, _, 2) => V::enter(Integration::<V, N, 2>(operands)),
        (false, _, _) => V::enter(Integration::<V, N, 3>(operands)),
    }
}
