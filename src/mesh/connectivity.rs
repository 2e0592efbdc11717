//! Which trees meet at each face, edge and vertex, and in what orientation.
//!
//! The entities of different trees that coincide form a *joint*. Each of them knows how its own axes run against the
//! joint's, so a site on one tree's boundary can be carried to every tree that touches it.
//!
//! A table of the joints would take 400 bytes for each. So a joint is found when it is
//! asked for, among the few trees around one of its vertices. Only the joints of periodic faces are stored.

use super::entity::{Entity, Site, TREE_LENGTH, TreeEntity};
use crate::base::array::Array;
use crate::base::incidence::Incidence;
use crate::base::vec3::per_axis;
use crate::comm::{Letter, Notice, Reader};
use foldhash::HashMap;

/// An entity of a tree, as a member of a joint.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub tree: u32,
    pub entity: Entity,
    /// The tree's corners that lie at the joint's corners, in the joint's order.
    corners: [u8; 4],
}

/// Two faces to be glued: corner `pairs[i][0]` of the first tree meets corner `pairs[i][1]` of the second.
pub struct Gluing {
    pub trees: [usize; 2],
    pub face: usize,
    pub pairs: Vec<[usize; 2]>,
}

pub struct Connectivity {
    dimension: usize,
    /// The vertex at each corner of each tree, x fastest. No tree has one twice.
    vertices: Array<[u32; 8]>,
    /// The corners at each vertex, ascending, as 8 times the tree plus the corner.
    around: Incidence,
    /// The members of the joints that gluing has made, and which of these an entity is in.
    glued_joints: Vec<Vec<Member>>,
    glued_joint_of: HashMap<TreeEntity, u32>,
}

impl Member {
    /// The entity that reaches from a corner along at most two axes. A step is the bit of an axis, or zero for none.
    #[inline(always)]
    fn spanning(dimension: usize, tree: u32, origin: u8, steps: [u8; 2]) -> Self {
        let spanned = steps[0] | steps[1];
        let end =
            |axis: usize| if axis >= dimension || spanned >> axis & 1 == 1 { 1 } else { 2 * (origin >> axis & 1) };
        let corners = [origin, origin ^ steps[0], origin ^ steps[1], origin ^ spanned];
        Self { tree, entity: Entity(per_axis(end)), corners }
    }

    #[inline]
    pub fn part(self) -> TreeEntity {
        TreeEntity::new(self.tree as usize, self.entity)
    }

    /// A number that ascends with the tree, and then with the entity.
    #[inline]
    pub fn key(self) -> u32 {
        self.tree << 5 | self.entity.index() as u32
    }

    /// The tree's axis that runs along the joint's axis `j`, and whether it runs backwards.
    #[inline]
    fn axis(self, j: usize) -> (usize, bool) {
        let axis = (self.corners[0] ^ self.corners[1 << j]).trailing_zeros() as usize;
        (axis, self.corners[0] >> axis & 1 == 1)
    }

    /// A site of this entity, as seen from another member of the joint.
    #[inline]
    fn carry(self, site: Site, to: Self, dimension: usize) -> Site {
        let mut at = per_axis(|axis| if to.entity.0[axis] == 2 { TREE_LENGTH } else { 0 });
        for j in 0..self.entity.0.iter().filter(|&&end| end == 1).count() + dimension - 3 {
            let (from_axis, from_backwards) = self.axis(j);
            let (to_axis, to_backwards) = to.axis(j);
            let x = site.at[from_axis];
            at[to_axis] = if from_backwards == to_backwards { x } else { TREE_LENGTH - x };
        }
        Site { tree: to.tree, at }
    }
}

impl Connectivity {
    /// Joins the entities that have the same vertices.
    pub fn new(dimension: usize, vertices: Vec<[u32; 8]>) -> Self {
        let count = vertices.as_flattened().iter().max().map_or(0, |&last| last as usize + 1);
        let corners =
            vertices.iter().zip(0..).flat_map(|(own, tree)| own[..1 << dimension].iter().copied().zip(8 * tree..));
        Self {
            dimension,
            around: Incidence::new(count, corners),
            vertices: vertices.into(),
            glued_joints: Vec::new(),
            glued_joint_of: HashMap::default(),
        }
    }

    pub fn put(&self, letter: &mut Letter) {
        letter.put(self.dimension);
        letter.put_list(&self.vertices);
        letter.put_list(&self.around.starts);
        letter.put_list(&self.around.items);
        let plain = |members: &Vec<Member>| {
            members.iter().map(|member| (member.tree, member.entity.0, member.corners)).collect()
        };
        letter.put_record(&self.glued_joints.iter().map(plain).collect::<Vec<Vec<_>>>());
    }

    pub fn take(notice: &Notice, reader: &mut Reader<'_>) -> Self {
        let (dimension, vertices) = (reader.value(), notice.array(reader));
        let around = Incidence { starts: notice.array(reader), items: notice.array(reader) };
        let member = |(tree, entity, corners)| Member { tree, entity: Entity(entity), corners };
        let joints = reader.record::<Vec<Vec<_>>>().into_iter();
        let glued_joints: Vec<Vec<Member>> = joints.map(|members| members.into_iter().map(member).collect()).collect();
        let numbered = glued_joints.iter().zip(0..);
        let glued_joint_of =
            numbered.flat_map(|(members, joint)| members.iter().map(move |member| (member.part(), joint))).collect();
        Self { dimension, vertices, around, glued_joints, glued_joint_of }
    }

    /// Merges the joints of periodic faces, and of their edges and vertices.
    pub fn glue(&mut self, Gluing { trees, face, pairs }: &Gluing) {
        let dimension = self.dimension;
        let image =
            |corner: u8| pairs.iter().find(|pair| pair[0] == usize::from(corner)).map_or(0, |pair| pair[1] as u8);
        for entity in Entity::boundary(dimension).filter(|&entity| Entity::face(*face).contains(entity)) {
            let (from, from_joint) = self.stored(trees[0], entity);
            let images = &from.corners.map(image)[..1 << entity.axes(dimension).count()];
            let all_at = |end: u8| [0, 1, 2].map(|axis| images.iter().all(|corner| corner >> axis & 1 == end));
            let (to, to_joint) = self.stored(trees[1], Entity::from_ends(dimension, all_at(0), all_at(1)));
            if from_joint == to_joint {
                continue;
            }
            let old_slots = to.corners.map(|corner| images.iter().position(|&image| image == corner).unwrap_or(0));
            for member in std::mem::take(&mut self.glued_joints[from_joint]) {
                self.glued_joints[to_joint]
                    .push(Member { corners: old_slots.map(|slot| member.corners[slot]), ..member });
                self.glued_joint_of.insert(member.part(), to_joint as u32);
            }
            self.glued_joints[to_joint].sort_unstable_by_key(|member| member.key());
        }
    }

    /// An entity as a member, and the place of its joint among the glued ones, which it is added to if need be.
    fn stored(&mut self, tree: usize, entity: Entity) -> (Member, usize) {
        let part = TreeEntity::new(tree, entity);
        let (own, members) = self.search(tree, entity);
        if !self.glued_joint_of.contains_key(&part) {
            let (members, joint): (Vec<Member>, _) = (members.collect(), self.glued_joints.len() as u32);
            self.glued_joint_of.extend(members.iter().map(|member| (member.part(), joint)));
            self.glued_joints.push(members);
        }
        (own, self.glued_joint_of[&part] as usize)
    }

    /// The number of trees that it joins.
    pub fn trees(&self) -> usize {
        self.vertices.len()
    }

    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The vertex at each corner of a tree, x fastest.
    pub fn vertices(&self, tree: usize) -> &[u32; 8] {
        &self.vertices[tree]
    }

    /// An entity as a member of its joint, and all the members.
    #[inline(always)]
    fn search(&self, tree: usize, entity: Entity) -> (Member, Search<'_>) {
        let mut search = Search { connectivity: self, glued: &[], corners: &[], vertices: [0; 4] };
        let part = TreeEntity::new(tree, entity);
        if let Some(&joint) = self.glued_joint_of.get(&part) {
            search.glued = &self.glued_joints[joint as usize];
            let own = search.glued.iter().find(|member| member.part() == part);
            return (*own.expect("a glued entity is in its joint"), search);
        }
        let [x, y, z] = entity.0;
        let axes_at = |end: u8| u8::from(x == end) | u8::from(y == end) << 1 | u8::from(z == end) << 2;
        let (lowest, spanned) = (axes_at(2), axes_at(1) & ((1 << self.dimension) - 1));
        let vertex = |corner: u8| self.vertices[tree][usize::from(corner % 8)];
        // Any number of trees may meet at a pole, so the search starts from the end that has fewer.
        let [low, high] = [self.around.of(vertex(lowest)), self.around.of(vertex(lowest | spanned))];
        let (origin, corners) = if low.len() <= high.len() { (lowest, low) } else { (lowest | spanned, high) };
        let first_step = spanned & spanned.wrapping_neg();
        let own = Member::spanning(self.dimension, tree as u32, origin, [first_step, spanned ^ first_step]);
        (own, Search { corners, vertices: std::array::from_fn(|slot| vertex(own.corners[slot])), ..search })
    }

    /// The first of [`members`](Self::members).
    #[inline]
    pub fn first(&self, tree: usize, entity: Entity) -> Member {
        let (own, mut members) = self.search(tree, entity);
        members.next().unwrap_or(own)
    }

    /// A number for the joint that an entity of a tree's boundary belongs to. Such numbers have gaps.
    #[inline]
    pub fn joint(&self, tree: usize, entity: Entity) -> u32 {
        self.first(tree, entity).key()
    }

    /// All that coincide with an entity of a tree's boundary, itself among them. They ascend by tree, then by entity.
    #[inline]
    pub fn members(&self, tree: usize, entity: Entity) -> impl Iterator<Item = Member> {
        self.search(tree, entity).1
    }

    /// The same point in every tree that touches it. The first is its name on all ranks.
    #[inline]
    pub fn images(&self, site: Site) -> impl Iterator<Item = Site> {
        let entity = site.entity(self.dimension);
        let mut joint = (entity != Entity::INTERIOR).then(|| self.search(site.tree as usize, entity));
        let mut inside = Some(site);
        std::iter::from_fn(move || match &mut joint {
            Some((own, members)) => Some(own.carry(site, members.next()?, self.dimension)),
            None => inside.take(),
        })
    }

    /// The first of [`images`](Self::images).
    #[inline]
    pub fn canonical(&self, site: Site) -> Site {
        self.images(site).next().unwrap_or(site)
    }

    /// The number of cells that meet at a site when the mesh is refined until the site is a vertex.
    #[inline]
    pub fn orthants(&self, site: Site) -> usize {
        let entity = site.entity(self.dimension);
        if entity == Entity::INTERIOR {
            1 << self.dimension
        } else {
            self.members(site.tree as usize, entity).count() << entity.axes(self.dimension).count()
        }
    }
}

/// The members of a joint that are still to come.
struct Search<'a> {
    connectivity: &'a Connectivity,
    /// Those of a glued joint.
    glued: &'a [Member],
    /// For any other joint, the corners at its first vertex, and all its vertices. An edge or vertex repeats its own.
    corners: &'a [u32],
    vertices: [u32; 4],
}

impl Search<'_> {
    /// The entity at a corner that has the joint's vertices, if the corner's tree has one.
    #[inline(always)]
    fn member_at(&self, corner: u32) -> Option<Member> {
        let (dimension, tree, origin) = (self.connectivity.dimension, corner / 8, corner as u8 % 8);
        if self.vertices[0] == self.vertices[3] {
            return Some(Member::spanning(dimension, tree, origin, [0; 2]));
        }
        let own = &self.connectivity.vertices[tree as usize];
        // One comparison of all its vertices rules out most trees.
        let mut far_corners = 0u8;
        for other in 0..8 {
            far_corners |= u8::from(own[other] == self.vertices[3]) << other;
        }
        let far = far_corners.trailing_zeros() as u8;
        if far >= 1 << dimension {
            return None;
        }
        let spanned = origin ^ far;
        let low = spanned & spanned.wrapping_neg();
        let vertex = |step: u8| own[usize::from((origin ^ step) % 8)];
        let steps = if vertex(low) == self.vertices[1] { [low, spanned ^ low] } else { [spanned ^ low, low] };
        let is_alike = spanned != 7 && vertex(steps[0]) == self.vertices[1] && vertex(steps[1]) == self.vertices[2];
        is_alike.then(|| Member::spanning(dimension, tree, origin, steps))
    }
}

impl Iterator for Search<'_> {
    type Item = Member;

    #[inline(always)]
    fn next(&mut self) -> Option<Member> {
        while let Some(&corner) = self.corners.split_off_first() {
            if let Some(member) = self.member_at(corner) {
                return Some(member);
            }
        }
        self.glued.split_off_first().copied()
    }

    #[inline]
    fn count(self) -> usize {
        // Every corner at a vertex is a member.
        if self.vertices[0] == self.vertices[3] {
            return self.corners.len() + self.glued.len();
        }
        self.fold(0, |count, _| count + 1)
    }
}
