//! Bounds on a formula over a box, by interval arithmetic.

use super::program::{Binary, Operation, Program, Unary};
use crate::base::vec3::Vec3;

/// Finite bounds, or `None` if the value may be anything, or undefined.
type Bounds = Option<[f64; 2]>;

impl Program {
    /// Rounding is monotone, so the bounds hold for the computed values.
    pub fn bounds_within(&self, [lower, upper]: [Vec3; 2]) -> Bounds {
        let mut all: Vec<Bounds> = Vec::with_capacity(self.operations.len());
        for operation in &self.operations {
            let bounds = match *operation {
                Operation::Constant(bits) => Some([f64::from_bits(bits); 2]),
                Operation::Coordinate(axis) => Some([lower[axis], upper[axis]]),
                Operation::Normal(_) => Some([-1.0, 1.0]),
                Operation::Time | Operation::Source(_) => None,
                Operation::Unary(function, a) => all[a].and_then(|a| unary(function, a)),
                Operation::Binary(Binary::Multiply, a, b) if a == b => all[a].map(|a| magnitude(a).map(|x| x * x)),
                Operation::Binary(Binary::And, a, _) if all[a] == Some([0.0; 2]) => all[a],
                Operation::Binary(function, a, b) => all[a].zip(all[b]).and_then(|(a, b)| binary(function, a, b)),
                Operation::If(condition, yes, no) => all[condition].and_then(|condition| match truth(condition) {
                    [1.0, _] => all[yes],
                    [_, 0.0] => all[no],
                    _ => all[yes].zip(all[no]).map(|(yes, no)| [yes[0].min(no[0]), yes[1].max(no[1])]),
                }),
            };
            all.push(bounds.filter(|bounds| bounds.iter().all(|x| x.is_finite())));
        }
        all[all.len() - 1]
    }
}

/// The bounds of "is not zero".
fn truth([low, high]: [f64; 2]) -> [f64; 2] {
    [low > 0.0 || high < 0.0, low != 0.0 || high != 0.0].map(f64::from)
}

fn magnitude([low, high]: [f64; 2]) -> [f64; 2] {
    [low.max(-high).max(0.0), high.max(-low)]
}

fn unary(function: Unary, a: [f64; 2]) -> Bounds {
    let [first, last] = a.map(|x| function.apply(x));
    match function {
        Unary::Negate => Some([last, first]),
        Unary::Not => Some([1.0 - truth(a)[1], 1.0 - truth(a)[0]]),
        Unary::Abs => Some(magnitude(a)),
        Unary::Sqrt | Unary::Floor => Some([first, last]),
        Unary::Sin | Unary::Cos => Some([-1.0, 1.0]),
        _ => None,
    }
}

fn binary(function: Binary, a: [f64; 2], b: [f64; 2]) -> Bounds {
    let at_corners = |a: [f64; 2], b: [f64; 2]| {
        let values = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(i, j)| function.apply(a[i], b[j]));
        Some([values.into_iter().reduce(f64::min)?, values.into_iter().reduce(f64::max)?])
    };
    match function {
        Binary::Power | Binary::Atan2 => None,
        Binary::Divide if truth(b)[0] == 0.0 => None,
        Binary::Equal => Some([0.0, f64::from(a[0] <= b[1] && b[0] <= a[1])]),
        Binary::And | Binary::Or => at_corners(truth(a), truth(b)),
        // The others are monotone in each operand.
        _ => at_corners(a, b),
    }
}
