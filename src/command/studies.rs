//! The commands `modes` and `homogenize`.

use super::progress::Progress;
use super::{Answer, readable};
use crate::base::text;
use crate::{Case, Communicator, Result, Status, Summary};
use std::time::Instant;

/// The facts of the solves, with a study's own `results` between them.
fn text(case: &Case, summary: &Summary, results: impl IntoIterator<Item = (&'static str, String)>) -> String {
    let mut rows = readable::outcome(case, summary);
    rows.extend(results.into_iter().map(|(label, table)| (label, table.trim_end().to_owned())));
    rows.extend(readable::costs(summary, case.output().filter(|_| summary.status == Status::Converged)));
    readable::labelled(rows)
}

pub fn modes(case: &Case, count: usize, comm: &Communicator, start: Instant) -> Result<Answer> {
    let (before_case, progress) = (start.elapsed().as_secs_f64(), Progress::new(comm, case));
    let (_, mut summary) = case.modes(comm, count, |event| progress.show(event))?;
    summary.search.setup_seconds += before_case;
    let heading = ["", "eigenvalue"].into_iter().chain(summary.frequencies.as_ref().map(|_| "frequency"));
    let row = |(i, eigenvalue): (usize, &f64)| {
        let frequency = summary.frequencies.as_ref().map(|frequencies| text::number(frequencies[i]));
        [(i + 1).to_string(), format!("{eigenvalue:.7e}")].into_iter().chain(frequency).collect()
    };
    let rows: Vec<Vec<String>> = [heading.map(String::from).collect()]
        .into_iter()
        .chain(summary.eigenvalues.iter().enumerate().map(row))
        .collect();
    let text = text(case, &summary.search, [("modes", readable::table(&rows))]);
    Ok(Answer::new(&summary, text).with_outcome(&summary.search))
}

pub fn homogenize(case: &Case, comm: &Communicator, start: Instant) -> Result<Answer> {
    let (before_case, progress) = (start.elapsed().as_secs_f64(), Progress::new(comm, case));
    let (_, mut summary) = case.homogenize(comm, |event| progress.show(event))?;
    summary.solves.setup_seconds += before_case;
    let table = |rows: &[Vec<f64>]| readable::table(&text::tensor(rows));
    let tensors = [("effective", &summary.effective), ("Voigt", &summary.voigt), ("Reuss", &summary.reuss)];
    let text = text(case, &summary.solves, tensors.map(|(name, rows)| (name, table(rows))));
    Ok(Answer::new(&summary, text).with_outcome(&summary.solves))
}
