//! An auxiliary-space preconditioner for discontinuous elements: smoothing removes the jumps, and any preconditioner
//! for the continuous problem does the rest. On Gauss-Lobatto nodes that is robust in the degree too.

use super::multigrid::{Purpose, SAFETY, Smoothing};
use crate::base::pool::{Pool, lock};
use crate::base::text;
use crate::linalg::{Iteration, Krylov, KrylovWork, LinearOperator, Preconditioner, Status, extremes, noise};
use crate::operator::{Discretization, Fidelity, Form, InteriorPenalty, LocalOperator, SAFE_PENALTY};
use crate::space::{Constraints, Sharing, Space, Vector};
use crate::{Error, Result};
use octoform_kernels::Real;
use rayon::prelude::*;
use std::sync::{Arc, Mutex};

/// Enough for the largest eigenvalue. Showing that a small penalty makes the matrix indefinite takes half as many
/// again.
const LANCZOS_STEPS: usize = 10;

pub struct ThroughContinuous<T: Real> {
    operator: Arc<Discretization>,
    /// Multiplies the smoother's matrix, so that `f32` holds it in any units.
    scale: f64,
    cells: Vec<LocalOperator<T>>,
    /// Momentum and weight.
    steps: Vec<[T; 2]>,
    continuous: Arc<Sharing>,
    embeddings: Vec<Embedding>,
    inner: Box<dyn Preconditioner>,
    work: Mutex<Work<T>>,
    /// For a product, which only lives while a thread is at its subdomain.
    products: Pool<Vec<T>>,
}

struct Work<T> {
    blocks: Vec<Block<T>>,
    records: Vec<Vec<T>>,
    /// On the continuous space.
    residual: Vector,
    correction: Vector,
}

/// One subdomain's arrays in the smoother.
struct Block<T> {
    inverse_diagonal: Vec<T>,
    b: Vec<T>,
    x: Vec<T>,
    step: Vec<T>,
}

/// One subdomain's continuous functions as discontinuous ones.
struct Embedding {
    /// The continuous entry at each discontinuous one.
    places: Vec<u32>,
    constraints: Constraints<f64>,
}

/// The inverse diagonal.
struct Jacobi(Vector);

impl Preconditioner for Jacobi {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        (z, r, &self.0).into_par_iter().for_each(|(z, r, inverse)| {
            z.iter_mut().zip(r).zip(inverse).for_each(|((z, r), inverse)| *z = inverse * r)
        });
    }
}

impl Jacobi {
    /// An estimate from below of the largest eigenvalue of D⁻¹ A. Collective.
    fn largest_eigenvalue(&self, operator: &Discretization) -> Result<f64> {
        let start = |(inverse, piece): (&Vec<f64>, usize)| {
            inverse.iter().enumerate().map(|(i, x)| noise(piece as u32, i) / x.sqrt()).chain([0.0]).collect()
        };
        let mut r: Vector =
            self.0.iter().zip(operator.subdomains.iter().map(|subdomain| subdomain.piece)).map(start).collect();
        let mut work = KrylovWork::default();
        let is_safe = operator.model.penalty.is_none_or(|penalty| penalty > SAFE_PENALTY);
        let tolerance = 1e-4 * operator.dot(&r, &r).sqrt();
        let iteration = Iteration {
            max_iterations: if is_safe { LANCZOS_STEPS } else { 3 * LANCZOS_STEPS / 2 },
            ..Iteration::inner(operator.simd, tolerance)
        };
        let outcome =
            Krylov::new(operator, self, iteration).solve((&mut operator.sharing().zeros(), 1.0), &mut r, &mut work);
        match operator.model.penalty.filter(|_| outcome.status == Status::Breakdown && !is_safe).map(text::number) {
            Some(penalty) => Err(Error::input(format!(
                "`penalty` = {penalty} is too small: the matrix is not positive definite. \
                 Any value above {SAFE_PENALTY} is safe"
            ))),
            None => Ok(work.lanczos.eigenvalue(outcome.iterations.saturating_sub(1))),
        }
    }
}

impl<T: Real> ThroughContinuous<T> {
    /// `inner` works on the `continuous` space, which has the same subdomains. Collective.
    pub fn new(
        operator: Arc<Discretization>,
        forms: Vec<Form>,
        continuous: &Space,
        inner: Box<dyn Preconditioner>,
        smoothing: Smoothing,
    ) -> Result<Self> {
        let inverse_diagonal = |(i, form): (usize, &Form)| {
            let mut diagonal = form.diagonal(operator.simd);
            if let Some(faces) = &operator.faces {
                faces.add_diagonal(i, &form.numbering, &mut diagonal);
            }
            diagonal[..form.numbering.layout.free].iter().map(|x| 1.0 / x).collect()
        };
        let jacobi = Jacobi(forms.par_iter().enumerate().map(inverse_diagonal).collect());
        let steps = smoothing.polynomial(SAFETY * jacobi.largest_eigenvalue(&operator)?, Purpose::Whole);
        let embeddings = (&operator.space.numberings, &continuous.numberings).into_par_iter().map(|(broken, whole)| {
            let mut places = vec![0; broken.layout.free];
            for (cell, indices) in broken.lattices() {
                indices.iter().zip(whole.indices_of(cell)).for_each(|(&index, place)| places[index as usize] = place);
            }
            Embedding { places, constraints: Constraints::new(operator.simd, whole) }
        });
        let least = jacobi.0.par_iter().map(|inverses| extremes(inverses)[0]).reduce(|| f64::INFINITY, f64::min);
        let scale = -operator.comm().max(-least);
        let block = |inverses: Vec<f64>| {
            let [b, x, step] = [(); 3].map(|()| vec![T::ZERO; inverses.len() + 1]);
            Block {
                inverse_diagonal: inverses.iter().map(|inverse| T::from_f64(inverse / scale)).collect(),
                b,
                x,
                step,
            }
        };
        let work = Work {
            blocks: jacobi.0.into_par_iter().map(block).collect(),
            records: faces_of(&operator).records(),
            residual: continuous.sharing.zeros(),
            correction: continuous.sharing.zeros(),
        };
        Ok(Self {
            embeddings: embeddings.collect(),
            cells: forms
                .par_iter()
                .map(|form| LocalOperator::new(operator.simd, form, scale, Fidelity::Exact))
                .collect(),
            operator,
            scale,
            steps,
            continuous: continuous.sharing.clone(),
            inner,
            work: Mutex::new(work),
            products: Pool::default(),
        })
    }

    /// Hands each subdomain's product with its iterate to `consume`. Collective.
    fn multiply(&self, work: &mut Work<T>, consume: impl Fn(usize, &mut Block<T>, &[T]) + Sync) {
        let finish = |i: usize, block: &mut Block<T>, add_face_terms: &mut dyn FnMut(&mut [T])| {
            self.products.with(|product| {
                product.resize(block.x.len().max(product.len()), T::ZERO);
                let product = &mut product[..block.x.len()];
                self.cells[i].apply(&mut block.x, product);
                add_face_terms(product);
                consume(i, block, product);
            });
        };
        faces_of(&self.operator).multiply((self.scale, &mut work.records), &mut work.blocks, |block| &block.x, finish);
    }

    /// The first step of a polynomial has no momentum. Collective.
    fn smooth(&self, steps: &[[T; 2]], work: &mut Work<T>) {
        for &[momentum, weight] in steps {
            self.multiply(work, |_, Block { inverse_diagonal, b, x, step }, product| {
                let entries = x.iter_mut().zip(step).zip(&*b).zip(product).zip(&*inverse_diagonal);
                self.operator.simd.vectorize(|| {
                    for ((((x, step), &b), &product), &inverse) in entries {
                        *step = momentum * *step + weight * inverse * (b - product);
                        *x += *step;
                    }
                });
            });
        }
    }
}

fn faces_of(discretization: &Discretization) -> &InteriorPenalty {
    discretization.faces.as_ref().expect("the elements are discontinuous")
}

impl<T: Real> Preconditioner for ThroughContinuous<T> {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        let (work, simd, first_weight) = (&mut *lock(&self.work), self.operator.simd, self.steps[0][1]);
        (&mut work.blocks, r).into_par_iter().for_each(|(Block { inverse_diagonal, b, x, step }, r)| {
            let entries = x.iter_mut().zip(step).zip(b).zip(r).zip(&*inverse_diagonal);
            simd.vectorize(|| {
                for ((((x, step), b), &r), &inverse) in entries {
                    *b = T::from_f64(r);
                    *step = first_weight * inverse * *b;
                    *x = *step;
                }
            });
        });
        self.smooth(&self.steps[1..], work);
        // The step is not needed again, and holds the residual for a moment.
        self.multiply(work, |_, Block { b, step, .. }, product| {
            simd.vectorize(|| step.iter_mut().zip(&*b).zip(product).for_each(|((r, &b), &product)| *r = b - product));
        });
        let Work { blocks, residual, correction, .. } = work;
        let restrict = |i: usize, residual: &mut Vec<f64>| {
            let Embedding { places, constraints } = &self.embeddings[i];
            residual.fill(0.0);
            places.iter().zip(&blocks[i].step).for_each(|(&place, r)| residual[place as usize] += r.to_f64());
            constraints.condense(residual);
        };
        self.continuous.sum_between(residual, restrict, |residual, shared| &mut residual[shared], |_, _| {});
        self.inner.apply(residual, correction);
        (blocks, correction, &self.embeddings).into_par_iter().for_each(|(block, correction, embedding)| {
            embedding.constraints.expand(correction);
            let (entries, factor) = (block.x.iter_mut().zip(&embedding.places), 1.0 / self.scale);
            entries.for_each(|(x, &place)| *x += T::from_f64(factor * correction[place as usize]));
        });
        self.smooth(&self.steps, work);
        (z, &work.blocks).into_par_iter().for_each(|(z, block)| {
            simd.vectorize(|| z.iter_mut().zip(&block.x).for_each(|(z, x)| *z = self.scale * x.to_f64()));
        });
    }
}
