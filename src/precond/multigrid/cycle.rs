//! The V-cycle.

use super::hierarchy::{Hierarchy, LevelBlock};
use super::smoother::Relaxation;
use crate::pool::Pool;
use crate::space::{Layout, Vector};
use octoform_kernels::{Real, Simd};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// Solves on the coarsest level.
pub trait CoarsestSolver: Send + Sync {
    /// Takes a right-hand side that only the owners of its entries hold, and gives at least them the solution.
    /// `spare` is scratch. Collective.
    fn solve(&self, vector: &mut Vector, spare: &mut Vec<f64>);
}

/// A symmetric V-cycle.
pub struct Cycle<T: Real> {
    hierarchy: Arc<Hierarchy<T>>,
    relaxations: Vec<Relaxation<T>>,
    coarsest: Box<dyn CoarsestSolver>,
    workspaces: Arc<Pool<Workspace<T>>>,
}

/// The vectors of a cycle. Cycles on different subdomains take turns with them, which keeps them in cache.
pub struct Workspace<T> {
    /// By subdomain, then by level.
    blocks: Vec<Vec<Vectors<T>>>,
    coarsest: Vector,
    spare: Vec<f64>,
}

impl<T> Default for Workspace<T> {
    fn default() -> Self {
        Self { blocks: Vec::new(), coarsest: Vec::new(), spare: Vec::new() }
    }
}

struct Vectors<T> {
    b: Vec<T>,
    x: Vec<T>,
    /// The iterate before `x`, until the next one overwrites it.
    other: Vec<T>,
    /// A product, a residual or a correction.
    scratch: Vec<T>,
}

/// One subdomain's part of one level, with all that the cycle does to it.
struct Stage<'a, T: Real> {
    simd: Simd,
    index: usize,
    layout: Layout,
    block: &'a LevelBlock<T>,
    inverse_diagonal: &'a [T],
}

impl<T: Real> Cycle<T> {
    pub fn new(
        hierarchy: Arc<Hierarchy<T>>,
        relaxations: Vec<Relaxation<T>>,
        coarsest: Box<dyn CoarsestSolver>,
        workspaces: Arc<Pool<Workspace<T>>>,
    ) -> Self {
        Self { hierarchy, relaxations, coarsest, workspaces }
    }

    /// Sets `z` to one cycle on `r`, and to zero beyond its free entries. Collective.
    pub fn apply(&self, r: &[impl AsRef<[f64]> + Sync], z: &mut [impl AsMut<[f64]> + Send]) {
        let coarsest = self.relaxations.len() - 1;
        self.workspaces.with(|work| {
            work.blocks.resize_with(r.len(), Vec::new);
            (&mut work.blocks, r)
                .into_par_iter()
                .enumerate()
                .for_each(|(i, (levels, r))| self.load(i, levels, r.as_ref()));
            for level in 0..coarsest {
                self.gather_rhs(level, &mut work.blocks);
                self.smooth(level, 1, &mut work.blocks);
                self.restrict_residual(level, &mut work.blocks);
            }
            self.gather_rhs(coarsest, &mut work.blocks);
            self.solve_coarsest(coarsest, work);
            for level in (0..coarsest).rev() {
                self.add_correction(level, &mut work.blocks);
                self.smooth(level, 0, &mut work.blocks);
            }
            (&work.blocks, z)
                .into_par_iter()
                .enumerate()
                .for_each(|(i, (levels, z))| self.store(i, &levels[0].x, z.as_mut()));
        });
    }

    fn stage(&self, index: usize, subdomain: usize) -> Stage<'_, T> {
        let level = &self.hierarchy.levels[index];
        let (layout, inverse_diagonal) =
            (level.sharing.layouts()[subdomain], &self.relaxations[index].inverse_diagonals[subdomain]);
        Stage { simd: self.hierarchy.simd, index, layout, block: &level.blocks[subdomain], inverse_diagonal }
    }

    /// Sizes the vectors, zeroes what is added to or must stay zero, and takes in the right-hand side.
    fn load(&self, subdomain: usize, levels: &mut Vec<Vectors<T>>, r: &[f64]) {
        let empty = || Vectors { b: Vec::new(), x: Vec::new(), other: Vec::new(), scratch: Vec::new() };
        levels.resize_with(levels.len().max(self.relaxations.len()), empty);
        for (index, Vectors { b, x, other, scratch }) in levels[..self.relaxations.len()].iter_mut().enumerate() {
            let Stage { simd, layout, .. } = self.stage(index, subdomain);
            b.clear();
            b.reserve_exact(layout.length);
            if index == 0 {
                simd.vectorize(|| b.extend(r[..layout.free].iter().map(|&value| T::from_f64(value))));
            }
            b.resize(layout.length, T::ZERO);
            for vector in [x, other, scratch] {
                vector.truncate(layout.free);
                vector.reserve_exact(layout.length - vector.len());
                vector.resize(layout.length, T::ZERO);
            }
        }
    }

    fn store(&self, subdomain: usize, x: &[T], z: &mut [f64]) {
        let (Stage { simd, layout, .. }, scale) = (self.stage(0, subdomain), self.hierarchy.scale);
        let (free, rest) = z.split_at_mut(layout.free);
        simd.vectorize(|| free.iter_mut().zip(x).for_each(|(z, x)| *z = scale * x.to_f64()));
        rest.fill(0.0);
    }

    /// Completes the right-hand side that finer levels have added to, and takes the first step from zero.
    fn gather_rhs(&self, level: usize, blocks: &mut [Vec<Vectors<T>>]) {
        let weight = self.relaxations[level].steps.first().map(|step| step[1]);
        let start = |i: usize, levels: &mut Vec<Vectors<T>>| self.stage(level, i).start(weight, &mut levels[level]);
        if level == 0 {
            return blocks.par_iter_mut().enumerate().for_each(|(i, levels)| start(i, levels));
        }
        let condense = |i: usize, levels: &mut Vec<Vectors<T>>| {
            self.stage(level, i)
                .block
                .operator
                .iter()
                .for_each(|operator| operator.constraints.condense(&mut levels[level].b));
        };
        self.hierarchy.levels[level].sharing.sum_between(blocks, condense, |levels| &mut levels[level].b, start);
    }

    /// Takes the smoother's steps from `first` on. Entries that are not shared are updated while the product is in cache.
    fn smooth(&self, level: usize, first: usize, blocks: &mut [Vec<Vectors<T>>]) {
        for (number, &step) in self.relaxations[level].steps.iter().enumerate().skip(first) {
            // Before the first step here, the previous iterate is zero or has no momentum, and is not stored.
            let history = if number == first { History::None } else { History::Stored };
            let inside = |i: usize, levels: &mut Vec<Vectors<T>>| {
                let stage = self.stage(level, i);
                stage.multiply(&mut levels[level]);
                stage.update(step, history, 0..stage.layout.inner, &mut levels[level]);
            };
            let on_interface = |i: usize, levels: &mut Vec<Vectors<T>>| {
                let (stage, vectors) = (self.stage(level, i), &mut levels[level]);
                stage.update(step, history, stage.layout.shared(), vectors);
                std::mem::swap(&mut vectors.x, &mut vectors.other);
            };
            self.hierarchy.levels[level].sharing.sum_between(
                blocks,
                inside,
                |levels| &mut levels[level].scratch,
                on_interface,
            );
        }
    }

    /// The residual stays a sum of the subdomains' parts, so this needs no communication.
    fn restrict_residual(&self, level: usize, blocks: &mut [Vec<Vectors<T>>]) {
        let smooths = !self.relaxations[level].steps.is_empty();
        blocks
            .par_iter_mut()
            .enumerate()
            .with_max_len(1)
            .for_each(|(i, levels)| self.stage(level, i).restrict_residual(smooths, levels));
    }

    /// Each shared entry takes its owner's correction, since the others may lack the cell's parent.
    fn add_correction(&self, level: usize, blocks: &mut [Vec<Vectors<T>>]) {
        let prolong = |i: usize, levels: &mut Vec<Vectors<T>>| {
            let stage = self.stage(level, i);
            for (from, transfer) in &stage.block.transfers {
                let (own, coarser) = levels.split_at_mut(*from);
                self.stage(*from, i)
                    .block
                    .operator
                    .iter()
                    .for_each(|operator| operator.constraints.expand(&mut coarser[0].x));
                transfer.prolong(&coarser[0].x, &mut own[level].scratch);
            }
            levels[level].scratch[stage.layout.owned..stage.layout.free].fill(T::ZERO);
            stage.add_scratch(0..stage.layout.inner, &mut levels[level]);
        };
        let on_interface = |i: usize, levels: &mut Vec<Vectors<T>>| {
            let stage = self.stage(level, i);
            stage.add_scratch(stage.layout.shared(), &mut levels[level]);
        };
        self.hierarchy.levels[level].sharing.sum_between(
            blocks,
            prolong,
            |levels| &mut levels[level].scratch,
            on_interface,
        );
    }

    fn solve_coarsest(&self, level: usize, work: &mut Workspace<T>) {
        let (sharing, scale) = (&self.hierarchy.levels[level].sharing, self.hierarchy.scale);
        work.coarsest.resize_with(work.blocks.len(), Vec::new);
        for ((array, levels), layout) in work.coarsest.iter_mut().zip(&work.blocks).zip(sharing.layouts()) {
            array.clear();
            array.extend(levels[level].b[..layout.owned].iter().map(|b| b.to_f64()));
            array.resize(layout.free, 0.0);
        }
        self.coarsest.solve(&mut work.coarsest, &mut work.spare);
        let take = |i: usize, levels: &mut Vec<Vectors<T>>| {
            let solution = &work.coarsest[i][..sharing.layouts()[i].owned];
            levels[level].x.iter_mut().zip(solution).for_each(|(x, value)| *x = T::from_f64(value / scale));
        };
        sharing.sum_between(&mut work.blocks, take, |levels| &mut levels[level].x, |_, _| {});
    }
}

#[derive(Clone, Copy)]
enum History {
    None,
    Stored,
}

impl<T: Real> Stage<'_, T> {
    fn start(&self, weight: Option<T>, Vectors { b, x, .. }: &mut Vectors<T>) {
        let Some(weight) = weight else { return x.fill(T::ZERO) };
        self.simd.vectorize(|| {
            x.iter_mut().zip(&*b).zip(self.inverse_diagonal).for_each(|((x, &b), &inverse)| *x = weight * inverse * b)
        });
    }

    fn multiply(&self, Vectors { x, scratch, .. }: &mut Vectors<T>) {
        self.block.operator.iter().for_each(|operator| operator.apply(x, scratch));
    }

    /// Writes the next iterate over the previous one.
    fn update(&self, [momentum, weight]: [T; 2], history: History, range: Range<usize>, vectors: &mut Vectors<T>) {
        let Vectors { b, x, other, scratch } = vectors;
        let (next, length) = (&mut other[range.clone()], range.len());
        let [b, x, product, inverse] =
            [&b[..], x, scratch, self.inverse_diagonal].map(|array| &array[range.start..][..length]);
        self.simd.vectorize(|| {
            let operands = next
                .iter_mut()
                .zip(x)
                .zip(b.iter().zip(product).zip(inverse).map(|((&b, &ax), &inverse)| inverse * (b - ax)));
            match history {
                History::None => operands.for_each(|((next, &x), step)| *next = x + momentum * x + weight * step),
                History::Stored => {
                    operands.for_each(|((next, &x), step)| *next = x + momentum * (x - *next) + weight * step)
                }
            }
        });
    }

    fn restrict_residual(&self, smooths: bool, levels: &mut [Vectors<T>]) {
        let (own, coarser) = levels.split_at_mut(self.index + 1);
        let own = &mut own[self.index];
        if smooths {
            self.multiply(own);
        } else {
            own.scratch.fill(T::ZERO);
        }
        let (owned, rest) = own.scratch.split_at_mut(self.layout.owned);
        let (foreign, rest) = rest.split_at_mut(self.layout.free - self.layout.owned);
        self.simd.vectorize(|| owned.iter_mut().zip(&own.b).for_each(|(r, &b)| *r = b - *r));
        foreign.iter_mut().for_each(|r| *r = T::ZERO - *r);
        rest.fill(T::ZERO);
        for (from, transfer) in &self.block.transfers {
            transfer.restrict(&mut own.scratch, &mut coarser[from - self.index - 1].b);
        }
    }

    fn add_scratch(&self, range: Range<usize>, Vectors { x, scratch, .. }: &mut Vectors<T>) {
        self.simd.vectorize(|| {
            x[range.clone()].iter_mut().zip(&scratch[range]).for_each(|(x, &correction)| *x += correction)
        });
    }
}

impl<T: Real> Hierarchy<T> {
    /// For a hierarchy of one subdomain: the smoothers that leave the given entries of the top level at zero, with the
    /// entries of the coarsest level that must then stay zero. Only coarse functions that avoid those entries are kept.
    pub fn holding(
        &self,
        entries: Range<usize>,
        mut relaxations: Vec<Relaxation<T>>,
    ) -> (Vec<Relaxation<T>>, Vec<bool>) {
        let mut reaching = self.reaching(entries);
        for (relaxation, held) in relaxations.iter_mut().zip(&reaching) {
            let inverses = relaxation.inverse_diagonals[0].iter_mut();
            inverses.zip(held).filter(|&(_, &held)| held).for_each(|(inverse, _)| *inverse = T::ZERO);
        }
        (relaxations, reaching.pop().unwrap_or_default())
    }
}
