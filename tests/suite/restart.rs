use crate::support::*;
use octoform::{Case, CaseSummary, Communicator, ErrorKind, Result};
use std::path::Path;

fn resume(ranks: usize, case: &Path, file: &Path, settings: &[&str]) -> Result<CaseSummary> {
    let case = Case::read(case, &[&["output.file="], settings].concat())?.with_restart(file);
    Communicator::in_process(ranks, |comm| case.solve(comm, |_| {}).map(|run| run.1)).remove(0)
}

fn store(ranks: usize, case: &Path, file: &Path, settings: &[&str]) {
    solve_on(ranks, case, &[settings, &[&format!("output.file='{}'", file.display())]].concat());
}

#[test]
fn a_run_goes_on_from_its_file_on_other_ranks() {
    let file = Folder::new();
    let file = file.path("half.vtkhdf");
    for (name, setting) in
        [("scrambled", "problem.degree=3"), ("cantilever", EXACT), ("sine-3d", "problem.element=discontinuous")]
    {
        let settings = |cycles: &'static str| [setting, "solver.subdomains=6", "solver.rtol=1e-7", cycles];
        let whole = solve(&case(name), &settings("adapt.cycles=3"));
        store(3, &case(name), &file, &settings("adapt.cycles=2"));
        let resumed = resume(2, &case(name), &file, &settings("adapt.cycles=3")).unwrap();
        assert!(
            resumed.cycles.len() == 2 && resumed.cycles[0].iterations <= 1 && resumed.last.unknowns == whole.unknowns,
            "{name}: {resumed:?}"
        );
        assert_close(resumed.last.energy, whole.energy, 1e-7, name);
    }
}

#[test]
fn the_file_holds_its_case_and_serves_another_degree() {
    let folder = Folder::new();
    store(1, &case("scrambled"), &folder.path("u.vtkhdf"), &["problem.degree=2"]);
    let text =
        hdf5::File::open(folder.path("u.vtkhdf")).unwrap().dataset("Octoform/Case").unwrap().read_raw::<u8>().unwrap();
    assert_eq!(
        String::from_utf8(text).unwrap().parse::<toml::Table>().unwrap()["problem"]["degree"].as_integer(),
        Some(2)
    );
    let resumed = resume(1, &case("scrambled"), &folder.path("u.vtkhdf"), &["solver.rtol=1e-10"]).unwrap();
    assert_close(resumed.last.energy, 0.858663730144, 1e-9, "degree 3");
}

#[test]
fn a_file_of_each_format_version_restarts_and_serves_as_a_field() {
    for version in [1, 2] {
        let [case, file] = ["toml", "vtkhdf"].map(|kind| project(&format!("tests/stored/version-{version}.{kind}")));
        // HDF5 does not let one process have a file open both with a lock, as other tests do, and without.
        let folder = Folder::new();
        let file = folder.write("stored.vtkhdf", std::fs::read(file).unwrap());
        let stored = hdf5::File::open(&file).unwrap().group("Octoform").unwrap().attr("Version").unwrap();
        assert_eq!(stored.read_scalar::<u32>().unwrap(), version);
        drop(stored);
        let fresh = solve(&case, &[]);
        let resumed = resume(2, &case, &file, &[]).unwrap();
        assert_eq!((resumed.cycles.len(), resumed.last.iterations), (1, 0));
        assert_close(resumed.last.energy, fresh.energy, 1e-7, version);

        let field = format!("fields.stored.file='{}'", file.display());
        let distance = |exact: &str| solve(&case, &[&field, exact]).l2_error.unwrap();
        assert!(distance("problem.exact=stored") < 1e-6 * distance("problem.exact=0"), "version {version}");
    }
}

#[test]
fn a_new_file_names_its_trees_as_format_version_1_does() {
    let folder = Folder::new();
    store(2, &project("tests/stored/version-1.toml"), &folder.path("u.vtkhdf"), &[]);
    // For each tree's name, the box around its cells' points.
    let boxes = |path: &Path| {
        let file = hdf5::File::open(path).unwrap();
        let cells = file.dataset("Octoform/Cells").unwrap().read_raw::<u32>().unwrap();
        let points = file.dataset("VTKHDF/Points").unwrap().read_raw::<f64>().unwrap();
        let nodes = crate::output::point_rows(path);
        let mut boxes = std::collections::BTreeMap::new();
        for (cell, nodes) in cells.chunks(4).zip(nodes.chunks(4 * nodes.len() / cells.len())) {
            let ranges = boxes.entry(cell[0]).or_insert([[f64::INFINITY, f64::NEG_INFINITY]; 2]);
            for (node, axis) in nodes.iter().flat_map(|node| [(node, 0), (node, 1)]) {
                let x = points[3 * node + axis];
                ranges[axis] = [ranges[axis][0].min(x), ranges[axis][1].max(x)];
            }
        }
        boxes.into_values().flatten().flatten().collect::<Vec<f64>>()
    };
    let (new, stored) = (boxes(&folder.path("u.vtkhdf")), boxes(&project("tests/stored/version-1.vtkhdf")));
    assert!(new.len() == stored.len() && new.iter().zip(&stored).all(|(a, b)| (a - b).abs() < 1e-9), "{new:?}");
}

#[test]
fn damaged_and_foreign_files_are_refused() {
    let folder = Folder::new();
    let mut random = fastrand::Rng::with_seed(9);
    let square = folder.write("case.toml", format!("{SQUARE}source = 1{WALLS}"));
    let file = folder.path("u.vtkhdf");
    store(1, &square, &file, &[]);
    let refusal = |ranks: usize, case: &Path, file: &Path, settings: &[&str]| {
        let error = resume(ranks, case, file, settings).unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.message().contains(".vtkhdf"), "{error}");
        error.to_string()
    };
    assert!(refusal(2, &square, &file, &["mesh.upper=[1, 2]"]).contains("another mesh"));
    let elastic = folder.write("elastic.toml", format!("{SQUARE}equation = 'elasticity'\nmu = 1\nlambda = 1"));
    assert!(refusal(2, &elastic, &file, &[]).contains("another equation"));
    assert!(refusal(2, &square, &folder.path("missing.vtkhdf"), &[]).contains("No such file"));
    let whole = std::fs::read(&file).unwrap();
    for round in 0..200 {
        let mut bytes = whole.clone();
        let at = random.usize(..whole.len());
        match round % 3 {
            0 => bytes.truncate(at),
            1 => bytes[at] ^= 1 << random.u8(..8),
            _ => bytes.insert(at, 0),
        }
        refusal(1 + round % 2, &square, &folder.write("damaged.vtkhdf", bytes), &[]);
    }
}

#[test]
fn a_stored_solution_of_another_size_costs_no_accuracy() {
    let folder = Folder::new();
    let square = folder.write("case.toml", format!("{SQUARE}source = 1{WALLS}"));
    let file = folder.path("u.vtkhdf");
    store(1, &square, &file, &[]);
    for setting in ["problem.coefficient=1e12", "problem.source=-1e-12"] {
        let resumed = resume(2, &square, &file, &[setting, "mesh.refine=5"]).unwrap().last;
        assert!(resumed.residual < 1e-8 && resumed.notes[0].contains("mesh.refine"), "{resumed:?}");
        assert_close(resumed.energy, solve(&square, &[setting]).energy, 1e-8, setting);
    }
}
