//! The residuals inside the cells of a patch.
//!
//! The flux is taken through the reference planes at the Gauss points, and its interpolant there is differentiated and
//! extrapolated to the faces. So no coefficient is evaluated on a face, where it may jump.

use super::energy::{Squares, Stiffness, legendre_transform};
use super::faces::extra_points;
use crate::base::vec3::{self, per_axis};
use crate::forest::Block;
use crate::mesh::Map;
use crate::operator::tensor::{PullBack, VALUE};
use crate::operator::{Evaluator, Grid, Model, Rule, Samples};
use crate::{Result, Solution};
use octoform_kernels::basis::Lagrange;
use octoform_kernels::{Coefficients, Element, Lattice, LineMatrix, TensorProduct};

/// What acts on values at the Gauss points of a line of cells.
pub struct LineOperators {
    pub identity: LineMatrix<f64>,
    derivative: LineMatrix<f64>,
    /// To both ends of each cell.
    pub ends: LineMatrix<f64>,
    legendre: LineMatrix<f64>,
}

impl LineOperators {
    pub fn new(degree: usize, cells: usize) -> Self {
        let rule = Rule::of(degree, 0, extra_points(degree));
        let (n, basis) = (rule.points.len(), Lagrange { nodes: rule.points.clone() });
        Self {
            identity: LineMatrix::from_fn(1, 1, |_, _| 1.0).points_to_points(cells * n),
            derivative: LineMatrix::from_fn(n, n, |q, i| cells as f64 * basis.derivative(i, basis.nodes[q]))
                .points_to_points(cells),
            ends: basis.values_at(&[0.0, 1.0]).points_to_points(cells),
            legendre: legendre_transform(rule).points_to_points(cells),
        }
    }
}

/// A patch with what is known of its cells, x fastest.
pub struct Patch<'a> {
    pub block: Block,
    pub indices: &'a [u32],
    pub map: Map,
    pub rule: &'static Rule,
    pub operators: &'a LineOperators,
    /// The cell of each point.
    cell_of: Vec<usize>,
    diameters: Vec<f64>,
    /// The weight of a squared jump. It is the diameter, but for the length of a ring, which the jump has as a factor.
    pub jump_weights: Vec<f64>,
    pub stiffnesses: Vec<Stiffness>,
    pub squares: Vec<Squares>,
}

/// Scratch, and the last patch's fluxes.
#[derive(Default)]
pub struct CellResiduals {
    pub evaluator: Evaluator,
    pub samples: Samples,
    pub product: TensorProduct,
    /// For each axis, the flux through its reference planes at the Gauss points.
    pub fluxes: [Vec<f64>; 3],
    /// That of the flux and the reaction term, over all patches so far.
    pub energy: f64,
}

impl<'a> Patch<'a> {
    pub fn new(model: &Model, (block, indices): (Block, &'a [u32]), operators: &'a LineOperators) -> Self {
        let Element { dimension, degree, .. } = model.element;
        let (map, rule) = (block.root.map(&model.mesh), Rule::of(degree, block.depth, extra_points(degree)));
        let (cells, line) = (block.side(), rule.points.len());
        let cell_at: Vec<usize> = (0..line).map(|i| i * cells / line).collect();
        let rows =
            (0..line.pow(dimension as u32 - 1)).map(|row| (cell_at[row / line] * cells + cell_at[row % line]) * cells);
        let diameters = diameters(block, &map);
        Self {
            cell_of: rows.flat_map(|first| cell_at.iter().map(move |cell| first + cell)).collect(),
            jump_weights: jump_weights(model, block, &map, &diameters),
            stiffnesses: vec![Stiffness::default(); block.cell_count()],
            squares: vec![Squares::default(); block.cell_count()],
            block,
            indices,
            map,
            rule,
            operators,
            diameters,
        }
    }

    /// From the weak form's tensor at the points.
    fn measure_stiffnesses(&mut self, Element { dimension, components, .. }: Element, tensor: &Coefficients) {
        let is_constant = self.map.as_affine().is_some() && tensor.is_uniform();
        let (grid, share) =
            if is_constant { (Grid::CENTER, self.block.cell_count()) } else { (self.rule.volume(dimension), 1) };
        let stretch = self.block.side().pow(2) as f64;
        grid.for_each(&self.map, |q, weight, jacobian| {
            let pull_back = PullBack::new(tensor, q, weight / share as f64, jacobian);
            let stiffness = &mut self.stiffnesses[self.cell_of[q]];
            for (axis, c) in (0..dimension).flat_map(|axis| (0..components).map(move |c| (axis, c))) {
                stiffness.along[axis][c] += stretch * pull_back.column(axis, c)(axis, c);
            }
            stiffness.mass += pull_back.column(VALUE, 0)(VALUE, 0);
        });
        if is_constant {
            let first = self.stiffnesses[0];
            self.stiffnesses.fill(first);
        }
    }
}

impl CellResiduals {
    /// Adds the terms of f + div F - c u.
    pub fn add(&mut self, solution: &Solution, subdomain: usize, patch: &mut Patch<'_>) -> Result<()> {
        let model = &solution.discretization.model;
        let (element @ Element { dimension, components, .. }, kinematics) = (model.element, model.physics.kinematics);
        let (rule, grid) = (patch.rule, patch.rule.volume(dimension));
        let mut residuals = Vec::new();
        let lattice = (patch.block, patch.indices);
        self.evaluator.source(model, (&solution.data, subdomain), lattice, &patch.map, rule, &mut residuals)?;
        if let Some(past) = &solution.data.past {
            let functions = [&solution.values[subdomain][..], &past[subdomain]];
            self.evaluator.take_storage(model, functions, lattice, (&patch.map, rule), &mut residuals)?;
        }
        let response = model.materials.response(patch.block, &patch.map, grid.lines, &mut self.evaluator.points)?;
        let tensor = kinematics.weak_form(&response.tensor, &patch.map, grid.lines);
        patch.measure_stiffnesses(element, &tensor);

        let values = &solution.values[subdomain];
        let offset =
            self.samples.interpolate_without_offset(values, patch.indices, [dimension, components], &rule.values);
        self.samples.differentiate(dimension, &rule.values, &rule.slopes);
        self.fluxes.iter_mut().for_each(|fluxes| fluxes.resize(grid.len() * components, 0.0));
        let radii = kinematics.radii(&patch.map, grid.lines);
        // The residuals are for a unit of the reference cell, as the fluxes' divergence is.
        grid.for_each(&patch.map, |q, weight, jacobian| {
            let (first, radius) = (q * components, radii.as_ref().map_or(0.0, |radii| radii[q]));
            let value = offset[0] + self.samples.values[first];
            let gradient = self.samples.gradient(q, jacobian);
            let weak @ (flux, of_value) = response.weak_flux(q, gradient, value, radius);
            for (fluxes, normal) in self.fluxes.iter_mut().zip((0..dimension).map(|axis| jacobian.normal(axis))) {
                (0..components).for_each(|c| fluxes[first + c] = vec3::dot(flux[c], normal));
            }
            let (determinant, ring) = (jacobian.determinant(), kinematics.ring([radius, 0.0, 0.0]));
            residuals[first..][..components].iter_mut().for_each(|source| *source *= ring * determinant);
            residuals[first] -= determinant * of_value;
            self.energy += weight * determinant * response.energy(q, (&gradient, value), &weak);
        });
        let LineOperators { identity, derivative, .. } = patch.operators;
        for axis in 0..dimension {
            let matrices = per_axis(|other| if other == axis { derivative } else { identity });
            let term = self.product.apply(&matrices[..dimension], components, &self.fluxes[axis]);
            residuals.iter_mut().zip(term).for_each(|(sum, term)| *sum += term);
        }
        grid.for_each(&patch.map, |q, weight, jacobian| {
            let (cell, at_point) = (patch.cell_of[q], &mut residuals[q * components..][..components]);
            let square = weight / jacobian.determinant() * at_point.iter().map(|x| x * x).sum::<f64>();
            patch.squares[cell].residual += patch.diameters[cell] * patch.jump_weights[cell] * square;
            at_point.iter_mut().for_each(|residual| *residual *= weight);
        });
        self.add_energies(element, patch, &residuals);
        Ok(())
    }

    /// From the residuals times their quadrature weights.
    fn add_energies(
        &mut self,
        Element { dimension, degree, components }: Element,
        patch: &mut Patch<'_>,
        weighted: &[f64],
    ) {
        let coefficients = self.product.apply(&[&patch.operators.legendre; 3][..dimension], components, weighted);
        let line = patch.rule.points.len();
        let in_cell = Lattice { dimension, side: line / patch.block.side(), components };
        let modes: Vec<[usize; 3]> = (0..in_cell.nodes()).map(|mode| in_cell.coordinates(mode)).collect();
        let place = |[x, y, z]: [usize; 3]| ((z * line + y) * line + x) * components;
        for (cell, (squares, stiffness)) in patch.squares.iter_mut().zip(&patch.stiffnesses).enumerate() {
            let first = in_cell.side * place(patch.block.coordinates(cell));
            for &mode in &modes {
                for (c, coefficient) in coefficients[first + place(mode)..][..components].iter().enumerate() {
                    squares.energy += coefficient * coefficient * stiffness.of_mode(degree, &mode[..dimension], c);
                }
            }
        }
    }
}

/// See [`Patch::jump_weights`].
fn jump_weights(model: &Model, block: Block, map: &Map, diameters: &[f64]) -> Vec<f64> {
    let centers: Vec<f64> = (0..block.side()).map(|cell| (cell as f64 + 0.5) / block.side() as f64).collect();
    let mut rings = vec![1.0; diameters.len()];
    model.physics.kinematics.revolve(map, [&centers; 3], &mut rings);
    diameters.iter().zip(rings).map(|(diameter, ring)| diameter / ring).collect()
}

/// The longest diagonal of each cell.
fn diameters(block: Block, map: &Map) -> Vec<f64> {
    let cells = block.side();
    let last = (1 << map.dimension()) - 1;
    let mut vertices = Vec::new();
    let line: Vec<f64> = (0..=cells).map(|i| i as f64 / cells as f64).collect();
    map.sample([&line; 3], |vertex, _| vertices.push(vertex));
    let diameter = |index: usize| {
        let [x, y, z] = block.coordinates(index);
        let vertex = |corner: usize| {
            vertices[((z + (corner >> 2)) * line.len() + y + (corner >> 1 & 1)) * line.len() + x + (corner & 1)]
        };
        (0..=last / 2).map(|corner| vec3::norm(vec3::sub(vertex(corner), vertex(last - corner)))).fold(0.0, f64::max)
    };
    (0..block.cell_count()).map(diameter).collect()
}
