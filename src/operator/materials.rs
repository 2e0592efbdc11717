//! The material of each tree, and its tensor on a patch.

use super::Problem;
use super::overrides::Overrides;
use crate::field::Points;
use crate::forest::Block;
use crate::mesh::{Map, Selector};
use crate::physics::{Constitution, Physics, Response, Tensor, check_keys, idle_keys};
use crate::{Material, Mesh, Result, Selection};
use octoform_kernels::{Coefficient, Coefficients};
use std::sync::Arc;

pub struct Materials {
    physics: Physics,
    /// A smaller radius is on the axis.
    least_radius: f64,
    /// The base material's, and then each region's. The first is left out if regions cover the body.
    constitutions: Vec<Option<Constitution>>,
    /// For each of those, the matrix's tensor and the material's own, if they are the same everywhere. The two differ
    /// in a step in time.
    uniform: Vec<[Option<Arc<Coefficients>>; 2]>,
    rate: f64,
    of_tree: Vec<u32>,
    /// As in a [`Problem`]. It acts like the opposite free strain.
    mean_gradient: Option<Tensor>,
}

impl Materials {
    pub fn new(mesh: &Mesh, physics: Physics, problem: &Problem, notes: &mut Vec<String>) -> Result<Self> {
        let of_tree = materials_of_trees(mesh, &problem.regions, notes)?;
        let mut constitutions = Vec::new();
        for (index, own) in problem.materials().enumerate() {
            check_keys(physics.equation, own)?;
            // Regions may complete what the base material leaves open.
            let is_needed = index > 0 || of_tree.contains(&0);
            let constitution = is_needed.then(|| Constitution::new(physics, own, &problem.material));
            constitutions.push(constitution.transpose()?);
        }
        for (index, own) in problem.materials().enumerate() {
            let heirs = if index == 0 { &constitutions[..] } else { &constitutions[index..=index] };
            notes.extend(idle_keys(own, heirs.iter().flatten()));
        }
        let uniform = |constitution: &Option<Constitution>| {
            [problem.rate, 0.0].map(|rate| constitution.as_ref()?.uniform(rate).map(Arc::new))
        };
        Ok(Self {
            uniform: constitutions.iter().map(uniform).collect(),
            rate: problem.rate,
            physics,
            least_radius: mesh.rounding().max(1e-12 * mesh.diameter()),
            constitutions,
            of_tree,
            mean_gradient: problem.mean_gradient,
        })
    }

    /// Zero for the base material, or one more than the index of the tree's region.
    pub fn index(&self, tree: usize) -> usize {
        self.of_tree[tree] as usize
    }

    fn of(&self, tree: usize) -> &Constitution {
        self.constitutions[self.index(tree)].as_ref().expect("every material that a tree uses is complete")
    }

    /// Whether no material varies in space.
    pub fn are_uniform(&self) -> bool {
        self.constitutions
            .iter()
            .zip(&self.uniform)
            .all(|(constitution, [uniform, _])| constitution.is_none() || uniform.is_some())
    }

    /// Whether no material has directions of its own.
    pub fn are_isotropic(&self) -> bool {
        self.constitutions.iter().flatten().all(Constitution::is_isotropic)
    }

    /// One tree for each material that is in use and does not vary in space.
    pub fn trees_of_uniform_ones(&self) -> impl Iterator<Item = usize> {
        let mut is_seen = vec![false; self.constitutions.len()];
        (0..self.of_tree.len()).filter(move |&tree| {
            !std::mem::replace(&mut is_seen[self.index(tree)], true) && self.uniform_tensor(tree).is_some()
        })
    }

    /// A tree's tensor, if it does not vary. That needs no map, which takes time to make.
    pub fn uniform_tensor(&self, tree: usize) -> Option<&Arc<Coefficients>> {
        self.uniform[self.index(tree)][0].as_ref()
    }

    /// The matrix's tensor on a patch, at all combinations of the reference coordinates. `points` is scratch.
    pub fn tensor(&self, patch: Block, map: &Map, lines: [&[f64]; 3], points: &mut Points) -> Result<Coefficients> {
        if let Some(coefficients) = self.uniform_tensor(patch.root.tree()) {
            return Ok(Coefficients::clone(coefficients));
        }
        map.points(lines, points);
        self.of(patch.root.tree()).with_rate(self.rate, points)
    }

    /// Whether every material has a capacity or a density.
    pub fn have_inertia(&self) -> bool {
        self.constitutions.iter().flatten().all(Constitution::has_inertia)
    }

    /// That on a patch, as for [`tensor`](Self::tensor).
    pub fn inertia(&self, patch: Block, map: &Map, lines: [&[f64]; 3], points: &mut Points) -> Result<Coefficient> {
        map.points(lines, points);
        self.of(patch.root.tree()).inertia_at(points)
    }

    pub fn have_mean_gradient(&self) -> bool {
        self.mean_gradient.is_some()
    }

    pub fn have_free_strain(&self) -> bool {
        self.mean_gradient.is_some()
            || self.constitutions.iter().flatten().any(|constitution| constitution.thermal_strain().is_some())
    }

    /// The material's own tensor, with the free strain.
    pub fn response(&self, patch: Block, map: &Map, lines: [&[f64]; 3], points: &mut Points) -> Result<Response> {
        let tensor = match &self.uniform[self.index(patch.root.tree())][1] {
            Some(tensor) => Coefficients::clone(tensor),
            None => {
                map.points(lines, points);
                self.of(patch.root.tree()).at(points)?
            }
        };
        let mut free_strains = Vec::from_iter(self.mean_gradient.map(|rows| rows.map(|row| row.map(|x| -x))));
        if let Some(thermal) = self.of(patch.root.tree()).thermal_strain() {
            map.points(lines, points);
            free_strains = thermal.at(points)?;
        }
        Ok(Response { physics: self.physics, tensor, free_strains, least_radius: self.least_radius })
    }

    /// That, if the patch has a free strain. It leaves the `points` filled.
    pub fn strained(
        &self,
        patch: Block,
        map: &Map,
        lines: [&[f64]; 3],
        points: &mut Points,
    ) -> Result<Option<Response>> {
        if self.of(patch.root.tree()).thermal_strain().is_none() && self.mean_gradient.is_none() {
            return Ok(None);
        }
        map.points(lines, points);
        self.response(patch, map, lines, points).map(Some)
    }
}

/// For each tree zero, or one more than the index of its region.
fn materials_of_trees(mesh: &Mesh, regions: &[(Selection, Material)], notes: &mut Vec<String>) -> Result<Vec<u32>> {
    let (selector, mut overrides) = (Selector::of_regions(mesh), Overrides::default());
    for (selection, _) in regions {
        let selected = selector.select(selection)?;
        notes.extend(selected.doubts.iter().map(|doubt| format!("the region {}: {doubt}", selection.describe())));
        if selected.members.is_empty() {
            notes.push(format!("the region {} selects no tree, and has no effect", selection.describe()));
        }
        overrides.add(selected.members.into_iter().map(|member| (member.tree() as u32, member)));
    }
    // What a region leaves open comes from the base material, and not from an earlier region.
    let lost = |(_, earlier): &(Selection, Material), later: &Material| {
        earlier.keys().find(|key| later.keys().all(|own| own != *key))
    };
    notes.extend(overrides.notes(mesh, "the region", regions, lost));
    let mut of_tree = vec![0; mesh.trees()];
    overrides.into_winners().into_iter().for_each(|(tree, region)| of_tree[tree as usize] = region + 1);
    Ok(of_tree)
}
