//! Carrying a solution over to an adapted and repartitioned forest.

use super::Solution;
use crate::forest::Cell;
use crate::linalg::LinearOperator;
use crate::operator::Discretization;
use crate::space::{Layout, Partial, Vector};
use crate::{Error, Result};
use foldhash::HashMap;
use octoform_kernels::basis::Lagrange;
use octoform_kernels::{Element, LineMatrix, TensorProduct};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A function by its values at the equally spaced nodes of some cells.
pub struct CellValues {
    pub element: Element,
    pub cells: Vec<Cell>,
    /// A lattice for each cell.
    pub values: Vec<f64>,
}

#[derive(Clone, Copy)]
pub enum Guess<'a> {
    Solved(&'a Solution),
    Stored(&'a CellValues),
}

impl Guess<'_> {
    /// The nodes that its cells' values stand at.
    fn basis(self) -> Lagrange {
        match self {
            Self::Solved(solution) => Lagrange::lobatto(solution.discretization.model.element.degree).clone(),
            Self::Stored(stored) => Lagrange::equispaced(stored.element.degree),
        }
    }

    fn for_each_cell(self, mut visit: impl FnMut(Cell, &[f64])) {
        match self {
            Self::Stored(CellValues { element, cells, values }) => {
                for (&cell, values) in cells.iter().zip(values.chunks(element.lattice(1).values())) {
                    visit(cell, values);
                }
            }
            Self::Solved(solution) => {
                let (mut indices, mut values) = (Vec::new(), Vec::new());
                for (numbering, array) in solution.discretization.space.numberings.iter().zip(&*solution.values) {
                    for cell in numbering.patches.iter().flat_map(|patch| patch.cells()) {
                        numbering.append_indices_of(cell.into(), &mut indices);
                        values.splice(.., indices.drain(..).map(|index| array[index as usize]));
                        visit(cell, &values);
                    }
                }
            }
        }
    }
}

/// Sets the free entries of `target` to the interpolant of `old`. A cell more than one level from the old leaves gives
/// nothing. Collective.
pub fn carry_over(old: Guess<'_>, new: &Discretization, target: &mut Vector) -> Result<()> {
    let outline = |d: &Discretization| {
        (d.model.mesh.trees(), d.model.element.dimension, d.model.element.components, d.comm().size())
    };
    let sharing = new.sharing();
    match old {
        Guess::Solved(old) if old.discretization.has_space_of(new) => {
            let arrays = (target, &*old.values, sharing.layouts()).into_par_iter();
            arrays.for_each(|(target, old, layout)| target[..layout.free].copy_from_slice(&old[..layout.free]));
            return Ok(());
        }
        Guess::Solved(old) if outline(&old.discretization) != outline(new) => {
            return Err(Error::input("the first guess belongs to another mesh, equation or communicator"));
        }
        _ => {}
    }
    // A shared node takes the mean of its sharers, of which some may have it without having a cell at it.
    let mut values = Partial::in_storage_of(target);
    let counts = sharing.sum(interpolate(old, new, values.parts_mut(), |layout| layout.free));
    *target = sharing.sum(values);
    (target, counts)
        .into_par_iter()
        .for_each(|(target, counts)| target.iter_mut().zip(counts).for_each(|(x, count)| *x /= count.max(1.0)));
    Ok(())
}

/// A solution's values at all nodes of the cells of `new`, which has the same forest and element. Collective.
pub fn values_on(solution: &Solution, new: &Discretization) -> Arc<Vector> {
    if solution.discretization.has_space_of(new) {
        return solution.values.clone();
    }
    let mut values = new.sharing().zeros();
    let _counts = interpolate(Guess::Solved(solution), new, &mut values, |layout| layout.length);
    Arc::new(values)
}

/// Sets the entries before `end` that a subdomain's cells have, and returns a one for each. Collective.
fn interpolate(old: Guess<'_>, new: &Discretization, target: &mut [Vec<f64>], end: fn(Layout) -> usize) -> Partial {
    let basis = old.basis();
    let size = Element { degree: basis.nodes.len() - 1, ..new.model.element }.lattice(1).values();
    let arrived = new.comm().route_lists(old_leaves(old, new));
    let records = arrived.values().flat_map(|words| words.chunks(2 + size));
    let leaves = records
        .map(|record| (bytemuck::pod_read_unaligned(bytemuck::cast_slice(&record[..2])), &record[2..]))
        .collect();
    let interpolator = Interpolator::new(&basis, new.model.element, leaves);

    let mut counts = new.sharing().partial_zeros();
    (target, counts.parts_mut(), &new.space.numberings).into_par_iter().for_each(|(target, counts, numbering)| {
        let mut product = TensorProduct::default();
        let mut indices = Vec::new();
        let mut values = Vec::new();
        for cell in numbering.patches.iter().flat_map(|patch| patch.cells()) {
            indices.clear();
            numbering.append_indices_of(cell.into(), &mut indices);
            interpolator.interpolate(cell, &mut product, &mut values);
            for (&index, &value) in
                indices.iter().zip(&values).filter(|&(&index, _)| (index as usize) < end(numbering.layout))
            {
                (target[index as usize], counts[index as usize]) = (value, 1.0);
            }
        }
    });
    counts
}

/// Each old leaf's name and nodal values, for the ranks that would hold it, its children or its parent as leaves.
fn old_leaves(old: Guess<'_>, new: &Discretization) -> BTreeMap<usize, Vec<f64>> {
    let mut outgoing = BTreeMap::<usize, Vec<f64>>::new();
    old.for_each_cell(|cell, values| {
        let above = if cell.level() == 0 { cell.parent() } else { cell.parent().parent() };
        // Ancestors come earlier on the curve, so equal ranks are neighbours here.
        let ranks = [cell, cell.parent(), above].map(|family| new.forest.cuts().rank_of(family));
        for rank in ranks.chunk_by(|a, b| a == b).map(|same| same[0]) {
            outgoing.entry(rank).or_default().extend(bytemuck::cast::<Cell, [f64; 2]>(cell).iter().chain(values));
        }
    });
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
    fn new(basis: &Lagrange, element: Element, leaves: HashMap<Cell, &'a [f64]>) -> Self {
        let nodes = &Lagrange::lobatto(element.degree).nodes;
        let matrix = |entry: &dyn Fn(f64, usize) -> f64| {
            LineMatrix::from_fn(nodes.len(), basis.nodes.len(), |row, column| entry(nodes[row], column))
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
