//! Diffusion in time, against closed forms.

use crate::support::*;
use octoform::{CaseSummary, Communicator, ErrorKind, Status};
use std::f64::consts::PI;

pub const WAVE: &str = "[parameters]\nwave = 'sin(pi * x) * sin(pi * y)'\n[mesh]\nshape = 'box'\nupper = [1, 1]\nrefine = 2\n\
    [problem]\ndegree = 6\nsource = '(2 * pi^2 * cos(5 * t) - 5 * sin(5 * t)) * wave'\nexact = 'cos(5 * t) * wave'\n\
    [[boundary]]\ndirichlet = 0\n[time]\nend = 1\ninitial = 'wave'\n";

fn run_on(ranks: usize, text: &str, settings: &[&str]) -> CaseSummary {
    let folder = Folder::new();
    let path = folder.write("case.toml", text);
    let summary = Communicator::in_process(ranks, |comm| try_solve_on(comm, &path, settings).unwrap().1).remove(0);
    assert_eq!(summary.last.status, Status::Converged, "{settings:?}: {:?}", summary.last.notes);
    summary
}

fn error(text: &str, settings: &[&str]) -> f64 {
    run_on(1, text, settings).last.l2_error.unwrap()
}

fn probe(summary: &CaseSummary) -> f64 {
    summary.last.probes[0].value.as_ref().unwrap()[0]
}

#[test]
fn the_error_falls_like_the_square_of_the_step_with_all_data_in_time() {
    // u = (1 + x² + y) sin(1 + 3 t) lies in the space, so all of the error is the steps'.
    let text = "[parameters]\ns = 'sin(1 + 3 * t)'\nu = '(1 + x^2 + y) * s'\nk = '2 + t'\nm = '(1 + x) * (2 + cos(t))'\n\
        [mesh]\nshape = 'box'\nupper = [1, 1]\nrefine = 2\n\
        [problem]\ncoefficient = 'k'\ncapacity = 'm'\nreaction = 't'\nexact = 'u'\n\
        source = '3 * m * (1 + x^2 + y) * cos(1 + 3 * t) - 2 * k * s + t * u'\n\
        [[boundary]]\ndirichlet = 'u'\n[[boundary]]\non = 'xmax'\nrobin = '1 + t'\nflux = '2 * k * s + (1 + t) * u'\n\
        [time]\nend = 0.5\ninitial = 'u'\n";
    for setting in [MULTIGRID, FETI, DISCONTINUOUS] {
        let [coarse, fine] =
            ["time.step=0.02", "time.step=0.01"].map(|step| error(text, &[step, setting, "solver.rtol=1e-11"]));
        assert!((coarse / fine).log2() > 1.75 && fine < 1e-4, "{setting}: {coarse:e}, {fine:e}");
    }
}

#[test]
fn chosen_steps_meet_their_tolerance_with_few_iterations_and_set_ups() {
    for tolerance in [1e-3, 1e-5] {
        let summary = run_on(1, WAVE, &[&format!("time.tolerance={tolerance}"), MULTIGRID, "mesh.refine=3"]);
        let (steps, error) = (summary.steps.unwrap(), summary.last.l2_error.unwrap() / 0.5);
        assert!((0.003 * tolerance..tolerance).contains(&error), "{tolerance}: {error:e}");
        let iterations: usize = steps.iter().map(|step| step.iterations).sum();
        assert!(iterations < 9 * steps.len() && summary.setups.unwrap() <= 4, "{iterations}, {:?}", summary.setups);
    }
}

#[test]
fn initial_values_may_disagree_with_the_boundary_and_have_an_offset() {
    let text = "[mesh]\nshape = 'box'\nupper = [1, 0.125]\ntrees = [8, 1]\nrefine = 1\n[problem]\ndegree = 4\n\
        [[boundary]]\non = ['xmin', 'xmax']\ndirichlet = 'level'\n[time]\nend = 0.05\ninitial = 'level + 1'\n\
        [output]\nprobes = [[0.3, 0.1]]\n";
    let term = |n: f64| 4.0 / (n * PI) * (0.3 * n * PI).sin() * (-0.05 * (n * PI).powi(2)).exp();
    let series: f64 = (1..20).step_by(2).map(|n| term(f64::from(n))).sum();
    for level in [0.0, 293.0] {
        for steps in ["time.tolerance=1e-4", "time.step=0.001"] {
            let summary = run_on(1, text, &[&format!("parameters.level={level}"), steps]);
            assert_close(probe(&summary) - level, series, 2e-4, (level, steps));
        }
    }
    // One huge step ends in the steady state, where the trapezoidal rule would flip the sign.
    assert!(probe(&run_on(1, text, &["parameters.level=0", "time.end=1e6", "time.step=1e6"])).abs() < 1e-5);
}

#[test]
fn an_insulated_body_keeps_the_heat_of_a_source_that_is_switched_on_and_off() {
    let text = format!(
        "{SQUARE}capacity = 4\nsource = 'if(t > 0.333 && t < 0.7, 6 * x^2, 0)'\n[time]\nend = 40\n[output]\nprobes = [[0.1, 0.1]]\nevery = 0.25"
    );
    assert_close(probe(&run_on(1, &text, &["mesh.refine=2"])), 2.0 * 0.367 / 4.0, 1e-3, "level");
    let at_rest = format!("{SQUARE}[time]\nend = 1\ninitial = 5\n[output]\nprobes = [[0.1, 0.1]]");
    assert_close(probe(&run_on(1, &at_rest, &[])), 5.0, 1e-9, "at rest");
}

#[test]
fn every_method_steps_alike_with_the_same_bits_on_any_ranks() {
    let common = ["solver.subdomains=4", "time.tolerance=1e-3", "time.end=0.3", "problem.degree=3", "mesh.refine=3"];
    let reference = run_on(1, WAVE, &common).last.energy;
    for method in METHODS {
        let [alone, spread] = [1, 3].map(|ranks| run_on(ranks, WAVE, &[&common[..], &[method]].concat()));
        assert_close(alone.last.energy, reference, 2e-2, method);
        assert_eq!((alone.last.energy, alone.setups), (spread.last.energy, spread.setups), "{method}");
    }
}

#[test]
fn a_jump_in_the_material_renews_the_preconditioner_instead_of_changing_the_method() {
    let text = format!(
        "{SQUARE}source = 1\ncoefficient = 'if(t > 0.5 && x < 0.5, 1e4 * (1 + y), 1)'{WALLS}[time]\nend = 1\nstep = 0.1"
    );
    let summary = run_on(1, &text, &[MULTIGRID]);
    assert!(summary.setups == Some(2) && summary.last.attempts.is_empty(), "{:?}", summary.setups);
    assert_close(summary.last.energy, run_on(1, &text, &[DIRECT]).last.energy, 1e-6, "energy");
}

#[test]
fn the_forest_follows_a_moving_peak() {
    let text = "[parameters]\nr = '(x - 0.25 - 0.5 * t)^2 + (y - 0.5)^2'\nu = 'exp(-400 * r)'\n\
        [mesh]\nshape = 'box'\nupper = [1, 1]\nrefine = 3\n[problem]\nexact = 'u'\n\
        source = '(400 * (x - 0.25 - 0.5 * t) + 1600 - 640000 * r) * u'\n[[boundary]]\ndirichlet = 0\n\
        [time]\nend = 1\nstep = 0.04\ninitial = 'u'\n";
    for adapt in ["adapt.accuracy=0.02", "adapt.cycles=4"] {
        let solution = try_text(text, &[adapt]).unwrap();
        // The exact solution's H1 seminorm is the root of pi.
        assert!(solution.summary().h1_error.unwrap() < 0.03 * PI.sqrt(), "{adapt}: {:?}", solution.summary().h1_error);
        let finest_near = |x: f64| {
            let near = solution.forest().leaves().filter(|leaf| (leaf.center()[0] - x).abs() < 0.07);
            near.map(|leaf| leaf.level()).max().unwrap()
        };
        assert!(
            finest_near(0.75) >= 6 && finest_near(0.25) <= 4,
            "{adapt}: {}, {}",
            finest_near(0.75),
            finest_near(0.25)
        );
    }
    let settings = ["adapt.accuracy=0.05", "solver.subdomains=3", "time.end=0.2"];
    assert_eq!(run_on(1, text, &settings).last.energy, run_on(3, text, &settings).last.energy);
}

#[test]
fn mistakes_are_named() {
    let steady = format!("{SQUARE}source = 1{WALLS}");
    for (text, settings, part) in [
        (WAVE, &["time.step=0"][..], "`time.step` is 0, and must be a positive number"),
        (WAVE, &["time.end=-1"], "`time.end`"),
        (WAVE, &["time.step=1e-20"], "at least 1e-12"),
        (WAVE, &["time.step=0.1", "time.tolerance=0.1"], "give one of them"),
        (WAVE, &["time.tolerance=2"], "below 1"),
        (WAVE, &["output.every=0"], "`output.every`"),
        (WAVE, &["parameters.t=1"], "another name"),
        (WAVE, &["problem.density=1"], "belongs to `equation = \"elasticity\"`"),
        (WAVE, &["problem.equation=elasticity"], "[time] is for diffusion"),
        (WAVE, &["problem.capacity=0.5 - t", "time.step=0.25"], "`capacity` is 0"),
        (WAVE, &["time.initial=1 / x"], "`initial` is inf"),
        (WAVE, &["output.matrix=a.mtx"], "belongs to a steady case"),
        (WAVE, &["boundary.0.where=x < t"], "can follow the time"),
        (&steady, &["problem.source=t"], "`t` is the time"),
        (&steady, &["problem.exact=t"], "`t` is the time"),
        (&steady, &["output.every=1"], "belongs to a case with `[time]`"),
        (&steady, &["time.step=1"], "needs an `end`"),
    ] {
        let error = try_text(text, settings).unwrap_err();
        let is_input = matches!(error.kind(), ErrorKind::Input | ErrorKind::Field);
        assert!(is_input && error.message().contains(part) && error.place().is_some(), "{settings:?}: {error}");
    }
    assert!(solve_text(&steady, &["problem.capacity=2"]).notes[0].contains("`capacity` has no effect"));
    let stopped = try_text(WAVE, &["solver.max_iterations=1", MULTIGRID, "mesh.refine=3"]).unwrap();
    assert!(!stopped.is_converged() && stopped.summary().notes.last().unwrap().contains("stopped at t = 0"));
}
