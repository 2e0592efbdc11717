//! What is probably not meant gets a note with its place, and what is sound gets none.

use crate::support::*;
use octoform::{Communicator, Condition, Equation, Forest, Material, Mesh, Method, Problem, Solver, SolverOptions};

const GRID: &str = "[mesh]\nshape = 'box'\nupper = [1, 1]\ntrees = [2, 2]\nrefine = 1\n";
const HEAT: &str = "[[boundary]]\non = 'xmin'\ndirichlet = 0\n";
const SOLID: &str =
    "[problem]\nequation = 'elasticity'\nyoung = 1\npoisson = 0\n[[boundary]]\non = 'xmin'\ndirichlet = [0, 0]\n";

#[track_caller]
fn assert_notes(text: &str, settings: &[&str], expected: &[&str]) {
    let notes = solve_text(text, settings).notes;
    let is_met =
        notes.len() == usize::from(!expected.is_empty()) && expected.iter().all(|part| notes[0].contains(part));
    assert!(is_met, "{text} {settings:?}: {notes:?}");
}

#[test]
fn an_entry_that_a_later_one_replaces_is_named() {
    for (base, entries, expected) in [
        (
            SOLID,
            "on = 'xmax'\ntraction = [0, 1]\n[[boundary]]\non = 'xmax'\npressure = 2",
            &["line 14", "line 17", "replaces"][..],
        ),
        (
            SOLID,
            "on = 'xmin'\ndirichlet = ['free', 0]\n[[boundary]]\non = 'xmax'\ndirichlet = [0, 0]",
            &["line 11", "no effect"],
        ),
        (
            SOLID,
            "on = 'xmax'\npressure = 1\n[[boundary]]\non = 'xmax'\nwhere = 'y > 0.5'\npressure = 2",
            &["`pressure`", "(1, 0.75)"],
        ),
        (SOLID, "on = 'xmin'\nwhere = 'y < 0.5'\ndirichlet = ['free', 0]", &["`dirichlet`", "(0, 0.25)"]),
        (SOLID, "on = 'xmax'\ntraction = [0, 1]\npressure = 2", &[]),
        ("", "dirichlet = 0\n[[boundary]]\non = 'xmax'\nflux = 1", &[]),
        ("", "flux = 1\nrobin = 1\n[[boundary]]\non = 'xmax'\ndirichlet = 1", &[]),
        ("", "flux = 1\nrobin = 1\n[[boundary]]\non = 'xmax'\nflux = 2", &["`robin`"]),
        (
            HEAT,
            "on = 'xmax'\nflux = 1\n[[region]]\nwhere = 'x < 0.5'\nsource = 1\n[[region]]\nwhere = 'y < 0.5'\ncoefficient = 2",
            &["`source`"],
        ),
        (
            HEAT,
            "on = 'xmax'\nflux = 1\n[[region]]\ncoefficient = 3\n[[region]]\nwhere = 'y < 0.5'\ncoefficient = 2",
            &[],
        ),
    ] {
        assert_notes(&format!("{GRID}{base}[[boundary]]\n{entries}"), &[], expected);
    }
}

#[test]
fn a_where_that_cuts_through_a_tree_is_named() {
    for (entry, expected) in [
        ("[[boundary]]\non = 'xmax'\nwhere = 'y < 0.8'\nflux = 1", &["`where` cuts", "(1, 0.75)", "line 10"][..]),
        ("[[boundary]]\non = 'xmax'\nwhere = 'y < 0.6'\nflux = 1", &["`where` cuts", "(1, 0.75)"]),
        ("[[boundary]]\nwhere = 'x == 1 && y < 0.5 || y == 1 && x < 0.1'\nflux = 1", &["`where` cuts", "(0.25, 1)"]),
        ("[[region]]\nwhere = 'x^2 + y^2 < 0.3'\nsource = 1", &["`where` cuts through 3 trees"]),
        ("[[boundary]]\non = 'xmax'\nwhere = 'y <= 0.5'\nflux = 1", &[]),
        ("[[boundary]]\nwhere = 'x > 1 - 1e-3'\nflux = 1", &[]),
        ("[[boundary]]\nwhere = 'y == 1'\nflux = 1", &[]),
        ("[[region]]\nwhere = 'x > 0.5 && y < 0.5'\nsource = 1", &[]),
    ] {
        assert_notes(&format!("{GRID}{HEAT}{entry}"), &[], expected);
    }
    let missed = solve_text(&format!("{GRID}{HEAT}[[boundary]]\non = 'xmax'\nwhere = 'y < 0.1'\nflux = 1"), &[]).notes;
    assert!(missed[0].contains("`where` cuts") && missed[1].contains("no effect"), "{missed:?}");
}

#[test]
fn degree_one_is_doubted_where_it_locks() {
    let text = format!("{GRID}{SOLID}[[boundary]]\non = 'xmax'\ntraction = [0, 1]");
    let (linear, slender) = ("problem.degree=1", "mesh.upper=[20, 1]");
    assert_notes(&text, &[linear, "problem.poisson=0.499"], &["locks", "0.499"]);
    assert_notes(&text, &[linear, slender], &["locks in bending"]);
    assert_notes(&text, &[linear, slender, "mesh.trees=[20, 1]", "mesh.refine=3"], &[]);
    assert_notes(&text, &[linear, "problem.poisson=0.3"], &[]);
    assert_notes(&text, &[slender, "problem.poisson=0.499", "solver.rtol=1e-6"], &[]);
}

#[test]
fn an_option_that_the_method_ignores_is_named() {
    let text = format!("{SQUARE}source = 1{WALLS}");
    for (settings, key) in [
        (&[MULTIGRID, "solver.restart=60"][..], "`solver.restart`"),
        (&[MULTIGRID, "solver.bddc.constraints=c"], "`solver.bddc`"),
        (&[EXACT, "solver.multigrid.steps=3"], "`solver.multigrid.steps`"),
        (&[HYBRID, "solver.multigrid.coarsest=linear"], "`solver.multigrid.coarsest`"),
        (&[DIRECT, "solver.multigrid.precision=double"], "`solver.multigrid.precision`"),
        (&[SCHWARZ, "solver.schwarz.coarse=kernel", "solver.schwarz.vectors=3"], "`solver.schwarz.vectors`"),
        (&[SCHWARZ, "solver.feti.clusters=2"], "`solver.feti.clusters`"),
    ] {
        assert_notes(&text, settings, &[key, "no effect"]);
    }
    assert_notes(&format!("{text}[solver.schwarz]\noverlap = 2"), &[], &["`solver.schwarz.overlap`"]);
    assert_notes(&text, &[SCHWARZ, "solver.restart=20", "solver.schwarz.vectors=3"], &[]);
    assert_notes(&text, &[EXACT, "solver.bddc.entry=linear", "solver.multigrid.steps=3"], &[]);

    let mut options = SolverOptions::with_method(Method::Direct);
    options.feti.clusters = Some(2);
    let problem = Problem::new(Equation::Diffusion, 2, Material::new()).boundary("all", Condition::dirichlet(1.0));
    let solver = Solver::new(&Forest::new(&Mesh::l_shape(), &Communicator::serial()), &problem, &options).unwrap();
    assert!(solver.solve().unwrap().summary().notes[0].contains("`solver.feti.clusters` has no effect"));
}

#[test]
fn only_a_key_that_is_really_close_is_suggested() {
    for (key, suggestion) in [
        ("problem.degre", Some("degree")),
        ("problem.youngs_modulus", Some("young")),
        ("problem.coeff", Some("coefficient")),
        ("sovler.rtol", Some("solver")),
        ("boundaries.on", Some("boundary")),
        ("variables.k", None),
        ("problem.nu_x", None),
        ("solver.tolerance", None),
    ] {
        let error = try_text(SQUARE, &[&format!("{key}=1")]).unwrap_err();
        let suggested = error.message().split("did you mean `").nth(1).and_then(|rest| rest.split('`').next());
        assert_eq!(suggested, suggestion, "{error}");
    }
}

#[test]
fn plane_stress_elements_get_a_note_until_the_case_chooses() {
    let folder = Folder::new();
    let deck =
        folder.write("plate.inp", "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*Element, type=CPS4\n1, 1, 2, 3, 4");
    let mesh = format!("[mesh]\nfile = '{}'\n", deck.display());
    let text = format!(
        "{mesh}[problem]\nequation = 'elasticity'\nyoung = 1\npoisson = 0.3\n\
         [[boundary]]\non = 'xmin'\ndirichlet = [0, 'free']\n[[boundary]]\non = 'ymin'\ndirichlet = ['free', 0]\n\
         [[boundary]]\non = 'xmax'\ntraction = [1, 0]"
    );
    assert_notes(&text, &[], &["plate.inp, line 7", "plane stress"]);
    for (plane, energy) in [("problem.plane=stress", 1.0), ("problem.plane=strain", 0.91)] {
        assert_notes(&text, &[plane], &[]);
        assert_close(solve_text(&text, &[plane]).energy, energy, 1e-7, plane);
    }
    assert_notes(&format!("{mesh}{HEAT}"), &[], &[]);
}

#[test]
fn a_cell_that_a_deck_has_twice_is_named() {
    let folder = Folder::new();
    let deck = "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*Element, type=CPE4\n1, 1, 2, 3, 4\n2, 2, 3, 4, 1";
    let text = format!("[mesh]\nfile = '{}'\n{HEAT}", folder.write("twice.inp", deck).display());
    assert_notes(&text, &[], &["line 8", "count once"]);
}

#[test]
fn a_case_without_loads_and_a_mesh_in_its_place_are_named() {
    let text = stdout(Folder::new().octoform(1).arg("solve").arg(project("examples/bar.toml")));
    assert!(text.contains("loads     none"), "{text}");
    for mesh in ["meshes/bracket.msh", "tests/meshes/pipe-20.inp", "tests/meshes/pipe-20.bdf"] {
        let error = octoform::Case::read(project(mesh), &[""; 0]).unwrap_err().to_string();
        assert!(error.contains("mesh.file"), "{error}");
    }
}
