//! The order of the trees while it is being made.

use super::graph::{Edge, Graph, Row, Vertex};
use smallvec::SmallVec;
use std::ops::Range;

/// So many trees fit the cache, and are too few to hand to another thread.
const FEW_TREES: usize = 4096;

/// An order of the trees that is settled but for the order within each run. Each run is connected.
///
/// The graph moves with the trees, so that each run's own graph is a slice of it.
pub struct Runs {
    pub trees: Vec<u32>,
    /// For each place. The degree counts the edges within the run.
    vertices: Vec<Vertex>,
    /// For each place, first the edges within the run, which count from its start, and then those to other trees.
    rows: Vec<Row>,
    /// The inverse of `trees`.
    places: Vec<u32>,
    /// Where each run starts, and where the last ends.
    starts: Vec<u32>,
    /// The run of each place.
    run_at: Vec<u32>,
}

impl Runs {
    /// One run for each connected body.
    pub fn of_bodies(vertices: Vec<Vertex>, rows: Vec<Row>) -> Self {
        let (body_of, sizes) = Graph::of_trees(&vertices, &rows).components(|_, _| true);
        let trees: Vec<u32> = (0..vertices.len() as u32).collect();
        let (places, starts, run_at) = (trees.clone(), vec![0, trees.len() as u32], vec![0; trees.len()]);
        let mut runs = Self { trees, vertices, rows, places, starts, run_at };
        // A radix sort by the body.
        for bit in (0..sizes.len().next_power_of_two().ilog2()).rev() {
            runs.halve(&Vec::from_iter(runs.trees.iter().map(|&tree| body_of[tree as usize] >> bit & 1 == 0)));
        }
        runs
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The places of a run.
    #[inline]
    pub fn range(&self, run: usize) -> Range<usize> {
        self.starts[run] as usize..self.starts[run + 1] as usize
    }

    /// The places of the neighbours that the tree at `place` has in other runs, with the weights of the edges.
    #[inline]
    pub fn outer_neighbors(&self, place: usize) -> impl Iterator<Item = (usize, u32)> {
        let edges = self.rows[place][self.vertices[place].degree as usize..].iter().take_while(|edge| edge.weight > 0);
        edges.map(|edge| (self.places[edge.to as usize] as usize, edge.weight))
    }

    /// How many runs back, and how many ahead, the tree at `place` has its nearest neighbour outside its own run.
    #[inline]
    pub fn gaps(&self, place: usize) -> [u32; 2] {
        let own = self.run_at[place];
        let mut gaps = [u32::MAX; 2];
        for other in self.outer_neighbors(place).map(|(other, _)| self.run_at[other]) {
            let gap = &mut gaps[usize::from(other > own)];
            *gap = own.abs_diff(other).min(*gap);
        }
        gaps
    }

    /// The graph of one run's trees, numbered from the run's start.
    pub fn graph(&self, run: usize) -> Graph<'_> {
        Graph::of_trees(&self.vertices[self.range(run)], &self.rows[self.range(run)])
    }

    /// Splits each run into the trees whose places are marked, and then the others.
    pub fn halve(&mut self, is_first: &[bool]) {
        // `run_at` is out of date from here on, and serves as scratch.
        let (trees, vertices, rows, scratch) = (&mut self.trees, &mut self.vertices, &mut self.rows, &mut self.run_at);
        Stretch { trees, vertices, rows, scratch, is_first }.halve_runs(&self.starts);
        let mut starts = Vec::with_capacity((2 * self.count()).min(self.trees.len()) + 1);
        starts.push(0);
        for range in (0..self.count()).map(|run| self.range(run)) {
            let middle = range.start + is_first[range.clone()].iter().filter(|&&is_first| is_first).count();
            // A single tree has an empty second half.
            starts.extend((range.start < middle && middle < range.end).then_some(middle as u32));
            starts.push(range.end as u32);
        }
        self.starts = starts;
        for run in 0..self.count() {
            for place in self.range(run) {
                (self.places[self.trees[place] as usize], self.run_at[place]) = (place as u32, run as u32);
            }
        }
    }
}

/// The places of some consecutive runs.
struct Stretch<'a> {
    trees: &'a mut [u32],
    vertices: &'a mut [Vertex],
    rows: &'a mut [Row],
    scratch: &'a mut [u32],
    is_first: &'a [bool],
}

impl Stretch<'_> {
    fn split_off_front(&mut self, length: u32) -> Self {
        let (front, enough) = (..length as usize, "the runs lie within the stretch");
        Self {
            trees: self.trees.split_off_mut(front).expect(enough),
            vertices: self.vertices.split_off_mut(front).expect(enough),
            rows: self.rows.split_off_mut(front).expect(enough),
            scratch: self.scratch.split_off_mut(front).expect(enough),
            is_first: self.is_first.split_off(front).expect(enough),
        }
    }

    fn halve_runs(mut self, starts: &[u32]) {
        if starts.len() > 2 && self.trees.len() > FEW_TREES {
            let middle = starts.len() / 2;
            let front = self.split_off_front(starts[middle] - starts[0]);
            rayon::join(|| front.halve_runs(&starts[..=middle]), || self.halve_runs(&starts[middle..]));
        } else {
            starts.windows(2).for_each(|ends| self.split_off_front(ends[1] - ends[0]).halve_run());
        }
    }

    fn halve_run(self) {
        let Self { trees, vertices, rows, scratch: place_in_half, is_first } = self;
        let mut sizes = [0; 2];
        for (place, &half) in place_in_half.iter_mut().zip(is_first) {
            *place = sizes[usize::from(half)];
            sizes[usize::from(half)] += 1;
        }
        if sizes.contains(&0) {
            return;
        }
        for ((vertex, row), &half) in vertices.iter_mut().zip(&mut *rows).zip(is_first) {
            let mut kept = 0;
            for slot in 0..vertex.degree as usize {
                let (Edge { weight, .. }, other) = (row[slot], row[slot].to as usize);
                if is_first[other] == half {
                    row[slot] = row[kept];
                    row[kept] = Edge { to: place_in_half[other], weight };
                    kept += 1;
                } else {
                    row[slot].to = trees[other];
                }
            }
            vertex.degree = kept as u32;
        }
        partition(trees, is_first);
        partition(vertices, is_first);
        partition(rows, is_first);
    }
}

/// A stable partition that needs no copy of a long list. Returns the number of marked items, which come first.
fn partition<T: Copy>(items: &mut [T], is_first: &[bool]) -> usize {
    if items.len() > FEW_TREES {
        let middle = items.len() / 2;
        let front = partition(&mut items[..middle], &is_first[..middle]);
        let back = partition(&mut items[middle..], &is_first[middle..]);
        items[front..middle + back].rotate_right(back);
        return front + back;
    }
    // Most runs are very short, and take no allocation.
    let (mut count, mut others) = (0, SmallVec::<[T; 16]>::new());
    for index in 0..items.len() {
        if is_first[index] {
            items[count] = items[index];
            count += 1;
        } else {
            others.push(items[index]);
        }
    }
    items[count..].copy_from_slice(&others);
    count
}
