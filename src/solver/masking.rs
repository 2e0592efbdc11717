//! The masking model of Badia, Martín and Príncipe: how long BDDC's levels take, and how much of that the fine level
//! hides.
//!
//! In each iteration a level does its Dirichlet solves, sends its coarse residual, and does its Neumann solves while
//! the next level does all of this in turn. The coarse work is hidden as long as it takes no longer than those Neumann
//! solves.
//!
//! The levels above BDDC's entry are smoothed globally, which costs less for each unknown and more in messages. So a
//! lower entry is faster until the subdomains are too small to spread evenly, or their work is less than the latency.

use super::SolverOptions;
use super::footprint::factor_entries;
use super::scale::Scale;
use crate::linalg::iterations_for;
use crate::precond::{Amg, BddcOptions, CoarseSolve, EntryLevel, LocalSolve};
use octoform_kernels::Element;
use serde::Serialize;

/// A piece with fewer cells on the entry level is nearly all interface, and the coarse problem no smaller than that
/// level.
const LEAST_CELLS: f64 = 64.0;
/// The messages that a globally smoothed level waits for in each cycle: eight sums over sharers, in each of which about
/// as many neighbours answer one after the other.
const MESSAGES_OF_A_LEVEL: f64 = 64.0;

/// The costs that the model rests on, in seconds of one core.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Rates {
    /// A subdomain's Neumann solve, for each unknown.
    pub neumann: f64,
    /// The rest of an iteration, for each unknown.
    pub iteration: f64,
    /// The fine level's set-up, for each unknown.
    pub setup: f64,
    /// An iteration's work on the levels above BDDC's entry, for each unknown of the problem. The three rates before
    /// are for each unknown of the entry level.
    pub smoothing: f64,
    /// The set-up of those levels, for each unknown of the problem.
    pub smoothing_setup: f64,
    /// A solve with a Cholesky factor, for each of its entries.
    pub factor_solve: f64,
    /// A factorisation with its assembly, for each entry of the factor.
    pub factorization: f64,
    /// One message. This one is assumed, since a single machine has no network to measure.
    pub latency: f64,
}

impl Rates {
    /// Typical of a current server core. These choose the defaults, which must not vary from run to run.
    pub(crate) fn typical(element: Element, options: &BddcOptions) -> Self {
        let cost = if options.neumann == LocalSolve::Exact { 12.0 } else { element.components.pow(2) as f64 };
        Self {
            neumann: 1.5e-8 * cost,
            iteration: 4e-8 * cost,
            setup: 6e-7 * cost,
            smoothing: 3e-8 * element.components as f64,
            smoothing_setup: 2e-7,
            factor_solve: 2e-9,
            factorization: 6e-8,
            latency: 3e-6,
        }
    }
}

/// The subdomain counts of levels 2, 3 and so on: equal ratios of at most 512, with at most 1024 subdomains on the
/// last. `levels` asks for that many counts.
pub fn coarser_pieces(pieces: usize, levels: Option<usize>) -> Vec<usize> {
    let needed = (0..).find(|&levels| pieces as f64 <= 1024.0 * 512f64.powi(levels)).unwrap_or(0) as usize;
    let levels = levels.unwrap_or(needed);
    let ratio = (pieces as f64).powf(1.0 / (levels + 1) as f64).log2().ceil().exp2().clamp(1.0, 512.0) as usize;
    (1..=levels as u32).map(|level| pieces.div_ceil(ratio.saturating_pow(level))).collect()
}

/// The entry with the least time on a machine that has a core for every subdomain of every level, so that the real
/// ranks do not change the result. `largest` is as for [`Scale::entry`].
pub fn best_entry(
    scale: Scale,
    options: &SolverOptions,
    pieces: usize,
    largest: impl Fn(usize, usize) -> f64,
) -> EntryLevel {
    let coarser_pieces = &coarser_pieces(pieces, None);
    let coarser_ranks: Vec<usize> = coarser_pieces.iter().copied().chain([1]).collect();
    let scale = scale.on(pieces + coarser_ranks.iter().sum::<usize>(), 1);
    let rates = Rates::typical(scale.element, &options.bddc);
    let time = |entry: EntryLevel| {
        let excess = largest(entry.depth(scale.finest), pieces) * pieces as f64 / scale.cells();
        // Often a core has several pieces, which evens out a part of that.
        let model = Masking { scale: scale.times(excess.sqrt()), entry, rates, options, coarser_pieces };
        model.times(pieces, &coarser_ranks).total()
    };
    let has_cells = |entry: &EntryLevel| scale.at(*entry).cells() >= LEAST_CELLS * pieces as f64;
    let lower = (1..=scale.finest).map(EntryLevel::BelowLinear).take_while(has_cells);
    let timed = [EntryLevel::Linear].into_iter().chain(lower).map(|entry| (time(entry), entry));
    timed.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(EntryLevel::Linear, |best| best.1)
}

/// The predicted times of one arrangement of levels and ranks.
#[derive(Clone, Copy, Debug)]
pub struct Times {
    pub setup: f64,
    pub iteration: f64,
    /// The fine level's wait in each iteration.
    pub wait: f64,
    pub iterations: f64,
}

impl Times {
    pub fn total(self) -> f64 {
        self.setup + self.iterations * self.iteration
    }
}

#[derive(Clone, Copy)]
pub struct Masking<'a> {
    pub scale: Scale,
    pub entry: EntryLevel,
    pub rates: Rates,
    pub options: &'a SolverOptions,
    pub coarser_pieces: &'a [usize],
}

impl Masking<'_> {
    /// The unknowns of a level whose elements are so many subdomains: a constraint for each corner, edge and face.
    pub fn coarse_unknowns(self, subdomains: f64) -> f64 {
        let Element { dimension, components, .. } = self.scale.element;
        let across = subdomains.powf(1.0 / dimension as f64);
        components as f64 * ((2.0 * across - 1.0).powi(dimension as i32) - subdomains).max(0.0)
    }

    /// The pieces of each coarser level, below so many on the finest. An algebraic cycle on the last level has several,
    /// and is taken to cost as much as their factors.
    pub fn counts(self, pieces: usize) -> impl Iterator<Item = usize> {
        let children = self.coarser_pieces.last().copied().unwrap_or(pieces);
        let last = if self.options.bddc.coarse == CoarseSolve::Amg { Amg::pieces_below(children) } else { 1 };
        self.coarser_pieces.iter().copied().chain([last])
    }

    /// For each coarser level: its pieces, and the entries of one piece's factor.
    fn factors(self, pieces: usize) -> impl Iterator<Item = (usize, f64)> {
        self.counts(pieces).scan(pieces, move |children, count| {
            let ratio = std::mem::replace(children, count) as f64 / count as f64;
            // A piece has the constraints on its boundary too, and its elements couple like those of degree two.
            let unknowns = self.coarse_unknowns(if count == 1 { ratio } else { 1.5 * ratio });
            Some((count, factor_entries(Element { degree: 2, ..self.scale.element }, unknowns)))
        })
    }

    /// On a graded level, a subdomain is about twice as many of its smallest cells across, and its small patches make
    /// each unknown about twice as dear.
    fn grading(self) -> f64 {
        if self.scale.at(self.entry).is_graded() { 2.0 } else { 1.0 }
    }

    fn iterations(self, pieces: usize) -> f64 {
        let Element { dimension, components, .. } = self.scale.element;
        let nodes = self.scale.at(self.entry).unknowns() / (components * pieces) as f64;
        // Fitted to cubic subdomains of the unit cube.
        let side = self.grading() * nodes.powf(1.0 / dimension as f64).max(2.0);
        let of_size = 0.16 * (1.0 + side.ln()).powi(2);
        let of_rest = components as f64 * 1.6f64.powi(self.coarser_pieces.len() as i32);
        // BDDC's large eigenvalues belong to rough functions on the interfaces, most of which the global smoother
        // damps.
        let smoothed = (1.05 + 0.065 * of_size * of_size).min(of_size) * of_rest.sqrt();
        let condition = if self.entry == EntryLevel::Fine { of_size * of_rest } else { smoothed };
        iterations_for(condition.max(1.1), self.options.rtol)
    }

    /// The set-up and an iteration of the globally smoothed levels, for a core that has this `share` of them.
    fn global_levels(self, share: f64) -> [f64; 2] {
        if self.entry == EntryLevel::Fine {
            return [0.0; 2];
        }
        let load = share * self.scale.unknowns();
        let levels = 1.0
            + (self.scale.unknowns() / self.scale.at(self.entry).unknowns()).log2()
                / self.scale.element.dimension as f64;
        let messages = if self.scale.ranks > 1 { levels * MESSAGES_OF_A_LEVEL } else { 0.0 };
        [load * self.rates.smoothing_setup, load * self.rates.smoothing + messages * self.rates.latency]
    }

    /// With `coarser_ranks` empty, the coarser levels run on the fine ranks.
    pub fn times(self, pieces: usize, coarser_ranks: &[usize]) -> Times {
        let Rates { neumann, iteration, setup, factor_solve, factorization, latency, .. } = self.rates;
        let threads = self.scale.threads;
        let rounds = |count: usize, ranks: usize| count.div_ceil(ranks * threads) as f64;
        let share = rounds(pieces, self.scale.ranks - coarser_ranks.iter().sum::<usize>()) / pieces as f64;
        let load = self.grading() * share * self.scale.at(self.entry).unknowns();
        let [global_setup, global_iteration] = self.global_levels(share);
        let factors: Vec<(usize, f64)> = self.factors(pieces).collect();
        // From the last level up: the time of one application, and of the set-up.
        let (mut chain, mut chain_setup) = (0.0f64, 0.0f64);
        for (level, &(count, entries)) in factors.iter().enumerate().rev() {
            let work = rounds(count, coarser_ranks.get(level).copied().unwrap_or(self.scale.ranks)) * entries;
            let children = if level == 0 { pieces } else { factors[level - 1].0 }.div_ceil(count).div_ceil(threads);
            let solve = work * factor_solve;
            let factorize = work * factorization;
            let messages = 2.0 * latency * children.min(self.scale.ranks - 1) as f64;
            let beside =
                |own: f64, coarser: f64| if coarser_ranks.is_empty() { own + coarser } else { own.max(coarser) };
            (chain, chain_setup) = if level + 1 == factors.len() {
                (solve + messages, factorize)
            } else {
                (2.0 * solve + beside(solve, chain) + messages, 1.5 * factorize + beside(factorize, chain_setup))
            };
        }
        let wait = if coarser_ranks.is_empty() { chain } else { (chain - load * neumann).max(0.0) };
        let reductions = 2.0 * latency * (self.scale.ranks as f64).log2();
        Times {
            setup: global_setup + load * setup + chain_setup,
            iteration: global_iteration + load * (neumann + iteration) + wait + reductions,
            wait,
            iterations: self.iterations(pieces),
        }
    }

    /// The fastest split of the ranks, where `pieces` gives the subdomains for a number of fine ranks.
    pub fn best_ranks(self, pieces: impl Fn(usize) -> usize) -> Vec<usize> {
        let mut best = (self.times(pieces(self.scale.ranks), &[]).total(), Vec::new());
        for pieces_on_each in (0..12).map(|power| self.scale.threads << power) {
            let ranks: Vec<usize> =
                self.counts(pieces(self.scale.ranks)).map(|count| count.div_ceil(pieces_on_each)).collect();
            if let Some(fine @ 1..) = self.scale.ranks.checked_sub(ranks.iter().sum()) {
                let time = self.times(pieces(fine), &ranks).total();
                best = if time < best.0 { (time, ranks) } else { best };
            }
        }
        best.1
    }
}
