//! The tree of fronts: its structure, and its factorisation.

use super::Usage;
use super::frontal_matrix::FrontalMatrix;
use super::panel::Panel;
use crate::Result;
use crate::linalg::ElementMatrix;
use crate::linalg::dissection::Dissection;
use crate::runtime::workers::checkpoint;
use std::ops::Range;

/// A subtree with fewer entries is not worth handing to another thread.
const LEAST_SHARED_ENTRIES: usize = 50_000;

#[derive(Clone, Copy)]
pub struct Pattern<'a> {
    pub elements: &'a [ElementMatrix],
    /// Each unknown's place in the order, or `u32::MAX` if it is left out.
    pub places: &'a [u32],
}

#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub pattern: Pattern<'a>,
    /// This and the next go by place.
    pub is_pinned: &'a [bool],
    pub springs: &'a [f64],
    pub usage: Usage,
}

pub struct Front {
    /// The places of the unknowns that it eliminates. They are its first rows, and its border follows.
    pub own: Range<usize>,
    /// The number of rows.
    pub size: usize,
    /// For each row of the border, that row in the parent's front. They ascend.
    pub in_parent: Vec<u32>,
    /// Two, or none.
    pub halves: Vec<Self>,
    /// Its columns of the factor.
    pub panels: Vec<Panel>,
    /// The rows of all fronts from this one down.
    pub slots: usize,
    /// The factor's entries in those fronts.
    pub entries: usize,
    elements: Range<usize>,
}

impl Pattern<'_> {
    fn place(&self, index: u32) -> u32 {
        self.places.get(index as usize).copied().unwrap_or(u32::MAX)
    }

    /// The places of the unknowns that some elements have, ascending.
    fn places_in(&self, elements: Range<usize>) -> Vec<u32> {
        let indices = self.elements[elements].iter().flat_map(|element| &element.indices);
        let mut places: Vec<u32> = indices.map(|&index| self.place(index)).filter(|&place| place != u32::MAX).collect();
        places.sort_unstable();
        places.dedup();
        places
    }
}

impl Front {
    /// Also returns the places of its border.
    pub fn analyze(dissection: &Dissection, pattern: Pattern<'_>) -> (Self, Vec<u32>) {
        let (mut halves, borders): (Vec<Self>, Vec<Vec<u32>>) =
            dissection.halves.iter().map(|half| Self::analyze(half, pattern)).unzip();
        let mut rows =
            if halves.is_empty() { pattern.places_in(dissection.elements.clone()) } else { borders.concat() };
        // This sort merges the two ascending runs in one pass.
        rows.sort();
        rows.dedup();
        for (half, border) in halves.iter_mut().zip(borders) {
            let mut rows = rows.iter().zip(0..);
            let row_of = |place: u32| rows.find(|(row, _)| **row == place).expect("the rows include both borders").1;
            half.in_parent = border.into_iter().map(row_of).collect();
        }
        let (own, size) = (dissection.own.clone(), rows.len());
        let slots = size + halves.iter().map(|half| half.slots).sum::<usize>();
        let entries = own.len() * (size - own.len() / 2) + halves.iter().map(|half| half.entries).sum::<usize>();
        let (border, elements) = (rows.split_off(own.len()), dissection.elements.clone());
        (Self { own, size, in_parent: Vec::new(), halves, panels: Vec::new(), slots, entries, elements }, border)
    }

    pub fn is_worth_sharing(&self, usage: Usage) -> bool {
        usage.is_parallel && self.entries >= LEAST_SHARED_ENTRIES
    }

    /// Fills the panels, and returns the Schur complement on the border.
    pub fn factorize(&mut self, input: Input<'_>) -> Result<FrontalMatrix> {
        checkpoint();
        let is_shared = self.is_worth_sharing(input.usage);
        let mut matrix = if let [first, second] = &mut self.halves[..] {
            let complements = join(is_shared, || first.factorize(input), || second.factorize(input));
            let halves = [(complements.0?, &first.in_parent[..]), (complements.1?, &second.in_parent[..])];
            FrontalMatrix::sum(self.own.len(), self.size, halves, is_shared)
        } else {
            self.sum_of_elements(input)
        };
        matrix.add_to_diagonal(&input.springs[self.own.clone()]);
        self.panels = matrix.eliminate(self.own.len(), input.usage.is_rounded, is_shared)?;
        Ok(matrix)
    }

    fn sum_of_elements(&self, Input { pattern, is_pinned, .. }: Input<'_>) -> FrontalMatrix {
        let places = pattern.places_in(self.elements.clone());
        let (mut matrix, mut rows) = (FrontalMatrix::zeros(self.own.len(), self.size), Vec::new());
        for element in &pattern.elements[self.elements.clone()] {
            let row_of = |&index: &u32| {
                places.binary_search(&pattern.place(index)).ok().filter(|&row| !is_pinned[places[row] as usize])
            };
            rows.clear();
            rows.extend(element.indices.iter().enumerate().filter_map(|(i, index)| Some((row_of(index)?, i))));
            rows.sort_unstable();
            matrix.add_element(&element.matrix, &rows);
        }
        matrix
    }
}

/// Runs both, on two threads if they are `shared`.
pub fn join<A: Send, B: Send>(is_shared: bool, a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B + Send) -> (A, B) {
    if is_shared { rayon::join(a, b) } else { (a(), b()) }
}
