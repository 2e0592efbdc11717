//! BDDC below globally smoothed levels.

use crate::support::*;
use octoform::{BddcOptions, EntryLevel, LocalKind, LocalSolve, Method};

const ENTRIES: [&str; 6] = ["fine", "quadratic", "linear", "1", "2", "30"];

#[test]
fn every_entry_gives_the_direct_solution_on_graded_and_turned_meshes() {
    for (name, degree) in [("fichera", 3), ("scrambled", 2), ("l-shape", 1), ("l-shape", 6), ("cantilever", 1)] {
        let degree = format!("problem.degree={degree}");
        let expected = solve(&case(name), &[&degree, DIRECT]).energy;
        for (entry, local) in ENTRIES.into_iter().zip([HYBRID, EXACT, HYBRID].into_iter().cycle()) {
            let settings = [&degree, local, "solver.subdomains=7", &format!("solver.bddc.entry={entry}")];
            assert_close(solve(&case(name), &settings).energy, expected, 1e-7, (name, settings));
        }
    }
}

#[test]
fn the_entry_has_the_unknowns_of_the_coarser_problem() {
    let text = format!("{CUBE}degree = 4\nsource = 1{WALLS}");
    let sizes = [(4, 33), (2, 17), (1, 9), (1, 5), (1, 3), (1, 2)];
    for (entry, (degree, side)) in ENTRIES.into_iter().zip(sizes) {
        let summary = solve_text(&text, &[HYBRID, "solver.subdomains=5", &format!("solver.bddc.entry={entry}")]);
        let entry = summary.entry.unwrap();
        assert_eq!((entry.degree, entry.unknowns), (degree, u64::pow(side, 3)));
    }
}

#[test]
fn the_default_is_the_hybrid_and_iterates_like_multigrid() {
    for (name, degree, refine) in [("cube", 1, 6), ("cube", 2, 5), ("cube", 4, 4), ("annulus", 2, 4), ("skewed", 4, 4)]
    {
        let size = [format!("problem.degree={degree}"), format!("mesh.refine={refine}"), "solver.subdomains=11".into()];
        let [chosen, global] = [&[][..], &[MULTIGRID]].map(|method| solve(&case(name), &with(&size, method)));
        let entry = chosen.entry.as_ref().unwrap();
        assert!(
            chosen.method == Method::Bddc
                && entry.local == LocalKind::Multigrid
                && 6 * entry.unknowns < chosen.unknowns
                && chosen.iterations <= global.iterations + 3
                && chosen.attempts.is_empty(),
            "{name} Q{degree} against {}: {chosen:?}",
            global.iterations
        );
    }
}

#[test]
fn naming_a_solve_or_the_scaling_asks_for_the_classical_method() {
    let text = format!("{SQUARE}source = 1{WALLS}");
    let classical = solve_text(&text, &["solver.bddc.entry=fine"]);
    for key in ["local=multigrid", "dirichlet=multigrid", "neumann=multigrid", "basis=multigrid", "scaling=stiffness"] {
        let summary = solve_text(&text, &[&format!("solver.bddc.{key}")]);
        assert_eq!((summary.entry.unwrap().level, summary.energy), (EntryLevel::Fine, classical.energy), "{key}");
    }

    // A program that was written before there was an entry.
    let case = octoform::Case::read(Folder::new().write("case.toml", text), &[""; 0]).unwrap();
    let forest = case.forest(&octoform::Communicator::serial()).unwrap();
    let mut by_field = BddcOptions::default();
    by_field.dirichlet = LocalSolve::Exact;
    for bddc in [BddcOptions::with_local(LocalSolve::Multigrid), by_field] {
        let mut options = octoform::SolverOptions::default();
        options.bddc = bddc;
        let solution = octoform::Solver::new(&forest, case.problem(), &options).unwrap().solve().unwrap();
        assert_eq!(solution.summary().entry.as_ref().unwrap().level, EntryLevel::Fine);
    }
}

#[test]
fn ranks_change_no_bit_at_any_entry() {
    for entry in ["linear", "1"] {
        let entry = format!("solver.bddc.entry={entry}");
        let settings = [&entry, "solver.subdomains=12", "solver.bddc.coarse_subdomains=[3]"];
        let alone = solve(&case("fichera"), &settings);
        let spread = solve_on(6, &case("fichera"), &[&settings[..], &["solver.bddc.coarse_ranks=[2, 1]"]].concat());
        assert_eq!((spread.energy, spread.iterations), (alone.energy, alone.iterations), "{entry}");
    }
}

#[test]
fn multigrid_can_end_on_any_of_those_levels() {
    let expected = solve(&case("fichera"), &["problem.degree=3", DIRECT]).energy;
    for level in &ENTRIES[1..] {
        let summary =
            solve(&case("fichera"), &["problem.degree=3", MULTIGRID, &format!("solver.multigrid.coarsest={level}")]);
        assert_close(summary.energy, expected, 1e-8, level);
        assert!(summary.iterations <= 12, "{summary:?}");
    }
    let error = try_text(SQUARE, &[MULTIGRID, "solver.multigrid.coarsest=fine"]).unwrap_err();
    assert!(error.message().contains("direct"), "{error}");
    assert!(try_text(SQUARE, &["solver.bddc.entry=-1"]).unwrap_err().message().contains("\"linear\""));
}
