//! The sizes of a rank's subdomains, real or ideal.

use crate::operator::{Discretization, Form};
use crate::solver::defaults::Decomposition;
use crate::solver::scale::Scale;
use octoform_kernels::Coefficient;

/// What the memory of so many equal subdomains depends on.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub count: f64,
    pub cells: f64,
    pub patches: f64,
    /// Of one vector.
    pub entries: f64,
    /// The indices of all patches.
    pub lattices: f64,
    pub interface: f64,
    pub neighbors: f64,
    /// The values of coefficients that vary within patches.
    pub pointwise: f64,
}

impl Sizes {
    /// A rank's subdomains, if the mesh is uniform and they are cubes.
    pub fn ideal(scale: Scale, decomposition: &Decomposition) -> Self {
        let dimension = scale.element.dimension as i32;
        let components = scale.element.components as f64;
        let pieces = (decomposition.pieces as f64).min(scale.cells());
        let side = (scale.unknowns() / components / pieces).powf(1.0 / f64::from(dimension));
        let across = pieces.powf(1.0 / f64::from(dimension));
        let entries = components * (side + 1.0).powi(dimension);
        Self {
            count: (pieces / decomposition.fine_ranks as f64).ceil(),
            cells: scale.cells() / pieces,
            patches: scale.trees() / pieces,
            entries,
            lattices: entries * if dimension == 2 { 1.1 } else { 1.35 },
            interface: (entries - components * (side - 1.0).max(0.0).powi(dimension)) * (1.0 - 1.0 / across),
            neighbors: (3.0 - 2.0 / across).powi(dimension) - 1.0,
            pointwise: 0.0,
        }
    }

    /// The same subdomains of a problem at another scale.
    pub fn coarsened(self, from: Scale, to: Scale) -> Self {
        let (share, dimension) = (to.unknowns() / from.unknowns(), to.element.dimension);
        Self {
            cells: self.cells * to.cells() / from.cells(),
            patches: self.patches.min(self.cells * to.cells() / from.cells()),
            entries: share * self.entries,
            lattices: share * self.lattices,
            interface: share.powf(1.0 - 1.0 / dimension as f64) * self.interface,
            pointwise: share * self.pointwise,
            ..self
        }
    }

    pub fn of(discretization: &Discretization, forms: &[Form]) -> Vec<Self> {
        let length = |c: &Coefficient| if c.is_uniform() { 0 } else { c.values().len() };
        let sizes = |(i, form): (usize, &Form)| Self {
            count: 1.0,
            cells: discretization.subdomains[i].cell_count() as f64,
            patches: form.numbering.patches.len() as f64,
            entries: form.numbering.layout.length as f64,
            lattices: form.numbering.lattices().map(|(_, indices)| indices.len()).sum::<usize>() as f64,
            interface: form.numbering.layout.shared().len() as f64,
            neighbors: discretization.space.sharing.links(i).len() as f64,
            pointwise: form
                .integrals()
                .flat_map(|(_, _, coefficients)| &coefficients.entries)
                .map(length)
                .sum::<usize>() as f64,
        };
        forms.iter().enumerate().map(sizes).collect()
    }
}
