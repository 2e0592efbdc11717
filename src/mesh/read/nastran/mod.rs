//! Nastran bulk data. The elements of each property make a group.

mod cards;
mod elements;
mod grids;
mod meaning;
mod names;

use super::body::{Body, Element, SHAPELESS, SPARE_NODES};
use super::files::Files;
use super::notes::Notes;
use crate::Result;
use crate::base::text;
use crate::base::vec3::{self, Vec3};
use crate::mesh::description::{Description, FileGroup, Kind};
use cards::{Card, Deck, after_word};
use foldhash::HashSet;
use grids::Grids;
use meaning::Meaning;
use names::Names;
use std::collections::BTreeMap;
use std::path::Path;

/// Whether a line is one that no deck does without.
pub fn is_telling(line: &str) -> bool {
    let has_number = |rest: &str| rest.trim_start_matches(['*', ',', ' ', '\t']).starts_with(char::is_numeric);
    let (name, rest) = line.split_at(line.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(0));
    let name = name.to_uppercase();
    (name == "GRID" || matches!(Meaning::of(&name), Meaning::Element(_))) && has_number(rest)
        || after_word(line, "BEGIN").is_some_and(|rest| after_word(rest, "BULK").is_some())
        || after_word(line, "INCLUDE").is_some_and(|rest| rest.trim_start().starts_with('\''))
}

pub fn read(content: Vec<u8>, path: &Path) -> Result<Description> {
    let (mut files, text) = Files::new(path, content);
    let deck = Deck::read(&text, &mut files)?;
    drop(text);
    // Entries come in any order, so the elements wait for a second pass.
    let (mut grids, mut properties) = (Grids::default(), HashSet::default());
    deck.for_each_card(|card| {
        if Meaning::of(&card.name) == Meaning::Property {
            properties.extend(card.integer(0).ok().flatten());
        }
        grids.read(&card)
    })?;
    let mut model = Model::new(grids, properties)?;
    deck.for_each_card(|card| model.read(&card))?;
    Ok(Description { sources: files.names, ..model.into_description(&deck.names)? })
}

#[derive(Default)]
struct Model {
    grids: Grids,
    /// The numbers of the properties that the deck defines.
    properties: HashSet<u64>,
    points: Vec<Vec3>,
    /// For each grid point, whether some entry needs it.
    is_used: Vec<bool>,
    elements: Vec<Element>,
    /// The property of each element.
    property_of: Vec<Option<u64>>,
    /// The first element that may lie in the x-z plane.
    first_plane: Option<usize>,
    /// Whether the last entry was a grid point or an element.
    was_mesh: bool,
    notes: Notes,
}

impl Model {
    fn new(grids: Grids, properties: HashSet<u64>) -> Result<Self> {
        let points = grids.points()?;
        Ok(Self { is_used: vec![false; points.len()], points, grids, properties, ..Self::default() })
    }

    fn read(&mut self, card: &Card) -> Result<()> {
        if card.name.starts_with('=') && self.was_mesh {
            return Err(card.line.error("replication with `=` is not supported; write every entry out"));
        }
        let meaning = Meaning::of(&card.name);
        self.was_mesh = card.name == "GRID" || !matches!(meaning, Meaning::Unrelated | Meaning::Property);
        match meaning {
            Meaning::Element(kind) => self.add(card, kind, false)?,
            Meaning::Plane(kind) | Meaning::Ring(kind) => {
                self.first_plane.get_or_insert(self.elements.len());
                self.add(card, kind, meaning == Meaning::Ring(kind))?;
            }
            Meaning::OtherElement => self.push(card, SHAPELESS, Vec::new(), None, false),
            Meaning::Link => {
                self.notes.add(&card.line, format!("{} is ignored, although it changes the model", card.name));
            }
            Meaning::Property | Meaning::Unrelated => {}
        }
        // Which fields of these are grid points depends on the entry. A wrong guess only saves a note.
        let is_bar = meaning == Meaning::Element(Kind::Cube(1));
        if is_bar || matches!(meaning, Meaning::OtherElement | Meaning::Link) || card.name.starts_with("CORD1") {
            let numbers = card.fields.iter().skip(1).filter_map(|field| field.parse().ok());
            numbers.filter_map(|number| self.grids.index(number)).for_each(|point| self.is_used[point as usize] = true);
        }
        Ok(())
    }

    fn add(&mut self, card: &Card, kind: Kind, is_axisymmetric: bool) -> Result<()> {
        let number = card.required(0, "the number")?;
        let nodes = elements::nodes(card, kind, &self.grids, &mut self.points)?;
        for &point in nodes.iter().filter(|&&point| (point as usize) < self.grids.list.len()) {
            self.is_used[point as usize] = true;
        }
        // A blank means the property that has the element's number.
        let property = card.integer(1)?.or(self.properties.contains(&number).then_some(number));
        self.push(card, kind, nodes, property, is_axisymmetric);
        Ok(())
    }

    fn push(&mut self, card: &Card, kind: Kind, nodes: Vec<u32>, property: Option<u64>, is_axisymmetric: bool) {
        self.elements.push(Element {
            number: card.integer(0).ok().flatten().unwrap_or(0),
            line: card.line.clone(),
            type_name: text::excerpt(&card.name).into(),
            kind,
            nodes,
            has_section: property.is_some_and(|property| self.properties.contains(&property)),
            caveat: None,
            is_axisymmetric,
        });
        self.property_of.push(property);
    }

    /// Makes z the second coordinate if the deck's plane elements lie in the x-z plane, as Nastran has them by default.
    fn lay_flat(&mut self) {
        let Some(first) = self.first_plane else { return };
        let nodes = self.elements.iter().filter(|element| element.kind.dimension() > 1).flat_map(|e| &e.nodes);
        let [lower, upper] = vec3::bounds(nodes.map(|&point| self.points[point as usize]));
        let extent = vec3::sub(upper, lower);
        // Small fields hold no more digits than single precision.
        if extent[1] <= f64::from(f32::EPSILON) * extent[2] {
            self.points.iter_mut().for_each(|point| *point = [point[0], point[2], 0.0]);
            self.notes.add(&self.elements[first].line, "the model lies in the x-z plane, and its z is read as y");
        }
    }

    fn into_description(mut self, names: &Names) -> Result<Description> {
        self.lay_flat();
        for (grid, _) in self.grids.list.iter().zip(&self.is_used).filter(|(_, is_used)| !**is_used) {
            self.notes.add(&grid.line, SPARE_NODES);
        }
        let body = Body::new(self.elements, std::iter::empty(), &mut self.notes)?;
        // Gmsh numbers the entities of each dimension apart.
        let mut members = BTreeMap::<(usize, u64), Vec<usize>>::new();
        for (index, property) in body.index_of.iter().zip(self.property_of).filter_map(|(&i, p)| i.zip(p)) {
            members.entry((body.elements.get(index).kind.dimension(), property)).or_default().push(index);
        }
        let group = |((_, property), elements): ((usize, u64), Vec<usize>)| FileGroup {
            tag: property.try_into().ok(),
            name: names.of(property).cloned(),
            elements,
            ..FileGroup::default()
        };
        Ok(Description {
            points: self.points,
            elements: body.elements,
            hints: body.hints,
            groups: members.into_iter().map(group).collect(),
            notes: self.notes.into_lines(),
            ..Description::default()
        })
    }
}
