//! Case files: a mesh, a problem and a solver in TOML.

mod adaptation;
mod compare;
mod definitions;
mod document;
mod draft;
mod files;
mod following;
mod history;
mod notes;
mod read;
mod read_solver;
mod run;
mod section;
mod studies;
mod timing;

use crate::field::Names;
use crate::forest::TestPoints;
use crate::operator::Model;
use crate::output::EarlierResult;
use crate::solver::Scale;
use crate::{Communicator, Field, Forest, Mesh, Plan, Problem, Result, SolverOptions, Stepping};
use adaptation::Adaptation;
pub use compare::{Comparison, Run, RunOutcome};
use document::Item;
pub use draft::{Draft, Value};
use files::Files;
pub use history::Step;
pub use run::{CaseSummary, Event};
use std::path::Path;
use std::sync::Arc;
pub use studies::{EffectiveSummary, ModesSummary};
use timing::Timing;

/// A case file that has been read and checked.
#[derive(Clone, Debug)]
pub struct Case {
    document: Item,
    mesh: Mesh,
    refine: usize,
    local: Vec<LocalRefinement>,
    problem: Problem,
    exact: Option<Vec<Field>>,
    options: SolverOptions,
    adaptation: Option<Adaptation>,
    timing: Option<Timing>,
    probes: Vec<[f64; 3]>,
    files: Files,
    results: Vec<Arc<EarlierResult>>,
    /// What its formulas may use.
    names: Names,
}

#[derive(Clone, Debug)]
struct LocalRefinement {
    test_points: TestPoints,
    condition: Field,
    times: usize,
}

impl Case {
    /// Reads a case file and its mesh. Each of the `settings` is `dotted.key=value`, and overrides the file.
    pub fn read(path: impl AsRef<Path>, settings: &[impl AsRef<str>]) -> Result<Self> {
        Self::read_shared(&Communicator::serial(), path, settings)
    }

    /// The same on all ranks, with [one mesh for each machine](Mesh::shared). Collective.
    pub fn read_shared(comm: &Communicator, path: impl AsRef<Path>, settings: &[impl AsRef<str>]) -> Result<Self> {
        let draft = || settings.iter().try_fold(Draft::read(path)?, |draft, setting| draft.set(setting.as_ref()));
        comm.agree(draft())?.check(comm)
    }

    /// The coarse mesh.
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// Whether it has a table `[adapt]`.
    pub fn is_adaptive(&self) -> bool {
        self.adaptation.is_some()
    }

    /// The problem.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The table `[time]`, if it has one.
    pub fn stepping(&self) -> Option<&Stepping> {
        self.timing.as_ref().map(|timing| &timing.stepping)
    }

    /// The solver's options.
    pub fn options(&self) -> &SolverOptions {
        &self.options
    }

    /// The problem, or in a case with `[time]` the steady one that has its data at the end.
    pub fn steady_problem(&self) -> Problem {
        self.stepping().map_or_else(|| self.problem.clone(), |stepping| self.problem.at_time(stepping.end()))
    }

    /// Predicts how BDDC would run on so many cores. The effect of local refinement is taken from a coarser copy of the
    /// mesh, and adaptation is left out. Measures this machine first, which takes a second or two.
    pub fn plan(&self, cores: usize) -> Result<Plan> {
        const SMALL_MESH: f64 = 300_000.0;
        let model = Model::new(&self.mesh, &self.steady_problem())?;
        let growth = |levels: usize| 2f64.powi((levels * self.mesh.dimension()) as i32);
        let refine = (1..=self.refine)
            .take_while(|&refine| self.mesh.trees() as f64 * growth(refine) <= SMALL_MESH)
            .last()
            .unwrap_or(0);
        let small = Self { refine, ..self.clone() }.forest(&Communicator::serial())?;
        let counts = small.leaves_by_depth();
        let uniform = (0..self.refine - refine).map(|level| self.mesh.trees() as f64 * growth(level));
        let leaves: Vec<f64> =
            uniform.chain(counts.iter().map(|&count| count as f64 * growth(self.refine - refine))).collect();
        Plan::new(
            &model,
            &small,
            Scale::new(model.element, self.problem.is_discontinuous(), &leaves, [cores, 1]),
            &self.options,
        )
    }

    /// The mesh with its uniform and local refinements. Collective.
    pub fn forest(&self, comm: &Communicator) -> Result<Forest> {
        self.open_results(comm)?;
        let mut forest = Forest::new(&self.mesh, comm);
        forest.refine_uniformly(self.refine)?;
        for LocalRefinement { test_points, condition, times } in &self.local {
            for _ in 0..*times {
                if !forest.refine_by_field(condition, *test_points).map_err(|error| error.at(condition.place()))? {
                    break;
                }
            }
        }
        Ok(forest)
    }
}
