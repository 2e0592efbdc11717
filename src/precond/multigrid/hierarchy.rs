//! The operators and transfers of all levels.

use super::level::{Level, LevelBlock, LevelMatrix};
use super::plan::{Kind, LevelPlan, Top};
use super::smoother::{Relaxation, Smoothing};
use super::transfer::{self, Source};
use crate::Communicator;
use crate::forest::{Block, Subdomain};
use crate::linalg::SparseRows;
use crate::mesh::Entity;
use crate::operator::{Fidelity, Form, LocalOperator};
use crate::space::{Layout, Numbering, Partial, Sharing};
use octoform_kernels::{Interpolation, Real, Simd};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// The levels, from the finest to the coarsest.
pub struct Hierarchy<T: Real> {
    pub(super) simd: Simd,
    /// Multiplies all level matrices, so that `f32` holds them in any units.
    pub(super) scale: f64,
    pub(super) levels: Vec<Level<T>>,
}

impl<T: Real> Hierarchy<T> {
    /// Also returns each level's smoother. The last level has one if its solver `is_inexact`. `diagonals` are the
    /// subdomains' parts of the top level's diagonal. Collective.
    pub fn new(
        top: Top<'_>,
        plans: &[LevelPlan],
        diagonals: Partial,
        smoothing: Smoothing,
        is_inexact: bool,
    ) -> (Self, Vec<Relaxation<T>>) {
        let simd = top.setting.simd;
        let scale = scale_for(top.setting.comm, &diagonals);
        let mut hierarchy = Self { simd, scale, levels: Vec::new() };
        let mut relaxations = Vec::new();
        let mut top_diagonals = Some(diagonals);
        let is_alone = top.setting.cuts.is_none();
        for (index, plan) in plans.iter().enumerate() {
            let (forms, given) = (plan.forms(top), top_diagonals.take());
            let is_last = index + 1 == plans.len();
            // The levels of ancestors of the same degree span all functions of the leaves, so smoothing those too is
            // redundant. Only a Dirichlet cycle needs it, since that drops the ancestors' functions that reach the
            // interface.
            let is_spare = plan.is_leaves() && plans.get(index + 1).is_some_and(|next| next.degree == plan.degree);
            let smooths = if is_last { is_inexact } else { !is_spare || is_alone };
            let block = |(i, form): (usize, &Form)| LevelBlock {
                matrix: if smooths || is_alone || index > 0 && plan.is_leaves() {
                    LevelMatrix::Cells(Box::new(LocalOperator::new(simd, form, scale, Fidelity::Approximate)))
                } else {
                    LevelMatrix::Unused
                },
                transfers: transfers(simd, plans, index, i),
            };
            let level = Level {
                sharing: plan.space.sharing.clone(),
                blocks: forms.par_iter().enumerate().with_max_len(1).map(block).collect(),
            };
            relaxations.push(if smooths {
                let diagonals = given.unwrap_or_else(|| forms.par_iter().map(|form| form.diagonal(simd)).collect());
                let diagonals = level.sharing.sum(diagonals);
                let blocks = (diagonals, top.subdomains, &plan.space.numberings).into_par_iter();
                let inverses = blocks.map(|(diagonal, subdomain, numbering)| {
                    inverse_diagonal(diagonal, scale, plan.kind, subdomain, numbering)
                });
                let mut relaxation =
                    Relaxation::new(simd, &level, (forms, scale), inverses.collect(), smoothing, is_spare);
                relaxation.strong_couplings.take_if(|_| !is_alone);
                relaxation
            } else {
                Relaxation::none(level.blocks.len())
            });
            hierarchy.levels.push(level);
        }
        (hierarchy, relaxations)
    }

    /// One smoothed level of assembled `matrices`, with the subdomains' parts of its diagonal. Collective.
    pub fn assembled(
        simd: Simd,
        sharing: &Arc<Sharing>,
        matrices: &[Arc<SparseRows>],
        diagonals: Partial,
    ) -> (Self, Vec<Relaxation<T>>) {
        let scale = scale_for(sharing.comm(), &diagonals);
        let block = |(rows, layout): (&Arc<SparseRows>, &Layout)| LevelBlock {
            matrix: LevelMatrix::Assembled { rows: rows.clone(), scale, inner: layout.inner },
            transfers: Vec::new(),
        };
        let level =
            Level { sharing: sharing.clone(), blocks: matrices.iter().zip(sharing.layouts()).map(block).collect() };
        let inverse = |(diagonal, layout): (&Vec<f64>, &Layout)| {
            diagonal[..layout.free].iter().map(|x| T::from_f64(1.0 / (scale * x))).collect()
        };
        let inverses = sharing.sum(diagonals).iter().zip(sharing.layouts()).map(inverse).collect();
        let relaxation = Relaxation::algebraic(simd, &level, inverses);
        (Self { simd, scale, levels: vec![level] }, vec![relaxation])
    }

    /// A little more than the largest eigenvalue of D⁻¹ A on the last level, which must be smoothed. Collective.
    pub fn last_bound(&self, relaxations: &[Relaxation<T>]) -> f64 {
        let last = self.levels.len() - 1;
        relaxations[last].pointwise_bound(self.simd, &self.levels[last])
    }

    /// For a hierarchy of one subdomain: makes Dirichlet entries of the given ones on the top level, and of all coarse
    /// functions that are not zero there. The smoothers then leave those alone. Returns each level's, in ascending
    /// order.
    pub fn hold(&self, entries: Range<usize>, relaxations: &mut [Relaxation<T>]) -> Vec<Vec<u32>> {
        let on_level = |((level, relaxation), reaching): ((&Level<T>, &mut Relaxation<T>), Vec<bool>)| {
            let inverses = &mut relaxation.inverse_diagonals[0];
            let mut dirichlet = Vec::new();
            for entry in (0..level.sharing.layouts()[0].free).filter(|&entry| reaching[entry]) {
                // A refinement edge is not smoothed anyway, and must keep following the coarser level.
                if inverses.get_mut(entry).is_none_or(|inverse| std::mem::take(inverse) != T::ZERO) {
                    dirichlet.push(entry as u32);
                }
            }
            relaxation.factorize_blocks(self.simd, level, self.scale);
            dirichlet
        };
        self.levels.iter().zip(relaxations).zip(self.reaching(entries)).map(on_level).collect()
    }

    /// Which entries of each level have functions that reach the given entries of the top level.
    fn reaching(&self, entries: Range<usize>) -> Vec<Vec<bool>> {
        let mut marks: Vec<Vec<T>> =
            self.levels.iter().map(|level| vec![T::ZERO; level.sharing.layouts()[0].length]).collect();
        marks[0][entries].fill(T::from_f64(1.0));
        let mut reaching = Vec::new();
        for (index, level) in self.levels.iter().enumerate() {
            let (own, coarser) = marks.split_at_mut(index + 1);
            let (own, block) = (&mut own[index], &level.blocks[0]);
            block.matrix.condense(own);
            reaching.push(own.iter().map(|&mark| mark != T::ZERO).collect::<Vec<_>>());
            own.iter_mut().for_each(|mark| *mark = T::from_f64(f64::from(*mark != T::ZERO)));
            block.transfers.iter().for_each(|(from, transfer)| transfer.restrict(own, &mut coarser[from - index - 1]));
        }
        reaching
    }
}

/// One over the largest entry of any subdomain's diagonal. Collective.
fn scale_for(comm: &Communicator, diagonals: &Partial) -> f64 {
    let largest = diagonals.parts().par_iter().map(|diagonal| diagonal.iter().fold(0.0, |a: f64, &b| a.max(b)));
    1.0 / comm.max(largest.reduce(|| 0.0, f64::max))
}

/// Subdomain `i`'s transfers to a level. The last level of leaves takes each leaf's values from the level below that
/// has that leaf as a cell, and every other level from the next.
fn transfers<T: Real>(simd: Simd, plans: &[LevelPlan], index: usize, i: usize) -> Vec<(usize, Interpolation<T>)> {
    let plan = &plans[index];
    let nodes = |level: usize| &*plans[level].space.numberings[i];
    let from_cells_of = |from: usize| {
        let source = match plans[from].kind {
            Kind::Leaves(finest) => Source::Leaves(finest),
            Kind::Ancestors(level) => Source::Ancestors(level),
        };
        (from, transfer::to_leaves(simd, nodes(from), source, nodes(index)))
    };
    match plans.get(index + 1) {
        None => Vec::new(),
        Some(next) if !plan.is_leaves() && next.degree == plan.degree => {
            vec![(index + 1, transfer::to_children(simd, nodes(index + 1), &plan.cells[i], nodes(index)))]
        }
        Some(next) if next.is_leaves() || !plan.is_leaves() => vec![from_cells_of(index + 1)],
        Some(next) => (index + 1..plans.len())
            .filter(|&from| plans[from].degree == next.degree)
            .map(from_cells_of)
            .filter(|(_, transfer)| !transfer.is_empty())
            .collect(),
    }
}

/// Zero on a refinement edge: those nodes are not smoothed, but the level's matrix carries their coupling both ways.
fn inverse_diagonal<T: Real>(
    diagonal: Vec<f64>,
    scale: f64,
    kind: Kind,
    subdomain: &Subdomain,
    numbering: &Numbering,
) -> Vec<T> {
    let mut inverse: Vec<T> =
        diagonal[..numbering.layout.free].iter().map(|x| T::from_f64(1.0 / (scale * x))).collect();
    let lattice = numbering.element.lattice(2);
    let entity = |node: usize| {
        let at = lattice.coordinates(node);
        Entity::from_ends(lattice.dimension, at.map(|i| i == 0), at.map(|i| i + 1 == lattice.side))
    };
    let entities: Vec<Entity> = (0..lattice.nodes()).map(entity).collect();
    let mut indices = Vec::new();
    for family in
        subdomain.hanging_families.iter().filter(|family| kind == Kind::Ancestors(family.parent.child_level()))
    {
        indices.clear();
        numbering.append_indices_of(Block { root: family.parent, depth: 1 }, &mut indices);
        let on_edge = indices.chunks(lattice.components).zip(&entities).filter(|&(_, &entity)| family.has(entity));
        for &index in on_edge.flat_map(|(node, _)| node) {
            if let Some(entry) = inverse.get_mut(index as usize) {
                *entry = T::ZERO;
            }
        }
    }
    inverse
}
