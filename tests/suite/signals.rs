//! The signals of schedulers and terminals, while a file is being written.

use crate::support::*;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Output, Stdio};

/// Starts a run of so many cycles through `env` with this argument, and sends it a signal once it has begun a file.
fn interrupt(argument: &str, cycles: usize, signal: &str) -> (Folder, Output) {
    let folder = Folder::new();
    folder.write("case.toml", format!("{CUBE}degree = 4\nsource = 1{WALLS}[adapt]\ncycles = {cycles}"));
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -c 0; exec env \"$@\"", "sh", argument]);
    command.args([env!("CARGO_BIN_EXE_octoform"), "solve", "case.toml"]).current_dir(folder.path(""));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for_writing(&folder, &mut child);
    stdout(Command::new("sh").args(["-c", &format!("kill -s {signal} {}", child.id())]));
    (folder, child.wait_with_output().unwrap())
}

fn wait_for_writing(folder: &Folder, child: &mut Child) {
    let is_begun =
        |name: &String| name.ends_with(".partial") && folder.path(name).metadata().is_ok_and(|data| data.len() > 0);
    while !folder.names().iter().any(is_begun) {
        assert!(child.try_wait().unwrap().is_none(), "the run ended without writing");
        std::thread::yield_now();
    }
}

#[test]
fn no_fatal_signal_leaves_a_partial_file() {
    for signal in ["HUP", "QUIT", "USR1", "USR2", "XCPU", "ALRM"] {
        // The tests may run in the background, where some are ignored.
        let (folder, output) = interrupt("--default-signal", 8, signal);
        assert!(
            output.status.signal().is_some() && stderr(&output).contains(&format!("stopped by SIG{signal}")),
            "{output:?}"
        );
        assert!(folder.names().iter().all(|name| name.starts_with("case.")), "{signal}: {:?}", folder.names());
    }
}

#[test]
fn a_run_under_nohup_outlives_its_terminal() {
    let (folder, output) = interrupt("nohup", 3, "HUP");
    assert!(output.status.success(), "{output:?}");
    assert_eq!(folder.names(), ["case.toml", "case.vtkhdf"]);
}

/// The limit on processor time strikes one rank, and the launcher may then kill the first outright.
#[cfg(feature = "mpi")]
#[test]
fn under_mpirun_a_signal_to_the_last_rank_leaves_no_partial_file() {
    let folder = Folder::new();
    folder.write("case.toml", format!("{CUBE}degree = 4\nsource = 1{WALLS}[adapt]\ncycles = 8"));
    let solve = [env!("CARGO_BIN_EXE_octoform"), "solve", "case.toml"];
    let mut command = mpirun(&folder.path(""));
    command.args(["-n", "1"]).args(solve);
    command.args([":", "-n", "1", "sh", "-c", "ulimit -c 0; echo $$ >case.pid; exec \"$@\"", "sh"]).args(solve);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for_writing(&folder, &mut child);
    stdout(Command::new("sh").args(["-c", "kill -s XCPU $(cat case.pid)"]).current_dir(folder.path("")));
    assert!(!child.wait_with_output().unwrap().status.success());
    assert!(folder.names().iter().all(|name| name.starts_with("case.")), "{:?}", folder.names());
}
