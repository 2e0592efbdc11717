//! A case's modes, and its effective tensor.

use super::{Case, Event};
use crate::base::text;
use crate::report::Report;
use crate::runtime::memory;
use crate::runtime::timeline::Timeline;
use crate::{Communicator, Effective, Equation, Forest, Modes, Probe, Result, Solution, Summary};
use serde::Serialize;
use std::sync::Arc;
use std::time::Instant;

/// A tensor's error is the square of the solves'. This leaves five digits even where only pores of 1e-6 carry the flux.
const CELL_RTOL: f64 = 1e-7;

/// The facts of a case's modes. It serialises to the JSON of `octoform modes`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ModesSummary {
    /// Of the search.
    #[serde(flatten)]
    pub search: Summary,
    /// In ascending order.
    pub eigenvalues: Vec<f64>,
    /// For elasticity, in cycles for each unit of time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frequencies: Option<Vec<f64>>,
    /// Each shape at the points that the case names, if it names any.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub shapes: Vec<Vec<Probe>>,
}

/// The facts of a case's effective tensor. It serialises to the JSON of `octoform homogenize`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct EffectiveSummary {
    /// Of all load cases together.
    #[serde(flatten)]
    pub solves: Summary,
    /// As [`Effective::tensor`].
    pub effective: Vec<Vec<f64>>,
    /// As [`Effective::voigt`].
    pub voigt: Vec<Vec<f64>>,
    /// As [`Effective::reuss`].
    pub reuss: Vec<Vec<f64>>,
    /// As [`Effective::volume`].
    pub volume: f64,
    /// Each load case's fluctuation at the points that the case names, if it names any.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fluctuations: Vec<Vec<Probe>>,
}

/// What a study has begun with.
struct Start {
    forest: Forest,
    timeline: Arc<Timeline>,
    seconds: f64,
}

impl Case {
    /// Finds so many modes, and writes their shapes to the output if they converge. Collective.
    pub fn modes(
        &self,
        comm: &Communicator,
        count: usize,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<(Modes, ModesSummary)> {
        let start = self.start(comm, &mut observe)?;
        let iterate = &mut |iteration, error| observe(Event::Iteration(iteration, error));
        let mut modes =
            Modes::observed(&start.forest, (&self.problem, &self.options), count, start.timeline.clone(), iterate)?;
        if let Some(path) = self.output().filter(|_| modes.is_converged()) {
            observe(Event::Writing(path));
            modes.write_with_case(path, &self.document.to_toml())?;
        }
        let loads = self.problem.is_loaded().then_some("the loads");
        self.conclude(&start, &mut modes.summary, "the modes", loads.as_slice());
        let frequencies = (self.problem.equation() == Equation::Elasticity).then(|| modes.frequencies());
        let summary = ModesSummary {
            search: modes.summary.clone(),
            eigenvalues: modes.eigenvalues().to_vec(),
            frequencies,
            shapes: self.probes_of(modes.shapes())?,
        };
        self.write_study(&start, &summary.search, |report| {
            let (name, values) = summary
                .frequencies
                .as_ref()
                .map_or(("eigenvalue", &summary.eigenvalues), |values| ("frequency", values));
            let caption =
                |(number, &value): (usize, &f64)| format!("Mode {}: {name} {}", number + 1, text::number(value));
            report.add_gallery("The modes", values.iter().enumerate().map(caption).zip(modes.shapes()))
        })?;
        Ok((modes, summary))
    }

    /// Takes the case as a cell of material, and writes its fluctuations to the output if they converge. Collective.
    pub fn homogenize(
        &self,
        comm: &Communicator,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<(Effective, EffectiveSummary)> {
        let start = self.start(comm, &mut observe)?;
        let iterate = &mut |iteration, residual| observe(Event::Iteration(iteration, residual));
        let mut options = self.options.clone();
        if self.document.find("solver.rtol").is_none() {
            options.rtol = CELL_RTOL;
        }
        let mut cell = Effective::observed(&start.forest, (&self.problem, &options), start.timeline.clone(), iterate)?;
        if let Some(path) = self.output().filter(|_| cell.is_converged()) {
            observe(Event::Writing(path));
            cell.write_with_case(path, &self.document.to_toml())?;
        }
        let has = |key: &str| self.problem.materials().any(|material| material.get(key).is_some());
        let idle = [
            self.problem.is_loaded().then_some("the loads"),
            (!self.problem.boundaries.is_empty()).then_some("`[[boundary]]`"),
            has("reaction").then_some("`reaction`"),
        ];
        self.conclude(
            &start,
            &mut cell.summary,
            "the effective tensor",
            &idle.into_iter().flatten().collect::<Vec<_>>(),
        );
        let summary = EffectiveSummary {
            solves: cell.summary.clone(),
            effective: cell.tensor().to_vec(),
            voigt: cell.voigt().to_vec(),
            reuss: cell.reuss().to_vec(),
            volume: cell.volume(),
            fluctuations: self.probes_of(cell.fluctuations())?,
        };
        self.write_study(&start, &summary.solves, |report| {
            report.add_matrices(
                "The tensors",
                &[("Effective", cell.tensor()), ("Voigt's bound", cell.voigt()), ("Reuss's bound", cell.reuss())],
            );
            let captions = (1..).map(|number| format!("Load case {number}"));
            report.add_gallery("The fluctuations", captions.zip(cell.fluctuations()))
        })?;
        Ok((cell, summary))
    }

    /// Collective.
    fn start(&self, comm: &Communicator, observe: &mut dyn FnMut(Event<'_>)) -> Result<Start> {
        let (start, timeline) = (Instant::now(), Arc::new(Timeline::start(comm)));
        self.check_files(comm)?;
        let forest = self.forest(comm)?;
        observe(Event::SettingUp(forest.cells()));
        Ok(Start { forest, timeline, seconds: start.elapsed().as_secs_f64() })
    }

    /// Adds the costs, and a note on what has no part in the `result`: the `idle` things, and what only a solve reads.
    /// Collective.
    fn conclude(&self, start: &Start, summary: &mut Summary, result: &str, idle: &[&str]) {
        summary.setup_seconds += start.seconds;
        summary.peak_bytes = start.forest.communicator().max_integer(memory::peak() as i64) as u64;
        let of_solves = [
            self.timing.as_ref().map(|_| "`[time]`"),
            self.adaptation.as_ref().map(|_| "`[adapt]`"),
            self.exact.as_ref().map(|_| "`exact`"),
            self.files.matrix.as_ref().map(|_| "`output.matrix`"),
            self.files.rhs.as_ref().map(|_| "`output.rhs`"),
            self.files.restart.as_ref().map(|_| "the restart"),
        ];
        let idle: Vec<&str> = idle.iter().copied().chain(of_solves.into_iter().flatten()).collect();
        summary.notes.extend(self.notes_on_settings());
        summary.notes.extend((!idle.is_empty()).then(|| format!("left out of {result}: {}", idle.join(", "))));
    }

    /// Collective.
    fn probes_of(&self, solutions: &[Solution]) -> Result<Vec<Vec<Probe>>> {
        let Some(first) = solutions.first().filter(|_| !self.probes.is_empty()) else { return Ok(Vec::new()) };
        let locations = first.located(&self.probes);
        solutions.iter().map(|solution| solution.probes_at(&self.probes, &locations)).collect()
    }

    /// Writes the trace, and the report with what `add` puts in. Collective.
    fn write_study(&self, start: &Start, summary: &Summary, add: impl FnOnce(&mut Report) -> Result<()>) -> Result<()> {
        self.files.trace.iter().try_for_each(|path| start.timeline.write(path))?;
        let (Some(path), comm, mut report) = (&self.files.report, start.forest.communicator(), Report::default())
        else {
            return Ok(());
        };
        report.add_row("the study".into(), Ok(summary.clone()));
        add(&mut report)?;
        report.add_timeline("the whole run", &start.timeline, comm.size())?;
        self.write_report(comm, &report, path)
    }
}
