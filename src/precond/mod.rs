//! Preconditioners, and how they are put together for a discretised problem.

mod amg;
mod bddc;
mod coarse;
mod discontinuous;
mod feti;
mod global;
mod mesh_subproblem;
mod multigrid;
mod options;
mod schwarz;
mod subproblem;

use crate::Result;
use crate::linalg::Preconditioner;
use crate::operator::{Discretization, Form, LocalOperator};
use crate::runtime::timeline::Timeline;
use crate::space::Setting;
pub(crate) use amg::Amg;
use bddc::Bddc;
pub(crate) use coarse::rank_of_piece;
use coarse::{CoarseScheme, RankGroup, Substructuring};
pub(crate) use discontinuous::ThroughContinuous;
pub(crate) use feti::Feti;
pub(crate) use global::{KEPT_ENTRIES, most_direct_unknowns};
use mesh_subproblem::MeshSubproblem;
use multigrid::Top;
pub use multigrid::{Smoother, SmootherBlocks};
pub(crate) use multigrid::{Smoothing, can_coarsen_mesh_first};
use octoform_kernels::Real;
pub use options::{
    BddcOptions, CoarseMethod, CoarseSolve, CoarseSpace, Constraints, EntryLevel, FetiOptions, FetiPreconditioner,
    LocalSolve, MultigridOptions, Precision, Scaling, SchwarzOptions,
};
use rayon::prelude::*;
use schwarz::{CarryingSchwarz, Schwarz};
use std::sync::Arc;

/// A higher contrast gives BDDC outlying eigenvalues, which magnify what static condensation neglects. At 1e4 that
/// costs a quarter more iterations, and at 3e6 more than it saves.
const MOST_CONDENSED_CONTRAST: f64 = 1e3;

/// With GenEO's most vectors, the coarse matrices of so many pieces take a third of a gigabyte.
const PIECES_OF_A_MASTER: usize = 64;

/// The ranks that hold the coarse problem of Schwarz, FETI or multigrid, for so many `pieces`.
pub(crate) fn usual_masters(pieces: usize) -> usize {
    pieces.div_ceil(PIECES_OF_A_MASTER)
}

/// What every preconditioner is built from.
#[derive(Clone, Copy)]
pub(crate) struct Ingredients<'a> {
    pub discretization: &'a Discretization,
    pub forms: &'a [Form],
    pub smoothing: Smoothing,
    pub precision: Precision,
    /// Whether some body is free to move.
    pub may_float: bool,
    pub timeline: &'a Arc<Timeline>,
}

/// A preconditioner, with the sizes of its coarser levels as far as this rank knows them.
pub(crate) type Built = (Box<dyn Preconditioner>, Vec<u64>);

impl<'a> Ingredients<'a> {
    fn group(self, coarser_ranks: &[usize]) -> RankGroup {
        let Discretization { forest, .. } = self.discretization;
        RankGroup::finest(forest.communicator(), forest.cuts().pieces(), coarser_ranks, self.timeline)
    }

    fn settings(self, options: BddcOptions, coarser_pieces: Vec<usize>) -> bddc::Settings {
        let Discretization { model, simd, .. } = self.discretization;
        bddc::Settings {
            options,
            coarser_pieces,
            condenses: false,
            element: model.element,
            simd: *simd,
            may_float: self.may_float,
        }
    }

    /// The problem's own space.
    fn top(self) -> Top<'a> {
        let Discretization { model, forest, subdomains, space, simd, .. } = self.discretization;
        let comm = forest.communicator();
        let setting = Setting { mesh: &model.mesh, comm, cuts: Some(forest.cuts()), simd: *simd, dirichlet: model };
        Top { setting, model, element: model.element, subdomains, space, forms: self.forms }
    }

    /// BDDC on its entry level, with the global levels above that. Also returns that level's unknowns. Collective.
    pub fn bddc(
        self,
        options: &BddcOptions,
        coarser_pieces: &[usize],
        coarser_ranks: &[usize],
    ) -> Result<(Built, u64)> {
        let is_rough = |form: &Form| form.contrast() > MOST_CONDENSED_CONTRAST;
        let condenses = options.dirichlet == LocalSolve::Exact
            && self.discretization.model.penalty.is_none()
            && matches!(options.entry, None | Some(EntryLevel::Fine))
            && !self.discretization.comm().any(self.forms.par_iter().any(is_rough));
        let settings = bddc::Settings { condenses, ..self.settings(options.clone(), coarser_pieces.to_vec()) };
        let group = self.group(coarser_ranks);
        match self.precision {
            Precision::Single => self.bddc_in::<f32>(&settings, &group),
            Precision::Double => self.bddc_in::<f64>(&settings, &group),
        }
    }

    fn bddc_in<T: Real>(self, settings: &bddc::Settings, group: &RankGroup) -> Result<(Built, u64)> {
        let on_level = |level: Top<'_>, operators: &[Arc<LocalOperator<f64>>]| {
            let (sharing, subproblems) = (&level.space.sharing, self.subproblems::<T>(level, operators));
            let bddc = Bddc::new(settings, group, sharing, &subproblems, &*settings.coarse_scheme(group.pieces))?;
            Ok((bddc.into_built(), sharing.unknowns()))
        };
        match settings.options.entry {
            None | Some(EntryLevel::Fine) => on_level(self.top(), &self.discretization.operators),
            Some(entry) => self.smoothed_above::<T>(entry, group, on_level),
        }
    }

    fn subproblems<'b, T: Real>(
        self,
        level: Top<'b>,
        operators: &[Arc<LocalOperator<f64>>],
    ) -> Vec<MeshSubproblem<'b, T>> {
        let workspaces = Arc::default();
        let subproblem = |(i, operator)| {
            MeshSubproblem::new(level, i, Arc::clone(operator), self.smoothing, Arc::clone(&workspaces))
        };
        operators.par_iter().enumerate().map(subproblem).collect()
    }

    /// Solves a coarse problem directly, on so many `masters`.
    fn exact_scheme(self, masters: Option<usize>) -> Box<dyn CoarseScheme> {
        let usual = usual_masters(self.discretization.forest.cuts().pieces());
        Substructuring::on(masters.unwrap_or(usual), self.may_float)
    }

    /// `sums` is the number of a pipelined Krylov method's inner products, which then travel with the coarse residual.
    /// Collective.
    pub fn schwarz(self, options: &SchwarzOptions, sums: Option<usize>) -> Result<Built> {
        let pieces = self.discretization.forest.cuts().pieces();
        let scheme = self.exact_scheme(options.masters);
        // A rank without a subdomain gets no coarse solution, and so no totals. Several masters would all
        // have to share them.
        let has_room = options.coarse != CoarseSpace::None
            && pieces >= self.discretization.comm().size()
            && !scheme.has_interfaces();
        let room = sums.filter(|_| has_room);
        let coarse = (&self.group(&[]), &*scheme);
        let schwarz =
            Schwarz::new(self.discretization, self.forms, options, coarse, self.may_float, room.unwrap_or(0))?;
        let sizes = schwarz.coarse_unknowns().into_iter().map(|size| size - room.unwrap_or(0) as u64).collect();
        Ok((if room.is_some() { Box::new(CarryingSchwarz(schwarz)) } else { Box::new(schwarz) }, sizes))
    }

    /// Collective.
    pub fn feti(self, options: &FetiOptions) -> Result<Feti> {
        let subproblems = self.subproblems::<f64>(self.top(), &self.discretization.operators);
        let subproblems: Vec<_> = subproblems.into_iter().map(MeshSubproblem::floating).collect();
        Feti::new(self.discretization, &subproblems, options, (&self.group(&[]), &*self.exact_scheme(options.masters)))
    }
}

#[cfg(test)]
mod tests;
