//! Total FETI, after Dostál, Horák and Kučera, and its hybrid form with clusters.
//!
//! The multipliers λ are forces on each subdomain's shared and Dirichlet entries, and at a shared entry those of all
//! sharers add up to zero. So every subdomain floats, each rank keeps only its own multipliers, and gluing is the sum
//! over sharers. With J the operator that takes the weighted average off shared values, the jumps of a solution u are J
//! u. Conjugate gradients drive the projected jumps P J A⁺ (f - λ) to zero, where A⁺ solves on the floating subdomains.
//!
//! The natural coarse space is W = J Z, the jumps of the null vectors Z, and the projector is P = I - W (Wᵀ Q W)⁻¹ Wᵀ
//! Q. Its weight Q is nearly the preconditioner, as in Bhardwaj, Day, Farhat, Lesoinne, Pierson and Rixen. That keeps
//! it robust across jumps in the coefficients and on ragged subdomains.
//!
//! A reaction term gives the rigid-body modes an energy E = R². Then A⁻¹ = A⁺ + Z E⁻¹ Zᵀ, whose second part would ruin
//! the condition. So the subdomain floats all the same, on a *spring* for each mode: one more multiplier μ, for which
//! A⁺ and Q are the identity, and whose rows of W are R. Eliminating μ gives A⁻¹ back, and the method tends to the
//! usual one as E goes to zero.

mod clusters;
mod natural;
mod setup;
mod subdomain;

use super::coarse::CoarseSolver;
use super::subproblem::{Scratch, resized};
use crate::base::pool::{Pool, lock};
use crate::comm::GlobalSum;
use crate::linalg::{
    Iteration, Krylov, KrylovWork, LinearOperator, Observer, Outcome, Preconditioner, Status, Target, add_scaled,
    add_scaled_vector, column, dot, inner_product,
};
use crate::space::{Partial, Sharing, Vector};
use octoform_kernels::Simd;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use subdomain::FetiSubdomain;

pub struct Feti {
    simd: Simd,
    primal: Arc<Sharing>,
    /// Each array holds a subdomain's multipliers, those of its springs last, and then room for the primal residual.
    dual: Sharing,
    carried: Vec<Range<usize>>,
    subdomains: Vec<FetiSubdomain>,
    natural: CoarseSolver,
    /// Joins the subdomains of each cluster.
    clusters: Option<CoarseSolver>,
    work: Mutex<Work>,
    scratch: Pool<Scratch>,
}

/// For each subdomain: an array of its full length, values at its interface, the stretch of its springs, and its two
/// kinds of coarse values.
struct Work {
    fields: Vector,
    interfaces: Vector,
    stretches: Vector,
    natural: Vector,
    clusters: Vector,
}

impl Feti {
    pub fn coarse_unknowns(&self) -> Vec<u64> {
        self.clusters.iter().chain([&self.natural]).flat_map(|solver| solver.unknowns().first().copied()).collect()
    }

    fn each(&self, arrays: &mut [Vec<f64>], work: impl Fn(usize, &FetiSubdomain, &mut Vec<f64>) + Sync) {
        (arrays, &self.subdomains)
            .into_par_iter()
            .enumerate()
            .with_max_len(1)
            .for_each(|(i, (array, subdomain))| work(i, subdomain, array));
    }

    /// Replaces the loads in `fields` by a solution of the floating subdomains or clusters.
    fn solve_floating(&self, Work { fields, clusters, .. }: &mut Work) {
        (&mut *fields, &mut *clusters, &self.subdomains)
            .into_par_iter()
            .for_each(|(field, coarse, subdomain)| subdomain.neumann.restrict(field, coarse));
        let mut solve = || {
            self.each(fields, |_, subdomain, field| {
                self.scratch.with(|scratch| subdomain.neumann.solve(field, scratch))
            })
        };
        match &self.clusters {
            Some(solver) => solver.solve_while(clusters, solve),
            None => solve(),
        }
        (fields, clusters, &self.subdomains)
            .into_par_iter()
            .for_each(|(field, coarse, subdomain)| subdomain.neumann.combine(field, coarse));
    }

    /// Sets `jumps` to P J u, for u in `fields` and `stretches`. The coefficients of the null vectors that P removes
    /// are left in `natural`.
    fn projected_jumps(&self, Work { fields, interfaces, stretches, natural, .. }: &mut Work, jumps: &mut Vector) {
        let weigh = |i: usize, average: &mut Vec<f64>, _: &mut Vec<f64>| {
            let values = &fields[i][self.subdomains[i].interface()];
            average.fill(0.0);
            for ((slot, value), weight) in average.iter_mut().zip(values).zip(&self.subdomains[i].weights) {
                *slot = weight * value;
            }
        };
        let subtract = |i: usize, average: &mut Vec<f64>, jumps: &mut Vec<f64>| {
            jumps.fill(0.0);
            for ((jump, value), mean) in jumps.iter_mut().zip(&fields[i][self.subdomains[i].interface()]).zip(&*average)
            {
                *jump = value - mean;
            }
            jumps[self.subdomains[i].springs()].copy_from_slice(&stretches[i]);
        };
        self.primal.sum_with(interfaces, jumps, weigh, |average, shared| &mut average[..shared.len()], subtract);
        self.each(natural, |i, subdomain, coarse| {
            coarse
                .iter_mut()
                .enumerate()
                .for_each(|(j, value)| *value = dot(self.simd, column(&subdomain.forces, j), &jumps[i]));
        });
        self.natural.solve(natural);
        self.each(jumps, |i, subdomain, jumps| subdomain.jumps.add_combination(&natural[i], -1.0, jumps));
    }

    /// Adds `sign` Q W (Wᵀ Q W)⁻¹ e to `forces`, for the resultants e in `natural`, and makes them add up to zero over
    /// sharers.
    fn add_resultants(&self, Work { interfaces, natural, .. }: &mut Work, sign: f64, forces: &mut Vector) {
        self.natural.solve(natural);
        let add = |i: usize, sum: &mut Vec<f64>, forces: &mut Vec<f64>| {
            for (j, value) in natural[i].iter().enumerate() {
                let subdomain = &self.subdomains[i];
                add_scaled(self.simd, &mut forces[..subdomain.count()], sign * value, column(&subdomain.forces, j));
            }
            sum.iter_mut().zip(forces).for_each(|(sum, force)| *sum = *force);
        };
        let balance = |i: usize, sum: &mut Vec<f64>, forces: &mut Vec<f64>| {
            for ((force, sum), weight) in forces.iter_mut().zip(sum).zip(&self.subdomains[i].weights) {
                *force -= weight * *sum;
            }
        };
        self.primal.sum_with(interfaces, forces, add, |sum, shared| &mut sum[..shared.len()], balance);
    }

    /// Sets the springs' `stretches` to `sign` times their multipliers.
    fn stretch_springs(&self, sign: f64, multipliers: &Vector, stretches: &mut Vector) {
        for ((stretches, multipliers), subdomain) in stretches.iter_mut().zip(multipliers).zip(&self.subdomains) {
            stretches
                .iter_mut()
                .zip(&multipliers[subdomain.springs()])
                .for_each(|(stretch, force)| *stretch = sign * force);
        }
    }

    /// Sets `fields` to each subdomain's share of a primal residual.
    fn distribute(&self, r: &Vector, fields: &mut Vector) {
        self.each(fields, |i, FetiSubdomain { layout, weights, .. }, field| {
            field.fill(0.0);
            field[..layout.free].copy_from_slice(&r[i][..layout.free]);
            field[layout.inner..].iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight);
        });
    }

    /// Solves the floating problems for a primal residual and multipliers, and sets `jumps` to the dual residual.
    fn respond(&self, r: &Vector, multipliers: &Vector, jumps: &mut Vector) {
        let work = &mut *lock(&self.work);
        self.distribute(r, &mut work.fields);
        self.each(&mut work.fields, |i, subdomain, field| {
            add_scaled(self.simd, &mut field[subdomain.interface()], -1.0, &multipliers[i])
        });
        self.stretch_springs(-1.0, multipliers, &mut work.stretches);
        self.solve_floating(work);
        self.projected_jumps(work, jumps);
    }

    /// The first multipliers, which bring every cluster's load into balance: Zᵀ (f - λ) = 0.
    fn start(&self, r: &Vector, multipliers: &mut Vector) {
        let work = &mut *lock(&self.work);
        self.distribute(r, &mut work.fields);
        self.each(&mut work.natural, |i, FetiSubdomain { null_vectors, .. }, resultants| {
            resultants.fill(0.0);
            (0..null_vectors.ncols())
                .for_each(|j| resultants[j] = dot(self.simd, column(null_vectors, j), &work.fields[i]));
        });
        multipliers.iter_mut().for_each(|array| array.fill(0.0));
        self.add_resultants(work, 1.0, multipliers);
    }

    /// The continuous solution that goes with the last [`respond`](Self::respond).
    fn finish(&self, jumps: &Vector, solution: &mut Vector) {
        let Work { fields, natural, .. } = &*lock(&self.work);
        let mut owned = Partial::in_storage_of(solution);
        self.each(owned.parts_mut(), |i, subdomain, solution| {
            self.scratch.with(|scratch| subdomain.extend(&jumps[i], solution, scratch));
            solution.iter_mut().zip(&fields[i]).for_each(|(value, field)| *value = field - *value);
            for j in 0..subdomain.null_vectors.ncols() {
                add_scaled(self.simd, solution, -natural[i][j], column(&subdomain.null_vectors, j));
            }
            solution[subdomain.layout.owned..].fill(0.0);
        });
        *solution = self.primal.sum(owned);
    }

    /// Sets `z` to the solution for `r` that the first multipliers give, which approximates A⁻¹ `r`. Collective.
    pub fn approximate(&self, r: &Vector, z: &mut Vector) {
        let [mut multipliers, mut jumps] = [(); 2].map(|()| self.dual.zeros());
        self.start(r, &mut multipliers);
        self.respond(r, &multipliers, &mut jumps);
        self.finish(&jumps, z);
    }

    /// Adds a multiple of A⁻¹ `r` to the target. If rounding leaves the primal residual above the tolerance, the dual
    /// problem is solved again for what is left. Collective.
    pub fn solve(
        &self,
        (operator, iteration): (&dyn LinearOperator, Iteration),
        (x, scale): Target<'_>,
        r: &mut Vector,
        work: &mut KrylovWork,
        observe: Observer<'_>,
    ) -> Outcome {
        let [mut multipliers, mut jumps] = [(); 2].map(|()| self.dual.zeros());
        let [mut correction, mut image] = [(); 2].map(|()| self.primal.zeros());
        let norm_of = |r: &Vector| inner_product(self.simd, &self.primal, r, r).sqrt();
        let (mut done, mut norm) = (0, norm_of(r));
        loop {
            if let Some(outcome) = iteration.verdict(norm, done) {
                return outcome;
            }
            self.start(r, &mut multipliers);
            self.respond(r, &multipliers, &mut jumps);
            let iteration = Iteration { max_iterations: iteration.max_iterations - done, ..iteration };
            let dual = Krylov { carried: Some(&self.carried), ..Krylov::new(self, self, iteration) };
            let observe = &mut |step, norm, lanczos: &_| observe(done + step, norm, lanczos);
            let outcome = dual.solve_observed((&mut multipliers, 1.0), &mut jumps, work, observe);
            work.forget_step();
            self.respond(r, &multipliers, &mut jumps);
            self.finish(&jumps, &mut correction);
            operator.apply(&mut correction, &mut image);
            add_scaled_vector(self.simd, &self.primal, x, scale, &correction);
            add_scaled_vector(self.simd, &self.primal, r, -1.0, &image);
            let before = std::mem::replace(&mut norm, norm_of(r));
            done += outcome.iterations;
            if norm > iteration.tolerance.max(0.5 * before) && outcome.status != Status::IterationLimit {
                return Outcome { status: Status::Breakdown, iterations: done };
            }
        }
    }
}

impl LinearOperator for Feti {
    fn sharing(&self) -> &Sharing {
        &self.dual
    }

    fn multiply(&self, multipliers: &mut Vector, jumps: &mut Vector, energy: Option<&GlobalSum<1>>) {
        let work = &mut *lock(&self.work);
        self.each(&mut work.fields, |i, subdomain, field| {
            field.fill(0.0);
            field[subdomain.interface()].copy_from_slice(&multipliers[i][..subdomain.interface().len()]);
        });
        self.stretch_springs(1.0, multipliers, &mut work.stretches);
        self.solve_floating(work);
        self.projected_jumps(work, jumps);
        if let Some(energy) = energy {
            multipliers.iter().zip(&*jumps).for_each(|(x, y)| energy.add([dot(self.simd, x, y)]));
        }
    }
}

impl Preconditioner for Feti {
    /// Pᵀ S `jumps`, with S the Schur complements or, if lumped, the interface blocks: the forces that would close the
    /// jumps. Before the projection, their sum over sharers is the primal residual, which is carried along
    /// with what the springs leave.
    fn apply(&self, jumps: &Vector, forces: &mut Vector) {
        let work = &mut *lock(&self.work);
        let close = |i: usize, field: &mut Vec<f64>, forces: &mut Vec<f64>| {
            let subdomain = &self.subdomains[i];
            self.scratch.with(|scratch| {
                subdomain.extend(&jumps[i], field, scratch);
                let [image, _] = resized(scratch, subdomain.layout.length);
                subdomain.operator.apply(field, image);
                field.copy_from_slice(image);
            });
            forces[..subdomain.interface().len()].copy_from_slice(&field[subdomain.interface()]);
            forces[subdomain.springs()].copy_from_slice(&jumps[i][subdomain.springs()]);
        };
        let carry = |i: usize, field: &mut Vec<f64>, forces: &mut Vec<f64>| {
            let FetiSubdomain { layout, spring_forces, .. } = &self.subdomains[i];
            let (of_springs, of_entries) = forces[self.carried[i].clone()].split_at_mut(spring_forces.ncols());
            for (j, force) in of_springs.iter_mut().enumerate() {
                *force = dot(self.simd, column(spring_forces, j), &jumps[i][self.subdomains[i].springs()]);
            }
            of_entries.copy_from_slice(&field[layout.owned - of_entries.len()..layout.owned]);
        };
        self.primal.sum_with(&mut work.fields, forces, close, |field, shared| &mut field[shared], carry);
        self.each(&mut work.natural, |i, subdomain, resultants| subdomain.jumps.restrict(&forces[i], resultants));
        self.add_resultants(work, -1.0, forces);
    }
}
