//! When and where BDDC's steps run: threads, messages, the overlap with the coarse level, and the trace.

use super::local::{Local, Step};
use crate::base::pool::{Pool, lock};
use crate::precond::coarse::{CoarseSolver, RankGroup};
use crate::precond::subproblem::Scratch;
use crate::runtime::timeline::Phase;
use crate::space::{Sharing, Vector};
use rayon::prelude::*;
use std::sync::{Arc, Mutex, MutexGuard};

pub struct Schedule {
    pub group: RankGroup,
    pub sharing: Arc<Sharing>,
    pub coarse: CoarseSolver,
    /// Whether the subdomains work while the coarser levels do.
    pub overlaps: bool,
    pub coarse_values: Mutex<Vector>,
    pub scratch: Pool<Scratch>,
}

/// One application, which runs steps on all of the rank's subdomains.
pub struct Application<'a> {
    schedule: &'a Schedule,
    locals: &'a [Local],
    r: &'a Vector,
    z: &'a mut Vector,
    coarse: MutexGuard<'a, Vector>,
}

impl Schedule {
    pub fn start<'a>(&'a self, locals: &'a [Local], r: &'a Vector, z: &'a mut Vector) -> Application<'a> {
        Application { schedule: self, locals, r, z, coarse: lock(&self.coarse_values) }
    }

    /// Runs a step that needs neither neighbours nor the coarse level on all subdomains.
    pub fn run_all(
        &self,
        phase: Phase,
        locals: &[Local],
        r: &Vector,
        z: &mut Vector,
        step: impl Fn(&mut Step<'_>) + Sync,
    ) {
        let each = (locals, r, z).into_par_iter().with_max_len(1);
        self.group.span(phase, || each.for_each(|(local, r, z)| self.run(&step, local, r, z, &mut [])));
    }

    fn run(&self, step: impl Fn(&mut Step<'_>), local: &Local, r: &[f64], z: &mut [f64], coarse: &mut [f64]) {
        self.scratch.with(|scratch| step(&mut Step { local, r, z, coarse, scratch }));
        self.sharing.comm().progress();
    }
}

impl Application<'_> {
    /// Runs `before`, sums the interface values over their sharers, and runs `after`. Collective.
    pub fn sum_between(&mut self, before: impl Fn(&mut Step<'_>) + Sync, after: impl Fn(&mut Step<'_>) + Sync) {
        let Self { schedule, locals, r, .. } = *self;
        schedule.group.span(Phase::Dirichlet, || {
            schedule.sharing.sum_with(
                self.z,
                &mut self.coarse,
                |i, z, coarse| schedule.run(&before, &locals[i], &r[i], z, coarse),
                |z, shared| &mut z[shared],
                |i, z, coarse| schedule.run(&after, &locals[i], &r[i], z, coarse),
            );
        });
    }

    /// Solves the coarse problem, and runs a step that does not see it `meanwhile`. Collective.
    pub fn solve_coarse_while(&mut self, meanwhile: impl Fn(&mut Step<'_>) + Sync) {
        let Self { schedule, locals, r, .. } = *self;
        let mut run_all = || schedule.run_all(Phase::Neumann, locals, r, self.z, &meanwhile);
        if schedule.overlaps {
            schedule.coarse.solve_while(&mut self.coarse, run_all);
        } else {
            schedule.coarse.solve(&mut self.coarse);
            run_all();
        }
    }
}
