//! Which subdomains form a cluster.

use crate::linalg::orthonormal_basis;
use crate::space::{Link, Sharing};
use faer::Mat;
use rayon::prelude::*;

/// For each subdomain the piece and the index of its cluster's first subdomain, and for each of its links whether that
/// lies inside the cluster.
pub struct Clusters {
    pub labels: Vec<[u32; 2]>,
    pub is_inside: Vec<Vec<bool>>,
}

/// What one subdomain offers to a cluster.
pub struct Candidate {
    pub piece: usize,
    /// The run of pieces that it is in; `None` if its matrix resists some rigid-body mode, or if it touches a periodic
    /// face, across which no rotation is continuous.
    pub run: Option<u32>,
    /// The mesh's rigid-body modes at its shared entries, with the same bits in all sharers.
    pub rigid_modes: Mat<f64>,
}

/// A cluster's null space must be the rigid-body modes of one body. So a run of pieces falls into the sets that are
/// joined rigidly. Collective.
pub fn find(sharing: &Sharing, candidates: &[Candidate]) -> Clusters {
    let runs = sharing.swap_values(|i| candidates[i].run.unwrap_or(u32::MAX));
    let rigid_links = |i: usize| {
        let Candidate { run, rigid_modes, .. } = &candidates[i];
        let is_rigid = |link: &Link| {
            let column = |j: usize| link.places.iter().map(|&place| rigid_modes[(place as usize, j)]).collect();
            orthonormal_basis((0..rigid_modes.ncols()).map(column), 1e-7).len() == rigid_modes.ncols()
        };
        let links = sharing.links(i).iter().zip(&runs[i]);
        links.map(|(link, theirs)| *run == Some(*theirs) && is_rigid(link)).collect()
    };
    let joins: Vec<Vec<bool>> = (0..candidates.len()).into_par_iter().map(rigid_links).collect();

    let mut labels: Vec<[u32; 2]> =
        (0..candidates.len()).map(|i| [candidates[i].piece as u32, sharing.index(i)]).collect();
    loop {
        let theirs = sharing.swap_values(|i| labels[i]);
        let neighbors = |i: usize| theirs[i].iter().copied();
        let joined = |i: usize| neighbors(i).zip(&joins[i]).filter_map(|(label, &joins)| joins.then_some(label));
        let lowest: Vec<[u32; 2]> = (0..labels.len()).map(|i| joined(i).fold(labels[i], Ord::min)).collect();
        if !sharing.comm().any(lowest != labels) {
            let is_inside = (0..labels.len()).map(|i| neighbors(i).map(|label| label == labels[i]).collect()).collect();
            return Clusters { labels, is_inside };
        }
        labels = lowest;
    }
}
