//! What a strategy is expected to cost.
//!
//! The rates are fixed, and typical of a current server core, since a choice must not depend on a clock. They and the
//! conditions are fits to plates, rods, shells and cubes, good to about a factor of two. That is enough, because the
//! strategies' costs mostly lie further apart, and the iterations correct a wrong guess.

use super::{Kind, Prospects};
use crate::linalg::iterations_for;
use crate::precond::{EntryLevel, SmootherBlocks, can_coarsen_mesh_first, most_direct_unknowns};
use crate::solver::Scale;
use crate::solver::fill::Factor;
use crate::solver::survey::RUBBERY;

/// Seconds for one multiply-add in a factorisation or a solve with many right-hand sides.
const MULTIPLY_ADD: f64 = 6e-11;
/// Seconds to sum and to get fresh memory for one entry of a factor or a cell matrix.
const FACTOR_ENTRY: f64 = 2e-8;
/// Seconds to add one entry of a cell matrix to its front.
const CELL_ENTRY: f64 = 1e-8;
/// Seconds to assemble and coarsen one entry of a sparse matrix, for each component.
const AGGREGATED_ENTRY: f64 = 8e-8;
/// The threads that a factorisation on one rank is taken to have. The true number must not change a choice.
const THREADS_OF_A_RANK: f64 = 2.0;
/// Seconds to name, place and order one unknown of an assembled problem.
const ASSEMBLED_UNKNOWN: f64 = 1.5e-6;
/// Seconds for one entry of a factor in a solve, which memory bounds.
const SOLVE_ENTRY: f64 = 2e-9;
/// Seconds of set-up for each unknown of a V-cycle, without blocks, with lines and with planes.
const CYCLE_SETUP: [f64; 3] = [5e-7, 1.5e-6, 6e-6];
/// How much dearer those blocks make an iteration.
const BLOCK_STEP: [f64; 3] = [1.0, 2.5, 6.0];

/// In seconds of wall time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub setup: f64,
    pub iteration: f64,
    pub iterations: f64,
}

impl Cost {
    fn total(self) -> f64 {
        self.setup + self.iterations * self.iteration
    }

    /// The time with as many iterations as the `other` needs.
    pub fn at_pace_of(self, other: Self) -> f64 {
        Self { iterations: other.iterations, ..self }.total()
    }

    /// How a first strategy is picked. Iterations can be given up if they disappoint, while a set-up is spent for good.
    pub fn at_risk(self) -> f64 {
        self.total() + 0.5 * self.setup
    }
}

impl Prospects<'_> {
    /// For so many `pieces`.
    pub(super) fn cost(&self, kind: Kind, blocks: SmootherBlocks, pieces: f64) -> Cost {
        let level = kind.level();
        let scale = self.scale.at(level);
        let [mut setup, mut iteration] =
            if level == EntryLevel::Fine { [0.0; 2] } else { self.cycle(self.scale, blocks) };
        let [own_setup, own_iteration] = match kind {
            Kind::Multigrid => self.coarse_of_multigrid(pieces),
            Kind::Hybrid(_) => {
                let [setup, iteration] = self.cycle(scale, blocks);
                // The basis takes a cycle for each of a subdomain's constraints, and an iteration two and a half.
                [setup + 16.0 * scale.element.components as f64 * iteration, 2.5 * iteration]
            }
            Kind::Exact(_) => self.exact_bddc(scale, pieces, false),
            Kind::Adaptive(_) => self.exact_bddc(scale, pieces, true),
            Kind::Factor(_) => {
                let factor = self.fill.factor(scale);
                let on_one_rank = (factorization(factor) + summation(scale)) / THREADS_OF_A_RANK
                    + ASSEMBLED_UNKNOWN * scale.unknowns();
                // Below a cycle, the factor is stored in single precision.
                let entries = factor.entries * if level == EntryLevel::Fine { 1.0 } else { 0.6 };
                [on_one_rank + self.integration(scale) / self.workers, SOLVE_ENTRY * entries / THREADS_OF_A_RANK]
            }
        };
        setup += own_setup;
        iteration += own_iteration;
        Cost {
            setup,
            iteration,
            iterations: iterations_for(
                self.condition(kind, blocks) + self.cut_lines(kind, blocks) + self.jumps(),
                self.options.rtol,
            ),
        }
    }

    /// The set-up and an iteration of a V-cycle.
    fn cycle(&self, scale: Scale, blocks: SmootherBlocks) -> [f64; 2] {
        let survey = self.survey;
        let product = if survey.bends { 1.3e-7 } else { 4e-8 } * if survey.is_plain { 1.0 } else { 2.2 };
        // The smoother takes more steps where its spectrum is wide.
        let is_wide = survey.incompressibility > RUBBERY || survey.usual_stretch(blocks) > 10.0;
        let iteration = product * BLOCK_STEP[blocks as usize] * if is_wide { 2.5 } else { 1.0 };
        [CYCLE_SETUP[blocks as usize], iteration].map(|rate| rate * scale.unknowns() / self.workers)
    }

    /// The trees are aggregated or solved by BDDC if they are many, and else cost next to nothing.
    fn coarse_of_multigrid(&self, pieces: f64) -> [f64; 2] {
        let trees = self.scale.at(EntryLevel::TREES);
        if !self.aggregates() {
            return self.exact_bddc(trees, pieces, false);
        }
        let products = AGGREGATED_ENTRY * trees.upper_triangle() * trees.element.components as f64;
        [(2.0 * self.integration(trees) + products) / self.workers, 2.0 * self.cycle(trees, SmootherBlocks::Points)[1]]
    }

    /// Of the cell matrices, on one core.
    fn integration(&self, scale: Scale) -> f64 {
        let size = scale.element.lattice(1).values() as f64;
        f64::from(!self.survey.is_plain) * scale.cells() * size * size * (FACTOR_ENTRY + MULTIPLY_ADD * size)
    }

    fn exact_bddc(&self, scale: Scale, pieces: f64, is_adaptive: bool) -> [f64; 2] {
        let dimension = scale.element.dimension as f64;
        let factor = self.fill.of_piece(scale, pieces);
        let unknowns = scale.unknowns() / pieces;
        let components = scale.element.components as f64;
        let interface =
            (dimension * components * (unknowns / components).powf(1.0 - 1.0 / dimension) * 1.5).min(unknowns);
        let columns = if is_adaptive { interface } else { 0.0 } + 3f64.powf(dimension) * components;
        let complements =
            if is_adaptive { interface * (3e-8 * unknowns + 4.0 * MULTIPLY_ADD * interface * interface) } else { 0.0 };
        let each = 2.0 * factorization(factor) + columns * 4.0 * MULTIPLY_ADD * factor.entries + complements;
        [
            2.0 * (self.integration(scale) + summation(scale)) + pieces * each,
            pieces * 3.0 * SOLVE_ENTRY * factor.entries,
        ]
        .map(|time| time / self.workers)
    }

    /// The condition of the preconditioned matrix, but for the contrast, whose effect depends on its pattern.
    pub(super) fn condition(&self, kind: Kind, blocks: SmootherBlocks) -> f64 {
        let survey = self.survey;
        let components = self.scale.element.components as f64;
        let stretch = survey.stretch(SmootherBlocks::Points);
        // Pieces that are cut across strong couplings or hold their volume trouble BDDC, and deluxe weights cure that.
        let of_bddc = 2.0 * components * (1.0 + stretch.min(30.0) / 10.0) + survey.incompressibility / 8.0;
        match kind {
            Kind::Factor(EntryLevel::Fine) => 1.0,
            Kind::Adaptive(EntryLevel::Fine) => 5.0,
            Kind::Exact(EntryLevel::Fine) => of_bddc,
            Kind::Hybrid(EntryLevel::Fine) => of_bddc * self.condition(Kind::Multigrid, blocks),
            Kind::Factor(level) => self.condition_above(level, blocks),
            Kind::Adaptive(level) => 1.5 * self.condition_above(level, blocks),
            Kind::Exact(level) => of_bddc.powf(0.6) * self.condition_above(level, blocks),
            Kind::Hybrid(_) => of_bddc.powf(0.4) * self.condition(Kind::Multigrid, blocks),
            Kind::Multigrid if self.aggregates() => 1.4 * self.condition(Kind::Factor(EntryLevel::TREES), blocks),
            Kind::Multigrid => {
                let trees = EntryLevel::TREES;
                let is_split = self.scale.at(trees).unknowns() > most_direct_unknowns(self.scale.element);
                self.condition(if is_split { Kind::Exact(trees) } else { Kind::Factor(trees) }, blocks)
            }
        }
    }

    /// What discontinuous elements add to the condition of any strategy, since the smoother of their jumps has no
    /// blocks.
    fn jumps(&self) -> f64 {
        f64::from(self.scale.is_discontinuous) * (0.3 + (self.survey.stretch(SmootherBlocks::Points) / 6.0).powi(2))
    }

    /// What it adds to the condition if hanging faces end the smoother's lines, and no coarser level makes up for that.
    fn cut_lines(&self, kind: Kind, blocks: SmootherBlocks) -> f64 {
        let Scale { element, .. } = self.scale;
        let is_made_up = element.degree == 1 || kind == Kind::Multigrid && can_coarsen_mesh_first(element);
        let has_lines = blocks != SmootherBlocks::Points && kind.level() != EntryLevel::Fine;
        // Only a few eigenvalues suffer, so the iterations level off.
        let stretch = self.survey.stretch(SmootherBlocks::Points).min(200.0);
        f64::from(has_lines && self.scale.is_graded() && !is_made_up) * (stretch / 15.0).powi(2)
    }

    /// That of a cycle whose coarsest level is solved exactly.
    fn condition_above(&self, level: EntryLevel, blocks: SmootherBlocks) -> f64 {
        let survey = self.survey;
        let smoothing = (survey.usual_stretch(blocks) / 3.5).powi(2) + survey.incompressibility / 30.0;
        let usual = if survey.bends { 1.4 } else { 1.1 };
        usual * (1.0 + smoothing + self.locking(level))
    }

    /// How much too stiff a level's cells are in bending, where they are longer than the body is thick.
    pub(super) fn locking(&self, level: EntryLevel) -> f64 {
        let scale = self.scale.at(level);
        let cells_across = (scale.cells() / scale.trees()).powf(1.0 / scale.element.dimension as f64);
        let share = if scale.element.degree == 1 { 0.2 } else { 0.04 };
        share * (self.survey.slenderness / cells_across).powi(2)
    }
}

/// Of the cell matrices into their fronts, on one core.
fn summation(scale: Scale) -> f64 {
    CELL_ENTRY * scale.upper_triangle()
}

/// On one core.
fn factorization(factor: Factor) -> f64 {
    MULTIPLY_ADD * factor.work + FACTOR_ENTRY * factor.entries
}
