//! The least and the largest value of a solution and of its flux, with their places.
//!
//! Evaluating the flux in every cell would cost as much as a fast solve. So a coarse lattice screens each large patch,
//! and only those that may hold an extreme are sampled at the points of the output file. The solution needs only its
//! nodes. The best point is then improved within the cells around it.

use super::Solution;
use super::sampling::{Line, Nodes, Sampler};
use crate::base::vec3::{self, Vec3, per_axis};
use crate::field::Points;
use crate::forest::{Block, Cell};
use crate::operator::Discretization;
use crate::operator::tensor::stiffness;
use crate::physics::Traits;
use crate::space::Numbering;
use crate::{Communicator, Result};
use bytemuck::{Pod, Zeroable};
use octoform_kernels::basis::Lagrange;
use rayon::prelude::*;
use serde::Serialize;
use std::sync::Arc;

/// The screening lattice has a point for about so many nodes along each axis.
const NODES_PER_POINT: usize = 3;
/// With fewer intervals, a lattice says too little about a patch, which is then sampled in full.
const LEAST_INTERVALS: usize = 2;
/// A patch is passed over unless it may improve an extreme by this share of the largest flux. Else a uniform flux
/// would have every patch sampled.
const RESOLUTION: f64 = 1e-4;
/// Each zoom has a quarter of the spacing before, so the last places a peak to 1e-4 of a cell and its height to 1e-8.
const ZOOMS: usize = 7;

/// The range of one quantity over the body.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Extremes {
    /// `"solution"` (its length, if it is a vector), `"flux"` (its length) or `"von_mises"`. It is the key in the JSON.
    #[serde(skip)]
    pub name: &'static str,
    /// The least value.
    pub min: f64,
    /// A point that has it.
    pub min_at: Vec<f64>,
    /// The largest value.
    pub max: f64,
    /// A point that has it.
    pub max_at: Vec<f64>,
}

/// The searches are for the least and the largest solution, and then for those of the flux. Each seeks the highest
/// score, which is the quantity times this sign.
const SIGNS: [f64; 4] = [-1.0, 1.0, -1.0, 1.0];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Best {
    score: f64,
    position: Vec3,
    /// In the block that was sampled.
    reference: Vec3,
}

impl Best {
    const NONE: Self = Self { score: f64::NEG_INFINITY, position: [0.0; 3], reference: [0.0; 3] };

    /// Collective.
    fn of_all_ranks(self, comm: &Communicator) -> Self {
        let highest = comm.max(self.score);
        comm.broadcast(comm.first_rank_with(self.score == highest).unwrap_or(0), vec![self])[0]
    }

    /// The first of equals wins, so that the outcome does not depend on ranks or threads.
    fn or(self, later: Self) -> Self {
        if later.score > self.score { later } else { self }
    }
}

/// What is kept of a patch between the passes. It is little, since each patch may be a single cell.
struct Patch {
    subdomain: u32,
    number: u32,
    /// For each search, its best score and roughly where that is.
    best: [(f64, [f32; 3]); 4],
    /// How much the flux may differ from that at the nearest point sampled.
    margin: f64,
    is_sampled_again: bool,
}

impl Patch {
    fn record(&mut self, found: [Best; 4]) {
        for (best, found) in self.best.iter_mut().zip(found).filter(|(best, found)| found.score > best.0) {
            *best = (found.score, found.position.map(|x| x as f32));
        }
    }
}

struct Search<'a> {
    solution: &'a Solution,
    traits: &'static Traits,
    basis: &'static Lagrange,
    /// By the depth of a patch.
    full: Vec<Line>,
    screens: Vec<Option<Line>>,
}

impl Solution {
    /// The extremes of the solution, and then those of the flux or the von Mises stress. At a singularity, such as a
    /// re-entrant corner, the largest flux or stress grows with each refinement. Collective.
    pub fn extremes(&self) -> Result<Vec<Extremes>> {
        let (search, comm) = (Search::new(self), self.discretization.comm());
        let of_subdomain = |(numbering, subdomain): (&Arc<Numbering>, u32)| {
            let best = [(f64::NEG_INFINITY, [0.0; 3]); 4];
            let patch = |number: u32| Patch { subdomain, number, best, margin: 0.0, is_sampled_again: false };
            (0..numbering.patches.len() as u32).map(patch).collect()
        };
        // Short lists fit the gaps that the solver has left in the heap.
        let mut patches: Vec<Vec<Patch>> =
            self.discretization.space.numberings.iter().zip(0..).map(of_subdomain).collect();
        type Step<'a> = &'a (dyn Fn(&mut Sampler<'_>, &mut Patch) -> Result<[Best; 4]> + Sync);
        let mut pass = |so_far: [Best; 4], step: Step<'_>| {
            let outcomes = patches.par_iter_mut().flatten().map_init(|| Sampler::new(self), step);
            let mine = outcomes.reduce(|| Ok([Best::NONE; 4]), |first, later| Ok(best_of(first?, later?)));
            Ok(best_of(so_far, comm.agree(mine)?.map(|best| best.of_all_ranks(comm))))
        };
        let screened = pass([Best::NONE; 4], &|sampler, patch| {
            search.look_ahead(sampler, patch);
            search.screen(sampler, patch)
        })?;
        let sampled = pass(screened, &|sampler, patch| search.sample_if_promising(sampler, patch, &screened))?;
        let best = pass(sampled, &|sampler, patch| search.improve(sampler, patch, &sampled))?;
        let place = |best: Best| best.position[..self.discretization.model.element.dimension].to_vec();
        let range = |name, least: Best, largest: Best| Extremes {
            name,
            min: 0.0 - least.score,
            min_at: place(least),
            max: largest.score,
            max_at: place(largest),
        };
        Ok(vec![range("solution", best[0], best[1]), range(search.traits.flux.magnitude_name, best[2], best[3])])
    }
}

fn best_of(first: [Best; 4], later: [Best; 4]) -> [Best; 4] {
    std::array::from_fn(|goal| first[goal].or(later[goal]))
}

/// The pairs of a lattice's values that are next to each other along an axis.
fn neighbors(values: &[f64], side: usize, axis: usize) -> impl Iterator<Item = (&f64, &f64)> {
    let stride = side.pow(axis as u32);
    values.chunks(side * stride).flat_map(move |slab| slab.iter().zip(&slab[stride..]))
}

impl<'a> Search<'a> {
    fn new(solution: &'a Solution) -> Self {
        let (model, numberings) = (&solution.discretization.model, &solution.discretization.space.numberings);
        let basis = Lagrange::lobatto(model.element.degree);
        let deepest = numberings.iter().map(|numbering| numbering.patches[0].depth).max().unwrap_or(0);
        let screen = |depth: usize| {
            let cells = 1 << depth;
            let intervals = (cells * model.element.degree).div_ceil(NODES_PER_POINT);
            let place = |i: usize| {
                let cell = (i * cells / intervals).min(cells - 1);
                (cell, (i * cells) as f64 / intervals as f64 - cell as f64)
            };
            (intervals >= LEAST_INTERVALS)
                .then(|| Line::new(basis, cells, &(0..=intervals).map(place).collect::<Vec<_>>()))
        };
        let full = (0..=deepest).map(|depth| Line::equispaced(basis, 1 << depth, false)).collect();
        let screens = (0..=deepest).map(screen).collect();
        Self { solution, traits: model.physics.traits(), basis, full, screens }
    }

    /// The best of a lattice for each search. `record` gets each magnitude of the flux.
    fn sample(
        &self,
        sampler: &mut Sampler<'_>,
        nodes: Nodes<'_>,
        lines: [&Line; 3],
        mut record: impl FnMut(f64),
    ) -> Result<[Best; 4]> {
        let ([nx, ny, _], mut best) = (lines.map(|line| line.points.len()), [Best::NONE; 4]);
        sampler.for_each(nodes, lines, |q, state| {
            let sizes = state.sizes(self.traits);
            record(sizes[1]);
            for (goal, best) in best.iter_mut().enumerate() {
                // The flux is not finite where a map degenerates.
                let score = SIGNS[goal] * sizes[goal / 2];
                if score > best.score && score.is_finite() {
                    let at = [q % nx, q / nx % ny, q / (nx * ny)];
                    *best = Best {
                        score,
                        position: state.position,
                        reference: per_axis(|axis| lines[axis].points[at[axis]]),
                    };
                }
            }
        })?;
        Ok(best)
    }

    fn nodes_of(&self, patch: &Patch) -> Nodes<'a> {
        let (subdomain, number) = (patch.subdomain as usize, patch.number as usize);
        let numbering = &self.solution.discretization.space.numberings[subdomain];
        Nodes { subdomain, block: numbering.patches[number], indices: numbering.indices(number) }
    }

    fn sample_fully(&self, sampler: &mut Sampler<'_>, patch: &mut Patch) -> Result<[Best; 4]> {
        let nodes = self.nodes_of(patch);
        self.sample(sampler, nodes, [&self.full[nodes.block.depth]; 3], |_| {}).inspect(|&best| patch.record(best))
    }

    /// For a pass that screens one patch after the other.
    fn look_ahead(&self, sampler: &mut Sampler<'_>, patch: &Patch) {
        let Discretization { model, space, .. } = &*self.solution.discretization;
        let (blocks, turn) = (&space.numberings[patch.subdomain as usize].patches, patch.number as usize);
        let line = |block: &Block| self.screens[block.depth].as_ref().unwrap_or(&self.full[block.depth]);
        sampler.look_ahead(turn, |turn| blocks.get(turn).map(|block| (*block, [&line(block).inside; 3])));
        model.look_ahead(&mut sampler.gauss_points, turn, |turn| {
            blocks.get(turn).map(|block| (*block, [&line(block).gauss; 3]))
        });
    }

    fn screen(&self, sampler: &mut Sampler<'_>, patch: &mut Patch) -> Result<[Best; 4]> {
        let nodes = self.nodes_of(patch);
        let Some(line) = &self.screens[nodes.block.depth] else { return self.sample_fully(sampler, patch) };
        let (side, mut fluxes) = (line.points.len(), Vec::new());
        let mut best = self.sample(sampler, nodes, [line; 3], |flux| fluxes.push(flux))?;
        // Any point is within half a spacing of the lattice along each axis.
        let step = |axis: usize| neighbors(&fluxes, side, axis).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        patch.margin = 0.5 * (0..nodes.block.root.dimension()).map(step).sum::<f64>();
        patch.margin += best[3].score * (self.roughness(nodes.block, line, &mut sampler.gauss_points) - 1.0);
        let [least, largest] = self.best_nodes(nodes);
        [best[0], best[1]] = [least.or(best[0]), largest.or(best[1])];
        patch.record(best);
        Ok(best)
    }

    /// The largest ratio between the stiffnesses at neighbouring points of a lattice. A cell between them may draw that
    /// much more flux than they show.
    fn roughness(&self, block: Block, line: &Line, points: &mut Points) -> f64 {
        let model = &self.solution.discretization.model;
        if model.materials.uniform_tensor(block.root.tree()).is_some() {
            return 1.0;
        }
        let tensor = model.materials.tensor(block, &block.root.map(&model.mesh), [&line.gauss; 3], points);
        let Some(tensor) = tensor.ok().filter(|tensor| !tensor.is_uniform()) else { return 1.0 };
        let (dimension, side) = (model.element.dimension, line.points.len());
        let stiffnesses: Vec<f64> = (0..side.pow(dimension as u32)).map(|q| stiffness(&tensor, dimension, q)).collect();
        let ratios =
            (0..dimension).flat_map(|axis| neighbors(&stiffnesses, side, axis)).map(|(a, b)| (a / b).max(b / a));
        ratios.fold(1.0, f64::max)
    }

    /// Those with the least and the largest solution.
    fn best_nodes(&self, Nodes { subdomain, block, indices }: Nodes<'_>) -> [Best; 2] {
        let (model, array) = (&self.solution.discretization.model, &self.solution.values[subdomain]);
        let mut best = [(f64::NEG_INFINITY, 0); 2];
        for (node, entries) in indices.chunks_exact(model.element.components).enumerate() {
            let size = self.traits.size(per_axis(|c| entries.get(c).map_or(0.0, |&entry| array[entry as usize])));
            for (best, sign) in best.iter_mut().zip(SIGNS).filter(|(best, sign)| sign * size > best.0) {
                *best = (sign * size, node);
            }
        }
        let (map, degree) = (block.root.map(&model.mesh), model.element.degree);
        best.map(|(score, node)| {
            let at = model.element.lattice(block.side()).coordinates(node);
            let reference = at.map(|i| ((i / degree) as f64 + self.basis.nodes[i % degree]) / block.side() as f64);
            Best { score, position: map.at(reference).0, reference }
        })
    }

    fn sample_if_promising(
        &self,
        sampler: &mut Sampler<'_>,
        patch: &mut Patch,
        so_far: &[Best; 4],
    ) -> Result<[Best; 4]> {
        // A magnitude is never negative, so the score of the least is at most zero.
        let hopes = [(patch.best[2].0 + patch.margin).min(0.0), patch.best[3].0 + patch.margin];
        patch.is_sampled_again = self.screens[self.nodes_of(patch).block.depth].is_some()
            && hopes.iter().zip(&so_far[2..]).any(|(hope, best)| *hope > best.score + RESOLUTION * so_far[3].score);
        if patch.is_sampled_again { self.sample_fully(sampler, patch) } else { Ok([Best::NONE; 4]) }
    }

    /// Searches the patch's cells around each best point that is the winner's too.
    fn improve(&self, sampler: &mut Sampler<'_>, patch: &mut Patch, winners: &[Best; 4]) -> Result<[Best; 4]> {
        let mesh = &self.solution.discretization.model.mesh;
        let rounding = mesh.rounding().max(1e-12 * mesh.diameter());
        let may_be_there = |(&(_, rough), winner): (&(f64, [f32; 3]), &Best)| {
            let reach = rounding + f64::from(f32::EPSILON) * vec3::norm(winner.position);
            vec3::norm(vec3::sub(rough.map(f64::from), winner.position)) <= reach
        };
        if !patch.best.iter().zip(winners).any(may_be_there) {
            return Ok([Best::NONE; 4]);
        }
        let (Nodes { subdomain, block, .. }, mut best) = (self.nodes_of(patch), self.screen(sampler, patch)?);
        if patch.is_sampled_again {
            best = best_of(best, self.sample_fully(sampler, patch)?);
        }
        for (goal, start) in best.into_iter().enumerate() {
            if start.score == f64::NEG_INFINITY
                || vec3::norm(vec3::sub(start.position, winners[goal].position)) > rounding
            {
                continue;
            }
            for (index, leaf) in block.cells().enumerate() {
                let corner = block.coordinates(index);
                let inside = per_axis(|axis| start.reference[axis] * block.side() as f64 - corner[axis] as f64);
                if inside[..mesh.dimension()].iter().all(|x| (-1e-9..=1.0 + 1e-9).contains(x)) {
                    let found = self.zoom(sampler, subdomain, leaf, goal, inside)?;
                    // A gain within rounding would only move the point off a corner or along a level line.
                    if found.score > best[goal].score + 1e-12 * winners[goal | 1].score.abs().max(start.score.abs()) {
                        best[goal] = found;
                    }
                }
            }
        }
        Ok(best)
    }

    /// The best of ever finer lattices in a leaf, each around the best point of the one before.
    fn zoom(&self, sampler: &mut Sampler<'_>, subdomain: usize, leaf: Cell, goal: usize, start: Vec3) -> Result<Best> {
        let indices = &self.solution.discretization.space.numberings[subdomain].indices_of(leaf.into());
        let nodes = Nodes { subdomain, block: leaf.into(), indices };
        let (mut best, mut spacing) =
            (Best { reference: start, ..Best::NONE }, 0.5 / (self.basis.nodes.len() - 1) as f64);
        for _ in 0..ZOOMS {
            let around = |x: f64| [0.0, -1.0, 1.0, -2.0, 2.0].map(|step| (0, (x + step * spacing).clamp(0.0, 1.0)));
            let lines = best.reference.map(|x| Line::new(self.basis, 1, &around(x)));
            best = best.or(self.sample(sampler, nodes, lines.each_ref(), |_| {})?[goal]);
            spacing /= 4.0;
        }
        Ok(best)
    }
}
