//! What the coarser levels of BDDC, Schwarz and FETI take on each rank.
//!
//! The subdomains are taken to be cubes in a cube. BDDC's constraints then lie like the nodes of degree two, and the
//! coarse functions of the other two methods couple across two subdomains.

use super::{Footprint, factor_bytes};
use crate::precond::{Amg, CoarseSolve, CoarseSpace, rank_of_piece, usual_masters};
use crate::solver::Method;
use crate::solver::defaults::Decomposition;
use crate::solver::fill::Factor;
use octoform_kernels::Element;
use std::ops::Range;

/// A sparse entry with its column.
const SPARSE_ENTRY: f64 = 12.0;
/// An algebraic cycle's prolongations and lower levels, and the products on their way, over its first matrix.
const ALL_OF_A_CYCLE: f64 = 1.6;
/// Each of an element's unknowns comes with its key, its modes and its place.
const BYTES_OF_A_NAME: f64 = 150.0;

/// So many pieces, spread evenly over some ranks.
struct Level {
    pieces: usize,
    ranks: Range<usize>,
    bytes_of_a_piece: f64,
}

impl Level {
    fn rank_of(&self, piece: usize) -> usize {
        self.ranks.start + rank_of_piece(piece, self.pieces, self.ranks.len())
    }

    fn bytes_on(&self, rank: usize) -> f64 {
        let Some(place) = rank.checked_sub(self.ranks.start).filter(|_| self.ranks.contains(&rank)) else { return 0.0 };
        // A rank's pieces are those of its even share, give or take one.
        let [first, last] = [place, place + 1].map(|place| place * self.pieces / self.ranks.len());
        let near = first.saturating_sub(1)..self.pieces.min(last + 1);
        near.filter(|&piece| self.rank_of(piece) == rank).count() as f64 * self.bytes_of_a_piece
    }
}

/// A factor with the largest front on its way.
fn peak_of(factor: Factor) -> f64 {
    factor_bytes(factor) + 16.0 * factor.largest_front
}

impl Footprint<'_> {
    pub(super) fn coarser_levels(self, decomposition: &Decomposition, rank: usize) -> f64 {
        self.levels(decomposition).iter().map(|level| level.bytes_on(rank)).sum()
    }

    /// One rank of each coarser level.
    pub(super) fn coarser_ranks(self, decomposition: &Decomposition) -> impl Iterator<Item = usize> {
        self.levels(decomposition).into_iter().map(|level| level.rank_of(0))
    }

    fn levels(self, decomposition: &Decomposition) -> Vec<Level> {
        let pieces = decomposition.pieces.min(self.scale.at(decomposition.entry).cells() as usize).max(1);
        let (schwarz, modes) = (&self.options.schwarz, self.rigid_modes());
        match (self.options.method, schwarz.coarse) {
            (Method::Bddc, _) => self.levels_of_bddc(pieces, decomposition),
            (Method::Feti, _) => self.masters(pieces, self.options.feti.masters, modes),
            (Method::Schwarz, CoarseSpace::Kernel) => self.masters(pieces, schwarz.masters, modes),
            (Method::Schwarz, CoarseSpace::Geneo) => {
                // The usual threshold takes about as many vectors as there are rigid-body modes.
                let usual = if schwarz.threshold.is_finite() { modes } else { f64::INFINITY };
                self.masters(pieces, schwarz.masters, usual.min(schwarz.vectors as f64))
            }
            _ => Vec::new(),
        }
    }

    fn side(self, subdomains: f64) -> f64 {
        subdomains.powf(1.0 / self.scale.element.dimension as f64)
    }

    fn volume(self, side: f64) -> f64 {
        side.powi(self.scale.element.dimension as i32)
    }

    /// The mean number of subdomains within so many steps of one, itself among them.
    fn within(self, steps: f64, subdomains: usize) -> f64 {
        let side = self.side(subdomains as f64);
        self.volume((2.0 * steps + 1.0 - steps * (steps + 1.0) / side).clamp(1.0, side))
    }

    fn levels_of_bddc(
        self,
        pieces: usize,
        Decomposition { coarser_pieces, coarser_ranks, .. }: &Decomposition,
    ) -> Vec<Level> {
        let components = self.scale.element.components as f64;
        let factor =
            |side: f64| Factor::of_cube(Element { degree: 2, ..self.scale.element }, self.volume(side).max(1.0));
        let (mut levels, mut children) = (Vec::new(), pieces);
        for level in 0..=coarser_pieces.len() {
            let is_algebraic = level == coarser_pieces.len() && self.options.bddc.coarse == CoarseSolve::Amg;
            let last = if is_algebraic { Amg::pieces_below(children) } else { 1 };
            let pieces = coarser_pieces.get(level).map_or(last, |&pieces| pieces.min(children));
            let (elements, size) = (children as f64 / pieces as f64, components * (self.within(1.0, children) - 1.0));
            let solver = match self.side(elements) {
                // Neighbours have about half their entries in common.
                _ if is_algebraic => ALL_OF_A_CYCLE * SPARSE_ENTRY * 0.55 * elements * size * size,
                side if level == coarser_pieces.len() => peak_of(factor(side - 1.0)),
                side => factor_bytes(factor(side - 1.0)) + peak_of(factor(side - 1.0 / self.side(pieces as f64))),
            };
            let first = self.scale.ranks - coarser_ranks.iter().skip(level).sum::<usize>();
            let ranks = coarser_ranks.get(level).map_or(0..self.scale.ranks, |count| first..first + count);
            levels.push(Level { pieces, ranks, bytes_of_a_piece: solver + elements * element_bytes(size) });
            children = pieces;
        }
        levels
    }

    /// The masters and the tree above them, for so many `functions` on each of the `pieces`.
    fn masters(self, pieces: usize, named: Option<usize>, functions: f64) -> Vec<Level> {
        let masters = named.unwrap_or_else(|| usual_masters(pieces)).min(pieces);
        let counts = std::iter::successors(Some(masters), |&count| (count > 1).then(|| count.div_ceil(2)));
        // A piece's inner unknowns and its shared ones, which lie in two layers where it has a neighbour.
        let unknowns = |count: usize| {
            let (side, sides) = (self.side(pieces as f64 / count as f64), 2.0 - 2.0 / self.side(count as f64));
            let [inner, all] = [side - sides, side + sides].map(|side| functions * self.volume(side.max(0.0)));
            [inner, all - inner]
        };
        let (mut eliminated, size) = (0.0, self.within(1.0, pieces) * functions);
        let mut received = pieces as f64 * element_bytes(size);
        let level = |count: usize| {
            let [inner, border] = unknowns(count);
            let own = inner - std::mem::replace(&mut eliminated, inner * count as f64) / count as f64;
            // A master's own dissection leaves about half of its dense factor.
            let factor = 8.0 * own * (0.5 * own + border) * if count == masters { 0.6 } else { 1.0 };
            let elements = std::mem::replace(&mut received, count as f64 * 8.0 * border * border) / count as f64;
            Level {
                pieces: count,
                ranks: 0..self.scale.ranks,
                bytes_of_a_piece: factor + elements + 4.0 * border * border,
            }
        };
        counts.map(level).collect()
    }
}

fn element_bytes(size: f64) -> f64 {
    size * (8.0 * size + BYTES_OF_A_NAME)
}
