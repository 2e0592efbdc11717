//! Finding what selections mean on a mesh.

use super::box_tree::BoxTree;
use super::filter::Candidates;
use super::selection::Label;
use super::{Entity, Group, Mesh, Selection, TreeEntity, points};
use crate::base::text;
use crate::base::vec3::{self, Vec3};
use crate::field::Field;
use crate::{Error, Result};
use foldhash::HashMap;
use std::cell::OnceCell;

const PLANES: [&str; 6] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"];

/// Rounding may move a vertex by at most this share of its tree. More would confuse the sides of a thin layer.
const MOST_ROUNDING: f64 = 1e-2;
/// What is this close, as a share of its tree, was probably meant to coincide.
const NEAR: f64 = 1e-3;

/// Selects either trees, or faces, edges and points. Each selection of groups costs only as much as they hold.
pub struct Selector<'a> {
    mesh: &'a Mesh,
    is_boundary: bool,
    /// By the name in lower case.
    by_name: HashMap<String, Vec<&'a Group>>,
    by_tag: HashMap<i64, Vec<&'a Group>>,
    everything: OnceCell<Vec<TreeEntity>>,
    all_candidates: OnceCell<Candidates<'a>>,
    vertices: OnceCell<(Vec<TreeEntity>, BoxTree<'static>)>,
}

#[derive(Default)]
pub struct Selected {
    /// Ascending.
    pub members: Vec<TreeEntity>,
    /// What may not have been meant, each as a clause.
    pub doubts: Vec<String>,
}

impl<'a> Selector<'a> {
    pub fn of_regions(mesh: &'a Mesh) -> Self {
        Self::new(mesh, false)
    }

    pub fn of_boundaries(mesh: &'a Mesh) -> Self {
        Self::new(mesh, true)
    }

    fn new(mesh: &'a Mesh, is_boundary: bool) -> Self {
        let mut by_name = HashMap::<String, Vec<&Group>>::default();
        let mut by_tag = HashMap::<i64, Vec<&Group>>::default();
        for group in mesh.groups().iter().filter(|group| group.is_boundary == is_boundary) {
            group.name.iter().for_each(|name| by_name.entry(name.trim().to_lowercase()).or_default().push(group));
            group.tag.iter().for_each(|&tag| by_tag.entry(tag).or_default().push(group));
        }
        // Gmsh counts tags apart in each dimension, so the edges or points with the tag of some faces are other groups.
        let dimension = |group: &&Group| (group.size + group.inner_faces > 0, group.edges > 0);
        for groups in by_tag.values_mut() {
            let highest = groups.iter().map(dimension).max();
            groups.retain(|group| Some(dimension(group)) == highest);
        }
        let (everything, all_candidates, vertices) = Default::default();
        Self { mesh, is_boundary, by_name, by_tag, everything, all_candidates, vertices }
    }

    pub fn select(&self, selection: &Selection) -> Result<Selected> {
        let mut selected = Selected::default();
        if let ([label], Some(filter)) = (&selection.labels[..], &selection.filter)
            && label.is_everything()
        {
            let candidates = self.all_candidates.get_or_init(|| Candidates::new(self.mesh, self.everything().to_vec()));
            self.set_where(filter, candidates, &mut selected)?;
            return Ok(selected);
        }
        for label in &selection.labels {
            self.add(label, &mut selected).map_err(|error| error.at(selection.place()))?;
        }
        selected.members.sort_unstable();
        selected.members.dedup();
        if let Some(filter) = &selection.filter {
            let candidates = Candidates::new(self.mesh, std::mem::take(&mut selected.members));
            self.set_where(filter, &candidates, &mut selected)?;
        }
        Ok(selected)
    }

    fn everything(&self) -> &[TreeEntity] {
        self.everything.get_or_init(|| {
            let mut members: Vec<TreeEntity> = if self.is_boundary {
                self.mesh.boundary_faces().map(|(tree, face)| TreeEntity::new(tree, Entity::face(face))).collect()
            } else {
                (0..self.mesh.trees()).map(|tree| TreeEntity::new(tree, Entity::INTERIOR)).collect()
            };
            members.sort_unstable();
            members
        })
    }

    fn planes(&self) -> &'static [&'static str] {
        &PLANES[..if self.is_boundary { 2 * self.mesh.dimension() } else { 0 }]
    }

    fn add(&self, label: &Label, selected: &mut Selected) -> Result<()> {
        let lowercase = label.name().trim().to_lowercase();
        let groups = match label {
            Label::Point(coordinates) => return self.add_vertex(coordinates, selected),
            Label::Tag(tag) => self.by_tag.get(tag),
            Label::Name(_) if !label.is_everything() => {
                let named = self.by_name.get(&lowercase);
                if let (None, Some(plane)) = (named, self.planes().iter().position(|&plane| plane == lowercase)) {
                    self.add_plane(plane, selected);
                    return Ok(());
                }
                named.or_else(|| self.by_tag.get(&lowercase.parse().ok()?))
            }
            Label::Name(_) | Label::Everything => {
                selected.members.extend(self.everything());
                return Ok(());
            }
        };
        let groups = groups.ok_or_else(|| self.unknown(label))?;
        // Capitals count only between names that differ in nothing else.
        let is_exact = |group: &Group| matches!(label, Label::Name(name) if group.name.as_ref() == Some(name));
        let has_exact = groups.iter().any(|group| is_exact(group));
        for group in groups.iter().filter(|group| is_exact(group) == has_exact) {
            selected.members.extend_from_slice(&group.members);
            selected.doubts.extend(group.doubt.clone());
        }
        Ok(())
    }

    fn unknown(&self, label: &Label) -> Error {
        let groups = self.mesh.groups().iter().filter(|group| group.is_boundary == self.is_boundary);
        let mut known: Vec<String> = ["all"].iter().chain(self.planes()).map(|name| format!("\"{name}\"")).collect();
        known.extend(groups.take(50).map(Group::label));
        let kind = if self.is_boundary { "boundary" } else { "region" };
        let wanted = text::excerpt(&label.name());
        Error::input(format!("the mesh has no {kind} \"{wanted}\"; it has {}", known.join(", ")))
    }

    /// The faces that lie wholly in one of the bounding box's planes.
    fn add_plane(&self, plane: usize, selected: &mut Selected) {
        let (axis, bounds) = (plane / 2, self.mesh.bounds());
        let mut missed = Vec::new();
        for &face in self.everything() {
            let map = self.mesh.map(face.tree());
            let reach = |lines: [&[f64]; 3]| {
                let mut reach = 0.0f64;
                map.sample(lines, |point, _| reach = reach.max((point[axis] - bounds[plane % 2][axis]).abs()));
                reach
            };
            let distance = reach(face.entity.lines(&[0.0, 0.5, 1.0]));
            let depth = reach([&[0.0, 1.0]; 3]);
            let rounding = self.mesh.rounding().min(MOST_ROUNDING * depth);
            if distance <= rounding.max(1e-9 * (bounds[1][axis] - bounds[0][axis])) {
                selected.members.push(face);
            } else if distance <= NEAR * depth.min(extent(self.mesh, face.tree(), axis)) {
                missed.push(face);
            }
        }
        if let Some(place) = self.mesh.describe_first(&missed) {
            selected.doubts.push(format!(
                "{} nearly but not quite in the plane {}, and left out; the first is {place}. Select with `where`",
                text::counted(missed.len(), "face is", "faces are"),
                PLANES[plane]
            ));
        }
    }

    /// Bodies that touch each have their own vertex at a point.
    fn add_vertex(&self, coordinates: &[f64], selected: &mut Selected) -> Result<()> {
        let dimension = self.mesh.dimension();
        if !self.is_boundary || coordinates.len() != dimension {
            return Err(Error::input(format!("`point` belongs to a boundary entry, and has {dimension} coordinates")));
        }
        let point = vec3::per_axis(|axis| coordinates.get(axis).copied().unwrap_or(0.0));
        let (vertices, finder) = self.vertices.get_or_init(|| {
            let corners = Entity::boundary(dimension).filter(|entity| entity.axes(dimension).count() == 0);
            let all = corners.flat_map(|corner| (0..self.mesh.trees()).map(move |tree| TreeEntity::new(tree, corner)));
            let is_first = |v: &TreeEntity| {
                self.mesh.has_period() || self.mesh.connectivity().first(v.tree(), v.entity).part() == *v
            };
            let vertices: Vec<TreeEntity> = all.filter(is_first).collect();
            let finder = BoxTree::of_points(vertices.iter().map(|&vertex| self.mesh.center_of(vertex)));
            (vertices, finder)
        });
        let nearest = finder.nearest(point, f64::MAX).map(|index| vertices[index]);
        let nearest = nearest.ok_or_else(|| Error::input("`point` must have finite coordinates"))?;
        let position = self.mesh.center_of(nearest);
        let edges = self.mesh.map(nearest.tree()).at([0.5; 3]).1.0;
        let size = edges[..dimension].iter().map(|&edge| vec3::norm(edge)).fold(f64::INFINITY, f64::min);
        let rounding = self.mesh.rounding().min(MOST_ROUNDING * size);
        if points::distance(position, point) > rounding.max(NEAR * size) {
            return Err(Error::input(format!(
                "no tree has a vertex at {}; the nearest is {:?}. Give the mesh a node there",
                text::point(coordinates),
                &position[..dimension]
            )));
        }
        selected.members.extend(finder.near(position, rounding).map(|(index, _)| vertices[index]));
        Ok(())
    }

    fn set_where(&self, filter: &Field, candidates: &Candidates<'_>, selected: &mut Selected) -> Result<()> {
        let [passing, cut] = candidates.test(filter)?;
        selected.members = passing;
        if let Some(place) = self.mesh.describe_first(&cut) {
            let count = if self.is_boundary {
                text::counted(cut.len(), "tree's face or edge", "trees' faces or edges")
            } else {
                text::counted(cut.len(), "tree", "trees")
            };
            selected.doubts.push(format!(
                "`where` cuts through {count}, but takes or leaves each whole, by its centre; the first is {place}. \
                 Mesh along that line, or put the test into the value, with `if`"
            ));
        }
        Ok(())
    }
}

/// The length of a tree along an axis of space, by its corners.
fn extent(mesh: &Mesh, tree: usize, axis: usize) -> f64 {
    let (mut least, mut most) = (f64::INFINITY, f64::NEG_INFINITY);
    mesh.map(tree).sample([&[0.0, 1.0]; 3], |point, _| (least, most) = (least.min(point[axis]), most.max(point[axis])));
    most - least
}

impl Mesh {
    pub(crate) fn center_of(&self, member: TreeEntity) -> Vec3 {
        self.map(member.tree()).at(member.entity.0.map(|end| 0.5 * f64::from(end))).0
    }

    /// Where the first of some members lies, whatever the order of the trees: `at (1, 0.5) in element 7`.
    pub(crate) fn describe_first(&self, members: &[TreeEntity]) -> Option<String> {
        let &first =
            members.iter().min_by_key(|member| (self.number_in_file(member.tree()), self.name_of(member.tree())))?;
        let center = text::point(&self.center_of(first)[..self.dimension()]);
        Some(format!("at {center} in element {}", self.number_in_file(first.tree())))
    }
}
