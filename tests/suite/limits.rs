//! The command under `ulimit`.

use crate::support::*;
use std::process::{Command, Output};

/// Solves on a cube under a limit. Returns the files that it left, too.
fn under(limit: &str, arguments: &[&str]) -> (Output, Vec<String>) {
    let folder = Folder::new();
    folder.write("case.toml", format!("{CUBE}source = 1{WALLS}"));
    let script = format!("ulimit {limit} && exec \"$0\" solve case.toml \"$@\"");
    let mut command = Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_octoform")]).args(arguments).current_dir(folder.path(""));
    (command.output().unwrap(), folder.names())
}

#[test]
fn a_run_that_would_pass_a_ulimit_is_refused_whatever_the_case_allows() {
    for kind in ["-v", "-d"] {
        for settings in [&["mesh.refine=7"][..], &["mesh.refine=7", "solver.memory_limit=100GiB"]] {
            let (output, _) = under(&format!("{kind} 400000"), &[&flags(settings)[..], &["--threads", "2"]].concat());
            let is_named =
                ["of memory on a rank", &format!("`ulimit {kind}`")].iter().all(|part| stderr(&output).contains(part));
            assert!(output.status.code() == Some(3) && is_named, "{output:?}");
        }
    }
}

/// With an arena for each thread, they alone would take more.
#[test]
fn a_small_run_on_many_threads_fits_a_small_address_space() {
    let (output, files) = under("-v 400000", &["--set", "mesh.refine=5", "--threads", "16"]);
    assert!(output.status.success() && files == ["case.toml", "case.vtkhdf"], "{output:?}");
}

/// No prediction covers the assembly of a matrix for its file.
#[test]
fn an_allocation_that_fails_ends_the_run_with_one_message() {
    let settings = ["problem.degree=8", "output.matrix=a.mtx", MULTIGRID];
    let (output, files) = under("-v 300000", &[&flags(&settings)[..], &["--threads", "2"]].concat());
    assert!(
        output.status.code() == Some(3) && stderr(&output).matches("error: out of memory").count() == 1,
        "{output:?}"
    );
    assert_eq!(files, ["case.toml", "case.vtkhdf"]);
}
