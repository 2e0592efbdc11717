//! Running whole processes, and reading what they report.

use serde_json::Value;
use std::ffi::OsStr;
use std::process::Command;
use std::time::Instant;

/// A process's JSON, with its wall time.
pub struct Run {
    pub report: Value,
    pub wall: f64,
}

impl Run {
    pub fn of(program: impl AsRef<OsStr>, ranks: usize, arguments: &str, environment: &[(&str, &str)]) -> Self {
        let mut command = Command::new(if ranks == 1 { program.as_ref() } else { "mpirun".as_ref() });
        if ranks > 1 {
            let is_crowded = ranks > std::thread::available_parallelism().map_or(1, usize::from);
            let words = format!("--oversubscribe --mca mpi_yield_when_idle {} -n {ranks}", u8::from(is_crowded));
            command.args(words.split(' ')).arg(program);
        }
        let settings =
            ["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"];
        command
            .args(arguments.split_whitespace())
            .envs(settings.map(|name| (name, "1")))
            .envs(environment.iter().copied());
        let start = Instant::now();
        let output = command.output().unwrap_or_else(|cause| panic!("cannot start {command:?}: {cause}"));
        let wall = start.elapsed().as_secs_f64();
        assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
        Self { report: serde_json::from_slice(&output.stdout).expect("one JSON object"), wall }
    }

    /// Octoform on a case of `benches/cases`. Words with `=` are settings, and others are passed on.
    pub fn ours(verb: &str, case: &str, words: &str, environment: &[(&str, &str)]) -> Self {
        let words: Vec<String> = words
            .split_whitespace()
            .map(|word| if word.contains('=') { format!("--set {word}") } else { word.into() })
            .collect();
        let arguments = format!("{verb} benches/cases/{case}.toml --json --set output.file= {}", words.join(" "));
        Self::of(env!("CARGO_BIN_EXE_octoform"), 1, &arguments, environment)
    }

    pub fn get(&self, key: &str) -> f64 {
        self.report[key].as_f64().unwrap_or_else(|| panic!("no `{key}` in {}", self.report))
    }
}

/// The least of several measurements, since other work on the machine only ever adds time.
pub fn least(times: usize, mut measure: impl FnMut() -> f64) -> f64 {
    (0..times).map(|_| measure()).fold(f64::INFINITY, f64::min)
}

/// Whether the command line asks for this part, or for no part in particular.
pub fn is_wanted(part: &str) -> bool {
    let parts: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    parts.is_empty() || parts.iter().any(|wanted| wanted == part)
}
