//! Closures that are dear to call, such as an interpreter's, get the points of many patches at once.
//!
//! A loop that reads fields patch by patch says where it will read them next. The first call of such a closure then
//! covers all those places, and the following ones find their values here. Nothing is prepared until a closure has
//! asked for it, and a wrong forecast costs only time.

use super::Field;
use super::points::Points;
use super::source::Source;
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// With so many points, NumPy spends most of a call on them, and they still fit the cache.
pub const BATCH: usize = 8192;

#[derive(Default)]
pub struct Lookahead {
    is_wanted: Cell<bool>,
    /// The loop's present turn, and those that the batch covers.
    turn: usize,
    turns: Range<usize>,
    batch: [Vec<f64>; 3],
    /// Where each turn's points start in the batch, and where the last ones end.
    starts: Vec<usize>,
    /// On the whole batch, by the closure's identity.
    values: RefCell<Vec<(u64, Vec<f64>)>>,
}

struct Batches<F> {
    closure: F,
    /// Unlike an address, it is never used again.
    identity: u64,
}

impl Field {
    /// A closure that gets the x, y and z of a whole batch of points, and fills in a value for each. Large loops give
    /// it thousands at a time, so a call may be dear.
    pub fn from_batches(closure: impl Fn([&[f64]; 3], &mut [f64]) + Send + Sync + 'static) -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        Self::from_source(Arc::new(Batches { closure, identity: COUNT.fetch_add(1, Ordering::Relaxed) }))
    }
}

impl Points {
    /// Starts a `turn` of a loop. `forecast` gives the points of this turn and of later ones, until it returns false.
    pub fn look_ahead(&mut self, turn: usize, mut forecast: impl FnMut(usize, &mut Self) -> bool) {
        let ahead = &mut self.ahead;
        let is_covered = turn > ahead.turn && ahead.turns.contains(&turn);
        ahead.turn = turn;
        if is_covered || !ahead.is_wanted.get() {
            return;
        }
        let (mut batch, mut next, mut starts) = (Self::default(), Self::default(), vec![0]);
        while batch.len() < BATCH && forecast(turn + starts.len() - 1, &mut next) {
            batch.append(&next);
            starts.push(batch.len());
        }
        let turns = turn..turn + starts.len() - 1;
        // It is not wanted again unless a closure is called before the batch ends.
        *ahead = Lookahead { turn, turns, batch: batch.coordinates, starts, ..Lookahead::default() };
    }
}

impl Lookahead {
    /// Where the batch has these points.
    fn place_of(&self, points: &[Vec<f64>; 3]) -> Option<Range<usize>> {
        let index = self.turns.contains(&self.turn).then(|| self.turn - self.turns.start)?;
        let place = self.starts[index]..self.starts[index + 1];
        self.batch.iter().zip(points).all(|(all, own)| all[place.clone()] == own[..]).then_some(place)
    }
}

impl<F: Fn([&[f64]; 3], &mut [f64])> Batches<F> {
    fn call(&self, coordinates: &[Vec<f64>; 3]) -> Vec<f64> {
        let mut values = vec![f64::NAN; coordinates[0].len()];
        (self.closure)(coordinates.each_ref().map(Vec::as_slice), &mut values);
        values
    }
}

impl<F: Fn([&[f64]; 3], &mut [f64]) + Send + Sync> Source for Batches<F> {
    fn evaluate(&self, points: &Points, values: &mut Vec<f64>) {
        let (mut listed, ahead) = (Points::default(), &points.ahead);
        listed.append(points);
        ahead.is_wanted.set(true);
        let Some(place) = ahead.place_of(&listed.coordinates) else {
            return values.extend(self.call(&listed.coordinates));
        };
        let mut known = ahead.values.borrow_mut();
        let index = known.iter().position(|(identity, _)| *identity == self.identity).unwrap_or_else(|| {
            known.push((self.identity, self.call(&ahead.batch)));
            known.len() - 1
        });
        values.extend_from_slice(&known[index].1[place]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forecast_saves_calls_and_a_wrong_one_changes_no_value() {
        let calls = Arc::new(AtomicU64::new(0));
        let counted = calls.clone();
        let field = Field::from_batches(move |[x, ..], values| {
            counted.fetch_add(1, Ordering::Relaxed);
            values.copy_from_slice(x);
        });
        let fill = |turn: usize, points: &mut Points| {
            points.clear();
            points.push([turn as f64, 0.0, 0.0]);
        };
        for (error, expected_calls) in [(0, 2), (1, 50)] {
            let (mut points, mut values) = (Points::default(), Vec::new());
            for turn in (0..100).step_by(2) {
                points.look_ahead(turn, |turn, points| {
                    fill(turn + error, points);
                    turn < 100
                });
                fill(turn, &mut points);
                field.evaluate(&points, &mut values);
                assert_eq!(values, [turn as f64]);
            }
            assert_eq!(calls.swap(0, Ordering::Relaxed), expected_calls);
        }
    }
}
