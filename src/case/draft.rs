//! A case that a program puts together.

use super::Case;
use super::document::{self, Item};
use super::read::{self, CONDITION_KEYS};
use super::section::{Entry, Section};
use crate::base::text;
use crate::{Communicator, ErrorKind, Field, Image, Load, Mesh, Place, Result};
use std::path::{Path, PathBuf};

const LARGEST_FILE: u64 = 16 << 20;

/// What a case can have under a key: all that TOML has, and fields that no text could state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Value {
    /// A name or a formula.
    Text(String),
    /// A whole number.
    Integer(i64),
    /// Any other number.
    Real(f64),
    /// True or false.
    Flag(bool),
    /// A list.
    List(Vec<Value>),
    /// Keys with their values.
    Table(Vec<(String, Value)>),
    /// It may stand wherever a formula may, and for an entry of `[fields]`.
    Field(Field),
    /// So may this.
    Image(Image),
}

/// A case that has not been checked yet. Its errors are those of a case file, with the key as their place.
///
/// ```
/// use octoform::{Communicator, Draft, Field, Mesh, Value};
///
/// let source = Value::Field(Field::from(|[x, _, _]: [f64; 3]| x));
/// let draft = Draft::new().set("problem.reaction=1")?.put("problem.source", source)?.with_mesh(Mesh::unit_square());
/// let comm = Communicator::serial();
/// assert!(draft.check(&comm)?.solve(&comm, |_| {})?.0.is_converged());
/// # Ok::<(), octoform::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Draft {
    document: Item,
    /// Empty unless it comes from a file.
    path: PathBuf,
    mesh: Option<Mesh>,
}

impl Value {
    /// `key` is the dotted one that it stands under.
    fn into_item(self, key: &str) -> Item {
        let inner =
            |name: &dyn std::fmt::Display| if key.is_empty() { name.to_string() } else { format!("{key}.{name}") };
        let value = match self {
            Self::Text(text) => document::Value::Text(text),
            Self::Integer(number) => document::Value::Integer(number),
            Self::Real(number) => document::Value::Real(number),
            Self::Flag(flag) => document::Value::Flag(flag),
            Self::Field(field) => document::Value::Field(field),
            Self::Image(image) => document::Value::Image(image),
            Self::List(values) => document::Value::List(
                values.into_iter().enumerate().map(|(i, value)| value.into_item(&inner(&i))).collect(),
            ),
            Self::Table(entries) => {
                let entry = |(name, value): (String, Self)| (name.clone(), value.into_item(&inner(&name)));
                document::Value::Table(entries.into_iter().map(entry).collect())
            }
        };
        Item { value, place: Place { source: if key.is_empty() { "the case" } else { key }.into(), line: None } }
    }
}

impl Default for Draft {
    fn default() -> Self {
        Self::new()
    }
}

impl Draft {
    /// A case without any key. Its paths are relative to the working directory, and it has no output unless it names
    /// one.
    pub fn new() -> Self {
        Self { document: Value::Table(Vec::new()).into_item(""), path: PathBuf::new(), mesh: None }
    }

    /// From a case file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let document = Item::parse(&text::decode(&text::read_file(path, LARGEST_FILE, ErrorKind::Input)?), path)?;
        Ok(Self { document, path: path.into(), mesh: None })
    }

    /// Applies `dotted.key=value`, as `--set` does.
    pub fn set(mut self, setting: &str) -> Result<Self> {
        self.document.set(setting).map(|()| self)
    }

    /// Puts a value under a dotted key. A number in the key picks an entry of a list, from zero.
    pub fn put(mut self, key: &str, value: Value) -> Result<Self> {
        self.document.put(key, value.into_item(key)).map(|()| self)
    }

    /// Removes what is under a dotted key, if anything is.
    pub fn without(mut self, key: &str) -> Self {
        self.document.remove(&key.split('.').collect::<Vec<_>>());
        self
    }

    /// Whether it has anything under a dotted key of tables.
    pub fn has(&self, key: &str) -> bool {
        self.document.find(key).is_some()
    }

    /// Gives it a mesh, in the place of any `shape` or `file`. The table `[mesh]` then only refines that.
    pub fn with_mesh(self, mesh: Mesh) -> Self {
        Self { mesh: Some(mesh), ..self }
    }

    /// Checks it, and reads its mesh [once for each machine](Mesh::shared). Collective.
    pub fn check(self, comm: &Communicator) -> Result<Case> {
        read::case(comm, self.document, &self.path, self.mesh)
    }
}

impl Case {
    /// Another load for a solver of this case, from a table that may have a `source` and a `boundary`. That is a list
    /// with a table for each boundary entry, or has tables by what entries are `on`. Each one that is not empty
    /// [replaces](Load::boundary) all of its entry's values and loads.
    pub fn load(&self, table: Value) -> Result<Load<'static>> {
        let mut item = table.into_item("");
        item.place_images(&self.mesh)?;
        let (root, mut load) = (Section::alone(&item, &["source", "boundary"], &self.names)?, Load::new());
        if let Some(source) = root.read("source", |entry| entry.each(Entry::field))? {
            load = load.body_force(source);
        }
        let changes = root.read("boundary", |boundary| self.changes_in(boundary))?.unwrap_or_default();
        for (index, entry) in changes.iter().filter(|(_, entry)| !entry.is_empty_table()) {
            load = load.boundary(*index, read::condition(&entry.section(&CONDITION_KEYS)?)?);
        }
        Ok(load)
    }

    /// The tables of a load's `boundary`, each with the index of its entry.
    fn changes_in<'a>(&self, boundary: &Entry<'a>) -> Result<Vec<(usize, Entry<'a>)>> {
        let names: Vec<String> = self.problem.boundaries.iter().map(|(faces, _)| faces.name()).collect();
        if let document::Value::List(items) = &boundary.item.value {
            if items.len() != names.len() {
                return Err(boundary.error(format_args!("must have a table for each of the {} entries", names.len())));
            }
            return Ok(boundary.each(|entry| Ok(entry.clone()))?.into_iter().enumerate().collect());
        }
        let numbered = |(key, entry): (&str, Entry<'a>)| {
            let indices: Vec<usize> = (0..names.len()).filter(|&index| names[index] == key).collect();
            match indices[..] {
                [index] => Ok((index, entry)),
                [] => Err(entry.error(format_args!("is no boundary entry; those are on {names:?}"))),
                _ => Err(entry.error("could be several entries; give a list with a table for each entry")),
            }
        };
        boundary.members()?.into_iter().map(numbered).collect()
    }
}
