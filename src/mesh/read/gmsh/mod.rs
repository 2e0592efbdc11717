//! Gmsh's formats 2.2, 4.0 and 4.1.

mod entities;
mod links;
mod numbers;
mod types;

use super::scanner::{BinaryLayout, Scanner};
use crate::base::text;
use crate::mesh::description::{Description, FileGroup};
use crate::mesh::elements::FileElement;
use crate::mesh::layout::HIGHEST_ORDER;
use crate::{Error, Result};
use entities::{Entities, Key};
use foldhash::HashMap;
use links::Link;
use numbers::NodeNumbers;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use types::ElementType;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Version {
    V2,
    V40,
    V41,
}

struct Reader<'a> {
    scanner: Scanner<'a>,
    version: Version,
    description: Description,
    point_of: NodeNumbers,
    entities: Entities,
    /// The elements of each block of format 4, with their entity and their dimension.
    blocks: Vec<(Key, i64, Range<usize>)>,
    /// By their dimension and tag.
    groups: BTreeMap<Key, FileGroup>,
    /// The names of format 2.0, which hold for a tag in every dimension.
    plain_names: HashMap<i64, String>,
    links: Vec<Link>,
    /// For each dimension, the refusal of its first element of too high an order. Only cells are refused.
    too_curved: [Option<Error>; 4],
}

pub fn read(content: Vec<u8>, path: &Path) -> Result<Description> {
    let mut scanner = Scanner::new(&content, path);
    scanner
        .skip_to("$MeshFormat")
        .map_err(|_| scanner.error("there is no `$MeshFormat`; save the mesh in format 4.1"))?;
    let mut reader = Reader {
        scanner,
        version: Version::V41,
        description: Description::default(),
        point_of: NodeNumbers::default(),
        entities: Entities::default(),
        blocks: Vec::new(),
        groups: BTreeMap::new(),
        plain_names: HashMap::default(),
        links: Vec::new(),
        too_curved: Default::default(),
    };
    while !reader.scanner.is_done() {
        reader.section()?;
    }
    reader.finish()
}

impl Reader<'_> {
    fn finish(self) -> Result<Description> {
        let Self { mut description, mut groups, entities, .. } = self;
        let dimension = description.elements.iter().map(|element| element.kind.dimension()).max().unwrap_or(0);
        if let Some(refusal) = &self.too_curved[dimension] {
            return Err(refusal.clone());
        }
        for (entity, own_dimension, elements) in self.blocks {
            for &tag in entities.physical_tags(entity) {
                groups.entry((own_dimension, tag)).or_default().elements.extend(elements.clone());
            }
        }
        // Tag 0 marks the elements of no group. That is of use for cells and faces, but not for all edges and points.
        groups.retain(|&(own, tag), _| tag != 0 || own >= dimension as i64 - 1);
        for ((_, tag), group) in groups {
            let name = group.name.or_else(|| self.plain_names.get(&tag).cloned());
            description.groups.push(FileGroup { tag: Some(tag), name, ..group });
        }
        description.notes.extend(entities.missing_partitions());
        links::add_periods(&mut description, dimension as i64, &self.links, &entities)?;
        Ok(description)
    }

    fn section(&mut self) -> Result<()> {
        let heading = String::from_utf8_lossy(self.scanner.word()).into_owned();
        let Some(name) = heading.strip_prefix('$') else {
            return Err(self
                .scanner
                .error(format!("expected a section such as `$Nodes`, found `{}`", text::excerpt(&heading))));
        };
        let end = format!("$End{name}");
        self.scanner.rest_of_line();
        self.scanner.binary = self.scanner.layout.is_some() && self.version != Version::V2;
        match (name, self.version) {
            ("MeshFormat", _) => self.format()?,
            ("PhysicalNames", _) => self.names()?,
            ("Entities" | "PartitionedEntities", Version::V40 | Version::V41) => {
                self.entities.read(&mut self.scanner, self.version, name != "Entities")?;
            }
            ("Nodes" | "ParametricNodes", Version::V2) => self.plain_nodes(name == "ParametricNodes")?,
            ("Nodes", _) => self.node_blocks()?,
            ("Elements", Version::V2) => self.plain_elements()?,
            ("Elements", _) => self.element_blocks()?,
            ("Periodic", _) => self.periodic_links()?,
            _ => self.scanner.skip_to(&end)?,
        }
        self.scanner.binary = false;
        match self.scanner.word() {
            word if word == end.as_bytes() => Ok(()),
            [] => Err(self.scanner.error(format!("the file ends before `{}`", text::excerpt(&end)))),
            _ => Err(self.scanner.error(format!("expected `{end}`: the section has more entries than it declares"))),
        }
    }

    fn format(&mut self) -> Result<()> {
        self.scanner.binary = false;
        self.version = match self.scanner.real()? {
            2.0..3.0 => Version::V2,
            4.0 => Version::V40,
            4.1 => Version::V41,
            other => {
                return Err(self
                    .scanner
                    .error(format!("format {other} is not supported; save the mesh in format 4.1")));
            }
        };
        let is_binary = self.scanner.int()? != 0;
        let size_bytes = self.scanner.int()? as usize;
        if is_binary {
            self.scanner.rest_of_line();
            self.scanner.binary = true;
            let one = self.scanner.int()?;
            if one != 1 && one != 1 << 24 || size_bytes != 4 && size_bytes != 8 {
                return Err(self.scanner.error("the binary header is damaged; was the file copied as text?"));
            }
            self.scanner.layout = Some(BinaryLayout { swapped: one != 1, size_bytes });
        }
        Ok(())
    }

    fn names(&mut self) -> Result<()> {
        self.scanner.binary = false;
        for _ in 0..self.scanner.size()? {
            let first = self.scanner.int()?;
            let tag = if self.scanner.next_word_is("\"") { None } else { Some(self.scanner.int()?) };
            let name: String = text::decode(self.scanner.rest_of_line()).trim_matches('"').into();
            match tag {
                Some(tag) => self.groups.entry((first, tag)).or_default().name = Some(name),
                None => drop(self.plain_names.insert(first, name)),
            }
        }
        Ok(())
    }

    /// The number of a node or an element.
    fn number(&mut self) -> Result<u64> {
        if self.version == Version::V41 { self.scanner.size() } else { Ok(self.scanner.int()? as u64) }
    }

    /// Reads a node's position, and returns its index. Repeated sections may state a node again.
    fn point(&mut self, number: u64) -> Result<u32> {
        let position = [self.scanner.real()?, self.scanner.real()?, self.scanner.real()?];
        let points = &mut self.description.points;
        let index = self.point_of.get_or_add(number);
        match points.get(index as usize) {
            None => points.push(position),
            Some(&known) if known == position => {}
            Some(_) => return Err(self.scanner.error(format!("node {number} is defined twice, at different places"))),
        }
        Ok(index)
    }

    fn point_index(&mut self) -> Result<u32> {
        let number = self.number()?;
        self.point_of.get(number).ok_or_else(|| self.scanner.error(format!("node {number} is used but not defined")))
    }

    /// The count that opens a section of format 2.2, which is text even where the entries are binary.
    fn plain_count(&mut self) -> Result<u64> {
        let count = self.scanner.size()?;
        self.scanner.rest_of_line();
        self.scanner.binary = self.scanner.layout.is_some();
        Ok(count)
    }

    fn plain_nodes(&mut self, parametric: bool) -> Result<()> {
        for _ in 0..self.plain_count()? {
            let number = self.number()?;
            self.point(number)?;
            if parametric {
                let dimension = self.scanner.int()?;
                let _entity = self.scanner.int()?;
                self.scanner.list(if dimension == 3 { 0 } else { dimension as u64 }, Scanner::real)?;
            }
        }
        Ok(())
    }

    fn block_count(&mut self) -> Result<u64> {
        Ok(self.scanner.list(if self.version == Version::V40 { 2 } else { 4 }, Scanner::size)?[0])
    }

    /// The entity's dimension and tag, a number that depends on the section, and the count of entries.
    fn block_header(&mut self) -> Result<(Key, i64, u64)> {
        let first = self.scanner.int()?;
        let second = self.scanner.int()?;
        let entity = if self.version == Version::V40 { (second, first) } else { (first, second) };
        Ok((entity, self.scanner.int()?, self.scanner.size()?))
    }

    fn node_blocks(&mut self) -> Result<()> {
        for _ in 0..self.block_count()? {
            let (entity, parametric, count) = self.block_header()?;
            let mut numbers =
                self.scanner.list(if self.version == Version::V41 { count } else { 0 }, Scanner::size)?.into_iter();
            let mut points = Vec::new();
            for _ in 0..count {
                let number = numbers.next().map_or_else(|| self.number(), Ok)?;
                points.push(self.point(number)?);
                self.scanner.list(if parametric == 0 { 0 } else { entity.0 as u64 }, Scanner::real)?;
            }
            self.entities.add_nodes(entity, points);
        }
        Ok(())
    }

    fn plain_elements(&mut self) -> Result<()> {
        let mut left = self.plain_count()?;
        while left > 0 {
            // A binary file states the type once for a run of elements.
            let run = if self.scanner.binary { Some(self.scanner.list(3, Scanner::int)?) } else { None };
            for _ in 0..run.as_ref().map_or(1, |run| run[1] as u64).min(left) {
                let number = self.number()?;
                let (code, tags) = match &run {
                    Some(run) => (run[0], run[2]),
                    None => (self.scanner.int()?, self.scanner.int()?),
                };
                let tags = self.scanner.list(tags as u64, Scanner::int)?;
                let index = self.description.elements.len();
                let dimension = self.element(number, code)?.kind.dimension() as i64;
                // The tags are the physical group, the entity, and then the partitions.
                if let Some(&group) = tags.first() {
                    self.groups.entry((dimension, group)).or_default().elements.push(index);
                }
                if let Some(&entity) = tags.get(1) {
                    self.entities.add_elements((dimension, entity), [index]);
                }
                left -= 1;
            }
        }
        Ok(())
    }

    fn element_blocks(&mut self) -> Result<()> {
        for _ in 0..self.block_count()? {
            let (entity, code, count) = self.block_header()?;
            let first = self.description.elements.len();
            for _ in 0..count {
                let number = self.number()?;
                self.element(number, code)?;
            }
            let elements = first..self.description.elements.len();
            self.entities.add_elements(entity, elements.clone());
            let dimension = (count > 0).then(|| self.description.elements.get(first).kind.dimension() as i64);
            self.blocks.extend(dimension.map(|dimension| (entity, dimension, elements)));
        }
        Ok(())
    }

    fn element(&mut self, number: u64, code: i64) -> Result<ElementType> {
        let found = ElementType::with_code(code).ok_or_else(|| {
            self.scanner.error(format!("element {number} has the Gmsh type {code}, which is no Lagrange element"))
        })?;
        let ElementType { kind, order, nodes } = found;
        if order > HIGHEST_ORDER {
            self.too_curved[kind.dimension()].get_or_insert_with(|| {
                self.scanner.error(format!("element {number} is of order {order}; use order {HIGHEST_ORDER} or lower"))
            });
        }
        let nodes = &(0..nodes).map(|_| self.point_index()).collect::<Result<Vec<_>>>()?;
        let line = self.scanner.line_number();
        self.description.elements.push(FileElement { number, source: 0, line, kind, nodes });
        Ok(found)
    }

    fn periodic_links(&mut self) -> Result<()> {
        let links = if self.version == Version::V40 { self.scanner.int()? as u64 } else { self.scanner.size()? };
        for _ in 0..links {
            let dimension = self.scanner.int()?;
            let entities = [self.scanner.int()?, self.scanner.int()?];
            let place = self.scanner.place();
            let (matrix, count) = self.link_header()?;
            let mut pairs = Vec::new();
            for _ in 0..count {
                // Links also list nodes that no saved element uses.
                let [copy, original] = [self.number()?, self.number()?].map(|number| self.point_of.get(number));
                pairs.extend(copy.zip(original).map(<[u32; 2]>::from));
            }
            self.links.push(Link { dimension, entities, matrix, pairs, place });
        }
        Ok(())
    }

    /// A link's affine matrix, if it has one, and its number of node pairs.
    fn link_header(&mut self) -> Result<(Vec<f64>, u64)> {
        let entries = if self.version == Version::V41 {
            self.scanner.size()?
        } else if self.scanner.binary {
            // Binary 4.0 announces a matrix by a count of -1.
            match self.scanner.size()? {
                count if count == u64::MAX || count == u64::from(u32::MAX) => 16,
                count => return Ok((Vec::new(), count)),
            }
        } else if self.scanner.next_word_is("Affine") {
            self.scanner.word();
            16
        } else {
            0
        };
        Ok((self.scanner.list(entries, Scanner::real)?, self.scanner.size()?))
    }
}
