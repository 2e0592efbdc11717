//! Choosing a cut of each run, and which half comes first, so that consecutive halves touch.
//!
//! A run's choice matters only to the runs before and after it, so the Viterbi algorithm finds the best for all.

use super::bisection::Bisection;
use super::candidates::{self, MAX_CANDIDATES};
use super::coupling::UNIT_WEIGHT;
use super::graph::Graph;
use super::runs::Runs;
use crate::base::vec3;
use rayon::prelude::*;

/// Choice `2 * k + side` takes candidate `k`, with that side first.
const MAX_CHOICES: usize = 2 * MAX_CANDIDATES;
/// One bit for each choice.
type ChoiceSet = u8;
/// A number for each choice of one run and each of the next.
type Shares = [[f32; MAX_CHOICES]; MAX_CHOICES];

/// The last rounds have a run for nearly every tree. So many at a time keep the threads busy and the lists small.
const BATCH: usize = 1 << 13;

/// Consecutive halves that do not touch cost as much as a whole cut, which is more than any two candidates differ by.
const BREAK_COST: f32 = 1.0;
/// A narrow contact is likelier to break in later rounds. This settles near ties, and buys no much worse cut.
const NARROWING_COST: f32 = 0.2;
/// In runs. Between 4 and 16 the number of connected parts hardly changes.
const HALF_COST_GAP: f32 = 16.0;

/// The Morton curve climbs each axis of a tree. In a stack that is taken downwards, a piece that ends inside a tree
/// would get a detached slab and a second cut across the strong couplings, which is worse than any break between
/// stacks.
const DESCENDING_COST: f32 = 8.0 * BREAK_COST;
/// The weight of a face between trees that are about three times as wide as thick.
const STACK_WEIGHT: f64 = 3.0 * UNIT_WEIGHT;

/// A run's choices.
#[derive(Clone, Copy)]
struct Choices {
    count: usize,
    /// In units of the run's best cut.
    costs: [f32; MAX_CHOICES],
}

impl Choices {
    /// Viterbi's step from the totals up to one run to those up to the next. Returns the best choice before each.
    fn advance(&mut self, next: &Self, shares: &Shares) -> [u8; MAX_CHOICES] {
        // Only differences matter, and keeping the totals small keeps them precise.
        let least = cheapest(self.costs[..self.count].iter().copied()).1;
        let (before, mut previous) = (self.costs.map(|total| total - least), [0; MAX_CHOICES]);
        for choice in 0..next.count {
            let (from, total) = cheapest((0..self.count).map(|from| before[from] + joint_cost(shares[from][choice])));
            previous[choice] = from as u8;
            self.costs[choice] = total + next.costs[choice];
        }
        self.count = next.count;
        previous
    }
}

/// For each place in the order, whether its tree goes into the first half of its run. A single tree does.
pub fn first_halves(runs: &Runs) -> Vec<bool> {
    let mut in_first: Vec<ChoiceSet> = vec![0; runs.trees.len()];
    // `totals` is the least cost of all runs so far for each choice of the last, and `previous` the way there.
    let mut totals = Choices { count: 1, costs: [0.0; MAX_CHOICES] };
    let mut previous = Vec::with_capacity(runs.count());
    for first in (0..runs.count()).step_by(BATCH) {
        let batch = first..runs.count().min(first + BATCH);
        let mut rest = &mut in_first[runs.range(first).start..];
        let slices: Vec<_> =
            batch.map(|run| (run, rest.split_off_mut(..runs.range(run).len()).unwrap_or_default())).collect();
        let choices: Vec<Choices> =
            slices.into_par_iter().map(|(run, in_first)| choices_of(runs, run, in_first)).collect();
        let contact = |index: usize| {
            let before = if index == 0 { totals } else { choices[index - 1] };
            contact_shares(runs, first + index, &in_first, [before.count, choices[index].count])
        };
        let contacts: Vec<Shares> = (0..choices.len()).into_par_iter().map(contact).collect();
        previous.extend(choices.iter().zip(&contacts).map(|(choices, shares)| totals.advance(choices, shares)));
    }

    let mut is_first = vec![false; runs.trees.len()];
    let mut choice = cheapest(totals.costs[..totals.count].iter().copied()).0;
    for run in (0..runs.count()).rev() {
        runs.range(run).for_each(|place| is_first[place] = in_first[place] >> choice & 1 == 1);
        choice = previous[run][choice].into();
    }
    is_first
}

/// The first of the least costs, with its index.
fn cheapest(costs: impl Iterator<Item = f32>) -> (usize, f32) {
    costs.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}

/// Also notes for each tree of the run under which choices it is in the first half.
fn choices_of(runs: &Runs, run: usize, in_first: &mut [ChoiceSet]) -> Choices {
    let mut costs = [0.0; MAX_CHOICES];
    if let [single] = in_first {
        *single = 1;
        return Choices { count: 1, costs };
    }
    let graph = runs.graph(run);
    let cuts = candidates::bisections(graph);
    let mut least_gaps = [[[u32::MAX; 2]; 2]; MAX_CANDIDATES];
    for (vertex, (place, in_first)) in runs.range(run).zip(in_first).enumerate() {
        let [before, after] = runs.gaps(place);
        for (k, cut) in cuts.iter().enumerate() {
            let side = usize::from(cut.sides[vertex]);
            *in_first |= 1 << (2 * k + side);
            let least = &mut least_gaps[k][side];
            *least = [least[0].min(before), least[1].min(after)];
        }
    }
    for (k, (cut, gaps_of_side)) in cuts.iter().zip(least_gaps).enumerate() {
        let cost = (cut.cost.value() / cuts[0].cost.value()) as f32;
        for side in 0..2 {
            costs[2 * k + side] = cost + gap_cost(gaps_of_side[side][0]) + gap_cost(gaps_of_side[1 - side][1]);
        }
        if let Some(upper) = upper_side_in_stack(&graph, cut) {
            costs[2 * k + upper] += DESCENDING_COST;
        }
    }
    Choices { count: 2 * cuts.len(), costs }
}

/// If a cut goes through a stack of flat trees along an axis of space, the side that lies further up that axis.
fn upper_side_in_stack(graph: &Graph, cut: &Bisection) -> Option<usize> {
    let first_side = (0..graph.len()).filter(|&vertex| cut.sides[vertex] == 0);
    let mut edges = first_side.flat_map(|vertex| graph.edges(vertex).iter().map(move |edge| (vertex, edge)));
    let (vertex, edge) = edges.find(|(_, edge)| cut.sides[edge.to as usize] == 1)?;
    let step = vec3::sub(graph.vertices[edge.to as usize].center, graph.vertices[vertex].center);
    (f64::from(edge.weight) >= STACK_WEIGHT && candidates::is_along_an_axis(step))
        .then(|| usize::from(step.iter().sum::<f64>() > 0.0))
}

/// A piece that ends in a first half is connected only if it reaches back to a run that this half touches, and likewise
/// for one that starts in a second half. The cost rises from 0 to that of a break with the distance to that run.
fn gap_cost(gap: u32) -> f32 {
    BREAK_COST * gap as f32 / (gap as f32 + HALF_COST_GAP)
}

/// For each choice of the run before and of this one, the share of their contact that consecutive halves keep.
fn contact_shares(runs: &Runs, run: usize, in_first: &[ChoiceSet], counts: [usize; 2]) -> Shares {
    // The first run has no contact to lose.
    let Some(before) = run.checked_sub(1).map(|run| runs.range(run)) else { return [[1.0; MAX_CHOICES]; MAX_CHOICES] };
    let mut shares = Shares::default();
    let mut whole = 0.0;
    for place in runs.range(run) {
        for (other, weight) in runs.outer_neighbors(place).filter(|(other, _)| before.contains(other)) {
            whole += weight as f32;
            // A single tree is its own second half.
            let in_second = if before.len() == 1 { 1 } else { !in_first[other] };
            for from in (0..counts[0]).filter(|from| in_second >> from & 1 == 1) {
                for to in (0..counts[1]).filter(|to| in_first[place] >> to & 1 == 1) {
                    shares[from][to] += weight as f32;
                }
            }
        }
    }
    for row in &mut shares[..counts[0]] {
        row[..counts[1]].iter_mut().for_each(|share| *share /= whole.max(1.0));
    }
    shares
}

fn joint_cost(share: f32) -> f32 {
    if share == 0.0 { BREAK_COST } else { NARROWING_COST * (1.0 - share) }
}
