//! Abaqus input files, as Abaqus, Cubit and Gmsh write them: keywords, parts and instances.

use super::abaqus_sets::{Part, SetKind};
use crate::error::Place;
use crate::mesh::description::Description;
use crate::vec3::{self, Vec3};
use crate::{Error, ErrorKind, Result, text};
use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;

const DEEPEST_INCLUDE: usize = 8;
const MOST_INCLUDES: usize = 1000;

/// A keyword line with the data lines under it.
pub struct Card {
    /// In lower case, without spaces, like the names of the parameters.
    keyword: String,
    parameters: BTreeMap<String, String>,
    pub place: Place,
    pub rows: Vec<Row>,
}

pub struct Row {
    text: String,
    pub place: Place,
}

impl Card {
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        self.parameter(name).ok_or_else(|| self.error(format!("`*{}` needs the parameter `{name}`", self.keyword)))
    }

    pub fn error(&self, cause: impl Into<String>) -> Error {
        Error::mesh(cause).at(self.place.clone())
    }
}

impl Row {
    /// All fields, the empty ones too.
    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.text.split(',').map(|field| field.trim().trim_matches('"'))
    }

    pub fn fields(&self) -> impl Iterator<Item = &str> {
        self.columns().filter(|field| !field.is_empty())
    }

    pub fn error(&self, cause: impl Into<String>) -> Error {
        Error::mesh(cause).at(self.place.clone())
    }

    pub fn parse<T: FromStr>(&self, field: &str) -> Result<T> {
        // Fortran writes exponents with a D.
        let parsed = field.parse().or_else(|_| field.replace(['d', 'D'], "e").parse());
        parsed.map_err(|_| self.error(format!("expected a number, found `{}`", text::excerpt(field))))
    }

    /// The columns from `first` on as numbers, where an empty or missing one is zero.
    pub fn reals<const N: usize>(&self, first: usize) -> Result<[f64; N]> {
        let mut values = [0.0; N];
        for (value, field) in values.iter_mut().zip(self.columns().skip(first)).filter(|(_, field)| !field.is_empty()) {
            *value = self.parse(field)?;
        }
        Ok(values)
    }
}

pub fn read(content: &str, path: &Path) -> Result<Description> {
    let mut cards = Vec::new();
    split_into_cards(content, path, 0, &mut 0, &mut cards)?;
    // `model` is the assembly, and all there is in a file without parts.
    let mut model = Part::default();
    let mut parts = BTreeMap::<String, Part>::new();
    let mut open: Option<(&Card, Part)> = None;
    let mut has_instances = false;
    for card in &cards {
        let current = open.as_mut().map_or(&mut model, |(_, part)| part);
        match card.keyword.as_str() {
            "node" => current.add_nodes(card)?,
            "element" => current.add_elements(card)?,
            "nset" => current.add_set(SetKind::Nodes, card)?,
            "elset" => current.add_set(SetKind::Elements, card)?,
            "surface" => current.add_surface(card)?,
            "part" => open = Some((card, Part::default())),
            "instance" => {
                let name = card.required("part")?;
                let part =
                    parts.get(&name.to_lowercase()).ok_or_else(|| card.error(format!("there is no part `{name}`")))?;
                open = Some((card, part.clone()));
            }
            "endpart" | "endinstance" => {
                let (opening, part) =
                    open.take().ok_or_else(|| card.error("nothing is open that this line could end"))?;
                let name = opening.required("name")?;
                if opening.keyword == "part" {
                    parts.insert(name.to_lowercase(), part);
                } else {
                    model
                        .add_instance(name, part, placement(opening)?)
                        .map_err(|error| error.at(opening.place.clone()))?;
                    has_instances = true;
                }
            }
            "ngen" | "nfill" | "ncopy" | "nmap" | "elgen" | "elcopy" | "system" if !card.rows.is_empty() => {
                return Err(card.error(format!(
                    "`*{}` is not supported; export the mesh with every node written out",
                    card.keyword
                )));
            }
            _ => {}
        }
    }
    if let Some((opening, _)) = open {
        return Err(opening.error(format!("the file ends before the end of this {}", opening.keyword)));
    }
    for (name, part) in parts.into_iter().filter(|_| !has_instances) {
        model.add_instance(&name, part, |point| point)?;
    }
    Ok(model.into_description())
}

fn split_into_cards(
    content: &str,
    path: &Path,
    depth: usize,
    includes: &mut usize,
    cards: &mut Vec<Card>,
) -> Result<()> {
    let significant = |(_, line): &(usize, &str)| !line.is_empty() && !line.starts_with("**");
    let mut lines = content.lines().map(str::trim).enumerate().filter(significant).peekable();
    while let Some((index, line)) = lines.next() {
        let place = Place::file(path, Some(index + 1));
        let Some(heading) = line.strip_prefix('*') else {
            if let Some(card) = cards.last_mut() {
                card.rows.push(Row { text: line.into(), place: place.clone() });
            }
            continue;
        };
        let mut heading = heading.to_owned();
        while let Some((_, more)) =
            lines.next_if(|(_, next)| heading.ends_with(',') && next.starts_with(char::is_alphabetic))
        {
            heading.push_str(more);
        }
        let card = parse_heading(&heading, place);
        let input = card.parameter("input").filter(|_| ["include", "node", "element"].contains(&card.keyword.as_str()));
        let Some(included) = input.map(|name| path.with_file_name(name)) else {
            cards.push(card);
            continue;
        };
        *includes += 1;
        if depth == DEEPEST_INCLUDE || *includes > MOST_INCLUDES {
            return Err(
                card.error(format!("includes nest deeper than {DEEPEST_INCLUDE} or number more than {MOST_INCLUDES}"))
            );
        }
        let bytes =
            text::read_file(&included, super::LARGEST_FILE, ErrorKind::Mesh).map_err(|e| e.at(card.place.clone()))?;
        if card.keyword != "include" {
            cards.push(card);
        }
        split_into_cards(&text::decode(&bytes), &included, depth + 1, includes, cards)?;
    }
    Ok(())
}

fn parse_heading(heading: &str, place: Place) -> Card {
    let squeezed = |word: &str| word.split_whitespace().collect::<String>().to_lowercase();
    let mut quoted = false;
    let mut fields = heading.split(|c| {
        quoted ^= c == '"';
        c == ',' && !quoted
    });
    let keyword = squeezed(fields.next().unwrap_or_default());
    let pairs = fields.map(|field| field.split_once('=').unwrap_or((field, "")));
    let parameters = pairs.map(|(name, value)| (squeezed(name), value.trim().trim_matches('"').to_owned())).collect();
    Card { keyword, parameters, place, rows: Vec::new() }
}

/// An instance is first shifted, and then turned about the axis through two points.
fn placement(instance: &Card) -> Result<impl Fn(Vec3) -> Vec3> {
    let shift: Vec3 = instance.rows.first().map_or(Ok([0.0; 3]), |row| row.reals(0))?;
    let [ax, ay, az, bx, by, bz, degrees] = instance.rows.get(1).map_or(Ok([0.0; 7]), |row| row.reals(0))?;
    let origin = [ax, ay, az];
    let direction = [bx - ax, by - ay, bz - az];
    if degrees != 0.0 && direction == [0.0; 3] {
        return Err(instance.rows[1].error("the two points of the rotation's axis are the same"));
    }
    let axis = vec3::scaled(1.0 / vec3::norm(direction), direction);
    let (sine, cosine) = degrees.to_radians().sin_cos();
    Ok(move |point: Vec3| {
        let shifted = vec3::along(point, 1.0, shift);
        if degrees == 0.0 {
            return shifted;
        }
        let arm = vec3::sub(shifted, origin);
        let turned = vec3::along(vec3::scaled(cosine, arm), sine, vec3::cross(axis, arm));
        vec3::along(vec3::along(origin, 1.0, turned), (1.0 - cosine) * vec3::dot(axis, arm), axis)
    })
}
