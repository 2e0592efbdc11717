//! Which of a solver deck's elements make the body.
//!
//! The elements of the highest dimension are the cells. Others that lie on the cells' faces or edges mark those for
//! groups. The rest, such as shells, beams and springs, are left out with a note.

use super::files::Line;
use super::notes::Notes;
use super::topology::{self, Facet};
use crate::mesh::cells::sorted;
use crate::mesh::description::{Hints, Kind};
use crate::mesh::elements::{Elements, FileElement};
use crate::{Error, Result};
use foldhash::HashSet;
use std::collections::BTreeSet;
use std::rc::Rc;

/// The kind of springs, masses and whatever else can be neither a cell nor a marker.
pub const SHAPELESS: Kind = Kind::Cube(0);
/// How Abaqus's and Nastran's types for plane stress start.
const PLANE_STRESS: [&str; 2] = ["CPS", "CPLSTS"];
pub const SPARE_NODES: &str = "nodes that belong to no element are left out";

#[derive(Clone)]
pub struct Element {
    pub number: u64,
    pub line: Line,
    /// What the file calls its type.
    pub type_name: Rc<str>,
    pub kind: Kind,
    /// Indices of points, in Gmsh's order.
    pub nodes: Vec<u32>,
    /// Whether the file gives it a section or a property, which a mere marker does not have.
    pub has_section: bool,
    /// How elements of this type differ from the cells that they are read as.
    pub caveat: Option<&'static str>,
    pub is_axisymmetric: bool,
}

pub struct Body {
    pub dimension: usize,
    /// Cells and markers.
    pub elements: Elements,
    /// Where each of the deck's elements is among those, unless it is left out.
    pub index_of: Vec<Option<usize>>,
    /// Those of the facets in question that the cells have.
    pub facets: HashSet<Facet>,
    pub hints: Hints,
}

impl Body {
    /// Sorts the elements, and finds out which of `facets` belong to cells.
    pub fn new(elements: Vec<Element>, facets: impl Iterator<Item = Facet>, notes: &mut Notes) -> Result<Self> {
        let dimension = elements.iter().map(|element| element.kind.dimension()).max().unwrap_or(0);
        if dimension < 2 {
            return Err(without_cells(&elements));
        }
        let marked = |element: &Element| {
            (1..dimension).contains(&element.kind.dimension()).then(|| Facet::whole(element.kind, &element.nodes))
        };
        let wanted = elements.iter().filter_map(marked).chain(facets).collect();
        let facets = among_cells(wanted, elements.iter().filter(|element| element.kind.dimension() == dimension));
        let hints = if dimension == 2 { hints(&elements, notes) } else { Hints::default() };
        let mut body = Self { dimension, elements: Elements::default(), index_of: Vec::new(), facets, hints };
        let mut known = HashSet::default();
        for element in elements {
            let is_cell = element.kind.dimension() == dimension;
            let is_marker = marked(&element).is_some_and(|facet| body.facets.contains(&facet));
            let remark = match (is_cell, is_marker) {
                (true, _) if !known.insert(sorted::<8>(element.nodes.iter().copied().take(element.kind.corners()))) => {
                    Some("have the corners of earlier ones, and count once")
                }
                (true, _) => element.caveat,
                (_, true) => element.has_section.then_some("only mark faces or edges, and add nothing to the body"),
                _ => Some("are left out of the body"),
            };
            let Element { number, line, type_name, kind, mut nodes, .. } = element;
            if is_marker {
                nodes.truncate(kind.corners());
            }
            if let Some(remark) = remark {
                notes.add(&line, format!("{type_name} elements {remark}"));
            }
            body.index_of.push((is_cell || is_marker).then_some(body.elements.len()));
            if is_cell || is_marker {
                body.elements.push(FileElement {
                    number,
                    source: line.source(),
                    line: Some(line.number),
                    kind,
                    nodes: &nodes,
                });
            }
        }
        Ok(body)
    }
}

fn hints(elements: &[Element], notes: &mut Notes) -> Hints {
    let cells = || elements.iter().filter(|element| element.kind.dimension() == 2);
    let is_plane_stress = |cell: &&Element| PLANE_STRESS.iter().any(|start| cell.type_name.starts_with(start));
    let is_axisymmetric = cells().any(|cell| cell.is_axisymmetric);
    for cell in cells().filter(|cell| is_axisymmetric && !cell.is_axisymmetric) {
        notes.add(&cell.line, format!("{} elements are read as axisymmetric, since others are", cell.type_name));
    }
    Hints { plane_stress: cells().find(is_plane_stress).map(|cell| cell.line.place()), is_axisymmetric }
}

/// Those of the facets that are an edge, a face or the whole of one of the cells.
fn among_cells<'a>(mut wanted: HashSet<Facet>, cells: impl Iterator<Item = &'a Element>) -> HashSet<Facet> {
    let mut found = HashSet::default();
    let has_edges = wanted.iter().any(|facet| facet.points().len() == 2);
    for Element { kind, nodes, .. } in cells {
        if wanted.is_empty() {
            break;
        }
        let edges = if has_edges { topology::edges(*kind) } else { &[] };
        let parts = topology::sides(*kind).iter().copied().chain(edges.iter().map(|edge| &edge[..]));
        let parts = parts.map(|corners| Facet::new(nodes, corners));
        let whole = (kind.dimension() == 2).then(|| Facet::whole(*kind, nodes));
        found.extend(parts.chain(whole).filter(|facet| wanted.remove(facet)));
    }
    found
}

fn without_cells(elements: &[Element]) -> Error {
    let Some(first) = elements.first() else {
        return Error::mesh("there are no elements; if another file includes this one, give that file");
    };
    let types: BTreeSet<&str> = elements.iter().map(|element| &*element.type_name).collect();
    let types: Vec<&str> = types.into_iter().take(10).collect();
    first.line.error(format!("there are no plane or solid elements, only {}; mesh the body itself", types.join(", ")))
}
