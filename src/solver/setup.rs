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
    pub problem: Problem,
    study: Study,
    scale: Scale,
    survey: Survey,
    fill: Fill,
    /// The least of any rank.
    pub memory_limit: memory::Limit,
    pub ladder: Ladder,
}

/// What a study asks of its solver beyond single solves.
#[derive(Clone, Copy, Default)]
pub struct Study {
    /// The vectors that it keeps meanwhile.
    pub vectors: f64,
    /// What each rank keeps beside those.
    pub bytes: f64,
    /// Whether supports may leave a body some of its rigid motions.
    pub allows_motion: bool,
    /// Whether the mass matrix differs from one revision of the problem to the next.
    pub changes_mass: bool,
}

impl Study {
    fn all_bytes(self, scale: Scale) -> f64 {
        self.bytes + self.vectors * scale.bytes_of_a_vector()
    }
}

#[derive(Clone)]
pub struct Setup {
    pub discretization: Arc<Discretization>,
    pub engine: Arc<Engine>,
    /// Whether the engine was made for an earlier matrix.
    pub is_stale: bool,
    pub free_modes: Arc<FreeModes>,
    pub options: SolverOptions,
    /// Whether the material differs by orders of magnitude within some subdomain.
    pub has_jumps: bool,
    /// As [`Survey::is_plain`].
    pub is_plain: bool,
    pub conductances: Conductances,
    pub weak_modes: Arc<WeakModes>,
    pub timeline: Arc<Timeline>,
    /// What all solves have in common.
    pub summary: Summary,
}

impl Task {
    /// Checks the input, and finds the strategies for it. Collective.
    pub fn new(forest: &Forest, problem: &Problem, options: &SolverOptions, study: Study) -> Result<(Self, Model)> {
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
        let room = memory_limit.bytes() - study.all_bytes(scale);
        let ladder = Ladder::new(Prospects::new(options, scale, &survey, &fill), largest, room);
        let (forest, problem) = (forest.clone(), problem.clone());
        Ok((Self { forest, problem, study, scale, survey, fill, memory_limit, ladder }, model))
    }

    /// The predicted peak of a `study` with the strategy that needs least.
    pub fn least_bytes(&self, study: Study) -> f64 {
        self.ladder.least_bytes() + study.all_bytes(self.scale)
    }

    pub fn has_room_for(&self, study: Study) -> bool {
        self.least_bytes(study) <= self.memory_limit.bytes()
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

    /// So many `other_bytes` stay in memory meanwhile. It keeps the pieces and the nodes of the same strategy's
    /// `earlier` discretisation. Collective.
    pub fn set_up(
        &self,
        (model, earlier): (Model, Option<&Discretization>),
        strategy: usize,
        timeline: &Arc<Timeline>,
        other_bytes: f64,
    ) -> Result<Setup> {
        let start = Instant::now();
        let (comm, options) = (self.forest.communicator(), self.ladder.options(strategy));
        let discretize = || match earlier.filter(|earlier| earlier.faces.is_none()) {
            Some(earlier) => {
                let (discretization, forms) = earlier.revised(model, !self.study.changes_mass)?;
                Ok((discretization, forms, self.scale.decomposition(options)?))
            }
            None => self.discretize(model, strategy),
        };
        let (discretization, forms, decomposition) = timeline.span(Phase::Discretization, 1, discretize)?;
        let footprint = self
            .prospects(options)
            .footprint(options, defaults::precision(options, self.scale, &self.survey, comm, &forms));
        let predicted_bytes = footprint.bytes(&decomposition, &Sizes::of(&discretization, &forms), comm.rank())
            + other_bytes
            + self.study.all_bytes(self.scale);
        footprint.require(comm, predicted_bytes, self.ladder.memory_margin(strategy), self.memory_limit)?;
        let free_bodies = supports::free_bodies(&discretization.model, comm, &forms, self.study.allows_motion)?;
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
        let (groundings, conductances) = self.conductances(&discretization, &forms);
        drop(forms);
        let (discretization, engine) = match (self.problem.penalty, engine) {
            (Some(penalty), Engine::Preconditioned(inner)) => timeline.span(Phase::FaceSetup, 1, || {
                through_continuous(discretization, penalty, inner, (options, footprint.precision))
            })?,
            (_, engine) => (Arc::new(discretization), engine),
        };
        let free_modes = FreeModes::new(&discretization, &free_bodies)?;
        let weak_modes = self.weak_modes(&discretization, &groundings, conductances)?;
        let mut summary = Summary::of_setup(&discretization, options, sizes);
        summary.predicted_bytes = comm.max(predicted_bytes) as u64;
        summary.notes.extend(free_modes.notes());
        summary.notes.extend(groundings.note(conductances.weakest));
        summary.notes.extend(doubts::locking(self.forest.mesh(), self.scale, &self.survey));
        summary.notes.extend(self.ladder.named().notes_on_idle(options, self.problem.is_discontinuous()));
        summary.setup_seconds = start.elapsed().as_secs_f64();
        Ok(Setup {
            discretization,
            engine: Arc::new(engine),
            is_stale: false,
            free_modes: Arc::new(free_modes),
            options: options.clone(),
            has_jumps,
            is_plain: self.survey.is_plain,
            conductances,
            weak_modes,
            timeline: timeline.clone(),
            summary,
        })
    }

    /// The problem as it is now, with the engine of an `earlier` set-up. Collective.
    pub fn revised(&self, earlier: &Setup) -> Result<Setup> {
        let model = self.forest.communicator().agree(self.model())?;
        let (discretization, forms) = earlier.discretization.revised(model, !self.study.changes_mass)?;
        let (groundings, conductances) = self.conductances(&discretization, &forms);
        let weak_modes = self.weak_modes(&discretization, &groundings, conductances)?;
        Ok(Setup {
            discretization: Arc::new(discretization),
            is_stale: true,
            conductances,
            weak_modes,
            ..earlier.clone()
        })
    }

    /// Collective.
    fn conductances(&self, discretization: &Discretization, forms: &[Form]) -> (Groundings, Conductances) {
        let groundings = Groundings::new(&discretization.model, discretization.comm(), forms);
        let [lower, upper] = self.forest.mesh().bounds();
        let ring = discretization.model.physics.kinematics.ring([0.5 * (lower[0] + upper[0]), 0.0, 0.0]);
        let conductances = Conductances::new(discretization, forms, ring * self.survey.volume, groundings.least());
        (groundings, conductances)
    }

    /// Collective.
    fn weak_modes(
        &self,
        discretization: &Discretization,
        groundings: &Groundings,
        conductances: Conductances,
    ) -> Result<Arc<WeakModes>> {
        WeakModes::new(discretization, groundings, conductances.weakest * self.survey.contrast).map(Arc::new)
    }
}
