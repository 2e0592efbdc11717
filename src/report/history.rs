//! Charts of a run through time.

use super::charts::{self, Axis, Series};
use super::figure;
use crate::Probe;
use crate::base::text;

/// A chart is too narrow to show more points than this.
const MOST_POINTS: usize = 2000;

/// What the charts show of one step.
pub struct Moment<'a> {
    pub time: f64,
    pub step: f64,
    pub iterations: usize,
    pub unknowns: u64,
    pub probes: &'a [Probe],
}

pub fn figures(moments: &[Moment<'_>]) -> String {
    let Some(first) = moments.first() else { return String::new() };
    let series = |name: String, value: &dyn Fn(&Moment<'_>) -> Option<f64>| {
        let shown = moments.iter().rev().step_by(moments.len().div_ceil(MOST_POINTS)).rev();
        Series { name, points: shown.filter_map(|moment| Some([moment.time, value(moment)?])).collect() }
    };
    let chart = |caption: &str, series: &[Series], up: Axis| {
        figure(caption, &charts::lines(series, [Axis::Linear, up], "time"))
    };
    let of_probe = |(i, probe): (usize, &Probe)| {
        series(text::point(&probe.point), &|moment| Some(moment.probes[i].value.as_ref()?[0]))
    };
    let probes: Vec<Series> = first.probes.iter().enumerate().map(of_probe).collect();

    let mut html = String::from("<h2>In time</h2>\n");
    html.extend((!probes.is_empty()).then(|| chart("The solution at the probes", &probes, Axis::Linear)));
    html += &chart("The steps", &[series("length".into(), &|moment| Some(moment.step))], Axis::Logarithmic);
    html +=
        &chart("Their cost", &[series("iterations".into(), &|moment| Some(moment.iterations as f64))], Axis::Linear);
    if moments.iter().any(|moment| moment.unknowns != first.unknowns) {
        html +=
            &chart("The forest", &[series("unknowns".into(), &|moment| Some(moment.unknowns as f64))], Axis::Linear);
    }
    html
}
