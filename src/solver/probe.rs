//! A solution at given points.

use super::Solution;
use super::sampling::{Line, Nodes, Sampler, inset};
use crate::Result;
use crate::base::error::first_error;
use crate::base::vec3::Vec3;
use crate::field::BATCH;
use crate::forest::Cell;
use crate::mesh::{Location, Locator};
use crate::operator::Discretization;
use crate::physics::Tensor;
use bytemuck::{Pod, Zeroable};
use octoform_kernels::basis::Lagrange;
use rayon::prelude::*;
use serde::ser::{Serialize, SerializeMap, Serializer};

/// The solution at one point. All but the point is `None` outside the mesh.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Probe {
    /// The coordinates.
    pub point: Vec<f64>,
    /// The components.
    pub value: Option<Vec<f64>>,
    /// A row for each component. In the JSON, a single row stands alone.
    pub gradient: Option<Vec<Vec<f64>>>,
    /// The flux or the stress.
    pub flux: Option<Flux>,
}

/// The flux or the stress at a point. In the JSON, the two names are keys of the probe.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Flux {
    /// `"flux"` or `"stress"`.
    pub name: &'static str,
    /// -K grad u by direction, or the stresses xx, yy, zz, xy, yz and xz.
    pub entries: Vec<f64>,
    /// `"flux"` or `"von_mises"`.
    pub magnitude_name: &'static str,
    /// The flux's length, or the von Mises stress.
    pub magnitude: f64,
}

impl Serialize for Probe {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("point", &self.point)?;
        map.serialize_entry("value", &self.value)?;
        match self.gradient.as_deref() {
            Some([row]) => map.serialize_entry("gradient", row)?,
            Some(rows) => map.serialize_entry("gradient", rows)?,
            None => {}
        }
        if let Some(flux) = &self.flux {
            map.serialize_entry(flux.name, &flux.entries)?;
            if flux.magnitude_name != flux.name {
                map.serialize_entry(flux.magnitude_name, &flux.magnitude)?;
            }
        }
        map.end()
    }
}

/// What pictures show of a point.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Sample {
    /// The solution or its length, and the flux's magnitude.
    pub sizes: [f64; 2],
    pub leaf: Cell,
    pub piece: u64,
}

/// A location that this rank has.
struct Found {
    /// Among all locations.
    index: usize,
    subdomain: usize,
    leaf: Cell,
    inside: Vec3,
}

impl Solution {
    /// The components at a point, or `None` outside the mesh. A point on a curved surface that the mesh only
    /// approximates gets the value at the mesh's nearest point. In 2D the third coordinate is ignored. Collective.
    pub fn value_at(&self, point: [f64; 3]) -> Option<Vec<f64>> {
        self.values_at(&[point]).pop().flatten()
    }

    /// [`value_at`](Self::value_at) for many points, which all ranks give alike. Collective.
    pub fn values_at(&self, points: &[[f64; 3]]) -> Vec<Option<Vec<f64>>> {
        let components = self.discretization.model.element.components;
        let values = self.at_locations(&self.located(points), |sampler, nodes, lines| {
            let mut value: Vec3 = [0.0; 3];
            value[..components].copy_from_slice(sampler.values(nodes, lines));
            Ok(value)
        });
        let values = values.expect("values alone need no material");
        values.into_iter().map(|value| Some(value?[..components].to_vec())).collect()
    }

    /// The same with the gradient and the flux or stress. Those jump between cells; on a face they are one cell's,
    /// whatever the partition. Collective.
    pub fn probes(&self, points: &[[f64; 3]]) -> Result<Vec<Probe>> {
        self.probes_at(points, &self.located(points))
    }

    /// The same for points that are [`located`](Self::located) already, which holds for any forest of the mesh.
    pub(crate) fn probes_at(&self, points: &[Vec3], locations: &[Option<Location>]) -> Result<Vec<Probe>> {
        let physics = self.discretization.model.physics;
        let (dimension, components, output) = (physics.dimension, physics.components(), &physics.traits().flux);
        let states = self.at_locations(locations, |sampler, nodes, lines| {
            let mut tensors = [Tensor::default(); 3];
            sampler.for_each(nodes, lines, |_, state| tensors = [[state.value; 3], state.gradient, state.flux])?;
            Ok(tensors)
        })?;
        let probe = |(point, state): (&Vec3, Option<[Tensor; 3]>)| Probe {
            point: point[..dimension].to_vec(),
            value: state.map(|[value, ..]| value[0][..components].to_vec()),
            gradient: state
                .map(|[_, rows, _]| rows[..components].iter().map(|row| row[..dimension].to_vec()).collect()),
            flux: state.map(|[.., flux]| Flux {
                name: output.name,
                entries: output.list(&flux).take(output.count(dimension)).collect(),
                magnitude_name: output.magnitude_name,
                magnitude: output.magnitude(&flux),
            }),
        };
        Ok(points.iter().zip(states).map(probe).collect())
    }

    /// Collective.
    pub(crate) fn samples_at(&self, locations: &[Option<Location>]) -> Result<Vec<Option<Sample>>> {
        let traits = self.discretization.model.physics.traits();
        self.at_locations(locations, |sampler, nodes, lines| {
            let mut sizes = [0.0; 2];
            sampler.for_each(nodes, lines, |_, state| sizes = state.sizes(traits))?;
            let piece = self.discretization.subdomains[nodes.subdomain].piece as u64;
            Ok(Sample { sizes, leaf: nodes.block.root, piece })
        })
    }

    pub(crate) fn located(&self, points: &[Vec3]) -> Vec<Option<Location>> {
        let mesh = &self.discretization.model.mesh;
        if points.is_empty() {
            return Vec::new();
        }
        let in_space = |&[x, y, z]: &Vec3| [x, y, if mesh.dimension() == 3 { z } else { 0.0 }];
        Locator::new(mesh).locate_all(&points.iter().map(in_space).collect::<Vec<_>>())
    }

    /// What `evaluate` makes of each location, given its leaf and the lines through it. Collective.
    fn at_locations<T: Pod + Send>(
        &self,
        locations: &[Option<Location>],
        evaluate: impl Fn(&mut Sampler<'_>, Nodes<'_>, [&Line; 3]) -> Result<T> + Sync,
    ) -> Result<Vec<Option<T>>> {
        let Discretization { model, space, .. } = &*self.discretization;
        let basis = Lagrange::lobatto(model.element.degree);
        let find = |(index, location): (usize, &Option<Location>)| {
            let ((subdomain, leaf), (_, reference)) = (self.leaf_at((*location)?)?, (*location)?);
            Some(Found { index, subdomain, leaf, inside: leaf.inside(reference) })
        };
        let mut found: Vec<Found> = locations.par_iter().enumerate().filter_map(find).collect();
        // A batch of fields has one material, and a subdomain's values stay in the cache.
        found.par_sort_by_key(|found| (model.materials.index(found.leaf.tree()), found.subdomain, found.leaf.tree()));
        let lattice = |found: &Found| (found.leaf.into(), found.inside.map(|x| [inset(x)]));
        let outcomes = found.par_chunks(BATCH).map(|found| {
            let mut sampler = Sampler::new(self);
            let evaluate = |(turn, &Found { subdomain, leaf, inside, .. })| {
                sampler.look_ahead(turn, |turn| found.get(turn).map(lattice));
                let indices = &space.numberings[subdomain].indices_of(leaf.into());
                let lines = inside.map(|x| Line::new(basis, 1, &[(0, x)]));
                evaluate(&mut sampler, Nodes { subdomain, block: leaf.into(), indices }, lines.each_ref())
            };
            found.iter().enumerate().map(evaluate).collect::<Result<Vec<T>>>()
        });
        let own = self.discretization.comm().agree(first_error(outcomes))?;
        let mut results = vec![T::zeroed(); locations.len()];
        found.iter().zip(own.into_iter().flatten()).for_each(|(found, result)| results[found.index] = result);
        // One rank has each point, so the sum of the bits hands its result to all.
        self.discretization.comm().add_counts(bytemuck::cast_slice_mut(&mut results));
        Ok(locations.iter().zip(results).map(|(location, result)| location.map(|_| result)).collect())
    }

    /// The subdomain and the leaf, if this rank has them.
    fn leaf_at(&self, location: Location) -> Option<(usize, Cell)> {
        let Discretization { model, space, forest, subdomains, .. } = &*self.discretization;
        let finest = Cell::finest_around(model.element.dimension, location);
        let ancestors = || std::iter::successors(Some(finest), |cell| (!cell.is_stump()).then(|| cell.parent()));
        let in_subdomain = |subdomain: usize| {
            let numbering = &space.numberings[subdomain];
            let patch = numbering.patches[numbering.patches_meeting(finest.into()).next()?];
            Some((subdomain, ancestors().find(|cell| cell.level() == patch.level())?))
        };
        let first_of = |piece: usize| subdomains.partition_point(|subdomain| subdomain.piece < piece);
        // A leaf is in its parent's piece, which is nearly always that of the point itself.
        let mut pieces = ancestors().map(|ancestor| forest.cuts().piece_of(ancestor));
        pieces.find_map(|piece| (first_of(piece)..first_of(piece + 1)).find_map(in_subdomain))
    }
}
