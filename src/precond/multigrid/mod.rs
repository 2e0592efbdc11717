//! One V-cycle, for the whole forest and for a single subdomain alike.
//!
//! The levels first halve the degree on the leaves, down to one, and then descend through the leaves' ancestors with
//! the local smoothing of Janssen and Kanschat: a level covers only the region that is refined that far, and is not
//! smoothed on its *refinement edge*, where it meets coarser leaves. A subdomain's own cycle is the same code on a
//! space that has one subdomain and no neighbours. The last level is solved, or smoothed and corrected by a
//! preconditioner such as BDDC.

mod blocks;
mod coarsening;
mod coarsest;
mod cycle;
mod extending;
mod hierarchy;
mod level;
mod plan;
mod smoother;
mod spectrum;
mod stage;
mod transfer;

pub use coarsest::{CoarsestPreconditioner, CoarsestSolver};
pub use cycle::{Cycle, Workspace};
pub use extending::ExtendingCycle;
pub use hierarchy::Hierarchy;
pub use plan::{Bottom, LevelPlan, Top, can_coarsen_mesh_first};
pub use smoother::{Purpose, Relaxation, SAFETY, Smoother, SmootherBlocks, Smoothing};
