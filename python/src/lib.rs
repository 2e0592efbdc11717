//! The native module of the Python package. It only converts and waits; the package's Python gives it its shape.

mod arrays;
mod calls;
mod case;
mod context;
mod mesh;
mod ranks;
mod solution;
mod solver;
mod stepping;
mod values;

use pyo3::prelude::*;
use std::ffi::OsString;

#[global_allocator]
static ALLOCATOR: octoform::command::Allocator = octoform::command::Allocator;

/// Runs the command, and returns its exit status.
#[pyfunction]
fn command(py: Python<'_>, words: Vec<OsString>) -> u8 {
    py.detach(|| octoform::command::run(words))
}

#[pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use super::{case::Case, command, mesh::Mesh, solution::Solution, solver::Solver, stepping::Transient};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const HAS_MPI: bool = cfg!(feature = "mpi");
}
