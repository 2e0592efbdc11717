//! The tables `[parameters]` and `[fields]`, which give formulas their names.

use super::document::{Item, Value};
use super::section::{Entry, Section};
use crate::field::{Array, Names, box_of, words};
use crate::output::EarlierResult;
use crate::{Field, Interpolation, Mesh, Result};
use foldhash::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const ARRAY_KEYS: [&str; 3] = ["lower", "upper", "interpolation"];

#[derive(Default)]
pub struct Definitions {
    pub names: Names,
    pub files: Vec<PathBuf>,
    pub results: Vec<Arc<EarlierResult>>,
}

impl Definitions {
    /// Files are found from the case's `folder`.
    pub fn read(root: &Section<'_>, mesh: &Mesh, folder: &Path) -> Result<Self> {
        let mut definitions = Self::default();
        for (name, entry) in root.read("fields", Entry::members)?.unwrap_or_default() {
            if let Value::Field(_) = entry.item.value {
                entry.field()?.add_to(&mut definitions.names, name)?;
                continue;
            }
            let section = entry.section(&[&["file", "component"], &ARRAY_KEYS[..]].concat())?;
            let field = definitions.data(&section, mesh, folder).map_err(|error| error.at(section.place.clone()))?;
            field.defined_at(section.place).add_to(&mut definitions.names, name)?;
        }
        definitions.add_parameters(root.read("parameters", Entry::members)?.unwrap_or_default())?;
        Ok(definitions)
    }

    fn data(&mut self, section: &Section<'_>, mesh: &Mesh, folder: &Path) -> Result<Field> {
        let file = section.read("file", Entry::text)?.ok_or_else(|| section.error("a field needs a `file`"))?;
        let path = folder.join(file);
        self.files.push(path.clone());
        let is_array = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("npy") || end == "npz");
        if is_array {
            return match section.get("component") {
                Some(entry) => Err(entry.error("belongs to an earlier result, and not to an array")),
                None => array(section, mesh, &path),
            };
        } else if let Some(entry) = ARRAY_KEYS.iter().find_map(|key| section.get(key)) {
            return Err(entry.error("belongs to a `.npy` array; any other file is read as an earlier result"));
        }
        let component = section.read("component", |entry| entry.choice(&[("x", 0), ("y", 1), ("z", 2)]))?;
        let result = Arc::new(EarlierResult::new(&path, mesh, component));
        self.results.push(result.clone());
        Ok(Field::from_source(result))
    }

    /// Each after those that it uses, whatever their order in the file.
    fn add_parameters(&mut self, mut pending: Vec<(&str, Entry<'_>)>) -> Result<()> {
        while !pending.is_empty() {
            let open: HashSet<&str> = pending.iter().map(|(name, _)| *name).collect();
            let awaited = |entry: &Entry<'_>| words(entry.text().ok()?).find_map(|word| open.get(word).copied());
            if pending.iter().all(|(_, entry)| awaited(entry).is_some()) {
                // So many steps from any of them lead into a circle.
                let next = |at: usize| {
                    pending.iter().position(|(name, _)| Some(*name) == awaited(&pending[at].1)).unwrap_or(at)
                };
                let start = (0..pending.len()).fold(0, |at, _| next(at));
                let way = std::iter::successors(Some(next(start)), |&at| (at != start).then(|| next(at)));
                let way: Vec<String> = way.map(|at| format!("`{}`", pending[at].0)).collect();
                return Err(pending[start]
                    .1
                    .error(format_args!("is defined by itself: it uses {}", way.join(", which uses "))));
            }
            let ready: Vec<_> = pending.extract_if(.., |(_, entry)| awaited(entry).is_none()).collect();
            for (name, entry) in ready {
                entry.field_in(&self.names)?.add_to(&mut self.names, name)?;
            }
        }
        Ok(())
    }
}

fn array(section: &Section<'_>, mesh: &Mesh, path: &Path) -> Result<Field> {
    let dimension = mesh.dimension();
    let corner = |entry: &Entry<'_>| {
        let coordinates = entry.each(Entry::number).ok().filter(|coordinates| coordinates.len() == dimension);
        coordinates.ok_or_else(|| entry.must_be(format_args!("a list of {dimension} numbers")))
    };
    let (given, bounds) = ([section.read("lower", corner)?, section.read("upper", corner)?], mesh.bounds());
    let (corners, margins) = box_of(&given, &bounds, dimension);
    let choices = [("nearest", Interpolation::Nearest), ("linear", Interpolation::Linear)];
    let interpolation = section.read("interpolation", |entry| entry.choice(&choices))?.unwrap_or_default();
    Ok(Array::open(path, corners, margins, interpolation)?.into_field())
}

/// A note for each name that no formula uses, as after a misspelt setting.
pub fn notes_on_unused(document: &Item) -> Vec<String> {
    let used: HashSet<&str> = document.texts().into_iter().flat_map(words).collect();
    let mut notes = Vec::new();
    for table in ["parameters", "fields"] {
        let Some(Value::Table(entries)) = document.find(table).map(|item| &item.value) else { continue };
        let unused = entries.iter().filter(|(name, _)| !used.contains(name.as_str()));
        notes.extend(unused.map(|(name, item)| format!("{}: no formula uses `{table}.{name}`", item.place)));
    }
    notes
}
