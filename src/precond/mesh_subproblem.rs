//! A subdomain of the mesh as BDDC sees it, with V-cycles or factorisations as its solvers.

use super::bddc::{LocalProduct, LocalSolver, Side, Subproblem};
use super::multigrid::{Coarsest, CoarsestSolver, Cycle, Hierarchy, Purpose, Relaxation, Smoothing, Top, Workspace};
use crate::linalg::{Cholesky, Kernel, pins, product};
use crate::operator::{Discretization, Form, LocalOperator, Motions};
use crate::pool::Pool;
use crate::space::{Layout, Numbering, Setting, Space, Vector};
use crate::{Communicator, Result, vec3};
use faer::Mat;
use octoform_kernels::Real;
use std::slice;
use std::sync::{Arc, OnceLock};

/// A subdomain's cycle ends on a level of at most this many nodes. On smaller levels the SIMD lanes stay mostly empty.
const FEW_NODES: u64 = 64;

/// The levels that a subdomain's Dirichlet and Neumann cycles share.
type Levels<T> = (Arc<Hierarchy<T>>, Vec<Relaxation<T>>, Coarsest);

pub struct MeshSubproblem<'a, T: Real> {
    discretization: &'a Discretization,
    index: usize,
    form: &'a Form,
    layout: Layout,
    diagonal: Vec<f64>,
    motions: Motions,
    smoothing: Smoothing,
    workspaces: Arc<Pool<Workspace<T>>>,
    levels: OnceLock<Result<Levels<T>>>,
}

impl<'a, T: Real> MeshSubproblem<'a, T> {
    pub fn new(
        discretization: &'a Discretization,
        index: usize,
        form: &'a Form,
        smoothing: Smoothing,
        workspaces: Arc<Pool<Workspace<T>>>,
    ) -> Self {
        let mut corners = Vec::new();
        for block in &discretization.subdomains[index].blocks {
            block.root.map(&form.mesh).sample([&[0.0, 1.0]; 3], |corner, _| corners.push(corner));
        }
        let motions = Motions::within(form.numbering.element.components, vec3::bounds(corners));
        Self {
            discretization,
            index,
            form,
            layout: form.numbering.layout,
            diagonal: form.diagonal(discretization.simd),
            motions,
            smoothing,
            workspaces,
            levels: OnceLock::new(),
        }
    }

    /// The same with its held entries set free and counted as shared. Only for factorisations.
    pub fn floating(self) -> Self {
        Self { layout: Layout { free: self.layout.held, ..self.layout }, ..self }
    }

    fn levels(&self) -> Result<&Levels<T>> {
        let build = || {
            let Discretization { model, subdomains, simd, .. } = self.discretization;
            let setting = Setting {
                mesh: &model.mesh,
                comm: &Communicator::serial(),
                cuts: None,
                simd: *simd,
                held: &|site| model.held(site),
            };
            let (subdomains, space) = (slice::from_ref(&subdomains[self.index]), &Space::alone(&self.form.numbering));
            let top = Top { setting, model, subdomains, space, forms: slice::from_ref(self.form) };
            let few = FEW_NODES * model.element.components as u64;
            let (hierarchy, relaxations, coarsest) =
                Hierarchy::new(top, vec![self.diagonal.clone()], self.smoothing, few)?;
            Ok((Arc::new(hierarchy), relaxations, coarsest))
        };
        self.levels.get_or_init(build).as_ref().map_err(Clone::clone)
    }

    fn pins(&self, numbering: &Numbering, free: usize, diagonal: &[f64], kernel: &Kernel) -> Vec<usize> {
        if kernel.len() == 0 {
            return Vec::new();
        }
        pins(product(self.motions.at(&self.form.mesh, numbering, 0..free), &kernel.weights), diagonal)
    }

    fn factorization(&self, side: Side<'_>) -> Result<Cholesky> {
        let (layout, elements) = (self.layout(), self.form.elements());
        let Side::Neumann(kernel) = side else { return Cholesky::new(layout.inner, &elements, |_| true) };
        let pins = self.pins(&self.form.numbering, layout.free, &self.diagonal, kernel);
        Cholesky::new(layout.free, &elements, |i| !pins.contains(&i))
    }

    fn cycle(&self, side: Side<'_>) -> Result<Cycle<T>> {
        let (hierarchy, relaxations, Coarsest { space, elements }) = self.levels()?;
        let (numbering, elements) = (&space.numberings[0], &elements[0]);
        let suited =
            |purpose| relaxations.iter().map(|relaxation| relaxation.suited_to(purpose, self.smoothing)).collect();
        let (relaxations, held) = match side {
            Side::Dirichlet => hierarchy.holding(self.layout().shared(), suited(Purpose::Dirichlet)),
            Side::Neumann(kernel) => {
                let mut diagonal = vec![0.0; numbering.layout.length];
                elements.iter().for_each(|element| element.add_diagonal(&mut diagonal));
                let pins = self.pins(numbering, numbering.layout.free, &diagonal, kernel);
                (
                    suited(if self.layout().shared().is_empty() { Purpose::Whole } else { Purpose::Neumann }),
                    (0..numbering.layout.free).map(|i| pins.contains(&i)).collect(),
                )
            }
        };
        let coarsest = Cholesky::new(numbering.layout.free, elements, |i| !held[i])?;
        Ok(Cycle::new(hierarchy.clone(), relaxations, Box::new(coarsest), self.workspaces.clone()))
    }
}

impl<T: Real> Subproblem for MeshSubproblem<'_, T> {
    fn piece(&self) -> usize {
        self.discretization.subdomains[self.index].piece
    }

    fn layout(&self) -> Layout {
        self.layout
    }

    fn product(&self) -> Arc<dyn LocalProduct> {
        self.discretization.operators[self.index].clone()
    }

    fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// Coarse levels with averaged coefficients may be too soft by as much as the coefficients vary.
    fn cycles_converge(&self) -> bool {
        self.form.contrast() < 4.0
    }

    fn motions(&self) -> Mat<f64> {
        self.motions.at(&self.form.mesh, &self.form.numbering, 0..self.layout().free)
    }

    fn shared_motions(&self) -> Mat<f64> {
        let Form { mesh, numbering, .. } = self.form;
        Motions::of_mesh(mesh, numbering.element).at_shared(mesh, numbering, self.layout().shared())
    }

    fn solver(&self, side: Side<'_>, exact: bool) -> Result<Box<dyn LocalSolver>> {
        Ok(if exact { Box::new(self.factorization(side)?) } else { Box::new(self.cycle(side)?) })
    }
}

impl LocalProduct for LocalOperator<f64> {
    fn multiply(&self, x: &mut [f64], y: &mut [f64]) {
        self.apply(x, y);
    }
}

impl<T: Real> LocalSolver for Cycle<T> {
    fn solve(&self, r: &[f64], z: &mut [f64]) {
        self.apply(&[r], &mut [z]);
    }
}

impl CoarsestSolver for Cholesky {
    fn solve(&self, vector: &mut Vector, spare: &mut Vec<f64>) {
        spare.clone_from(&vector[0]);
        Cholesky::solve(self, spare, &mut vector[0]);
    }
}
