//! One HTML page about some solves, which needs no other file and runs no script.

mod charts;
mod history;
mod pictures;
mod view;

use crate::base::text;
use crate::runtime::atomic_file::AtomicFile;
use crate::runtime::timeline::{Event, Timeline};
use crate::{Communicator, Extremes, Result, Solution, Status, Summary};
use charts::{Axis, Lane, Series};
pub use history::Moment;
use std::collections::BTreeMap;
use std::path::Path;

/// A timeline shows the first and the last ranks, since the last ones hold the coarser levels.
const RANKS_AT_EACH_END: usize = 6;
/// A longer list is left to the JSON.
const MOST_PROBES: usize = 20;

/// It reaches only the report's own element, which may stand in another page.
const STYLE: &str = ".octoform{font:15px/1.4 system-ui,sans-serif;color:#222;background:#fff;max-width:1080px;\
    margin:2em auto;padding:0 1em;h2{font-size:1.15em;margin-top:1.8em}\
    figure{display:inline-block;vertical-align:top;margin:0 20px 16px 0}\
    figcaption{font-weight:600;margin-bottom:4px}svg,img{max-width:100%}svg text{font-size:12px;fill:#222}\
    table{border-collapse:collapse}td,th{padding:3px 10px;text-align:right;border-bottom:1px solid #ddd}\
    td:first-child,th:first-child,.words{text-align:left}pre{background:#f4f4f4;padding:1em;white-space:pre-wrap}}";

/// The contents of a page. Only the first rank's are complete.
#[derive(Default)]
pub struct Report {
    /// Each solve under its name, or why it did not run.
    rows: Vec<(String, std::result::Result<Summary, String>)>,
    pictures: String,
    timelines: String,
}

/// Users' text as HTML.
fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn figure(caption: &str, content: &str) -> String {
    format!("<figure><figcaption>{}</figcaption>{content}</figure>\n", escaped(caption))
}

fn seconds(value: f64) -> String {
    format!("{value:.3} s")
}

/// One event for each phase, with all its time. Colours follow the order, so the phases that lack a peak go last.
fn totals(events: &[Event]) -> Vec<Event> {
    let mut totals: Vec<Event> = Vec::new();
    for event in events {
        if let Some(total) = totals.iter_mut().find(|total| total.name() == event.name()) {
            total.seconds += event.seconds;
            total.peak_bytes = total.peak_bytes.max(event.peak_bytes);
        } else {
            totals.push(*event);
        }
    }
    totals.sort_by_key(|total| total.peak_bytes == 0.0);
    totals
}

/// For the events of one rank and level. Long spans go first, so that those inside them are drawn on top.
fn lane(mut events: Vec<Event>) -> Lane {
    events.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
    Lane {
        name: format!("rank {}, level {}", events[0].rank, events[0].level),
        spans: events.iter().map(|event| (event.name(), event.start, event.seconds)).collect(),
    }
}

impl Report {
    pub fn add_row(&mut self, name: String, outcome: std::result::Result<Summary, String>) {
        self.rows.push((name, outcome));
    }

    pub fn add_history(&mut self, moments: &[Moment<'_>]) {
        self.pictures += &history::figures(moments);
    }

    /// One picture of each solution, under its caption. Collective.
    pub fn add_gallery<'a>(
        &mut self,
        title: &str,
        solutions: impl Iterator<Item = (String, &'a Solution)>,
    ) -> Result<()> {
        self.pictures += &format!("<h2>{title}</h2>\n{}", pictures::gallery(solutions)?);
        Ok(())
    }

    /// Each by its caption and its rows.
    pub fn add_matrices(&mut self, title: &str, matrices: &[(&str, &[Vec<f64>])]) {
        let row = |row: &Vec<String>| format!("<tr><td>{}", row.join("<td>"));
        let table = |(caption, rows): &(&str, &[Vec<f64>])| {
            figure(caption, &format!("<table>{}</table>", text::tensor(rows).iter().map(row).collect::<String>()))
        };
        self.pictures += &format!("<h2>{title}</h2>\n{}", matrices.iter().map(table).collect::<String>());
    }

    /// Collective.
    pub fn add_pictures(&mut self, solution: &Solution) -> Result<()> {
        self.pictures += &pictures::figures(solution)?;
        Ok(())
    }

    /// Collective.
    pub fn add_timeline(&mut self, name: &str, timeline: &Timeline, ranks: usize) -> Result<()> {
        let hidden = RANKS_AT_EACH_END..ranks.saturating_sub(RANKS_AT_EACH_END);
        let mut lanes = BTreeMap::<(u32, u16), Vec<Event>>::new();
        timeline.for_each_rank(|_, events| {
            for event in events.iter().filter(|event| !hidden.contains(&(event.rank as usize))) {
                lanes.entry((event.rank, event.level)).or_default().push(*event);
            }
            Ok(())
        })?;
        let phases = totals(lanes.get(&(0, 1)).map_or(&[], Vec::as_slice));
        let times: Vec<_> = phases.iter().map(|phase| (phase.name(), phase.seconds)).collect();
        let with_peak = phases.iter().filter(|phase| phase.peak_bytes > 0.0);
        let peaks: Vec<_> = with_peak.map(|phase| (phase.name(), phase.peak_bytes)).collect();
        let lanes: Vec<Lane> = lanes.into_values().map(lane).collect();
        let names = phases.iter().map(Event::name).collect();
        self.timelines += &format!("<h2>Phases of {}</h2>\n", escaped(name));
        self.timelines += &figure("Time on the first rank", &charts::bars(&times, seconds));
        self.timelines += &figure("Its peak memory by the end of each phase", &charts::bars(&peaks, text::bytes));
        self.timelines += &figure("Timeline of the levels", &charts::timeline(&lanes, names));
        Ok(())
    }

    fn solves(&self) -> impl Iterator<Item = (&str, &Summary)> {
        self.rows.iter().filter_map(|(name, outcome)| Some((name.as_str(), outcome.as_ref().ok()?)))
    }

    fn table(&self) -> String {
        let row = |(name, outcome): &(String, std::result::Result<Summary, String>)| {
            let cells = match outcome {
                Err(cause) => format!("<td colspan=\"6\">{}", escaped(cause)),
                Ok(Summary { status, unknowns, subdomains, iterations, residual, energy, .. }) => {
                    let result =
                        if *status == Status::Converged { "converged" } else { "<strong>not converged</strong>" };
                    format!(
                        "<td>{result}<td>{unknowns}<td>{subdomains}<td>{iterations}<td>{residual:.1e}<td>{energy:.8e}"
                    )
                }
            };
            format!("<tr><td>{}{cells}\n", escaped(name))
        };
        let notes = self.solves().flat_map(|(name, summary)| {
            summary.notes.iter().map(move |note| format!("<p>{}: {}</p>\n", escaped(name), escaped(note)))
        });
        let rows: String = self.rows.iter().map(row).collect();
        let notes: String = notes.collect();
        format!(
            "<table><tr><th><th>result<th>unknowns<th>subdomains<th>iterations<th>residual<th>energy\n\
             {rows}</table>\n{notes}"
        )
    }

    /// The numbers that the last solve was run for, which no picture gives exactly.
    fn results(&self) -> String {
        let Some((_, summary)) = self.solves().last() else { return String::new() };
        let at = |value: f64, point: &[f64]| format!("{} at {}", text::number(value), text::computed_point(point));
        let errors = [
            ("estimated relative error", summary.relative_error),
            ("L2 error", summary.l2_error),
            ("H1 error", summary.h1_error),
        ];
        let mut rows = Vec::from_iter(
            errors.into_iter().filter_map(|(name, error)| Some((name.into(), format!("{:.2e}", error?)))),
        );
        for Extremes { name, min, min_at, max, max_at } in &summary.extremes {
            rows.push(((*name).into(), format!("from {} to {}", at(*min, min_at), at(*max, max_at))));
        }
        for reaction in &summary.reactions {
            rows.push((format!("reaction on \"{}\"", reaction.on), text::numbers(&reaction.value)));
        }
        for probe in summary.probes.iter().take(MOST_PROBES) {
            let Some((value, flux)) = probe.value.as_ref().zip(probe.flux.as_ref()) else { continue };
            let found = format!("{}; {} {}", text::numbers(value), flux.magnitude_name, text::number(flux.magnitude));
            rows.push((format!("probe at {}", text::point(&probe.point)), found));
        }
        let row = |(name, value): &(String, String)| format!("<tr><td>{}<td class=\"words\">{value}\n", escaped(name));
        let rows: String = rows.iter().map(row).collect();
        if rows.is_empty() { rows } else { format!("<h2>Results</h2>\n<table>{rows}</table>\n") }
    }

    fn convergence(&self) -> String {
        let history = |(name, summary): (&str, &Summary)| Series {
            name: name.into(),
            points: summary.residuals.iter().zip(0..).map(|(&r, i)| [f64::from(i), r]).collect(),
        };
        let mut html = figure(
            "Relative residual",
            &charts::lines(
                &self.solves().map(history).collect::<Vec<_>>(),
                [Axis::Linear, Axis::Logarithmic],
                "iteration",
            ),
        );
        let errors = |summary: &Summary| [summary.relative_error, summary.estimate, summary.h1_error, summary.l2_error];
        let series = |(which, name): (usize, &str)| {
            let points: Vec<_> = self
                .solves()
                .filter_map(|(_, summary)| Some([summary.unknowns as f64, errors(summary)[which]?]))
                .collect();
            (points.len() > 1).then(|| Series { name: name.into(), points })
        };
        let series: Vec<Series> =
            ["relative error", "estimate", "H1 error", "L2 error"].into_iter().enumerate().filter_map(series).collect();
        html.extend(
            (!series.is_empty()).then(|| figure("Error", &charts::lines(&series, [Axis::Logarithmic; 2], "unknowns"))),
        );
        html
    }

    fn costs(&self) -> String {
        let chart = |caption: &str, value: fn(&Summary) -> f64, label: fn(f64) -> String| {
            figure(
                caption,
                &charts::bars(&self.solves().map(|(name, summary)| (name, value(summary))).collect::<Vec<_>>(), label),
            )
        };
        chart("Set-up", |summary| summary.setup_seconds, seconds)
            + &chart("Iterations", |summary| summary.solve_seconds, seconds)
            + &chart("Peak memory of a rank", |summary| summary.peak_bytes as f64, text::bytes)
    }

    /// One element of a page. `case` is the text of the case.
    pub fn element(&self, title: &str, case: &str) -> String {
        let Self { pictures, timelines, .. } = self;
        let [title, case] = [title, case].map(escaped);
        let [table, convergence, costs] = [self.table() + &self.results(), self.convergence(), self.costs()];
        format!(
            "<div class=\"octoform\"><style>{STYLE}</style>\n<h1>{title}</h1>\n{table}\
             {pictures}<h2>Convergence</h2>\n{convergence}<h2>Time and memory</h2>\n{costs}{timelines}\
             <h2>The case</h2>\n<pre>{case}</pre></div>"
        )
    }

    /// A page of that. Collective.
    pub fn write(&self, comm: &Communicator, path: &Path, title: &str, case: &str) -> Result<()> {
        let write = |file: AtomicFile| {
            let (heading, element) = (escaped(title), self.element(title, case));
            let page = format!(
                "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\"><title>{heading}</title>{element}</html>\n"
            );
            file.append(page.as_bytes()).and_then(|()| file.commit())
        };
        comm.agree(AtomicFile::on_first_rank(comm, path)?.map_or(Ok(()), write))
    }
}
