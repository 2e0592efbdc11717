//! The layout of the HDF5 file. HDF5 writes only that, and leaves a contiguous gap for each large array.

use super::contents::{Array, Contents};
use crate::Communicator;
use hdf5::dataset::{AllocTime, FillTime};
use hdf5::plist::FileAccessBuilder;
use hdf5::types::{FixedAscii, TypeDescriptor};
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

/// Opens a file without HDF5's lock, which Lustre and NFS may refuse. None is needed, since HDF5's own part of a file
/// is whole before it gets its name, and is never changed after that.
pub fn open(path: &Path, mode: OpenMode) -> Result<File> {
    /// Stands in where HDF5 is older than 1.10.7 or is 1.12.0. Those always lock, and their builder lacks the method.
    #[allow(dead_code)]
    trait AlwaysLocking {
        fn file_locking(&mut self, _: bool) -> &mut Self {
            self
        }
    }
    impl AlwaysLocking for FileAccessBuilder {}

    // The earliest format has no checksums of its own, so a series can count its states in place.
    File::with_options().with_fapl(|access| access.file_locking(false).libver_earliest()).open_as(path, mode)
}

fn text_attribute<const N: usize>(group: &Group, name: &str, text: &[u8; N]) -> Result<()> {
    let text = FixedAscii::<N>::from_ascii(text).map_err(|cause| cause.to_string())?;
    group.new_attr::<FixedAscii<N>>().create(name)?.write_scalar(&text)
}

/// What a file says of itself.
#[derive(Clone)]
pub struct Heading {
    /// Of the format, and of VTKHDF.
    pub versions: (u32, [i64; 2]),
    case: String,
    /// The attributes of the group `Octoform`, but for the version.
    numbers: [(&'static str, u32); 4],
    /// A second name for the solution.
    pub solution_name: &'static str,
}

impl Heading {
    pub fn of(Contents { solution, origin, element, .. }: &Contents<'_>) -> Self {
        Self {
            versions: (FORMAT_VERSION, [1, 0]),
            case: origin.case.into(),
            numbers: [
                ("Degree", element.degree as u32),
                ("Converged", solution.is_converged().into()),
                ("Mesh", solution.forest().mesh().fingerprint()),
                ("Cycle", origin.cycle as u32),
            ],
            solution_name: solution.discretization.model.physics.traits().solution_name,
        }
    }

    /// Makes the groups with their attributes.
    pub fn write(&self, file: &File) -> Result<()> {
        let root = file.create_group("VTKHDF")?;
        root.create_group("PointData")?;
        root.create_group("CellData")?;
        root.new_attr_builder().with_data(&self.versions.1).create("Version")?;
        text_attribute(&root, "Type", b"UnstructuredGrid")?;
        let own = file.create_group("Octoform")?;
        own.new_dataset_builder().with_data(self.case.as_bytes()).create("Case")?;
        for (name, value) in [("Version", self.versions.0)].iter().chain(&self.numbers) {
            own.new_attr::<u32>().create(*name)?.write_scalar(value)?;
        }
        Ok(())
    }

    /// Gives the solution in a `group` its second name.
    pub fn link_solution(&self, file: &File, group: &str) -> Result<()> {
        if self.solution_name == "solution" {
            Ok(())
        } else {
            file.group(group)?.link_hard("solution", self.solution_name)
        }
    }
}

/// Makes room for an array of this `shape` without writing to it, and returns where that starts.
pub fn reserve(file: &File, path: &str, kind: &TypeDescriptor, shape: [usize; 2]) -> Result<u64> {
    let builder = file.new_dataset_builder().no_chunk().alloc_time(Some(AllocTime::Early)).fill_time(FillTime::Never);
    let dataset = builder.empty_as(kind).shape(&shape[..if shape[1] == 1 { 1 } else { 2 }]).create(path)?;
    dataset.offset().ok_or_else(|| format!("HDF5 made no room for {path}").into())
}

/// Returns the length of the closed file.
pub fn close(file: File, path: &Path) -> Result<u64> {
    // HDF5 holds data back until it is flushed, so a full disk may show only here.
    file.flush()?;
    file.close()?;
    Ok(path.metadata().map_err(|cause| cause.to_string())?.len())
}

/// The stretches of a file's first `length` bytes that lie between some `extents`.
pub fn gaps(mut extents: Vec<Range<u64>>, length: u64) -> Vec<Range<u64>> {
    extents.sort_by_key(|extent| extent.start);
    let starts = [0].into_iter().chain(extents.iter().map(|extent| extent.end));
    let ends = extents.iter().map(|extent| extent.start).chain([length]);
    starts.zip(ends).map(|(start, end)| start..end).collect()
}

impl Layout {
    /// Lays out the empty file at `path`, and closes it.
    pub fn new(file: File, path: &Path, contents: &Contents<'_>) -> Result<Self> {
        let heading = Heading::of(contents);
        heading.write(&file)?;
        for (path, counts) in contents.partition_sizes() {
            file.new_dataset_builder().with_data(&counts).create(path)?;
        }
        let room = |array: &Array| reserve(&file, &array.path, &array.kind, [array.rows.total as usize, array.width]);
        let starts = contents.arrays().iter().map(room).collect::<Result<_>>()?;
        heading.link_solution(&file, "VTKHDF/PointData")?;
        Ok(Self { starts, length: close(file, path)? })
    }

    /// The first rank's layout. Collective.
    pub fn broadcast(self, comm: &Communicator) -> Self {
        Self { starts: comm.broadcast(0, self.starts), length: comm.broadcast(0, vec![self.length])[0] }
    }

    /// The stretches between the arrays, which HDF5 has written.
    pub fn descriptions(&self, contents: &Contents<'_>) -> Vec<Range<u64>> {
        let extent = |(array, &start): (&Array, &u64)| start..start + array.rows.total * array.row_bytes();
        gaps(contents.arrays().iter().zip(&self.starts).map(extent).collect(), self.length)
    }
}

/// The system's words for a failure, where HDF5 has buried them in its own.
pub fn plain_cause(error: &hdf5::Error) -> String {
    let text = error.to_string();
    text.split_once("error message = '")
        .and_then(|(_, rest)| rest.split_once('\''))
        .map_or(text.clone(), |(cause, _)| cause.into())
}
