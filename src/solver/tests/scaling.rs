//! What the busiest rank sends and holds as a job grows, with one subdomain of the same size on each rank.

use super::{forest, on_this_thread, problem};
use crate::comm::Traffic;
use crate::{BddcOptions, CoarseSolve, CoarseSpace, Communicator, LocalSolve, Mesh, Method, Solver, SolverOptions};

const METHODS: [&str; 7] = ["default", "multigrid", "exact BDDC", "BDDC with AMG", "Schwarz", "GenEO", "FETI"];

/// The first four are of the set-up, and the next four of one iteration.
const COUNTS: [&str; 9] = [
    "messages",
    "bytes",
    "collectives",
    "their bytes",
    "messages",
    "bytes",
    "collectives",
    "their bytes",
    "heap bytes",
];

/// Eight subdomains make one of the next level, so that even a small job has all kinds of level. Also returns how often
/// a subdomain is refined.
fn options(method: &str, ranks: usize) -> (SolverOptions, usize) {
    let mut options = SolverOptions {
        subdomains: Some(ranks),
        max_iterations: 2,
        rtol: 1e-15,
        // Thousands of ranks in one process would each get a sliver of the machine.
        memory_limit: Some(1 << 30),
        ..SolverOptions::with_method(Method::Bddc)
    };
    let levels: Vec<usize> = (1..ranks.ilog(8)).rev().map(|level| 8usize.pow(level)).collect();
    (options.schwarz.masters, options.feti.masters) =
        (Some(ranks.div_ceil(64).max(2)), Some(ranks.div_ceil(64).max(2)));
    match method {
        "default" => {}
        "multigrid" => options.method = Method::Multigrid,
        "exact BDDC" => options.bddc = BddcOptions::with_local(LocalSolve::Exact),
        "BDDC with AMG" => {
            options.bddc = BddcOptions { coarse: CoarseSolve::Amg, ..BddcOptions::with_local(LocalSolve::Exact) }
        }
        "Schwarz" => (options.method, options.schwarz.coarse) = (Method::Schwarz, CoarseSpace::Kernel),
        "GenEO" => (options.method, options.schwarz.vectors) = (Method::Schwarz, 3),
        _ => options.method = Method::Feti,
    }
    options.bddc.coarse_subdomains = Some(if options.bddc.coarse == CoarseSolve::Amg { Vec::new() } else { levels });
    options.bddc.coarse_ranks = Some(Vec::new());
    (options, if matches!(method, "default" | "multigrid") { 3 } else { 2 })
}

/// The largest of any rank, for each of [`COUNTS`], and then the bytes of the cuts.
fn counts(method: &str, ranks: usize) -> [usize; 10] {
    counts_with(method, ranks, ranks)
}

fn counts_with(method: &str, ranks: usize, subdomains: usize) -> [usize; 10] {
    let ((options, refine), mesh) = (options(method, subdomains), Mesh::unit_cube());
    let each = Communicator::in_process(ranks, |comm| {
        let mut phases = [Traffic::default(); 2];
        let heap = allocation_counter::measure(|| {
            on_this_thread(|| {
                let forest = forest(&mesh, comm, refine + subdomains.ilog(8) as usize);
                let solver = Solver::new(&forest, &problem(1), &options).unwrap();
                phases[0] = Traffic::take();
                let observe = |iteration: usize, _| {
                    let traffic = Traffic::take();
                    phases[1] = if iteration == 1 { traffic } else { phases[1] };
                };
                solver.solve_observed(&crate::Load::new(), observe).unwrap();
            })
        });
        let traffic = phases.map(|phase| [phase.messages, phase.bytes, phase.collectives, phase.collective_bytes]);
        [traffic.as_flattened(), &[heap.bytes_max as usize, phases[0].cut_bytes]].concat()
    });
    std::array::from_fn(|which| each.iter().map(|counts| counts[which]).max().unwrap())
}

/// Eight times the job may add a level or two. With 8 ranks none has all its 26 neighbours, and with 64 no piece of the
/// next level has.
fn assert_bounded(method: &str) {
    let [few, some, many] = [8, 64, 512].map(|ranks| counts(method, ranks));
    for (which, name) in COUNTS.iter().enumerate() {
        // A spread coarse solver ships pieces of its matrix, and these get their first neighbours at 512 ranks.
        let is_shipped = *name == "bytes" && matches!(method, "BDDC with AMG" | "FETI" | "multigrid");
        let growth = if is_shipped { 10 } else { 3 };
        let is_bounded = many[which] <= growth * some[which] && many[which] <= 24 * few[which];
        assert!(is_bounded, "{method}, {name}: {few:?}, {some:?}, {many:?}");
    }
}

#[test]
fn the_cycles_stay_bounded_from_8_to_512_ranks() {
    METHODS[..2].iter().copied().for_each(assert_bounded);
}

#[test]
fn bddc_stays_bounded_from_8_to_512_ranks() {
    METHODS[2..4].iter().copied().for_each(assert_bounded);
}

#[test]
fn schwarz_and_feti_stay_bounded_from_8_to_512_ranks() {
    METHODS[4..].iter().copied().for_each(assert_bounded);
}

#[test]
#[ignore = "the table of `make bench-scaling`"]
fn table_up_to_4096_ranks() {
    println!("\n| method | ranks | subdomains | {} | bytes of cuts |\n|{}", COUNTS.join(" | "), " --- |".repeat(13));
    let row = |method: &str, ranks: usize, subdomains: usize| {
        let counts = counts_with(method, ranks, subdomains).map(|count| count.to_string());
        println!("| {method} | {ranks} | {subdomains} | {} |", counts.join(" | "));
    };
    let parts = std::env::var("PARTS").unwrap_or_default();
    for method in
        METHODS.into_iter().filter(|method| parts.is_empty() || parts.split(' ').any(|part| method.contains(part)))
    {
        [64, 512, 4096].into_iter().for_each(|ranks| row(method, ranks, ranks));
        // A coarse piece is made of 64 subdomains, so only from 4096 on does one have all its neighbours.
        if matches!(method, "BDDC with AMG" | "multigrid") {
            [64, 512].into_iter().for_each(|ranks| row(method, ranks, 64 * ranks));
        }
    }
}
