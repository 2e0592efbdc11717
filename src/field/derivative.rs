//! The derivative of a formula.

use super::program::{Binary, Builder, Id, Operation, Program, Unary};
use super::source::CentralDifference;
use std::sync::Arc;

impl Program {
    /// Exact, but for its sources, which get a central difference over `step`.
    pub fn derivative(&self, axis: usize, step: f64) -> Self {
        let mut builder = Builder::default();
        let (values, mut slopes) = (builder.include(self), Vec::new());
        for (operation, &value) in self.operations.iter().zip(&values) {
            let operand_slopes: Vec<Option<Id>> = operation.operands().map(|id| slopes[id]).collect();
            slopes.push(match *operation {
                Operation::Source(index) => Some(builder.source(Arc::new(CentralDifference {
                    source: self.sources[index].clone(),
                    axis,
                    step,
                }))),
                _ => builder.slope(operation.renumbered(&values), value, &operand_slopes, axis),
            });
        }
        let result = slopes[slopes.len() - 1].unwrap_or_else(|| builder.constant(0.0));
        builder.finish(result)
    }
}

impl Builder {
    /// The derivative of `operation`, whose result is `value`, by the chain rule. `None` is an exact zero.
    fn slope(&mut self, operation: Operation, value: Id, slopes: &[Option<Id>], axis: usize) -> Option<Id> {
        if let Operation::Coordinate(coordinate) = operation {
            return (coordinate == axis).then(|| self.constant(1.0));
        }
        slopes.iter().flatten().next()?;
        let zero = self.constant(0.0);
        let or_zero = |i: usize| slopes[i].unwrap_or(zero);
        match operation {
            Operation::Constant(_)
            | Operation::Coordinate(_)
            | Operation::Normal(_)
            | Operation::Time
            | Operation::Source(_) => None,
            Operation::If(condition, ..) => Some(self.choose(condition, or_zero(1), or_zero(2))),
            Operation::Binary(extreme @ (Binary::Min | Binary::Max), a, b) => {
                let a_is_less = self.binary(Binary::Less, a, b);
                let when_less = usize::from(extreme == Binary::Max);
                Some(self.choose(a_is_less, or_zero(when_less), or_zero(1 - when_less)))
            }
            Operation::Unary(function, a) => {
                let outer = self.unary_slope(function, a, value)?;
                Some(self.binary(Binary::Multiply, outer, or_zero(0)))
            }
            Operation::Binary(function, a, b) => {
                let partials = self.binary_slopes(function, [a, b], value)?;
                let terms: Vec<Id> =
                    (0..2).filter_map(|i| Some(self.binary(Binary::Multiply, slopes[i]?, partials[i]))).collect();
                terms.into_iter().reduce(|sum, term| self.binary(Binary::Add, sum, term))
            }
        }
    }

    fn unary_slope(&mut self, function: Unary, a: Id, value: Id) -> Option<Id> {
        use Binary::{Add, Divide, Less, Multiply, Subtract};
        let [zero, one, minus_one, half] = [0.0, 1.0, -1.0, 0.5].map(|number| self.constant(number));
        let [a_squared, value_squared] = [a, value].map(|id| self.binary(Multiply, id, id));
        Some(match function {
            Unary::Not | Unary::Floor => return None,
            Unary::Negate => minus_one,
            Unary::Sin => self.unary(Unary::Cos, a),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, a);
                self.unary(Unary::Negate, sine)
            }
            Unary::Tan => self.binary(Add, one, value_squared),
            Unary::Asin | Unary::Acos => {
                let rest = self.binary(Subtract, one, a_squared);
                let root = self.unary(Unary::Sqrt, rest);
                self.binary(Divide, if function == Unary::Asin { one } else { minus_one }, root)
            }
            Unary::Atan => {
                let sum = self.binary(Add, one, a_squared);
                self.binary(Divide, one, sum)
            }
            Unary::Sinh => self.unary(Unary::Cosh, a),
            Unary::Cosh => self.unary(Unary::Sinh, a),
            Unary::Tanh => self.binary(Subtract, one, value_squared),
            Unary::Exp => value,
            Unary::Log => self.binary(Divide, one, a),
            Unary::Sqrt => self.binary(Divide, half, value),
            Unary::Abs => {
                let negative = self.binary(Less, a, zero);
                self.choose(negative, minus_one, one)
            }
        })
    }

    /// The partial derivatives by both operands.
    fn binary_slopes(&mut self, function: Binary, [a, b]: [Id; 2], value: Id) -> Option<[Id; 2]> {
        use Binary::{Add, Atan2, Divide, Multiply, Power, Subtract};
        let [one, minus_one] = [1.0, -1.0].map(|number| self.constant(number));
        Some(match function {
            Add => [one, one],
            Subtract => [one, minus_one],
            Multiply => [b, a],
            Divide => [one, self.unary(Unary::Negate, value)].map(|top| self.binary(Divide, top, b)),
            Power => {
                let lower = self.binary(Subtract, b, one);
                let logarithm = self.unary(Unary::Log, a);
                let lower_power = self.binary(Power, a, lower);
                [self.binary(Multiply, b, lower_power), self.binary(Multiply, value, logarithm)]
            }
            Atan2 => {
                let squares = [a, b].map(|id| self.binary(Multiply, id, id));
                let radius_squared = self.binary(Add, squares[0], squares[1]);
                [b, self.unary(Unary::Negate, a)].map(|top| self.binary(Divide, top, radius_squared))
            }
            _ => return None,
        })
    }
}
