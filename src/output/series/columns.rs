//! What one state adds to each array of a series.

use crate::output::contents::{Array, Content, Contents};
use hdf5::H5Type;
use hdf5::types::TypeDescriptor;
use std::ops::Range;

/// The arrays whose first row of each state VTK looks up, with the tables that list those.
const OFFSETS: [(&str, &str); 4] = [
    ("VTKHDF/NumberOfPoints", "PartOffsets"),
    ("VTKHDF/Points", "PointOffsets"),
    ("VTKHDF/Types", "CellOffsets"),
    ("VTKHDF/Connectivity", "ConnectivityIdOffsets"),
];

#[derive(Clone)]
pub struct Column {
    pub path: String,
    pub kind: TypeDescriptor,
    pub width: usize,
    pub rows: u64,
    /// Whether it describes the cells, and so stands only once for states that have the same.
    pub is_of_cells: bool,
    source: Source,
}

#[derive(Clone)]
enum Source {
    /// One of the contents' arrays, of which every rank has a part.
    Spread,
    Numbers(Vec<i64>),
    Time,
    /// The first row that the state has in another column.
    Offset(usize),
}

impl Column {
    fn table<T: H5Type>(path: String, source: Source) -> Self {
        let rows = if let Source::Numbers(numbers) = &source { numbers.len() as u64 } else { 1 };
        Self { path, kind: T::type_descriptor(), width: 1, rows, is_of_cells: false, source }
    }

    pub fn row_bytes(&self) -> u64 {
        (self.width * self.kind.size()) as u64
    }

    /// Its bytes for a state at this `time` with these `rows` in all columns, unless it is spread over the ranks.
    pub fn bytes(&self, time: f64, rows: &[Range<u64>]) -> Option<Vec<u8>> {
        match &self.source {
            Source::Spread => None,
            Source::Numbers(numbers) => Some(bytemuck::cast_slice(numbers).to_vec()),
            Source::Time => Some(time.to_ne_bytes().into()),
            Source::Offset(column) => Some(rows[*column].start.to_ne_bytes().into()),
        }
    }
}

/// The contents' arrays in their order, of which the first has the points, and then the small tables.
pub fn columns(contents: &Contents<'_>) -> Vec<Column> {
    let spread = |Array { content, path, kind, width, rows }: Array| {
        let is_of_cells = !matches!(content, Content::Samples(1..) | Content::Estimates);
        Column { path, kind, width, rows: rows.total, is_of_cells, source: Source::Spread }
    };
    let mut columns: Vec<Column> = contents.arrays().into_iter().map(spread).collect();
    for (path, numbers) in contents.partition_sizes() {
        columns.push(Column { is_of_cells: true, ..Column::table::<i64>(path.into(), Source::Numbers(numbers)) });
    }
    let offsets = |(index, column): (usize, &Column)| {
        let of_data = || {
            let (group, name) = column.path.strip_prefix("VTKHDF/")?.split_once('/')?;
            Some(format!("{group}Offsets/{name}"))
        };
        let name =
            OFFSETS.iter().find(|(path, _)| *path == column.path).map(|(_, name)| name.to_string()).or_else(of_data)?;
        Some(Column::table::<i64>(format!("VTKHDF/Steps/{name}"), Source::Offset(index)))
    };
    let tables: Vec<Column> = columns.iter().enumerate().filter_map(offsets).collect();
    let parts = vec![contents.partitions.sizes().len() as i64];
    columns.extend(tables);
    columns.push(Column::table::<i64>("VTKHDF/Steps/NumberOfParts".into(), Source::Numbers(parts)));
    columns.push(Column::table::<f64>("VTKHDF/Steps/Values".into(), Source::Time));
    columns
}
