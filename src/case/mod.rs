//! Case files: a mesh, a problem and a solver in TOML.

mod document;
mod read;
mod run;
mod section;

use crate::forest::Probe;
use crate::{Communicator, ErrorKind, Field, Forest, Mesh, Problem, Result, SolverOptions, text};
use document::Item;
pub use run::{CaseSummary, Event};
use std::path::{Path, PathBuf};

const LARGEST_FILE: u64 = 16 << 20;

/// A case file that has been read and checked.
#[derive(Clone, Debug)]
pub struct Case {
    mesh: Mesh,
    refine: usize,
    local: Vec<LocalRefinement>,
    problem: Problem,
    exact: Option<Vec<Field>>,
    options: SolverOptions,
    adaptation: Option<Adaptation>,
    output: Option<PathBuf>,
    trace: Option<PathBuf>,
}

#[derive(Clone, Debug)]
struct LocalRefinement {
    probe: Probe,
    condition: Field,
    times: usize,
}

#[derive(Clone, Debug)]
struct Adaptation {
    cycles: usize,
    /// By default the share that doubles the cells.
    refine_fraction: Option<f64>,
    coarsen_fraction: f64,
    tolerance: f64,
    max_unknowns: u64,
}

impl Case {
    /// Reads a case file and its mesh. Each of the `settings` is `dotted.key=value`, and overrides the file.
    pub fn read(path: impl AsRef<Path>, settings: &[impl AsRef<str>]) -> Result<Self> {
        let path = path.as_ref();
        let mut document = Item::parse(&text::decode(&text::read_file(path, LARGEST_FILE, ErrorKind::Input)?), path)?;
        settings.iter().try_for_each(|setting| document.set(setting.as_ref()))?;
        read::case(&document, path)
    }

    /// Has [`solve`](Self::solve) write a timeline of all ranks, in the trace event format that Perfetto opens.
    pub fn with_trace(self, path: impl AsRef<Path>) -> Self {
        Self { trace: Some(path.as_ref().into()), ..self }
    }

    /// The problem.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The solver's options.
    pub fn options(&self) -> &SolverOptions {
        &self.options
    }

    /// The file that [`solve`](Self::solve) writes, if any.
    pub fn output(&self) -> Option<&Path> {
        self.output.as_deref()
    }

    /// The mesh with its uniform and local refinements. Collective.
    pub fn forest(&self, comm: &Communicator) -> Result<Forest> {
        let mut forest = Forest::new(&self.mesh, comm);
        forest.refine_uniformly(self.refine)?;
        for LocalRefinement { probe, condition, times } in &self.local {
            for _ in 0..*times {
                if !forest.refine_by_field(condition, *probe).map_err(|error| error.at(condition.place()))? {
                    break;
                }
            }
        }
        Ok(forest)
    }
}
