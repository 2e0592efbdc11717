//! A TOML document in which every value knows its place, with settings laid over it.

use crate::base::error::Place;
use crate::base::text;
use crate::{Error, Field, Image, Mesh, Result};
use std::path::Path;
use toml::de::{DeTable, DeValue};

#[derive(Clone, Debug)]
pub struct Item {
    pub value: Value,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub enum Value {
    Text(String),
    Integer(i64),
    Real(f64),
    Flag(bool),
    List(Vec<Item>),
    Table(Vec<(String, Item)>),
    /// Only a program gives these two. An image becomes a field once the mesh is known.
    Field(Field),
    Image(Image),
}

const DEEPEST_KEY: usize = 8;

impl Item {
    pub fn parse(content: &str, path: &Path) -> Result<Self> {
        let breaks: Vec<usize> = content.match_indices('\n').map(|(offset, _)| offset).collect();
        let line_of = |offset: usize| breaks.partition_point(|&end| end < offset) + 1;
        let place = |offset: usize| Place::file(path, Some(line_of(offset)));
        let table = DeTable::parse(content).map_err(|fault| {
            let offset = fault.span().map_or(0, |span| span.start);
            let line = content.lines().nth(line_of(offset) - 1).unwrap_or_default();
            Error::input(format!("{}{}", fault.message().trim_end(), syntax_hint(line))).at(place(offset))
        })?;
        let mut root = convert(&DeValue::Table(table.into_inner()), 0, &place)?;
        root.place = Place::file(path, None);
        Ok(root)
    }

    /// Applies `dotted.key=value`, where the value is TOML or else a bare string. A number in the key picks an entry of
    /// a list, from zero.
    pub fn set(&mut self, setting: &str) -> Result<()> {
        let place = Place { source: format!("--set {}", text::excerpt(setting)), line: None };
        let refusal = |cause: String| Error::input(cause).at(place.clone());
        let (key, written) =
            setting.split_once('=').ok_or_else(|| refusal("a setting has the form `dotted.key=value`".into()))?;
        let value = match DeValue::parse(written.trim()) {
            Ok(parsed) => convert(parsed.get_ref(), 0, &|_| place.clone())?.value,
            Err(_) => Value::Text(written.trim().into()),
        };
        self.put(key, Item { value, place })
    }

    /// Lays an item over the one under a dotted key.
    pub fn put(&mut self, key: &str, new: Self) -> Result<()> {
        let place = new.place.clone();
        let refusal = |cause: String| Error::input(cause).at(place.clone());
        if key.split('.').count() > DEEPEST_KEY {
            return Err(refusal("the key is nested too deeply".into()));
        }
        let mut item = self;
        for name in key.split('.').map(str::trim) {
            item = match &mut item.value {
                Value::Table(entries) => {
                    let index = entries.iter().position(|(known, _)| known == name).unwrap_or(entries.len());
                    if index == entries.len() {
                        entries.push((name.into(), Item { value: Value::Table(Vec::new()), place: place.clone() }));
                    }
                    &mut entries[index].1
                }
                Value::List(items) => {
                    let count = items.len();
                    let entry = name.parse().ok().and_then(|index: usize| items.get_mut(index));
                    entry.ok_or_else(|| {
                        refusal(format!(
                            "there is no entry `{name}` in this list of {count}; entries are numbered from 0"
                        ))
                    })?
                }
                _ => return Err(refusal(format!("what stands before `{name}` is a single value, and has no keys"))),
            };
        }
        *item = new;
        Ok(())
    }

    /// Turns its images into fields.
    pub fn place_images(&mut self, mesh: &Mesh) -> Result<()> {
        match &mut self.value {
            Value::Image(image) => {
                let field = image.to_field(mesh.bounds(), mesh.dimension());
                self.value = Value::Field(field.map_err(|error| error.at(self.place.clone()))?);
                Ok(())
            }
            Value::List(items) => items.iter_mut().try_for_each(|item| item.place_images(mesh)),
            Value::Table(entries) => entries.iter_mut().try_for_each(|(_, item)| item.place_images(mesh)),
            _ => Ok(()),
        }
    }

    /// Removes the item at the end of a path of keys and indices, if there is one.
    pub fn remove(&mut self, path: &[&str]) {
        let [first, rest @ ..] = path else { return };
        match &mut self.value {
            Value::Table(entries) => {
                entries.retain(|(key, _)| key != first || !rest.is_empty());
                entries.iter_mut().filter(|(key, _)| key == first).for_each(|(_, item)| item.remove(rest));
            }
            Value::List(items) => match first.parse().ok().filter(|&index: &usize| index < items.len()) {
                Some(index) if rest.is_empty() => drop(items.remove(index)),
                Some(index) => items[index].remove(rest),
                None => {}
            },
            _ => {}
        }
    }

    /// The document as text that reads back to the same values, but for a program's own fields.
    pub fn to_toml(&self) -> String {
        toml::to_string(&self.plain()).expect("a document was TOML to begin with")
    }

    fn plain(&self) -> toml::Value {
        match &self.value {
            Value::Text(text) => text.as_str().into(),
            Value::Integer(number) => (*number).into(),
            Value::Real(number) => (*number).into(),
            Value::Flag(flag) => (*flag).into(),
            Value::Field(_) | Value::Image(_) => "<given by the program>".into(),
            Value::List(items) => toml::Value::Array(items.iter().map(Self::plain).collect()),
            Value::Table(entries) => {
                toml::Value::Table(entries.iter().map(|(key, item)| (key.clone(), item.plain())).collect())
            }
        }
    }

    /// Whether a setting has changed the item or a part of it. Only those have places without a line.
    pub fn has_setting(&self) -> bool {
        self.place.line.is_none()
            || match &self.value {
                Value::List(items) => items.iter().any(Self::has_setting),
                Value::Table(entries) => entries.iter().any(|(_, item)| item.has_setting()),
                _ => false,
            }
    }

    /// The keys of all its values, and of the tables that have some.
    pub fn dotted_keys(&self) -> Vec<String> {
        let Value::Table(entries) = &self.value else { return Vec::new() };
        let keys = |(key, item): &(String, Self)| {
            let mut keys: Vec<String> = item.dotted_keys().iter().map(|inner| format!("{key}.{inner}")).collect();
            if !matches!(&item.value, Value::Table(entries) if entries.is_empty()) {
                keys.push(key.clone());
            }
            keys
        };
        entries.iter().flat_map(keys).collect()
    }

    /// All its values that are text.
    pub fn texts(&self) -> Vec<&str> {
        match &self.value {
            Value::Text(text) => vec![text],
            Value::List(items) => items.iter().flat_map(Self::texts).collect(),
            Value::Table(entries) => entries.iter().flat_map(|(_, item)| item.texts()).collect(),
            _ => Vec::new(),
        }
    }

    /// The item under a dotted key.
    pub fn find(&self, key: &str) -> Option<&Self> {
        key.split('.').try_fold(self, |item, name| match &item.value {
            Value::Table(entries) => entries.iter().find(|(known, _)| known == name).map(|(_, item)| item),
            _ => None,
        })
    }
}

fn convert(value: &DeValue<'_>, offset: usize, place: &impl Fn(usize) -> Place) -> Result<Item> {
    let refusal = |cause: &str| Error::input(cause).at(place(offset));
    let value = match value {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(digits) => match i64::from_str_radix(digits.as_str(), digits.radix()) {
            Ok(integer) => Value::Integer(integer),
            Err(_) => Value::Real(digits.as_str().parse().map_err(|_| refusal("the number is too large"))?),
        },
        DeValue::Float(digits) => {
            Value::Real(digits.as_str().parse().map_err(|_| refusal("the number cannot be read"))?)
        }
        DeValue::Boolean(flag) => Value::Flag(*flag),
        DeValue::Datetime(_) => return Err(refusal("this reads as a date; a formula needs quotes")),
        DeValue::Array(items) => Value::List(
            items.iter().map(|item| convert(item.get_ref(), item.span().start, place)).collect::<Result<_>>()?,
        ),
        DeValue::Table(table) => {
            let mut entries: Vec<_> = table.iter().collect();
            entries.sort_by_key(|(key, _)| key.span().start);
            let entries = entries
                .into_iter()
                .map(|(key, item)| Ok((key.get_ref().to_string(), convert(item.get_ref(), key.span().start, place)?)));
            Value::Table(entries.collect::<Result<_>>()?)
        }
    };
    Ok(Item { value, place: place(offset) })
}

/// What people mean when they write a line that TOML refuses.
fn syntax_hint(line: &str) -> &'static str {
    let value = line.split('#').next().unwrap_or_default().split_once('=').map_or("", |(_, value)| value.trim());
    let has_decimal_comma = value
        .as_bytes()
        .windows(3)
        .any(|three| three[0].is_ascii_digit() && three[1] == b',' && three[2].is_ascii_digit());
    match value.chars().next() {
        _ if line.starts_with(['$', '*']) => {
            "; this looks like a mesh, which a case names under `mesh.file`. `octoform init` writes a case"
        }
        _ if line.contains('\u{a0}') => "; this line has a non-breaking space, where it needs a plain one",
        Some('“' | '”' | '„' | '‘' | '’') => "; these are typographic quotes, and must be plain ones",
        Some('"') if value.contains('\\') => "; write a path with `/`, or between single quotes",
        Some('"' | '\'' | '[' | '{') | None => "",
        Some(_) if has_decimal_comma => "; this is a decimal comma, and numbers need a point",
        Some(_) => "; a name or a formula needs quotes",
    }
}
