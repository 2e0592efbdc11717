//! Typed access to a table of the case file.

use super::document::{Item, Value};
use crate::base::error::Place;
use crate::base::text;
use crate::field::Names;
use crate::{Error, Field, Result};
use std::ops::RangeInclusive;

const TABLES: &[&str] =
    &["parameters", "fields", "mesh", "problem", "region", "boundary", "solver", "adapt", "time", "output"];

/// A value with the key that it stands under.
#[derive(Clone)]
pub struct Entry<'a> {
    key: String,
    pub item: &'a Item,
    names: &'a Names,
}

/// A table whose keys are all known. It may be absent, and is then empty.
pub struct Section<'a> {
    prefix: String,
    entries: &'a [(String, Item)],
    pub place: Place,
    /// What its formulas may use.
    names: &'a Names,
}

impl<'a> Section<'a> {
    pub fn root(item: &'a Item) -> Result<Self> {
        static NO_NAMES: Names = Names::new();
        Self::alone(item, TABLES, &NO_NAMES)
    }

    /// A table that stands by itself.
    pub fn alone(item: &'a Item, keys: &[&str], names: &'a Names) -> Result<Self> {
        Entry { key: String::new(), item, names }.section(keys)
    }

    pub fn with_names(self, names: &'a Names) -> Self {
        Self { names, ..self }
    }

    pub fn get(&self, key: &str) -> Option<Entry<'a>> {
        self.entries.iter().find(|(known, _)| known == key).map(|(_, item)| Entry {
            key: format!("{}{key}", self.prefix),
            item,
            names: self.names,
        })
    }

    /// The value under `key`, if there is one.
    pub fn read<T>(&self, key: &str, read: impl FnOnce(&Entry<'a>) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(|entry| read(&entry)).transpose()
    }

    /// Overwrites `target` with the value under `key`, if there is one.
    pub fn update<T, U: From<T>>(
        &self,
        key: &str,
        target: &mut U,
        read: impl FnOnce(&Entry<'a>) -> Result<T>,
    ) -> Result<()> {
        if let Some(value) = self.read(key, read)? {
            *target = value.into();
        }
        Ok(())
    }

    pub fn section(&self, key: &str, keys: &[&str]) -> Result<Self> {
        let absent = || Self { prefix: String::new(), entries: &[], place: self.place.clone(), names: self.names };
        Ok(self.read(key, |entry| entry.section(keys))?.unwrap_or_else(absent))
    }

    /// The entries of `[[key]]`. A single `[key]` counts as one.
    pub fn sections(&self, key: &str, keys: &[&str]) -> Result<Vec<Self>> {
        Ok(self.read(key, |entry| entry.each(|entry| entry.section(keys)))?.unwrap_or_default())
    }

    pub fn error(&self, cause: impl Into<String>) -> Error {
        Error::input(cause).at(self.place.clone())
    }
}

impl<'a> Entry<'a> {
    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(format!("`{}` {cause}", self.key)).at(self.item.place.clone())
    }

    pub fn must_be(&self, wanted: impl std::fmt::Display) -> Error {
        let found = match &self.item.value {
            Value::Text(text) => format!("\"{}\"", text::excerpt(text)),
            Value::Integer(number) => number.to_string(),
            Value::Real(number) => format!("{number:?}"),
            Value::Flag(flag) => flag.to_string(),
            Value::List(items) => format!("a list of {}", items.len()),
            Value::Table(_) => "a table".into(),
            Value::Field(_) | Value::Image(_) => "a function or an array".into(),
        };
        self.error(format!("is {found}, and must be {wanted}"))
    }

    /// The entries of a table whose keys the user chooses.
    pub fn members(&self) -> Result<Vec<(&'a str, Self)>> {
        let Value::Table(entries) = &self.item.value else { return Err(self.must_be("a table")) };
        let member = |(name, item): &'a (String, Item)| {
            (name.as_str(), Self { key: format!("{}.{name}", self.key), item, names: self.names })
        };
        Ok(entries.iter().map(member).collect())
    }

    pub fn section(&self, keys: &[&str]) -> Result<Section<'a>> {
        let Value::Table(entries) = &self.item.value else { return Err(self.must_be("a table")) };
        let prefix = if self.key.is_empty() { String::new() } else { format!("{}.", self.key) };
        if let Some((unknown, item)) = entries.iter().find(|(key, _)| !keys.contains(&key.as_str())) {
            let nearest = text::nearest(unknown, keys.iter().copied());
            let hint = nearest.map_or(".".into(), |nearest| format!("; did you mean `{nearest}`?"));
            let message =
                format!("unknown key `{prefix}{}`{hint} The keys here are {}", text::excerpt(unknown), keys.join(", "));
            return Err(Error::input(message).at(item.place.clone()));
        }
        Ok(Section { prefix, entries, place: self.item.place.clone(), names: self.names })
    }

    /// The entries of a list, or a single value as a list of one.
    pub fn each<T>(&self, read: impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        let items =
            if let Value::List(items) = &self.item.value { &items[..] } else { std::slice::from_ref(self.item) };
        items.iter().map(|item| read(&Self { key: self.key.clone(), item, names: self.names })).collect()
    }

    pub fn is_empty_table(&self) -> bool {
        matches!(&self.item.value, Value::Table(entries) if entries.is_empty())
    }

    pub fn text(&self) -> Result<&'a str> {
        if let Value::Text(text) = &self.item.value { Ok(text) } else { Err(self.must_be("text in quotes")) }
    }

    pub fn flag(&self) -> Result<bool> {
        if let Value::Flag(flag) = self.item.value { Ok(flag) } else { Err(self.must_be("true or false")) }
    }

    pub fn number(&self) -> Result<f64> {
        match self.item.value {
            Value::Integer(number) => Ok(number as f64),
            Value::Real(number) if number.is_finite() => Ok(number),
            _ => Err(self.must_be("a finite number")),
        }
    }

    pub fn number_in(&self, range: RangeInclusive<f64>) -> Result<f64> {
        let wanted = || {
            self.must_be(format_args!(
                "a number from {} to {}",
                text::number(*range.start()),
                text::number(*range.end())
            ))
        };
        self.number().ok().filter(|number| range.contains(number)).ok_or_else(wanted)
    }

    /// A whole number, which may be written like `1e6`.
    pub fn count_in(&self, range: RangeInclusive<usize>) -> Result<usize> {
        let whole =
            self.number().ok().filter(|number| number.fract() == 0.0 && *number >= 0.0).map(|number| number as usize);
        whole.filter(|count| range.contains(count)).ok_or_else(|| match *range.end() {
            usize::MAX => self.must_be(format_args!("a whole number, at least {}", range.start())),
            most => self.must_be(format_args!("a whole number from {} to {most}", range.start())),
        })
    }

    pub fn positive_count(&self) -> Result<usize> {
        self.count_in(1..=usize::MAX)
    }

    /// A number of bytes, or text such as `"1.5 GiB"` or `"800MB"`.
    pub fn bytes(&self) -> Result<u64> {
        let with_unit = || {
            let text = self.text().ok()?.trim().to_lowercase();
            let (digits, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
            let (prefix, base): (_, f64) =
                unit.strip_suffix("ib").map_or((unit.trim_end_matches('b'), 1000.0), |prefix| (prefix, 1024.0));
            Some(
                digits.trim().parse::<f64>().ok()?
                    * base.powi(["", "k", "m", "g", "t"].iter().position(|&known| known == prefix)? as i32),
            )
        };
        self.number()
            .ok()
            .or_else(with_unit)
            .filter(|&bytes| bytes >= 1.0)
            .map(|bytes| bytes as u64)
            .ok_or_else(|| self.must_be("a size such as \"1GiB\""))
    }

    /// One of the named choices, in any capitals.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let chosen =
            self.text().ok().and_then(|text| choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim())));
        let names = || choices.iter().map(|(name, _)| format!("\"{name}\"")).collect::<Vec<_>>().join(", ");
        chosen.map(|choice| choice.1).ok_or_else(|| self.must_be(format_args!("one of {}", names())))
    }

    pub fn field(&self) -> Result<Field> {
        self.field_in(self.names)
    }

    pub fn field_in(&self, names: &Names) -> Result<Field> {
        let field = match &self.item.value {
            Value::Text(formula) => Field::formula_in(formula, names)
                .map_err(|error| self.error(format_args!("has a mistake: {}", error.message())))?,
            Value::Integer(_) | Value::Real(_) | Value::Flag(_) => {
                self.flag().map(f64::from).or_else(|_| self.number())?.into()
            }
            Value::Field(field) => field.clone(),
            _ => return Err(self.must_be("a number, or a formula in quotes")),
        };
        Ok(field.defined_at(self.item.place.clone()))
    }
}
