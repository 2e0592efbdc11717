//! One copy of a mesh for all ranks of a machine.

use super::geometry::Geometry;
use super::reference::REFERENCE_CELLS;
use super::{Connectivity, Data, Group, Mesh, Split};
use crate::comm::{Letter, Notice, Reader};
use crate::runtime::memory;
use crate::{Communicator, Result};
use std::sync::Arc;

impl Mesh {
    /// The mesh that `make` gives, such as `|| Mesh::read(path)`. Only the first rank of each machine calls that, and
    /// the others use its copy. Collective.
    pub fn shared(comm: &Communicator, make: impl FnOnce() -> Result<Self>) -> Result<Self> {
        let machine = comm.on_machine();
        let mut letter = Letter::default();
        match comm.agree((machine.rank() == 0).then(make).transpose())? {
            Some(mesh) if machine.size() == 1 => return Ok(mesh),
            Some(mesh) => mesh.put(&mut letter),
            None => {}
        }
        memory::release();
        let mesh = Self::take(&machine.pin_up(letter));
        memory::release();
        Ok(mesh)
    }

    fn put(&self, letter: &mut Letter) {
        let data = &*self.0;
        let split: Vec<_> = data.split.iter().map(|split| (split.kind, split.cells)).collect();
        letter.put_record(&(data.order, data.has_period, data.has_rotated_period, split));
        data.geometry.put(letter);
        data.connectivity.put(letter);
        letter.put_list(&data.numbers);
        letter.put_list(&data.names);
        letter.put_list(self.by_name());
        letter.put_list(&data.boundary_faces);
        letter.put_list(&data.periodic_faces);
        letter.put(data.groups.len());
        data.groups.iter().for_each(|group| group.put(letter));
        letter.put(data.bounds);
        letter.put(data.rounding);
        letter.put_record(&data.notes);
        letter.put_record(&data.hints);
    }

    fn take(notice: &Notice) -> Self {
        let reader = &mut notice.read();
        let (order, has_period, has_rotated_period, split): (_, _, _, Vec<(String, usize)>) = reader.record();
        let kinds = || REFERENCE_CELLS.iter().map(|reference| reference.kind.plural());
        let known = |(name, cells): (String, usize)| Some(Split { kind: kinds().find(|&kind| kind == name)?, cells });
        Self(Arc::new(Data {
            order,
            has_period,
            has_rotated_period,
            split: split.into_iter().filter_map(known).collect(),
            geometry: Geometry::take(notice, reader),
            connectivity: Connectivity::take(notice, reader),
            numbers: notice.array(reader),
            names: notice.array(reader),
            by_name: notice.array(reader).into(),
            boundary_faces: notice.array(reader),
            periodic_faces: notice.array(reader),
            groups: (0..reader.value::<usize>()).map(|_| Group::take(notice, reader)).collect(),
            bounds: reader.value(),
            rounding: reader.value(),
            notes: reader.record(),
            hints: reader.record(),
        }))
    }
}

impl Group {
    fn put(&self, letter: &mut Letter) {
        let Self { tag, name, is_boundary, size, inner_faces, edges, points, doubt, members } = self;
        letter.put_record(&(tag, name, is_boundary, size, inner_faces, edges, points, doubt));
        letter.put_list(members);
    }

    fn take(notice: &Notice, reader: &mut Reader<'_>) -> Self {
        let (tag, name, is_boundary, size, inner_faces, edges, points, doubt) = reader.record();
        Self { tag, name, is_boundary, size, inner_faces, edges, points, doubt, members: notice.array(reader) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;
    use crate::mesh::{Entity, samples};

    fn facts(mesh: &Mesh) -> String {
        let joint = |tree, face| mesh.connectivity().members(tree, Entity::face(face)).collect::<Vec<_>>();
        let joints: Vec<_> = (0..mesh.trees()).map(|tree| [joint(tree, 0), joint(tree, 3)]).collect();
        let rest = (mesh.groups(), mesh.split(), mesh.notes(), mesh.hints(), mesh.quality(), mesh.has_period());
        format!("{:?}", (mesh.fingerprint(), mesh.bounds(), mesh.rounding(), joints, rest))
    }

    #[test]
    fn a_shared_mesh_is_the_same_as_each_rank_s_own() {
        let periodic = Mesh::periodic_grid(&[0.0; 3], &[1.0; 3], &[12, 11, 10], &[0, 1]).unwrap();
        let bracket = Mesh::read(concat!(env!("CARGO_MANIFEST_DIR"), "/meshes/bracket.msh")).unwrap();
        for own in [periodic, bracket, samples::bent(2, 3), samples::scrambled(3, 2, &mut fastrand::Rng::with_seed(1))]
        {
            Communicator::in_process(3, |comm| {
                let shared =
                    Mesh::shared(comm, || (comm.rank() == 0).then(|| own.clone()).ok_or(Error::input("asked")));
                let shared = shared.unwrap();
                assert_eq!(shared.validate(), Ok(()));
                assert_eq!(facts(&shared), facts(&own));
            });
        }
    }

    #[test]
    fn all_ranks_get_the_reader_s_error() {
        let errors = Communicator::in_process(3, |comm| Mesh::shared(comm, || Err(Error::input("none"))).unwrap_err());
        assert_eq!(errors, vec![Error::input("none"); 3]);
    }
}
