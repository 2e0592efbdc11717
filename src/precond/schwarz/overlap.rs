//! Growing subdomains by layers of cells, without a global matrix.
//!
//! The owner of an unknown learns of every cell that touches it. A subdomain then gains a layer by asking the owners of
//! its newest unknowns for their cells, so the overlap may reach past its neighbours.

use crate::comm::Letter;
use crate::linalg::ElementMatrix;
use crate::space::{Key, Sharing};
use faer::Mat;
use foldhash::HashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// A cell's matrix with the names of its unknowns. The second word of a name is the owner's subdomain.
#[derive(Clone)]
struct NamedCell {
    keys: Vec<Key>,
    matrix: Arc<Mat<f64>>,
}

/// A cell's subdomain and its number there. These sort along the curve.
type CellName = [u32; 2];

/// A subdomain with its layers.
#[derive(Default)]
pub struct Grown {
    /// The unknowns: the subdomain's own free entries in their order, and then those of each layer.
    pub keys: Vec<Key>,
    /// The layer that each unknown first turns up in; zero for the subdomain's own.
    pub layers: Vec<usize>,
    numbers: HashMap<Key, u32>,
    /// With their layers. The last layer has no unknowns of its own, and only completes the matrix.
    cells: BTreeMap<CellName, (usize, NamedCell)>,
}

impl Grown {
    fn add_unknown(&mut self, key: Key, layer: usize) {
        self.numbers.entry(key).or_insert_with(|| {
            self.keys.push(key);
            self.layers.push(layer);
            self.keys.len() as u32 - 1
        });
    }

    /// The cells along the curve, each with its layer. `places` renumbers the unknowns; others get `u32::MAX`.
    pub fn into_elements(self, places: &[u32]) -> Vec<(usize, ElementMatrix)> {
        let place = |key: &Key| self.numbers.get(key).map_or(u32::MAX, |&number| places[number as usize]);
        self.cells
            .values()
            .map(|(layer, cell)| {
                (*layer, ElementMatrix { indices: cell.keys.iter().map(place).collect(), matrix: cell.matrix.clone() })
            })
            .collect()
    }
}

/// Stands for a Dirichlet value.
const DIRICHLET: Key = [u32::MAX; 4];

/// Cells on their way to subdomains. Within a rank they share their matrices.
#[derive(Default)]
struct Mail {
    here: Vec<(u32, CellName, NamedCell)>,
    elsewhere: BTreeMap<usize, Letter>,
}

impl Mail {
    fn send(&mut self, sharing: &Sharing, rank: usize, to: u32, name: CellName, cell: &NamedCell) {
        if rank == sharing.comm().rank() {
            return self.here.push((to, name, cell.clone()));
        }
        let letter = self.elsewhere.entry(rank).or_default();
        letter.put([to, name[0], name[1]]);
        letter.put_list(&cell.keys);
        letter.put_matrix(&cell.matrix);
    }

    /// What came, each with the local number of the subdomain that it is for. Collective.
    fn deliver(mut self, sharing: &Sharing) -> impl Iterator<Item = (usize, CellName, NamedCell)> {
        for letter in sharing.comm().post(self.elsewhere).into_values() {
            let mut letter = letter.read();
            while letter.has_more() {
                let [to, subdomain, number] = letter.value::<[u32; 3]>();
                let cell = NamedCell { keys: letter.list().to_vec(), matrix: Arc::new(letter.matrix().to_owned()) };
                self.here.push((to, [subdomain, number], cell));
            }
        }
        self.here.into_iter().map(|(to, name, cell)| ((to - sharing.index(0)) as usize, name, cell))
    }
}

/// The cells that touch one subdomain's own unknowns.
#[derive(Default)]
struct Directory {
    cells: BTreeMap<CellName, NamedCell>,
    /// By the entry of an unknown.
    touching: Vec<Vec<CellName>>,
}

/// Each subdomain with `overlap` layers of cells and their unknowns. `rank_of` finds a name's owner. Collective.
pub fn grow(
    sharing: &Sharing,
    elements: Vec<Vec<ElementMatrix>>,
    name: impl Fn(usize, usize) -> Key,
    rank_of: impl Fn(&Key) -> usize,
    overlap: usize,
) -> Vec<Grown> {
    let (mut grown, mut mail) = (Vec::new(), Mail::default());
    for (i, (elements, layout)) in elements.into_iter().zip(sharing.layouts()).enumerate() {
        let mut own = Grown::default();
        (0..layout.free).for_each(|entry| own.add_unknown(name(i, entry), 0));
        for (ElementMatrix { indices, matrix }, number) in elements.into_iter().zip(0..) {
            let cell = NamedCell {
                keys: indices.iter().map(|&index| own.keys.get(index as usize).copied().unwrap_or(DIRICHLET)).collect(),
                matrix,
            };
            let owners: BTreeSet<(u32, usize)> =
                cell.keys.iter().filter(|&&key| key != DIRICHLET).map(|key| (key[1], rank_of(key))).collect();
            for (owner, rank) in owners {
                mail.send(sharing, rank, owner, [sharing.index(i), number], &cell);
            }
            own.cells.insert([sharing.index(i), number], (0, cell));
        }
        grown.push(own);
    }
    let mut directories: Vec<Directory> = sharing
        .layouts()
        .iter()
        .map(|l| Directory { touching: vec![Vec::new(); l.owned], ..Directory::default() })
        .collect();
    for (i, name, cell) in mail.deliver(sharing) {
        for key in cell.keys.iter().filter(|key| key[1] == sharing.index(i)) {
            directories[i].touching[key[2] as usize].push(name);
        }
        directories[i].cells.insert(name, cell);
    }

    let mut newest: Vec<usize> = sharing.layouts().iter().map(|layout| layout.inner).collect();
    for layer in 1..=overlap + 1 {
        let rank = sharing.comm().rank() as u32;
        let questions = grown.iter().zip(&newest).enumerate().flat_map(|(i, (own, &first))| {
            own.keys[first..].iter().map(move |key| (key, [key[1], sharing.index(i), rank, key[2]]))
        });
        let mut questions = sharing.comm().route(questions.map(|(key, question)| (rank_of(key), question)));
        questions.sort_unstable();
        let mut mail = Mail::default();
        for same in questions.chunk_by(|a, b| a[..2] == b[..2]) {
            let [owner, asker, rank, _] = same[0];
            let directory = &directories[(owner - sharing.index(0)) as usize];
            let names: BTreeSet<&CellName> = same
                .iter()
                .flat_map(|question| &directory.touching[question[3] as usize])
                .filter(|name| name[0] != asker)
                .collect();
            names.into_iter().for_each(|name| mail.send(sharing, rank as usize, asker, *name, &directory.cells[name]));
        }
        for (i, name, cell) in mail.deliver(sharing) {
            grown[i].cells.entry(name).or_insert((layer, cell));
        }
        for (own, first) in grown.iter_mut().zip(&mut newest).filter(|_| layer <= overlap) {
            *first = own.keys.len();
            let keys: Vec<Key> =
                own.cells.values().filter(|cell| cell.0 == layer).flat_map(|cell| &cell.1.keys).copied().collect();
            keys.into_iter().filter(|&key| key != DIRICHLET).for_each(|key| own.add_unknown(key, layer));
        }
    }
    grown
}
