//! One strategy, set up: the discretisation and the preconditioner.

use super::accuracy::Conductances;
use super::defaults::{self, Decomposition};
use super::engine::{Engine, through_continuous};
use super::fill::Fill;
use super::footprint::Sizes;
use super::free_modes::FreeModes;
use super::strategy::{Ladder, Prospects};
use super::survey::Survey;
use super::weak_modes::{Groundings, WeakModes};
use super::{Method, Scale, SolverOptions, Summary, doubts, supports};
use crate::forest::Grouping;
use crate::operator::{Discretization, Form, Model};
use crate::precond::{Ingredients, Precision};
use crate::runtime::memory;
use crate::runtime::timeline::{Phase, Timeline};
use crate::{Error, Forest, Problem, Result};
use rayon::prelude::*;
use std::sync::Arc;
use std::time::Instant;

/// A problem on a forest, with all that any strategy for it starts from.
pub struct Task {
    forest: Forest,
    problem: Problem,
    scale: Scale,
    survey: Survey,
    fill: Fill,
    /// The least of any rank.
    memory_limit: memory::Limit,
    pub ladder: Ladder,
}

pub struct Setup {
    pub discretization: Arc<Discretization>,
    pub engine: Engine,
    pub free_modes: FreeModes,
    pub options: SolverOptions,
    /// Whether the material differs by orders of magnitude within some subdomain.
    pub has_jumps: bool,
    /// As [`Survey::is_plain`].
    pub is_plain: bool,
    pub conductances: Conductances,
    pub weak_modes: WeakModes,
    pub timeline: Arc<Timeline>,
    /// What all solves have in common.
    pub summary: Summary,
}

impl Task {
    /// Checks the input, and finds the strategies for it. Collective.
    pub fn new(forest: &Forest, problem: &Problem, options: &SolverOptions) -> Result<(Self, Model)> {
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
        let largest = |depth: usize, pieces: usize| forest.largest_piece(depth, pieces) as f64;
        let survey = Survey::new(&model, forest);
        let fill = Fill::new(forest.mesh());
        let memory_limit = memory::Limit::of_ranks(comm, options.memory_limit);
        let ladder = Ladder::new(Prospects::new(options, scale, &survey, &fill), largest, memory_limit.bytes());
        Ok((
            Self { forest: forest.clone(), problem: problem.clone(), scale, survey, fill, memory_limit, ladder },
            model,
        ))
    }

    /// The problem on its mesh, for one more set-up.
    pub fn model(&self) -> Result<Model> {
        Model::new(self.forest.mesh(), &self.problem)
    }

    fn prospects<'a>(&'a self, options: &'a SolverOptions) -> Prospects<'a> {
        Prospects::new(options, self.scale, &self.survey, &self.fill)
    }

    /// Partitions the forest as a strategy needs it, and numbers its nodes. Collective.
    pub fn discretize(&self, model: Model, strategy: usize) -> Result<(Discretization, Vec<Form>, Decomposition)> {
        let (comm, options) = (self.forest.communicator(), self.ladder.options(strategy));
        let decomposition = self.scale.decomposition(options)?;
        // Only a problem that is clearly too large is refused before its true sizes are known.
        let footprint = self.prospects(options).footprint(options, Precision::Single);
        footprint.require(comm, footprint.ideal_bytes().unwrap_or(0.0), 0.5, self.memory_limit)?;
        let grouping = if matches!(options.method, Method::Multigrid | Method::Direct) {
            Grouping::Pieces
        } else {
            Grouping::ConnectedParts
        };
        let bottom =
            options.multigrid.coarsest.filter(|_| options.method == Method::Multigrid).unwrap_or(decomposition.entry);
        let forest = self.forest.partitioned_above(
            bottom.depth(self.scale.finest),
            decomposition.pieces,
            decomposition.fine_ranks,
        );
        let (discretization, forms) = Discretization::new(model, forest, grouping, defaults::simd(comm)?)?;
        Ok((discretization, forms, decomposition))
    }

    /// So many `other_bytes` stay in memory meanwhile. Collective.
    pub fn set_up(&self, model: Model, strategy: usize, timeline: &Arc<Timeline>, other_bytes: f64) -> Result<Setup> {
        let start = Instant::now();
        let (comm, options) = (self.forest.communicator(), self.ladder.options(strategy));
        let (discretization, forms, decomposition) =
            timeline.span(Phase::Discretization, 1, || self.discretize(model, strategy))?;
        let footprint = self
            .prospects(options)
            .footprint(options, defaults::precision(options, self.scale, &self.survey, comm, &forms));
        let predicted_bytes =
            footprint.bytes(&decomposition, &Sizes::of(&discretization, &forms), comm.rank()) + other_bytes;
        footprint.require(comm, predicted_bytes, self.ladder.memory_margin(strategy), self.memory_limit)?;
        let free_bodies = supports::free_bodies(&discretization.model, comm, &forms)?;
        let ingredients = Ingredients {
            discretization: &discretization,
            forms: &forms,
            smoothing: defaults::smoothing(options),
            precision: footprint.precision,
            may_float: !free_bodies.is_empty(),
            timeline,
        };
        let (engine, sizes) = Engine::new(ingredients, options, &decomposition)?;
        let has_jumps = comm.any(forms.par_iter().any(|form| form.contrast() > 1e3));
        let groundings = Groundings::new(&discretization.model, comm, &forms);
        let [lower, upper] = self.forest.mesh().bounds();
        let ring = discretization.model.physics.kinematics.ring([0.5 * (lower[0] + upper[0]), 0.0, 0.0]);
        let conductances = Conductances::new(&discretization, &forms, ring * self.survey.volume, groundings.least());
        drop(forms);
        let (discretization, engine) = match (self.problem.penalty, engine) {
            (Some(penalty), Engine::Preconditioned(inner)) => timeline.span(Phase::FaceSetup, 1, || {
                through_continuous(discretization, penalty, inner, (options, footprint.precision))
            })?,
            (_, engine) => (Arc::new(discretization), engine),
        };
        let free_modes = FreeModes::new(&discretization, &free_bodies)?;
        let strongest = conductances.weakest * self.survey.contrast;
        let weak_modes = WeakModes::new(&discretization, &groundings, strongest)?;
        let mut summary = Summary::of_setup(&discretization, options, sizes);
        summary.predicted_bytes = comm.max(predicted_bytes) as u64;
        summary.notes.extend(free_modes.notes());
        summary.notes.extend(groundings.note(conductances.weakest));
        summary.notes.extend(doubts::locking(self.forest.mesh(), self.scale, &self.survey));
        summary.notes.extend(self.ladder.named().notes_on_idle(options, self.problem.is_discontinuous()));
        summary.setup_seconds = start.elapsed().as_secs_f64();
        Ok(Setup {
            discretization,
            engine,
            free_modes,
            options: options.clone(),
            has_jumps,
            is_plain: self.survey.is_plain,
            conductances,
            weak_modes,
            timeline: timeline.clone(),
            summary,
        })
    }
}
