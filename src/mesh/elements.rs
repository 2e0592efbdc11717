//! The elements of a file, without an allocation for each.

use super::description::Kind;
use std::num::NonZeroU32;

#[derive(Clone, Copy)]
pub struct FileElement<'a> {
    pub number: u64,
    /// An index into [`Description::sources`](super::description::Description::sources).
    pub source: u32,
    pub line: Option<usize>,
    pub kind: Kind,
    /// Indices of points, in Gmsh's order.
    pub nodes: &'a [u32],
}

#[derive(Default)]
pub struct Elements {
    headers: Vec<Header>,
    /// Those of one element after another.
    nodes: Vec<u32>,
}

/// The limit on the size of files keeps lines and nodes within 32 bits.
struct Header {
    number: u64,
    source: u32,
    line: Option<NonZeroU32>,
    first_node: u32,
    /// A place in [`Kind::ALL`].
    kind: u8,
}

impl Elements {
    pub fn push(&mut self, FileElement { number, source, line, kind, nodes }: FileElement<'_>) {
        self.headers.push(Header {
            number,
            source,
            line: line.and_then(|line| NonZeroU32::new(line.try_into().ok()?)),
            first_node: self.nodes.len().try_into().expect("the readers' limits allow fewer nodes"),
            kind: Kind::ALL.iter().position(|&known| known == kind).expect("all kinds are listed") as u8,
        });
        self.nodes.extend_from_slice(nodes);
    }

    pub fn len(&self) -> usize {
        self.headers.len()
    }

    #[inline]
    pub fn get(&self, index: usize) -> FileElement<'_> {
        let Header { number, source, line, first_node, kind } = self.headers[index];
        let end = self.headers.get(index + 1).map_or(self.nodes.len(), |next| next.first_node as usize);
        FileElement {
            number,
            source,
            line: line.map(|line| line.get() as usize),
            kind: Kind::ALL[usize::from(kind)],
            nodes: &self.nodes[first_node as usize..end],
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = FileElement<'_>> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The nodes of all elements.
    pub fn nodes_mut(&mut self) -> &mut [u32] {
        &mut self.nodes
    }

    /// The same elements with other kinds and nodes.
    pub fn reshaped(&self, mut shape: impl FnMut(usize, FileElement<'_>) -> (Kind, Vec<u32>)) -> Self {
        let mut elements = Self::default();
        for (index, element) in self.iter().enumerate() {
            let (kind, nodes) = shape(index, element);
            elements.push(FileElement { kind, nodes: &nodes, ..element });
        }
        elements
    }
}
