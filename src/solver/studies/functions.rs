//! Functions of a solver's space that no solve has made.

use crate::base::error::first_error;
use crate::field::{Allowed, Points};
use crate::linalg::{Iteration, KrylovWork, LinearOperator, add_scaled};
use crate::operator::Discretization;
use crate::solver::setup::Setup;
use crate::solver::{Guess, Solution, Solver, transfer};
use crate::space::Vector;
use crate::{Field, Problem, Result, Status, Summary};
use rayon::prelude::*;
use std::ops::ControlFlow;
use std::sync::Arc;

impl Solver {
    /// The function with these values at its free and its Dirichlet nodes. Collective.
    pub(super) fn function(&self, mut values: Vector) -> Result<Solution> {
        let Setup { discretization, summary, .. } = &*self.setup()?;
        discretization.expand(&mut values);
        Ok(self.wrapped(discretization, summary, values))
    }

    fn wrapped(&self, discretization: &Arc<Discretization>, summary: &Summary, values: Vector) -> Solution {
        Solution {
            discretization: discretization.clone(),
            values: Arc::new(values),
            data: discretization.model.data.clone(),
            summary: Summary { status: Status::Converged, residual: 0.0, ..summary.clone() },
            solver: self.identity.clone(),
        }
    }

    /// The interpolant of a scalar field, whatever the boundary's values are. Collective.
    pub(super) fn interpolant(&self, key: &str, field: &Field) -> Result<Solution> {
        let discretization = &*self.setup()?.discretization.clone();
        let mesh = &discretization.model.mesh;
        let arrays = discretization.space.numberings.par_iter().map(|numbering| {
            let (layout, mut values) = (numbering.layout, Vec::new());
            match field.as_constant().filter(|value| value.is_finite()) {
                Some(value) => values.resize(layout.dirichlet, value),
                None => {
                    // All sharers take the position from the same tree, and so get the same bits.
                    let slots = numbering.slots(0..layout.dirichlet).into_iter();
                    let sites = slots.map(|slot| mesh.connectivity().canonical(slot.site));
                    let points: Points = numbering.positions(mesh, sites).collect();
                    field.checked(key, Allowed::Finite, &points, &mut values)?;
                }
            }
            values.resize(layout.length, 0.0);
            Ok(values)
        });
        self.function(discretization.comm().agree(first_error(arrays))?)
    }

    /// The interpolant of a function on another forest, with the Dirichlet values of a `problem`. Collective.
    pub(super) fn carried_over(&self, old: Guess<'_>, problem: &Problem) -> Result<Solution> {
        let setup = self.setup()?;
        let discretization = &*setup.discretization;
        let mut values =
            setup.dirichlet_values(&discretization.comm().agree(discretization.model.data_of(problem))?)?;
        transfer::carry_over(old, discretization, &mut values)?;
        self.function(values)
    }

    /// Of one of this solver's functions, which may be from before it changed its pieces. Collective.
    pub(super) fn values_of(&self, function: &Solution) -> Result<Arc<Vector>> {
        let discretization = &*self.setup()?.discretization.clone();
        let mut values = transfer::values_on(function, discretization);
        if !function.discretization.has_space_of(discretization) {
            // A subdomain may share a node at which it has no cell.
            transfer::carry_over(Guess::Solved(function), discretization, Arc::make_mut(&mut values))?;
        }
        Ok(values)
    }

    /// A sum of multiples of such functions. Collective.
    pub(super) fn combination(&self, terms: &[(f64, &Solution)]) -> Result<Solution> {
        let Setup { discretization, summary, .. } = &*self.setup()?;
        let mut sum = discretization.sharing().zeros();
        for &(factor, term) in terms {
            let values = self.values_of(term)?;
            (&mut sum, &*values).into_par_iter().for_each(|(sum, x)| add_scaled(discretization.simd, sum, factor, x));
        }
        Ok(self.wrapped(discretization, summary, sum))
    }
}

impl Setup {
    /// Sets `z` to an approximation of A⁻¹ `r`: by the preconditioner alone, or by iterations that lower the residual
    /// by a factor. Returns the preconditioner's steps. `spare` is scratch. Collective.
    pub(in crate::solver) fn approximate(
        &self,
        (r, z): (&Vector, &mut Vector),
        reduction: Option<f64>,
        (spare, work): (&mut Vector, &mut KrylovWork),
    ) -> usize {
        let discretization = &*self.discretization;
        // A cycle in single precision needs values of about one.
        let unit = discretization.largest(r).max(f64::MIN_POSITIVE);
        (&mut *spare, r).into_par_iter().for_each(|(x, r)| x.iter_mut().zip(r).for_each(|(x, r)| *x = r / unit));
        let Some(reduction) = reduction else {
            self.engine.precondition(spare, z);
            z.par_iter_mut().for_each(|z| z.iter_mut().for_each(|z| *z *= unit));
            return 1;
        };
        z.par_iter_mut().for_each(|z| z.fill(0.0));
        let iteration = Iteration {
            method: self.summary.krylov,
            simd: discretization.simd,
            tolerance: reduction * discretization.dot(spare, spare).sqrt(),
            max_iterations: self.options.max_iterations,
            restart: self.options.restart,
        };
        let go_on = &mut |_, _, _: &_| ControlFlow::Continue(());
        self.engine.solve((discretization, iteration), (z, unit), spare, work, go_on).iterations
    }
}
