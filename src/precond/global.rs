//! The V-cycle over the whole forest, with each of the solvers that it can end in.

use super::amg::{Amg, FineSubdomain};
use super::coarse::{self, CoarseScheme, CoarseSolver, Contribution, Factorization, RankGroup, Unknown};
use super::multigrid::{Bottom, CoarsestPreconditioner, CoarsestSolver, Cycle, Hierarchy, LevelPlan, Top};
use super::{
    BddcOptions, Built, CoarseMethod, EntryLevel, Ingredients, MultigridOptions, Precision, SmootherBlocks,
    usual_masters,
};
use crate::Result;
use crate::linalg::{Direction, Preconditioner, SparseRows};
use crate::operator::{Discretization, Fidelity, Form, LocalOperator};
use crate::physics::RigidBodyModes;
use crate::runtime::timeline::Phase;
use crate::space::{Partial, Space, Vector};
use octoform_kernels::{Element, Real};
use rayon::prelude::*;
use std::sync::Arc;

/// The global cycle ends on a level of at most this many nodes, unless the trees or the pieces have more.
const FEW_NODES: u64 = 500;

/// A piece of a coarse BDDC level has about so many unknowns.
const UNKNOWNS_OF_A_PIECE: u64 = 1000;

/// While it aggregates, a rank keeps its matrices if they have at most so many entries, which is 48 MB. Else it
/// assembles them anew for each of three passes.
pub const KEPT_ENTRIES: usize = 4_000_000;

/// Beyond this many unknowns, a factorisation on one thread takes longer than BDDC on all.
pub fn most_direct_unknowns(element: Element) -> f64 {
    if element.dimension == 2 { 100_000.0 } else { 8_000.0 }
}

impl Ingredients<'_> {
    /// Collective.
    fn bottom(self, entry: EntryLevel) -> Bottom {
        let Discretization { forest, model, .. } = self.discretization;
        match entry {
            EntryLevel::BelowLinear(_) => Bottom::Truncated(entry.depth(forest.level_range()[1])),
            _ => Bottom::Degree(entry.degree(model.element.degree)),
        }
    }

    fn diagonals(self) -> Partial {
        self.forms.par_iter().map(|form| form.diagonal(self.discretization.simd)).collect()
    }

    /// The cycle whose last level is `entry`, and is corrected by what `on_level` makes for it. Collective.
    pub(super) fn smoothed_above<T: Real>(
        self,
        entry: EntryLevel,
        group: &RankGroup,
        on_level: impl FnOnce(Top<'_>, &[Arc<LocalOperator<f64>>]) -> Result<(Built, u64)>,
    ) -> Result<(Built, u64)> {
        let top = self.top();
        let (mut plans, (hierarchy, relaxations)) = group.span(Phase::MultigridSetup, || {
            let plans = top.plan_levels(self.bottom(entry))?;
            let levels = Hierarchy::<T>::new(top, &plans, self.diagonals(), self.smoothing, true);
            Ok((plans, levels))
        })?;
        plans.drain(..plans.len() - 1);
        let level = plans[0].as_top(top);
        let operator = |form: &Form| Arc::new(LocalOperator::new(top.setting.simd, form, 1.0, Fidelity::Exact));
        let ((preconditioner, sizes), unknowns) =
            on_level(level, &level.forms.par_iter().map(operator).collect::<Vec<_>>())?;
        let coarsest = CoarsestPreconditioner::new(&level.space.sharing, preconditioner);
        let cycle = Cycle::new(Arc::new(hierarchy), relaxations, Box::new(coarsest), Arc::default());
        Ok(((Box::new(TracedCycle { cycle, group: group.clone() }), sizes), unknowns))
    }

    /// Collective.
    pub fn multigrid(self, options: &MultigridOptions) -> Result<Built> {
        let build = || match self.precision {
            Precision::Single => self.multigrid_in::<f32>(options),
            Precision::Double => self.multigrid_in::<f64>(options),
        };
        Ok((self.timeline.span(Phase::MultigridSetup, 1, build)?, Vec::new()))
    }

    fn multigrid_in<T: Real>(self, options: &MultigridOptions) -> Result<Box<dyn Preconditioner>> {
        let top = self.top();
        // Below one cell for each piece, ever more pieces would share each node.
        let pieces = self.discretization.forest.cuts().pieces();
        let few = FEW_NODES.max((pieces as u64) << top.element.dimension) * top.element.components as u64;
        let plans = match options.coarsest {
            Some(level) => top.plan_levels(self.bottom(level)),
            None if self.smoothing.blocks == SmootherBlocks::Points => top.plan_levels(Bottom::Few(few)),
            None => top.plan_mesh_levels_first(few),
        }?;
        // The coarsest solver goes first, so that the levels can have the memory of its cell matrices.
        let Top { space, forms, .. } = plans[plans.len() - 1].as_top(top);
        let unknowns = space.sharing.free_unknowns();
        let is_large = unknowns as f64 > most_direct_unknowns(top.element);
        let scheme: Box<dyn CoarseScheme> =
            match options.coarse.unwrap_or(if is_large { CoarseMethod::Bddc } else { CoarseMethod::Direct }) {
                CoarseMethod::Amg => return self.aggregated_below::<T>(plans),
                CoarseMethod::Direct if usual_masters(pieces) > 1 => self.exact_scheme(None),
                CoarseMethod::Direct => Box::new(self.factorization(self.precision)),
                CoarseMethod::Bddc => {
                    self.settings(BddcOptions::default(), coarser_pieces(unknowns, pieces)).coarse_scheme(pieces)
                }
            };
        let coarsest = Box::new(self.assembled(space, forms, &*scheme)?);
        let (hierarchy, relaxations) = Hierarchy::<T>::new(top, &plans, self.diagonals(), self.smoothing, false);
        Ok(Box::new(Cycle::new(Arc::new(hierarchy), relaxations, coarsest, Arc::default())))
    }

    /// The cycle whose last mesh level is smoothed without a matrix, and corrected from its aggregates. Collective.
    fn aggregated_below<T: Real>(self, mut plans: Vec<LevelPlan>) -> Result<Box<dyn Preconditioner>> {
        let (top, Discretization { model, subdomains, simd, .. }) = (self.top(), self.discretization);
        let (hierarchy, relaxations) = Hierarchy::<T>::new(top, &plans, self.diagonals(), self.smoothing, true);
        plans.drain(..plans.len() - 1);
        plans[0].cells.clear();
        let Top { space, forms, .. } = plans[0].as_top(top);
        let row_length = top.element.components * (2 * plans[0].degree + 1).pow(top.element.dimension as u32);
        let keeps =
            row_length * space.sharing.layouts().iter().map(|layout| layout.free).sum::<usize>() <= KEPT_ENTRIES;
        let fine = (forms, subdomains).into_par_iter().map(|(form, subdomain)| {
            let (numbering, free) = (&form.numbering, form.numbering.layout.free);
            let slots = if top.element.components == 1 { Vec::new() } else { numbering.slots(0..free) };
            let is_start =
                |&entry: &usize| entry == 0 || slots.get(entry).is_none_or(|slot| slot.site != slots[entry - 1].site);
            FineSubdomain {
                piece: subdomain.piece,
                diagonal: form.diagonal(*simd),
                node_starts: (0..=free).filter(is_start).map(|entry| entry as u32).collect(),
                rigid_modes: RigidBodyModes::of_mesh(&model.mesh, model.physics).at(&model.mesh, numbering, 0..free),
                matrix: Box::new(assembler(form, keeps)),
            }
        });
        let (group, bound) = (self.group(&[]), hierarchy.last_bound(&relaxations));
        let amg = Amg { pieces: group.pieces, simd: *simd, may_float: self.may_float };
        let correction = amg.correction(&group, &space.sharing, fine.collect(), bound)?;
        Ok(Box::new(Cycle::new(Arc::new(hierarchy), relaxations, Box::new(correction), Arc::default())))
    }

    /// Collective.
    pub fn direct(self) -> Result<Built> {
        let space = &self.discretization.space;
        let solver = self.assembled(space, self.forms, &self.factorization(Precision::Double))?;
        Ok((Box::new(Direct { space: space.clone(), solver }), Vec::new()))
    }

    fn factorization(self, precision: Precision) -> Factorization {
        Factorization { pieces: 1, may_float: self.may_float, is_rounded: precision == Precision::Single }
    }

    /// A solver for the sum of the forms' cell matrices.
    fn assembled(self, space: &Space, forms: &[Form], scheme: &dyn CoarseScheme) -> Result<CoarseSolver> {
        let Discretization { model, subdomains, .. } = self.discretization;
        let names = coarse::names(&space.sharing, |i| subdomains[i].piece);
        let needs_modes = self.may_float || scheme.has_interfaces();
        let contribution = |(i, form): (usize, &Form)| {
            let numbering = &form.numbering;
            let free = 0..numbering.layout.free;
            let rigid_modes =
                RigidBodyModes::of_mesh(&model.mesh, model.physics).at_shared(&model.mesh, numbering, free.clone());
            let unknown = |(entry, periodic_axes): (usize, u8)| Unknown {
                key: names(i, entry),
                periodic_axes,
                measure: None,
                rigid_modes: if needs_modes { rigid_modes.row(entry).iter().copied().collect() } else { Vec::new() },
            };
            let unknowns = numbering.periodic_axes(&model.mesh, free).into_iter().enumerate().map(unknown).collect();
            Contribution { piece: subdomains[i].piece, unknowns, elements: form.elements() }
        };
        let contributions = forms.par_iter().enumerate().map(contribution);
        let comm = space.sharing.comm();
        CoarseSolver::new(&self.group(&[]), comm, contributions.collect(), scheme)
    }
}

/// The levels of the BDDC that solves for so many `unknowns` on so many `pieces`. No piece of a level is made of more
/// than a master's share of the level before.
fn coarser_pieces(unknowns: u64, pieces: usize) -> Vec<usize> {
    let first = ((unknowns / UNKNOWNS_OF_A_PIECE) as usize).min(pieces).max(usual_masters(pieces)).max(4);
    std::iter::successors(Some(first), |&pieces| Some(usual_masters(pieces)).filter(|&next| next > 1)).collect()
}

/// Gives a form's assembled matrix. One that it `keeps` is assembled only once.
fn assembler(form: &Form, keeps: bool) -> impl Fn() -> Arc<SparseRows> + Send + Sync {
    let assemble = || Arc::new(SparseRows::of_elements(form.numbering.layout.free, &form.elements()));
    let kept = keeps.then(assemble);
    move || kept.clone().unwrap_or_else(assemble)
}

impl CoarsestSolver for CoarseSolver {
    fn solve(&self, vector: &mut Vector, _: &mut Vec<f64>) {
        CoarseSolver::solve(self, vector);
    }
}

impl<T: Real> Preconditioner for Cycle<T> {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        Cycle::apply(self, r, z);
    }

    fn redirect(&self, r: &Vector, _: &mut Vector, direction: Direction<'_>) {
        self.redirect_in_halves(r, direction, |half| half());
    }
}

/// The whole matrix, factorised on one rank.
struct Direct {
    space: Space,
    solver: CoarseSolver,
}

impl Preconditioner for Direct {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        let layouts = self.space.sharing.layouts();
        for ((z, r), layout) in z.iter_mut().zip(r).zip(layouts) {
            r[..layout.owned].clone_into(z);
            z.resize(layout.free, 0.0);
        }
        self.solver.solve(z);
        z.iter_mut().zip(layouts).for_each(|(z, layout)| z.resize(layout.length, 0.0));
    }
}

/// A cycle whose halves show in the trace, on either side of BDDC's work.
struct TracedCycle<T: Real> {
    cycle: Cycle<T>,
    group: RankGroup,
}

impl<T: Real> Preconditioner for TracedCycle<T> {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        self.cycle.apply_in_halves(r, z, |half| self.group.span(Phase::Smoothing, half));
    }

    fn redirect(&self, r: &Vector, _: &mut Vector, direction: Direction<'_>) {
        self.cycle.redirect_in_halves(r, direction, |half| self.group.span(Phase::Smoothing, half));
    }
}
