//! Reports for people.

use crate::base::text;
use crate::{
    Benchmark, Case, CaseSummary, Comparison, EntryLevel, Error, LocalKind, LocalSolve, Method, PartitionModel, Plan,
    Problem, RunOutcome, Selection, Status, Step, Summary,
};
use indicatif::{HumanBytes, HumanCount};
use serde::Serialize;
use std::path::Path;

pub fn count(number: u64) -> String {
    HumanCount(number).to_string()
}

pub fn counted(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", count(number as u64), if number == 1 { "" } else { "s" })
}

/// The name that an option has in the JSON and in a case file.
pub fn name(option: impl Serialize) -> String {
    serde_json::to_value(option).ok().and_then(|value| value.as_str().map(String::from)).unwrap_or_default()
}

pub fn labelled(rows: Vec<(&str, String)>) -> String {
    rows.into_iter()
        .map(|(label, text)| format!("{label:<10}{}\n", text.replace('\n', &format!("\n{:10}", ""))))
        .collect()
}

/// Columns that are aligned to the right.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        row.iter().enumerate().map(|(i, cell)| format!("{cell:>0$}", width(i))).collect::<Vec<_>>().join("  ") + "\n"
    };
    rows.iter().map(line).collect()
}

/// The message, and the line of the file that it is about.
pub fn error(error: &Error) -> String {
    let quoted = error.place().and_then(|place| {
        let content = std::fs::read(&place.source).ok()?;
        let number = place.line?;
        let line = str::from_utf8(content.split(|&byte| byte == b'\n').nth(number - 1)?).ok()?.trim_end();
        let is_fit = !line.is_empty() && line.len() <= 160 && !line.contains(|c: char| c.is_control() && c != '\t');
        is_fit.then(|| format!("\n{number:>6} | {line}"))
    });
    format!("error: {error}{}", quoted.unwrap_or_default())
}

fn probes(summary: &Summary) -> impl Iterator<Item = String> {
    summary.probes.iter().filter_map(|probe| {
        let (value, flux) = probe.value.as_ref().zip(probe.flux.as_ref())?;
        let mut text = format!(
            "{} at {}\n{} {}",
            text::numbers(value),
            text::point(&probe.point),
            flux.name,
            text::numbers(&flux.entries)
        );
        if flux.magnitude_name != flux.name {
            text += &format!("\n{} {}", flux.magnitude_name, text::number(flux.magnitude));
        }
        Some(text)
    })
}

/// What each region and boundary entry ends up with. A long list is left to the JSON.
fn totals(problem: &Problem, summary: &Summary) -> Vec<(&'static str, String)> {
    const MOST_ROWS: usize = 12;
    let row = |on: &Selection, measure: String, load: &[f64]| {
        let load =
            if load.iter().all(|&x| x == 0.0) { String::new() } else { format!(", load {}", text::numbers(load)) };
        format!("\"{}\"{}: {measure}{load}", on.name(), if on.is_filtered() { " with `where`" } else { "" })
    };
    let regions = summary
        .regions
        .iter()
        .zip(&problem.regions)
        .map(|(total, (on, _))| row(on, format!("volume {}", total.volume as f32), &total.load));
    let boundaries = summary.boundaries.iter().zip(&problem.boundaries).map(|(total, (on, _))| {
        let measure = match (total.length, total.points) {
            (Some(length), _) => format!("length {}", length as f32),
            (_, Some(points)) => counted(points, "point"),
            _ => format!("area {}", total.area as f32),
        };
        row(on, measure, &total.load)
    });
    let mut rows = Vec::new();
    for (label, mut texts) in [("region", regions.collect::<Vec<_>>()), ("boundary", boundaries.collect())] {
        if texts.len() > MOST_ROWS {
            let more = count((texts.len() - MOST_ROWS) as u64);
            texts.splice(MOST_ROWS.., [format!("and {more} more, which `--json` lists")]);
        }
        rows.extend(texts.into_iter().map(|text| (label, text)));
    }
    rows
}

fn machine(ranks: usize, threads: usize, simd: &str) -> String {
    format!("{} × {}, {simd}", counted(ranks, "rank"), counted(threads, "thread"))
}

/// What was solved, by which method, and how that ended.
pub fn outcome(case: &Case, summary: &Summary) -> Vec<(&'static str, String)> {
    let problem = case.problem();
    let bddc = &case.options().bddc;
    let local = match summary.entry.as_ref().map(|entry| entry.local) {
        None => "",
        Some(LocalKind::Exact) => " with exact solves",
        _ if [bddc.dirichlet, bddc.neumann, bddc.basis] == [LocalSolve::Multigrid; 3] => " with multigrid",
        _ => " with mixed solves",
    };
    let entry =
        summary.entry.as_ref().filter(|entry| entry.level != EntryLevel::Fine).map_or(String::new(), |entry| {
            format!(" from {} unknowns of degree {}", count(entry.unknowns), entry.degree)
        });
    let coarse: String = summary
        .coarse_unknowns
        .iter()
        .filter(|&&size| size > 0)
        .map(|&size| format!(", coarse level of {}", count(size)))
        .collect();
    let outcome = if summary.status == Status::Converged {
        "converged".into()
    } else {
        format!("NOT CONVERGED ({})", name(summary.status))
    };
    let condition = summary.condition.map_or(String::new(), |condition| format!(", condition {condition:.2}"));
    let mut rows = vec![
        (
            "problem",
            format!(
                "{}, {}degree {}, {} cells, {} unknowns",
                name(problem.equation()),
                if problem.is_discontinuous() { "discontinuous, " } else { "" },
                problem.degree(),
                count(summary.cells),
                count(summary.unknowns)
            ),
        ),
        (
            "method",
            format!(
                "{} and {}{local}{entry}, {}{coarse}",
                name(summary.krylov),
                name(summary.method),
                counted(summary.subdomains, "subdomain")
            ),
        ),
        (
            "result",
            format!(
                "{outcome} in {}, residual {:.1e}{condition}",
                counted(summary.iterations, "iteration"),
                summary.residual
            ),
        ),
    ];
    let tried = summary.attempts.iter().map(|attempt| {
        let iterations = counted(attempt.iterations, "iteration");
        ("tried", format!("{} for {iterations}: {}", attempt.settings.join(" "), attempt.reason))
    });
    let chosen =
        summary.choice.iter().map(|choice| ("chosen", format!("{}: {}", choice.settings.join(" "), choice.reason)));
    rows.splice(1..1, tried.chain(chosen));
    rows
}

pub fn summary(case: &Case, whole: &CaseSummary, output: Option<&Path>) -> String {
    let (problem, summary) = (case.problem(), &whole.last);
    let mut rows = outcome(case, summary);
    if let Some(((time, steps), setups)) = whole.time.zip(whole.steps.as_ref()).zip(whole.setups) {
        let iterations = counted(steps.iter().map(|step| step.iterations).sum(), "iteration");
        let (steps, setups) = (counted(steps.len(), "step"), counted(setups, "set-up"));
        rows.push(("steps", format!("t = {} after {steps}, with {iterations} and {setups} in all", time as f32)));
    }
    if whole.time.is_none() && !problem.is_loaded() {
        rows.push(("loads", "none, so the solution is zero; `modes` and `homogenize` need none".into()));
    }
    rows.push(("energy", format!("{:.10e}", summary.energy)));
    rows.extend(summary.l2_error.zip(summary.h1_error).map(|(l2, h1)| ("error", format!("L2 {l2:.3e}, H1 {h1:.3e}"))));
    let estimates = summary.relative_error.zip(summary.estimate);
    rows.extend(estimates.map(|(error, residual)| {
        ("estimate", format!("relative error {error:.1e} in the energy norm, residual {residual:.3e}"))
    }));
    rows.extend(totals(problem, summary));
    for reaction in &summary.reactions {
        let label = problem.equation().reaction_name();
        rows.push((label, format!("{} on \"{}\"", text::numbers(&reaction.value), reaction.on)));
    }
    rows.extend(probes(summary).map(|probe| ("probe", probe)));
    rows.extend(summary.extremes.iter().map(|range| {
        let at = |value: f64, point: &[f64]| format!("{} at {}", text::number(value), text::computed_point(point));
        (
            "extremes",
            format!("{} from {} to {}", range.name, at(range.min, &range.min_at), at(range.max, &range.max_at)),
        )
    }));
    rows.extend(costs(summary, output));
    labelled(rows)
}

/// The time, the memory and the file.
pub fn costs(summary: &Summary, output: Option<&Path>) -> Vec<(&'static str, String)> {
    let mut rows = Vec::new();
    let wait = if summary.method == Method::Bddc {
        format!(" ({:.2} s waiting for the coarse level)", summary.coarse_wait_seconds)
    } else {
        String::new()
    };
    rows.push(("time", format!("set-up {:.2} s, solve {:.2} s{wait}", summary.setup_seconds, summary.solve_seconds)));
    rows.push((
        "machine",
        format!("{}, peak {}", machine(summary.ranks, summary.threads, summary.simd), HumanBytes(summary.peak_bytes)),
    ));
    rows.extend(output.map(|path| ("output", path.display().to_string())));
    rows
}

pub fn step(number: usize, step: &Step) -> String {
    let probe = step.probes.first().and_then(|probe| probe.value.as_ref());
    format!(
        "step {number:>5}: t = {:<9} length {:.2e}, {:>10} unknowns, {:>3} iterations{}",
        text::number(step.time) + ",",
        step.step,
        count(step.unknowns),
        step.iterations,
        probe.map_or(String::new(), |value| format!(", probe {}", text::numbers(value)))
    )
}

pub fn cycle(number: usize, summary: &Summary) -> String {
    let error = summary.h1_error.map_or(String::new(), |error| format!(", H1 error {error:.3e}"));
    format!(
        "cycle {number:>2}: {:>9} cells, {:>10} unknowns, {:>3} iterations, estimate {:.3e}, relative error {:.1e}{error}, {:.2} s",
        count(summary.cells),
        count(summary.unknowns),
        summary.iterations,
        summary.estimate.unwrap_or(f64::NAN),
        summary.relative_error.unwrap_or(f64::NAN),
        summary.setup_seconds + summary.solve_seconds
    )
}

pub fn benchmark(benchmark: &Benchmark) -> String {
    let Benchmark { cells, unknowns, subdomains, ranks, threads, simd, apply_seconds, .. } = *benchmark;
    labelled(vec![
        (
            "problem",
            format!("{} cells, {} unknowns, {}", count(cells), count(unknowns), counted(subdomains, "subdomain")),
        ),
        (
            "product",
            format!(
                "{:.3} ms, {:.0} million unknowns a second",
                1e3 * apply_seconds,
                1e-6 * unknowns as f64 / apply_seconds
            ),
        ),
        ("machine", machine(ranks, threads, simd)),
    ])
}

pub fn partition(model: &PartitionModel) -> String {
    let mut rows = vec![["level", "cells", "largest share", "ghost children"].map(String::from).to_vec()];
    rows.extend(
        model
            .levels
            .iter()
            .zip(0..)
            .map(|(load, level)| [level, load.cells, load.max_cells, load.ghost_children].map(count).to_vec()),
    );
    format!(
        "{}{} leaves on {}: efficiency {:.3}",
        table(&rows),
        count(model.cells),
        counted(model.parts, "part"),
        model.efficiency
    )
}

pub fn comparison(comparison: &Comparison) -> String {
    let mut rows =
        vec![["method", "iterations", "condition", "set-up", "solve", "peak", "difference"].map(String::from).to_vec()];
    for run in &comparison.runs {
        rows.push(match &run.outcome {
            RunOutcome::Ran { summary, difference, .. } => vec![
                run.name.clone(),
                if summary.status == Status::Converged {
                    summary.iterations.to_string()
                } else {
                    "not converged".into()
                },
                summary.condition.map_or("-".into(), |condition| {
                    if condition < 1e4 { format!("{condition:.2}") } else { format!("{condition:.1e}") }
                }),
                format!("{:.2} s", summary.setup_seconds),
                format!("{:.2} s", summary.solve_seconds),
                HumanBytes(summary.peak_bytes).to_string(),
                difference.map_or("-".into(), |difference| format!("{difference:.1e}")),
            ],
            RunOutcome::Refused { status, .. } => vec![run.name.clone(), (*status).into()],
        });
    }
    let mut text = table(&rows);
    for run in &comparison.runs {
        if let RunOutcome::Ran { summary, .. } = &run.outcome {
            text.extend(probes(summary).map(|probe| format!("probe by {}: {}\n", run.name, probe.replace('\n', "; "))));
        }
    }
    text
}

pub fn plan(plan: &Plan) -> String {
    let mut rows = vec![["level", "subdomains", "ratio", "ranks", "unknowns"].map(String::from).to_vec()];
    rows.extend(plan.levels.iter().zip(1..).map(|(level, number)| {
        let ranks = if level.ranks == 0 { "shared".into() } else { count(level.ranks as u64) };
        vec![
            count(number),
            count(level.subdomains as u64),
            format!("{:.0}", level.coarsening_ratio),
            ranks,
            format!("{:.2e}", level.unknowns),
        ]
    }));
    let overlap = match plan.overlap_limit_cores {
        0 => "the Neumann solves are too short to hide the coarse work".into(),
        cores => format!(
            "at this load, {} levels hide the coarse work up to about {} cores",
            plan.levels.len(),
            count(cores as u64)
        ),
    };
    let setup = plan.predicted_setup_seconds;
    let solve = plan.predicted_solve_seconds;
    let wait = plan.predicted_coarse_wait_seconds;
    let mut predictions = vec![
        (
            "time",
            format!(
                "set-up {setup:.2} s, solve {solve:.2} s in {} iterations, of which {wait:.2} s waiting",
                plan.predicted_iterations
            ),
        ),
        ("memory", format!("{} on a rank of the fine level", HumanBytes(plan.predicted_peak_bytes as u64))),
        ("overlap", overlap),
    ];
    predictions.extend(plan.notes.iter().map(|note| ("note", note.clone())));
    let predictions = labelled(predictions);
    let settings = format!(
        "[solver]\nsubdomains = {}\n[solver.bddc]\nentry = {}\ncoarse_subdomains = {:?}\ncoarse_ranks = {:?}",
        plan.levels[0].subdomains,
        serde_json::json!(plan.entry),
        plan.coarse_subdomains,
        plan.coarse_ranks
    );
    format!(
        "{}\nPredictions, from rates measured on this machine and an assumed network:\n{predictions}\n{settings}",
        table(&rows)
    )
}
