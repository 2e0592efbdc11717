//! Awkward meshes for tests.

use super::description::AROUND;
use super::layout::Layout;
use super::{Mesh, shapes};

/// A distorted unit box of `n` trees along each axis, each in a random orientation, half of them mirrored.
pub fn scrambled(dimension: usize, n: usize, random: &mut fastrand::Rng) -> Mesh {
    turned(dimension, n, 0.3, random)
}

/// The same, with inner vertices that move by up to `distortion` of a tree.
pub fn turned(dimension: usize, n: usize, distortion: f64, random: &mut fastrand::Rng) -> Mesh {
    let mut description = shapes::grid(&[0.0; 3][..dimension], &[1.0; 3][..dimension], &[n; 3][..dimension], |_| true);
    for x in description.points.as_flattened_mut().iter_mut().filter(|x| 0.0 < **x && **x < 1.0) {
        *x += (random.f64() - 0.5) * distortion / n as f64;
    }
    description.elements = description.elements.reshaped(|_, element| {
        let mut axes: Vec<usize> = (0..dimension).collect();
        random.shuffle(&mut axes);
        let flips = random.usize(..1 << dimension);
        let turned =
            |corner: usize| (0..dimension).map(|axis| (corner >> axis & 1) << axes[axis]).sum::<usize>() ^ flips;
        (element.kind, (0..1 << dimension).map(|i| element.nodes[AROUND[turned(AROUND[i])]]).collect())
    });
    description.build(None).unwrap()
}

/// A bent box of two trees along each axis, with a geometry of the given order.
pub fn bent(dimension: usize, order: usize) -> Mesh {
    let n = 2 * order;
    let mut description = shapes::grid(&[0.0; 3][..dimension], &[1.0; 3][..dimension], &[n; 3][..dimension], |_| true);
    for point in &mut description.points {
        let [x, y, z] = *point;
        *point = [x + 0.1 * (3.0 * y + z).sin(), y + 0.1 * (2.0 * x - z).cos(), z * (1.0 + 0.2 * x * x * y)];
    }
    let straight = shapes::grid(&[0.0; 3][..dimension], &[1.0; 3][..dimension], &[2; 3][..dimension], |_| true);
    description.elements = straight.elements.reshaped(|corner, element| {
        let point = |place: usize| {
            let index = |axis: usize| (corner >> axis & 1) * order + place / (order + 1).pow(axis as u32) % (order + 1);
            (0..dimension).map(|axis| index(axis) * (n + 1).pow(axis as u32)).sum::<usize>() as u32
        };
        let layout = Layout::of(element.kind, (order + 1).pow(dimension as u32)).unwrap();
        (element.kind, (0..layout.listed).map(|node| point(layout.place(node))).collect())
    });
    description.build(None).unwrap()
}
