//! Eigenvalues and shapes, against closed forms.

use crate::support::*;
use octoform::{Case, Communicator, ErrorKind, Field, Modes, Result};
use std::f64::consts::PI;

const SOLID: &str = "equation = 'elasticity'\nyoung = 1\npoisson = 0\ndensity = 1\n";

fn try_modes(ranks: usize, text: &str, count: usize, settings: &[&str]) -> Result<Modes> {
    let folder = Folder::new();
    let case = Case::read(folder.write("case.toml", text), &[&["output.file="], settings].concat())?;
    Communicator::in_process(ranks, |comm| Ok(case.modes(comm, count, |_| {})?.0)).remove(0)
}

fn eigenvalues(ranks: usize, text: &str, count: usize, settings: &[&str]) -> Vec<f64> {
    let modes = try_modes(ranks, text, count, settings).unwrap();
    assert!(modes.is_converged(), "{settings:?}: {:?}", modes.summary());
    modes.eigenvalues().to_vec()
}

#[test]
fn every_method_finds_the_repeated_eigenvalues_with_the_same_bits_on_any_ranks() {
    let text = format!("{SQUARE}degree = 4\ncapacity = 2{WALLS}[[mesh.local]]\ncenter = 'x < 0.3'");
    for method in METHODS.into_iter().chain([DISCONTINUOUS]) {
        let [alone, spread] =
            [1, 3].map(|ranks| eigenvalues(ranks, &text, 6, &[method, "mesh.refine=3", "solver.subdomains=4"]));
        assert_eq!(alone, spread, "{method}");
        alone
            .iter()
            .zip([2.0, 5.0, 5.0, 8.0, 10.0, 10.0])
            .for_each(|(got, n)| assert_close(*got, n * PI * PI / 2.0, 1e-6, method));
    }
}

#[test]
fn shapes_have_unit_mass_in_any_units() {
    for (capacity, coefficient) in [(4.0, 1.0), (1e-12, 1e12), (1e12, 1e-12)] {
        let text = format!("{SQUARE}degree = 3\ncapacity = {capacity:e}\ncoefficient = {coefficient:e}{WALLS}");
        let modes = try_modes(1, &text, 1, &[MULTIGRID]).unwrap();
        let exact = Field::formula(&format!("2 / sqrt({capacity:e}) * sin(pi * x) * sin(pi * y)")).unwrap();
        assert!(modes.shapes()[0].errors(&[exact]).unwrap().l2 * f64::sqrt(capacity) < 1e-4);
        assert_close(modes.eigenvalues()[0], 2.0 * PI * PI * coefficient / capacity, 1e-7, capacity);
    }
}

#[test]
fn free_and_partly_held_bodies_have_their_rigid_modes() {
    // Without lateral contraction, a bar has the modes of a rod among its others.
    let bar = format!(
        "[mesh]\nshape = 'box'\nupper = [2, 1, 1]\ntrees = [2, 1, 1]\nrefine = 1\n[problem]\ndegree = 3\n{SOLID}"
    );
    let sliding = format!("{bar}[[boundary]]\non = 'xmin'\ndirichlet = [0, 'free', 'free']");
    for (text, rigid, rod) in [(&bar, 6, PI / 2.0), (&sliding, 3, PI / 4.0)] {
        for method in [MULTIGRID, EXACT, HYBRID, DIRECT] {
            let values = eigenvalues(1, text, 10, &[method, "solver.subdomains=2"]);
            assert!(values[rigid - 1] < 1e-10 && values[rigid] > 0.1, "{method}: {values:?}");
            assert!(values.iter().any(|value| (value / (rod * rod) - 1.0).abs() < 1e-5), "{method}: {values:?}");
        }
    }
    assert_eq!(eigenvalues(1, &bar, 4, &[]).len(), 4);
    let insulated = eigenvalues(1, &format!("{SQUARE}degree = 3"), 3, &[]);
    assert!(insulated[0] < 1e-10 && (insulated[2] / (PI * PI) - 1.0).abs() < 1e-7, "{insulated:?}");
}

#[test]
fn a_cylinder_has_the_first_zero_of_bessel_s_function() {
    let text = format!("{SQUARE}degree = 4\naxisymmetric = true\n[[boundary]]\non = 'xmax'\ndirichlet = 0");
    assert_close(eigenvalues(1, &text, 1, &[])[0].sqrt(), 2.404825557695773, 1e-8, "J0");
}

#[test]
fn all_modes_of_a_small_problem_are_those_of_the_difference_formula() {
    let (text, h) = (format!("{SQUARE}degree = 1{WALLS}"), 0.25);
    let on_line = |k: u8| 6.0 / (h * h) * (1.0 - (f64::from(k) * PI * h).cos()) / (2.0 + (f64::from(k) * PI * h).cos());
    let mut expected: Vec<f64> = (1..4).flat_map(|i| (1..4).map(move |j| on_line(i) + on_line(j))).collect();
    expected.sort_by(f64::total_cmp);
    for count in 1..=9 {
        let values = eigenvalues(2, &text, count, &["mesh.refine=2"]);
        assert_eq!(values.len(), count);
        values.iter().zip(&expected).for_each(|(got, expected)| assert_close(*got, *expected, 1e-8, count));
    }
}

#[test]
fn what_cannot_be_found_is_refused() {
    let (drum, solid) =
        (format!("{SQUARE}degree = 1{WALLS}"), format!("{SQUARE}equation = 'elasticity'\nyoung = 1\npoisson = 0.3"));
    for (text, count, settings, kind, part) in [
        (&drum, 10, &["mesh.refine=2"][..], ErrorKind::Input, "only 9"),
        (&drum, usize::MAX, &[], ErrorKind::Input, "modes are asked for"),
        (&drum, 0, &[], ErrorKind::Input, "at least 1"),
        (&drum, 200, &["mesh.refine=9", "solver.memory_limit=300MB"], ErrorKind::Memory, "What would fit"),
        (&drum, 1, &["problem.coefficient=1 + t"], ErrorKind::Input, "`t` is the time"),
        (&solid, 1, &[], ErrorKind::Input, "`density`"),
        (&solid, 1, &["problem.density=x - 0.5"], ErrorKind::Field, "`density` is -"),
    ] {
        let error = try_modes(1, text, count, settings).unwrap_err();
        assert!(error.kind() == kind && error.message().contains(part), "{settings:?}: {error}");
    }
}

#[test]
fn the_command_writes_the_shapes_and_draws_them() {
    let folder = Folder::new();
    let summary = json(folder.octoform(1).arg("modes").arg(case("bar")).args(["--count", "3", "--report", "bar.html"]));
    // Euler and Bernoulli's first frequency, for a thickness of 0.01 and a length of 0.2.
    let beam = 1.875104f64.powi(2) / (2.0 * PI * 0.04) * (210e9 * 1e-4 / 12.0 / 7850.0f64).sqrt();
    assert_close(summary["frequencies"][0].as_f64().unwrap(), beam, 0.01, "bending");
    assert_eq!(std::fs::read_to_string(folder.path("bar.html")).unwrap().matches("<figcaption>Mode ").count(), 3);
    let file = hdf5::File::open(folder.path("bar.vtkhdf")).unwrap();
    assert_eq!(file.dataset("VTKHDF/Steps/Values").unwrap().read_raw::<f64>().unwrap(), [1.0, 2.0, 3.0]);
    let restart = folder.octoform(1).arg("solve").arg(case("bar")).args(["--restart", "bar.vtkhdf"]).output().unwrap();
    assert!(stderr(&restart).contains("holds modes"));
}

#[test]
fn the_memory_of_many_modes_is_predicted() {
    let folder = Folder::new();
    let path = folder.write("drum.toml", format!("{SQUARE}degree = 4{WALLS}"));
    let settings = flags(&["mesh.refine=7", "solver.rtol=1e-2", "output.file=", MULTIGRID]);
    let summary =
        json(folder.octoform(1).arg("modes").arg(path).args(["--count", "12", "--threads", "2"]).args(settings));
    assert_close(summary["predicted_bytes"].as_f64().unwrap(), summary["peak_bytes"].as_f64().unwrap(), 0.25, "memory");
}
