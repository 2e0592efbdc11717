//! Predicting a rank's peak memory.

mod coarse;
mod refusal;
mod sizes;

use super::defaults::Decomposition;
use super::fill::{Factor, Fill};
use super::scale::Scale;
use super::{Guess, Method, SolverOptions};
use crate::precond::{
    BddcOptions, CoarseMethod, CoarseSpace, EntryLevel, FetiPreconditioner, KEPT_ENTRIES, LocalSolve, Precision,
    Scaling, SmootherBlocks, most_direct_unknowns,
};
use octoform_kernels::Element;
pub use sizes::Sizes;

/// The program, its libraries and its threads.
const PROCESS: f64 = 17e6;
/// What MPI adds to that.
const MESSAGE_LIBRARY: f64 = 12e6;
/// What a rank has resident for each tree, most of which it shares with the others on its machine.
const TREE: f64 = 130.0;
/// What a patch takes beside its indices: its place, its material and its geometry. That counts where each is a single
/// cell.
const PATCH: f64 = 130.0;
/// All levels of a cycle, over the finest.
const ALL_LEVELS: [f64; 2] = [1.33, 1.16];
/// A subdomain of no more trees than this ends its cycles on a level of a few dozen nodes.
const FEW_TREES: f64 = 27.0;
/// Each thread's heap ends in huge pages that are partly used: this share of it, and at most so many bytes.
const SLACK: (f64, f64) = (0.3, 5e6);
/// GMRES touches only as many vectors as it takes iterations.
const USUAL_ITERATIONS: usize = 25;
/// Equal trees differ in the rounding of their edges, which leaves each subdomain about so many distinct cell matrices.
const KINDS_OF_EQUAL_TREES: f64 = 8.0;
/// The bytes that a subdomain's factor needs for each unknown beside its entries: the order, the rows of its fronts,
/// and the zeros of the smallest ones. In the plane that is as much as the entries.
const FACTOR_ROW: f64 = 180.0;

/// The entries of a nested-dissection factor of a cube of so many unknowns, fitted to measured factors.
pub fn factor_entries(element: Element, unknowns: f64) -> f64 {
    let components = element.components as f64;
    let per_cell = (element.degree as f64).powi(element.dimension as i32);
    let nodes = (unknowns / components).max(2.0);
    let separators = if element.dimension == 2 { 3.9 * nodes.log2() - 10.0 } else { 11.3 * nodes.cbrt() - 80.0 };
    components.powi(2) * nodes * (separators.max(12.0) + 0.5 * per_cell)
}

/// Panels are stored as rectangles, and small fronts hold some zeros.
fn factor_bytes(factor: Factor) -> f64 {
    8.0 * 1.15 * factor.entries
}

/// What a first guess keeps alive, with the copy of its cells' values that carries it over to another forest.
pub fn of_guess(guess: Guess<'_>) -> f64 {
    match guess {
        Guess::Solved(solution) => 50.0 * solution.values.iter().map(Vec::len).sum::<usize>() as f64,
        Guess::Stored(stored) => 16.0 * stored.values.len() as f64,
    }
}

/// The prediction for one problem and one set of options.
#[derive(Clone, Copy)]
pub struct Footprint<'a> {
    pub scale: Scale,
    pub options: &'a SolverOptions,
    pub precision: Precision,
    pub fill: &'a Fill,
    /// Whether equal cells share their matrix.
    pub is_plain: bool,
}

impl Footprint<'_> {
    fn rigid_modes(self) -> f64 {
        let components = self.scale.element.components;
        (components * (components + 1) / 2) as f64
    }

    /// The bytes that a subdomain keeps, and those that a thread needs only while it works on it.
    fn subdomain(self, sizes: Sizes) -> (f64, f64) {
        let entry = self.scale.entry(self.options, |_, pieces| self.scale.cells() / pieces as f64);
        if entry == EntryLevel::Fine {
            return self.on_one_level(self.options.method, sizes);
        }
        let (global, passing) = self.on_one_level(Method::Multigrid, sizes);
        let scale = self.scale.at(entry);
        let sizes = sizes.coarsened(self.scale, scale);
        let (local, passing_locally) = Self { scale, ..self }.on_one_level(Method::Bddc, sizes);
        (global + local, passing.max(passing_locally))
    }

    /// The same for a method that works on this scale's own space.
    fn on_one_level(self, method: Method, sizes: Sizes) -> (f64, f64) {
        let Sizes { cells, patches, entries, lattices, interface, neighbors, pointwise, .. } = sizes;
        let options = self.options;
        let element = self.scale.element;
        let levels = ALL_LEVELS[element.dimension - 2];
        let number = if self.precision == Precision::Single { 4.0 } else { 8.0 };
        let components = element.components as f64;
        let rigid_modes = self.rigid_modes();
        let vectors = 2 + options.krylov_method().vectors(options.restart.min(USUAL_ITERATIONS));
        let always = 8.0 * vectors as f64 * entries
            + 7.0 * lattices
            + PATCH * patches
            + 9.0 * pointwise
            + 40.0 * interface
            + 6000.0;
        // Fitted to measured peaks, which the couplings make while they are sorted into blocks.
        let row = components * element.degree as f64;
        let blocks = match options.multigrid.blocks {
            Some(SmootherBlocks::Planes) => 500.0 * components + 150.0 * row,
            Some(SmootherBlocks::Lines) => 55.0 + 11.0 * row,
            _ => 0.0,
        };
        let hierarchy = 5.5 * levels * lattices + 0.5 * number * pointwise + (number * levels + blocks) * entries;
        let cycle_vectors = 3.0 * number * levels * entries;
        let neumann_factor =
            factor_bytes(self.fill.of_piece(self.scale, self.scale.cells() / cells)) + FACTOR_ROW * entries;
        // Fill grows faster than the unknowns, and the Dirichlet matrix lacks the interface.
        let dirichlet_factor = neumann_factor * (1.0 - interface / entries).max(0.0).powf(1.5);
        let assembly = self.assembly(cells / self.scale.cells());
        let (kept, passing) = match method {
            Method::Multigrid => (hierarchy + cycle_vectors, 4.0 * entries),
            Method::Direct => (0.0, 0.0),
            Method::Bddc => {
                let BddcOptions { dirichlet, neumann, basis, scaling, .. } = options.bddc;
                let [has_dirichlet, has_neumann] = [dirichlet, neumann].map(|solve| solve == LocalSolve::Exact);
                let cycles = if !(has_dirichlet && has_neumann) {
                    hierarchy
                        + (number * (3.0 * levels - 1.0) + 2.0 * rigid_modes) * entries
                        + self.ends_of_cycles(cells)
                } else {
                    0.0
                };
                let is_factorized = has_dirichlet || has_neumann || basis == LocalSolve::Exact;
                let constraints = components * neighbors;
                let is_deluxe = f64::from(scaling == Scaling::Deluxe);
                let kept = f64::from(has_dirichlet) * dirichlet_factor
                    + f64::from(has_neumann) * neumann_factor
                    + cycles
                    + (8.0 * constraints + 30.0) * interface
                    + 40.0 * constraints.powi(2)
                    + is_deluxe * 4.0 * interface.powi(2);
                (
                    kept,
                    cycle_vectors
                        + (30.0 + 16.0 * rigid_modes) * entries
                        + f64::from(is_factorized) * assembly
                        + is_deluxe * 32.0 * interface.powi(2),
                )
            }
            Method::Schwarz => {
                // A layer of cells is added on each side that has a neighbour.
                let root = |volume: f64| volume.powf(1.0 / element.dimension as f64);
                let sides = (root(neighbors + 1.0) - 1.0).min(2.0);
                let [grown, named] = [0, 1].map(|more| {
                    (root(cells) + sides * (options.schwarz.overlap + more) as f64).powi(element.dimension as i32)
                });
                let unknowns = components * (root(grown) * element.degree as f64 + 1.0).powi(element.dimension as i32);
                let factor = factor_bytes(Factor::of_cube(element, grown));
                // While the layers grow, each of their cells has the names of its unknowns.
                let names = named * (100.0 + 32.0 * element.lattice(1).values() as f64);
                // GenEO's eigenproblem has a factor of its own, and a basis of Lanczos vectors.
                let eigenproblem =
                    f64::from(options.schwarz.coarse == CoarseSpace::Geneo) * (factor + 1500.0 * unknowns);
                (factor + FACTOR_ROW * unknowns + names + assembly, eigenproblem)
            }
            Method::Feti => {
                let extends = options.feti.preconditioner == FetiPreconditioner::Dirichlet;
                let factors = neumann_factor + f64::from(extends) * dirichlet_factor;
                let joints = options.feti.clusters.map_or(0.0, |_| 6.0 * components * neighbors);
                let natural = (20.0 + 12.0 * (neighbors + 1.0)) * rigid_modes * interface;
                (factors + (8.0 * rigid_modes + joints) * entries + natural, assembly)
            }
        };
        (always + kept, passing)
    }

    /// The coarsest level of the cycles of a subdomain with so many `cells`: its cell matrices, and two factors.
    fn ends_of_cycles(self, cells: f64) -> f64 {
        let (share, trees) = (cells / self.scale.cells(), Self { scale: self.scale.at(EntryLevel::TREES), ..self });
        if share * self.scale.trees() <= FEW_TREES {
            return 30_000.0;
        }
        let factor =
            factor_bytes(self.fill.of_piece(trees.scale, 1.0 / share)) + FACTOR_ROW * share * trees.scale.unknowns();
        2.0 * factor + trees.assembly(share)
    }

    /// What a factorisation needs on its way, for this `share` of the cells: their indices and matrices.
    fn assembly(self, share: f64) -> f64 {
        let size = self.scale.element.lattice(1).values() as f64;
        let pieces = self.scale.piece_count(self.options) as f64;
        let kinds = self.scale.trees().clamp(pieces, KINDS_OF_EQUAL_TREES * pieces);
        let matrices = if self.is_plain { kinds.min(self.scale.cells()) } else { self.scale.cells() };
        share * (self.scale.cells() * (60.0 + 4.0 * size) + matrices * (100.0 + 8.0 * size * size))
    }

    /// The solver of a level that is assembled: its bytes on the first rank alone, and those that all ranks share.
    fn assembled(self) -> [f64; 2] {
        let SolverOptions { method, multigrid, .. } = self.options;
        let level = match method {
            Method::Direct => EntryLevel::Fine,
            Method::Multigrid => multigrid.coarsest.unwrap_or(EntryLevel::TREES),
            _ => return [0.0; 2],
        };
        let level = Self { scale: self.scale.at(level), ..self };
        let unknowns = level.scale.unknowns();
        if *method == Method::Multigrid && multigrid.coarse == Some(CoarseMethod::Amg) {
            return [0.0, level.aggregation()];
        }
        // Names, null vectors and the maps between the subdomains and the solver.
        let bookkeeping = (250.0 + 100.0 * self.scale.element.components as f64) * unknowns;
        let is_large = unknowns > most_direct_unknowns(self.scale.element);
        if *method == Method::Direct || multigrid.coarse.map_or(!is_large, |coarse| coarse == CoarseMethod::Direct) {
            let factor = self.fill.factor(level.scale);
            let is_rounded = *method == Method::Multigrid && self.precision == Precision::Single;
            let stored = factor_bytes(factor) * if is_rounded { 0.5 } else { 1.0 };
            return [stored + 16.0 * factor.largest_front + level.assembly(1.0) + bookkeeping, 0.0];
        }
        let pieces = self.scale.piece_count(self.options) as f64;
        let pieces = pieces.min((unknowns / 1000.0).max(4.0));
        [0.0, 2.0 * pieces * factor_bytes(self.fill.of_piece(level.scale, pieces)) + level.assembly(1.0) + bookkeeping]
    }

    /// What all ranks take to aggregate this scale's level: its prolongation and the levels below, and for a while as
    /// much of its matrix as they keep.
    fn aggregation(self) -> f64 {
        let entries = 2.0 * self.scale.upper_triangle();
        let is_kept = entries <= (KEPT_ENTRIES * self.scale.ranks) as f64;
        f64::from(is_kept) * 12.0 * entries + (30.0 + 130.0 * self.rigid_modes()) * self.scale.unknowns()
    }

    /// What discontinuous elements add on a rank: their vectors and indices, and the records of their faces.
    fn discontinuous(self) -> f64 {
        let Scale { element, is_discontinuous, ranks, .. } = self.scale;
        let vectors = 6 + self.options.krylov_method().vectors(self.options.restart.min(USUAL_ITERATIONS));
        let each_cell =
            (8 * vectors + 30) * element.lattice(1).values() + element.dimension * (16 * element.trace_length() + 150);
        f64::from(is_discontinuous) * self.scale.cells() / ranks as f64 * each_cell as f64
    }

    /// The peak of a `rank` with these subdomains. The first also holds what is solved directly.
    pub fn bytes(self, decomposition: &Decomposition, subdomains: &[Sizes], rank: usize) -> f64 {
        let figures: Vec<_> = subdomains.iter().map(|&sizes| (sizes.count, self.subdomain(sizes))).collect();
        let each = || figures.iter().copied();
        let workers = each().map(|(count, _)| count).sum::<f64>().min(self.scale.threads as f64);
        let passing = each().map(|(_, (_, passing))| passing).fold(0.0, f64::max);
        let [on_first_rank, shared] = self.assembled();
        let whole = f64::from(rank == 0) * on_first_rank
            + shared / self.scale.ranks as f64
            + self.coarser_levels(decomposition, rank);
        let heap = self.discontinuous()
            + whole
            + workers * passing
            + each().map(|(count, (kept, _))| count * kept).sum::<f64>();
        let slack = (SLACK.0 * heap).min(SLACK.1 * self.scale.threads as f64);
        let mesh = TREE * self.scale.trees();
        // While the mesh is built, it takes nearly twice as much.
        PROCESS + f64::from(self.scale.ranks > 1) * MESSAGE_LIBRARY + mesh + (heap + slack).max(0.8 * mesh)
    }

    /// The largest rank's peak on a uniform mesh.
    pub fn ideal_bytes(self) -> Option<f64> {
        let decomposition = &self.scale.decomposition(self.options).ok()?;
        let ideal = [Sizes::ideal(self.scale, decomposition)];
        let of_rank =
            |rank: usize| self.bytes(decomposition, if rank < decomposition.fine_ranks { &ideal } else { &[] }, rank);
        Some(self.coarser_ranks(decomposition).map(of_rank).fold(of_rank(0), f64::max))
    }
}
