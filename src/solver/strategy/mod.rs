//! Choosing what a caller leaves open.
//!
//! The strategies form a ladder from cheap and weak to dear and sure. A solve starts on the rung that is expected to be
//! fastest, and climbs when its iterations show that finishing there would cost more than a higher one. Only the
//! problem, `subdomains` and the memory limit enter, so that ranks and threads change no bit.

mod cost;
mod prospects;
mod watch;
mod words;

use super::survey::Survey;
use super::{Method, SolverOptions};
use crate::precond::{BddcOptions, CoarseMethod, EntryLevel, LocalSolve, Precision, Scaling, SmootherBlocks};
use cost::Cost;
use prospects::Kind;
pub use prospects::Prospects;
pub use watch::{Shortfall, Watch};

/// A peak can be this far above its prediction where factors are small or an earlier attempt has left gaps in the heap.
/// A strategy that is picked for speed must allow for that.
const MEMORY_MARGIN: f64 = 1.4;

/// The hybrid is preferred for what it saves on many ranks, which the costs leave out. But where its entry is so high
/// that it would take this many times as long as multigrid, and more than these seconds longer, it is not.
const SLOWEST_HYBRID: f64 = 1.4;
const UNNOTICED: f64 = 0.05;

/// The bound on the eigenvalues that adaptive constraints leave. Lower ones add many constraints for few iterations.
const ADAPTIVE_THRESHOLD: f64 = 5.0;

/// The iterations that the set-up of a method which is named in full is taken to cost: of multigrid, and of the others.
const NAMED_SETUP: [f64; 2] = [10.0, 30.0];

/// One way to solve.
pub struct Strategy {
    /// The caller's, with what was open filled in.
    pub options: SolverOptions,
    /// `None` for a method that the caller has named in full.
    kind: Option<Kind>,
    rung: [usize; 3],
    cost: Cost,
    /// The peak of a rank, if the pieces are cubes.
    bytes: f64,
}

/// The strategies that agree with what the caller has named.
pub struct Ladder {
    named: SolverOptions,
    survey: Survey,
    /// In the order of preference.
    strategies: Vec<Strategy>,
    memory_limit: f64,
    is_discontinuous: bool,
    /// Whether the first is preferred because the problem suits the hybrid.
    is_well_shaped: bool,
}

impl Ladder {
    /// `largest` gives the leaves of the largest piece, as for [`Scale::entry`](super::Scale::entry). Collective if
    /// that is.
    pub fn new(prospects: Prospects<'_>, largest: impl Fn(usize, usize) -> f64, memory_limit: f64) -> Self {
        let Prospects { options, survey, scale, .. } = prospects;
        let entry = scale.entry(options, &largest);
        let kinds: Vec<Option<Kind>> = if options.leaves_solves_open() {
            prospects.kinds(entry, &largest).into_iter().map(Some).collect()
        } else {
            vec![None]
        };
        // Smaller blocks are for when the memory does not allow those that suit the shape.
        let all_blocks = [SmootherBlocks::Planes, SmootherBlocks::Lines, SmootherBlocks::Points];
        let is_allowed = |blocks: &SmootherBlocks| {
            options.multigrid.blocks.map_or(*blocks <= survey.blocks(), |named| named == *blocks)
        };
        let mut strategies = Vec::new();
        for &kind in &kinds {
            let mut sizes: Vec<Strategy> = all_blocks
                .into_iter()
                .filter(is_allowed)
                .map(|blocks| Strategy::new(&prospects, kind, blocks, entry))
                .collect();
            let fitting = sizes.iter().position(|strategy| MEMORY_MARGIN * strategy.bytes <= memory_limit);
            strategies.push(sizes.swap_remove(fitting.unwrap_or(sizes.len() - 1)));
        }
        if let Some(single) = strategies
            .iter()
            .find(|strategy| strategy.kind == Some(Kind::Multigrid))
            .filter(|_| options.multigrid.precision.is_none())
        {
            strategies.push(single.in_double_precision());
        }

        // On such a problem the hybrid takes about as many iterations as multigrid.
        let keeps_up = |global: Cost| {
            strategies[0].cost.at_pace_of(global) <= SLOWEST_HYBRID * global.at_pace_of(global) + UNNOTICED
        };
        let global = strategies.iter().find(|strategy| strategy.kind == Some(Kind::Multigrid));
        let is_well_shaped = prospects.is_well_shaped()
            && matches!(kinds[0], Some(Kind::Hybrid(_)))
            && global.is_none_or(|global| keeps_up(global.cost));
        strategies[usize::from(is_well_shaped)..].sort_by(|a, b| a.cost.at_risk().total_cmp(&b.cost.at_risk()));
        Self {
            named: options.clone(),
            survey: *survey,
            strategies,
            memory_limit,
            is_discontinuous: scale.is_discontinuous,
            is_well_shaped,
        }
    }

    pub fn options(&self, strategy: usize) -> &SolverOptions {
        &self.strategies[strategy].options
    }

    fn fits(&self, strategy: &Strategy) -> bool {
        MEMORY_MARGIN * strategy.bytes <= self.memory_limit
    }

    /// The options as the caller gave them.
    pub fn named(&self) -> &SolverOptions {
        &self.named
    }

    /// The factor on a strategy's predicted peak that must fit. The last resort, like a named method, needs none.
    pub fn memory_margin(&self, strategy: usize) -> f64 {
        if strategy == self.smallest() { 1.0 } else { MEMORY_MARGIN }
    }

    /// The predicted peak of the strategy that needs least.
    pub fn least_bytes(&self) -> f64 {
        self.strategies[self.smallest()].bytes
    }

    /// A strategy's set-up, in its own iterations.
    pub fn setup_in_iterations(&self, strategy: usize) -> f64 {
        let Strategy { cost, options, .. } = &self.strategies[strategy];
        let is_cycle = options.method == Method::Multigrid;
        if cost.iteration > 0.0 { cost.setup / cost.iteration } else { NAMED_SETUP[usize::from(!is_cycle)] }
    }

    fn smallest(&self) -> usize {
        (0..self.strategies.len())
            .min_by(|&a, &b| self.strategies[a].bytes.total_cmp(&self.strategies[b].bytes))
            .unwrap_or(0)
    }

    /// The strategies to start with, in the order of preference. The one that needs least memory comes last in any
    /// case, since it may fit after all, and since its refusal says what would.
    pub fn starts(&self) -> Vec<usize> {
        let mut starts: Vec<usize> =
            (0..self.strategies.len()).filter(|&strategy| self.fits(&self.strategies[strategy])).collect();
        starts.extend(Some(self.smallest()).filter(|smallest| !starts.contains(smallest)));
        starts
    }
}

impl Strategy {
    /// The caller's options, completed for a `kind` of method.
    fn new(prospects: &Prospects<'_>, kind: Option<Kind>, blocks: SmootherBlocks, entry: EntryLevel) -> Self {
        let mut options = prospects.options.with_entry(entry);
        options.multigrid.blocks = Some(blocks);
        let BddcOptions { dirichlet, neumann, basis, scaling, adaptive_threshold, entry, .. } = &mut options.bddc;
        match kind {
            None | Some(Kind::Hybrid(_)) => {}
            Some(Kind::Multigrid) => options.method = Method::Multigrid,
            Some(Kind::Factor(EntryLevel::Fine)) => options.method = Method::Direct,
            Some(Kind::Factor(level)) => {
                options.method = Method::Multigrid;
                (options.multigrid.coarsest, options.multigrid.coarse) = (Some(level), Some(CoarseMethod::Direct));
            }
            Some(Kind::Exact(level) | Kind::Adaptive(level)) => {
                *entry = Some(level);
                [*dirichlet, *neumann, *basis] = [LocalSolve::Exact; 3];
                if kind == Some(Kind::Adaptive(level)) {
                    (*scaling, *adaptive_threshold) = (Scaling::Deluxe, Some(ADAPTIVE_THRESHOLD));
                }
            }
        }
        if options.method == Method::Multigrid && options.multigrid.coarse.is_none() && prospects.aggregates() {
            options.multigrid.coarse = Some(CoarseMethod::Amg);
        }
        let pieces = prospects.scale.piece_count(&options);
        let cost = kind
            .map_or(Cost::default(), |kind| prospects.cost(kind, blocks, (pieces as f64).min(prospects.scale.cells())));
        let bytes = prospects.footprint(&options, Precision::Single).ideal_bytes().unwrap_or(0.0);
        Self { rung: kind.map_or([0; 3], |kind| kind.rung(prospects.scale)), options, kind, cost, bytes }
    }

    /// For after a breakdown, whose usual cause is the rounding of single precision.
    fn in_double_precision(&self) -> Self {
        let mut options = self.options.clone();
        options.multigrid.precision = Some(Precision::Double);
        let cost = Cost { iteration: 1.6 * self.cost.iteration, ..self.cost };
        Self { options, rung: [self.rung[0], self.rung[1], 1], cost, bytes: 1.25 * self.bytes, kind: self.kind }
    }
}
