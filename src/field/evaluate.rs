//! Formulas on batches of points.
//!
//! On a grid that is aligned with the axes, a subexpression of one coordinate is computed once for each grid line,
//! so `sin(x) * cos(y)` costs a few sines and one product for each point.

use super::points::Points;
use super::program::{Operation, Program, Unary, select};
use super::source::Source;
use std::cell::RefCell;
use std::sync::Arc;

/// The points on which an intermediate result is known.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    Single,
    Line(usize),
    All,
}

impl Extent {
    fn count(self, points: &Points) -> usize {
        match self {
            Self::Single => 1,
            Self::Line(axis) => points.coordinates[axis].len(),
            Self::All => points.len(),
        }
    }

    fn join(self, other: Self) -> Self {
        match (self, other) {
            (Self::Single, extent) | (extent, Self::Single) => extent,
            _ if self == other => self,
            _ => Self::All,
        }
    }
}

/// Intermediate results, and buffers that no result needs at the moment.
#[derive(Default)]
struct Registers {
    results: Vec<(Extent, Vec<f64>)>,
    spare: Vec<Vec<f64>>,
}

thread_local! {
    static REGISTERS: RefCell<Registers> = RefCell::default();
}

impl Program {
    /// Appends the formula's values at `points`.
    pub(super) fn evaluate(&self, points: &Points, values: &mut Vec<f64>) {
        // A source may evaluate formulas of its own, so the registers are taken and not borrowed.
        let mut registers = REGISTERS.take();
        for (id, &operation) in self.operations.iter().enumerate() {
            registers.run(operation, &self.sources, points);
            for operand in operation.operands().filter(|&operand| self.last_use[operand] == id) {
                registers.release(operand);
            }
        }
        let last = self.operations.len() - 1;
        let (extent, result) = &registers.results[last];
        spread(result, *extent, Extent::All, points, values);
        registers.release(last);
        registers.results.clear();
        REGISTERS.set(registers);
    }
}

impl Registers {
    fn buffer(&mut self) -> Vec<f64> {
        let mut buffer = self.spare.pop().unwrap_or_default();
        buffer.clear();
        buffer
    }

    fn release(&mut self, id: usize) {
        let buffer = std::mem::take(&mut self.results[id].1);
        if buffer.capacity() > 0 {
            self.spare.push(buffer);
        }
    }

    fn run(&mut self, operation: Operation, sources: &[Arc<dyn Source>], points: &Points) {
        let extent = match operation {
            Operation::Coordinate(axis) if points.is_grid => Extent::Line(axis),
            Operation::Coordinate(_) | Operation::Normal(_) | Operation::Source(_) => Extent::All,
            _ => operation.operands().fold(Extent::Single, |extent, id| extent.join(self.results[id].0)),
        };
        let mut widened = [self.buffer(), self.buffer(), self.buffer()];
        let mut result = self.buffer();
        let mut operands: [&[f64]; 3] = [&[]; 3];
        for ((id, buffer), operand) in operation.operands().zip(&mut widened).zip(&mut operands) {
            let (known_on, values) = &self.results[id];
            *operand = if *known_on == extent { values } else { spread(values, *known_on, extent, points, buffer) };
        }
        let [a, b, c] = operands;
        match operation {
            Operation::Constant(bits) => result.push(f64::from_bits(bits)),
            Operation::Coordinate(axis) => result.extend_from_slice(&points.coordinates[axis]),
            Operation::Normal(axis) => result.extend((0..points.len()).map(|i| points.normal(i, axis))),
            Operation::Time => result.push(f64::NAN),
            Operation::Source(index) => sources[index].evaluate(points, &mut result),
            Operation::Unary(function, _) if extent == Extent::All && points.is_grid && function.is_dear() => {
                apply_to_rows(function, a, [points.coordinates[0].len(), points.coordinates[1].len()], &mut result);
            }
            Operation::Unary(function, _) => function.apply_all(a, &mut result),
            Operation::Binary(function, ..) => function.apply_all(a, b, &mut result),
            Operation::If(..) => result.extend(a.iter().zip(b).zip(c).map(|((&a, &b), &c)| select(a, b, c))),
        }
        self.spare.extend(widened);
        self.results.push((extent, result));
    }
}

/// A function of a value that is constant in each cell need not be computed again where its operand repeats the row or
/// the plane before.
fn apply_to_rows(function: Unary, operand: &[f64], [width, height]: [usize; 2], result: &mut Vec<f64>) {
    let is_same = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| a.to_bits() == b.to_bits());
    for (row, first) in operand.chunks(width).zip((0..).step_by(width)) {
        let mut earlier = [width, width * height].into_iter().filter_map(|step| usize::checked_sub(first, step));
        match earlier.find(|&start| is_same(row, &operand[start..])) {
            Some(start) => result.extend_from_within(start..start + width),
            None => function.apply_all(row, result),
        }
    }
}

/// Repeats `values` over a larger extent, into the empty `target`.
fn spread<'a>(values: &[f64], from: Extent, to: Extent, points: &Points, target: &'a mut Vec<f64>) -> &'a [f64] {
    let total = to.count(points);
    match from {
        Extent::Single => target.resize(total, values[0]),
        Extent::All => target.extend_from_slice(values),
        Extent::Line(axis) => {
            let run = points.coordinates[..axis].iter().map(Vec::len).product();
            values.iter().for_each(|&value| target.extend(std::iter::repeat_n(value, run)));
            while target.len() < total {
                target.extend_from_within(..target.len().min(total - target.len()));
            }
        }
    }
    target
}
