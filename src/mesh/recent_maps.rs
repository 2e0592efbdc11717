//! The maps that were made last.

use super::Map;
use std::sync::Mutex;

/// Enough for the neighbours of the trees that are at work, and at most a few megabytes.
const MOST_SLOTS: usize = 2048;

/// A direct-mapped cache. Making a curved map costs ten times as much as evaluating it, and callers ask for the same
/// one for cell after cell or node after node.
pub struct RecentMaps(Vec<Mutex<Option<(usize, Map)>>>);

impl RecentMaps {
    pub fn new(trees: usize) -> Self {
        Self((0..trees.min(MOST_SLOTS)).map(|_| Mutex::default()).collect())
    }

    /// A thread that finds the slot in use makes the map for itself, and so never waits.
    pub fn with<T>(&self, tree: usize, make: impl FnOnce() -> Map, read: impl FnOnce(&Map) -> T) -> T {
        let Ok(mut slot) = self.0[tree % MOST_SLOTS].try_lock() else { return read(&make()) };
        match &*slot {
            Some((known, map)) if *known == tree => read(map),
            _ => read(&slot.insert((tree, make())).1),
        }
    }
}
