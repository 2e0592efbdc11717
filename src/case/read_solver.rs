//! From the `[solver]` table of a case file to the solver's options.

use super::document::Item;
use super::section::{Entry, Section};
use crate::{
    BddcOptions, CoarseMethod, CoarseSolve, CoarseSpace, Constraints, EntryLevel, Error, FetiOptions,
    FetiPreconditioner, KrylovMethod, LocalSolve, Method, MultigridOptions, Precision, Result, Scaling, SchwarzOptions,
    Smoother, SmootherBlocks, SolverOptions,
};

pub fn options(document: &Item) -> Result<SolverOptions> {
    let keys = [
        "method",
        "krylov",
        "rtol",
        "max_iterations",
        "restart",
        "subdomains",
        "memory_limit",
        "multigrid",
        "bddc",
        "schwarz",
        "feti",
    ];
    let section = Section::root(document)?.section("solver", &keys)?;
    let (schwarz, feti) = (schwarz(&section)?, feti(&section)?);
    let mut options = SolverOptions {
        multigrid: multigrid(&section)?,
        bddc: bddc(&section)?,
        schwarz,
        feti,
        ..SolverOptions::default()
    };
    let methods = [
        ("bddc", Method::Bddc),
        ("multigrid", Method::Multigrid),
        ("schwarz", Method::Schwarz),
        ("feti", Method::Feti),
        ("direct", Method::Direct),
    ];
    let iterations = [
        ("cg", KrylovMethod::Cg),
        ("flexible-cg", KrylovMethod::FlexibleCg),
        ("pipelined-cg", KrylovMethod::PipelinedCg),
        ("gmres", KrylovMethod::Gmres),
        ("fgmres", KrylovMethod::Fgmres),
        ("pipelined-gmres", KrylovMethod::PipelinedGmres),
    ];
    section.update("method", &mut options.method, |entry| entry.choice(&methods))?;
    options.names_method =
        section.get("method").is_some() || section.get("bddc").is_some_and(|table| !table.is_empty_table());
    options.named_keys = document.find("solver").map(Item::dotted_keys);
    section.update("krylov", &mut options.krylov, |entry| entry.choice(&iterations))?;
    section.update("rtol", &mut options.rtol, Entry::number)?;
    section.update("max_iterations", &mut options.max_iterations, Entry::positive_count)?;
    section.update("subdomains", &mut options.subdomains, Entry::positive_count)?;
    section.update("restart", &mut options.restart, Entry::positive_count)?;
    section.update("memory_limit", &mut options.memory_limit, Entry::bytes)?;
    match options.fault() {
        Some((key, message)) => Err(Error::input(message).at(document.find(key).map(|item| item.place.clone()))),
        None => Ok(options),
    }
}

fn schwarz(solver: &Section<'_>) -> Result<SchwarzOptions> {
    let section = solver.section("schwarz", &["overlap", "coarse", "vectors", "threshold", "masters"])?;
    let mut options = SchwarzOptions::default();
    let spaces = [("geneo", CoarseSpace::Geneo), ("kernel", CoarseSpace::Kernel), ("none", CoarseSpace::None)];
    section.update("overlap", &mut options.overlap, |entry| entry.count_in(0..=usize::MAX))?;
    section.update("coarse", &mut options.coarse, |entry| entry.choice(&spaces))?;
    section.update("vectors", &mut options.vectors, Entry::positive_count)?;
    // A count alone means that count.
    options.threshold = section
        .read("threshold", Entry::number)?
        .unwrap_or(section.get("vectors").map_or(options.threshold, |_| f64::INFINITY));
    section.update("masters", &mut options.masters, Entry::positive_count)?;
    Ok(options)
}

fn feti(solver: &Section<'_>) -> Result<FetiOptions> {
    let section = solver.section("feti", &["preconditioner", "clusters", "masters"])?;
    let mut options = FetiOptions::default();
    let kinds = [("dirichlet", FetiPreconditioner::Dirichlet), ("lumped", FetiPreconditioner::Lumped)];
    section.update("preconditioner", &mut options.preconditioner, |entry| entry.choice(&kinds))?;
    section.update("clusters", &mut options.clusters, Entry::positive_count)?;
    section.update("masters", &mut options.masters, Entry::positive_count)?;
    Ok(options)
}

fn multigrid(solver: &Section<'_>) -> Result<MultigridOptions> {
    let section = solver.section("multigrid", &["smoother", "blocks", "steps", "precision", "coarse", "coarsest"])?;
    let mut options = MultigridOptions::default();
    section.update("smoother", &mut options.smoother, |entry| {
        entry.choice(&[("chebyshev", Smoother::Chebyshev), ("jacobi", Smoother::Jacobi)])
    })?;
    let blocks =
        [("points", SmootherBlocks::Points), ("lines", SmootherBlocks::Lines), ("planes", SmootherBlocks::Planes)];
    section.update("blocks", &mut options.blocks, |entry| entry.choice(&blocks))?;
    section.update("steps", &mut options.steps, Entry::positive_count)?;
    section.update("precision", &mut options.precision, |entry| {
        entry.choice(&[("single", Precision::Single), ("double", Precision::Double)])
    })?;
    section.update("coarse", &mut options.coarse, |entry| {
        entry.choice(&[("direct", CoarseMethod::Direct), ("bddc", CoarseMethod::Bddc), ("amg", CoarseMethod::Amg)])
    })?;
    section.update("coarsest", &mut options.coarsest, level)?;
    Ok(options)
}

fn level(entry: &Entry<'_>) -> Result<EntryLevel> {
    let names = [("fine", EntryLevel::Fine), ("quadratic", EntryLevel::Quadratic), ("linear", EntryLevel::Linear)];
    let level = entry.count_in(0..=usize::MAX).map(EntryLevel::BelowLinear).or_else(|_| entry.choice(&names));
    level.map_err(|_| entry.must_be("\"fine\", \"quadratic\", \"linear\" or a number of mesh levels below that"))
}

fn bddc(solver: &Section<'_>) -> Result<BddcOptions> {
    let keys = [
        "entry",
        "constraints",
        "local",
        "dirichlet",
        "neumann",
        "basis",
        "coarse",
        "scaling",
        "adaptive_threshold",
        "coarse_subdomains",
        "coarse_ranks",
        "overlap",
    ];
    let section = solver.section("bddc", &keys)?;
    let kinds = [("multigrid", LocalSolve::Multigrid), ("exact", LocalSolve::Exact)];
    let mut options =
        BddcOptions::with_local(section.read("local", |entry| entry.choice(&kinds))?.unwrap_or(LocalSolve::Multigrid));
    let solves = ["local", "dirichlet", "neumann", "basis", "scaling", "adaptive_threshold"];
    options.names_solves = solves.iter().any(|key| section.get(key).is_some());
    section.update("entry", &mut options.entry, level)?;
    for (key, slot) in
        [("dirichlet", &mut options.dirichlet), ("neumann", &mut options.neumann), ("basis", &mut options.basis)]
    {
        section.update(key, slot, |entry| {
            let solve = entry.number().map(LocalSolve::Tolerance).or_else(|_| entry.choice(&kinds));
            solve.map_err(|_| entry.must_be("\"multigrid\", \"exact\" or a tolerance"))
        })?;
    }
    section.update("coarse", &mut options.coarse, |entry| {
        let solve = entry
            .number()
            .map(CoarseSolve::Tolerance)
            .or_else(|_| entry.choice(&[("exact", CoarseSolve::Exact), ("amg", CoarseSolve::Amg)]));
        solve.map_err(|_| entry.must_be("\"exact\", \"amg\" or a tolerance"))
    })?;
    let constraints =
        [("c", Constraints::Corners), ("ce", Constraints::CornersEdges), ("cef", Constraints::CornersEdgesFaces)];
    section.update("constraints", &mut options.constraints, |entry| entry.choice(&constraints))?;
    section.update("adaptive_threshold", &mut options.adaptive_threshold, Entry::number)?;
    let scalings =
        [("multiplicity", Scaling::Multiplicity), ("stiffness", Scaling::Stiffness), ("deluxe", Scaling::Deluxe)];
    let usual = options.adaptive_threshold.map_or(options.scaling, |_| Scaling::Deluxe);
    options.scaling = section.read("scaling", |entry| entry.choice(&scalings))?.unwrap_or(usual);
    section.update("coarse_subdomains", &mut options.coarse_subdomains, |entry| entry.each(Entry::positive_count))?;
    section.update("coarse_ranks", &mut options.coarse_ranks, |entry| entry.each(Entry::positive_count))?;
    section.update("overlap", &mut options.overlap, Entry::flag)?;
    Ok(options)
}
