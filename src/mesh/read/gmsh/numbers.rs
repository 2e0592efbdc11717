//! From the numbers of nodes to their places among the points.

use foldhash::HashMap;

/// Gmsh counts from 1 without gaps, and a table of that would be larger than the points.
#[derive(Default)]
pub struct NodeNumbers {
    /// The first so many nodes have the numbers 1, 2, 3 and so on.
    in_sequence: u32,
    others: HashMap<u64, u32>,
}

impl NodeNumbers {
    pub fn get(&self, number: u64) -> Option<u32> {
        if (1..=u64::from(self.in_sequence)).contains(&number) {
            Some(number as u32 - 1)
        } else {
            self.others.get(&number).copied()
        }
    }

    /// A new number gets the next place.
    pub fn get_or_add(&mut self, number: u64) -> u32 {
        if let Some(known) = self.get(number) {
            return known;
        }
        let next = self.in_sequence + self.others.len() as u32;
        if self.others.is_empty() && number == u64::from(next) + 1 {
            self.in_sequence += 1;
        } else {
            self.others.insert(number, next);
        }
        next
    }
}
