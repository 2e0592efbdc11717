//! The graph of a sparse symmetric matrix, and an order that makes its connected parts narrow.

use bytemuck::{Pod, Zeroable};

/// An entry of a symmetric matrix, which stands for its mirror image too.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Coupling {
    pub ends: [u32; 2],
    pub value: f64,
}

pub struct Graph {
    couplings: Vec<Coupling>,
    starts: Vec<usize>,
    /// For each unknown, the numbers of its couplings.
    incident: Vec<u32>,
}

impl Graph {
    /// No coupling may lie on the diagonal.
    pub fn new(size: usize, couplings: Vec<Coupling>) -> Self {
        let mut starts = vec![0; size + 1];
        couplings.iter().flat_map(|coupling| coupling.ends).for_each(|end| starts[end as usize] += 1);
        (0..size).for_each(|unknown| starts[unknown + 1] += starts[unknown]);
        let mut incident = vec![0; starts[size]];
        for (number, coupling) in couplings.iter().enumerate().rev() {
            for end in coupling.ends {
                starts[end as usize] -= 1;
                incident[starts[end as usize]] = number as u32;
            }
        }
        Self { couplings, starts, incident }
    }

    /// An unknown's neighbours with their values. One may come more than once.
    pub fn row(&self, unknown: u32) -> impl Iterator<Item = (u32, f64)> {
        self.incident[self.starts[unknown as usize]..self.starts[unknown as usize + 1]].iter().map(move |&number| {
            let Coupling { ends: [a, b], value } = self.couplings[number as usize];
            (if a == unknown { b } else { a }, value)
        })
    }

    /// All unknowns, one connected part after the other, and where each part starts. The last start is the end.
    pub fn reverse_cuthill_mckee(&self) -> (Vec<u32>, Vec<usize>) {
        let size = self.starts.len() - 1;
        let (mut order, mut starts) = (Vec::with_capacity(size), vec![0]);
        let mut is_seen = vec![false; size];
        for seed in 0..size {
            if !is_seen[seed] {
                // A first search finds a far end of the part, from which the second sweeps through it.
                let first = order.len();
                self.search(seed as u32, &mut is_seen, &mut order);
                let far_end = order[order.len() - 1];
                order.drain(first..).for_each(|unknown| is_seen[unknown as usize] = false);
                self.search(far_end, &mut is_seen, &mut order);
                order[first..].reverse();
                starts.push(order.len());
            }
        }
        (order, starts)
    }

    /// Appends the unknowns that `seed` reaches, breadth first, and those with few neighbours before the others.
    fn search(&self, seed: u32, is_seen: &mut [bool], order: &mut Vec<u32>) {
        let mut next = order.len();
        is_seen[seed as usize] = true;
        order.push(seed);
        while let Some(&unknown) = order.get(next) {
            let first = order.len();
            order.extend(
                self.row(unknown)
                    .map(|(other, _)| other)
                    .filter(|&other| !std::mem::replace(&mut is_seen[other as usize], true)),
            );
            order[first..].sort_by_key(|&other| self.starts[other as usize + 1] - self.starts[other as usize]);
            next += 1;
        }
    }
}
