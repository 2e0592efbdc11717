//! Charts as inline SVG.

use super::escaped;
use crate::base::text;

const WIDTH: f64 = 510.0;
const ROW: f64 = 20.0;
/// More spans than this would be narrower than a pixel.
const MOST_SPANS: usize = 1500;

/// More dots than this on one curve would merge.
const MOST_DOTS: usize = 100;

pub struct Series {
    pub name: String,
    pub points: Vec<[f64; 2]>,
}

pub struct Lane {
    pub name: String,
    /// Kind, start and length.
    pub spans: Vec<(&'static str, f64, f64)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Axis {
    Linear,
    Logarithmic,
}

/// Colours of which any few in a row are easy to tell apart.
pub fn color(index: usize) -> colorous::Color {
    colorous::TABLEAU10[index % colorous::TABLEAU10.len()]
}

fn svg(width: f64, height: f64, content: &str) -> String {
    format!("<svg width=\"{width}\" viewBox=\"0 0 {width} {height}\">{content}</svg>")
}

fn label([x, y]: [f64; 2], anchor: &str, text: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>", escaped(text))
}

fn rectangle([x, y]: [f64; 2], [width, height]: [f64; 2], index: usize, title: &str) -> String {
    format!(
        "<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.2}\" height=\"{height}\" \
         fill=\"#{:x}\"><title>{}</title></rect>",
        color(index),
        escaped(title)
    )
}

fn grid_line([x1, y1]: [f64; 2], [x2, y2]: [f64; 2]) -> String {
    format!("<path d=\"M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}\" stroke=\"#ddd\"/>")
}

/// Names with their colours, in rows from `top` on. Also returns where they end.
fn legend<'a>(names: impl Iterator<Item = &'a str>, width: f64, top: f64) -> (String, f64) {
    let (mut content, mut x, mut y) = (String::new(), 0.0, top);
    for (index, name) in names.enumerate() {
        let length = 30.0 + 6.5 * name.chars().count() as f64;
        if x > 0.0 && x + length > width {
            (x, y) = (0.0, y + ROW);
        }
        content += &(rectangle([x, y], [11.0; 2], index, name) + &label([x + 15.0, y + 10.0], "start", name));
        x += length;
    }
    (content, y + ROW)
}

/// A legend by itself.
pub fn key(names: &[String]) -> String {
    let (content, height) = legend(names.iter().map(String::as_str), WIDTH, 4.0);
    svg(WIDTH, height, &content)
}

/// The colours of the values from the least to the most.
pub fn color_bar([least, most]: [f64; 2], shade: impl Fn(f64) -> colorous::Color) -> String {
    const STEPS: u8 = 64;
    let (left, length) = (40.0, WIDTH - 80.0);
    let value = |share: f64| least + share * (most - least);
    let step = |i: u8| {
        let (share, width) = (f64::from(i) / f64::from(STEPS), length / f64::from(STEPS));
        let (x, color) = (left + share * length, shade(value(share + 0.5 / f64::from(STEPS))));
        format!("<rect x=\"{x:.1}\" y=\"2\" width=\"{:.1}\" height=\"14\" fill=\"#{color:x}\"/>", width + 0.5)
    };
    // The eye cannot tell colours apart that differ by a hundredth of the bar.
    let last_digit = 10f64.powf((most - least).log10().floor() - 2.0).max(f64::MIN_POSITIVE);
    let rounded = |share: f64| text::number((value(share) / last_digit).round() * last_digit);
    let tick = |share: f64| label([left + share * length, 30.0], "middle", &rounded(share));
    svg(WIDTH, 36.0, &(0..STEPS).map(step).chain([0.0, 0.25, 0.5, 0.75, 1.0].map(tick)).collect::<String>())
}

impl Axis {
    fn position(self, value: f64) -> f64 {
        if self == Self::Logarithmic { value.log10() } else { value }
    }

    /// Round positions that enclose the given ones.
    fn ticks(self, positions: impl Iterator<Item = f64>) -> Vec<f64> {
        let (least, most) =
            positions.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), x| (least.min(x), most.max(x)));
        let (least, most) = if least < most {
            (least, most)
        } else if least == most {
            (least, least + 1.0)
        } else {
            (0.0, 1.0)
        };
        let wanted = ((most - least) / 8.0).max(if self == Self::Logarithmic { 1.0 } else { 0.0 });
        let step = [1.0, 2.0, 5.0, 10.0]
            .map(|factor| factor * 10f64.powf(wanted.log10().floor()))
            .into_iter()
            .find(|&step| step >= wanted)
            .unwrap_or(wanted);
        ((least / step).floor() as i64..=(most / step).ceil() as i64).map(|i| i as f64 * step).collect()
    }

    fn label(self, position: f64) -> String {
        if self == Self::Logarithmic { format!("1e{position}") } else { text::number(position) }
    }
}

/// Where a position lies between the first and the last tick, from zero to one.
fn share(ticks: &[f64], position: f64) -> f64 {
    (position - ticks[0]) / (ticks[ticks.len() - 1] - ticks[0])
}

/// Points that the vertical axis cannot show are left out.
pub fn lines(series: &[Series], [across, up]: [Axis; 2], name: &str) -> String {
    let [left, right, top, bottom] = [50.0, WIDTH - 20.0, 10.0, 260.0];
    let positions = |series: &Series| {
        series
            .points
            .iter()
            .map(|&[x, y]| [across.position(x), up.position(y)])
            .filter(|point| point[1].is_finite())
            .collect()
    };
    let curves: Vec<Vec<[f64; 2]>> = series.iter().map(positions).collect();
    let [xs, ys] =
        [(0, across), (1, up)].map(|(which, axis)| axis.ticks(curves.iter().flatten().map(|point| point[which])));
    let x_of = |x: f64| left + (right - left) * share(&xs, x);
    let y_of = |y: f64| bottom + (top - bottom) * share(&ys, y);
    let (mut content, height) = legend(series.iter().map(|series| series.name.as_str()), WIDTH, bottom + 44.0);
    content += &label([0.5 * (left + right), bottom + 34.0], "middle", name);
    content.extend(xs.iter().map(|&x| {
        grid_line([x_of(x), top], [x_of(x), bottom]) + &label([x_of(x), bottom + 16.0], "middle", &across.label(x))
    }));
    content.extend(ys.iter().map(|&y| {
        grid_line([left, y_of(y)], [right, y_of(y)]) + &label([left - 6.0, y_of(y) + 4.0], "end", &up.label(y))
    }));
    for (index, curve) in curves.iter().enumerate() {
        let places: Vec<String> = curve.iter().map(|&[x, y]| format!("{:.1},{:.1}", x_of(x), y_of(y))).collect();
        let dots: String =
            places.iter().filter(|_| places.len() <= MOST_DOTS).map(|place| format!("M{place}h0")).collect();
        content += &format!("<g fill=\"none\" stroke=\"#{:x}\" stroke-linecap=\"round\">", color(index));
        content += &format!(
            "<polyline points=\"{}\" stroke-width=\"1.6\"/><path d=\"{dots}\" stroke-width=\"5\"/></g>",
            places.join(" ")
        );
    }
    svg(WIDTH, height, &content)
}

pub fn bars(values: &[(&str, f64)], format: fn(f64) -> String) -> String {
    let longest_name = values.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    let left = (10.0 + 6.6 * longest_name as f64).min(300.0);
    let largest = values.iter().map(|bar| bar.1).fold(f64::MIN_POSITIVE, f64::max);
    let bar = |(index, &(name, value)): (usize, &(&str, f64))| {
        let y = ROW * index as f64;
        let length = (WIDTH - left - 80.0) * value / largest;
        rectangle([left, y + 2.0], [length, ROW - 5.0], index, name)
            + &label([left - 6.0, y + 14.0], "end", name)
            + &label([left + length + 6.0, y + 14.0], "start", &format(value))
    };
    svg(WIDTH, ROW * values.len() as f64, &values.iter().enumerate().map(bar).collect::<String>())
}

/// `kinds` come first in the legend, and so get the colours that bars in that order have.
pub fn timeline(lanes: &[Lane], mut kinds: Vec<&str>) -> String {
    let left = 120.0;
    let width = 2.0 * WIDTH;
    let bottom = ROW * lanes.len() as f64;
    let ticks = Axis::Linear.ticks(lanes.iter().flat_map(|lane| &lane.spans).map(|span| span.1 + span.2).chain([0.0]));
    let x_of = |time: f64| left + (width - left - 30.0) * share(&ticks, time);
    let tick = |&time: &f64| {
        grid_line([x_of(time), 0.0], [x_of(time), bottom])
            + &label([x_of(time), bottom + 14.0], "middle", &format!("{} s", text::number(time)))
    };
    let mut content: String = ticks.iter().map(tick).collect();
    for (y, lane) in lanes.iter().enumerate().map(|(row, lane)| (ROW * row as f64, lane)) {
        content += &label([left - 6.0, y + 14.0], "end", &lane.name);
        for &(kind, start, length) in lane.spans.iter().take(MOST_SPANS) {
            if !kinds.contains(&kind) {
                kinds.push(kind);
            }
            let index = kinds.iter().position(|&known| known == kind).unwrap_or(0);
            content += &rectangle([x_of(start), y + 2.0], [x_of(length) - left, ROW - 4.0], index, kind);
        }
    }
    let (legend, height) = legend(kinds.into_iter(), width, bottom + 26.0);
    svg(width, height, &(content + &legend))
}
