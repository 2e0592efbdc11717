//! The table `[adapt]`: which cells to refine, and when to stop.

use super::section::{Entry, Section};
use crate::base::text;
use crate::{Estimate, Forest, Mark, Result, Solution, Summary};

const MOST_CYCLES: usize = 1000;
/// A smaller share needs fewer unknowns for the same error, and more cycles.
const USUAL_BULK: f64 = 0.7;
/// Even at a singularity, the error falls by far more than a tenth when the unknowns grow by this factor.
const STALLED_GROWTH: u64 = 16;
const LEAST_GAIN: f64 = 0.9;

#[derive(Clone, Debug)]
pub struct Adaptation {
    pub cycles: Option<usize>,
    marking: Marking,
    pub coarsen_fraction: Option<f64>,
    pub tolerance: f64,
    pub accuracy: Option<f64>,
    pub max_unknowns: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
enum Marking {
    /// A share of the cells; by default the one that doubles them.
    Fraction(Option<f64>),
    /// A share of the squared error.
    Bulk(f64),
}

/// Why no further cycle follows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    Reached,
    Cycles,
    Unknowns,
    Stalled,
}

impl Adaptation {
    pub fn read(root: &Section<'_>) -> Result<Self> {
        let keys = ["accuracy", "cycles", "bulk", "refine_fraction", "coarsen_fraction", "tolerance", "max_unknowns"];
        let section = root.section("adapt", &keys)?;
        let share = |key: &str| section.read(key, |entry| entry.number_in(0.0..=1.0));
        let positive_share = |entry: &Entry<'_>| {
            entry.number().ok().filter(|&x| x > 0.0 && x <= 1.0).ok_or_else(|| entry.must_be("above 0, and at most 1"))
        };
        let (accuracy, fraction) = (section.read("accuracy", positive_share)?, share("refine_fraction")?);
        let marking = match (section.read("bulk", positive_share)?, fraction) {
            (Some(_), Some(_)) => {
                return Err(section.error("`bulk` and `refine_fraction` each mark by themselves; give one of them"));
            }
            (None, None) if accuracy.is_some() => Marking::Bulk(USUAL_BULK),
            (Some(bulk), None) => Marking::Bulk(bulk),
            (None, fraction) => Marking::Fraction(fraction),
        };
        let coarsen_fraction = share("coarsen_fraction")?;
        if fraction.unwrap_or(0.0) + coarsen_fraction.unwrap_or(0.0) > 1.0 {
            return Err(section.error("`refine_fraction` and `coarsen_fraction` add up to more than 1"));
        }
        Ok(Self {
            cycles: section.read("cycles", |entry| entry.count_in(1..=MOST_CYCLES))?,
            marking,
            coarsen_fraction,
            tolerance: section.read("tolerance", |entry| entry.number_in(0.0..=1e300))?.unwrap_or(0.0),
            accuracy,
            max_unknowns: section.read("max_unknowns", Entry::positive_count)?.map(|count| count as u64),
        })
    }

    /// After the given solves, of which the last has the number `cycle`.
    pub fn stop(&self, cycle: usize, solves: &[Summary]) -> Option<Stop> {
        let last = solves.last()?;
        let (estimate, error) = last.estimate.zip(last.relative_error)?;
        let has_stalled = |earlier: &Summary| earlier.relative_error.is_some_and(|before| error > LEAST_GAIN * before);
        let is_open_ended = self.accuracy.is_some() && self.cycles.is_none();
        if estimate <= self.tolerance || self.accuracy.is_some_and(|accuracy| error <= accuracy) {
            Some(Stop::Reached)
        } else if self.max_unknowns.is_some_and(|most| last.unknowns >= most) {
            Some(Stop::Unknowns)
        } else if cycle >= self.cycles.unwrap_or(if is_open_ended { MOST_CYCLES } else { 1 }) {
            Some(Stop::Cycles)
        } else {
            // A coarse first mesh may miss a feature altogether, so the comparison is with the latest small one.
            let earlier = solves.iter().rfind(|earlier| earlier.unknowns * STALLED_GROWTH <= last.unknowns);
            (is_open_ended && earlier.is_some_and(has_stalled)).then_some(Stop::Stalled)
        }
    }

    /// What a run that stopped has not reached.
    pub fn note(&self, stop: Stop, cycle: usize, last: &Summary) -> Option<String> {
        let remedy = match stop {
            Stop::Reached => return None,
            Stop::Cycles => "raise `adapt.cycles`",
            Stop::Unknowns => "raise `adapt.max_unknowns`",
            Stop::Stalled => {
                "it has stopped falling, as it does at a load or support on a single point, or where `solver.rtol` is too \
                 large. Set `adapt.cycles` to go on"
            }
        };
        let (name, value, key, target) = match self.accuracy {
            Some(accuracy) => ("relative error", last.relative_error?, "accuracy", accuracy),
            None if self.tolerance > 0.0 => ("estimate", last.estimate?, "tolerance", self.tolerance),
            None => {
                let expects_more = self.max_unknowns.is_some() || matches!(self.marking, Marking::Bulk(_));
                return (stop == Stop::Cycles && self.cycles.is_none() && expects_more)
                    .then(|| "nothing was refined, since `adapt.cycles` is 1 unless it is set".into());
            }
        };
        let [value, target] = [value, target].map(text::number);
        Some(format!("the {name} is {value} after cycle {cycle}, above `adapt.{key}` = {target}; {remedy}"))
    }

    pub fn has_goal(&self) -> bool {
        self.accuracy.is_some() || self.tolerance > 0.0
    }

    /// Collective.
    pub fn marks(&self, estimate: &Estimate, dimension: usize, coarsen_fraction: f64) -> Vec<Mark> {
        let doubling = 1.0 / f64::from((1 << dimension) - 1);
        match self.marking {
            Marking::Fraction(fraction) => estimate.marks(fraction.unwrap_or(doubling), coarsen_fraction),
            Marking::Bulk(share) => estimate.bulk_marks(share, coarsen_fraction),
        }
    }

    /// Collective.
    pub fn next_forest(&self, solution: &Solution, estimate: &Estimate) -> Result<Forest> {
        let mut forest = solution.forest().clone();
        let marks = self.marks(estimate, forest.mesh().dimension(), self.coarsen_fraction.unwrap_or(0.0));
        forest.adapt(|leaf| marks[leaf.index()])?;
        Ok(forest)
    }
}
