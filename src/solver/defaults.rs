//! The choices that are made for a caller who leaves them open.

use super::masking::{self, Masking, Rates};
use super::scale::Scale;
use super::survey::Survey;
use super::{Method, SolverOptions};
use crate::operator::Form;
use crate::precond::{CoarseMethod, CoarseSolve, EntryLevel, LocalSolve, Precision, SmootherBlocks, Smoothing};
use crate::{Communicator, Error, KrylovMethod, Result};
use octoform_kernels::Simd;
use rayon::prelude::*;

/// The environment variable that overrides the choice of instruction set.
const SIMD_VARIABLE: &str = "OCTOFORM_SIMD";

/// The stretch, times the cells across a tree and the square of the degree, at which single precision costs lines as
/// many iterations as double precision costs time.
const MOST_SINGLE_STRETCH: f64 = 5e4;

/// The widest instruction set that all ranks have, or the one that the environment names. Collective.
pub fn simd(comm: &Communicator) -> Result<Simd> {
    let available = Simd::available();
    let wanted = std::env::var(SIMD_VARIABLE).unwrap_or_default().to_lowercase();
    let position = if wanted.is_empty() { Some(0) } else { available.iter().position(|simd| simd.name() == wanted) };
    let position = comm.agree(position.ok_or_else(|| {
        let names: Vec<&str> = available.iter().map(|simd| simd.name()).collect();
        Error::input(format!("{SIMD_VARIABLE} is \"{wanted}\", but this processor has only {}", names.join(", ")))
    }))?;
    // Each list ends with the portable path, so distances from the end compare across ranks.
    let narrowest = -comm.max_integer(-((available.len() - position) as i64));
    Ok(available[available.len() - narrowest as usize])
}

/// How the work is spread.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decomposition {
    pub pieces: usize,
    /// The ranks that hold the pieces.
    pub fine_ranks: usize,
    /// Where BDDC works; `Fine` for the other methods.
    pub entry: EntryLevel,
    pub coarser_pieces: Vec<usize>,
    pub coarser_ranks: Vec<usize>,
}

impl Scale {
    /// The entry that the options name, or else the fastest. `largest` gives the leaves of the largest piece, for a
    /// depth of the entry's forest and a number of pieces.
    pub fn entry(self, options: &SolverOptions, largest: impl Fn(usize, usize) -> f64) -> EntryLevel {
        let named = if options.method == Method::Bddc { options.bddc.named_entry() } else { Some(EntryLevel::Fine) };
        named.unwrap_or_else(|| {
            let pieces = options.subdomains.unwrap_or_else(|| self.pieces(options, EntryLevel::Linear, self.ranks));
            masking::best_entry(self, options, pieces.min(self.cells() as usize), largest)
        })
    }

    /// Subdomains that stay in cache, or whose factors stay small, and enough of them for all workers.
    fn pieces(self, options: &SolverOptions, entry: EntryLevel, fine_ranks: usize) -> usize {
        let is_factorized = matches!(options.method, Method::Schwarz | Method::Feti)
            || options.method == Method::Bddc && options.bddc.local_solves().contains(&LocalSolve::Exact);
        let factorized = f64::from(is_factorized) * self.at(entry).unknowns();
        let for_factors = factorized / [40_000.0, 8_000.0][self.element.dimension - 2];
        let is_aggregated = options.method == Method::Multigrid && options.multigrid.coarse == Some(CoarseMethod::Amg);
        // A piece's trees are factorised, or assembled into a matrix of a few megabytes.
        let for_trees =
            self.trees() / if is_aggregated { 8000.0 / self.element.components.pow(2) as f64 } else { 2000.0 };
        let for_size = (self.unknowns() / 300_000.0).max(for_factors).max(for_trees).ceil() as usize;
        // Eight pieces, where the problem is worth it, keep the default the same on a small machine's ranks and
        // threads.
        let for_workers = (fine_ranks * self.threads).max(8).min((self.unknowns() / 2000.0) as usize).max(fine_ranks);
        // On a uniform mesh a power of two cuts along the octree, which gives the smallest interfaces.
        let workers = if for_workers > fine_ranks * self.threads { fine_ranks * self.threads } else { for_workers };
        let wanted = for_size.max(for_workers);
        if workers.is_power_of_two() { wanted.next_power_of_two() } else { wanted.next_multiple_of(workers) }
    }

    /// The pieces of the decomposition, or one if the options allow none, which the set-up then reports.
    pub fn piece_count(self, options: &SolverOptions) -> usize {
        self.decomposition(options).map_or(1, |decomposition| decomposition.pieces)
    }

    pub fn decomposition(self, options: &SolverOptions) -> Result<Decomposition> {
        self.decomposition_at(options, Rates::typical(self.element, &options.bddc))
    }

    /// The levels depend on the number of pieces alone, and the ranks on the masking model too.
    pub fn decomposition_at(self, options: &SolverOptions, rates: Rates) -> Result<Decomposition> {
        let bddc = &options.bddc;
        let entry = self.entry(options, |_, pieces| self.cells() / pieces as f64);
        let pieces = |fine_ranks: usize| options.subdomains.unwrap_or_else(|| self.pieces(options, entry, fine_ranks));
        if options.method != Method::Bddc {
            return Ok(Decomposition {
                pieces: pieces(self.ranks),
                fine_ranks: self.ranks,
                entry,
                coarser_pieces: Vec::new(),
                coarser_ranks: Vec::new(),
            });
        }
        let levels = bddc.coarse_ranks.as_ref().and_then(|ranks| ranks.len().checked_sub(1)).or(matches!(
            bddc.coarse,
            CoarseSolve::Exact | CoarseSolve::Amg
        )
        .then_some(0));
        let coarser_pieces = bddc.coarse_subdomains.clone().unwrap_or_else(|| {
            masking::coarser_pieces(pieces(self.ranks).min(self.at(entry).cells() as usize), levels)
        });
        let model = Masking { scale: self, entry, rates, options, coarser_pieces: &coarser_pieces };
        let coarser_ranks = bddc.coarse_ranks.clone().unwrap_or_else(|| model.best_ranks(pieces));
        let dedicated = coarser_ranks.iter().fold(0, |sum: usize, &ranks| sum.saturating_add(ranks));
        if dedicated >= self.ranks {
            return Err(Error::input(format!(
                "`solver.bddc.coarse_ranks` asks for {dedicated} of the {} ranks, and leaves none for the fine level",
                self.ranks
            )));
        }
        let fine_ranks = self.ranks - dedicated;
        Ok(Decomposition { pieces: pieces(fine_ranks), fine_ranks, entry, coarser_pieces, coarser_ranks })
    }
}

pub fn smoothing(options: &SolverOptions) -> Smoothing {
    Smoothing {
        smoother: options.multigrid.smoother,
        blocks: options.multigrid.blocks.unwrap_or(SmootherBlocks::Points),
        steps: options.multigrid.steps,
    }
}

/// BDDC's coarse basis tells apart values on a stiff inclusion, which differ by one part in the contrast. Pipelined CG
/// takes the preconditioner to be linear, to more digits than single precision has. And lines of
/// nodes magnify the rounding of a product by the square of the stretch and of the nodes along them. Collective.
pub fn precision(
    options: &SolverOptions,
    scale: Scale,
    survey: &Survey,
    comm: &Communicator,
    forms: &[Form],
) -> Precision {
    options.multigrid.precision.unwrap_or_else(|| {
        let limit = if options.method == Method::Bddc { 1e4 } else { 1e8 };
        let has_high_contrast = comm.any(forms.par_iter().any(|form| form.contrast() > limit));
        let resolution = (scale.finest as f64).exp2() * scale.element.degree.pow(2) as f64;
        let has_blocks = smoothing(options).blocks != SmootherBlocks::Points;
        let is_very_thin = has_blocks && survey.stretch(SmootherBlocks::Points) * resolution > MOST_SINGLE_STRETCH;
        if has_high_contrast || is_very_thin || options.krylov_method() == KrylovMethod::PipelinedCg {
            Precision::Double
        } else {
            Precision::Single
        }
    })
}
