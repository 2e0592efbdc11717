//! Whether a solution is right, beyond what ‖b - A u‖ / ‖b‖ can tell.
//!
//! An offset in the Dirichlet values, a huge Robin term or a strong material makes ‖b‖ large, and hides the rows that
//! matter. So the residual is also measured against the solution's own variation.

use crate::base::vec3::Vec3;
use crate::linalg::{LinearOperator, extremes, noise};
use crate::operator::{Discretization, Form};
use crate::space::Vector;
use rayon::prelude::*;

/// The preconditioned residual may be this many `rtol` of the variation. Where the residual does not mislead, it is
/// well within that.
const ERROR_SLACK: f64 = 100.0;
/// The residual may be this many `rtol` of the weakest flux. Dirichlet values alone make ‖b‖ larger than the flux by
/// about the number of nodes across the body.
const IMBALANCE_SLACK: f64 = 1e4;
/// Where the reactions show a larger flux, the residual may follow that, up to this many times the weakest flux. A part
/// that floats on the weakest material then still shows.
const MOST_FLUX: f64 = 100.0;
/// The bound on the fast product's rounding may be this many `rtol` of the energy.
const ENERGY_SLACK: f64 = 10.0;
/// A product and an iteration leave up to four times the residual that storing the solution does.
const FLOOR_SLACK: f64 = 8.0;

/// The size of a solution, and of what its rounding does.
#[derive(Clone, Copy, Debug)]
pub struct Magnitudes {
    /// The largest difference between two values of one component.
    variation: f64,
    /// The spacing of doubles at the largest value.
    resolution: f64,
    /// ‖A η‖, where η changes each value at random in its last place. No stored solution has a much lower residual.
    residual_floor: f64,
    /// ε Σ aᵢᵢ uᵢ², which bounds the rounding of uᵀ A u.
    energy_rounding: f64,
}

impl Magnitudes {
    /// Overwrites the two other vectors. Collective.
    pub fn of(discretization: &Discretization, u: &Vector, [change, image]: [&mut Vector; 2]) -> Self {
        let sharing = discretization.sharing();
        let ranges = Ranges::of(discretization, u);
        let largest = ranges.largest([0.0; 3]);
        let randomize = |i: usize, change: &mut Vec<f64>| {
            let (owned, rest) = change.split_at_mut(sharing.layouts()[i].owned);
            let (series, scale) = (sharing.index(i), 1.0 / largest);
            let entries = owned.iter_mut().zip(&u[i]).enumerate();
            discretization.simd.vectorize(|| entries.for_each(|(j, (x, u))| *x = scale * u * noise(series, j)));
            rest.fill(0.0);
        };
        sharing.sum_between(change, randomize, |array, shared| &mut array[shared], |_, _| {});
        let energy = discretization.apply_with_energy(change, image);
        let resolution = f64::EPSILON * largest;
        Self {
            variation: ranges.variation(),
            resolution,
            residual_floor: resolution * discretization.dot(image, image).sqrt(),
            // The noise's mean square is a third.
            energy_rounding: 3.0 * resolution * largest * energy,
        }
    }

    /// Follows a solution that has changed a little, and has these `ranges` about an `offset`.
    pub fn update(&mut self, ranges: &Ranges, offset: Vec3) {
        (self.variation, self.resolution) = (ranges.variation(), f64::EPSILON * ranges.largest(offset));
    }

    /// The residual that rounding explains.
    pub fn floor(self) -> f64 {
        FLOOR_SLACK * self.residual_floor
    }
}

/// The least and the largest value of each component.
pub struct Ranges(Vec<[f64; 2]>);

impl Ranges {
    /// Collective.
    pub fn of(discretization: &Discretization, u: &Vector) -> Self {
        const EMPTY: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];
        let components = discretization.model.element.components;
        let join = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        let of_component = |component: usize| {
            let each = (&discretization.space.numberings, u).into_par_iter().map(|(numbering, u)| {
                let widen = |range: [f64; 2], value: f64| join(range, [value; 2]);
                if components == 1 {
                    return extremes(&u[..numbering.layout.dirichlet]);
                }
                let indices =
                    numbering.lattices().flat_map(|(_, indices)| indices[component..].iter().step_by(components));
                indices.map(|&index| u[index as usize]).fold(EMPTY, widen)
            });
            let [least, most] = each.reduce(|| EMPTY, join);
            [-discretization.comm().max(-least), discretization.comm().max(most)]
        };
        Self((0..components).map(of_component).collect())
    }

    pub fn variation(&self) -> f64 {
        self.0.iter().map(|[least, most]| most - least).fold(0.0, f64::max)
    }

    /// The largest magnitude, once `offset` is added. Never zero.
    pub fn largest(&self, offset: Vec3) -> f64 {
        let ends = self.0.iter().zip(offset).flat_map(|(range, offset)| range.map(|end| (end + offset).abs()));
        ends.fold(f64::MIN_POSITIVE, f64::max)
    }

    /// The offset to take off the values, from which a `former` one has been taken. A component gets one only if its
    /// values are within a factor of two, which makes the subtraction exact (Sterbenz).
    pub fn offset(&self, former: Vec3) -> Vec3 {
        let mut offset = [0.0; 3];
        for ((offset, [least, most]), former) in offset.iter_mut().zip(&self.0).zip(former) {
            let middle = former + 0.5 * (least + most);
            *offset = if 2.0 * (most - least) < middle.abs() { middle } else { former };
        }
        offset
    }
}

/// Fluxes for each unit of variation.
#[derive(Clone, Copy, Debug)]
pub struct Conductances {
    /// Across the body, were it all of its weakest material.
    pub weakest: f64,
    /// Into the least reaction term, over the whole body.
    reaction: f64,
    /// Into the Robin and reaction terms of the body that they hold least, among those with no Dirichlet value.
    hold: f64,
    /// Into the capacity during a step in time. Heat that stays in the body counts like heat that passes through.
    storage: f64,
}

impl Conductances {
    /// Collective.
    pub fn new(discretization: &Discretization, forms: &[Form], volume: f64, hold: f64) -> Self {
        let each: Vec<[f64; 2]> = forms.par_iter().map(Form::least_coefficients).collect();
        let [stiffness, reaction] = [0, 1].map(|which| {
            -discretization.comm().max(-each.iter().map(|least| least[which]).fold(f64::INFINITY, f64::min))
        });
        Self {
            weakest: stiffness * volume / discretization.model.mesh.diameter().powi(2),
            reaction: reaction * volume,
            hold,
            storage: f64::from(discretization.model.rate > 0.0) * reaction * volume,
        }
    }
}

/// What one solution may leave.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// Of the preconditioned residual's largest entry, which estimates the error.
    pub error: f64,
    /// Whether the fast product gives the energy and the level.
    pub trusts_fast_product: bool,
    /// The least and the largest flux that the residual is measured against.
    fluxes: [f64; 2],
    rtol: f64,
}

impl Allowance {
    pub fn new(rtol: f64, conductances: Conductances, magnitudes: Magnitudes, energy: f64) -> Self {
        let Conductances { weakest, reaction, hold, storage } = conductances;
        let Magnitudes { variation, resolution, energy_rounding, .. } = magnitudes;
        let rtol = rtol.max(f64::EPSILON);
        let error = ((ERROR_SLACK * rtol).min(rtol.sqrt()) * variation).max(resolution);
        // A rigid rotation varies without any flux, and then the energy tells the signal. A constant has none, and is
        // taken to vary in its last place.
        let signal = variation.min((energy.max(0.0) / weakest).sqrt()).max(resolution);
        // The rounding of all rows adds up to a false load of ε Σ aᵢᵢ uᵢ at most.
        let false_load = energy_rounding * f64::EPSILON / resolution;
        Self {
            error,
            trusts_fast_product: energy_rounding <= ENERGY_SLACK * rtol * energy && false_load <= hold * error,
            fluxes: [(weakest + storage) * signal, (MOST_FLUX * weakest + reaction) * signal],
            rtol,
        }
    }

    /// Of the residual's norm, which is what the reactions miss. `flux` is the sum of their magnitudes.
    pub fn imbalance(self, flux: f64) -> f64 {
        IMBALANCE_SLACK * self.rtol * flux.min(self.fluxes[1]).max(self.fluxes[0])
    }
}
