//! Heat conduction in a cube whose wall warms up.
//!
//! Built with the `mpi` feature, it runs on the caller's own communicator: `mpirun -n 4 heat`.

use octoform::{
    Communicator, Condition, Equation, Field, Forest, Material, Mesh, Problem, SolverOptions, Stepping, Transient,
};

fn conduct(comm: &Communicator) -> octoform::Result<()> {
    let mut forest = Forest::new(&Mesh::unit_cube(), comm);
    forest.refine_uniformly(3)?;
    // u = 6 t + |x - ½|² solves du/dt = Δu.
    let exact = Field::in_time(|point, time| 6.0 * time + point.iter().map(|x| (x - 0.5).powi(2)).sum::<f64>());
    let problem =
        Problem::new(Equation::Diffusion, 2, Material::new()).boundary("all", Condition::dirichlet(exact.clone()));
    let stepping = Stepping::until(0.02).initial(exact).step(1e-3);
    let mut heat = Transient::new(&forest, &problem, &SolverOptions::default(), &stepping)?;
    while !heat.is_finished() {
        let temperature = heat.step()?;
        assert!(temperature.is_converged(), "{:?}", temperature.summary().notes);
        let center = temperature.value_at([0.5; 3]).expect("the centre lies in the cube")[0];
        if comm.rank() == 0 {
            let iterations = temperature.summary().iterations;
            println!("t = {:.3}: {center:.6} at the centre, after {iterations} iterations", heat.time());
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
