//! VTK's partitions, which the ranks of a parallel ParaView share out. Each is a run of pieces, and numbers its own
//! points and cells from zero.

use crate::Communicator;
use bytemuck::{Pod, Zeroable};

/// Enough for the ranks of a large ParaView server. A reader spends time on each partition, and every rank here holds
/// the list of them, so it must not grow with the job.
const MOST_PARTITIONS: usize = 1024;

/// So many points and cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Counts {
    pub points: u64,
    pub cells: u64,
}

pub struct Partitions {
    /// What comes before each partition, and then the whole.
    starts: Vec<Counts>,
}

impl Partitions {
    /// From the piece and the size of each of this rank's subdomains. The ranks have no part in the result. Collective.
    pub fn of_subdomains(comm: &Communicator, subdomains: &[(usize, Counts)]) -> Self {
        let pieces = comm.max_integer(subdomains.last().map_or(0, |(piece, _)| *piece as i64 + 1)) as usize;
        let count = pieces.min(MOST_PARTITIONS);
        let mut sizes = vec![Counts::default(); count];
        for (piece, size) in subdomains {
            sizes[piece * count / pieces] = sizes[piece * count / pieces].plus(*size);
        }
        comm.add_counts(bytemuck::cast_slice_mut(&mut sizes));
        Self::with_sizes(sizes)
    }

    pub fn with_sizes(sizes: impl IntoIterator<Item = Counts>) -> Self {
        let (mut starts, mut start) = (vec![Counts::default()], Counts::default());
        for size in sizes {
            start = start.plus(size);
            starts.push(start);
        }
        Self { starts }
    }

    pub fn sizes(&self) -> impl ExactSizeIterator<Item = Counts> {
        self.starts
            .windows(2)
            .map(|ends| Counts { points: ends[1].points - ends[0].points, cells: ends[1].cells - ends[0].cells })
    }

    pub fn total(&self) -> Counts {
        self.starts[self.starts.len() - 1]
    }

    /// The number of partitions that start before a row of cells.
    pub fn started_before(&self, cell: u64) -> usize {
        self.starts.partition_point(|start| start.cells < cell)
    }

    /// What comes before the partition that holds a row of cells.
    pub fn start_around(&self, cell: u64) -> Counts {
        self.starts[self.started_before(cell + 1) - 1]
    }
}

impl Counts {
    /// It saturates, since the counts in a file may be anything.
    fn plus(self, other: Self) -> Self {
        Self { points: self.points.saturating_add(other.points), cells: self.cells.saturating_add(other.cells) }
    }
}
