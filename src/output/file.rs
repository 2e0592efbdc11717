//! The layout of the HDF5 file. HDF5 writes only that, and leaves a contiguous gap for each large array.

use super::contents::{Array, Contents};
use crate::Communicator;
use hdf5::dataset::{AllocTime, FillTime};
use hdf5::plist::FileAccessBuilder;
use hdf5::types::FixedAscii;
use hdf5::{File, Group, OpenMode, Result};
use std::ops::Range;
use std::path::Path;

/// Version 1 differs only in that it has a single partition.
pub const FORMAT_VERSION: u32 = 2;

/// Where things stand in a file, in bytes.
#[derive(Default)]
pub struct Layout {
    /// For each of the contents' arrays.
    pub starts: Vec<u64>,
    /// Of the whole file, without its seal.
    pub length: u64,
}

/// Opens a file without HDF5's lock, which Lustre and NFS may refuse. None is needed, since a file is whole before it
/// gets its name, and is never changed after that.
pub fn open(path: &Path, mode: OpenMode) -> Result<File> {
    /// Stands in where HDF5 is older than 1.10.7 or is 1.12.0. Those always lock, and their builder lacks the method.
    #[allow(dead_code)]
    trait AlwaysLocking {
        fn file_locking(&mut self, _: bool) -> &mut Self {
            self
        }
    }
    impl AlwaysLocking for FileAccessBuilder {}

    File::with_options().with_fapl(|access| access.file_locking(false)).open_as(path, mode)
}

fn text_attribute<const N: usize>(group: &Group, name: &str, text: &[u8; N]) -> Result<()> {
    let text = FixedAscii::<N>::from_ascii(text).map_err(|cause| cause.to_string())?;
    group.new_attr::<FixedAscii<N>>().create(name)?.write_scalar(&text)
}

/// Writes all that is small.
fn describe(file: &File, contents: &Contents<'_>) -> Result<()> {
    let Contents { solution, origin, element, partitions, .. } = contents;
    let root = file.create_group("VTKHDF")?;
    root.create_group("PointData")?;
    root.create_group("CellData")?;
    root.new_attr_builder().with_data(&[1i64, 0]).create("Version")?;
    text_attribute(&root, "Type", b"UnstructuredGrid")?;
    let (points, cells): (Vec<i64>, Vec<i64>) =
        partitions.sizes().map(|size| (size.points as i64, size.cells as i64)).unzip();
    let references = cells.iter().map(|cells| cells * element.lattice(1).nodes() as i64).collect();
    for (name, counts) in
        [("NumberOfPoints", points), ("NumberOfCells", cells), ("NumberOfConnectivityIds", references)]
    {
        root.new_dataset_builder().with_data(&counts).create(name)?;
    }

    let own = file.create_group("Octoform")?;
    own.new_dataset_builder().with_data(origin.case.as_bytes()).create("Case")?;
    for (name, value) in [
        ("Version", FORMAT_VERSION),
        ("Degree", element.degree as u32),
        ("Converged", solution.is_converged().into()),
        ("Mesh", solution.forest().mesh().fingerprint()),
        ("Cycle", origin.cycle as u32),
    ] {
        own.new_attr::<u32>().create(name)?.write_scalar(&value)?;
    }
    Ok(())
}

/// Makes room for an array without writing to it, and returns where that starts.
fn reserve(file: &File, array: &Array) -> Result<u64> {
    let shape = [array.rows.total as usize, array.width];
    let builder = file.new_dataset_builder().no_chunk().alloc_time(Some(AllocTime::Early)).fill_time(FillTime::Never);
    let dataset =
        builder.empty_as(&array.kind).shape(&shape[..if array.width == 1 { 1 } else { 2 }]).create(&*array.path)?;
    dataset.offset().ok_or_else(|| format!("HDF5 made no room for {}", array.path).into())
}

impl Layout {
    /// Lays out the empty file at `path`, and closes it.
    pub fn new(file: File, path: &Path, contents: &Contents<'_>) -> Result<Self> {
        describe(&file, contents)?;
        let starts = contents.arrays().iter().map(|array| reserve(&file, array)).collect::<Result<_>>()?;
        let name = contents.solution.discretization.model.physics.traits().solution_name;
        if name != "solution" {
            file.group("VTKHDF/PointData")?.link_hard("solution", name)?;
        }
        // HDF5 holds data back until it is flushed, so a full disk may show only here.
        file.flush()?;
        file.close()?;
        Ok(Self { starts, length: path.metadata().map_err(|cause| cause.to_string())?.len() })
    }

    /// The first rank's layout. Collective.
    pub fn broadcast(self, comm: &Communicator) -> Self {
        Self { starts: comm.broadcast(0, self.starts), length: comm.broadcast(0, vec![self.length])[0] }
    }

    /// The stretches between the arrays, which HDF5 has written.
    pub fn descriptions(&self, contents: &Contents<'_>) -> Vec<Range<u64>> {
        let extent = |(array, &start): (&Array, &u64)| start..start + array.rows.total * array.row_bytes();
        let mut extents: Vec<Range<u64>> = contents.arrays().iter().zip(&self.starts).map(extent).collect();
        extents.sort_by_key(|extent| extent.start);
        let starts = [0].into_iter().chain(extents.iter().map(|extent| extent.end));
        let ends = extents.iter().map(|extent| extent.start).chain([self.length]);
        starts.zip(ends).map(|(start, end)| start..end).collect()
    }
}

/// The system's words for a failure, where HDF5 has buried them in its own.
pub fn plain_cause(error: &hdf5::Error) -> String {
    let text = error.to_string();
    text.split_once("error message = '")
        .and_then(|(_, rest)| rest.split_once('\''))
        .map_or(text.clone(), |(cause, _)| cause.into())
}
