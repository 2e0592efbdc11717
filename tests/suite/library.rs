//! The library from Rust, and the example programs.

use crate::support::*;
use octoform::{
    Communicator, Condition, Equation, Forest, Load, Material, Mesh, Problem, Selection, Solver, SolverOptions,
};
use std::path::PathBuf;

/// `cargo test` builds the examples beside the tests.
pub fn example(name: &str) -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("examples").join(name)
}

/// The number after `before` in the last line.
pub fn last_number(output: &str, before: &str) -> f64 {
    output.lines().last().unwrap().split_once(before).unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

/// The example's 6 t, at its end.
pub const WARMED_CENTER: f64 = 6.0 * 0.02;

#[test]
fn the_examples_run() {
    let run = |name: &str| stdout(&mut launcher(&example(name), 1, &project("")));
    assert_close(last_number(&run("heat"), ": "), WARMED_CENTER, 1e-5, "heat");
    assert!(last_number(&run("adaptive_loop"), "H1 error") < 3e-4);
}

#[test]
fn one_set_up_serves_many_right_hand_sides() {
    Communicator::in_process(3, |comm| {
        let mut forest = Forest::new(&Mesh::grid(&[0.0; 2], &[2.0, 1.0], &[2, 1]).unwrap(), comm);
        forest.refine_uniformly(3).unwrap();
        forest.refine_where(|leaf| leaf.center()[1] > 0.7).unwrap();
        let problem = Problem::new(Equation::Diffusion, 2, Material::new())
            .region(Selection::all().at(|[x, _, _]: [f64; 3]| f64::from(x > 1.0)), Material::new().coefficient(3.0))
            .boundary("xmin", Condition::dirichlet(0.0))
            .boundary("xmax", Condition::flux(3.0));
        let mut options = SolverOptions::default();
        (options.rtol, options.subdomains) = (1e-12, Some(5));
        let solver = Solver::new(&forest, &problem, &options).unwrap();
        let end = |load: Load<'_>| solver.solve_for(&load).unwrap().value_at([2.0, 0.77, 0.0]).unwrap()[0];
        assert_close(end(Load::new()), 4.0, 1e-10, "as stated");
        assert_close(
            end(Load::new().boundary(0, Condition::dirichlet(1.0)).boundary(1, Condition::flux(6.0))),
            9.0,
            1e-10,
            "other values",
        );
        assert_close(end(Load::new().source(6.0)), 14.0, 1e-10, "a source");
        assert!(
            solver
                .solve_for(&Load::new().boundary(1, Condition::dirichlet(0.0)))
                .unwrap_err()
                .to_string()
                .contains("new solver")
        );
    });
}

#[test]
fn points_are_found_in_distorted_trees_on_any_rank() {
    let settings = [
        "problem.coefficient=1",
        "problem.source=-2",
        "boundary.0.on=all",
        "boundary.0.dirichlet=x^2 + y*z",
        "solver.rtol=1e-12",
    ];
    let mut random = fastrand::Rng::with_seed(2);
    let points: Vec<[f64; 3]> =
        (0..200).map(|_| [(); 3].map(|()| random.f64())).chain([[0.0; 3], [1.0; 3], [1.0, 0.5, 0.0]]).collect();
    Communicator::in_process(3, |comm| {
        let solution = try_solve_on(comm, &case("scrambled"), &settings).unwrap().0;
        for (value, [x, y, z]) in solution.values_at(&points).into_iter().zip(&points) {
            assert!((value.unwrap()[0] - (x * x + y * z)).abs() < 1e-9);
        }
        assert_eq!(solution.value_at([1.01, 0.5, 0.5]), None);
    });
}
