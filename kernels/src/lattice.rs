//! The nodes of a patch.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

/// A cube of nodes, stored with the components fastest, then x, y and z.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lattice {
    /// The number of axes, from 0 to 3.
    pub dimension: usize,
    /// The nodes along each axis, at least two.
    pub side: usize,
    /// The values at each node.
    pub components: usize,
}

impl Lattice {
    /// The number of nodes.
    #[inline]
    pub fn nodes(self) -> usize {
        self.side.pow(self.dimension as u32)
    }

    /// The number of values.
    #[inline]
    pub fn values(self) -> usize {
        self.nodes() * self.components
    }

    /// The indices of a node along the axes.
    #[inline]
    pub fn coordinates(self, node: usize) -> [usize; 3] {
        [node % self.side, node / self.side % self.side, node / (self.side * self.side)]
    }

    /// All nodes, grouped by the interior, face, edge or vertex that they lie in, with the interior first.
    ///
    /// A numbering that follows this order gives each group a run of indices, which is gathered without an
    /// index for each node.
    pub fn entity_order(self) -> Arc<[u32]> {
        type Orders = BTreeMap<(usize, usize), Arc<[u32]>>;
        static ORDERS: Mutex<Orders> = Mutex::new(BTreeMap::new());
        let mut orders = ORDERS.lock().unwrap_or_else(PoisonError::into_inner);
        let order = orders.entry((self.dimension, self.side)).or_insert_with(|| {
            let mut nodes: Vec<u32> = (0..self.nodes() as u32).collect();
            nodes.sort_by_cached_key(|&node| {
                let ends = self.coordinates(node as usize).map(|i| u8::from(i == 0) + 2 * u8::from(i == self.side - 1));
                (ends.iter().filter(|&&end| end != 0).count(), ends)
            });
            nodes.into()
        });
        order.clone()
    }
}
