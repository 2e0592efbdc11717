//! Preconditioners, and how they are put together for a discretised problem.

mod bddc;
mod coarse;
mod discontinuous;
mod feti;
mod mesh_subproblem;
mod multigrid;
mod options;
mod schwarz;
mod subproblem;

use crate::Result;
use crate::linalg::{ElementMatrix, Preconditioner};
use crate::operator::{Discretization, Form, Motions};
use crate::space::{Numbering, Setting, Space, Vector};
use crate::timeline::{Phase, Timeline};
use bddc::Bddc;
use coarse::{CoarseSolver, Contribution, RankGroup, Unknown};
pub(crate) use discontinuous::ThroughContinuous;
pub(crate) use feti::Feti;
use mesh_subproblem::MeshSubproblem;
pub use multigrid::Smoother;
pub(crate) use multigrid::Smoothing;
use multigrid::{Coarsest, CoarsestSolver, Cycle, Hierarchy, Top};
use octoform_kernels::Real;
pub use options::{
    BddcOptions, CoarseMethod, CoarseSolve, CoarseSpace, Constraints, FetiOptions, FetiPreconditioner, LocalSolve,
    MultigridOptions, Precision, Scaling, SchwarzOptions,
};
use rayon::prelude::*;
use schwarz::{CarryingSchwarz, Schwarz};
use std::sync::Arc;

/// The global cycle ends on a level of at most this many nodes, unless the trees have more.
const FEW_NODES: u64 = 500;
/// Beyond this many unknowns, a 3D factorisation on one thread takes longer than BDDC on all.
const MOST_DIRECT_UNKNOWNS: [u64; 2] = [100_000, 8_000];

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
            is_direct: false,
            element: model.element,
            simd: *simd,
            may_float: self.may_float,
        }
    }

    /// Collective.
    pub fn bddc(self, options: &BddcOptions, coarser_pieces: &[usize], coarser_ranks: &[usize]) -> Result<Built> {
        let settings = self.settings(options.clone(), coarser_pieces.to_vec());
        let group = self.group(coarser_ranks);
        if self.precision == Precision::Single {
            self.bddc_in::<f32>(&settings, &group)
        } else {
            self.bddc_in::<f64>(&settings, &group)
        }
    }

    fn bddc_in<T: Real>(self, settings: &bddc::Settings, group: &RankGroup) -> Result<Built> {
        let sharing = &self.discretization.space.sharing;
        Bddc::new(settings, group, sharing, &self.subproblems::<T>(), &*settings.coarse_scheme()).map(Bddc::into_built)
    }

    fn subproblems<T: Real>(self) -> Vec<MeshSubproblem<'a, T>> {
        let workspaces = Arc::default();
        let subproblem =
            |(i, form)| MeshSubproblem::new(self.discretization, i, form, self.smoothing, Arc::clone(&workspaces));
        self.forms.par_iter().enumerate().map(subproblem).collect()
    }

    /// `sums` is how many a pipelined method would like to have carried. Collective.
    pub fn schwarz(self, options: &SchwarzOptions, sums: Option<usize>) -> Result<Built> {
        let pieces = self.discretization.forest.cuts().pieces();
        let masters = options.masters.unwrap_or(pieces.div_ceil(1024));
        let settings = self.settings(BddcOptions::default(), Vec::from_iter((masters > 1).then_some(masters)));
        let scheme = bddc::Settings { is_direct: true, ..settings }.coarse_scheme();
        // A rank without a subdomain gets no coarse solution, and so no totals.
        let room = sums.filter(|_| options.coarse != CoarseSpace::None && pieces >= self.discretization.comm().size());
        let coarse = (&self.group(&[]), &*scheme);
        let schwarz =
            Schwarz::new(self.discretization, self.forms, options, coarse, self.may_float, room.unwrap_or(0))?;
        let sizes = schwarz.coarse_unknowns().into_iter().map(|size| size - room.unwrap_or(0) as u64).collect();
        Ok((if room.is_some() { Box::new(CarryingSchwarz(schwarz)) } else { Box::new(schwarz) }, sizes))
    }

    /// Collective.
    pub fn feti(self, options: &FetiOptions) -> Result<Feti> {
        let subproblems: Vec<_> = self.subproblems::<f64>().into_iter().map(MeshSubproblem::floating).collect();
        Feti::new(self.discretization, &subproblems, options, &self.group(&[]), self.may_float)
    }

    /// Collective.
    pub fn multigrid(self, coarse: Option<CoarseMethod>) -> Result<Built> {
        let build = || {
            if self.precision == Precision::Single {
                self.multigrid_in::<f32>(coarse)
            } else {
                self.multigrid_in::<f64>(coarse)
            }
        };
        Ok((self.timeline.span(Phase::MultigridSetup, 1, build)?, Vec::new()))
    }

    fn multigrid_in<T: Real>(self, coarse: Option<CoarseMethod>) -> Result<Box<dyn Preconditioner>> {
        let Discretization { model, forest, subdomains, space, simd, .. } = self.discretization;
        let setting = Setting {
            mesh: &model.mesh,
            comm: forest.communicator(),
            cuts: Some(forest.cuts()),
            simd: *simd,
            held: &|site| model.held(site),
        };
        let diagonals = self.forms.par_iter().map(|form| form.diagonal(*simd)).collect();
        let top = Top { setting, model, subdomains, space, forms: self.forms };
        let few = FEW_NODES * model.element.components as u64;
        let (hierarchy, relaxations, Coarsest { space, elements }) =
            Hierarchy::<T>::new(top, diagonals, self.smoothing, few)?;
        let unknowns = space.sharing.free_unknowns();
        let is_large = unknowns > MOST_DIRECT_UNKNOWNS[model.element.dimension - 2];
        let coarser_pieces = match coarse.unwrap_or(if is_large { CoarseMethod::Bddc } else { CoarseMethod::Direct }) {
            CoarseMethod::Direct => Vec::new(),
            CoarseMethod::Bddc => vec![(unknowns / 1000).max(4) as usize],
        };
        let coarsest = Box::new(self.assembled(&space, elements, coarser_pieces)?);
        Ok(Box::new(Cycle::new(Arc::new(hierarchy), relaxations, coarsest, Arc::default())))
    }

    /// Collective.
    pub fn direct(self) -> Result<Built> {
        let space = &self.discretization.space;
        let solver = self.assembled(space, self.forms.par_iter().map(Form::elements).collect(), Vec::new())?;
        Ok((Box::new(Direct { space: space.clone(), solver }), Vec::new()))
    }

    /// A solver for the sum of element matrices: a factorisation, or BDDC on the given number of pieces.
    fn assembled(
        self,
        space: &Space,
        elements: Vec<Vec<ElementMatrix>>,
        coarser_pieces: Vec<usize>,
    ) -> Result<CoarseSolver> {
        let Discretization { model, subdomains, .. } = self.discretization;
        let names = coarse::names(&space.sharing, |i| subdomains[i].piece);
        let contribution = |(i, (elements, numbering)): (usize, (_, &Arc<Numbering>))| {
            let free = 0..numbering.layout.free;
            let motions = Motions::of_mesh(&model.mesh, model.element).at_shared(&model.mesh, numbering, free.clone());
            let unknown = |(entry, seam): (usize, u8)| Unknown {
                key: names(i, entry),
                seam,
                measure: None,
                motions: motions.row(entry).iter().copied().collect(),
            };
            let unknowns = numbering.seams(&model.mesh, free).into_iter().enumerate().map(unknown).collect();
            Contribution { piece: subdomains[i].piece, unknowns, elements }
        };
        let contributions = (elements, &space.numberings).into_par_iter().enumerate().map(contribution);
        let comm = space.sharing.comm();
        let scheme = self.settings(BddcOptions::default(), coarser_pieces).coarse_scheme();
        CoarseSolver::new(&self.group(&[]), comm, contributions.collect(), &*scheme)
    }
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

#[cfg(test)]
mod tests;
