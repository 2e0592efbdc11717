//! From the tables of a case file to the library's types.

use super::definitions::Definitions;
use super::document::{Item, Value};
use super::read_solver::options;
use super::section::{Entry, Section};
use super::{Adaptation, Case, Files, LocalRefinement, Timing};
use crate::forest::{MAX_LEVEL, TestPoints};
use crate::output::no_matrix;
use crate::physics::{Setting, material_keys};
use crate::{
    Communicator, Condition, Equation, Error, Field, Material, Mesh, Problem, Result, Selection, SolverOptions,
};
use octoform_kernels::MAX_DEGREE;
use std::path::{Path, PathBuf};

pub const CONDITION_KEYS: [&str; 6] = ["dirichlet", "flux", "robin", "traction", "pressure", "force"];
const BOX_KEYS: [&str; 4] = ["lower", "upper", "trees", "periodic"];

/// What can be checked before the mesh is read, which may take long.
struct Outline<'a> {
    root: Section<'a>,
    mesh_section: Section<'a>,
    problem_section: Section<'a>,
    output: Section<'a>,
    options: SolverOptions,
    adaptation: Option<Adaptation>,
    mesh_file: Option<PathBuf>,
}

/// A `given` mesh takes the place of the document's. Collective.
pub fn case(comm: &Communicator, mut document: Item, path: &Path, given: Option<Mesh>) -> Result<Case> {
    if given.is_some() && ["mesh.shape", "mesh.file"].iter().any(|key| document.find(key).is_some()) {
        ["shape", "file", "merge"].iter().chain(&BOX_KEYS).for_each(|key| document.remove(&["mesh", key]));
    }
    let Outline { mesh_section, mesh_file, .. } = comm.agree(outline(&document, folder_of(path)))?;
    let mesh = match given {
        None => Mesh::shared(comm, || mesh(&mesh_section, mesh_file.as_deref()))?,
        Some(mesh) => {
            let stray = ["merge"].iter().chain(&BOX_KEYS).find_map(|key| mesh_section.get(key));
            let refusal = |entry: Entry<'_>| Err(entry.error("cannot change a mesh that is given beside the case"));
            comm.agree(stray.map_or(Ok(mesh), refusal))?
        }
    };
    let placed = document.place_images(&mesh);
    comm.agree(placed.and_then(|()| on_mesh(outline(&document, folder_of(path))?, mesh, &document, path)))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new(""))
}

fn outline<'a>(document: &'a Item, folder: &Path) -> Result<Outline<'a>> {
    let root = Section::root(document)?;
    let mesh_section =
        root.section("mesh", &[&["shape", "file", "merge", "refine", "local"], &BOX_KEYS[..]].concat())?;
    let problem_section = root.section(
        "problem",
        &[
            &["equation", "element", "penalty", "degree", "plane", "axisymmetric", "exact", "source"],
            &material_keys()[..],
        ]
        .concat(),
    )?;
    let mut options = options(document)?;
    let adaptation = root.get("adapt").map(|_| Adaptation::read(&root)).transpose()?;
    let accuracy = adaptation.as_ref().and_then(|adaptation| adaptation.accuracy);
    if let Some(accuracy) = accuracy.filter(|_| document.find("solver.rtol").is_none()) {
        // The iteration's error must stay well below that of the mesh.
        options.rtol = options.rtol.min(1e-3 * accuracy);
    }
    let output = root.section("output", &["file", "probes", "matrix", "rhs", "every"])?;
    let mesh_file = mesh_section.read("file", |entry| Ok(folder.join(entry.text()?)))?;
    Ok(Outline { root, mesh_section, problem_section, output, options, adaptation, mesh_file })
}

fn on_mesh(outline: Outline<'_>, mesh: Mesh, document: &Item, path: &Path) -> Result<Case> {
    let Outline { root, mesh_section, problem_section, output, mut options, adaptation, mesh_file } = outline;
    let Definitions { names, files: data_files, results } = Definitions::read(&root, &mesh, folder_of(path))?;
    let [root, mesh_section, problem_section, output] =
        [root, mesh_section, problem_section, output].map(|section| section.with_names(&names));
    let problem = problem(&root, &problem_section)?;
    if let Some(entry) = output.get("matrix").filter(|_| problem.is_discontinuous()) {
        return Err(no_matrix().at(entry.item.place.clone()));
    }
    let timing = Timing::read(&root, &output, problem.equation(), &names)?;
    let exact = problem_section.read("exact", |entry| entry.each(Entry::field))?;
    match &timing {
        None => exact.iter().flatten().try_for_each(Field::require_steady)?,
        Some(Timing { stepping, .. }) => {
            if let Some(entry) = ["matrix", "rhs"].iter().find_map(|key| output.get(key)) {
                return Err(entry.error("belongs to a steady case, which has one linear system"));
            }
            if let Some(tolerance) = stepping.chosen_tolerance().filter(|_| document.find("solver.rtol").is_none()) {
                // The iteration's error must stay well below that of a step.
                options.rtol = options.rtol.min(1e-3 * tolerance);
            }
        }
    }
    let local = mesh_section.sections("local", &["center", "vertex", "times"])?;
    Ok(Case {
        refine: mesh_section.read("refine", |entry| entry.count_in(0..=MAX_LEVEL))?.unwrap_or(0),
        local: local.iter().map(local_refinement).collect::<Result<_>>()?,
        exact,
        timing,
        adaptation,
        probes: output.read("probes", |entry| entry.each(|entry| point(entry, mesh.dimension())))?.unwrap_or_default(),
        files: files(&output, path, mesh_file.into_iter().chain(data_files))?,
        results,
        mesh,
        document: document.clone(),
        problem,
        options,
        names: names.clone(),
    })
}

fn point(entry: &Entry<'_>, dimension: usize) -> Result<[f64; 3]> {
    let coordinates = entry.each(Entry::number).ok().filter(|coordinates| coordinates.len() == dimension);
    let coordinates = coordinates
        .ok_or_else(|| entry.error(format_args!("must be a list of points, each a list of {dimension} numbers")))?;
    Ok([0, 1, 2].map(|axis| coordinates.get(axis).copied().unwrap_or(0.0)))
}

fn files(output: &Section<'_>, case: &Path, inputs: impl Iterator<Item = PathBuf>) -> Result<Files> {
    let named = |key: &str, usual: PathBuf| {
        Ok::<_, Error>(
            Some(output.read(key, |entry| entry.text().map(PathBuf::from))?.unwrap_or(usual))
                .filter(|path| !path.as_os_str().is_empty()),
        )
    };
    Ok(Files {
        inputs: [case.into()].into_iter().chain(inputs).collect(),
        output: named("file", Path::new(case.file_name().unwrap_or_default()).with_extension("vtkhdf"))?,
        matrix: named("matrix", PathBuf::new())?,
        rhs: named("rhs", PathBuf::new())?,
        ..Files::default()
    })
}

fn mesh(section: &Section<'_>, file: Option<&Path>) -> Result<Mesh> {
    type Shape = Option<fn() -> Mesh>;
    let shapes: [(&str, Shape); 3] =
        [("box", None), ("l-shape", Some(Mesh::l_shape)), ("fichera", Some(Mesh::fichera))];
    let shape = section.read("shape", |entry| entry.choice(&shapes))?;
    if let Some(entry) = BOX_KEYS.iter().find_map(|key| section.get(key)).filter(|_| !matches!(shape, Some(None))) {
        return Err(entry.error("belongs to `shape = \"box\"`"));
    }
    if let Some(entry) = section.get("merge").filter(|_| shape.is_some()) {
        return Err(entry.error("belongs to `file`: a built-in shape has no nodes to merge"));
    }
    match (shape, file.zip(section.get("file"))) {
        (Some(Some(built_in)), None) => Ok(built_in()),
        (Some(None), None) => grid(section),
        (None, Some((path, entry))) => {
            mesh_from_file(path, section.get("merge")).map_err(|error| error.at(entry.item.place.clone()))
        }
        _ => Err(section.error("[mesh] needs either `shape` or `file`")),
    }
}

fn mesh_from_file(path: &Path, merge: Option<Entry<'_>>) -> Result<Mesh> {
    let Some(merge) = merge else { return Mesh::read(path) };
    match (merge.flag(), merge.number()) {
        (Ok(false), _) => Mesh::read(path),
        (Ok(true), _) => Mesh::read_merged(path, None),
        (_, Ok(distance)) if distance >= 0.0 => Mesh::read_merged(path, Some(distance)),
        _ => Err(merge.must_be("true, false or a distance")),
    }
}

fn grid(section: &Section<'_>) -> Result<Mesh> {
    let [lower, upper] = ["lower", "upper"].map(|key| section.read(key, |entry| entry.each(Entry::number)));
    let lower = lower?;
    let upper = upper?;
    let trees = section.read("trees", |entry| entry.each(Entry::positive_count))?;
    let periodic = section.read("periodic", |entry| entry.each(|axis| axis.choice(&[("x", 0), ("y", 1), ("z", 2)])))?;
    let dimension = lower.as_ref().or(upper.as_ref()).map(Vec::len).or(trees.as_ref().map(Vec::len)).unwrap_or(3);
    let lower = lower.unwrap_or(vec![0.0; dimension]);
    let upper = upper.unwrap_or(vec![1.0; dimension]);
    let mesh = Mesh::periodic_grid(&lower, &upper, &trees.unwrap_or(vec![1; dimension]), &periodic.unwrap_or_default());
    mesh.map_err(|error| error.at(section.place.clone()))
}

fn local_refinement(section: &Section<'_>) -> Result<LocalRefinement> {
    let (test_points, condition) = match (section.read("center", Entry::field)?, section.read("vertex", Entry::field)?)
    {
        (Some(condition), None) => (TestPoints::Center, condition),
        (None, Some(condition)) => (TestPoints::Vertices, condition),
        _ => return Err(section.error("[[mesh.local]] needs either `center` or `vertex`")),
    };
    Ok(LocalRefinement {
        test_points,
        condition,
        times: section.read("times", |entry| entry.count_in(0..=MAX_LEVEL))?.unwrap_or(1),
    })
}

fn problem(root: &Section<'_>, section: &Section<'_>) -> Result<Problem> {
    let equation = section
        .read("equation", |entry| entry.choice(&Equation::ALL.map(|equation| (equation.traits().name, equation))))?;
    let is_discontinuous =
        section.read("element", |entry| entry.choice(&[("continuous", false), ("discontinuous", true)]))? == Some(true);
    let degree = section.read("degree", |entry| entry.count_in(1..=MAX_DEGREE))?;
    let mut problem = Problem::new(equation.unwrap_or(Equation::Diffusion), degree.unwrap_or(2), material(section)?);
    let positive = |entry: &Entry<'_>| {
        entry.number().ok().filter(|&number| number > 0.0).ok_or_else(|| entry.must_be("a positive number"))
    };
    if is_discontinuous {
        problem = problem.discontinuous(section.read("penalty", positive)?.unwrap_or(1.0));
    } else if let Some(entry) = section.get("penalty") {
        return Err(entry.error("belongs to `element = \"discontinuous\"`"));
    }
    problem.is_plane_stress = section.read("plane", |entry| entry.choice(&[("strain", false), ("stress", true)]))?;
    problem.is_axisymmetric = section.read("axisymmetric", Entry::flag)?;
    problem.place = section.get("plane").or(section.get("axisymmetric")).map(|entry| entry.item.place.clone());
    for region in root.sections("region", &[&["on", "where", "source"], &material_keys()[..]].concat())? {
        problem = problem.region(selection(&region)?, material(&region)?);
    }
    for boundary in root.sections("boundary", &[&["on", "point", "where"], &CONDITION_KEYS[..]].concat())? {
        problem = problem.boundary(selection(&boundary)?, condition(&boundary)?);
    }
    Ok(problem)
}

fn material(section: &Section<'_>) -> Result<Material> {
    let mut material = Material::new();
    material.source = section.read("source", |entry| entry.each(Entry::field))?;
    for key in material_keys() {
        if let Some(setting) = section.read(key, setting)? {
            material = material.with(key, setting);
        }
    }
    Ok(material)
}

fn setting(entry: &Entry<'_>) -> Result<Setting> {
    match &entry.item.value {
        Value::List(items) if items.is_empty() => Err(entry.must_be("a field, or a list of them")),
        Value::List(items) if matches!(items[0].value, Value::List(_)) => {
            entry.each(|row| row.each(Entry::field)).map(Setting::Rows)
        }
        Value::List(_) => entry.each(Entry::field).map(Setting::List),
        _ => entry.field().map(Setting::Single),
    }
}

fn selection(section: &Section<'_>) -> Result<Selection> {
    let group = |entry: &Entry<'_>| match &entry.item.value {
        Value::Integer(tag) => Ok(Selection::tag(*tag)),
        Value::Text(name) => Ok(name.as_str().into()),
        _ => Err(entry.must_be("a group's name or tag, or a list of them")),
    };
    let named = section.read("on", |entry| Ok(Selection::union(entry.each(group)?, entry.item.place.clone())))?;
    let point = section.read("point", |entry| {
        if named.is_some() {
            return Err(entry.error("and `on` each select by themselves; give one of them"));
        }
        Ok(Selection::union(vec![Selection::point(&entry.each(Entry::number)?)], entry.item.place.clone()))
    })?;
    let selection = named.or(point).unwrap_or_else(|| Selection::union(vec![Selection::all()], section.place.clone()));
    Ok(section.read("where", Entry::field)?.into_iter().fold(selection, Selection::at))
}

pub fn condition(section: &Section<'_>) -> Result<Condition> {
    let dirichlet =
        |entry: &Entry<'_>| entry.choice(&[("free", ())]).map_or_else(|_| entry.field().map(Some), |()| Ok(None));
    let condition = Condition {
        dirichlet: section.read("dirichlet", |entry| entry.each(dirichlet))?,
        flux: section.read("flux", Entry::field)?,
        robin: section.read("robin", Entry::field)?,
        traction: section.read("traction", |entry| entry.each(Entry::field))?,
        pressure: section.read("pressure", Entry::field)?,
        force: section.read("force", |entry| entry.each(Entry::field))?,
    };
    if condition.dirichlet.is_none() && condition.loads().next().is_none() {
        let keys = "`dirichlet`, `flux`, `robin`, `traction`, `pressure` or `force`";
        return Err(section.error(format!("[[boundary]] needs a condition: {keys}")));
    }
    Ok(condition)
}
