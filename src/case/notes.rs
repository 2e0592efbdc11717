//! What a case asks for and does not get.

use super::Case;
use super::definitions::notes_on_unused;

impl Case {
    /// A file may hold the refinement for a first run, but a setting is meant for this one.
    pub(super) fn notes_on_settings(&self) -> Vec<String> {
        let is_set = |key: &str| self.document.find(key).is_some_and(|item| item.has_setting());
        let mut notes = notes_on_unused(&self.document);
        for key in ["mesh.refine", "mesh.local"] {
            if self.files.restart.is_some() && is_set(key) {
                notes.push(format!("`{key}` has no effect, since a restart takes the file's cells"));
            }
        }
        notes
    }

    /// The notes on keys that have no effect. [`solve`](Self::solve) has them in its summary, and a solver that is made
    /// from the case's parts does not.
    pub fn notes(&self) -> Vec<String> {
        let on_inertia = if self.timing.is_none() { self.notes_on_inertia() } else { Vec::new() };
        [self.notes_on_settings(), on_inertia].concat()
    }

    /// For a steady solve.
    pub(super) fn notes_on_inertia(&self) -> Vec<String> {
        let (key, _) = self.problem.equation().traits().inertia;
        let remedy = if key == "density" { "; a weight is a `source`" } else { ", which has no `[time]`" };
        let is_given = self.problem.materials().any(|material| material.get(key).is_some());
        is_given.then(|| format!("`{key}` has no effect on a steady solve{remedy}")).into_iter().collect()
    }

    pub(super) fn note_on_exports(&self) -> Option<String> {
        let exports = self.files.matrix.is_some() || self.files.rhs.is_some();
        exports.then(|| "a comparison writes neither `output.matrix` nor `output.rhs`; a solve does".into())
    }
}
