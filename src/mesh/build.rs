//! From a description to a checked mesh.

use super::cells::{Cells, layout_of};
use super::conformity::Conformity;
use super::description::Description;
use super::extent::Extent;
use super::geometry::{CellNodes, Geometry};
use super::groups::Grouping;
use super::reference::REFERENCE_CELLS;
use super::roots::Roots;
use super::{Connectivity, Data, Entity, Mesh, Split, TreeEntity, collapsed, merge, periodic, ties};
use crate::base::array::Array;
use crate::runtime::memory;
use crate::{Error, Result};
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

impl Description {
    /// Checks the mesh. `source` names the file for messages; a built-in shape has none.
    pub fn build(mut self, source: Option<&str>) -> Result<Mesh> {
        self.file = source.map(String::from);
        let dimension = self.elements.iter().map(|element| element.kind.dimension()).max().unwrap_or(0);
        if dimension < 2 {
            return Err(Error::mesh(
                "there are no cells of two or three dimensions; note that Gmsh, once any physical group exists, saves \
                 only the elements that are in one",
            ));
        }
        let mut extent = Extent::measure(&mut self, dimension)?;
        // This refuses unsupported cells before any work is spent on them.
        self.elements_of(dimension).try_for_each(|cell| layout_of(&self, cell).map(drop))?;
        merge::merge(&mut self, dimension, extent.rounding)?;
        collapsed::reduce(&mut self, dimension)?;
        ties::join(&mut self, dimension, extent.rounding)?;
        extent.update(&self, dimension);
        let mesh = assemble(self, dimension, &extent)?;
        // Building takes twice what the mesh keeps.
        memory::release();
        debug_assert_eq!(mesh.validate(), Ok(()));
        Ok(mesh)
    }
}

fn assemble(description: Description, dimension: usize, extent: &Extent) -> Result<Mesh> {
    let cells = &Cells::new(&description, dimension)?;
    let (roots, mut connectivity) = Roots::new(cells)?;
    let mut boundary = boundary_faces(cells, &roots, &connectivity)?;
    let pairing = periodic::pair(cells, &roots, &boundary, extent.rounding)?;
    let periodic: Vec<TreeEntity> = boundary.extract_if(.., |face| pairing.partners.contains_key(face)).collect();
    let mut notes = [&description.notes[..], &pairing.notes].concat();
    if description.file.is_some() {
        let conformity = Conformity { cells, roots: &roots, connectivity: &connectivity, rounding: extent.rounding };
        notes.extend(conformity.check(&boundary)?);
    }
    pairing.gluings.iter().for_each(|gluing| connectivity.glue(gluing));
    let grouping = Grouping::new(cells, &roots, &connectivity, &boundary);
    let groups = description.groups.iter().flat_map(|group| grouping.groups(group)).collect();

    let cell_nodes = CellNodes::of(&roots);
    Ok(Mesh(Arc::new(Data {
        split: if roots.is_split { count_kinds(cells) } else { Vec::new() },
        numbers: (0..roots.len()).map(|tree| cells.get(roots.cell(tree)).element.number).collect(),
        boundary_faces: face_sets(roots.len(), &boundary),
        periodic_faces: face_sets(roots.len(), &periodic),
        order: roots.order,
        names: roots.names.into(),
        geometry: Geometry { dimension, cells: cell_nodes, points: description.points.into() },
        by_name: OnceLock::new(),
        connectivity,
        groups,
        bounds: extent.bounds,
        rounding: extent.rounding,
        has_period: !pairing.gluings.is_empty(),
        has_rotated_period: pairing.is_rotated,
        notes,
        hints: description.hints,
    })))
}

/// The faces that only one tree has, ascending. No face may have more than two.
fn boundary_faces(cells: &Cells, roots: &Roots, connectivity: &Connectivity) -> Result<Vec<TreeEntity>> {
    let element_of = |tree: usize| cells.get(roots.cell(tree)).element;
    let sides = |face: TreeEntity| connectivity.members(face.tree(), face.entity);
    let faces_of = |tree: usize| (0..2 * cells.dimension).map(move |face| TreeEntity::new(tree, Entity::face(face)));
    let faces = (0..roots.len()).into_par_iter().flat_map_iter(faces_of);
    let mut unpaired: Vec<TreeEntity> = faces.filter(|&face| sides(face).count() != 2).collect();
    unpaired.sort_unstable();
    if let Some(&crowded) = unpaired.iter().find(|&&face| sides(face).count() > 2) {
        let numbers: Vec<u64> = sides(crowded).take(5).map(|side| element_of(side.tree as usize).number).collect();
        let cause = format!("has a face that more than two cells share: {numbers:?}");
        return Err(cells.description.refusal(element_of(crowded.tree()), cause));
    }
    Ok(unpaired)
}

/// For each tree, a bit for each of its faces that is listed.
fn face_sets(trees: usize, faces: &[TreeEntity]) -> Array<u8> {
    let mut sets = vec![0; trees];
    for face in faces {
        sets[face.tree()] |= face.entity.as_face().map_or(0, |face| 1 << face);
    }
    sets.into()
}

fn count_kinds(cells: &Cells) -> Vec<Split> {
    let kinds = REFERENCE_CELLS.iter().map(|reference| Split {
        kind: reference.kind.plural(),
        cells: cells.iter().filter(|cell| cell.element.kind == reference.kind).count(),
    });
    kinds.filter(|split| split.cells > 0).collect()
}
