//! The values of a case, from the plain objects that the package has made of the caller's.

use crate::calls::Call;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use octoform::{Field, Image, Interpolation, Value};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString};
use std::sync::Arc;

/// `Function` in `_values.py`.
#[derive(FromPyObject)]
struct Function {
    evaluate: Py<PyAny>,
    takes_time: bool,
    needs_time: bool,
}

/// `Image` in `_values.py`.
#[derive(FromPyObject)]
struct Voxels<'py> {
    values: PyReadonlyArrayDyn<'py, f64>,
    lower: Option<Vec<f64>>,
    upper: Option<Vec<f64>>,
    interpolation: String,
}

/// In a case that `has_time`, every callable that can take the time gets it.
pub fn value(object: &Bound<'_, PyAny>, has_time: bool) -> PyResult<Value> {
    Ok(if object.is_instance_of::<PyBool>() {
        Value::Flag(object.extract()?)
    } else if object.is_instance_of::<PyInt>() {
        Value::Integer(object.extract()?)
    } else if object.is_instance_of::<PyFloat>() {
        Value::Real(object.extract()?)
    } else if object.is_instance_of::<PyString>() {
        Value::Text(object.extract()?)
    } else if let Ok(list) = object.cast::<PyList>() {
        Value::List(list.iter().map(|item| value(&item, has_time)).collect::<PyResult<_>>()?)
    } else if let Ok(table) = object.cast::<PyDict>() {
        Value::Table(
            table.iter().map(|(key, item)| Ok((key.extract()?, value(&item, has_time)?))).collect::<PyResult<_>>()?,
        )
    } else if object.hasattr("evaluate")? {
        Value::Field(field(object.extract()?, has_time))
    } else {
        Value::Image(image(object.extract()?)?)
    })
}

fn image(Voxels { values, lower, upper, interpolation }: Voxels<'_>) -> PyResult<Image> {
    let interpolation = if interpolation == "linear" { Interpolation::Linear } else { Interpolation::Nearest };
    let image = Image::new(values.as_slice()?, values.shape()).interpolation(interpolation);
    let image = lower.iter().fold(image, |image, corner| image.lower(corner));
    Ok(upper.iter().fold(image, |image, corner| image.upper(corner)))
}

/// Once a callable has raised an exception, all give NaN until the call returns. That ends the work with an error.
fn field(Function { evaluate, takes_time, needs_time }: Function, has_time: bool) -> Field {
    let evaluate = Arc::new(evaluate);
    let at_time = move |time: Option<f64>| {
        let evaluate = evaluate.clone();
        Field::from_batches(move |coordinates, values| {
            Call::current().call_back(|py| {
                let [x, y, z] = coordinates.map(|list| PyArray1::from_slice(py, list));
                let result: PyReadonlyArray1<'_, f64> = evaluate.bind(py).call1((x, y, z, time))?.extract()?;
                values.iter_mut().zip(result.as_array()).for_each(|(slot, value)| *slot = *value);
                Ok(())
            });
        })
    };
    if needs_time || takes_time && has_time { Field::by_time(move |time| at_time(Some(time))) } else { at_time(None) }
}
