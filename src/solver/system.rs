//! A solver's linear system, for iterations of the caller's own.

use super::residual::{Product, Residual};
use super::setup::Setup;
use super::verify::RESIDUAL_SLACK;
use super::{Method, Solution, Solver, Summary};
use crate::base::pool::lock;
use crate::linalg::{KrylovMethod, KrylovWork, LinearOperator, add_scaled_vector};
use crate::operator::{Data, Discretization};
use crate::space::Vector;
use crate::{Error, Result, Status};
use std::sync::{Arc, Mutex};

/// A x = b on the unknowns that are neither Dirichlet nor hanging, with the solver's preconditioner.
///
/// A vector is a rank's own stretch of those unknowns, in the order of [`Solution::write_matrix`].
pub struct LinearSystem {
    setup: Arc<Setup>,
    /// The solver's.
    identity: Arc<()>,
    vectors: Mutex<[Vector; 3]>,
}

impl Solver {
    /// The system of the problem as it was stated, with the present preconditioner. Collective.
    pub fn system(&self) -> Result<LinearSystem> {
        let setup = self.setup()?;
        let vectors = Mutex::new([(); 3].map(|()| setup.discretization.sharing().zeros()));
        Ok(LinearSystem { setup, identity: self.identity.clone(), vectors })
    }
}

impl LinearSystem {
    pub(crate) fn discretization(&self) -> &Discretization {
        &self.setup.discretization
    }

    /// This rank's unknowns.
    pub fn own_unknowns(&self) -> usize {
        self.discretization().sharing().layouts().iter().map(|layout| layout.owned).sum()
    }

    /// Whether [`precondition`](Self::precondition) is a symmetric matrix.
    pub fn has_symmetric_preconditioner(&self) -> bool {
        matches!(self.setup.summary.krylov, KrylovMethod::Cg | KrylovMethod::PipelinedCg)
    }

    /// Sets `y` to A `x`. Collective.
    pub fn apply(&self, x: &[f64], y: &mut [f64]) -> Result<()> {
        let [input, output, _] = &mut *lock(&self.vectors);
        self.spread(x, y.len(), input)?;
        self.discretization().apply(input, output);
        self.collect(output, y);
        Ok(())
    }

    /// Sets `z` to about A⁻¹ `r`. FETI has no preconditioner for this system, and so solves it to the solver's `rtol`.
    /// Collective.
    pub fn precondition(&self, r: &[f64], z: &mut [f64]) -> Result<()> {
        let ([input, output, spare], discretization) = (&mut *lock(&self.vectors), self.discretization());
        self.spread(r, z.len(), input)?;
        self.setup.free_modes.remove_from_load(discretization, input);
        let reduction = (self.setup.summary.method == Method::Feti).then_some(self.setup.options.rtol);
        self.setup.approximate((input, output), reduction, (spare, &mut KrylovWork::default()));
        self.setup.free_modes.remove_from_solution(discretization, output);
        self.collect(output, z);
        Ok(())
    }

    /// b, with the Dirichlet values in it. Collective.
    pub fn rhs(&self) -> Result<Vec<f64>> {
        let (data, b) = self.load()?;
        let mut residual = Residual::new(self.discretization(), &self.setup.free_modes);
        residual.set(Product::Fast, (&b, &data), &mut self.setup.dirichlet_values(&data)?)?;
        let mut rhs = vec![0.0; self.own_unknowns()];
        self.collect(&residual.vector, &mut rhs);
        Ok(rhs)
    }

    /// The function that has these unknowns and the problem's Dirichlet values. It counts as converged if its residual
    /// meets the solver's `rtol`. Collective.
    pub fn solution(&self, x: &[f64]) -> Result<Solution> {
        let (discretization, (data, b)) = (self.discretization(), self.load()?);
        let (mut u, mut residual) =
            (self.setup.dirichlet_values(&data)?, Residual::new(discretization, &self.setup.free_modes));
        residual.set(Product::Fast, (&b, &data), &mut u)?;
        let reference = residual.norm().max(f64::MIN_POSITIVE);
        let [free, ..] = &mut *lock(&self.vectors);
        self.spread(x, x.len(), free)?;
        add_scaled_vector(discretization.simd, discretization.sharing(), &mut u, 1.0, free);
        let energy = residual.set(Product::Fast, (&b, &data), &mut u)?;
        let relative = residual.norm() / reference;
        let status = if relative <= RESIDUAL_SLACK * self.setup.options.rtol {
            Status::Converged
        } else {
            Status::IterationLimit
        };
        let mut summary = Summary {
            status,
            residual: relative,
            energy,
            reactions: residual.reactions(),
            ..self.setup.summary.clone()
        };
        summary.notes.extend((status != Status::Converged).then(|| {
            format!(
                "the given unknowns leave a residual of {relative:.1e}, above `rtol` = {:e}",
                self.setup.options.rtol
            )
        }));
        Ok(Solution {
            discretization: self.setup.discretization.clone(),
            values: Arc::new(u),
            data,
            summary,
            solver: self.identity.clone(),
        })
    }

    /// Collective.
    fn load(&self) -> Result<(Data, Vector)> {
        let (discretization, mut data) = (self.discretization(), self.discretization().model.data.clone());
        discretization.spread_forces(&mut data)?;
        let mut b = discretization.load(&data, 0)?;
        self.setup.free_modes.balance(discretization, &data, &mut b, &mut Vec::new())?;
        Ok((data, b))
    }

    /// Also checks the length of the `result`. Collective.
    fn spread(&self, own: &[f64], result: usize, vector: &mut Vector) -> Result<()> {
        let (sharing, unknowns) = (self.discretization().sharing(), self.own_unknowns());
        let wrong = [own.len(), result].into_iter().find(|&length| length != unknowns);
        let refusal = |length| {
            Err(Error::input(format!("a vector has {length} entries, where this rank has {unknowns} unknowns")))
        };
        sharing.comm().agree(wrong.map_or(Ok(()), refusal))?;
        let mut rest = own;
        for (array, layout) in vector.iter_mut().zip(sharing.layouts()) {
            let (owned, others) = array.split_at_mut(layout.owned);
            owned.copy_from_slice(rest.split_off(..layout.owned).expect("the length is checked"));
            others.fill(0.0);
        }
        sharing.sum_between(vector, |_, _| {}, |array, shared| &mut array[shared], |_, _| {});
        Ok(())
    }

    fn collect(&self, vector: &Vector, mut own: &mut [f64]) {
        for (array, layout) in vector.iter().zip(self.discretization().sharing().layouts()) {
            own.split_off_mut(..layout.owned).expect("the length is checked").copy_from_slice(&array[..layout.owned]);
        }
    }
}
