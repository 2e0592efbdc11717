//! A region's material: the law that its keys ask for, and the tensor that this has at given points.

use super::axes::{self, Axes};
use super::inputs::{Input, for_each_point};
use super::kinematics::Kinematics;
use super::law::{Law, Property, Rank};
use super::material::{Material, Setting};
use super::thermal::{EXPANSION, TEMPERATURE, ThermalStrain};
use super::{Equation, LAWS, Physics, Tensor};
use crate::field::{Allowed, Points};
use crate::{Error, Result};
use octoform_kernels::{Coefficient, Coefficients, Symmetry, VOIGT};

/// A law without its type.
pub struct AnyLaw {
    equation: Equation,
    symmetry: Symmetry,
    properties: &'static [Property],
    tabulate: fn(&Constitution, &Points) -> Result<Coefficients>,
}

/// A law with the fields that it reads.
pub struct Constitution {
    physics: Physics,
    law: &'static AnyLaw,
    /// The law's, and then those of the axes, if any.
    inputs: Vec<Input>,
    thermal: Option<ThermalStrain>,
    /// The capacity or the density.
    inertia: Option<Input>,
}

impl AnyLaw {
    pub const fn of<L: Law>() -> Self {
        Self { equation: L::EQUATION, symmetry: L::SYMMETRY, properties: L::PROPERTIES, tabulate: tabulate::<L> }
    }

    pub fn keys(&self) -> impl Iterator<Item = &'static str> {
        self.properties.iter().map(|property| property.key)
    }

    /// Whether `own` sets no key of another law, and `base` completes it. A region that sets none of the keys which
    /// this law requires leaves the choice to the base.
    fn suits(&self, own: &Material, base: &Material) -> bool {
        let knows = |material: &Material| {
            material.settings().all(|(key, _)| !is_key_of_a_law(key) || self.keys().any(|known| known == key))
        };
        let required = || self.properties.iter().filter(|property| property.default.is_none());
        let is_given = |property: &Property| match own.get(property.key).or(base.get(property.key)) {
            Some(setting) => setting.has_rank(property.rank),
            None => property.default.is_some(),
        };
        let is_own_choice = required().any(|property| own.get(property.key).is_some());
        knows(own) && (is_own_choice || knows(base)) && self.properties.iter().all(is_given)
    }
}

fn is_key_of_a_law(key: &str) -> bool {
    LAWS.iter().flat_map(AnyLaw::keys).any(|known| known == key)
}

/// Refuses the keys of another equation's laws.
pub fn check_keys(equation: Equation, material: &Material) -> Result<()> {
    for (key, setting) in material.settings() {
        let is_thermal =
            |law: &AnyLaw| [EXPANSION, TEMPERATURE].contains(&key) && law.equation.traits().is_displacement;
        let reads = |law: &AnyLaw| law.keys().chain([law.equation.traits().inertia.0]).any(|known| known == key);
        let owners = || LAWS.iter().filter(|law| is_thermal(law) || reads(law)).map(|law| law.equation);
        if let Some(owner) = owners().next().filter(|_| owners().all(|owner| owner != equation)) {
            let message = format!("`{key}` belongs to `equation = \"{}\"`", owner.traits().name);
            return Err(Error::input(message).at(setting.place()));
        }
    }
    Ok(())
}

/// A note for each key of a material that none of the constitutions which inherit from it reads.
pub fn idle_keys<'a>(material: &Material, heirs: impl Iterator<Item = &'a Constitution> + Clone) -> Vec<String> {
    let reasons = [
        (axes::KEY, "the material is isotropic"),
        (EXPANSION, "there is no `temperature`"),
        (TEMPERATURE, "there is no `expansion`"),
    ];
    let note = |(key, reason): (&str, &str)| {
        let place = material.get(key)?.place().map_or(String::new(), |place| format!("{place}: "));
        let is_read = heirs.clone().any(|heir| heir.reads(key));
        (!is_read).then(|| format!("{place}`{key}` has no effect, since {reason}"))
    };
    reasons.into_iter().filter_map(note).collect()
}

impl Constitution {
    /// What `own` sets, and the rest from `base`.
    pub fn new(physics: Physics, own: &Material, base: &Material) -> Result<Self> {
        let Some(law) = LAWS.iter().find(|law| law.equation == physics.equation && law.suits(own, base)) else {
            let place = own.settings().find_map(|(_, setting)| setting.place());
            let traits = physics.traits();
            return Err(
                Error::input(format!("a material for {} needs {}", traits.name, traits.material_keys)).at(place)
            );
        };
        let mut inputs = Vec::new();
        for &Property { key, rank, allowed, default } in law.properties {
            let default = default.map(|value| Setting::Single(value.into()));
            let setting = own.get(key).or(base.get(key)).or(default.as_ref()).expect("the law suits the material");
            inputs.extend(setting.inputs(key, rank, allowed, physics.dimension)?);
        }
        if !law.symmetry.is_isotropic() {
            inputs.extend(Axes::inputs(own, base, physics.dimension)?);
        }
        let (key, default) = physics.traits().inertia;
        let inertia = own.get(key).or(base.get(key)).cloned().or(default.map(|value| Setting::Single(value.into())));
        let inertia = inertia.map(|setting| setting.inputs(key, Rank::Scalar, Allowed::Positive, physics.dimension));
        let inertia = inertia.transpose()?.and_then(|mut inputs| inputs.pop());
        let thermal = ThermalStrain::new(physics, own, base)?;
        Ok(Self { physics, law, inputs, thermal, inertia })
    }

    fn reads(&self, key: &str) -> bool {
        self.inputs.iter().chain(self.thermal.iter().flat_map(|thermal| &thermal.inputs)).any(|input| input.key == key)
    }

    pub fn thermal_strain(&self) -> Option<&ThermalStrain> {
        self.thermal.as_ref()
    }

    pub fn is_isotropic(&self) -> bool {
        self.law.symmetry.is_isotropic()
    }

    /// The tensor at `points`. An entry that is the same at all of them comes back as uniform.
    pub fn at(&self, points: &Points) -> Result<Coefficients> {
        (self.law.tabulate)(self, points)
    }

    /// The tensor of K + `rate` M.
    pub fn with_rate(&self, rate: f64, points: &Points) -> Result<Coefficients> {
        let mut tensor = self.at(points)?;
        if let Some(reaction) = tensor.entries.last_mut().filter(|_| rate > 0.0) {
            let inertia = self.inertia_at(points)?;
            let count = reaction.points().max(inertia.points());
            *reaction = Coefficient::compressed((0..count).map(|q| reaction.at(q) + rate * inertia.at(q)).collect());
        }
        Ok(tensor)
    }

    /// That, if it is the same everywhere.
    pub fn uniform(&self, rate: f64) -> Option<Coefficients> {
        let mut inputs = self.inputs.iter().chain(self.inertia.iter().filter(|_| rate > 0.0));
        // A fault is reported later, with a point of the body.
        let at_origin = || self.with_rate(rate, &Points::from_iter([[0.0; 3]])).ok();
        inputs.all(|input| input.field.as_constant().is_some()).then(at_origin).flatten()
    }

    pub fn has_inertia(&self) -> bool {
        self.inertia.is_some()
    }

    /// The capacity or the density at `points`.
    pub fn inertia_at(&self, points: &Points) -> Result<Coefficient> {
        let mut values = Vec::new();
        for_each_point(self.inertia.as_slice(), points, |mut at_point| {
            values.extend(at_point.take::<1>());
            Ok(())
        })?;
        Ok(Coefficient::compressed(values))
    }
}

fn tabulate<L: Law>(constitution: &Constitution, points: &Points) -> Result<Coefficients> {
    let (physics, count) = (constitution.physics, L::SYMMETRY.entries());
    let (mut entries, mut done) = (vec![vec![0.0; points.len()]; count], 0);
    for_each_point(&constitution.inputs, points, |mut values| {
        let law = L::new(&mut values)?;
        let has_axes = !L::SYMMETRY.is_isotropic() && !values.0.is_empty();
        let axes = has_axes.then(|| Axes::new(&mut values, physics.dimension)).transpose()?;
        let mut lists = entries[..L::SYMMETRY.entries()].iter_mut();
        read_off(&law, axes.as_ref(), physics.kinematics, |entry| {
            lists.next().expect("one list for each")[done] = entry
        });
        done += 1;
        Ok(())
    })?;
    entries.iter_mut().for_each(|list| list.truncate(done));
    Ok(Coefficients { symmetry: L::SYMMETRY, entries: entries.into_iter().map(Coefficient::compressed).collect() })
}

/// A law's flux in the axes of space, for a unit slope of one component along one axis. Once that is inlined, an
/// isotropic law's entries take next to no arithmetic.
#[inline(always)]
fn unit_flux<L: Law>(law: &L, axes: Option<&Axes>, kinematics: Kinematics, [component, axis]: [usize; 2]) -> Tensor {
    let (mut gradient, is_vector) = ([[0.0; 3]; 3], !L::SYMMETRY.is_scalar());
    gradient[component][axis] = 1.0;
    kinematics.reduced(
        #[inline(always)]
        |gradient: &Tensor| match axes {
            Some(axes) => axes.outward(&law.flux(&axes.inward(gradient, is_vector)), is_vector),
            None => law.flux(gradient),
        },
        &gradient,
    )
}

/// The entries of a law's tensor, from its fluxes for unit gradients.
#[inline(always)]
fn read_off<L: Law>(law: &L, axes: Option<&Axes>, kinematics: Kinematics, mut push: impl FnMut(f64)) {
    match L::SYMMETRY {
        Symmetry::Scalar => push(unit_flux(law, axes, kinematics, [0, 0])[0][0]),
        Symmetry::Matrix => {
            for row in 0..3 {
                unit_flux(law, axes, kinematics, [0, row])[0][..=row].iter().for_each(|&entry| push(entry));
            }
        }
        Symmetry::Isotropic => {
            push(unit_flux(law, axes, kinematics, [0, 1])[0][1]);
            push(unit_flux(law, axes, kinematics, [1, 1])[0][0]);
        }
        Symmetry::General | Symmetry::Augmented => {
            for (row, strain) in VOIGT.into_iter().enumerate() {
                let stress = unit_flux(law, axes, kinematics, strain);
                VOIGT[..=row].iter().for_each(|&[i, j]| push(stress[i][j]));
            }
        }
    }
    if L::SYMMETRY.is_scalar() {
        push(law.reaction());
    }
}
