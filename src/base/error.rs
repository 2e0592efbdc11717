//! What can go wrong.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::path::Path;

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure, with its cause and, where there is one, its place in a file.
///
/// A collective function returns the same error on all ranks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{}{message}", place.as_ref().map_or(String::new(), |place| format!("{place}: ")))]
pub struct Error {
    kind: ErrorKind,
    message: String,
    place: Option<Box<Place>>,
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A case file, a formula, an option or a checkpoint is wrong.
    Input,
    /// A mesh cannot be read or used.
    Mesh,
    /// A field has a value that the equation does not allow.
    Field,
    /// The problem has no unique solution.
    Singular,
    /// The work does not fit in memory.
    Memory,
    /// A file cannot be written.
    Io,
    /// The caller has stopped the [`Workers`](crate::Workers).
    Interrupted,
}

/// Where a piece of input came from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Place {
    /// A file's path, or a command-line setting.
    pub source: String,
    /// The line, counted from one.
    pub line: Option<usize>,
}

impl Place {
    pub(crate) fn file(path: &Path, line: Option<usize>) -> Self {
        Self { source: path.display().to_string(), line }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}, line {line}", self.source),
            None => f.write_str(&self.source),
        }
    }
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), place: None }
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn mesh(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Mesh, message)
    }

    /// Adds that it came in a step from this `time`.
    pub(crate) fn during(self, time: f64) -> Self {
        Self { message: format!("in the step from t = {}: {}", super::text::number(time), self.message), ..self }
    }

    pub(crate) fn cannot_write(path: &Path, cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Io, format!("cannot write {}: {cause}", path.display()))
    }

    /// Gives the error a place, unless it has a more precise one already.
    pub(crate) fn at(mut self, place: impl Into<Option<Place>>) -> Self {
        self.place = self.place.or(place.into().map(Box::new));
        self
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Where the faulty input stands.
    pub fn place(&self) -> Option<&Place> {
        self.place.as_deref()
    }
}

/// All results, or the first error in their order, so that threads do not change which one is reported.
pub(crate) fn first_error<T: Send>(results: impl ParallelIterator<Item = Result<T>>) -> Result<Vec<T>> {
    results.collect::<Vec<_>>().into_iter().collect()
}
