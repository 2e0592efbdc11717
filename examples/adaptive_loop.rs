//! An adaptive loop with its own marking, on the L-shaped domain with its singular corner.

use octoform::{
    Communicator, Condition, Equation, Field, Forest, Load, Material, Mesh, Problem, Solution, Solver, SolverOptions,
};
use std::f64::consts::PI;

fn main() -> octoform::Result<()> {
    let comm = Communicator::serial();
    let exact = Field::from(|[x, y, _]: [f64; 3]| {
        let angle = f64::atan2(x - y, -x - y) + 0.75 * PI;
        x.hypot(y).powf(2.0 / 3.0) * (2.0 / 3.0 * angle).sin()
    });
    let problem =
        Problem::new(Equation::Diffusion, 3, Material::new()).boundary("all", Condition::dirichlet(exact.clone()));
    let mut forest = Forest::new(&Mesh::l_shape(), &comm);
    forest.refine_uniformly(1)?;

    let mut previous: Option<Solution> = None;
    for _ in 0..14 {
        let first_guess = previous.iter().fold(Load::new(), Load::starting_from);
        let solution = Solver::new(&forest, &problem, &SolverOptions::default())?.solve_for(&first_guess)?;
        let estimate = solution.estimate()?;
        let errors = solution.errors(std::slice::from_ref(&exact))?;
        println!(
            "{:5} unknowns: estimate {:.2e}, H1 error {:.2e}",
            solution.summary().unknowns,
            estimate.total(),
            errors.h1
        );

        // The maximum strategy: refine every leaf whose indicator is at least a tenth of the largest.
        let largest = comm.max(estimate.indicators().iter().copied().fold(0.0, f64::max));
        forest = solution.forest().clone();
        forest.refine_where(|leaf| estimate.of(leaf) >= 0.1 * largest)?;
        previous = Some(solution);
    }
    Ok(())
}
