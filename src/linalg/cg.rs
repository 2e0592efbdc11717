//! The conjugate gradient method: plain, flexible and pipelined.

use super::krylov::{Iteration, Krylov, KrylovWork, Observer, Outcome, Status, Target};
use super::{Direction, Terms, Tridiagonal, add_scaled, dot};
use crate::space::Vector;
use rayon::prelude::*;

/// Pipelined recurrences drift by the preconditioner's rounding, which in single precision soon matters. They start
/// afresh whenever the residual has fallen by this much.
const REFRESH_AFTER: f64 = 1e-4;

/// The last step's rᵀz and step length.
#[derive(Clone, Copy)]
struct Step {
    rho: f64,
    alpha: f64,
}

impl Step {
    const NONE: Self = Self { rho: f64::INFINITY, alpha: f64::INFINITY };

    fn is_sound(self) -> bool {
        self.rho > 0.0 && self.alpha > 0.0 && self.alpha.is_finite()
    }

    /// Appends the row of the Lanczos matrix that this step and the last one give.
    fn record(self, last: Self, lanczos: &mut Tridiagonal) {
        let beta = self.rho / last.rho;
        lanczos.push(1.0 / self.alpha + beta / last.alpha, beta / last.alpha.powi(2));
    }
}

/// A step that reduces the residual by this much more than any before it is rare.
const SURPRISE: f64 = 2.0;

/// How fast the residual has been falling.
#[derive(Default)]
struct Pace {
    norm: Option<f64>,
    /// The least ratio of a norm to the one before.
    best_ratio: Option<f64>,
}

impl Pace {
    fn record(&mut self, norm: f64) {
        let ratio = self.norm.replace(norm).map(|last| norm / last);
        self.best_ratio = ratio.into_iter().chain(self.best_ratio).reduce(f64::min);
    }

    /// Whether the next norm may be within the tolerance.
    fn may_reach(&self, tolerance: f64) -> bool {
        self.norm.zip(self.best_ratio).is_none_or(|(norm, ratio)| norm * ratio <= SURPRISE * tolerance)
    }
}

/// The most iterations in which conjugate gradients reduce an error by `reduction`, from the bound 2 ((√κ - 1) / (√κ +
/// 1))ᵏ for the condition κ.
pub fn iterations_for(condition: f64, reduction: f64) -> f64 {
    let root = condition.max(1.0 + f64::EPSILON).sqrt();
    ((2.0 / reduction).ln() / ((root + 1.0) / (root - 1.0)).ln()).max(1.0)
}

impl Krylov<'_> {
    /// With a third vector this is the flexible form, whose β = zᵀ (r - last r) / last ρ comes from the last product.
    ///
    /// A step has two reductions, for ρ = rᵀ z and for pᵀ A p. The residual's norm travels with ρ, and so is known only
    /// after the preconditioner. Where a step may be the last, the norm goes ahead by itself to save that work. Either
    /// way gives the same bits.
    pub(super) fn conjugate_gradients(
        &self,
        (x, scale): Target<'_>,
        r: &mut Vector,
        KrylovWork { vectors, squares, lanczos, step_length, .. }: &mut KrylovWork,
        observe: Observer<'_>,
    ) -> Outcome {
        let sharing = self.operator.sharing();
        let Iteration { simd, tolerance, max_iterations, .. } = self.iteration;
        let [p, q, flexible @ ..] = &mut vectors[..] else { unreachable!("conjugate gradients have two vectors") };
        let (mut last, mut pace, count) = (Step::NONE, Pace::default(), r.len());
        (0..count).into_par_iter().map(|i| self.term(i, r, r)).collect_into_vec(squares);
        for iterations in 0.. {
            let may_end = iterations >= max_iterations || pace.may_reach(tolerance);
            let is_norm_ahead = self.carried.is_none() && (may_end || sharing.comm().size() == 1);
            let mut judge = |square: f64| {
                let norm = square.sqrt();
                pace.record(norm);
                self.iteration.verdict_after(observe(iterations, norm, lanczos), norm, iterations)
            };
            if is_norm_ahead && let Some(outcome) = judge(sharing.total(squares.par_iter().map(|&term| [term]))[0]) {
                return outcome;
            }
            let (mut rho, mut outcome) = (0.0, None);
            // The terms are those of rᵀ z, of the squared norm, and in the flexible form of zᵀ q.
            let mut momentum = |terms: [Terms<'_>; 2], coupling: Option<Terms<'_>>| {
                let each = |i: usize| [terms[0](i), terms[1](i), coupling.map_or(0.0, |term| term(i))];
                let totals = sharing.total((0..count).into_par_iter().map(each));
                (rho, outcome) = (totals[0], if is_norm_ahead { None } else { judge(totals[1]) });
                outcome.is_none().then(|| coupling.map_or(rho, |_| -last.alpha * totals[2]) / last.rho)
            };
            if flexible.is_empty() && self.carried.is_none() {
                let momentum = &mut |terms: Terms<'_>| momentum([terms, &|i| squares[i]], None);
                self.preconditioner.redirect(r, q, Direction { simd, sharing, p, momentum });
            } else {
                self.preconditioner.apply(r, flexible.first_mut().unwrap_or(q));
                let z = flexible.first().unwrap_or(q);
                let square = |i: usize| self.carried.map_or(squares[i], |_| self.norm_term(i, r, z));
                let coupling: Terms<'_> = &|i| self.term(i, z, q);
                let coupling = (!flexible.is_empty() && iterations > 0).then_some(coupling);
                if let Some(beta) = momentum([&|i| self.term(i, r, z), &square], coupling) {
                    self.scale_and_add(p, beta, z);
                }
            }
            if let Some(outcome) = outcome {
                return outcome;
            }
            let step = Step { rho, alpha: rho / self.operator.apply_with_energy(p, q) };
            if !step.is_sound() {
                return Outcome { status: Status::Breakdown, iterations };
            }
            let arrays = (&mut *x, &mut *r, &*p, &*q, sharing.layouts(), &mut *squares).into_par_iter();
            arrays.for_each(|(x, r, p, q, layout, square)| {
                add_scaled(simd, &mut x[..layout.free], scale * step.alpha, p);
                add_scaled(simd, &mut r[..layout.free], -step.alpha, q);
                *square = dot(simd, &r[..layout.owned], r);
            });
            step.record(last, lanczos);
            (last, *step_length) = (step, Some(step.alpha));
        }
        unreachable!("the iteration limit ends the loop")
    }

    /// The method of Ghysels and Vanroose. With M the preconditioner, u = M r, w = A u, m = M w and n = A m; and for
    /// the direction p, s = A p, q = M s and z = A q.
    pub(super) fn pipelined_conjugate_gradients(
        &self,
        (x, scale): Target<'_>,
        r: &mut Vector,
        KrylovWork { vectors, sums, lanczos, step_length, .. }: &mut KrylovWork,
        observe: Observer<'_>,
    ) -> Outcome {
        let [p, u, w, m, n, s, q, z] = &mut vectors[..] else { unreachable!("the pipelined method has eight vectors") };
        let both = |input: &Vector, preconditioned: &mut Vector, product: &mut Vector| {
            self.preconditioner.apply(input, preconditioned);
            self.operator.apply(preconditioned, product);
        };
        let (mut last, mut norm_when_fresh) = (Step::NONE, None);
        both(r, u, w);
        for iterations in 0.. {
            sums.fill(r.len(), 3, |i, terms| {
                terms.copy_from_slice(&[self.term(i, r, u), self.term(i, w, u), self.norm_term(i, r, u)])
            });
            let &[rho, delta, square] = sums.reduce_while(self.operator.sharing().comm(), || both(w, m, n)) else {
                unreachable!("three were filled")
            };
            let (norm, beta) = (square.sqrt(), rho / last.rho);
            let flow = observe(iterations, norm, lanczos);
            let step = Step { rho, alpha: rho / (delta - beta * rho / last.alpha) };
            if let Some(outcome) = self.iteration.verdict_after(flow, norm, iterations) {
                return outcome;
            } else if !step.is_sound() {
                return Outcome { status: Status::Breakdown, iterations };
            }
            for (direction, new) in [(&mut *p, &*u), (s, w), (q, m), (z, n)] {
                self.scale_and_add(direction, beta, new);
            }
            self.add_scaled(x, scale * step.alpha, p);
            for (vector, direction) in [(&mut *r, &*s), (u, q), (w, z)] {
                self.add_scaled(vector, -step.alpha, direction);
            }
            if norm < REFRESH_AFTER * *norm_when_fresh.get_or_insert(norm) {
                self.operator.apply(p, s);
                both(s, q, z);
                both(r, u, w);
                norm_when_fresh = None;
            }
            step.record(last, lanczos);
            (last, *step_length) = (step, Some(step.alpha));
        }
        unreachable!("the iteration limit ends the loop")
    }
}

#[cfg(test)]
mod tests {
    use crate::Communicator;
    use crate::comm::GlobalSum;
    use crate::linalg::*;
    use crate::space::{Sharing, Vector};

    struct Diagonal(Sharing, [f64; 3]);

    impl Preconditioner for Diagonal {
        fn apply(&self, r: &Vector, z: &mut Vector) {
            (0..3).for_each(|i| z[0][i] = self.1[i] * r[0][i]);
        }
    }

    impl LinearOperator for Diagonal {
        fn sharing(&self) -> &Sharing {
            &self.0
        }

        fn multiply(&self, x: &mut Vector, y: &mut Vector, energy: Option<&GlobalSum<1>>) {
            Preconditioner::apply(self, x, y);
            if let Some(energy) = energy {
                energy.add([(0..3).map(|i| x[0][i] * y[0][i]).sum()]);
            }
        }
    }

    #[test]
    fn an_indefinite_preconditioner_is_a_breakdown() {
        let diagonal = |entries| Diagonal(Sharing::disjoint(&Communicator::serial(), [3].into_iter()), entries);
        let matrix = diagonal([1.0, 2.0, 3.0]);
        let preconditioner = diagonal([1.0, 1.0, -1.0]);
        for method in [KrylovMethod::Cg, KrylovMethod::FlexibleCg, KrylovMethod::PipelinedCg] {
            let iteration = Iteration { method, ..Iteration::inner(octoform_kernels::Simd::best(), 1e-10) };
            let mut x = matrix.0.zeros();
            let mut r = vec![vec![1.0, 1.0, 1.0, 0.0]];
            let mut work = KrylovWork::default();
            let outcome = Krylov::new(&matrix, &preconditioner, iteration).solve((&mut x, 1.0), &mut r, &mut work);
            assert_eq!(outcome.status, Status::Breakdown, "{method:?}");
        }
    }
}
