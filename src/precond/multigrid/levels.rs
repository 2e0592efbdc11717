//! The spaces and forms of the levels below a given one.

use super::coarsening::{self, LevelCells};
use crate::Result;
use crate::error::first_error;
use crate::forest::Subdomain;
use crate::operator::{Form, Model};
use crate::space::{Cells, Setting, Space};
use octoform_kernels::Element;
use rayon::prelude::*;

/// The finest level of a hierarchy.
#[derive(Clone, Copy)]
pub struct Top<'a> {
    pub setting: Setting<'a>,
    pub model: &'a Model,
    pub subdomains: &'a [Subdomain],
    pub space: &'a Space,
    pub forms: &'a [Form],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// All leaves, with hanging nodes.
    Leaves,
    /// The cells of one level of the trees, at degree one.
    Ancestors(usize),
}

pub struct LevelPlan {
    pub kind: Kind,
    pub degree: usize,
    pub space: Space,
    /// `None` on the top level, whose forms the caller has.
    forms: Option<Vec<Form>>,
    /// Each subdomain's cells, on a level of ancestors.
    pub cells: Vec<LevelCells>,
}

impl LevelPlan {
    pub fn forms<'a>(&'a self, top: Top<'a>) -> &'a [Form] {
        self.forms.as_deref().unwrap_or(top.forms)
    }
}

impl Top<'_> {
    /// All levels, down to the first that covers the whole domain and has at most `few` unknowns, or to the trees.
    /// Collective.
    pub fn plan_levels(self, few: u64) -> Result<Vec<LevelPlan>> {
        let mut element = self.model.element;
        let mut plans = vec![LevelPlan {
            kind: Kind::Leaves,
            degree: element.degree,
            space: self.space.clone(),
            forms: None,
            cells: Vec::new(),
        }];
        loop {
            let last = &plans[plans.len() - 1];
            if last.space.sharing.free_unknowns() <= few {
                return Ok(plans);
            } else if element.degree < 4 {
                break;
            }
            element.degree /= 2;
            plans.push(self.lower_degree(element, last)?);
        }

        let [complete, finest] = self.level_range();
        // A Dirichlet cycle drops the ancestors' functions that reach the interface, and needs the leaves' in their
        // place.
        if self.setting.cuts.is_none() && complete < finest && element.degree > 1 {
            element.degree = 1;
            plans.push(self.lower_degree(element, &plans[plans.len() - 1])?);
        }
        let leaves = plans.len() - 1;
        let mut next = finest + 1;
        if complete == finest && element.degree == 1 {
            // The leaves are one level of ancestors themselves.
            plans[leaves].kind = Kind::Ancestors(finest);
            plans[leaves].cells = self.subdomains.iter().map(LevelCells::of_leaves).collect();
            next = finest;
        }
        element.degree = 1;
        for level in (0..next).rev() {
            let finer = plans.last().filter(|plan| plan.kind != Kind::Leaves);
            plans.push(self.ancestors(element, level, &plans[leaves], finer)?);
            if level <= complete && plans[plans.len() - 1].space.sharing.free_unknowns() <= few {
                break;
            }
        }
        Ok(plans)
    }

    /// The finest level that covers all leaves and has no refinement edge, and the finest level of all.
    fn level_range(self) -> [usize; 2] {
        let leaves =
            || self.subdomains.iter().flat_map(|subdomain| &subdomain.blocks).map(|block| block.level() as i64);
        let neighbors =
            self.subdomains.iter().flat_map(|subdomain| &subdomain.exposures).map(|e| e.parent.level() as i64);
        let mut extremes =
            [leaves().chain(neighbors).min().map_or(i64::MIN, |level| -level), leaves().max().unwrap_or(0)];
        self.setting.comm.max_each(&mut extremes);
        extremes.map(|level| level.unsigned_abs() as usize)
    }

    fn lower_degree(self, element: Element, finer: &LevelPlan) -> Result<LevelPlan> {
        let cells: Vec<Cells<'_>> = self.subdomains.iter().map(Cells::from).collect();
        let space = Space::new(self.setting, element, &cells);
        let forms = (finer.forms(self), &space.numberings).into_par_iter();
        let forms = forms.map(|(form, numbering)| coarsening::lower_degree(self.model, form, numbering));
        let forms = self.setting.comm.agree(first_error(forms))?;
        Ok(LevelPlan { kind: Kind::Leaves, degree: element.degree, space, forms: Some(forms), cells: Vec::new() })
    }

    fn ancestors(
        self,
        element: Element,
        level: usize,
        leaves: &LevelPlan,
        finer: Option<&LevelPlan>,
    ) -> Result<LevelPlan> {
        let finer_of = |i: usize| finer.map(|plan| (&plan.cells[i], &plan.forms(self)[i]));
        let subdomains = self.subdomains.par_iter().enumerate();
        let mut cells: Vec<LevelCells> =
            subdomains.map(|(i, subdomain)| LevelCells::new(subdomain, level, finer_of(i))).collect();
        if let Some(cuts) = self.setting.cuts {
            coarsening::hand_to_owners(self.setting.comm, cuts, self.subdomains, element, &mut cells);
        }
        let lists: Vec<_> = cells.iter().map(LevelCells::blocks_and_partial_cells).collect();
        let lists: Vec<_> = lists.iter().map(|(blocks, common)| Cells { blocks, exposures: &[], common }).collect();
        let space = Space::new(self.setting, element, &lists);
        let forms = (&cells, &space.numberings, leaves.forms(self)).into_par_iter().enumerate();
        let forms = forms
            .map(|(i, (cells, numbering, leaves))| cells.form(self.model, numbering, leaves, finer_of(i).map(|f| f.1)));
        let forms = self.setting.comm.agree(first_error(forms))?;
        Ok(LevelPlan { kind: Kind::Ancestors(level), degree: element.degree, space, forms: Some(forms), cells })
    }
}
