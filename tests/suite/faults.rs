//! Whatever stops a run, the last good file survives, all ranks end, and there is one message.

use crate::support::*;
use octoform::Communicator;
use std::process::{Command, Stdio};

const LARGE: [&str; 4] = ["mesh.refine=6", "problem.degree=1", MULTIGRID, "adapt.cycles=100"];

fn folder_with_old_file() -> Folder {
    let folder = Folder::new();
    folder.write("case.toml", format!("{CUBE}source = 1{WALLS}"));
    folder.write("case.vtkhdf", "old");
    folder
}

fn assert_survives(folder: &Folder) {
    let is_old = std::fs::read(folder.path("case.vtkhdf")).unwrap() == b"old";
    assert!(
        is_old
            || json(
                folder.octoform(1).args(["solve", "case.toml", "--restart", "case.vtkhdf"]).args(flags(&LARGE[..3]))
            )["iterations"]
                == 0
    );
}

#[test]
fn a_signal_during_the_write_leaves_the_old_file() {
    for signal in ["INT", "TERM", "KILL"] {
        let folder = folder_with_old_file();
        let mut child =
            folder.octoform(1).args(["solve", "case.toml"]).args(flags(&LARGE)).stderr(Stdio::piped()).spawn().unwrap();
        let is_growing =
            |name: &String| name.ends_with(".partial") && folder.path(name).metadata().is_ok_and(|data| data.len() > 0);
        while !folder.names().iter().any(is_growing) {
            assert!(child.try_wait().unwrap().is_none(), "the run ended without writing");
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        stdout(Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]));
        let output = child.wait_with_output().unwrap();
        assert!(!output.status.success());
        assert!(
            signal == "KILL" || stderr(&output).matches("error:").count() == 1 && folder.names().len() == 2,
            "{signal}: {}",
            stderr(&output)
        );
        assert_survives(&folder);
    }
}

/// The limit on a file's size makes writes fail as a full disk does.
#[test]
fn a_full_disk_leaves_the_old_file() {
    for blocks in [0, 4, 200] {
        let folder = folder_with_old_file();
        let script = format!("ulimit -f {blocks}; exec \"$0\" solve case.toml");
        let output = Command::new("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_octoform")])
            .current_dir(folder.path(""))
            .output()
            .unwrap();
        assert!(
            output.status.code() == Some(3)
                && stderr(&output).lines().count() == 1
                && stderr(&output).contains("case.vtkhdf"),
            "{output:?}"
        );
        assert_eq!((folder.names().len(), std::fs::read(folder.path("case.vtkhdf")).unwrap()), (2, b"old".into()));
    }
}

#[test]
fn a_fault_on_one_rank_in_any_phase_reaches_all() {
    let keys = ["mesh.local.center", "problem.coefficient", "problem.source", "boundary.0.dirichlet", "problem.exact"];
    for (key, element) in
        keys.into_iter().flat_map(|key| [(key, "problem.element=continuous"), (key, "problem.element=discontinuous")])
    {
        // Only the last rank has the corner where this is no number.
        let folder = folder_with_old_file();
        let setting = format!("{key}=1 + sqrt(2.6 - x - y - z)");
        let output = format!("output.file='{}'", folder.path("case.vtkhdf").display());
        let errors = Communicator::in_process(3, |comm| {
            try_solve_on(comm, &folder.path("case.toml"), &[&setting, element, &output]).unwrap_err()
        });
        assert!(
            errors.iter().all(|error| *error == errors[0] && error.message().contains(key.rsplit('.').next().unwrap())),
            "{errors:?}"
        );
        assert_eq!(std::fs::read(folder.path("case.vtkhdf")).unwrap(), b"old");
    }
}

#[cfg(feature = "mpi")]
#[test]
fn a_rank_that_dies_ends_the_others() {
    let folder = folder_with_old_file();
    let program = env!("CARGO_BIN_EXE_octoform");
    let arguments = [&["solve", "case.toml"], &flags(&LARGE)[..]].concat();
    let mut command = folder.octoform(2);
    let output = command
        .args(&arguments)
        .args([":", "-n", "1", "sh", "-c", "ulimit -t 1; exec \"$0\" \"$@\"", program])
        .args(&arguments)
        .output()
        .unwrap();
    assert!(
        !output.status.success()
            && stderr(&output).contains("rank 2")
            && stderr(&output).matches("error:").count() <= 1,
        "{}",
        stderr(&output)
    );
    assert_survives(&folder);
}

#[test]
fn no_output_replaces_an_input_or_another_output() {
    for arguments in [["--set", "output.file=./case.toml"], ["--report", "case.vtkhdf"], ["--trace", "case.toml"]] {
        let output = folder_with_old_file();
        let output = output.octoform(1).args(["solve", "case.toml"]).args(arguments).output().unwrap();
        assert!(output.status.code() == Some(2) && stderr(&output).contains("would replace"), "{output:?}");
    }
}

#[test]
fn output_follows_a_link_and_keeps_the_old_files_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = folder_with_old_file();
    let solve_to = |name: &str| {
        folder.octoform(1).args(["solve", "case.toml", "--set", &format!("output.file={name}")]).output().unwrap()
    };
    symlink("scratch/u.vtkhdf", folder.path("link.vtkhdf")).unwrap();
    assert!(stderr(&solve_to("link.vtkhdf")).contains("there is no folder scratch"));
    std::fs::create_dir(folder.path("scratch")).unwrap();
    assert!(solve_to("link.vtkhdf").status.success() && folder.path("link.vtkhdf").is_symlink());

    let file = folder.path("scratch/u.vtkhdf");
    std::fs::set_permissions(&file, std::fs::Permissions::from_mode(0o600)).unwrap();
    assert!(solve_to("link.vtkhdf").status.success());
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}
