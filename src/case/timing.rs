//! The table `[time]`.

use super::section::{Entry, Section};
use crate::field::{Names, TIME};
use crate::solver::MOST_STEPS;
use crate::{Equation, Result, Stepping};

#[derive(Clone, Debug)]
pub struct Timing {
    pub stepping: Stepping,
    /// The time between stored states.
    pub every: f64,
}

/// A number, or a formula of parameters.
fn positive(entry: &Entry<'_>) -> Result<f64> {
    let number = entry.field()?.as_constant().filter(|&number| number > 0.0 && number.is_finite());
    number.ok_or_else(|| entry.must_be("a positive number"))
}

impl Timing {
    /// `None` for a steady case.
    pub fn read(root: &Section<'_>, output: &Section<'_>, equation: Equation, names: &Names) -> Result<Option<Self>> {
        if root.get("time").is_none() {
            return output.get("every").map_or(Ok(None), |entry| Err(entry.error("belongs to a case with `[time]`")));
        }
        let section = root.section("time", &["end", "initial", "step", "tolerance"])?;
        if equation != Equation::Diffusion {
            return Err(
                section.error("[time] is for diffusion; `octoform modes` finds the vibrations of an elastic body")
            );
        } else if names.contains_key(TIME) {
            return Err(section.error("with [time], `t` is the time; give the parameter or field `t` another name"));
        }
        let end = section.read("end", positive)?.ok_or_else(|| section.error("[time] needs an `end`"))?;
        let interval = |entry: &Entry<'_>| {
            Some(positive(entry)?)
                .filter(|interval| interval * MOST_STEPS >= end)
                .ok_or_else(|| entry.must_be("at least 1e-12 of `time.end`"))
        };
        let share =
            |entry: &Entry<'_>| Some(positive(entry)?).filter(|&x| x < 1.0).ok_or_else(|| entry.must_be("below 1"));
        let mut stepping = Stepping::until(end).initial(section.read("initial", Entry::field)?.unwrap_or(0.0.into()));
        // A setting is meant for this run, and so overrides the file's other way to choose.
        let is_set = |key: &str| section.get(key).is_some_and(|entry| entry.item.has_setting());
        match (section.read("step", interval)?, section.read("tolerance", share)?) {
            (Some(_), Some(_)) if is_set("step") == is_set("tolerance") => {
                return Err(section.error("`step` and `tolerance` each choose the steps; give one of them"));
            }
            (Some(step), _) if !is_set("tolerance") => stepping = stepping.step(step),
            (_, Some(tolerance)) => stepping = stepping.tolerance(tolerance),
            _ => {}
        }
        Ok(Some(Self { stepping, every: output.read("every", interval)?.unwrap_or(end) }))
    }
}
