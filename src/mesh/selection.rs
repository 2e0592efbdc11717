//! Which trees, faces, edges or points an entry of a problem is meant for, as a caller states it.

use crate::base::error::Place;
use crate::base::text;
use crate::field::Field;

/// A set of trees, for a region, or of faces, edges and points, for a condition.
///
/// A name converts into one: a group's name, `"all"`, or `"xmin"` to `"zmax"` for the boundary faces in the planes of
/// the mesh's bounding box.
#[derive(Clone, Debug)]
pub struct Selection {
    pub(super) labels: Vec<Label>,
    pub(super) filter: Option<Field>,
    place: Option<Place>,
}

#[derive(Clone, Debug)]
pub(super) enum Label {
    Everything,
    Name(String),
    Tag(i64),
    Point(Vec<f64>),
}

impl Selection {
    /// Every tree, or every boundary face.
    pub fn all() -> Self {
        Label::Everything.into()
    }

    /// The Gmsh physical group or the Nastran property with this number.
    pub fn tag(tag: i64) -> Self {
        Label::Tag(tag).into()
    }

    /// The trees' vertex with these two or three coordinates.
    pub fn point(coordinates: &[f64]) -> Self {
        Label::Point(coordinates.to_vec()).into()
    }

    /// Keeps the trees, faces, edges or points at whose centre `condition` is not zero.
    pub fn at(self, condition: impl Into<Field>) -> Self {
        Self { filter: Some(condition.into()), ..self }
    }

    /// Everything in any of the groups of `selections`, defined at `place`.
    pub(crate) fn union(selections: Vec<Self>, place: Place) -> Self {
        Self {
            labels: selections.into_iter().flat_map(|selection| selection.labels).collect(),
            filter: None,
            place: Some(place),
        }
    }

    pub(crate) fn place(&self) -> Option<Place> {
        self.place.clone()
    }

    /// The groups' names and tags, for a report.
    pub(crate) fn name(&self) -> String {
        self.labels.iter().map(Label::name).collect::<Vec<_>>().join(", ")
    }

    /// The name and the place, for a note: `on "inlet" (case.toml, line 7)`.
    pub(crate) fn describe(&self) -> String {
        let place = self.place.as_ref().map_or(String::new(), |place| format!(" ({place})"));
        format!("on \"{}\"{place}", self.name())
    }

    pub(crate) fn is_filtered(&self) -> bool {
        self.filter.is_some()
    }

    /// Whether it takes everything, as a default for later entries to override.
    pub(crate) fn is_default(&self) -> bool {
        self.filter.is_none() && self.has_all()
    }

    /// Whether it starts from everything, and not from groups that it names.
    pub(crate) fn has_all(&self) -> bool {
        self.labels.iter().any(Label::is_everything)
    }
}

impl Label {
    pub fn name(&self) -> String {
        match self {
            Self::Everything => "all".into(),
            Self::Name(name) => name.clone(),
            Self::Tag(tag) => tag.to_string(),
            Self::Point(coordinates) => text::point(coordinates),
        }
    }

    pub fn is_everything(&self) -> bool {
        matches!(self, Self::Everything) || matches!(self, Self::Name(name) if name.trim().eq_ignore_ascii_case("all"))
    }
}

impl super::Group {
    /// The name and the tag, as far as the group has them: `"inlet" (3)`.
    pub fn label(&self) -> String {
        match (&self.name, self.tag) {
            (Some(name), Some(tag)) => format!("\"{name}\" ({tag})"),
            (Some(name), None) => format!("\"{name}\""),
            (None, tag) => tag.unwrap_or_default().to_string(),
        }
    }
}

impl From<Label> for Selection {
    fn from(label: Label) -> Self {
        Self { labels: vec![label], filter: None, place: None }
    }
}

impl From<&str> for Selection {
    fn from(name: &str) -> Self {
        Label::Name(name.into()).into()
    }
}
