//! From a forest and a problem to a solution.

mod benchmark;
mod defaults;
mod engine;
mod footprint;
mod free_modes;
mod load;
mod masking;
mod options;
mod plan;
mod probe;
mod solution;
mod solve;
mod summary;
mod supports;
mod transfer;

use crate::forest::Grouping;
use crate::operator::{Discretization, Form, Model};
use crate::precond::{Ingredients, Precision};
use crate::timeline::{Phase, Timeline};
use crate::{Error, Forest, Problem, Result};
pub use benchmark::{Benchmark, benchmark};
use defaults::Decomposition;
pub(crate) use defaults::Scale;
use engine::{Engine, through_continuous};
use footprint::{Footprint, Sizes};
use free_modes::FreeModes;
pub use load::Load;
pub use masking::Rates;
pub use options::{Method, SolverOptions};
pub use plan::{Plan, PlannedLevel};
pub(crate) use probe::Sample;
use rayon::prelude::*;
pub use solution::{ErrorNorms, Solution};
use std::sync::Arc;
use std::time::Instant;
pub use summary::{EntrySummary, LocalKind, Probe, Reaction, Summary};
pub(crate) use transfer::{CellValues, Guess};

/// A problem that is discretised and preconditioned, and so ready for any number of right-hand sides.
///
/// It works on the threads of the current `rayon` pool.
pub struct Solver {
    discretization: Arc<Discretization>,
    engine: Engine,
    free_modes: FreeModes,
    options: SolverOptions,
    /// Whether the material differs by orders of magnitude within some subdomain.
    has_jumps: bool,
    timeline: Arc<Timeline>,
    /// What all solves have in common.
    summary: Summary,
}

fn discretize(
    forest: &Forest,
    problem: &Problem,
    options: &SolverOptions,
) -> Result<(Discretization, Vec<Form>, Scale, Decomposition)> {
    let comm = forest.communicator();
    let model = comm.agree(options.check().and_then(|()| Model::new(forest.mesh(), problem)))?;
    if options.method == Method::Feti && problem.is_discontinuous() {
        return Err(Error::input(
            "FETI needs continuous elements: it iterates on their interface, \
             and so cannot precondition a discontinuous problem",
        ));
    }
    let threads = comm.max_integer(rayon::current_num_threads() as i64) as usize;
    let leaves: Vec<f64> = forest.leaves_by_depth().into_iter().map(|count| count as f64).collect();
    let scale = Scale::new(model.element, problem.is_discontinuous(), &leaves, [comm.size(), threads]);
    let options = &options.with_entry(scale.entry(options, |depth, pieces| forest.largest_piece(depth, pieces) as f64));
    let decomposition = scale.decomposition(options)?;
    // Only a problem that is clearly too large is refused before its true sizes are known.
    let footprint = Footprint { scale, options, precision: Precision::Single };
    footprint.require(comm, footprint.ideal_bytes().unwrap_or(0.0), 0.5)?;
    let grouping = if matches!(options.method, Method::Multigrid | Method::Direct) {
        Grouping::Pieces
    } else {
        Grouping::ConnectedParts
    };
    let bottom =
        options.multigrid.coarsest.filter(|_| options.method == Method::Multigrid).unwrap_or(decomposition.entry);
    let forest = forest.partitioned_above(bottom.depth(scale.finest), decomposition.pieces, decomposition.fine_ranks);
    let (discretization, forms) = Discretization::new(model, forest, grouping, defaults::simd(comm)?)?;
    Ok((discretization, forms, scale, decomposition))
}

impl Solver {
    /// Partitions the forest, numbers its nodes and sets up the preconditioner. Collective.
    pub fn new(forest: &Forest, problem: &Problem, options: &SolverOptions) -> Result<Self> {
        Self::with_timeline(forest, problem, options, Arc::new(Timeline::start(forest.communicator())), None)
    }

    /// `earlier` is a first guess that stays in memory meanwhile.
    pub(crate) fn with_timeline(
        forest: &Forest,
        problem: &Problem,
        options: &SolverOptions,
        timeline: Arc<Timeline>,
        earlier: Option<Guess<'_>>,
    ) -> Result<Self> {
        let (start, comm) = (Instant::now(), forest.communicator());
        let (discretization, forms, scale, decomposition) =
            timeline.span(Phase::Discretization, 1, || discretize(forest, problem, options))?;
        let options = &options.with_entry(decomposition.entry);
        let footprint = Footprint { scale, options, precision: defaults::precision(options, comm, &forms) };
        let predicted_bytes = footprint.bytes(&Sizes::of(&discretization, &forms), comm.rank() == 0)
            + earlier.map_or(0.0, footprint::of_guess);
        footprint.require(comm, predicted_bytes, 1.0)?;
        let free_bodies = supports::free_bodies(&discretization.model, comm, &forms)?;
        let ingredients = Ingredients {
            discretization: &discretization,
            forms: &forms,
            smoothing: defaults::smoothing(options),
            precision: footprint.precision,
            may_float: !free_bodies.is_empty(),
            timeline: &timeline,
        };
        let (engine, sizes) = Engine::new(ingredients, options, &decomposition)?;
        let has_jumps = comm.any(forms.par_iter().any(|form| form.contrast() > 1e3));
        drop(forms);
        let (discretization, engine) = match (problem.penalty, engine) {
            (Some(penalty), Engine::Preconditioned(inner)) => {
                timeline.span(Phase::FaceSetup, 1, || through_continuous(discretization, penalty, inner, options))?
            }
            (_, engine) => (Arc::new(discretization), engine),
        };
        let free_modes = FreeModes::new(&discretization, &free_bodies)?;
        let mut summary = Summary::of_setup(&discretization, options, sizes);
        summary.predicted_bytes = comm.max(predicted_bytes) as u64;
        summary.notes.extend(free_modes.notes());
        summary.setup_seconds = start.elapsed().as_secs_f64();
        Ok(Self { discretization, engine, free_modes, options: options.clone(), has_jumps, timeline, summary })
    }

    /// The number of nodes times the number of components. Dirichlet nodes count, and hanging nodes do not.
    pub fn unknowns(&self) -> u64 {
        self.summary.unknowns
    }
}

#[cfg(test)]
mod tests;
