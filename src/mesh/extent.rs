//! The box around a mesh, and how exact its coordinates may be taken to be.

use super::description::Description;
use crate::Result;
use crate::base::text;
use crate::base::vec3::{self, Vec3};

/// Two numbers that are equal but for rounding to seven digits, or to single precision, differ by at most this share.
pub const SINGLE_PRECISION: f64 = 1e-6;
/// The same for coordinates that this crate has computed.
const DOUBLE_PRECISION: f64 = 1e-14;

pub struct Extent {
    pub bounds: [Vec3; 2],
    /// See [`Mesh::rounding`](super::Mesh::rounding).
    pub rounding: f64,
}

impl Extent {
    /// Checks the cells' coordinates, and moves a 2D mesh, which must be flat, into the plane z = 0.
    pub fn measure(description: &mut Description, dimension: usize) -> Result<Self> {
        let position = |&node: &u32| description.points[node as usize];
        let cells = || description.elements_of(dimension);
        let nodes = || cells().flat_map(|cell| cell.nodes.iter().map(move |node| (cell, position(node))));
        if let Some((cell, _)) = nodes().find(|(_, point)| !point.iter().all(|x| x.abs() < 1e60)) {
            return Err(description.refusal(cell, "has a coordinate that is not a number between -1e60 and 1e60"));
        }
        let mut bounds = vec3::bounds(nodes().map(|(_, point)| point));
        let sides = vec3::sub(bounds[1], bounds[0]);

        let diameter = |[lower, upper]: [Vec3; 2]| vec3::norm(vec3::sub(upper, lower));
        let mut sizes: Vec<f64> = cells().map(|cell| diameter(vec3::bounds(cell.nodes.iter().map(position)))).collect();
        let middle = sizes.len() / 2;
        let usual_size = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1;
        let largest = bounds.as_flattened().iter().fold(0.0, |largest, x| x.abs().max(largest));
        let precision = if description.file.is_some() { SINGLE_PRECISION } else { DOUBLE_PRECISION };
        // Rounding by more than a tenth of the cells or of the body would have ruined the mesh: such a file has more
        // digits.
        let rounding = (precision * largest).min(0.1 * sides[..dimension].iter().copied().fold(usual_size, f64::min));

        if dimension == 2 {
            let tolerance = rounding.max(1e-9 * vec3::norm(sides));
            if let Some((cell, point)) = nodes().find(|(_, point)| point[2] - bounds[0][2] > tolerance) {
                let cause = format!(
                    "leaves the plane z = {} at {}: this is a shell or the surface of a solid. Mesh the volume \
                     (`gmsh -3`, with a physical volume), or lay a flat model in the x-y plane",
                    text::number(bounds[0][2]),
                    text::point(&point)
                );
                return Err(description.refusal(cell, cause));
            }
            (bounds[0][2], bounds[1][2]) = (0.0, 0.0);
            description.points.iter_mut().for_each(|point| point[2] = 0.0);
        }
        Ok(Self { bounds, rounding })
    }

    /// Follows nodes that have moved.
    pub fn update(&mut self, description: &Description, dimension: usize) {
        let nodes = description.elements_of(dimension).flat_map(|cell| cell.nodes);
        self.bounds = vec3::bounds(nodes.map(|&node| description.points[node as usize]));
    }
}
