//! Finding a cell among the rows of a file, which may come in any order.
//!
//! The rows are cut into a bounded number of spans, each with its first and last cell on the curve. A span is read, and
//! cut again if it is long, only when a search enters it. So a rank holds little more than the rows that it needs.

use super::file::plain_cause;
use super::stored::{Stored, ranges, share};
use crate::forest::Cell;
use crate::{Communicator, Error};
use std::ops::Range;
use std::sync::OnceLock;

type Lazy<T> = OnceLock<Result<T, String>>;

/// How finely rows are cut.
#[derive(Clone, Copy)]
pub struct Grain {
    /// The nodes of a block, whose values are read at once.
    pub block_nodes: usize,
    pub most_spans: usize,
}

impl Grain {
    /// A block's values and a list of spans then each take about half a megabyte.
    pub const USUAL: Self = Self { block_nodes: 1 << 16, most_spans: 1 << 12 };

    /// The rows of each span, if so many are cut.
    fn span_rows(self, stored: &Stored, rows: usize) -> usize {
        let block = stored.rows_with(self.block_nodes);
        block * rows.div_ceil(block * self.most_spans).max(1)
    }
}

pub struct Index {
    grain: Grain,
    /// By their first cells on the curve. They may overlap, since a subdomain lists its larger patches first.
    spans: Vec<Span>,
}

struct Span {
    rows: Range<usize>,
    first: Cell,
    last: Cell,
    /// The last cell of this span and all before it.
    reach: Cell,
    inside: Lazy<Inside>,
}

enum Inside {
    Spans(Index),
    Block {
        /// Ascending, each with its row in the block.
        cells: Vec<(Cell, usize)>,
        /// Of the one component.
        values: Lazy<Vec<f64>>,
    },
}

/// The first and the last cell of some rows, which are read a block at a time.
fn ends(stored: &Stored, rows: Range<usize>, grain: Grain) -> hdf5::Result<[Cell; 2]> {
    let mut ends = None;
    for block in ranges(rows, stored.rows_with(grain.block_nodes)) {
        for cell in stored.cells(block)? {
            let [first, last] = ends.unwrap_or([cell; 2]);
            ends = Some([first.min(cell), last.max(cell)]);
        }
    }
    ends.ok_or_else(|| "it has no cells".into())
}

impl Index {
    /// Of all rows, of which each rank reads a share. Collective.
    pub fn new(
        comm: &Communicator,
        stored: &Stored,
        grain: Grain,
        failure: impl Fn(hdf5::Error) -> Error,
    ) -> crate::Result<Self> {
        let spans = || ranges(0..stored.rows(), grain.span_rows(stored, stored.rows()));
        let own: hdf5::Result<Vec<_>> = share(spans(), comm).map(|rows| ends(stored, rows, grain)).collect();
        let own = comm.agree(own.map_err(failure))?;
        Ok(Self::of_spans(spans().zip(comm.concatenate(&own)), grain))
    }

    fn of_spans(spans: impl Iterator<Item = (Range<usize>, [Cell; 2])>, grain: Grain) -> Self {
        let span = |(rows, [first, last]): (_, [Cell; 2])| Span { rows, first, last, reach: last, inside: Lazy::new() };
        let mut spans: Vec<Span> = spans.map(span).collect();
        spans.sort_by_key(|span| span.first);
        (1..spans.len()).for_each(|i| spans[i].reach = spans[i].last.max(spans[i - 1].reach));
        Self { grain, spans }
    }

    fn enter(&self, stored: &Stored, rows: Range<usize>) -> hdf5::Result<Inside> {
        let step = self.grain.span_rows(stored, rows.len());
        if rows.len() > step {
            let spans = ranges(rows, step).map(|rows| Ok((rows.clone(), ends(stored, rows, self.grain)?)));
            let spans: Vec<_> = spans.collect::<hdf5::Result<_>>()?;
            return Ok(Inside::Spans(Self::of_spans(spans.into_iter(), self.grain)));
        }
        let mut cells: Vec<(Cell, usize)> = stored.cells(rows)?.into_iter().zip(0..).collect();
        cells.sort_unstable();
        Ok(Inside::Block { cells, values: Lazy::new() })
    }

    /// The leaf that holds a cell of the finest level, and its values. All calls must name the same `component`.
    pub fn find(&self, stored: &Stored, finest: Cell, component: usize) -> Result<Option<(Cell, &[f64])>, &str> {
        let before = &self.spans[..self.spans.partition_point(|span| span.first <= finest)];
        let reaches = |last: Cell| last >= finest || last.contains(finest);
        for span in before.iter().rev().take_while(|span| reaches(span.reach)).filter(|span| reaches(span.last)) {
            let found = match once(&span.inside, || self.enter(stored, span.rows.clone()))? {
                Inside::Spans(index) => index.find(stored, finest, component)?,
                Inside::Block { cells, values } => {
                    let (leaf, row) = cells[cells.partition_point(|&(cell, _)| cell <= finest).saturating_sub(1)];
                    if !leaf.contains(finest) {
                        continue;
                    }
                    let values = once(values, || {
                        let all = stored.values(span.rows.clone())?;
                        Ok(all[component..].iter().step_by(stored.element.components).copied().collect())
                    })?;
                    let nodes = stored.element.lattice(1).nodes();
                    Some((leaf, &values[row * nodes..][..nodes]))
                }
            };
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// The spans that this rank knows of, and the blocks whose values it has read.
    #[cfg(test)]
    pub fn census(&self) -> [usize; 2] {
        let inside = |span: &Span| match span.inside.get() {
            Some(Ok(Inside::Spans(index))) => index.census(),
            Some(Ok(Inside::Block { values, .. })) => [0, usize::from(values.get().is_some())],
            _ => [0, 0],
        };
        self.spans.iter().map(inside).fold([self.spans.len(), 0], |a, b| [a[0] + b[0], a[1] + b[1]])
    }
}

/// What `read` gave on the first call.
fn once<T>(lazy: &Lazy<T>, read: impl FnOnce() -> hdf5::Result<T>) -> Result<&T, &str> {
    lazy.get_or_init(|| read().map_err(|cause| plain_cause(&cause))).as_ref().map_err(String::as_str)
}
