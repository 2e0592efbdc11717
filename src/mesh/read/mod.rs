//! Mesh files.

mod abaqus;
mod body;
mod files;
mod formats;
mod fortran;
mod frame;
mod gmsh;
mod nastran;
mod notes;
mod scanner;
mod topology;

use super::Mesh;
use super::description::{Description, Merge};
use crate::Result;
use crate::base::error::Place;
use crate::base::text;
use formats::Format;
use std::path::Path;

impl Mesh {
    /// Reads a Gmsh file (2.2, 4.0 or 4.1, ASCII or binary), an Abaqus or CalculiX input file, or Nastran bulk data.
    /// The content tells which. Any of them may be compressed with gzip.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_with(path.as_ref(), Merge::Never)
    }

    /// Like [`read`](Self::read), but joins nodes that are at most `distance` apart. `None` stands for the distance
    /// that rounding the coordinates to single precision explains.
    pub fn read_merged(path: impl AsRef<Path>, distance: Option<f64>) -> Result<Self> {
        Self::read_with(path.as_ref(), Merge::within(distance)?)
    }

    fn read_with(path: &Path, merge: Merge) -> Result<Self> {
        let mut content = files::load(path, files::LARGEST_FILE)?;
        if text::marked_encoding(&content).is_some() {
            content = text::decode(&content).into_bytes();
        }
        let description = Format::of(&content, path).and_then(|format| match format {
            Format::Gmsh => gmsh::read(content, path),
            Format::Abaqus => abaqus::read(content, path),
            Format::Nastran => nastran::read(content, path),
        });
        let source = path.display().to_string();
        description
            .and_then(|d| Description { merge, ..d }.build(Some(&source)))
            .map_err(|error| error.at(Place::file(path, None)))
    }
}
