//! What a run needs of its machine: files that are written whole, its memory, its threads, and a record of its time.

pub mod atomic_file;
pub mod memory;
pub mod timeline;
pub mod workers;
