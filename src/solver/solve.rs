//! One attempt at a solve, from its load to its verdict.

use super::accuracy::Magnitudes;
use super::progress::Progress;
use super::residual::{Product, Residual};
use super::setup::Setup;
use super::strategy::Watch;
use super::verify::Iterate;
use super::{Guess, Solution, Summary, transfer};
use crate::Result;
use crate::base::error::first_error;
use crate::base::pool::written_zeros;
use crate::linalg::LinearOperator;
use crate::operator::{Data, Discretization};
use crate::space::Vector;
use rayon::prelude::*;
use std::time::Instant;

/// Below this relative residual, the iteration's own says nothing more about the true one.
const LEAST_TOLERANCE: f64 = 1e-17;

/// What an attempt starts from.
pub struct Start<'a> {
    pub data: Data,
    pub guess: Option<Guess<'a>>,
    /// Where an earlier attempt has stopped, which takes the place of the guess.
    pub earlier: Option<Solution>,
    /// With the iterations and times of earlier attempts.
    pub summary: Summary,
}

impl Setup {
    /// Returns the solution's values, with its data and its facts. Collective.
    pub fn solve(
        &self,
        Start { mut data, guess, earlier, mut summary }: Start<'_>,
        watch: &mut Watch<'_>,
        observe: &mut dyn FnMut(usize, f64),
    ) -> Result<(Vector, Data, Summary)> {
        let start = Instant::now();
        let discretization = &*self.discretization;
        discretization.spread_forces(&mut data)?;
        let mut b = discretization.load(&data, 0)?;
        self.free_modes.balance(discretization, &data, &mut b, &mut summary.notes)?;
        (summary.boundaries, summary.regions) = discretization.totals(&data)?;

        let mut u = self.dirichlet_values(&data)?;
        let mut residual = Residual::new(discretization, &self.free_modes);
        let mut given = u.iter().zip(discretization.sharing().layouts()).flat_map(|(u, layout)| &u[layout.free..]);
        let is_zero = !discretization.comm().any(given.any(|&value| value != 0.0));
        residual.set(if is_zero { Product::Zero } else { Product::Fast }, (&b, &data), &mut u)?;
        residual.normalize();
        let (norm, unit) = (residual.norm(), residual.unit);
        if let Some(guess) = earlier.as_ref().map(Guess::Solved).or(guess).filter(|_| norm > 0.0) {
            self.start_from(guess, (&b, &data), &mut u, &mut residual)?;
        }
        drop(earlier);
        // A load of constants on plain cells is made again in no time, which saves a vector while the memory peaks. So
        // is that of a load case on a voxel image, which is often as large as the memory allows.
        let is_cheap = data.is_constant() && self.is_plain && self.free_modes.is_empty();
        let b = Some(b).filter(|_| !(is_cheap || discretization.model.materials.have_mean_gradient()));
        summary.setup_seconds += start.elapsed().as_secs_f64();

        let mut progress = Progress { summary, watch, observe, reference: [norm, unit] };
        let tolerance = self.options.rtol.max(LEAST_TOLERANCE) * norm;
        let mut work = self.iterate((&mut u, unit), (&mut residual.vector, unit), tolerance, &mut progress);
        progress.summary.condition = work.lanczos.condition();
        let last_step = work.last_step().map(|(length, direction)| unit * length * discretization.largest(direction));
        let mut scratch = work.recycle(discretization.sharing());

        self.free_modes.remove_from_solution(discretization, &mut u);
        let magnitudes = Magnitudes::of(discretization, &u, [&mut scratch, &mut residual.vector]);
        let b = b.map_or_else(|| discretization.load(&data, 0), Ok)?;
        let energy = residual.set(Product::Fast, (&b, &data), &mut u)?;
        let mut iterate = Iterate { u, residual, energy, reactions: Vec::new(), magnitudes };
        self.verify(&mut iterate, (&b, &data), (last_step, scratch), &mut progress)?;
        Ok((iterate.u, data, progress.summary))
    }

    /// A vector that is zero at the free entries.
    pub(super) fn dirichlet_values(&self, data: &Data) -> Result<Vector> {
        let Discretization { model, space, .. } = &*self.discretization;
        self.discretization.comm().agree(first_error(space.numberings.par_iter().map(|numbering| {
            let layout = numbering.layout;
            let mut array = written_zeros(layout.length);
            array[layout.free..layout.dirichlet].copy_from_slice(&model.dirichlet_values(data, numbering)?);
            Ok(array)
        })))
    }

    /// Moves from zero to a first guess, unless that is further from the solution in energy. The rounding of a guess
    /// that is far too large would stay in the result.
    fn start_from(&self, guess: Guess<'_>, load: (&Vector, &Data), u: &mut Vector, r: &mut Residual<'_>) -> Result<()> {
        let discretization = &*self.discretization;
        transfer::carry_over(guess, discretization, u)?;
        let before = discretization.dot(u, &r.vector);
        r.set(Product::Fast, load, u)?;
        let lowers_energy = before + discretization.dot(u, &r.vector) > 0.0;
        if !lowers_energy {
            for (array, layout) in u.iter_mut().zip(discretization.sharing().layouts()) {
                array[..layout.free].fill(0.0);
            }
            r.set(Product::Fast, load, u)?;
        }
        Ok(())
    }
}
