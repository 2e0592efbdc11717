//! What `octoform mesh` says about a mesh.

use super::Answer;
use super::readable::{count, counted, labelled};
use crate::{Group, Mesh};

pub(super) fn answer(mesh: &Mesh) -> Answer {
    let dimension = mesh.dimension();
    let [lower, upper] = mesh.bounds();
    let facts = serde_json::json!({
        "dimension": dimension, "trees": mesh.trees(), "order": mesh.order(), "volume": mesh.volume(),
        "lower": lower[..dimension], "upper": upper[..dimension],
        "groups": mesh.groups(), "quality": mesh.quality(), "split": mesh.split(), "notes": mesh.notes(),
    });
    Answer::new(&facts, text(mesh))
}

fn text(mesh: &Mesh) -> String {
    let dimension = mesh.dimension();
    let quality = mesh.quality();
    let [lower, upper] = mesh.bounds();
    let ranges: Vec<String> =
        (0..dimension).map(|axis| format!("[{}, {}]", lower[axis] as f32, upper[axis] as f32)).collect();
    let kind = if dimension == 2 { "quadrilaterals" } else { "hexahedra" };
    let mut rows = vec![
        ("trees", format!("{} {kind} of order {}", count(mesh.trees() as u64), mesh.order())),
        (if dimension == 2 { "area" } else { "volume" }, (mesh.volume() as f32).to_string()),
        ("bounds", ranges.join(" × ")),
        (
            "quality",
            format!(
                "scaled Jacobian at least {:.3} (element {}), aspect ratio at most {:.1}",
                quality.min_scaled_jacobian, quality.worst_cell, quality.max_aspect_ratio
            ),
        ),
    ];
    if !mesh.split().is_empty() {
        let kinds: Vec<String> =
            mesh.split().iter().map(|split| format!("{} {}", count(split.cells as u64), split.kind)).collect();
        rows.insert(1, ("split", format!("from {}, with a tree at each corner", kinds.join(", "))));
    }
    rows.extend(mesh.groups().iter().map(|group| {
        (if group.is_boundary { "boundary" } else { "region" }, format!("{}: {}", group.label(), members(group)))
    }));
    rows.extend(mesh.notes().iter().map(|note| ("note", note.clone())));
    labelled(rows)
}

fn members(group: &Group) -> String {
    let main = if group.is_boundary { "face" } else { "tree" };
    let kinds = [(group.size, main), (group.inner_faces, "inner face"), (group.edges, "edge"), (group.points, "point")];
    let held: Vec<String> = kinds.iter().filter(|kind| kind.0 > 0).map(|&(size, noun)| counted(size, noun)).collect();
    if held.is_empty() { "nothing".into() } else { held.join(", ") }
}
