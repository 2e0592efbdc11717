//! What one level of BDDC does, and how it becomes the coarse solver of the level before.

use super::Bddc;
use crate::linalg::{Cutoff, NullSpace};
use crate::precond::amg::Amg;
use crate::precond::coarse::{AssembledSubproblem, CoarseScheme, Factorization, Iterated, RankGroup};
use crate::precond::subproblem::Subproblem;
use crate::precond::{BddcOptions, Built, CoarseSolve, LocalSolve};
use crate::space::Sharing;
use crate::{Error, ErrorKind, Result};
use octoform_kernels::{Element, Simd};
use std::sync::Arc;

/// An iteration that stands for an exact coarse solve stops a little above rounding.
const EXACT_TOLERANCE: f64 = 1e-12;

#[derive(Clone)]
pub struct Settings {
    pub options: BddcOptions,
    /// The pieces of each coarser level but the last.
    pub coarser_pieces: Vec<usize>,
    /// Whether the outer iteration starts with static condensation, which needs exact Dirichlet solves.
    pub condenses: bool,
    pub element: Element,
    pub simd: Simd,
    /// Whether some body is free to move, so that the last level is singular.
    pub may_float: bool,
}

/// BDDC on subdomains whose elements are the subdomains of the level before.
struct CoarserBddc {
    pieces: usize,
    settings: Settings,
}

impl Settings {
    /// How the levels after this one solve its coarse problem. Their subdomains have no mesh, so their solves are
    /// exact. This level has so many `pieces`.
    pub fn coarse_scheme(&self, pieces: usize) -> Box<dyn CoarseScheme> {
        let Self { simd, may_float, .. } = *self;
        let once: Box<dyn CoarseScheme> = match self.coarser_pieces.split_first() {
            None if self.options.coarse == CoarseSolve::Amg => Box::new(Amg::below(pieces, simd, may_float)),
            None => Box::new(Factorization { pieces: 1, may_float, is_rounded: false }),
            Some((&pieces, rest)) => {
                let mut settings = Self { coarser_pieces: rest.to_vec(), condenses: false, ..self.clone() };
                let BddcOptions { dirichlet, neumann, basis, coarse, .. } = &mut settings.options;
                [*dirichlet, *neumann, *basis] = [LocalSolve::Exact; 3];
                if *coarse != CoarseSolve::Amg {
                    *coarse = CoarseSolve::Once;
                }
                Box::new(CoarserBddc { pieces, settings })
            }
        };
        let tolerance = match self.options.coarse {
            CoarseSolve::Tolerance(tolerance) => tolerance,
            CoarseSolve::Exact if once.has_interfaces() => EXACT_TOLERANCE,
            _ => return once,
        };
        Box::new(Iterated { inner: once, tolerance, simd, may_float })
    }

    /// The null space that a subdomain's Neumann solver must be pinned against.
    pub(super) fn null_space(&self, subproblem: &dyn Subproblem) -> NullSpace {
        if subproblem.layout().shared().is_empty() {
            subproblem.null_space_of_body(self.may_float)
        } else {
            subproblem.null_space(Cutoff::BelowStrain { dimension: self.element.dimension, stretch: 1.0 })
        }
    }
}

impl CoarseScheme for CoarserBddc {
    fn pieces(&self) -> usize {
        self.pieces
    }

    fn has_interfaces(&self) -> bool {
        true
    }

    fn set_up(&self, group: &RankGroup, sharing: &Arc<Sharing>, subproblems: &[AssembledSubproblem]) -> Result<Built> {
        let scheme = self.settings.coarse_scheme(group.pieces);
        let bddc = Bddc::new(&self.settings, group, sharing, subproblems, &*scheme).map_err(on_coarser_level)?;
        Ok(bddc.into_built())
    }
}

/// The level before has coped with the model, so the fault lies with the coarser subdomains.
fn on_coarser_level(error: Error) -> Error {
    if error.kind() != ErrorKind::Singular {
        return error;
    }
    let remedy = "use fewer `bddc.coarse_subdomains`, or `multigrid.coarse = \"direct\"`";
    Error::new(ErrorKind::Singular, format!("a subdomain of a coarser level is singular; {remedy}"))
}
