//! The V-cycle.

use super::blocks::Port;
use super::coarsest::CoarsestSolver;
use super::hierarchy::Hierarchy;
use super::smoother::Relaxation;
use super::stage::{History, Stage, Vectors};
use crate::base::pool::Pool;
use crate::linalg::{Direction, dot};
use crate::space::{Layout, Steps, Vector};
use octoform_kernels::Real;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// A symmetric V-cycle.
pub struct Cycle<T: Real> {
    pub(super) hierarchy: Arc<Hierarchy<T>>,
    relaxations: Vec<Relaxation<T>>,
    coarsest: Box<dyn CoarsestSolver>,
    pub(super) workspaces: Arc<Pool<Workspace<T>>>,
}

/// The vectors of a cycle. Cycles on different subdomains take turns with them, which keeps them in cache.
#[derive(Default)]
pub struct Workspace<T> {
    /// By subdomain, then by level.
    pub(super) blocks: Vec<Vec<Vectors<T>>>,
    /// For a product, a residual or a correction, which only lives while a thread is at its subdomain.
    pub(super) scratch: Pool<Vec<T>>,
    coarsest: Vector,
    spare: Vec<f64>,
}

impl<T: Real> Cycle<T> {
    pub fn new(
        hierarchy: Arc<Hierarchy<T>>,
        mut relaxations: Vec<Relaxation<T>>,
        coarsest: Box<dyn CoarsestSolver>,
        workspaces: Arc<Pool<Workspace<T>>>,
    ) -> Self {
        relaxations.iter_mut().for_each(|relaxation| relaxation.strong_couplings = None);
        Self { hierarchy, relaxations, coarsest, workspaces }
    }

    /// Sets `z` to one cycle on `r`, and to zero beyond its free entries. Collective.
    pub fn apply(&self, r: &[impl AsRef<[f64]> + Sync], z: &mut [impl AsMut<[f64]> + Send]) {
        self.apply_in_halves(r, z, |half| half());
    }

    /// The same, which has `run` call the way down and then the way up. The coarsest solve lies between the two.
    pub fn apply_in_halves(
        &self,
        r: &[impl AsRef<[f64]> + Sync],
        z: &mut [impl AsMut<[f64]> + Send],
        run: impl Fn(&mut dyn FnMut()),
    ) {
        self.with_result(r, run, |blocks| {
            (blocks, z).into_par_iter().enumerate().for_each(|(i, (levels, z))| {
                let (free, rest) = z.as_mut().split_at_mut(self.stage(0, i).layout.free);
                self.store(&levels[0].x, free);
                rest.fill(0.0);
            });
        });
    }

    /// [`Preconditioner::redirect`](crate::linalg::Preconditioner::redirect) from the cycle's own copies of r and z,
    /// with `run` as for [`apply_in_halves`](Self::apply_in_halves).
    pub fn redirect_in_halves(&self, r: &Vector, direction: Direction<'_>, run: impl Fn(&mut dyn FnMut())) {
        let (Direction { simd, sharing, p, momentum }, scale) = (direction, self.hierarchy.scale);
        self.with_result(r, run, |blocks| {
            let term = |i: usize| scale * dot(simd, &blocks[i][0].b[..sharing.layouts()[i].owned], &blocks[i][0].x);
            let Some(beta) = momentum(&term) else { return };
            (p, blocks, sharing.layouts()).into_par_iter().for_each(|(p, levels, layout)| {
                let (p, x) = (&mut p[..layout.free], &levels[0].x);
                match beta {
                    0.0 => self.store(x, p),
                    _ => simd.vectorize(|| p.iter_mut().zip(x).for_each(|(p, x)| *p = scale * x.to_f64() + beta * *p)),
                }
            });
        });
    }

    /// Runs a cycle, and lends its vectors to `finish`.
    fn with_result(
        &self,
        r: &[impl AsRef<[f64]> + Sync],
        run: impl Fn(&mut dyn FnMut()),
        finish: impl FnOnce(&[Vec<Vectors<T>>]),
    ) {
        self.workspaces.with(|work| {
            run(&mut || self.descend(r, work));
            self.solve_coarsest(work);
            run(&mut || self.ascend(work));
            finish(&work.blocks);
        });
    }

    fn descend(&self, r: &[impl AsRef<[f64]> + Sync], work: &mut Workspace<T>) {
        work.blocks.resize_with(r.len(), Vec::new);
        (&mut work.blocks, r).into_par_iter().enumerate().for_each(|(i, (levels, r))| {
            let top = self.stage(0, i);
            self.load(i, levels, &r.as_ref()[..top.layout.free]);
            top.start(&mut levels[0]);
        });
        for level in 0..self.last_level() {
            self.presmooth(level, work);
            self.restrict_residual(level, work);
            self.gather_rhs(level + 1, work);
        }
        self.presmooth(self.last_level(), work);
    }

    fn ascend(&self, work: &mut Workspace<T>) {
        self.smooth(self.last_level(), 0, work);
        for level in (0..self.last_level()).rev() {
            self.add_correction(level, work);
            self.smooth(level, 0, work);
        }
    }

    pub(super) fn last_level(&self) -> usize {
        self.relaxations.len() - 1
    }

    pub(super) fn stage(&self, level: usize, subdomain: usize) -> Stage<'_, T> {
        let Relaxation { inverse_diagonals, blocks, steps, .. } = &self.relaxations[level];
        Stage {
            simd: self.hierarchy.simd,
            layout: self.hierarchy.levels[level].sharing.layouts()[subdomain],
            block: &self.hierarchy.levels[level].blocks[subdomain],
            inverse_diagonal: blocks.is_none().then(|| &inverse_diagonals[subdomain][..]),
            steps,
        }
    }

    /// Prepares a subdomain's vectors on all levels. The right-hand side is zero beyond the end of `rhs`.
    pub(super) fn load(&self, subdomain: usize, levels: &mut Vec<Vectors<T>>, rhs: &[f64]) {
        levels.resize_with(levels.len().max(self.relaxations.len()), Vectors::default);
        for (level, vectors) in levels[..self.relaxations.len()].iter_mut().enumerate() {
            self.stage(level, subdomain).prepare(vectors, if level == 0 { rhs } else { &[] });
        }
    }

    /// Fills `z` from an iterate of the top level.
    pub(super) fn store(&self, x: &[T], z: &mut [f64]) {
        let Hierarchy { simd, scale, .. } = *self.hierarchy;
        simd.vectorize(|| z.iter_mut().zip(x).for_each(|(z, x)| *z = scale * x.to_f64()));
    }

    /// Completes the right-hand side that finer levels have added to, and takes the first step from zero.
    pub(super) fn gather_rhs(&self, level: usize, work: &mut Workspace<T>) {
        self.hierarchy.levels[level].sharing.sum_between(
            &mut work.blocks,
            |i, levels| self.stage(level, i).condense(&mut levels[level]),
            |levels, shared| &mut levels[level].b[shared],
            |i, levels| self.stage(level, i).start(&mut levels[level]),
        );
    }

    /// Has `produce` and then `complete` fill each subdomain's scratch, sums it over the sharers, and hands it to
    /// `consume` with the range that it covers. `produce` gives the shared entries. The others are completed and
    /// consumed while those travel.
    fn produce_and_consume(
        &self,
        level: usize,
        Workspace { blocks, scratch, .. }: &mut Workspace<T>,
        produce: impl Fn(usize, &mut [Vectors<T>], &mut [T]) + Sync,
        complete: impl Fn(Stage<'_, T>, &Vectors<T>, &mut [T]) + Sync,
        consume: impl Fn(Stage<'_, T>, Range<usize>, &[T], &mut Vectors<T>) + Sync,
    ) {
        let before = |i: usize, levels: &mut Vec<Vectors<T>>, _: &mut ()| {
            let (stage, mut values) = (self.stage(level, i), scratch.take());
            produce(i, levels, stage.sized(&mut values));
            levels[level].interface.copy_from_slice(&values[stage.layout.shared()]);
            levels[level].paused = values;
        };
        let meanwhile = |i: usize, levels: &mut Vec<Vectors<T>>, _: &mut ()| {
            let (stage, mut values) = (self.stage(level, i), std::mem::take(&mut levels[level].paused));
            complete(stage, &levels[level], stage.sized(&mut values));
            consume(stage, 0..stage.layout.inner, &values, &mut levels[level]);
            scratch.give_back(values);
        };
        let after = |i: usize, levels: &mut Vec<Vectors<T>>, _: &mut ()| {
            let (stage, values) = (self.stage(level, i), std::mem::take(&mut levels[level].interface));
            consume(stage, stage.layout.shared(), &values, &mut levels[level]);
            levels[level].interface = values;
        };
        let (sharing, nothing) = (&self.hierarchy.levels[level].sharing, &mut vec![(); blocks.len()]);
        let steps = Steps { before, meanwhile, after };
        sharing.sum_in_steps(blocks, nothing, |levels, _| &mut levels[level].interface, steps);
    }

    /// Smooths on the way down, where [`Stage::start`] has taken the first step if that needs no communication.
    pub(super) fn presmooth(&self, level: usize, work: &mut Workspace<T>) {
        if let Relaxation { blocks: Some(blocks), steps, .. } = &self.relaxations[level] {
            let put = |i: usize, levels: &mut Vec<Vectors<T>>, port: &mut Port<'_, T>| {
                port.put(&levels[level].b[..self.stage(level, i).layout.owned]);
            };
            blocks.solve_between(&mut work.blocks, put, |_, levels, port| {
                port.take(&mut levels[level].x);
                levels[level].x.iter_mut().for_each(|x| *x = steps[0][1] * *x);
            });
        }
        self.smooth(level, 1, work);
    }

    /// Takes the smoother's steps from `first` on.
    pub(super) fn smooth(&self, level: usize, first: usize, work: &mut Workspace<T>) {
        let comm = self.hierarchy.levels[level].sharing.comm();
        for (number, &step) in self.relaxations[level].steps.iter().enumerate().skip(first) {
            let history = if number == first { History::None } else { History::Stored };
            match &self.relaxations[level].blocks {
                None => self.produce_and_consume(
                    level,
                    work,
                    |i, levels, product| {
                        self.stage(level, i).block.matrix.apply_at_interface(&mut levels[level].x, product)
                    },
                    |stage, vectors, product| stage.block.matrix.add_interior(&vectors.x, product, comm),
                    |stage, range, product, vectors| stage.update(step, history, range, product, vectors),
                ),
                Some(blocks) => blocks.solve_between(
                    &mut work.blocks,
                    |i, levels, port| self.stage(level, i).put_residual(&mut levels[level], port, &work.scratch),
                    |i, levels, port| {
                        self.stage(level, i).take_step(step, history, &mut levels[level], port, &work.scratch)
                    },
                ),
            }
            for levels in &mut work.blocks {
                let Vectors { x, other, .. } = &mut levels[level];
                std::mem::swap(x, other);
            }
        }
    }

    /// The residual stays a sum of the subdomains' parts, so this needs no communication.
    fn restrict_residual(&self, level: usize, Workspace { blocks, scratch, .. }: &mut Workspace<T>) {
        blocks.par_iter_mut().enumerate().with_max_len(1).for_each(|(i, levels)| {
            let stage = self.stage(level, i);
            stage.with_scratch(scratch, |residual| {
                stage.smoothed_residual(&mut levels[level], residual);
                stage.restrict(residual, levels);
            });
        });
    }

    /// Sets `fine` to the interpolant of the coarser levels' iterates.
    pub(super) fn prolong(&self, level: usize, subdomain: usize, levels: &mut [Vectors<T>], fine: &mut [T]) {
        for (coarser, transfer) in &self.stage(level, subdomain).block.transfers {
            self.stage(*coarser, subdomain).expand(&mut levels[*coarser]);
            transfer.prolong(&levels[*coarser].x, fine);
        }
    }

    /// Each shared entry takes its owner's correction, since the others may lack the cell's parent.
    pub(super) fn add_correction(&self, level: usize, work: &mut Workspace<T>) {
        let prolong = |i: usize, levels: &mut [Vectors<T>], correction: &mut [T]| {
            let layout = self.stage(level, i).layout;
            self.prolong(level, i, levels, correction);
            correction[layout.owned..layout.free].fill(T::ZERO);
        };
        let add = |stage: Stage<'_, T>, range: Range<usize>, correction: &[T], vectors: &mut Vectors<T>| {
            stage.simd.vectorize(|| {
                vectors.x[range].iter_mut().zip(correction).for_each(|(x, &correction)| *x += correction)
            });
        };
        self.produce_and_consume(level, work, prolong, |_, _, _| {}, add);
    }

    /// x += A⁻¹ (b - A x) on the last level, with the coarsest solver for A⁻¹.
    pub(super) fn solve_coarsest(&self, Workspace { blocks, scratch, coarsest, spare }: &mut Workspace<T>) {
        let level = self.last_level();
        coarsest.resize_with(blocks.len(), Vec::new);
        (&mut *coarsest, &mut *blocks).into_par_iter().enumerate().for_each(|(i, (array, levels))| {
            let stage = self.stage(level, i);
            stage.with_scratch(scratch, |residual| {
                stage.smoothed_residual(&mut levels[level], residual);
                array.clear();
                array.extend(residual[..stage.layout.free].iter().map(|r| r.to_f64()));
            });
        });
        self.coarsest.solve(coarsest, spare);
        let add = |i: usize, levels: &mut Vec<Vectors<T>>| {
            let Layout { owned, free, .. } = self.stage(level, i).layout;
            let x = &mut levels[level].x;
            x.iter_mut().zip(&coarsest[i][..owned]).for_each(|(x, z)| *x += T::from_f64(z / self.hierarchy.scale));
            x[owned..free].fill(T::ZERO);
        };
        let sharing = &self.hierarchy.levels[level].sharing;
        sharing.sum_between(blocks, add, |levels, shared| &mut levels[level].x[shared], |_, _| {});
    }
}
