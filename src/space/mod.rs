//! Finite element spaces, as lists of subdomains.
//!
//! Each subdomain numbers its own nodes, and a vector is the subdomains' arrays with the values on their interfaces
//! repeated. All communication of vectors is one primitive, [`Sharing::sum`].

mod constraints;
mod draft;
mod hanging;
mod layout;
mod numbering;
mod placement;
mod sharing;
mod skeleton;
mod sum;
mod validate;
mod vector;

use crate::forest::{Block, Cell, Cuts, HangingFamily, Subdomain};
use crate::mesh::Site;
use crate::{Communicator, Mesh};
pub use constraints::{Constraints, refinement_matrix};
use draft::Draft;
pub use layout::{Layout, Role};
pub use numbering::{Numbering, Slot, patches_of, slice_of};
use octoform_kernels::{Element, Simd};
pub use placement::{Key, Unplaced, place};
use rayon::prelude::*;
pub use sharing::{Link, Neighbor, Sharing};
pub use skeleton::{Skeleton, quarters};
use std::sync::Arc;
pub use sum::Steps;
pub use vector::{Partial, Vector};

/// The nodes of one element on this rank's subdomains.
#[derive(Clone)]
pub struct Space {
    pub numberings: Vec<Arc<Numbering>>,
    pub sharing: Arc<Sharing>,
}

/// What all spaces of one problem have in common.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub mesh: &'a Mesh,
    pub comm: &'a Communicator,
    /// `None` for a single subdomain that is taken without its neighbours, as in its own V-cycle.
    pub cuts: Option<&'a Cuts>,
    pub simd: Simd,
    pub dirichlet: &'a dyn DirichletSites,
}

/// Where a problem has Dirichlet values.
pub trait DirichletSites: Sync {
    /// One bit for each component that has a Dirichlet value at a site on a tree's boundary.
    fn dirichlet_components(&self, site: Site) -> u8;
}

/// The cells of one subdomain, with the places where nodes hang.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    pub blocks: &'a [Block],
    pub hanging_families: &'a [HangingFamily],
    /// The single cells among the blocks that other subdomains may have too.
    pub common: &'a [Cell],
}

impl Space {
    /// Numbers the nodes of each subdomain and finds those that are shared. Collective.
    pub fn new(setting: Setting<'_>, element: Element, subdomains: &[Cells<'_>]) -> Self {
        let (drafts, unplaced): (Vec<Draft>, Vec<Unplaced>) =
            subdomains.par_iter().with_max_len(1).map(|&cells| Draft::new(setting, element, cells)).unzip();
        let home = |key: &Key| {
            setting.cuts.map_or(0, |cuts| cuts.rank_of(Cell::finest_at(element.dimension, bytemuck::cast(*key))))
        };
        let (sharing, places) = place(setting.comm, element.components, unplaced, home);
        let finish = |((draft, places), &layout): ((Draft, Vec<u32>), &Layout)| Arc::new(draft.finish(&places, layout));
        let numberings = drafts.into_par_iter().zip(places).zip(sharing.layouts()).map(finish).collect();
        Self { numberings, sharing: Arc::new(sharing) }
    }

    /// The discontinuous space, in which each cell is a patch with nodes of its own.
    pub fn broken(comm: &Communicator, element: Element, subdomains: &[Subdomain]) -> Self {
        let lattice = element.lattice(1);
        let components = element.components as u32;
        let sharing =
            Sharing::disjoint(comm, subdomains.iter().map(|subdomain| subdomain.cell_count() * lattice.values()));
        let mut ranks = vec![0; lattice.nodes()];
        lattice.entity_order().iter().zip(0..).for_each(|(&node, rank)| ranks[node as usize] = rank);
        let in_cell: Vec<u32> = ranks.iter().flat_map(|rank| rank * components..(rank + 1) * components).collect();
        let number = |(subdomain, &layout): (&Subdomain, &Layout)| {
            let mut cells: Vec<Block> =
                subdomain.blocks.iter().flat_map(|block| block.cells()).map(Block::from).collect();
            cells.sort();
            let indices = (0..layout.free as u32)
                .step_by(in_cell.len())
                .flat_map(|first| in_cell.iter().map(move |index| first + index))
                .collect();
            Arc::new(Numbering::new(element, cells, indices, Default::default()).renumbered(layout, |_| {}))
        };
        Self {
            numberings: (subdomains, sharing.layouts()).into_par_iter().map(number).collect(),
            sharing: Arc::new(sharing),
        }
    }

    /// One subdomain as a space of its own, in which its interface is a natural boundary.
    pub fn alone(numbering: &Arc<Numbering>) -> Self {
        Self { numberings: vec![numbering.clone()], sharing: Arc::new(Sharing::alone(numbering.layout)) }
    }
}

impl<'a> From<&'a Subdomain> for Cells<'a> {
    fn from(subdomain: &'a Subdomain) -> Self {
        Self { blocks: &subdomain.blocks, hanging_families: &subdomain.hanging_families, common: &[] }
    }
}
