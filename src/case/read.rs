//! From the tables of a case file to the library's types.

use super::document::{Item, Value};
use super::section::{Entry, Section};
use super::{Adaptation, Case, LocalRefinement};
use crate::forest::{MAX_LEVEL, Probe};
use crate::{
    BddcOptions, CoarseMethod, CoarseSolve, CoarseSpace, Condition, Constraints, Equation, Error, FetiOptions,
    FetiPreconditioner, KrylovMethod, LocalSolve, Material, Mesh, Method, MultigridOptions, Precision, Problem, Result,
    Scaling, SchwarzOptions, Selection, Smoother, SolverOptions,
};
use octoform_kernels::MAX_DEGREE;
use std::path::{Path, PathBuf};

const TABLES: [&str; 7] = ["mesh", "problem", "region", "boundary", "solver", "adapt", "output"];
const MATERIAL_KEYS: [&str; 7] = ["coefficient", "reaction", "source", "young", "poisson", "lambda", "mu"];
const BOX_KEYS: [&str; 4] = ["lower", "upper", "trees", "periodic"];
const MOST_CYCLES: usize = 1000;

pub fn case(document: &Item, path: &Path) -> Result<Case> {
    let root = Section::root(document, &TABLES)?;
    let mesh_section = root.section("mesh", &[&["shape", "file", "refine", "local"], &BOX_KEYS[..]].concat())?;
    let problem_section =
        root.section("problem", &[&["equation", "element", "degree", "exact"], &MATERIAL_KEYS[..]].concat())?;
    let (problem, options) = (problem(&root, &problem_section)?, options(document)?);
    let default_output = Path::new(path.file_name().unwrap_or_default()).with_extension("vtkhdf");
    let output = root
        .section("output", &["file"])?
        .read("file", |entry| entry.text().map(PathBuf::from))?
        .unwrap_or(default_output);
    let local = mesh_section.sections("local", &["center", "vertex", "times"])?;
    Ok(Case {
        refine: mesh_section.read("refine", |entry| entry.count_in(0..=MAX_LEVEL))?.unwrap_or(0),
        local: local.iter().map(local_refinement).collect::<Result<_>>()?,
        exact: problem_section.read("exact", |entry| entry.each(Entry::field))?,
        adaptation: root.get("adapt").map(|_| adaptation(&root)).transpose()?,
        output: Some(output).filter(|path| !path.as_os_str().is_empty()),
        mesh: mesh(&mesh_section, path)?,
        trace: None,
        document: document.clone(),
        problem,
        options,
    })
}

fn mesh(section: &Section<'_>, case_path: &Path) -> Result<Mesh> {
    type Shape = Option<fn() -> Mesh>;
    let shapes: [(&str, Shape); 3] =
        [("box", None), ("l-shape", Some(Mesh::l_shape)), ("fichera", Some(Mesh::fichera))];
    let shape = section.read("shape", |entry| entry.choice(&shapes))?;
    if let Some(entry) = BOX_KEYS.iter().find_map(|key| section.get(key)).filter(|_| !matches!(shape, Some(None))) {
        return Err(entry.error("belongs to `shape = \"box\"`"));
    }
    match (shape, section.get("file")) {
        (Some(Some(built_in)), None) => Ok(built_in()),
        (Some(None), None) => grid(section),
        (None, Some(file)) => Mesh::read(case_path.parent().unwrap_or(Path::new("")).join(file.text()?))
            .map_err(|error| error.at(file.item.place.clone())),
        _ => Err(section.error("[mesh] needs either `shape` or `file`")),
    }
}

fn grid(section: &Section<'_>) -> Result<Mesh> {
    let [lower, upper] = ["lower", "upper"].map(|key| section.read(key, |entry| entry.each(Entry::number)));
    let (lower, upper, trees) = (lower?, upper?, section.read("trees", |entry| entry.each(Entry::positive_count))?);
    let periodic = section.read("periodic", |entry| entry.each(|axis| axis.choice(&[("x", 0), ("y", 1), ("z", 2)])))?;
    let dimension = lower.as_ref().or(upper.as_ref()).map(Vec::len).or(trees.as_ref().map(Vec::len)).unwrap_or(3);
    let (lower, upper) = (lower.unwrap_or(vec![0.0; dimension]), upper.unwrap_or(vec![1.0; dimension]));
    let mesh = Mesh::periodic_grid(&lower, &upper, &trees.unwrap_or(vec![1; dimension]), &periodic.unwrap_or_default());
    mesh.map_err(|error| error.at(section.place.clone()))
}

fn local_refinement(section: &Section<'_>) -> Result<LocalRefinement> {
    let (probe, condition) = match (section.read("center", Entry::field)?, section.read("vertex", Entry::field)?) {
        (Some(condition), None) => (Probe::Center, condition),
        (None, Some(condition)) => (Probe::Vertices, condition),
        _ => return Err(section.error("[[mesh.local]] needs either `center` or `vertex`")),
    };
    Ok(LocalRefinement {
        probe,
        condition,
        times: section.read("times", |entry| entry.count_in(0..=MAX_LEVEL))?.unwrap_or(1),
    })
}

fn problem(root: &Section<'_>, section: &Section<'_>) -> Result<Problem> {
    let equation = section.read("equation", |entry| {
        entry.choice(&[("diffusion", Equation::Diffusion), ("elasticity", Equation::Elasticity)])
    })?;
    section.read("element", |entry| entry.choice(&[("continuous", ())]))?;
    let degree = section.read("degree", |entry| entry.count_in(1..=MAX_DEGREE))?;
    let mut problem = Problem::new(equation.unwrap_or(Equation::Diffusion), degree.unwrap_or(2), material(section)?);
    for region in root.sections("region", &[&["on", "where"], &MATERIAL_KEYS[..]].concat())? {
        problem = problem.region(selection(&region)?, material(&region)?);
    }
    for boundary in root.sections("boundary", &["on", "where", "dirichlet", "flux", "robin", "traction", "pressure"])? {
        problem = problem.boundary(selection(&boundary)?, condition(&boundary)?);
    }
    Ok(problem)
}

fn material(section: &Section<'_>) -> Result<Material> {
    let field = |key: &str| section.read(key, Entry::field);
    Ok(Material {
        coefficient: field("coefficient")?,
        reaction: field("reaction")?,
        young: field("young")?,
        poisson: field("poisson")?,
        lambda: field("lambda")?,
        mu: field("mu")?,
        source: section.read("source", |entry| entry.each(Entry::field))?,
    })
}

fn selection(section: &Section<'_>) -> Result<Selection> {
    let group = |entry: &Entry<'_>| match &entry.item.value {
        Value::Integer(tag) => Ok(Selection::tag(*tag)),
        Value::Text(name) => Ok(name.as_str().into()),
        _ => Err(entry.must_be("a group's name or tag, or a list of them")),
    };
    let named = section.read("on", |entry| Ok(Selection::union(entry.each(group)?, entry.item.place.clone())))?;
    let selection = named.unwrap_or_else(|| Selection::union(vec![Selection::all()], section.place.clone()));
    Ok(section.read("where", Entry::field)?.into_iter().fold(selection, Selection::at))
}

fn condition(section: &Section<'_>) -> Result<Condition> {
    let held =
        |entry: &Entry<'_>| entry.choice(&[("free", ())]).map_or_else(|_| entry.field().map(Some), |()| Ok(None));
    let condition = Condition {
        dirichlet: section.read("dirichlet", |entry| entry.each(held))?,
        flux: section.read("flux", Entry::field)?,
        robin: section.read("robin", Entry::field)?,
        traction: section.read("traction", |entry| entry.each(Entry::field))?,
        pressure: section.read("pressure", Entry::field)?,
    };
    match condition {
        Condition { dirichlet: None, flux: None, robin: None, traction: None, pressure: None } => {
            Err(section.error("[[boundary]] needs a condition: `dirichlet`, `flux`, `robin`, `traction` or `pressure`"))
        }
        condition => Ok(condition),
    }
}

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
    let section = Section::root(document, &TABLES)?.section("solver", &keys)?;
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
    let (section, mut options) = (
        solver.section("schwarz", &["overlap", "coarse", "vectors", "threshold", "masters"])?,
        SchwarzOptions::default(),
    );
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
    let (section, mut options) = (solver.section("feti", &["preconditioner", "clusters"])?, FetiOptions::default());
    let kinds = [("dirichlet", FetiPreconditioner::Dirichlet), ("lumped", FetiPreconditioner::Lumped)];
    section.update("preconditioner", &mut options.preconditioner, |entry| entry.choice(&kinds))?;
    section.update("clusters", &mut options.clusters, Entry::positive_count)?;
    Ok(options)
}

fn multigrid(solver: &Section<'_>) -> Result<MultigridOptions> {
    let (section, mut options) =
        (solver.section("multigrid", &["smoother", "steps", "precision", "coarse"])?, MultigridOptions::default());
    section.update("smoother", &mut options.smoother, |entry| {
        entry.choice(&[("chebyshev", Smoother::Chebyshev), ("jacobi", Smoother::Jacobi)])
    })?;
    section.update("steps", &mut options.steps, Entry::positive_count)?;
    section.update("precision", &mut options.precision, |entry| {
        entry.choice(&[("single", Precision::Single), ("double", Precision::Double)])
    })?;
    section.update("coarse", &mut options.coarse, |entry| {
        entry.choice(&[("direct", CoarseMethod::Direct), ("bddc", CoarseMethod::Bddc)])
    })?;
    Ok(options)
}

fn bddc(solver: &Section<'_>) -> Result<BddcOptions> {
    let keys = [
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
    for (key, slot) in
        [("dirichlet", &mut options.dirichlet), ("neumann", &mut options.neumann), ("basis", &mut options.basis)]
    {
        section.update(key, slot, |entry| {
            let solve = entry.number().map(LocalSolve::Tolerance).or_else(|_| entry.choice(&kinds));
            solve.map_err(|_| entry.must_be("\"multigrid\", \"exact\" or a tolerance"))
        })?;
    }
    section.update("coarse", &mut options.coarse, |entry| {
        let solve =
            entry.number().map(CoarseSolve::Tolerance).or_else(|_| entry.choice(&[("exact", CoarseSolve::Exact)]));
        solve.map_err(|_| entry.must_be("\"exact\" or a tolerance"))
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

fn adaptation(root: &Section<'_>) -> Result<Adaptation> {
    let section =
        root.section("adapt", &["cycles", "refine_fraction", "coarsen_fraction", "tolerance", "max_unknowns"])?;
    let share = |key: &str| section.read(key, |entry| entry.number_in(0.0..=1.0));
    let adaptation = Adaptation {
        cycles: section.read("cycles", |entry| entry.count_in(1..=MOST_CYCLES))?.unwrap_or(1),
        refine_fraction: share("refine_fraction")?,
        coarsen_fraction: share("coarsen_fraction")?.unwrap_or(0.0),
        tolerance: section.read("tolerance", |entry| entry.number_in(0.0..=1e300))?.unwrap_or(0.0),
        max_unknowns: section.read("max_unknowns", Entry::positive_count)?.map_or(u64::MAX, |count| count as u64),
    };
    if adaptation.refine_fraction.unwrap_or(0.0) + adaptation.coarsen_fraction > 1.0 {
        return Err(section.error("`refine_fraction` and `coarsen_fraction` add up to more than 1"));
    }
    Ok(adaptation)
}
