//! The published benchmarks of the verification page.

use crate::support::*;
use octoform::{Case, Communicator};

fn assert_on_page(name: &str, ours: f64) {
    let page = std::fs::read_to_string(project("docs/verification.md")).unwrap();
    let row = page.lines().find(|line| line.contains(&format!("/{name}.toml)"))).unwrap();
    assert_close(row.rsplit('|').nth(1).unwrap().trim().parse().unwrap(), ours, 2e-4, row);
}

#[test]
fn the_examples_give_the_published_values_and_those_of_the_page() {
    for (name, is_stress, index, published, tolerance) in [
        ("le1", true, 1, 92.7, 1e-3),
        ("le10", true, 1, -5.38, 3e-3),
        ("le11", true, 1, -105.0, 5e-3),
        ("t4", false, 0, 18.3, 3e-3),
        ("t3", false, 0, 36.60, 2e-4),
        ("cook", false, 1, 23.96, 1e-3),
        ("roof", false, 2, -0.301, 2e-3),
    ] {
        let probe = solve_on(2, &project(&format!("examples/verification/{name}.toml")), &[]).probes.remove(0);
        let ours = if is_stress { probe.flux.unwrap().entries[index] } else { probe.value.unwrap()[index] };
        assert_close(ours, published, tolerance, name);
        assert_on_page(name, ours);
    }
}

#[test]
fn so_do_the_modes_and_the_effective_tensor() {
    let read =
        |name: &str| Case::read(project(&format!("examples/verification/{name}.toml")), &["output.file="]).unwrap();
    let frequencies = read("fv32").modes(&Communicator::serial(), 6, |_| {}).unwrap().0.frequencies();
    for (ours, published) in frequencies.iter().zip([44.623, 130.03, 162.70, 246.05, 379.90, 391.44]) {
        assert_close(*ours, published, 1e-3, "fv32");
    }
    assert_on_page("fv32", frequencies[0]);
    let ours = read("squares").homogenize(&Communicator::serial(), |_| {}).unwrap().1.effective[0][0];
    assert_close(ours, (31.0f64 / 13.0).sqrt(), 1e-4, "squares");
    assert_on_page("squares", ours);
}
