//! Whether the boundary conditions hold every body of the mesh.

use crate::base::disjoint_sets::DisjointSets;
use crate::base::text;
use crate::base::vec3::{self, Vec3};
use crate::linalg::{column, symmetric_eigen};
use crate::mesh::{Entity, Site, TREE_LENGTH};
use crate::operator::{Form, Model};
use crate::physics::RigidBodyModes;
use crate::space::DirichletSites;
use crate::{Communicator, Error, ErrorKind, Result};
use faer::Mat;
use std::collections::BTreeSet;

/// Each free body costs two vectors for each of its rigid-body modes.
const MOST_FREE_BODIES: usize = 16;
/// A body of more parts that hinge is left to the solver's own checks.
const MOST_PARTS: usize = 100;

/// A connected set of trees that no Dirichlet value, reaction or Robin term holds.
pub struct FreeBody {
    /// Ascending.
    pub trees: Vec<u32>,
    /// How messages refer to it.
    pub name: String,
    pub rigid_modes: RigidBodyModes,
    /// The combinations of the rigid-body modes that periodicity allows.
    pub modes: Vec<Vec<f64>>,
}

/// The bodies that are free. One that is held, but too weakly, is an error, unless the caller
/// `allows_motion`. Collective.
pub fn free_bodies(model: &Model, comm: &Communicator, forms: &[Form], allows_motion: bool) -> Result<Vec<FreeBody>> {
    let (body_of, count) = connected(model, 0);
    let dimension = model.element.dimension;
    let parts = || connected(model, dimension - 1);
    if model.penalty.is_some() && parts().1 > count {
        return Err(Error::input(
            "parts of the mesh touch only at edges or corners, \
             across which discontinuous elements pass nothing; use continuous ones",
        ));
    }
    let mut is_held = vec![0; count];
    for form in forms {
        let reacting = form.integrals().filter(|(_, _, coefficients)| coefficients.mass().is_some()).map(|term| term.0);
        let on_springs =
            form.robin.iter().filter(|face| face.weights.iter().any(|&weight| weight > 0.0)).map(|face| face.patch);
        reacting
            .chain(on_springs)
            .for_each(|patch| is_held[body_of[form.numbering.patches[patch].root.tree()] as usize] = 1);
    }
    comm.max_each(&mut is_held);
    let mut bodies = vec![Vec::new(); count];
    body_of.iter().zip(0..).for_each(|(&body, tree)| bodies[body as usize].push(tree));
    let part_of = if RigidBodyModes::of_mesh(&model.mesh, model.physics).has_rotations() { parts().0 } else { body_of };

    let mut free = Vec::new();
    for (trees, _) in bodies.into_iter().zip(is_held).filter(|&(_, is_held)| is_held == 0) {
        free.extend(Body::new(model, trees, &part_of, count == 1).freedom(allows_motion)?);
    }
    if free.len() > MOST_FREE_BODIES {
        let message = format!(
            "{} bodies have no `dirichlet` condition, {} among them; do the cells share their nodes?",
            free.len(),
            free[0].name
        );
        return Err(Error::new(ErrorKind::Singular, message));
    }
    Ok(free)
}

/// Labels the trees that are connected through entities that span so many axes.
pub fn connected(model: &Model, axes: usize) -> (Vec<u32>, usize) {
    let mut sets = DisjointSets::new(model.mesh.trees());
    let (dimension, connectivity) = (model.element.dimension, model.mesh.connectivity());
    let entities: Vec<Entity> =
        Entity::boundary(dimension).filter(|entity| entity.axes(dimension).count() == axes).collect();
    for tree in 0..model.mesh.trees() {
        entities.iter().for_each(|&entity| sets.join(tree, connectivity.first(tree, entity).tree as usize));
    }
    let (labels, count) = sets.labels();
    (labels.iter().map(|&label| label as u32).collect(), count)
}

/// A connected set of trees, made of parts that are rigid in themselves.
struct Body<'a> {
    model: &'a Model,
    trees: Vec<u32>,
    part_of: &'a [u32],
    parts: Vec<u32>,
    rigid_modes: RigidBodyModes,
    name: String,
}

impl<'a> Body<'a> {
    fn new(model: &'a Model, trees: Vec<u32>, part_of: &'a [u32], is_whole_mesh: bool) -> Self {
        let mut parts = BTreeSet::new();
        parts.extend(trees.iter().map(|&tree| part_of[tree as usize]));
        let corners_of = |&tree: &u32| model.mesh.map(tree as usize).bounds_at([&[0.0, 1.0]; 3]);
        let bounds = if is_whole_mesh { model.mesh.bounds() } else { vec3::bounds(trees.iter().flat_map(corners_of)) };
        let name = if is_whole_mesh {
            "the body".into()
        } else {
            format!("the body that contains {}", describe_tree(model, trees[0] as usize))
        };
        Self {
            model,
            rigid_modes: RigidBodyModes::within(model.physics, bounds),
            trees,
            part_of,
            parts: parts.into_iter().collect(),
            name,
        }
    }

    /// The response of one component at a site to each rigid-body mode of each part, as a sparse row.
    fn response(&self, site: Site, component: usize, sign: f64) -> impl Iterator<Item = (usize, f64)> {
        let point =
            self.model.mesh.map(site.tree as usize).at(site.at.map(|x| f64::from(x) / f64::from(TREE_LENGTH))).0;
        let first =
            self.rigid_modes.count() * self.parts.partition_point(|&part| part < self.part_of[site.tree as usize]);
        (0..self.rigid_modes.count())
            .map(move |motion| (first + motion, sign * self.rigid_modes.value(motion, point, component)))
    }

    /// The sum of the squares of all that supports, hoops, hinges and periodic faces forbid, and whether there are
    /// supports.
    fn resistance(&self) -> (Mat<f64>, bool) {
        let mesh = &self.model.mesh;
        let size = self.parts.len() * self.rigid_modes.count();
        let mut sum = Mat::zeros(size, size);
        let mut has_support = false;
        let mut forbid =
            |row: Vec<(usize, f64)>| row.iter().for_each(|&(i, a)| row.iter().for_each(|&(j, b)| sum[(i, j)] += a * b));
        for tree in self.trees.iter().map(|&tree| tree as usize) {
            let is_periodic = (0..6).any(|face| mesh.is_periodic(tree, face));
            let is_hinged_or_hooped = self.parts.len() > 1 || self.model.physics.has_hoop_strain(0);
            if !(is_periodic || is_hinged_or_hooped || self.model.conditions.has_dirichlet_on(tree)) {
                continue;
            }
            for entity in Entity::boundary(mesh.dimension()) {
                let site = crate::forest::Cell::stump(mesh.dimension(), tree).child(0).site(entity);
                let dirichlet = self.model.dirichlet_components(site);
                let first = mesh.connectivity().canonical(site);
                let is_joint = is_periodic || self.part_of[first.tree as usize] != self.part_of[tree];
                for component in 0..self.rigid_modes.components {
                    let (is_dirichlet, is_hoop) =
                        (dirichlet >> component & 1 == 1, self.model.physics.has_hoop_strain(component));
                    has_support |= is_dirichlet && !is_hoop;
                    if is_dirichlet || is_hoop {
                        forbid(self.response(site, component, 1.0).collect());
                    }
                    if is_joint {
                        forbid(
                            self.response(site, component, 1.0).chain(self.response(first, component, -1.0)).collect(),
                        );
                    }
                }
            }
        }
        (sum, has_support)
    }

    fn freedom(self, allows_motion: bool) -> Result<Option<FreeBody>> {
        if self.parts.len() > MOST_PARTS {
            return Ok(None);
        }
        let (resistance, has_support) = self.resistance();
        let count = self.rigid_modes.count();
        let (values, vectors) = symmetric_eigen(&resistance);
        let free = values.partition_point(|&value| value <= 1e-13 * values[values.len() - 1].max(1.0));
        let modes: Vec<&[f64]> = (0..free).map(|j| column(&vectors, j)).collect();
        let differs = |a: &[f64], b: &[f64]| a.iter().zip(b).any(|(a, b)| (a - b).abs() > 1e-6);
        let refusal = |cause: String| Err(Error::new(ErrorKind::Singular, cause));
        for mode in &modes {
            let parts = || mode.chunks(count).zip(&self.parts);
            let moving = parts().max_by(|a, b| norm(a.0).total_cmp(&norm(b.0)));
            if let Some((motion, &part)) = moving.filter(|_| parts().any(|(own, _)| differs(own, &mode[..count]))) {
                let tree = self.part_of.iter().position(|&own| own == part).unwrap_or(0);
                let part = describe_tree(self.model, tree);
                let motion = describe_motion(self.rigid_modes, motion);
                return refusal(format!(
                    "the part that contains {part} is joined to the rest only by a hinge, and is free for {motion}"
                ));
            }
        }
        let modes = readable_basis(modes.iter().map(|mode| mode[..count].to_vec()).collect());
        if has_support && !modes.is_empty() && !allows_motion {
            let rigid_modes: Vec<String> = modes.iter().map(|mode| describe_motion(self.rigid_modes, mode)).collect();
            return refusal(format!(
                "{} is held too weakly: it is free for {}; add `dirichlet` values that stop this",
                self.name,
                rigid_modes.join(" and ")
            ));
        }
        Ok((!modes.is_empty()).then_some(FreeBody {
            trees: self.trees,
            name: self.name,
            rigid_modes: self.rigid_modes,
            modes,
        }))
    }
}

fn norm(values: &[f64]) -> f64 {
    values.iter().map(|x| x * x).sum::<f64>().sqrt()
}

/// The same span in echelon form, rotations eliminated first, so that each mode is as plain as it can be.
fn readable_basis(mut modes: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let mut done = 0;
    for motion in (0..modes.first().map_or(0, Vec::len)).rev() {
        let pivot = (done..modes.len()).max_by(|&a, &b| modes[a][motion].abs().total_cmp(&modes[b][motion].abs()));
        let Some(pivot) = pivot.filter(|&pivot| modes[pivot][motion].abs() > 1e-6) else { continue };
        modes.swap(done, pivot);
        let unit: Vec<f64> = modes[done].iter().map(|x| x / modes[done][motion]).collect();
        for (index, mode) in modes.iter_mut().enumerate() {
            let share = mode[motion] - f64::from(index == done);
            mode.iter_mut().zip(&unit).for_each(|(x, unit)| *x -= share * unit);
        }
        done += 1;
    }
    modes.reverse();
    modes
}

fn describe_tree(model: &Model, tree: usize) -> String {
    let center = model.mesh.map(tree).at([0.5; 3]).0;
    format!("element {} at {}", model.mesh.number_in_file(tree), text::point(&center[..model.element.dimension]))
}

pub fn describe_motion(rigid_modes: RigidBodyModes, weights: &[f64]) -> String {
    let (velocity, spin) = rigid_modes.screw(weights);
    let dimension = rigid_modes.components;
    let cleaned = |point: Vec3, size: f64| point.map(|x| if x.abs() < 1e-6 * size { 0.0 } else { x });
    let direction = |vector: Vec3| {
        let unit = cleaned(vec3::scaled(1.0 / vec3::norm(vector), vector), 1.0);
        unit.iter()
            .position(|x| x.abs() > 1.0 - 1e-9)
            .map_or_else(|| text::point(&unit[..dimension]), |axis| ["x", "y", "z"][axis].into())
    };
    if norm(&weights[dimension..]) < 1e-6 * norm(weights) {
        return format!("a translation along {}", direction(velocity));
    }
    let pivot = cleaned(
        vec3::scaled(1.0 / vec3::dot(spin, spin), vec3::cross(spin, velocity)),
        norm(weights) / vec3::norm(spin),
    );
    match dimension {
        2 => format!("a rotation about {}", text::point(&pivot[..2])),
        _ => format!("a rotation about the axis along {} through {}", direction(spin), text::point(&pivot)),
    }
}
