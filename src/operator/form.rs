//! The bilinear form on one subdomain: all that is needed to apply, assemble or coarsen it.

use super::Model;
use super::conditions::Loaded;
use super::rule::Rule;
use super::tensor::{range, stiffness_range};
use crate::base::vec3;
use crate::field::{Allowed, Points};
use crate::forest::Block;
use crate::linalg::extremes;
use crate::mesh::Map;
use crate::physics::{Kinematics, Physics};
use crate::space::Numbering;
use crate::{Mesh, Result};
use faer::Mat;
use octoform_kernels::{Coefficient, Coefficients, Element, Symmetry};
use std::borrow::Cow;
use std::sync::Arc;

pub struct Form {
    pub mesh: Mesh,
    pub physics: Physics,
    pub numbering: Arc<Numbering>,
    /// For each patch.
    pub terms: Vec<Term>,
    /// By ascending patch.
    pub robin: Vec<RobinFace>,
    /// The approximate weak form's tensor, by the ascending patches where it is not the exact one.
    simplified: Vec<(usize, Coefficients)>,
}

pub enum Term {
    /// The weak form of a material with this tensor. The patches of a uniform material share it.
    Integral(Arc<Coefficients>),
    /// A single cell with a matrix of its own.
    Matrix(Box<Mat<f64>>),
    /// A cell that another subdomain works on.
    Nothing,
}

pub struct RobinFace {
    pub patch: usize,
    pub face: usize,
    /// The Robin coefficient times the area, at each Gauss point.
    pub weights: Vec<f64>,
}

/// How closely an operator follows its form.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fidelity {
    Exact,
    /// Good enough to precondition with: a patch whose material and geometry hardly vary takes their middle values, and
    /// with them the Kronecker kernels. Failing that, each cell does the same for its material.
    Approximate,
}

/// The relative variation within a patch that an approximation ignores.
const NEGLIGIBLE_VARIATION: f64 = 0.06;

/// A patch whose term is an integral.
pub struct Integral<'a> {
    pub index: usize,
    pub patch: Block,
    pub map: Map,
    pub coefficients: Cow<'a, Coefficients>,
}

/// A tensor with middle values in the place of the entries that hardly vary, unless it has none.
fn simplified(tensor: &Coefficients, element: Element, depth: usize) -> Option<Coefficients> {
    // Middle values of only some entries could make an anisotropic tensor indefinite.
    if !tensor.symmetry.is_isotropic() || tensor.is_uniform() {
        return None;
    }
    let simpler = |entry: &Coefficient| {
        let [least, most] = extremes(entry.values());
        if most - least <= NEGLIGIBLE_VARIATION * (most + least).abs() {
            (!entry.is_uniform()).then_some(Coefficient::Uniform(0.5 * (least + most)))
        } else {
            entry.by_cell(element, depth, NEGLIGIBLE_VARIATION)
        }
    };
    let simpler: Vec<Option<Coefficient>> = tensor.entries.iter().map(simpler).collect();
    simpler.iter().any(Option::is_some).then(|| {
        let entries =
            simpler.into_iter().zip(&tensor.entries).map(|(simpler, entry)| simpler.unwrap_or_else(|| entry.clone()));
        Coefficients { symmetry: tensor.symmetry, entries: entries.collect() }
    })
}

impl Form {
    /// The form with the model's fields at the Gauss points.
    pub fn new(model: &Model, numbering: &Arc<Numbering>) -> Result<Self> {
        let element = numbering.element;
        let mut points = Points::default();
        let term = |(index, &patch): (usize, &Block)| {
            if let Some(tensor) = model.materials.uniform_tensor(patch.root.tree()) {
                return Ok(Term::Integral(tensor.clone()));
            }
            model.look_ahead_on(&mut points, &numbering.patches, index, 0);
            let lines = Rule::of(element.degree, patch.depth, 0).volume(element.dimension).lines;
            let mut tensor = model.materials.tensor(patch, &patch.root.map(&model.mesh), lines, &mut points)?;
            for entry in &mut tensor.entries {
                if let Some(by_cell) = entry.by_cell(element, patch.depth, 0.0) {
                    *entry = by_cell;
                }
            }
            Ok(Term::Integral(Arc::new(tensor)))
        };
        Self::with_terms(model, numbering, numbering.patches.iter().enumerate().map(term).collect::<Result<_>>()?)
    }

    /// Adds the Robin faces of the patches whose term is an integral.
    pub fn with_terms(model: &Model, numbering: &Arc<Numbering>, terms: Vec<Term>) -> Result<Self> {
        let element = numbering.element;
        let mut points = Points::default();
        let mut robin = Vec::new();
        for (index, &patch) in
            numbering.patches.iter().enumerate().filter(|&(i, _)| matches!(terms[i], Term::Integral(_)))
        {
            for Loaded { member, entry, share } in model.conditions.loads_on(patch) {
                let Some((field, face)) = model.data.conditions[entry].robin.as_ref().zip(member.entity.as_face())
                else {
                    continue;
                };
                let grid = Rule::of(element.degree, patch.depth, 0).face(element.dimension, face);
                let map = patch.root.map(&model.mesh);
                let mut weights = Vec::new();
                model.mesh.points_on(member, &map, grid.lines, &mut points);
                field.checked("robin", Allowed::NotNegative, &points, &mut weights)?;
                for (weight, normal) in weights.iter_mut().zip(grid.normals(&map, face)) {
                    *weight *= share * vec3::norm(normal);
                }
                model.physics.kinematics.revolve(&map, grid.lines, &mut weights);
                robin.push(RobinFace { patch: index, face, weights });
            }
        }
        let (mesh, numbering) = (model.mesh.clone(), numbering.clone());
        let exact = Self { mesh, physics: model.physics, numbering, terms, robin, simplified: Vec::new() };
        let simplify = |(index, patch, material): (usize, Block, &Coefficients)| {
            let revolved = exact.is_revolved().then(|| exact.weak_form(patch, &patch.root.map(&exact.mesh), material));
            Some((index, simplified(revolved.as_deref().unwrap_or(material), element, patch.depth)?))
        };
        Ok(Self { simplified: exact.integrals().filter_map(simplify).collect(), ..exact })
    }

    fn is_revolved(&self) -> bool {
        self.physics.kinematics == Kinematics::Axisymmetric
    }

    fn simplified(&self, patch: usize) -> Option<&Coefficients> {
        self.simplified.binary_search_by_key(&patch, |(index, _)| *index).ok().map(|at| &self.simplified[at].1)
    }

    /// A patch's material, closely enough to precondition with, if its term is an integral.
    pub fn approximate_material(&self, patch: usize) -> Option<&Coefficients> {
        let Term::Integral(material) = &self.terms[patch] else { return None };
        self.simplified(patch).filter(|_| !self.is_revolved()).or(Some(material))
    }

    /// The patches whose term is an integral: number, cells, and coefficients.
    pub fn integrals(&self) -> impl Iterator<Item = (usize, Block, &Coefficients)> {
        self.terms.iter().enumerate().filter_map(|(index, term)| match term {
            Term::Integral(coefficients) => Some((index, self.numbering.patches[index], &**coefficients)),
            _ => None,
        })
    }

    /// The same with their geometry and the weak form's tensor, as closely as asked for.
    pub fn integrals_to(&self, fidelity: Fidelity) -> impl Iterator<Item = Integral<'_>> {
        self.integrals().map(move |(index, patch, coefficients)| {
            let (mut map, is_approximate) = (patch.root.map(&self.mesh), fidelity == Fidelity::Approximate);
            let simplified = self.simplified(index).filter(|_| is_approximate);
            let coefficients = simplified.map_or_else(|| self.weak_form(patch, &map, coefficients), Cow::Borrowed);
            // Rotations cost no energy, and a tensor keeps its directions, only in the true geometry.
            let is_plain = coefficients.symmetry == Symmetry::Scalar && coefficients.is_uniform();
            if is_approximate && is_plain && map.as_affine().is_none() {
                map = map.nearly_affine(NEGLIGIBLE_VARIATION).unwrap_or(map);
            }
            Integral { index, patch, map, coefficients }
        })
    }

    /// The weak form's tensor at a patch's Gauss points, from its material's.
    pub fn weak_form<'a>(&self, patch: Block, map: &Map, material: &'a Coefficients) -> Cow<'a, Coefficients> {
        let Element { dimension, degree, .. } = self.numbering.element;
        self.physics.kinematics.weak_form(material, map, Rule::of(degree, patch.depth, 0).volume(dimension).lines)
    }

    /// The cells that have a matrix of their own, by their patch.
    pub fn matrices(&self) -> impl Iterator<Item = (usize, &Mat<f64>)> {
        self.terms.iter().enumerate().filter_map(|(index, term)| match term {
            Term::Matrix(matrix) => Some((index, &**matrix)),
            _ => None,
        })
    }

    /// Each patch's least and largest conductivity or shear modulus.
    fn stiffness_ranges(&self) -> impl Iterator<Item = [f64; 2]> {
        self.integrals().map(|(_, _, coefficients)| stiffness_range(coefficients, self.numbering.element.dimension))
    }

    /// The least conductivity or shear modulus, and the least reaction coefficient.
    pub fn least_coefficients(&self) -> [f64; 2] {
        let reactions =
            self.integrals().flat_map(|(_, _, tensor)| tensor.mass().map_or(&[0.0][..], Coefficient::values));
        [range(self.stiffness_ranges().flatten())[0], range(reactions.copied())[0]]
    }

    /// The ratio of the largest to the least conductivity or shear modulus.
    pub fn contrast(&self) -> f64 {
        let [least, largest] = range(self.stiffness_ranges().flatten());
        largest / least
    }

    /// The highest such ratio in a single patch.
    pub fn contrast_within_patches(&self) -> f64 {
        self.stiffness_ranges().map(|[least, largest]| largest / least).fold(1.0, f64::max)
    }

    pub fn robin_faces(&self, patch: usize) -> &[RobinFace] {
        let before = |patch: usize| self.robin.partition_point(|face| face.patch < patch);
        &self.robin[before(patch)..before(patch + 1)]
    }
}

/// Adds a lattice's values to their places in a subdomain's array.
pub fn add_at(array: &mut [f64], indices: &[u32], values: &[f64]) {
    indices.iter().zip(values).for_each(|(&index, value)| array[index as usize] += value);
}
