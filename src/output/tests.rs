//! Checkpoints that no quick run would write.

use super::*;
use crate::solver::Guess;
use crate::{Condition, Equation, ErrorKind, Forest, Load, Material, Mesh, Problem, Solver, SolverOptions};

fn solver(forest: &Forest) -> Solver {
    let problem =
        Problem::new(Equation::Diffusion, 2, Material::new().source(1.0)).boundary("all", Condition::dirichlet(0.0));
    Solver::new(forest, &problem, &SolverOptions::default()).unwrap()
}

fn solution() -> Solution {
    let mut forest = Forest::new(&Mesh::l_shape(), &Communicator::serial());
    forest.refine_uniformly(2).unwrap();
    forest.refine_where(|leaf| leaf.center()[0] < -0.8).unwrap();
    solver(&forest).solve().unwrap()
}

fn resume(comm: &Communicator, path: &Path) -> Result<Solution> {
    let Checkpoint { forest, values, .. } = Checkpoint::read(comm, path, &Mesh::l_shape(), 1)?;
    solver(&forest).solve_for(&Load::new().with_guess(Some(Guess::Stored(&values))))
}

fn seal(path: &Path) {
    seal::append(&Communicator::serial(), path, |cause| panic!("{cause}")).unwrap();
}

/// A hole at the front of the file takes no disk space, and puts all data beyond the reach of 32 bits.
#[test]
fn a_file_over_4_gib_restarts() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("large.vtkhdf");
    let file = hdf5::File::create(&path).unwrap();
    let hole = file.new_dataset::<u8>().no_fill_value().shape(1 << 32).create("hole").unwrap();
    hole.write_slice(&[1u8], 0..1).unwrap();
    drop(hole);

    let solution = solution();
    let contents = Contents::new(&solution, None, Origin { case: "", cycle: 1 });
    let file = VtkFile::new(file, &contents, false).unwrap();
    Chunks::new(&contents).for_each(|chunk| file.write(&chunk.unwrap()).unwrap());
    file.close().unwrap();
    seal(&path);
    assert!(hdf5::File::open(&path).unwrap().dataset("VTKHDF/PointData/solution").unwrap().offset() > Some(1 << 32));

    for resumed in Communicator::in_process(2, |comm| resume(comm, &path).unwrap().summary) {
        assert_eq!((resumed.iterations, resumed.cells), (0, solution.summary.cells));
        assert!((resumed.energy - solution.summary.energy).abs() < 1e-12);
    }
}

fn spoil<T: hdf5::H5Type + Copy>(file: &hdf5::File, name: &str, random: &mut fastrand::Rng, value: impl Fn(T) -> T) {
    let dataset = file.dataset(name).unwrap();
    let mut values = dataset.read_raw::<T>().unwrap();
    let place = random.usize(..values.len());
    values[place] = value(values[place]);
    dataset.write_raw(&values).unwrap();
}

/// The checksum stops damage, so these files get a new one, as from a program that writes the format wrongly.
#[test]
fn wrong_contents_under_a_right_checksum_give_an_error_or_the_solution() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("wrong.vtkhdf");
    let solution = solution();
    let mut random = fastrand::Rng::with_seed(6);
    let mut refusals = 0;
    for round in 0..150 {
        solution.write(&path, None).unwrap();
        let file = hdf5::File::open_rw(&path).unwrap();
        let bit = random.u32(..64);
        match round % 5 {
            0 => spoil(&file, "Octoform/Cells", &mut random, |word: u32| word ^ 1 << (bit % 32)),
            1 => spoil(&file, "VTKHDF/Connectivity", &mut random, |point: i64| point ^ 1 << bit),
            2 => spoil(&file, "VTKHDF/PointData/solution", &mut random, |x: f64| {
                [f64::NAN, -1e300, x + 1e9][bit as usize % 3]
            }),
            3 => {
                let name = ["Version", "Degree", "Cycle"][bit as usize % 3];
                let value = [0, 1, 3, 9, u32::MAX][random.usize(..5)];
                file.group("Octoform").unwrap().attr(name).unwrap().write_scalar(&value).unwrap();
            }
            _ => {
                let name = ["Octoform/Cells", "VTKHDF/Connectivity", "VTKHDF/PointData/solution"][bit as usize % 3];
                let shape: Vec<usize> = (0..random.usize(..4)).map(|_| random.usize(..100)).collect();
                file.unlink(name).unwrap();
                file.new_dataset::<u32>().shape(shape).create(name).unwrap();
            }
        }
        drop(file);
        seal(&path);
        match Communicator::in_process(1 + round % 2, |comm| resume(comm, &path)).remove(0) {
            Ok(resumed) => {
                assert!((resumed.summary.energy - solution.summary.energy).abs() < 1e-7, "round {round}: {resumed:?}")
            }
            Err(error) => {
                assert!(
                    error.kind() == ErrorKind::Input && error.message().contains("wrong.vtkhdf"),
                    "round {round}: {error}"
                );
                refusals += 1;
            }
        }
    }
    assert!((50..150).contains(&refusals), "{refusals}");
}
