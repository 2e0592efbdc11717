//! Heat conduction by implicit steps. The matrix never changes, so one set-up serves them all.
//!
//! Built with the `mpi` feature, it runs on the caller's own communicator: `mpirun -n 4 heat`.

use octoform::{
    Communicator, Condition, Equation, Forest, Load, Material, Mesh, Method, Problem, Solver, SolverOptions,
};
use std::f64::consts::PI;

const STEP: f64 = 1e-3;
const STEPS: i32 = 20;

fn conduct(comm: &Communicator) -> octoform::Result<()> {
    let mut forest = Forest::new(&Mesh::unit_cube(), comm);
    forest.refine_uniformly(3)?;
    // A backward Euler step solves u/dt - Δu = (the previous u)/dt.
    let problem = Problem::new(Equation::Diffusion, 3, Material::new().reaction(1.0 / STEP))
        .boundary("all", Condition::dirichlet(0.0));
    let solver = Solver::new(&forest, &problem, &SolverOptions::with_method(Method::Multigrid))?;

    let initial = |point: [f64; 3]| point.map(|x| (PI * x).sin()).iter().product::<f64>();
    let mut temperature = solver.solve_for(&Load::new().source(move |point: [f64; 3]| initial(point) / STEP))?;
    for step in 2..=STEPS {
        temperature = solver.solve_for(&Load::new().plus(1.0 / STEP, &temperature).starting_from(&temperature))?;
        let center = temperature.value_at([0.5; 3]).expect("the centre lies in the cube")[0];
        if comm.rank() == 0 {
            println!(
                "t = {:.3}: {center:.6} at the centre, after {} iterations",
                f64::from(step) * STEP,
                temperature.summary().iterations
            );
        }
    }
    Ok(())
}

#[cfg(feature = "mpi")]
fn main() -> octoform::Result<()> {
    let (universe, _) =
        octoform::mpi::initialize_with_threading(octoform::mpi::Threading::Funneled).expect("MPI starts once");
    conduct(&Communicator::from_mpi(&universe.world()))
}

#[cfg(not(feature = "mpi"))]
fn main() -> octoform::Result<()> {
    conduct(&Communicator::serial())
}
