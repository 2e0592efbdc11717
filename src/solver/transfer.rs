//! Carrying a solution over to an adapted and repartitioned forest.

use super::Solution;
use crate::forest::Cell;
use crate::linalg::LinearOperator;
use crate::operator::Discretization;
use crate::space::Vector;
use crate::{Error, Result};
use foldhash::HashMap;
use octoform_kernels::basis::Lagrange;
use octoform_kernels::{Element, LineMatrix, TensorProduct};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// Sets the free entries of `target` to the interpolant of `old`. A cell more than one level from the old leaves gives
/// nothing. Collective.
pub fn carry_over(old: &Solution, new: &Discretization, target: &mut Vector) -> Result<()> {
    let (source, sharing) = (&*old.discretization, new.sharing());
    if std::ptr::eq(source, new) {
        let arrays = (target, &*old.values, sharing.layouts()).into_par_iter();
        arrays.for_each(|(target, old, layout)| target[..layout.free].copy_from_slice(&old[..layout.free]));
        return Ok(());
    }
    let outline = |d: &Discretization| {
        (d.model.mesh.trees(), d.model.element.dimension, d.model.element.components, d.comm().size())
    };
    if outline(source) != outline(new) {
        return Err(Error::input("the first guess belongs to another mesh, equation or communicator"));
    }
    let (size, arrived) = (source.model.element.lattice(1).values(), new.comm().route_lists(old_leaves(old, new)));
    let records = arrived.values().flat_map(|words| words.chunks(2 + size));
    let leaves = records
        .map(|record| (bytemuck::pod_read_unaligned(bytemuck::cast_slice(&record[..2])), &record[2..]))
        .collect();
    let interpolator = Interpolator::new(source.model.element, new.model.element, leaves);

    // A shared node takes the mean of its sharers, of which some may have it without having a cell at it.
    let mut counts = sharing.zeros();
    (&mut *target, &mut counts, &new.space.numberings).into_par_iter().for_each(|(target, counts, numbering)| {
        let (mut product, mut indices, mut values) = (TensorProduct::default(), Vec::new(), Vec::new());
        for cell in numbering.patches.iter().flat_map(|patch| patch.cells()) {
            indices.clear();
            numbering.append_indices_of(cell.into(), &mut indices);
            interpolator.interpolate(cell, &mut product, &mut values);
            for (&index, &value) in
                indices.iter().zip(&values).filter(|&(&index, _)| (index as usize) < numbering.layout.free)
            {
                (target[index as usize], counts[index as usize]) = (value, 1.0);
            }
        }
    });
    sharing.sum(target);
    sharing.sum(&mut counts);
    (target, counts)
        .into_par_iter()
        .for_each(|(target, counts)| target.iter_mut().zip(counts).for_each(|(x, count)| *x /= count.max(1.0)));
    Ok(())
}

/// Each old leaf's name and nodal values, for the ranks that would hold it, its children or its parent as leaves.
fn old_leaves(old: &Solution, new: &Discretization) -> BTreeMap<usize, Vec<f64>> {
    let (mut outgoing, mut indices) = (BTreeMap::<usize, Vec<f64>>::new(), Vec::new());
    for (numbering, array) in old.discretization.space.numberings.iter().zip(&*old.values) {
        for cell in numbering.patches.iter().flat_map(|patch| patch.cells()) {
            let above = if cell.level() == 0 { cell.parent() } else { cell.parent().parent() };
            // Ancestors come earlier on the curve, so equal ranks are neighbours here.
            let ranks = [cell, cell.parent(), above].map(|family| new.forest.cuts().rank_of(family));
            indices.clear();
            numbering.append_indices_of(cell.into(), &mut indices);
            for rank in ranks.chunk_by(|a, b| a == b).map(|same| same[0]) {
                let words = outgoing.entry(rank).or_default();
                words.extend(bytemuck::cast::<Cell, [f64; 2]>(cell));
                words.extend(indices.iter().map(|&index| array[index as usize]));
            }
        }
    }
    outgoing
}

struct Interpolator<'a> {
    element: Element,
    leaves: HashMap<Cell, &'a [f64]>,
    same: LineMatrix<f64>,
    /// To the low and the high child's nodes.
    to_child: [LineMatrix<f64>; 2],
    /// From the low and the high child, each to the parent's nodes that lie in it.
    to_parent: [LineMatrix<f64>; 2],
}

impl<'a> Interpolator<'a> {
    fn new(old: Element, element: Element, leaves: HashMap<Cell, &'a [f64]>) -> Self {
        let (basis, nodes) = (Lagrange::lobatto(old.degree), &Lagrange::lobatto(element.degree).nodes);
        let matrix = |entry: &dyn Fn(f64, usize) -> f64| {
            LineMatrix::from_fn(nodes.len(), old.degree + 1, |row, column| entry(nodes[row], column))
        };
        Self {
            element,
            leaves,
            same: basis.values_at(nodes),
            to_child: [0.0, 1.0].map(|half| matrix(&|x, i| basis.value(i, 0.5 * (half + x)))),
            to_parent: [0.0, 1.0].map(|half| {
                matrix(&|x, i| if f64::from(x > 0.5) == half { basis.value(i, 2.0 * x - half) } else { 0.0 })
            }),
        }
    }

    fn interpolate(&self, cell: Cell, product: &mut TensorProduct, values: &mut Vec<f64>) {
        values.clear();
        values.resize(self.element.lattice(1).values(), 0.0);
        let mut add = |from: Cell, halves: [&LineMatrix<f64>; 2], child: usize| {
            let matrices = [0, 1, 2].map(|axis| halves[child >> axis & 1]);
            let term =
                product.apply(&matrices[..self.element.dimension], self.element.components, self.leaves.get(&from)?);
            values.iter_mut().zip(term).for_each(|(value, term)| *value += term);
            Some(())
        };
        if add(cell, [&self.same; 2], 0)
            .or_else(|| add(cell.parent(), self.to_child.each_ref(), cell.child_index()))
            .is_none()
        {
            for child in 0..1 << self.element.dimension {
                add(cell.child(child), self.to_parent.each_ref(), child);
            }
        }
    }
}
