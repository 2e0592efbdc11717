//! What a solver can tell is probably not meant: elements that lock, and options without effect.

use super::survey::{RUBBERY, Survey};
use super::{Method, Scale, SolverOptions};
use crate::base::text;
use crate::precond::{CoarseSpace, EntryLevel, LocalSolve};
use crate::{KrylovMethod, Mesh};

/// A body this many times as long as its mean thickness bends. A cube has 5.
const SLENDER: f64 = 12.0;
/// In bending, cells of degree 1 that are this long, in mean thicknesses, are about a tenth too stiff.
const LONGEST_CELL: f64 = 0.75;

pub fn locking(mesh: &Mesh, scale: Scale, survey: &Survey) -> Option<String> {
    if scale.element.degree > 1 || !survey.bends {
        return None;
    }
    let cells_along_a_tree = (scale.cells() / scale.trees()).powf(1.0 / mesh.dimension() as f64);
    let cell_length = survey.slenderness / cells_along_a_tree;
    let cause = if survey.incompressibility > RUBBERY {
        let poisson = 0.5 * survey.incompressibility / (1.0 + survey.incompressibility);
        format!("at a Poisson's ratio of {}", text::number(poisson))
    } else if mesh.diameter() > SLENDER * survey.thickness && cell_length > LONGEST_CELL {
        format!("in bending, where cells are {cell_length:.1} times as long as the body's mean thickness")
    } else if mesh.order() > 1 {
        "on curved cells, which it strains when they turn".into()
    } else {
        return None;
    };
    Some(format!("degree 1 locks {cause}, and makes the body too stiff; use `problem.degree` = 2 or more"))
}

impl SolverOptions {
    /// A note for each option that a case names or a program has changed, and that the method which `ran` ignores.
    pub(crate) fn notes_on_idle(&self, ran: &Self, is_discontinuous: bool) -> Vec<String> {
        let (usual, method) = (Self::default(), ran.method);
        let is_named = |key: &str, is_changed: bool| {
            self.named_keys.as_ref().map_or(is_changed, |keys| keys.iter().any(|named| named == key))
        };
        let (multigrid, schwarz) = (&self.multigrid, &self.schwarz);
        let is_exact = ran.bddc.local_solves() == [LocalSolve::Exact; 3] && ran.bddc.entry == Some(EntryLevel::Fine);
        let has_cycles = method == Method::Multigrid || method == Method::Bddc && !is_exact;
        let is_schwarz = method == Method::Schwarz;
        let is_geneo = is_schwarz && schwarz.coarse == CoarseSpace::Geneo;
        let is_gmres =
            matches!(ran.krylov_method(), KrylovMethod::Gmres | KrylovMethod::Fgmres | KrylovMethod::PipelinedGmres);
        let name = serde_json::json!(method);
        let of_method = &format!("the method is {name}")[..];
        let of_cycles = if method == Method::Bddc { "BDDC has only exact solves here" } else { of_method };
        let of_geneo = if is_schwarz { "the coarse space is not GenEO" } else { of_method };
        let of_masters = if is_schwarz { "there is no coarse space" } else { of_method };
        // The key, whether it is changed, whether it is used, and why not.
        let options = [
            ("restart", self.restart != usual.restart, is_gmres, "the iteration is not GMRES"),
            (
                "multigrid.smoother",
                multigrid.smoother != usual.multigrid.smoother,
                has_cycles || is_discontinuous,
                of_cycles,
            ),
            ("multigrid.steps", multigrid.steps.is_some(), has_cycles || is_discontinuous, of_cycles),
            ("multigrid.blocks", multigrid.blocks.is_some(), has_cycles, of_cycles),
            ("multigrid.precision", multigrid.precision.is_some(), has_cycles, of_cycles),
            ("multigrid.coarse", multigrid.coarse != usual.multigrid.coarse, method == Method::Multigrid, of_method),
            ("multigrid.coarsest", multigrid.coarsest.is_some(), method == Method::Multigrid, of_method),
            ("bddc", self.bddc != usual.bddc, method == Method::Bddc, of_method),
            ("schwarz.overlap", schwarz.overlap != usual.schwarz.overlap, is_schwarz, of_method),
            ("schwarz.coarse", schwarz.coarse != usual.schwarz.coarse, is_schwarz, of_method),
            ("schwarz.vectors", schwarz.vectors != usual.schwarz.vectors, is_geneo, of_geneo),
            (
                "schwarz.threshold",
                schwarz.threshold.is_finite() && schwarz.threshold != usual.schwarz.threshold,
                is_geneo,
                of_geneo,
            ),
            (
                "schwarz.masters",
                schwarz.masters.is_some(),
                is_schwarz && schwarz.coarse != CoarseSpace::None,
                of_masters,
            ),
            (
                "feti.preconditioner",
                self.feti.preconditioner != usual.feti.preconditioner,
                method == Method::Feti,
                of_method,
            ),
            ("feti.masters", self.feti.masters.is_some(), method == Method::Feti, of_method),
            ("feti.clusters", self.feti.clusters.is_some(), method == Method::Feti, of_method),
        ];
        let idle = options.into_iter().filter(|&(key, is_changed, is_used, _)| !is_used && is_named(key, is_changed));
        idle.map(|(key, _, _, reason)| format!("`solver.{key}` has no effect, since {reason}")).collect()
    }
}
