//! Which program of a cargo workspace to simulate.

use std::path::PathBuf;

/// What to build, in cargo's terms.
#[derive(clap::Args)]
#[command(next_help_heading = "Program")]
pub(crate) struct Target {
    /// The package's Cargo.toml [default: the nearest one]
    #[arg(long, value_name = "PATH")]
    pub(super) manifest_path: Option<PathBuf>,

    /// The package, in a workspace
    #[arg(short, long, value_name = "NAME")]
    pub(super) package: Option<String>,

    /// The binary, if the package has several
    #[arg(long, value_name = "NAME", conflicts_with = "example")]
    pub(super) bin: Option<String>,

    /// An example, in place of a binary
    #[arg(long, value_name = "NAME")]
    pub(super) example: Option<String>,

    /// Features to turn on, separated by commas or spaces
    #[arg(short = 'F', long, value_name = "FEATURES")]
    pub(super) features: Vec<String>,
}
