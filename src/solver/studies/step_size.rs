//! Choosing steps for a tolerance.
//!
//! Each step's estimate is the local error of a method of first order, which grows like h². So does the error that the
//! method of second order gathers over all steps, and that comes out near the tolerance or below.

use super::stepping::MOST_STEPS;
use crate::base::text;
use crate::{Error, ErrorKind, Result};

/// The estimate may be this many times the tolerance. On waves, decays and moving boundary values the error at the end
/// is then from a thirtieth of the tolerance to nearly all of it.
const OVERSTATEMENT: f64 = 2.0;
/// No step is longer than this share of the interval, since it could pass over a load without seeing it.
const LONGEST_SHARE: f64 = 0.04;
/// A new step aims this far below the length that would just do.
const SAFETY: f64 = 0.8;
/// The least and the largest factor from one step to the next.
const FACTORS: [f64; 2] = [0.1, 5.0];
/// A step that could grow by less than this stays, since a change costs a new product and wears the preconditioner.
const LEAST_GROWTH: f64 = 1.3;
/// A decaying solution is followed to its own relative accuracy until it has fallen to this share of its largest size.
const FAINTEST: f64 = 1e-3;
/// The estimate is a difference of solutions, and so carries this many times their rounding.
const ROUNDING: f64 = 100.0 * f64::EPSILON;

/// The mean and the mean square of a function, weighted by the capacity.
pub type Moments = [f64; 2];

#[derive(Clone, Copy, Debug)]
pub struct StepSize {
    /// The length to try next.
    pub length: f64,
    /// The mean of the initial values.
    level: f64,
    /// The solution's largest size so far.
    largest: f64,
    /// Where a rejected step has ended, and the size that it showed. A solution that starts from rest has no size of
    /// its own to measure the first errors by.
    outlook: [f64; 2],
}

impl StepSize {
    pub fn new(end: f64, [mean, _]: Moments) -> Self {
        Self { length: LONGEST_SHARE * end, level: mean, largest: 0.0, outlook: [0.0; 2] }
    }

    /// What a stored state keeps of it.
    pub fn memo(self) -> [f64; 3] {
        [self.length, self.level, self.largest]
    }

    pub fn from_memo(end: f64, [length, level, largest]: [f64; 3]) -> Self {
        Self { length: length.clamp(end / MOST_STEPS, LONGEST_SHARE * end), level, largest, outlook: [0.0; 2] }
    }

    /// The end of the next step from `time`, which leaves no sliver before `stop`.
    pub fn next_time(self, time: f64, stop: f64) -> f64 {
        match (stop - time) / self.length {
            ..=1.1 => stop,
            ..2.0 => 0.5 * (time + stop),
            _ => time + self.length,
        }
    }

    /// The root mean square about zero, or about the initial level if that is less, as it is in kelvin.
    fn size(self, [mean, square]: Moments) -> f64 {
        square.min(square - self.level * (2.0 * mean - self.level)).max(0.0).sqrt()
    }

    /// The error that a step from `time` to a solution of these `moments` may have.
    pub fn allowed(self, tolerance: f64, time: f64, moments: Moments) -> f64 {
        let ahead = if time < self.outlook[0] { self.outlook[1] } else { 0.0 };
        (OVERSTATEMENT * tolerance * self.size(moments).max(FAINTEST * self.largest).max(ahead))
            .max(ROUNDING * moments[1].sqrt())
    }

    /// Whether a step between these times stands, given its error over the allowed one. Chooses the next length.
    pub fn judge(&mut self, [from, to]: [f64; 2], excess: f64, moments: Moments, end: f64) -> Result<bool> {
        let (size, fitting) =
            (self.size(moments), (to - from) * (SAFETY / excess.sqrt()).clamp(FACTORS[0], FACTORS[1]));
        if excess <= 1.0 {
            self.largest = self.largest.max(size);
            if fitting >= LEAST_GROWTH * self.length {
                self.length = fitting.min(LONGEST_SHARE * end);
            }
            return Ok(true);
        } else if from >= self.outlook[0] {
            self.outlook = [to, size];
        }
        self.length = fitting;
        if self.length * MOST_STEPS >= end {
            return Ok(false);
        }
        let message = format!(
            "at t = {} even a step of {} misses `time.tolerance`; look for data that diverge there, or set `time.step`",
            text::number(from),
            text::number(to - from)
        );
        Err(Error::new(ErrorKind::Field, message))
    }
}

/// Below this excess, a step grows as fast as it may.
pub fn is_negligible(excess: f64) -> bool {
    excess <= (SAFETY / FACTORS[1]).powi(2)
}
