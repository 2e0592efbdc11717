//! From the links of `$Periodic` to the faces that they join.
//!
//! A link names two entities, and may have an affine matrix and pairs of nodes. Gmsh lists no pairs for a transfinite
//! surface, and older versions leave out the nodes on an entity's boundary.

use super::entities::Entities;
use crate::base::error::Place;
use crate::base::vec3::{self, Vec3};
use crate::mesh::description::{Description, FileGroup, Motion, Period};
use crate::mesh::extent::SINGLE_PRECISION;
use crate::mesh::points;
use crate::{Error, Result};
use foldhash::{HashMap, HashSet};

/// How far a node may be from the image of its original beyond rounding, as a share of the link's size. Old files give
/// the matrix with six digits.
const MISMATCH: f64 = 1e-4;

pub struct Link {
    pub dimension: i64,
    /// The tags of the copy and of the original.
    pub entities: [i64; 2],
    /// 4 × 4 by rows, or empty.
    pub matrix: Vec<f64>,
    /// The points of the copy and of the original.
    pub pairs: Vec<[u32; 2]>,
    pub place: Place,
}

/// Adds a period for each link between faces, and a note if other links join anything else.
pub fn add_periods(description: &mut Description, dimension: i64, links: &[Link], entities: &Entities) -> Result<()> {
    let (of_faces, others): (Vec<&Link>, Vec<&Link>) = links.iter().partition(|link| link.dimension == dimension - 1);
    let rims: Vec<[u32; 2]> = others.iter().flat_map(|link| link.pairs.iter().copied()).collect();
    let rim_originals: HashSet<u32> = rims.iter().map(|pair| pair[1]).collect();
    // A link without pairs takes the direction of its matrix from one that has them.
    let mut motions = HashMap::default();
    for link in links.iter().filter(|link| !link.matrix.is_empty() && !link.pairs.is_empty()) {
        motions.extend(link.fitted_motion(&description.points).map(|motion| (link.matrix_bits(), motion)));
    }
    let mut linked: HashSet<u32> = HashSet::default();
    for link in of_faces {
        let mut motion = link.motion(&description.points, &motions)?;
        let [copy, mut side] = [0, 1].map(|which| link.side(which, description, entities));
        linked.extend([&copy, &side].into_iter().flat_map(|side| nodes_of(side, description)));
        let is_unknown = |side: &FileGroup| side.elements.is_empty() && side.points.is_empty();
        if is_unknown(&side) && !is_unknown(&copy) {
            (side, motion) = (copy, motion.inverse());
        } else if side.elements.is_empty() && !side.points.iter().any(|point| rim_originals.contains(point)) {
            let fits = |pair: &&[u32; 2]| carries(&motion, &[**pair], &description.points);
            let rim: Vec<u32> = rims.iter().filter(fits).map(|pair| pair[1]).collect();
            linked.extend(&rim);
            side.points.extend(rim);
        }
        description.periods.push(Period { name: link.name(), place: Some(link.place.clone()), motion, side });
    }
    let is_lone = |link: &&Link| !link.pairs.is_empty() && !link.pairs.iter().any(|pair| linked.contains(&pair[1]));
    let lone: Vec<&Link> = others.into_iter().filter(is_lone).collect();
    if let Some(link) = lone.iter().max_by_key(|link| link.dimension) {
        description.notes.push(format!(
            "{}: {} is not honoured ({} in all): only faces are joined, with their edges and vertices",
            link.place,
            link.name(),
            lone.len()
        ));
    }
    Ok(())
}

fn nodes_of(side: &FileGroup, description: &Description) -> Vec<u32> {
    side.elements
        .iter()
        .flat_map(|&element| description.elements.get(element).nodes)
        .chain(&side.points)
        .copied()
        .collect()
}

impl Link {
    fn name(&self) -> String {
        let kinds = ["point", "curve", "surface", "volume"];
        let kind = usize::try_from(self.dimension).ok().and_then(|dimension| kinds.get(dimension)).unwrap_or(&"entity");
        format!("the periodic link of {kind} {} to {kind} {}", self.entities[0], self.entities[1])
    }

    fn matrix_bits(&self) -> Vec<u64> {
        self.matrix.iter().map(|entry| entry.to_bits()).collect()
    }

    /// The copy (0) or the original (1): by its elements, if the file has them, or else by its nodes.
    fn side(&self, which: usize, description: &Description, entities: &Entities) -> FileGroup {
        let key = (self.dimension, self.entities[which]);
        let by_elements = FileGroup { elements: entities.elements(key).to_vec(), ..FileGroup::default() };
        let meshed: HashSet<u32> = nodes_of(&by_elements, description).into_iter().collect();
        let listed = self.pairs.iter().map(|pair| pair[which]);
        // Converted files may have other tags on their elements than in their links.
        if !meshed.is_empty() && listed.clone().all(|point| meshed.contains(&point)) {
            by_elements
        } else {
            FileGroup { points: listed.chain(entities.closure(key)).collect(), ..FileGroup::default() }
        }
    }

    /// The motion from the original to the copy.
    fn motion(&self, points: &[Vec3], known: &HashMap<Vec<u64>, Motion>) -> Result<Motion> {
        let (motion, lack) = if self.pairs.is_empty() {
            let motion = known.get(&self.matrix_bits()).copied().or(self.stated_motion());
            (motion, "has neither an `Affine` matrix nor nodes that the mesh has")
        } else {
            (self.fitted_motion(points), "has nodes that are not related by its `Affine` matrix or by a translation")
        };
        motion.ok_or_else(|| Error::mesh(format!("{} {lack}", self.name())).at(self.place.clone()))
    }

    fn stated_motion(&self) -> Option<Motion> {
        (self.matrix.len() == 16).then(|| Motion {
            rotation: [0, 1, 2].map(|i| [0, 1, 2].map(|j| self.matrix[4 * i + j])),
            shift: [0, 1, 2].map(|i| self.matrix[4 * i + 3]),
        })
    }

    /// Versions of Gmsh differ in which way the matrix goes.
    fn fitted_motion(&self, points: &[Vec3]) -> Option<Motion> {
        let [copy, original] = self.pairs.first()?.map(|point| points[point as usize]);
        let stated = self.stated_motion().into_iter().flat_map(|motion| [motion, motion.inverse()]);
        stated.chain([Motion::translation(vec3::sub(copy, original))]).find(|m| carries(m, &self.pairs, points))
    }
}

/// Whether the motion takes each pair's second point to its first.
fn carries(motion: &Motion, pairs: &[[u32; 2]], points: &[Vec3]) -> bool {
    let positions = || pairs.iter().map(|pair| pair.map(|point| points[point as usize]));
    let [lower, upper] = vec3::bounds(positions().flatten());
    let size = points::distance(lower, upper);
    // Both points and the shift may be rounded, but a tenth of the link is no rounding.
    let rounding = (2.0 * SINGLE_PRECISION * vec3::norm(lower).max(vec3::norm(upper))).min(0.1 * size);
    positions().all(|[copy, original]| points::distance(motion.apply(original), copy) <= MISMATCH * size + rounding)
}
