//! The strategies that a problem and its options allow.

use crate::precond::{EntryLevel, Precision, SmootherBlocks, most_direct_unknowns};
use crate::solver::fill::Fill;
use crate::solver::footprint::Footprint;
use crate::solver::survey::{HIGH_CONTRAST, RUBBERY, STRETCHED, Survey};
use crate::solver::{Scale, SolverOptions};

/// How much larger the largest piece may get for the sake of a coarser level that is factorised.
const MOST_IMBALANCE: f64 = 1.2;
/// A body counts as slender if its trees' stiffness in bending adds more than this to the condition.
const MOST_LOCKING: f64 = 2.0;

/// What corrects the globally smoothed levels, and on which level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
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
    pub fn level(self) -> EntryLevel {
        match self {
            Self::Multigrid => EntryLevel::TREES,
            Self::Hybrid(level) | Self::Exact(level) | Self::Adaptive(level) | Self::Factor(level) => level,
        }
    }

    /// Orders the ladder: cycles first, and then by the size of the level that is factorised, whole or in pieces.
    pub(super) fn rung(self, scale: Scale) -> [usize; 3] {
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

/// All that is known before the solve.
#[derive(Clone, Copy)]
pub struct Prospects<'a> {
    pub options: &'a SolverOptions,
    pub scale: Scale,
    pub survey: &'a Survey,
    pub fill: &'a Fill,
    /// The cores that costs are shared among. Work on one rank does not get faster with them.
    pub(super) workers: f64,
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
        let is_compact = self.locking(EntryLevel::TREES) <= MOST_LOCKING;
        self.survey.stretch(SmootherBlocks::Points) <= STRETCHED
            && contrast <= HIGH_CONTRAST
            && incompressibility <= RUBBERY
            && is_compact
    }

    /// Whether multigrid is to go on below the trees by aggregation, where its options leave that open. Aggregates need
    /// no factor, but know nothing of lines, jumps, bending or a constant volume.
    pub(super) fn aggregates(&self) -> bool {
        let (Survey { contrast, incompressibility, .. }, multigrid) = (*self.survey, &self.options.multigrid);
        let is_open = multigrid.coarse.is_none() && multigrid.coarsest.is_none();
        is_open
            && self.scale.at(EntryLevel::TREES).unknowns() > most_direct_unknowns(self.scale.element)
            && self.survey.blocks() == SmootherBlocks::Points
            && contrast <= HIGH_CONTRAST
            && incompressibility <= RUBBERY
            && self.locking(EntryLevel::TREES) <= MOST_LOCKING
    }

    /// The kinds that the options allow. `entry` is the one that the masking model gives the hybrid.
    pub(super) fn kinds(&self, entry: EntryLevel, largest: impl Fn(usize, usize) -> f64) -> Vec<Kind> {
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
                let pieces = self.scale.piece_count(self.options);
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

    pub fn footprint<'b>(&self, options: &'b SolverOptions, precision: Precision) -> Footprint<'b>
    where
        'a: 'b,
    {
        Footprint { scale: self.scale, options, precision, fill: self.fill, is_plain: self.survey.is_plain }
    }
}
