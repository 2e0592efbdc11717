//! The command line.

use clap::{Args, Parser, Subcommand};
use std::num::NonZeroUsize;
use std::path::PathBuf;

/// High-order finite elements for diffusion and elasticity on adaptive forests of octrees
#[derive(Parser)]
#[command(
    name = "octoform",
    version,
    after_help = "Exit status: 0 solved, 1 did not converge, 2 bad input, 3 out of memory or disk."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print one JSON object on standard output, and nothing else there
    #[arg(long, global = true)]
    pub json: bool,
    /// Threads of each rank [default: the cores that the rank has to itself]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve a case, alone or under mpirun
    Solve {
        #[command(flatten)]
        case: CaseArguments,
        /// Write a timeline of every rank, for Perfetto
        #[arg(long, value_name = "FILE")]
        trace: Option<PathBuf>,
    },
    /// Solve a case with several methods, and compare them
    Compare {
        #[command(flatten)]
        case: CaseArguments,
        /// Methods, with commas between them: bddc-exact, bddc-multigrid, bddc-adaptive, bddc, multigrid, schwarz, feti,
        /// feti-hybrid or direct. Settings under `solver` may follow a name, each after a colon, as in
        /// bddc-multigrid:bddc.dirichlet=1e-4 [default: bddc-exact,bddc-multigrid,multigrid]
        #[arg(long, value_name = "LIST")]
        methods: Option<String>,
    },
    /// Predict the levels, rank groups, time and memory of BDDC on any number of cores
    Plan {
        #[command(flatten)]
        case: CaseArguments,
        /// The number of cores, with one rank on each
        #[arg(long, value_name = "N")]
        cores: NonZeroUsize,
    },
    /// Time the product with a case's operator
    Bench {
        #[command(flatten)]
        case: CaseArguments,
    },
    /// Model how evenly a case's multigrid levels spread over any number of parts
    Partition {
        #[command(flatten)]
        case: CaseArguments,
        /// The number of parts
        #[arg(long, value_name = "N")]
        parts: NonZeroUsize,
    },
    /// Describe a Gmsh or Abaqus mesh
    Mesh {
        /// The mesh file
        file: PathBuf,
    },
}

#[derive(Args)]
pub struct CaseArguments {
    /// The case file
    pub case: PathBuf,
    /// Override a key of the case file, such as solver.rtol=1e-10
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub settings: Vec<String>,
}
