//! The built-in meshes.

use super::Mesh;
use super::description::{AROUND, Description, FileGroup, Kind, Motion, Period};
use super::elements::{Elements, FileElement};
use crate::base::vec3;
use crate::{Error, Result};

/// The coarse mesh is whole on every machine, so it stays far smaller than a forest may be.
pub const MOST_TREES: usize = 4_000_000;

impl Mesh {
    /// The box between two corners, with `trees` trees along each axis. The lengths of the lists set the dimension.
    pub fn grid(lower: &[f64], upper: &[f64], trees: &[usize]) -> Result<Self> {
        Self::periodic_grid(lower, upper, trees, &[])
    }

    /// A [`grid`](Self::grid) that wraps around along the given axes (0 is x).
    pub fn periodic_grid(lower: &[f64], upper: &[f64], trees: &[usize], periodic: &[usize]) -> Result<Self> {
        let dimension = lower.len();
        if !(2..=3).contains(&dimension) || upper.len() != dimension || trees.len() != dimension {
            return Err(Error::input("`lower`, `upper` and `trees` must all have two entries, or all have three"));
        }
        if !lower.iter().zip(upper).all(|(low, high)| low < high && (high - low).is_finite()) {
            return Err(Error::input("each entry of `lower` must be below that of `upper`, and both finite"));
        }
        if !(1..=MOST_TREES).contains(&trees.iter().fold(1, |count: usize, &n| count.saturating_mul(n))) {
            return Err(Error::input(format!(
                "`trees` must make between 1 and {MOST_TREES} trees; use `refine` for more cells"
            )));
        }
        let mut description = grid(lower, upper, trees, |_| true);
        for &axis in periodic {
            if axis >= dimension {
                return Err(Error::input(format!("`periodic` names an axis that a {dimension}D box does not have")));
            }
            wrap_around(&mut description, axis);
        }
        description.build(None)
    }

    /// [0, 1]², as one tree.
    pub fn unit_square() -> Self {
        built_in(grid(&[0.0; 2], &[1.0; 2], &[1; 2], |_| true))
    }

    /// [0, 1]³, as one tree.
    pub fn unit_cube() -> Self {
        built_in(grid(&[0.0; 3], &[1.0; 3], &[1; 3], |_| true))
    }

    /// [-1, 1]² without [0, 1]², as three trees.
    pub fn l_shape() -> Self {
        built_in(grid(&[-1.0; 2], &[1.0; 2], &[2; 2], |index| index != [1, 1, 0]))
    }

    /// [-1, 1]³ without [0, 1]³, as seven trees.
    pub fn fichera() -> Self {
        built_in(grid(&[-1.0; 3], &[1.0; 3], &[2; 3], |index| index != [1, 1, 1]))
    }
}

/// Makes a grid periodic along an axis.
pub(super) fn wrap_around(grid: &mut Description, axis: usize) {
    let [lower, upper] = vec3::bounds(grid.points.iter().copied()).map(|corner| corner[axis]);
    let points = grid.points.iter().zip(0..).filter(|(point, _)| point[axis] == lower).map(|(_, index)| index);
    grid.periods.push(Period {
        name: format!("the period along {}", ["x", "y", "z"][axis]),
        place: None,
        side: FileGroup { points: points.collect(), ..FileGroup::default() },
        motion: Motion::translation(vec3::per_axis(|other| if other == axis { upper - lower } else { 0.0 })),
    });
}

fn built_in(description: Description) -> Mesh {
    description.build(None).expect("the built-in shapes are valid")
}

pub(super) fn grid(lower: &[f64], upper: &[f64], trees: &[usize], keep: impl Fn([usize; 3]) -> bool) -> Description {
    let dimension = lower.len();
    let counts = |extra: usize| [0, 1, 2].map(|axis| trees.get(axis).map_or(1, |n| n + extra));
    let indices = |[nx, ny, nz]: [usize; 3]| (0..nx * ny * nz).map(move |i| [i % nx, i / nx % ny, i / (nx * ny)]);
    let coordinate = |axis: usize, i: usize| match trees.get(axis) {
        Some(&n) if i == n => upper[axis],
        Some(&n) => lower[axis] + i as f64 / n as f64 * (upper[axis] - lower[axis]),
        None => 0.0,
    };
    let [nx, ny, _] = counts(1);
    let mut elements = Elements::default();
    for ([x, y, z], number) in indices(counts(0)).filter(|&index| keep(index)).zip(1..) {
        let corners = AROUND.map(|c| (((z + (c >> 2)) * ny + y + (c >> 1 & 1)) * nx + x + (c & 1)) as u32);
        let nodes = &corners[..1 << dimension];
        elements.push(FileElement { number, source: 0, line: None, kind: Kind::Cube(dimension), nodes });
    }
    Description {
        points: indices(counts(1)).map(|index| [0, 1, 2].map(|axis| coordinate(axis, index[axis]))).collect(),
        elements,
        ..Description::default()
    }
}
