//! Primal constraints.
//!
//! Interface unknowns fall into classes by their set of sharers, and by the periodic faces that they lie on. Each
//! sharer decides a class's constraints by itself, from the classes that all of them see, and reaches the same result.

use crate::linalg::{column, orthonormal_basis};
use crate::precond::Constraints;
use crate::precond::coarse::Unknown;
use crate::precond::subproblem::Subproblem;
use crate::space::{Key, Link, Sharing};
use faer::Mat;
use foldhash::HashMap;
use std::cmp::Reverse;

/// Interface unknowns with the same sharers.
pub struct Class {
    /// Ascending, and with this subdomain among them.
    pub sharers: Vec<u32>,
    /// One bit for each axis along which its nodes have periodic images.
    pub periodic_axes: u8,
    /// Counted from the first shared entry, in the same order in all sharers.
    pub entries: Vec<usize>,
    /// Orthonormal weights, one list for each constraint.
    pub constraints: Vec<Vec<f64>>,
}

/// A rigid-body mode is independent of others if orthogonalisation leaves more than this of it, for each entry.
const DISTINCT: f64 = 1e-9;

/// A face with no more edges and corners than this crosses a thin part, in which those hardly stop its two sides from
/// bending against each other. So it keeps its mean rotations continuous too.
const FEW_BORDERS: usize = 2;

/// A subdomain's classes, those with most sharers first, without constraints. Only the links that `counts` accepts, by
/// their number, make sharers.
pub fn classes(
    sharing: &Sharing,
    subdomain: usize,
    periodic_axes: &[u8],
    counts: impl Fn(usize) -> bool,
) -> Vec<Class> {
    let links = sharing.links(subdomain).iter().enumerate();
    let links: Vec<&Link> = links.filter(|&(number, _)| counts(number)).map(|(_, link)| link).collect();
    let mut set_of = vec![0; periodic_axes.len()];
    let mut sets = vec![vec![sharing.index(subdomain)]];
    for link in &links {
        let mut with_neighbor = HashMap::default();
        for &place in &link.places {
            let set = &mut set_of[place as usize];
            *set = *with_neighbor.entry(*set).or_insert_with(|| {
                sets.push([&sets[*set][..], &[link.neighbor.index]].concat());
                sets.len() - 1
            });
        }
    }
    let mut entries: HashMap<(usize, u8), Vec<usize>> = HashMap::default();
    for link in &links {
        for entry in link.places.iter().map(|&place| place as usize) {
            if sets[set_of[entry]][1] == link.neighbor.index {
                entries.entry((set_of[entry], periodic_axes[entry])).or_default().push(entry);
            }
        }
    }
    sets.iter_mut().for_each(|sharers| sharers.sort_unstable());
    let class = |((set, axes), entries): ((usize, u8), _)| Class {
        sharers: sets[set].clone(),
        periodic_axes: axes,
        entries,
        constraints: Vec::new(),
    };
    let mut classes: Vec<Class> = entries.into_iter().map(class).collect();
    classes.sort_by_cached_key(|class| (Reverse(class.sharers.len()), class.sharers.clone(), class.periodic_axes));
    classes
}

/// Gives each class the means that were asked for, and further constraints until its sharers cannot move rigidly
/// against each other.
pub fn constrain(
    classes: &mut [Class],
    rigid_modes: &Mat<f64>,
    [dimension, components]: [usize; 2],
    wanted: Constraints,
) {
    for index in 0..classes.len() {
        let class = &classes[index];
        let means = basis_of(rigid_modes, components, &class.entries);
        let kind = match class.sharers.len() {
            _ if means.len() == class.entries.len() => Constraints::Corners,
            2 if dimension == 3 => Constraints::CornersEdgesFaces,
            _ => Constraints::CornersEdges,
        };
        if kind == Constraints::CornersEdgesFaces
            && kind == wanted
            && common_to_last(&classes[..=index]).count() <= FEW_BORDERS + 1
        {
            classes[index].constraints = basis_of(rigid_modes, rigid_modes.ncols(), &class.entries);
        } else if kind <= wanted {
            classes[index].constraints = means;
        }
        let unconstrained = unconstrained_modes(&classes[..=index], rigid_modes);
        let constraints = &mut classes[index].constraints;
        if !unconstrained.is_empty() {
            *constraints = orthonormal_basis(std::mem::take(constraints).into_iter().chain(unconstrained), 1e-6);
        }
    }
}

/// An orthonormal basis of the first `count` rigid-body modes on the given entries.
fn basis_of(rigid_modes: &Mat<f64>, count: usize, entries: &[usize]) -> Vec<Vec<f64>> {
    let columns = (0..count).map(|mode| entries.iter().map(|&entry| rigid_modes[(entry, mode)]).collect());
    orthonormal_basis(columns, DISTINCT * (entries.len() as f64).sqrt())
}

/// The classes that all sharers of the last one have, with that among them.
fn common_to_last(classes: &[Class]) -> impl Iterator<Item = &Class> {
    let last = &classes[classes.len() - 1];
    classes.iter().filter(|class| {
        class.periodic_axes == last.periodic_axes && last.sharers.iter().all(|s| class.sharers.contains(s))
    })
}

/// The rigid-body modes of the classes [common to the last](common_to_last) on which all their constraints vanish,
/// restricted to the last class. The sharers could hinge by these, so they become constraints too.
fn unconstrained_modes(classes: &[Class], rigid_modes: &Mat<f64>) -> Vec<Vec<f64>> {
    let last = &classes[classes.len() - 1];
    let common: Vec<&Class> = common_to_last(classes).collect();
    let entries: Vec<usize> = common.iter().flat_map(|class| &class.entries).copied().collect();
    let basis = basis_of(rigid_modes, rigid_modes.ncols(), &entries);
    let (mut responses, mut first) = (Vec::new(), 0);
    for class in common {
        let response =
            |weights: &Vec<f64>, mode: &Vec<f64>| weights.iter().zip(&mode[first..]).map(|(a, b)| a * b).sum();
        responses
            .extend(class.constraints.iter().map(|weights| basis.iter().map(|mode| response(weights, mode)).collect()));
        first += class.entries.len();
    }
    // A single corner responds by about 1/√n. One that responds far less has too short a lever to fix the mode.
    let noticed = orthonormal_basis(responses, 0.02 / (entries.len() as f64).sqrt());
    let count = noticed.len();
    let units = (0..basis.len()).map(|i| (0..basis.len()).map(|j| f64::from(i == j)).collect());
    let on_last = |weights: &Vec<f64>| {
        let rows = entries.len() - last.entries.len()..entries.len();
        rows.map(|row| weights.iter().zip(&basis).map(|(weight, mode)| weight * mode[row]).sum()).collect()
    };
    orthonormal_basis(noticed.into_iter().chain(units), 1e-3)[count..].iter().map(on_last).collect()
}

/// A subdomain's constraints as coarse unknowns. `key` names one by its class's first entry and its number there.
pub fn unknowns(subproblem: &dyn Subproblem, classes: &[Class], key: impl Fn(usize, u32) -> Key) -> Vec<Unknown> {
    let rigid_modes = &subproblem.shared_rigid_modes();
    let mut unknowns = Vec::new();
    for class in classes {
        for (constraint, number) in each_constraint(std::slice::from_ref(class)).zip(0..) {
            let diagonal = &subproblem.diagonal()[subproblem.layout().inner..];
            let terms = constraint.0.iter().zip(constraint.1);
            let measure = || terms.map(|(&entry, weight)| weight * weight * diagonal[entry]).sum();
            unknowns.push(Unknown {
                key: key(subproblem.layout().inner + class.entries[0], number),
                periodic_axes: class.periodic_axes,
                measure: subproblem.may_be_dependent().then(measure),
                rigid_modes: (0..rigid_modes.ncols()).map(|j| evaluate(constraint, column(rigid_modes, j))).collect(),
            });
        }
    }
    unknowns
}

/// The rows of C, each as its class's entries and their weights.
pub fn each_constraint(classes: &[Class]) -> impl Iterator<Item = (&[usize], &[f64])> {
    classes.iter().flat_map(|class| class.constraints.iter().map(|weights| (&class.entries[..], &weights[..])))
}

/// The value of a constraint on an interface vector.
pub fn evaluate((entries, weights): (&[usize], &[f64]), interface: &[f64]) -> f64 {
    entries.iter().zip(weights).map(|(&entry, weight)| weight * interface[entry]).sum()
}

/// Adds a multiple of a constraint's weights to an interface vector.
pub fn spread((entries, weights): (&[usize], &[f64]), factor: f64, interface: &mut [f64]) {
    entries.iter().zip(weights).for_each(|(&entry, weight)| interface[entry] += factor * weight);
}
