//! A mesh as the cell of a material: its volume, and where it gets linear boundary values.

use crate::base::text;
use crate::base::vec3::{self, Vec3, per_axis};
use crate::mesh::{Entity, Selector, TreeEntity};
use crate::{Error, Mesh, Result, Selection};

const PLANES: [[&str; 2]; 3] = [["xmin", "xmax"], ["ymin", "ymax"], ["zmin", "zmax"]];
/// Periods and volumes that differ by less than this share are the same, as far as a mesh file has digits.
const SAME: f64 = 1e-5;

pub struct UnitCell {
    /// With any holes that the mesh leaves out.
    pub volume: f64,
    /// The faces that get linear values.
    pub held: Vec<Selection>,
    pub has_holes: bool,
    pub notes: Vec<String>,
}

/// The distinct translations between periodic faces, up to their sign.
fn periods(mesh: &Mesh) -> Vec<Vec3> {
    let mut periods: Vec<Vec3> = Vec::new();
    for tree in 0..mesh.trees() {
        for face in (0..2 * mesh.dimension()).filter(|&face| mesh.is_periodic(tree, face)).map(Entity::face) {
            for other in mesh.connectivity().members(tree, face) {
                let shift = vec3::sub(mesh.center_of(other.part()), mesh.center_of(TreeEntity::new(tree, face)));
                let is_near = |known: Vec3| {
                    [1.0, -1.0].iter().any(|&sign| vec3::norm(vec3::along(shift, sign, known)) < SAME * mesh.diameter())
                };
                if !is_near([0.0; 3]) && !periods.iter().copied().any(is_near) {
                    periods.push(shift);
                }
            }
        }
    }
    periods
}

/// The least volume that any of these `edges` span, such as two of a hexagon's three periods.
fn least_volume(edges: &[Vec3], scale: f64) -> Option<f64> {
    let triples = (0..edges.len()).flat_map(|i| (0..i).flat_map(move |j| (0..j).map(move |k| [i, j, k])));
    let volumes = triples.map(|[i, j, k]| vec3::dot(edges[i], vec3::cross(edges[j], edges[k])).abs());
    volumes.filter(|&volume| volume > SAME * scale).min_by(f64::total_cmp)
}

impl UnitCell {
    /// Along each axis without a period, the cell ends in the planes of the mesh's box, and other boundary faces are
    /// those of holes. A mesh that has no faces there is a cell of its own shape.
    pub fn of(mesh: &Mesh) -> Result<Self> {
        if mesh.has_rotated_period() {
            return Err(Error::input(
                "the mesh's periodic faces are rotated against each other, so it is no cell of a material",
            ));
        }
        let (mut edges, [lower, upper], solid) = (periods(mesh), mesh.bounds(), mesh.volume());
        let is_open = |axis: &usize| edges.iter().all(|period| period[*axis].abs() < SAME * mesh.diameter());
        let open: Vec<usize> = (0..3).filter(is_open).collect();
        let extent = |axis: usize| if axis < mesh.dimension() { upper[axis] - lower[axis] } else { 1.0 };
        edges.extend(open.iter().map(|&axis| per_axis(|i| if i == axis { extent(axis) } else { 0.0 })));

        let planes = open.iter().filter(|&&axis| axis < mesh.dimension()).flat_map(|&axis| PLANES[axis]);
        let (held, selector): (Vec<Selection>, _) =
            (planes.map(Selection::from).collect(), Selector::of_boundaries(mesh));
        let is_box = held.iter().all(|plane| selector.select(plane).is_ok_and(|faces| !faces.members.is_empty()));
        let Some(volume) = least_volume(&edges, solid).filter(|_| is_box) else {
            let note = "the mesh is no box, so all its boundary faces that are not periodic get linear values";
            return Ok(Self {
                volume: solid,
                held: vec![Selection::all()],
                has_holes: false,
                notes: vec![note.into()],
            });
        };
        let has_holes = solid < (1.0 - SAME) * volume;
        let note = || {
            format!(
                "the mesh fills {}% of its cell, and the rest counts as empty",
                text::number(100.0 * solid / volume)
            )
        };
        Ok(Self {
            volume: if has_holes { volume } else { solid },
            held,
            has_holes,
            notes: has_holes.then(note).into_iter().collect(),
        })
    }
}
