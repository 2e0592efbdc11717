//! Effective tensors, against closed forms and bounds.

use crate::support::*;
use octoform::{Case, Communicator, Effective};

const PERIODIC: &str = "mesh.periodic=['x', 'y']";

fn cell_on(ranks: usize, text: &str, settings: &[&str]) -> Effective {
    let folder = Folder::new();
    let case = Case::read(folder.write("case.toml", text), &[&["output.file="], settings].concat()).unwrap();
    let cell = Communicator::in_process(ranks, |comm| case.homogenize(comm, |_| {}).unwrap().0).remove(0);
    assert!(cell.is_converged(), "{settings:?}: {:?}", cell.summary());
    cell
}

fn cell(text: &str, settings: &[&str]) -> Effective {
    cell_on(1, text, settings)
}

#[track_caller]
fn assert_tensor(got: &[Vec<f64>], expected: &[&[f64]], tolerance: f64) {
    let entries = got.iter().flatten().zip(expected.concat());
    assert!(got.len() == expected.len() && entries.into_iter().all(|(a, b)| (a - b).abs() <= tolerance), "{got:?}");
}

#[test]
fn a_laminate_has_backus_s_stiffness_and_both_bounds() {
    let text = format!("{CUBE}equation = 'elasticity'\nlambda = 'if(x < 0.5, 1, 6)'\nmu = 'if(x < 0.5, 1, 3)'");
    let cell = cell(&text, &["mesh.refine=2", "mesh.periodic=['x', 'y', 'z']"]);
    // With M = λ + 2 μ: C11 = 1 / ⟨1/M⟩, C12 = ⟨λ/M⟩ C11, and C22 = ⟨M - λ²/M⟩ + C12² / C11.
    let (c12, c22) = (2.0, 35.0 / 6.0 + 4.0 / 4.8);
    let rows = [[4.8, c12, c12], [c12, c22, c22 - 4.0], [c12, c22 - 4.0, c22]].map(|row| [row, [0.0; 3]].concat());
    let shears = [[1.5, 0.0, 0.0], [0.0, 2.0, 0.0], [0.0, 0.0, 1.5]].map(|row| [[0.0; 3], row].concat());
    assert_tensor(cell.tensor(), &rows.iter().chain(&shears).map(Vec::as_slice).collect::<Vec<_>>(), 1e-9);
    assert_close(cell.voigt()[0][0], 7.5, 1e-12, "Voigt");
    // The harmonic means of the bulk moduli 5/3 and 8, and of the shear moduli.
    assert_close(cell.reuss()[0][0], 2.0 / (0.6 + 0.125) + 4.0 / 3.0 * 1.5, 1e-12, "Reuss");
}

#[test]
fn a_uniform_anisotropic_material_is_its_own_tensor_and_bounds() {
    for settings in [&[][..], &[PERIODIC], &["mesh.periodic=['y']"], &[DISCONTINUOUS]] {
        let cell = cell(&format!("{SQUARE}coefficient = [[3, 1], [1, 2]]"), settings);
        for tensor in [cell.tensor(), cell.voigt(), cell.reuss()] {
            assert_tensor(tensor, &[&[3.0, 1.0], &[1.0, 2.0]], 1e-10);
        }
    }
    let sheet = cell(&format!("{SQUARE}equation = 'elasticity'\nplane = 'stress'\nyoung = 0.91\npoisson = 0.3"), &[]);
    assert_tensor(sheet.tensor(), &[&[1.0, 0.3, 0.0], &[0.3, 1.0, 0.0], &[0.0, 0.0, 0.35]], 1e-10);
    assert_tensor(sheet.reuss(), &[&[1.0, 0.3, 0.0], &[0.3, 1.0, 0.0], &[0.0, 0.0, 0.35]], 1e-10);
}

#[test]
fn every_method_gives_the_mean_of_oblique_layers_with_the_same_bits_on_any_ranks() {
    // Across the layers the mean of 2 + sin is harmonic, which is the root of 3, and along them it is 2.
    let text = format!("{SQUARE}degree = 4\ncoefficient = '2 + sin(2 * pi * (x + y))'");
    let (own, mixed) = (1.0 + 0.75f64.sqrt(), 0.75f64.sqrt() - 1.0);
    for method in METHODS.into_iter().chain([DISCONTINUOUS]) {
        let [alone, spread] = [1, 3].map(|ranks| cell_on(ranks, &text, &[PERIODIC, method, "solver.subdomains=4"]));
        assert_tensor(alone.tensor(), &[&[own, mixed], &[mixed, own]], 1e-6);
        assert_eq!(alone.tensor(), spread.tensor(), "{method}");
    }
    let held = cell(&text, &[]);
    assert!(own < held.tensor()[0][0] && held.tensor()[0][0] < held.voigt()[0][0]);
}

#[test]
fn pores_at_a_contrast_of_a_million_converge_and_keep_the_digits_of_a_blocked_direction() {
    let layers = cell(&format!("{SQUARE}coefficient = 'if(x < 0.5, 1e-6, 1)'"), &[PERIODIC, "mesh.refine=6"]);
    assert_close(layers.tensor()[0][0], 2e-6 / (1.0 + 1e-6), 1e-5, "across");
    let pore = "sin(17 * x + 5 * y) + sin(13 * y - 7 * z) + sin(19 * z + 3 * x) > 0.6";
    for material in [
        format!("coefficient = 'if({pore}, 1e-6, 1)'"),
        format!("equation = 'elasticity'\npoisson = 0.3\nyoung = 'if({pore}, 1e-6, 1)'"),
    ] {
        let text = format!("{CUBE}degree = 1\n{material}");
        let [chosen, direct] =
            [&["mesh.refine=4"][..], &["mesh.refine=4", DIRECT]].map(|settings| cell(&text, settings));
        assert_close(chosen.tensor()[0][0], direct.tensor()[0][0], 1e-6, &material);
    }
}

#[test]
fn holes_in_the_mesh_count_as_empty() {
    let meshed = cell("[mesh]\nshape = 'l-shape'\nrefine = 4", &[]);
    let filled = cell(
        &format!("{SQUARE}coefficient = 'if(x > 0 && y > 0, 1e-9, 1)'"),
        &["mesh.lower=[-1, -1]", "mesh.refine=5"],
    );
    assert_close(meshed.tensor()[0][0], filled.tensor()[0][0], 1e-6, "tensor");
    assert!(meshed.volume() == 4.0 && meshed.reuss()[0][0] == 0.0 && meshed.summary().notes[0].contains("75%"));
}

#[test]
fn the_command_names_what_it_leaves_out_and_writes_the_whole_flux() {
    let folder = Folder::new();
    let path = folder.write(
        "cell.toml",
        format!("{SQUARE}source = 1\ncoefficient = 'if(y < 0.5, 1, 3)'{WALLS}[output]\nprobes = [[0.3, 0.3]]"),
    );
    let summary =
        json(folder.octoform(1).arg("homogenize").arg(&path).args(["--set", PERIODIC, "--report", "cell.html"]));
    assert_eq!(summary["notes"], serde_json::json!(["left out of the effective tensor: the loads, `[[boundary]]`"]));
    assert_close(summary["fluctuations"][1][0]["flux"][1].as_f64().unwrap(), -1.5, 1e-6, "flux");
    assert_eq!(folder.names(), ["cell.html", "cell.toml", "cell.vtkhdf"]);
    let ring =
        folder.octoform(1).arg("homogenize").arg(&path).args(["--set", "problem.axisymmetric=true"]).output().unwrap();
    assert!(ring.status.code() == Some(2) && stderr(&ring).contains("no cell"));
}
