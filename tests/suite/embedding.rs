//! What a program needs that brings its own data and its own iteration.

use crate::support::*;
use octoform::{Case, Communicator, Draft, ErrorKind, Field, Image, MeshBuilder, Solver, Value, Workers};

/// On two squares, with hanging nodes. Its solution is x² + y.
fn bowl(comm: &Communicator) -> Case {
    let mut builder = MeshBuilder::new((0..6).map(|i| [f64::from(i % 3), f64::from(i / 3), 0.0]).collect());
    builder.add_cells("quad", &[0, 1, 4, 3, 1, 2, 5, 4]).unwrap();
    let exact = Field::from_batches(|[x, y, _], values| (0..x.len()).for_each(|i| values[i] = x[i] * x[i] + y[i]));
    let settings =
        ["mesh={refine=2, local=[{center='x < y'}]}", "problem.source=-6", "boundary=[{}]", "solver.subdomains=5"];
    let draft = settings.iter().try_fold(Draft::new(), |draft, setting| draft.set(setting)).unwrap();
    let draft = draft.put("boundary.0.dirichlet", Value::Field(exact)).unwrap();
    let draft = draft.put("problem.coefficient", Value::Image(Image::new([3.0; 2], &[2, 1]))).unwrap();
    draft.with_mesh(builder.build().unwrap()).check(comm).unwrap()
}

fn solver_of(case: &Case, comm: &Communicator) -> Solver {
    Solver::new(&case.forest(comm).unwrap(), case.problem(), case.options()).unwrap()
}

#[test]
fn an_iteration_of_the_callers_own_converges_on_any_ranks() {
    let unknowns = |ranks: usize| {
        let each = Communicator::in_process(ranks, |comm| {
            let case = Draft::new().set("mesh={shape='l-shape', refine=3}").unwrap();
            let settings = ["solver={method='multigrid', subdomains=5}", "boundary=[{dirichlet='x^2 - y^2'}]"];
            let case = settings.iter().try_fold(case, |draft, setting| draft.set(setting)).unwrap();
            let system = solver_of(&case.check(comm).unwrap(), comm).system().unwrap();
            let (b, n) = (system.rhs().unwrap(), system.own_unknowns());
            let [mut x, mut r, mut z] = [(); 3].map(|()| vec![0.0; n]);
            assert!(!system.solution(&x).unwrap().is_converged());
            // Richardson's iteration needs no sums over the ranks.
            for _ in 0..30 {
                system.apply(&x, &mut r).unwrap();
                r.iter_mut().zip(&b).for_each(|(r, b)| *r = b - *r);
                system.precondition(&r, &mut z).unwrap();
                x.iter_mut().zip(&z).for_each(|(x, z)| *x += z);
            }
            let solution = system.solution(&x).unwrap();
            assert!(solution.is_converged());
            assert_close(solution.value_at([-0.7, 0.2, 0.0]).unwrap()[0], 0.45, 1e-8, ranks);
            let short = &x[usize::from(comm.rank() == 0)..];
            assert_eq!(system.apply(short, &mut r).unwrap_err().kind(), ErrorKind::Input, "on all ranks together");
            x
        });
        each.concat()
    };
    assert_eq!(unknowns(1), unknowns(3));
}

#[test]
fn each_rank_gets_a_grid_of_its_own_leaves() {
    Communicator::in_process(3, |comm| {
        let (solution, _) = bowl(comm).solve(comm, |_| {}).unwrap();
        let grid = solution.grid().unwrap();
        let (_, _, values) = grid.point_data.iter().find(|(name, ..)| *name == "solution").unwrap();
        grid.points.iter().zip(values).for_each(|([x, y, _], value)| assert!((value - x * x - y).abs() < 1e-6));
        assert_eq!(grid.lattices.len(), 9 * solution.forest().leaves().count());
        for leaf in solution.forest().leaves() {
            let is_at_center = |point: [f64; 3]| (0..2).all(|axis| (point[axis] - leaf.center()[axis]).abs() < 1e-12);
            assert!(grid.lattices.chunks(9).any(|lattice| is_at_center(grid.points[lattice[4] as usize])));
        }
    });
}

#[test]
fn a_load_is_read_like_a_case_and_an_error_names_its_key() {
    let comm = Communicator::serial();
    let case = bowl(&comm);
    let table = |key: &str, value: Value| Value::Table(vec![(key.into(), value)]);
    let held_at = |text: &str| table("boundary", table("all", table("dirichlet", Value::Text(text.into()))));
    let solution = solver_of(&case, &comm).solve_for(&case.load(held_at("y^2")).unwrap()).unwrap();
    assert_close(solution.value_at([1.3, 0.5, 0.0]).unwrap()[0], 0.25, 1e-6, "another value");
    let error = case.load(held_at("y^")).err().unwrap().to_string();
    assert!(error.starts_with("boundary.all.dirichlet: "), "{error}");
}

#[test]
fn an_interrupted_run_ends_and_leaves_no_temporary_file() {
    let (folder, (sender, end)) = (Folder::new(), std::sync::mpsc::channel());
    let output = Value::Text(folder.path("a.vtkhdf").display().to_string());
    let endless = move || {
        let draft = Draft::new().set("mesh={shape='box', refine=1}")?.set("time={end=1e11, step=1}")?;
        let comm = Communicator::serial();
        draft.put("output.file", output)?.check(&comm)?.solve(&comm, |_| sender.send(()).unwrap()).map(drop)
    };
    let outcome = Workers::new(2).unwrap().run(endless, || end.try_iter().take(100).count() > 10);
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Interrupted);
    // This ends once the work has dropped its sender.
    end.iter().for_each(drop);
    assert!(folder.names().iter().all(|name| name == "a.vtkhdf"), "{:?}", folder.names());
}
