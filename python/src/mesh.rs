//! Meshes from files and from arrays.

use crate::arrays::{json, points};
use crate::context::{Context, exception, raised};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use octoform::MeshBuilder;
use pyo3::prelude::*;
use std::path::PathBuf;

#[pyclass(frozen, module = "octoform._native")]
pub struct Mesh(pub octoform::Mesh);

/// A name, a tag, and the numbers of the cells.
type CellGroup<'py> = (Option<String>, Option<i64>, PyReadonlyArray1<'py, i64>);

/// Whether to join nodes, and within which distance unless it is that of their rounding.
type Merge = (bool, Option<f64>);

#[pymethods]
impl Mesh {
    #[new]
    fn new(
        py: Python<'_>,
        coordinates: PyReadonlyArray2<'_, f64>,
        cells: Vec<(String, PyReadonlyArray2<'_, i64>)>,
        cell_groups: Vec<CellGroup<'_>>,
        point_groups: Vec<(String, PyReadonlyArray1<'_, i64>)>,
        merge: Merge,
    ) -> PyResult<Self> {
        let (mut builder, failure) = (MeshBuilder::new(points(&coordinates)), |error| exception(py, &error));
        for (name, indices) in cells {
            let (given, wanted) = (indices.shape()[1], MeshBuilder::nodes_of(&name).map_err(failure)?);
            if given != wanted {
                return Err(raised(
                    py,
                    "MeshError",
                    format!("cells of type \"{name}\" have {wanted} points, and not {given}"),
                ));
            }
            builder.add_cells(&name, indices.as_slice()?).map_err(failure)?;
        }
        for (name, tag, cells) in cell_groups {
            builder.add_group(name.as_deref(), tag, cells.as_slice()?).map_err(failure)?;
        }
        for (name, points) in point_groups {
            builder.add_point_group(&name, points.as_slice()?).map_err(failure)?;
        }
        if let (true, distance) = merge {
            builder.merge(distance).map_err(failure)?;
        }
        Context::alone().run(py, || builder.build()).map(Self)
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf, merge: Merge) -> PyResult<Self> {
        let (merge, distance) = merge;
        let read = move || if merge { octoform::Mesh::read_merged(path, distance) } else { octoform::Mesh::read(path) };
        Context::alone().run(py, read).map(Self)
    }

    fn facts(&self, py: Python<'_>) -> PyResult<String> {
        let mesh = self.0.clone();
        let facts = move || {
            serde_json::json!({
                "dimension": mesh.dimension(),
                "trees": mesh.trees(),
                "bounds": mesh.bounds().map(|corner| corner[..mesh.dimension()].to_vec()),
                "volume": mesh.volume(),
                "groups": mesh.groups(),
                "notes": mesh.notes(),
            })
        };
        Context::alone().run(py, move || Ok(json(&facts())))
    }
}
