//! From sets, surfaces and ties to the groups that a case selects.

use super::Context;
use super::cards::Card;
use super::scope::Item;
use super::sets::{Origin, Set, Sets};
use super::surfaces::{Surface, Surfaces};
use crate::Result;
use crate::base::text;
use crate::mesh::description::{FileGroup, Tie};
use crate::mesh::read::body::Body;
use std::collections::BTreeMap;

/// The groups in the order of their names.
///
/// A surface, an element set and a node set of one name are separate things, of which only one can be the boundary of
/// that name. The assembly's come before the instances', and then they rank in that order. The others get a suffix.
pub fn groups(sets: &Sets, surfaces: &Surfaces, body: &Body) -> Vec<FileGroup> {
    let mut regions = Vec::new();
    let mut boundaries = BTreeMap::<String, Vec<(Origin, &str, FileGroup)>>::new();
    let mut offer = |name: &str, origin: Origin, suffix: &'static str, group: FileGroup| {
        if !(group.elements.is_empty() && group.facets.is_empty() && group.points.is_empty()) {
            let group = FileGroup { name: Some(name.into()), ..group };
            boundaries.entry(name.to_lowercase()).or_default().push((origin, suffix, group));
        }
    };
    for surface in &surfaces.list {
        offer(&surface.name, surface.origin, "surface", surface_group(surface, body));
    }
    let shown = |item: Item| sets.list.iter().filter(move |set| set.item == item && !is_hidden(set));
    for set in shown(Item::Element) {
        let kept = set.members().iter().filter_map(|&element| body.index_of[element as usize]);
        let (cells, markers) = kept.partition(|&index| body.elements.get(index).kind.dimension() == body.dimension);
        regions.push(FileGroup { name: Some(set.name.clone()), elements: cells, ..FileGroup::default() });
        offer(&set.name, set.origin, "elements", FileGroup { elements: markers, ..FileGroup::default() });
    }
    for set in shown(Item::Node) {
        offer(&set.name, set.origin, "nodes", FileGroup { points: set.members().to_vec(), ..FileGroup::default() });
    }
    let mut groups: Vec<FileGroup> = regions.into_iter().filter(|region| !region.elements.is_empty()).collect();
    for mut rivals in boundaries.into_values() {
        rivals.sort_by_key(|&(origin, ..)| origin == Origin::Namesakes);
        for (rank, (_, suffix, group)) in rivals.into_iter().enumerate() {
            let name = group.name.map(|name| if rank == 0 { name } else { format!("{name}:{suffix}") });
            groups.push(FileGroup { name, ..group });
        }
    }
    groups.sort_by_cached_key(|group| group.name.as_deref().map(str::to_lowercase));
    groups
}

/// The sets behind a surface would only clutter the list. Those that were picked for a condition or a load are of use.
fn is_hidden(set: &Set) -> bool {
    set.is_internal && (set.name.contains('.') || !set.name.to_lowercase().starts_with("_picked"))
}

fn surface_group(surface: &Surface, body: &Body) -> FileGroup {
    let facets = surface.facets.iter().filter(|facet| body.facets.contains(facet));
    FileGroup {
        name: Some(surface.name.clone()),
        facets: facets.map(|facet| facet.points().to_vec()).collect(),
        points: surface.points.iter().copied().collect(),
        ..FileGroup::default()
    }
}

/// The pairs of surfaces that a `*Tie` joins.
pub fn ties(card: &Card, surfaces: &Surfaces, body: &Body, context: &mut Context) -> Result<Vec<Tie>> {
    // These relate surfaces that lie apart.
    let remote = ["cyclic symmetry", "multistage", "fluid periodic", "fluid cyclic"];
    if let Some(option) = remote.iter().find(|option| card.has(option)) {
        context.note_ignored(&format!("Tie, {option}"), &card.line);
        return Ok(Vec::new());
    }
    let name = text::excerpt(card.parameter("name").unwrap_or_default());
    if card.has("tied nset") {
        return Err(card.error(format!("the `*Tie` `{name}` has a `tied nset`, but only whole surfaces can be joined")));
    }
    let tolerance = card.parameter("position tolerance").map(|field| super::cards::real(field, &card.line));
    let tolerance = tolerance.transpose()?.filter(|&tolerance| tolerance > 0.0);
    let mut ties = Vec::new();
    for row in &card.rows {
        let mut side = |column: usize| -> Result<FileGroup> {
            let name = row.column(column).ok_or_else(|| row.error("a `*Tie` needs two surfaces"))?;
            let surface = &surfaces.list[surfaces.named(name, &row.line)?];
            context.budget.reserve::<[Vec<u32>; 2]>(surface.size(), &row.line)?;
            Ok(surface_group(surface, body))
        };
        let sides = [side(0)?, side(1)?];
        if sides.iter().any(|side| side.facets.is_empty() && side.points.is_empty()) {
            context.notes.add(&row.line, "`*Tie` is ignored where a surface is not on the body");
        } else {
            ties.push(Tie { name: name.clone(), place: card.line.place(), sides, tolerance });
        }
    }
    Ok(ties)
}
