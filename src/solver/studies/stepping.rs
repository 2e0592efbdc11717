//! How far a problem is followed in time, and in which steps.

use crate::base::text;
use crate::{Error, Field, Result};

/// Times that differ by less than this share of a step are the same but for rounding.
pub const SAME_TIME: f64 = 1e-9;
/// More steps than this would be shorter than the time's own rounding allows.
pub const MOST_STEPS: f64 = 1e12;

/// The interval from t = 0, the initial values, and the choice of steps.
#[derive(Clone, Debug)]
pub struct Stepping {
    pub(super) end: f64,
    pub(super) initial: Field,
    pub(super) steps: Steps,
}

#[derive(Clone, Copy, Debug)]
pub enum Steps {
    Fixed(f64),
    ForTolerance(f64),
}

impl Stepping {
    /// From zero at t = 0 to this time, in steps that are chosen for a tolerance of 1e-4.
    pub fn until(end: f64) -> Self {
        Self { end, initial: 0.0.into(), steps: Steps::ForTolerance(1e-4) }
    }

    /// The values at t = 0. They need not agree with the boundary's.
    pub fn initial(self, field: impl Into<Field>) -> Self {
        Self { initial: field.into(), ..self }
    }

    /// Takes steps of this length. One that would pass a time which is asked for ends there.
    pub fn step(self, step: f64) -> Self {
        Self { steps: Steps::Fixed(step), ..self }
    }

    /// Chooses the steps for about this error, in the root mean square and relative to the solution's.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { steps: Steps::ForTolerance(tolerance), ..self }
    }

    /// The last time.
    pub fn end(&self) -> f64 {
        self.end
    }

    pub(crate) fn fixed_step(&self) -> Option<f64> {
        if let Steps::Fixed(step) = self.steps { Some(step) } else { None }
    }

    pub(crate) fn chosen_tolerance(&self) -> Option<f64> {
        if let Steps::ForTolerance(tolerance) = self.steps { Some(tolerance) } else { None }
    }

    pub(super) fn check(&self) -> Result<()> {
        let refusal = |key: &str, value: f64, wanted: &str| {
            Err(Error::input(format!("`time.{key}` is {}, and must be {wanted}", text::number(value))))
        };
        match self.steps {
            _ if !(self.end > 0.0 && self.end.is_finite()) => refusal("end", self.end, "positive"),
            Steps::Fixed(step) if !(step > 0.0 && step.is_finite()) => refusal("step", step, "positive"),
            Steps::Fixed(step) if step * MOST_STEPS < self.end => refusal("step", step, "at least 1e-12 of `time.end`"),
            Steps::ForTolerance(tolerance) if !(tolerance > 0.0 && tolerance < 1.0) => {
                refusal("tolerance", tolerance, "above 0 and below 1")
            }
            _ => Ok(()),
        }
    }
}

/// The first multiple of an `interval` after a `time`, or the `end` if that comes no later.
pub fn next_multiple(time: f64, interval: f64, end: f64) -> f64 {
    let slack = SAME_TIME + 4.0 * f64::EPSILON * time / interval;
    let next = ((time / interval + slack).floor() + 1.0) * interval;
    if next + slack * interval.min(end) >= end { end } else { next }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn multiples_neither_drift_nor_leave_a_sliver() {
        for (interval, end, count) in
            [(0.1, 1.0, 10), (0.3, 1.0, 4), (0.01, 0.07, 7), (5.0, 1.0, 1), (1e-5, 3.0, 300_000)]
        {
            let next = |&time: &f64| (time < end).then(|| next_multiple(time, interval, end));
            assert_eq!(std::iter::successors(Some(0.0), next).count() - 1, count, "{interval}");
        }
        assert_eq!(next_multiple(0.25, 0.1, 1.0), 3.0 * 0.1);
    }
}
