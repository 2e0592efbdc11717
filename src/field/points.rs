//! Where fields are evaluated.

use super::lookahead::Lookahead;
use crate::base::vec3::{self, Vec3};

/// A batch of points.
#[derive(Default)]
pub struct Points {
    /// One list for each axis.
    pub coordinates: [Vec<f64>; 3],
    /// Whether the points are all combinations of the three lists, x fastest, or are listed one by one.
    pub is_grid: bool,
    /// Outward, and of any length. Empty unless the points lie on the boundary; zero where one has no normal.
    pub normals: Vec<Vec3>,
    pub ahead: Lookahead,
}

impl Points {
    pub fn len(&self) -> usize {
        if self.is_grid { self.coordinates.iter().map(Vec::len).product() } else { self.coordinates[0].len() }
    }

    pub fn get(&self, i: usize) -> Vec3 {
        let [x, y, z] = &self.coordinates;
        if self.is_grid {
            [x[i % x.len()], y[i / x.len() % y.len()], z[i / (x.len() * y.len())]]
        } else {
            [x[i], y[i], z[i]]
        }
    }

    /// A component of the unit normal, or NaN.
    pub fn normal(&self, i: usize, axis: usize) -> f64 {
        self.normals.get(i).map_or(f64::NAN, |&normal| normal[axis] / vec3::norm(normal))
    }

    /// Starts over with an empty list.
    pub fn clear(&mut self) {
        self.coordinates.iter_mut().for_each(Vec::clear);
        self.is_grid = false;
        self.normals.clear();
    }

    /// Adds other points to a list, with their normals.
    pub fn append(&mut self, other: &Self) {
        if !other.normals.is_empty() {
            self.normals.resize(self.len(), [0.0; 3]);
            self.normals.extend(&other.normals);
        }
        if other.is_grid {
            let [xs, ys, zs] = &other.coordinates;
            for (&z, &y) in zs.iter().flat_map(|z| ys.iter().map(move |y| (z, y))) {
                xs.iter().for_each(|&x| self.push([x, y, z]));
            }
        } else {
            self.coordinates.iter_mut().zip(&other.coordinates).for_each(|(list, more)| list.extend(more));
        }
    }

    #[inline]
    pub fn push(&mut self, point: Vec3) {
        self.coordinates.iter_mut().zip(point).for_each(|(list, x)| list.push(x));
    }
}

impl FromIterator<Vec3> for Points {
    fn from_iter<I: IntoIterator<Item = Vec3>>(points: I) -> Self {
        let mut list = Self::default();
        points.into_iter().for_each(|point| list.push(point));
        list
    }
}
