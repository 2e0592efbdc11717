//! The `octoform` command, for the programs that ship it.

mod allocator;
mod arguments;
mod launch;
mod mesh_facts;
mod progress;
mod readable;
mod signals;
mod starter;
mod studies;

use crate::{Case, Communicator, Error, ErrorKind, Mesh, Result, RunOutcome, Status, Summary};
pub use allocator::Allocator;
use arguments::{Arguments, CaseArguments, Command};
use clap::{CommandFactory, Parser};
use progress::Progress;
use serde::Serialize;
use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

const NOT_CONVERGED: u8 = 1;
const BAD_INPUT: u8 = 2;
const NO_RESOURCES: u8 = 3;

/// What a command has to say on standard output.
struct Answer {
    json: String,
    text: String,
    /// For standard error.
    notes: Vec<String>,
    status: u8,
}

impl Answer {
    fn new(facts: &impl Serialize, text: String) -> Self {
        Self { json: serde_json::to_string(facts).expect("answers are plain data"), text, notes: Vec::new(), status: 0 }
    }

    fn with_outcome(self, summary: &Summary) -> Self {
        let status = if summary.status == Status::Converged { 0 } else { NOT_CONVERGED };
        Self { notes: summary.notes.clone(), status, ..self }
    }
}

/// Runs a command line, whose first word is the program's name, and returns its exit status. It starts MPI and the
/// global thread pool and takes over signals, so a process calls it once and then ends.
pub fn run(words: impl IntoIterator<Item = OsString>) -> u8 {
    let start = Instant::now();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        allocator::keep_freed_pages();
        allocator::spare_address_space();
    }
    launch::with_ranks(|comm| {
        let speaks = comm.rank() == 0;
        let arguments = match Arguments::try_parse_from(words) {
            Ok(arguments) => arguments,
            Err(message) => {
                if speaks {
                    message.print().ok();
                }
                return if message.use_stderr() { BAD_INPUT } else { 0 };
            }
        };
        launch::start_threads(comm, arguments.threads);
        let outcome = execute(&arguments.command, comm, start);
        signals::fall_silent();
        match outcome {
            Ok(answer) if speaks => deliver(&answer, arguments.json),
            Ok(answer) => answer.status,
            Err(error) => {
                if speaks {
                    say(&readable::error(&error));
                }
                status_of(&error)
            }
        }
    })
}

/// Writes a line to standard error. If that is closed, nobody is left to tell.
fn say(line: &str) {
    writeln!(std::io::stderr(), "{line}").ok();
}

fn deliver(answer: &Answer, json: bool) -> u8 {
    let text = if json { &answer.json } else { answer.text.trim_end() };
    let written = if text.is_empty() { Ok(()) } else { writeln!(std::io::stdout(), "{text}") };
    answer.notes.iter().for_each(|note| say(&format!("note: {note}")));
    match written {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            say(&format!("error: cannot write to standard output: {cause}"));
            NO_RESOURCES
        }
        _ => answer.status,
    }
}

fn status_of(error: &Error) -> u8 {
    if matches!(error.kind(), ErrorKind::Memory | ErrorKind::Io) { NO_RESOURCES } else { BAD_INPUT }
}

fn read_case(arguments: &CaseArguments, comm: &Communicator) -> Result<Case> {
    Case::read_shared(comm, &arguments.case, &arguments.settings)
}

fn with_report(case: Case, report: &Option<PathBuf>) -> Case {
    report.iter().fold(case, Case::with_report)
}

fn execute(command: &Command, comm: &Communicator, start: Instant) -> Result<Answer> {
    match command {
        Command::Solve { case, trace, restart, report } => {
            let mut case = with_report(read_case(case, comm)?, report);
            if let Some(path) = trace {
                case = case.with_trace(path);
            }
            if let Some(path) = restart {
                case = case.with_restart(path);
            }
            solve(&case, comm, start)
        }
        Command::Modes { case, count, report } => {
            studies::modes(&with_report(read_case(case, comm)?, report), count.get(), comm, start)
        }
        Command::Homogenize { case, report } => {
            studies::homogenize(&with_report(read_case(case, comm)?, report), comm, start)
        }
        Command::Compare { case, methods, report } => {
            compare(&with_report(read_case(case, comm)?, report), methods.as_deref(), comm)
        }
        Command::Init { example } => Ok(init(*example, comm)),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "octoform", &mut script);
            let script = String::from_utf8_lossy(&script).into_owned();
            Ok(Answer::new(&serde_json::json!({ "script": script }), script))
        }
        Command::Plan { case, cores } => {
            let plan = comm.agree(read_case(case, comm)?.plan(cores.get()))?;
            Ok(Answer::new(&plan, readable::plan(&plan)))
        }
        Command::Bench { case } => {
            let case = read_case(case, comm)?;
            let benchmark = crate::benchmark(&case.forest(comm)?, &case.steady_problem(), case.options())?;
            Ok(Answer::new(&benchmark, readable::benchmark(&benchmark)))
        }
        Command::Partition { case, parts } => {
            let model = read_case(case, comm)?.forest(comm)?.partition_model(parts.get())?;
            Ok(Answer::new(&model, readable::partition(&model)))
        }
        Command::Mesh { file } => Ok(mesh_facts::answer(&Mesh::shared(comm, || Mesh::read(file))?)),
    }
}

fn init(example: starter::Example, comm: &Communicator) -> Answer {
    let silence = |status: u8| Answer { json: String::new(), text: String::new(), notes: Vec::new(), status };
    match (comm.rank() == 0).then(|| example.write()) {
        None => silence(0),
        Some(Ok(files)) => Answer::new(
            &serde_json::json!({ "files": files }),
            format!("wrote {}\nnext: octoform {} {}", files.join(", "), example.command(), files[0]),
        ),
        Some(Err((status, message))) => {
            say(&format!("error: {message}"));
            silence(status)
        }
    }
}

fn solve(case: &Case, comm: &Communicator, start: Instant) -> Result<Answer> {
    let before_case = start.elapsed().as_secs_f64();
    let progress = Progress::new(comm, case);
    let (_, mut summary) = case.solve(comm, |event| progress.show(event))?;
    drop(progress);
    // The first set-up runs from the start of the process.
    if summary.cycles.len() <= 1 {
        summary.last.setup_seconds += before_case;
    }
    if let Some(first) = summary.cycles.first_mut() {
        first.setup_seconds += before_case;
    }
    let converged = summary.last.status == Status::Converged;
    let text = readable::summary(case, &summary, case.output().filter(|_| converged));
    Ok(Answer::new(&summary, text).with_outcome(&summary.last))
}

fn compare(case: &Case, methods: Option<&str>, comm: &Communicator) -> Result<Answer> {
    // A comma inside brackets belongs to a setting's list.
    let mut depth = 0;
    let separates = |c: char| {
        depth += i32::from(c == '[') - i32::from(c == ']');
        c == ',' && depth == 0
    };
    let methods: Vec<&str> =
        methods.map_or(Case::USUAL_METHODS.to_vec(), |list| list.split(separates).map(str::trim).collect());
    let progress = Progress::new(comm, case);
    let comparison = case.compare(comm, &methods, |event| progress.show(event))?;
    let (mut notes, mut status) = (Vec::new(), NO_RESOURCES);
    for run in &comparison.runs {
        match &run.outcome {
            RunOutcome::Ran { summary, .. } => {
                notes.extend(summary.notes.iter().map(|note| format!("{}: {note}", run.name)));
                status = status.min(if summary.status == Status::Converged { 0 } else { NOT_CONVERGED });
            }
            RunOutcome::Refused { message, .. } => notes.push(format!("{}: {message}", run.name)),
        }
    }
    Ok(Answer { notes, status, ..Answer::new(&comparison, readable::comparison(&comparison)) })
}
