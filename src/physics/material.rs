//! A material as a caller states it.

use crate::{Field, Place};

/// The fields of an equation inside the domain. Diffusion starts from k = 1 and c = 0, and a source from zero.
#[derive(Clone, Debug, Default)]
pub struct Material {
    settings: Vec<(&'static str, Setting)>,
    pub(crate) source: Option<Vec<Field>>,
}

/// What a material has under one key.
#[derive(Clone, Debug)]
pub enum Setting {
    Single(Field),
    List(Vec<Field>),
    Rows(Vec<Vec<Field>>),
}

impl Setting {
    pub fn place(&self) -> Option<Place> {
        match self {
            Self::Single(field) => field.place(),
            Self::List(fields) => fields.first()?.place(),
            Self::Rows(rows) => rows.first()?.first()?.place(),
        }
    }

    fn each(&self) -> Vec<&Field> {
        match self {
            Self::Single(field) => vec![field],
            Self::List(fields) => fields.iter().collect(),
            Self::Rows(rows) => rows.iter().flatten().collect(),
        }
    }

    fn at_time(&self, time: f64) -> Self {
        match self {
            Self::Single(field) => Self::Single(field.at_time(time)),
            Self::List(fields) => Self::List(at_time(fields, time)),
            Self::Rows(rows) => Self::Rows(rows.iter().map(|row| at_time(row, time)).collect()),
        }
    }
}

/// Each of the fields at one time.
pub fn at_time(fields: &[Field], time: f64) -> Vec<Field> {
    fields.iter().map(|field| field.at_time(time)).collect()
}

impl Material {
    /// A material that sets nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The diffusion coefficient k, which must be positive.
    pub fn coefficient(self, field: impl Into<Field>) -> Self {
        self.with("coefficient", Setting::Single(field.into()))
    }

    /// A diagonal tensor K, with one field for each of the material's [`axes`](Self::axes).
    pub fn coefficient_diagonal(self, fields: impl IntoIterator<Item = impl Into<Field>>) -> Self {
        self.with("coefficient", Setting::List(list(fields)))
    }

    /// A symmetric and positive definite tensor K in the material's [`axes`](Self::axes), by its rows.
    pub fn coefficient_tensor(
        self,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Field>>>,
    ) -> Self {
        self.with("coefficient", Setting::Rows(rows.into_iter().map(list).collect()))
    }

    /// The reaction coefficient c, which must not be negative.
    pub fn reaction(self, field: impl Into<Field>) -> Self {
        self.with("reaction", Setting::Single(field.into()))
    }

    /// The m of m du/dt - div(K grad u) + c u = f: for heat, the density times the specific heat. It is 1 by default.
    pub fn capacity(self, field: impl Into<Field>) -> Self {
        self.with("capacity", Setting::Single(field.into()))
    }

    /// The mass of each unit of volume of an elastic body, which its [`Modes`](crate::Modes) need.
    pub fn density(self, field: impl Into<Field>) -> Self {
        self.with("density", Setting::Single(field.into()))
    }

    /// Young's modulus. It goes with [`poisson`](Self::poisson).
    pub fn young(self, field: impl Into<Field>) -> Self {
        self.with("young", Setting::Single(field.into()))
    }

    /// Poisson's ratio, above -1 and below 0.5.
    pub fn poisson(self, field: impl Into<Field>) -> Self {
        self.with("poisson", Setting::Single(field.into()))
    }

    /// Lamé's first parameter. It goes with [`mu`](Self::mu).
    pub fn lambda(self, field: impl Into<Field>) -> Self {
        self.with("lambda", Setting::Single(field.into()))
    }

    /// The shear modulus.
    pub fn mu(self, field: impl Into<Field>) -> Self {
        self.with("mu", Setting::Single(field.into()))
    }

    /// An orthotropic material, by (E1, E2, E3), (ν12, ν13, ν23) and (G12, G13, G23) in its [`axes`](Self::axes).
    /// A stress along axis i alone gives the strain εj = -νij εi.
    pub fn orthotropic(
        self,
        young: [impl Into<Field>; 3],
        poisson: [impl Into<Field>; 3],
        shear: [impl Into<Field>; 3],
    ) -> Self {
        self.with("young", Setting::List(list(young)))
            .with("poisson", Setting::List(list(poisson)))
            .with("shear", Setting::List(list(shear)))
    }

    /// The first two directions of an anisotropic material, by default x and y. They may have any length, and the
    /// second is made normal to the first. In 2D the first is enough.
    pub fn axes(self, directions: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Field>>>) -> Self {
        self.with("axes", Setting::Rows(directions.into_iter().map(list).collect()))
    }

    /// The coefficient of thermal expansion. It goes with [`temperature`](Self::temperature).
    pub fn expansion(self, field: impl Into<Field>) -> Self {
        self.with("expansion", Setting::Single(field.into()))
    }

    /// A coefficient of thermal expansion along each of the material's [`axes`](Self::axes).
    pub fn expansions(self, fields: [impl Into<Field>; 3]) -> Self {
        self.with("expansion", Setting::List(list(fields)))
    }

    /// The rise of the temperature above the state that is free of stress.
    pub fn temperature(self, field: impl Into<Field>) -> Self {
        self.with("temperature", Setting::Single(field.into()))
    }

    /// The source f of a diffusion problem.
    pub fn source(self, field: impl Into<Field>) -> Self {
        self.body_force([field])
    }

    /// The force on each unit of volume, with one field for each direction.
    pub fn body_force(self, fields: impl IntoIterator<Item = impl Into<Field>>) -> Self {
        Self { source: Some(list(fields)), ..self }
    }

    pub(crate) fn with(mut self, key: &'static str, setting: Setting) -> Self {
        self.settings.retain(|(known, _)| *known != key);
        self.settings.push((key, setting));
        self
    }

    /// All its fields but the source.
    pub(crate) fn fields(&self) -> impl Iterator<Item = &Field> {
        self.settings().flat_map(|(_, setting)| setting.each())
    }

    pub(crate) fn at_time(&self, time: f64) -> Self {
        Self {
            settings: self.settings().map(|(key, setting)| (key, setting.at_time(time))).collect(),
            source: self.source.as_ref().map(|fields| at_time(fields, time)),
        }
    }

    /// The same without a source, and without some keys.
    pub(crate) fn without(&self, keys: &[&str]) -> Self {
        let kept = self.settings.iter().filter(|(key, _)| !keys.contains(key));
        Self { settings: kept.cloned().collect(), source: None }
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Setting> {
        self.settings().find(|(known, _)| *known == key).map(|(_, setting)| setting)
    }

    pub(super) fn settings(&self) -> impl Iterator<Item = (&'static str, &Setting)> {
        self.settings.iter().map(|(key, setting)| (*key, setting))
    }

    /// The keys that it sets. Either pair of elastic constants replaces the other, and so counts as the first.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &'static str> {
        let keys = self.settings().map(|(key, _)| match key {
            "mu" => "young",
            "lambda" => "poisson",
            key => key,
        });
        self.source.iter().map(|_| "source").chain(keys)
    }
}

fn list(fields: impl IntoIterator<Item = impl Into<Field>>) -> Vec<Field> {
    fields.into_iter().map(Into::into).collect()
}
