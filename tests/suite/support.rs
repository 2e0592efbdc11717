use octoform::{Case, Communicator, Result, Solution, Summary};
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use tempfile::TempDir;

pub const MULTIGRID: &str = "solver.method=multigrid";
pub const EXACT: &str = "solver.bddc.local=exact";
pub const HYBRID: &str = "solver.bddc.local=multigrid";
pub const DIRECT: &str = "solver.method=direct";
pub const SCHWARZ: &str = "solver.method=schwarz";
pub const FETI: &str = "solver.method=feti";
/// Every way to solve, as one setting each.
pub const METHODS: [&str; 6] = [HYBRID, EXACT, MULTIGRID, DIRECT, SCHWARZ, FETI];

pub const DISCONTINUOUS: &str = "problem.element=discontinuous";

pub const SQUARE: &str = "[mesh]\nshape = 'box'\nupper = [1, 1]\nrefine = 4\n[problem]\n";
pub const CUBE: &str = "[mesh]\nshape = 'box'\nrefine = 3\n[problem]\n";
pub const WALLS: &str = "\n[[boundary]]\ndirichlet = 0\n";

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn case(name: &str) -> PathBuf {
    let paths = ["tests/cases", "examples", "benches/cases"].map(|folder| project(&format!("{folder}/{name}.toml")));
    paths.into_iter().find(|path| path.exists()).unwrap()
}

/// A folder that is removed with the test.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<_> =
            self.0.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The command, to be run in this folder: alone, or under `mpirun` on several ranks.
    pub fn octoform(&self, ranks: usize) -> Command {
        launcher(Path::new(env!("CARGO_BIN_EXE_octoform")), ranks, self.0.path())
    }
}

/// The launcher, before any number of ranks. `MPIRUN` names another than the system's.
pub fn mpirun(folder: &Path) -> Command {
    mpirun_named(&std::env::var("MPIRUN").unwrap_or("mpirun".into()), folder)
}

/// The settings are variables, since each MPI ignores another's variables but not its flags.
pub fn mpirun_named(program: &str, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.current_dir(folder).env("MPIEXEC_TIMEOUT", "300").envs([
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
        ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ]);
    command
}

pub fn launcher(program: &Path, ranks: usize, folder: &Path) -> Command {
    let mut command = if ranks == 1 { Command::new(program) } else { mpirun(folder) };
    if ranks > 1 {
        command.args(["-n", &ranks.to_string()]).arg(program);
    }
    command.current_dir(folder);
    command
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

/// The standard output of a command that must succeed.
pub fn stdout(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", stderr(&output));
    String::from_utf8(output.stdout).unwrap()
}

pub fn json(command: &mut Command) -> Value {
    serde_json::from_str(&stdout(command.arg("--json"))).unwrap()
}

pub fn flags<'a>(settings: &[&'a str]) -> Vec<&'a str> {
    settings.iter().flat_map(|&setting| ["--set", setting]).collect()
}

pub fn try_solve_on(comm: &Communicator, path: &Path, settings: &[&str]) -> Result<(Solution, octoform::CaseSummary)> {
    Case::read(path, &[&["output.file="], settings].concat())?.solve(comm, |_| {})
}

pub fn try_text(text: &str, settings: &[&str]) -> Result<Solution> {
    Ok(try_solve_on(&Communicator::serial(), &Folder::new().write("case.toml", text), settings)?.0)
}

fn converged(result: Result<Solution>, settings: &[&str]) -> Summary {
    let solution = result.unwrap_or_else(|error| panic!("{settings:?}: {error}"));
    assert!(solution.is_converged(), "{settings:?}: {:?}", solution.summary());
    solution.summary().clone()
}

pub fn solve(path: &Path, settings: &[&str]) -> Summary {
    solve_on(1, path, settings)
}

/// Solves on ranks that are threads of this process.
pub fn solve_on(ranks: usize, path: &Path, settings: &[&str]) -> Summary {
    Communicator::in_process(ranks, |comm| converged(try_solve_on(comm, path, settings).map(|run| run.0), settings))
        .remove(0)
}

pub fn solve_text(text: &str, settings: &[&str]) -> Summary {
    converged(try_text(text, settings), settings)
}

#[track_caller]
pub fn assert_close(got: f64, expected: f64, tolerance: f64, label: impl std::fmt::Debug) {
    assert!((got - expected).abs() <= tolerance * expected.abs(), "{label:?}: {got:e} against {expected:e}");
}

/// Settings for `k`³ cubic subdomains of Q1 cells.
pub fn cubes(k: usize, refine: usize) -> [String; 4] {
    [
        format!("mesh.trees=[{k}, {k}, {k}]"),
        format!("mesh.refine={refine}"),
        "problem.degree=1".into(),
        format!("solver.subdomains={}", k.pow(3)),
    ]
}

pub fn with<'a>(owned: &'a [String], more: &[&'a str]) -> Vec<&'a str> {
    owned.iter().map(String::as_str).chain(more.iter().copied()).collect()
}
