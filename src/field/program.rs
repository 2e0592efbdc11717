//! A compiled formula: a list of operations, each on earlier results.

use super::points::Points;
use super::source::Source;
use crate::base::vec3::Vec3;
use foldhash::HashMap;
use std::sync::Arc;

/// The position of an operation in its program.
pub type Id = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    /// The bits of a double.
    Constant(u64),
    Coordinate(usize),
    Normal(usize),
    /// It has no value until [`Program::at_time`] gives it one.
    Time,
    /// An index into the program's sources.
    Source(usize),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    If(Id, Id, Id),
}

/// Defines an enum of functions with `apply`, and with `apply_all`, which chooses the function outside its loop.
macro_rules! functions {
    ($name:ident($first:ident $(, $other:ident)?) { $($variant:ident => $value:expr,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name { $($variant),* }

        impl $name {
            pub fn apply(self, $first: f64 $(, $other: f64)?) -> f64 {
                match self { $(Self::$variant => $value),* }
            }
        }

        functions!(@all $name($first $(, $other)?) { $($variant => $value,)* });
    };
    (@all $name:ident($a:ident) { $($variant:ident => $value:expr,)* }) => {
        impl $name {
            pub fn apply_all(self, operand: &[f64], results: &mut Vec<f64>) {
                match self { $(Self::$variant => results.extend(operand.iter().map(|&$a| $value))),* }
            }
        }
    };
    (@all $name:ident($a:ident, $b:ident) { $($variant:ident => $value:expr,)* }) => {
        impl $name {
            pub fn apply_all(self, left: &[f64], right: &[f64], results: &mut Vec<f64>) {
                match self { $(Self::$variant => results.extend(left.iter().zip(right).map(|(&$a, &$b)| $value))),* }
            }
        }
    };
}

functions!(Unary(a) {
    Negate => -a,
    Not => if a.is_nan() { a } else { f64::from(a == 0.0) },
    Sin => a.sin(),
    Cos => a.cos(),
    Tan => a.tan(),
    Asin => a.asin(),
    Acos => a.acos(),
    Atan => a.atan(),
    Sinh => a.sinh(),
    Cosh => a.cosh(),
    Tanh => a.tanh(),
    Exp => a.exp(),
    Log => a.ln(),
    Sqrt => a.sqrt(),
    Abs => a.abs(),
    Floor => a.floor(),
});

impl Unary {
    /// Whether it takes tens of cycles.
    pub fn is_dear(self) -> bool {
        !matches!(self, Self::Negate | Self::Not | Self::Sqrt | Self::Abs)
    }
}

// An undefined operand makes the result undefined, so that it is reported and not silently taken as false.
// `&&` and `||` ignore their second operand where the first decides.
functions!(Binary(a, b) {
    Add => a + b,
    Subtract => a - b,
    Multiply => a * b,
    Divide => a / b,
    Power => a.powf(b),
    Atan2 => a.atan2(b),
    Min => defined(a, b, a.min(b)),
    Max => defined(a, b, a.max(b)),
    Less => defined(a, b, f64::from(a < b)),
    LessEqual => defined(a, b, f64::from(a <= b)),
    Equal => defined(a, b, f64::from(a == b)),
    And => if a == 0.0 { 0.0 } else { defined(a, b, f64::from(b != 0.0)) },
    Or => if a.abs() > 0.0 { 1.0 } else { defined(a, b, f64::from(b != 0.0)) },
});

#[inline]
fn defined(a: f64, b: f64, result: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { result }
}

#[inline]
pub fn select(condition: f64, yes: f64, no: f64) -> f64 {
    defined(condition, 0.0, if condition != 0.0 { yes } else { no })
}

impl Operation {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let ids = match self {
            Self::Constant(_) | Self::Coordinate(_) | Self::Normal(_) | Self::Time | Self::Source(_) => [None; 3],
            Self::Unary(_, a) => [Some(a), None, None],
            Self::Binary(_, a, b) => [Some(a), Some(b), None],
            Self::If(a, b, c) => [a, b, c].map(Some),
        };
        ids.into_iter().flatten()
    }

    pub fn renumbered(self, new: &[Id]) -> Self {
        match self {
            Self::Constant(_) | Self::Coordinate(_) | Self::Normal(_) | Self::Time | Self::Source(_) => self,
            Self::Unary(function, a) => Self::Unary(function, new[a]),
            Self::Binary(function, a, b) => Self::Binary(function, new[a], new[b]),
            Self::If(a, b, c) => Self::If(new[a], new[b], new[c]),
        }
    }
}

/// The last operation is the result, and every other one contributes to it.
#[derive(Default)]
pub struct Program {
    pub operations: Vec<Operation>,
    /// For each operation, the last one that reads it.
    pub last_use: Vec<Id>,
    pub sources: Vec<Arc<dyn Source>>,
}

impl std::fmt::Debug for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.operations.fmt(f)
    }
}

impl Program {
    pub fn as_constant(&self) -> Option<f64> {
        if let [Operation::Constant(bits)] = self.operations[..] { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn value(&self, point: Vec3) -> f64 {
        let mut values: Vec<f64> = Vec::with_capacity(self.operations.len());
        for operation in &self.operations {
            match *operation {
                Operation::Constant(bits) => values.push(f64::from_bits(bits)),
                Operation::Coordinate(axis) => values.push(point[axis]),
                Operation::Normal(_) | Operation::Time => values.push(f64::NAN),
                Operation::Source(index) => self.sources[index].evaluate(&Points::from_iter([point]), &mut values),
                Operation::Unary(function, a) => values.push(function.apply(values[a])),
                Operation::Binary(function, a, b) => values.push(function.apply(values[a], values[b])),
                Operation::If(a, b, c) => values.push(select(values[a], values[b], values[c])),
            }
        }
        values[values.len() - 1]
    }

    pub fn uses_normal(&self) -> bool {
        self.operations.iter().any(|operation| matches!(operation, Operation::Normal(_)))
    }

    pub fn uses_time(&self) -> bool {
        self.operations.contains(&Operation::Time) || self.sources.iter().any(|source| source.uses_time())
    }

    /// The function of position that this is at one `time`. What then no longer varies is folded into constants.
    pub fn at_time(&self, time: f64) -> Self {
        let (mut builder, mut ids) = (Builder::default(), Vec::new());
        for operation in &self.operations {
            ids.push(match operation.renumbered(&ids) {
                Operation::Time => builder.constant(time),
                Operation::Source(index) => match self.sources[index].at_time(time) {
                    Some(field) => builder.include(&field.program).pop().expect("a program has a result"),
                    None => builder.source(self.sources[index].clone()),
                },
                Operation::Unary(function, a) => builder.unary(function, a),
                Operation::Binary(function, a, b) => builder.binary(function, a, b),
                Operation::If(condition, yes, no) => builder.choose(condition, yes, no),
                operation => builder.push(operation),
            });
        }
        builder.finish(ids[ids.len() - 1])
    }
}

/// Builds a program, folding constants and sharing repeated subexpressions.
#[derive(Default)]
pub struct Builder {
    operations: Vec<Operation>,
    known: HashMap<Operation, Id>,
    sources: Vec<Arc<dyn Source>>,
}

impl Builder {
    pub fn constant(&mut self, value: f64) -> Id {
        self.push(Operation::Constant(value.to_bits()))
    }

    fn value_of(&self, id: Id) -> Option<f64> {
        if let Operation::Constant(bits) = self.operations[id] { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn push(&mut self, operation: Operation) -> Id {
        *self.known.entry(operation).or_insert_with(|| {
            self.operations.push(operation);
            self.operations.len() - 1
        })
    }

    pub fn source(&mut self, source: Arc<dyn Source>) -> Id {
        let index = self.sources.iter().position(|known| Arc::ptr_eq(known, &source)).unwrap_or_else(|| {
            self.sources.push(source);
            self.sources.len() - 1
        });
        self.push(Operation::Source(index))
    }

    /// Adds all operations of another program, and returns where each has gone.
    pub fn include(&mut self, program: &Program) -> Vec<Id> {
        let mut ids = Vec::new();
        for operation in &program.operations {
            ids.push(match *operation {
                Operation::Source(index) => self.source(program.sources[index].clone()),
                _ => self.push(operation.renumbered(&ids)),
            });
        }
        ids
    }

    pub fn unary(&mut self, function: Unary, a: Id) -> Id {
        match self.value_of(a) {
            Some(value) => self.constant(function.apply(value)),
            None => self.push(Operation::Unary(function, a)),
        }
    }

    pub fn binary(&mut self, function: Binary, a: Id, b: Id) -> Id {
        match (function, self.value_of(a), self.value_of(b)) {
            (_, Some(a), Some(b)) => self.constant(function.apply(a, b)),
            (Binary::Power | Binary::Multiply, _, Some(1.0)) => a,
            (Binary::Power, _, Some(power @ (2.0 | 3.0 | 4.0))) => {
                (1..power as usize).fold(a, |product, _| self.binary(Binary::Multiply, product, a))
            }
            _ => self.push(Operation::Binary(function, a, b)),
        }
    }

    pub fn choose(&mut self, condition: Id, yes: Id, no: Id) -> Id {
        match self.value_of(condition) {
            Some(0.0) => no,
            Some(value) if !value.is_nan() => yes,
            _ => self.push(Operation::If(condition, yes, no)),
        }
    }

    /// The program that computes `result`, without what it does not need.
    pub fn finish(self, result: Id) -> Program {
        let mut needed = vec![false; result + 1];
        needed[result] = true;
        for id in (0..=result).rev() {
            if needed[id] {
                self.operations[id].operands().for_each(|operand| needed[operand] = true);
            }
        }
        let (mut new, mut program) = (vec![0; result + 1], Program::default());
        for id in (0..=result).filter(|&id| needed[id]) {
            let mut operation = self.operations[id].renumbered(&new);
            if let Operation::Source(index) = &mut operation {
                program.sources.push(self.sources[*index].clone());
                *index = program.sources.len() - 1;
            }
            new[id] = program.operations.len();
            operation.operands().for_each(|operand| program.last_use[operand] = new[id]);
            program.operations.push(operation);
            program.last_use.push(new[id]);
        }
        program
    }
}
