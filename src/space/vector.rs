//! The two states of a vector that is spread over subdomains.

use rayon::prelude::*;

/// A summed vector: one array for each of this rank's subdomains, in which all sharers of an unknown have the same
/// value.
pub type Vector = Vec<Vec<f64>>;

/// Arrays in which each sharer of an unknown has only its own contribution, such as its cells' part of a load.
/// [`Sharing::sum`](super::Sharing::sum) is the one way to a [`Vector`], and takes nothing else. So a sum can neither
/// be forgotten nor made twice.
#[derive(Clone)]
#[must_use]
pub struct Partial {
    pub(super) parts: Vec<Vec<f64>>,
}

impl Partial {
    pub fn new(parts: Vec<Vec<f64>>) -> Self {
        Self { parts }
    }

    /// Takes over a vector's storage, with whatever it holds, and leaves the vector empty.
    pub fn in_storage_of(vector: &mut Vector) -> Self {
        Self::new(std::mem::take(vector))
    }

    pub fn parts(&self) -> &[Vec<f64>] {
        &self.parts
    }

    pub fn parts_mut(&mut self) -> &mut [Vec<f64>] {
        &mut self.parts
    }
}

impl FromParallelIterator<Vec<f64>> for Partial {
    fn from_par_iter<I: IntoParallelIterator<Item = Vec<f64>>>(parts: I) -> Self {
        Self::new(parts.into_par_iter().collect())
    }
}
