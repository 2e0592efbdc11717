//! The choices that each preconditioner offers.

use super::multigrid::{Smoother, SmootherBlocks};
use serde::{Serialize, Serializer};

/// Options of the V-cycles, for the global method and inside subdomains.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MultigridOptions {
    /// The smoother; Chebyshev by default.
    pub smoother: Smoother,
    /// What the smoother solves for together; by default chosen from the cells' shape.
    pub blocks: Option<SmootherBlocks>,
    /// The smoother's steps before and again after the coarse correction; by default chosen from the problem.
    pub steps: Option<usize>,
    /// By default single, unless the contrast of the material or pipelined CG asks for more digits.
    pub precision: Option<Precision>,
    /// How the global method solves its coarsest level; by default directly while that is small.
    pub coarse: Option<CoarseMethod>,
    /// The global method's coarsest level; by default the first with a few hundred nodes, or else the trees.
    pub coarsest: Option<EntryLevel>,
}

impl Default for MultigridOptions {
    fn default() -> Self {
        Self { smoother: Smoother::Chebyshev, blocks: None, steps: None, precision: None, coarse: None, coarsest: None }
    }
}

/// The numbers that a V-cycle computes with. The Krylov method always uses double precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Precision {
    /// `f32`.
    Single,
    /// `f64`.
    Double,
}

/// The solver for the coarsest level of the global V-cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CoarseMethod {
    /// A Cholesky factorisation on one rank.
    Direct,
    /// One application of exact BDDC.
    Bddc,
    /// One cycle of algebraic multigrid, which needs no factor of that level.
    Amg,
}

/// A level of the hierarchy, on which BDDC or a coarse solver takes over from the smoothers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EntryLevel {
    /// The problem's own space, without any global smoothing.
    Fine,
    /// The leaves at degree two, or at the problem's if that is one. Unlike degree one, that can bend.
    Quadratic,
    /// The leaves at degree one.
    Linear,
    /// Degree one, on the forest without so many of its finest levels. It stops at the trees.
    BelowLinear(usize),
}

impl EntryLevel {
    /// Degree one on the trees.
    pub(crate) const TREES: Self = Self::BelowLinear(usize::MAX);

    /// Its degree, for a problem of the given one.
    pub(crate) fn degree(self, degree: usize) -> usize {
        match self {
            Self::Fine => degree,
            Self::Quadratic => degree.min(2),
            Self::Linear | Self::BelowLinear(_) => 1,
        }
    }

    /// The level at which its forest ends, given that of the finest leaves.
    pub(crate) fn depth(self, finest: usize) -> usize {
        if let Self::BelowLinear(levels) = self { finest.saturating_sub(levels) } else { finest }
    }
}

/// As in a case file.
impl Serialize for EntryLevel {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Fine => serializer.serialize_str("fine"),
            Self::Quadratic => serializer.serialize_str("quadratic"),
            Self::Linear => serializer.serialize_str("linear"),
            Self::BelowLinear(levels) => serializer.serialize_u64(levels as u64),
        }
    }
}

/// Options of BDDC.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BddcOptions {
    /// The level on which BDDC works; those above it are smoothed globally. By default it is chosen, unless the local
    /// solves or the scaling are set, which asks for [`EntryLevel::Fine`].
    pub entry: Option<EntryLevel>,
    /// Which means are continuous. More are added wherever subdomains could otherwise float or hinge.
    pub constraints: Constraints,
    /// How the subdomains' values on an interface are averaged.
    pub scaling: Scaling,
    /// Adds the constraints whose eigenvalue on a face or an edge is above this bound. Needs deluxe scaling.
    pub adaptive_threshold: Option<f64>,
    /// The solves that extend interface values into a subdomain.
    pub dirichlet: LocalSolve,
    /// The solves of the fine correction.
    pub neumann: LocalSolve,
    /// The solves that make the coarse basis.
    pub basis: LocalSolve,
    /// How the first coarse problem is solved.
    pub coarse: CoarseSolve,
    /// The subdomain counts of levels 2, 3 and so on; empty for two levels. By default chosen from the subdomain count.
    pub coarse_subdomains: Option<Vec<usize>>,
    /// The ranks that each coarser level has to itself, the last level included; empty for none.
    /// By default chosen by the cost model.
    pub coarse_ranks: Option<Vec<usize>>,
    /// Whether the fine level works while the coarser ones do.
    pub overlap: bool,
    /// Whether the local solves and the scaling were asked for, even if they are the defaults.
    pub(crate) names_solves: bool,
}

impl Default for BddcOptions {
    fn default() -> Self {
        Self {
            entry: None,
            constraints: Constraints::CornersEdgesFaces,
            scaling: Scaling::Stiffness,
            adaptive_threshold: None,
            dirichlet: LocalSolve::Multigrid,
            neumann: LocalSolve::Multigrid,
            basis: LocalSolve::Multigrid,
            coarse: CoarseSolve::Once,
            coarse_subdomains: None,
            coarse_ranks: None,
            overlap: true,
            names_solves: false,
        }
    }
}

impl BddcOptions {
    /// The defaults, with the Dirichlet, Neumann and basis solves all set to `local`. Without an `entry`, that is
    /// classical BDDC on the problem's own space.
    pub fn with_local(local: LocalSolve) -> Self {
        Self { dirichlet: local, neumann: local, basis: local, names_solves: true, ..Self::default() }
    }

    /// Whether the caller has chosen the local solves, the scaling or adaptive constraints.
    pub(crate) fn has_named_solves(&self) -> bool {
        self.names_solves || self.local_solves() != [LocalSolve::Multigrid; 3] || self.scaling != Scaling::Stiffness
    }

    /// The entry that the caller has asked for, by its name or by those choices.
    pub(crate) fn named_entry(&self) -> Option<EntryLevel> {
        self.entry.or(self.has_named_solves().then_some(EntryLevel::Fine))
    }

    pub(crate) fn local_solves(&self) -> [LocalSolve; 3] {
        [self.dirichlet, self.neumann, self.basis]
    }

    /// Whether inner iterations make the preconditioner differ from one application to the next.
    pub(crate) fn varies(&self) -> bool {
        [self.dirichlet, self.neumann].iter().any(|solve| matches!(solve, LocalSolve::Tolerance(_)))
            || matches!(self.coarse, CoarseSolve::Tolerance(_))
    }
}

/// The primal constraints of BDDC. In 2D the lines between subdomains count as edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Constraints {
    /// The values at corners.
    Corners,
    /// Those, and the means over edges.
    CornersEdges,
    /// Those, and the means over faces.
    CornersEdgesFaces,
}

/// The weights of an average over sharers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scaling {
    /// Equal weights.
    Multiplicity,
    /// In proportion to the subdomains' diagonal entries, which follows jumps between them.
    Stiffness,
    /// By the subdomains' Schur complements on each face and edge, which follows any jumps along them too.
    Deluxe,
}

/// How a subdomain's problem is solved.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum LocalSolve {
    /// One V-cycle.
    Multigrid,
    /// A Cholesky factorisation.
    Exact,
    /// Conjugate gradients with a V-cycle, to this relative residual.
    Tolerance(f64),
}

/// How BDDC's first coarse problem is solved.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum CoarseSolve {
    /// By one application of the next level, which is exact if that is the last.
    Once,
    /// Directly, or with further levels by iterating to rounding.
    Exact,
    /// By conjugate gradients with the next level, to this relative residual.
    Tolerance(f64),
    /// Like `Once`, with one cycle of algebraic multigrid in the place of the last level's factorisation.
    Amg,
}

/// Options of the overlapping Schwarz method.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SchwarzOptions {
    /// The layers of cells that are added to each subdomain; 1 by default.
    pub overlap: usize,
    /// The coarse space; GenEO by default.
    pub coarse: CoarseSpace,
    /// The most eigenvectors that a subdomain gives to GenEO; 30 by default.
    pub vectors: usize,
    /// GenEO takes the eigenvectors whose eigenvalue is at most this; 0.2 by default.
    pub threshold: f64,
    /// The ranks that hold the coarse operator; by default one for every 64 subdomains.
    pub masters: Option<usize>,
}

impl Default for SchwarzOptions {
    fn default() -> Self {
        Self { overlap: 1, coarse: CoarseSpace::Geneo, vectors: 30, threshold: 0.2, masters: None }
    }
}

/// The coarse spaces of the Schwarz method.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CoarseSpace {
    /// Eigenvectors of each overlapping subdomain.
    Geneo,
    /// Each subdomain's constants or rigid-body modes: the coarse space of Nicolaides.
    Kernel,
    /// None: the one-level method.
    None,
}

/// Options of Total FETI.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FetiOptions {
    /// The preconditioner of the dual problem.
    pub preconditioner: FetiPreconditioner,
    /// Joins the pieces into so many clusters, each with one null space: the hybrid method.
    pub clusters: Option<usize>,
    /// The ranks that hold the natural coarse problem, as for [`SchwarzOptions::masters`].
    pub masters: Option<usize>,
}

/// The preconditioners of FETI.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FetiPreconditioner {
    /// The subdomains' Schur complements.
    #[default]
    Dirichlet,
    /// Their interface blocks, which need no second factorisation but more iterations.
    Lumped,
}
