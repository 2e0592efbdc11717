//! An equation with its materials and boundary conditions, as a caller states it.

use crate::physics::{THERMAL_KEYS, Tensor, at_time};
use crate::{Equation, Field, Material, Place, Selection};

/// A boundary value problem and the degree of its elements.
///
/// Regions override the base material, and the last entry that selects a tree or a face wins. A face that none selects
/// is free: it has no flux and no traction.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) equation: Equation,
    pub(crate) degree: usize,
    /// For discontinuous elements.
    pub(crate) penalty: Option<f64>,
    pub(crate) is_plane_stress: Option<bool>,
    pub(crate) is_axisymmetric: Option<bool>,
    /// Where a case file sets one of those two.
    pub(crate) place: Option<Place>,
    pub(crate) material: Material,
    pub(crate) regions: Vec<(Selection, Material)>,
    pub(crate) boundaries: Vec<(Selection, Condition)>,
    /// In a step in time, the σ of the matrix K + σ M. Else zero.
    pub(crate) rate: f64,
    /// In a load case of a cell, the gradient that the solution's own is added to.
    pub(crate) mean_gradient: Option<Tensor>,
}

impl Problem {
    /// An equation on continuous elements of the given degree, from 1 to 8, with the same material everywhere.
    pub fn new(equation: Equation, degree: usize, material: Material) -> Self {
        Self {
            equation,
            degree,
            penalty: None,
            is_plane_stress: None,
            is_axisymmetric: None,
            place: None,
            material,
            regions: Vec::new(),
            boundaries: Vec::new(),
            rate: 0.0,
            mean_gradient: None,
        }
    }

    /// Takes discontinuous elements with symmetric interior penalty. `penalty` scales the terms that are chosen from
    /// the degree, the cells and the material: 1 is usual, and anything above 0.5 is sure to be stable.
    pub fn discontinuous(self, penalty: f64) -> Self {
        Self { penalty: Some(penalty), ..self }
    }

    /// Takes plane stress for elasticity on a 2D mesh, with loads and energy for a unit of thickness. With `false` it
    /// is plane strain, as by default.
    pub fn plane_stress(self, is_plane_stress: bool) -> Self {
        Self { is_plane_stress: Some(is_plane_stress), ..self }
    }

    /// Takes a 2D mesh as the section of a body of revolution: x is the radius, and y the axis. Integrals cover the
    /// whole ring, and the axis needs no condition. By default a deck's axisymmetric elements decide.
    pub fn axisymmetric(self, is_axisymmetric: bool) -> Self {
        Self { is_axisymmetric: Some(is_axisymmetric), ..self }
    }

    /// Overrides, on the selected trees, the fields that `material` sets.
    pub fn region(mut self, trees: impl Into<Selection>, material: Material) -> Self {
        self.regions.push((trees.into(), material));
        self
    }

    /// Sets the condition on the selected faces, edges or points. A load is for each unit of area, of an edge's length,
    /// or for each point.
    pub fn boundary(mut self, faces: impl Into<Selection>, condition: Condition) -> Self {
        self.boundaries.push((faces.into(), condition));
        self
    }

    /// The equation.
    pub fn equation(&self) -> Equation {
        self.equation
    }

    /// Whether the elements are discontinuous.
    pub fn is_discontinuous(&self) -> bool {
        self.penalty.is_some()
    }

    /// The polynomial degree.
    pub fn degree(&self) -> usize {
        self.degree
    }

    /// The base material, and then each region's.
    pub(crate) fn materials(&self) -> impl Iterator<Item = &Material> {
        [&self.material].into_iter().chain(self.regions.iter().map(|(_, material)| material))
    }

    /// The steady problem that has this one's materials, sources and boundary values at one time.
    pub fn at_time(&self, time: f64) -> Self {
        self.mapped(|material| material.at_time(time), |condition| condition.at_time(time))
    }

    /// The same matrix, without any load and with Dirichlet values of zero.
    pub(crate) fn unloaded(&self) -> Self {
        let supports = |Condition { dirichlet, robin, .. }: &Condition| Condition {
            dirichlet: dirichlet
                .as_ref()
                .map(|values| values.iter().map(|value| value.as_ref().map(|_| 0.0.into())).collect()),
            robin: robin.clone(),
            ..Condition::default()
        };
        self.mapped(|material| material.without(&THERMAL_KEYS), supports)
    }

    /// Whether it has a source, a boundary value or a thermal strain that is not zero.
    pub(crate) fn is_loaded(&self) -> bool {
        self.load_fields().any(|field| field.as_constant() != Some(0.0))
            || self.materials().any(|material| THERMAL_KEYS.iter().any(|key| material.get(key).is_some()))
    }

    pub(crate) fn mapped(
        &self,
        material: impl Fn(&Material) -> Material,
        condition: impl Fn(&Condition) -> Condition,
    ) -> Self {
        Self {
            material: material(&self.material),
            regions: self.regions.iter().map(|(trees, own)| (trees.clone(), material(own))).collect(),
            boundaries: self.boundaries.iter().map(|(faces, own)| (faces.clone(), condition(own))).collect(),
            place: self.place.clone(),
            ..*self
        }
    }

    /// The fields that the matrix is made of.
    pub(crate) fn matrix_fields(&self) -> impl Iterator<Item = &Field> {
        let robin = self.boundaries.iter().filter_map(|(_, condition)| condition.robin.as_ref());
        self.materials().flat_map(Material::fields).chain(robin)
    }

    /// The sources and the boundary values.
    pub(crate) fn load_fields(&self) -> impl Iterator<Item = &Field> {
        let conditions = self.boundaries.iter().flat_map(|(_, condition)| {
            let loads = condition.loads().filter(|(key, _)| *key != "robin").flat_map(|(_, fields)| fields);
            loads.chain(condition.dirichlet.iter().flatten().flatten())
        });
        self.materials().flat_map(|material| material.source.iter().flatten()).chain(conditions)
    }
}

/// What holds on a part of the boundary, or on inner faces, edges or points.
#[derive(Clone, Debug, Default)]
pub struct Condition {
    /// For each component; `None` leaves it free.
    pub(crate) dirichlet: Option<Vec<Option<Field>>>,
    pub(crate) flux: Option<Field>,
    pub(crate) robin: Option<Field>,
    pub(crate) traction: Option<Vec<Field>>,
    pub(crate) pressure: Option<Field>,
    /// A total, which becomes a traction once the entry's measure is known.
    pub(crate) force: Option<Vec<Field>>,
}

impl Condition {
    /// u = `value`.
    pub fn dirichlet(value: impl Into<Field>) -> Self {
        Self::displacement([Some(value)])
    }

    /// k du/dn = `flux`.
    pub fn flux(flux: impl Into<Field>) -> Self {
        Self { flux: Some(flux.into()), ..Self::default() }
    }

    /// k du/dn + `robin` u = `flux`.
    pub fn robin(robin: impl Into<Field>, flux: impl Into<Field>) -> Self {
        Self { robin: Some(robin.into()), ..Self::flux(flux) }
    }

    /// A prescribed displacement for each direction; `None` leaves that one free.
    pub fn displacement(components: impl IntoIterator<Item = Option<impl Into<Field>>>) -> Self {
        Self { dirichlet: Some(components.into_iter().map(|value| value.map(Into::into)).collect()), ..Self::default() }
    }

    /// A force on each unit of area, with one field for each direction.
    pub fn traction(components: impl IntoIterator<Item = impl Into<Field>>) -> Self {
        Self { traction: Some(components.into_iter().map(Into::into).collect()), ..Self::default() }
    }

    /// A pressure, which acts against the outward normal.
    pub fn pressure(pressure: impl Into<Field>) -> Self {
        Self { pressure: Some(pressure.into()), ..Self::default() }
    }

    /// A total force by direction, which is spread evenly over what the entry ends up with.
    pub fn force(components: impl IntoIterator<Item = f64>) -> Self {
        Self { force: Some(components.into_iter().map(Into::into).collect()), ..Self::default() }
    }

    fn at_time(&self, time: f64) -> Self {
        let one = |field: &Option<Field>| field.as_ref().map(|field| field.at_time(time));
        let each = |fields: &Option<Vec<Field>>| fields.as_ref().map(|fields| at_time(fields, time));
        Self {
            dirichlet: self.dirichlet.as_ref().map(|values| values.iter().map(one).collect()),
            flux: one(&self.flux),
            robin: one(&self.robin),
            traction: each(&self.traction),
            pressure: one(&self.pressure),
            force: each(&self.force),
        }
    }

    pub(crate) fn has_load(&self) -> bool {
        self.loads().any(|(key, _)| key != "robin")
    }

    /// The keys of its loads and its Robin term, with their fields.
    pub(crate) fn loads(&self) -> impl Iterator<Item = (&'static str, &[Field])> {
        let keys = [
            ("flux", self.flux.as_ref().map(std::slice::from_ref)),
            ("robin", self.robin.as_ref().map(std::slice::from_ref)),
            ("traction", self.traction.as_deref()),
            ("force", self.force.as_deref()),
            ("pressure", self.pressure.as_ref().map(std::slice::from_ref)),
        ];
        keys.into_iter().filter_map(|(key, fields)| Some((key, fields?)))
    }

    /// The keys of those that are not zero.
    pub(crate) fn load_keys(&self) -> impl Iterator<Item = &'static str> {
        let acts = |fields: &[Field]| fields.iter().any(|field| field.as_constant() != Some(0.0));
        self.loads().filter(move |(_, fields)| acts(fields)).map(|(key, _)| key)
    }

    /// One bit for each component that has a Dirichlet value.
    pub(crate) fn dirichlet_components(&self) -> u8 {
        self.dirichlet.iter().flatten().enumerate().map(|(c, value)| u8::from(value.is_some()) << c).sum()
    }
}
