#![doc = include_str!("../README.md")]

mod adapt;
mod base;
mod case;
mod comm;
pub mod command;
mod field;
mod forest;
mod linalg;
mod mesh;
mod operator;
mod output;
mod physics;
mod precond;
mod report;
mod runtime;
mod solver;
mod space;

pub use adapt::Estimate;
pub use base::error::{Error, ErrorKind, Place, Result};
pub use case::{
    Case, CaseSummary, Comparison, Draft, EffectiveSummary, Event, ModesSummary, Run, RunOutcome, Step, Value,
};
pub use comm::Communicator;
pub use field::{Field, Image, Interpolation};
pub use forest::{Forest, Leaf, LevelLoad, Mark, PartitionModel};
pub use linalg::{KrylovMethod, Status};
pub use mesh::{Group, Mesh, MeshBuilder, Quality, Selection, Split};
pub use operator::{BoundaryTotal, Condition, Problem, RegionTotal};
pub use output::{Grid, Series};
pub use physics::{Equation, Material};
pub use precond::{
    BddcOptions, CoarseMethod, CoarseSolve, CoarseSpace, Constraints, EntryLevel, FetiOptions, FetiPreconditioner,
    LocalSolve, MultigridOptions, Precision, Scaling, SchwarzOptions, Smoother, SmootherBlocks,
};
pub use runtime::atomic_file::abandon_unfinished_files;
pub use runtime::workers::Workers;
pub use solver::{
    Attempt, Benchmark, Choice, Effective, EntrySummary, ErrorNorms, Extremes, Flux, LinearSystem, Load, LocalKind,
    Method, Modes, Plan, PlannedLevel, Probe, Rates, Reaction, Solution, Solver, SolverOptions, Stepping, Summary,
    Transient, benchmark,
};

/// The `mpi` crate, in the version that [`Communicator::from_mpi`] takes.
#[cfg(feature = "mpi")]
pub use mpi;

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct LibraryPage;
