//! The library and the command, as their users meet them.

mod accuracy;
mod adaptivity;
mod algebraic;
mod choosing;
mod combinations;
mod command;
mod conditions;
mod decks;
mod decomposition;
mod discontinuous;
mod doubts;
mod effective;
mod elasticity;
mod embedding;
mod entry;
mod faults;
mod fields;
mod in_time;
mod library;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod limits;
mod manual;
mod mesh_files;
mod mesh_joints;
mod mesh_text;
mod methods;
mod mistakes;
mod modes;
#[cfg(feature = "mpi")]
mod mpirun;
mod multilevel;
mod output;
mod physics;
mod probes;
mod references;
mod report;
mod restart;
mod robustness;
mod series;
#[cfg(target_os = "linux")]
mod signals;
mod split_cells;
mod stretched;
mod support;
mod verification;
