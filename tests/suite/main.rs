//! The library and the command, as their users meet them.

mod adaptivity;
mod command;
mod decomposition;
mod elasticity;
mod library;
mod mesh_files;
mod methods;
mod mistakes;
#[cfg(feature = "mpi")]
mod mpirun;
mod multilevel;
mod output;
mod references;
mod robustness;
mod support;
