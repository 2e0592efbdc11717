//! Which boundary entry applies on each face, edge and vertex of the trees.

use super::Condition;
use super::axis::faces_on_axis;
use super::overrides::Overrides;
use crate::base::text;
use crate::base::vec3::{self, Vec3};
use crate::forest::Block;
use crate::mesh::{Entity, Selector, Site, TreeEntity};
use crate::physics::Physics;
use crate::{Error, Mesh, Result, Selection};
use foldhash::HashMap;

const NONE: u32 = u32::MAX;

/// What a condition can act on. An entry's loads act on the first of these that it selects, since a load on each unit
/// of area means nothing on an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Carrier {
    BoundaryFaces,
    InnerFaces,
    Edges,
    Points,
}

impl Carrier {
    fn of(mesh: &Mesh, member: TreeEntity) -> Self {
        match (member.entity.as_face(), member.entity.axes(mesh.dimension()).count()) {
            (Some(face), _) if mesh.is_boundary(member.tree(), face) => Self::BoundaryFaces,
            (Some(_), _) => Self::InnerFaces,
            (None, 0) => Self::Points,
            (None, _) => Self::Edges,
        }
    }

    fn plural(self) -> &'static str {
        ["boundary faces", "inner faces", "edges", "points"][self as usize]
    }
}

/// A face, edge or vertex of a patch on which an entry's loads act.
#[derive(Clone, Copy)]
pub struct Loaded {
    pub member: TreeEntity,
    pub entry: usize,
    /// The trees that meet there each take this share of its measure.
    pub share: f64,
}

/// The tables hold only what has an entry, so they grow with the boundary and not with the body.
pub struct Conditions {
    mesh: Mesh,
    /// For each joint, the last entry that selects it.
    entry_of: HashMap<u32, u32>,
    /// For each joint and component, the last entry that gives it, or a face or edge around it, a Dirichlet value.
    dirichlet_entries: HashMap<u32, [u32; 3]>,
    /// For each tree, a bit for each entity that has an entry, and for each that has a Dirichlet value. Most have none,
    /// which this tells without a look at their joints.
    masks: HashMap<u32, [u32; 2]>,
    /// For each entry.
    carriers: Vec<Carrier>,
    /// For each entry, whether it has only points on the axis of a body of revolution. Those are no rings.
    are_poles: Vec<bool>,
    /// Faces, and edges and vertices too if they carry some entry.
    entities: Vec<Entity>,
}

impl Conditions {
    pub fn new(
        mesh: &Mesh,
        physics: Physics,
        entries: &[(Selection, Condition)],
        is_discontinuous: bool,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (connectivity, selector) = (mesh.connectivity(), Selector::of_boundaries(mesh));
        let mut overrides = Overrides::default();
        let (mut carriers, mut are_poles, mut selected_members) = (Vec::new(), Vec::new(), Vec::new());
        let axis = faces_on_axis(mesh, physics.kinematics);
        for (selection, condition) in entries {
            let name = || format!("the condition {}", selection.describe());
            let selected = selector.select(selection)?;
            notes.extend(selected.doubts.iter().map(|doubt| format!("{}: {doubt}", name())));
            let mut members = selected.members;
            let is_on_axis = |member: &TreeEntity| axis.binary_search(member).is_ok();
            if selection.has_all() {
                members.retain(|member| !is_on_axis(member));
            } else if members.iter().any(is_on_axis)
                && condition.dirichlet_components() > u8::from(physics.has_hoop_strain(0))
            {
                notes.push(format!(
                    "{} has `dirichlet` values on the axis, which is a line and so cannot carry a load: their effect \
                     fades under refinement. The axis needs no condition",
                    name()
                ));
            }
            let carrier_of = |member: &TreeEntity| Carrier::of(mesh, *member);
            let carrier = members.iter().map(carrier_of).min().unwrap_or(Carrier::BoundaryFaces);
            let others: Vec<TreeEntity> =
                members.iter().filter(|member| carrier_of(member) != carrier).copied().collect();
            if let Some(place) =
                mesh.describe_first(&others).filter(|_| condition.has_load() || condition.robin.is_some())
            {
                notes.push(format!(
                    "{} loads its {} only, and not {}; the first is {place}. Those need an entry of their own",
                    name(),
                    carrier.plural(),
                    text::counted(others.len(), "other face, edge or point", "other faces, edges or points"),
                ));
            }
            let is_pole = |member: &TreeEntity| {
                let is_end = |tree: u32, vertex: Entity| {
                    (0..4)
                        .map(Entity::face)
                        .any(|face| face.contains(vertex) && is_on_axis(&TreeEntity::new(tree as usize, face)))
                };
                carrier_of(member) == Carrier::Points
                    && connectivity.members(member.tree(), member.entity).any(|at| is_end(at.tree, at.entity))
            };
            let has_only_poles = !axis.is_empty() && !members.is_empty() && members.iter().all(is_pole);
            let is_lost = |member: &TreeEntity| is_on_axis(member) || is_pole(member);
            if condition.has_load() && !axis.is_empty() && !has_only_poles && members.iter().any(is_lost) {
                notes.push(format!("{} loads nothing on the axis, which has no area. A point of the axis takes a load in an entry of its own", name()));
            }
            are_poles.push(has_only_poles);
            if condition.dirichlet_components() == 0 {
                members.retain(|member| carrier_of(member) == carrier);
            }
            let last = members.iter().map(carrier_of).max().unwrap_or(carrier);
            if let Some(cause) = obstacle(condition, [carrier, last], is_discontinuous) {
                return Err(Error::input(format!("\"{}\" selects {cause}", selection.name())).at(selection.place()));
            }
            if members.is_empty() {
                notes.push(format!("{} selects no boundary face, and has no effect", name()));
            }
            overrides.add(members.iter().map(|&member| (connectivity.joint(member.tree(), member.entity), member)));
            carriers.push(carrier);
            selected_members.push(members);
        }
        notes.extend(overrides.notes(mesh, "the condition", entries, lost_key));

        let dimension = mesh.dimension();
        let has_lower = carriers.iter().any(|&carrier| carrier >= Carrier::Edges);
        let lower = Entity::boundary(dimension).filter(|entity| has_lower && entity.as_face().is_none());
        let mut conditions = Self {
            mesh: mesh.clone(),
            entry_of: overrides.into_winners(),
            dirichlet_entries: HashMap::default(),
            masks: HashMap::default(),
            carriers,
            are_poles,
            entities: (0..2 * dimension).map(Entity::face).chain(lower).collect(),
        };
        for &face in axis.iter().filter(|_| physics.has_hoop_strain(0)) {
            // Points of the axis cannot move away from it.
            conditions.set_dirichlet(face, entries.len(), 0b001);
        }
        for (entry, members) in selected_members.iter().enumerate() {
            for &member in members {
                conditions.mark(0, member.tree(), member.entity);
                if conditions.entry(member.tree(), member.entity) == Some(entry) {
                    conditions.set_dirichlet(member, entry, entries[entry].1.dirichlet_components());
                }
            }
        }
        Ok(conditions)
    }

    fn masks_of(&self, tree: usize) -> [u32; 2] {
        self.masks.get(&(tree as u32)).copied().unwrap_or_default()
    }

    /// Sets a bit of the first or second mask, in all trees that have an entity.
    fn mark(&mut self, mask: usize, tree: usize, entity: Entity) {
        if self.masks_of(tree)[mask] >> entity.index() & 1 == 0 {
            for member in self.mesh.connectivity().members(tree, entity) {
                self.masks.entry(member.tree).or_default()[mask] |= 1 << member.entity.index();
            }
        }
    }

    /// Has an entry give the values of some components on a member and its rim.
    fn set_dirichlet(&mut self, member: TreeEntity, entry: usize, components: u8) {
        if components == 0 {
            return;
        }
        for entity in Entity::boundary(self.mesh.dimension()).filter(|&entity| member.entity.contains(entity)) {
            self.mark(1, member.tree(), entity);
            let joint = self.mesh.connectivity().joint(member.tree(), entity);
            let entries = self.dirichlet_entries.entry(joint).or_insert([NONE; 3]);
            (0..3).filter(|c| components >> c & 1 == 1).for_each(|c| entries[c] = entry as u32);
        }
    }

    /// The entry that has a face, edge or vertex of a tree.
    pub fn entry(&self, tree: usize, entity: Entity) -> Option<usize> {
        if self.masks_of(tree)[0] >> entity.index() & 1 == 0 {
            return None;
        }
        Some(self.entry_of[&self.mesh.connectivity().joint(tree, entity)] as usize)
    }

    pub fn carrier(&self, entry: usize) -> Carrier {
        self.carriers[entry]
    }

    pub fn has_only_poles(&self, entry: usize) -> bool {
        self.are_poles[entry]
    }

    /// The entry whose loads and Robin term act on a face, edge or vertex of a tree.
    pub fn load_on(&self, tree: usize, entity: Entity) -> Option<Loaded> {
        let entry = self.entry(tree, entity)?;
        let share = 1.0 / self.mesh.connectivity().members(tree, entity).count() as f64;
        let member = TreeEntity::new(tree, entity);
        (Carrier::of(&self.mesh, member) == self.carriers[entry]).then_some(Loaded { member, entry, share })
    }

    /// The same for all faces, edges and vertices of a patch.
    pub fn loads_on(&self, patch: Block) -> impl Iterator<Item = Loaded> {
        let touches = move |entity: &&Entity| {
            (0..3).all(|axis| entity.0[axis] == 1 || patch.root.touches(2 * axis + usize::from(entity.0[axis] / 2)))
        };
        let entities = if self.masks_of(patch.root.tree())[0] == 0 { &[][..] } else { &self.entities };
        entities.iter().filter(touches).filter_map(move |&entity| self.load_on(patch.root.tree(), entity))
    }

    /// Whether a tree has a Dirichlet value anywhere.
    pub fn has_dirichlet_on(&self, tree: usize) -> bool {
        self.masks_of(tree)[1] != 0
    }

    /// The sum of the unit normals at a site of those boundary faces that an entry has.
    pub fn normal_at(&self, site: Site, entry: usize, reference: impl Fn(Site) -> Vec3) -> Vec3 {
        let (dimension, mut sum) = (self.mesh.dimension(), [0.0; 3]);
        for image in self.mesh.connectivity().images(site) {
            let tree = image.tree as usize;
            let jacobian = self.mesh.map(tree).at(reference(image)).1;
            let faces = (0..2 * dimension).filter(|&face| Entity::face(face).contains(image.entity(dimension)));
            let is_own = |&face: &usize| {
                self.mesh.is_boundary(tree, face) && self.entry(tree, Entity::face(face)) == Some(entry)
            };
            for normal in faces.filter(is_own).map(|face| jacobian.outward(face)) {
                sum = vec3::along(sum, 1.0 / vec3::norm(normal), normal);
            }
        }
        sum
    }

    /// For each component, the entry that gives its value at a site on a tree's boundary.
    pub fn dirichlet_entries(&self, site: Site) -> [Option<usize>; 3] {
        let (tree, entity) = (site.tree as usize, site.entity(self.mesh.dimension()));
        if self.masks_of(tree)[1] >> entity.index() & 1 == 0 {
            return [None; 3];
        }
        let joint = self.mesh.connectivity().joint(tree, entity);
        self.dirichlet_entries[&joint].map(|entry| (entry != NONE).then_some(entry as usize))
    }
}

/// Why a condition cannot act on its carriers, of which the first and the last are given.
fn obstacle(condition: &Condition, [first, last]: [Carrier; 2], is_discontinuous: bool) -> Option<String> {
    let is_whole = condition.dirichlet.as_ref().is_some_and(|values| values.iter().all(Option::is_some));
    let (carrier, cause) = match () {
        () if condition.pressure.is_some() && first != Carrier::BoundaryFaces => {
            (first, "which have no outward normal for `pressure`; give a `traction`")
        }
        () if condition.robin.is_some() && first >= Carrier::Edges => (first, "which have no area for `robin`"),
        () if is_discontinuous && last >= Carrier::Edges => {
            (last, "on which discontinuous elements have no values; use continuous ones")
        }
        () if is_discontinuous && last == Carrier::InnerFaces && !is_whole => (
            last,
            "where discontinuous elements take only a `dirichlet` value for every component; use continuous ones",
        ),
        () => return None,
    };
    Some(format!("{}, {cause}", carrier.plural()))
}

/// The load or support that is lost where a later entry takes a part of an earlier one. A default for the whole
/// boundary is meant to give way to a support, or to another value of the same kind.
fn lost_key((selection, earlier): &(Selection, Condition), later: &Condition) -> Option<&'static str> {
    let is_other_load = |key: &str| {
        later.dirichlet_components() == 0
            && later.load_keys().next().is_some()
            && later.load_keys().all(|own| own != key)
    };
    let frees_a_component =
        later.dirichlet_components() != 0 && earlier.dirichlet_components() & !later.dirichlet_components() != 0;
    let support = (frees_a_component && !selection.is_default()).then_some("dirichlet");
    earlier.load_keys().find(|key| !selection.is_default() || is_other_load(key)).or(support)
}
