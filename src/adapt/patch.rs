//! The estimator's terms on the patches of one subdomain: the cells' residuals, and then their faces'.

use super::cells::{CellResiduals, LineOperators, Patch};
use super::energy::{Squares, of_jump};
use super::faces::{Faces, LeafFace, extra_points};
use crate::base::vec3;
use crate::field::Allowed;
use crate::forest::{Block, Cell};
use crate::mesh::Entity;
use crate::operator::{Grid, Model, Rule, Side};
use crate::space::slice_of;
use crate::{Result, Solution};
use octoform_kernels::Element;

pub struct Estimator<'a> {
    solution: &'a Solution,
    model: &'a Model,
    subdomain: usize,
    /// The quadrature weights of a cell along each axis.
    weights: &'static [f64],
    cells: CellResiduals,
    faces: Faces,
}

/// Parts of squared indicators, each with its leaf.
type Terms = Vec<(usize, Squares)>;

/// The flux along one axis, and the area, at the points of both faces of each cell across that axis.
struct Traces {
    axis: usize,
    extents: [usize; 3],
    fluxes: Vec<f64>,
    areas: Vec<f64>,
}

impl<'a> Estimator<'a> {
    pub fn new(solution: &'a Solution, subdomain: usize) -> Self {
        let model = &solution.discretization.model;
        let weights = &Rule::of(model.element.degree, 0, extra_points(model.element.degree)).weights;
        Self { solution, model, subdomain, weights, cells: CellResiduals::default(), faces: Faces::new(model.element) }
    }

    /// The terms for the leaves' squared indicators, the faces whose other side is in another subdomain, and the
    /// energy. `penalties` are those of a discontinuous space, in the order of the cells.
    pub fn run(
        mut self,
        find_leaf: impl Fn(Cell) -> Option<usize>,
        penalties: &[(Side, vec3::Vec3)],
    ) -> Result<(Terms, Faces, f64)> {
        let numbering = &self.solution.discretization.space.numberings[self.subdomain];
        let depths = 0..=numbering.patches[0].depth;
        let operators: Vec<_> = depths.map(|depth| LineOperators::new(self.model.element.degree, 1 << depth)).collect();
        let mut penalties = penalties.chunk_by(|a, b| a.0.cell == b.0.cell);
        let mut terms = Vec::new();
        let extra = extra_points(self.model.element.degree);
        for (index, (block, indices)) in numbering.lattices().enumerate() {
            self.model.look_ahead_on(&mut self.cells.evaluator.points, &numbering.patches, index, extra);
            let mut patch = Patch::new(self.model, (block, indices), &operators[block.depth]);
            let leaf = |cell: Cell| (cell, find_leaf(cell).expect("a patch consists of this rank's leaves"));
            let leaves: Vec<(Cell, usize)> = block.cells().map(leaf).collect();
            self.cells.add(self.solution, self.subdomain, &mut patch)?;
            for axis in 0..self.model.element.dimension {
                let traces = self.traces(&patch, axis);
                self.add_inner_jumps(&mut patch, &traces);
                for face in [2 * axis, 2 * axis + 1] {
                    let residuals = self.side_residuals(&patch, &traces, face)?;
                    if block.root.touches(face) && self.model.mesh.is_boundary(block.root.tree(), face) {
                        self.add_boundary_residuals(&mut patch, &traces, &residuals, face);
                    } else {
                        self.file_sides((&patch, &leaves), &traces, &residuals, face);
                    }
                }
            }
            self.add_penalties(&mut patch, penalties.next().unwrap_or_default());
            terms.extend(leaves.iter().map(|&(_, leaf)| leaf).zip(patch.squares));
        }
        self.faces.settle_here(&mut terms);
        Ok((terms, self.faces, self.cells.energy))
    }

    /// The penalty times the jump of the values counts like a jump of the flux. The patch is a single cell.
    fn add_penalties(&self, patch: &mut Patch<'_>, penalties: &[(Side, vec3::Vec3)]) {
        let Element { degree, components, .. } = self.model.element;
        for (side, squares) in penalties {
            let axis = usize::from(side.face / 2);
            let area = side.share() * vec3::norm(patch.map.at([0.5; 3]).1.normal(axis));
            for (square, stiffness) in squares.iter().zip(patch.stiffnesses[0].along[axis]).take(components) {
                let energy = square * of_jump(degree, 2.0 * side.share() * stiffness);
                patch.squares[0] += Squares { residual: square / area, energy } * [0.5 * patch.jump_weights[0], 0.5];
            }
        }
    }

    fn traces(&mut self, patch: &Patch<'_>, axis: usize) -> Traces {
        let Element { dimension, components, .. } = self.model.element;
        let cells = patch.block.side();
        let LineOperators { identity, ends, .. } = patch.operators;
        let matrices = [0, 1, 2].map(|other| if other == axis { ends } else { identity });
        let mut fluxes =
            self.cells.product.apply(&matrices[..dimension], components, &self.cells.fluxes[axis]).to_vec();
        let planes: Vec<f64> = (0..2 * cells).map(|i| i.div_ceil(2) as f64 / cells as f64).collect();
        let ones = vec![1.0; planes.len()];
        let mut grid: Grid<'_> = patch.rule.volume(dimension);
        (grid.lines[axis], grid.weights[axis]) = (&planes, &ones);
        let mut areas = vec![0.0; grid.len()];
        grid.for_each(&patch.map, |q, weight, jacobian| {
            let stretch = vec3::norm(jacobian.normal(axis));
            fluxes[q * components..][..components].iter_mut().for_each(|flux| *flux /= stretch);
            areas[q] = weight * stretch;
        });
        Traces { axis, extents: grid.lines.map(<[f64]>::len), fluxes, areas }
    }

    /// The place in `traces` of a point of a cell's low or high face, by its indices along the face's axes.
    fn place(&self, traces: &Traces, cell: [usize; 3], end: usize, [i, j]: [usize; 2]) -> usize {
        let mut at = cell.map(|index| index * self.weights.len());
        let [first, second] = [[1, 2], [0, 2], [0, 1]][traces.axis];
        (at[traces.axis], at[first], at[second]) = (2 * cell[traces.axis] + end, at[first] + i, at[second] + j);
        (at[2] * traces.extents[1] + at[1]) * traces.extents[0] + at[0]
    }

    fn face_points(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        let n = self.weights.len();
        (0..if self.model.element.dimension == 3 { n } else { 1 }).flat_map(move |j| (0..n).map(move |i| [i, j]))
    }

    /// The integrals of a squared `jump`, which is given by place and component, on a cell's low or high face.
    fn integrate(
        &self,
        (traces, cell, end): (&Traces, [usize; 3], usize),
        stiffness: vec3::Vec3,
        jump: impl Fn(usize, usize) -> f64,
    ) -> Squares {
        let Element { dimension, degree, components } = self.model.element;
        let mut squares = Squares::default();
        for c in 0..components {
            let mut on_unit_face = 0.0;
            for [i, j] in self.face_points() {
                let q = self.place(traces, cell, end, [i, j]);
                let square = traces.areas[q] * jump(q, c).powi(2);
                squares.residual += square;
                on_unit_face +=
                    square * traces.areas[q] / (self.weights[i] * if dimension == 3 { self.weights[j] } else { 1.0 });
            }
            squares.energy += on_unit_face * of_jump(degree, stiffness[c]);
        }
        squares
    }

    fn add_inner_jumps(&self, patch: &mut Patch<'_>, traces: &Traces) {
        let (components, cells) = (self.model.element.components, patch.block.side());
        let next_cell = cells.pow(traces.axis as u32);
        let next_plane = traces.extents[..traces.axis].iter().product::<usize>();
        let jump =
            |q: usize, c: usize| traces.fluxes[q * components + c] - traces.fluxes[(q + next_plane) * components + c];
        for index in 0..patch.block.cell_count() {
            let (cell, sides) = (patch.block.coordinates(index), [index, index + next_cell]);
            if cell[traces.axis] + 1 < cells {
                let [low, high] = sides.map(|side| patch.stiffnesses[side].along[traces.axis]);
                let squares = self.integrate((traces, cell, 1), vec3::along(low, 1.0, high), jump);
                sides
                    .into_iter()
                    .for_each(|side| patch.squares[side] += squares * [0.5 * patch.jump_weights[side], 0.5]);
            }
        }
    }

    /// The outward fluxes, as in `traces`. On the given side they are less this tree's share of what a condition
    /// prescribes, and zero in the components that it holds.
    fn side_residuals(&mut self, patch: &Patch<'_>, traces: &Traces, face: usize) -> Result<Vec<f64>> {
        let Element { dimension, components, .. } = self.model.element;
        let (data, root, entity) = (&self.solution.data, patch.block.root, Entity::face(face));
        let mut residuals: Vec<f64> = traces.fluxes.iter().map(|flux| flux * [-1.0, 1.0][face % 2]).collect();
        let Some(entry) = self.model.conditions.entry(root.tree(), entity).filter(|_| root.touches(face)) else {
            return Ok(residuals);
        };
        let condition = &data.conditions[entry];
        let mut wanted = vec![0.0; patch.rule.face(dimension, face).len() * components];
        if let Some(loaded) = self.model.conditions.load_on(root.tree(), entity) {
            wanted = self.cells.evaluator.boundary_load(self.model, data, (patch.rule, &patch.map), loaded)?.0;
            if let Some(robin) = &condition.robin {
                let indices = slice_of(patch.indices, self.model.element.lattice(patch.block.side()), entity);
                let mut factors = Vec::new();
                robin.checked("robin", Allowed::NotNegative, &self.cells.evaluator.points, &mut factors)?;
                let values = &self.solution.values[self.subdomain];
                self.cells.samples.interpolate(values, &indices, [dimension - 1, 1], &patch.rule.values);
                for ((wanted, factor), u) in wanted.iter_mut().zip(factors).zip(&self.cells.samples.values) {
                    *wanted -= factor * u;
                }
            }
            let mut shares = vec![loaded.share; wanted.len() / components];
            self.model.physics.kinematics.revolve(&patch.map, patch.rule.face(dimension, face).lines, &mut shares);
            wanted.iter_mut().enumerate().for_each(|(index, wanted)| *wanted *= shares[index / components]);
        }
        let [first, second] = [[1, 2], [0, 2], [0, 1]][traces.axis];
        let dirichlet = condition.dirichlet_components();
        for (_, cell) in cells_on(patch.block, face) {
            for [i, j] in self.face_points() {
                let on_side = (cell[second] * self.weights.len() + j) * patch.rule.points.len()
                    + cell[first] * self.weights.len()
                    + i;
                let q = self.place(traces, cell, face % 2, [i, j]);
                for (c, residual) in residuals[q * components..][..components].iter_mut().enumerate() {
                    *residual =
                        if dirichlet >> c & 1 == 1 { 0.0 } else { *residual - wanted[on_side * components + c] };
                }
            }
        }
        Ok(residuals)
    }

    fn add_boundary_residuals(&self, patch: &mut Patch<'_>, traces: &Traces, residuals: &[f64], face: usize) {
        let components = self.model.element.components;
        for (index, cell) in cells_on(patch.block, face) {
            let stiffness = patch.stiffnesses[index].along[traces.axis];
            let squares = self.integrate((traces, cell, face % 2), stiffness, |q, c| residuals[q * components + c]);
            patch.squares[index] += squares * [patch.jump_weights[index], 1.0];
        }
    }

    fn file_sides(
        &mut self,
        (patch, leaves): (&Patch<'_>, &[(Cell, usize)]),
        traces: &Traces,
        outward: &[f64],
        face: usize,
    ) {
        let discretization = &*self.solution.discretization;
        let components = self.model.element.components;
        let mut faces = std::mem::replace(&mut self.faces, Faces::new(self.model.element));
        for (index, at) in cells_on(patch.block, face) {
            let (cell, leaf) = leaves[index];
            let is_hanging = discretization.subdomains[self.subdomain].hangs(cell, face);
            let side = LeafFace {
                cell,
                face,
                is_hanging,
                leaf,
                weight: patch.jump_weights[index],
                stiffness: patch.stiffnesses[index].along[traces.axis],
            };
            faces.push(self.model.mesh.connectivity(), discretization.comm().rank(), side, |point| {
                let q = self.place(traces, at, face % 2, point);
                (&outward[q * components..][..components], traces.areas[q])
            });
        }
        self.faces = faces;
    }
}

/// The numbers and coordinates of the cells on one side of a block.
fn cells_on(block: Block, face: usize) -> impl Iterator<Item = (usize, [usize; 3])> {
    (0..block.cell_count())
        .map(move |index| (index, block.coordinates(index)))
        .filter(move |(_, at)| at[face / 2] == face % 2 * (block.side() - 1))
}
