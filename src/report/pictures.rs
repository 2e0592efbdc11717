//! Pictures of the solution, its flux, the subdomains and the boundary entries.

use super::view::{View, middle_plane};
use super::{charts, escaped, figure};
use crate::base::text;
use crate::mesh::Entity;
use crate::operator::Model;
use crate::solver::Sample;
use crate::{Condition, Result, Solution};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use colorous::Color;
use std::rc::Rc;

/// Two opposite views show nearly all of a surface. They are askew, so that a box has three shades.
const EYES: [(&str, [f64; 3]); 2] = [("+x, -y, +z", [0.9, -1.3, 1.0]), ("-x, +y, -z", [-0.9, 1.3, -1.0])];
const BARE: Color = Color { r: 228, g: 228, b: 228 };
/// A longer legend would say nothing, since the colours repeat.
const MOST_NAMES: usize = 20;

/// More pictures would make a page of many megabytes.
const MOST_IN_A_GALLERY: usize = 24;

struct Picture {
    view: Rc<View>,
    /// The end of a caption.
    place: String,
    samples: Vec<Option<Sample>>,
}

/// Collective.
pub fn figures(solution: &Solution) -> Result<String> {
    let model = &solution.discretization.model;
    let (mesh, traits) = (&model.mesh, model.physics.traits());
    let picture = |view: View, place: String| Picture::of(solution, Rc::new(view), place);
    let (is_solid, (normal, depth)) = (mesh.dimension() == 3, middle_plane(mesh));
    let plane =
        if is_solid { format!(" at {} = {}", ["x", "y", "z"][normal], text::number(depth)) } else { String::new() };
    let mut pictures = vec![picture(View::slice(mesh), plane)?];
    for (name, eye) in EYES.into_iter().filter(|_| is_solid) {
        pictures.push(picture(View::surface(mesh, eye), format!(", seen from {name}"))?);
    }
    let mut html = String::new();
    for (quantity, name) in [traits.solution_name, traits.flux.magnitude_words].into_iter().enumerate() {
        // The two pictures of a plane body stand side by side.
        if is_solid || quantity == 0 {
            html += &format!("<h2>{}</h2>\n", if is_solid { format!("The {name}") } else { "Pictures".into() });
        }
        html += &shaded(&pictures, quantity, &format!("The {name}"));
    }
    html += "<h2>Where the body is held and loaded</h2>\n";
    html.extend(pictures[usize::from(is_solid)..].iter().map(|picture| picture.conditions(model)));
    let subdomains = pictures[0].colors(|_, sample| charts::color(sample.piece as usize));
    Ok(html + &figure(&format!("Subdomains{}", pictures[0].place), &pictures[0].image("subdomains", &subdomains)))
}

/// One picture of each of the first solutions, under its caption. A solid that is held on its surface shows nothing
/// there, so only a displacement is seen from outside. Collective.
pub fn gallery<'a>(solutions: impl Iterator<Item = (String, &'a Solution)>) -> Result<String> {
    let (mut view, mut html) = (None, String::new());
    for (caption, solution) in solutions.take(MOST_IN_A_GALLERY) {
        let (mesh, traits) = (&solution.discretization.model.mesh, solution.discretization.model.physics.traits());
        let is_outside = mesh.dimension() == 3 && traits.is_displacement;
        let view = view.get_or_insert_with(|| {
            Rc::new(if is_outside { View::surface(mesh, EYES[0].1) } else { View::slice(mesh) })
        });
        html += &shaded(&[Picture::of(solution, view.clone(), String::new())?], 0, &caption);
    }
    Ok(html)
}

/// One of the samples' sizes in all pictures, on one scale.
fn shaded(pictures: &[Picture], quantity: usize, name: &str) -> String {
    let samples = pictures.iter().flat_map(|picture| picture.samples.iter().flatten());
    let values = samples.map(|sample| sample.sizes[quantity]).filter(|value| value.is_finite());
    let (least, most) = values.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), x| (least.min(x), most.max(x)));
    if least > most {
        return "<p>There are no finite values to show.</p>\n".into();
    }
    // The solver's tolerance leaves noise on a uniform field, which must not fill the scale.
    let most = most.max(least + 1e-4 * least.abs()).max(least + f64::MIN_POSITIVE);
    let shade = |value: f64| colorous::VIRIDIS.eval_continuous((value - least) / (most - least));
    let show = |picture: &Picture| {
        let image = picture.image(name, &picture.colors(|_, sample| shade(sample.sizes[quantity])));
        figure(&format!("{name}{}", picture.place), &format!("{image}<br>{}", charts::color_bar([least, most], shade)))
    };
    pictures.iter().map(show).collect()
}

impl Picture {
    /// Collective.
    fn of(solution: &Solution, view: Rc<View>, place: String) -> Result<Self> {
        let locations: Vec<_> = view.pixels.iter().map(|pixel| pixel.map(|pixel| pixel.location)).collect();
        Ok(Self { samples: solution.samples_at(&locations)?, view, place })
    }

    /// Pixels at the edge of a leaf are darker, and so is a surface that turns away. Those outside the mesh are white.
    fn colors(&self, color: impl Fn(usize, &Sample) -> Color) -> Vec<[u8; 3]> {
        let width = self.view.size[0];
        let pixel = |(index, sample): (usize, &Option<Sample>)| {
            let Some((sample, pixel)) = sample.as_ref().zip(self.view.pixels[index]) else { return [u8::MAX; 3] };
            let mut neighbors = [index + 1, index + width].into_iter().filter_map(|other| *self.samples.get(other)?);
            let ink = if neighbors.any(|other| other.leaf != sample.leaf) { 0.8 } else { 1.0 };
            color(index, sample)
                .into_array()
                .map(|channel| (f64::from(channel) * ink * (0.7 + 0.3 * pixel.light)) as u8)
        };
        self.samples.iter().enumerate().map(pixel).collect()
    }

    /// Each boundary entry in its colour.
    fn conditions(&self, model: &Model) -> String {
        let Model { mesh, conditions, .. } = model;
        let mut colors = self.colors(|index, _| {
            let entry =
                self.view.pixels[index].and_then(|pixel| conditions.entry(pixel.location.0, Entity::face(pixel.face?)));
            entry.map_or(BARE, charts::color)
        });
        for tree in 0..mesh.trees() {
            let is_painted = |entity: Entity| {
                mesh.dimension() == 3 && entity.as_face().is_some_and(|face| mesh.is_boundary(tree, face))
            };
            for entity in Entity::boundary(mesh.dimension()).filter(|&entity| !is_painted(entity)) {
                if let Some(entry) = conditions.entry(tree, entity) {
                    self.mark(model, (tree, entity), charts::color(entry), &mut colors);
                }
            }
        }
        let name = |(name, condition): (&String, &Condition)| {
            let support = (condition.dirichlet_components() != 0).then_some("dirichlet");
            let keys: Vec<&str> = support.into_iter().chain(condition.load_keys()).collect();
            format!("{}: {}", text::excerpt(name), if keys.is_empty() { "free".into() } else { keys.join(", ") })
        };
        let names: Vec<String> =
            model.boundary_names.iter().zip(&model.data.conditions).take(MOST_NAMES).map(name).collect();
        let content = format!("{}<br>{}", self.image("boundary entries", &colors), charts::key(&names));
        figure(&format!("Boundary entries{}", self.place), &content)
    }

    /// Draws a point as a disc, an edge as a line, and an inner face as dots. What an entry is about shows through the
    /// body; the mere rims of its faces do not.
    fn mark(&self, model: &Model, (tree, entity): (usize, Entity), color: Color, colors: &mut [[u8; 3]]) {
        let (mesh, [width, height]) = (&model.mesh, self.view.size);
        let (radius, spacing) = [(5, 1.0), (2, 1.0), (1, 8.0)][entity.axes(mesh.dimension()).count()];
        let shows_through = model.conditions.load_on(tree, entity).is_some() || mesh.dimension() == 2;
        let count = (self.view.extent(mesh, tree, entity) / spacing).ceil().max(1.0);
        let line: Vec<f64> = (0..count as usize).map(|i| (i as f64 + 0.5) / count).collect();
        mesh.map(tree).sample(entity.lines(&line), |position, _| {
            let [x, y, z] = self.view.project(position);
            let disc = (-radius..=radius).flat_map(|i: i32| (-radius..=radius).map(move |j| (i, j)));
            for (i, j) in disc.filter(|(i, j)| i * i + j * j <= radius * radius) {
                let index = ((y + f64::from(j)) as usize).min(height - 1) * width
                    + ((x + f64::from(i)) as usize).min(width - 1);
                if shows_through || self.view.pixels[index].is_none_or(|pixel| pixel.height < z + f64::from(2 * radius))
                {
                    colors[index] = color.into_array();
                }
            }
        });
    }

    fn image(&self, name: &str, colors: &[[u8; 3]]) -> String {
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.view.size[0] as u32, self.view.size[1] as u32);
        encoder.set_color(png::ColorType::Rgb);
        encoder
            .write_header()
            .and_then(|mut writer| writer.write_image_data(colors.as_flattened()))
            .expect("the pixels fill the picture, and memory takes them");
        format!("<img alt=\"{}\" src=\"data:image/png;base64,{}\">", escaped(name), BASE64_STANDARD.encode(file))
    }
}
