//! Lists that lie in one array, such as the cells around each point.

use super::array::Array;

/// A list of numbers for each key, as compressed rows.
pub struct Incidence {
    pub starts: Array<u32>,
    pub items: Array<u32>,
}

/// A counting sort of pairs of a key and an item. Returns where each key's items start, and the items. Those of one key
/// keep their order.
pub fn grouped<T: Clone + Default>(keys: usize, pairs: impl Iterator<Item = (u32, T)> + Clone) -> (Vec<u32>, Vec<T>) {
    // A list's start is kept one place on while it is filled, and so ends up as the start of the next.
    let mut starts = vec![0; keys + 2];
    pairs.clone().for_each(|(key, _)| starts[key as usize + 2] += 1);
    for key in 1..starts.len() {
        starts[key] += starts[key - 1];
    }
    let mut items = vec![T::default(); starts[keys + 1] as usize];
    pairs.for_each(|(key, item)| {
        let next = &mut starts[key as usize + 1];
        items[*next as usize] = item;
        *next += 1;
    });
    starts.pop();
    (starts, items)
}

impl Incidence {
    pub fn new(keys: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let (starts, items) = grouped(keys, pairs);
        Self { starts: starts.into(), items: items.into() }
    }

    #[inline]
    pub fn of(&self, key: u32) -> &[u32] {
        &self.items[self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize]
    }
}
