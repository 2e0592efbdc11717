//! Small tools that know nothing of ranks or finite elements.

pub mod array;
pub mod disjoint_sets;
pub mod error;
pub mod incidence;
pub mod pool;
pub mod text;
pub mod vec3;
