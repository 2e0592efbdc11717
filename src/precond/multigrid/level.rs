//! One level of a hierarchy: its matrix, and the transfers from coarser levels.

use crate::Communicator;
use crate::linalg::SparseRows;
use crate::operator::LocalOperator;
use crate::space::Sharing;
use octoform_kernels::{Interpolation, Real};
use std::sync::Arc;

pub(super) struct Level<T: Real> {
    pub sharing: Arc<Sharing>,
    pub blocks: Vec<LevelBlock<T>>,
}

/// One subdomain's part of a level.
pub(super) struct LevelBlock<T: Real> {
    pub matrix: LevelMatrix<T>,
    /// From coarser levels, by their numbers.
    pub transfers: Vec<(usize, Interpolation<T>)>,
}

pub(super) enum LevelMatrix<T: Real> {
    /// On a level of the global cycle that neither smooths nor has hanging nodes to resolve.
    Unused,
    Cells(Box<LocalOperator<T>>),
    /// An algebraic level's: `scale` times the `rows`, of which the first are the `inner` ones.
    Assembled {
        rows: Arc<SparseRows>,
        scale: f64,
        inner: usize,
    },
}

impl<T: Real> LevelMatrix<T> {
    pub fn apply(&self, x: &mut [T], y: &mut [T]) {
        self.apply_at_interface(x, y);
        self.add_interior(x, y, &Communicator::serial());
    }

    /// The first half of the product, after which the shared entries of `y` are final.
    pub fn apply_at_interface(&self, x: &mut [T], y: &mut [T]) {
        match self {
            Self::Unused => y.fill(T::ZERO),
            Self::Cells(operator) => operator.apply_at_interface(x, y),
            Self::Assembled { rows, scale, inner } => {
                y[rows.rows()..].fill(T::ZERO);
                rows.multiply(*inner..rows.rows(), *scale, x, y);
            }
        }
    }

    /// The second half, which keeps the messages of `comm` moving.
    pub fn add_interior(&self, x: &[T], y: &mut [T], comm: &Communicator) {
        match self {
            Self::Unused => {}
            Self::Cells(operator) => operator.add_interior(x, y, comm),
            Self::Assembled { rows, scale, inner } => rows.multiply(0..*inner, *scale, x, y),
        }
    }

    /// Moves what was added to hanging nodes on to their masters.
    pub fn condense(&self, array: &mut [T]) {
        if let Self::Cells(operator) = self {
            operator.constraints.condense(array);
        }
    }

    /// Gives the hanging nodes their values.
    pub fn expand(&self, array: &mut [T]) {
        if let Self::Cells(operator) = self {
            operator.constraints.expand(array);
        }
    }
}
