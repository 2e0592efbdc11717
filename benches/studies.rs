//! Steps in time, modes and an effective tensor, each beside the cost of a steady solve. The parts are
//! `solve`, `modes` and `homogenize`.

mod support;

use support::{Run, is_wanted, least};

const SIDE: usize = 256;
const RADIUS: usize = 12;
/// So many overlapping spheres fill 30% of the image.
const SPHERES: usize = 830;

fn write_image() -> std::io::Result<()> {
    let (mut voxels, mut random) = (vec![0u8; SIDE.pow(3)], fastrand::Rng::with_seed(1));
    let across = 2 * RADIUS + 1;
    for corner in (0..SPHERES).map(|_| [(); 3].map(|()| random.usize(..SIDE))) {
        for offset in (0..across.pow(3)).map(|i| [i % across, i / across % across, i / across / across]) {
            if offset.iter().map(|i| i.abs_diff(RADIUS).pow(2)).sum::<usize>() <= RADIUS.pow(2) {
                voxels[(0..3).fold(0, |place, axis| place * SIDE + (corner[axis] + offset[axis]) % SIDE)] = 1;
            }
        }
    }
    let header = format!("{{'descr': '|u1', 'fortran_order': False, 'shape': ({SIDE}, {SIDE}, {SIDE}), }}");
    std::fs::create_dir_all("target/tmp")?;
    std::fs::write(
        "target/tmp/pores.npy",
        [b"\x93NUMPY\x01\0\x76\0", format!("{header:117}\n").as_bytes(), &voxels].concat(),
    )
}

fn main() -> std::io::Result<()> {
    write_image()?;
    println!("| job | unknowns | steps | iterations | set-ups | seconds | peak, MB |\n|{}", " --- |".repeat(7));
    for (name, verb, case, words) in [
        ("Q2 cube, steady", "solve", "cube", "mesh.refine=5"),
        ("heated from rest, in fixed steps", "solve", "cube", "mesh.refine=5 time.end=0.1 time.step=0.002"),
        ("quenched, with chosen steps", "solve", "cube", "mesh.refine=5 time.end=0.1 time.initial=1 problem.source=0"),
        ("its first ten modes", "modes", "cube", "mesh.refine=5 --count 10"),
        ("a 256³ image, 30% pores of 1e-6", "homogenize", "image", "solver.memory_limit=2GiB"),
    ] {
        if !is_wanted(verb) {
            continue;
        }
        let start = || Run::ours(verb, case, &format!("{words} --threads 2"), &[]);
        let run = start();
        let seconds = if run.wall < 5.0 { least(2, || start().wall).min(run.wall) } else { run.wall };
        let steps = run.report["steps"].as_array();
        let in_steps = steps.map(|steps| steps.iter().filter_map(|step| step["iterations"].as_f64()).sum());
        println!(
            "| {name} | {:.2} M | {} | {} | {} | {:.2} | {:.0} |",
            1e-6 * run.get("unknowns"),
            steps.map_or(String::new(), |steps| steps.len().to_string()),
            in_steps.unwrap_or(run.get("iterations")),
            run.report["setups"].as_u64().unwrap_or(1),
            seconds,
            1e-6 * run.get("peak_bytes")
        );
    }
    Ok(())
}
