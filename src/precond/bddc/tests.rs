//! The order and the amount of the work, which no result shows.

use super::*;
use crate::base::pool::lock;
use crate::forest::Grouping;
use crate::linalg::{Iteration, Krylov, KrylovWork, LinearOperator, Status, add_scaled_vector};
use crate::operator::{Discretization, Form, Model};
use crate::precond::coarse::{AssembledSubproblem, CoarseScheme, Factorization, RankGroup};
use crate::precond::subproblem::{LocalSolver, Side, Subproblem};
use crate::precond::{BddcOptions, Ingredients, LocalSolve, Precision, Smoother, SmootherBlocks, Smoothing};
use crate::runtime::timeline::Timeline;
use crate::space::Sharing;
use crate::{Communicator, Condition, Equation, Forest, Material, Mesh, Problem, Result};
use octoform_kernels::Simd;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

/// Two solves that wait for each other, and so can only go on if both are under way at once.
#[derive(Default)]
struct Meeting {
    has_come: Mutex<[bool; 2]>,
    change: Condvar,
}

impl Meeting {
    fn attend(&self, who: usize) {
        let mut has_come = lock(&self.has_come);
        has_come[who] = true;
        self.change.notify_all();
        // The limit only turns a deadlock into a failure.
        let waited = self.change.wait_timeout_while(has_come, Duration::from_secs(120), |has_come| !has_come[1 - who]);
        assert!(!waited.unwrap().1.timed_out(), "the coarse solve and the Neumann solves do not overlap");
    }
}

struct Attending<S>(Arc<Meeting>, S);

impl LocalSolver for Attending<Box<dyn LocalSolver>> {
    fn solve(&self, r: &[f64], z: &mut [f64]) {
        self.0.attend(0);
        self.1.solve(r, z);
    }
}

impl Preconditioner for Attending<Box<dyn Preconditioner>> {
    fn apply(&self, r: &Vector, z: &mut Vector) {
        self.0.attend(1);
        self.1.apply(r, z);
    }
}

impl CoarseScheme for Attending<Factorization> {
    fn pieces(&self) -> usize {
        self.1.pieces()
    }

    fn has_interfaces(&self) -> bool {
        self.1.has_interfaces()
    }

    fn set_up(&self, group: &RankGroup, sharing: &Arc<Sharing>, bodies: &[AssembledSubproblem]) -> Result<Built> {
        let (factors, sizes) = self.1.set_up(group, sharing, bodies)?;
        Ok((Box::new(Attending(self.0.clone(), factors)), sizes))
    }
}

/// The unit square in four pieces.
fn square(comm: &Communicator) -> (Discretization, Vec<Form>) {
    let problem = Problem::new(Equation::Diffusion, 2, Material::new()).boundary("all", Condition::dirichlet(0.0));
    let mut forest = Forest::new(&Mesh::unit_square(), comm);
    forest.refine_uniformly(4).unwrap();
    let model = Model::new(forest.mesh(), &problem).unwrap();
    Discretization::new(model, forest.partitioned(4, 1), Grouping::ConnectedParts, Simd::best()).unwrap()
}

fn ingredients<'a>(
    discretization: &'a Discretization,
    forms: &'a [Form],
    timeline: &'a Arc<Timeline>,
) -> Ingredients<'a> {
    let smoothing = Smoothing { smoother: Smoother::Chebyshev, blocks: SmootherBlocks::Planes, steps: None };
    Ingredients { discretization, forms, smoothing, precision: Precision::Double, may_float: false, timeline }
}

#[test]
fn the_coarse_residual_leaves_before_the_neumann_solves_and_returns_after_they_start() {
    let meeting = Arc::new(Meeting::default());
    Communicator::in_process(2, |comm| {
        // A pool of its own, so that a waiting solve holds up no other test.
        rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
            let ((discretization, forms), timeline) = (square(comm), Arc::new(Timeline::start(comm)));
            let ingredients = ingredients(&discretization, &forms, &timeline);
            let sharing = &discretization.space.sharing;
            let mut bddc = Bddc::new(
                &ingredients.settings(BddcOptions::default(), Vec::new()),
                &ingredients.group(&[1]),
                sharing,
                &ingredients.subproblems::<f64>(ingredients.top(), &discretization.operators),
                &Attending(meeting.clone(), Factorization { pieces: 1, may_float: false, is_rounded: false }),
            )
            .unwrap();
            for Local { correction, .. } in &mut bddc.locals {
                correction.solver = Some(Box::new(Attending(meeting.clone(), correction.solver.take().unwrap())));
            }
            bddc.apply(&sharing.zeros(), &mut sharing.zeros());
        });
    });
    assert_eq!(*lock(&meeting.has_come), [true; 2]);
}

struct Counted(Arc<AtomicUsize>, Box<dyn LocalSolver>);

impl LocalSolver for Counted {
    fn solve(&self, r: &[f64], z: &mut [f64]) {
        self.0.fetch_add(1, Ordering::Relaxed);
        self.1.solve(r, z);
    }
}

#[test]
fn after_condensation_an_iteration_takes_one_dirichlet_solve() {
    let comm = Communicator::serial();
    let ((discretization, forms), timeline) = (square(&comm), Arc::new(Timeline::start(&comm)));
    let (ingredients, sharing) = (ingredients(&discretization, &forms, &timeline), &discretization.space.sharing);
    let exact = LocalSolve::Exact;
    let options = BddcOptions { dirichlet: exact, neumann: exact, basis: exact, ..BddcOptions::default() };
    let settings = Settings { condenses: true, ..ingredients.settings(options, Vec::new()) };
    let subproblems = ingredients.subproblems::<f64>(ingredients.top(), &discretization.operators);
    let mut bddc =
        Bddc::new(&settings, &ingredients.group(&[]), sharing, &subproblems, &*settings.coarse_scheme(1)).unwrap();
    let solves = Arc::new(AtomicUsize::new(0));
    for (local, subproblem) in bddc.locals.iter_mut().zip(&subproblems) {
        let solver = Counted(solves.clone(), subproblem.solver(Side::Dirichlet, true).unwrap());
        local.extension = Box::new(extension::TwoSolves::new(&settings, subproblem, Box::new(solver)));
    }

    let (mut random, mut load) = (fastrand::Rng::with_seed(3), sharing.partial_zeros());
    load.parts_mut().iter_mut().flatten().for_each(|x| *x = random.f64());
    let (mut load, mut x, mut product) = (sharing.sum(load), sharing.zeros(), sharing.zeros());
    let (norm, mut history) = (discretization.dot(&load, &load).sqrt(), Vec::new());
    let outcome = Krylov::new(&discretization, &bddc, Iteration::inner(Simd::best(), 1e-6 * norm)).solve_condensed(
        (&mut x, 1.0),
        &mut load.clone(),
        &mut KrylovWork::default(),
        &mut |_, norm, _| {
            history.push(norm);
            ControlFlow::Continue(())
        },
    );
    assert_eq!((outcome.status, history[0]), (Status::Converged, norm));
    assert!(outcome.iterations > 1);
    assert_eq!(solves.load(Ordering::Relaxed), 4 * (outcome.iterations + 1));
    discretization.apply(&mut x, &mut product);
    add_scaled_vector(Simd::best(), sharing, &mut load, -1.0, &product);
    assert!(discretization.dot(&load, &load).sqrt() < 1e-6 * norm);
}
