//! Between NumPy's arrays and Rust's lists.

use numpy::ndarray::ArrayD;
use numpy::{Element, IntoPyArray, PyArrayDyn, PyReadonlyArray2};
use pyo3::prelude::*;

pub type Array<'py, T> = Bound<'py, PyArrayDyn<T>>;

/// An array of as many rows as there are `values` for, each of the shape `row`.
pub fn rows<'py, T: Element>(py: Python<'py>, values: Vec<T>, row: &[usize]) -> Array<'py, T> {
    let shape = [&[values.len() / row.iter().product::<usize>()], row].concat();
    ArrayD::from_shape_vec(shape, values).expect("the values fill whole rows").into_pyarray(py)
}

/// Missing coordinates are zero.
pub fn points(array: &PyReadonlyArray2<'_, f64>) -> Vec<[f64; 3]> {
    array.as_array().rows().into_iter().map(|row| [0, 1, 2].map(|axis| row.get(axis).copied().unwrap_or(0.0))).collect()
}

/// Facts cross over as JSON, so that they are the command's.
pub fn json(facts: &impl serde::Serialize) -> String {
    serde_json::to_string(facts).expect("facts are plain data")
}
