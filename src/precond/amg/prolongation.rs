//! The smoothed prolongation P = (I - ω D⁻¹ A) P₀, where P₀ holds the rigid-body modes of each aggregate.

use super::FineSubdomain;
use super::aggregates::{aggregates, claims};
use crate::comm::Letter;
use crate::linalg::{RowSums, SparseRows, orthonormal_basis};
use crate::precond::coarse::Unknown;
use crate::space::{Key, Link, Sharing, Vector};
use foldhash::HashMap;
use rayon::prelude::*;

/// A mode of which orthogonalisation leaves no more than this share depends on the earlier ones.
const DEPENDENT: f64 = 1e-8;

/// One subdomain's rows. All sharers of an entry have the same row there.
pub struct Prolongation {
    pub rows: SparseRows,
    /// The coarse unknowns that reach the subdomain, its own first. A key is the piece and the subdomain that have the
    /// aggregate, its number there, and the mode.
    pub columns: Vec<Unknown>,
    /// How many aggregates are its own.
    pub aggregates: usize,
}

/// `diagonals` are the sums, and `bound` is about the largest eigenvalue of D⁻¹ A. Collective.
pub fn smoothed(
    sharing: &Sharing,
    subdomains: &[FineSubdomain<'_>],
    diagonals: &Vector,
    bound: f64,
) -> Vec<Prolongation> {
    let tentative = (subdomains, claims(sharing, subdomains, diagonals)).into_par_iter().enumerate().with_max_len(1);
    let tentative = tentative.map(|(i, (subdomain, is_own))| {
        let claimed = (&is_own[..], sharing.layouts()[i].inner);
        let aggregates = aggregates(subdomain, &(subdomain.matrix)(), &diagonals[i], claimed);
        Prolongation::tentative(subdomain, sharing.index(i), &aggregates, &diagonals[i])
    });
    let tentative = summed(sharing, tentative.collect());
    // This weight damps the upper half of the spectrum best.
    let weight = 4.0 / (3.0 * bound);
    let parts = (subdomains, tentative, diagonals, sharing.layouts()).into_par_iter().with_max_len(1);
    let parts = parts.map(|(subdomain, tentative, diagonal, layout)| {
        let (matrix, mut sums) = ((subdomain.matrix)(), RowSums::new(tentative.columns.len()));
        for row in 0..layout.free {
            // Of the sharers, only the owner adds the identity.
            sums.add(tentative.rows.row(row).filter(|_| row < layout.owned));
            for (middle, entry) in matrix.row(row) {
                let factor = -weight / diagonal[row] * entry;
                sums.add(tentative.rows.row(middle as usize).map(|(column, value)| (column, factor * value)));
            }
            sums.end_row();
        }
        Prolongation { rows: sums.finish(), ..tentative }
    });
    summed(sharing, parts.collect())
}

impl Prolongation {
    /// The modes of each aggregate, orthonormal in the `diagonal`. Only the rows of the subdomain's own aggregates are
    /// filled.
    fn tentative(subdomain: &FineSubdomain<'_>, index: u32, aggregates: &[Vec<u32>], diagonal: &[f64]) -> Self {
        let FineSubdomain { piece, rigid_modes, .. } = subdomain;
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let mut columns = Vec::new();
        // Each entry's aggregate and place in it, and each aggregate's first column and basis.
        let (mut places, mut bases) = (vec![None; rigid_modes.nrows()], Vec::new());
        for (entries, number) in aggregates.iter().zip(0..) {
            let weighted = |j: usize| {
                entries.iter().map(|&i| diagonal[i as usize].sqrt() * rigid_modes[(i as usize, j)]).collect()
            };
            let modes: Vec<Vec<f64>> = (0..rigid_modes.ncols()).map(weighted).collect();
            let unit = |mode: &Vec<f64>| {
                let norm = dot(mode, mode).sqrt().max(f64::MIN_POSITIVE);
                mode.iter().map(|x| x / norm).collect()
            };
            let basis = orthonormal_basis(modes.iter().map(unit), DEPENDENT);
            let unknown = |(function, mode): (&Vec<f64>, u32)| Unknown {
                rigid_modes: modes.iter().map(|values| dot(function, values)).collect(),
                ..[*piece as u32, index, number, mode].into()
            };
            entries.iter().enumerate().for_each(|(place, &entry)| places[entry as usize] = Some((bases.len(), place)));
            let first = columns.len() as u32;
            columns.extend(basis.iter().zip(0..).map(unknown));
            bases.push((first, basis));
        }
        let mut sums = RowSums::new(columns.len());
        for (place, diagonal) in places.into_iter().zip(diagonal) {
            if let Some((aggregate, place)) = place {
                let (first, basis) = &bases[aggregate];
                sums.add((*first..).zip(basis.iter().map(|function| function[place] / diagonal.sqrt())));
            }
            sums.end_row();
        }
        Self { rows: sums.finish(), columns, aggregates: aggregates.len() }
    }

    /// Writes the rows at some `entries`, with the columns that they use.
    fn put_rows(&self, entries: impl Iterator<Item = usize>, letter: &mut Letter) {
        let (mut numbers, mut used) = (HashMap::default(), Vec::new());
        let (mut ends, mut columns, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for entry in entries {
            for (column, value) in self.rows.row(entry) {
                columns.push(*numbers.entry(column).or_insert_with(|| {
                    used.push(column);
                    used.len() as u32 - 1
                }));
                values.push(value);
            }
            ends.push(columns.len() as u32);
        }
        letter.put(used.len());
        used.iter().for_each(|&column| self.columns[column as usize].put(letter));
        letter.put_list(&ends);
        letter.put_list(&columns);
        letter.put_list(&values);
    }

    /// Adds the rows that came along the `links`, after the first `inner` entries. `index` is the subdomain's own.
    fn with_rows(mut self, index: u32, inner: usize, links: &[Link], letters: &[Letter]) -> Self {
        let mut known: HashMap<Key, u32> = self.columns.iter().map(|unknown| unknown.key).zip(0..).collect();
        // Each with its entry and its sender.
        let mut terms: Vec<(usize, u32, (u32, f64))> = Vec::new();
        for (link, letter) in links.iter().zip(letters) {
            let mut letter = letter.read();
            let mut number = |unknown: Unknown| {
                *known.entry(unknown.key).or_insert_with(|| {
                    self.columns.push(unknown);
                    self.columns.len() as u32 - 1
                })
            };
            let numbers: Vec<u32> = (0..letter.value::<usize>()).map(|_| number(Unknown::read(&mut letter))).collect();
            let (ends, columns, values) = (letter.list::<u32>(), letter.list::<u32>(), letter.list::<f64>());
            let mut start = 0;
            for (&place, &end) in link.places.iter().zip(ends) {
                let term =
                    |k: usize| (inner + place as usize, link.neighbor.index, (numbers[columns[k] as usize], values[k]));
                terms.extend((std::mem::replace(&mut start, end as usize)..end as usize).map(term));
            }
        }
        terms.sort_by_key(|&(entry, ..)| entry);
        let (mut sums, mut terms) = (RowSums::new(self.columns.len()), terms.into_iter().peekable());
        for row in 0..self.rows.rows() {
            let mut from_below =
                |end: u32| terms.next_if(|&(entry, sender, _)| entry == row && sender < end).map(|term| term.2);
            sums.add(std::iter::from_fn(|| from_below(index)));
            sums.add(self.rows.row(row));
            sums.add(std::iter::from_fn(|| from_below(u32::MAX)));
            sums.end_row();
        }
        Self { rows: sums.finish(), ..self }
    }
}

/// Gives each sharer of an entry the sum of their rows there, in the order of the subdomains. Collective.
fn summed(sharing: &Sharing, parts: Vec<Prolongation>) -> Vec<Prolongation> {
    let inner = |i: usize| sharing.layouts()[i].inner;
    let arrived = sharing.swap(|i, link, letter| {
        parts[i].put_rows(link.places.iter().map(|&place| inner(i) + place as usize), letter);
    });
    let each = (parts, arrived).into_par_iter().enumerate();
    each.map(|(i, (part, letters))| part.with_rows(sharing.index(i), inner(i), sharing.links(i), &letters)).collect()
}
