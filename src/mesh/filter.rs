//! Testing a `where` on trees, faces, edges or points.

use super::box_tree::BoxTree;
use super::{Mesh, TreeEntity};
use crate::Result;
use crate::base::vec3;
use crate::field::{Allowed, BATCH, Field, Points};
use std::sync::Arc;

/// A `where` is also tested this far inside each member, so that one with a small tolerance passes.
const INSET: f64 = 1.0 / 32.0;
/// Among at most this many candidates, a cut is looked for on a finer lattice than their corners.
const FEW: usize = 1000;
const FINE_LATTICE: usize = 5;
/// So that their corners make one batch of points.
const MEMBERS_AT_ONCE: usize = BATCH / 8;

/// Members with boxes around the points that are tested, so that a `where` which selects a small part costs little more
/// than that part.
pub struct Candidates<'a> {
    mesh: &'a Mesh,
    /// Ascending.
    members: Arc<[TreeEntity]>,
    /// The reference coordinates, along each axis, at which a cut is looked for.
    line: Vec<f64>,
    boxes: BoxTree<'a>,
}

impl<'a> Candidates<'a> {
    pub fn new(mesh: &'a Mesh, members: Vec<TreeEntity>) -> Self {
        let steps = if members.len() <= FEW { FINE_LATTICE } else { 1 };
        let line: Vec<f64> = (0..=steps).map(|i| INSET + (1.0 - 2.0 * INSET) * i as f64 / steps as f64).collect();
        let members: Arc<[TreeEntity]> = members.into();
        let (own_members, own_line) = (members.clone(), line.clone());
        let boxes = BoxTree::new(members.len(), move |index| {
            let (member, map) = (own_members[index], mesh.map(own_members[index].tree()));
            vec3::bounds([&[0.5], &own_line[..]].into_iter().flat_map(|line| map.bounds_at(member.entity.lines(line))))
        });
        Self { mesh, members, line, boxes }
    }

    /// Those at whose centres the filter holds, and those within which it changes its verdict. Both ascend.
    pub fn test(&self, filter: &Field) -> Result<[Vec<TreeEntity>; 2]> {
        let open = self.boxes.matching(|bounds| !filter.is_surely_zero_within(bounds));
        let (mut passing, mut cut) = (Vec::new(), Vec::new());
        let [mut centers, mut inside] = [Vec::new(), Vec::new()];
        for members in open.chunks(MEMBERS_AT_ONCE) {
            let members = members.iter().map(|&index| self.members[index]);
            filter.checked("where", Allowed::Finite, &self.points_on(members.clone(), &[0.5]), &mut centers)?;
            filter.evaluate(&self.points_on(members.clone(), &self.line), &mut inside);
            let mut rest = &inside[..];
            for (member, passes) in members.zip(centers.iter().map(|&verdict| verdict != 0.0)) {
                let count = self.line.len().pow(member.entity.axes(self.mesh.dimension()).count() as u32);
                let verdicts = rest.split_off(..count).expect("each member has its lattice");
                passing.extend(passes.then_some(member));
                cut.extend(verdicts.iter().any(|&verdict| (verdict != 0.0) != passes).then_some(member));
            }
        }
        Ok([passing, cut])
    }

    /// A lattice on each member, in one list.
    fn points_on(&self, members: impl Iterator<Item = TreeEntity>, line: &[f64]) -> Points {
        let [mut all, mut own] = <[Points; 2]>::default();
        for member in members {
            self.mesh.points_on(member, &self.mesh.map(member.tree()), member.entity.lines(line), &mut own);
            all.append(&own);
        }
        all
    }
}
