//! Under a real `mpirun`.

use crate::library::{cooled_center, example, last_number};
use crate::support::*;

#[test]
fn results_have_the_same_bits_on_any_ranks() {
    for method in [HYBRID, MULTIGRID] {
        let run = |ranks: usize| {
            let (folder, settings) =
                (Folder::new(), [method, "solver.subdomains=10", "problem.degree=2", "adapt.cycles=2"]);
            let summary = json(folder.octoform(ranks).arg("solve").arg(case("scrambled")).args(flags(&settings)));
            assert_eq!(summary["ranks"], ranks);
            let file = hdf5::File::open(folder.path("scrambled.vtkhdf")).unwrap();
            let values = file.dataset("VTKHDF/PointData/solution").unwrap().read_raw::<f64>().unwrap();
            (["energy", "estimate", "iterations"].map(|key| summary[key].clone()), values)
        };
        let serial = run(1);
        assert!(run(2) == serial && run(5) == serial, "{method}");
    }
}

#[test]
fn a_failure_ends_all_ranks_with_one_message() {
    crate::command::assert_failures(3);
}

#[test]
fn a_program_brings_its_own_communicator() {
    assert_close(
        last_number(&stdout(&mut launcher(&example("heat"), 3, &project(""))), ": "),
        cooled_center(),
        1e-5,
        "heat",
    );
}
