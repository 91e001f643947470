//! Which program of a cargo workspace to simulate.

use std::path::PathBuf;

use serde::Serialize;

/// What tells a program from others of its name.
#[derive(Clone, Serialize)]
pub struct Identity {
    /// The program's name and arguments, as the user gave them.
    #[serde(skip)]
    pub command: Vec<String>,
    pub package: String,
    /// As cargo's flag for it.
    pub kind: String,
    pub profile: String,
    /// As cargo's flags for them, in order.
    pub features: Vec<String>,
    /// Those that run, if it is a test.
    pub tests: Vec<String>,
}

/// What a search runs by itself: one test, or a whole program that has no harness of tests.
#[derive(Clone, Default)]
pub struct Test {
    /// The program's place among all those that were built.
    pub(crate) program: usize,
    /// Its main file, from its package's folder on.
    pub file: String,
    pub name: Option<String>,
}

impl Test {
    /// It is unlike any other's in the workspace.
    pub fn full_name(&self) -> String {
        (self.name.iter()).fold(self.file.clone(), |file, name| format!("{file}::{name}"))
    }

    pub fn is_of_same_program(&self, other: &Self) -> bool {
        self.program == other.program
    }
}

/// What to build, in cargo's terms.
#[derive(clap::Args)]
#[command(next_help_heading = "Program", group = clap::ArgGroup::new("harness").multiple(true))]
pub struct Target {
    /// The package's Cargo.toml [default: the nearest one]
    #[arg(long, value_name = "PATH")]
    pub manifest_path: Option<PathBuf>,

    /// The package, in a workspace
    #[arg(short, long, value_name = "NAME")]
    pub package: Option<String>,

    /// The binary, if the package has several
    #[arg(long, value_name = "NAME", group = "program")]
    pub bin: Option<String>,

    /// An example, in place of a binary
    #[arg(long, value_name = "NAME", group = "program")]
    pub example: Option<String>,

    /// The tests in tests/NAME.rs, one at a time. A search takes several
    #[arg(
        long,
        value_name = "NAME",
        group = "harness",
        conflicts_with = "program"
    )]
    pub test: Vec<String>,

    /// All tests but those in documentation, in a search
    #[arg(long, group = "harness", conflicts_with = "program")]
    pub tests: bool,

    /// The tests of every package, in a search
    #[arg(long, group = "harness", conflicts_with_all = ["program", "package"])]
    pub workspace: bool,

    /// The library's unit tests, one at a time
    #[arg(long, group = "harness", conflicts_with = "program")]
    pub lib: bool,

    /// The benchmarks in benches/NAME.rs
    #[arg(long, value_name = "NAME", groups = ["program", "harness"])]
    pub bench: Option<String>,

    /// Run only the tests or benchmarks whose names contain this
    #[arg(requires = "harness")]
    pub filter: Option<String>,

    /// The profile to build with [default: release, or bench for a benchmark. A search adds debug assertions to that]
    #[arg(long, value_name = "NAME")]
    pub profile: Option<String>,

    /// Build with the release profile as it is
    #[arg(short, long, conflicts_with = "profile")]
    pub release: bool,

    /// Features to turn on, separated by commas or spaces
    #[arg(short = 'F', long, value_name = "FEATURES")]
    pub features: Vec<String>,

    /// Turn on all features
    #[arg(long)]
    pub all_features: bool,

    /// Leave the default features off
    #[arg(long)]
    pub no_default_features: bool,

    /// Fail if Cargo.lock would change
    #[arg(long)]
    pub locked: bool,

    /// Do not use the network
    #[arg(long)]
    pub offline: bool,

    /// Both --locked and --offline
    #[arg(long)]
    pub frozen: bool,
}

impl Target {
    /// Whether it may name several programs of tests.
    pub fn is_suite(&self) -> bool {
        self.tests || self.workspace || self.test.len() + usize::from(self.lib) > 1
    }
}
