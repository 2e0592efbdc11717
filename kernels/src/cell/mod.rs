//! Cell kernels, compiled for each degree and dimension.

mod even_odd;
mod kronecker;
mod mapping;
mod quadrature;
mod tables;

use crate::Element;
use crate::lanes::Lanes;
use bytemuck::cast_slice;
use kronecker::Kronecker;
use quadrature::Integration;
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
    /// A map of this order, by the vector coefficients of all monomials but the constant. A cell spans one unit.
    Polynomial(usize),
}

impl Form {
    /// How many registers a batch has for its geometry and for each of its two coefficients.
    pub fn registers(self, element: Element) -> [usize; 3] {
        let geometry = match self.geometry {
            Geometry::Box => element.dimension,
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
}

/// A [`Batch`] seen as registers, with its input and output lattices.
struct Operands<'a, V> {
    form: Form,
    tables: &'static Tables,
    geometry: &'a [V],
    coefficients: [&'a [V]; 2],
    input: &'a mut [V],
    output: &'a mut [V],
    work: &'a mut [V],
}

/// The registers of scratch that a kernel needs: values and two derivatives at a cell's points.
pub fn work_length(element: Element) -> usize {
    3 * element.components * element.points(1)
}

pub fn apply<V: Lanes>(batch: &Batch<'_, V::Real>, input: &mut [V], output: &mut [V], work: &mut [V]) {
    let Batch { element, form, tables, data } = *batch;
    let registers = form.registers(element);
    let (geometry, coefficients) = cast_slice(data).split_at(registers[0]);
    let coefficients = [&coefficients[..registers[1]], &coefficients[registers[1]..][..registers[2]]];
    // The kernels index the lattices without further checks.
    let length = element.lattice(form.cells).values();
    assert!(input.len() == length && output.len() == length);
    let operands = Operands { form, tables, geometry, coefficients, input, output, work };
    match element.degree {
        1 => apply_degree::<V, 2>(element, operands),
        2 => apply_degree::<V, 3>(element, operands),
        3 => apply_degree::<V, 4>(element, operands),
        4 => apply_degree::<V, 5>(element, operands),
        5 => apply_degree::<V, 6>(element, operands),
        6 => apply_degree::<V, 7>(element, operands),
        7 => apply_degree::<V, 8>(element, operands),
        8 => apply_degree::<V, 9>(element, operands),
        degree => unreachable!("no kernel for degree {degree}"),
    }
}

/// `N` is the number of nodes along a cell's edge.
fn apply_degree<V: Lanes, const N: usize>(element: Element, operands: Operands<'_, V>) {
    let Form { geometry, pointwise, .. } = operands.form;
    match element.dimension {
        dimension if geometry == Geometry::Box && pointwise == [false; 2] => {
            V::enter(Kronecker::<V, N> { dimension, operands })
        }
        2 => V::enter(Integration::<V, N, 2>(operands)),
        _ => V::enter(Integration::<V, N, 3>(operands)),
    }
}
