//! The last entry that selects something wins. This finds the winners, and what the others lose.

use crate::mesh::TreeEntity;
use crate::{Mesh, Selection};
use foldhash::HashMap;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Overrides {
    /// For each tree or joint that some entry selects.
    winners: HashMap<u32, u32>,
    /// For each entry, how many it still has.
    kept: Vec<usize>,
    /// By the earlier entry and the later, what that has taken.
    taken: BTreeMap<[usize; 2], Vec<TreeEntity>>,
}

impl Overrides {
    /// Adds the next entry, by its members and their slots.
    pub fn add(&mut self, members: impl Iterator<Item = (u32, TreeEntity)>) {
        let entry = self.kept.len();
        self.kept.push(0);
        for (slot, member) in members {
            self.kept[entry] += 1;
            let Some(earlier) = self.winners.insert(slot, entry as u32) else { continue };
            self.kept[earlier as usize] -= 1;
            if earlier as usize != entry {
                self.taken.entry([earlier as usize, entry]).or_default().push(member);
            }
        }
    }

    /// One note for each entry that is left with nothing, or that loses a part to a later one for which `lost` names
    /// a key.
    pub fn notes<T>(
        &self,
        mesh: &Mesh,
        noun: &str,
        entries: &[(Selection, T)],
        lost: impl Fn(&(Selection, T), &T) -> Option<&'static str>,
    ) -> Vec<String> {
        let mut notes = BTreeMap::new();
        for (&[earlier, later], members) in &self.taken {
            let [own, other] = [earlier, later].map(|entry| entries[entry].0.describe());
            let key = lost(&entries[earlier], &entries[later].1);
            let note = if self.kept[earlier] == 0 && (key.is_some() || !entries[earlier].0.is_default()) {
                format!("{noun} {own} has no effect: the later one {other} replaces it")
            } else if let Some((key, place)) = key.zip(mesh.describe_first(members)) {
                format!("{noun} {own} loses its `{key}` where the later one {other} replaces it, as {place}")
            } else {
                continue;
            };
            notes.entry(earlier).or_insert(note + ". Entries do not add up; one entry can have several keys");
        }
        notes.into_values().collect()
    }

    pub fn into_winners(self) -> HashMap<u32, u32> {
        self.winners
    }
}
