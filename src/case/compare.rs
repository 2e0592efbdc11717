//! One case under several methods.

use super::document::Item;
use super::{Case, Event, Files};
use crate::report::Report;
use crate::runtime::memory;
use crate::runtime::timeline::Timeline;
use crate::{Communicator, Error, ErrorKind, Forest, Load, Result, Solution, Solver, SolverOptions, Summary};
use serde::Serialize;
use std::path::Path;
use std::sync::Arc;

/// The methods that have a name, each as settings under `solver`.
const NAMED: [(&str, &[&str]); 10] = [
    ("bddc-exact", &["method=bddc", "bddc.local=exact"]),
    ("bddc-multigrid", &["method=bddc", "bddc.local=multigrid"]),
    ("multigrid", &["method=multigrid"]),
    ("bddc", &["method=bddc"]),
    ("bddc-adaptive", &["method=bddc", "bddc.local=exact", "bddc.scaling=deluxe", "bddc.adaptive_threshold=5"]),
    ("schwarz", &["method=schwarz"]),
    ("feti", &["method=feti"]),
    ("feti-hybrid", &["method=feti", "feti.clusters=2"]),
    ("direct", &["method=direct"]),
    ("default", &[]),
];

/// The runs of a comparison. It serialises to the JSON of `octoform compare`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// In the order in which they were asked for.
    pub runs: Vec<Run>,
}

/// One method's part in a [`Comparison`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// The method, as it was asked for.
    pub name: String,
    /// What came of it.
    #[serde(flatten)]
    pub outcome: RunOutcome,
}

/// What came of a [`Run`].
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum RunOutcome {
    /// The method ran, and may or may not have converged.
    #[non_exhaustive]
    Ran {
        /// Its facts, with the peak memory of this run alone.
        #[serde(flatten)]
        summary: Box<Summary>,
        /// The largest difference from the first solution that converged, over that one's largest value.
        difference: Option<f64>,
    },
    /// The method could not be set up.
    #[non_exhaustive]
    Refused {
        /// `"does not fit"` or `"failed"`.
        status: &'static str,
        /// Why.
        message: String,
    },
}

impl Case {
    /// What `octoform compare` runs unless other methods are named: [`DEFAULT_METHODS`](Self::DEFAULT_METHODS), and
    /// `default`, which is what a case gets that names no solver.
    pub const USUAL_METHODS: &[&str] = &[NAMED[0].0, NAMED[1].0, NAMED[2].0, "default"];

    /// Exact BDDC, BDDC with multigrid solves on the same level, and global multigrid.
    pub const DEFAULT_METHODS: [&str; 3] = [NAMED[0].0, NAMED[1].0, NAMED[2].0];

    /// Solves with each of the `methods`: a name such as `bddc-exact`, then any settings under `solver`, each after a
    /// colon. An adaptive case adapts once, with its own solver, and is compared on its last mesh. Collective.
    pub fn compare(
        &self,
        comm: &Communicator,
        methods: &[impl AsRef<str>],
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<Comparison> {
        if let Some(table) = self.document.find("time") {
            let message =
                "a comparison is of single solves, and takes no `[time]`; solve the case with each `solver.method`";
            return Err(Error::input(message).at(table.place.clone()));
        }
        let variants =
            comm.agree(methods.iter().map(|method| self.variant(method.as_ref())).collect::<Result<Vec<_>>>())?;
        let only_report =
            Files { inputs: self.files.inputs.clone(), report: self.files.report.clone(), ..Files::default() };
        Self { files: only_report, ..self.clone() }.check_files(comm)?;
        let forest = match self.adaptation {
            Some(_) => Self { files: Files::default(), ..self.clone() }.solve(comm, &mut observe)?.0.forest().clone(),
            None => self.forest(comm)?,
        };
        let baseline = memory::reset_peak();
        let mut reference = None::<Solution>;
        let mut runs = Vec::new();
        let mut note_on_exports = self.note_on_exports();
        let mut report = self.files.report.as_ref().map(|_| Report::default());
        for (method, options) in methods.iter().zip(&variants) {
            // The first solution is kept for the differences, and is no part of a later run's peak.
            let kept = memory::reset_peak().saturating_sub(baseline);
            let timeline = Arc::new(Timeline::start(comm));
            let outcome = match self.run_variant(&forest, options, &timeline, &mut observe) {
                Ok(mut solution) => {
                    solution.summary.notes.extend(note_on_exports.take());
                    let peak_bytes = comm.max_integer(memory::peak().saturating_sub(kept) as i64) as u64;
                    if let Some(report) = &mut report {
                        report.add_timeline(method.as_ref(), &timeline, comm.size())?;
                    }
                    if solution.is_converged() && reference.is_none() {
                        reference = Some(solution.clone());
                    }
                    let difference =
                        reference.as_ref().map(|reference| solution.distance_from(reference)).transpose()?;
                    RunOutcome::Ran { summary: Box::new(Summary { peak_bytes, ..solution.summary }), difference }
                }
                Err(error) if error.kind() == ErrorKind::Memory => {
                    RunOutcome::Refused { status: "does not fit", message: error.to_string() }
                }
                Err(error) if matches!(error.kind(), ErrorKind::Singular | ErrorKind::Input) && reference.is_some() => {
                    RunOutcome::Refused { status: "failed", message: error.to_string() }
                }
                Err(error) => return Err(error),
            };
            runs.push(Run { name: method.as_ref().into(), outcome });
        }
        if let Some((mut report, path)) = report.zip(self.files.report.as_ref()) {
            for Run { name, outcome } in &runs {
                report.add_row(
                    name.clone(),
                    match outcome {
                        RunOutcome::Ran { summary, .. } => Ok(Summary::clone(summary)),
                        RunOutcome::Refused { status, message } => Err(format!("{status}: {message}")),
                    },
                );
            }
            if let Some(solution) = &reference {
                report.add_pictures(solution)?;
            }
            self.write_report(comm, &report, path)?;
        }
        Ok(Comparison { runs })
    }

    fn variant(&self, method: &str) -> Result<SolverOptions> {
        let mut words = method.split(':').map(str::trim);
        let name = words.next().unwrap_or_default();
        let Some((_, settings)) = NAMED.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
            let names = NAMED.map(|(name, _)| name).join(", ");
            return Err(Error::input(format!(
                "there is no method \"{}\"; there are {names}",
                crate::base::text::excerpt(name)
            )));
        };
        let mut document = self.document.clone();
        // The case's own choice of iteration and of single solves belongs to its own method.
        if settings.len() > 1 {
            ["dirichlet", "neumann", "basis"].into_iter().for_each(|slot| document.remove(&["solver", "bddc", slot]));
        }
        if settings.is_empty() {
            ["method", "bddc", "multigrid"].into_iter().for_each(|key| document.remove(&["solver", key]));
        }
        document.remove(&["solver", "krylov"]);
        let set = |document: &mut Item, setting: &str| {
            document.set(&format!("solver.{}", setting.strip_prefix("solver.").unwrap_or(setting)))
        };
        settings.iter().try_for_each(|setting| set(&mut document, setting))?;
        // The file may hold tables for all methods, but what follows the name is meant for this one.
        let mut own = Item::parse("solver = {}", Path::new(method))?;
        for setting in words {
            set(&mut document, setting)?;
            set(&mut own, setting)?;
        }
        Ok(SolverOptions {
            named_keys: own.find("solver").map(Item::dotted_keys),
            ..super::read_solver::options(&document)?
        })
    }

    fn run_variant(
        &self,
        forest: &Forest,
        options: &SolverOptions,
        timeline: &Arc<Timeline>,
        observe: &mut impl FnMut(Event<'_>),
    ) -> Result<Solution> {
        observe(Event::SettingUp(forest.cells()));
        let mut solution = Solver::with_timeline(forest, &self.problem, options, timeline.clone(), None)?
            .solve_observed(&Load::new(), |step, residual| observe(Event::Iteration(step, residual)))?;
        self.measure(&mut solution, 0.0)?;
        Ok(solution)
    }
}
