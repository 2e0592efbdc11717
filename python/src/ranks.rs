//! The ranks of an mpi4py communicator.

use octoform::Communicator;
use pyo3::prelude::*;

/// From its Fortran handle, which means the same to every library of one MPI. Collective.
#[cfg(feature = "mpi")]
pub fn communicator(py: Python<'_>, handle: i32) -> PyResult<Communicator> {
    use octoform::mpi::{environment, ffi, raw::FromRaw, topology::SimpleCommunicator};

    if !environment::is_initialized() || environment::is_finalized() {
        let message = "the MPI that Octoform was built with is not running; mpi4py must use the same one";
        return Err(crate::context::raised(py, "InputError", message.into()));
    }
    // SAFETY: MPI runs, the package has checked that the handle is an intracommunicator's, and the duplicate is ours
    // alone.
    let own = unsafe {
        let mut duplicate = ffi::RSMPI_COMM_NULL;
        ffi::MPI_Comm_dup(ffi::RSMPI_Comm_f2c(handle), &mut duplicate);
        SimpleCommunicator::from_raw(duplicate)
    };
    Ok(Communicator::from_mpi(&own))
}

#[cfg(not(feature = "mpi"))]
pub fn communicator(py: Python<'_>, _: i32) -> PyResult<Communicator> {
    let message = "this Octoform was built without MPI. Install it with MATURIN_PEP517_ARGS=\"--features mpi,bundled\"";
    Err(crate::context::raised(py, "InputError", message.into()))
}
