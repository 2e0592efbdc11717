//! Saying what was chosen, and why.

use super::{Kind, Ladder, Shortfall, Strategy};
use crate::base::text;
use crate::precond::{CoarseMethod, LocalSolve, SmootherBlocks};
use crate::solver::survey::{HIGH_CONTRAST, RUBBERY, STRETCHED};
use crate::{EntryLevel, Method, SolverOptions};
use serde::Serialize;

/// A cube of one tree has a slenderness of three, so only more than that is worth a word.
const SLENDER: f64 = 4.0;

fn setting(key: &str, value: impl Serialize) -> String {
    format!("solver.{key}={}", serde_json::json!(value).to_string().trim_matches('"'))
}

impl Ladder {
    /// The settings that would name a strategy, beyond those that the caller has given.
    pub fn settings(&self, strategy: usize) -> Vec<String> {
        let (named, Strategy { options, kind, .. }) = (&self.named, &self.strategies[strategy]);
        let SolverOptions { method, multigrid, bddc, .. } = options;
        let mut settings = Vec::from_iter(named.leaves_method_open().then(|| setting("method", method)));
        if *method == Method::Bddc && kind.is_some() {
            settings
                .extend(bddc.entry.filter(|_| named.bddc.entry.is_none()).map(|entry| setting("bddc.entry", entry)));
            settings.push(setting("bddc.local", if bddc.neumann == LocalSolve::Exact { "exact" } else { "multigrid" }));
            settings.extend(bddc.adaptive_threshold.map(|threshold| setting("bddc.adaptive_threshold", threshold)));
        }
        if let Some(coarsest) = multigrid.coarsest.filter(|_| named.multigrid.coarsest.is_none()) {
            settings.extend([setting("multigrid.coarsest", coarsest), setting("multigrid.coarse", "direct")]);
        }
        if multigrid.coarse == Some(CoarseMethod::Amg) && named.multigrid.coarse.is_none() {
            settings.push(setting("multigrid.coarse", "amg"));
        }
        let smooths = match method {
            Method::Bddc => bddc.entry != Some(EntryLevel::Fine) || bddc.local_solves() != [LocalSolve::Exact; 3],
            _ => *method == Method::Multigrid,
        };
        if smooths && named.multigrid.blocks.is_none() && self.survey.blocks() != SmootherBlocks::Points {
            settings.push(setting("multigrid.blocks", multigrid.blocks));
        }
        if multigrid.precision != named.multigrid.precision {
            settings.push(setting("multigrid.precision", multigrid.precision));
        }
        settings
    }

    /// Why a solve starts with a strategy.
    pub fn reason_to_start(&self, strategy: usize) -> String {
        if self.is_well_shaped && strategy == 0 {
            return "the cells are well shaped and the material is moderate, which suits the hybrid".into();
        }
        let survey = &self.survey;
        let round = |value: f64| text::number(format!("{value:.1e}").parse().unwrap_or(value));
        let stretch = survey.stretch(SmootherBlocks::Points);
        let traits = [
            (stretch > STRETCHED).then(|| {
                format!(
                    "cells {} up to {} times",
                    if survey.has_tensor { "stretched, by their shape and their conductivity," } else { "stretched" },
                    round(stretch)
                )
            }),
            (survey.slenderness > SLENDER)
                .then(|| format!("trees {} times as long as the body is thick", round(survey.slenderness))),
            (survey.incompressibility > RUBBERY).then(|| format!("λ/μ up to {}", round(survey.incompressibility))),
            (survey.contrast > HIGH_CONTRAST).then(|| format!("a contrast of {}", round(survey.contrast))),
        ];
        let traits: Vec<String> = traits.into_iter().flatten().collect();
        let traits = if traits.is_empty() { "a mesh of this size and shape".into() } else { traits.join(" and ") };
        let is_limited = self.strategies[..strategy].iter().any(|faster| !self.fits(faster))
            || !self.fits(&self.strategies[strategy]);
        format!("expected to be the fastest{} for {traits}", if is_limited { " that fits the memory" } else { "" })
    }

    /// What would converge where a strategy did not, if the choice was left open.
    pub fn remedy(&self, strategy: usize, shortfall: Shortfall) -> Option<String> {
        let current = self.strategies.get(strategy).filter(|current| current.kind.is_some())?;
        let promising =
            self.times_above(current, shortfall.with_left(self.named.max_iterations)).map(|(number, _)| number);
        let too_large = promising.filter(|&number| !self.fits(&self.strategies[number]));
        let Some(stronger) = too_large.min_by(|&a, &b| self.strategies[a].bytes.total_cmp(&self.strategies[b].bytes))
        else {
            return Some("Raise `solver.max_iterations`".into());
        };
        let Strategy { kind, bytes, .. } = self.strategies[stronger];
        Some(format!(
            "It should converge with `{}`, for which `solver.memory_limit` must be about {}, and not {}. \
             Or else {}raise `solver.max_iterations`",
            self.settings(stronger).join(" "),
            text::bytes(super::MEMORY_MARGIN * bytes),
            text::bytes(self.memory_limit),
            if matches!(kind, Some(Kind::Factor(_))) { "" } else { "use more ranks, or " },
        ))
    }
}
