//! One subdomain's part of one level, with all that a cycle does to it.

use super::blocks::Port;
use super::level::LevelBlock;
use crate::base::pool::Pool;
use crate::space::Layout;
use octoform_kernels::{Real, Simd};
use std::ops::Range;

#[derive(Default)]
pub struct Vectors<T> {
    pub b: Vec<T>,
    pub x: Vec<T>,
    /// The iterate before `x`, until the next one overwrites it.
    pub other: Vec<T>,
    /// The shared entries of the scratch, while they are summed.
    pub interface: Vec<T>,
    /// The scratch itself, while a product pauses for those entries to leave.
    pub paused: Vec<T>,
}

#[derive(Clone, Copy)]
pub struct Stage<'a, T: Real> {
    pub simd: Simd,
    pub layout: Layout,
    pub block: &'a LevelBlock<T>,
    /// `None` where blocks take its place.
    pub inverse_diagonal: Option<&'a [T]>,
    pub steps: &'a [[T; 2]],
}

/// Whether the previous iterate is stored. Before the first step it is zero or has no momentum.
#[derive(Clone, Copy)]
pub enum History {
    None,
    Stored,
}

impl<T: Real> Stage<'_, T> {
    pub fn with_scratch(self, pool: &Pool<Vec<T>>, work: impl FnOnce(&mut [T])) {
        pool.with(|scratch| work(self.sized(scratch)));
    }

    /// As much of the scratch as this level needs.
    pub fn sized(self, scratch: &mut Vec<T>) -> &mut [T] {
        scratch.resize(self.layout.length.max(scratch.len()), T::ZERO);
        &mut scratch[..self.layout.length]
    }

    /// Sizes the vectors, takes in as much of a right-hand side as is given, and zeroes what is added to or must stay
    /// zero.
    pub fn prepare(self, Vectors { b, x, other, interface, .. }: &mut Vectors<T>, rhs: &[f64]) {
        let Layout { free, length, .. } = self.layout;
        b.clear();
        b.reserve_exact(length);
        self.simd.vectorize(|| b.extend(rhs.iter().map(|&value| T::from_f64(value))));
        b.resize(length, T::ZERO);
        interface.resize(self.layout.shared().len(), T::ZERO);
        for vector in [x, other] {
            vector.truncate(free);
            vector.reserve_exact(length - vector.len());
            vector.resize(length, T::ZERO);
        }
    }

    /// The first step of the smoother, from zero: x = weight D⁻¹ b. With blocks it needs communication, and is taken
    /// later.
    pub fn start(self, Vectors { b, x, .. }: &mut Vectors<T>) {
        let Some((&[_, weight], inverse)) = self.steps.first().zip(self.inverse_diagonal) else {
            return x.fill(T::ZERO);
        };
        self.simd
            .vectorize(|| x.iter_mut().zip(&*b).zip(inverse).for_each(|((x, &b), &inverse)| *x = weight * inverse * b));
    }

    pub fn multiply(self, vectors: &mut Vectors<T>, product: &mut [T]) {
        self.block.matrix.apply(&mut vectors.x, product);
    }

    /// Writes the next iterate over the previous one, from the summed `product` on a `range` of the entries.
    pub fn update(self, step: [T; 2], history: History, range: Range<usize>, product: &[T], vectors: &mut Vectors<T>) {
        let next = &mut vectors.other[range.clone()];
        let x = &vectors.x[range.clone()];
        let b = &vectors.b[range.clone()];
        let inverse = &self.inverse_diagonal.unwrap_or_default()[range];
        self.simd.vectorize(
            #[inline(always)]
            || {
                let corrections = b.iter().zip(product).zip(inverse).map(|((&b, &ax), &inverse)| inverse * (b - ax));
                advance(step, history, next, x, corrections);
            },
        );
    }

    /// Hands this subdomain's part of the residual to the blocks.
    pub fn put_residual(self, vectors: &mut Vectors<T>, port: &mut Port<'_, T>, scratch: &Pool<Vec<T>>) {
        self.with_scratch(scratch, |residual| {
            self.smoothed_residual(vectors, residual);
            port.put(residual);
        });
    }

    /// Writes the next iterate over the previous one, from the blocks' solution.
    pub fn take_step(
        self,
        step: [T; 2],
        history: History,
        vectors: &mut Vectors<T>,
        port: &Port<'_, T>,
        scratch: &Pool<Vec<T>>,
    ) {
        self.with_scratch(scratch, |corrections| {
            port.take(corrections);
            let next = &mut vectors.other[..self.layout.free];
            self.simd.vectorize(|| advance(step, history, next, &vectors.x, corrections.iter().copied()));
        });
    }

    /// This subdomain's part of the residual after the way down. A level that does not smooth has no iterate yet.
    pub fn smoothed_residual(self, vectors: &mut Vectors<T>, residual: &mut [T]) {
        if self.steps.is_empty() {
            residual.fill(T::ZERO);
        } else {
            self.multiply(vectors, residual);
        }
        self.subtract_from_rhs(vectors, residual);
    }

    /// Turns a product into this subdomain's part of the residual.
    pub fn subtract_from_rhs(self, vectors: &Vectors<T>, product: &mut [T]) {
        let Layout { owned, free, .. } = self.layout;
        self.simd.vectorize(|| product[..owned].iter_mut().zip(&vectors.b).for_each(|(r, &b)| *r = b - *r));
        product[owned..free].iter_mut().for_each(|r| *r = T::ZERO - *r);
    }

    /// Adds a residual, which is destroyed, to the right-hand sides of the coarser levels.
    pub fn restrict(self, residual: &mut [T], levels: &mut [Vectors<T>]) {
        residual[self.layout.free..].fill(T::ZERO);
        for (coarser, transfer) in &self.block.transfers {
            transfer.restrict(residual, &mut levels[*coarser].b);
        }
    }

    /// Moves what finer levels have added to hanging nodes on to their masters.
    pub fn condense(self, vectors: &mut Vectors<T>) {
        self.block.matrix.condense(&mut vectors.b);
    }

    /// Gives the iterate's hanging nodes their values.
    pub fn expand(self, vectors: &mut Vectors<T>) {
        self.block.matrix.expand(&mut vectors.x);
    }
}

/// `next` holds the previous iterate on entry, if the `history` says so.
#[inline(always)]
fn advance<T: Real>(
    [momentum, weight]: [T; 2],
    history: History,
    next: &mut [T],
    x: &[T],
    corrections: impl Iterator<Item = T>,
) {
    let operands = next.iter_mut().zip(x).zip(corrections);
    match history {
        History::None => operands.for_each(|((next, &x), step)| *next = x + momentum * x + weight * step),
        History::Stored => operands.for_each(|((next, &x), step)| *next = x + momentum * (x - *next) + weight * step),
    }
}
