//! The invariants of a mesh, which debug builds assert.

use super::{Entity, Group, Mesh, TreeEntity};

impl Mesh {
    /// Names the first invariant that is broken. A fault in a file is refused earlier, so one found here is a bug.
    pub(super) fn validate(&self) -> Result<(), String> {
        if self.0.numbers.len() != self.trees() || self.connectivity().trees() != self.trees() {
            return Err(format!("the numbers or the connectivity are not those of {} trees", self.trees()));
        }
        for tree in 0..self.trees() {
            self.validate_tree(tree).map_err(|fault| format!("tree {tree}: {fault}"))?;
        }
        for (index, group) in self.groups().iter().enumerate() {
            self.validate_group(group).map_err(|fault| format!("group {index}: {fault}"))?;
        }
        Ok(())
    }

    fn validate_tree(&self, tree: usize) -> Result<(), String> {
        if self.tree_named(self.name_of(tree)) != Some(tree) {
            return Err(format!("its name {} does not lead back to it", self.name_of(tree)));
        }
        if self.map(tree).at([0.5; 3]).1.determinant() <= 0.0 {
            return Err("the Jacobian at its centre is not positive".into());
        }
        Entity::boundary(self.dimension()).try_for_each(|entity| self.validate_joint(tree, entity))?;
        for face in 0..2 * self.dimension() {
            let sides = self.connectivity().members(tree, Entity::face(face)).count();
            if sides > 2 {
                return Err(format!("face {face} has {sides} sides"));
            }
            if self.is_periodic(tree, face) && sides < 2 {
                return Err(format!("periodic face {face} has no partner"));
            }
            if self.is_boundary(tree, face) != (sides == 1) {
                return Err(format!("face {face} has {sides} sides, which its mark as a boundary face belies"));
            }
        }
        Ok(())
    }

    /// An entity is in the joint of its first member, which checks all the others.
    fn validate_joint(&self, tree: usize, entity: Entity) -> Result<(), String> {
        let connectivity = self.connectivity();
        let first = connectivity.first(tree, entity).part();
        let signature = |part: TreeEntity| {
            (connectivity.joint(part.tree(), part.entity), part.entity.axes(self.dimension()).count())
        };
        let own = TreeEntity::new(tree, entity);
        let members = || connectivity.members(tree, entity);
        if signature(first) != signature(own)
            || first == own && members().any(|m| signature(m.part()) != signature(own))
        {
            return Err(format!("the joint of {entity:?} has a member of another joint or dimension"));
        }
        if first == own && !members().is_sorted_by_key(|member| (member.tree, member.entity.index())) {
            return Err(format!("the members of the joint of {entity:?} do not ascend"));
        }
        Ok(())
    }

    fn validate_group(&self, group: &Group) -> Result<(), String> {
        let Group { members, is_boundary, size, inner_faces, edges, points, .. } = group;
        if !members.is_sorted_by(|a, b| a < b) {
            return Err("its members do not ascend".into());
        }
        if let Some(member) = members.iter().find(|member| member.tree() >= self.trees()) {
            return Err(format!("there is no tree {}", member.tree()));
        }
        if members.iter().any(|member| (member.entity == Entity::INTERIOR) == *is_boundary) {
            return Err("a member is of the wrong kind".into());
        }
        if size + inner_faces + edges + points != members.len() {
            return Err(format!("its counts do not add up to its {} members", members.len()));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::mesh::{Connectivity, Data, Entity, Group, Mesh, TreeEntity};
    use std::sync::Arc;

    fn group(tree: usize, size: usize) -> Group {
        let members = vec![TreeEntity::new(tree, Entity::face(0))].into();
        Group {
            tag: None,
            name: None,
            is_boundary: true,
            size,
            inner_faces: 0,
            edges: 0,
            points: 0,
            doubt: None,
            members,
        }
    }

    #[test]
    fn a_broken_mesh_has_its_fault_named() {
        let check = |expected: &str, damage: fn(&mut Data)| {
            let mut mesh = Mesh::grid(&[0.0; 2], &[1.0; 2], &[3, 1]).unwrap();
            assert_eq!(mesh.validate(), Ok(()));
            damage(Arc::get_mut(&mut mesh.0).unwrap());
            let fault = mesh.validate().unwrap_err();
            assert!(fault.contains(expected), "{fault}");
        };
        check("not those of 2 trees", |data| data.names = vec![0, 1].into());
        check("does not lead back", |data| data.names = [1, 0, 2].map(|tree| data.names[tree]).to_vec().into());
        check("tree 0: the Jacobian", |data| {
            data.geometry.points = data.geometry.points.iter().map(|&[x, y, z]| [-x, y, z]).collect()
        });
        check("face 0 has 3 sides", |data| {
            let first = *data.connectivity.vertices(0);
            data.connectivity = Connectivity::new(2, vec![first; 3]);
        });
        check("has no partner", |data| data.periodic_faces = vec![0b1111, 0, 0].into());
        check("there is no tree 3", |data| data.groups.push(group(3, 1)));
        check("do not add up", |data| data.groups.push(group(0, 2)));
    }
}
