//! Jobs that solve with one operator many times.

mod effective;
mod functions;
mod modes;
mod stages;
mod step_size;
mod stepping;
mod transient;
mod unit_cell;

pub use effective::Effective;
pub use modes::Modes;
pub use stepping::Stepping;
pub(crate) use stepping::{MOST_STEPS, next_multiple};
pub(crate) use transient::Resumption;
pub use transient::Transient;
