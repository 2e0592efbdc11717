//! The two ways to order cells along the Morton curve: comparing their coordinates, as `Cell` does, and comparing keys
//! from `morton-encoding`. `Cell` is private, so both are written out here on the same four words.

use morton_encoding::morton_encode;
use octoform::{Communicator, Forest, Mesh};
use std::cmp::{Ordering, Reverse};
use std::hint::black_box;
use std::time::Instant;

const CELLS: usize = 1 << 18;
/// The pieces that a cell's piece is looked up among.
const PIECES: usize = 1 << 10;

/// A tree and a centre, whose lowest set bit is half the cell's length.
#[derive(Clone, Copy, PartialEq)]
struct Cell {
    tree: u32,
    center: [u32; 3],
}

impl Cell {
    /// A cell of one tree on a level from 5 to 9, as in a refined cube.
    fn random(random: &mut fastrand::Rng) -> Self {
        let half: u32 = 1 << (30 - random.u32(5..10));
        Self { tree: 0, center: [(); 3].map(|()| random.u32(..1 << 31) & !(half - 1) | half) }
    }

    fn half(self) -> u32 {
        1 << self.center[0].trailing_zeros()
    }

    fn corner(self) -> [u32; 3] {
        let [x, y, z] = self.center;
        [x & (x - 1), y & (y - 1), z & (z - 1)]
    }

    fn key(self) -> (u32, u128, Reverse<u32>) {
        let [x, y, z] = self.corner();
        (self.tree, morton_encode([z, y, x]), Reverse(self.half()))
    }
}

fn by_coordinates(first: &Cell, second: &Cell) -> Ordering {
    let (a, b) = (first.corner(), second.corner());
    let has_higher_bit = |x: u32, y: u32| y < x && y < x ^ y;
    let axis = [1, 0]
        .into_iter()
        .fold(2, |best, axis| if has_higher_bit(a[axis] ^ b[axis], a[best] ^ b[best]) { axis } else { best });
    (first.tree, a[axis], second.half()).cmp(&(second.tree, b[axis], first.half()))
}

/// The least of five times, for each cell.
fn nanoseconds<T>(work: impl Fn() -> T) -> f64 {
    let time = || {
        let start = Instant::now();
        black_box(work());
        start.elapsed().as_secs_f64()
    };
    1e9 * (0..5).map(|_| time()).fold(f64::INFINITY, f64::min) / CELLS as f64
}

/// Prints the times of a task by coordinates and by keys, which must agree on its result.
fn row<T: PartialEq>(task: &str, own: impl Fn() -> T, keyed: impl Fn() -> T) {
    assert!(own() == keyed(), "{task}: the results differ");
    let (own, keyed) = (nanoseconds(own), nanoseconds(keyed));
    println!("| {task} | {own:.1} | {keyed:.1} | {:.1} |", keyed / own);
}

fn sorted(cells: &[Cell], sort: impl Fn(&mut [Cell])) -> Vec<Cell> {
    let mut cells = cells.to_vec();
    sort(&mut cells);
    cells
}

fn main() {
    let mut random = fastrand::Rng::with_seed(1);
    let shuffled: Vec<Cell> = (0..CELLS).map(|_| Cell::random(&mut random)).collect();
    let ordered = sorted(&shuffled, |cells| cells.sort_by(by_coordinates));
    // A forest's lists are a few runs that are sorted already, one from each rank or level.
    let in_runs: Vec<Cell> = (0..8).flat_map(|run| ordered.iter().skip(run).step_by(8).copied()).collect();
    let starts: Vec<Cell> = ordered.iter().step_by(CELLS / PIECES).copied().collect();
    let start_keys: Vec<_> = starts.iter().map(|start| start.key()).collect();

    println!("Nanoseconds for each cell:\n\n| task | coordinates | morton-encoding | ratio |\n|{}", " --- |".repeat(4));
    for (name, cells) in [("shuffled cells", &shuffled), ("eight sorted runs", &in_runs)] {
        let own = || sorted(cells, |cells| cells.sort_by(by_coordinates));
        let fresh = || sorted(cells, |cells| cells.sort_by_key(|cell| cell.key()));
        let cached = || sorted(cells, |cells| cells.sort_by_cached_key(|cell| cell.key()));
        row(&format!("sort {name}, keys for each comparison"), own, fresh);
        row(&format!("sort {name}, keys cached"), own, cached);
    }
    let own = || sum(&ordered, |cell| starts.partition_point(|start| by_coordinates(start, &cell).is_le()));
    let fresh = || sum(&ordered, |cell| starts.partition_point(|start| start.key() <= cell.key()));
    let piece_of_key = |key| start_keys.partition_point(|&start| start <= key);
    row("find the piece, keys for each comparison", own, fresh);
    row("find the piece, keys cached", own, || sum(&ordered, |cell| piece_of_key(cell.key())));

    let bit = |cell: Cell, axis: usize| u8::from(cell.center[axis] & cell.half() << 1 != 0);
    row(
        "child index",
        || sum(&shuffled, |cell| (0..3).map(|axis| usize::from(bit(cell, axis)) << axis).sum()),
        || sum(&shuffled, |cell| morton_encode([bit(cell, 2), bit(cell, 1), bit(cell, 0)]) as usize),
    );

    // The yardstick: what the forest spends on a leaf in all.
    let refined = || {
        let mut forest = Forest::new(&Mesh::unit_cube(), &Communicator::serial());
        forest.refine_uniformly(CELLS.ilog(8) as usize - 1).and_then(|()| forest.refine_where(|_| true)).unwrap();
        forest.cells()
    };
    println!("\nRefining and balancing a forest takes {:.1} for each new leaf.", nanoseconds(refined));
}

fn sum(cells: &[Cell], term: impl Fn(Cell) -> usize) -> usize {
    cells.iter().map(|&cell| term(black_box(cell))).sum()
}
