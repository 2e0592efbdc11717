//! How a problem is solved.

use crate::precond::{BddcOptions, CoarseSolve, LocalSolve, MultigridOptions};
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
    /// A Cholesky factorisation on one rank, for small problems.
    Direct,
}

/// The outer iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum KrylovMethod {
    /// Conjugate gradients.
    Cg,
    /// Conjugate gradients that tolerate a preconditioner with inner iterations.
    FlexibleCg,
}

/// The options of a [`Solver`](super::Solver). Start from the default, and change its fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SolverOptions {
    /// The preconditioner; BDDC by default.
    pub method: Method,
    /// The outer iteration; by default the cheapest that is valid for the preconditioner.
    pub krylov: Option<KrylovMethod>,
    /// The iteration stops when ‖b - A u‖ ≤ `rtol` ‖b‖; 1e-8 by default.
    pub rtol: f64,
    /// 500 by default.
    pub max_iterations: usize,
    /// The pieces of the curve. With a number here, the result has the same bits on any ranks and threads.
    /// By default chosen from the problem's size and the number of workers.
    pub subdomains: Option<usize>,
    /// Options of all V-cycles.
    pub multigrid: MultigridOptions,
    /// Options of [`Method::Bddc`].
    pub bddc: BddcOptions,
}

impl Default for SolverOptions {
    fn default() -> Self {
        Self {
            method: Method::Bddc,
            krylov: None,
            rtol: 1e-8,
            max_iterations: 500,
            subdomains: None,
            multigrid: MultigridOptions::default(),
            bddc: BddcOptions::default(),
        }
    }
}

const MOST_STEPS: usize = 50;
const MOST_LEVELS: usize = 10;

impl SolverOptions {
    /// The defaults, with another method.
    pub fn with_method(method: Method) -> Self {
        Self { method, ..Self::default() }
    }

    /// The first option that is wrong, by its key in a case file, with what it must be.
    pub(crate) fn fault(&self) -> Option<(&'static str, String)> {
        let BddcOptions { dirichlet, neumann, basis, coarse, coarse_subdomains, coarse_ranks, .. } = &self.bddc;
        let is_fraction = |value: f64| 0.0 < value && value < 1.0;
        let is_sound = |solve: &LocalSolve| !matches!(*solve, LocalSolve::Tolerance(value) if !is_fraction(value));
        let (pieces, ranks) =
            (coarse_subdomains.as_deref().unwrap_or_default(), coarse_ranks.as_deref().unwrap_or_default());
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
        self.krylov.unwrap_or(if self.varies() { KrylovMethod::FlexibleCg } else { KrylovMethod::Cg })
    }
}

impl KrylovMethod {
    fn is_flexible(self) -> bool {
        self == Self::FlexibleCg
    }
}
