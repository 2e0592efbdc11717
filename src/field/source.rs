//! Fields that are no formulas: closures, and data from files.

use super::Field;
use super::points::Points;
use crate::base::vec3::Vec3;
use std::sync::Arc;

pub trait Source: Send + Sync {
    /// Appends the values at `points`, with NaN where there is none. A formula may not need those.
    fn evaluate(&self, points: &Points, values: &mut Vec<f64>);

    /// Why a point has no value, as a clause.
    fn gap(&self, _point: Vec3) -> Option<String> {
        None
    }

    fn uses_time(&self) -> bool {
        false
    }

    /// What it is at one time, if it uses that.
    fn at_time(&self, _time: f64) -> Option<Field> {
        None
    }
}

pub struct Closure<F>(pub F);

impl<F: Fn(Vec3) -> f64 + Send + Sync> Source for Closure<F> {
    fn evaluate(&self, points: &Points, values: &mut Vec<f64>) {
        values.extend((0..points.len()).map(|i| self.0(points.get(i))));
    }
}

/// A field for each time. It has no values until it is taken at one.
pub struct ByTime<F>(pub F);

impl<F: Fn(f64) -> Field + Send + Sync> Source for ByTime<F> {
    fn evaluate(&self, points: &Points, values: &mut Vec<f64>) {
        values.extend(std::iter::repeat_n(f64::NAN, points.len()));
    }

    fn uses_time(&self) -> bool {
        true
    }

    fn at_time(&self, time: f64) -> Option<Field> {
        Some(self.0(time).at_time(time))
    }
}

/// A source's derivative along an axis.
pub struct CentralDifference {
    pub source: Arc<dyn Source>,
    pub axis: usize,
    pub step: f64,
}

impl Source for CentralDifference {
    fn evaluate(&self, points: &Points, values: &mut Vec<f64>) {
        let [ahead, behind] = [self.step, -self.step].map(|step| {
            let mut moved =
                Points { coordinates: points.coordinates.clone(), is_grid: points.is_grid, ..Points::default() };
            let mut values = Vec::new();
            moved.coordinates[self.axis].iter_mut().for_each(|x| *x += step);
            self.source.evaluate(&moved, &mut values);
            values
        });
        values.extend((0..points.len()).map(|i| {
            let x = points.get(i)[self.axis];
            (ahead[i] - behind[i]) / ((x + self.step) - (x - self.step))
        }));
    }

    fn gap(&self, point: Vec3) -> Option<String> {
        self.source.gap(point)
    }
}
