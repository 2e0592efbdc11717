//! Functions of position: numbers, formulas, closures and data.

mod array;
mod derivative;
mod evaluate;
mod image;
mod interval;
mod lookahead;
mod npy;
mod parse;
mod points;
mod program;
mod source;

use crate::base::error::Place;
use crate::base::text;
use crate::base::vec3::Vec3;
use crate::{Error, ErrorKind, Result};
pub use array::Interpolation;
pub(crate) use array::{Array, box_of};
pub use image::Image;
pub(crate) use lookahead::BATCH;
pub(crate) use parse::{Names, TIME, check_name, words};
pub(crate) use points::Points;
use program::{Builder, Program};
pub(crate) use source::Source;
use std::fmt;
use std::sync::Arc;

/// A real function of position. In 2D the third coordinate is zero.
///
/// A number or a closure converts into one:
/// ```
/// use octoform::Field;
///
/// let closure = Field::from(|[x, y, _]: [f64; 3]| x * y);
/// let formula = Field::formula("if(x < 1, x * y, 0)")?;
/// assert_eq!(closure.value([0.5, 3.0, 0.0]), formula.value([0.5, 3.0, 0.0]));
/// # Ok::<(), octoform::Error>(())
/// ```
#[derive(Clone)]
pub struct Field {
    program: Arc<Program>,
    /// The line of a case file that defined it.
    place: Option<Arc<Place>>,
}

/// The values that a field may take.
#[derive(Clone, Copy)]
pub(crate) enum Allowed {
    Finite,
    Positive,
    NotNegative,
    PoissonRatio,
}

impl Allowed {
    fn holds(self, value: f64) -> bool {
        value.is_finite()
            && match self {
                Self::Finite => true,
                Self::Positive => value > 0.0,
                Self::NotNegative => value >= 0.0,
                Self::PoissonRatio => -1.0 < value && value < 0.5,
            }
    }

    fn wording(self) -> &'static str {
        match self {
            Self::Finite => "a finite number",
            Self::Positive => "positive and finite",
            Self::NotNegative => "zero or positive, and finite",
            Self::PoissonRatio => "above -1 and below 0.5",
        }
    }
}

impl Field {
    /// Compiles a formula in `x`, `y` and `z`, with the operators and functions of a case file. On the boundary, `nx`,
    /// `ny` and `nz` are the outward normal. In a [`Transient`](crate::Transient), `t` is the time.
    pub fn formula(text: &str) -> Result<Self> {
        Self::formula_in(text, &Names::new())
    }

    /// A [`formula`](Self::formula) that may also use other fields by name.
    ///
    /// ```
    /// # use octoform::Field;
    /// let field = Field::formula_with("E * x", &[("E", 210.0.into())])?;
    /// assert_eq!(field.value([2.0, 0.0, 0.0]), 420.0);
    /// # Ok::<(), octoform::Error>(())
    /// ```
    pub fn formula_with(text: &str, fields: &[(&str, Self)]) -> Result<Self> {
        let mut names = Names::new();
        fields.iter().try_for_each(|(name, field)| field.add_to(&mut names, name))?;
        Self::formula_in(text, &names)
    }

    /// A closure of position and time, for a [`Transient`](crate::Transient).
    pub fn in_time(closure: impl Fn([f64; 3], f64) -> f64 + Send + Sync + 'static) -> Self {
        let closure = Arc::new(closure);
        Self::by_time(move |time| {
            let closure = closure.clone();
            Self::from(move |point| closure(point, time))
        })
    }

    /// The field that a closure gives for each time.
    pub fn by_time(closure: impl Fn(f64) -> Self + Send + Sync + 'static) -> Self {
        Self::from_source(Arc::new(source::ByTime(closure)))
    }

    /// The function of position that a field is at one time.
    pub fn at_time(&self, time: f64) -> Self {
        if !self.uses_time() {
            return self.clone();
        }
        Self { program: Arc::new(self.program.at_time(time)), place: self.place.clone() }
    }

    pub(crate) fn uses_time(&self) -> bool {
        self.program.uses_time()
    }

    /// Refuses a field that depends on the time, where there is none.
    pub(crate) fn require_steady(&self) -> Result<()> {
        if !self.uses_time() {
            return Ok(());
        }
        let message = "`t` is the time, which a steady problem does not have; solve it with a table `[time]`, or \
                       give `t` a value under `[parameters]`";
        Err(Error::input(message).at(self.place()))
    }

    pub(crate) fn formula_in(text: &str, names: &Names) -> Result<Self> {
        Ok(Self::from_program(parse::parse(text, names)?))
    }

    pub(crate) fn add_to(&self, names: &mut Names, name: &str) -> Result<()> {
        check_name(name).map_err(|error| error.at(self.place()))?;
        match names.insert(name.into(), self.program.clone()) {
            Some(_) => Err(Error::input(format!("`{name}` is defined twice")).at(self.place())),
            None => Ok(()),
        }
    }

    fn from_program(program: Program) -> Self {
        Self { program: Arc::new(program), place: None }
    }

    pub(crate) fn from_source(source: Arc<dyn Source>) -> Self {
        let mut builder = Builder::default();
        let result = builder.source(source);
        Self::from_program(builder.finish(result))
    }

    /// The value at one point, or NaN where there is none.
    pub fn value(&self, point: [f64; 3]) -> f64 {
        self.as_constant().unwrap_or_else(|| self.program.value(point))
    }

    pub(crate) fn defined_at(self, place: Place) -> Self {
        Self { place: Some(Arc::new(place)), ..self }
    }

    pub(crate) fn place(&self) -> Option<Place> {
        self.place.as_deref().cloned()
    }

    pub(crate) fn as_constant(&self) -> Option<f64> {
        self.program.as_constant()
    }

    pub(crate) fn uses_normal(&self) -> bool {
        self.program.uses_normal()
    }

    /// Whether a formula's form shows that it is zero throughout a box.
    pub(crate) fn is_surely_zero_within(&self, corners: [Vec3; 2]) -> bool {
        self.program.bounds_within(corners) == Some([0.0; 2])
    }

    /// Replaces `values` by the field at `points`.
    pub(crate) fn evaluate(&self, points: &Points, values: &mut Vec<f64>) {
        values.clear();
        match self.as_constant() {
            Some(value) => values.resize(points.len(), value),
            None => self.program.evaluate(points, values),
        }
    }

    /// [`evaluate`](Self::evaluate), with an error that names `key` and a point if a value is not allowed.
    pub(crate) fn checked(&self, key: &str, allowed: Allowed, points: &Points, values: &mut Vec<f64>) -> Result<()> {
        self.evaluate(points, values);
        // Without an early exit, the test runs in SIMD lanes.
        if values.iter().fold(true, |all, &value| all & allowed.holds(value)) {
            return Ok(());
        }
        let Some(i) = values.iter().position(|&value| !allowed.holds(value)) else { return Ok(()) };
        let point = text::point(&points.get(i));
        let gap = if self.uses_time() {
            Some("only materials, sources and boundary values can follow the time `t`".into())
        } else if self.uses_normal() && points.normal(i, 0).is_nan() {
            Some("`nx`, `ny` and `nz` exist only on faces of the boundary".into())
        } else {
            self.program.sources.iter().find_map(|source| source.gap(points.get(i)))
        };
        let message = match gap.filter(|_| values[i].is_nan()) {
            Some(gap) => format!("`{key}` has no value at {point}: {gap}"),
            None => format!("`{key}` is {} at {point}, and must be {}", text::number(values[i]), allowed.wording()),
        };
        Err(Error::new(ErrorKind::Field, message).at(self.place()))
    }

    /// The derivative along an axis: exact for a formula, and a central difference over `step` for other data.
    pub(crate) fn derivative(&self, axis: usize, step: f64) -> Self {
        Self { program: Arc::new(self.program.derivative(axis, step)), place: self.place.clone() }
    }
}

impl From<f64> for Field {
    fn from(value: f64) -> Self {
        let mut builder = Builder::default();
        let result = builder.constant(value);
        Self::from_program(builder.finish(result))
    }
}

impl<F: Fn([f64; 3]) -> f64 + Send + Sync + 'static> From<F> for Field {
    fn from(closure: F) -> Self {
        Self::from_source(Arc::new(source::Closure(closure)))
    }
}

impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.as_constant() {
            Some(value) => write!(f, "{value}"),
            None => f.write_str("<function>"),
        }
    }
}

#[cfg(test)]
mod tests;
