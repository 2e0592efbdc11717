//! The cells and coefficients of a coarser level.
//!
//! Coefficients are averaged and never sampled again, so they stay positive definite and keep the weight of features
//! that a coarse cell's own points would miss. A parent whose descendants a subdomain has only in part gets the
//! Galerkin matrix of that part; in the global method those matrices are summed at the parent's owner.

use crate::comm::Letter;
use crate::forest::{Block, Cell, Cuts, Subdomain};
use crate::operator::{Assembler, Form, Model, Rule, Term, galerkin_at_degree, galerkin_in_parent};
use crate::space::Numbering;
use crate::{Communicator, Result};
use faer::Mat;
use octoform_kernels::{Coefficient, Coefficients, Element, LineMatrix, TensorProduct};
use std::collections::BTreeMap;
use std::sync::Arc;

/// What a subdomain has of one level of the trees.
pub struct LevelCells {
    /// The cells all of whose leaves it has.
    whole: Vec<Block>,
    /// The other parents of its finer cells, with their matrix, or with `None` if another piece owns them.
    partial: BTreeMap<Cell, Option<Mat<f64>>>,
}

impl LevelCells {
    pub fn of_leaves(subdomain: &Subdomain) -> Self {
        Self { whole: subdomain.blocks.clone(), partial: BTreeMap::new() }
    }

    pub fn new(subdomain: &Subdomain, level: usize, finer: Option<(&Self, &Form)>) -> Self {
        let mut whole: Vec<Block> = subdomain.blocks.iter().copied().filter(|block| block.level() == level).collect();
        let mut partial = BTreeMap::new();
        if let Some((cells, form)) = finer {
            whole.extend(cells.families().map(|block| Block { depth: block.depth - 1, ..block }));
            let mut assembler = None;
            for cell in cells.loose() {
                let own = assembler
                    .get_or_insert_with(|| Assembler::new(form))
                    .matrix(cell)
                    .expect("a loose cell is worked on here");
                let term = galerkin_in_parent(form.numbering.element, cell, &own);
                let sum: &mut Option<Mat<f64>> = partial.entry(cell.parent()).or_default();
                *sum = Some(sum.take().map_or_else(|| term.clone(), |sum| sum + &term));
            }
        }
        Self { whole: Block::merge(whole), partial }
    }

    /// The same cells at a lower `degree` than the `element` has.
    pub fn at_degree(&self, element: Element, degree: usize) -> Self {
        let lower =
            |matrix: &Option<Mat<f64>>| matrix.as_ref().map(|matrix| galerkin_at_degree(element, degree, matrix));
        Self {
            whole: self.whole.clone(),
            partial: self.partial.iter().map(|(&cell, matrix)| (cell, lower(matrix))).collect(),
        }
    }

    /// The blocks that consist of whole families.
    pub fn families(&self) -> impl Iterator<Item = Block> {
        self.whole.iter().copied().filter(|block| block.depth > 0)
    }

    /// The cells that the subdomain works on and that are in no whole family.
    pub fn loose(&self) -> impl Iterator<Item = Cell> {
        let single = self.whole.iter().filter(|block| block.depth == 0).map(|block| block.root);
        single.chain(self.partial.iter().filter(|(_, matrix)| matrix.is_some()).map(|(&cell, _)| cell))
    }

    pub fn blocks_and_partial_cells(&self) -> (Vec<Block>, Vec<Cell>) {
        let partial: Vec<Cell> = self.partial.keys().copied().collect();
        (self.whole.iter().copied().chain(partial.iter().map(|&cell| cell.into())).collect(), partial)
    }

    /// A leaf keeps the coefficients that it has in `leaves`, and a parent's points take the means of its children.
    pub fn form(&self, model: &Model, numbering: &Arc<Numbering>, leaves: &Form, finer: Option<&Form>) -> Result<Form> {
        let Element { dimension, degree, .. } = numbering.element;
        let from_children = means(&Rule::of(degree, 1, 0).weights, &Rule::of(degree, 0, 0).weights);
        let mut product = TensorProduct::default();
        let term = |&patch: &Block| {
            if let Some(matrix) = self.partial.get(&patch.root).filter(|_| patch.depth == 0) {
                return matrix.clone().map_or(Term::Nothing, |matrix| Term::Matrix(Box::new(matrix)));
            }
            let children = Block { depth: patch.depth + 1, ..patch };
            integral_like(leaves, patch, |which| {
                uniform_over(leaves, patch, which)
                    .or_else(|| by_cell(leaves, patch, which, numbering.element))
                    .unwrap_or_else(|| {
                        let mut values = averaged(leaves, patch, which, degree, &mut product);
                        if let Some(finer) = finer {
                            let mean = from_children.points_to_points(patch.side());
                            let means = product.apply(&[&mean; 3][..dimension], 1, &points_of(finer, children, which));
                            for (value, mean) in values.iter_mut().zip(means).filter(|(value, _)| value.is_nan()) {
                                *value = *mean;
                            }
                        }
                        Coefficient::compressed(values)
                    })
            })
        };
        Form::with_terms(model, numbering, numbering.patches.iter().map(term).collect())
    }
}

/// The form on the same cells at a lower degree.
pub fn lower_degree(model: &Model, finer: &Form, numbering: &Arc<Numbering>) -> Result<Form> {
    let degree = numbering.element.degree;
    let mut product = TensorProduct::default();
    let term = |&patch: &Block| {
        integral_like(finer, patch, |which| {
            uniform_over(finer, patch, which)
                .or_else(|| by_cell(finer, patch, which, numbering.element))
                .unwrap_or_else(|| Coefficient::compressed(averaged(finer, patch, which, degree, &mut product)))
        })
    };
    Form::with_terms(model, numbering, numbering.patches.iter().map(term).collect())
}

/// A tensor with the symmetry that a form has within a block, which lies in one tree and so in one material.
fn integral_like(form: &Form, block: Block, entry: impl FnMut(usize) -> Coefficient) -> Term {
    let first = form.numbering.patches_meeting(block).find_map(|patch| match &form.terms[patch] {
        Term::Integral(tensor) => Some((form.numbering.patches[patch], tensor)),
        _ => None,
    });
    let (patch, tensor) = first.expect("a whole cell has leaves here");
    if tensor.is_uniform() && patch.root.contains(block.root) {
        return Term::Integral(tensor.clone());
    }
    let symmetry = tensor.symmetry;
    Term::Integral(Coefficients { symmetry, entries: (0..symmetry.entries()).map(entry).collect() }.into())
}

/// [`points_of`] for the Gauss points of a degree that may be lower.
fn averaged(form: &Form, block: Block, which: usize, degree: usize, product: &mut TensorProduct) -> Vec<f64> {
    let element = form.numbering.element;
    let values = points_of(form, block, which);
    if degree == element.degree {
        return values;
    }
    let [from, to] = [element.degree, degree].map(|degree| &Rule::of(degree, 0, 0).weights);
    product.apply(&[&means(from, to).points_to_points(block.side()); 3][..element.dimension], 1, &values).to_vec()
}

/// From the points of one rule to those of another, given their weights. Each point stands for an interval as long as
/// its weight, and takes the mean over that.
fn means(from: &[f64], to: &[f64]) -> LineMatrix<f64> {
    let interval = |weights: &[f64], q: usize| [q, q + 1].map(|end| weights[..end].iter().sum::<f64>());
    let overlap = |[a, b]: [f64; 2], [c, d]: [f64; 2]| (b.min(d) - a.max(c)).max(0.0);
    // Intervals that only touch overlap by rounding.
    let share =
        |q: usize, p: usize| Some(overlap(interval(to, q), interval(from, p)) / to[q]).filter(|&share| share > 1e-12);
    LineMatrix::from_fn(to.len(), from.len(), |q, p| share(q, p).unwrap_or(0.0))
}

/// The coefficient that all of a form's patches have within a block, if there is just one value.
fn uniform_over(form: &Form, block: Block, which: usize) -> Option<Coefficient> {
    let mut values = form
        .numbering
        .patches_meeting(block)
        .map(|patch| Some(&form.approximate_material(patch)?.entries[which]).filter(|entry| entry.is_uniform()));
    let first = values.next()??;
    values.all(|other| other == Some(first)).then(|| first.clone())
}

/// The same for one value in each of a block's cells, if the form has just those cells. It is for another `element`.
fn by_cell(form: &Form, block: Block, which: usize, element: Element) -> Option<Coefficient> {
    let mut values = vec![None; block.cell_count()];
    form.numbering.for_each_common_row(block, [1, 0], |patch, row, start| {
        if let Some(coefficients) = form.approximate_material(patch) {
            values[start..]
                .iter_mut()
                .zip(row)
                .for_each(|(value, cell)| *value = coefficients.entries[which].in_cell(cell));
        }
    });
    Some(Coefficient::of_cells(element, block.depth, values.into_iter().collect::<Option<_>>()?))
}

/// A form's coefficient at a block's Gauss points; NaN in cells that the form does not integrate.
fn points_of(form: &Form, block: Block, which: usize) -> Vec<f64> {
    let element = form.numbering.element;
    let mut values = vec![f64::NAN; element.points(block.side())];
    form.numbering.for_each_common_row(block, [element.degree + 1, 0], |patch, row, start| {
        if let Term::Integral(coefficients) = &form.terms[patch] {
            match &coefficients.entries[which] {
                Coefficient::Pointwise(known) => values[start..][..row.len()].copy_from_slice(&known[row]),
                entry => values[start..].iter_mut().zip(row).for_each(|(value, q)| *value = entry.at(q)),
            }
        }
    });
    values
}

/// Sends the matrix of each parent that another piece owns to that piece. Collective.
pub fn hand_to_owners(
    comm: &Communicator,
    cuts: &Cuts,
    subdomains: &[Subdomain],
    element: Element,
    cells: &mut [LevelCells],
) {
    let size = element.lattice(1).values();
    let mut outgoing = BTreeMap::<usize, Letter>::new();
    for (subdomain, cells) in subdomains.iter().zip(cells.iter_mut()) {
        let foreign = cells.partial.iter_mut().filter(|(cell, _)| cuts.piece_of(**cell) != subdomain.piece);
        for (cell, matrix) in foreign.filter_map(|(&cell, matrix)| Some((cell, matrix.take()?))) {
            let letter = outgoing.entry(cuts.rank_of(cell)).or_default();
            letter.put(cell);
            letter.put_matrix(&matrix);
        }
    }
    for letter in comm.post(outgoing).values() {
        let mut letter = letter.read();
        while letter.has_more() {
            let cell: Cell = letter.value();
            let owner = &mut cells[cuts.piece_of(cell) - subdomains[0].piece];
            *owner.partial.entry(cell).or_default().get_or_insert_with(|| Mat::zeros(size, size)) += letter.matrix();
        }
    }
}
