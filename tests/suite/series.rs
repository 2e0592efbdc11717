//! Files of many states: what they hold, and what is left of them after a kill or damage.

use crate::in_time::WAVE;
use crate::support::*;
use std::os::unix::fs::FileExt;
use std::path::Path;

const QUICK: [&str; 4] = ["problem.degree=3", "time.step=0.05", "output.every=0.2", "solver.subdomains=3"];

fn open(path: &Path) -> hdf5::File {
    hdf5::File::open(path).unwrap()
}

fn times(path: &Path) -> Vec<f64> {
    let steps = open(path).group("VTKHDF/Steps").unwrap();
    let count: usize = steps.attr("NSteps").unwrap().read_scalar().unwrap();
    steps.dataset("Values").unwrap().read_slice_1d(..count).unwrap().to_vec()
}

/// Each point of a state with its value, found as VTK's reader finds them.
fn state(path: &Path, step: usize) -> Vec<([f64; 3], f64)> {
    let root = open(path).group("VTKHDF").unwrap();
    let list = |name: &str| root.dataset(name).unwrap().read_raw::<usize>().unwrap();
    let [part, parts, point, value] = ["PartOffsets", "NumberOfParts", "PointOffsets", "PointDataOffsets/solution"]
        .map(|name| list(&format!("Steps/{name}"))[step]);
    let count: usize = list("NumberOfPoints")[part..][..parts].iter().sum();
    let [points, values] =
        ["Points", "PointData/solution"].map(|name| root.dataset(name).unwrap().read_raw::<f64>().unwrap());
    (0..count).map(|i| ([0, 1, 2].map(|axis| points[3 * (point + i) + axis]), values[value + i])).collect()
}

fn assert_states_are_the_wave(path: &Path, expected: &[f64]) {
    let times = times(path);
    assert!(
        times.len() == expected.len() && times.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12),
        "{times:?}"
    );
    for (step, time) in times.into_iter().enumerate() {
        let wave = |[x, y, _]: [f64; 3]| {
            (5.0 * time).cos() * (std::f64::consts::PI * x).sin() * (std::f64::consts::PI * y).sin()
        };
        assert!(state(path, step).into_iter().all(|(point, value)| (value - wave(point)).abs() < 0.02), "state {step}");
    }
}

fn solve(folder: &Folder, ranks: usize, settings: &[&str], more: &[&str]) -> serde_json::Value {
    let ranks = if cfg!(feature = "mpi") { ranks } else { 1 };
    json(
        folder
            .octoform(ranks)
            .arg("solve")
            .arg(folder.write("wave.toml", WAVE))
            .args(flags(&QUICK))
            .args(flags(settings))
            .args(more),
    )
}

#[test]
fn a_series_has_its_cells_once_and_goes_on_in_place_under_mpirun() {
    let (folder, all) = (Folder::new(), [0.0, 0.2, 0.4, 0.6, 0.8, 1.0]);
    let whole = solve(&folder, 2, &[], &[]);
    let path = folder.path("wave.vtkhdf");
    assert_states_are_the_wave(&path, &all);
    assert_eq!(open(&path).dataset("VTKHDF/Points").unwrap().shape()[0], state(&path, 5).len());

    solve(&folder, 1, &["time.end=0.5"], &[]);
    let resumed = solve(&folder, 3, &[], &["--restart", "wave.vtkhdf"]);
    assert_states_are_the_wave(&path, &[0.0, 0.2, 0.4, 0.5, 0.6, 0.8, 1.0]);
    assert_close(resumed["energy"].as_f64().unwrap(), whole["energy"].as_f64().unwrap(), 1e-6, "energy");
    assert_eq!(resumed["steps"].as_array().unwrap().len(), 10);

    let again = solve(&folder, 1, &["output.file=next.vtkhdf", "time.end=1.1"], &["--restart", "wave.vtkhdf"]);
    assert_states_are_the_wave(&folder.path("next.vtkhdf"), &[1.0, 1.1]);
    assert_eq!((again["time"].as_f64(), folder.names().len()), (Some(1.1), 3));
}

#[test]
fn a_series_of_growing_forests_moves_to_larger_files_and_serves_as_a_field() {
    let folder = Folder::new();
    let summary = solve(&folder, 1, &["adapt.cycles=4", "adapt.coarsen_fraction=0", "output.every=0.1"], &[]);
    let (path, steps) = (folder.path("wave.vtkhdf"), summary["steps"].as_array().unwrap());
    assert!(steps[19]["cells"].as_u64() > steps[0]["cells"].as_u64());
    assert_states_are_the_wave(&path, &Vec::from_iter((0..=10).map(|i| 0.1 * f64::from(i))));
    let rows: usize = (0..=10).map(|step| state(&path, step).len()).sum();
    assert_eq!(open(&path).dataset("VTKHDF/PointData/solution").unwrap().size(), rows);

    let steady = format!(
        "[fields.T]\nfile = {path:?}\n{SQUARE}reaction = 1\ncoefficient = 1e-9\nsource = 'T'\n[output]\nprobes = [[0.5, 0.5]]"
    );
    assert_close(solve_text(&steady, &[]).probes[0].value.as_ref().unwrap()[0], 5f64.cos(), 0.02, "the last state");
}

#[test]
fn a_damaged_state_is_passed_over_and_a_damaged_description_refused() {
    let folder = Folder::new();
    solve(&folder, 1, &[], &[]);
    let path = folder.path("wave.vtkhdf");
    let spoil = |position: u64| {
        std::fs::File::options().write(true).open(&path).unwrap().write_all_at(b"spoilt", position).unwrap()
    };
    let end = open(&path)
        .dataset("VTKHDF/PointData/solution")
        .map(|data| data.offset().unwrap() + data.storage_size())
        .unwrap();
    spoil(end - 100);
    assert_eq!(solve(&folder, 1, &[], &["--restart", "wave.vtkhdf"])["steps"].as_array().unwrap().len(), 4);
    assert_states_are_the_wave(&path, &[0.0, 0.2, 0.4, 0.6, 0.8, 1.0]);

    let refusal = |settings: &[&str]| {
        let output = folder
            .octoform(1)
            .args(["solve", "wave.toml", "--restart", "wave.vtkhdf"])
            .args(flags(settings))
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(2));
        stderr(&output)
    };
    assert!(refusal(&["time.end=2"]).contains("another degree") && times(&path).len() == 6);
    spoil(200);
    assert!(refusal(&QUICK).contains("damaged"));
}

#[test]
fn a_run_that_is_killed_goes_on_from_its_last_state() {
    let (folder, mut random) = (Folder::new(), fastrand::Rng::with_seed(1));
    let (case, path) = (folder.write("wave.toml", WAVE), folder.path("wave.vtkhdf"));
    let mut known = 0;
    for restart in [&[][..], &["--restart", "wave.vtkhdf"], &["--restart", "wave.vtkhdf"]] {
        let mut command = folder.octoform(1);
        command
            .arg("solve")
            .arg(&case)
            .args(flags(&QUICK))
            .args(flags(&["time.end=1e5", "output.every=0.05"]))
            .args(restart);
        let mut child = command.spawn().unwrap();
        while !path.exists() || times(&path).len() < known + 3 {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(std::time::Duration::from_micros(random.u64(..20_000)));
        }
        child.kill().and_then(|()| child.wait()).unwrap();
        known = times(&path).len();
        assert_states_are_the_wave(&path, &Vec::from_iter((0..known).map(|i| 0.05 * i as f64)));
    }
}
