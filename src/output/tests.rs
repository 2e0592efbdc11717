//! Files that no quick run would write, and ways to write them that only some builds take.

use super::*;
use crate::solver::Guess;
use crate::{
    Communicator, Condition, Equation, ErrorKind, Forest, Load, Material, Mesh, Problem, Solver, SolverOptions,
};
use std::io::Write;

const ORIGIN: Origin<'static> = Origin { case: "", cycle: 1 };

fn solver(forest: &Forest) -> Solver {
    let problem =
        Problem::new(Equation::Diffusion, 2, Material::new().source(1.0)).boundary("all", Condition::dirichlet(0.0));
    Solver::new(forest, &problem, &SolverOptions { subdomains: Some(3), ..SolverOptions::default() }).unwrap()
}

fn solution(comm: &Communicator) -> Solution {
    let mut forest = Forest::new(&Mesh::l_shape(), comm);
    forest.refine_uniformly(2).unwrap();
    forest.refine_where(|leaf| leaf.center()[0] < -0.8).unwrap();
    solver(&forest).solve().unwrap()
}

fn resume(comm: &Communicator, path: &Path) -> Result<Solution> {
    let Checkpoint { forest, values, .. } = Checkpoint::read(comm, path, &Mesh::l_shape(), 1)?;
    solver(&forest).solve_for(&Load::new().with_guess(Some(Guess::Stored(&values))))
}

fn seal(path: &Path) {
    let bytes = std::fs::read(path).unwrap();
    let mut checksum = seal::Checksum::new(bytes.len() as u64);
    checksum.add(0, &bytes);
    let mut file = std::fs::File::options().append(true).open(path).unwrap();
    file.write_all(&checksum.into_seal(&Communicator::serial())).unwrap();
}

#[test]
fn any_ranks_and_writers_make_the_same_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("u.vtkhdf");
    let arrays = |ranks: usize, writers: Writers| {
        let names = Communicator::in_process(ranks, |comm| {
            let solution = solution(comm);
            let contents = Contents::new(&solution, None, ORIGIN);
            write(&path, &contents, writers).unwrap();
            assert_eq!(resume(comm, &path).unwrap().summary.iterations, 0);
            contents.arrays()
        });
        let file = hdf5::File::open(&path).unwrap();
        names[0].iter().map(|array| file.dataset(&array.path).unwrap().read_raw::<f64>().unwrap()).collect::<Vec<_>>()
    };
    let alone = arrays(1, Writers::First);
    // Five ranks leave some without cells.
    for (ranks, writers) in [(2, Writers::First), (5, Writers::First), (2, Writers::All), (5, Writers::All)] {
        assert!(arrays(ranks, writers) == alone, "{ranks} ranks, {writers:?}");
    }
}

/// One rank writes to a device that is always full.
#[cfg(target_os = "linux")]
#[test]
fn a_write_that_fails_on_one_rank_fails_on_all() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("u.vtkhdf");
    for (writers, unlucky) in [(Writers::First, 0), (Writers::All, 0), (Writers::All, 1)] {
        let errors = Communicator::in_process(3, |comm| {
            let solution = solution(comm);
            let contents = Contents::new(&solution, None, ORIGIN);
            let lay_out = || Layout::new(hdf5::File::create(&path).unwrap(), &path, &contents).unwrap();
            let layout = (comm.rank() == 0).then(lay_out).unwrap_or_default().broadcast(comm);
            let target = if comm.rank() == unlucky { Path::new("/dev/full") } else { &path };
            fill::fill(target, &layout, &contents, writers, |cause| Error::cannot_write(&path, cause)).unwrap_err()
        });
        assert!(errors.iter().all(|error| error.message().contains("u.vtkhdf: No space left")), "{errors:?}");
    }
}

/// A lock that is taken already fails as one does on a file system without locks.
#[test]
fn files_are_written_and_read_without_locks() {
    let folder = tempfile::tempdir().unwrap();
    let (comm, path) = (Communicator::serial(), folder.path().join("u.vtkhdf"));
    let holder = std::fs::File::create(&path).unwrap();
    holder.lock().unwrap();

    let solution = solution(&comm);
    let contents = Contents::new(&solution, None, ORIGIN);
    let layout = Layout::new(file::open(&path, hdf5::OpenMode::Create).unwrap(), &path, &contents).unwrap();
    fill::fill(&path, &layout, &contents, Writers::First, |cause| panic!("{cause}")).unwrap();
    assert!(hdf5::File::open(&path).is_err(), "HDF5 locks unless it is told not to");
    assert_eq!(resume(&comm, &path).unwrap().summary.iterations, 0);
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

    let solution = solution(&Communicator::serial());
    let contents = Contents::new(&solution, None, ORIGIN);
    let layout = Layout::new(file, &path, &contents).unwrap();
    fill::fill(&path, &layout, &contents, Writers::First, |cause| panic!("{cause}")).unwrap();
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
    let solution = solution(&Communicator::serial());
    let mut random = fastrand::Rng::with_seed(6);
    let mut refusals = 0;
    for round in 0..150 {
        solution.write(&path, None).unwrap();
        let file = hdf5::File::open_rw(&path).unwrap();
        let bit = random.u32(..64);
        match round % 6 {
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
            4 => {
                let name = ["VTKHDF/NumberOfPoints", "VTKHDF/NumberOfCells"][bit as usize % 2];
                spoil(&file, name, &mut random, |count: i64| count ^ 1 << bit);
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
        match Communicator::in_process(1 + round / 6 % 2, |comm| resume(comm, &path)).remove(0) {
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
