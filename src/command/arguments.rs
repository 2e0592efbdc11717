//! The command line.

use super::starter::Example;
use clap::{Args, Parser, Subcommand};
use std::num::NonZeroUsize;
use std::path::PathBuf;

const AFTERWORD: &str = "To start, run `octoform init`, and then `octoform solve bracket.toml --report bracket.html`.\n\n\
                         Exit status: 0 solved, 1 did not converge, 2 bad input, 3 out of memory or disk.";

fn version() -> String {
    let features = if cfg!(feature = "mpio") {
        "mpi, mpio"
    } else if cfg!(feature = "mpi") {
        "mpi"
    } else {
        "none"
    };
    format!("{} (features: {features}; simd: {})", env!("CARGO_PKG_VERSION"), octoform_kernels::Simd::best().name())
}

/// High-order finite elements for diffusion and elasticity on adaptive forests of octrees
#[derive(Parser)]
#[command(name = "octoform", version = version(), after_help = AFTERWORD, max_term_width = 120)]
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
    /// Solve a case, steady or in time, alone or under mpirun
    Solve {
        #[command(flatten)]
        case: CaseArguments,
        /// Write a timeline of every rank, for Perfetto
        #[arg(long, value_name = "FILE")]
        trace: Option<PathBuf>,
        /// Go on from an output file, on any number of ranks
        #[arg(long, value_name = "FILE")]
        restart: Option<PathBuf>,
        /// Write an HTML page with pictures and charts
        #[arg(long, value_name = "FILE")]
        report: Option<PathBuf>,
    },
    /// Find a case's lowest eigenvalues or natural frequencies, with their shapes
    Modes {
        #[command(flatten)]
        case: CaseArguments,
        /// How many, with any rigid motions
        #[arg(long, value_name = "N", default_value = "6")]
        count: NonZeroUsize,
        /// Write an HTML page with pictures and charts
        #[arg(long, value_name = "FILE")]
        report: Option<PathBuf>,
    },
    /// Compute the effective conductivity or stiffness of a cell of material
    Homogenize {
        #[command(flatten)]
        case: CaseArguments,
        /// Write an HTML page with pictures and charts
        #[arg(long, value_name = "FILE")]
        report: Option<PathBuf>,
    },
    /// Solve a case with several methods, and compare them
    Compare {
        #[command(flatten)]
        case: CaseArguments,
        /// Methods, with commas between them: bddc-exact, bddc-multigrid, bddc-adaptive, bddc, multigrid, schwarz,
        /// feti, feti-hybrid, direct or default. Settings under `solver` may follow a name, each after a colon, as in
        /// bddc-multigrid:bddc.dirichlet=1e-4 [default: bddc-exact,bddc-multigrid,multigrid,default]
        #[arg(long, value_name = "LIST")]
        methods: Option<String>,
        /// Write an HTML page with pictures and charts
        #[arg(long, value_name = "FILE")]
        report: Option<PathBuf>,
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
    /// Describe a Gmsh, Abaqus or Nastran mesh
    Mesh {
        /// The mesh file
        file: PathBuf,
    },
    /// Write a commented starter case, with its mesh, into this folder
    Init {
        /// The case to start from
        #[arg(default_value = "bracket", ignore_case = true)]
        example: Example,
    },
    /// Print a script that completes the command line
    Completions {
        /// The shell that it is for
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct CaseArguments {
    /// The case file, in TOML; `octoform init` writes one
    pub case: PathBuf,
    /// Override a key of the case file, such as solver.rtol=1e-10; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub settings: Vec<String>,
}
