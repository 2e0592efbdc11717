//! Finding the points or boxes near a point, or in a part of space.

use super::points;
use crate::base::vec3::{self, Vec3};
use std::sync::OnceLock;

type Bounds = [Vec3; 2];

/// A bucket has about half to all of this many items. The boxes above the buckets then take 15 bytes an item at most.
const BUCKET: usize = 16;

/// A bounding volume hierarchy. It halves the items by their number, so a search costs the same on a graded mesh.
///
/// All boxes would take 100 bytes for each item, and most searches stay in a small part of a mesh. So the lowest levels
/// form buckets, whose boxes are made when a search first enters them.
pub struct BoxTree<'a> {
    bounds_of: Box<dyn Fn(usize) -> Bounds + Send + Sync + 'a>,
    /// In the order of the leaves.
    items: Vec<u32>,
    /// The nodes down to the buckets. The root is node 1, and node n has the children 2n and 2n + 1.
    upper: Vec<Bounds>,
    /// The nodes of each bucket in preorder. The first child of a node over n items has n / 2 of them.
    buckets: Vec<OnceLock<Box<[Bounds]>>>,
}

/// A node with its items.
#[derive(Clone, Copy)]
struct Branch<'a> {
    node: Node<'a>,
    items: &'a [u32],
}

#[derive(Clone, Copy)]
enum Node<'a> {
    Upper(usize),
    /// The bucket's nodes from this one on.
    InBucket(&'a [Bounds]),
}

/// The items whose boxes are within reach of a point, with their distances. Nearer branches come first.
pub struct Search<'a> {
    tree: &'a BoxTree<'a>,
    point: Vec3,
    reach: f64,
    pending: Vec<Branch<'a>>,
}

impl<'a> BoxTree<'a> {
    pub fn new(count: usize, bounds_of: impl Fn(usize) -> Bounds + Send + Sync + 'a) -> Self {
        let mut items: Vec<u32> = (0..count as u32).collect();
        sort(&Vec::from_iter((0..count).map(|item| center(bounds_of(item)))), &mut items);
        let buckets = (count / BUCKET).next_power_of_two();
        let mut upper = vec![[[0.0; 3]; 2]; 2 * buckets];
        fill_upper(&bounds_of, 1, &items, &mut upper);
        Self { bounds_of: Box::new(bounds_of), items, upper, buckets: vec![OnceLock::new(); buckets] }
    }

    pub fn of_points(points: impl Iterator<Item = Vec3>) -> Self {
        let points: Vec<Vec3> = points.collect();
        Self::new(points.len(), move |point| [points[point]; 2])
    }

    fn root(&self) -> Vec<Branch<'_>> {
        if self.items.is_empty() { Vec::new() } else { vec![Branch { node: Node::Upper(1), items: &self.items }] }
    }

    fn bounds(&self, branch: Branch<'_>) -> Bounds {
        match branch.node {
            Node::Upper(node) => self.upper[node],
            Node::InBucket(nodes) => nodes[0],
        }
    }

    fn children<'b>(&'b self, Branch { node, items }: Branch<'b>) -> [Branch<'b>; 2] {
        let (first, second) = items.split_at(items.len() / 2);
        let within = |nodes: &'b [Bounds]| [1, 2 * first.len()].map(|child| Node::InBucket(&nodes[child..]));
        let nodes = match node {
            Node::Upper(node) if node < self.buckets.len() => [2 * node, 2 * node + 1].map(Node::Upper),
            Node::Upper(node) => within(self.buckets[node - self.buckets.len()].get_or_init(|| {
                let mut nodes = Vec::with_capacity(2 * items.len() - 1);
                push_in_preorder(&self.bounds_of, items, &mut nodes);
                nodes.into()
            })),
            Node::InBucket(nodes) => within(nodes),
        };
        [Branch { node: nodes[0], items: first }, Branch { node: nodes[1], items: second }]
    }

    pub fn near(&self, point: Vec3, reach: f64) -> Search<'_> {
        Search { tree: self, point, reach, pending: self.root() }
    }

    /// The items, ascending, for whose box `may_hold` is true. It must be true of any box around such a one.
    pub fn matching(&self, may_hold: impl Fn(Bounds) -> bool) -> Vec<usize> {
        let (mut found, mut pending) = (Vec::new(), self.root());
        while let Some(branch) = pending.pop() {
            match branch.node {
                _ if !may_hold(self.bounds(branch)) => {}
                Node::Upper(node) if node < self.buckets.len() => pending.extend(self.children(branch)),
                // This may reach every bucket, so it fills none.
                _ => {
                    let items = branch.items.iter().map(|&item| item as usize);
                    found.extend(items.filter(|&item| may_hold((self.bounds_of)(item))));
                }
            }
        }
        found.sort_unstable();
        found
    }

    /// The nearest item, if any is within reach.
    pub fn nearest(&self, point: Vec3, reach: f64) -> Option<usize> {
        let (mut search, mut nearest) = (self.near(point, reach), None);
        while let Some((item, distance)) = search.next() {
            (nearest, search.reach) = (Some(item), distance.next_down());
        }
        nearest
    }
}

fn center([lower, upper]: Bounds) -> Vec3 {
    vec3::per_axis(|axis| 0.5 * (lower[axis] + upper[axis]))
}

/// Puts the items in the order of the leaves, by halving them across the longest side of their centres' box.
fn sort(centers: &[Vec3], items: &mut [u32]) {
    if items.len() < 2 {
        return;
    }
    let [lower, upper] = vec3::bounds(items.iter().map(|&item| centers[item as usize]));
    let sides = vec3::sub(upper, lower);
    let axis = (1..3).fold(0, |longest, axis| if sides[axis] > sides[longest] { axis } else { longest });
    let (half, key) = (items.len() / 2, |item: u32| centers[item as usize][axis]);
    items.select_nth_unstable_by(half, |&a, &b| key(a).total_cmp(&key(b)).then(a.cmp(&b)));
    sort(centers, &mut items[..half]);
    sort(centers, &mut items[half..]);
}

fn fill_upper(bounds_of: &impl Fn(usize) -> Bounds, node: usize, items: &[u32], upper: &mut [Bounds]) {
    upper[node] = if 2 * node < upper.len() {
        let (first, second) = items.split_at(items.len() / 2);
        fill_upper(bounds_of, 2 * node, first, upper);
        fill_upper(bounds_of, 2 * node + 1, second, upper);
        vec3::bounds(upper[2 * node].into_iter().chain(upper[2 * node + 1]))
    } else {
        vec3::bounds(items.iter().flat_map(|&item| bounds_of(item as usize)))
    };
}

fn push_in_preorder(bounds_of: &impl Fn(usize) -> Bounds, items: &[u32], nodes: &mut Vec<Bounds>) {
    if let [item] = *items {
        return nodes.push(bounds_of(item as usize));
    }
    let (node, half) = (nodes.len(), items.len() / 2);
    nodes.push(Bounds::default());
    push_in_preorder(bounds_of, &items[..half], nodes);
    push_in_preorder(bounds_of, &items[half..], nodes);
    nodes[node] = vec3::bounds(nodes[node + 1].into_iter().chain(nodes[node + 2 * half]));
}

impl Iterator for Search<'_> {
    type Item = (usize, f64);

    fn next(&mut self) -> Option<Self::Item> {
        let (tree, point) = (self.tree, self.point);
        while let Some(branch) = self.pending.pop() {
            let [lower, upper] = tree.bounds(branch);
            let outside = vec3::per_axis(|axis| point[axis] - point[axis].max(lower[axis]).min(upper[axis]));
            let distance = vec3::norm(outside);
            if distance <= self.reach {
                if let [item] = *branch.items {
                    return Some((item as usize, distance));
                }
                let mut children = tree.children(branch);
                let [to_first, to_second] = children.map(|child| points::distance(center(tree.bounds(child)), point));
                if to_first < to_second {
                    children.reverse();
                }
                self.pending.extend(children);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn searches_agree_with_trying_every_point() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in [0, 1, 2, 3, 31, 32, 100, 1000] {
            let mut graded = || [0; 3].map(|_| random.f64().powi(6));
            let points: Vec<Vec3> = (0..count).map(|_| graded()).collect();
            let tree = BoxTree::of_points(points.iter().copied());
            for reach in [1e-3, 0.1, 2.0].repeat(10) {
                let target = graded();
                let distance = |point: usize| points::distance(points[point], target);
                let expected: Vec<usize> = (0..count).filter(|&point| distance(point) <= reach).collect();
                let mut found: Vec<usize> = tree.near(target, reach).map(|(point, _)| point).collect();
                found.sort_unstable();
                assert_eq!(found, expected);
                let left = Vec::from_iter((0..count).filter(|&point| points[point][0] <= target[0]));
                assert_eq!(tree.matching(|[lower, _]| lower[0] <= target[0]), left);
                let nearest = expected.into_iter().min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
                assert_eq!(tree.nearest(target, reach), nearest);
            }
        }
    }
}
