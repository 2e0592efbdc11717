//! Grouping a level's nodes into aggregates, each within one subdomain.

use super::FineSubdomain;
use crate::linalg::SparseRows;
use crate::space::{Sharing, Vector};
use rayon::prelude::*;
use std::ops::Range;

/// A coupling is strong if it has this share of its node's strongest.
const STRONG: f64 = 0.25;
/// Shares of a diagonal are compared in so many steps, so that rounding does not scatter the nodes of an even interface
/// among its sharers.
const STEPS_OF_SHARE: f64 = 8.0;
const NONE: u32 = u32::MAX;

/// For each subdomain's free entries, whether it is the one to aggregate them. That is the sharer with the most of a
/// node's diagonal, since it sees the most of its couplings. `diagonals` are the sums. Collective.
pub fn claims(sharing: &Sharing, subdomains: &[FineSubdomain<'_>], diagonals: &Vector) -> Vec<Vec<bool>> {
    let shares_of = |(subdomain, whole): (&FineSubdomain<'_>, &Vec<f64>)| {
        let share = |node: Range<usize>| {
            let [own, whole] = [&subdomain.diagonal, whole].map(|diagonal| diagonal[node.clone()].iter().sum::<f64>());
            node.map(move |_| (STEPS_OF_SHARE * own / whole).round() as u8)
        };
        subdomain.nodes().flat_map(share).collect()
    };
    let shares: Vec<Vec<u8>> = (subdomains, diagonals).into_par_iter().map(shares_of).collect();
    let entry = |i: usize, place: u32| sharing.layouts()[i].inner + place as usize;
    let arrived = sharing.swap(|i, link, letter| {
        letter.put_list(&link.places.iter().map(|&place| shares[i][entry(i, place)]).collect::<Vec<_>>());
    });
    let claims = arrived.into_par_iter().enumerate().map(|(i, letters)| {
        let mut is_own = vec![true; shares[i].len()];
        for (link, letter) in sharing.links(i).iter().zip(letters) {
            for (&place, &theirs) in link.places.iter().zip(letter.read().list::<u8>()) {
                // Of equal shares the earlier subdomain wins.
                is_own[entry(i, place)] &=
                    (shares[i][entry(i, place)], link.neighbor.index) > (theirs, sharing.index(i));
            }
        }
        is_own
    });
    claims.collect()
}

/// The entries of each aggregate, after Vaněk, Mandel and Brezina. An inner node without any coupling is in none, and
/// is left to the smoother. `diagonal` is the summed one, and the first `inner` entries are not shared.
pub fn aggregates(
    subdomain: &FineSubdomain<'_>,
    matrix: &SparseRows,
    diagonal: &[f64],
    (is_own, inner): (&[bool], usize),
) -> Vec<Vec<u32>> {
    let nodes: Vec<Range<usize>> = subdomain.nodes().collect();
    let graph = StrongGraph::new(&nodes, matrix, diagonal);
    let is_own = |node: usize| is_own[nodes[node].start];
    let neighbors =
        |node: usize| graph.neighbors(node).iter().map(|&(other, _)| other as usize).filter(|&other| is_own(other));
    let (mut aggregate_of, mut count) = (vec![NONE; nodes.len()], 0);
    let mut gather = |node: usize, aggregate_of: &mut [u32]| {
        for member in neighbors(node).chain([node]) {
            aggregate_of[member] = aggregate_of[member].min(count);
        }
        count += 1;
    };
    // A node whose neighbours are all free starts an aggregate with them.
    for node in (0..nodes.len()).filter(|&node| is_own(node) && neighbors(node).next().is_some()) {
        if neighbors(node).chain([node]).all(|member| aggregate_of[member] == NONE) {
            gather(node, &mut aggregate_of);
        }
    }
    // The others join that of their strongest neighbour.
    let seeded = aggregate_of.clone();
    for node in (0..nodes.len()).filter(|&node| is_own(node) && seeded[node] == NONE) {
        let joinable = graph.neighbors(node).iter().filter(|(other, _)| seeded[*other as usize] != NONE);
        aggregate_of[node] =
            joinable.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(NONE, |&(other, _)| seeded[other as usize]);
    }
    // What is left couples only with other subdomains' nodes, or with none.
    for node in (0..nodes.len()).filter(|&node| is_own(node)) {
        if aggregate_of[node] == NONE && (nodes[node].start >= inner || !graph.neighbors(node).is_empty()) {
            gather(node, &mut aggregate_of);
        }
    }
    let mut entries = vec![Vec::new(); count as usize];
    for (node, &aggregate) in nodes.iter().zip(&aggregate_of).filter(|(_, aggregate)| **aggregate != NONE) {
        entries[aggregate as usize].extend(node.start as u32..node.end as u32);
    }
    entries
}

/// Each node's strong neighbours, with the squared Frobenius norm of the scaled block that couples them.
struct StrongGraph {
    starts: Vec<usize>,
    edges: Vec<(u32, f32)>,
}

impl StrongGraph {
    fn new(nodes: &[Range<usize>], matrix: &SparseRows, diagonal: &[f64]) -> Self {
        let node_of: Vec<u32> =
            nodes.iter().zip(0..).flat_map(|(entries, node)| entries.clone().map(move |_| node)).collect();
        let inverses: Vec<f64> = diagonal[..node_of.len()].iter().map(|entry| 1.0 / entry).collect();
        let mut graph = Self { starts: vec![0], edges: Vec::new() };
        let (mut squares, mut touched) = (vec![0.0; nodes.len()], Vec::new());
        for (entries, node) in nodes.iter().zip(0..) {
            for row in entries.clone() {
                for (column, value) in matrix.row(row) {
                    let (other, square) =
                        (node_of[column as usize], value * inverses[row] * value * inverses[column as usize]);
                    if other != node && square > 0.0 {
                        touched.extend((squares[other as usize] == 0.0).then_some(other));
                        squares[other as usize] += square;
                    }
                }
            }
            // The factor keeps a coupling of just that share, as on a grid, from depending on rounding.
            let least =
                0.99 * STRONG * STRONG * touched.iter().map(|&other| squares[other as usize]).fold(0.0, f64::max);
            let edges = touched.drain(..).map(|other| (other, std::mem::take(&mut squares[other as usize])));
            graph
                .edges
                .extend(edges.filter(|&(_, square)| square >= least).map(|(other, square)| (other, square as f32)));
            graph.starts.push(graph.edges.len());
        }
        graph
    }

    fn neighbors(&self, node: usize) -> &[(u32, f32)] {
        &self.edges[self.starts[node]..self.starts[node + 1]]
    }
}
