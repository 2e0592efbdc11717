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
#[derive(Default)]
pub struct Workspace<T> {
    /// By subdomain, then by level.
    blocks: Vec<Vec<Vectors<T>>>,
    /// For a product, a residual or a correction, which only lives while a thread is at its subdomain.
    scratch: Pool<Vec<T>>,
    coarsest: Vector,
    spare: Vec<f64>,
}

#[derive(Default)]
struct Vectors<T> {
    b: Vec<T>,
    x: Vec<T>,
    /// The iterate before `x`, until the next one overwrites it.
    other: Vec<T>,
    /// The shared entries of the scratch, while they are summed.
    interface: Vec<T>,
}

/// One subdomain's part of one level, with all that the cycle does to it.
#[derive(Clone, Copy)]
struct Stage<'a, T: Real> {
    simd: Simd,
    index: usize,
    layout: Layout,
    block: &'a LevelBlock<T>,
    inverse_diagonal: &'a [T],
    steps: &'a [[T; 2]],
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
        self.workspaces.with(|work| {
            work.blocks.resize_with(r.len(), Vec::new);
            (&mut work.blocks, r)
                .into_par_iter()
                .enumerate()
                .for_each(|(i, (levels, r))| self.load(i, levels, r.as_ref()));
            self.run(work);
            (&work.blocks, z)
                .into_par_iter()
                .enumerate()
                .for_each(|(i, (levels, z))| self.store(i, &levels[0].x, z.as_mut()));
        });
    }

    fn run(&self, work: &mut Workspace<T>) {
        let coarsest = self.relaxations.len() - 1;
        for level in 0..coarsest {
            self.smooth(level, 1, work);
            self.restrict_residual(level, work);
            self.gather_rhs(level + 1, work);
        }
        self.solve_coarsest(coarsest, work);
        for level in (0..coarsest).rev() {
            self.add_correction(level, work);
            self.smooth(level, 0, work);
        }
    }

    fn stage(&self, index: usize, subdomain: usize) -> Stage<'_, T> {
        let level = &self.hierarchy.levels[index];
        let (layout, inverse_diagonal) =
            (level.sharing.layouts()[subdomain], &self.relaxations[index].inverse_diagonals[subdomain]);
        Stage {
            simd: self.hierarchy.simd,
            index,
            layout,
            block: &level.blocks[subdomain],
            inverse_diagonal,
            steps: &self.relaxations[index].steps,
        }
    }

    /// Sizes the vectors, zeroes what is added to or must stay zero, takes in the right-hand side and starts on it.
    fn load(&self, subdomain: usize, levels: &mut Vec<Vectors<T>>, r: &[f64]) {
        levels.resize_with(levels.len().max(self.relaxations.len()), Vectors::default);
        for (index, Vectors { b, x, other, interface }) in levels[..self.relaxations.len()].iter_mut().enumerate() {
            let Stage { simd, layout, .. } = self.stage(index, subdomain);
            b.clear();
            b.reserve_exact(layout.length);
            if index == 0 {
                simd.vectorize(|| b.extend(r[..layout.free].iter().map(|&value| T::from_f64(value))));
            }
            b.resize(layout.length, T::ZERO);
            interface.resize(layout.shared().len(), T::ZERO);
            for vector in [x, other] {
                vector.truncate(layout.free);
                vector.reserve_exact(layout.length - vector.len());
                vector.resize(layout.length, T::ZERO);
            }
        }
        self.stage(0, subdomain).start(&mut levels[0]);
    }

    fn store(&self, subdomain: usize, x: &[T], z: &mut [f64]) {
        let (Stage { simd, layout, .. }, scale) = (self.stage(0, subdomain), self.hierarchy.scale);
        let (free, rest) = z.split_at_mut(layout.free);
        simd.vectorize(|| free.iter_mut().zip(x).for_each(|(z, x)| *z = scale * x.to_f64()));
        rest.fill(0.0);
    }

    /// Completes the right-hand side that finer levels have added to, and takes the first step from zero.
    fn gather_rhs(&self, level: usize, work: &mut Workspace<T>) {
        let condense = |i: usize, levels: &mut Vec<Vectors<T>>| {
            self.stage(level, i)
                .block
                .operator
                .iter()
                .for_each(|operator| operator.constraints.condense(&mut levels[level].b));
        };
        let start = |i: usize, levels: &mut Vec<Vectors<T>>| self.stage(level, i).start(&mut levels[level]);
        self.hierarchy.levels[level].sharing.sum_between(
            &mut work.blocks,
            condense,
            |levels, shared| &mut levels[level].b[shared],
            start,
        );
    }

    /// Fills each subdomain's scratch, sums it over the sharers, and hands it to `consume` with the range that it covers.
    /// The entries that are not shared are consumed at once, while they are in cache.
    fn produce_and_consume(
        &self,
        level: usize,
        Workspace { blocks, scratch, .. }: &mut Workspace<T>,
        produce: impl Fn(usize, &mut [Vectors<T>], &mut [T]) + Sync,
        consume: impl Fn(Stage<'_, T>, Range<usize>, &[T], &mut Vectors<T>) + Sync,
    ) {
        let inside = |i: usize, levels: &mut Vec<Vectors<T>>| {
            let stage = self.stage(level, i);
            stage.with_scratch(scratch, |values| {
                produce(i, levels, values);
                levels[level].interface.copy_from_slice(&values[stage.layout.shared()]);
                consume(stage, 0..stage.layout.inner, values, &mut levels[level]);
            });
        };
        let on_interface = |i: usize, levels: &mut Vec<Vectors<T>>| {
            let (stage, values) = (self.stage(level, i), std::mem::take(&mut levels[level].interface));
            consume(stage, stage.layout.shared(), &values, &mut levels[level]);
            levels[level].interface = values;
        };
        self.hierarchy.levels[level].sharing.sum_between(
            blocks,
            inside,
            |levels, _| &mut levels[level].interface,
            on_interface,
        );
    }

    /// Takes the smoother's steps from `first` on.
    fn smooth(&self, level: usize, first: usize, work: &mut Workspace<T>) {
        for (number, &step) in self.relaxations[level].steps.iter().enumerate().skip(first) {
            // Before the first step here, the previous iterate is zero or has no momentum, and is not stored.
            let history = if number == first { History::None } else { History::Stored };
            let multiply = |i: usize, levels: &mut [Vectors<T>], product: &mut [T]| {
                self.stage(level, i).multiply(&mut levels[level], product)
            };
            self.produce_and_consume(level, work, multiply, |stage, range, product, vectors| {
                stage.update(step, history, range, product, vectors)
            });
            work.blocks
                .iter_mut()
                .map(|levels| &mut levels[level])
                .for_each(|Vectors { x, other, .. }| std::mem::swap(x, other));
        }
    }

    /// The residual stays a sum of the subdomains' parts, so this needs no communication.
    fn restrict_residual(&self, level: usize, Workspace { blocks, scratch, .. }: &mut Workspace<T>) {
        blocks.par_iter_mut().enumerate().with_max_len(1).for_each(|(i, levels)| {
            let stage = self.stage(level, i);
            stage.with_scratch(scratch, |residual| stage.restrict_residual(levels, residual));
        });
    }

    /// Each shared entry takes its owner's correction, since the others may lack the cell's parent.
    fn add_correction(&self, level: usize, work: &mut Workspace<T>) {
        let prolong = |i: usize, levels: &mut [Vectors<T>], correction: &mut [T]| {
            let Stage { block, layout, .. } = self.stage(level, i);
            for (from, transfer) in &block.transfers {
                self.stage(*from, i)
                    .block
                    .operator
                    .iter()
                    .for_each(|operator| operator.constraints.expand(&mut levels[*from].x));
                transfer.prolong(&levels[*from].x, correction);
            }
            correction[layout.owned..layout.free].fill(T::ZERO);
        };
        self.produce_and_consume(level, work, prolong, |stage, range, correction, vectors| {
            stage.simd.vectorize(|| {
                vectors.x[range].iter_mut().zip(correction).for_each(|(x, &correction)| *x += correction)
            });
        });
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
        sharing.sum_between(&mut work.blocks, take, |levels, shared| &mut levels[level].x[shared], |_, _| {});
    }
}

#[derive(Clone, Copy)]
enum History {
    None,
    Stored,
}

impl<T: Real> Stage<'_, T> {
    fn with_scratch(self, pool: &Pool<Vec<T>>, work: impl FnOnce(&mut [T])) {
        pool.with(|scratch| {
            scratch.resize(self.layout.length.max(scratch.len()), T::ZERO);
            work(&mut scratch[..self.layout.length]);
        });
    }

    /// The first step of the smoother, from zero.
    fn start(self, Vectors { b, x, .. }: &mut Vectors<T>) {
        let Some(&[_, weight]) = self.steps.first() else { return x.fill(T::ZERO) };
        self.simd.vectorize(|| {
            x.iter_mut().zip(&*b).zip(self.inverse_diagonal).for_each(|((x, &b), &inverse)| *x = weight * inverse * b)
        });
    }

    fn multiply(self, vectors: &mut Vectors<T>, product: &mut [T]) {
        match self.block.operator.as_ref().filter(|_| !self.steps.is_empty()) {
            Some(operator) => operator.apply(&mut vectors.x, product),
            None => product.fill(T::ZERO),
        }
    }

    /// Writes the next iterate over the previous one.
    fn update(
        self,
        [momentum, weight]: [T; 2],
        history: History,
        range: Range<usize>,
        product: &[T],
        vectors: &mut Vectors<T>,
    ) {
        let Vectors { b, x, other, .. } = vectors;
        let (next, x, b, inverse) =
            (&mut other[range.clone()], &x[range.clone()], &b[range.clone()], &self.inverse_diagonal[range]);
        self.simd.vectorize(
            #[inline(always)]
            || {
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
            },
        );
    }

    fn restrict_residual(self, levels: &mut [Vectors<T>], residual: &mut [T]) {
        let Layout { owned, free, .. } = self.layout;
        self.multiply(&mut levels[self.index], residual);
        self.simd.vectorize(|| residual[..owned].iter_mut().zip(&levels[self.index].b).for_each(|(r, &b)| *r = b - *r));
        residual[owned..free].iter_mut().for_each(|r| *r = T::ZERO - *r);
        residual[free..].fill(T::ZERO);
        self.block.transfers.iter().for_each(|(from, transfer)| transfer.restrict(residual, &mut levels[*from].b));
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
