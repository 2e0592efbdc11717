//! Algebraic multigrid, and the coarse solver that is spread over a tree of ranks.

use crate::support::*;

const AMG_BELOW_BDDC: &str = "solver.bddc.coarse=amg";
const AMG_BELOW_TREES: &str = "solver.multigrid.coarse=amg";

fn trees(across: usize, dimension: usize) -> [String; 3] {
    let list = |value: usize| format!("{:?}", vec![value; dimension]);
    [format!("mesh.trees={}", list(across)), format!("mesh.upper={}", list(1)), "mesh.refine=0".into()]
}

#[test]
fn one_algebraic_cycle_keeps_bddc_flat() {
    for name in ["cube", "elastic-cube"] {
        let run =
            |across: usize, more: &[&str]| solve(&case(name), &with(&cubes(across, 2), &[&[EXACT], more].concat()));
        let (exact, few, many) = (run(4, &[]), run(4, &[AMG_BELOW_BDDC]), run(7, &[AMG_BELOW_BDDC]));
        assert_close(few.energy, exact.energy, 1e-8, name);
        assert!(few.iterations <= exact.iterations + 3 && many.iterations <= few.iterations + 6, "{few:?} {many:?}");
        assert!(many.coarse_unknowns.len() > 1 && many.coarse_unknowns.is_sorted_by(|a, b| *a > 4 * b), "{many:?}");
    }
}

#[test]
fn aggregates_keep_multigrid_flat_on_many_trees() {
    for (dimension, sizes) in [(2, [40, 300]), (3, [10, 36])] {
        let settings = [MULTIGRID, AMG_BELOW_TREES, "problem.degree=1"];
        let [few, many] =
            sizes.map(|across| solve(&case("cube"), &with(&trees(across, dimension), &settings)).iterations);
        assert!(many <= few + 4 && many <= 13, "{dimension}D: {few} and {many}");
    }
    let chosen = solve(&case("cube"), &with(&trees(30, 3), &["problem.degree=1"])).choice.unwrap().settings;
    assert!(chosen.iter().any(|setting| setting == AMG_BELOW_TREES), "{chosen:?}");
}

/// Each is the rest of a case on a box of trees: any units, no support, a period, hanging nodes, and rollers.
const AWKWARD: [&str; 6] = [
    "[problem]\nsource = 1\ncoefficient = 1e-12\n[[boundary]]\ndirichlet = 0",
    "[problem]\nsource = 'x - 0.5'\ncoefficient = 1e12",
    "periodic = ['x']\n[problem]\nsource = 'x'\n[[boundary]]\non = 'ymin'\ndirichlet = 0",
    "[[mesh.local]]\ncenter = 'x < y'\n[problem]\nsource = 1\n[[boundary]]\ndirichlet = 0",
    "[problem]\nequation = 'elasticity'\nyoung = 1\npoisson = 0.3\n[[boundary]]\npressure = 1",
    "[problem]\nequation = 'elasticity'\nyoung = 1\npoisson = 0.3\nsource = [1, 'x']\n\
     [[boundary]]\non = 'xmin'\ndirichlet = [0, 'free']\n[[boundary]]\non = 'ymin'\ndirichlet = ['free', 0]",
];

#[test]
fn spread_coarse_solvers_agree_with_a_factor_and_change_no_bit_with_the_ranks() {
    let methods: [&[&str]; 5] = [
        &[MULTIGRID, AMG_BELOW_TREES, "solver.subdomains=5"],
        &[EXACT, AMG_BELOW_BDDC, "solver.subdomains=150"],
        &[HYBRID, AMG_BELOW_BDDC, "solver.subdomains=150", "solver.bddc.coarse_subdomains=[20]"],
        &[FETI, "solver.feti.masters=7", "solver.subdomains=40"],
        &[SCHWARZ, "solver.schwarz.masters=5", "solver.subdomains=40"],
    ];
    for rest in AWKWARD {
        let folder = Folder::new();
        let path =
            folder.write("case.toml", format!("[mesh]\nshape = 'box'\nupper = [1, 1]\ntrees = [40, 40]\n{rest}"));
        let factorized = solve(&path, &[DIRECT]);
        for settings in methods {
            let [alone, spread] = [1, 3].map(|ranks| solve_on(ranks, &path, settings));
            assert_close(alone.energy, factorized.energy, 1e-7, (rest, settings));
            // Rigid modes alone leave FETI's ragged pieces free to bend, which doubles the iterations of BDDC.
            let most = if settings[0] == FETI { 90 } else { 55 };
            assert!(alone.energy == spread.energy && alone.iterations <= most, "{rest} {settings:?}: {alone:?}");
        }
    }
}

#[test]
fn masters_change_no_iteration() {
    for (method, key) in [(FETI, "feti"), (SCHWARZ, "schwarz")] {
        let [one, many] = [1, 9].map(|masters| {
            let masters = format!("solver.{key}.masters={masters}");
            solve(&case("l-shape"), &[method, &masters, "solver.subdomains=45", "mesh.refine=4"])
        });
        assert_eq!((many.iterations, many.coarse_unknowns), (one.iterations, one.coarse_unknowns), "{method}");
    }
}

#[test]
fn the_algebraic_cycle_runs_on_ranks_of_its_own() {
    let settings = ["solver.subdomains=200", "mesh.refine=3", HYBRID, AMG_BELOW_BDDC];
    let dedicated = solve_on(5, &case("fichera"), &[&settings[..], &["solver.bddc.coarse_ranks=[2]"]].concat());
    assert_eq!(dedicated.energy, solve(&case("fichera"), &settings).energy);
}
