//! The size of a problem and of the machine, from which costs are predicted.

use crate::forest::MAX_LEVEL;
use crate::precond::EntryLevel;
use octoform_kernels::Element;

#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub element: Element,
    pub is_discontinuous: bool,
    /// The level of the finest leaves.
    pub finest: usize,
    /// For each level, the leaves of the forest that ends there.
    leaves: [f64; MAX_LEVEL + 1],
    pub ranks: usize,
    /// On each rank.
    pub threads: usize,
}

impl Scale {
    /// `leaves` has an entry for each level up to the finest.
    pub fn new(element: Element, is_discontinuous: bool, leaves: &[f64], [ranks, threads]: [usize; 2]) -> Self {
        let finest = (leaves.len() - 1).min(MAX_LEVEL);
        let leaves = std::array::from_fn(|level| if level < finest { leaves[level] } else { leaves[leaves.len() - 1] });
        Self { element, is_discontinuous, finest, leaves, ranks, threads }
    }

    pub fn cells(self) -> f64 {
        self.leaves[self.finest]
    }

    pub fn trees(self) -> f64 {
        self.leaves[0]
    }

    /// Without the boundary's share.
    pub fn unknowns(self) -> f64 {
        self.cells() * (self.element.degree.pow(self.element.dimension as u32) * self.element.components) as f64
    }

    /// A rank's share of one vector, with a tenth more for the values that subdomains repeat.
    pub fn bytes_of_a_vector(self) -> f64 {
        let broken = self.cells() * self.element.lattice(1).values() as f64;
        8.0 * if self.is_discontinuous { broken } else { 1.1 * self.unknowns() } / self.ranks as f64
    }

    /// Whether the leaves differ in their level.
    pub fn is_graded(self) -> bool {
        self.cells() < 0.999 * self.trees() * ((self.finest * self.element.dimension) as f64).exp2()
    }

    /// The entries of the assembled matrix on and above its diagonal.
    pub fn upper_triangle(self) -> f64 {
        let Element { dimension, degree, components } = self.element;
        0.5 * self.cells() * (components as f64).powi(2) * ((degree * (degree + 2)) as f64).powi(dimension as i32)
    }

    /// The problem on a level of its hierarchy.
    pub fn at(self, entry: EntryLevel) -> Self {
        let element = Element { degree: entry.degree(self.element.degree), ..self.element };
        Self { element, finest: entry.depth(self.finest), ..self }
    }

    /// The same problem on another machine.
    pub fn on(self, ranks: usize, threads: usize) -> Self {
        Self { ranks, threads, ..self }
    }

    /// So many copies of the problem.
    pub fn times(self, copies: f64) -> Self {
        Self { leaves: self.leaves.map(|leaves| copies * leaves), ..self }
    }
}
