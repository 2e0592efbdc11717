//! How a problem is solved.

use crate::linalg::KrylovMethod;
use crate::precond::{
    BddcOptions, CoarseSolve, EntryLevel, FetiOptions, LocalSolve, MultigridOptions, Scaling, SchwarzOptions,
};
use crate::{Error, Result};
use serde::Serialize;

/// The preconditioners.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Balancing domain decomposition by constraints.
    Bddc,
    /// One local-smoothing V-cycle over the whole forest.
    Multigrid,
    /// Restricted additive Schwarz with overlap, on two levels.
    Schwarz,
    /// Total FETI, which iterates on the forces between floating subdomains.
    Feti,
    /// A Cholesky factorisation on one rank, for small problems.
    Direct,
}

/// The options of a [`Solver`](super::Solver). Start from the default, and change its fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SolverOptions {
    /// The preconditioner. The default, BDDC, gives way to another on problems that it does not suit, unless it was
    /// asked for through [`with_method`](Self::with_method) or any of its own options.
    pub method: Method,
    /// The outer iteration; by default the cheapest that is valid for the preconditioner.
    pub krylov: Option<KrylovMethod>,
    /// The iteration stops when ‖b - A u‖ ≤ `rtol` ‖b‖; 1e-8 by default. It goes on where an offset or the scale
    /// of some rows makes that measure mislead.
    pub rtol: f64,
    /// 500 by default.
    pub max_iterations: usize,
    /// The iterations between restarts of GMRES; 60 by default.
    pub restart: usize,
    /// The bytes that each rank may use; by default its share of the machine or control group. A limit of the
    /// system that is lower still holds.
    pub memory_limit: Option<u64>,
    /// The pieces of the curve. With a number here, the result has the same bits on any ranks and threads.
    /// By default chosen from the problem's size and the number of workers.
    pub subdomains: Option<usize>,
    /// Options of all V-cycles.
    pub multigrid: MultigridOptions,
    /// Options of [`Method::Bddc`].
    pub bddc: BddcOptions,
    /// Options of [`Method::Schwarz`].
    pub schwarz: SchwarzOptions,
    /// Options of [`Method::Feti`].
    pub feti: FetiOptions,
    /// Whether the method was asked for, even if it is the default.
    pub(crate) names_method: bool,
    /// The keys under `solver` that a case has set for this run, even to their defaults.
    pub(crate) named_keys: Option<Vec<String>>,
}

impl Default for SolverOptions {
    fn default() -> Self {
        Self {
            method: Method::Bddc,
            krylov: None,
            rtol: 1e-8,
            max_iterations: 500,
            restart: 60,
            memory_limit: None,
            subdomains: None,
            schwarz: SchwarzOptions::default(),
            feti: FetiOptions::default(),
            multigrid: MultigridOptions::default(),
            bddc: BddcOptions::default(),
            names_method: false,
            named_keys: None,
        }
    }
}

const MOST_STEPS: usize = 50;
const LONGEST_RESTART: usize = 1000;
const WIDEST_OVERLAP: usize = 100;
const MOST_VECTORS: usize = 1000;
const MOST_LEVELS: usize = 10;

impl SolverOptions {
    /// The defaults, with this method and no other.
    pub fn with_method(method: Method) -> Self {
        Self { method, names_method: true, ..Self::default() }
    }

    /// Whether BDDC is to choose its local solves and constraints.
    pub(crate) fn leaves_solves_open(&self) -> bool {
        self.method == Method::Bddc && !self.bddc.has_named_solves()
    }

    /// Whether another method may take BDDC's place.
    pub(crate) fn leaves_method_open(&self) -> bool {
        self.method == Method::Bddc && !self.names_method && self.bddc == BddcOptions::default()
    }

    pub(crate) fn with_entry(&self, entry: EntryLevel) -> Self {
        Self { bddc: BddcOptions { entry: Some(entry), ..self.bddc.clone() }, ..self.clone() }
    }

    /// The first option that is wrong, by its key in a case file, with what it must be.
    pub(crate) fn fault(&self) -> Option<(&'static str, String)> {
        let BddcOptions { dirichlet, neumann, basis, coarse, coarse_subdomains, coarse_ranks, .. } = &self.bddc;
        let is_fraction = |value: f64| 0.0 < value && value < 1.0;
        let is_sound = |solve: &LocalSolve| !matches!(*solve, LocalSolve::Tolerance(value) if !is_fraction(value));
        let pieces = coarse_subdomains.as_deref().unwrap_or_default();
        let ranks = coarse_ranks.as_deref().unwrap_or_default();
        let fraction = || "a tolerance above 0 and below 1".to_owned();
        let rules = [
            ("solver.rtol", is_fraction(self.rtol), fraction()),
            ("solver.max_iterations", self.max_iterations > 0, "at least 1".into()),
            ("solver.subdomains", self.subdomains != Some(0), "at least 1".into()),
            (
                "solver.multigrid.steps",
                self.multigrid.steps.is_none_or(|n| (1..=MOST_STEPS).contains(&n)),
                format!("from 1 to {MOST_STEPS}"),
            ),
            (
                "solver.multigrid.coarsest",
                self.multigrid.coarsest != Some(EntryLevel::Fine),
                "a level below \"fine\", which would be `method = \"direct\"`".into(),
            ),
            ("solver.restart", (1..=LONGEST_RESTART).contains(&self.restart), format!("from 1 to {LONGEST_RESTART}")),
            ("solver.schwarz.overlap", self.schwarz.overlap <= WIDEST_OVERLAP, format!("at most {WIDEST_OVERLAP}")),
            (
                "solver.schwarz.vectors",
                (1..=MOST_VECTORS).contains(&self.schwarz.vectors),
                format!("from 1 to {MOST_VECTORS}"),
            ),
            ("solver.schwarz.threshold", self.schwarz.threshold > 0.0, "positive".into()),
            ("solver.schwarz.masters", self.schwarz.masters != Some(0), "at least 1".into()),
            ("solver.feti.masters", self.feti.masters != Some(0), "at least 1".into()),
            ("solver.feti.clusters", self.feti.clusters != Some(0), "at least 1".into()),
            (
                "solver.bddc.adaptive_threshold",
                self.bddc.adaptive_threshold.is_none_or(|bound| bound > 1.0 && self.bddc.scaling == Scaling::Deluxe),
                "above 1, and go with `scaling = \"deluxe\"`, whose weights its eigenproblems assume".into(),
            ),
            (
                "solver.krylov",
                self.method != Method::Schwarz || !self.krylov_method().needs_symmetry(),
                "a kind of GMRES, since the restricted Schwarz method is not symmetric".into(),
            ),
            (
                "solver.krylov",
                self.method != Method::Feti || self.krylov_method().needs_symmetry(),
                "a kind of CG, since FETI is a projected conjugate gradient method".into(),
            ),
            ("solver.bddc.dirichlet", is_sound(dirichlet), fraction()),
            ("solver.bddc.neumann", is_sound(neumann), fraction()),
            ("solver.bddc.basis", is_sound(basis), fraction()),
            (
                "solver.bddc.coarse",
                !matches!(*coarse, CoarseSolve::Tolerance(value) if !is_fraction(value)),
                fraction(),
            ),
            (
                "solver.bddc.coarse_subdomains",
                pieces.len() + 2 <= MOST_LEVELS && !pieces.contains(&0) && pieces.is_sorted_by(|a, b| a >= b),
                format!("at most {} counts that are positive and do not grow", MOST_LEVELS - 2),
            ),
            (
                "solver.bddc.coarse_ranks",
                !ranks.contains(&0)
                    && ranks.len() < MOST_LEVELS
                    && (ranks.is_empty() || coarse_subdomains.is_none() || ranks.len() == pieces.len() + 1),
                "empty, or a positive count for each entry of `coarse_subdomains` and one for the last level".into(),
            ),
            (
                "solver.krylov",
                !self.varies() || self.krylov.is_none_or(KrylovMethod::is_flexible),
                "\"flexible-cg\" or \"fgmres\", since inner tolerances make the preconditioner vary".into(),
            ),
        ];
        rules.into_iter().find(|rule| !rule.1).map(|(key, _, need)| (key, format!("`{key}` must be {need}")))
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.fault().map_or(Ok(()), |(_, message)| Err(Error::input(message)))
    }

    fn varies(&self) -> bool {
        self.method == Method::Bddc && self.bddc.varies()
    }

    pub(crate) fn krylov_method(&self) -> KrylovMethod {
        self.krylov.unwrap_or(match self.method {
            Method::Schwarz => KrylovMethod::Gmres,
            _ if self.varies() => KrylovMethod::FlexibleCg,
            _ => KrylovMethod::Cg,
        })
    }
}
