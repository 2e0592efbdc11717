//! The commands and case files of the README and the docs. Their Rust runs as doctests, and their Python under pytest.

use crate::support::*;
use std::path::Path;
use std::process::Command;

/// `make` only checks its targets, which `make test-manual` runs, and `pip` is left to `make test-wheel`. Launchers run
/// what they can here.
const PRELUDE: &str = r#"
    make() { command make -n -C "$PROJECT" "$@"; }
    mpirun() { if [ "$HAS_MPI" = true ]; then command mpirun --oversubscribe --mca mpi_yield_when_idle 1 "$@"; else shift 2; "$@"; fi; }
    pip() { test -f "$PROJECT/pyproject.toml"; }
    srun() { mpirun -n 2 "$@"; }
    command -v gmsh >/dev/null || gmsh() { echo "gmsh is not installed, so the shipped mesh stays" >&2; }
"#;

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split("```").skip(1).step_by(2).filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

fn pages() -> Vec<(String, String)> {
    let paths = project("docs")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .chain(["README.md", "CHANGELOG.md"].map(project));
    let pages = paths.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.map(|path| (path.display().to_string(), std::fs::read_to_string(path).unwrap())).collect()
}

#[test]
fn every_command_runs() {
    let programs = Path::new(env!("CARGO_BIN_EXE_octoform")).parent().unwrap();
    // Rank groups cannot do without ranks.
    for (name, page) in pages().into_iter().filter(|(name, _)| cfg!(feature = "mpi") || !name.ends_with("clusters.md"))
    {
        let folder = Folder::new();
        let script = format!("{PRELUDE}{}", blocks(&page, "sh").concat());
        for name in &["examples", "meshes"] {
            std::os::unix::fs::symlink(project(name), folder.path(name)).unwrap();
        }
        let mut shell = Command::new("sh");
        shell
            .args(["-ec", &script])
            .current_dir(folder.path(""))
            .env("PROJECT", project(""))
            .env("HAS_MPI", cfg!(feature = "mpi").to_string());
        shell.env("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()));
        let output =
            shell.env("OMPI_ALLOW_RUN_AS_ROOT", "1").env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1").output().unwrap();
        assert!(output.status.success(), "{name}: {}", stderr(&output));
    }
}

#[test]
fn every_case_solves_and_every_link_leads_somewhere() {
    for (name, page) in pages() {
        blocks(&page, "toml").into_iter().for_each(|text| assert!(solve_text(text, &[]).energy > 0.0, "{name}"));
        for link in page.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap()) {
            assert!(Path::new(&name).parent().unwrap().join(link).exists(), "{name}: {link}");
        }
    }
}

#[test]
fn init_writes_cases_that_read_and_replaces_nothing() {
    for name in ["bracket", "fichera", "cantilever", "channels", "weld", "bar", "foam"] {
        let folder = Folder::new();
        let case = folder.path(json(folder.octoform(1).args(["init", name]))["files"][0].as_str().unwrap());
        octoform::Case::read(&case, &[""; 0]).unwrap();
        std::fs::write(&case, "mine").unwrap();
        assert_eq!(folder.octoform(1).args(["init", name]).output().unwrap().status.code(), Some(2));
        assert_eq!(std::fs::read(&case).unwrap(), b"mine");
    }
}

#[test]
fn the_version_names_the_build_and_completions_know_the_flags() {
    let version = stdout(Folder::new().octoform(1).current_dir(project("")).arg("--version"));
    assert!(
        version.contains(octoform_kernels::Simd::best().name()) && version.contains("mpi") == cfg!(feature = "mpi"),
        "{version}"
    );
    assert!(
        stdout(Folder::new().octoform(1).current_dir(project("")).args(["completions", "bash"])).contains("--restart")
    );
}
