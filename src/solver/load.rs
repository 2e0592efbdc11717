//! What may change from one solve to the next.

use super::{Guess, Solution};
use crate::operator::{Data, Discretization};
use crate::{Condition, Error, Field, Result};

/// Changes to a problem's right-hand side, and a first guess. They cost no new set-up.
#[derive(Clone, Default)]
pub struct Load<'a> {
    source: Option<Vec<Field>>,
    conditions: Vec<(usize, Condition)>,
    added: Vec<(Field, &'a Solution)>,
    pub(super) guess: Option<Guess<'a>>,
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

    pub(super) fn data(&self, discretization: &Discretization) -> Result<Data> {
        let model = &discretization.model;
        let mut data = model.data.clone();
        if let Some(source) = &self.source {
            model.check_length("source", source.len(), source.first())?;
            data.sources.fill(source.clone());
        }
        for (entry, condition) in &self.conditions {
            model.check_condition(condition)?;
            let old = data
                .conditions
                .get_mut(*entry)
                .ok_or_else(|| Error::input(format!("the problem has no boundary entry {entry}")))?;
            if old.held_components() != condition.held_components() || condition.robin.is_some() {
                return Err(Error::input(format!(
                    "the load changes the kind of boundary entry {entry}, which needs a new solver"
                )));
            }
            *old = Condition { robin: old.robin.take(), ..condition.clone() };
        }
        for (factor, solution) in &self.added {
            if !std::ptr::eq(&*solution.discretization, discretization) {
                return Err(Error::input("a solution that is added to the source must come from the same solver"));
            }
            data.discrete_sources.push((factor.clone(), solution.values.clone()));
        }
        Ok(data)
    }
}
