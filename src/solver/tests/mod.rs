//! What a solve sends and allocates, counted.

mod scaling;

use super::*;
use crate::comm::Traffic;
use crate::{Communicator, Condition, Equation, KrylovMethod, Material, Mesh};

fn problem(degree: usize) -> Problem {
    Problem::new(Equation::Diffusion, degree, Material::new().source(1.0)).boundary("all", Condition::dirichlet(0.0))
}

fn forest(mesh: &Mesh, comm: &Communicator, refine: usize) -> Forest {
    let mut forest = Forest::new(mesh, comm);
    forest.refine_uniformly(refine).unwrap();
    forest
}

/// Keeps all of a rank's work on its own thread, where it can be counted.
fn on_this_thread<R>(work: impl FnOnce() -> R) -> R {
    let _pool = rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build().unwrap();
    work()
}

/// The change of a count from the second to the sixth iteration.
fn over_four_iterations(solver: &Solver, mut take: impl FnMut() -> usize) -> usize {
    let mut count = 0;
    let observe = |iteration: usize, _| count += take() * usize::from((3..=6).contains(&iteration));
    assert!(solver.solve_observed(&Load::new(), observe).unwrap().summary.iterations > 6);
    count
}

#[test]
fn an_iteration_needs_two_reductions_and_a_pipelined_one_fewer() {
    for (method, krylov, reductions) in [
        (Method::Schwarz, KrylovMethod::Gmres, 2),
        (Method::Schwarz, KrylovMethod::PipelinedGmres, 0),
        (Method::Multigrid, KrylovMethod::Cg, 2),
        (Method::Bddc, KrylovMethod::Cg, 2),
        (Method::Bddc, KrylovMethod::FlexibleCg, 2),
        (Method::Feti, KrylovMethod::Cg, 2),
        (Method::Feti, KrylovMethod::PipelinedCg, 1),
    ] {
        let options = SolverOptions {
            subdomains: Some(16),
            krylov: Some(krylov),
            rtol: 1e-12,
            ..SolverOptions::with_method(method)
        };
        let counts = Communicator::in_process(4, |comm| {
            let solver = Solver::new(&forest(&Mesh::l_shape(), comm, 4), &problem(2), &options).unwrap();
            over_four_iterations(&solver, || Traffic::take().collectives)
        });
        assert_eq!(counts, [4 * reductions; 4], "{method:?} with {krylov:?}");
    }
}

#[test]
fn iterations_allocate_nothing() {
    let count = |method: Method, max_iterations: usize| {
        let run = || {
            let mut forest = forest(&Mesh::fichera(), &Communicator::serial(), 2);
            forest.refine_where(|leaf| leaf.center()[0] < -0.7).unwrap();
            let options = SolverOptions {
                subdomains: Some(5),
                max_iterations,
                rtol: 1e-15,
                ..SolverOptions::with_method(method)
            };
            let solver = Solver::new(&forest, &problem(2), &options).unwrap();
            solver.solve().unwrap();
            allocation_counter::measure(|| drop(solver.solve())).count_total
        };
        std::thread::scope(|scope| scope.spawn(|| on_this_thread(run)).join().unwrap())
    };
    for method in [Method::Bddc, Method::Multigrid, Method::Feti] {
        // Five and eight steps fit the same capacity of the Lanczos matrix.
        assert_eq!(count(method, 5), count(method, 8), "{method:?}");
    }
}
