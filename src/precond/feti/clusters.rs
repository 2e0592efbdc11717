//! Which subdomains form a cluster.

use crate::linalg::orthonormal_basis;
use crate::space::{Link, Sharing};
use faer::Mat;
use rayon::prelude::*;

/// For each subdomain its cluster's first subdomain, and for each of its links whether that lies inside the cluster.
pub struct Clusters {
    pub labels: Vec<u32>,
    pub is_inside: Vec<Vec<bool>>,
}

/// What one subdomain offers to a cluster.
pub struct Candidate {
    /// The run of pieces that it is in; `None` if something resists one of its motions.
    pub run: Option<u32>,
    /// The mesh's motions at its shared entries.
    pub motions: Mat<f64>,
}

/// A cluster must have no kernel but the motions of one body. So a run of pieces falls into the sets that are joined rigidly,
/// and in the same coordinates, which periodic faces are not. Collective.
pub fn find(sharing: &Sharing, candidates: &[Candidate]) -> Clusters {
    let on_link = |i: usize, link: &Link| {
        Mat::from_fn(link.places.len(), candidates[i].motions.ncols(), |row, j| {
            candidates[i].motions[(link.places[row] as usize, j)]
        })
    };
    let offers = sharing.swap_matrices(|i, link| ([candidates[i].run.unwrap_or(u32::MAX), 0], on_link(i, link)));
    // For each link: whether it may lie inside a cluster, and whether it alone joins its two sides rigidly.
    let judge = |i: usize, link: &Link, ([run, _], theirs): ([u32; 2], Mat<f64>)| {
        let own = on_link(i, link);
        let agrees = candidates[i].run == Some(run) && (&own - &theirs).norm_max() < 1e-9;
        let columns = (&own + &theirs).col_iter().map(|column| column.iter().copied().collect()).collect::<Vec<_>>();
        (agrees, agrees && orthonormal_basis(columns, 1e-7).len() == own.ncols())
    };
    let verdicts: Vec<Vec<(bool, bool)>> = offers
        .into_par_iter()
        .enumerate()
        .map(|(i, offers)| sharing.links(i).iter().zip(offers).map(|(link, offer)| judge(i, link, offer)).collect())
        .collect();

    let mut labels: Vec<u32> = (0..candidates.len()).map(|i| sharing.index(i)).collect();
    loop {
        let theirs = sharing.swap_matrices(|i, _| ([labels[i], 0], Mat::new()));
        let neighbors = |i: usize| theirs[i].iter().map(|([label, _], _)| *label).zip(&verdicts[i]);
        let lowest: Vec<u32> = (0..labels.len())
            .map(|i| neighbors(i).filter(|(_, verdict)| verdict.1).map(|(label, _)| label).fold(labels[i], u32::min))
            .collect();
        if !sharing.comm().any(lowest != labels) {
            let is_inside = (0..labels.len())
                .map(|i| neighbors(i).map(|(label, verdict)| verdict.0 && label == labels[i]).collect())
                .collect();
            return Clusters { labels, is_inside };
        }
        labels = lowest;
    }
}
