//! The time of one product.

use super::{SolverOptions, Study, Task};
use crate::linalg::LinearOperator;
use crate::{Forest, Problem, Result};
use serde::Serialize;
use std::time::Instant;

/// The speed of the operator. It serialises to the JSON of `octoform bench`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Benchmark {
    /// The number of leaves.
    pub cells: u64,
    /// As in a [`Summary`](crate::Summary).
    pub unknowns: u64,
    /// The number of pieces of the curve.
    pub subdomains: usize,
    /// The number of ranks.
    pub ranks: usize,
    /// The threads of each rank.
    pub threads: usize,
    /// The instruction set that ran.
    pub simd: &'static str,
    /// The best time of 20 products.
    pub apply_seconds: f64,
}

/// Times the double-precision product that a solver with these options would use. Collective.
pub fn benchmark(forest: &Forest, problem: &Problem, options: &SolverOptions) -> Result<Benchmark> {
    const PRODUCTS: usize = 20;
    let (task, model) = Task::new(forest, problem, options, Study::default())?;
    let (mut discretization, ..) = task.discretize(model, task.ladder.starts()[0])?;
    if let Some(penalty) = problem.penalty {
        discretization = discretization.broken(penalty, false)?.0;
    }
    let sharing = discretization.sharing();
    let comm = forest.communicator();
    let mut parts = sharing.partial_zeros();
    parts.parts_mut().iter_mut().for_each(|array| array.iter_mut().zip(1..).for_each(|(x, i)| *x = f64::from(i % 17)));
    let (mut x, mut y) = (sharing.sum(parts), sharing.zeros());
    let mut time = || {
        let start = Instant::now();
        discretization.apply(&mut x, &mut y);
        comm.max(start.elapsed().as_secs_f64())
    };
    Ok(Benchmark {
        apply_seconds: (0..PRODUCTS).map(|_| time()).fold(f64::INFINITY, f64::min),
        cells: forest.cells(),
        unknowns: sharing.unknowns(),
        subdomains: discretization.forest.cuts().pieces(),
        ranks: comm.size(),
        threads: rayon::current_num_threads(),
        simd: discretization.simd.name(),
    })
}
