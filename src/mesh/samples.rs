//! Awkward meshes for tests.

use super::description::AROUND;
use super::{Mesh, shapes};

/// A distorted unit box of `n` trees along each axis, each in a random orientation, half of them mirrored.
pub fn scrambled(dimension: usize, n: usize, random: &mut fastrand::Rng) -> Mesh {
    let mut description = shapes::grid(&[0.0; 3][..dimension], &[1.0; 3][..dimension], &[n; 3][..dimension], |_| true);
    for x in description.points.as_flattened_mut().iter_mut().filter(|x| 0.0 < **x && **x < 1.0) {
        *x += (random.f64() - 0.5) * 0.3 / n as f64;
    }
    for element in &mut description.elements {
        let mut axes: Vec<usize> = (0..dimension).collect();
        random.shuffle(&mut axes);
        let flips = random.usize(..1 << dimension);
        let turned =
            |corner: usize| (0..dimension).map(|axis| (corner >> axis & 1) << axes[axis]).sum::<usize>() ^ flips;
        element.nodes = (0..1 << dimension).map(|i| element.nodes[AROUND[turned(AROUND[i])]]).collect();
    }
    description.build(None).unwrap()
}
