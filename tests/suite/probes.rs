//! Fluxes at probes, and extremes.

use crate::support::*;
use serde_json::json;

#[test]
fn the_summary_names_the_flux_of_each_equation() {
    let folder = Folder::new();
    let probe = "\n[output]\nprobes = [[0.3, 0.5]]";
    let heat =
        folder.write("heat.toml", format!("{SQUARE}coefficient = 2\n[[boundary]]\ndirichlet = '3*x + 4*y'{probe}"));
    let solid = folder.write(
        "solid.toml",
        format!("{SQUARE}equation = 'elasticity'\nlambda = 1\nmu = 2\n[[boundary]]\ndirichlet = ['y', 0]{probe}"),
    );
    let rounded = |value: &serde_json::Value| {
        let numbers = value.to_string().replace(['[', ']'], "");
        json!(numbers.split(',').map(|x| (x.parse::<f64>().unwrap() * 100.0).round() as i64).collect::<Vec<_>>())
    };
    let [heat_summary, solid_summary] = [&heat, &solid].map(|case| json(folder.octoform(1).arg("solve").arg(case)));
    for (summary, place, hundredths) in [
        (&heat_summary, "/probes/0/gradient/1", json!([400])),
        (&heat_summary, "/probes/0/flux", json!([-600, -800])),
        (&heat_summary, "/extremes/flux/min", json!([1000])),
        (&heat_summary, "/extremes/solution/max_at", json!([100, 100])),
        (&solid_summary, "/probes/0/gradient/0", json!([0, 100])),
        (&solid_summary, "/probes/0/stress", json!([0, 0, 0, 200, 0, 0])),
        (&solid_summary, "/probes/0/von_mises", json!([346])),
        (&solid_summary, "/extremes/von_mises/max", json!([346])),
    ] {
        assert_eq!(rounded(summary.pointer(place).unwrap()), hundredths, "{place}");
    }
    let text = stdout(folder.octoform(1).arg("solve").arg(&solid));
    assert!(text.contains("von_mises 3.4641") && text.contains("extremes  von_mises from"), "{text}");
}

/// The peak and the steepest slope of a bump lie between all nodes, inside large patches.
#[test]
fn extremes_between_the_nodes_are_found_on_any_ranks() {
    let folder = Folder::new();
    let case = folder.write(
        "bump.toml",
        format!(
            "{SQUARE}degree = 4\nsource = '(400 - 40000 * s) * u'\n[[boundary]]\ndirichlet = 'u'\n\
             [parameters]\ns = '(x - 0.37)^2 + (y - 0.58)^2'\nu = 'exp(-100 * s)'"
        ),
    );
    let distance = |at: &[f64]| (at[0] - 0.37).hypot(at[1] - 0.58);
    for element in ["problem.element=continuous", DISCONTINUOUS] {
        let [alone, shared] =
            [1, 3].map(|ranks| solve_on(ranks, &case, &["mesh.refine=6", "solver.subdomains=4", element]).extremes);
        assert_eq!(format!("{alone:?}"), format!("{shared:?}"));
        assert_close(alone[0].max, 1.0, 1e-6, element);
        assert!(distance(&alone[0].max_at) < 1e-4, "{alone:?}");
        assert_close(alone[1].max, (200.0 / std::f64::consts::E).sqrt(), 1e-4, element);
        assert_close(distance(&alone[1].max_at), 0.005f64.sqrt(), 2e-2, element);
    }
}

#[test]
fn no_probe_exceeds_the_extremes_of_a_rough_material() {
    let mut random = fastrand::Rng::with_seed(8);
    for degree in ["problem.degree=1", "problem.degree=2"] {
        let text =
            format!("{SQUARE}source = 1\ncoefficient = 'exp(3 * sin(floor(32*x)^2 + 7 * floor(32*y)^3))'{WALLS}");
        let solution = try_text(&text, &["mesh.refine=6", degree]).unwrap();
        let [values, fluxes] = &solution.summary().extremes[..] else { panic!("two ranges") };
        for probe in
            solution.probes(&(0..20_000).map(|_| [random.f64(), random.f64(), 0.0]).collect::<Vec<_>>()).unwrap()
        {
            assert!(
                probe.value.as_ref().unwrap()[0] <= values.max && probe.flux.as_ref().unwrap().magnitude <= fluxes.max,
                "{probe:?}"
            );
        }
    }
}

#[test]
fn a_material_need_not_be_valid_on_the_boundary() {
    let folder = Folder::new();
    let case = folder.write(
        "case.toml",
        format!("{SQUARE}source = 1\ncoefficient = 'x - 1e-4'{WALLS}[output]\nprobes = [[0, 0.5]]"),
    );
    assert!(json(folder.octoform(1).arg("solve").arg(&case))["probes"][0]["flux"][0].as_f64().unwrap() < 0.0);
}

#[test]
fn every_point_is_found_among_ragged_pieces_of_several_parts() {
    let mut random = fastrand::Rng::with_seed(1);
    let points: Vec<[f64; 3]> = (0..3000).map(|_| [(); 3].map(|()| random.f64())).collect();
    let folder = Folder::new();
    let mesh =
        "mesh = {shape = 'box', trees = [3, 2, 1], refine = 1, local = [{center = 'x + y < z + 0.3', times = 2}]}";
    let case = folder.write("case.toml", format!("{mesh}\nboundary = [{{dirichlet = '1 + x + 2 * y * z'}}]"));
    for (method, ranks) in [("bddc", 1), ("bddc", 3), ("multigrid", 2), ("feti", 2)] {
        let settings = [&format!("solver.method={method}"), "solver.subdomains=23", "output.file=''"];
        octoform::Communicator::in_process(ranks, |comm| {
            let (solution, _) = try_solve_on(comm, &case, &settings).unwrap();
            for ([x, y, z], value) in points.iter().zip(solution.values_at(&points)) {
                assert_close(value.unwrap()[0], 1.0 + x + 2.0 * y * z, 1e-5, (method, ranks));
            }
        });
    }
}
