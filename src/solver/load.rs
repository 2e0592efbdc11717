//! What may change from one solve to the next.

use super::{Guess, Solution, transfer};
use crate::operator::{Data, Discretization, Model};
use crate::{Condition, Error, Field, Problem, Result};
use std::sync::Arc;

/// Changes to a problem's right-hand side, and a first guess. They cost no new set-up.
#[derive(Clone, Default)]
pub struct Load<'a> {
    source: Option<Vec<Field>>,
    conditions: Vec<(usize, Condition)>,
    added: Vec<(Field, &'a Solution)>,
    pub(super) guess: Option<Guess<'a>>,
    /// For a step in time: the problem whose loads take the place of the solver's, and the ũ of the source σ m ũ.
    pub(super) step: Option<(&'a Problem, &'a Solution)>,
}

impl<'a> Load<'a> {
    /// The problem's own sources and boundary values, from a first guess of zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces the source of a diffusion problem, in all regions.
    pub fn source(self, field: impl Into<Field>) -> Self {
        self.body_force([field])
    }

    /// Replaces the body force, in all regions.
    pub fn body_force(self, fields: impl IntoIterator<Item = impl Into<Field>>) -> Self {
        Self { source: Some(fields.into_iter().map(Into::into).collect()), ..self }
    }

    /// Adds `factor` times an earlier solution of the same solver to the source, as a time step needs it.
    pub fn plus(mut self, factor: impl Into<Field>, solution: &'a Solution) -> Self {
        self.added.push((factor.into(), solution));
        self
    }

    /// Replaces the values of the problem's boundary entry with this index, counted from zero. The same components must
    /// be held. A Robin coefficient belongs to the matrix: it stays, and only its flux is given here.
    pub fn boundary(mut self, entry: usize, condition: Condition) -> Self {
        self.conditions.push((entry, condition));
        self
    }

    /// Starts from an earlier solution on the same mesh. Its forest may differ by one adaptation, and its degree
    /// freely. A guess that is further from the solution than zero is dropped.
    pub fn starting_from(self, solution: &'a Solution) -> Self {
        self.with_guess(Some(Guess::Solved(solution)))
    }

    pub(crate) fn with_guess(self, guess: Option<Guess<'a>>) -> Self {
        Self { guess, ..self }
    }

    /// The data without the added solutions, which must be those of the solver with this `identity`.
    pub(super) fn check(&self, model: &Model, identity: &Arc<()>) -> Result<Data> {
        let mut data = self.step.map_or_else(|| Ok(model.data.clone()), |(problem, _)| model.data_of(problem))?;
        if let Some(source) = &self.source {
            model.check_length("source", source.len(), source.first())?;
            source.iter().try_for_each(Field::require_steady)?;
            data.sources.fill(source.clone());
        }
        for (entry, condition) in &self.conditions {
            model.check_condition(condition)?;
            let old = data
                .conditions
                .get_mut(*entry)
                .filter(|_| *entry < model.boundary_names.len())
                .ok_or_else(|| Error::input(format!("the problem has no boundary entry {entry}")))?;
            if old.dirichlet_components() != condition.dirichlet_components() || condition.robin.is_some() {
                return Err(Error::input(format!(
                    "the load changes the kind of boundary entry {entry}, which needs a new solver"
                )));
            }
            *old = Condition { robin: old.robin.take(), ..condition.clone() };
        }
        if self.added.iter().any(|(_, solution)| !Arc::ptr_eq(&solution.solver, identity)) {
            return Err(Error::input("a solution that is added to the source must come from the same solver"));
        }
        Ok(data)
    }

    /// Adds those solutions, which may be from before the solver changed its pieces. Collective.
    pub(super) fn complete(&self, mut data: Data, discretization: &Discretization) -> Data {
        let source =
            |(factor, solution): &(Field, &Solution)| (factor.clone(), transfer::values_on(solution, discretization));
        data.discrete_sources.extend(self.added.iter().map(source));
        data.past = self.step.map(|(_, past)| transfer::values_on(past, discretization));
        data
    }
}
