//! The joints against the trees' geometry, and the memory that a mesh takes.

use super::description::{Description, Kind};
use super::elements::{Elements, FileElement};
use super::{Entity, Mesh, Site, TREE_LENGTH, TreeEntity, points, samples, shapes};
use crate::base::vec3::{self, Vec3};

/// The unit cube in `n` cubes along each axis, each cut into the six tetrahedra around its diagonal.
fn tetrahedra(n: usize) -> Description {
    let cubes = shapes::grid(&[0.0; 3], &[1.0; 3], &[n; 3], |_| true);
    let mut elements = Elements::default();
    for cube in cubes.elements.iter() {
        for [second, third] in [[1, 2], [2, 3], [3, 7], [7, 4], [4, 5], [5, 1]] {
            let nodes = &[0, second, third, 6].map(|corner| cube.nodes[corner]);
            elements.push(FileElement { kind: Kind::Tetrahedron, nodes, ..cube });
        }
    }
    Description { elements, ..cubes }
}

/// Checks on a mesh of the unit box that the images of a point are just those that lie at its place.
fn check_joints(mesh: &Mesh) {
    let dimension = mesh.dimension();
    let wrapped = |step: Vec3| if mesh.has_period() { step.map(|x| x - x.round()) } else { step };
    let coincide = |a: Vec3, b: Vec3| points::distance(wrapped(vec3::sub(a, b)), [0.0; 3]) < 1e-12;
    let position =
        |site: Site| mesh.map(site.tree as usize).at(site.at.map(|x| f64::from(x) / f64::from(TREE_LENGTH))).0;
    let parts =
        (0..mesh.trees()).flat_map(|tree| Entity::boundary(dimension).map(move |own| TreeEntity::new(tree, own)));
    let centers: Vec<(TreeEntity, Vec3)> = parts.map(|part| (part, mesh.center_of(part))).collect();
    for &(part, center) in &centers {
        let expected = centers.iter().filter(|other| coincide(other.1, center)).map(|other| other.0);
        let members = mesh.connectivity().members(part.tree(), part.entity).map(|member| member.part());
        assert_eq!(Vec::from_iter(members), Vec::from_iter(expected));
        // A point that no symmetry of the entity keeps in place shows the orientations.
        let along = |axis: usize| [0, TREE_LENGTH >> (axis + 2), TREE_LENGTH][usize::from(part.entity.0[axis])];
        let site = Site {
            tree: part.tree() as u32,
            at: vec3::per_axis(|axis| if axis < dimension { along(axis) } else { 0 }),
        };
        assert!(mesh.connectivity().images(site).all(|image| coincide(position(image), position(site))));
    }
}

#[test]
fn a_joint_has_all_that_lies_at_its_place() {
    let mut random = fastrand::Rng::with_seed(1);
    check_joints(&tetrahedra(1).build(None).unwrap());
    for dimension in [2, 3] {
        check_joints(&samples::scrambled(dimension, 3, &mut random));
        check_joints(&samples::bent(dimension, 2));
    }
}

#[test]
fn periodic_joints_wrap_around_even_one_tree() {
    for mut description in [tetrahedra(1), shapes::grid(&[0.0; 3], &[1.0; 3], &[1, 2, 3], |_| true)] {
        (0..3).for_each(|axis| shapes::wrap_around(&mut description, axis));
        check_joints(&description.build(None).unwrap());
    }
}

#[test]
fn a_tree_takes_about_a_hundred_bytes_and_twice_that_while_the_mesh_is_built() {
    let grid = || shapes::grid(&[0.0; 3], &[1.0; 3], &[48; 3], |_| true);
    let descriptions: [fn() -> Description; 2] = [grid, || tetrahedra(17)];
    // The counter sees only its own thread.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for description in descriptions {
        let mut mesh = None;
        let heap = pool.install(|| allocation_counter::measure(|| mesh = description().build(None).ok()));
        let trees = mesh.unwrap().trees() as u64;
        let [kept, peak] = [heap.bytes_current as u64, heap.bytes_max].map(|bytes| bytes / trees);
        assert!(kept <= 115 && peak <= 250, "{kept} bytes for each tree, and {peak} at the peak");
    }
}
