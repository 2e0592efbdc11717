//! Predictions for a run that is too large to try.

use super::fill::Fill;
use super::footprint::{Footprint, factor_entries};
use super::masking::{Masking, Rates};
use super::scale::Scale;
use super::strategy::Prospects;
use super::survey::Survey;
use super::{Method, Solver, SolverOptions};
use crate::operator::Model;
use crate::precond::{EntryLevel, LocalSolve, Precision};
use crate::runtime::timeline::{Phase, Timeline};
use crate::{Communicator, Condition, Equation, Error, Forest, Mesh, Problem, Result};
use octoform_kernels::Element;
use serde::Serialize;
use std::sync::Arc;

const MOST_CORES: usize = 1 << 24;

/// How BDDC would be arranged on a machine with one rank on each core. It serialises to the JSON of `octoform plan`.
/// All times and sizes in it are predictions.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The cores that were asked about.
    pub cores: usize,
    /// The problem's size, without the boundary's share.
    pub unknowns: f64,
    /// The value for `solver.bddc.entry`.
    pub entry: EntryLevel,
    /// BDDC's levels, from the entry to the one that is solved directly.
    pub levels: Vec<PlannedLevel>,
    /// The value for `solver.bddc.coarse_subdomains`.
    pub coarse_subdomains: Vec<usize>,
    /// The value for `solver.bddc.coarse_ranks`.
    pub coarse_ranks: Vec<usize>,
    /// The iterations, for smooth coefficients and well-shaped cells.
    pub predicted_iterations: usize,
    /// The time before the first iteration.
    pub predicted_setup_seconds: f64,
    /// The time of the iterations.
    pub predicted_solve_seconds: f64,
    /// The part of that in which the fine level waits for the coarser ones.
    pub predicted_coarse_wait_seconds: f64,
    /// The peak of a rank of the fine level.
    pub predicted_peak_bytes: f64,
    /// With the same load on each core, and this many levels on ranks of their own: the most cores on which the Neumann
    /// solves still hide the coarse work. Zero if they never do.
    pub overlap_limit_cores: usize,
    /// What was measured on this machine.
    pub rates: Rates,
    /// What the caller should know, in words.
    pub notes: Vec<String>,
}

/// One level of a [`Plan`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PlannedLevel {
    /// The number of subdomains.
    pub subdomains: usize,
    /// The finer level's subdomains in each of them; 1 on the finest.
    pub coarsening_ratio: f64,
    /// The ranks that it has to itself; zero if it runs on the fine level's.
    pub ranks: usize,
    /// The size of its problem.
    pub unknowns: f64,
}

impl Plan {
    /// `scale` has the cores as its ranks, and `sample` is a coarser copy of the forest.
    /// Measures this machine's rates first, which takes a second or two.
    pub(crate) fn new(model: &Model, sample: &Forest, scale: Scale, options: &SolverOptions) -> Result<Self> {
        if options.method != Method::Bddc || scale.is_discontinuous || !(1..=MOST_CORES).contains(&scale.ranks) {
            return Err(Error::input(format!(
                "a plan needs `solver.method = \"bddc\"`, continuous elements, and from 1 to {MOST_CORES} cores"
            )));
        }
        let fill = &Fill::new(&model.mesh);
        let survey = Survey::new(model, sample);
        let doubt = "the plan assumes nearly cubic cells of a moderate material in a compact body, which this case \
                     lacks. BDDC will take more iterations, and without keys under `solver.bddc` another method may \
                     be chosen";
        let mut notes =
            Vec::from_iter((!Prospects::new(options, scale, &survey, fill).is_well_shaped()).then(|| doubt.into()));
        let entry = scale.decomposition(options)?.entry;
        let options = &options.with_entry(entry);
        let rates = measure(model.physics.equation, scale, entry, options)?;
        let decomposition = scale.decomposition_at(options, rates)?;
        let masking = Masking { scale, entry, rates, options, coarser_pieces: &decomposition.coarser_pieces };
        let times = masking.times(decomposition.pieces, &decomposition.coarser_ranks);
        let counts: Vec<usize> =
            [decomposition.pieces].into_iter().chain(masking.counts(decomposition.pieces)).collect();
        if counts[0] as f64 > scale.cells() {
            notes.push("the case has fewer cells than subdomains, so cores would idle: refine it, or use fewer".into());
        }
        let coarser = counts.windows(2).enumerate().map(|(level, pair)| PlannedLevel {
            subdomains: pair[1],
            coarsening_ratio: pair[0] as f64 / pair[1] as f64,
            ranks: decomposition.coarser_ranks.get(level).copied().unwrap_or(0),
            unknowns: masking.coarse_unknowns(pair[0] as f64).round(),
        });
        let finest = PlannedLevel {
            subdomains: counts[0],
            coarsening_ratio: 1.0,
            ranks: decomposition.fine_ranks,
            unknowns: scale.at(entry).unknowns(),
        };
        let fixed = SolverOptions { subdomains: Some(counts[0]), ..options.clone() };
        Ok(Self {
            cores: scale.ranks,
            unknowns: scale.unknowns(),
            entry,
            levels: [finest].into_iter().chain(coarser).collect(),
            predicted_iterations: times.iterations.ceil() as usize,
            predicted_setup_seconds: times.setup,
            predicted_solve_seconds: times.iterations.ceil() * times.iteration,
            predicted_coarse_wait_seconds: times.iterations.ceil() * times.wait,
            predicted_peak_bytes: Footprint {
                scale,
                options: &fixed,
                precision: Precision::Single,
                fill,
                is_plain: survey.is_plain,
            }
            .ideal_bytes()
            .unwrap_or(f64::NAN),
            overlap_limit_cores: overlap_limit(masking, counts[0] as f64 / decomposition.fine_ranks as f64),
            coarse_subdomains: decomposition.coarser_pieces,
            coarse_ranks: decomposition.coarser_ranks,
            rates,
            notes,
        })
    }
}

/// The last of the powers of two at which a weakly scaled run has no wait.
fn overlap_limit(masking: Masking<'_>, pieces_on_each: f64) -> usize {
    let is_hidden = |&fine: &usize| {
        let pieces = (fine as f64 * pieces_on_each).ceil() as usize;
        let coarser_pieces = &super::masking::coarser_pieces(pieces, Some(masking.coarser_pieces.len()));
        let ranks: Vec<usize> = coarser_pieces.iter().copied().chain([1]).collect();
        let scale =
            masking.scale.times(fine as f64 / masking.scale.ranks as f64).on(fine + ranks.iter().sum::<usize>(), 1);
        Masking { scale, coarser_pieces, ..masking }.times(pieces, &ranks).wait == 0.0
    };
    (0..=30).map(|power| 1 << power).rfind(is_hidden).unwrap_or(0)
}

/// A small solve's times, in seconds for each unknown.
struct Timing {
    unknowns: f64,
    setup: f64,
    iteration: f64,
    neumann: f64,
}

impl Timing {
    /// On a box of `trees` trees along each axis, with about so many unknowns in each.
    fn measure(
        equation: Equation,
        element: Element,
        trees: usize,
        unknowns: f64,
        options: &SolverOptions,
    ) -> Result<Self> {
        let Element { dimension, degree, components } = element;
        let material = (equation.traits().plain_material)(components);
        let clamped = Condition::displacement(vec![Some(0.0); components]);
        let problem = Problem::new(equation, degree, material).boundary("all", clamped);
        let comm = Communicator::serial();
        let mesh = Mesh::grid(&[0.0; 3][..dimension], &[1.0; 3][..dimension], &[trees; 3][..dimension])?;
        let mut forest = Forest::new(&mesh, &comm);
        let levels = (unknowns / components as f64).log2() / dimension as f64 - (degree as f64).log2();
        forest.refine_uniformly(levels.round().max(0.0) as usize)?;

        let timeline = Arc::new(Timeline::start(&comm));
        let summary = Solver::with_timeline(&forest, &problem, options, timeline.clone(), None)?.solve()?.summary;
        let mut neumann = 0.0;
        timeline.for_each_rank(|_, events| {
            neumann = events.iter().filter(|event| event.is(Phase::Neumann, 1)).map(|event| event.seconds).sum();
            Ok(())
        })?;
        let unknowns = (forest.cells() as usize * degree.pow(dimension as u32) * components) as f64;
        let work = unknowns * summary.iterations.max(1) as f64;
        Ok(Self {
            unknowns,
            setup: summary.setup_seconds / unknowns,
            iteration: summary.solve_seconds / work,
            neumann: neumann / work,
        })
    }
}

/// Times small problems of the same kind on one core.
fn measure(equation: Equation, scale: Scale, entry: EntryLevel, options: &SolverOptions) -> Result<Rates> {
    let subdomains = Some(3usize.pow(scale.element.dimension as u32));
    let mut two_levels =
        SolverOptions { subdomains, max_iterations: 4, memory_limit: None, ..options.with_entry(EntryLevel::Fine) };
    two_levels.bddc.coarse_subdomains = Some(Vec::new());
    two_levels.bddc.coarse_ranks = Some(Vec::new());
    let largest = if options.bddc.local_solves().contains(&LocalSolve::Exact) { 4000.0 } else { 30_000.0 };
    let load = (scale.at(entry).unknowns() / scale.decomposition(options)?.pieces as f64).min(largest);
    let cycle = SolverOptions { method: Method::Multigrid, subdomains: None, ..two_levels.clone() };
    let quadratic = Element { degree: 2, ..scale.element };
    let one_core = rayon::ThreadPoolBuilder::new().num_threads(1).build();
    one_core.map_err(|cause| Error::input(cause.to_string()))?.install(|| {
        let fine = Timing::measure(equation, scale.at(entry).element, 3, load, &two_levels)?;
        let global = Timing::measure(equation, scale.element, 1, scale.unknowns().min(300_000.0), &cycle)?;
        let direct = Timing::measure(equation, quadratic, 1, 8000.0, &SolverOptions::with_method(Method::Direct))?;
        let for_each_entry = direct.unknowns / factor_entries(quadratic, direct.unknowns);
        Ok(Rates {
            neumann: fine.neumann,
            iteration: fine.iteration - fine.neumann,
            setup: fine.setup,
            smoothing: global.iteration,
            smoothing_setup: global.setup,
            factor_solve: direct.iteration * for_each_entry,
            factorization: direct.setup * for_each_entry,
            ..Rates::typical(scale.element, &options.bddc)
        })
    })
}
