//! A solution with its gradient and flux, at any lattice of points in a block of cells.

use super::Solution;
use crate::Result;
use crate::base::vec3::{Vec3, per_axis};
use crate::field::Points;
use crate::forest::Block;
use crate::operator::{Rule, Samples};
use crate::physics::{Tensor, Traits};
use octoform_kernels::LineMatrix;
use octoform_kernels::basis::Lagrange;

/// A material is read this share of the way to its cell's centre, so that one which jumps at the cell's face has the
/// cell's own value.
const INSET: f64 = 1e-6;

/// Where the material is read for a coordinate in a cell.
pub fn inset(x: f64) -> f64 {
    x + INSET * (0.5 - x)
}

/// Points along one axis of a block, which spans [0, 1].
pub struct Line {
    pub points: Vec<f64>,
    /// Where the material is read.
    pub inside: Vec<f64>,
    /// The nearest quadrature points. A material need be valid only there, and may vanish or diverge on the boundary.
    pub gauss: Vec<f64>,
    /// From the nodes to the points.
    values: LineMatrix<f64>,
    slopes: LineMatrix<f64>,
}

impl Line {
    /// Each place is one of the block's `cells`, and a coordinate from 0 to 1 in it.
    pub fn new(basis: &Lagrange, cells: usize, places: &[(usize, f64)]) -> Self {
        let (degree, scale) = (basis.nodes.len() - 1, cells as f64);
        let moved = |to: &dyn Fn(f64) -> f64| places.iter().map(|&(cell, x)| (cell as f64 + to(x)) / scale).collect();
        let nearest_gauss = |x: f64| {
            let points = Rule::of(degree, 0, 0).points.iter().copied();
            points.min_by(|a, b| (a - x).abs().total_cmp(&(b - x).abs())).unwrap_or(x)
        };
        let matrix = |entry: &dyn Fn(usize, f64) -> f64| {
            LineMatrix::from_fn(places.len(), cells * degree + 1, |q, node| {
                let (first, x) = (places[q].0 * degree, places[q].1);
                if (first..=first + degree).contains(&node) { entry(node - first, x) } else { 0.0 }
            })
        };
        Self {
            points: moved(&|x| x),
            inside: moved(&inset),
            gauss: moved(&nearest_gauss),
            values: matrix(&|i, x| basis.value(i, x)),
            slopes: matrix(&|i, x| scale * basis.derivative(i, x)),
        }
    }

    /// `degree + 1` equally spaced points in each cell. A point that cells share belongs to the first.
    pub fn equispaced(basis: &Lagrange, cells: usize, shares_points: bool) -> Self {
        let spaced = &Lagrange::equispaced(basis.nodes.len() - 1).nodes;
        let in_cell = |cell: usize| spaced[usize::from(shares_points && cell > 0)..].iter().map(move |&x| (cell, x));
        Self::new(basis, cells, &(0..cells).flat_map(in_cell).collect::<Vec<_>>())
    }
}

/// What there is at a point.
pub struct State {
    pub position: Vec3,
    pub value: Vec3,
    pub gradient: Tensor,
    /// As the law gives it.
    pub flux: Tensor,
}

impl State {
    /// The solution, or its length if it is a vector, and the flux's magnitude.
    #[inline]
    pub fn sizes(&self, traits: &Traits) -> [f64; 2] {
        [traits.size(self.value), traits.flux.magnitude(&self.flux)]
    }
}

/// A block of a subdomain, with the indices of its nodes.
#[derive(Clone, Copy)]
pub struct Nodes<'a> {
    pub subdomain: usize,
    pub block: Block,
    pub indices: &'a [u32],
}

pub struct Sampler<'a> {
    solution: &'a Solution,
    samples: Samples,
    points: Points,
    /// Scratch for a caller that reads the material on the [`gauss`](Line::gauss) lines too.
    pub gauss_points: Points,
}

impl<'a> Sampler<'a> {
    pub fn new(solution: &'a Solution) -> Self {
        Self { solution, samples: Samples::default(), points: Points::default(), gauss_points: Points::default() }
    }

    /// As [`Model::look_ahead`](crate::operator::Model::look_ahead), with the lines on which the material is read.
    pub fn look_ahead<L: AsRef<[f64]>>(&mut self, turn: usize, lattice: impl Fn(usize) -> Option<(Block, [L; 3])>) {
        self.solution.discretization.model.look_ahead(&mut self.points, turn, lattice);
    }

    /// At all combinations of the lines' points, with the components fastest and then x.
    pub fn values(&mut self, nodes: Nodes<'_>, lines: [&Line; 3]) -> &[f64] {
        let element = self.solution.discretization.model.element;
        self.samples.gather(&self.solution.values[nodes.subdomain], nodes.indices, element.components);
        self.samples.interpolate_along(&lines.map(|line| &line.values)[..element.dimension]);
        &self.samples.values
    }

    /// Visits the same points.
    pub fn for_each(
        &mut self,
        nodes: Nodes<'_>,
        lines: [&Line; 3],
        mut visit: impl FnMut(usize, &State),
    ) -> Result<()> {
        let model = &self.solution.discretization.model;
        let (dimension, components) = (model.element.dimension, model.element.components);
        self.values(nodes, lines);
        self.samples.differentiate_along(dimension, lines.map(|line| &line.values), lines.map(|line| &line.slopes));
        let map = nodes.block.root.map(&model.mesh);
        let mut response_at = |lines| model.materials.response(nodes.block, &map, lines, &mut self.points);
        let response = response_at(lines.map(|line| &line.inside[..]))
            .or_else(|_| response_at(lines.map(|line| &line.gauss[..])))?;
        let (mut q, affine) = (0, map.as_affine().map(|jacobian| jacobian.inverse()));
        map.sample(lines.map(|line| &line.points[..]), |position, jacobian| {
            let value = per_axis(|c| if c < components { self.samples.values[q * components + c] } else { 0.0 });
            let gradient = self.samples.gradient_by(q, &affine.unwrap_or_else(|| jacobian.inverse()));
            visit(q, &State { position, value, gradient, flux: response.flux(q, gradient, value[0], position[0]) });
            q += 1;
        });
        Ok(())
    }
}
