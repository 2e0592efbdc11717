//! Subdomains that are sums of element matrices: those of every level but the finest.

use super::contribution::{node_starts, rigid_modes_of};
use super::subdomain::{CoarseSubdomain, PlacedSubdomain};
use crate::Result;
use crate::base::pool::lock;
use crate::linalg::{Analysis, Cholesky, ElementMatrix, NullSpace, SparseRows, Usage};
use crate::precond::subproblem::{LocalProduct, LocalSolver, Side, Subproblem};
use crate::space::Layout;
use faer::Mat;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

/// An unknown whose basis function is a null vector of its element has a diagonal entry of mere rounding. Where the
/// diagonal serves as a scale, it counts as this share of the element's largest entry.
const LEAST_SHARE: f64 = 1e-8;
/// And with this much in an element whose whole matrix is zero.
const LEAST_STIFFNESS: f64 = 1e-100;

pub struct ElementSum(Vec<ElementMatrix>);

impl LocalProduct for ElementSum {
    fn multiply(&self, x: &mut [f64], y: &mut [f64]) {
        y.fill(0.0);
        for ElementMatrix { indices, matrix } in &self.0 {
            for (j, &index) in indices.iter().enumerate() {
                y[index as usize] +=
                    indices.iter().zip(matrix.col_as_slice(j)).map(|(&i, entry)| entry * x[i as usize]).sum::<f64>();
            }
        }
    }
}

pub struct AssembledSubproblem {
    piece: usize,
    layout: Layout,
    diagonal: Vec<f64>,
    rigid_modes: Mat<f64>,
    periodic_axes: Vec<u8>,
    node_starts: Vec<u32>,
    may_be_dependent: bool,
    elements: Arc<ElementSum>,
    analyses: Mutex<BTreeMap<usize, Analysis>>,
}

impl AssembledSubproblem {
    /// `matrices` are those of all contributions' elements, in the order in which they came.
    pub fn new(placed: PlacedSubdomain, matrices: &[Arc<Mat<f64>>]) -> Self {
        let PlacedSubdomain { subdomain, layout, analyses } = placed;
        let CoarseSubdomain { piece, unknowns, mut elements, sources } = subdomain;
        let mut diagonal = vec![0.0; layout.length];
        for (ElementMatrix { indices, matrix }, source) in elements.iter_mut().zip(sources) {
            *matrix = matrices[source].clone();
            let largest = (0..indices.len()).map(|i| matrix[(i, i)].abs()).fold(0.0, f64::max);
            for (i, &index) in indices.iter().enumerate() {
                diagonal[index as usize] += matrix[(i, i)].max(LEAST_SHARE * largest).max(LEAST_STIFFNESS);
            }
        }
        for (entry, unknown) in diagonal.iter_mut().zip(&unknowns) {
            *entry = entry.max(unknown.measure.unwrap_or(0.0));
        }
        Self {
            piece,
            layout,
            diagonal,
            rigid_modes: rigid_modes_of(&unknowns),
            periodic_axes: unknowns.iter().map(|unknown| unknown.periodic_axes).collect(),
            node_starts: node_starts(&unknowns),
            may_be_dependent: unknowns.iter().any(|unknown| unknown.measure.is_some()),
            elements: Arc::new(ElementSum(elements)),
            analyses: Mutex::new(analyses),
        }
    }

    pub fn assemble(&self) -> SparseRows {
        SparseRows::of_elements(self.layout.free, &self.elements.0)
    }

    /// The first entry of each node, and then the end of the last.
    pub fn node_starts(&self) -> &[u32] {
        &self.node_starts
    }

    /// That of the first so many unknowns, which was made ahead if the scheme asked for it.
    fn analysis(&self, size: usize) -> Analysis {
        let made_ahead = lock(&self.analyses).remove(&size);
        made_ahead.unwrap_or_else(|| Analysis::new(size, &self.elements.0, |_| true))
    }

    /// Eliminates the inner entries, and leaves the Schur complement on the shared ones.
    pub fn factorize_inside(&self, may_float: bool) -> Result<Cholesky> {
        let Layout { inner, free, .. } = self.layout;
        if inner == free {
            return self.factorize_body(may_float, Usage::default());
        }
        let how = (Analysis::with_border(inner..free, &self.elements.0), Usage::default());
        let null_space = NullSpace::none().and_more_if(self.may_be_dependent);
        null_space.factorize_for(how, &self.elements.0, &self.diagonal[..inner], Mat::new)
    }

    /// A generalised inverse for a subdomain that is a whole body.
    pub fn factorize_body(&self, may_float: bool, usage: Usage) -> Result<Cholesky> {
        let null_space = self.null_space_of_body(may_float).and_more_if(self.may_be_dependent);
        let analysis = self.analysis(self.layout.free);
        null_space.factorize_for((analysis, usage), &self.elements.0, &self.diagonal[..self.layout.free], || {
            self.rigid_modes()
        })
    }
}

impl Subproblem for AssembledSubproblem {
    fn piece(&self) -> usize {
        self.piece
    }

    fn layout(&self) -> Layout {
        self.layout
    }

    fn product(&self) -> Arc<dyn LocalProduct> {
        self.elements.clone()
    }

    fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    fn may_be_dependent(&self) -> bool {
        self.may_be_dependent
    }

    fn rigid_modes(&self) -> Mat<f64> {
        self.rigid_modes.clone()
    }

    fn shared_rigid_modes(&self) -> Mat<f64> {
        self.rigid_modes.subrows(self.layout.inner, self.layout.shared().len()).to_owned()
    }

    fn shared_periodic_axes(&self) -> Vec<u8> {
        self.periodic_axes[self.layout.shared()].to_vec()
    }

    fn solver(&self, side: Side<'_>, _: bool) -> Result<Box<dyn LocalSolver>> {
        let (null_space, size) = match side {
            Side::Dirichlet => (NullSpace::none().and_more_if(self.may_be_dependent), self.layout.inner),
            Side::Neumann(null_space) => {
                // A subdomain that reaches across a periodic face can turn in a way that is none of the given
                // rigid-body modes. The constraints remove that null vector like any other.
                let may_turn = self.rigid_modes.ncols() > 1 && !self.layout.shared().is_empty();
                (null_space.and_more_if(self.may_be_dependent || may_turn), self.layout.free)
            }
        };
        let how = (self.analysis(size), Usage::default());
        Ok(Box::new(null_space.factorize_for(how, &self.elements.0, &self.diagonal[..size], || self.rigid_modes())?))
    }
}
