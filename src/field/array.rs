//! A field from an array that fills a box.

use super::Field;
use super::npy::Npy;
use super::points::Points;
use super::source::Source;
use crate::base::text;
use crate::base::vec3::{Vec3, per_axis};
use crate::{Error, Result};
use std::path::Path;
use std::sync::Arc;

/// A point may lie outside by this share of the box, which allows for corners that are given to four digits.
const USUAL_MARGIN: f64 = 1e-3;

/// What an array's entries stand for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interpolation {
    /// Voxels of equal size, which fill the box.
    #[default]
    Nearest,
    /// Equally spaced points, the first and the last on the box's sides, with linear interpolation between.
    Linear,
}

pub struct Array {
    /// For messages.
    name: String,
    entries: Entries,
    corners: [Vec3; 2],
    interpolation: Interpolation,
    /// As a share of the box.
    margins: [Vec3; 2],
}

/// Indexed [x, y, z].
pub struct Entries {
    /// Padded with ones.
    pub shape: [usize; 3],
    pub dimension: usize,
    pub storage: Storage,
}

pub enum Storage {
    File(Npy),
    /// The last index is the fastest.
    Memory(Arc<[f64]>),
}

impl Entries {
    fn get(&self, index @ [x, y, z]: [usize; 3]) -> std::result::Result<f64, &std::io::Error> {
        match &self.storage {
            Storage::File(file) => file.get(index),
            Storage::Memory(values) => Ok(values[(x * self.shape[1] + y) * self.shape[2] + z]),
        }
    }
}

/// The `given` corners or else the mesh's, and the margins beyond them.
pub fn box_of<'a>(
    given: &'a [Option<Vec<f64>>; 2],
    bounds: &'a [Vec3; 2],
    dimension: usize,
) -> ([&'a [f64]; 2], [f64; 2]) {
    // Curved faces may bulge beyond the mesh's own box, which is that of its nodes.
    let margins = given.each_ref().map(|corner| if corner.is_some() { USUAL_MARGIN } else { f64::INFINITY });
    ([0, 1].map(|end| given[end].as_deref().unwrap_or(&bounds[end][..dimension])), margins)
}

impl Field {
    /// The array in a NumPy `.npy` file, indexed `[x, y, z]` or `[x, y]`, on the box from `lower` to `upper`. It has no
    /// values outside. Each process reads only the parts that it comes to need.
    pub fn from_npy(
        path: impl AsRef<Path>,
        lower: &[f64],
        upper: &[f64],
        interpolation: Interpolation,
    ) -> Result<Self> {
        Array::open(path.as_ref(), [lower, upper], [USUAL_MARGIN; 2], interpolation).map(Array::into_field)
    }
}

impl Array {
    /// Points within the `margins` beyond the two corners get the nearest value.
    pub fn open(path: &Path, corners: [&[f64]; 2], margins: [f64; 2], interpolation: Interpolation) -> Result<Self> {
        let name = path.display().to_string();
        let file = Npy::open(path).map_err(|cause| Error::input(format!("cannot use the array {name}: {cause}")))?;
        let entries = Entries { shape: file.shape, dimension: file.dimension, storage: Storage::File(file) };
        Self::new(name, entries, corners, margins, interpolation)
    }

    pub fn new(
        name: String,
        entries: Entries,
        corners: [&[f64]; 2],
        margins: [f64; 2],
        interpolation: Interpolation,
    ) -> Result<Self> {
        let refusal = |cause: String| Error::input(format!("cannot use the array {name}: {cause}"));
        let ([lower, upper], dimension) = (corners, entries.dimension);
        if lower.len() != dimension || upper.len() != dimension {
            let shape = &entries.shape[..dimension];
            return Err(refusal(format!("its shape is {shape:?}, but its box is {}D", lower.len().min(upper.len()))));
        } else if !lower.iter().zip(upper).all(|(lower, upper)| lower < upper && (upper - lower).is_finite()) {
            return Err(refusal("`upper` must be above `lower` along each axis".into()));
        }
        Ok(Self {
            name,
            entries,
            corners: [0, 1].map(|end| per_axis(|axis| corners[end].get(axis).copied().unwrap_or(end as f64))),
            interpolation,
            margins: margins.map(|margin| per_axis(|axis| if axis < dimension { margin } else { f64::INFINITY })),
        })
    }

    pub fn into_field(self) -> Field {
        Field::from_source(Arc::new(self))
    }

    /// Where a point lies in the box, from zero to one.
    fn shares(&self, point: Vec3) -> Option<Vec3> {
        Some([self.share(0, point[0])?, self.share(1, point[1])?, self.share(2, point[2])?])
    }

    fn share(&self, axis: usize, x: f64) -> Option<f64> {
        let [lower, upper] = self.corners;
        let share = (x - lower[axis]) / (upper[axis] - lower[axis]);
        (-self.margins[0][axis]..=1.0 + self.margins[1][axis]).contains(&share).then(|| share.clamp(0.0, 1.0))
    }

    fn voxel(&self, axis: usize, share: f64) -> usize {
        ((share * self.entries.shape[axis] as f64) as usize).min(self.entries.shape[axis] - 1)
    }

    /// Appends the values at all combinations of the `lines`. Each voxel is read once, however many points it has.
    fn voxels_on_grid(&self, lines: &[Vec<f64>; 3], values: &mut Vec<f64>) {
        let voxels = |axis: usize| lines[axis].iter().map(|&x| Some(self.voxel(axis, self.share(axis, x)?))).collect();
        let [xs, ys, zs]: [Vec<Option<usize>>; 3] = per_axis(voxels);
        let repeat = |values: &mut Vec<f64>, length: usize, times: usize| {
            (1..times).for_each(|_| values.extend_from_within(values.len() - length..));
        };
        for layer in zs.chunk_by(PartialEq::eq) {
            for row in ys.chunk_by(PartialEq::eq) {
                for run in xs.chunk_by(PartialEq::eq) {
                    let value = || self.entries.get([run[0]?, row[0]?, layer[0]?]).ok();
                    values.extend(std::iter::repeat_n(value().unwrap_or(f64::NAN), run.len()));
                }
                repeat(values, xs.len(), row.len());
            }
            repeat(values, xs.len() * ys.len(), layer.len());
        }
    }

    fn value(&self, shares: Vec3) -> std::result::Result<f64, &std::io::Error> {
        let shape = self.entries.shape;
        if self.interpolation == Interpolation::Nearest {
            return self.entries.get(per_axis(|axis| self.voxel(axis, shares[axis])));
        }
        let at = per_axis(|axis| shares[axis] * (shape[axis] - 1) as f64);
        let mut sum = 0.0;
        for corner in 0..8 {
            let index = per_axis(|axis| at[axis] as usize + (corner >> axis & 1));
            let weight: f64 = (0..3).map(|axis| 1.0 - (at[axis] - index[axis] as f64).abs()).product();
            // A corner beyond the last entry has no weight.
            if weight > 0.0 {
                sum += weight * self.entries.get(index)?;
            }
        }
        Ok(sum)
    }
}

impl Source for Array {
    fn evaluate(&self, points: &Points, values: &mut Vec<f64>) {
        if points.is_grid && self.interpolation == Interpolation::Nearest {
            return self.voxels_on_grid(&points.coordinates, values);
        }
        let value = |i: usize| self.value(self.shares(points.get(i))?).ok();
        values.extend((0..points.len()).map(|i| value(i).unwrap_or(f64::NAN)));
    }

    fn gap(&self, point: Vec3) -> Option<String> {
        let path = &self.name;
        let Some(shares) = self.shares(point) else {
            let [lower, upper] = self.corners.map(|corner| text::point(&corner[..self.entries.dimension]));
            return Some(format!("the array {path} only reaches from {lower} to {upper}"));
        };
        match self.value(shares) {
            Ok(value) => value.is_nan().then(|| format!("the array {path} has NaN there")),
            Err(cause) => Some(format!("cannot read {path}: {cause}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With the entry x + 1000 y + 1000000 z.
    fn file(shape: [usize; 3], is_fortran: bool, is_big_endian: bool) -> Vec<u8> {
        let (order, end) = (["False", "True"][usize::from(is_fortran)], ["<", ">"][usize::from(is_big_endian)]);
        let [nx, ny, nz] = shape;
        let header = format!("{{'descr': '{end}i4', 'fortran_order': {order}, 'shape': ({nx}, {ny}, {nz}), }}");
        let mut bytes = [b"\x93NUMPY\x01\0\x76\0", format!("{header:117}\n").as_bytes()].concat();
        for i in 0..nx * ny * nz {
            let [x, y, z] =
                if is_fortran { [i % nx, i / nx % ny, i / nx / ny] } else { [i / nz / ny, i / nz % ny, i % nz] };
            let entry = (x + 1000 * y + 1_000_000 * z) as i32;
            bytes.extend(if is_big_endian { entry.to_be_bytes() } else { entry.to_le_bytes() });
        }
        bytes
    }

    fn open(bytes: &[u8], upper: Vec3, interpolation: Interpolation) -> Result<Array> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        Array::open(file.path(), [&[0.0; 3], &upper], [USUAL_MARGIN; 2], interpolation)
    }

    #[test]
    fn every_layout_gives_the_same_voxels_and_the_same_linear_function() {
        let (shape, mut random) = ([140, 19, 133], fastrand::Rng::with_seed(1));
        let function = |[x, y, z]: Vec3| x + 1e3 * y + 1e6 * z;
        for (is_fortran, is_big_endian) in [(false, false), (true, false), (false, true)] {
            let bytes = file(shape, is_fortran, is_big_endian);
            let voxels = open(&bytes, shape.map(|n| n as f64), Interpolation::Nearest).unwrap().into_field();
            let ends = shape.map(|n| n as f64 - 1.0);
            let linear = open(&bytes, ends, Interpolation::Linear).unwrap().into_field();
            for point in (0..300).map(|_| ends.map(|end| end * random.f64())).chain([[0.0; 3], ends]) {
                assert_eq!(voxels.value(point.map(|x| x + 1e-9)), function(point.map(f64::floor)));
                assert!((linear.value(point) - function(point)).abs() < 1e-6);
            }
            let lines = ends.map(|end| [-1.0, 0.2, 0.7, 1.5, end * random.f64(), end].to_vec());
            let (grid, mut values) = (Points { coordinates: lines, is_grid: true, ..Points::default() }, Vec::new());
            voxels.evaluate(&grid, &mut values);
            assert!((0..grid.len()).all(|i| values[i].to_bits() == voxels.value(grid.get(i)).to_bits()));
            assert!(voxels.value([-1.0, 1.0, 1.0]).is_nan());
        }
    }

    #[test]
    fn only_the_part_in_use_is_read() {
        let bytes = file([64, 64, 256], false, false);
        let array = open(&bytes, [1.0; 3], Interpolation::Nearest).unwrap();
        let line: Vec<f64> = (0..50).map(|i| f64::from(i) / 100.0).collect();
        array.evaluate(
            &Points { coordinates: [line.clone(), line.clone(), line], is_grid: true, ..Points::default() },
            &mut Vec::new(),
        );
        let Storage::File(file) = array.entries.storage else { unreachable!() };
        assert_eq!(file.bytes_read(), 64 * 64 * 256 * 4 / 8);
    }

    #[test]
    fn no_damaged_header_panics() {
        let (whole, mut random) = (file([3, 2, 4], false, false), fastrand::Rng::with_seed(2));
        let mut refused = 0;
        for _ in 0..2000 {
            let mut bytes = whole.clone();
            (0..random.usize(1..4))
                .for_each(|_| bytes[random.usize(..80)] = *random.choice(b"0129,()[{'<>|fubO -\xff").unwrap());
            bytes.truncate(if random.bool() { bytes.len() } else { random.usize(..bytes.len()) });
            match open(&bytes, [1.0; 3], Interpolation::Linear) {
                Ok(array) => assert!(array.value([1.0; 3]).is_ok()),
                Err(_) => refused += 1,
            }
        }
        assert!((1000..2000).contains(&refused), "{refused}");
    }
}
