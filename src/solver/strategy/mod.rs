//! Choosing what a caller leaves open.
//!
//! The strategies form a ladder from cheap and weak to dear and sure. A solve starts on the rung that is expected to be
//! fastest, and climbs when its iterations show that finishing there would cost more than a higher one. Only the
//! problem, `subdomains` and the memory limit enter, so that ranks and threads change no bit.

mod cost;
mod watch;
mod words;

use super::fill::Fill;
use super::footprint::Footprint;
use super::survey::{HIGH_CONTRAST, RUBBERY, STRETCHED, Survey};
use super::{Method, Scale, SolverOptions};
use crate::precond::{BddcOptions, CoarseMethod, EntryLevel, LocalSolve, Precision, Scaling, SmootherBlocks};
use cost::Cost;
pub use watch::{Shortfall, Watch};

/// The bound on the eigenvalues that adaptive constraints leave. Lower ones add many constraints for few iterations.
const ADAPTIVE_THRESHOLD: f64 = 5.0;
/// A peak can be this far above its prediction where factors are small or an earlier attempt has left gaps in the heap.
/// A strategy that is picked for speed must allow for that.
const MEMORY_MARGIN: f64 = 1.4;

/// How much larger the largest piece may get for the sake of a coarser level that is factorised.
const MOST_IMBALANCE: f64 = 1.2;

/// The hybrid is preferred for what it saves on many ranks, which the costs leave out. But where its entry is so high that
/// it would take this many times as long as multigrid, and more than these seconds longer, it is not.
const SLOWEST_HYBRID: f64 = 1.4;
const UNNOTICED: f64 = 0.05;

/// What corrects the globally smoothed levels, and on which level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    /// BDDC with multigrid solves.
    Hybrid(EntryLevel),
    /// Global multigrid, down to the trees or to a few nodes.
    Multigrid,
    /// BDDC with exact solves.
    Exact(EntryLevel),
    /// That with adaptive constraints.
    Adaptive(EntryLevel),
    /// One factorisation.
    Factor(EntryLevel),
}

impl Kind {
    fn level(self) -> EntryLevel {
        match self {
            Self::Multigrid => EntryLevel::BelowLinear(usize::MAX),
            Self::Hybrid(level) | Self::Exact(level) | Self::Adaptive(level) | Self::Factor(level) => level,
        }
    }

    /// Orders the ladder: cycles first, and then by the size of the level that is factorised, whole or in pieces.
    fn rung(self, scale: Scale) -> [usize; 3] {
        let level = scale.at(self.level());
        let height = level.finest + level.element.degree + usize::from(self.level() == EntryLevel::Fine);
        match self {
            Self::Hybrid(_) => [0, 0, 0],
            Self::Multigrid => [0, 1, 0],
            Self::Exact(_) => [height, 0, 0],
            Self::Adaptive(_) => [height, 1, 0],
            Self::Factor(_) => [height, 2, 0],
        }
    }
}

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

/// All that is known before the solve.
#[derive(Clone, Copy)]
pub struct Prospects<'a> {
    pub options: &'a SolverOptions,
    pub scale: Scale,
    pub survey: &'a Survey,
    pub fill: &'a Fill,
    /// The cores that costs are shared among. Work on one rank does not get faster with them.
    workers: f64,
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

impl<'a> Prospects<'a> {
    pub fn new(options: &'a SolverOptions, scale: Scale, survey: &'a Survey, fill: &'a Fill) -> Self {
        // Up to eight cores choose alike, as they partition alike. Given `subdomains`, only those tell of the machine.
        let workers = options.subdomains.map_or(scale.ranks * scale.threads / 4, |pieces| pieces / 64).max(2);
        Self { options, scale, survey, fill, workers: workers as f64 }
    }

    /// Nearly cubic cells of a compressible material without large jumps, in a body that is not slender. There BDDC
    /// takes about as many iterations as a coarse level that is solved exactly.
    pub fn is_well_shaped(&self) -> bool {
        let Survey { contrast, incompressibility, .. } = *self.survey;
        let is_compact = self.locking(EntryLevel::BelowLinear(usize::MAX)) <= 2.0;
        self.survey.stretch(SmootherBlocks::Points) <= STRETCHED
            && contrast <= HIGH_CONTRAST
            && incompressibility <= RUBBERY
            && is_compact
    }

    /// The kinds that the options allow. `entry` is the one that the masking model gives the hybrid.
    fn kinds(&self, entry: EntryLevel, largest: impl Fn(usize, usize) -> f64) -> Vec<Kind> {
        let Scale { element, finest, .. } = self.scale;
        let mut leaves = vec![EntryLevel::Fine];
        leaves.extend((element.degree > 2).then_some(EntryLevel::Quadratic));
        leaves.extend((element.degree > 1).then_some(EntryLevel::Linear));
        let bddc_levels = self.options.bddc.entry.map_or(leaves.clone(), |named| vec![named]);
        // Subdomains of unrefined trees have no levels to cycle through.
        let has_levels = self.scale.at(entry).finest > 0 || self.scale.at(entry).element.degree > 1;
        let mut kinds = vec![if has_levels { Kind::Hybrid(entry) } else { Kind::Exact(entry) }];
        let factorized = bddc_levels.into_iter().flat_map(|level| [Kind::Exact(level), Kind::Adaptive(level)]);
        kinds.extend(factorized.filter(|&kind| has_levels || kind != Kind::Exact(entry)));
        if self.options.leaves_method_open() {
            kinds.push(Kind::Multigrid);
            if self.options.multigrid.coarsest.is_none() && self.options.multigrid.coarse.is_none() {
                // The pieces must end with the coarsest level's families, which must leave them even.
                let pieces = self.scale.decomposition(self.options).map_or(1, |decomposition| decomposition.pieces);
                let most = MOST_IMBALANCE * largest(finest, pieces);
                let is_even = |level: &EntryLevel| largest(level.depth(finest), pieces) <= most;
                leaves.extend((1..=finest).map(EntryLevel::BelowLinear).take_while(is_even));
            } else {
                leaves.truncate(1);
            }
            kinds.extend(leaves.into_iter().map(Kind::Factor));
        }
        kinds
    }

    fn strategy(&self, kind: Option<Kind>, blocks: SmootherBlocks, entry: EntryLevel) -> Strategy {
        let mut options = self.options.with_entry(entry);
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
        let pieces = self.scale.decomposition(&options).map_or(1, |decomposition| decomposition.pieces);
        let cost =
            kind.map_or(Cost::default(), |kind| self.cost(kind, blocks, (pieces as f64).min(self.scale.cells())));
        let bytes = self.footprint(&options, Precision::Single).ideal_bytes().unwrap_or(0.0);
        Strategy { rung: kind.map_or([0; 3], |kind| kind.rung(self.scale)), options, kind, cost, bytes }
    }

    pub fn footprint<'b>(&self, options: &'b SolverOptions, precision: Precision) -> Footprint<'b>
    where
        'a: 'b,
    {
        Footprint { scale: self.scale, options, precision, fill: self.fill, is_plain: self.survey.is_plain }
    }
}

impl Ladder {
    /// `largest` gives the leaves of the largest piece, as for [`Scale::entry`]. Collective if that is.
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
            let mut sizes =
                all_blocks.into_iter().filter(is_allowed).map(|blocks| prospects.strategy(kind, blocks, entry));
            let mut smallest = None;
            let fitting = sizes.find_map(|strategy| {
                if MEMORY_MARGIN * strategy.bytes <= memory_limit {
                    Some(strategy)
                } else {
                    smallest = Some(strategy);
                    None
                }
            });
            strategies.extend(fitting.or(smallest));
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

    /// The factor on a strategy's predicted peak that must fit. The last resort, like a named method, needs none.
    pub fn memory_margin(&self, strategy: usize) -> f64 {
        if strategy == self.smallest() { 1.0 } else { MEMORY_MARGIN }
    }

    fn smallest(&self) -> usize {
        (0..self.strategies.len())
            .min_by(|&a, &b| self.strategies[a].bytes.total_cmp(&self.strategies[b].bytes))
            .unwrap_or(0)
    }

    /// The strategies to start with, in the order of preference. The one that needs least memory comes last in any case,
    /// since it may fit after all, and since its refusal says what would.
    pub fn starts(&self) -> Vec<usize> {
        let mut starts: Vec<usize> =
            (0..self.strategies.len()).filter(|&strategy| self.fits(&self.strategies[strategy])).collect();
        starts.extend(Some(self.smallest()).filter(|smallest| !starts.contains(smallest)));
        starts
    }
}

impl Strategy {
    /// For after a breakdown, whose usual cause is the rounding of single precision.
    fn in_double_precision(&self) -> Self {
        let mut options = self.options.clone();
        options.multigrid.precision = Some(Precision::Double);
        let cost = Cost { iteration: 1.6 * self.cost.iteration, ..self.cost };
        Self { options, rung: [self.rung[0], self.rung[1], 1], cost, bytes: 1.25 * self.bytes, kind: self.kind }
    }
}
